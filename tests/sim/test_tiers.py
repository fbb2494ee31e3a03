"""Calls that take one vehicle type or else another, worked out by hand on both engines."""

from dataclasses import replace

import numpy as np
import pytest

from sim.engines.compiled import run_compiled
from sim.engines.measures import measure
from sim.engines.process import run_simpy
from sim.model.operations import Crew, Operations
from sim.plans.placement import Placement
from tests.support import MODEL, matrix_system, stream_of

AMBULANCE, BASIC = 0, 1
KIND = Operations.plain(MODEL).priorities[0]
BOTH = Placement((0, 1), (1, 1))


@pytest.fixture(params=[run_compiled, run_simpy])
def run(request):
    return request.param


def system_of(urgent=KIND, other=KIND):
    """The ambulance is 2 minutes from every call, and the basic unit 5."""
    crews, types = (Crew(), Crew((BASIC,))), ("ambulance", "basic")
    return matrix_system([[2], [5]], crews=crews, vehicles=types, priorities=(urgent, other))


def calls_of(*calls, **parts):
    """Each call is its time and whether it is urgent. The rest take a basic unit or an
    ambulance."""
    rows = [
        (time, number, 1 - urgent, *choice)
        for number, (time, urgent) in enumerate(calls)
        for choice in ([(AMBULANCE, 0)] if urgent else [(BASIC, 1), (AMBULANCE, -1)])
    ]
    ready, *columns = np.array(rows).T
    names = "incident", "priority", "vehicle", "alternative"
    return stream_of(ready, **dict(zip(names, columns, strict=True)), **{"scene": 10} | parts)


def test_the_first_choice_goes_though_it_is_farther_and_the_second_when_it_is_busy(run):
    stream = calls_of((0, False), (1, False))
    outcome = run(system_of(), BOTH, stream)
    assert outcome.unit.tolist() == [1, -1, -1, 0]
    assert stream.responses(outcome.response).tolist() == [5, 2]


def test_a_waiting_call_takes_whichever_type_is_free_first_and_only_that(run):
    # The ambulance clears at 13 and the basic unit at 15, which then takes the fourth call.
    stream = calls_of((0, False), (1, False), (2, False), (3, False))
    outcome = run(system_of(), BOTH, stream)
    assert outcome.unit[4:].tolist() == [-1, 0, 1, -1]
    assert stream.responses(outcome.response)[2:].tolist() == [13 + 2 - 2, 15 + 5 - 3]


def test_each_choice_has_its_own_times(run):
    stream = calls_of((0, False), (1, False), turnout=[3, 1, 3, 1])
    assert stream.responses(run(system_of(), BOTH, stream).response).tolist() == [8, 3]


def test_a_plan_without_the_first_type_loses_no_call(run):
    stream, plan = calls_of((0, False), (1, False)), Placement((0, 1), (1, 0))
    outcome = run(system_of(), plan, stream)
    assert stream.responses(outcome.response).tolist() == [2, 12 + 2 - 1]
    first = measure(system_of(), plan, stream, outcome, 9).queues[0]
    assert (first.share_lost, first.share_waiting, first.mean_wait) == (0, 0.5, 5.5)


def test_a_reserve_keeps_the_second_choice_for_urgent_calls(run):
    # One of two ambulances is out, so the second transfer waits for the basic unit, until 15.
    stream = calls_of((0, False), (0.5, True), (1, False), scene=[10, 10, 30, 10, 10])
    outcome = run(system_of(other=replace(KIND, reserve=1)), Placement((0, 1), (2, 1)), stream)
    assert outcome.wait[3] == 14 and outcome.unit[3] == 2


def test_a_call_that_loses_its_unit_has_both_choices_again(run):
    # The ambulance is diverted at 2, and is busy until 34. The basic unit clears at 15.
    stream = calls_of((0, False), (1, False), (2, True), scene=[10, 10, 10, 10, 30])
    outcome = run(system_of(urgent=replace(KIND, divert=0.0)), BOTH, stream)
    assert outcome.unit.tolist() == [1, -1, 1, -1, 0] and outcome.wait[2] == 14
