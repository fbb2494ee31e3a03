"""Stations, sites, hospitals and demand points. These files are short, so a bad row is an error."""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ambusite.phrases import listed
from ambusite.readers.files.cells import ReadOptions
from ambusite.readers.headings import headings_in, name_key, named
from ambusite.readers.place_columns import places_of
from ambusite.readers.places import LAT, LOCATION, LON, read_places
from ambusite.readers.station_columns import NAME, find_station_columns
from ambusite.readers.station_status import DATES, days_of, working_rows
from ambusite.readers.tables import FRAME, Table, frame_table, read_table
from ambusite.study.base import PLACE_KEYS, Source, StationColumns, StationSource
from ambusite.study.operations import HospitalTable
from ambusite.typed import read_hours
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.model.calendar import BANDS
from sim.plans.constraints import UNLIMITED
from sim.plans.duties import ALWAYS, Duties, Duty

INFERRED = "Inferred base"  # How the name of a station that `init` inferred begins.
MOST_STATIONS = 500
MOST_UNITS = 5_000
_MOST_NAMED = 25
_MEND_IT = "Correct the row or remove it."
_HEADINGS = (*LAT, *LON, *LOCATION, *NAME, "x", "y", "units", "unit_ids", "capacity", "weight")
_PEOPLE = (r"^weight$", r"^(total )?(population|pop)$", r"\bpop|people|persons|residents|inhabit")


@dataclass(frozen=True)
class Stations:
    """The rows of a file of stations or sites.

    If not given, `capacity` is UNLIMITED and `turnout` NaN. `named` is false if all the names had
    to be made up. `by_position` gives the real name for "Station 2", by which a study file may call
    the second row of a file that has no column of the usual names. `assumed` marks rows that have
    no count of units. `duties` are a row's units, in its order, if it states their hours, and
    `cost` is NaN if it is not given or not wanted. `dates` has the days since 1970 on which a
    station opened, closed and moved, or NaN. `inferred` names those whose places are unchecked.
    """

    path: Path
    names: tuple[str, ...]
    degrees: Floats
    by_vehicle: Ints
    capacity: Ints
    turnout: Floats
    unit_ids: tuple[tuple[str, ...], ...]
    named: bool
    assumed: Bools
    duties: tuple[Duties, ...]
    cost: Floats
    dates: Floats
    by_position: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    inferred: frozenset[str] = frozenset()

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
            assumed=self.assumed[rows],
            duties=tuple(self.duties[row] for row in np.flatnonzero(rows)),
            cost=self.cost[rows],
            dates=self.dates[rows],
            unit_ids=tuple(self.unit_ids[row] for row in np.flatnonzero(rows)),
        )

    def numbers(self, names: Sequence[str], key: str) -> tuple[int, ...]:
        """The rows of the stations that a key of the study file names."""
        keys = {name_key(name): row for row, name in enumerate(self.names)}
        exact = {name: row for row, name in enumerate(self.names)}
        rows = set()
        for name in names:
            row = exact.get(
                name, keys.get(name_key(name), exact.get(self.by_position.get(name, "")))
            )
            if row is None:
                close = difflib.get_close_matches(name, self.names, 1)
                hint = f' Did you mean "{close[0]}"?' if close else ""
                raise InputError(
                    f'{key} names "{name}", which is no station with units in {self.path}.{hint}'
                )
            rows.add(row)
        return tuple(sorted(rows))


@dataclass(frozen=True)
class Points:
    """Weighted places. `profiles` has their weights in each period of the week."""

    path: Path
    names: tuple[str, ...]
    degrees: Floats
    weight: Floats
    profiles: Floats | None = None


