"""Each rule of the road formats, on maps small enough to time by hand."""

import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import ambusite
from ambusite import InputError
from ambusite.readers.maps.roads import read_network
from ambusite.study.settings import RoadsTable
from sim.geo.network import Streets
from sim.geo.routing import RoadRouter
from tests.logs import MAP, make_log, write_study

A, B, MIDWAY = (0, 0), (4, 0), (2, 0)
ROUND = [A, (0, 3), (4, 3), B]
DIRECT = [A, MIDWAY, B]
BY_ROUND = 10 / 65 * 60


def osm(*ways, node_tags=None, ways_first=False, sign=1):
    """Each way is its points, its tags, and optionally its own attributes."""
    ids = {p: sign * n for n, p in enumerate(dict.fromkeys(p for way in ways for p in way[0]), 1)}

    def tags(given):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in given.items())

    nodes = "".join(
        f'<node id="{n}" lat="{lat}" lon="{lon}">{tags((node_tags or {}).get(p, {}))}</node>'
        for (p, n), (lat, lon) in zip(
            ids.items(), MAP.to_degrees(np.array(list(ids), float)), strict=True
        )
    )
    lines = "".join(
        f'<way id="{n}" {"".join(rest)}>'
        + "".join(f'<nd ref="{ids[p]}"/>' for p in points)
        + f"{tags(given)}</way>"
        for n, (points, given, *rest) in enumerate(ways, 1)
    )
    return f'<osm version="0.6">{lines + nodes if ways_first else nodes + lines}</osm>'


def layer(*lines):
    features = [
        {
            "type": "Feature",
            "properties": fields,
            "geometry": {
                "type": "LineString",
                "coordinates": MAP.to_degrees(np.array(points, float))[:, ::-1].tolist(),
            },
        }
        for points, fields in lines
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.fixture
def drive(tmp_path):
    def minutes(text, start=A, end=B, **options):
        (tmp_path / "roads").write_bytes(text.encode() if isinstance(text, str) else text)
        network, minutes.notes, *_ = read_network(
            RoadsTable(file=tmp_path / "roads", **options), MAP
        )
        found = RoadRouter(network).towards(np.array([end], float))(np.array([start], float))
        return pytest.approx(found.minutes.item(), abs=0.01)

    return minutes


MAIN = (ROUND, {"highway": "primary"})
SECONDARY = 4 / 55 * 60


def test_a_river_is_crossed_by_its_bridge(drive):
    banks = [A, (8, 0), (8, 0.4), (0, 0.4)]
    assert drive(osm((banks, {"highway": "primary"})), end=(0, 0.4)) == 16.4 / 65 * 60


@pytest.mark.parametrize(
    ("tags", "minutes"),
    [
        ({"duration": "00:20", "motorcar": "yes", "foot": "yes"}, 20),
        ({"duration": "PT1H5M"}, 65),
        ({"duration": "25"}, 25),
        ({}, 12),
        ({"duration": "00:20", "foot": "yes"}, 3),
        ({"duration": "00:20", "motor_vehicle": "no"}, 3),
    ],
)
def test_an_island_keeps_its_roads_and_is_reached_by_ferry_or_else_across_the_gap(
    drive, tags, minutes
):
    island = ([(4, 1), (4, 3)], {"highway": "residential"})
    text = osm(
        (DIRECT, {"highway": "secondary"}), ([B, (4, 1)], {"route": "ferry", **tags}), island
    )
    assert drive(text, start=(4, 1), end=(4, 3)) == 2 / 25 * 60
    assert drive(text, end=(4, 3)) == SECONDARY + minutes + 2 / 25 * 60


@pytest.mark.parametrize(
    ("tags", "minutes"),
    [
        ({"barrier": "block"}, BY_ROUND),
        ({"barrier": "bollard"}, BY_ROUND),
        ({"barrier": "gate", "access": "no"}, BY_ROUND),
        ({"barrier": "bollard", "motor_vehicle": "no", "emergency": "yes"}, SECONDARY + 1),
        ({"barrier": "lift_gate"}, SECONDARY + 1),
        ({"barrier": "cattle_grid"}, SECONDARY),
        ({"highway": "traffic_signals"}, SECONDARY + 2 / 60),
    ],
    ids=str,
)
def test_barriers_gates_and_signals(drive, tags, minutes):
    assert drive(osm(MAIN, (DIRECT, {"highway": "secondary"}), node_tags={MIDWAY: tags})) == minutes


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ({"highway": "busway", "emergency": "designated", "maxspeed": "50"}, 40),
        ({"highway": "secondary", "access": "no", "emergency": "yes"}, 55),
        ({"highway": "secondary", "oneway": "-1", "oneway:emergency": "no"}, 55),
        ({"highway": "tertiary", "maxspeed": "RU:rural"}, 72),
        ({"highway": "tertiary", "maxspeed:type": "DE:rural"}, 80),
        ({"highway": "tertiary", "maxspeed": "DE:zone:40"}, 32),
        ({"highway": "tertiary", "maxspeed": "50 mph"}, 64.37),
        ({"highway": "unclassified", "maxspeed": "100", "surface": "dirt"}, 40),
        ({"highway": "busway"}, None),
        ({"highway": "secondary", "motor_vehicle": "no"}, None),
        ({"highway": "secondary", "smoothness": "impassable"}, None),
        ({"highway": "construction", "emergency": "yes"}, None),
    ],
    ids=str,
)
def test_access_zone_limits_and_surfaces(drive, tags, kmh):
    assert drive(osm(MAIN, (DIRECT, tags))) == (240 / kmh if kmh else BY_ROUND)
    assert bool(kmh) != ("1 way." in "".join(drive.notes))


