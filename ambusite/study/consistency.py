"""The keys of a study file that need each other, or that cannot go together."""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

from ambusite.study.delays import DelayTable

if TYPE_CHECKING:
    from ambusite.study.settings import Study

_Rules = Iterator[tuple[object, str]]
"""For each rule, whether it is broken, and the problem as it follows "The study"."""


def first_problem(study: "Study") -> str | None:
    """The first rule that a study breaks, if it breaks any."""
    groups = _needs, _question, _posting, _names, _tiers, _standards, _roster
    rules = chain.from_iterable(group(study) for group in groups)
    return next((problem for broken, problem in rules if broken), None)


def _needs(study: "Study") -> _Rules:
    """Keys that mean nothing without another."""
    calls, options, plan = study.calls, study.operations, study.plan
    columns = calls.columns.model_dump() if calls else {}
    shares = [kind.share for kind in study.priorities]
    yield from _one_model(study)
    yield (
        not (study.stations or study.may_start_anew),
        "cannot be read, because stations is missing. A service that has none yet needs "
        "[demand] in place of a log, one vehicle type, and [plan] add or [target] new_stations",
    )
    yield (
        columns.get("zone") and not study.zones,
        f'gives its places as zones, in column "{columns.get("zone")}", and so needs a file of '
        "those zones' polygons or points as [zones] file",
    )
    yield study.zones and not columns.get("zone"), "needs [calls.columns] zone for [zones]"
    for key in ("fit_shifts", "fit_turnout"):
        yield (
            getattr(options, key) and not columns.get("unit"),
            f"needs [calls.columns] unit for [operations] {key}",
        )
    yield (
        options.dispatch == "usual_station" and not columns.get("unit"),
        'needs [calls.columns] unit for dispatch = "usual_station"',
    )
    yield (
        options.demand_by_time and not calls,
        "needs [calls] for demand_by_time; a demand file takes columns such as weight_morning",
    )
    yield (
        options.dispatch == "districts" and not study.districts,
        'needs [districts] for dispatch = "districts"',
    )
    yield (
        options.mutual_aid is not None and options.dispatch == "nearest",
        "needs dispatch by districts for mutual_aid",
    )
    yield (
        plan.district_limit is not None and not study.districts,
        "needs [districts] for [plan] district_limit",
    )
    for table, column, kinds in (
        ("priorities", "priority", study.priorities),
        ("vehicles", "vehicle", study.vehicles),
    ):
        by_value = any(kind.values for kind in kinds)
        yield (
            by_value and not columns.get(column),
            f"needs [calls.columns] {column} for the values of [[{table}]]",
        )
    stated = any(shares) or (len(shares) > 1 and not calls)
    yield (
        stated and abs(sum(s or 9 for s in shares) - 1) > 0.01,
        "needs a share for each of the [[priorities]], adding up to 1",
    )
    yield (
        shares and all(kind.background for kind in study.priorities),
        "needs a priority that is not background",
    )


def _posting(study: "Study") -> _Rules:
    """What posting and standing down need, and what they cannot go with."""
    yield (
        len(study.vehicles) < 2 and any(vehicle.stand_down for vehicle in study.vehicles),
        "needs a second vehicle type for [[vehicles]] stand_down",
    )
    if not (posting := study.posting):
        return
    yield (
        posting.file and posting.policy == "dmexclp",
        'has [posting] file, but the policy "dmexclp" takes no table or list',
    )
    yield (
        len(study.vehicles) > 1 and not (posting.vehicle or study.plan.clock),
        "has several vehicle types, and so needs [posting] vehicle",
    )
    yield (
        study.operations.dispatch != "nearest",
        "cannot have [posting] with dispatch by district, since posted units have no district",
    )


def _question(study: "Study") -> _Rules:
    """Keys of the question that contradict each other, or that need another."""
    plan, target = study.plan, study.target
    sizes = {"[plan] fleet": plan.fleet, "[plan] add_units": plan.add_units, "[target]": target}
    given = [key for key, value in sizes.items() if value]
    yield (
        len(given) > 1,
        f"has {' and '.join(given)}, and each of them sets the number of units",
    )
    yield (
        plan.shift_hours and not (plan.fleet or target or plan.add_units > 0 or study.budget),
        "needs units to add for [plan] shift_hours: set add_units, or a target or a budget",
    )
    for key, most, named in (
        ("move", plan.move, plan.must_move),
        ("close", plan.close or None, plan.must_close),
    ):
        yield (
            most is not None and most < len(set(named)),
            f"has [plan] {key} = {most}, which is fewer than the stations in must_{key}",
        )
    yield (
        target and plan.objective not in ("p90", "within_standard"),
        "has a [target], which is its objective, so it must not have [plan] objective",
    )
    each = target.each if target else None
    yield each == "district" and not study.districts, "needs [districts] for [target] each"
    yield each == "priority" and not study.priorities, "needs [[priorities]] for [target] each"
    names = [scenario.name for scenario in study.scenarios]
    yield len(set(names)) < len(names), "has two [[scenarios]] with one name"
    yield (
        plan.scenario is not None and plan.scenario not in names,
        f'has no scenario "{plan.scenario}" for [plan] scenario',
    )
    for scenario in study.scenarios:
        whose = f'for the scenario "{scenario.name}"'
        yield scenario.districts and not study.districts, f"needs [districts] {whose}"
        yield scenario.handover is not None and not study.hospitals, f"needs [hospitals] {whose}"
        yield (
            (scenario.bays or scenario.hospitals)
            and not (study.hospitals and study.hospitals.file),
            f"needs today's hospitals as [hospitals] file {whose}",
        )
        yield (
            scenario.hospitals and study.hospitals and study.hospitals.transport,
            f"must not state [hospitals] transport, since that is to change {whose}",
        )
        yield (
            scenario.closed_roads and (study.travel or not study.roads),
            f"needs [roads], and no [travel], to close roads {whose}",
        )


