"""What a study aims at, in the search's terms and in the reader's, and what else it measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sim.arrays import Floats
from sim.engines.objective import Objective
from sim.engines.standards import Standard
from sim.engines.streams import Focus
from validation.survival import deaths

Unit = Literal["minutes", "share", "people"]
STEPS_A_UNIT: dict[Unit, float] = {"minutes": 60, "share": 100, "people": 1}
"""Gains are spoken of in seconds, percentage points and people."""


@dataclass(frozen=True)
class Goal:
    """An objective with its name and unit.

    The search minimises, so a share or a number of people is shown as what the objective leaves:
    the calls that are not late, or the survivors among an `arrest_share` of the calls.
    """

    objective: Objective
    label: str
    unit: Unit
    arrest_share: float = 0.0

    @property
    def lower_is_better(self) -> bool:
        return self.unit == "minutes"

    def scale(self, calls_per_year: float) -> float:
        """What a rise of one in the objective adds to the reader's figure."""
        return {"minutes": 1.0, "share": -1.0}.get(self.unit, -calls_per_year * self.arrest_share)

    def shown(self, values: Floats, calls_per_year: float) -> Floats:
        """The reader's figures for values of the objective."""
        scale = self.scale(calls_per_year)
        return values if self.lower_is_better else scale * values - scale

    def gain(self, change: float) -> float:
        """A change in the reader's figure, with its sign set so that positive is better."""
        return -change if self.lower_is_better else change

    def size(self, shown: float) -> float:
        """The amount that a relative gain in the reader's figure is measured against."""
        return 1 - shown if self.unit == "share" else shown


def survivors_goal(function: str, arrest_share: float) -> Goal:
    """More survivors of cardiac arrest, by one of the survival functions."""
    label = "expected survivors of cardiac arrest a year"
    return Goal(deaths(function), label, "people", arrest_share)


def time_goal(name: str, standard: float) -> Goal:
    """The goal named "within_standard", "mean", or a percentile like "p90"."""
    if name == "within_standard":
        whole, seconds = divmod(round(60 * standard), 60)
        time = f"{whole} min {seconds} s" if seconds else f"{whole} minutes"
        label = f"share of calls reached within {time}"
        return Goal(Objective("late", standard), label, "share")
    if name == "mean":
        return Goal(Objective("mean"), "mean response time", "minutes")
    percent = name[1:]
    ending = {"1": "st", "2": "nd", "3": "rd"}.get(percent[-1] * (percent[-2:-1] != "1"), "th")
    label = f"{percent}{ending}-percentile response time"
    return Goal(Objective("percentile", float(percent)), label, "minutes")


def limits_of(
    standards: Sequence[Standard],
    vehicle: int | tuple[int, ...] | None,
    priorities: int,
    districts: int,
) -> Floats:
    """By priority and district, the least minutes of those standards that hold a share of calls to
    a response by this vehicle; NaN where none does."""
    table = np.full((priorities or 1, districts or 1), np.nan)
    for one in standards:
        if one.share and one.part == "response" and one.focus.vehicle == vehicle:
            cells = np.ix_(
                one.focus.priorities or range(len(table)), one.districts or range(table.shape[1])
            )
            table[cells] = np.fmin(table[cells], one.minutes)
    return table


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """What a study judges plans by, and the groups of calls that it reports on.

    `priorities` has the number of each that is not background work. The `standards` are reported
    on, and the plan is to meet the `targets`. Each call is in the area of the
    nearest of today's `stations`. If only some vehicle types take patients, those are
    `transporting`.
    """

    goal: Goal
    survival: str
    cardiac_arrest_share: float
    standard: float
    priorities: Mapping[str, int]
    vehicles: tuple[str, ...]
    districts: tuple[str, ...]
    stations: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    standards: tuple[Standard, ...] = ()
    targets: tuple[Standard, ...] = ()
    transporting: tuple[int, ...] = ()

    @property
    def survivors(self) -> Goal:
        """Survivors of cardiac arrest, whose table is worked out when it is first needed."""
        return survivors_goal(self.survival, self.cardiac_arrest_share)

    @property
    def focuses(self) -> dict[tuple[str, str], Focus]:
        """The calls of each priority and, if there are several, of each vehicle type and clock."""
        vehicles = enumerate(self.vehicles if len(self.vehicles) > 1 else ())
        found = {("priority", name): Focus(None, (n,)) for name, n in self.priorities.items()}
        if self.transporting:
            found["clock", "first unit on scene"] = Focus()
            found["clock", "first transporting unit"] = Focus(self.transporting)
        return found | {("vehicle", name): Focus(n) for n, name in vehicles}

    @property
    def judged(self) -> dict[str, Standard]:
        """The standards and the targets, by their names among the `statistics`."""
        named = ("standard", self.standards), ("target", self.targets)
        return {f"{kind}:{one.name}": one for kind, some in named for one in some}

    @property
    def statistics(self) -> dict[str, Objective | Standard]:
        """Every statistic of response times whose change has a range, by name."""
        found: dict[str, Objective | Standard] = {
            "goal": self.goal.objective,
            "deaths": self.survivors.objective,
        }
        for (kind, name), focus in self.focuses.items():
            found[f"p90 of {kind}:{name}"] = Objective(focus=focus)
            found[f"mean of {kind}:{name}"] = Objective("mean", focus=focus)
        found |= self.judged
        found |= {"median": Objective("percentile", 50), "late": Objective("late", self.standard)}
        return found | {"p90": Objective(), "mean": Objective("mean")}
