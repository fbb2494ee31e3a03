"""What each release stored must open in every later release.

The folders under tests/data/stored are synthetic. Never rewrite one; add one for each release.
"""

import html
import json
import shutil

import numpy as np
import pytest

import ambusite
from ambusite.storage.cache import read_arrays
from metamodel.forest import Forest
from tests.support import ROOT


@pytest.fixture(
    params=sorted((ROOT / "tests" / "data" / "stored").iterdir()), ids=lambda path: path.name
)
def stored(request, tmp_path):
    folder = shutil.copytree(request.param, tmp_path / "stored")
    return folder, json.loads((folder / "expected.json").read_text())


def test_results_open_and_their_report_is_drawn(stored):
    folder, expected = stored
    assert ambusite.read_results(folder / "out")["plans"]["recommended"]["p90"] == expected["p90"]
    page = ambusite.report(folder / "out").read_text(encoding="utf-8")
    assert expected["headline"] in html.unescape(page)


@pytest.mark.slow
def test_the_campaign_opens_whole_and_can_be_trained_on(stored):
    folder, expected = stored
    (own,) = (folder / "out" / "campaigns").iterdir()
    for frame in map(ambusite.read_campaign, (folder / "out", own)):
        assert frame[["lat", "units", "score"]].sum().tolist() == pytest.approx(
            expected["campaign"]
        )
    assert (
        ambusite.train(folder / "study.toml", out=folder / "out")["metamodel"]["samples"]
        == frame["plan"].nunique()
    )
    assert ambusite.read_campaign(own).equals(frame)


def test_the_forest_predicts_what_it_did(stored):
    folder, expected = stored
    arrays = read_arrays(folder / "out" / "forest.npz")
    forest = Forest(*(arrays[name] for name in Forest._fields))
    assert forest.predict(np.array(expected["features"])) == pytest.approx(expected["predictions"])


@pytest.mark.slow
def test_the_forest_can_be_asked_about_the_plans_that_it_learned(stored):
    folder, expected = stored
    service, frame = ambusite.fit(folder / "study.toml"), ambusite.read_campaign(folder / "out")
    names = service.today.stations["name"].to_numpy()
    plans = [rows.assign(name=names) for _, rows in frame.groupby("plan")]
    predicted = ambusite.load_forest(folder / "out", service).predict(plans)
    # Format 1 had no way to ask, so its scores stand in for what the forest said.
    learned = expected.get("learned") or frame.groupby("plan")["score"].first()
    assert predicted == pytest.approx(learned, rel=0.03)


def test_the_model_and_the_stations_can_be_simulated(stored):
    folder, expected = stored
    place = expected["stations"][1]
    (folder / "demand.csv").write_text(f"lat,lon,weight\n{place['lat']},{place['lon']},1")
    study = ambusite.load_study(
        folder / "study.toml",
        calls=None,
        demand={"file": "demand.csv"},
        model={"file": "out/model.json"},
        **expected.get("without_log", {}),
    )
    assert ambusite.calibrate(study)["model"]["durations"] == expected["durations"]
    assert (
        ambusite.simulate(study, stations=folder / "out" / "stations.csv", replications=1)[
            "stations"
        ]
        == expected["stations"]
    )
