import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.engines.choice import ChoiceRule, Utilities
from sim.engines.compiled import compiled_responses, run_compiled
from sim.engines.process import Trace, run_simpy
from sim.engines.roster import roster_of
from sim.engines.streams import SERVED, SPARED, STOOD_DOWN, WAITING, Detail
from sim.model.habits import LAST_RESORT, Absences, DayAndNight, PassingOver, StationHabits
from sim.model.operations import Crew, Hospitals, Operations, OutsidePost
from sim.model.posting import OtherPost, Posting, Schedule
from sim.plans.placement import Placement
from tests.support import MODEL, matrix_system, stream_of

SITES, WAYPOINTS, POINTS = 7, 5, 6


def random_case(rng, ties, load):
    """With `ties`, all times are whole minutes, so that drives and events often coincide."""

    def times(mean, size):
        minutes = rng.exponential(mean, size)
        return np.floor(minutes) if ties else minutes

    # Some have more stations than the kernel ranks in advance.
    count, stations = rng.integers(1, 150), rng.choice([1, 2, 3, 4, 8, 11])
    units = rng.integers(0, 4, stations)
    units[rng.integers(stations)] += not units.any()
    plan = Placement.of(rng.integers(SITES, size=stations), units)
    parts = {
        "point": rng.integers(POINTS, size=count),
        "handling": times(2, count),
        "turnout": times(2, count),
        "scene": times(20, count),
        "travel_factor": 1 if ties else rng.lognormal(0, 0.3, count),
    }
    return (
        times(4, (SITES, POINTS)),
        plan,
        np.cumsum(times(26 / load / units.sum(), count)),
        parts,
        times,
    )


def assert_same(one, other):
    np.testing.assert_array_equal(one.unit, other.unit)
    np.testing.assert_allclose(one.response, other.response, rtol=0, atol=1e-6)
    np.testing.assert_allclose(one.wait, other.wait, rtol=0, atol=1e-6)
    for mine, theirs in zip(one.work or (), other.work, strict=False):
        np.testing.assert_allclose(mine, theirs, rtol=0, atol=1e-5)


cases = given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.2, 0.9, 3.0]), st.booleans())


@settings(max_examples=300)
@cases
def test_both_engines_give_every_call_the_same_unit_and_time(number, ties, load, lose):
    travel, plan, ready, parts, _ = random_case(np.random.default_rng(number), ties, load)
    system, stream = matrix_system(travel), stream_of(ready, **parts)
    expected = run_simpy(system, plan, stream, lose)
    assert_same(run_compiled(system, plan, stream, lose), expected)
    assert lose or compiled_responses(system, plan, stream) == pytest.approx(expected.response)
    assert_same(
        run_compiled(system, plan, replace(stream, detail=Detail.plain(stream)), lose), expected
    )


def random_posting(rng, plan, times):
    others = tuple(
        OtherPost(f"corner {n}", int(rng.integers(WAYPOINTS)), bool(rng.random() < 0.5), 2)
        for n in range(rng.integers(3))
    )

    def row(length):
        return tuple(rng.integers(-len(others), len(plan.sites), length).tolist())

    tables = tuple(tuple(row(n + 1) for n in range(rng.integers(1, 9))) for _ in range(2))
    limited = rng.random(3) < 0.3
    return Posting(
        policy=str(
            rng.choice(["compliance_table", "compliance_table", "priority_list", "dmexclp"])
        ),
        other_posts=others,
        schedule=Schedule((1, 3), tables) if rng.random() < 0.7 else None,
        radius=3.5,
        most_moves=int(rng.integers(4)) if limited[0] else None,
        longest=float(times(9, 1)[0]) if limited[1] else None,
        least_gain=0.0437 * limited[2],
    )


def random_priorities(rng, times):
    kind = Operations.plain(MODEL).priorities[0]
    return tuple(
        replace(
            kind,
            divert=float(rng.choice([0, 1])) if rng.random() < 0.4 else None,
            reserve=int(rng.integers(1, 4)) * (rng.random() < 0.2),
            patience=float(times(20, 1)[0]) if rng.random() < 0.2 else None,
        )
        for _ in range(3)
    )


def random_habits(rng, stations, times):
    def habits():
        pairs = (tuple(pair) for pair in (times(1, 2), times(2, 2), times(2, 2) - 1, times(1, 2)))
        handicap = LAST_RESORT if rng.random() < 0.15 else float(times(2, 1)[0] - 1)
        return StationHabits(*pairs, handicap, rng.choice([None, 0.0, 0.6]))

    posts = (
        OutsidePost(int(rng.integers(SITES)), 2, Crew((0, int(rng.integers(2)))), habits())
        for _ in range(rng.choice([0, 0, 1, 2]))
    )
    return {
        "habits": tuple(habits() for _ in range(stations * (rng.random() < 0.5))),
        "night": DayAndNight(1, 3) if rng.random() < 0.5 else None,
        "ignore_turnout": rng.random() < 0.3,
        "outside": tuple(posts),
    }


