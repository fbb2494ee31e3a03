"""A user's own SimPy process."""

import numpy as np
import pytest

import ambusite
from ambusite import InputError
from sim.engines.compiled import run_compiled, run_plan
from sim.plans.placement import Placement
from tests.support import EXPORTS, matrix_system, poisson_times, stream_of

CLEAN = EXPORTS / "clean" / "study.toml"


def run_with(process, stream, units=1):
    return run_plan(matrix_system([[0.0]]), Placement((0,), (units,), process=process), stream)


def test_a_break_begins_when_the_call_ends_and_calls_wait_for_its_end():
    seen = []

    def meal(run):
        yield run.env.timeout(15)
        seen.append(run.state(0))
        yield run.out_of_service(0, 30)
        seen.extend([run.env.now, run.state(0)])

    outcome = run_with(meal, stream_of([10, 25, 100], scene=10))
    assert outcome.wait.tolist() == [0, 25, 0]
    assert seen[:2] == [(0, 0, 0, True, True, False), 50] and not seen[2].out_of_service


def test_breakdowns_give_the_wait_of_a_queue_with_priority_interruptions(rng):
    """Repairs wait for the call in hand and go before other calls: Cobham's formula."""
    rate, job, failing, repair = 1 / 40, 15, 1 / 200, 30

    def breakdowns(run):
        due = 0.0
        while True:
            due += run.rng.exponential(1 / failing)
            if due > run.env.now:
                yield run.env.timeout(due - run.env.now)
            yield run.out_of_service(0, repair)

    residual, first = (rate * job**2 + failing * repair**2) / 2, failing * repair
    expected = residual / ((1 - first) * (1 - first - rate * job))
    outcome = run_with(breakdowns, stream_of(poisson_times(rate, 30_000, rng), scene=job))
    assert outcome.wait.mean() == pytest.approx(expected, rel=0.07)


def test_a_process_that_does_nothing_changes_nothing_and_one_that_never_ends_is_stopped(rng):
    def idle(run):
        while True:
            yield run.env.timeout(7)

    def for_ever(run):
        run.out_of_service(0, np.inf)

    stream = stream_of(poisson_times(0.1, 200, rng), scene=15)
    usual = run_compiled(matrix_system([[0.0]]), Placement((0,), (2,)), stream)
    assert run_with(idle, stream, 2).response == pytest.approx(usual.response)
    assert (run_with(for_ever, stream, 2).unit == 1).all()
    assert np.isfinite(run_with(for_ever, stream).response).all()


@pytest.mark.parametrize(
    ("process", "words"),
    [
        (lambda run: run.out_of_service(3, 5), "units 0 to 0, and no 3"),
        (lambda run: run.out_of_service(0, -1), "for -1 minutes"),
        (lambda run: 4, "must yield SimPy events"),
    ],
)
def test_a_faulty_process_is_told_why(process, words):
    with pytest.raises(InputError, match=words):
        run_with(process, stream_of([1]))


@pytest.mark.slow
def test_a_plan_with_a_process_is_simulated_with_it_and_its_events_are_listed():
    def mornings(run):
        while True:
            yield run.out_of_service(0, 12 * 60)
            yield run.env.timeout(12 * 60)

    service = ambusite.fit(CLEAN, jobs=1)
    assert service.compare(service.today.with_process(mornings), 2)["change"][0] > 0
    (year,) = ambusite.replicate(CLEAN, process=mornings)
    events = year.events[year.events["unit"] == 0]
    out = events["kind"].map({"out_of_service": 1, "in_service": 0}).ffill()
    assert out.sum() > 300 and not out[events["kind"] == "assigned"].any()
