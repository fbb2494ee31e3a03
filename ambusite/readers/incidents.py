"""From a log's rows to its incidents, counting every row that is set aside.

An incident takes the earliest `received` of its rows and the times of its first unit on scene. Rows
with one id but over 20 hours apart are separate incidents, since some systems restart their
numbers. Rows with the same unit, place and times are one incident whatever their ids. Between two
files, the same unit, call and arrival are enough, so exports may overlap although one has lost its
seconds or rounded its places. A row with no id, call time or place belongs to the incident above
it.
"""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ambusite.readers.plausibility import grain_of
from ambusite.readers.rounding import with_seconds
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
_LAST_UNIT_AFTER = 3 * 60
_SAME_PLACE_DEGREES = 0.002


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
    incident = _split_reused(_incident_key(frame, calls), frame)
    unit = [label(name) for name in (calls.columns.unit, calls.columns.vehicle) if name]
    incident = _with_rows_above(incident, frame, calls)
    copies = _in_two_files(frame, unit)
    incident = _joined(incident, np.hstack([copies, _same_rows(frame, unit)]))
    shared = np.bincount(incident)[incident] > 1
    repeated = np.isin(np.arange(len(frame)), copies[0])
    shared &= ~repeated
    repeated[shared] = frame.loc[shared, [*unit, *EVENTS]].assign(key=incident[shared]).duplicated()
    repeats, frame, incident = frame[repeated], frame[~repeated], incident[~repeated]

    earliest = np.fmin.reduce(frame[list(EVENTS)].to_numpy().T)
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


def _split_reused(key: Ints, frame: pd.DataFrame) -> Ints:
    """An id may come again a day later, and in another export at any time."""
    order = np.lexsort((frame["received"], key))
    later, other_file, elsewhere = (
        np.diff(frame[name].to_numpy()[order]) for name in ("received", "file", "lat")
    )
    again = (later > _ID_REUSED_AFTER) | ((later > 0) & (other_file != 0) & (elsewhere != 0))
    incident = np.empty(len(key), np.int64)
    incident[order] = np.cumsum(np.r_[True, (np.diff(key[order]) != 0) | again]) - 1
    return incident


def _with_rows_above(incident: Ints, frame: pd.DataFrame, calls: CallsTable) -> Ints:
    """A report may give an incident's id, time and place only on the row of its first unit."""
    bare = frame[["received", "x"]].isna().all(axis=1).to_numpy()
    if calls.columns.incident:
        bare = bare & (frame[label(calls.columns.incident)] == "").to_numpy(bool)
    above = np.maximum.accumulate(np.where(bare, 0, np.arange(len(frame))))
    wait = np.fmin.reduce(frame[list(EVENTS)].to_numpy().T) - frame["received"].to_numpy()[above]
    return np.where(bare & (wait >= 0) & (wait <= _LAST_UNIT_AFTER), incident[above], incident)


