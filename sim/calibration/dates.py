"""Finding the days on which a station was shut, and the day on which it moved.

A station that answers next to nothing for three weeks or more was shut. One whose trips become
quicker in one direction and slower in the other moved, if that was by 700 m or more. With no unit
column, only openings and closures are found, from the drives to the calls nearest to the station.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Bools, Floats, Ints
from sim.calibration.bases import DriveByDistance
from sim.calibration.configuration import Closure
from sim.calibration.log import CallLog

FEWEST_DAYS = 21
_SWITCH = 15.0  # The log-likelihood by which the calls must favour each opening or closing.
_STRAY = 0.03  # The share of its usual jobs that a shut station may still seem to take.
_FEWEST_TRIPS = 40
_SURE_SHIFT = 6.0  # Standard errors. Every station is tested at every day.
_SHORTEST_MOVE_KM = 0.7


def closures_by_jobs(log: CallLog, bases: int) -> Iterator[Closure]:
    """The spells in which a base that has jobs in the log had next to none."""
    days, day = np.unique(log.day, return_inverse=True)
    calls, jobs = np.bincount(day), np.zeros((len(days), bases))
    np.add.at(jobs, (day[log.station >= 0], log.station[log.station >= 0]), 1)
    # A base's usual share of the jobs, over the months in which it had most.
    months = np.arange(0, len(days), 30)
    shares = np.add.reduceat(jobs, months) / np.add.reduceat(calls, months)[:, None]
    is_open = (shares >= shares.mean(axis=0) / 4)[np.arange(len(days)) // 30]
    for _ in range(2):
        usual = (jobs * is_open).sum(axis=0) / np.maximum(calls @ is_open, 1)
        is_open = _likeliest_states(-np.log(_STRAY) * jobs - (1 - _STRAY) * np.outer(calls, usual))
    for base in np.flatnonzero(jobs.any(axis=0)).tolist():
        yield from _spells(base, days, is_open[:, base])


def closures_by_drives(log: CallLog, stations: Floats, curve: DriveByDistance) -> Iterator[Closure]:
    """For a log that names no units: the spells in which the calls nearest to a station took as
    long as from the next nearest, when at other times they did not."""
    days, day = np.unique(log.day, return_inverse=True)
    km, nearest = KDTree(stations).query(log.xy, 2)
    errors = np.log(log.travel[:, None] / curve(km))
    spread = max(1.4826 * float(np.median(np.abs(errors[:, 0]))), 0.05)
    density = (1 + (errors / spread) ** 2 / 4) ** -2.5
    for_open = np.zeros((len(days), len(stations)))
    ratio = density @ (0.75, 0.25) / (density @ (_STRAY, 1 - _STRAY))
    np.add.at(for_open, (day, nearest[:, 0]), np.log(ratio))
    for station, is_open in enumerate(_likeliest_states(for_open).T):
        own = nearest[:, 0] == station
        late, opened = errors[own, 0].clip(-1.5, 1.5), is_open[day[own]]
        if (fewer := min(opened.sum(), (~opened).sum())) < _FEWEST_TRIPS:
            continue
        shift, expected = late[~opened].mean() - late[opened].mean(), -np.diff(errors[own]).mean()
        if shift > max(_SURE_SHIFT * late.std() * np.sqrt(2 / fewer), expected / 2):
            yield from _spells(station, days, is_open)


def move_of(trips: CallLog, home: Floats, curve: DriveByDistance) -> tuple[int, Floats] | None:
    """The day from which a station's trips began elsewhere, if there is one, and where they
    seem to have begun before and after.

    After a move, trips one way are quicker and those the other way slower. The day is where the
    cumulative sum of that sign strays furthest (Page 1955).
    """
    count = len(trips)
    before = np.arange(1, count)
    allowed = (np.minimum(before, count - before) >= _FEWEST_TRIPS) & (np.diff(trips.day) > 0)
    if not allowed.any():
        return None
    allowed &= np.minimum(trips.day - trips.day[0], trips.day[-1] - trips.day)[1:] >= FEWEST_DAYS
    way = trips.xy - home
    km = np.hypot(*way.T)
    late = np.log(trips.travel / curve(km))
    late = np.clip(late - np.median(late), -0.7, 0.7)
    bearing = way / (km[:, None] * (km[:, None] + 1) + 1e-9)
    signs = late[:, None] * (bearing - bearing.mean(axis=0))
    sums = np.cumsum(signs - signs.mean(axis=0), axis=0)[:-1]
    size = (sums @ np.linalg.pinv(np.cov(signs.T)) * sums).sum(axis=1)
    size *= allowed * count / (before * (count - before))
    if size.max() < _SURE_SHIFT**2:
        return None
    first = int(size.argmax()) + 1
    parts = slice(first), slice(first, None)
    old, new = (curve.origin(trips.xy[part], trips.travel[part]) for part in parts)
    far = np.linalg.norm(new - old) >= _SHORTEST_MOVE_KM
    return (int(trips.day[first]), np.array([old, new])) if far else None


def _likeliest_states(for_open: Floats) -> Bools:
    """Whether each base was open on each day, from the days' log-likelihood ratios (Viterbi)."""
    lead = for_open.copy()
    for day in range(1, len(lead)):
        lead[day] += lead[day - 1].clip(-_SWITCH, _SWITCH)
    is_open = lead >= 0
    for day in range(len(lead) - 2, -1, -1):
        is_open[day] = np.where(np.abs(lead[day]) > _SWITCH, is_open[day], is_open[day + 1])
    return np.asarray(is_open)


def _spells(base: int, days: Ints, is_open: Bools) -> Iterator[Closure]:
    edges = np.flatnonzero(np.diff(np.r_[True, is_open, True]))
    bounds = np.r_[-np.inf, days[1:], np.inf]
    for start, end in edges.reshape(-1, 2):
        if FEWEST_DAYS <= end - start < len(days):
            yield Closure(base, float(bounds[start]), float(bounds[end]))
