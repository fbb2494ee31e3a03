import json
import re
import socket
from urllib.parse import quote

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.spatial import KDTree

from ambusite.app.guards import MOST_MESSAGE_BYTES, MOST_UPLOAD_BYTES
from ambusite.app.library import Library
from ambusite.app.pages import actions
from ambusite.app.released_set_up import ReleasedSetUp
from ambusite.app.set_up.screen import SetUp
from ambusite.app.workspace import Workspace
from tests.app.conftest import serving
from tests.support import EXPORTS, ambusite_cli

ROUTES = [
    ("GET", "/?token=TOKEN"),
    ("GET", "/TOKEN/static/workspace.js"),
    ("GET", "/TOKEN/static/leaflet.js"),
    ("POST", "/TOKEN/ask/plans", "{}"),
    ("POST", "/TOKEN/ask/studies", "{}"),
    ("POST", "/TOKEN/ask/show", "{}"),
    ("GET", "/?token=TOKEN&page=set-up"),
    ("DELETE", "/TOKEN/upload/plan"),
]


def moved(server, north=0.02):
    station = server.scene["today"][0]
    return server.scene["step"] | {"stations": [station | {"lat": station["lat"] + north}]}


def test_the_server_listens_on_loopback_alone(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    listening = [tuple(s.laddr) for s in sockets if s.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", server.port)]


@pytest.mark.parametrize("route", ROUTES)
def test_every_request_needs_the_token(server, route):
    method, path, *body = route
    assert len(server.token) >= 32 and server.fetch(*route).status == 200
    for wrong in ("", server.token[:-1], server.token + "x", server.token.swapcase(), "%C3%A9"):
        assert server.fetch(method, path.replace("TOKEN", wrong), *body).status == 403
    assert server.fetch(method, path.replace("/TOKEN", "").split("?")[0], *body).status == 403


@pytest.mark.parametrize("route", ROUTES)
def test_other_hosts_and_origins_are_refused(server, route):
    own = f"127.0.0.1:{server.port}"
    assert server.fetch(*route, Origin=f"http://{own}").status == 200
    for host in (
        "rebound.invalid",
        f"rebound.invalid:{server.port}",
        "127.0.0.1",
        f"{own}.invalid",
    ):
        assert server.fetch(*route, Host=host).status == 403
    for origin in ("null", "http://other.invalid", f"http://127.0.0.1:{server.port + 1}"):
        assert server.fetch(*route, Origin=origin).status == 403


@pytest.mark.parametrize("route", [*ROUTES, ("GET", "/"), ("GET", "/TOKEN/nothing")])
def test_every_reply_has_the_strict_policy_and_is_not_cached(server, route):
    headers = server.fetch(*route).headers
    policy = dict(part.split(maxsplit=1) for part in headers["content-security-policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert policy["script-src"] == policy["style-src"] == policy["connect-src"] == "'self'"
    assert headers["cache-control"] == "no-store" and "set-cookie" not in headers


def test_no_file_is_served_but_saved_plans_and_reports(server):
    (kept,) = server.ask("keep", id=None, name="../../out", revision=0, steps=[moved(server)], at=0)
    server.ask("save", step=server.scene["step"], plans=[kept["id"]])
    (saved,) = server.folder.glob("plans/*out.csv")
    assert server.fetch("GET", f"/TOKEN/files/plans/{saved.name}").text.startswith("\ufeffname,")
    calls = server.study.with_name("calls.csv")
    (server.folder / "plans" / "link.csv").symlink_to(calls)
    assert (server.folder / "../../inputs/calls.csv").exists()
    assert (server.folder / "fits/stations/cache/learned.npz").exists()
    for path in (
        "../../inputs/calls.csv",
        "plans/../../../inputs/calls.csv",
        "..\\..\\inputs\\calls.csv",
        str(calls),
        "plans/link.csv",
        "fits/stations/cache/learned.npz",
        "../routes.py",
    ):
        for route in ("files", "static"):
            for spelling in (quote(path), quote(path, safe="")):
                assert server.fetch("GET", f"/TOKEN/{route}/{spelling}").status == 404


def test_uploads_have_a_stated_limit_and_stay_in_their_folder(server):
    path = "/TOKEN/upload/plan?name=a.csv"
    refused = server.fetch("PUT", path, Content_Length=MOST_UPLOAD_BYTES + 1)
    assert refused.status == 413 and refused.text in server.fetch("GET", "/?token=TOKEN").text
    assert server.fetch("PUT", path, Transfer_Encoding="chunked").status == 411
    too_long = server.fetch("POST", "/TOKEN/ask/keep", Content_Length=MOST_MESSAGE_BYTES + 1)
    assert too_long.status == 413
    assert server.upload("..", "a.csv", "x").status == 400
    assert server.upload("plan", quote("../../../escaped.csv"), "x").status == 200
    assert [*server.study.parents[1].rglob("escaped*")] == [
        server.folder / "opened/plan/escaped.csv"
    ]
    server.fetch("DELETE", "/TOKEN/upload/plan")


def test_only_actions_can_be_asked_for_and_bad_requests_are_explained(server):
    for name in ("files", "_saved", "__init__", "adopt", "screens", "replaced"):
        assert server.fetch("POST", f"/TOKEN/ask/{name}", "{}").status == 404
    for body in ("", "[", '{"step": 1}', '{"step": {"stations": [{"lat": NaN}]}}'):
        assert server.fetch("POST", "/TOKEN/ask/figures", body).status == 400
    assert "too far" in server.ask("figures", step=moved(server, 5))[0]["error"]


@pytest.mark.slow
def test_no_reply_about_a_study_holds_a_single_call(server):
    step, name = moved(server), server.scene["today"][0]["name"]
    (kept,) = server.ask("keep", id=None, name="Private", revision=0, steps=[step], at=0)
    server.upload("plan", "a.csv", server.study.with_name("stations.csv").read_bytes())
    request = {"step": step, "station": name, "plans": [kept["id"]], "text": "all"}
    asked = sorted(actions(Workspace).keys() - {"keep", "remove", "follow_up"})
    replies = {action: server.ask(action, **request) for action in asked}
    assert not [m["error"] for messages in replies.values() for m in messages if "error" in m]
    report = server.fetch("GET", "/TOKEN/files/reports/Private/report.html")
    assert report.headers["content-security-policy"].startswith("sandbox allow-scripts")

    text, calls = json.dumps(replies), pd.read_csv(server.study.with_name("calls.csv"))
    assert "CASE-" not in text + report.text
    assert not set(re.findall(r"\d\d:\d\d:\d\d", text))
    places = np.array(re.findall(r"(3\d\.\d+)\D+?(-9\d\.\d+)", text), float)
    # Of so many corners, one may come near a call by chance; the calls' own places would all match.
    nearest = KDTree(places).query(calls[["lat", "lon"]])[0]
    assert len(places) > 200 and (nearest < 1e-4).sum() <= 1
    counts = [cell[1] for cell in replies["figures"][-1]["shadings"]["demand"]["cells"]]
    assert min(map(int, counts)) >= 5


def test_work_stops_when_the_page_hangs_up(server):
    process = psutil.Process(server.process.pid)
    server.ask("figures", step=moved(server))
    for number in range(50):
        body = json.dumps({"step": moved(server, number / 2000)})
        connection = server.send("POST", "/TOKEN/ask/figures", body)
        connection.getresponse()
        connection.close()
    before = sum(process.cpu_times()[:2])
    assert server.ask("figures", step=moved(server, 0.03))[-2]["share"] == 1
    after = sum(process.cpu_times()[:2])
    server.ask("figures", step=moved(server, 0.04))
    # Fifty answers that were still being worked out would cost fifty times one.
    assert after - before < 10 * (sum(process.cpu_times()[:2]) - after)


@pytest.mark.slow
def test_an_uploaded_map_cannot_point_at_another_file_and_set_up_then_closes(tmp_path):
    line = {"type": "LineString", "coordinates": [[-92.5, 38.8], [-92.2, 39.1]]}
    feature = {"type": "Feature", "properties": {}, "geometry": line}
    other = tmp_path / "other.geojson"
    other.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    pointer = (
        f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    with serving("--out", tmp_path / "out") as server:
        for kind in ("calls", "stations"):
            server.upload(kind, "a.csv", (EXPORTS / "clean" / f"{kind}.csv").read_bytes())
        for name in ("roads.vrt", "roads.tab"):
            server.upload("roads", name, pointer)
            assert "cannot be read as a map" in server.ask("check")[-1]["faults"]["roads"]
            server.fetch("DELETE", "/TOKEN/upload/roads")
        assert "2023-01-09 00:10:23" in server.ask("look")[0]["columns"]
        server.ask("check")
        assert server.ask("finish")[0]["done"]
        for name in actions(ReleasedSetUp):
            assert "has been set up" in server.ask(name, folder="")[0]["error"]
        assert server.upload("calls", "b.csv", "x").status == 400


def test_no_action_of_any_page_passes_the_guards(server):
    screens = Workspace, SetUp, Library, ReleasedSetUp
    names = [name for screen in screens for name in actions(screen)]
    assert len(names) == len(set(names))
    for name in names:
        assert server.fetch("POST", f"/wrong/ask/{name}", "{}").status == 403
        assert server.fetch("POST", f"/TOKEN/ask/{name}", "{}", Origin="null").status == 403


def test_the_set_up_cannot_name_a_file_or_a_server_or_delete_an_input(server):
    revision = server.ask("show")[0]["revision"]
    for key, value in (
        (["calls", "file"], "../../out"),
        (["sites", "file"], "calls.csv"),
        (["travel", "osrm"], "address"),
        (["scenarios", 0], {"name": "A", "closed_roads": {"file": "calls.csv"}}),
        (["scenarios", 0, "closed_roads", "file"], "calls.csv"),
        (["stations"], {"file": "calls.csv"}),
        (["stations", "rows"], "text"),
        ([], {}),
    ):
        assert "error" in server.ask("edit", revision=revision, edits=[[key, value]])[0], key
    assert server.ask("show")[0]["revision"] == revision
    batch = "/TOKEN/upload/0123456789ab?page=set-up&name=a.csv"
    assert [server.fetch(method, batch, "x").status for method in ("PUT", "DELETE")] == [200, 200]
    assert (server.study.parent / "inputs/0123456789ab/a.csv").exists()
    assert server.fetch("GET", "/TOKEN/files/plans/a.csv?study=..").status == 400
    assert (
        ".toml"
        in server.ask("open_study", name=str(server.study.with_name("calls.csv")))[0]["error"]
    )


@pytest.mark.slow
def test_a_port_or_a_folder_in_use_is_refused_with_the_reason(server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = ambusite_cli("serve", server.study, "--no-browser", "--port", taken.getsockname()[1])
    assert (done.returncode, done.stdout) == (2, "") and "cannot be used" in done.stderr
    done = ambusite_cli("serve", server.study, "--no-browser", "--out", server.folder.parent)
    assert (done.returncode, done.stdout) == (2, "") and "Another ambusite" in done.stderr
