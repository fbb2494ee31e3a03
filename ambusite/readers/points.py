"""Stations, sites, hospitals and demand points. These files are short, so a bad row is an error."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ambusite.readers.places import LAT, LOCATION, LON, read_places
from ambusite.readers.tables import FRAME, Table, frame_table, read_table
from ambusite.study.base import Source
from ambusite.study.operations import HospitalTable
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.model.calendar import BANDS
from sim.rules import UNLIMITED

MOST_STATIONS = 500
MOST_UNITS = 5_000
_NAME = ("name", "station", "station name", "site")
_HEADINGS = (*LAT, *LON, *LOCATION, *_NAME, "x", "y", "units", "unit_ids", "capacity", "weight")


@dataclass(frozen=True)
class Stations:
    """The rows of a file of stations or sites.

    If not given, `capacity` is UNLIMITED and `turnout` NaN. `named` is false if all the names had
    to be made up.
    """

    path: Path
    names: tuple[str, ...]
    degrees: Floats
    by_vehicle: Ints
    capacity: Ints
    turnout: Floats
    unit_ids: tuple[tuple[str, ...], ...]
    named: bool
    code_page: str | None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def units(self) -> Ints:
        return np.asarray(self.by_vehicle.sum(axis=1))

    def take(self, rows: Bools) -> "Stations":
        return replace(
            self,
            names=tuple(self.names[row] for row in np.flatnonzero(rows)),
            degrees=self.degrees[rows],
            by_vehicle=self.by_vehicle[rows],
            capacity=self.capacity[rows],
            turnout=self.turnout[rows],
            unit_ids=tuple(self.unit_ids[row] for row in np.flatnonzero(rows)),
        )

    def numbers(self, names: Sequence[str], key: str) -> tuple[int, ...]:
        """The rows of the stations that a key of the study file names."""
        for name in names:
            if name not in self.names:
                close = difflib.get_close_matches(name, self.names, 1)
                hint = f' Did you mean "{close[0]}"?' if close else ""
                raise InputError(
                    f'{key} names "{name}", which is no station with units in {self.path}.{hint}'
                )
        return tuple(sorted({self.names.index(name) for name in names}))


@dataclass(frozen=True)
class Points:
    """Weighted places. `profiles` has their weights in each period of the week."""

    path: Path
    names: tuple[str, ...]
    degrees: Floats
    weight: Floats
    profiles: Floats | None = None


def read_stations(source: Source | pd.DataFrame, vehicles: Sequence[str] = ()) -> Stations:
    """Read stations from a file or a data frame, and refuse a list that cannot be simulated."""
    stations = _tidy_stations(source, vehicles) if isinstance(source, pd.DataFrame) else None
    stations = stations or read_sites(source, vehicles, "Station")
    if len(stations) > MOST_STATIONS or stations.units.sum() > MOST_UNITS:
        raise InputError(
            f"{stations.path} has {len(stations):,} stations and {stations.units.sum():,} units; "
            f"the limits are {MOST_STATIONS} and {MOST_UNITS:,}. Study one region at a time."
        )
    for column, count in zip(unit_columns(vehicles), stations.by_vehicle.sum(axis=0), strict=True):
        if not count:
            raise InputError(f'{stations.path} has no station with a unit in column "{column}".')
    ids = [unit for units in stations.unit_ids for unit in {name.lower() for name in units}]
    for what, values in (("station", stations.names), ("unit id", ids)):
        for value, count in Counter(values).items():
            if count > 1:
                raise InputError(
                    f'{stations.path} has the {what} "{value}" in {count} rows. Each needs one.'
                )
    return stations


def _tidy_stations(frame: pd.DataFrame, vehicles: Sequence[str]) -> Stations | None:
    """Take a data frame that needs no parsing, as `Plan.stations` gives; None for any other.

    A script may make thousands of plans, and reading each as text would cost far more than
    simulating it.
    """
    counts = unit_columns(vehicles)
    cells = dict(zip(frame.columns, frame.to_numpy(object).T.tolist(), strict=True))
    required, known = {"name", "lat", "lon", *counts}, {"units", "unit_ids"}
    if not (required <= set(cells) <= required | known and len(cells) == frame.shape[1]):
        return None
    names, ids = cells["name"], cells.get("unit_ids", [""] * len(frame))
    degrees, units = (np.array([cells[key] for key in keys]).T for keys in (("lat", "lon"), counts))
    if not (
        all(isinstance(text, str) for text in (*names, *ids))
        and all(names)
        and degrees.dtype.kind == "f"
        and (np.abs(degrees) <= (90, 180)).all()
        and units.dtype.kind == "i"
        and ((units >= 0) & (units <= MOST_UNITS)).all()
    ):
        return None
    return Stations(
        path=FRAME,
        names=tuple(names),
        degrees=degrees,
        by_vehicle=units,
        capacity=np.full(len(names), UNLIMITED),
        turnout=np.full(len(names), np.nan),
        unit_ids=tuple(map(_ids, ids)),
        named=True,
        code_page=None,
    )


def unit_columns(vehicles: Sequence[str]) -> list[str]:
    """The columns of a stations file that count units."""
    return [f"units_{name}" for name in vehicles] if len(vehicles) > 1 else ["units"]


def read_sites(
    source: Source | pd.DataFrame, vehicles: Sequence[str] = (), noun: str = "Site"
) -> Stations:
    """Read a list of named places, with any units, capacities and turnout times."""
    table, degrees = _read(source)
    columns = unit_columns(vehicles)
    ids = table.text("unit_ids") if table.find("unit_ids") else None
    turnout = np.full(len(table), np.nan)
    if table.find("turnout"):
        turnout = np.where(table.text("turnout") == "", np.nan, _amounts(table, "turnout", 0))
    return Stations(
        path=table.path,
        names=_names(table, noun),
        degrees=degrees,
        by_vehicle=np.column_stack(
            [_counts(table, name, int(len(columns) == 1)) for name in columns]
        ),
        capacity=_counts(table, "capacity", UNLIMITED),
        turnout=turnout,
        unit_ids=((),) * len(table) if ids is None else tuple(map(_ids, ids)),
        named=table.find(*_NAME) is not None,
        code_page=table.code_page,
    )


def read_demand(source: Source) -> Points:
    """Read weighted demand points."""
    table, degrees = _read(source)
    weight = _amounts(table, "weight")
    if not weight.any():
        raise InputError(f'{source.file} has only zeros in column "weight".')
    by_band = [table.find(f"weight {band}") for band in BANDS]
    rows = [_amounts(table, name) if name else weight for name in by_band]
    profiles = np.array([*rows, *rows]) if any(by_band) else None
    return Points(source.file, (), degrees, weight, profiles)


def read_hospitals(hospitals: HospitalTable) -> Points | None:
    """Read the hospitals' places and shares, if the study names a file."""
    if not hospitals.file:
        return None
    table, degrees = _read(
        Source.model_construct(file=hospitals.file, crs=hospitals.crs, encoding=hospitals.encoding)
    )
    share = _amounts(table, "share") if table.find("share") else np.zeros(len(table))
    return Points(hospitals.file, _names(table, "Hospital"), degrees, share)