def read_proposal(
    source: Path | pd.DataFrame, today: StationSource | None, vehicles: Sequence[str], new: int = 0
) -> Stations:
    """Read a plan's stations. It may use the usual headings, or those of today's file."""
    today = today or StationSource.model_construct(file=FRAME)
    if isinstance(source, pd.DataFrame):
        if stations := _tidy_stations(source, vehicles):
            return checked(stations, vehicles, new)
        table = frame_table(source)
    else:
        table = read_table(
            source, places_request(Source.model_construct(file=source), "station", today.columns)
        )
    given = {key: h for key, h in today.columns.model_dump().items() if h and table.find(h)}
    if not today.columns.place.items() <= given.items():
        given = {key: heading for key, heading in given.items() if key not in today.columns.place}
    columns = _columns(table, StationColumns(**given))
    table = working_rows(table, columns.name, columns.units, dated=True)
    stations = _stations(table, columns, today.crs if columns.x else None, vehicles)
    return checked(stations, vehicles, new)


def checked(stations: Stations, vehicles: Sequence[str], new: int = 0) -> Stations:
    """Refuse a list of stations that cannot be simulated. It may lack the last, `new` types."""
    if len(stations) > MOST_STATIONS or stations.units.sum() > MOST_UNITS:
        raise InputError(
            f"{stations.path} has {len(stations):,} stations and {stations.units.sum():,} units; "
            f"the limits are {MOST_STATIONS} and {MOST_UNITS:,}. Study one region at a time."
        )
    counts = [*zip(unit_columns(vehicles), stations.by_vehicle.sum(axis=0), strict=True)]
    for column, count in counts[: len(counts) - new]:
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
        unit_ids=tuple(map(split_ids, ids)),
        named=True,
        assumed=np.zeros(len(names), bool),
        duties=((),) * len(names),
        cost=np.full(len(names), np.nan),
        dates=np.full((len(names), len(DATES)), np.nan),
    )


def unit_columns(vehicles: Sequence[str]) -> list[str]:
    """The columns of a stations file that count units."""
    return [f"units_{name}" for name in vehicles] if len(vehicles) > 1 else ["units"]


def no_stations(path: Path) -> Stations:
    """The list of a service that has no stations yet."""
    none, counts = np.zeros(0), np.zeros((0, 1), np.int64)
    return Stations(
        path,
        (),
        np.zeros((0, 2)),
        counts,
        counts[:, 0],
        none,
        (),
        True,
        none > 0,
        (),
        none,
        np.zeros((0, len(DATES))),
    )


def read_sites(
    source: StationSource, vehicles: Sequence[str] = (), noun: str = "site", priced: bool = False
) -> Stations:
    """Read a list of named places with their units. Costs are read only if it is `priced`."""
    table = read_table(source.file, places_request(source, noun, source.columns))
    columns, listed_rows = _columns(table, source.columns), table.cells.index
    if noun == "station":
        table = working_rows(table, columns.name, columns.units)
    stations = _stations(table, columns, source.crs, vehicles, noun)
    if priced and (heading := table.find("cost")):
        if (dotted := table.text(heading).str.fullmatch(r"[1-9]\d{0,2}\.\d{3}")).any() and (
            table.amounts(heading)[dotted.to_numpy(bool)] < 1000
        ).all():
            table.refuse(heading, dotted, "whose point may mark thousands. Write it without")
        stations = replace(stations, cost=_optional(table, heading))
    found = [
        f'{what} from "{heading}"'
        for what, heading, given, usual in (
            ("names", columns.name, source.columns.name, NAME),
            ("units", columns.units, source.columns.units, ("units",)),
        )
        if heading and not given and name_key(heading) not in usual
    ]
    notes = [f"{table.path.name} gives its {' and its '.join(found)}."] if found else []
    if noun == "station":
        dates = np.column_stack([days_of(table, event, notes) for event in DATES])
        stations = replace(stations, dates=dates, inferred=_inferred(table, stations.names))
    unnamed = table.raw(h) == "" if (h := table.find(*NAME)) else [True] * len(table)
    by_position = {
        form.format(listed_rows.get_loc(row) + 1): name  # type: ignore[operator]
        for row, name, lacking in zip(table.cells.index, stations.names, unnamed, strict=True)
        for form in ("Station {}", "Unnamed station (entry {})")
        if lacking and not source.columns.name
    }
    return replace(
        stations, by_position=by_position, notes=(*table.notes, *notes), warnings=table.warnings
    )