def test_a_turn_at_a_junction_takes_time_and_going_straight_on_does_not(drive):
    text = osm((DIRECT, {"highway": "secondary"}), ([MIDWAY, (2, 1)], {"highway": "secondary"}))
    assert drive(text) == SECONDARY
    assert drive(text, end=(2, 1)) == 3 / 55 * 60 + 4 / 60


def test_files_from_overpass_and_josm(drive):
    direct = (DIRECT, {"highway": "secondary"})
    assert drive(osm(MAIN, direct, ways_first=True)) == SECONDARY
    assert drive(osm(MAIN, direct, sign=-1)) == SECONDARY
    assert drive(osm(MAIN, (*direct, 'action="delete"'))) == BY_ROUND
    places = [{"lat": lat, "lon": lon} for lat, lon in MAP.to_degrees(np.array(DIRECT, float))]
    inline = "".join(
        f'<nd ref="{n}" lat="{p["lat"]}" lon="{p["lon"]}"/>' for n, p in enumerate(places)
    )
    assert (
        drive(f'<osm><way id="1">{inline}<tag k="highway" v="secondary"/></way></osm>') == SECONDARY
    )
    way = {"type": "way", "id": 1, "nodes": [1, 2, 3], "geometry": places, "tags": direct[1]}
    assert drive(json.dumps({"elements": [way]})) == SECONDARY
    with pytest.raises(InputError, match=r"incomplete.*timed out"):
        drive(osm(MAIN).replace("</osm>", "<remark>runtime error: timed out</remark></osm>"))


@pytest.mark.parametrize(
    ("road", "other"),
    [
        ({"MTFCC": "S1200"}, {"MTFCC": "H3010"}),
        ({"MTFCC": "S1200"}, {"MTFCC": "R1011"}),
        ({"MTFCC": "S1200"}, {"MTFCC": "S1710"}),
        ({"highway": "secondary"}, {"highway": "proposed"}),
        ({"highway": "secondary"}, {"waterway": "river"}),
        ({"RoadClass": "Secondary"}, {"RoadClass": "Walkway/Pedestrian Trail"}),
        ({"RoadClass": "Secondary"}, {"RoadClass": "Bike Path or Trail"}),
    ],
    ids=str,
)
def test_lines_that_are_not_roads_are_left_out_and_counted(drive, road, other):
    assert drive(layer((ROUND, road), (DIRECT, other))) == 10 / 55 * 60
    assert ": 1 line," in drive.notes[0]


