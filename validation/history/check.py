"""The check against history: on held-out weeks, by group, part by part and month by month.

The log's own days are simulated, each with the stations that it had, for 10,000 calls a station but
300,000 to 1.2 million in all, and compared with the log. Where the log times few of the calls, as
few of the simulated ones count. That is done for all calls, and by distance, area, station, time of
day, priority, vehicle type and load. Agreement with the log that the model was fitted to is partly
built in. So the model is also chosen and fitted anew without every third block, and checked on
those.

A median or 90th percentile misses if it is over 5% from the log's and outside the log's own 95%
interval. That interval comes from the variation between blocks, so it allows for days that differ.
Many groups are compared, so the verdict counts only misses that are outside the 99.9% interval as
well.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from sim.arrays import Bools, Floats, Ints
from sim.calibration.configuration import Configuration, StatedPriority
from sim.calibration.data import CalibrationData
from sim.calibration.fit import Calibrated, fit_to_log
from sim.calibration.log import CallLog
from sim.engines.standards import Standard
from sim.engines.streams import Focus
from sim.errors import InputError
from sim.model.calendar import AREAS, BANDS
from sim.workers import Workers
from validation.history.agreement import Agreement, Observed, agreement
from validation.history.areas import StationAreas
from validation.history.calls import Answered, SimulatedDays, logged, simulate_days
from validation.history.standards import logged_times
from validation.history.verdict import History, Month, Part, Signs, judged

_FEWEST_OBSERVED = 20
_FEWEST_A_MONTH = 50
_PERCENTS = np.arange(1, 100)


@dataclass(frozen=True)
class Names:
    """What to call the stations and the districts, and the `unit` of distance, of so many `km`."""

    stations: Sequence[str]
    districts: Sequence[str] = ()
    unit: str = "km"
    km: float = 1.0


@dataclass(frozen=True)
class _Simulated:
    """What the check needs of the simulated calls."""

    answered: Answered
    overloaded: bool
    by_kind: list[Floats]
    by_standard: list[Floats]


def check_history(
    calibrated: Calibrated,
    config: Configuration,
    names: Names,
    seed: np.random.SeedSequence,
    workers: Workers,
    standards: Sequence[Standard] = (),
) -> History:
    """Check today's system against its log, and give a verdict."""
    system, data = calibrated.system, calibrated.data
    assert data
    log, label = data.measured, "Checking against history"
    if not np.isfinite(log.response).any():
        raise InputError("No measured incident has both a received and an on_scene time.")
    workers.report(label, 0, 2)
    held_out = _held_out(data, config, seed)
    workers.report(label, 1, 2)
    kinds = _kinds(data, config)
    simulated = _simulated(calibrated, config, seed, [focus for *_, focus in kinds], standards)
    real, made = logged(data, system, config), simulated.answered
    named = log.names_units and config.roaming < 0

    def by(labels: Sequence[str], seen: Ints, drawn: Ints) -> tuple[Agreement, ...]:
        groups = (
            (name, _observed(log, seen == n), made.response[drawn == n])
            for n, name in enumerate(labels)
        )
        return tuple(
            agreement(*group)
            for group in groups
            if min(len(group[1].minutes), len(group[2])) >= _FEWEST_OBSERVED
        )

    def by_place(labels: Sequence[str], of_point: Ints) -> tuple[Agreement, ...]:
        return by(labels, np.where(real.point >= 0, of_point[real.point], -1), of_point[made.point])

    overall = agreement("all calls", _observed(log), made.response)
    # Where the log does not say who went, a station is judged on the calls that are nearest to it.
    stations = by(names.stations, *((x.station if named else x.nearest) for x in (real, made)))
    km = np.unique(np.nanquantile(real.km, [0.25, 0.5, 0.75, 0.92]).round(1).clip(0.1))
    calls = np.unique(np.floor(np.quantile(real.load, [0.4, 0.85])) + 1)
    history = History(
        observed_p90=overall.observed_p90,
        simulated_p90=overall.simulated_p90,
        matches=False,
        overall=overall,
        held_out=held_out,
        by_station=stations,
        by_time_of_day=by(BANDS, real.band, made.band),
        by_kind=tuple(
            agreement(name, observed, drawn)
            for (name, observed, _), drawn in zip(kinds, simulated.by_kind, strict=True)
            if len(drawn)
        ),
        by_distance=by(
            _distance_labels(km, names),
            *(np.where(np.isfinite(x.km), np.digitize(x.km, km), -1) for x in (real, made)),
        ),
        by_area=by_place(AREAS, system.demand.city * 1)
        + by_place(names.districts, system.demand.district),
        by_load=by(
            _load_labels(calls), np.digitize(real.load, calls), np.digitize(made.load, calls)
        ),
        unchecked_stations=tuple(
            name
            for name, is_open in zip(names.stations, config.open_today, strict=False)
            if is_open and name not in {row.name for row in stations}
        ),
        parts=tuple(_parts(real, made, config, named)),
        by_month=tuple(_months(log)),
        standards=dict(_standards(standards, data.calls, simulated.by_standard)),
        observed_quantiles=tuple(np.nanpercentile(log.response, _PERCENTS).round(3).tolist()),
        simulated_quantiles=tuple(np.percentile(made.response, _PERCENTS).round(3).tolist()),
    )
    workers.report(label, 2, 2)
    found = [not other.name and other.former < 0 for other in config.others]
    unlisted = np.array([*[False] * len(config.fleet), *found, True])
    signs = Signs(
        overloaded=simulated.overloaded,
        places_explain_nothing=config.roaming < 0 and _places_explain_nothing(data),
        strangers=float(np.mean(unlisted[log.station[log.unit >= 0]])) if named else 0.0,
        drift=_drift(log),
        untimed=tuple(
            names.stations[n] for n, *_ in StationAreas.of_log(data, config).poorly_timed()
        ),
    )
    return judged(history, signs)