def _inferred(table: Table, names: Sequence[str]) -> frozenset[str]:
    """The stations that a column `inferred` marks, or without that, their names."""
    if heading := table.find("inferred"):
        return frozenset(itertools.compress(names, table.text(heading).str.lower() == "yes"))
    return frozenset(name for name in names if name.startswith(INFERRED))


def places_request(source: Source, noun: str, columns: StationColumns | None = None) -> ReadOptions:
    """How to read a file of points, each of which is a `noun`."""
    wanted = (*_HEADINGS, *headings_in(columns.model_dump().values() if columns else ()))
    return ReadOptions(wanted, False, source.encoding, source.crs, source.layer, noun)


def _columns(table: Table, given: StationColumns) -> StationColumns:
    """The columns that the study names, and for other keys those that can be found."""
    stated = given.model_dump(exclude_none=True)
    found = {
        key: heading
        for key, heading in find_station_columns(table).items()
        if not (given.place and key in PLACE_KEYS)
        and (key == "name" or heading not in stated.values())
    }
    return StationColumns(**found | stated)


def _stations(
    table: Table,
    columns: StationColumns,
    crs: str | None,
    vehicles: Sequence[str],
    noun: str = "station",
) -> Stations:
    counts = [table.find(name) for name in unit_columns(vehicles)]
    if single := not (counts[1:] and any(counts)):  # Then all its units are of the first type.
        counts[0] = columns.units
    ids = table.text(columns.unit_ids) if columns.unit_ids else [""] * len(table)
    lacking = table.text(columns.units) == "" if columns.units else np.ones(len(table), bool)
    faults: list[str] = []

    def noting(read: Callable[..., Any], *arguments: object) -> Any:
        """Read one part, so that the faults of all are reported at once."""
        try:
            return read(table, *arguments)
        except InputError as error:
            faults.append(str(error).replace(f"{table.path}, ", "In ", bool(faults)))
            return None

    degrees = noting(_places, columns.place, crs)
    units = [
        noting(_counts, name, int(single and not n), MOST_UNITS) for n, name in enumerate(counts)
    ]
    capacity = noting(_counts, columns.capacity, UNLIMITED, UNLIMITED)
    turnout = noting(_optional, columns.turnout)
    known = all(column is not None for column in units)
    by_vehicle = np.column_stack(units) if known else np.zeros((len(table), 1), np.int64)
    duties = noting(_duties, by_vehicle)
    if faults:
        raise InputError(" ".join(faults))
    return Stations(
        path=table.path,
        names=_names(table, columns.name, noun),
        degrees=degrees,
        by_vehicle=by_vehicle,
        capacity=capacity,
        turnout=turnout,
        unit_ids=tuple(map(split_ids, ids)),
        named=columns.name is not None,
        assumed=np.asarray(lacking, bool) & single,
        duties=duties,
        cost=np.full(len(table), np.nan),
        dates=np.full((len(table), len(DATES)), np.nan),
    )


def _duties(table: Table, by_vehicle: Ints) -> tuple[Duties, ...]:
    """Each row's units, from the hours that it lists in their order. The rest work all hours."""
    if not (heading := table.find("unit_hours")):
        return ((),) * len(table)
    found, problems = [], {}
    for row, (text, counts) in enumerate(zip(table.text(heading), by_vehicle, strict=True)):
        vehicles = np.repeat(np.arange(len(counts)), counts)
        try:
            hours = [read_hours(part) for part in text.split(";") if part.strip()]
        except ValueError as error:
            hours, problems[row] = [], f"which {error}"
        if len(hours) > len(vehicles) > 0:
            problems[row] = "which lists more units than the row has"
        padded = [*hours, *[ALWAYS] * len(vehicles)]
        found.append(tuple(map(Duty, vehicles.tolist(), padded)) if hours else ())
    for problem in problems.values():
        table.refuse(heading, np.isin(np.arange(len(table)), [*problems]), problem)
    return tuple(found)


