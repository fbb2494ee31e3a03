"""Giving each row of the log its place, station, priority and vehicle type."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ambusite.readers.incidents import (
    FURTHER_UNIT,
    RowCounts,
    assumed_delays,
    group_incidents,
)
from ambusite.readers.matching import common_values, matches
from ambusite.readers.plausibility import require_sense
from ambusite.readers.points import Stations
from ambusite.readers.rounding import with_seconds
from ambusite.readers.rows import Rows, label
from ambusite.study.calls import EVENTS, CallsTable
from ambusite.study.operations import PriorityTable, VehicleTable
from ambusite.study.settings import Study
from sim.arrays import Ints
from sim.errors import InputError
from sim.geo.projection import Projection

OTHER_VEHICLE = "another vehicle type on the same incident, used for that type's times"
_FAILED_GEOCODE_KM = 100.0
_FEWEST_HOURS = 6


@dataclass(frozen=True)
class Records:
    """The rows of `group_incidents`, each with its `priority`, `vehicle`, `unit` and `station`,
    and whether it is the `first_of_type` on scene."""

    frame: pd.DataFrame
    quality: RowCounts
    files: tuple[Path, ...]
    unit_column: str | None

    @cached_property
    def units(self) -> pd.DataFrame:
        """Each unit's `name` and usual `vehicle`, by its number."""
        if not self.unit_column:
            return pd.DataFrame({"name": pd.Series(dtype=str), "vehicle": pd.Series(dtype=int)})
        rows = self.frame[self.frame["unit"] >= 0].groupby("unit")
        name = rows[label(self.unit_column)].first()
        return pd.DataFrame({"name": name, "vehicle": rows["vehicle"].median().astype(int)})

    def numbers(self, ids: Sequence[str]) -> tuple[int, ...]:
        """The number of the unit with each id, or -1."""
        return tuple(self._numbers.get(name.lower(), -1) for name in ids)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return dict(zip(self.units["name"].str.lower(), self.units.index.tolist(), strict=True))


def prepare_records(
    rows: Rows, study: Study, stations: Stations, projection: Projection, assumptions: list[str]
) -> Records:
    """Group a log's rows into incidents and label them, adding to the list of assumptions."""
    calls = study.calls
    assert calls
    station_xy = KDTree(projection.to_km(stations.degrees))
    degrees = rows.frame[["lat", "lon"]].to_numpy()
    xy = projection.to_km(degrees)
    km = np.where(np.isnan(xy[:, 0]), np.nan, station_xy.query(np.nan_to_num(xy))[0])
    placed = km <= max(_FAILED_GEOCODE_KM, 5 * np.nanquantile(km, 0.75))
    axes = dict(zip(("x", "y", "lat", "lon"), np.hstack([xy, degrees]).T, strict=True))
    places = {axis: np.where(placed, values, np.nan) for axis, values in axes.items()} | {"km": km}
    frame, quality = group_incidents(replace(rows, frame=rows.frame.assign(**places)), calls)

    frame["unit"], frame["station"] = _units(frame, calls, stations, assumptions)
    frame["vehicle"] = classify(frame, study.todays_vehicles, calls.columns.vehicle, "vehicles")
    frame["priority"] = classify(frame, study.priorities, calls.columns.priority, "priorities")
    frame["priority"] = frame.groupby("incident")["priority"].transform("min")
    frame["first_of_type"] = ~frame.duplicated(["incident", "vehicle"])
    background = np.array([kind.background for kind in study.priorities] or [False])
    require_sense(frame[frame["first"] & ~background[frame["priority"]]], calls)
    _require_a_day(frame, rows.files[0])
    assumptions += _assumed_times(calls, with_seconds(frame, [*calls.columns.times]))
    return Records(frame, _count_other_vehicles(quality, frame), rows.files, calls.columns.unit)


def _require_a_day(frame: pd.DataFrame, file: Path) -> None:
    if (hours := np.ptp(frame["received"].dropna()) / 60) < _FEWEST_HOURS:
        raise InputError(
            f"The calls in {file} span only {hours:.1f} hours, which is too short to show a day's "
            "calls. Export at least some weeks, and a year if you can."
        )