def _simulated(
    calibrated: Calibrated,
    config: Configuration,
    seed: np.random.SeedSequence,
    kinds: Sequence[Focus],
    standards: Sequence[Standard],
) -> _Simulated:
    def keep(days: SimulatedDays) -> _Simulated:
        by_kind, by_standard = [*map(days.responses, kinds)], [*map(days.times, standards)]
        return _Simulated(days.answered(), days.overloaded(), by_kind, by_standard)

    assert calibrated.data
    batches = simulate_days(calibrated, config, calibrated.data.measured.day, seed, keep)
    return _Simulated(
        Answered.joined([batch.answered for batch in batches]),
        any(batch.overloaded for batch in batches),
        [*map(np.concatenate, zip(*(batch.by_kind for batch in batches), strict=True))],
        [*map(np.concatenate, zip(*(batch.by_standard for batch in batches), strict=True))],
    )


def _distance_labels(km: Floats, names: Names) -> list[str]:
    edges = (km / names.km).round(2)
    between = (f"{near:g} to {far:g}" for near, far in pairwise(edges))
    spans = f"under {edges[0]:g}", *between, f"over {edges[-1]:g}"
    return [f"{span} {names.unit} from a station" for span in spans]


def _load_labels(edges: Floats) -> list[str]:
    between = (f"{a:g}" if a == b - 1 else f"{a:g} to {b - 1:g}" for a, b in pairwise([0, *edges]))
    return [f"calls after {span} in the last hour" for span in (*between, f"{edges[-1]:g} or more")]


def _observed(log: CallLog, rows: Bools | bool = True) -> Observed:
    rows = rows & np.isfinite(log.response)
    return Observed(log.response[rows], log.block[rows], log.tick)


def _held_out(
    data: CalibrationData, config: Configuration, seed: np.random.SeedSequence
) -> Agreement | None:
    """Every third block against a model that is chosen and fitted anew on the others."""
    log, measured = data.log, data.measured
    held = np.unique(measured.block)[2::3]
    unseen = _observed(measured, np.isin(measured.block, held))
    if len(unseen.minutes) < _FEWEST_OBSERVED:
        return None
    try:
        calibrated = fit_to_log(log.take(~np.isin(log.block, held)), config)
    except InputError:  # Two thirds of a short log may be too little to fit.
        return None
    days = measured.day[np.isin(measured.block, held)]
    drawn = np.concatenate(simulate_days(calibrated, config, days, seed, SimulatedDays.responses))
    return agreement("all calls", replace(unseen, fit_noise=1.5**0.5), drawn)


def _kinds(data: CalibrationData, config: Configuration) -> list[tuple[str, Observed, Focus]]:
    """Each vehicle type and each named priority that has enough timed calls."""
    calls, incidents = data.calls.take(~data.calls.background), data.measured
    kinds = [
        (vehicle.name, _observed(calls, calls.vehicle == number), Focus(number))
        for number, vehicle in enumerate(config.vehicles if len(config.vehicles) > 1 else ())
    ]
    kinds += [
        (
            f"priority {kind.name}",
            _observed(incidents, incidents.priority == number),
            Focus(None, (number,)),
        )
        for number, kind in enumerate(config.priorities)
        if kind != StatedPriority()
    ]
    return [kind for kind in kinds if len(kind[1].minutes) >= _FEWEST_OBSERVED]


