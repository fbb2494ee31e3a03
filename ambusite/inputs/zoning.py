"""Giving a place to each incident of which the log knows only the zone."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ambusite.inputs.records import Records
from ambusite.readers.maps.zones import CallZones, read_zones
from ambusite.readers.matching import common_values
from ambusite.readers.points import read_population
from ambusite.readers.rows import Rows, label
from ambusite.study.settings import Study
from sim.arrays import Floats
from sim.compute import generator
from sim.geo.network import Network
from sim.geo.projection import Projection
from sim.geo.zones import Zones

_ROAD_STEP_KM = 0.1


@dataclass(frozen=True)
class Zoning:
    """How many `incidents` were placed in how many `zones`, `by` what, and how far such a place
    typically lies from another in its zone."""

    incidents: int
    zones: int
    by: str
    off_km: float


def at_zone_centres(rows: Rows, study: Study) -> tuple[Rows, CallZones]:
    """Put each row that has a zone and no place at the zone's centre, and give it that `zone`."""
    assert study.calls and study.calls.columns.zone and study.zones
    column, frame = study.calls.columns.zone, rows.frame
    codes = frame[label(column)]
    zones = read_zones(study.zones, codes, column)
    lacking = frame["lat"].isna().to_numpy()
    zone = np.where(lacking, zones.of_call, -1)
    degrees = np.where(zone[:, None] < 0, frame[["lat", "lon"]], zones.centres[zone])
    notes = list(rows.notes)
    if (unknown := lacking & (zone < 0) & (codes != "").to_numpy(bool)).any():
        notes.append(
            f"{unknown.sum():,} rows have no place, since {study.zones.file.name} lacks their "
            f"zones: {common_values(codes[unknown])}."
        )
    frame = frame.assign(zone=zone, lat=degrees[:, 0], lon=degrees[:, 1])
    return replace(rows, frame=frame, notes=tuple(notes)), zones


def spread_in_zones(
    records: Records,
    found: CallZones,
    study: Study,
    projection: Projection,
    network: Network | None,
) -> tuple[Records, Zoning | None]:
    """Move the incidents at zones' centres to places within them, the same for every seed."""
    frame = records.frame
    zone = frame["zone"].where(frame["zone"] >= 0).groupby(frame["incident"]).transform("first")
    at_centre = (frame[["lat", "lon"]] == found.centres[zone.fillna(0).astype(int)]).all(axis=1)
    zoned = (at_centre & zone.notna()).to_numpy()
    leading = zoned & frame["first"].to_numpy()
    if not leading.any():
        return records, None

    known = np.flatnonzero(np.isfinite(found.centres[:, 0]))
    zone_of = np.searchsorted(known, zone[leading].to_numpy(np.int64))
    used, polygons = np.unique(zone_of), np.full(len(known), None)
    shapes = shapely.transform(found.shapes[known[used]], lambda ll: projection.to_km(ll[:, ::-1]))
    polygons[used] = np.where(shapely.area(shapes) > 0, shapely.make_valid(shapes), None)
    zones = Zones(polygons, np.nan_to_num(projection.to_km(found.centres[known]), nan=2e4))
    by, likely = _likely_places(study, projection, network)
    rng = generator(np.random.SeedSequence(0), "zones")
    options = zones.spots(used, likely, rng).draw(zone_of, rng.random((len(zone_of), 2)))

    xy = options[np.cumsum(leading)[zoned] - 1, 0]
    frame = frame.copy()
    frame.loc[zoned, ["x", "y", "lat", "lon"]] = np.hstack([xy, projection.to_degrees(xy)])
    off_km = float(np.hypot(*(options[:, 0] - options[:, 1]).T).mean())
    return replace(records, frame=frame), Zoning(len(zone_of), len(used), by, off_km)


def _likely_places(
    study: Study, projection: Projection, network: Network | None
) -> tuple[str, tuple[Floats, Floats] | None]:
    """Where people are: by the population file, or else along the roads."""
    if study.zones and study.zones.population:
        people = read_population(study.zones.population, study.zones.crs)
        return "by population", (np.nan_to_num(projection.to_km(people.degrees)), people.weight)
    if not network:
        return "evenly", None
    ends = network.ends[network.frontage[network.link]]
    km = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    marks = np.arange(_ROAD_STEP_KM / 2, km.sum(), _ROAD_STEP_KM)
    segment = np.searchsorted(np.cumsum(km), marks)
    back = ((np.cumsum(km)[segment] - marks) / km[segment])[:, None]
    xy = ends[segment, 1] + back * (ends[segment, 0] - ends[segment, 1])
    return "along the roads", (xy, np.ones(len(xy)))
