"""The forest's predictions, routing, and the approximate hypercube."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from sklearn.ensemble import RandomForestRegressor

from ambusite.readers.files.archives import unpacked
from ambusite.readers.maps.osm import osm_roads
from ambusite.readers.maps.osm_files import read_extract
from ambusite.stages.metamodels import run_campaign
from ambusite.stages.posing import pose_question
from benchmarks.common import TWO_CORES, Bench, analysis_for, service_for, show, side_by_side
from metamodel.training import flatten
from optimize.spso import swarm_size
from sim.geo.routing import RoadRouter
from sim.geo.sites import automatic_sites
from sim.plans.routed import typical_drives
from sim.workers import ONE_CORE
from validation.hypercube.approximate import solve_approximate


def measure(bench: Bench) -> None:
    analysis = analysis_for(bench.county, bench.folder / "forest")
    question = pose_question(analysis)
    samples = run_campaign(analysis, question, "default", 3000).samples()
    features = question.task.space.features.of_plans(samples.plans)
    fitted = RandomForestRegressor(100, max_features=1 / 3, min_samples_leaf=5).fit(
        features, samples.scores
    )
    flat, batch = flatten(fitted, np.zeros(features.shape[1] + 1)), features[: swarm_size(24)]
    ours, theirs = side_by_side(
        lambda: flat.predict(batch), lambda: fitted.predict(batch), repeats=50
    )
    difference = np.abs(flat.predict(features) - fitted.predict(features)).max()
    show(
        f"forest on {len(batch)} plans against scikit-learn (differs by {difference:.0e})",
        f"{theirs / ours:.0f}x",
        "at least 10",
    )

    rng = np.random.default_rng(0)
    distance = np.linalg.norm(rng.random((2000, 1, 2)) - rng.random((100, 2)), axis=2)
    case = np.full(2000, 40 / 2000), distance.argsort(axis=1), np.ones(100, int), 1 + distance.T
    show(
        "approximate hypercube, 100 units and 2,000 points",
        f"{side_by_side(lambda: solve_approximate(*case))[0]:.2f} s",
        "under 1 s",
    )
    if "edmonton" in bench.studies:
        _routing(bench)


def _routing(bench: Bench) -> None:
    service = service_for(bench.studies["edmonton"])
    inputs, sites = (
        service.inputs,
        automatic_sites(service.inputs.network, service.system.demand.xy, 2000),
    )
    with unpacked(inputs.study.roads.file) as (member,):
        lines = osm_roads(read_extract(member), member.name, inputs.projection)[0]
    _, one_each, node = np.unique(lines.node, return_index=True, return_inverse=True)
    first = np.flatnonzero(lines.line[:-1] == lines.line[1:])
    line = lines.line[first]
    minutes = (
        60
        * np.linalg.norm(lines.xy[first + 1] - lines.xy[first], axis=1)
        / lines.traits.speed_kmh[line]
    )
    forward, backward, tail, head = (
        lines.traits.forward[line],
        lines.traits.backward[line],
        node[first],
        node[first + 1],
    )
    arcs = np.r_[tail[forward], head[backward]], np.r_[head[forward], tail[backward]]
    graph = coo_array(
        (np.r_[minutes[forward], minutes[backward]], arcs), shape=(len(one_each),) * 2
    ).tocsr()

    def plain() -> object:
        tree = KDTree(lines.xy[one_each])
        return dijkstra(graph, indices=tree.query(sites)[1])[
            :, tree.query(service.system.demand.xy)[1]
        ]

    def ours(workers: object) -> object:
        system = service.system
        return typical_drives(system, RoadRouter(inputs.network), sites, workers)

    theirs, one, two = side_by_side(
        plain, lambda: ours(ONE_CORE), lambda: ours(TWO_CORES), repeats=2
    )
    show(
        "Edmonton's matrix against scipy's Dijkstra: two cores (one)",
        f"{theirs / two:.1f}x ({theirs / one:.1f}x)",
        "at least 3",
    )
