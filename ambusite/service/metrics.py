"""What a study judges its plans by."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ambusite.amounts import clock
from ambusite.inputs.reading import Inputs
from ambusite.phrases import listed
from ambusite.study.questions import StandardTable
from ambusite.study.settings import Study
from sim.engines.standards import Standard
from sim.engines.streams import Focus
from sim.errors import InputError
from sim.plans.plan import Plan
from validation.metrics import Goal, Metrics, limits_of, survivors_goal, time_goal

ELSEWHERE = "outside the districts"


def metrics_of(inputs: Inputs, today: Plan) -> Metrics:
    """The study's goal, standards and groups of calls."""
    study, plan = inputs.study, inputs.study.plan
    districts = (*inputs.districts.names, ELSEWHERE) if inputs.districts else ()
    names = [kind.name for kind in study.priorities]
    vehicle = study.vehicle_names.index(plan.clock) if plan.clock else None
    focus = Focus(vehicle, tuple(names.index(name) for name in plan.priorities))
    measured = [(n, kind) for n, kind in enumerate(study.priorities) if not kind.background]

    own = [
        Standard(k.name, k.standard, k.target, Focus(None, (n,))) for n, k in measured if k.standard
    ]
    stated = [_standard(study, table, districts) for table in study.standards]
    standards = _named_apart([*own, *stated])
    targets = [*_targets(study, focus, districts), *standards[len(own) :]] if study.target else []
    transporting = tuple(n for n, kind in enumerate(study.vehicles) if kind.transports)
    return Metrics(
        goal=_goal(study, focus, targets, len(districts)),
        survival=study.survival.function,
        cardiac_arrest_share=study.survival.cardiac_arrest_share,
        standard=study.standard,
        priorities={kind.name: number for number, kind in measured},
        vehicles=study.vehicle_names,
        districts=districts,
        stations={station.name: station.xy for station in today.open_stations},
        standards=standards,
        targets=_named_apart(targets),
        transporting=transporting * (len(transporting) < len(study.vehicles)),
    )


def _goal(study: Study, focus: Focus, targets: Sequence[Standard], districts: int) -> Goal:
    """Under a target, it is the share of calls that are in time. If no target is such a share of
    responses, it is the mean."""
    plan, survival = study.plan, study.survival
    if plan.objective == "survivors":
        goal = survivors_goal(survival.function, survival.cardiac_arrest_share)
    else:
        goal = time_goal("mean" if targets else plan.objective, study.standard)
    if shares := [t for t in targets if t.share and t.part == "response"]:
        if focus.vehicle not in [target.focus.vehicle for target in shares]:
            focus = focus._replace(vehicle=shares[0].focus.vehicle)
        table = limits_of(shares, focus.vehicle, len(study.priorities), districts)
        if not study.standards:  # A call outside the districts is held to their standard too.
            table = np.where(np.isnan(table), np.nanmax(table), table)
        counted = [not kind.background for kind in study.priorities] or [True]
        judged = table[[*focus.priorities] or counted]
        goal = time_goal("within_standard", float(np.nanmax(table)))
        if (judged != goal.objective.parameter).any():
            late = replace(goal.objective, limits=tuple(map(tuple, table.tolist())))
            calls = "the calls with a standard that are" if np.isnan(judged).any() else "calls"
            goal = Goal(late, f"share of {calls} reached within their own standard", "share")
    types = [] if focus.vehicle is None else np.atleast_1d(focus.vehicle).tolist()
    label = goal.label + f" of the {' or '.join(study.vehicle_names[n] for n in types)}" * bool(
        types
    )
    label += f" for priority {' and '.join(plan.priorities)}" if plan.priorities else ""
    return replace(goal, objective=replace(goal.objective, focus=focus), label=label)


def _targets(study: Study, focus: Focus, districts: Sequence[str]) -> Iterator[Standard]:
    """What [target] itself asks for. A priority with a standard of its own is held to that."""
    target = study.target
    own_keys = target and target.model_dump(exclude_defaults=True, exclude={"new_stations"})
    if not target or (study.standards and not own_keys):
        return
    usual = Standard("all calls", study.standard, target.share, focus)
    if target.each is None:
        yield usual
    for number, name in enumerate(districts[:-1] if target.each == "district" else ()):
        yield replace(usual, name=name, districts=(number,))
    for number, kind in enumerate(study.priorities if target.each == "priority" else ()):
        if not kind.background and number in (focus.priorities or [number]):
            own = (kind.standard, kind.target) if kind.standard else (usual.minutes, usual.share)
            yield Standard(kind.name, *own, Focus(focus.vehicle, (number,)))


def _standard(study: Study, table: StandardTable, districts: Sequence[str]) -> Standard:
    """One of the [[standards]]. Unless it has a name, it is called by what it counts."""
    for name in (name for name in table.district if name not in districts):
        known = listed([f'"{district}"' for district in districts])
        raise InputError(f'[[standards]] names the district "{name}". The study has {known}.')
    priorities = [kind.name for kind in study.priorities]
    types = tuple(map(study.vehicle_names.index, table.vehicle))
    about = (
        f"priority {listed(table.priority)}" * bool(table.priority),
        listed(table.district),
        f"the first {' or '.join(table.vehicle)}" * bool(types),
    )
    name = ", ".join(filter(None, about)) or "all calls"
    minutes = table.minutes or table.mean
    assert minutes
    return Standard(
        table.name or name + f" ({table.part})" * (table.part != "response"),
        minutes,
        None if table.mean else table.share,
        Focus(
            types[0] if len(types) == 1 else types or None,
            tuple(map(priorities.index, table.priority)),
        ),
        tuple(map(districts.index, table.district)),
        table.part,
    )


def _named_apart(standards: Sequence[Standard]) -> tuple[Standard, ...]:
    """A standard whose name is taken is known by its limit too. Exact repeats are left out."""
    found: dict[str, Standard] = {}
    for standard in dict.fromkeys(standards):
        limit = "mean of" if standard.share is None else f"{100 * standard.share:g}% in"
        name = standard.name
        while name in found:
            name += f", {limit} {clock(standard.minutes)}"
        found[name] = replace(standard, name=name)
    return tuple(found.values())
