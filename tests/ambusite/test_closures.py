"""Changes after the fit: closed roads, other hospitals, and other delays."""

import itertools

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.sparse.csgraph import dijkstra

import ambusite
from ambusite import InputError
from sim.calibration.configuration import StatedTimes
from sim.calibration.stated import stated_work
from sim.model.operations import Work
from sim.scenarios import mean_delays
from tests.ambusite.test_road_rules import layer
from tests.ambusite.test_zones import write_layer
from tests.logs import MAP
from tests.towns import answer, at, town_study
from tests.worlds import STATIONS, TIMES, World

KM_A_MINUTE = {"speed": 60}
BANKS = [([(x, 0), (x, 6)], KM_A_MINUTE) for x in (-1, 1)]
MAIN = [([(-6, 0), (-1, 0), (1, 0), (6, 0)], KM_A_MINUTE | {"name": "Main Street"})]
FAR_BRIDGE = [([(-1, 6), (1, 6)], KM_A_MINUTE)]
RIVER = shapely.LineString([(0, -1), (0, 1)])
HOMES, PLACES, WEIGHTS = [(-5, 0), (5, 0)], [(-4, 0), (-0.5, 0), (2, 0)], [5, 2, 3]


def closed_study(folder, roads, shapes, stations=None, demand=None, **changes):
    folder.mkdir(exist_ok=True)
    (folder / "roads.json").write_text(layer(*roads))
    write_layer(folder / "closed.json", [("", shape) for shape in shapes])
    return town_study(
        folder,
        at(HOMES, name=["West", "East"], units=[1, 2]) if stations is None else stations,
        at(PLACES, weight=WEIGHTS) if demand is None else demand,
        roads={"file": "roads.json", "speed": "speed"},
        scenarios=[{"name": "shut", "closed_roads": {"file": "closed.json"}}],
        **changes,
    )


def minutes(service, origins, targets, scenario="shut"):
    ends = (MAP.to_degrees(np.array(xy, float)) for xy in (origins, targets))
    return service.route_minutes(*ends, scenario=scenario)


@pytest.mark.parametrize("seed", range(6))
def test_closing_roads_makes_no_route_quicker_and_leaves_dijkstras(tmp_path, seed):
    rng = np.random.default_rng(seed)
    nodes = np.array([*itertools.product(range(7), repeat=2)]) + rng.uniform(-0.2, 0.2, (49, 2))
    pairs = [(n, n + step) for n in range(49) for step in (1, 7) if n + step < 49]
    pairs = [(a, b) for a, b in pairs if b - a == 7 or b % 7]
    speeds, oneway = rng.choice([30, 50, 90], len(pairs)), rng.random(len(pairs)) < 0.1
    roads = [
        (nodes[[*pair]], {"speed": int(speed), "oneway": "yes" if one else "no"})
        for pair, speed, one in zip(pairs, speeds, oneway, strict=True)
    ]
    shapes = [shapely.LineString(rng.uniform(0, 6, (2, 2))), shapely.box(2.3, 2.3, 2.7, 3.6)]
    study = closed_study(tmp_path, roads, shapes, at(nodes[:1], units=2), at(nodes, weight=1))
    service, anywhere = ambusite.fit(study), rng.uniform(0, 6, (60, 2))
    before, after = (minutes(service, anywhere, anywhere, name) for name in (None, "shut"))
    assert (after >= before).all() and (after > before + 0.5).any()
    assert (service.system_under("shut").travel >= service.system.travel).all()

    graph = np.zeros((49, 49))
    for (a, b), speed, one in zip(pairs, speeds, oneway, strict=True):
        if not shapely.intersects(shapely.LineString(nodes[[a, b]]), shapes).any():
            graph[a, b] = 60 * np.linalg.norm(nodes[a] - nodes[b]) / speed
            graph[b, a] = graph[a, b] * (not one)
    outside = ~shapely.intersects(shapely.points(nodes), shapes[1].buffer(0.01))
    expected = dijkstra(graph)[np.ix_(outside, outside)]
    found, joined = minutes(service, nodes[outside], nodes[outside]), np.isfinite(expected)
    np.testing.assert_allclose(found[joined], expected[joined], atol=0.01)
    assert (found[~joined] >= 60).all()


