"""Small cases whose answers are worked out in their comments, on both engines."""

from dataclasses import replace

import numpy as np
import pytest

from sim.calibration.shifts import duty_shares, whole_units
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.engines.measures import measure
from sim.engines.process import run_simpy
from sim.engines.roster import roster_of
from sim.engines.streams import GAVE_UP, SERVED, STOOD_DOWN, Detail, Focus
from sim.model.calendar import period_of
from sim.model.distributions import Duration
from sim.model.habits import LAST_RESORT, DayAndNight, StationHabits
from sim.model.operations import Crew, Hospitals, Operations, OutsidePost, Priority, Transport, Work
from sim.model.posting import OtherPost, Posting, Schedule
from sim.plans.placement import Placement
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


def test_volunteers_take_longer_to_turn_out_and_go_only_where_they_would_arrive_first(run):
    extra = 3 * MODEL.mean_turnout
    drives = [[1, 1.1 + extra, 0.9 + extra], [9, 1, 1]]
    system = matrix_system(drives, crews=(Crew(), Crew(turnout=4.0)))
    outcome = run(system, TWO, stream_of([0, 100, 200], point=[0, 1, 2], turnout=1.5))
    assert outcome.unit.tolist() == [0, 1, 0]
    assert outcome.response == pytest.approx([2.5, 7, 2.4 + extra])


def test_a_station_has_its_own_times_by_day_and_by_night(run):
    habits = (StationHabits((1, 2), (0, 5), lag=(0.5, -0.5), scatter=(1, 3)),)
    system = matrix_system([[4]], habits=habits, night=DayAndNight(22, 6))
    stream = stream_of([60 * 5, 60 * 6, 60 * 22], turnout=1, travel_factor=1.25)
    night, day = 2 + 5 + 4 + 3 - 0.5, 1 + 4 + 1 + 0.5
    assert run(system, Placement((0,), (1,)), stream).response.tolist() == [night, day, night]


@pytest.mark.parametrize(("handicap", "units"), [(2.0, [1, 0, -1]), (LAST_RESORT, [0, 1, -1])])
def test_an_outside_unit_goes_when_it_is_much_nearer_or_else_as_a_last_resort(run, handicap, units):
    post = OutsidePost(1, 1, Crew(), StationHabits(handicap=handicap))
    system, plan = matrix_system([[5], [2]], outside=(post,)), Placement((0,), (1,))
    stream = stream_of([0, 1, 2], scene=30)
    outcome = run(system, plan, stream, lose=True)
    assert outcome.unit.tolist() == units
    assert measure(system, plan, stream, outcome, 9).share_outside == pytest.approx(1 / 3)


def along_a_road(places, **operations):
    """Sites and demand points at the same places on one road, which is driven at a km a minute."""
    minutes = np.abs(np.subtract.outer(places, places))
    return matrix_system(minutes, minutes, **operations)


def kinds(*rules):
    return tuple(replace(Operations.plain(MODEL).priorities[0], **rule) for rule in rules)


def test_a_unit_is_sent_on_from_its_true_place_on_the_way_back(run):
    # The hospital is at km 12. The unit clears there at 1 + 12 + 10 = 23, and the way back takes
    # 2 x 12. At 35 it is passing km 6, so it is 1 from the call at km 5, and needs no turnout. A
    # blend of the drives from both ends would give 6.
    system = along_a_road([0, 12, 5, 8], hospitals=Hospitals((1,), slowdown=2.0))
    stream = stream_of([0, 35, 99], point=[1, 2, 2], turnout=1, scene=10, clear_site=[1, 2, 2])
    assert run(system, ONE, stream).response.tolist() == pytest.approx([13, 1, 6])


def test_the_way_back_uses_the_roads_of_its_own_direction(run):
    # On a one-way ring of 12 km, the way back from km 3 leads on through km 8, which it passes 5
    # minutes after clearing at 13.
    minutes = np.subtract.outer([0, 3, 8], [0, 3, 8]).T % 12
    system = matrix_system(minutes, minutes, hospitals=Hospitals(slowdown=1.0))
    stream = stream_of([0, 17], point=[1, 2], scene=10, clear_site=[1, 2])
    assert run(system, ONE, stream).response.tolist() == pytest.approx([3, 1])


@pytest.mark.parametrize(
    ("gain", "units", "responses"), [(2, [1, 0], [14, 1]), (7, [0, 1], [8, 7])]
)
def test_a_unit_is_diverted_to_a_worse_emergency_if_that_gains_enough(run, gain, units, responses):
    # At 4 the first unit is at km 4, 1 from the urgent call and 6 nearer than the unit at km -2.
    # If it is diverted, that unit takes the first call, which it reaches at 4 + 10.
    system = along_a_road([0, -2, 8, 5], priorities=kinds({"divert": gain}, {}))
    stream = stream_of([0, 4], point=[2, 3], priority=[1, 0], scene=30)
    outcome = run(system, TWO, stream)
    assert outcome.unit.tolist() == units
    assert outcome.response.tolist() == pytest.approx(responses)


def test_a_second_vehicle_is_stood_down_and_is_free_where_it_is(run):
    # The ambulance is there at 2, when the engine from km 10 has reached km 8. It then takes the
    # call at km 7 from there, with no turnout.
    crews, types = (Crew((1,)), Crew((0,))), ("engine", "ambulance")
    system = along_a_road([0, 10, 2, 7, 8], crews=crews, vehicles=types, stand_down=(0,))
    stream = stream_of(
        [0, 0, 2],
        incident=[0, 0, 1],
        vehicle=[0, 1, 0],
        point=[2, 2, 3],
        scene=30,
        turnout=[0, 0, 5],
    )
    outcome = run(system, TWO, stream)
    assert (outcome.unit.tolist(), outcome.response.tolist()) == ([-1, 0, 1], [2, 2, 1])
    assert outcome.work.fate.tolist() == [STOOD_DOWN, SERVED, SERVED]


