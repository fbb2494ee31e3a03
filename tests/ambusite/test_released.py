"""Programs written against each release, using every name, argument and flag that it had.

Add to this file, and never change what it asks for.
"""

import json
import shutil

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import ambusite
import ambusite.api
from ambusite.cli.main import app
from tests.app.conftest import serving
from tests.support import ROOT, copy_study

TINY = (
    "[limits]\nsites = 8\ndemand_points = 40\n[search]\nsamples = 50\ngrowth = []\n[plan]\nmove = 1"
)
RELEASED = json.loads((ROOT / "tests/data/stored/format-1/out/results.json").read_text())
MODELS = [
    *("set_covering", "p_median", "jarvis"),
    *(f"{model}{times}" for model in ("mclp", "mslp", "mexclp", "mexslp") for times in ("", "_pr")),
]
STATION_COLUMNS = ["name", "lat", "lon", "units"]
# The campaign is finished before a cluster is named, so nothing connects to this address.
CLUSTER = "tcp://127.0.0.1:0"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A tiny study, which also stands in for the demo's county."""
    monkeypatch.setattr(ambusite.api, "write_county", lambda folder, _: copy_study(folder, TINY))
    return copy_study(tmp_path / "inputs", TINY)


def missing(released, found, path=""):
    """The keys that the release's results had and these lack. Names of the user's are left out."""
    if isinstance(released, list) and released and found:
        return missing(released[0], found[0], path)
    if not isinstance(released, dict) or path in (".study", ".calls.partly_used"):
        return []
    lacking = [f"{path}.{key}" for key in released if key not in found]
    return lacking or [
        m for key in released for m in missing(released[key], found[key], f"{path}.{key}")
    ]


@pytest.mark.slow
def test_every_released_name_and_argument_works(study, tmp_path):
    out, stations, calls = (
        tmp_path / "out",
        study.with_name("stations.csv"),
        study.with_name("calls.csv"),
    )
    labels = []
    shared = {"out": out, "seed": 1, "jobs": 1, "progress": lambda *step: labels.append(step[0])}
    quick = shared | {"effort": "quick"}

    drafted = ambusite.init(
        calls=[calls],
        stations=stations,
        roads=None,
        out=tmp_path / "new.toml",
        timezone="UTC",
        crs=None,
    )
    assert set(drafted) >= {"study", "guessed", "not_found", "notes", "warnings"}
    assert drafted["guessed"]["on_scene"] == {"column": "on_scene", "why": "its name"}
    loaded = ambusite.load_study(path=study, plan={"standard": "8:30"})
    assert isinstance(loaded, ambusite.Study) and loaded.plan.standard == 8.5
    assert loaded.calls.columns.received == "received" and loaded.stations.file == stations

    fitted = ambusite.calibrate(study=loaded, rejected=tmp_path / "rejected.csv", **shared)
    sections = "format", "calls", "history", "model", "geography", "assumptions", "warnings"
    assert not missing({key: RELEASED[key] for key in sections}, fitted)
    sampled = ambusite.campaign(study=study, samples=50, method="default", cluster=None, **shared)
    assert set(sampled) >= {"samples", "method", "sampler", "chunks_simulated", "out", "warnings"}
    assert list(ambusite.read_campaign(folder=out)) == [
        "plan",
        "station",
        "lat",
        "lon",
        "units",
        "score",
    ]
    assert not missing(RELEASED["metamodel"], ambusite.train(study=study, **shared)["metamodel"])
    found = ambusite.optimize(study=study, method=None, **quick)
    results = ambusite.run(study=study, method="default", cluster=CLUSTER, **quick)
    assert not missing(RELEASED, results) and results["plans"] == found["plans"]
    assert results == ambusite.read_results(folder=out) | {"out": str(out)}
    assert ambusite.report(folder=out, distance="miles") == out / "report.html"
    assert set(ambusite.baselines(study=study, **quick)["baselines"]["models"]) >= set(MODELS)
    assert ambusite.validate(study=study, plans=[stations], **quick)["proposals"] == ["stations"]
    demo = ambusite.demo(method="default", **quick | {"out": tmp_path / "demo"})
    assert demo["plans"] == results["plans"] and "Simulating sampled plans" in labels

    def policy(request, candidates):
        assert isinstance(request, ambusite.Request) and isinstance(
            candidates[0], ambusite.Candidate
        )
        assert request._fields[:6] == ("call", "now", "waited", "priority", "vehicle", "point")
        assert candidates[0]._fields[:5] == ("unit", "station", "drive", "free_since", "at_station")
        return ambusite.nearest_unit(request=request, candidates=candidates)

    one = {
        "study": study,
        "stations": stations,
        "replications": 1,
        "replay": True,
        "policy": policy,
    }
    simulated = ambusite.simulate(engine="simpy", lose_calls=True, **one, **shared)
    keys = "format p90 p90_ci median mean within_standard share_waiting mean_wait survivors "
    keys += "utilisation share_lost overloaded calls seconds engine replications standard stations "
    assert set(simulated) >= {*keys.split(), "busy_fraction", "warnings"}
    (year,) = ambusite.replicate(seed=1, **one)
    columns = "incident measured priority vehicle lat lon received unit station wait response"
    assert isinstance(year, ambusite.Replication) and list(year.calls) == columns.split()
    assert list(year.events) == ["time", "kind", "call", "unit"]
    assert issubclass(ambusite.InputError, ValueError) and issubclass(
        ambusite.StorageError, OSError
    )


