"""What a study judges its plans by."""

from dataclasses import replace

from ambusite.inputs.reading import Inputs
from sim.engines.objective import Objective, Standard
from sim.engines.streams import Focus
from sim.plans.plan import Plan
from validation.metrics import Goal, Metrics, survivors_goal, time_goal

ELSEWHERE = "outside the districts"


def metrics_of(inputs: Inputs, today: Plan) -> Metrics:
    """The study's goal, standards and groups of calls."""
    study, plan = inputs.study, inputs.study.plan
    survival, arrests = study.survival.function, study.survival.cardiac_arrest_share
    aim = "within_standard" if study.target else plan.objective
    goal = (
        survivors_goal(survival, arrests) if aim == "survivors" else time_goal(aim, study.standard)
    )

    if study.target and study.target.each == "priority":
        own = tuple(kind.standard or study.standard for kind in study.priorities)
        judged = [
            minutes for minutes, k in zip(own, study.priorities, strict=True) if not k.background
        ]
        goal = time_goal(aim, max(judged, default=study.standard))
        if len(set(judged)) > 1:
            late = replace(goal.objective, by_priority=own)
            goal = Goal(late, "share of calls reached within their own standard", "share")

    names = [kind.name for kind in study.priorities]
    vehicle = study.vehicle_names.index(plan.clock) if plan.clock else None
    focus = Focus(vehicle, tuple(names.index(name) for name in plan.priorities))
    label = goal.label + (f" of the {plan.clock}" if plan.clock else "")
    label += f" for priority {' and '.join(plan.priorities)}" if plan.priorities else ""
    measured = [(n, kind) for n, kind in enumerate(study.priorities) if not kind.background]
    transporting = tuple(n for n, kind in enumerate(study.vehicles) if kind.transports)
    return Metrics(
        transporting=transporting * (len(transporting) < len(study.vehicles)),
        goal=replace(goal, objective=replace(goal.objective, focus=focus), label=label),
        survival=survival,
        cardiac_arrest_share=arrests,
        standard=study.standard,
        priorities={kind.name: number for number, kind in measured},
        vehicles=study.vehicle_names,
        districts=(*inputs.districts.names, ELSEWHERE) if inputs.districts else (),
        stations={station.name: station.xy for station in today.open_stations},
        standards=tuple(
            Standard(
                kind.name, kind.target, Objective("late", kind.standard, focus=Focus(None, (n,)))
            )
            for n, kind in measured
            if kind.standard
        ),
        targets=_targets(inputs, focus),
    )


def _targets(inputs: Inputs, focus: Focus) -> tuple[Standard, ...]:
    """What [target] asks for. A priority with a standard of its own is held to that."""
    study = inputs.study
    if not (target := study.target):
        return ()
    late = Objective("late", study.standard, focus=focus)
    if target.each == "district" and inputs.districts:
        names = enumerate(inputs.districts.names)
        return tuple(Standard(name, target.share, late, number) for number, name in names)
    if target.each is None:
        return (Standard("all calls", target.share, late),)
    return tuple(
        Standard(
            kind.name,
            kind.target if kind.standard else target.share,
            Objective("late", kind.standard or study.standard, focus=Focus(focus.vehicle, (n,))),
        )
        for n, kind in enumerate(study.priorities)
        if not kind.background and (n in focus.priorities or not focus.priorities)
    )