def test_levels_keep_an_overpass_from_being_a_junction(drive):
    lines = [([(2, -1), MIDWAY], 0, 1), ([MIDWAY, (2, 2)], 1, 0), ([A, MIDWAY], 0, 0)]
    lines += [([MIDWAY, B], 0, 0), ([(2, 2), (0, 2), A], 0, 0)]
    text = layer(*((points, {"kph": 60, "F_ELEV": f, "T_ELEV": t}) for points, f, t in lines))
    assert drive(text, start=(2, -1)) == 3 + 4 + 4


def test_a_part_that_is_cut_off_does_not_turn_a_bridge_into_a_junction(drive):
    lines = [[A, B], [(2, -1), (2, 2)], [(2, 2), (0, 2), A], [(3, -2), (3, 1)]]
    text = layer(*((points, {"kph": 60}) for points in lines))
    assert drive(text, start=(2, -1)) == 3 + 4 + 4
    assert drive(text, start=(3, -2)) == 3 and "1 crossing" in drive.notes[-1]


@pytest.mark.parametrize(("others", "minutes"), [(["FT", "TF"], 10), (["FT", "N", "N"], 4)])
def test_n_beside_ft_closes_a_road_unless_most_roads_have_it(drive, others, minutes):
    lines = [(ROUND, flag) for flag in others] + [(DIRECT, "N")]
    assert drive(layer(*((p, {"kph": 60, "Oneway": flag}) for p, flag in lines))) == minutes


@pytest.mark.parametrize(
    ("fields", "options", "kmh", "words"),
    [
        ({"LINK_SPEED": 55}, {"speed": "LINK_SPEED"}, 55, "taken as km/h"),
        ({"SpeedLimit": 55}, {}, 0.8 * 55 * 1.609344, "taken as mph"),
        ({"SpeedLimit": 55}, {"speed_unit": "kmh"}, 44, "at 80%"),
        ({"fclass": "primary", "maxspeed": 100}, {}, 80, "taken as km/h"),
    ],
)
def test_a_speeds_unit_is_stated_and_posted_limits_follow_one_rule(
    drive, fields, options, kmh, words
):
    assert drive(layer((DIRECT, fields)), **options) == 240 / kmh
    assert words in " ".join(drive.notes)


def test_every_command_that_uses_the_roads_gives_their_warnings(tmp_path):
    banks = [([(x, -4), (x, 4)], {"kph": 60}) for x in (-3, 3)]
    (tmp_path / "roads.json").write_text(layer(*banks))
    small = {"limits": {"sites": 10}, "search": {"samples": 50}, "model": {"ignore": "all"}}
    study = write_study(
        tmp_path, make_log(np.random.default_rng(6), 80), roads={"file": "roads.json"}, **small
    )
    out = {"out": tmp_path / "out"}
    for found in (
        ambusite.calibrate(study),
        ambusite.simulate(study, replications=1),
        ambusite.campaign(study, 50, **out),
        ambusite.train(study, **out),
    ):
        said = " ".join(found["warnings"])
        assert "are unreachable by road" in said and "no road or ferry joins" in said


@pytest.mark.parametrize(
    ("write", "oak", "route"),
    [
        (
            osm,
            {"highway": "residential", "name": "Oak Street"},
            {"highway": "primary", "ref": "Route 9"},
        ),
        (layer, {"FULLNAME": "Oak Street"}, {"FULLNAME": "Route 9"}),
        (layer, {"St_Name": "Oak", "St_PosTyp": "Street"}, {"St_PreTyp": "Route", "St_Name": "9"}),
    ],
)
def test_a_site_is_named_by_its_two_nearest_roads(tmp_path, write, oak, route):
    (tmp_path / "roads").write_text(write((DIRECT, oak), ([MIDWAY, (2, 2)], route)))
    streets = Streets(read_network(RoadsTable(file=tmp_path / "roads"), MAP).network)
    assert streets.near((1.9, 0.01)) == ("Oak Street", "Route 9")
    assert (streets.near((2, 1.5)), streets.near((0, 2))) == (("Route 9",), ())