@pytest.mark.slow
def test_every_released_command_and_flag_works(study, tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(study.parent)
    shutil.copy(study, "s.toml")
    shared = "--out ../out --seed 1 --jobs 1"
    for line, printed in [
        (
            "init calls.csv --stations stations.csv --timezone UTC --crs EPSG:4326 --out {}.toml",
            "Wrote",
        ),
        (f"calibrate s.toml --rejected ../rejected.csv {shared}", "matches history"),
        (
            "simulate s.toml --stations stations.csv --engine simpy --replications 2 --replay "
            f"--lose-calls {shared}",
            "simpy engine",
        ),
        (f"campaign s.toml --samples 50 --method default {shared}", "50 plans"),
        (f"campaign s.toml --samples 50 --cluster {CLUSTER} {shared}", "50 plans"),
        (f"train s.toml {shared}", "forest.npz"),
        (f"optimize s.toml --method default --effort quick {shared}", "proposal.csv"),
        (
            f"run s.toml --method default --effort quick --cluster {CLUSTER} {shared}",
            "Move 1 station",
        ),
        (f"baselines s.toml --effort quick {shared}", "p_median"),
        (f"validate s.toml stations.csv --effort quick {shared}", "no different from today"),
        ("report ../out --distance miles", "report.html"),
        (f"demo --method default --effort quick {shared}", "Move 1 station"),
        ("--version", "ambusite 0."),
    ]:
        for flags in ([], ["--quiet", "--json"])[: 1 if line.startswith(("demo", "--")) else 2]:
            app([*line.format(len(flags)).split(), *flags], standalone_mode=False)
            output = capfd.readouterr().out
            assert isinstance(json.loads(output), dict) if flags else printed in output, line
    with pytest.raises(SystemExit, match="2"):
        app(["init", "calls.csv", "--roads", "none.osm", "--out", "r.toml"], standalone_mode=False)
    with pytest.raises(SystemExit, match="2"):
        app(["demo", "--seed", "-1", "--quiet", "--json"], standalone_mode=False)


@pytest.fixture
def second(tmp_path):
    """The study that commit b09cedb stored, and its results."""
    folder = shutil.copytree(ROOT / "tests/data/stored/release-b09cedb", tmp_path / "second")
    return folder / "study.toml", json.loads((folder / "out/results.json").read_text())


@pytest.mark.slow
def test_the_second_releases_service_plans_and_policies_work(study):
    posted = ambusite.load_study(study, posting={"policy": "dmexclp"})
    service = ambusite.fit(study=posted, seed=1, jobs=1, cluster=None)
    assert isinstance(service, ambusite.Service) and (service.study, service.seed) == (posted, 1)
    today = service.today
    assert isinstance(today, ambusite.Plan) and list(today.stations)[:4] == STATION_COLUMNS
    north = service.plan(stations=today.stations.assign(lat=today.stations["lat"] + 0.01))
    asked = []

    def posting(situation, units):
        assert isinstance(situation, ambusite.Situation)
        assert situation._fields[:4] == ("now", "posts", "demand", "drives")
        asked.extend(unit._fields for unit in units if isinstance(unit, ambusite.FreeUnit))
        return {}

    def mean(calls):
        return calls["response"].mean()

    plans = {
        "north": north,
        "file": study.with_name("stations.csv"),
        "own": today.with_policy(policy=ambusite.nearest_unit).with_posting(policy=posting),
    }
    table = service.evaluate(plans=plans, replications=1, objective=mean)
    columns = "p90 mean within_standard share_waiting mean_wait objective utilisation overloaded"
    assert set(table) >= {*columns.split(), "moves_a_day", "move_km_a_day"}
    assert list(table.index) == list(plans) and np.allclose(table["objective"], table["mean"])
    unit = "unit", "station", "post", "arrives", "just_freed", "moves_left", "drives"
    assert asked[0][:7] == unit and ambusite.Candidate._fields[5] == "diverted"
    table = service.compare([north], 2, against=today.with_posting(None), objective=None)
    ends = [f"change_{kind}_{end}" for kind in ("ci", "range") for end in ("low", "high")]
    changes = [f"{of}{name}" for of in ("", "objective_") for name in ("change", *ends)]
    assert set(table) >= {"p90", "objective", "overloaded", *changes}
    places = today.stations[["lat", "lon"]]
    assert service.route_minutes(origins=places, destinations=places[:2]).shape == (3, 2)


@pytest.mark.slow
def test_the_second_releases_search_and_minimize_work(study, tmp_path):
    service, labels = ambusite.fit(study), []
    search = ambusite.Search(
        service=service,
        objective=lambda calls: calls["response"].mean(),
        policy=None,
        calls=500,
        progress=lambda *step: labels.append(step[0]),
    )
    campaign = search.campaign(
        samples=50, sampler=lambda n, k, rng: rng.uniform((38.8, -92.5), (39.1, -92.1), (n, k, 2))
    )
    assert isinstance(campaign, ambusite.Campaign)
    assert len(campaign.plans) == len(campaign.scores) == len(campaign.features) == 50
    metamodel = search.train(campaign=campaign, regressor=Ridge())
    assert isinstance(metamodel, ambusite.Metamodel) and isinstance(metamodel.regressor, Ridge)
    assert max(metamodel.r2, metamodel.best_tenth) <= 1
    best = search.best_plan(metamodel=metamodel, effort="quick")
    assert isinstance(best, ambusite.Plan) and metamodel.predict(plans=best).shape == (1,)
    ambusite.train(study, out=tmp_path / "out")
    assert ambusite.load_forest(folder=tmp_path / "out", service=service).predict([best]) > 0

    found = ambusite.minimize(
        function=lambda x, seed: (x[0] - 3) ** 2 + np.random.default_rng(seed).normal(0, 0.1),
        bounds=[(0, 10)],
        budget=40,
        seed=1,
        jobs=1,
        out=tmp_path / "runs",
        cluster=None,
        progress=lambda *step: labels.append(step[0]),
    )
    assert found.nfev == 40 and abs(found.x[0] - 3) < 1 and found.fun < 1 and found.fun_se > 0
    assert "Simulating" in labels


@pytest.mark.slow
def test_the_second_releases_results_and_options_are_all_there(second, tmp_path, capfd):
    study, released = second
    quick = {"out": tmp_path / "out", "effort": "quick", "cluster": None}
    assert not missing(released, ambusite.run(study, **quick))
    stations = study.with_name("stations.csv")
    assert ambusite.optimize(study, **quick)["command"] == "optimize"
    assert ambusite.baselines(study, **quick)["command"] == "baselines"
    assert ambusite.validate(study, stations, **quick)["command"] == "validate"
    drafted = ambusite.init(study.with_name("calls.csv"), zones=None, out=tmp_path / "new.toml")
    assert set(drafted) >= {"station_columns", "sample", "median_response"}
    for name, flag in [("init", "--zones")] + [
        (name, "--cluster") for name in ("optimize", "baselines", "validate")
    ]:
        app([name, "--help"], standalone_mode=False)
        assert flag in capfd.readouterr().out


@pytest.mark.slow
def test_the_second_releases_app_answers_on_its_routes(second, tmp_path):
    study, _ = second
    with serving(study, "--port", 0, "--out", tmp_path / "out", "--seed", 1, "--jobs", 1) as server:
        assert server.fetch("GET", "/?token=TOKEN").status == 200
        assert server.fetch("GET", "/TOKEN/static/app.css").status == 200
        (scene,) = server.ask("scene")
        moved = scene["today"][0] | {"lat": scene["today"][0]["lat"] + 0.01}
        step = {"stations": [moved], "scenario": None, "posting": None}
        (kept,) = server.ask("keep", id=None, name="North", revision=0, steps=[step], at=0)
        chosen = {"step": step, "plans": [kept["id"]]}
        for action, request, key in [
            ("figures", {"step": step}, "shadings"),
            ("cells", {"step": step}, "squares"),
            ("places", {"step": step, "station": moved["name"]}, "options"),
            ("suggest", {"step": step}, "options"),
            ("answer", {"step": step}, "stations"),
            ("plans", {}, "plans"),
            *((action, chosen, "html") for action in ("compare", "save", "report")),
        ]:
            assert key in server.ask(action, **request)[-1], action
        saved = server.fetch("GET", "/TOKEN/files/plans/North.csv").text
        assert server.upload("plan", "North.csv", saved).status == 200
        assert server.ask("read_plan")[0]["stations"][0]["lat"] == pytest.approx(moved["lat"])
        assert server.fetch("DELETE", "/TOKEN/upload/plan").status == 200
        assert server.ask("remove", id=kept["id"], revision=kept["revision"]) == [{}]
    with serving("--out", tmp_path / "new") as server:
        assert "error" not in server.ask("begin")[-1]
        for action in ("note", "look", "check", "finish", "resume"):
            assert server.fetch("POST", f"/TOKEN/ask/{action}", '{"folder": ""}').status == 200
