"""What must be true of any log. A reading that breaks one of these rules has a wrong column.

Whoever wrote the study file, a run stops and names the columns in these cases.

- The median response is under a minute or over three hours, the quickest twentieth take over half
  an hour, or three in ten arrive before the call.
- An assignment, a start or a clearing is out of order in three rows of ten, or by half an hour in
  one of twenty.
- One time is a rounded label and the others are not, or the call's time is an id.
- The calls span under six hours, or their hours run from 1 to 12 without AM and PM.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ambusite.readers.headings import says
from ambusite.study.calls import CallsTable
from sim.arrays import Bools, Floats
from sim.errors import InputError
from sim.model.calendar import DAY

LABEL_MINUTES = 5
"""A time that is rounded this far is a label, and no stamp."""

IDENTIFIER = r"\b(id|no|nr|num|number|key|ref|seq)$"
IN_UTC = r"\b(utc|gmt|zulu)\b"

_GRAINS = 60, 30, 15, 10, 5, 1
_NEARLY_ALL = 0.95
_FEWEST_TO_JUDGE = 8
# Minutes. The last is for the quickest twentieth, and catches a clock that is an hour out.
_SHORTEST_MEDIAN, _LONGEST_MEDIAN, _LONGEST_QUICK = 1.0, 180.0, 30.0
_MOST_BACKWARDS = 0.3
EARLIEST_LOG = 20 * 365 * DAY  # No dispatch system's export is from before 1990.
_QUIETEST_NIGHT = 0.85
# The share of separate calls that may have another's time and place, with seconds and without.
_TWINS_BY_CHANCE = 0.01, 0.1


def grain_of(minutes: Floats) -> float:
    """The minutes to which some times are rounded; 0 if they have seconds."""
    known = minutes[np.isfinite(minutes)]
    known = known[:: 1 + len(known) // 5000]
    for grain in _GRAINS if len(known) >= _FEWEST_TO_JUDGE else ():
        if (np.abs(known / grain - np.rint(known / grain)) < 1e-4).mean() >= _NEARLY_ALL:
            return grain
    return 0


def is_copy(gap: Floats) -> bool:
    """Whether two columns that are this far apart hold one time, on one clock or on two."""
    return grain_of(gap) >= 30


def has_rhythm(minute: Floats) -> bool | None:
    """Whether some six hours of the day are quieter than the rest, as nights are everywhere; None
    if there are too few times to tell."""
    hours = np.bincount((minute[np.isfinite(minute)] % DAY // 60).astype(np.int64), minlength=24)
    usual = hours.sum() / 4
    quiet = min(np.roll(hours, n)[:6].sum() for n in range(24))
    if quiet < usual - 4 * np.sqrt(usual):
        return True
    return False if quiet > _QUIETEST_NIGHT * usual + 3 * np.sqrt(usual) else None


def numbers_rows(ids: "pd.Series[str]", start: Floats, place: Floats) -> bool:
    """Whether some ids tell a log's rows apart, and not its incidents: they seldom repeat, though
    many rows have another's time and place."""
    rows = pd.DataFrame({"start": start, "x": place[:, 0], "y": place[:, 1], "id": ids.to_numpy()})
    rows = rows[rows["start"].duplicated(keep=False) & (rows["id"] != "")].dropna()
    twins, repeats = rows.duplicated(["start", "x", "y"]).sum(), rows.duplicated().sum()
    by_chance = _TWINS_BY_CHANCE[grain_of(start) > 0] * len(ids)
    return bool(twins - repeats > max(by_chance, repeats, _FEWEST_TO_JUDGE))


def unstamped(minute: Floats) -> Bools:
    """The times of exactly midnight, if there are too many for chance. They stand for no time."""
    midnight = minute == 0
    usual = np.isfinite(minute).sum() * grain_of(minute[~midnight]) / DAY
    return np.asarray(midnight & (midnight.sum() > 3 + 5 * usual))


