"""The deployment that a log shows: where each unit went from, on which days and in which hours.

Units with under 20 calls share one post, and one with few timed trips is placed amid its calls.

An unlisted unit that starts within 1.5 km of a station, on days when that station's own units are
not all at work, is taken for a spare of that station.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.bases import DriveByDistance
from sim.calibration.configuration import Closure, Configuration, OtherBase
from sim.calibration.dates import closures_by_drives, closures_by_jobs, move_of
from sim.calibration.log import CallLog
from sim.calibration.unit_hours import working_hours
from sim.model.calendar import DAY
from sim.plans.duties import ALWAYS, Duties, Duty, hours_of

_FEWEST_TRIPS = 20
_FEWEST_PASSED = 8  # The calls nearest to a station, none of which it took, that show it shut.
_ONE_BASE_KM = 1.5
_RARE = 0.1  # A unit with this share of its busiest mate's jobs is a spare.


def find_deployment(log: CallLog, config: Configuration) -> tuple[CallLog, Configuration]:
    """The log with each row's base, and the configuration with what the log shows of the bases.

    The log has been through `trace_units`. What the user states is never overruled.
    """
    log, config = _with_stated(log, config)
    ignored = config.options.ignored
    if not log.names_units and config.closures:
        log = replace(log, station=nearest_open(log, config))
    timed = _timed(log) & (log.station >= 0)
    if config.roaming >= 0 or timed.sum() < 2 * _FEWEST_TRIPS:
        return log, config
    km = np.hypot(*(log.xy[timed] - config.bases[log.station[timed]]).T)
    curve = DriveByDistance.of(km, log.travel[timed])
    if log.names_units and "outside_help" not in ignored:
        log, config = _with_unlisted(log, config, curve)
    if "station_dates" not in ignored:
        config = replace(config, closures=(*config.closures, *_closures(log, config, curve)))
    log, config = _with_moves(log, config, curve)
    if not log.names_units:
        return replace(log, station=nearest_open(log, config)) if config.closures else log, config
    if "unit_hours" not in ignored:
        config = replace(config, fleet=replace(config.fleet, duties=tuple(_duties(log, config))))
    return log, config


def nearest_open(log: CallLog, config: Configuration) -> Ints:
    """Each row's nearest station that was open and has its type of vehicle, or -1."""
    count, nearest = len(config.fleet), np.full(len(log), -1)
    days, day = np.unique(np.nan_to_num(log.clock) // DAY, return_inverse=True)
    states, state = np.unique(config.is_open(days.astype(np.int64)), axis=0, return_inverse=True)
    for number, is_open in enumerate(states & (config.owner < count)):
        for vehicle, units in enumerate(config.by_vehicle.T):
            rows = log.placed & (log.vehicle == vehicle) & (state.ravel()[day] == number)
            if len(bases := np.flatnonzero(units * is_open)):
                nearest[rows] = bases[KDTree(config.bases[bases]).query(log.xy[rows])[1]]
    return nearest


def _timed(log: CallLog) -> Bools:
    """The rows with an urgent drive from a base to a known place."""
    known = log.placed & np.isfinite(log.received) & (log.travel > 0)
    return np.asarray(known & ~log.away & ~log.background)


def _with_stated(log: CallLog, config: Configuration) -> tuple[CallLog, Configuration]:
    """Give the stated outside posts their units. One that has none in the log took no calls."""
    closures, station = list(config.closures), log.station.copy()
    for base, other in enumerate(config.others, len(config.fleet)):
        station[np.isin(log.unit, other.units)] = base
        if log.names_units and not other.units:
            closures.append(Closure(base, -np.inf, _last_day(log) + 1))
    return replace(log, station=station), replace(config, closures=tuple(closures))


def _last_day(log: CallLog) -> float:
    return float(np.nanmax(log.clock) // DAY)


def _with_unlisted(
    log: CallLog, config: Configuration, curve: DriveByDistance
) -> tuple[CallLog, Configuration]:
    """Give the units of no listed station a base: the station whose own they stand in for, or a
    post. Those with too few calls to place share one post."""
    timed, station = _timed(log), log.station.copy()
    unlisted, urgent = (station < 0) & (log.unit >= 0), log.placed & ~log.background
    calls = np.bincount(log.unit[unlisted & urgent], minlength=log.unit.max() + 1)

    def origin(units: Ints) -> Floats:
        """Where few of the calls are timed, those may be unlike the rest."""
        own = urgent & np.isin(log.unit, units)
        if (rows := own & timed).sum() < max(_FEWEST_TRIPS, own.sum() / 4):
            return np.asarray(np.median(log.xy[own], axis=0))
        return curve.origin(log.xy[rows], log.travel[rows])

    places = {}
    # A station with an id that is not in the log probably has that unit under another.
    reach = _ONE_BASE_KM * np.array([1 + (-1 in listed) for listed in config.fleet.listed])
    for unit in np.flatnonzero(calls >= _FEWEST_TRIPS).tolist():
        km = np.hypot(*(config.fleet.xy - (place := origin(np.array([unit])))).T)
        near = [n for n in np.argsort(km).tolist() if km[n] <= reach[n]]
        if homes := [home for home in near if _stands_in(log, station, unit, home, config)]:
            station[log.unit == unit] = homes[0]
        else:
            places[unit] = place
    post = np.zeros(len(places))
    if len(places) > 1:
        post = fclusterdata([*places.values()], _ONE_BASE_KM, "distance", method="average")
    groups = [np.array([*places])[post == number] for number in dict.fromkeys(post)]
    rare = np.unique(log.unit[unlisted & (calls[log.unit] < _FEWEST_TRIPS)])
    groups += [rare] * bool(calls[rare].sum() >= _FEWEST_TRIPS)

    others = list(config.others)
    for units in groups:
        rows = np.isin(log.unit, units)
        station[rows] = len(config.fleet) + len(others)
        counts = (
            _at_once(log.take(rows & (log.vehicle == n))) for n in range(len(config.vehicles))
        )
        x, y = origin(units).round(2).tolist()
        others.append(OtherBase(xy=(x, y), by_vehicle=tuple(counts), units=tuple(units.tolist())))
    return replace(log, station=station), replace(config, others=tuple(others))


def _stands_in(log: CallLog, station: Ints, unit: int, home: int, config: Configuration) -> bool:
    """Whether, on most of a unit's days, fewer of a station's units worked than it has."""
    dated = np.isfinite(log.received)
    own, day = dated & (station == home), np.nan_to_num(log.clock) // DAY
    working = np.unique(np.column_stack([day[own], log.unit[own]]), axis=0)[:, 0]
    days = np.unique(day[dated & (log.unit == unit)])
    count = np.searchsorted(working, days, "right") - np.searchsorted(working, days)
    return bool(np.mean(count < config.fleet.by_vehicle[home].sum()) > 2 / 3)


def _at_once(jobs: CallLog) -> int:
    """The units that a post needs for all but a few of its jobs."""
    start = np.sort(jobs.began[np.isfinite(jobs.began)])
    end = np.sort(
        np.fmax(jobs.cleared, jobs.began + np.nan_to_num(jobs.travel))[np.isfinite(jobs.began)]
    )
    busy = np.arange(1, len(start) + 1) - np.searchsorted(end, start, "right")
    return max(int(np.quantile(busy, 0.97)), 1) if len(start) else 0


def _closures(log: CallLog, config: Configuration, curve: DriveByDistance) -> Iterator[Closure]:
    """The spells in which bases were shut, for those whose dates are not stated."""
    stated, count = {closure.base for closure in config.closures}, len(config.fleet)
    if not log.names_units:
        trips = log.take(_timed(log) & (log.vehicle == np.bincount(log.vehicle).argmax()))
        staffed = np.flatnonzero(config.fleet.by_vehicle[:, trips.vehicle[0]])
        found = closures_by_drives(trips, config.bases[staffed], curve) if len(staffed) > 1 else ()
        spells = (closure._replace(base=int(staffed[closure.base])) for closure in found)
        yield from (closure for closure in spells if closure.base not in stated)
        return
    found = closures_by_jobs(log.take(np.isfinite(log.received)), len(config.bases))
    yield from (closure for closure in found if closure.base not in stated)
    if any(unit >= 0 for units in config.fleet.listed for unit in units):
        nearest = nearest_open(log, config)
        passed = np.bincount(nearest[(nearest >= 0) & (log.unit >= 0)], minlength=count)
        for base in np.setdiff1d(np.flatnonzero(passed >= _FEWEST_PASSED), [*log.station, *stated]):
            # A station whose hours are stated is meant to be open today.
            end = _last_day(log) + 1 if config.fleet.duties[base] else np.inf
            yield Closure(int(base), -np.inf, end)


def _with_moves(
    log: CallLog, config: Configuration, curve: DriveByDistance
) -> tuple[CallLog, Configuration]:
    """Give a station that moved a second base, for the days when it was not where it is listed."""
    others, closures, station = list(config.others), list(config.closures), log.station.copy()
    trips, day = log.take(_timed(log)), np.nan_to_num(log.clock) // DAY
    sought = log.names_units and "station_dates" not in config.options.ignored
    for base, (home, moved) in enumerate(zip(config.fleet.xy, config.fleet.moved, strict=True)):
        own = trips.take(trips.station == base)
        if np.isfinite(moved):
            start, end, own = -np.inf, float(moved), own.take(own.day < moved)
            enough = len(own) >= _FEWEST_TRIPS
            place = curve.origin(own.xy, own.travel) if enough else None
        elif sought and (found := move_of(own, home, curve)):
            old, new = found[1]
            if np.linalg.norm(new - home) <= np.linalg.norm(old - home):
                start, end, place = -np.inf, float(found[0]), old
            else:
                start, end, place = float(found[0]), _last_day(log) + 1, new
        else:
            continue
        rows = (station == base) & (day >= start) & (day < end)
        station[rows] = -1 if place is None else len(config.fleet) + len(others)
        if place is not None:
            number, (x, y) = len(config.fleet) + len(others), place.round(2).tolist()
            units = tuple(config.fleet.by_vehicle[base].tolist())
            others.append(OtherBase(xy=(x, y), by_vehicle=units, former=base))
            closures += [
                Closure(number, shut.start, shut.end)
                for shut in config.closures
                if shut.base == base
            ]
            closures += [Closure(number, -np.inf, start), Closure(number, end, np.inf)]
        closures.append(Closure(base, start, end, bool(np.isfinite(moved)), moved=True))
    config = replace(config, others=tuple(others), closures=tuple(closures))
    return replace(log, station=station), config


def _duties(log: CallLog, config: Configuration) -> Iterator[Duties]:
    """Each station's units in the order of its ids, if their hours are stated or found."""
    log, owner = log.take(np.isfinite(log.received)), np.r_[config.owner, -1]
    nearest, home = owner[nearest_open(log, config)], owner[log.station]
    covered = {n for shift in config.shifts for n in shift.stations or range(len(config.fleet))}
    for station, stated in enumerate(config.fleet.duties):
        duties: list[Duty] = []
        if not stated and station not in covered:
            days, day = np.unique(log.day, return_inverse=True)
            is_open = (config.is_open(days) @ (config.owner == station))[day]
            for vehicle, count in enumerate(config.fleet.by_vehicle[station].tolist()):
                rows = is_open & (log.vehicle == vehicle)
                ids, jobs = np.unique(log.unit[rows & (home == station)], return_counts=True)
                ids, calls = ids[jobs >= _RARE * jobs.max(initial=0)], log.take(rows)
                near = (nearest == station)[rows]
                listed = _of_type(config, station, vehicle)
                hours = {
                    n: working_hours(calls, n, ids[ids != n], near) for n in ids.tolist() if count
                }
                duties += (Duty(vehicle, h) for h in _of_units(hours, listed, count))
        yield stated or tuple(duties) * any(duty.hours != ALWAYS for duty in duties)


def _of_type(config: Configuration, station: int, vehicle: int) -> tuple[int, ...]:
    """A station's listed units of one type, if it lists each of its units once; else all."""
    listed, ends = config.fleet.listed[station], np.cumsum([0, *config.fleet.by_vehicle[station]])
    return listed[ends[vehicle] : ends[vehicle + 1]] if len(listed) == ends[-1] else listed


def _of_units(hours: dict[int, int], listed: tuple[int, ...], count: int) -> list[int]:
    """The hours of a station's units of one type, from those of the log's ids."""
    if len(hours) == 1 and len(listed) <= 1:  # The log names the station, and not its units.
        return [*hours.values()] * count
    if len(hours) > count:  # Several ids share a unit.
        on_duty = np.sum([Duty(0, own).week for own in hours.values()], axis=0)
        return [hours_of(on_duty > n) for n in range(count)]
    # An unlisted unit takes the place of a listed one that has no jobs.
    others = [unit for unit in hours if unit not in listed]
    order = [unit if unit in hours or not others else others.pop(0) for unit in listed]
    order = [*(order if len(listed) == count else filter(hours.__contains__, order)), *others]
    return [*(hours.get(unit, ALWAYS) for unit in order), *[ALWAYS] * count][:count]