@pytest.mark.parametrize(
    ("tags", "passes"),
    [
        ({"maxheight": "2.1"}, False),
        ({"maxheight": "7'6&quot;"}, False),
        ({"maxheight": "3.4 m"}, True),
        ({"maxheight": "default"}, True),
        ({"maxwidth": "1.8"}, False),
        ({"maxweight": "4000 lbs"}, False),
        ({"maxweight": "2", "emergency": "yes"}, True),
        ({"maxweight": "7.5"}, True),
        ({"impassable": "yes"}, False),
        ({"oneway": "reversible"}, False),
        ({"service": "emergency_access", "access": "no"}, True),
        ({"access:conditional": "no @ (Nov-Apr)"}, True),
    ],
)
def test_an_ambulance_keeps_to_roads_that_it_fits(drive, tags, passes):
    short = DIRECT, {"highway": "secondary", **tags}
    assert drive(osm(MAIN, short)) == (SECONDARY if passes else BY_ROUND)
    assert ("closed at times" in " ".join(drive.notes)) == ("access:conditional" in tags)
    hstore = ",".join(f'"{key}"=>"{value}"' for key, value in tags.items() if "&" not in value)
    exported = layer(MAIN, (DIRECT, {"highway": "secondary", "other_tags": hstore}))
    assert drive(exported) == (SECONDARY if passes or not hstore else BY_ROUND)


@pytest.mark.parametrize(
    ("tags", "minutes"),
    [
        ({"barrier": "height_restrictor", "maxheight": "1.9"}, BY_ROUND),
        ({"barrier": "jersey_barrier", "access": "private"}, BY_ROUND),
        ({"barrier": "gate", "access": "private", "locked": "yes"}, SECONDARY + 1),
    ],
)
def test_a_barrier_counts_though_it_is_private(drive, tags, minutes):
    assert drive(osm(MAIN, (DIRECT, {"highway": "secondary"}), node_tags={MIDWAY: tags})) == minutes


@pytest.mark.parametrize("write", [osm, layer])
def test_each_direction_has_its_own_limit_from_any_place_on_the_road(drive, write):
    limits = {"highway": "primary", "maxspeed:forward": "30", "maxspeed:backward": "90"}
    text = write((DIRECT, limits), ([B, (9, 0)], limits))
    for west, east in ((0, 4), (1, 3), (1, 6)):
        assert drive(text, (west, 0), (east, 0)) == (east - west) / 24 * 60
        assert drive(text, (east, 0), (west, 0)) == (east - west) / 72 * 60


@pytest.mark.parametrize("write", [osm, layer])
@pytest.mark.parametrize("tags", [{"tunnel": "yes"}, {"bridge": "viaduct"}])
def test_no_place_joins_a_road_in_a_tunnel_or_on_a_viaduct(drive, write, tags):
    above = [(0, 3), (2, 3), (2, 0.2)], {"highway": "primary"}
    text = write(
        ([A, (0, 3)], {"highway": "primary"}), above, (DIRECT, {"highway": "primary", **tags})
    )
    assert drive(text, end=(2, 0.05)) == 7.8 / 65 * 60 + 0.15 / 20 * 60
    on_its_line = 1 / 65 * 60 if "bridge" in tags else 1 / 20 * 60
    assert drive(text, end=(1, 0)) == on_its_line


@pytest.mark.parametrize("ramps", [False, True])
def test_a_limited_access_road_is_joined_only_by_its_ramps(drive, ramps):
    street = [(0, -1), A, (0, 3), (4, 3), B, (4, -1)], {"MTFCC": "S1400"}
    interstate = [(-1, 0), A, (0.5, 0), (3.5, 0), B, (5, 0)], {"MTFCC": "S1100"}
    ends = [(0, -1), (0.5, 0)], [(3.5, 0), (4, -1)]
    text = layer(street, interstate, *((points, {"MTFCC": "S1630"}) for points in ends * ramps))
    by_ramps = 2 * np.hypot(0.5, 1) / 45 * 60 + 3 / 90 * 60 + 2 * 4 / 60
    assert drive(text, (0, -1), (4, -1)) == (by_ramps if ramps else 12 / 25 * 60)
    assert "no ramp at 2 places" in " ".join(drive.notes)