def test_each_side_of_a_closure_keeps_its_road_and_a_closed_stretch_is_walked(tmp_path):
    roads = MAIN + BANKS + FAR_BRIDGE
    service = ambusite.fit(closed_study(tmp_path, roads, [shapely.box(-0.1, -1, 0.1, 1)]))
    found = minutes(service, [(-5, 0)], [(-0.5, 0), (0.5, 0), (-0.05, 0)])[0]
    assert found == pytest.approx([4.5, 4 + 14 + 0.5, 4.9 + 0.05 * 12], abs=0.01)


def test_a_copy_of_a_road_closes_it_and_not_those_that_it_meets(tmp_path):
    copy = shapely.LineString([(-1, 0), (1, 0)])
    service = ambusite.fit(closed_study(tmp_path, MAIN + BANKS + FAR_BRIDGE, [copy]))
    assert minutes(service, [(-5, 0)], [(5, 0)]).item() == pytest.approx(22, abs=0.01)


def mean_response(drives, units, calls=150_000):
    """An independent simulation of the towns' service. A unit with no way to a call is not sent,
    and first come is first served among the calls that it can reach."""
    rng, free = np.random.default_rng(0), [0.0] * len(units)
    ready = np.cumsum(rng.exponential(525_600 / 6000, calls))
    place = rng.choice(len(WEIGHTS), calls, p=np.divide(WEIGHTS, sum(WEIGHTS)))
    noise = rng.lognormal(-np.log(1.04) / 2, np.log(1.04) ** 0.5, calls)
    turnout, scene, total = rng.gamma(2, 0.5, calls), rng.gamma(2, 20, calls), 0.0
    for now, where, factor, out, stay in zip(ready, place, noise, turnout, scene, strict=True):
        options = [(max(free[n], now), drives[at][where], n) for n, at in enumerate(units)]
        start, drive, unit = min(option for option in options if option[1] < np.inf)
        free[unit] = start + out + drive * factor + stay
        total += 1 + free[unit] - stay - now
    return total / calls


@pytest.mark.slow
@pytest.mark.parametrize("detour", [12, np.inf], ids=["a bridge upstream", "the only bridge"])
def test_closing_a_bridge_costs_what_an_independent_simulation_says(tmp_path, detour):
    roads = MAIN + BANKS + FAR_BRIDGE * (detour < np.inf)
    study = closed_study(tmp_path, roads, [RIVER], plan={"objective": "mean", "move": 0})
    results = answer(study, tmp_path, ambusite.run)
    usual = np.array([[1, 4.5, 7], [9, 5.5, 3]])
    # From the east, the place at -0.5 is a further kilometre back along the bridge's road.
    closed = usual + np.array([[0, 0, detour], [detour, detour + 1, 0]])
    true = mean_response(closed, [0, 1, 1]) - mean_response(usual, [0, 1, 1])
    scenario = results["scenarios"][1]
    assert scenario["effect"]["objective_change"] == pytest.approx(true, rel=0.04)
    assert "Main Street" in scenario["changes"][0]
    assert not any("no open road" in warning for warning in results["warnings"])


def test_calls_that_no_station_can_reach_are_counted_in_a_warning(tmp_path):
    study = closed_study(tmp_path, MAIN, [RIVER], at(HOMES[:1], units=4))
    assert "30.0% of calls have no open road" in " ".join(ambusite.calibrate(study)["warnings"])


@pytest.mark.parametrize(
    ("shape", "changes", "message"),
    [
        (shapely.box(3, 3, 4, 4), {}, "closes nothing"),
        (shapely.Point(0, 0), {}, "only lines and polygons"),
        (RIVER, {"posting": {}}, "no road between some stations"),
    ],
)
def test_a_closure_that_cannot_be_simulated_is_refused(tmp_path, shape, changes, message):
    with pytest.raises(InputError, match=message):
        ambusite.fit(closed_study(tmp_path, MAIN, [shape], **changes))


@pytest.mark.slow
def test_an_edited_closure_is_not_answered_from_stored_work(tmp_path):
    def effect(shape):
        study = closed_study(tmp_path, MAIN + BANKS + FAR_BRIDGE, [shape])
        results = ambusite.validate(
            study, tmp_path / "stations.csv", out=tmp_path / "out", effort="quick"
        )
        return results["scenarios"][1]["effect"]["change"]

    assert effect(RIVER) > 1 and effect(shapely.LineString([(0, 5), (0, 7)])) == 0


