"""Standards in the log itself: overall, and month by month."""

from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats, Ints
from sim.calibration.log import CallLog
from sim.engines.standards import Standard

FEWEST_CALLS = 5


@dataclass(frozen=True)
class LoggedPeriod:
    """A standard's `calls` in some period, those that are `timed`, and their share within the limit
    or their mean. That `figure` is None, and so is whether it is `met`, if too few are timed."""

    name: str
    calls: int
    timed: int
    figure: float | None
    met: bool | None


@dataclass(frozen=True)
class LoggedStandard:
    """One standard over the `whole` log, and in each of its months."""

    name: str
    whole: LoggedPeriod
    months: tuple[LoggedPeriod, ...]


def logged_times(standard: Standard, calls: CallLog) -> tuple[Ints, Floats]:
    """The row of each of a standard's incidents, and its minutes or else NaN.

    Each incident's row is that of its first unit on scene, of those that the standard counts.
    """
    wanted = ~calls.background & standard.focus.counts(calls.vehicle)
    if standard.focus.priorities:
        wanted &= np.isin(calls.priority, standard.focus.priorities)
    if standard.districts:
        wanted &= calls.placed & np.isin(calls.district, standard.districts)
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort((calls.response[rows], ~calls.first[rows], calls.incident[rows]))]
    rows = rows[np.unique(calls.incident[rows], return_index=True)[1]]
    parts = {
        "handling": calls.handling,
        "turnout": calls.turnout,
        "travel": calls.travel,
        "turnout and travel": calls.response - calls.handling,
    }
    return rows, parts.get(standard.part, calls.response)[rows]


def logged_standard(standard: Standard, calls: CallLog) -> LoggedStandard:
    """How the log's calls fared against a standard."""
    rows, minutes = logged_times(standard, calls)
    month = calls.day.astype("datetime64[D]").astype("datetime64[M]")

    def period(name: str, own: Floats) -> LoggedPeriod:
        timed = own[np.isfinite(own)]
        if len(timed) < FEWEST_CALLS:
            return LoggedPeriod(name, len(own), len(timed), None, None)
        # A clock's whole seconds are not exact in minutes.
        figure, share = standard.figure(timed - 1e-6), standard.share
        met = figure <= standard.minutes if share is None else figure >= share
        return LoggedPeriod(name, len(own), len(timed), figure, met)

    months = (period(f"{m.item():%b %Y}", minutes[month[rows] == m]) for m in np.unique(month))
    return LoggedStandard(standard.name, period("The whole log", minutes), tuple(months))
