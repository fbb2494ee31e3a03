"""Dask and OSRM, on servers that these tests start on the loopback address."""

import contextlib
import http.server
import json
import os
import sys
import threading
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError, load_study
from ambusite.readers.maps.osrm import OsrmRouter
from sim.geo.projection import Projection
from tests.servers import free_port, osrm_home, real_osrm, running

MAP = Projection(38.95, -92.33)


def dask(*arguments, ours=True):
    hide = "" if ours else "import sys; sys.modules['ambusite'] = None; "
    program = f"{hide}from dask.__main__ import main; main()"
    quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    return running(sys.executable, "-c", program, *arguments, *quiet)


def worker(address, folder, ours=True):
    options = "--no-nanny", "--nthreads", 1, "--local-directory", folder
    return dask("worker", address, *options, ours=ours)


@pytest.fixture(scope="module")
def address():
    port = free_port()
    with dask("scheduler", "--port", port):
        yield f"tcp://127.0.0.1:{port}"


def test_a_cluster_with_no_workers_says_so_and_stops(study, address, tmp_path, monkeypatch):
    monkeypatch.setenv("AMBUSITE_CLUSTER_WAIT", "1")
    labels = []
    with pytest.raises(InputError, match="no workers for 1 s"):
        ambusite.campaign(
            study, 250, out=tmp_path, cluster=address, progress=lambda *at: labels.append(at[0])
        )
    assert "Waiting up to 1 s for Dask workers" in labels


def test_a_worker_without_the_package_is_named(study, address, tmp_path):
    words = r"worker tcp://127\.0\.0\.1:\d+ cannot import ambusite"
    with worker(address, tmp_path, ours=False), pytest.raises(InputError, match=words):
        ambusite.campaign(study, 250, out=tmp_path / "out", cluster=address)


@pytest.mark.slow
def test_a_cluster_gives_the_same_campaign_though_a_worker_is_killed(study, address, tmp_path):
    with worker(address, tmp_path) as doomed, worker(address, tmp_path):

        def progress(label, done, total):
            if done == 8 and "sampled" in label:
                doomed.kill()

        ambusite.campaign(study, 6000, out=tmp_path / "cluster", cluster=address, progress=progress)
        assert doomed.poll() is not None
    ambusite.campaign(study, 6000, out=tmp_path / "local")
    pd.testing.assert_frame_equal(
        ambusite.read_campaign(tmp_path / "cluster"), ambusite.read_campaign(tmp_path / "local")
    )


@pytest.mark.slow
def test_a_cluster_gives_the_same_study_though_a_worker_is_killed_in_the_search(
    study, address, tmp_path
):
    labels = set()
    with worker(address, tmp_path) as doomed, worker(address, tmp_path):

        def progress(label, done, total):
            labels.add(label)
            if "exchanging" in label:
                doomed.kill()

        options = {"effort": "quick", "cluster": address, "progress": progress}
        far = ambusite.run(study, out=tmp_path / "cluster", **options)
        assert doomed.poll() is not None and "Trying the other fits" in labels
    near = ambusite.run(study, out=tmp_path / "local", effort="quick", jobs=1)
    assert far | {"out": ""} == near | {"out": ""}


@pytest.mark.slow
def test_evaluate_minimize_and_a_policy_run_on_the_clusters_workers(
    study, address, tmp_path, monkeypatch
):
    here = os.getpid()

    def noisy(x, seed):
        return (x[0] - 1) ** 2 + np.random.default_rng(seed).normal(0, 0.01)

    def farthest(request, candidates):
        asked.append(request.call)
        return max(candidates, key=lambda candidate: candidate.drive)

    service, asked = ambusite.fit(study, cluster=address), []
    with worker(address, tmp_path):
        far = service.evaluate(service.today, 3)
        away = ambusite.minimize(
            lambda x, seed: np.nan if os.getpid() == here else noisy(x, seed),
            [(-3, 3)],
            budget=40,
            cluster=address,
        )
        search = ambusite.Search(service, policy=farthest, calls=200, cluster=address)
        scores = search.campaign(8).scores
    alone = ambusite.Search(ambusite.fit(study), policy=farthest, calls=200, jobs=1)
    assert len(asked) == 0 and scores.tolist() == alone.campaign(8).scores.tolist() and asked
    pd.testing.assert_frame_equal(far, ambusite.fit(study).evaluate(service.today, 3))
    assert away.x == ambusite.minimize(noisy, [(-3, 3)], budget=40).x
    with pytest.raises(InputError, match="needs a parameter `seed`"):
        ambusite.minimize(sum, [(0, 1)], budget=40, cluster=address)
    monkeypatch.setenv("AMBUSITE_CLUSTER_WAIT", "0")
    with pytest.raises(InputError, match="no workers"):
        ambusite.fit(study, cluster=address).evaluate(service.today, 3)


