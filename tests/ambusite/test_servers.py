"""Dask and OSRM, on servers that these tests start on the loopback address."""

import contextlib
import http.server
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError, load_study
from ambusite.readers.maps.osrm import OsrmRouter
from sim.geo.projection import Projection

MAP = Projection(38.95, -92.33)


@contextlib.contextmanager
def running(*arguments):
    process = subprocess.Popen(
        list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_a_cluster_gives_the_same_campaign_though_a_worker_is_killed(study, tmp_path):
    port, dask = free_port(), (sys.executable, "-m", "dask")
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    worker = (
        *dask,
        "worker",
        address,
        *quiet,
        "--no-nanny",
        "--nthreads",
        1,
        "--local-directory",
        tmp_path,
    )
    with (
        running(*dask, "scheduler", "--port", port, *quiet),
        running(*worker) as doomed,
        running(*worker),
    ):

        def progress(label, done, total):
            if done == 8 and "sampled" in label:
                doomed.kill()

        ambusite.campaign(study, 6000, out=tmp_path / "cluster", cluster=address, progress=progress)
        assert doomed.poll() is not None
    ambusite.campaign(study, 6000, out=tmp_path / "local")
    pd.testing.assert_frame_equal(
        ambusite.read_campaign(tmp_path / "cluster"), ambusite.read_campaign(tmp_path / "local")
    )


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


def test_a_real_osrm_routed(tmp_path):
    """OSRM_HOME may name the `osrm` folder of an osrm-bindings installed for another Python."""
    spec = find_spec("osrm")
    home = os.environ.get("OSRM_HOME") or (spec and Path(spec.origin).parent)
    if not home:
        pytest.skip("osrm-bindings needs Python 3.12 or later")
    tool = lambda name: shutil.which(f"osrm-{name}", path=Path(home) / "bin")  # noqa: E731
    # A 25 km/h street of 5 km with a node every 250 m.
    xy = np.column_stack([np.arange(21) / 4, np.zeros(21)])
    nodes = "".join(
        f'<node id="{n + 1}" lat="{lat:.7f}" lon="{lon:.7f}"/>'
        for n, (lat, lon) in enumerate(MAP.to_degrees(xy))
    )
    tags = '<tag k="highway" v="residential"/>'
    ways = "".join(
        f'<way id="{n}"><nd ref="{n}"/><nd ref="{n + 1}"/>{tags}</way>' for n in range(1, 21)
    )
    (tmp_path / "map.osm").write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
    profile, prepared, port = (
        Path(home) / "share" / "profiles" / "car.lua",
        tmp_path / "map.osrm",
        free_port(),
    )
    subprocess.run(
        [tool("extract"), "-p", profile, tmp_path / "map.osm"], check=True, capture_output=True
    )
    subprocess.run([tool("contract"), prepared], check=True, capture_output=True)

    with running(
        tool("routed"), "--ip", "127.0.0.1", "--port", port, "--max-table-size", 5, prepared
    ):
        for _ in range(200):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.05)
        off_the_road = xy[1:-1] + np.array([0, 0.1])
        minutes, km = OsrmRouter(f"http://127.0.0.1:{port}", "driving", 100, MAP, 20).towards(
            off_the_road
        )(xy[::5])
    along = np.abs(xy[::5, None, 0] - xy[1:-1, 0])
    np.testing.assert_allclose(km, along + 0.1, atol=0.02)
    np.testing.assert_allclose(minutes, along / 25 * 60 + 0.3, atol=0.1)