def _units(
    frame: pd.DataFrame,
    calls: CallsTable,
    stations: Stations,
    assumptions: list[str],
) -> tuple[Ints, Ints]:
    """Each row's unit number and station, -1 where unknown."""
    if not calls.columns.unit:
        return np.full(len(frame), -1), np.full(len(frame), -1)
    text = frame[label(calls.columns.unit)].str.lower()
    unit, ids = pd.factorize(text.mask(text == ""))
    listed = {name.lower(): n for n, names in enumerate(stations.unit_ids) for name in names}
    if not listed.keys() & set(ids):  # The log may name stations in place of units.
        listed = {name.lower(): n for n, name in enumerate(stations.names)}
    home = np.array([listed.get(name, -1) for name in ids], np.int64)
    if (home < 0).all():
        assumptions.append(
            "No unit in the log is in a station's unit_ids, so each is taken to belong to the "
            "station nearest to most of its calls."
        )
    return unit, np.r_[home, -1][unit]


def classify(
    frame: pd.DataFrame,
    kinds: Sequence[PriorityTable | VehicleTable],
    column: str | None,
    table: str,
) -> Ints:
    """The first kind that each row matches. A kind with no conditions takes all that are left."""
    number = np.full(len(frame), -1 if kinds else 0)
    tested: set[str] = set()
    for index, kind in enumerate(kinds):
        conditions = dict(kind.where) if isinstance(kind, PriorityTable) else {}
        if kind.values:
            conditions[str(column)] = kind.values
        tested |= set(conditions)
        rows = number < 0
        for name, values in conditions.items():
            rows &= matches(frame[label(name)], values)
        if not rows.any():
            seen = "; ".join(
                f'"{name}" has {common_values(frame[label(name)])}' for name in sorted(tested)
            )
            new = ", or give it like if the service lacks it today" * (table == "vehicles")
            raise InputError(
                f'No row of the log is left for [[{table}]] "{kind.name}". Check its values{new}. '
                + seen
            )
        number[rows] = index
    if (left := number < 0).any():
        seen = "; ".join(
            f'"{name}" has {common_values(frame[label(name)][left])}' for name in sorted(tested)
        )
        raise InputError(
            f"{left.sum():,} rows of the log match none of the [[{table}]]: {seen}. List those "
            "values, end with an entry that has none, or leave the rows out with [calls] keep."
        )
    return number


def _assumed_times(calls: CallsTable, frame: pd.DataFrame) -> list[str]:
    columns, offset = calls.columns, frame["offset"].to_numpy()
    handling, turnout = (np.fmax.reduce(x, initial=0) for x in assumed_delays(frame, calls))
    missing = [
        ("assigned", "call handling", "handling", handling),
        ("enroute", "turnout", "turnout", turnout),
    ]
    notes = [
        f"The log has no {event} time, so {part} is taken as {round(minutes, 2):g} min; set "
        f"[calls.assume] {key}."
        for event, part, key, minutes in missing
        if not getattr(columns, event) and EVENTS.index(event) > EVENTS.index(columns.start)
    ]
    if not columns.incident:
        notes.append(
            "The log has no incident ids, so rows with one time received and one place are one "
            "incident."
        )
    if not calls.timezone and (offset == 0).any():
        notes.append(
            "The times are in UTC and [calls] timezone is not set, so times of day are UTC's."
        )
    elif not calls.timezone and np.isnan(offset).all():
        notes.append(
            "[calls] timezone is not set, so changes to and from daylight saving are not corrected."
        )
    return notes


def _count_other_vehicles(quality: RowCounts, frame: pd.DataFrame) -> RowCounts:
    used = frame.loc[frame["first_of_type"] & ~frame["first"], ["file", "row"]]
    if used.empty:
        return quality
    dropped = quality.dropped | {OTHER_VEHICLE: len(used)}
    dropped[FURTHER_UNIT] -= len(used)
    keys = pd.MultiIndex.from_frame(quality.rejected[["file", "row"]])
    rejected = quality.rejected[~keys.isin(pd.MultiIndex.from_frame(used))]
    return replace(
        quality, dropped={reason: n for reason, n in dropped.items() if n}, rejected=rejected
    )
