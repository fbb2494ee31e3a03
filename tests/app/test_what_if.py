"""The answers behind the page, against the commands and against plain simulation."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ambusite
from ambusite.app.best_sites import places_for
from ambusite.app.draft_stations import changed_drafts, draft_of, plan_of, rows_of
from ambusite.app.progressive import PLAN, Progressive
from ambusite.app.requests import Asking, Chosen
from ambusite.app.suggestions import next_changes
from ambusite.app.working import Options
from ambusite.app.workspace import Workspace
from ambusite.stages.effort import EFFORTS
from ambusite.storage.drafts import DraftStation, DraftStore, DraftUnit, KeptPlan, Step, file_stem
from ambusite.storage.stations import stations_csv
from sim.workers import ONE_CORE
from tests.support import ROOT, copy_study

EXTRA = """
[limits]
sites = 60
demand_points = 200
[[shifts]]
station = "Centre"
hours = [22, 6]
units = 1
[[scenarios]]
name = "More"
growth = 1.2
developments = [{ lat = 38.99, lon = -92.30, calls_per_year = 500 }]
"""
UNIT = DraftUnit(vehicle=0, hours="all")


def workspace_of(study, folder):
    return Workspace(study, folder, Options(EFFORTS["quick"], 0, 1))


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    return workspace_of(copy_study(folder / "inputs", EXTRA), folder / "app")


def towns(folder, stations, question=""):
    """Two towns 11 km apart, of which the southern has three times the calls, and a few sites."""
    (folder / "demand.csv").write_text("lat,lon,weight\n50,8,3\n50.1,8,1\n")
    (folder / "stations.csv").write_text(f"name,lat,lon,units\n{stations}")
    sites = "".join(f"Site {n},{50 + n / 50},8\n" for n in range(-3, 9))
    (folder / "sites.csv").write_text(f"name,lat,lon\n{sites}")
    (folder / "study.toml").write_text(
        'format = 1\ndemand = { file = "demand.csv", calls_per_year = 6000 }\n'
        "model = { handling = 1, turnout = 1, scene = 40, travel_noise = 0.1 }\n"
        'stations.file = "stations.csv"\nsites.file = "sites.csv"\n'
        f'[plan]\nobjective = "mean"\n{question}'
    )
    workspace = workspace_of(folder / "study.toml", folder / "app")
    reference = workspace.fits.reference(workspace.fits.own, ONE_CORE)
    return workspace, reference, workspace.fits.candidate_sites(workspace.fits.own, ONE_CORE)


@pytest.mark.parametrize(("scenario", "posting"), [("More", None), (None, "dmexclp")])
@pytest.mark.slow
def test_the_last_estimate_is_what_validate_gives_for_the_saved_file(
    workspace, tmp_path, scenario, posting
):
    north, centre, _ = map(
        draft_of, workspace.fits.reference(workspace.fits.own, ONE_CORE).fitted.today.open_stations
    )
    stations = (
        north.model_copy(update={"units": ()}),
        centre.model_copy(update={"lat": 38.96, "units": (*centre.units, UNIT)}),
        DraftStation(
            name="Mill",
            lat=38.9,
            lon=-92.4,
            units=(UNIT, DraftUnit(vehicle=0, hours="Mon-Fri 8-16")),
        ),
    )
    step = Step(stations=stations, scenario=scenario, posting=posting)
    reference = workspace.fits.reference(step, ONE_CORE)
    estimates = reference.estimates(plan_of(reference.fitted, stations), ONE_CORE)
    *early, last = (look for look in estimates if isinstance(look, Progressive))
    kept = workspace.drafts.keep(
        KeptPlan(id=None, name=str(posting), revision=0, steps=(step,), at=0)
    )
    next(workspace.save(Chosen(step=step, plans=(kept.id,)), ONE_CORE))

    asked = {"plan": {"scenario": scenario}, "posting": posting and {"policy": posting}}
    study, saved = (
        ambusite.load_study(workspace.study, **asked),
        workspace.folder / f"plans/{posting}.csv",
    )
    wanted = ambusite.validate(study, saved, out=tmp_path, effort="quick")["plans"][str(posting)]
    assert last.share == 1 and last.results.plans[PLAN].as_json() == wanted
    assert [change["kind"] for change in wanted["changes"]] == ["close", "move", "add"]
    for look in early:
        today, plan = look.results.plans.values()
        assert look.share < 1 and today == last.results.plans["current"]
        assert plan.p90 == pytest.approx(today.p90 + plan.change)
        assert plan.change_range[0] < wanted["change"] < plan.change_range[1]
        assert plan.calls_per_year == pytest.approx(wanted["calls_per_year"], rel=0.05)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.data())
def test_any_plan_on_screen_is_the_plan_in_its_file(workspace, data):
    service = workspace.fits.reference(workspace.fits.own, ONE_CORE).fitted
    hours = st.sampled_from(["all", "08:00-20:00", "20:00-08:00", "Sat-Sun 10:00-02:00"])
    units = st.lists(st.builds(DraftUnit, vehicle=st.just(0), hours=hours), max_size=3).map(tuple)
    near = st.integers(-50, 50).map(lambda n: n / 1000)
    draft_stations = [
        DraftStation(
            name=name,
            lat=38.9 + data.draw(near),
            lon=-92.3 + data.draw(near),
            units=data.draw(units),
        )
        for name in data.draw(st.sets(st.sampled_from(["North", "Centre", "=A1", "NA", "Süd, 2"])))
    ]
    path = workspace.folder / "any.csv"
    path.write_text(
        stations_csv(rows_of(service.today.today, draft_stations)), encoding="utf-8", newline=""
    )
    plan = plan_of(service, draft_stations)
    assert service.plan(path) == plan
    assert plan_of(service, changed_drafts(plan)).changes() == plan.changes()
    units = {
        s.name: len(s.units) for s in [*map(draft_of, service.today.open_stations), *draft_stations]
    }
    assert {s.name: s.units for s in plan.open_stations} == {k: n for k, n in units.items() if n}


def test_a_stations_places_are_shaded_as_simulating_each_would(tmp_path):
    _, reference, candidate_sites = towns(tmp_path, "Far,50.15,8.05,4\n")
    service = reference.fitted
    *_, places = places_for(reference, candidate_sites, service.today, "Far", ONE_CORE)
    degrees = service.inputs.projection.to_degrees(places.xy)
    plans = [service.today.stations.assign(lat=lat, lon=lon) for lat, lon in degrees]
    today, *means = service.evaluate([service.today, *plans], 4)["objective"]
    assert places.change == pytest.approx(np.array(means) - today, abs=0.05 * today)
    # The mean drive is least at the weighted median, which is the larger town.
    assert places.best[0].step.changes[0].site == "Site 0"


@pytest.mark.parametrize(
    ("stations", "question", "expected"),
    [
        ("South,50,8,3\nNorth,50.16,8,2\n", "", [("move", "North", "Site 5")]),
        ("South,50,8,3\nNorth,50.16,8,2\n", 'keep = ["North"]', []),
        ("South,50,8,3\nNorth,50.16,8,2\n", "least_gain_percent = 90", []),
        ("South,50,8,1\nNorth,50.1,8,4\n", "move = 0", [("reassign", "South", None)]),
        (
            "South,50,8,1\nNorth,50.1,8,3\nTwin,50.1,8,1\n",
            "move = 0",
            [("reassign", "South", None)],
        ),
        (
            "South,50,8,2\nNorth,50.1,8,2\n",
            "move = 0\nadd_units = 1",
            [("add_unit", "South", None)],
        ),
    ],
)
def test_the_next_change_is_the_plain_one_that_the_question_allows(
    tmp_path, stations, question, expected
):
    _, reference, candidate_sites = towns(tmp_path, stations, question)
    steps = [
        o.step for o in next_changes(reference, candidate_sites, reference.fitted.today, ONE_CORE)
    ]
    assert [(s.kind, s.changes[0].station, s.changes[0].site) for s in steps] == expected


def test_a_service_with_no_stations_gets_its_first(tmp_path):
    workspace, *_ = towns(tmp_path, "", "add = 1")
    assert (
        "demand"
        in list(workspace.figures(Asking(step=workspace.fits.own), ONE_CORE))[-1]["shadings"]
    )
    first = DraftStation(name="First", lat=50.05, lon=8.01, units=(UNIT,) * 3)
    asking = Asking(
        step=workspace.fits.own.model_copy(update={"stations": (first,)}), station="First"
    )
    assert 'id="plan-figure"' in list(workspace.figures(asking, ONE_CORE))[-2]["figures"]
    assert "Site 0" in next(workspace.suggest(asking, ONE_CORE))["html"]


def test_a_stale_plan_is_kept_beside_the_newer_and_a_damaged_one_is_left(tmp_path):
    drafts, step = (
        DraftStore(tmp_path, ("current",)),
        Step(stations=(), scenario=None, posting=None),
    )
    first = drafts.keep(KeptPlan(id=None, name="Current", revision=0, steps=(step,), at=0))
    newer, stale = (drafts.keep(first.model_copy(update={"name": n})) for n in ("a/b", "A/B"))
    assert (first.name, newer.id, stale.name) == ("Current (2)", first.id, "A/B (2)")
    with pytest.raises(ambusite.InputError, match="another tab"):
        drafts.remove(first.id, first.revision)
    (tmp_path / "later.json").write_text(json.dumps({"format": 3}))
    again = DraftStore(tmp_path, ())
    assert {*again.all()} == {newer, stale} and "newer ambusite" in again.unread[0]


def test_a_plan_that_the_first_app_kept_still_opens():
    (plan,) = DraftStore(ROOT / "tests/data/kept-plans-1", ()).all()
    assert (plan.name, len(plan.steps), plan.step.posting) == ("By the mill", 2, "dmexclp")
    assert plan.step.stations[0].units == (UNIT, DraftUnit(vehicle=0, hours="08:00-20:00"))


@given(st.text())
def test_any_name_gives_one_plain_file_name(name):
    stem = file_stem(name)
    assert stem == stem.strip() != "" and not set(stem) & set('/\\:*?"<>|.\0\n')
    assert len(f".{stem}.csv.partial".encode()) <= 255 and stem.lower() not in ("con", "nul")
