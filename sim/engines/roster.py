"""A plan's units, one by one."""

from collections import namedtuple
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.engines.streams import Detail
from sim.model.calendar import WEEK
from sim.model.habits import Levels, PassingOver, StationHabits, away_level, starting_slots
from sim.model.operations import (
    HOURS_A_WEEK,
    RULE_NAMES,
    USUAL_SLOWDOWN,
    Crew,
    DispatchRules,
    Operations,
    rules_of,
)
from sim.model.posting import Posting
from sim.plans.duties import crew_units, crew_with
from sim.plans.placement import Placement
from sim.system import System


class Roster(NamedTuple):
    """A plan's `own` units and then those from outside, as the engines take them.

    For each unit: its station, site, vehicle type and district. Outside posts are numbered after
    the plan's stations and its other posts.

    `duty[slot, unit]` covers a week from Monday 0:00, in slots of `duty_minutes`: hours, or
    quarters if a shift needs them. `period[hour]` picks a row of the tables that have one for the
    day and perhaps one for the night. Those are `stretch`, `later`, `lag` and `scatter`, as in
    `StationHabits`, and the minutes that dispatchers add to a unit's drive: its `delay` at its own
    station, and its `road_delay` elsewhere. Neither is negative.

    A call waits `mutual_aid` minutes for its own district's units. The drive back takes
    `return_pace` times a response; at zero, a unit is at its station the moment it clears. Other
    trips with no call take `move_pace` times a response. A unit reads the cycle of absences from
    its `away_from` slot on. `passing` holds the four numbers of `PassingOver`.
    """

    own: int
    station: Ints
    site: Ints
    vehicle: Ints
    zone: Ints
    duty: Bools
    duty_minutes: float
    period: Ints
    stretch: Floats
    later: Floats
    lag: Floats
    scatter: Floats
    delay: Floats
    road_delay: Floats
    away_from: Ints
    away_level: Levels
    mutual_aid: float
    return_pace: float
    move_pace: float
    road_turnout: Floats
    passing: tuple[float, float, float, float]


def roster_of(system: System, plan: Placement) -> Roster:
    """List a plan's units. It is remembered, because a plan meets many streams."""
    if plan.in_python:  # A user's policy need not be hashable.
        return _roster(system, plan)
    return system.remember(("roster", plan), lambda: _roster(system, plan))


def _roster(system: System, plan: Placement) -> Roster:
    operations, posting = system.operations or Operations(()), posting_of(system, plan)
    numbers, outside, model = range(len(plan.sites)), operations.outside, system.model
    crews = list(plan.crews or map(operations.crew, numbers))
    if plan.staff:
        types = len(operations.vehicles)
        crews = [crew_with(*pair, types) for pair in zip(crews, plan.staff, strict=True)]
    crews += [post.crew for post in outside]
    habits = [_habits_at(system, operations, *pair) for pair in enumerate(plan.sites)]
    habits += [post.habits for post in outside]
    sites = np.array([*plan.sites, *(post.site for post in outside)])
    counts = [*plan.units, *(post.units for post in outside)]
    zones = [crew.zone for crew in crews]
    for number, site in enumerate(sites if operations.mutual_aid else ()):
        if zones[number] < 0:
            zones[number] = int(system.demand.zone[system.travel[site].argmin()])

    vehicles, duties = zip(*map(crew_units, crews, counts), strict=True)
    slots = max(map(len, duties))
    vehicle, base = np.concatenate(vehicles), np.repeat(np.arange(len(counts)), counts)
    own, hospitals = base < len(numbers), operations.hospitals
    anywhere = own & (vehicle == (posting.vehicle if posting and posting.turnout_anywhere else -1))
    road_turnout = np.where(anywhere, 1.0, hospitals.road_turnout if hospitals else 0.0)
    timings = timings_of(operations, model.mean_turnout, crews, habits)[..., base]
    stretch, later, lag, scatter, counted = np.ascontiguousarray(timings)
    handicap = np.array([habit.handicap for habit in habits])[base]
    delays = handicap + np.array([counted, counted * road_turnout])
    delays -= delays.min(initial=0)

    usual = model.absences.share if model.absences else 0.0
    away = np.array([usual if habit.away is None else habit.away for habit in habits])
    # An outside unit's absences must not depend on how many stations the plan has.
    label = np.where(own, base, len(numbers) - 1 - base)
    passing, hours = model.passing_over or PassingOver(0.0, 0.0, 1.0, 0.0), np.arange(HOURS_A_WEEK)
    return Roster(
        own=int(own.sum()),
        station=base + ~own * len(posting.other_posts if posting else ()),
        site=sites[base],
        vehicle=vehicle,
        zone=np.maximum(zones, 0)[base],
        duty=np.hstack([d if len(d) == slots else d.repeat(4, axis=0) for d in duties]).copy(),
        duty_minutes=WEEK / slots,
        period=operations.night.is_night(60.0 * hours) * 1 if operations.night else 0 * hours,
        stretch=stretch,
        later=later,
        lag=lag,
        scatter=scatter,
        delay=np.ascontiguousarray(delays[0], np.float32),
        road_delay=np.ascontiguousarray(delays[1]),
        away_from=starting_slots(label, np.arange(len(base)) - np.searchsorted(base, base)),
        away_level=away_level(away)[base],
        mutual_aid=float(operations.mutual_aid or 0),
        return_pace=hospitals.slowdown if hospitals else 0.0,
        move_pace=hospitals.slowdown if hospitals else USUAL_SLOWDOWN,
        road_turnout=road_turnout,
        passing=(passing.anywhere, passing.near, passing.minutes, passing.again),
    )


