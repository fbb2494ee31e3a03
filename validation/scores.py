"""Every plan's figures with their ranges, from fresh simulated years that all plans share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Floats
from sim.engines.drawing import days_holding
from sim.engines.objective import Objective, OwnObjective
from sim.engines.roster import roster_of
from sim.engines.standards import Standard, margin_scale
from sim.model.calendar import AREAS, BANDS, YEAR, band_of
from sim.plans.placement import Placement
from sim.scenarios import Scenario
from sim.system import System
from sim.workers import Workers
from validation.comparison import (
    Grouping,
    KnownRuns,
    Means,
    Measuring,
    Replications,
    compare,
    first_once,
)
from validation.estimate import Estimate
from validation.history.verdict import History
from validation.metrics import Goal, Metrics
from validation.trust import Trust
from validation.uncertainty import RefitRuns, Refits, beside, with_model_error

_MEANS = ("median", "median", 1), ("mean", "mean", 1), ("within_standard", "late", -1)


@dataclass(frozen=True)
class Sizes:
    """How many years confirm a plan, and how many refits of how many calls give its range.

    For an early estimate, runs of about so many `calls` stand in for the years.
    """

    replications: int
    refits: int
    calls_a_refit: int
    calls: int | None = None


@dataclass(frozen=True)
class GroupScore:
    """The response times of one group of calls."""

    p90: Estimate
    mean: Estimate


@dataclass(frozen=True)
class StandardScore:
    """A standard's `figure` under a plan: the share of its calls within `minutes`, which is to
    reach the `target`; or with no target, their mean.

    It has so many `calls`, and would be just met with a limit of `minutes_met`.
    """

    name: str
    minutes: float
    target: float | None
    figure: Estimate
    minutes_met: float | None = None
    calls: float = 1.0

    @property
    def margin(self) -> Estimate:
        """By how much the standard is met, on the scale of shares."""
        return self.figure.linear(*margin_scale(self.minutes, self.target))


@dataclass(frozen=True, kw_only=True)
class Score:
    """A plan's figures in the reader's units, beside those of a base plan, which is mostly today's.

    It `differs` if it is not that plan. `groups` holds each group of each grouping. The ranges
    allow for a `selection_bias` of this size in the objective, and for any lack of `trust`.
    `bias_of_means` is what to add to some of the `means` to take their selection bias off.
    """

    differs: bool
    units: int
    unit_hours: float = 0.0
    means: Means
    calls_per_year: float
    p90: Estimate
    objective: Estimate
    survivors: Estimate
    groups: dict[str, dict[str, GroupScore]]
    standards: tuple[StandardScore, ...]
    targets: tuple[StandardScore, ...]
    selection_bias: float = 0.0
    bias_of_means: dict[str, float] = field(default_factory=dict)
    trust: Trust | None = None

    def corrected(
        self, metrics: Metrics, history: History | None, bias: Mapping[str, float]
    ) -> "Score":
        """The score with ranges that allow for the model's error on today's shares, and for the
        selection `bias` in each of `Metrics.statistics`, which is empty if there was no search.

        A place or a time of day is too noisy for a bias of its own. It takes the same share of its
        change as all calls do, so a place that the plan leaves alone has none.
        """

        part = min(bias.get("p90", 0) / max(abs(self.p90.change or 0), 1e-9), 1)

        def of_goal(goal: Goal, name: str) -> float:
            return goal.scale(self.calls_per_year) * bias.get(name, 0)

        def group(name: str, score: GroupScore) -> GroupScore:
            own = {"p90": score.p90, "mean": score.mean}.items()
            return GroupScore(
                *(
                    found.less_bias(bias.get(f"{x} of {name}", part * abs(found.change or 0)))
                    for x, found in own
                )
            )

        def standard(kind: str, row: StandardScore) -> StandardScore:
            scale = margin_scale(row.minutes, row.target)[0]
            figure = row.figure.less_bias(-bias.get(f"{kind}:{row.name}", 0) / scale)
            met = row.minutes_met and row.minutes_met + bias.get("p90", 0)
            figure = with_model_error(
                figure, _today(row, history) if history else None, bool(row.target)
            )
            return replace(row, figure=figure, minutes_met=met if row.target else figure.likely)

        return replace(
            self,
            p90=self.p90.less_bias(bias.get("p90", 0)),
            objective=self.objective.less_bias(of_goal(metrics.goal, "goal")),
            survivors=self.survivors.less_bias(of_goal(metrics.survivors, "deaths")),
            groups={
                kind: {name: group(f"{kind}:{name}", score) for name, score in scores.items()}
                for kind, scores in self.groups.items()
            },
            standards=tuple(standard("standard", row) for row in self.standards),
            targets=tuple(standard("target", row) for row in self.targets),
            selection_bias=abs(of_goal(metrics.goal, "goal")),
            bias_of_means={
                figure: sign * bias[name]
                for figure, name, sign in _MEANS
                if bias.get(name) and not self.means.overloaded
            },
        )


def _today(row: StandardScore, history: History) -> tuple[float, float]:
    """A standard's figure in the log and in the model. Where the log has too few of its own calls,
    all calls' responses stand in for them."""
    if own := history.standards.get(row.name):
        return own
    both = history.observed_quantiles, history.simulated_quantiles
    observed, simulated = (
        float(
            np.interp(row.minutes, times, np.arange(1, 100) / 100) if row.target else np.mean(times)
        )
        for times in both
    )
    return observed, simulated


