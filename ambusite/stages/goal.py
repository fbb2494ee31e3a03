"""The study's objective, in the search's terms and in the reader's."""

from dataclasses import dataclass, replace

from ambusite.study.settings import Study
from sim.arrays import Floats
from sim.engines.objective import Objective
from sim.engines.streams import Focus
from validation.survival import deaths


@dataclass(frozen=True)
class Goal:
    """The reader's figure is `offset` plus `scale` times the objective, in the `unit`."""

    objective: Objective
    label: str
    unit: str
    offset: float = 0.0
    scale: float = 1.0

    def shown(self, values: Floats) -> Floats:
        return self.offset + self.scale * values


def goal_of(study: Study, calls_per_year: float) -> Goal:
    plan = study.plan
    if plan.objective == "survivors":
        goal = survivors(study, calls_per_year)
    elif plan.objective == "within_standard":
        label = f"share of calls reached within {plan.standard:.3g} minutes"
        goal = Goal(Objective("late", plan.standard), label, "share", 1, -1)
    elif plan.objective == "mean":
        goal = Goal(Objective("mean"), "mean response time", "minutes")
    else:
        percent = plan.objective[1:]
        ending = (
            {"1": "st", "2": "nd", "3": "rd"}.get(percent[-1], "th")
            if percent[-2:-1] != "1"
            else "th"
        )
        goal = Goal(
            Objective("percentile", float(percent)),
            f"{percent}{ending}-percentile response time",
            "minutes",
        )

    names = [kind.name for kind in study.priorities]
    vehicle = study.vehicle_names.index(plan.clock) if plan.clock else None
    focus = Focus(vehicle, tuple(names.index(name) for name in plan.priorities))
    label = goal.label + (f" of the {plan.clock}" if plan.clock else "")
    label += f" for priority {' and '.join(plan.priorities)}" if plan.priorities else ""
    return replace(goal, objective=replace(goal.objective, focus=focus), label=label)


def survivors(study: Study, calls_per_year: float) -> Goal:
    arrests = calls_per_year * study.survival.cardiac_arrest_share
    return Goal(
        deaths(study.survival.function),
        "expected survivors of cardiac arrest a year",
        "people",
        arrests,
        -arrests,
    )