def _read(source: Source | pd.DataFrame) -> tuple[Table, Floats]:
    if isinstance(source, pd.DataFrame):
        table, crs = frame_table(source), None
    else:
        table = read_table(source.file, _HEADINGS, encoding=source.encoding, crs=source.crs)
        crs = source.crs
    degrees = read_places(table, crs=crs)
    if np.isnan(degrees).any():
        row = int(np.isnan(degrees[:, 0]).argmax())
        raise InputError(
            f"{table.path}, row {table.cells.index[row]} has no usable lat and lon: "
            f"{', '.join(table.cells.iloc[row])[:120]}. Correct the row or remove it."
        )
    return table, degrees


def _names(table: Table, noun: str) -> tuple[str, ...]:
    heading = table.find(*_NAME)
    names = table.raw(heading).tolist() if heading else [""] * len(table)
    return tuple(name or f"{noun} {number}" for number, name in enumerate(names, 1))


def _amounts(table: Table, name: str, default: float = np.nan) -> Floats:
    values = np.where(table.text(name) == "", default, table.numbers(name, grouped=True))
    if not (values >= 0).all():
        table.refuse(name, ~(values >= 0), "which is not a number of zero or more")
    return values


def _counts(table: Table, name: str, default: int) -> Ints:
    if not table.find(name):
        return np.full(len(table), default)
    values = _amounts(table, name, default)
    whole = (values <= UNLIMITED) & (values == np.rint(values))
    if not whole.all():
        table.refuse(name, ~whole, "which is not a whole number")
    return values.astype(np.int64)


def join_ids(ids: Sequence[str]) -> str:
    """Write a station's unit ids as one cell, in the form that is read back."""
    return ";".join(ids) + ";" if any(" " in unit for unit in ids) else " ".join(ids)


def _ids(text: str) -> tuple[str, ...]:
    """Ids are separated by spaces, or by commas or semicolons when they have spaces in them."""
    parts = text.replace(";", ",").split(",") if {",", ";"} & set(text) else text.split()
    return tuple(part.strip() for part in parts if part.strip())