def _habits_at(system: System, operations: Operations, station: int, site: int) -> StationHabits:
    """A station's habits at a site. No log can tell a slow driver from a slow site, and a building
    must not be advised for its crews' driving. So that belongs to the place: at a new site it is
    that of today's stations, weighted by their inverse squared distance (Shepard 1968)."""
    own, today = operations.habits_of(station), operations.habits[: len(system.sites)]
    if not today or site == station < len(today):
        return own

    def at_site() -> list[tuple[float, float]]:
        drives = system.remember(
            "drives", lambda: np.array([(habits.lag, habits.scatter) for habits in today])
        )
        if not np.ptp(drives, axis=0).any():
            return []
        km2 = ((system.sites[: len(today)] - system.sites[site]) ** 2).sum(axis=1)
        return [*map(tuple, np.average(drives, axis=0, weights=1 / (km2 + 1e-6)).tolist())]

    if (found := system.driving_at_site.get(site)) is None:
        found = system.driving_at_site[site] = at_site()
    return replace(own, lag=found[0], scatter=found[1]) if found else own


def timings_of(
    operations: Operations, usual: float, crews: Sequence[Crew], habits: Sequence[StationHabits]
) -> Floats:
    """By period and station: the four pairs of habits, and the turnout that dispatchers count."""
    pairs = np.array([(h.stretch, h.later, h.lag, h.scatter) for h in habits])
    stretch, later, lag, scatter = pairs.transpose(1, 2, 0)
    factor = np.array([crew.turnout for crew in crews])
    stated = factor != 1
    stretch, later = np.where(stated, factor, stretch), later * ~stated
    counted = ((stretch - 1) * usual + later) * (stated | (not operations.ignore_turnout))
    return np.array([stretch, later, lag, scatter, counted])[:, : 2 if operations.night else 1]


def posting_of(system: System, plan: Placement) -> Posting | None:
    """The plan's posting or else the system's; None if units wait at their own stations."""
    posting = plan.posting or (system.operations.posting if system.operations else None)
    return None if posting is None or posting.policy == "none" else posting


RuleArrays = namedtuple("RuleArrays", RULE_NAMES)  # type: ignore[misc]


class Protocol(NamedTuple):
    """The rules that interrupt or hold jobs, as the engines take them.

    `rules` has each of `DispatchRules` by priority, with infinity for None. A vehicle type
    `stands_down` or not. A hospital has so many `bays`, or with zero, no queue.
    """

    rules: Any
    stands_down: Bools
    bays: int


def protocol_of(system: System, detail: Detail) -> Protocol:
    """The system's rules, for as many priorities and vehicle types as a stream has."""
    operations = system.operations or Operations(())
    lacking = int(detail.priority.max()) + 1 - len(operations.priorities)
    stated = [
        rules_of(kind).values() for kind in (*operations.priorities, *[DispatchRules()] * lacking)
    ]
    table = np.array([[np.inf if x is None else x for x in row] for row in stated], float)
    stands_down = np.zeros(max(int(detail.vehicle.max()) + 1, len(operations.vehicles)), bool)
    stands_down[list(operations.stand_down)] = True
    bays = operations.hospitals.bays if operations.hospitals else None
    return Protocol(RuleArrays(*table.T.copy()), stands_down, bays or 0)