@contextlib.contextmanager
def mock_osrm(answer):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            places = MAP.to_km(
                np.array(
                    [pair.split(",")[::-1] for pair in address.path.split("/")[-1].split(";")],
                    float,
                )
            )
            query = parse_qs(address.query)
            status, body = answer(
                *(
                    places[list(map(int, query[key][0].split(";")))]
                    for key in ("sources", "destinations")
                )
            )
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def manhattan(sources, destinations):
    """A minute a kilometre, tables of at most 100 cells, and no way to places over 50 km east."""
    if len(sources) * len(destinations) > 100:
        return 400, {"code": "TooBig", "message": "Too many table coordinates"}
    km = np.abs(sources[:, None] - destinations).sum(axis=2)
    table = {
        key: np.where(destinations[:, 0] > 50, None, km * scale).tolist()
        for key, scale in (("durations", 60), ("distances", 1000))
    }
    ends = {
        "sources": [{"distance": 0}] * len(sources),
        "destinations": [{"distance": 100}] * len(destinations),
    }
    return 200, {"code": "Ok", **table, **ends}


def test_osrm_batches_shrink_to_the_servers_limit_and_unreachable_pairs_are_counted(rng):
    origins, targets = (
        rng.uniform(0, 10, (7, 2)),
        np.vstack([rng.uniform(0, 10, (40, 2)), [[60, 0]]]),
    )
    with mock_osrm(manhattan) as url:
        router = OsrmRouter(url, "driving", 30, MAP, 20)
        minutes = router.towards(targets)(origins).minutes
    np.testing.assert_allclose(
        minutes[:, :-1], np.abs(origins[:, None] - targets[:-1]).sum(axis=2) + 0.3, atol=1e-3
    )
    np.testing.assert_allclose(
        minutes[:, -1], 3 * np.linalg.norm(origins - targets[-1], axis=1), rtol=1e-5
    )
    assert router.pairs_without_route == 7


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (400, {"code": "NoSegment", "message": "Could not find"}, "NoSegment: Could not find"),
        (302, "moved", "HTTP 302"),
        (200, {"code": "Ok"}, "incomplete"),
    ],
)
def test_a_servers_error_is_passed_on(study, status, body, words):
    with mock_osrm(lambda *_: (status, body)) as url, pytest.raises(InputError, match=words):
        ambusite.calibrate(load_study(study, travel={"osrm": url}))


def test_a_matrix_file_gives_the_times_that_it_holds(study, tmp_path):
    study.with_name("demand.csv").write_text("lat,lon,weight\n38.95,-92.3,1\n38.9,-92.4,1")
    origins = ["38.975,-92.33", "38.95,-92.32", "38.92,-92.35", "39.0,-92.2"]
    rows = [
        f"{origin},{to},{600 if n < 3 else 60}"
        for n, origin in enumerate(origins)
        for to in ("38.95,-92.3", "38.9,-92.4")
    ]
    study.with_name("times.csv").write_text(
        "\n".join(["from_lat,from_lon,to_lat,to_lon,seconds", *rows])
    )
    asked = load_study(
        study,
        calls=None,
        demand={"file": "demand.csv"},
        model={"preset": "st-louis-county-2"},
        travel={"matrix": "times.csv"},
        plan={"move": 1},
    )
    (change,) = ambusite.optimize(asked, out=tmp_path / "out", effort="quick")["recommendation"][
        "changes"
    ]
    assert change["to"] == [39.0, -92.2]


