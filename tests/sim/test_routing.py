import numpy as np
import pytest
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from sim.geo.lines import RoadLines, Traits, join_crossings, nodes_by_position
from sim.geo.network import build_network
from sim.geo.routing import RoadRouter
from sim.geo.segments import Segments


def lines_of(*roads):
    """Each road is its points, its speed, and optionally the words oneway and motorway."""
    xy = np.vstack([road[0] for road in roads]).astype(float)
    flags = np.array([["oneway" in road[2:], "motorway" in road[2:]] for road in roads])
    line = np.repeat(np.arange(len(roads)), [len(road[0]) for road in roads])
    speed = np.array([road[1] for road in roads], float)
    yes, level = np.ones(len(roads), bool), np.zeros(len(xy), int)
    traits = Traits(
        speed,
        yes,
        ~flags[:, 0],
        ~flags[:, 1],
        gives_way=~yes,
        gap=~yes,
        name=np.full(len(yes), "", object),
        skew=np.zeros(len(yes)),
        bridge=~yes,
    )
    return RoadLines(xy, line, nodes_by_position(xy), level, np.zeros(len(xy)), traits)


def route(lines, origin, target, off_road_kmh=6):
    router = RoadRouter(build_network(lines, off_road_kmh), off_road_kmh)
    minutes, km = router.towards(np.array([target], float))(np.array([origin], float))
    return pytest.approx((minutes.item(), km.item()), rel=1e-5)


def test_the_distance_is_that_of_the_fastest_path_not_the_shortest():
    lines = lines_of(([(0, 0), (4, 0)], 20), ([(0, 0), (0, 1), (4, 1), (4, 0)], 60))
    assert route(lines, (0, 0), (4, 0)) == (6, 6)


def test_a_one_way_street_is_driven_one_way_even_between_two_of_its_houses():
    lines = lines_of(([(0, 0), (4, 0)], 60, "oneway"), ([(4, 0), (4, 1), (0, 1), (0, 0)], 60))
    assert route(lines, (1, 0), (3, 0)) == (2, 2)
    assert route(lines, (3, 0), (1, 0)) == (8, 8)


def test_places_off_the_road_are_reached_by_a_straight_leg():
    lines = lines_of(([(0, 0), (10, 0)], 60))
    assert route(lines, (1, 0.2), (9, -0.3)) == (8 + 5, 8.5)
    assert route(lines, (1, 3), (1.1, 3)) == (1, 0.1)


def test_nobody_joins_a_motorway_between_its_junctions():
    lines = lines_of(([(0, 0), (0, 1), (6, 1), (6, 0)], 30), ([(0, 0), (6, 0)], 120, "motorway"))
    assert route(lines, (3, 0.2), (3, 1)) == (8, 0.8)


def test_an_island_keeps_its_roads_and_a_scrap_is_left_out():
    lines = lines_of(([(0, 0), (10, 0)], 60), ([(5, 2), (5, 4)], 60), ([(8, 1), (8.2, 1)], 60))
    network = build_network(lines)
    assert (network.road_km, network.cut_off_km) == pytest.approx((12, 0.2))
    assert RoadRouter(network).detached(np.array([[5.0, 3], [8, 1]])).tolist() == [True, False]
    assert route(lines, (5, 2), (5, 4)) == (2, 2)
    assert route(lines, (0, 0), (5, 4)) == (5 + 20 + 2, 9)


def test_a_chain_of_islands_is_tied_by_its_narrowest_gaps():
    lines = lines_of(*(([(0, y), (0, y + km)], 60) for y, km in ((0, 5), (6, 3), (10, 2))))
    assert route(lines, (0, 0), (0, 12)) == (10 + 20, 12)


def test_lines_drawn_without_shared_vertices_can_be_joined():
    lines = lines_of(([(0, 0), (4, 0)], 60), ([(1, -1), (1, 2)], 60), ([(3, 0.001), (3, 2)], 60))
    joined, count = join_crossings(lines, np.zeros(len(lines.traits.gap), bool))
    assert (lines.largest_share, count) == (pytest.approx(4 / 9, abs=0.01), 2)
    assert route(joined, (1, 2), (3, 2)) == (5.999, 5.999)


@pytest.mark.parametrize("number", range(10))
def test_times_equal_scipys_dijkstra_on_random_roads(number):
    rng = np.random.default_rng(number)
    xy = rng.uniform(0, 10, (40, 2))
    ring = np.column_stack([np.arange(40), np.roll(np.arange(40), -1)])
    pairs = np.unique(np.vstack([ring, np.sort(rng.integers(40, size=(60, 2)))]), axis=0)
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs != (0, 39)).any(axis=1)]
    speed, oneway = rng.uniform(20, 100, len(pairs)), rng.random(len(pairs)) < 0.4
    roads = [
        (xy[pair], kmh, *["oneway"] * int(one))
        for pair, kmh, one in zip(pairs, speed, oneway, strict=True)
    ]
    minutes = 60 * np.linalg.norm(xy[pairs[:, 0]] - xy[pairs[:, 1]], axis=1) / speed
    arcs = np.vstack([pairs, pairs[~oneway, ::-1]])
    expected = dijkstra(coo_array((np.r_[minutes, minutes[~oneway]], tuple(arcs.T))).tocsr())
    found = RoadRouter(build_network(lines_of(*roads)), 1e-3).towards(xy)(xy).minutes
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_index_of_segments_finds_what_shapely_finds(rng):
    starts = rng.uniform(0, 10, (400, 2))
    ends = np.stack([starts, starts + rng.normal(0, 1, (400, 2)) ** 3 / 4], axis=1)
    ends[0, 1] = ends[0, 0]
    wanted, xy = rng.random(400) < 0.8, rng.uniform(-20, 30, (300, 2))
    km = shapely.distance(shapely.points(xy)[:, None], shapely.linestrings(ends))
    km[:, ~wanted] = np.inf
    index = Segments(ends, wanted)
    assert index.nearest(xy).tolist() == km.argmin(axis=1).tolist()
    for place, row in zip(xy[:30], km, strict=False):
        assert set(index.within(tuple(place), 6)[0]) == set(np.flatnonzero(row <= 6))
    assert not len(Segments(ends, wanted & False).within((5, 5), 6)[0])