def test_a_low_priority_call_is_held_while_few_units_are_free(run):
    # One unit is kept back, so the second call waits until 22. The urgent one gets it at once.
    system = matrix_system([[2]], priorities=kinds({}, {"reserve": 1}))
    stream = stream_of([0, 1, 2], priority=[1, 1, 0], scene=[20, 1, 5])
    assert run(system, Placement((0,), (2,)), stream).wait.tolist() == [0, 21, 0]


def test_a_caller_who_gives_up_is_counted_and_counts_as_the_slowest(run):
    system = matrix_system([[2]], priorities=kinds({"patience": 15}))
    stream = replace(stream_of([0, 1, 10], scene=20), impatient=True)
    outcome = run(system, ONE, replace(stream, detail=Detail.plain(stream)))
    assert outcome.work.fate.tolist() == [SERVED, GAVE_UP, SERVED]
    assert stream.responses(outcome.response).tolist() == [2, 14, 14]
    assert measure(system, ONE, stream, outcome, 99).share_lost == pytest.approx(1 / 3)


def test_units_queue_for_a_hospitals_one_bay(run):
    # They are at the door at 7 and 8, and clear at 27 and 47. So the fourth call waits until 47.
    system = matrix_system([[2]], hospitals=Hospitals((0,), bays=1))
    stream = stream_of(
        [0, 1, 2, 3],
        transport=[5, 5, 0, 0],
        handover=[20, 20, 0, 0],
        scene=[0, 0, 99, 0],
        hospital=[0, 0, -1, -1],
    )
    assert run(system, Placement((0,), (2,)), stream).wait.tolist() == [0, 0, 25, 44]


def posted(policy, row=None, **limits):
    schedule = Schedule.nested((0,), [row]) if row else None
    return replace(TWO, posting=Posting(policy=policy, schedule=schedule, **limits))


@pytest.mark.parametrize(
    ("limits", "response", "km"),
    [
        ({}, 1, 5),
        ({"longest": 12.9}, 11, 0),
        ({"most_moves": 0}, 11, 0),
        ({"least_gain": 0.9}, 11, 0),
    ],
)
def test_a_compliance_table_fills_the_post_that_a_call_empties(run, limits, response, km):
    # The unit of km 10 takes 13 minutes to move to km 0, the one post for a lone unit. Kilometres
    # here are half the minutes.
    plan = posted("compliance_table", (0, 1), radius=3, **limits)
    outcome = run(along_a_road([0, 10, -1]), plan, stream_of([1, 20], point=2, scene=60))
    assert outcome.response.tolist() == [1, response] and outcome.work.km.sum() == km


def test_under_a_priority_list_only_a_unit_that_comes_free_moves(run):
    # Both units are busy. The one from km 10 comes free first, at 13, and takes the first entry.
    stream = stream_of([1, 2, 40], point=[2, 1, 2], scene=[60, 11, 1])
    outcome = run(along_a_road([0, 10, -1]), posted("priority_list", (0, 1)), stream)
    assert outcome.unit.tolist() == [0, 1, 1] and outcome.response[2] == 1


@pytest.mark.parametrize(("busy", "moves"), [(0.2, 0), (0.4, 1)])
def test_dmexclp_doubles_up_when_backup_is_worth_more_than_new_ground(run, busy, moves):
    # A second unit by the three points adds 3/4 q (1 - q), and one by the fourth 1/4 (1 - q).
    system = matrix_system([[1, 1, 1, 9], [9, 9, 9, 1]], [[0, 8], [8, 0]])
    outcome = run(system, posted("dmexclp", radius=2, busy=busy), stream_of([30]))
    assert outcome.work.moves.tolist() == [0, moves]


def test_turnout_applies_only_indoors(run):
    for indoors, response in ((True, 5), (False, 0)):
        corner = OtherPost("corner", 2, indoors, 9)
        plan = posted("compliance_table", (-1, -1), other_posts=(corner,))
        outcome = run(along_a_road([0, 10, 4]), plan, stream_of([30], point=2, turnout=5))
        assert outcome.response.tolist() == [response]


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
    both = (
        Priority("urgent", (0.25,) * 4, (0, 0, 0, 1), (work, carrying)),
        Priority("fires", (0.75,) * 4, (0, 1, 0, 0), (work, carrying), background=True),
    )
    system = replace(
        system, operations=Operations(both, ("engine", "ambulance"), hospitals=Hospitals((3, 4)))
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


def test_driving_habits_stay_with_the_place_and_turnout_with_the_station():
    slow, quick = StationHabits(lag=(2, 2), later=(3, 3)), StationHabits(lag=(-1, -1))
    system = matrix_system(np.ones((4, 1)), habits=(slow, quick))
    system = replace(system, sites=np.array([[0.0, 0], [10, 0], [0.01, 0], [5, 0]]))

    def roster(*sites):
        return roster_of(system, Placement(sites, (1,) * len(sites)))

    assert roster(0, 1).lag[0].tolist() == [2, -1]
    # Next door to the slow station, the quick one and a new one are as slow. Halfway is between.
    assert roster(0, 2, 3).lag[0] == pytest.approx([2, 2, 0.5], abs=1e-4)
    assert roster(3, 1).later[0].tolist() == [3, 0]