def _in_two_files(frame: pd.DataFrame, unit: list[str]) -> Ints:
    """The rows that another file has too, above the rows that are kept for them.

    Two exports may differ in their ids, their rounding and their later stamps, so this goes by the
    unit, the call and the arrival. Without seconds, the places must agree too. The finer and fuller
    row is kept.
    """
    if frame["file"].nunique() == 1:
        return np.zeros((2, 0), np.int64)
    file, times = frame["file"].to_numpy(), frame[["received", "on_scene"]].to_numpy()
    place = frame[["lat", "lon"]].to_numpy()
    grains = frame.groupby("file")["received"].agg(lambda own: grain_of(own.to_numpy()))
    fine = (frame["file"].map(grains) == 0).to_numpy(bool)
    rows = frame[unit].assign(call=(times[:, 0] + 1e-4) // 1, arrival=(times[:, 1] + 1e-4) // 1)
    keys = list(rows.columns)
    rows = rows.assign(row=np.arange(len(frame)))[
        rows.duplicated(keep=False) & rows["call"].notna()
    ]
    one, other = rows.merge(rows, on=keys)[["row_x", "row_y"]].to_numpy(np.int64).T
    exact = fine[one] & fine[other]
    differ = (np.abs(times[one] - times[other]) > 1.01 / 60).any(axis=1)
    apart = np.abs(place[one] - place[other]).max(axis=1)
    named = (frame[unit[0]] != "").to_numpy(bool)[one] if unit else False
    same = (apart <= _SAME_PLACE_DEGREES) | (exact & np.isfinite(times[one, 1]))
    same |= np.isnan(apart) & (exact | named)
    filled = frame[list(EVENTS)].notna().sum(axis=1).to_numpy()
    merit = np.argsort(np.lexsort((-file, filled, fine, np.isfinite(place[:, 0]))))
    same &= ~(exact & differ) & (file[one] != file[other]) & (merit[one] < merit[other])
    return np.array([one[same], other[same]])


def _same_rows(frame: pd.DataFrame, unit: list[str]) -> Ints:
    """Pairs of rows with the same unit, place and times, whatever their ids.

    On a clock of whole minutes that can happen by chance, so without units it takes two files.
    """
    rows = np.flatnonzero(frame["received"].duplicated(keep=False) & frame["received"].notna())
    twins = frame.iloc[rows]
    known = twins["lat"].notna() | (twins[unit[0]] != "" if unit else False)
    group = twins.groupby([*unit, *EVENTS, "lat", "lon"], dropna=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1][group]
    file = twins["file"].to_numpy()
    sure = bool(unit) or grain_of(frame["received"].to_numpy()) < 1
    same = known.to_numpy() & (sure | (file != file[first]))
    return np.array([rows[same], rows[first[same]]])


def _joined(incident: Ints, pairs: Ints) -> Ints:
    """The incidents of each pair of rows are one."""
    size = incident.max() + 1
    links = coo_array((np.ones(pairs.shape[1]), tuple(incident[pairs])), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)[incident]


def _least_by(group: Ints, values: Floats) -> Floats:
    least = np.full(group.max() + 1, np.nan)
    np.fmin.at(least, group, values)
    return np.asarray(least[group])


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


def lasting(earlier: Floats, later: Floats) -> Floats:
    """The minutes between two events, or NaN where they are out of order or a day apart."""
    minutes = (later - earlier).round(6)
    return np.where((minutes >= 0) & (minutes <= DAY), minutes, np.nan)


def response_minutes(start: Floats, arrival: Floats) -> Floats:
    """On a clock with seconds, no time at all means that the crew came upon the patient."""
    response = lasting(start, arrival)
    if np.nanmax(np.abs(start - np.rint(start)), initial=0) > 1e-3:
        response[response == 0] = np.nan
    return response


def as_log(frame: pd.DataFrame, calls: CallsTable) -> CallLog:
    """Turn rows into a log, with stated assumptions in place of events that have no column.

    The rows need `x`, `y`, `km` and the columns of `_LABELS` as well as their times.
    """
    logged = {event: frame[event].to_numpy() for event in EVENTS}
    frame = with_seconds(frame, [*calls.columns.times])
    time = {event: frame[event].to_numpy() for event in EVENTS}
    clock = to_local(time["received"], ZoneInfo(calls.timezone or "UTC"))
    if not calls.timezone:
        clock = clock + np.nan_to_num(frame["offset"].to_numpy())
    start, columns = np.where(frame["timed_receipt"], time["received"], np.nan), calls.columns
    arrival = np.where(time["on_scene"] > time["received"], time["on_scene"], np.inf)
    for event in ("assigned", "enroute"):  # A stamp that was made after the arrival times nothing.
        time[event] = np.where(time[event] > arrival + 1, np.nan, time[event])
    began = logged["assigned" if columns.assigned else "enroute" if columns.enroute else "received"]
    handling, turnout = assumed_delays(frame, calls)
    if not columns.assigned:
        time["assigned"] = start + handling
    if not columns.enroute:
        time["enroute"] = time["assigned"] + turnout

    return CallLog(
        received=time["received"],
        clock=clock,
        xy=frame[["x", "y"]].to_numpy(),
        handling=lasting(start, time["assigned"]),
        turnout=lasting(time["assigned"], time["enroute"]),
        travel=lasting(time["enroute"], time["on_scene"]),
        scene=lasting(time["on_scene"], time["clear"]),
        response=response_minutes(start, logged["on_scene"]),
        transported=np.isfinite(time["at_hospital" if columns.at_hospital else "left_scene"]),
        on_site=lasting(time["on_scene"], time["left_scene"]),
        transport=lasting(time["left_scene"], time["at_hospital"]),
        handover=lasting(time["at_hospital"], time["clear"]),
        gap=np.full(len(frame), np.nan),
        block=np.zeros(len(frame), np.int64),
        began=began,
        cleared=logged["clear"],
        waited=np.zeros(len(frame), bool),
        away=np.zeros(len(frame), bool),
        **{name: frame[name].to_numpy() for name in _LABELS},
    )
