"""Calls that are known only by their zone are spread within it."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

from ambusite import InputError
from ambusite.inputs.reading import read_inputs
from tests.logs import MAP, make_log, write_study

LOG = make_log(np.random.default_rng(5), 600)
EAST = (LOG["lon"] > -93).to_numpy()
ZONED = LOG.drop(columns=["lat", "lon"]).assign(zip=np.where(EAST, "55402-1234", "55401"))
BOXES = {"55401": shapely.box(-7, -4, 0, 4), "55402": shapely.box(0, -4, 7, 4)}


def write_layer(path, shapes):
    features = [
        {
            "type": "Feature",
            "properties": {"FID": number, "ZCTA": code},
            "geometry": shapely.transform(
                shape, lambda xy: MAP.to_degrees(xy)[:, ::-1]
            ).__geo_interface__,
        }
        for number, (code, shape) in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def spread(folder, log=ZONED, shapes=None, zones=None, **changes):
    write_layer(folder / "zones.json", shapes or BOXES.items())
    zones = {"file": "zones.json"} | (zones or {})
    inputs = read_inputs(
        write_study(folder, log, zones=zones, calls={"columns": {"zone": "zip"}}, **changes)
    )
    return inputs, MAP.to_km(inputs.records.frame[["lat", "lon"]].to_numpy())


def test_calls_are_even_within_their_polygons_and_the_doubt_is_measured(tmp_path):
    halves = [("55402", shapely.box(0, -4, 7, 0)), ("55402", shapely.box(0, 0, 7, 4))]
    inputs, xy = spread(tmp_path, shapes=[("55401", BOXES["55401"]), *halves])
    assert ((xy[:, 0] > 0) == EAST).all()
    assert stats.kstest(xy[EAST, 1], stats.uniform(-4, 8).cdf).pvalue > 0.001
    # The mean distance between two points of a square is 0.5214 of its side.
    assert inputs.zoning.off_km == pytest.approx(0.5214 * np.sqrt(56), rel=0.06)


def test_a_population_file_weights_the_places(tmp_path):
    blocks = np.array([[2.0, 1], [5, -2], [20, 0]])
    people = pd.DataFrame(MAP.to_degrees(blocks), columns=["lat", "lon"]).assign(
        POP20=[900, 100, 5000]
    )
    people.to_csv(tmp_path / "people.csv", index=False)
    xy = spread(tmp_path, zones={"population": "people.csv"})[1]
    at_block = np.linalg.norm(xy[EAST, None] - blocks, axis=2) < 1e-3
    assert at_block.any(axis=1).all() and at_block[:, 0].mean() == pytest.approx(0.9, abs=0.05)
    assert np.ptp(xy[~EAST, 1]) > 7  # A zone where nobody is listed is still filled evenly.


def test_with_roads_calls_lie_along_them(tmp_path):
    write_layer(tmp_path / "roads.json", [("", shapely.LineString([(-7, 1), (7, 1)]))])
    xy = spread(tmp_path, roads={"file": "roads.json"})[1]
    assert np.abs(xy[:, 1] - 1).max() < 0.01 and ((xy[:, 0] > 0) == EAST).all()


def test_a_point_stands_for_the_ground_nearest_to_it(tmp_path):
    xy = spread(tmp_path, shapes=[("55401", shapely.Point(-2, 0)), ("55402", shapely.Point(2, 0))])[
        1
    ]
    assert ((xy[:, 0] > 0) == EAST).all() and 2.5 < np.abs(xy[:, 1]).max() <= 3


def test_known_places_stay_and_unknown_zones_are_counted(tmp_path):
    log = ZONED.assign(lat=LOG["lat"][:100], lon=LOG["lon"][:100])
    log.loc[595:, "zip"] = "99999"
    inputs, xy = spread(tmp_path, log)
    np.testing.assert_allclose(xy[:100], MAP.to_km(LOG[["lat", "lon"]].to_numpy()[:100]))
    assert inputs.zoning.incidents == 495 and np.isnan(xy[595:]).all()
    assert any("5 rows have no place" in note and "99999" in note for note in inputs.assumptions)
    with pytest.raises(InputError, match='Most zones in the log\'s column "zip"'):
        spread(tmp_path, ZONED.assign(zip="SW1A"))