def score_plans(
    system: System,
    plans: Sequence[Placement],
    metrics: Metrics,
    sizes: Sizes,
    refits: Refits,
    *,
    scenario: Scenario | None,
    seed: np.random.SeedSequence,
    workers: Workers,
    groupings: Mapping[str, Grouping] | None = None,
    as_fitted: System | None = None,
    known: Callable[[Scenario | None], KnownRuns] = lambda _: {},
) -> list[Score]:
    """Score plans against the first of them, also by any further `groupings` of the calls.

    `system` is the one under the `scenario`. Given the system `as_fitted`, the first plan must be
    today's, and all are scored against that plan without the scenario. The first plan's runs under
    a scenario may be `known` from earlier calls.
    """
    distinct, count, label = (
        list(dict.fromkeys(plans)),
        sizes.replications,
        "Confirming on fresh calls",
    )

    def simulated(
        system: System,
        plans: Sequence[Placement],
        scenario: Scenario | None,
        base: RefitRuns | None,
    ) -> tuple[list[Replications], list[RefitRuns | None], Measuring]:
        measuring = _measuring(system, metrics, sizes)
        measuring = replace(measuring, groupings={**measuring.groupings, **(groupings or {})})
        asked, size = (system, plans, measuring), (sizes.refits, sizes.calls_a_refit)
        runs = first_once(
            lambda of: compare(
                system, of, measuring, count, seed, workers, label=label, calls=sizes.calls
            ),
            plans,
            own := known(scenario),
            "years",
        )
        if not (len(plans) > 1 or metrics.judged or as_fitted):
            return runs, [None], measuring
        found = refits.runs(*asked, *size, scenario=scenario, workers=workers, base=base, known=own)
        return runs, found, measuring

    usual = simulated(as_fitted, plans[:1], None, None) if as_fitted else None
    runs, refitted, measuring = simulated(
        system, distinct, scenario, usual[1][0] if usual else None
    )
    runs_a_year = len(YEAR) / len(days_holding(system, sizes.calls)) if sizes.calls else 1
    base, calls = (usual[0] if usual else runs)[0], runs[0].mean("calls") * runs_a_year

    def score(plan: Placement, years: Replications, others: RefitRuns | None) -> Score:
        def of(key: str) -> Estimate:
            overall_time = key.startswith(("p90", "mean"))
            return beside(years, base, lambda runs: runs.values(key), others, overall_time)

        def of_goal(goal: Goal, key: str) -> Estimate:
            return beside(
                years,
                base,
                lambda runs: goal.shown(runs.values(key), calls),
                others,
                goal.unit == "minutes",
            )

        def of_group(key: str, row: int, figure: int) -> Estimate:
            return beside(years, base, lambda runs: runs.groups[key][row, figure], others)

        def judged(kind: str, standards: Sequence[Standard]) -> tuple[StandardScore, ...]:
            return tuple(
                StandardScore(
                    one.name,
                    one.minutes,
                    one.share,
                    of(f"{kind}:{one.name}"),
                    of(f"minutes of {one.name}").value if kind == "target" else None,
                    years.mean(f"calls of {one.name}") if kind == "target" else 1,
                )
                for one in standards
                if one.has_calls(system.demand.district)
            )

        groups = {
            key: {
                name: GroupScore(of_group(key, row, 0), of_group(key, row, 1))
                for row, name in enumerate(grouping.names)
            }
            for key, grouping in measuring.groupings.items()
        }
        for kind, name in metrics.focuses:
            figures = (of(f"{figure} of {kind}:{name}") for figure in ("p90", "mean"))
            groups.setdefault(kind, {})[name] = GroupScore(*figures)
        return Score(
            differs=years is not base,
            units=sum(plan.units),
            unit_hours=_unit_hours(system, plan),
            means=years.means,
            calls_per_year=calls,
            p90=of("p90"),
            objective=of_goal(metrics.goal, "goal"),
            survivors=of_goal(metrics.survivors, "deaths"),
            groups=groups,
            standards=judged("standard", metrics.standards),
            targets=judged("target", metrics.targets),
            trust=others.trust if others and years is not base else None,
        )

    scores = list(map(score, distinct, runs, refitted))
    return [scores[distinct.index(plan)] for plan in plans]


def _unit_hours(system: System, plan: Placement) -> float:
    if not any(plan.units):
        return 0.0
    roster = roster_of(system, plan)
    return float(roster.duty[:, : roster.own].sum() * roster.duty_minutes / 60)


def _measuring(system: System, metrics: Metrics, sizes: Sizes) -> Measuring:
    def of(standard: Standard, figure: Callable[[Floats], float]) -> OwnObjective:
        return OwnObjective(lambda _, calls, outcome: figure(standard.times(calls, outcome)))

    objectives: dict[str, Objective | OwnObjective] = {
        name: of(one, one.figure) if isinstance(one, Standard) else one
        for name, one in metrics.statistics.items()
    }
    for target in metrics.targets:
        objectives[f"minutes of {target.name}"] = of(target, target.minutes_met)
        objectives[f"calls of {target.name}"] = of(target, len)
    del objectives["p90"], objectives["mean"], objectives["late"]  # Those are usual measures.
    area, district = system.demand.city.astype(np.int8), system.demand.district
    groupings = {
        "area": Grouping(AREAS, lambda stream: area[stream.point]),
        "district": Grouping(metrics.districts, lambda stream: district[stream.point]),
        "time_of_day": Grouping(BANDS, lambda stream: band_of(stream.ready - stream.handling)),
    }
    if len(metrics.stations) > 1 and not sizes.calls:  # Early estimates have too few calls for it.
        nearest = KDTree([*metrics.stations.values()]).query(system.demand.xy)[1]
        groupings["station"] = Grouping((*metrics.stations,), lambda stream: nearest[stream.point])
    return Measuring(metrics.standard, objectives, groupings)
