import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ambusite
from ambusite import load_study
from ambusite.inputs.configuring import configuration_of
from ambusite.inputs.reading import read_inputs
from ambusite.synthetic.files import write_paper_county
from tests.support import MODEL, edit, seed
from validation.sensitivity import gamma_covariance


@pytest.fixture(scope="module")
def county(tmp_path_factory):
    return write_paper_county(tmp_path_factory.mktemp("county"), seed())


@pytest.mark.slow
def test_the_demos_log_gives_back_the_parameters_that_made_it(county):
    fitted = ambusite.fit(county).system.model
    distances = []
    for (_, _, found), (_, _, truth) in zip(fitted.cells(), MODEL.cells(), strict=True):
        error = np.array([found.shape - truth.shape, found.rate - truth.rate])
        distances.append(error @ np.linalg.solve(gamma_covariance(found), error))
        assert not found.pooled
    assert max(distances) < stats.chi2.isf(0.01 / len(distances), 2)
    assert sum(distances) < stats.chi2.isf(0.01, 2 * len(distances))

    travel = fitted.travel
    errors = np.sqrt(np.diag(travel.covariance))
    assert (np.abs(travel.coefficients - MODEL.travel.coefficients)[1:5] < 3.5 * errors[1:5]).all()
    assert travel.season[3] - travel.season[1] == pytest.approx(0.014, abs=0.009)
    assert travel.sigma == pytest.approx(0.140, rel=0.02) and not travel.residuals


@pytest.mark.slow
def test_the_demo_is_labelled_synthetic_and_matches_its_own_history(county):
    found = ambusite.calibrate(county)
    assert "synthetic" in county.read_text().splitlines()[0]
    assert found["history"]["matches"] and not found["history"]["held_out"]["misses"]
    assert (found["calls"]["days"], len(found["history"]["by_station"])) == (731, 12)


@pytest.mark.slow
def test_a_wait_for_a_unit_is_not_counted_twice(tmp_path, study):
    """The log of an overworked service, whose true call handling takes 2 minutes."""
    rng, rows, free = np.random.default_rng(0), [], np.zeros(2)
    start = pd.Timestamp("2023-01-02")
    for number, received in enumerate(np.cumsum(rng.exponential(40, 6000))):
        unit = free.argmin()
        assigned = max(received + rng.gamma(4, 0.5), free[unit])
        times = assigned + np.cumsum([0, rng.gamma(4, 0.3), rng.gamma(9, 0.5), rng.gamma(3, 14)])
        free[unit] = times[-1]
        stamps = [start + pd.Timedelta(seconds=round(60 * t)) for t in (received, *times)]
        rows.append([number, f"M1{unit + 1}", *rng.normal((38.95, -92.33), 0.01), *stamps])
    columns = [
        "incident",
        "unit",
        "lat",
        "lon",
        "received",
        "assigned",
        "enroute",
        "on_scene",
        "clear",
    ]
    pd.DataFrame(rows, columns=columns).to_csv(study.with_name("calls.csv"), index=False)
    study.with_name("stations.csv").write_text(
        "name,lat,lon,units,unit_ids\nOnly,38.95,-92.33,2,M11 M12"
    )
    edit(study, 'timezone = "America/Chicago"', "")
    found = ambusite.calibrate(study)
    handling = [
        cell["mean"] for cell in found["model"]["durations"] if cell["part"] == "call handling"
    ]
    assert handling[1] == pytest.approx(2, rel=0.05)
    assert found["history"]["simulated_p90"] == pytest.approx(
        found["history"]["observed_p90"], rel=0.15
    )
    assert found["history"]["observed_p90"] > 30


def test_a_model_that_misses_history_says_so(study):
    found = ambusite.calibrate(
        load_study(study, model={"distributions": "gamma", "travel_filter": 1.3})
    )
    edit(study.with_name("stations.csv"), ",2,", ",1,")
    study.with_name("stations.csv").write_text(
        "\n".join(study.with_name("stations.csv").read_text().splitlines()[:2])
    )
    wrong = ambusite.calibrate(study)
    assert not wrong["history"]["matches"] and "does not match history" in wrong["warnings"][0]
    assert found["model"]["travel"]["count"] < 300 and not found["model"]["travel"]["resampled"]


@pytest.mark.slow
def test_a_region_too_large_for_its_memory_is_thinned_and_says_by_how_much(county):
    places = ambusite.calibrate(load_study(county, limits={"memory_gb": 0.02}))["geography"]
    assert places["demand_points"] < 500 and 0.05 < places["merged_km"] < 1


def test_the_papers_method_fits_as_the_paper_does_unless_the_study_says_otherwise(study):
    def options(paper, **model):
        fit = configuration_of(read_inputs(load_study(study, model=model)), paper).options
        return fit.distributions, fit.travel_filter

    assert options(True) == ("gamma", 1.3) and options(False) == ("auto", None)
    assert options(True, distributions="auto") == ("auto", 1.3)
    assert options(True, travel_filter=1000) == ("gamma", 1000)
