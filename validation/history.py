"""Does today's plan, simulated, give the response times that the log recorded?"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from sim.arrays import Floats
from sim.calibration.evidence import Evidence
from sim.calibration.facts import Facts, StatedPriority
from sim.calibration.fit import fit_to_log
from sim.calibration.log import CallLog
from sim.compute import Workers, branch
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.engines.streams import EVERY_CALL, Focus
from sim.errors import InputError
from sim.model.calendar import BANDS, band_of, season_of
from sim.placement import Placement
from sim.system import System

TOLERANCE = 0.05
DISTANCE_TOLERANCE = 0.05
_SIMULATED_CALLS = 300_000
_FEWEST_OBSERVED = 20
_PERCENTS = np.arange(1, 100)


@dataclass(frozen=True)
class Agreement:
    """Observed and simulated response times of one group of calls.

    `distance` is the largest gap between their distribution functions, and `chance_distance` what
    sampling alone exceeds one time in twenty. `misses` names the figures that differ by more
    than the observations' own uncertainty and by more than the tolerance.
    """

    name: str
    count: int
    observed_median: float
    observed_median_ci: tuple[float, float]
    simulated_median: float
    observed_p90: float
    observed_p90_ci: tuple[float, float]
    simulated_p90: float
    distance: float
    chance_distance: float
    misses: tuple[str, ...]


@dataclass(frozen=True)
class LogCheck:
    """One log against its simulation. The quantiles are the 1st to the 99th percentile."""

    overall: Agreement
    by_station: tuple[Agreement, ...]
    by_time_of_day: tuple[Agreement, ...]
    observed_quantiles: tuple[float, ...]
    simulated_quantiles: tuple[float, ...]


@dataclass(frozen=True)
class History(LogCheck):
    """The whole check against history, with its headline figures.

    `by_kind` covers vehicle types and priorities. `held_out` is the log's last third against a
    model fitted to the rest, or None if the rest is too short to fit.
    """

    observed_p90: float
    simulated_p90: float
    matches: bool
    by_kind: tuple[Agreement, ...]
    held_out: Agreement | None


def check_history(
    system: System,
    evidence: Evidence,
    facts: Facts,
    stations: Sequence[str],
    seed: np.random.SeedSequence,
    workers: Workers,
) -> History:
    """Check today's system against its log, and again on a third of it that is held out."""
    today, log = facts.fleet.placement, evidence.measured
    workers.report("Checking against history", 0, 2)
    whole = check_log(system, today, log, stations, seed)
    by_kind = tuple(
        replace(check_log(system, today, part, stations, seed, focus).overall, name=name)
        for name, part, focus in _kinds(evidence, facts)
        if np.isfinite(part.response).sum() >= _FEWEST_OBSERVED
    )
    workers.report("Checking against history", 1, 2)
    cut = log.received[2 * len(log) // 3]
    try:
        earlier = fit_to_log(evidence.log.take(evidence.log.received < cut), facts).system
        held_out = check_log(earlier, today, log.take(log.received >= cut), stations, seed).overall
    except InputError:  # Two thirds of a short log may be too little to fit.
        held_out = None
    workers.report("Checking against history", 2, 2)
    return History(
        **vars(whole),
        observed_p90=whole.overall.observed_p90,
        simulated_p90=whole.overall.simulated_p90,
        matches=not whole.overall.misses,
        by_kind=by_kind,
        held_out=held_out,
    )


def _kinds(evidence: Evidence, facts: Facts) -> Iterator[tuple[str, CallLog, Focus]]:
    """Each vehicle type and named priority, with its measured calls."""
    calls, incidents = evidence.calls.take(~evidence.calls.background), evidence.measured
    for number, vehicle in enumerate(facts.vehicles if len(facts.vehicles) > 1 else ()):
        yield vehicle.name, calls.take(calls.vehicle == number), Focus(number)
    for number, kind in enumerate(facts.priorities):
        if kind != StatedPriority():
            part = incidents.take(incidents.priority == number)
            yield f"priority {kind.name}", part, Focus(None, (number,))


def check_log(
    system: System,
    plan: Placement,
    log: CallLog,
    stations: Sequence[str],
    seed: np.random.SeedSequence,
    focus: Focus = EVERY_CALL,
) -> LogCheck:
    """Simulate the log's own days, repeated until the simulation's noise is negligible."""
    seasons = season_of(np.unique(log.day))
    repeats = int(np.ceil(_SIMULATED_CALLS / (system.model.calls_per_year * len(seasons) / 365)))
    stream = draw_stream(system, branch(seed, "history"), np.tile(seasons, repeats))
    outcome = run_compiled(system, plan, stream)
    first = stream.first_on_scene(outcome.response, focus)
    simulated = outcome.response[first]
    station = plan.station_of_unit[outcome.unit[first]]
    band = band_of(stream.ready - stream.handling)[first]
    log = log.take(np.isfinite(log.response))
    observed = log.response
    if not len(observed):
        raise InputError("No measured incident has both a received and an on_scene time.")

    def by(names: Sequence[str], real: Floats, made: Floats) -> tuple[Agreement, ...]:
        groups = [(name, observed[real == n], simulated[made == n]) for n, name in enumerate(names)]
        return tuple(
            agreement(name, seen, drawn, log.tick)
            for name, seen, drawn in groups
            if min(len(seen), len(drawn)) >= _FEWEST_OBSERVED
        )

    return LogCheck(
        agreement("all calls", observed, simulated, log.tick),
        by(stations, log.station.astype(float), station.astype(float)),
        by(BANDS, log.band.astype(float), band.astype(float)),
        tuple(np.percentile(observed, _PERCENTS).round(3).tolist()),
        tuple(np.percentile(simulated, _PERCENTS).round(3).tolist()),
    )


def agreement(name: str, observed: Floats, simulated: Floats, tick: float) -> Agreement:
    """Compare observed response times, read off a clock with this tick, with simulated ones."""
    observed, simulated = np.sort(observed), np.sort(simulated)
    seen, drawn = np.quantile(observed, [0.5, 0.9]), np.quantile(simulated, [0.5, 0.9])
    intervals = [quantile_interval(observed, share) for share in (0.5, 0.9)]
    # Half a tick on, so that a clock of whole minutes is not mistaken for a misfit.
    at = np.unique(observed)
    at = np.r_[at, at - tick] + tick / 2
    below = [np.searchsorted(times, at) / len(times) for times in (observed, simulated)]
    distance = float(np.abs(below[0] - below[1]).max())
    chance = float(1.36 * np.sqrt(1 / len(observed) + 1 / len(simulated)))
    misses = [
        figure
        for figure, real, made, (low, high) in zip(
            ("median", "90th percentile"), seen, drawn, intervals, strict=True
        )
        if not low - tick / 2 <= made <= high + tick / 2 and abs(made - real) > TOLERANCE * real
    ]
    if distance > max(chance, DISTANCE_TOLERANCE):
        misses.append("distribution")
    return Agreement(
        name=name,
        count=len(observed),
        observed_median=float(seen[0]),
        observed_median_ci=intervals[0],
        simulated_median=float(drawn[0]),
        observed_p90=float(seen[1]),
        observed_p90_ci=intervals[1],
        simulated_p90=float(drawn[1]),
        distance=distance,
        chance_distance=chance,
        misses=tuple(misses),
    )


def quantile_interval(ordered: Floats, share: float) -> tuple[float, float]:
    """A quantile's distribution-free 95% interval, from the order statistics."""
    low, high = stats.binom.ppf([0.025, 0.975], len(ordered), share).astype(int)
    return float(ordered[max(low - 1, 0)]), float(ordered[min(high, len(ordered) - 1)])
