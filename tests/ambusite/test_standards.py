"""Standards for any calls and any part of a response, in the model and in the log."""

import numpy as np
import pandas as pd
import pytest
import shapely

import ambusite
from ambusite import InputError
from tests.ambusite.test_targets import erlang_c_share
from tests.ambusite.test_zones import write_layer
from tests.logs import MAP, make_log, write_study
from tests.optimize.test_sizing import one_station
from tests.towns import answer, at, town_study, units_of

STATIONS = at([(-5, 0), (5, 0)], name=["West", "East"], units=6)
DEMAND = at([(-5, 2), (5, 4), (5, 8)], weight=[2, 1, 1])
PACE = 1.3 * 1.5
FIXED = {
    part: {"distribution": "fixed", "mean": n} for part, n in (("handling", 1), ("turnout", 2))
}


def validated(study, folder):
    return ambusite.validate(study, folder / "stations.csv", out=folder / "out", effort="quick")


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [[], [{"name": "all"}]], ids=["plain kernel", "with operations"])
def test_each_part_and_district_has_the_figure_that_its_distances_give(tmp_path, kinds):
    standards = [
        {"mean": 1, "part": "handling"},
        {"mean": 1, "part": "turnout"},
        {"mean": 9, "part": "travel", "district": "west"},
        {"mean": 9, "part": "turnout and travel", "district": "east"},
        {"minutes": 12, "district": "east"},
        {"minutes": 12, "share": 0.7, "district": ["east", "west"], "name": "both"},
    ]
    model = FIXED | {"travel_noise": 0}
    study = town_study(
        tmp_path,
        STATIONS,
        DEMAND,
        districts=True,
        standards=standards,
        model=model,
        priorities=kinds,
    )
    rows = validated(study, tmp_path)["plans"]["current"]["standards"]
    figures = [row["share"] or row["mean"] for row in rows]
    assert figures == pytest.approx([1, 2, 2 * PACE, 2 + 6 * PACE, 0.5, 0.75], rel=0.01)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "both (70% within 12:00; 7" in page and "east (90% within 12:00;" in page


@pytest.mark.slow
def test_the_logs_figures_by_month_are_those_of_pandas(tmp_path, rng):
    log = make_log(rng, 900)
    log.loc[rng.random(len(log)) < 0.2, "on_scene"] = pd.NaT
    write_layer(tmp_path / "west.json", [("west", shapely.box(-99, -99, 0, 99))])
    standards = [
        {"minutes": 8, "district": "west"},
        {"mean": 4, "district": "outside the districts", "part": "travel"},
    ]
    districts = {"file": "west.json", "name": "ZCTA"}
    study = write_study(tmp_path, log, districts=districts, standards=standards)
    results = validated(study, tmp_path)
    west, month = MAP.to_km(log[["lat", "lon"]].to_numpy())[:, 0] < 1e-6, log["received"].dt.month
    response = (log["on_scene"] - log["received"]).dt.total_seconds()[west]
    drive = (log["on_scene"] - log["enroute"]).dt.total_seconds()[~west] / 60
    expected = (response <= 480).where(response.notna()).astype(float), drive
    for found, values in zip(results["service_today"]["standards"], expected, strict=True):
        months = values.groupby(month).agg(["size", "count", "mean"]).query("count >= 5")
        rows = [[m["calls"], m["timed"], m["figure"]] for m in found["months"] if m["timed"] >= 5]
        np.testing.assert_allclose(rows, months, atol=1e-4)
        assert found["whole"]["figure"] == pytest.approx(values.mean(), abs=1e-4)
    for row, values in zip(results["plans"]["current"]["standards"], expected, strict=True):
        low, high = row["share_range"] or row["mean_range"]
        assert low < values.mean() < high


@pytest.mark.slow
@pytest.mark.parametrize("mean", [20, 3])
def test_a_target_meets_every_standard_with_erlangs_fleet(tmp_path, mean):
    def enough(units):
        waits = 1 - erlang_c_share(units, 3, 0, 60)
        return erlang_c_share(units, 3, 5, 60) >= 0.7 and waits * 60 / (units - 3) <= mean

    standards = [{"minutes": 5, "share": 0.7}, {"mean": mean}]
    results = answer(one_station(tmp_path, target={}, standards=standards), tmp_path)
    needed = next(units for units in range(4, 20) if enough(units))
    assert results["target"]["status"] == "met" and needed == 5 + (mean < 5)
    assert units_of(results["plans"]["recommended"]) == {"Only": needed}


@pytest.mark.slow
def test_the_country_gets_a_station_only_if_its_own_standard_needs_one(tmp_path):
    stations, site = at([-5, 0], name="Town", units=3), at([5, 0], name="Village")
    demand = at([(-5, 1), (5, 1)], weight=[9, 1])

    def stations_for(minutes):
        standards = [{"minutes": 9, "district": "west"}, {"minutes": minutes, "district": "east"}]
        asked = {"standards": standards, "target": {"new_stations": 1}, "districts": True}
        results = answer(town_study(tmp_path, stations, demand, site, 3000, **asked), tmp_path)
        assert results["target"]["status"] == "met"
        return len(results["plans"]["recommended"]["stations"])

    assert (stations_for(35), stations_for(15)) == (1, 2)


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ({"minutes": 9, "mean": 7}, "either minutes"),
        ({"mean": 7, "share": 0.9}, "either minutes"),
        ({"minutes": 9, "priority": "1"}, 'no measured priority "1"'),
        ({"minutes": 9, "district": "wets"}, 'The study has "west", "east" and'),
    ],
)
def test_a_standard_that_makes_no_sense_is_refused(tmp_path, standard, message):
    with pytest.raises(InputError, match=message):
        ambusite.fit(town_study(tmp_path, STATIONS, DEMAND, districts=True, standards=[standard]))


def test_a_part_that_the_log_does_not_time_is_refused(tmp_path, rng):
    log = make_log(rng).drop(columns="enroute")
    with pytest.raises(InputError, match='enroute for a standard on "travel"'):
        write_study(tmp_path, log, standards=[{"minutes": 4, "part": "travel"}])
