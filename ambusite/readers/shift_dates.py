"""A column of dates that changes with the shift, and not at midnight."""

from typing import NamedTuple

import numpy as np

from ambusite.phrases import count
from ambusite.readers.headings import says
from sim.arrays import Bools, Floats
from sim.model.calendar import DAY

SHIFT = r"\b(shift|watch|tour|duty)\b"

_CHANGES = range(60, 23 * 60 + 1, 15)
_HANDOVER_MINUTES = 120  # Crews change, and jobs run over, within this of the usual time.
_OUT_OF_ORDER_MINUTES = 180  # Rows that are in the order of their clearing go back by less.
_FEWEST_STEPS, _MOST_LEFT, _MOST_DISORDER = 5, 0.2, 0.1
_FEWEST_ROWS, _ROWS_JUDGED = 50, 50_000


class CalendarDays(NamedTuple):
    """Each row's day by the calendar, what was assumed, and what may well be wrong."""

    day: Floats
    notes: list[str]
    warnings: list[str]


def calendar_days(name: str, day: Floats, minute: Floats) -> CalendarDays:
    """The days of some times of day, from the column `name` beside them.

    The rows' order shows when the date changes, but not which side of the change is a day out.
    The date is taken to be that of most of its 24 hours.
    """
    known = np.isfinite(day + minute)
    if not (found := _change_of_date(day[known][:_ROWS_JUDGED], minute[known][:_ROWS_JUDGED])):
        warning = (
            f'"{name}" is named for a shift, but the order of the rows does not show when it '
            "changes, so it is read as the calendar's date. If it changes with the shift, calls "
            "after midnight are a day early. Then export the rows in the order of their calls."
        )
        return CalendarDays(day, [], [warning] * says(name, SHIFT))
    (change, way), moved = found, day.copy()
    moved[known] = _in_order(day[known], minute[known], change, way)
    morning = change <= DAY / 2
    text = (
        f'By the order of the rows, "{name}" changes at about {change // 60:02}:{change % 60:02} '
        f"and not at midnight. The calls between the two, in "
        f"{count(int((moved != day)[known].sum()), 'row')}, are moved to the "
        f"{'next day' if morning else 'day before'}."
    )
    doubt = " If the date is that on which the shift began, every call is now a day early."
    return CalendarDays(moved, [text] * morning, [text + doubt] * (not morning))


def _change_of_date(day: Floats, minute: Floats) -> tuple[int, int] | None:
    """The minute at which the date changes, and 1 or -1 for rows that run forward or back; None
    unless a change at that minute mends nearly all the disorder that midnight leaves."""

    def disorder(change: int, way: int) -> int:
        return int((way * np.diff(_days(day, minute, change) * DAY + minute) < 0).sum())

    if len(day) < _FEWEST_ROWS:
        return None
    by_way = {way: np.array([disorder(change, way) for change in _CHANGES]) for way in (1, -1)}
    way, faults = min(by_way.items(), key=lambda pair: pair[1].min())
    best = np.array(_CHANGES)[faults == faults.min()]
    change = int(min(best, key=lambda at: (at % 60 > 0, at % 30 > 0, abs(at - best.mean()))))
    sure = np.abs(minute - change) >= _margin(change)
    before, after = (
        (way * np.diff((days * DAY + minute)[sure]) < -_OUT_OF_ORDER_MINUTES).sum()
        for days in (day, _days(day, minute, change))
    )
    mended = after <= min(_MOST_LEFT * before, _MOST_DISORDER * sure.sum())
    return (change, way) if mended and before >= _FEWEST_STEPS else None


def _margin(change: int) -> float:
    return min(_HANDOVER_MINUTES, change / 2, (DAY - change) / 2)


def _days(day: Floats, minute: Floats, change: int) -> Floats:
    return np.asarray(day + (minute < change) - (change > DAY / 2))


def _in_order(day: Floats, minute: Floats, change: int, way: int) -> Floats:
    """A call near the change may be either shift's, so it goes where the rows around it are."""
    usual = _days(day, minute, change)
    other = usual + np.where(minute < change, -1, 1)
    near = np.abs(minute - change) < _margin(change)
    sure = np.flatnonzero(~near)
    around = np.r_[-np.inf, way * (usual * DAY + minute)[sure], np.inf]
    above = np.searchsorted(sure, np.arange(len(day)))

    def fits(days: Floats) -> Bools:
        times = way * (days * DAY + minute)
        return np.asarray((around[above] <= times) & (times <= around[above + 1]))

    return np.where(near & fits(other) & ~fits(usual), other, usual)