@pytest.mark.slow
def test_a_hospital_that_closes_or_moves_gives_the_service_that_has_it_so(tmp_path):
    stations, demand = at(HOMES, units=2), at(PLACES, weight=WEIGHTS)
    lists = {"both": [(-4, 1), (9, 9)], "closed": [(9, 9)], "moved": [(-4, 12), (9, 9)]}
    for name, xy in lists.items():
        at(xy, name=["General", "County"][-len(xy) :]).to_csv(tmp_path / f"{name}.csv")
    others = [{"name": name, "hospitals": f"{name}.csv"} for name in ("closed", "moved")]
    study = town_study(tmp_path, stations, demand, hospitals={"file": "both.csv"}, scenarios=others)
    results = ambusite.validate(
        study, tmp_path / "stations.csv", out=tmp_path / "out", effort="quick"
    )
    for scenario, verb in zip(results["scenarios"][1:], ("closes", "moves"), strict=True):
        same = town_study(tmp_path, stations, demand, hospitals={"file": f"{scenario['name']}.csv"})
        expected, effect = ambusite.simulate(same, replications=20), scenario["effect"]
        assert effect["mean"] == pytest.approx(expected["mean"], rel=0.01)
        assert effect["utilisation"] == pytest.approx(expected["utilisation"], rel=0.01)
        assert effect["change"] > 0 and f"General {verb}" in scenario["changes"][0]


@pytest.mark.slow
def test_a_stated_mean_is_the_mean_over_calls_however_the_country_differs(tmp_path):
    path = World(homes=(0.9, 0, 0, 0.1)).write(tmp_path, 120)
    log = pd.read_csv(tmp_path / "calls.csv", parse_dates=TIMES)
    centre = log[["lat", "lon"]].median()
    far = np.hypot(log["lat"] - centre["lat"], log["lon"] - centre["lon"]) > 0.05
    log.loc[far, "clear"] += pd.Timedelta(minutes=60)
    log.loc[far, "received"] -= pd.Timedelta(minutes=3)
    log.to_csv(tmp_path / "calls.csv", index=False)
    means = {"scene": 50.0, "handling": 2.0}
    service = ambusite.fit(ambusite.load_study(path, scenarios=[{"name": "a", **means}]), jobs=1)
    logged = (log["clear"] - log["on_scene"]).mean().total_seconds() / 60
    assert mean_delays(service.system)[1] == pytest.approx(logged, rel=0.03)
    demand, model = service.system.demand, service.scenarios["a"].applied(service.system).model
    stated = stated_work(Work.of(service.system.model), StatedTimes(**means))
    city = demand.weight[demand.city].sum() / demand.weight.sum()
    for work, (part, mean) in itertools.product((model, stated), means.items()):
        country, town = (cell.mean for cell in getattr(work, part))
        assert country > 1.15 * town
        assert city * town + (1 - city) * country == pytest.approx(mean, rel=0.03)


@pytest.mark.slow
def test_the_range_of_another_turnout_or_time_on_scene_holds_the_true_change(tmp_path):
    world, mean = World(), {"plan": {"objective": "mean"}}
    others = [{"name": "turnout", "turnout": "0:30"}, {"name": "scene", "scene": 66}]
    study = ambusite.load_study(world.write(tmp_path, 200), scenarios=others, **mean)
    results = ambusite.validate(
        study, tmp_path / "stations.csv", out=tmp_path / "out", effort="quick"
    )
    calls = world.calls(1500, np.random.default_rng(5))

    def true_mean(**parts):
        log = world.run(STATIONS, calls.assign(**parts), 0)
        return (log["on_scene"] - log["received"]).mean()

    changed = {"turnout": calls["turnout"] * 0.5 / 1.05}, {"stay": calls["stay"] * 1.5}
    for scenario, parts in zip(results["scenarios"][1:], changed, strict=True):
        low, high = scenario["effect"]["objective_change_range"]
        true = true_mean(**parts) - true_mean()
        assert low < true < high and high - low < abs(true)
    assert "a change of" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
