import bz2
import gzip
import json

import numpy as np
import osmium
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely

import ambusite
from ambusite import InputError, load_study
from ambusite.readers.maps.roads import read_network
from ambusite.study.settings import RoadsTable
from sim.geo.projection import Projection
from sim.geo.routing import RoadRouter
from tests.support import real_data

MAP = Projection(38.95, -92.33)
CORNERS = np.array([[0.0, 0], [2, 0], [2, 2], [0, 2]])
DEGREES = MAP.to_degrees(CORNERS)


def there_and_back(path, **options):
    """Minutes from the first corner of a 2 km square to the second, and back."""
    router = RoadRouter(read_network(RoadsTable(file=path, **options), MAP)[0], 1)
    minutes = router.towards(CORNERS[:2])(CORNERS[:2]).minutes
    return pytest.approx((minutes[0, 1], minutes[1, 0]), rel=0.002)


@pytest.mark.parametrize("name", ["roads.osm", "roads.osm.gz", "roads.osm.bz2", "roads.osm.pbf"])
def test_openstreetmap_speeds_and_one_way_streets(tmp_path, name):
    nodes = "".join(
        f'<node id="{n + 1}" lat="{lat:.7f}" lon="{lon:.7f}"/>'
        for n, (lat, lon) in enumerate(DEGREES)
    )
    ways = {
        (1, 2): {"highway": "primary", "oneway": "yes", "maxspeed": "50"},
        (2, 3, 4, 1, 99): {"highway": "tertiary"},
        (2, 1): {"highway": "footway"},
    }
    xml = "".join(
        f'<way id="{n + 1}">'
        + "".join(f'<nd ref="{ref}"/>' for ref in refs)
        + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        + "</way>"
        for n, (refs, tags) in enumerate(ways.items())
    )
    data = f'<osm version="0.6">{nodes}{xml}</osm>'.encode()
    (tmp_path / "roads.osm").write_bytes(data)
    (tmp_path / "roads.osm.gz").write_bytes(gzip.compress(data))
    (tmp_path / "roads.osm.bz2").write_bytes(bz2.compress(data))
    with osmium.SimpleWriter(tmp_path / "roads.osm.pbf") as writer:
        for part in osmium.FileProcessor(tmp_path / "roads.osm"):
            writer.add(part)
    assert there_and_back(tmp_path / name) == (2 / 40 * 60, 6 / 40 * 60)


@pytest.mark.parametrize(
    ("name", "crs"),
    [("roads.shp", "EPSG:26915"), ("roads.gpkg", "EPSG:3857"), ("roads.geojson", "EPSG:4326")],
)
def test_centrelines_with_and_without_speeds_and_flags(tmp_path, name, crs):
    xy = np.column_stack(
        pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*DEGREES.T[::-1])
    )
    lines = shapely.to_wkb([shapely.LineString(xy[[1, 0]]), shapely.LineString(xy[[1, 2, 3, 0]])])
    fields = {"SPEED_MPH": np.array([25.0, 50]), "ONEWAY": np.array(["TF", "B"], object)}
    for folder, given in (("full", fields), ("bare", {})):
        (tmp_path / folder).mkdir()
        pyogrio.raw.write(
            tmp_path / folder / name,
            lines,
            list(given.values()),
            list(given),
            geometry_type="LineString",
            crs=crs,
        )
    assert there_and_back(tmp_path / "full" / name) == (120 / 25 / 1.609344, 360 / 50 / 1.609344)
    assert there_and_back(tmp_path / "bare" / name, default_kmh=30) == (4, 4)


def with_road(study, lon):
    line = {"type": "LineString", "coordinates": [[lon, 38.8], [lon, 39.1]]}
    study.with_name("roads.geojson").write_text(
        json.dumps({"type": "Feature", "properties": {}, "geometry": line})
    )
    return load_study(study, roads={"file": "roads.geojson"})


def test_places_that_the_roads_do_not_reach_are_reported_and_kept(study):
    found = ambusite.calibrate(with_road(study, -92.33))
    calls = pd.read_csv(study.with_name("calls.csv"))
    km = np.abs(calls["lon"] + 92.33) * 111.32 * np.cos(np.radians(calls["lat"]))
    assert found["geography"]["unreachable_points"] == pytest.approx((km > 1).sum(), abs=2)
    assert found["geography"]["demand_points"] == 378
    assert any("unreachable" in warning for warning in found["warnings"])


def test_roads_of_another_region_are_refused(study):
    with pytest.raises(InputError, match="covers this region"):
        ambusite.calibrate(with_road(study, -90.0))


@pytest.mark.parametrize("name", ["roads.osm.pbf", "roads.shp"])
def test_a_damaged_road_file_is_refused(study, name):
    study.with_name(name).write_bytes(b"not roads")
    with pytest.raises(InputError, match=f"{name} cannot be read"):
        ambusite.calibrate(load_study(study, roads={"file": name}))


@pytest.mark.real_data
def test_times_correlate_with_osrms_in_liechtenstein():
    folder = real_data("liechtenstein")
    osrm, projection = pd.read_csv(folder / "osrm_routes.csv"), Projection(47.15, 9.55)
    router = RoadRouter(read_network(RoadsTable(file=folder / "roads.osm.pbf"), projection)[0])
    start, end = (
        projection.to_km(osrm[[f"{side}_lat", f"{side}_lon"]].to_numpy()) for side in ("from", "to")
    )
    minutes, km = map(np.diag, router.towards(end)(start))
    assert np.corrcoef(minutes, osrm["seconds"])[0, 1] >= 0.99
    assert np.median(km * 1000 / osrm["metres"]) == pytest.approx(1, abs=0.02)
