import pytest

import ambusite
from tests.ambusite.test_report import check_in_browser
from tests.support import real_data

pytestmark = [pytest.mark.real_data, pytest.mark.slow]


def test_san_francisco_from_export_to_report(tmp_path):
    results = ambusite.run(real_data("san-francisco") / "study.toml", out=tmp_path, effort="quick")
    calls, history = results["calls"], results["history"]
    assert (calls["rows"], calls["incidents"], calls["timed"]) == (7704, 1791, 1571)
    assert calls["suspect"]["share"] == pytest.approx(11 / 1582)
    assert round(history["observed_p90"], 2) == 10.68
    assert history["simulated_p90"] == pytest.approx(history["observed_p90"], rel=0.05)
    assert (
        1 <= len(results["recommendation"]["changes"]) <= 3
        and results["plans"]["recommended"]["change_ci"][1] < 0
    )
    check_in_browser(tmp_path)


def test_brussels_keeps_its_tail():
    found = ambusite.calibrate(real_data("brussels") / "study.toml")
    assert (found["calls"]["rows"], found["calls"]["incidents"]) == (16_703, 15_551)
    assert found["history"]["observed_p90"] == pytest.approx(25.7, abs=0.1)
    assert found["history"]["simulated_p90"] == pytest.approx(
        found["history"]["observed_p90"], rel=0.07
    )


def test_edmonton_has_its_stated_calls():
    found = ambusite.simulate(real_data("edmonton") / "study.toml", replications=5)
    assert found["calls"] == pytest.approx(5 * 70_000, rel=0.01) and not found["overloaded"]


def guessed(name, tmp_path):
    found = ambusite.init(real_data(name) / "calls.csv", out=tmp_path / "study.toml")
    return {key: guess["column"] for key, guess in found["guessed"].items()}


@pytest.mark.parametrize("name", ["san-francisco", "brussels"])
def test_init_finds_the_columns_of_the_real_studies(name, tmp_path):
    wanted = ambusite.load_study(real_data(name) / "study.toml").calls.columns.model_dump(
        exclude_none=True
    )
    assert guessed(name, tmp_path).items() >= wanted.items()


def test_init_derives_brussels_seven_posts(tmp_path):
    guessed("brussels", tmp_path)
    assert len(ambusite.simulate(tmp_path / "study.toml", replications=1)["stations"]) == 7
