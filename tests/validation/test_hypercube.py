from math import factorial

import numpy as np
import pytest

from sim.engines.compiled import run_compiled
from sim.engines.measures import minutes_busy
from sim.engines.process import run_simpy
from sim.errors import InputError
from sim.model.habits import StationHabits
from sim.plans.placement import Placement
from tests.sim.test_queueing_theory import erlang_b, erlang_c
from tests.support import matrix_system, poisson_times, scattered_system, seed, stream_of
from validation.comparison import Measuring, compare
from validation.hypercube.approximate import log_correction_factors, solve_approximate
from validation.hypercube.check import periods_of, predict
from validation.hypercube.exact import solve_exact, state_probabilities
from validation.hypercube.solution import ResponseTimes
from validation.survival import deaths


def test_the_exact_model_gives_jarvis_first_example():
    chances = state_probabilities(
        np.array([1.0, 2]), np.array([[0, 1], [1, 0]]), np.array([1, 1]), np.array([3 / 2, 7 / 12])
    )
    assert round(chances[0], 6) == 0.128729
    assert chances[1:].round(3).tolist() == [0.262, 0.123, 0.486]


@pytest.mark.slow
@pytest.mark.parametrize(("run", "calls"), [(run_compiled, 1_000_000), (run_simpy, 30_000)])
@pytest.mark.parametrize(
    ("extra", "fixed", "published"),
    [
        (0, False, [0.129, 0.262, 0.123, 0.486]),
        (0.5, False, [0.103, 0.239, 0.114, 0.544]),
        (0, True, [0.125, 0.265, 0.125, 0.485]),
        (0.5, True, [0.097, 0.243, 0.117, 0.544]),
    ],
)
def test_the_simulator_gives_all_four_of_jarvis_rows(rng, run, calls, extra, fixed, published):
    """A unit's own mean stands in its turnout, and the farther unit's extra in its drive."""
    size = 1 if fixed else rng.exponential(1, calls)
    means = StationHabits(stretch=(3 / 2, 3 / 2)), StationHabits(stretch=(7 / 12, 7 / 12))
    system = matrix_system((extra + 1e-9) * (1 - np.eye(2)), habits=means, ignore_turnout=True)
    stream = stream_of(
        poisson_times(3, calls, rng),
        point=rng.random(calls) < 2 / 3,
        turnout=size,
        travel_factor=size,
    )
    outcome = run(system, Placement((0, 1), (1, 1)), stream, lose=True)
    # Poisson arrivals see the states in their long-run shares.
    clear = stream.ready + minutes_busy(stream, outcome)
    busy = [
        np.maximum.accumulate(np.where(outcome.unit == unit, clear, 0))[:-1] > stream.ready[1:]
        for unit in (0, 1)
    ]
    shares = np.bincount(busy[0] + 2 * busy[1]) / (calls - 1)
    assert shares == pytest.approx(published, abs=0.0005 + 2.5 / np.sqrt(calls))


@pytest.mark.parametrize(("fleet", "rho"), [(3, 0.2), (10, 0.5), (25, 0.9)])
def test_with_one_unit_a_station_the_correction_factors_are_larsons(fleet, rho):
    """His factor for a loss system, as Jarvis (1985, equation 5) writes it."""
    load = fleet * rho
    empty, full = 1 / sum(load**n / factorial(n) for n in range(fleet + 1)), erlang_b(load, fleet)
    larson = [
        sum((fleet - j) * fleet**j * rho ** (j - k) / factorial(j - k) for j in range(k, fleet))
        * empty
        * factorial(fleet - k - 1)
        / ((1 - full) ** k * factorial(fleet) * (1 - rho * (1 - full)))
        for k in range(fleet)
    ]
    assert np.exp(log_correction_factors(np.ones(fleet, int), load)) == pytest.approx(
        larson, rel=1e-9
    )


def random_fleet(rng, stations, points, most_units, load):
    units = rng.integers(1, most_units + 1, stations)
    distance = np.linalg.norm(rng.random((points, 1, 2)) - rng.random((stations, 2)), axis=2)
    return rng.dirichlet(np.ones(points)) * load * units.sum(), distance.argsort(axis=1), units


