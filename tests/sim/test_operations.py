"""Small cases whose answers are worked out in their comments, on both engines."""

from dataclasses import replace

import numpy as np
import pytest

from sim.calibration.shifts import duty_shares, whole_units
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.engines.process import run_simpy
from sim.engines.streams import Focus
from sim.model.calendar import period_of
from sim.model.distributions import Duration
from sim.model.operations import Crew, Hospitals, Operations, Priority, Transport, Work
from sim.placement import Placement
from tests.support import MODEL, matrix_system, poisson_times, scattered_system, seed, stream_of

ONE, TWO = Placement((0,), (1,)), Placement((0, 1), (1, 1))


@pytest.fixture(params=[run_compiled, run_simpy])
def run(request):
    return request.param


def test_an_urgent_call_passes_the_queue_but_interrupts_nobody(run):
    # The unit clears at 12. The urgent call of minute 2 then goes before the one of minute 1.
    stream = stream_of([0, 1, 2], scene=10, priority=[1, 1, 0])
    assert run(matrix_system([[2]]), ONE, stream).response.tolist() == [2, 24 + 2 - 1, 12 + 2 - 2]


def test_background_work_occupies_a_unit_and_is_not_measured(run):
    stream = stream_of([0, 5], scene=20, counted=[False, True])
    assert stream.responses(run(matrix_system([[2]]), ONE, stream).response).tolist() == [
        22 + 2 - 5
    ]


def test_a_unit_finishes_its_call_past_its_shift_and_takes_no_other(run):
    # On duty 8 to 9 each day. The call of 7:30 waits for 8:00; the one of 8:50 runs to 9:22, so
    # the one of 8:55 waits for Tuesday.
    hours = tuple(int(hour % 24 == 8) for hour in range(168))
    outcome = run(
        matrix_system([[2]], crews=(Crew(on_duty=(hours,)),)),
        ONE,
        stream_of([450, 530, 535], scene=30),
    )
    assert outcome.wait.tolist() == [30, 0, 1440 + 480 - 535]


def test_volunteers_take_longer_to_turn_out(run):
    system = matrix_system([[1, 9], [9, 1]], crews=(Crew(), Crew(turnout=4.0)))
    assert run(system, TWO, stream_of([0, 100], point=[0, 1], turnout=1.5)).response.tolist() == [
        2.5,
        7,
    ]


def test_a_unit_is_sent_on_from_the_road_back_from_hospital(run):
    # Site 1 and point 1 are the hospital. On scene at 1 + 4, clear at 5 + 10 + 6 + 20 = 41, and
    # the way back takes 2 x 8. At 45 a quarter of it is done, so the drive to point 2 is
    # 3/4 x 2 + 1/4 x 10 = 4, with no turnout. That job ends at 59, and it is back by 79.
    system = matrix_system([[4, 8, 10], [6, 0, 2]], hospitals=Hospitals((1,), slowdown=2.0))
    stream = stream_of(
        [0, 45, 79],
        point=[0, 2, 2],
        turnout=1,
        scene=10,
        transport=[6, 0, 0],
        handover=[20, 0, 0],
        clear_point=[1, 2, 2],
        clear_site=1,
    )
    assert run(system, ONE, stream).response.tolist() == [5, 4, 11]


def test_an_engine_and_an_ambulance_have_separate_clocks(run):
    # In the second incident the engine is still busy until 13, so the ambulance is there first.
    system = matrix_system([[3], [7]], crews=(Crew((0,)), Crew((1,))))
    stream = stream_of(
        [0, 0, 8, 8], incident=[0, 0, 1, 1], vehicle=[0, 1, 0, 1], scene=[10, 1, 1, 1]
    )
    response = run(system, TWO, stream).response
    assert stream.responses(response).tolist() == [3, 7]
    assert stream.responses(response, Focus(vehicle=0)).tolist() == [3, 8]
    assert stream.responses(response, Focus(vehicle=1)).tolist() == [7, 7]


@pytest.mark.parametrize(
    ("aid", "units", "responses"), [(1e9, [0, 0], [6, 36 + 6 - 1]), (4.0, [0, 1], [6, 4 + 2])]
)
def test_a_district_keeps_its_calls_until_mutual_aid_opens(run, aid, units, responses):
    # The other district's station is nearer, at 2 minutes against 6.
    system = matrix_system([[6], [2]], crews=(Crew(zone=0), Crew(zone=1)), mutual_aid=aid)
    outcome = run(system, TWO, stream_of([0, 1], scene=30, zone=0))
    assert (outcome.unit.tolist(), outcome.response.tolist()) == (units, responses)


def test_drawn_calls_follow_their_priorities_vehicles_and_hospitals(rng):
    system, work = scattered_system(rng, calls_per_year=60_000), Work.of(MODEL)
    carrying = replace(
        work, pace=2.0, transport=Transport(0.6, Duration.assumed(15), Duration.assumed(30))
    )
    kinds = (
        Priority("urgent", (0.25,) * 4, (0, 0, 0, 1), (work, carrying)),
        Priority("fires", (0.75,) * 4, (0, 1, 0, 0), (work, carrying), background=True),
    )
    system = replace(
        system, operations=Operations(kinds, ("engine", "ambulance"), hospitals=Hospitals((3, 4)))
    )
    stream = draw_stream(system, seed())
    detail = stream.detail
    ambulance, taken = detail.vehicle == 1, detail.transport > 0
    assert ambulance.sum() / (~ambulance).sum() == pytest.approx(0.25, abs=0.01)
    assert (detail.priority[ambulance] == 0).all() and not detail.counted[
        detail.priority == 1
    ].any()
    assert taken[ambulance].mean() == pytest.approx(0.6, abs=0.02) and not taken[~ambulance].any()
    assert detail.handover[taken].mean() == pytest.approx(30, rel=0.03)
    assert (
        detail.clear_site[taken] == 3 + system.travel[3:5, stream.point[taken]].argmin(axis=0)
    ).all()
    assert stream.travel_factor[ambulance].mean() / stream.travel_factor[
        ~ambulance
    ].mean() == pytest.approx(2, rel=0.01)


def test_places_follow_the_time_of_day_and_week(rng):
    system = scattered_system(rng, points=9)
    system = replace(
        system,
        demand=replace(system.demand, profiles=np.eye(9)),
        operations=Operations.plain(MODEL),
    )
    stream = draw_stream(system, seed())
    assert (stream.point == period_of((stream.ready - stream.handling).round(9))).all()


def test_a_day_car_is_told_from_a_quiet_night(rng):
    """Calls are four times as rare at night, when only units 0 and 1 work."""
    clock = poisson_times(1 / 12, 12_000, rng)
    day = (clock % 1440 >= 8 * 60) & (clock % 1440 < 20 * 60)
    kept = day | (rng.random(len(clock)) < 0.25)
    unit = rng.integers(np.where(day, 3, 2))[kept]
    shares = duty_shares(unit, clock[kept], np.full(kept.sum(), 20.0), 3)
    on_duty = whole_units(shares.sum(axis=0, keepdims=True), np.array([3])).reshape(7, 24)
    assert (on_duty[:, 9:19] == 3).all()
    assert (on_duty[:, 1:5] == 2).mean() > 0.9
