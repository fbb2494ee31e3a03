"""The coordinate system of a table's projected places, from other places that are known."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ambusite.phrases import some
from ambusite.readers.headings import named
from ambusite.readers.maps.systems import ProjectedSystem, systems_placing
from ambusite.readers.place_columns import find_places
from ambusite.readers.places import read_places
from ambusite.readers.tables import Table
from sim.arrays import Bools, Floats, Ints
from sim.errors import InputError
from sim.geo.projection import Projection

_ROWS = 200
_PAIRED_KM = 0.15  # A grid may be rounded to 100 m.
_SAME_KM = 0.02
_OTHER_DATUM_KM = 0.4
_PROJECTED = 1000


class FoundSystem(NamedTuple):
    """The system's code, if one stands out; a `note` on the evidence; whether that is `sure`; and
    the `candidates` that it leaves."""

    code: str | None
    note: str
    sure: bool = False
    candidates: tuple[ProjectedSystem, ...] = ()


def find_system(
    table: Table, columns: Mapping[str, str], known: Mapping[str, Callable[[], Floats | None]]
) -> FoundSystem | None:
    """From rows that have degrees too, or else from the first of the `known` (lat, lon) places that
    is at hand. None if the places are not projected, or nothing is known."""
    if "x" not in columns:
        return None
    xy = np.column_stack([table.numbers(columns[axis]) for axis in "xy"])
    placed = np.asarray((np.abs(xy) > 0).all(axis=1))
    if not placed.any() or np.median(np.abs(xy[placed])) < _PROJECTED:
        return None
    degrees = _paired_degrees(table)
    if (rows := _some(placed & np.isfinite(degrees[:, 0]))).size:
        flat = Projection.around(degrees[rows])
        true = flat.to_km(degrees[rows])
        found = systems_placing(xy[rows], degrees[rows], lambda x: _apart(flat.to_km(x), true))
        least = min((error for _, error, _ in found), default=np.inf)
        if least < _PAIRED_KM:
            best = next(system for system, error, _ in found if error < least + _SAME_KM)
            return FoundSystem(best.code, f"Rows that have degrees too show {best}.", True, (best,))
    for what, places in known.items():
        if (near := places()) is not None and len(near):
            return _among(xy[_some(placed)], near, what)
    return None


def _among(xy: Floats, near: Floats, what: str) -> FoundSystem | None:
    """Places of one service lie about as near to the known ones as they do to their own middle."""
    flat = Projection.around(near)
    tree = KDTree(np.nan_to_num(flat.to_km(near), nan=2e4))

    def error(degrees: Floats) -> float:
        km = np.nan_to_num(flat.to_km(degrees), nan=-2e4)
        size = max(_apart(km, np.median(km, axis=0)), _apart(tree.data, np.median(tree.data, 0)), 1)
        return float(np.median(tree.query(km)[0]) / size)

    for register in ("EPSG", "ESRI"):
        if found := [row for row in systems_placing(xy, near, error, register) if row[1] < 1.5]:
            break
    distinct: list[tuple[ProjectedSystem, Floats]] = []
    for system, _, degrees in found:
        km = flat.to_km(degrees)
        if all(_apart(km, other) > _OTHER_DATUM_KM for _, other in distinct):
            distinct.append((system, km))
    if not distinct:
        return None
    systems = tuple(system for system, _ in distinct)
    if len(distinct) > 1:
        names = some([*map(str, systems)], 6)
        note = f"Each of {names} puts its places among {what}. Give one as crs."
        return FoundSystem(None, note, False, systems)
    best = distinct[0][0]
    datums = " Another datum of it would shift them by up to 400 m; check it." * (len(found) > 1)
    note = f"{best} is taken, as it puts its places among {what}.{datums}"
    return FoundSystem(best.code, note, False, systems)


def _paired_degrees(table: Table) -> Floats:
    columns = find_places(table, [*named(table.header, r"\b(lat|lon|lng)|latitude|longitude")])
    try:
        return read_places(table, columns) if columns else np.full((len(table), 2), np.nan)
    except InputError:
        return np.full((len(table), 2), np.nan)


def _some(rows: Bools) -> Ints:
    return np.flatnonzero(rows)[:: 1 + int(rows.sum()) // _ROWS]


def _apart(one: Floats, other: Floats) -> float:
    return float(np.median(np.nan_to_num(np.hypot(*(one - other).T), nan=np.inf)))