def approximation_errors(load, most_units):
    """For 15 random systems, the mean relative error in the stations' busy fractions."""
    for number in range(15):
        rates, order, units = random_fleet(np.random.default_rng(number), 6, 40, most_units, load)
        exact = solve_exact(rates, order, units, np.ones(6)).busy_fraction
        found = solve_approximate(rates, order, units, np.ones((6, 40))).busy_fraction
        yield np.abs(found / exact - 1).mean()


# By the most units at a station: bounds on the mean and the worst error, under load 0.5 and above.
BOUNDS = {
    1: [(0.025, 0.12), (0.015, 0.035)],
    2: [(0.045, 0.17), (0.025, 0.055)],
    3: [(0.055, 0.18), (0.030, 0.075)],
}


@pytest.mark.slow
@pytest.mark.parametrize("most_units", BOUNDS)
@pytest.mark.parametrize("load", [n / 10 for n in range(1, 10)])
def test_the_approximation_is_within_its_stated_bounds_of_the_exact_model(load, most_units):
    errors, (mean, worst) = (
        list(approximation_errors(load, most_units)),
        BOUNDS[most_units][load >= 0.5],
    )
    assert np.mean(errors) < mean and max(errors) < worst


def test_the_approximation_copes_with_a_large_fleet(rng):
    rates, order, units = random_fleet(rng, 150, 300, 3, 0.4)
    solution = solve_approximate(rates, order, units, np.ones((150, 300)))
    assert solution.busy_fraction @ units == pytest.approx(rates.sum(), rel=1e-3)
    assert solution.dispatch.sum(axis=0) == pytest.approx(1)


def test_like_units_are_blocked_and_delayed_as_erlang_says(rng):
    rates, order, units = random_fleet(rng, 4, 20, 3, 0.7)
    load, fleet = rates.sum(), int(units.sum())
    for solve, service in ((solve_exact, np.ones(4)), (solve_approximate, np.ones((4, 20)))):
        assert solve(rates, order, units, service).all_busy == pytest.approx(erlang_b(load, fleet))
        queued = solve(rates, order, units, service, queue=True)
        assert (queued.all_busy, queued.mean_wait) == pytest.approx(
            (erlang_c(load, fleet), 1 / (fleet - load))
        )
        assert queued.busy_fraction @ units == pytest.approx(load, rel=1e-4)


def test_the_response_time_of_one_unit_is_the_m_m_1_queues():
    solution = solve_exact(
        np.array([0.05]), np.array([[0]]), np.array([1]), np.array([10.0]), queue=True
    )
    times = ResponseTimes.of(
        solution, np.ones(1), np.array([[4.0]]), np.array([1.0]), np.array([1.0])
    )
    # P(wait > t) = 0.5 exp(-0.05 t)
    assert times.percentile(90) == pytest.approx(5 + np.log(5) / 0.05, abs=0.05)
    assert times.coverage(15) == pytest.approx(1 - 0.5 * np.exp(-0.5), abs=0.002)


def test_too_many_states_are_refused():
    with pytest.raises(InputError, match="262,144 states"):
        solve_exact(np.ones(1), np.arange(18)[None], np.ones(18, int), np.ones(18))


@pytest.mark.parametrize("exact", [False, True])
def test_the_hypercube_and_the_simulation_agree_on_a_study(rng, exact):
    system, plan, lost = (
        scattered_system(rng),
        Placement((0, 1, 2, 3, 4), (2, 1, 2, 1, 2)),
        deaths("valenzuela"),
    )
    theory = predict(system, plan, periods_of(system, seed()), 12, lost, exact=exact)
    (runs,) = compare(system, [plan], Measuring(12, {"deaths": lost}), 20, seed(1))
    for name in ("p90", "mean", "within_standard", "utilisation"):
        assert getattr(theory, name) == pytest.approx(runs.values(name).mean(), rel=0.025)
    assert theory.survival == pytest.approx(1 - runs.objectives["deaths"].mean(), rel=0.025)
