"""Places: degrees, projected coordinates, or one column of text."""

from collections.abc import Mapping

import numpy as np

from ambusite.readers.maps.systems import to_degrees
from ambusite.readers.tables import Table, Text, first_of, parse_numbers
from sim.arrays import Bools, Floats
from sim.errors import InputError

LAT = ("lat", "latitude")
LON = ("lon", "longitude", "lng", "long")
LOCATION = ("location", "wkt", "geometry", "point", "the_geom")

PAIR = r"\d[.,]\d+[,; ]+\D?\d+[.,]\d|(?i:point) ?\(|\d{5}[,; ]+-?\d{5}"

_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_ANGLE = (
    r"^(?P<before>[NSEW-])?\s*(?P<degrees>\d+(?:[.,]\d+)?)\s*[°º]?\s*"
    r"(?:(?P<minutes>\d+(?:[.,]\d+)?)\s*['\u2032\u2019]\s*)?"
    r"(?:(?P<seconds>\d+(?:[.,]\d+)?)\s*(?:\"|\u2033|\u201d|'')\s*)?(?P<after>[NSEW])?$"
)


def usual_places(table: Table) -> dict[str, str]:
    """The keys that name a table's places, if its headings are the usual ones."""
    for keys in ({"lat": LAT, "lon": LON}, {"x": ("x",), "y": ("y",)}, {"location": LOCATION}):
        found = {key: heading for key, names in keys.items() if (heading := table.find(*names))}
        if "location" in found and not table.raw(found["location"]).str.contains(PAIR).any():
            break  # It holds addresses.
        if len(found) == len(keys) or "lat" in found or "lon" in found:
            return {key: first_of(table, names) for key, names in keys.items()}
    return {}


def read_places(
    table: Table, columns: Mapping[str, str], crs: str | None = None, required: bool = True
) -> Floats:
    """(lat, lon) rows, NaN where a place is missing or its geocode failed.

    `columns` has lat and lon, x and y, or location; if it is empty, the usual headings are looked
    for. A table with no place at all is refused if places are `required`.
    """
    columns = columns or usual_places(table) or {"lat": LAT[0], "lon": LON[0]}
    lat, lon, x, y, location = map(columns.get, ("lat", "lon", "x", "y", "location"))
    if location:
        names, (north, east) = (location, location), _pairs(table.text(location), bool(crs))
    elif x and y:
        names, (north, east) = (y, x), (_metres(table, name, crs) for name in (y, x))
    else:
        names = str(lat), str(lon)
        north, east, crs = read_angles(table, names[0]), read_angles(table, names[1]), None
    for name, values in zip(names, (north, east), strict=True):
        present = (table.text(name) != "").to_numpy(bool)
        _most(
            table,
            name,
            present,
            present & np.isnan(values),
            "which is not a coordinate. "
            "If the places were masked for privacy, ask for an export that has them",
        )

    known = np.isfinite(north + east) & ((np.abs(north) > 1) | (np.abs(east) > 1) | (north != east))
    if crs:
        east, north = to_degrees(np.column_stack([east, north]), crs).T
    if (np.abs(north[known]) <= 180).all() and (np.abs(east[known]) <= 90).all():
        _most(
            table,
            names[0],
            known,
            known & (np.abs(north) > 90),
            "which is not a latitude. Latitude and longitude look swapped",
        )
    remedy = "The decimal point may be lost; for projected coordinates, give x, y and crs"
    if x and not crs:
        remedy = 'If they are projected, give their coordinate system as crs, like "EPSG:27700"'
    for name, values, limit in zip(names, (north, east), (90, 180), strict=True):
        _most(
            table,
            name,
            known,
            known & ~(np.abs(values) <= limit),
            f"which is not within ±{limit} degrees. {remedy}",
        )
        known &= np.abs(values) <= limit
    if required and not known.any():
        raise InputError(f'{table.path} has no usable place in column "{names[0]}".')
    return np.where(known[:, None], np.column_stack([north, east]), np.nan)


def _metres(table: Table, name: str, crs: str | None) -> Floats:
    """Projected coordinates may have marks for thousands."""
    grouped = table.text(name).str.contains(r"^-?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?$").any()
    return table.amounts(name) if crs and grouped else table.numbers(name)


def _most(table: Table, name: str, among: Bools, bad: Bools, problem: str) -> None:
    if bad.sum() > among.sum() / 2:
        table.refuse(name, bad, problem)


def read_angles(table: Table, name: str) -> Floats:
    """Decimal degrees, or degrees with minutes, seconds or a compass letter."""
    values, text = table.numbers(name), table.text(name)
    rest = np.isnan(values) & (text != "").to_numpy(bool)
    if rest.any():
        parts = text[rest].str.upper().str.extract(_ANGLE).fillna("")
        degrees, minutes, seconds = (
            parse_numbers(parts[part].str.replace(",", "."))
            for part in ("degrees", "minutes", "seconds")
        )
        negative = (parts["before"] + parts["after"]).str.contains("[SW-]").to_numpy(bool)
        angle = degrees + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
        values[rest] = np.where(negative, -angle, angle)
    return values


def _pairs(text: Text, projected: bool) -> tuple[Floats, Floats]:
    """North and east. Only WKT, GeoJSON and projected pairs put east first."""
    text = text.str.replace("\u2212", "-")
    european = text.str.fullmatch(r"\(?-?\d+,\d+(\s*;\s*|,?\s+)-?\d+,\d+\)?")
    if european.any():
        text = text.mask(european, text.str.replace(r"(\d),(\d)", r"\1.\2", regex=True))
    pair = rf"({_NUMBER})(?:\s*[,;]\s*|\s+)({_NUMBER})(?: {_NUMBER})?"
    pattern = rf"(?s)^(?:.*[(\[])?\s*{pair}\s*(?:[)\]].*)?$"
    found = text.str.contains(pattern.replace(f"({_NUMBER})", _NUMBER))
    one, other = (
        parse_numbers(text.str.replace(pattern, group, regex=True).where(found, ""))
        for group in (r"\1", r"\2")
    )
    east_first = projected | text.str.contains("point", case=False).to_numpy(bool)
    return np.where(east_first, other, one), np.where(east_first, one, other)