def read_demand(source: Source) -> Points:
    """Read weighted demand points."""
    table, degrees = _read(source, "demand")
    weight = _amounts(table, "weight")
    if not weight.any():
        raise InputError(f'{source.file} has only zeros in column "weight".')
    by_band = [table.find(f"weight {band}") for band in BANDS]
    rows = [_amounts(table, name) if name else weight for name in by_band]
    profiles = np.array([*rows, *rows]) if any(by_band) else None
    return Points(source.file, (), degrees, weight, profiles)


def read_hospitals(hospitals: HospitalTable | Source) -> Points | None:
    """Read the hospitals' places and shares, if the study names a file."""
    if not hospitals.file:
        return None
    source = Source.model_construct(**hospitals.model_dump(include=set(Source.model_fields)))
    table, degrees = _read(source, "hospital")
    share = _amounts(table, "share") if table.find("share") else np.zeros(len(table))
    return Points(
        hospitals.file,
        _names(table, find_station_columns(table).get("name"), "hospital"),
        degrees,
        share,
    )


def read_population(path: Path, crs: str | None) -> Points:
    """Read where people live. Without a column that counts them, each row is one address."""
    table = read_table(path, ReadOptions(_HEADINGS, about="pop|block"))
    columns = places_of(table)
    degrees = _places(table, columns, crs if "x" in columns else None)
    heading = next(named(table.header, *_PEOPLE), None)
    return Points(
        path, (), degrees, _amounts(table, heading, 0) if heading else np.ones(len(table))
    )


def _read(source: Source, noun: str) -> tuple[Table, Floats]:
    table = read_table(source.file, places_request(source, noun))
    columns = places_of(table)
    return table, _places(table, columns, source.crs)


def _places(table: Table, columns: Mapping[str, str], crs: str | None) -> Floats:
    degrees = read_places(table, columns, crs)
    if len(rows := np.flatnonzero(np.isnan(degrees[:, 0]))):
        first, *others = (
            (table.cells.index[row], ", ".join(table.cells.iloc[row])) for row in rows[:_MOST_NAMED]
        )
        also = [f"row {number} ({cells.strip(', ')[:60]})" for number, cells in others]
        also += [f"{len(rows) - _MOST_NAMED:,} more"] * (len(rows) > _MOST_NAMED)
        raise InputError(
            f"{table.path}, row {first[0]} has no usable lat and lon: {first[1][:120]}. "
            + (f"Nor has {listed(also)}. Correct or remove each." if also else _MEND_IT)
        )
    return degrees


def _names(table: Table, heading: str | None, noun: str) -> tuple[str, ...]:
    """A made-up name must not pass for a real one, as "Station 7" would."""
    names = table.raw(heading).tolist() if heading else [""] * len(table)
    return tuple(
        re.sub("[\u00a0\u2007\u202f]", " ", name) or f"Unnamed {noun} (entry {number})"
        for number, name in enumerate(names, 1)
    )


def _amounts(table: Table, name: str, default: float = np.nan) -> Floats:
    values = np.where(table.text(name) == "", default, table.amounts(name))
    if not (values >= 0).all():
        table.refuse(name, ~(values >= 0), "which is not a number of zero or more")
    return values


def _optional(table: Table, name: str | None) -> Floats:
    nothing = np.full(len(table), np.nan)
    return np.where(table.text(name) == "", nothing, _amounts(table, name, 0)) if name else nothing


def _counts(table: Table, name: str | None, default: int, most: int) -> Ints:
    if not name:
        return np.full(len(table), default)
    values = _amounts(table, name, default)
    if (values > most).any():
        table.refuse(name, values > most, f"and the limit is {most:,}")
    if (values % 1).any():
        table.refuse(name, values % 1 > 0, "which is not a whole number")
    return values.astype(np.int64)


def split_ids(text: str) -> tuple[str, ...]:
    """Ids are separated by spaces, or by commas or semicolons when they have spaces in them."""
    parts = text.replace(";", ",").split(",") if {",", ";"} & set(text) else text.split()
    return tuple(part.strip() for part in parts if part.strip())