def _one_model(study: "Study") -> _Rules:
    """The model comes from a log, or from a preset, a file or the study's own keys."""
    model, demand = study.model, study.demand
    if study.calls:
        yield (
            demand or model.preset or model.file,
            "has [calls], so it must not have [demand] or a [model] preset or file",
        )
        yield (
            model.stated,
            f"has [calls], so [model] {' and '.join(model.stated)} would be ignored. State "
            "delays under [[priorities]] or [[vehicles]] instead",
        )
        return
    yield (
        not (demand and model.source) or (model.preset and model.file),
        "needs either [calls], or [demand] with a [model]: a preset, a file, or stated delays",
    )
    missing = [key for key in ("handling", "turnout", "scene") if key not in model.stated]
    if demand and not (model.preset or model.file):
        yield missing, f"states its own model, and so needs [model] {' and '.join(missing)}"
        yield (
            not demand.calls_per_year,
            "states its own model, and so needs [demand] calls_per_year",
        )
    yield (
        isinstance(model.scene, DelayTable) and not model.scene.mean,
        "needs a mean above zero for [model] scene",
    )


def _names(study: "Study") -> _Rules:
    """Keys that name a priority or a vehicle type."""
    priorities = [kind.name for kind in study.priorities]
    measured = [kind.name for kind in study.priorities if not kind.background]
    for table, names in (("priorities", priorities), ("vehicles", list(study.vehicle_names))):
        yield len(set(names)) < len(names), f"has two [[{table}]] with one name"
    for name in study.plan.priorities:
        yield name not in measured, f'has no measured priority "{name}" for [plan] priorities'
    sent = [name for kind in study.priorities for choice in study.choices(kind) for name in choice]
    posted = study.posting.vehicle if study.posting else None
    for vehicle in (study.plan.clock, posted, *sent, *(shift.vehicle for shift in study.shifts)):
        yield (
            vehicle and vehicle not in study.vehicle_names,
            f'names the vehicle "{vehicle}", which is not in [[vehicles]]',
        )


def _standards(study: "Study") -> _Rules:
    """What a standard names must exist, and the log must time its part."""
    measured = [kind.name for kind in study.priorities if not kind.background]
    ends = {
        "handling": ("received", "assigned"),
        "turnout": ("assigned", "enroute"),
        "travel": ("enroute",),
        "turnout and travel": ("assigned",),
    }
    for standard in study.standards:
        yield standard.district and not study.districts, "needs [districts] for [[standards]]"
        for name in standard.priority:
            yield name not in measured, f'has no measured priority "{name}" for [[standards]]'
        for name in standard.vehicle:
            yield name not in study.vehicle_names, f'has no vehicle "{name}" for [[standards]]'
        for event in ends.get(standard.part, ()):
            yield (
                study.calls and event not in study.calls.columns.times,
                f'needs [calls.columns] {event} for a standard on "{standard.part}"',
            )


def _roster(study: "Study") -> _Rules:
    """A roster sets every unit's hours and station, and changes no building."""
    if not study.roster:
        return
    keys = "add", "close", "must_move", "must_close", "fleet", "add_units", "shift_hours"
    others = {f"[plan] {key}": getattr(study.plan, key) for key in (*keys, "change_hours")}
    others["[target] new_stations"] = study.target and study.target.new_stations
    others["a new [posting]"] = study.posting and not study.posting.in_log
    for key, given in others.items():
        yield given, f"has [roster], which is for today's stations and cannot go with {key}"
    yield (
        len(study.todays_vehicles) > 1 and not (study.new_types or study.plan.clock),
        "has several vehicle types, and so needs [plan] clock to say which the [roster] is for",
    )
    yield (
        study.new_types and not (study.roster.unit_hours or study.target or study.budget),
        "needs [roster] unit_hours for its new vehicle type",
    )


def _tiers(study: "Study") -> _Rules:
    """Second choices, and vehicle types that the service lacks today."""
    today = [vehicle.name for vehicle in study.todays_vehicles]
    new = [vehicle for vehicle in study.vehicles if vehicle.like is not None]
    sent = {kind.name: study.choices(kind) for kind in study.priorities if kind.vehicles}
    for name, choices in sent.items():
        types = [vehicle for choice in choices for vehicle in choice]
        yield (
            len(types) > len(choices)
            and (len(set(types)) < len(types) or max(map(len, choices)) > 2),
            f'must name each type once for the priority "{name}", with at most one "or" each',
        )
        yield (
            not set(types) & set(today),
            f'gives the priority "{name}" no vehicle that the service has today. Write it like '
            f'vehicles = ["{types[0]} or {"".join(today[:1])}"]',
        )
    posted = study.posting.vehicle if study.posting else None
    present = (
        study.plan.clock,
        posted,
        *(shift.vehicle for shift in study.shifts),
        *(post.vehicle for post in study.outside),
    )
    for vehicle in new:
        what = f'the new vehicle type "{vehicle.name}"'
        yield (
            vehicle.like not in today or vehicle in study.vehicles[: len(today)],
            f"must list {what} after today's [[vehicles]], and like must name one of those",
        )
        yield vehicle.values, f"has values for {what}, but like says that the log lacks it"
        yield (
            not any(vehicle.name in choice for choices in sent.values() for choice in choices),
            f"sends {what} to no call. Name it in the vehicles of one of the [[priorities]]",
        )
        yield (
            vehicle.name in present,
            f"names {what} in clock, posting, shifts or outside, which are for today's",
        )
