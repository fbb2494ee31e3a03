from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.engines.compiled import run_compiled
from sim.engines.process import run_simpy
from sim.engines.roster import roster_of
from sim.engines.streams import Detail
from sim.model.habits import Absences, PassingOver
from sim.model.operations import Crew, Hospitals
from sim.placement import Placement
from tests.support import matrix_system, stream_of

SITES, POINTS = 5, 6


def random_case(rng, ties, load):
    """With `ties`, all times are whole minutes, so that drives and events often coincide."""

    def times(mean, size):
        minutes = rng.exponential(mean, size)
        return np.floor(minutes) if ties else minutes

    count, stations = rng.integers(1, 150), rng.integers(1, 5)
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


cases = given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.2, 0.9, 3.0]), st.booleans())


@settings(max_examples=300)
@cases
def test_both_engines_give_every_call_the_same_unit_and_time(number, ties, load, lose):
    travel, plan, ready, parts, _ = random_case(np.random.default_rng(number), ties, load)
    system, stream = matrix_system(travel), stream_of(ready, **parts)
    expected = run_simpy(system, plan, stream, lose)
    assert_same(run_compiled(system, plan, stream, lose), expected)
    assert_same(
        run_compiled(system, plan, replace(stream, detail=Detail.plain(stream)), lose), expected
    )


@settings(max_examples=400)
@cases
def test_they_agree_under_any_mixture_of_operations(number, ties, load, lose):
    rng = np.random.default_rng(number)
    travel, plan, ready, parts, times = random_case(rng, ties, load)
    priorities, shifts, hospitals, vehicles, districts, volunteers = rng.random(6) < 0.5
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
    carried = hospitals * (rng.random(count) < 0.6)
    stream = stream_of(
        ready,
        **parts,
        priority=priorities * rng.integers(3, size=count),
        vehicle=vehicles * rng.integers(2, size=count),
        zone=districts * rng.integers(3, size=count),
        transport=carried * times(8, count),
        handover=carried * times(15, count),
        clear_point=rng.integers(POINTS, size=count),
        clear_site=rng.integers(SITES, size=count),
        whim=rng.random(count),
    )
    aid = float(rng.choice([0, 5, 1e9])) if districts else None
    system = matrix_system(
        travel,
        crews=crews,
        mutual_aid=aid,
        hospitals=Hospitals(slowdown=2.0, road_turnout=rng.choice([0, 0.5])) if hospitals else None,
    )
    absences, passing, delays = rng.random(3) < 0.4
    if absences:
        stream = replace(stream, away=Absences(0.3, 20).timeline(rng))
    if passing:
        habit = PassingOver(0.3, 0.4, 2.0, 0.7)
        system = replace(system, model=replace(system.model, passing_over=habit))
    if delays:
        stream = replace(stream, travel_extra=times(3, count) - 2)

    trace = []
    outcome = run_simpy(system, plan, stream, lose, trace=trace)
    assert_same(run_compiled(system, plan, stream, lose), outcome)
    assert_sound(roster_of(system, plan), stream, outcome, trace, lose)


def assert_sound(roster, stream, outcome, trace, lose):
    """No unit has two calls at once or starts one off duty, and every call ends one way."""
    serving, ended = {}, []
    for time, kind, call, unit in trace:
        if kind == "assigned":
            assert unit not in serving
            assert roster.duty[int(time // 60) % 168, unit]
            assert roster.vehicle[unit] == stream.detail.vehicle[call]
            serving[unit] = call
        elif kind == "clear":
            assert serving.pop(unit) == call
        if kind in ("clear", "lost"):
            ended.append(call)
    assert sorted(ended) == list(range(len(stream)))
    ever_on_duty = np.isin(stream.detail.vehicle, roster.vehicle[roster.duty.any(axis=0)])
    assert lose or ((outcome.unit >= 0) == ever_on_duty).all()


def test_a_policy_chooses_the_unit():
    farthest = Placement((0, 1), (1, 1), policy=lambda _, units: max(units, key=lambda u: u.drive))
    outcome = run_simpy(matrix_system([[1], [5]]), farthest, stream_of([0, 100]))
    assert outcome.response.tolist() == [5, 5]


def test_a_policy_cannot_send_a_unit_that_is_not_free():
    plan = Placement((0,), (1,), policy=lambda _, units: units[0]._replace(unit=7))
    with pytest.raises(ValueError, match="one of its candidates"):
        run_simpy(matrix_system([[1]]), plan, stream_of([0]))