def test_limits_in_the_united_states_are_in_mph_and_missing_fields_are_named(drive):
    assert drive(layer((DIRECT, {"SpeedLimit": 30}))) == 4 / (0.8 * 30 * 1.609344) * 60
    assert "no field of classes" in drive.notes[0] and "no one-way field" in drive.notes[-1]


def test_an_osmnx_edge_that_was_merged_is_as_bad_as_its_worst_part(drive):
    def edges(points, highway):
        fields = {"osmid": 1, "highway": highway, "oneway": False}
        return (points, fields | {"reversed": False}), (points[::-1], fields | {"reversed": True})

    for kinds, minutes in (
        ("['secondary', 'steps']", BY_ROUND),
        ("['primary', 'secondary']", SECONDARY),
    ):
        assert drive(layer(*edges(ROUND, "primary"), *edges(DIRECT, kinds))) == minutes


def denied(**when):
    return {"access_restrictions": [{"access_type": "denied", "when": when}]}


def taller(metres):
    return [{"dimension": "height", "comparison": "greater_than", "value": metres, "unit": "m"}]


@pytest.mark.parametrize(
    ("fields", "out", "back"),
    [
        ({}, SECONDARY, SECONDARY),
        ({"class": "footway"}, BY_ROUND, BY_ROUND),
        ({"subtype": "rail", "class": "standard_gauge"}, BY_ROUND, BY_ROUND),
        ({"subtype": "water", "class": None}, BY_ROUND, BY_ROUND),
        (denied(heading="backward"), SECONDARY, BY_ROUND),
        (denied(mode=["motor_vehicle"]), BY_ROUND, BY_ROUND),
        (denied(mode=["hgv"]), SECONDARY, SECONDARY),
        (denied(vehicle=taller(2)), BY_ROUND, BY_ROUND),
        (denied(vehicle=taller(4)), SECONDARY, SECONDARY),
        (
            {"road_flags": [{"values": ["is_under_construction"], "between": [0.4, 0.5]}]},
            BY_ROUND,
            BY_ROUND,
        ),
        (
            {"speed_limits": [{"max_speed": {"value": 50, "unit": "km/h"}, "between": [0, 0.5]}]},
            3 + SECONDARY / 2,
            3 + SECONDARY / 2,
        ),
        ({"road_surface": [{"value": "paved"}]}, SECONDARY, SECONDARY),
        ({"road_surface": [{"value": "gravel"}]}, 6, 6),
        (
            {"road_surface": [{"value": "dirt", "between": [0.5, 1]}]},
            3 + SECONDARY / 2,
            3 + SECONDARY / 2,
        ),
    ],
)
def test_overtures_segments_keep_their_rules_in_geojson_and_geoparquet(
    drive, tmp_path, fields, out, back
):
    road = {"subtype": "road", "names": {"primary": "A"}}
    text = layer(
        (ROUND, road | {"class": "primary"}), (DIRECT, road | {"class": "secondary"} | fields)
    )
    assert (drive(text), drive(text, B, A)) == (out, back)
    rows = [
        {"geometry": shapely.from_geojson(json.dumps(f["geometry"])).wkb, **f["properties"]}
        for f in json.loads(text)["features"][::-1]
    ]
    table = pa.Table.from_pylist(rows, metadata={"geo": json.dumps({"primary_column": "geometry"})})
    pq.write_table(table, file := io.BytesIO())
    assert (drive(file.getvalue()), drive(file.getvalue(), B, A)) == (out, back)


@pytest.mark.parametrize("kind", ["alley", "driveway", "parking_aisle"])
def test_overtures_older_classes_of_service_road_are_driven(drive, kind):
    older, newer = ({"subtype": "road", "class": name} for name in (kind, "service"))
    assert drive(layer((DIRECT, older))) == drive(layer((DIRECT, newer)))
