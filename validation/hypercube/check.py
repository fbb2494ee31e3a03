"""The hypercube model applied to a study's own system."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.objective import Objective
from sim.errors import InputError
from sim.model.calendar import BANDS, band_of
from sim.plans.placement import Placement
from sim.system import System
from validation.hypercube.approximate import solve_approximate
from validation.hypercube.exact import count_states, solve_exact
from validation.hypercube.solution import Equilibrium, ResponseTimes

_DRAWS = 8_000
_EXACT_WITHIN_STATES = 30_000


@dataclass(frozen=True)
class Period:
    """Calls at a steady `rate` a minute, with draws of each one's times."""

    rate: float
    delay: Floats
    factor: Floats
    mean_turnout: float
    mean_scene: Floats

    def service(self, drive: Floats) -> Floats:
        return np.asarray(self.mean_turnout + drive * self.factor.mean() + self.mean_scene)


def periods_of(system: System, seed: np.random.SeedSequence, bands: bool = True) -> list[Period]:
    """The four bands of the day, or else the whole day as one. Every call counts alike."""
    stream = draw_stream(system, seed, days_holding(system, 100_000))
    city, after = system.demand.city[stream.point], stream.after_arrival
    scene = [
        after[city == area].mean() if (city == area).any() else after.mean() for area in (0, 1)
    ]
    band = band_of(stream.ready) if bands else np.zeros(len(stream), np.int64)
    periods = []
    for level in np.unique(band):
        calls = np.flatnonzero(band == level)
        rate, drawn = (
            len(calls) / stream.end * (len(BANDS) if bands else 1),
            calls[:: 1 + len(calls) // _DRAWS],
        )
        delay, turnout = (
            stream.delay[drawn],
            float((stream.turnout + stream.extra)[calls].mean()),
        )
        periods.append(
            Period(
                rate,
                delay,
                stream.travel_factor[drawn],
                turnout,
                np.where(system.demand.city, *scene[::-1]),
            )
        )
    return periods


def solve_plan(
    system: System, plan: Placement, period: Period, queue: bool = False, exact: bool = False
) -> tuple[Equilibrium, Floats]:
    """The solution for the plan's staffed stations, and their drives.

    The exact model needs one service time a station, and takes the approximation's mean.
    """
    units = np.array(plan.units)
    drive, units = system.travel[np.array(plan.sites)[units > 0]].astype(float), units[units > 0]
    rates, order = period.rate * system.demand.share, np.argsort(drive.T, axis=1, kind="stable")
    solution = solve_approximate(rates, order, units, period.service(drive), queue)
    if exact:
        calls = solution.dispatch * rates + 1e-300
        service = (calls * period.service(drive)).sum(axis=1) / calls.sum(axis=1)
        solution = solve_exact(rates, order, units, service, queue)
    return solution, drive


@dataclass(frozen=True)
class Prediction:
    """The hypercube model's figures for a plan.

    `survival` is the mean chance that a cardiac arrest is survived.
    """

    p90: float
    mean: float
    within_standard: float
    survival: float
    utilisation: float
    busy_fraction: tuple[float, ...]


def predict(
    system: System,
    plan: Placement,
    periods: list[Period],
    standard: float,
    deaths: Objective,
    *,
    queue: bool = True,
    exact: bool = False,
) -> Prediction:
    """Predict a plan's figures from each period's steady state, weighted by its calls."""
    units, total = np.array(plan.units), sum(period.rate for period in periods)
    busy, chances = np.zeros(len(units)), []
    for period in periods:
        solution, drive = solve_plan(system, plan, period, queue, exact)
        times = ResponseTimes.of(solution, system.demand.share, drive, period.delay, period.factor)
        chances.append(times.chances * period.rate / total)
        busy[units > 0] += solution.busy_fraction / len(periods)
    times = ResponseTimes(np.sum(chances, axis=0))
    return Prediction(
        times.percentile(90),
        times.mean(),
        times.coverage(standard),
        times.survival(deaths),
        float(busy @ units / units.sum()),
        tuple(busy.tolist()),
    )


def predict_both(
    system: System,
    plan: Placement,
    periods: list[Period],
    standard: float,
    deaths: Objective,
    exact: bool,
) -> tuple[Prediction | None, Prediction | None]:
    """The approximate model's figures and, if asked and the fleet is small, the exact one's.

    A model with no steady state at the busiest time of day gives None.
    """

    def attempt(exact: bool) -> Prediction | None:
        try:
            return predict(system, plan, periods, standard, deaths, exact=exact)
        except InputError:
            return None

    small_enough = exact and count_states(np.array(plan.units)) <= _EXACT_WITHIN_STATES
    return attempt(False), attempt(True) if small_enough else None
