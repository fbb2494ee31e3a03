"""Coordinate systems: by code, by name, and from where their coordinates must lie."""

import contextlib
import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pyproj
import pyproj.database
from pyproj.aoi import AreaOfInterest
from pyproj.enums import PJType

from ambusite.phrases import some
from sim.arrays import Floats
from sim.errors import InputError

pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]

_OLD_DATUMS = r"NAD27|WGS 72|ED50|AGD|NZGD49|Pulkovo|Tokyo"


class ProjectedSystem(NamedTuple):
    """A projected system in the EPSG's register, or in ESRI's."""

    code: str
    name: str

    def __str__(self) -> str:
        return f"{self.code} ({self.name})"


def to_degrees(xy: Floats, crs: str) -> Floats:
    """Projected (x, y) rows to (lon, lat) rows. `crs` is a code, a definition or a name."""
    transformer = _transformer(crs)
    # pyproj takes an array of one number for a scalar, which numpy warns of.
    return np.column_stack(transformer.transform(*(xy.T.tolist() if len(xy) < 2 else xy.T)))


def _transformer(crs: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(_code_of(crs), "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f'The coordinate system "{crs[:60]}" is not known. Give a code such as "EPSG:26915", '
            'or words of its name, such as "Missouri Central".'
        ) from None


def _code_of(crs: str) -> str:
    """PROJ would take one of several systems with a like name, and say nothing."""
    if re.search(r"[:=\[{]|^[\d ]+$", crs) or re.fullmatch(r"(?i)[a-z]+ ?\d*(\(\w+\))?", crs):
        return with_authority(crs)
    found = systems_named(crs)
    if len(found) > 1:
        raise InputError(
            f'Several coordinate systems are named like "{crs[:60]}": '
            f"{some([*map(str, found)], 8)}. Give the code of yours."
        )
    return found[0].code if found else crs


def with_authority(crs: str) -> str:
    """A bare number with the register that has it, such as "ESRI:102697"; other text as it is."""
    for register in ("EPSG", "ESRI") if re.fullmatch(r"\d+", crs) else ():
        with contextlib.suppress(pyproj.exceptions.ProjError):
            pyproj.CRS.from_authority(register, crs)
            return f"{register}:{crs}"
    return crs


def system_at(crs: str, lat: float, lon: float) -> tuple[str, bool]:
    """A system's name, and whether it is meant for use at a place."""
    system = pyproj.CRS(_code_of(crs))
    west, south, east, north = system.area_of_use.bounds if system.area_of_use else (0, -90, 0, 90)
    around = west >= east or west - 1 <= lon <= east + 1
    return system.name.replace("_", " "), around and south - 1 <= lat <= north + 1


def systems_named(text: str, register: str = "EPSG") -> list[ProjectedSystem]:
    """The system that has just this name, or else those whose names have all its words."""

    def words(name: str) -> list[str]:
        return re.findall(r"[^\W_]+", name.casefold())

    own = words(text)
    found = [system for system in _systems(register) if {*own} <= {*words(system.name)}]
    return [system for system in found if words(system.name) == own] or found


@cache
def _systems(register: str, around: tuple[float, float] | None = None) -> list[ProjectedSystem]:
    """The systems in use, or those in use `around` a (lat, lon), with the plainest name first."""
    area = None
    if around:
        (south, west), (north, east) = (np.add(around, margin).tolist() for margin in (-0.5, 0.5))
        area = AreaOfInterest(max(west, -180), max(south, -90), min(east, 180), min(north, 90))
    rows = pyproj.database.query_crs_info(register, PJType.PROJECTED_CRS, area)
    # ESRI's register has the state planes in feet that EPSG's lacks, among maps of other planets.
    rows = [row for row in rows if register == "EPSG" or "StatePlane" in row.name]
    found = [ProjectedSystem(f"{register}:{row.code}", row.name.replace("_", " ")) for row in rows]
    return sorted(found, key=lambda s: (bool(re.search(_OLD_DATUMS, s.name)), len(s.name), s.code))


def systems_placing(
    xy: Floats, near: Floats, error_km: Callable[[Floats], float], register: str = "EPSG"
) -> list[tuple[ProjectedSystem, float, Floats]]:
    """Each system in use `near` some (lat, lon) rows, with the error of the (lat, lon) rows that it
    makes of `xy`, and those rows. Systems that put them in another region are left out."""
    lat, lon = np.median(near, axis=0).tolist()
    (x, y), found = np.median(xy, axis=0).tolist(), []
    for system in _systems(register, (lat, lon)):
        try:
            rough = pyproj.Proj(system.code)(x, y, inverse=True)
        except pyproj.exceptions.ProjError:
            continue
        # Without its datum's shift, which is slow to find. A system may have its own meridian.
        if abs(rough[1] - lat) < 2:
            degrees = to_degrees(xy, system.code)[:, ::-1]
            if np.isfinite(degrees).all():
                found.append((system, error_km(degrees), degrees))
    return found
