"""Places: degrees, projected coordinates, or one column of text."""

import numpy as np

from ambusite.readers.maps.layers import to_degrees
from ambusite.readers.tables import Table, Text, first_of, parse_numbers
from sim.arrays import Bools, Floats
from sim.errors import InputError

LAT = ("lat", "latitude")
LON = ("lon", "longitude", "lng", "long")
LOCATION = ("location", "wkt", "geometry", "point", "the_geom")

_NUMBER = r"[-+]?\d+(?:\.\d+)?"
_ANGLE = (
    r"^(?P<before>[NSEW-])?\s*(?P<degrees>\d+(?:[.,]\d+)?)\s*[°º]?\s*"
    r"(?:(?P<minutes>\d+(?:[.,]\d+)?)\s*['\u2032\u2019]\s*)?"
    r"(?:(?P<seconds>\d+(?:[.,]\d+)?)\s*(?:\"|\u2033|\u201d|'')\s*)?(?P<after>[NSEW])?$"
)


def read_places(
    table: Table,
    lat: str | None = None,
    lon: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    location: str | None = None,
    crs: str | None = None,
) -> Floats:
    """(lat, lon) rows, NaN where a place is missing or its geocode failed.

    With no column named, the usual headings are looked for.
    """
    if not (lat or x or location):
        if table.find(*LAT) or table.find(*LON):
            lat, lon = first_of(table, LAT), first_of(table, LON)
        elif table.find("x") and table.find("y"):
            x, y = "x", "y"
        elif not (location := table.find(*LOCATION)):
            lat, lon = LAT[0], LON[0]

    if location:
        names, (north, east) = (location, location), _pairs(table.text(location), bool(crs))
    elif x and y:
        names, north, east = (y, x), table.numbers(y, bool(crs)), table.numbers(x, bool(crs))
    else:
        names = str(lat), str(lon)
        north, east, crs = _angles(table, names[0]), _angles(table, names[1]), None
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
    for name, values, limit in zip(names, (north, east), (90, 180), strict=True):
        _most(
            table,
            name,
            known,
            known & ~(np.abs(values) <= limit),
            f"which is not within ±{limit} degrees. "
            "The decimal point may be lost; for projected coordinates, give x, y and crs",
        )
        known &= np.abs(values) <= limit
    if not known.any():
        raise InputError(f'{table.path} has no usable place in column "{names[0]}".')
    return np.where(known[:, None], np.column_stack([north, east]), np.nan)


def _most(table: Table, name: str, among: Bools, bad: Bools, problem: str) -> None:
    if bad.sum() > among.sum() / 2:
        table.refuse(name, bad, problem)


def _angles(table: Table, name: str) -> Floats:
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
