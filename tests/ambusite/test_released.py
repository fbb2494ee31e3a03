"""A program written against the first release, using every name, argument and flag that it had.

Add to this file, and never change what it asks for.
"""

import json
import shutil

import pytest

import ambusite
import ambusite.api
from ambusite.cli.main import app
from tests.support import ROOT, copy_study

TINY = (
    "[limits]\nsites = 8\ndemand_points = 40\n[search]\nsamples = 50\ngrowth = []\n[plan]\nmove = 1"
)
RELEASED = json.loads((ROOT / "tests/data/stored/format-1/out/results.json").read_text())
MODELS = [
    *("set_covering", "p_median", "jarvis"),
    *(f"{model}{times}" for model in ("mclp", "mslp", "mexclp", "mexslp") for times in ("", "_pr")),
]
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