def never_arrived(minutes: Floats) -> Bools:
    """The times to the scene that are zero, and stand for no time. In whole minutes a true zero is
    possible, but it is rarer than a one."""
    zero = minutes == 0
    by_chance = 3 + (minutes == 1).sum() if grain_of(minutes[~zero]) else 0
    return np.asarray(zero & (zero.sum() > by_chance))


def lacks_half_of_day(minute: Floats) -> bool:
    """Whether times go round the hours from 1 to 12 and no others, as without AM and PM."""
    hours = np.bincount((minute[np.isfinite(minute)] // 60).astype(np.int64), minlength=24)
    return bool(hours[1:13].all() and hours[1:13].sum() == hours.sum() >= 50)


def require_sense(incidents: pd.DataFrame, calls: CallsTable) -> None:
    """Refuse times that no ambulance service has, since a column was then misread."""
    timed = incidents[incidents["timed_receipt"]]
    for problem in (*_start_faults(timed, calls), *_response_faults(timed, calls)):
        raise InputError(problem)
    for problem in _order_faults(timed, calls):
        raise InputError(problem)


def _start_faults(rows: pd.DataFrame, calls: CallsTable) -> Iterator[str]:
    event, times = calls.columns.start, rows["received"].dropna().to_numpy()
    name, remedy = calls.columns.times[event], f"Name another column as [calls.columns] {event}."
    counted = len(times) > 0 and (rows["offset"] == 0).all()
    if counted and np.median(times) < EARLIEST_LOG:
        year = str(np.datetime64(int(np.median(times)), "m"))[:4]
        yield f'As times, the numbers in "{name}" would be in {year}. They may be ids. {remedy}'
    elif counted and says(name, IDENTIFIER) and not has_rhythm(times):
        yield f'"{name}" is named like an id, and as times it has no daily rhythm. {remedy}'


def _response_faults(rows: pd.DataFrame, calls: CallsTable) -> Iterator[str]:
    minutes = (rows["on_scene"] - rows["received"]).dropna()
    if minutes.empty:
        return
    quick, median = np.quantile(minutes, [0.05, 0.5])
    if (minutes < 0).mean() > _MOST_BACKWARDS:
        problem = f"{(minutes < 0).mean():.0%} of units arrive before the call"
    elif not _SHORTEST_MEDIAN <= median <= _LONGEST_MEDIAN:
        problem = f"the median response takes {_spoken(median)}"
    elif quick > _LONGEST_QUICK:
        problem = f"even the quickest responses take {_spoken(quick)}"
    else:
        return
    start = calls.columns.times[calls.columns.start]
    yield (
        f'From "{start}" to "{calls.columns.on_scene}", {problem}. That cannot be a response time. '
        "Check that [calls.columns] names the right two columns, and that they keep the same "
        "clock ([calls] utc and timezone) and units ([calls.durations])."
    )


def _order_faults(rows: pd.DataFrame, calls: CallsTable) -> Iterator[str]:
    """A few stamps are late in any log. Many, or some by hours, show another clock or event."""
    times, columns = calls.columns.times, calls.columns
    for event in (event for event in ("assigned", "enroute", "clear") if event in times):
        before, after = rows["received"] - rows[event], rows[event] - rows["on_scene"]
        wrong = (-after if event == "clear" else before.where(~(after > before), after)).dropna()
        if event == columns.start or len(wrong) < _FEWEST_TO_JUDGE:
            continue
        if (wrong > 1).mean() > _MOST_BACKWARDS or (wrong > 30).mean() > 1 - _NEARLY_ALL:
            copy = is_copy(before.to_numpy())
            how = "comes before the arrival" if event == "clear" else "is not between them"
            yield (
                f'The call is "{times[columns.start]}" and the arrival "{columns.on_scene}", but '
                f'in {(wrong > 1).mean():.0%} of rows "{times[event]}" {how}. '
                + "It is a copy of the call's time, whole hours out. "
                * copy
                + f"Leave {event} out of [calls.columns], or name another column; or if it is in "
                "UTC, list it in [calls] utc."
            )


def _spoken(minutes: float) -> str:
    if minutes < 1:
        return f"{60 * minutes:.0f} seconds"
    return f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:,.0f} hours"
