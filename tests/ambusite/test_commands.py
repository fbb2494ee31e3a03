import json
import subprocess
import sys

import pandas as pd
import pytest

import ambusite
from ambusite import InputError, load_study
from tests.ambusite.conftest import NAMES
from tests.support import ambusite_cli, edit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("study.toml", '"calls.csv"', '"cals.csv"', ["cals.csv", "does not exist"]),
        (
            "study.toml",
            '= "on_scene"',
            '= "onscene"',
            ["calls.csv", '"onscene"', 'Did you mean "on_scene"'],
        ),
        ("study.toml", "timezone", "timezon", ["[calls] timezon", 'Did you mean "timezone"']),
        (
            "stations.csv",
            "38.92,-92.35",
            "38.92,92.35",
            ["stations.csv", '"South"', "from the nearest call", "sign"],
        ),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(study, tmp_path, file, old, new, words):
    edit(study.with_name(file), old, new)
    done = ambusite_cli("run", study, "--out", tmp_path / "out", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert all(word in done.stderr for word in words) and "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plan": {"move": -1}}, r"\[plan\] move = '-1'"),
        ({"plan": {"objective": "fast"}}, "within_standard"),
        ({"plan": {"keep": ["Nord"]}}, 'Did you mean "North"'),
        ({"plan": {"close": 3}}, "close = 3 cannot be met"),
        ({"move": 2}, r"Did you mean \[plan\] move"),
        ({"format": 2}, "format"),
        ({"calls": {"timezone": "Mars"}}, "not a time zone"),
        ({"calls": {"keep": {"unit": ["X"]}}}, 'selects no row.*"M'),
        ({"model": {"preset": "st-louis-county-2"}}, r"has \[calls\]"),
        ({"operations": {"dispatch": "districts"}}, r"needs \[districts\]"),
        ({"limits": {"memory_gb": 1e-4}}, "memory_gb"),
    ],
)
def test_a_bad_setting_is_explained(study, tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        ambusite.campaign(load_study(study, **changes), 1, out=tmp_path / "out")


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from ambusite.cli.main import main; sys.argv = ['ambusite', '--help']\n"
        "try: main()\nfinally: print({'numba', 'pandas', 'scipy', 'sklearn'} & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "validate" in output and output.endswith("set()\n")


@pytest.mark.slow
def test_calibrate_loads_neither_scikit_learn_nor_scipys_statistics(study):
    code = (
        "import sys, ambusite; ambusite.calibrate(sys.argv[1])\n"
        "print({'scipy.signal', 'scipy.stats', 'sklearn'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, study], capture_output=True, text=True)
    assert done.stdout == "set()\n"


@pytest.mark.slow
def test_a_second_run_compiles_nothing(study):
    code = (
        "import sys, ambusite; from numba.core import event\n"
        "with event.install_recorder('numba:compile') as seen: ambusite.simulate(sys.argv[1], "
        "replications=1)\n"
        "print(len(seen.buffer))"
    )
    ambusite.simulate(study, replications=1)
    assert (
        subprocess.run(
            [sys.executable, "-c", code, study], capture_output=True, text=True, check=True
        ).stdout
        == "0\n"
    )


@pytest.mark.slow
def test_json_is_one_object_and_nothing_is_written_beside_the_inputs(study):
    before = set(study.parent.iterdir())
    done = ambusite_cli(
        "simulate",
        "study.toml",
        "--json",
        "--replications",
        2,
        "--engine",
        "simpy",
        cwd=study.parent,
    )
    readable, fast = json.loads(done.stdout), ambusite.simulate(study, replications=2)
    assert (
        readable["p90"] == pytest.approx(fast["p90"], abs=1e-6)
        and readable["calls"] == fast["calls"]
    )
    assert readable["p90_ci"][0] < readable["p90"] and readable["seconds"] > 0
    assert set(study.parent.iterdir()) == before


def test_results_hold_what_the_design_promises(finished):
    results = ambusite.read_results(finished[1])
    assert (
        results["format"] == 1
        and results["calls"]["incidents"] == 378
        and results["metamodel"]["r2"] > 0.9
    )
    assert {"current", "recommended", "p_median", "mclp", "mexclp", "mslp"} <= set(results["plans"])
    for plan in results["plans"].values():
        assert plan["p90_ci"][0] < plan["p90"] < plan["p90_ci"][1] and len(plan["change_ci"]) == 2
        assert all({"name", "lat", "lon", "units"} <= set(station) for station in plan["stations"])
    assert results["plans"]["recommended"]["change_ci"][1] < 0
    assert results["engines"]["same_units"] and len(results["sensitivity"]) == 5
    assert results["held_out_places"]["incidents"] == pytest.approx(0.2 * 378, abs=25)


@pytest.mark.slow
def test_names_stay_text_in_the_terminal_and_in_the_stations_file(finished):
    study, out = finished
    done = ambusite_cli("run", study, "--out", out, "--effort", "quick")
    assert "[bold]S" in done.stdout and "\x1b" not in done.stdout
    assert "'=SUM(A1)" in pd.read_csv(out / "stations.csv")["name"].tolist()
    again = ambusite.simulate(study, stations=out / "stations.csv")
    assert tuple(station["name"] for station in again["stations"]) == NAMES
    assert again["p90"] == pytest.approx(
        ambusite.read_results(out)["plans"]["recommended"]["p90"], abs=1e-3
    )
    assert len(json.loads((out / "stations.geojson").read_text())["features"]) == 3


@pytest.mark.slow
def test_the_stages_one_by_one_give_the_runs_plan_whatever_the_cores(finished, tmp_path):
    study, out = finished
    ambusite.campaign(study, 250, out=tmp_path, jobs=1)
    results = ambusite.read_results(out)
    assert ambusite.train(study, out=tmp_path, jobs=1)["metamodel"] == results["metamodel"]
    assert (
        ambusite.optimize(study, out=tmp_path, effort="quick", jobs=1)["plans"] == results["plans"]
    )


@pytest.mark.slow
def test_validate_ranks_proposals_and_leaves_the_studys_report(finished, tmp_path):
    study, out = finished
    (tmp_path / "far.csv").write_text("name;lat;lon;units\nEdge;39,05;-92,2;6\n")
    found = ambusite.validate(
        study,
        [tmp_path / "far.csv", out / "stations.csv", study.with_name("stations.csv")],
        out=out,
        effort="quick",
    )
    assert found["proposals"] == ["stations", "stations (2)", "far"]
    assert (
        found["plans"]["stations (2)"]["change_ci"] == [0, 0]
        and not found["plans"]["stations (2)"]["changes"]
    )
    assert sorted(change["kind"] for change in found["plans"]["far"]["changes"]) == [
        "close",
        "close",
        "move",
    ]
    assert (
        ambusite.read_results(out)["command"] == "run"
        and (out / "proposals" / "report.html").exists()
    )


def test_results_never_overwrite_an_input(study):
    before = study.with_name("stations.csv").read_bytes()
    with pytest.raises(InputError, match="would overwrite"):
        ambusite.run(study, out=study.parent)
    assert study.with_name("stations.csv").read_bytes() == before


@pytest.mark.slow
def test_baselines_scores_every_model_by_theory_and_simulation(study, tmp_path):
    done = ambusite_cli("baselines", study, "--out", tmp_path / "out", "--effort", "quick")
    results = json.loads((tmp_path / "out" / "baselines.json").read_text())
    assert (
        len(results["baselines"]["models"]) == 12
        and len(results["response_models"]["entries"]) == 5
    )
    assert all(
        row[0] > row[-1]
        for name, row in results["response_models"]["by_distance"].items()
        if name != "km"
    )
    assert all(name in done.stdout for name in results["baselines"]["models"])
    assert done.stdout.count("heuristic") == 3 and done.stdout.count("optimal") == 9
    for name, plan in results["plans"].items():
        assert results["hypercube"][name]["approximate"]["p90"] == pytest.approx(
            plan["p90"], rel=0.05
        )


@pytest.mark.slow
def test_init_writes_a_study_that_runs(study, tmp_path):
    headings = [
        "eResponse.03",
        "Unit Call Sign",
        "SceneLatitude",
        "SceneLongitude",
        "eTimes.01",
        "Time_Dispatched",
        "EnRouteDtTm",
        "ARRIVED AT SCENE",
        "Back In Service",
    ]
    calls = pd.read_csv(study.with_name("calls.csv")).set_axis(headings, axis=1)
    calls = calls.assign(
        **{
            "Station Lat": 38.9 + calls["Unit Call Sign"].str[1].astype(int) / 50,
            "Station Lon": -92.33,
        }
    )
    calls.iloc[:, ::-1].to_csv(tmp_path / "export.csv", index=False)
    done = ambusite_cli("init", "export.csv", "--json", cwd=tmp_path)
    guessed = {key: guess["column"] for key, guess in json.loads(done.stdout)["guessed"].items()}
    assert guessed == dict(
        zip(pd.read_csv(study.with_name("calls.csv")).columns, headings, strict=True)
    )
    assert pd.read_csv(tmp_path / "study-stations.csv")["units"].tolist() == [2, 2, 2]
    assert ambusite.calibrate(tmp_path / "study.toml")["calls"]["incidents"] == 378
    with pytest.raises(InputError, match="exists already"):
        ambusite.init(tmp_path / "export.csv", out=tmp_path / "study.toml")
