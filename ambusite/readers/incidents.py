"""From a log's rows to its incidents, counting every row that is set aside."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ambusite.readers.rows import DROPPED, EMPTY, NOT_KEPT, Rows, label
from ambusite.readers.timeline import to_local
from ambusite.study.calls import EVENTS, CallsTable
from sim.arrays import Floats, Ints
from sim.calibration.log import CallLog
from sim.errors import InputError
from sim.model.calendar import DAY

NO_CALL = "has neither a time nor a place"
REPEATED = "repeats another row"
FURTHER_UNIT = "a further unit on the same incident"
_QUICKEST, _MOST_ASSUMED = 0.05, 0.75
_LABELS = ["incident", "first", "first_of_type", "priority", "background", "district", "city"]
_LABELS += ["unit", "vehicle", "station"]
_ID_REUSED_AFTER = 20 * 60  # Some systems restart their numbers every day or year.
# Minutes. The last is for the quickest twentieth, and catches a clock that is an hour out.
_SHORTEST_MEDIAN, _LONGEST_MEDIAN, _LONGEST_QUICK = 1.0, 180.0, 30.0
_MOST_BACKWARDS = 0.3


@dataclass(frozen=True)
class RowCounts:
    """What became of a log's rows.

    `rows` equals `incidents` plus everything in `dropped`.

    `rejected` gives each dropped row's file, row and reason.
    """

    rows: int
    incidents: int
    dropped: dict[str, int]
    rejected: pd.DataFrame


def group_incidents(rows: Rows, calls: CallsTable) -> tuple[pd.DataFrame, RowCounts]:
    """The distinct rows in order of incident, each incident's first unit on scene first.

    Each row gains its `incident` number and whether it is that `first` one, and takes its
    incident's `received` time and place (`x`, `y`). `timed_receipt` is false where another event
    had to stand in for the receipt.
    """
    blank = rows.frame[[*EVENTS, "x"]].isna().all(axis=1)
    frame = rows.frame[~blank]
    if frame[list(EVENTS)].isna().all(axis=None):
        start = calls.columns.times[calls.columns.start]
        raise InputError(f'{rows.files[0]} has no time in column "{start}".')
    key = _incident_key(frame, calls)
    unit = [label(name) for name in (calls.columns.unit, calls.columns.vehicle) if name]
    shared = np.bincount(key)[key] > 1
    repeated = np.zeros(len(frame), bool)
    repeated[shared] = frame.loc[shared, [*unit, *EVENTS]].assign(key=key[shared]).duplicated()
    repeats, frame, key = frame[repeated], frame[~repeated], key[~repeated]

    earliest = np.fmin.reduce(frame[list(EVENTS)].to_numpy().T)
    incident = _split_reused(key, frame["received"].to_numpy())
    received = _least_by(incident, frame["received"].to_numpy())
    timed = np.isfinite(received)
    received = np.where(timed, received, _least_by(incident, earliest))
    on_scene = frame["on_scene"].to_numpy()
    arrival = np.where(on_scene >= received, on_scene, np.inf)
    order = np.lexsort((frame["assigned"], arrival, incident, received))
    frame = frame.assign(received=received, timed_receipt=timed).iloc[order].reset_index(drop=True)
    first = np.r_[True, np.diff(incident[order]) != 0]
    frame = frame.assign(first=first, incident=np.cumsum(first) - 1)
    if not first.all():
        place = ["x", "y", "lat", "lon"]
        frame[place] = frame.groupby("incident")[place].transform("first")

    set_aside = {
        **{why: rows.unselected[rows.unselected["reason"] == why] for why in (NOT_KEPT, DROPPED)},
        NO_CALL: rows.frame[blank],
        REPEATED: repeats,
        FURTHER_UNIT: frame[~first],
    }
    dropped = {EMPTY: rows.empty} | {reason: len(part) for reason, part in set_aside.items()}
    rejected = pd.concat([part[["file", "row"]].assign(reason=r) for r, part in set_aside.items()])
    return frame, RowCounts(
        rows=len(rows.frame) + len(rows.unselected) + rows.empty,
        incidents=int(first.sum()),
        dropped={reason: count for reason, count in dropped.items() if count},
        rejected=rejected.sort_values(["file", "row"]),
    )


def _incident_key(frame: pd.DataFrame, calls: CallsTable) -> Ints:
    """Give each row the key of its incident.

    Rows share a key if they share an id or, lacking one, the time received and the place.
    """
    key = np.full(len(frame), -1)
    if calls.columns.incident:
        ids = frame[label(calls.columns.incident)]
        if ids.str.fullmatch(r"\d[.,]\d+[eE]\+\d+").mean() > 0.5:
            raise InputError(
                f'Column "{calls.columns.incident}" has ids like "{ids.iloc[0]}", rounded by a '
                "spreadsheet. Export it as text, or leave incident out of [calls.columns]."
            )
        key = pd.factorize(ids.mask(ids == ""))[0]
    if (key < 0).any():
        rest = frame.loc[key < 0, ["received", "lat", "lon"]]
        same = rest.groupby(list(rest.columns)).ngroup().fillna(-1).to_numpy(np.int64)
        key[key < 0] = key.max() + 1 + np.where(same < 0, len(rest) + np.arange(len(rest)), same)
    return key


def _split_reused(key: Ints, received: Floats) -> Ints:
    order = np.lexsort((received, key))
    opens = np.r_[True, (np.diff(key[order]) != 0) | (np.diff(received[order]) > _ID_REUSED_AFTER)]
    incident = np.empty(len(key), np.int64)
    incident[order] = np.cumsum(opens) - 1
    return incident


def _least_by(group: Ints, values: Floats) -> Floats:
    least = np.full(group.max() + 1, np.nan)
    np.fmin.at(least, group, values)
    return np.asarray(least[group])


def require_sense(incidents: pd.DataFrame, calls: CallsTable) -> None:
    """Refuse response times that no ambulance service has, since a column was then misread."""
    minutes = (incidents["on_scene"] - incidents["received"])[incidents["timed_receipt"]].dropna()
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
    raise InputError(
        f'From "{start}" to "{calls.columns.on_scene}", {problem}. That cannot be a response time. '
        "Check that [calls.columns] names the right two columns, and that they keep the same "
        "clock ([calls] utc and timezone) and units ([calls.durations])."
    )


def _spoken(minutes: float) -> str:
    if minutes < 1:
        return f"{60 * minutes:.0f} seconds"
    return f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:,.0f} hours"


def assumed_delays(frame: pd.DataFrame, calls: CallsTable) -> tuple[Floats, Floats]:
    """Each row's call handling and turnout, for a log that does not time them.

    They must leave time for the drive. If they gave way call by call, they would grow with distance
    and hide part of its effect, so they are cut alike for all but the quickest calls.
    """
    columns, assume = calls.columns, calls.assume
    start = frame["assigned" if columns.assigned else "received"].to_numpy()
    room = frame["enroute" if columns.enroute else "on_scene"].to_numpy() - start
    if columns.enroute:
        return np.minimum(assume.handling, room / 2), room * np.nan
    total = assume.turnout + (0 if columns.assigned else assume.handling)
    quick = np.quantile(room[room > 0], _QUICKEST) if (room > 0).any() else np.inf
    share = np.minimum(_MOST_ASSUMED * np.minimum(room, quick) / max(total, 1e-9), 1)
    return assume.handling * share, assume.turnout * share


def as_log(frame: pd.DataFrame, calls: CallsTable) -> CallLog:
    """Turn rows into a log, with stated assumptions in place of events that have no column.

    The rows need `x`, `y` and the columns of `_LABELS` as well as their times.
    """
    time = {event: frame[event].to_numpy() for event in EVENTS}
    clock = to_local(time["received"], ZoneInfo(calls.timezone or "UTC"))
    if not calls.timezone:
        clock = clock + np.nan_to_num(frame["offset"].to_numpy())
    start, columns = np.where(frame["timed_receipt"], time["received"], np.nan), calls.columns
    began = time["assigned" if columns.assigned else "enroute" if columns.enroute else "received"]
    handling, turnout = assumed_delays(frame, calls)
    if not columns.assigned:
        time["assigned"] = start + handling
    if not columns.enroute:
        time["enroute"] = time["assigned"] + turnout

    def lasting(earlier: Floats, later: Floats) -> Floats:
        minutes = (later - earlier).round(6)
        return np.where((minutes >= 0) & (minutes <= DAY), minutes, np.nan)

    # On a clock with seconds, no time at all means that the crew came upon the patient.
    response = lasting(start, time["on_scene"])
    if np.nanmax(np.abs(start - np.rint(start)), initial=0) > 1e-3:
        response[response == 0] = np.nan
    return CallLog(
        received=time["received"],
        clock=clock,
        xy=frame[["x", "y"]].to_numpy(),
        handling=lasting(start, time["assigned"]),
        turnout=lasting(time["assigned"], time["enroute"]),
        travel=lasting(time["enroute"], time["on_scene"]),
        scene=lasting(time["on_scene"], time["clear"]),
        response=response,
        transported=np.isfinite(time["at_hospital" if columns.at_hospital else "left_scene"]),
        on_site=lasting(time["on_scene"], time["left_scene"]),
        transport=lasting(time["left_scene"], time["at_hospital"]),
        handover=lasting(time["at_hospital"], time["clear"]),
        gap=np.full(len(frame), np.nan),
        block=np.zeros(len(frame), np.int64),
        began=began,
        cleared=time["clear"],
        waited=np.zeros(len(frame), bool),
        away=np.zeros(len(frame), bool),
        **{name: frame[name].to_numpy() for name in _LABELS},
    )