def _standards(
    standards: Sequence[Standard], calls: CallLog, simulated: Sequence[Floats]
) -> Iterator[tuple[str, tuple[float, float]]]:
    for standard, minutes in zip(standards, simulated, strict=True):
        both = logged_times(standard, calls)[1], minutes
        seen, drawn = (times[np.isfinite(times)] for times in both)
        if min(len(seen), len(drawn)) >= _FEWEST_OBSERVED:
            yield standard.name, (standard.figure(seen), standard.figure(drawn))


def _parts(real: Answered, made: Answered, config: Configuration, named: bool) -> Iterator[Part]:
    """The recorded parts of a response. Waiting is assigning past its 90th percentile."""

    def part(name: str, seen: Floats, drawn: Floats, least: float) -> Part:
        seen = seen[np.isfinite(seen)]
        gap, error = abs(seen.mean() - drawn.mean()), seen.std() / np.sqrt(len(seen))
        return Part(
            name, float(seen.mean()), float(drawn.mean()), bool(gap > max(least, 3 * error))
        )

    least = 0.03 * float(np.nanmean(real.response))
    if config.options.waits_unseen:
        yield part("driving", real.response, made.response, least)
    else:
        usual = float(np.nanquantile(real.assigning, 0.9))
        yield part(
            "handling", np.minimum(real.assigning, usual), np.minimum(made.assigning, usual), least
        )
        yield part(
            "waiting",
            np.maximum(real.assigning - usual, 0),
            np.maximum(made.assigning - usual, 0),
            least,
        )
        yield part("turnout", real.turnout, made.turnout, least)
        yield part("driving", real.drive, made.drive, least)
    if named and (known := (real.station >= 0) & (real.nearest >= 0)).any():
        yield part(
            "who went",
            (real.station == real.nearest)[known] * 1.0,
            (made.station == made.nearest) * 1.0,
            0.05,
        )


def _months(log: CallLog) -> Iterator[Month]:
    month = log.day.astype("datetime64[D]").astype("datetime64[M]")
    for each in np.unique(month):
        rows = (month == each) & np.isfinite(log.response)
        if rows.sum() >= _FEWEST_A_MONTH:
            observed = Observed(log.response[rows], log.day[rows], log.tick)
            p90 = float(np.quantile(observed.minutes, 0.9))
            yield Month(f"{each.item():%b %Y}", int(rows.sum()), p90, observed.interval(0.9))


def _drift(log: CallLog) -> tuple[float, float] | None:
    """The 90th percentile in the log's first and last thirds, if they surely differ."""
    timed = log.take(np.isfinite(log.response))
    third = np.arange(len(timed)) * 3 // len(timed)
    if len(timed) < 3 * _FEWEST_A_MONTH:
        return None
    early, late = (_observed(timed, third == number) for number in (0, 2))
    (low, high), (other_low, other_high) = early.interval(0.9), late.interval(0.9)
    before, after = (float(np.quantile(part.minutes, 0.9)) for part in (early, late))
    apart = (other_low > high or other_high < low) and abs(after - before) > 0.05 * before
    return (before, after) if apart else None


def _places_explain_nothing(data: CalibrationData) -> bool:
    """Whether drives fail to grow with the length of their routes from the same station."""
    calls, named = data.calls, data.calls.names_units
    # An inferred station was chosen to suit the drive, so the nearest stands in for it.
    minutes = data.routes.minutes if named else data.from_nearby.minutes[:, 0]
    rows = np.isfinite(minutes + calls.travel) & ~calls.background
    if rows.sum() < _FEWEST_OBSERVED or not np.ptp(minutes[rows]) or not np.ptp(calls.travel[rows]):
        return False
    station = np.unique(calls.station[rows] * named, return_inverse=True)[1]
    ranks = pd.DataFrame(np.c_[minutes[rows], calls.travel[rows]]).rank().to_numpy().T
    within = [x - (np.bincount(station, x) / np.bincount(station))[station] for x in ranks]
    rank_correlation = within[0] @ within[1] / max(np.prod(np.linalg.norm(within, axis=1)), 1e-9)
    return bool(rank_correlation < max(0.1, 2 / np.sqrt(rows.sum())))
