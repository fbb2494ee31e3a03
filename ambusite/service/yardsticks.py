"""What a study judges its plans by."""

from dataclasses import replace

from ambusite.inputs.reading import Inputs
from sim.engines.streams import Focus
from validation.goals import survivors_goal, time_goal
from validation.scores import MeasuredPriority, Yardsticks

ELSEWHERE = "outside the districts"


def yardsticks_of(inputs: Inputs) -> Yardsticks:
    """The study's goal, standards and groups of calls."""
    study, plan = inputs.study, inputs.study.plan
    survivors = survivors_goal(study.survival.function, study.survival.cardiac_arrest_share)
    goal = survivors if plan.objective == "survivors" else time_goal(plan.objective, plan.standard)

    names = [kind.name for kind in study.priorities]
    vehicle = study.vehicle_names.index(plan.clock) if plan.clock else None
    focus = Focus(vehicle, tuple(names.index(name) for name in plan.priorities))
    label = goal.label + (f" of the {plan.clock}" if plan.clock else "")
    label += f" for priority {' and '.join(plan.priorities)}" if plan.priorities else ""
    return Yardsticks(
        goal=replace(goal, objective=replace(goal.objective, focus=focus), label=label),
        survivors=survivors,
        standard=plan.standard,
        priorities=tuple(
            MeasuredPriority(number, kind.name, kind.standard)
            for number, kind in enumerate(study.priorities)
            if not kind.background
        ),
        vehicles=study.vehicle_names,
        districts=(*inputs.districts.names, ELSEWHERE) if inputs.districts else (),
    )