def test_a_busy_server_is_asked_again_a_few_times(monkeypatch):
    monkeypatch.setattr("ambusite.readers.maps.osrm.time.sleep", (waits := []).append)
    statuses, places = [429, 503], np.array([[0.0, 0], [3, 4]])

    def answer(*ends):
        return (statuses.pop(0), "busy") if statuses else manhattan(*ends)

    with mock_osrm(answer) as url:
        routes = OsrmRouter(url, "driving", 100, MAP, 20).towards(places[1:])
        assert routes(places[:1]).minutes == pytest.approx(7.3, abs=1e-3) and waits == [0.5, 1]
        statuses += [503] * 9
        with pytest.raises(InputError, match="HTTP 503 5 times"):
            routes(places[:1])


def with_an_island(sources, destinations):
    """As OSRM does, move places north of y = 5 to the mainland unless all of them are there."""
    whole = (np.vstack([sources, destinations])[:, 1] > 5).all()
    legs = [
        np.zeros(len(xy)) if whole else np.maximum(xy[:, 1] - 5, 0)
        for xy in (sources, destinations)
    ]
    km = np.abs(sources[:, None, 0] - destinations[:, 0])
    ends = [[{"distance": 1000 * leg} for leg in side] for side in legs]
    table = {"durations": (60 * km).tolist(), "distances": (1000 * km).tolist()}
    return 200, {"code": "Ok", **table, "sources": ends[0], "destinations": ends[1]}


@pytest.mark.parametrize("batch", [1, 2, 100])
def test_an_island_has_the_same_times_at_any_batch(batch):
    origins, targets = np.array([[0.0, 0], [0, 7], [1, 7]]), np.array([[2.0, 7], [3, 7], [4, 0]])
    with mock_osrm(with_an_island) as url:
        minutes = OsrmRouter(url, "driving", batch, MAP, 20).towards(targets)(origins).minutes
    np.testing.assert_allclose(minutes, [[8, 9, 4], [2, 3, 10], [1, 2, 9]], atol=1e-3)


@pytest.mark.skipif(not osrm_home(), reason="osrm-bindings needs Python 3.12 or later")
def test_a_real_osrm_routed_gives_the_same_times_at_any_batch(tmp_path):
    # A 25 km/h grid that is large enough to be OSRM's main component, and a street on an island.
    corners = {(x, y): (x / 4, y / 4) for x in range(21) for y in (*range(21), 44)}
    ids = {corner: number for number, corner in enumerate(corners, 1)}
    nodes = "".join(
        f'<node id="{n}" lat="{lat:.7f}" lon="{lon:.7f}"/>'
        for n, (lat, lon) in enumerate(MAP.to_degrees(np.array(list(corners.values()))), 1)
    )
    pairs = [(ids[x, y], ids.get(end)) for x, y in ids for end in ((x + 1, y), (x, y + 1))]
    ways = "".join(
        f'<way id="{n}"><nd ref="{a}"/><nd ref="{b}"/><tag k="highway" v="residential"/></way>'
        for n, (a, b) in enumerate(pairs, 1)
        if b
    )
    (tmp_path / "grid.osm").write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
    origins = np.array([[0.1, 0], [2.1, 0], [0.1, 11]])
    targets = np.array([*((x, -0.1) for x in (0.6, 1.1, 2.6, 3.1, 3.6, 4.1, 4.6)), (3.1, 11)])
    with real_osrm(tmp_path / "grid.osm", tmp_path, table_size=4) as url:
        (minutes, km), single = (
            OsrmRouter(url, "driving", batch, MAP, 20).towards(targets)(origins)
            for batch in (100, 1)
        )
    along = np.abs(origins[:2, None, 0] - targets[:-1, 0])
    np.testing.assert_allclose(km[:2, :-1], along + 0.1, atol=0.02)
    np.testing.assert_allclose(minutes[:2, :-1], along / 25 * 60 + 0.3, atol=0.1)
    assert minutes[2, -1] == pytest.approx(3 / 25 * 60, abs=0.1)
    np.testing.assert_allclose(minutes, single.minutes, atol=1e-4)