@settings(max_examples=int(os.environ.get("AMBUSITE_FUZZ", 500)))
@cases
def test_they_agree_under_any_mixture_of_operations(number, ties, load, lose):
    rng = np.random.default_rng(number)
    travel, plan, ready, parts, times = random_case(rng, ties, load)
    priorities, shifts, hospitals, vehicles, districts, volunteers, posted = rng.random(7) < 0.5
    count = len(ready)
    crews = tuple(
        Crew(
            tuple(rng.integers(2, size=units).tolist()) if vehicles else (),
            tuple(map(tuple, rng.integers(units + 1, size=(2, 168)).tolist())) if shifts else (),
            float(rng.integers(1, 4)) if volunteers else 1.0,
            int(rng.integers(3)) if districts else -1,
        )
        for units in plan.units
    )
    carried, clear_site = hospitals * (rng.random(count) < 0.6), rng.integers(WAYPOINTS, size=count)
    stream = stream_of(
        ready,
        **parts,
        start=ready[count // 5],
        incident=(np.arange(count) + rng.integers(3, size=count)) // 2,
        priority=priorities * rng.integers(3, size=count),
        vehicle=vehicles * rng.integers(2, size=count),
        zone=districts * rng.integers(3, size=count),
        transport=carried * times(8, count),
        handover=carried * times(15, count),
        hospital=np.where(carried & (clear_site < 2), clear_site, -1),
        clear_site=clear_site,
        pass_draw=rng.random(count),
    )
    if vehicles and rng.random() < 0.6:
        stream = with_second_choices(stream, rng)
    places = rng.integers(9, size=(WAYPOINTS, 2)) if ties else rng.uniform(0, 8, (WAYPOINTS, 2))
    between = np.abs(places[:, None] - places).sum(axis=2) + times(0.5, (WAYPOINTS,) * 2)
    queue = {"bays": int(rng.integers(1, 3))} if rng.random() < 0.4 else {}
    returning = Hospitals(slowdown=2.0, road_turnout=rng.choice([0, 0.5]), **queue)
    system = matrix_system(
        travel,
        between,
        priorities=random_priorities(rng, times),
        vehicles=("engine", "ambulance"),
        crews=crews,
        mutual_aid=float(rng.choice([0, 5, 1e9])) if districts else None,
        hospitals=returning if hospitals else None,
        stand_down=tuple(np.flatnonzero(rng.random(2) < 0.25).tolist()),
        **random_habits(rng, len(plan.sites), times),
    )
    plan = replace(plan, posting=random_posting(rng, plan, times) if posted else None)
    absences, passing, delays = rng.random(3) < 0.4
    if absences:
        away = Absences(0.3, 20)
        stream = replace(stream, away=away.timeline(rng))
        system = replace(system, model=replace(system.model, absences=away))
    if passing:
        habit = PassingOver(0.3, 0.4, 2.0, 0.7)
        system = replace(system, model=replace(system.model, passing_over=habit))
    if delays:
        stream = replace(stream, travel_extra=times(3, count) - 2)
    if rng.random() < 0.4:
        tables = (rng.normal(size=table.shape) for table in Utilities.zero(2, 3))
        plan = replace(plan, policy=ChoiceRule(Utilities(*tables)))

    trace = Trace()
    outcome = run_simpy(system, plan, stream, lose, trace=trace)
    assert_same(run_compiled(system, plan, stream, lose), outcome)
    assert_sound(roster_of(system, plan), stream, outcome, trace.events)


def with_second_choices(stream, rng):
    """Some calls become the second choice of the call before them."""
    detail, first = stream.detail, np.arange(len(stream) - 1)[::2]
    first = first[rng.random(len(first)) < 0.6]
    for column in (stream.ready, stream.handling, detail.incident, detail.priority, detail.zone):
        column[first + 1] = column[first]
    detail.vehicle[first + 1] = 1 - detail.vehicle[first]
    detail.alternative[first], detail.alternative[first + 1] = 1, -1
    return stream


def assert_sound(roster, stream, outcome, events):
    """No unit has two jobs at once or starts one off duty, and every call ends one way."""
    serving, ended = {}, []
    for time, kind, call, unit in events:
        if kind == "assigned":
            assert unit not in serving
            assert roster.duty[int(time // roster.duty_minutes) % len(roster.duty), unit]
            assert roster.vehicle[unit] == stream.detail.vehicle[call]
            serving[unit] = call
        elif kind in ("clear", "diverted", "released"):
            assert serving.pop(unit) == call
        elif kind == "moved":
            assert unit not in serving
        if kind in ("clear", "lost", "gave_up", "stood_down"):
            ended.append(call)
    fate = outcome.work.fate
    assert sorted(ended) == np.flatnonzero(fate != SPARED).tolist() and (fate != WAITING).all()
    assert ((outcome.unit >= 0) == (fate == SERVED)).all()
    other, reached = np.arange(len(stream)) + stream.detail.alternative, [SERVED, STOOD_DOWN]
    assert (np.isfinite(outcome.response) == np.isin([fate, fate[other]], reached).any(0)).all()
    assert not ((fate == SERVED) & (fate[other] == SERVED) & (stream.detail.alternative != 0)).any()


def test_a_policy_chooses_the_unit():
    farthest = Placement((0, 1), (1, 1), policy=lambda _, units: max(units, key=lambda u: u.drive))
    outcome = run_simpy(matrix_system([[1], [5]]), farthest, stream_of([0, 100]))
    assert outcome.response.tolist() == [5, 5]


def test_a_policy_cannot_send_a_unit_that_is_not_free():
    plan = Placement((0,), (1,), policy=lambda _, units: units[0]._replace(unit=7))
    with pytest.raises(ValueError, match="one of its candidates"):
        run_simpy(matrix_system([[1]]), plan, stream_of([0]))
