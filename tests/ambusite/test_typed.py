"""Hours, money and shares as people type them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ambusite
from ambusite import InputError
from ambusite.readers.maps.osm_tags import size_of
from ambusite.typed import read_amount, read_hours
from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.process import run_simpy
from sim.model.calendar import QUARTERS_A_WEEK
from sim.plans.duties import ALWAYS, Duty, daily, hours_of, hours_text
from tests.support import seed
from tests.towns import at, town_study

SEEDED = settings(derandomize=True, max_examples=300, deadline=None)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("07:30\u201319:30", daily(7.5, 12)),
        ("0715 - 1945", daily(7.25, 12.5)),
        ("7.30am to 7.30pm", daily(7.5, 12)),
        ("9-5pm", daily(9, 8)),
        ("10pm-6", daily(22, 8)),
        ("19-7", daily(19, 12)),
        ("12:00-12:00", ALWAYS),
        ("24/7", ALWAYS),
        ("weekdays 8-16", daily(8, 8, range(5))),
        ("Sat, Sun noon-midnight", daily(12, 12, (5, 6))),
        ("00:00-08:00, 20:00-24:00", daily(20, 12)),
    ],
)
def test_hours_are_read_as_they_are_meant(text, hours):
    assert read_hours(text) == hours


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9-5", '"09:00-17:00"'),
        ("7:00-7:00", "morning or the evening"),
        ("07:00-19:00, 19:00-07:00", 'Put ";"'),
        ("07:10-19:10", "quarter hour"),
        ("days", "not like"),
    ],
)
def test_unclear_hours_are_refused_with_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_hours(text)


@SEEDED
@given(st.lists(st.integers(0, QUARTERS_A_WEEK), max_size=12))
def test_any_week_of_quarter_hours_is_written_and_read_back(changes):
    works = np.searchsorted(sorted(changes), np.arange(QUARTERS_A_WEEK), "right") % 2 == 1
    duty = Duty(0, hours_of(works))
    assert (duty.quarters == works).all() and duty.length == works.sum() / 4
    assert read_hours(hours_text(duty.hours)) == duty.hours


@SEEDED
@given(
    st.integers(0, 10**11),
    st.sampled_from(["{}", "${}", "{} EUR", "\u20ac {}"]),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_any_sum_is_read_with_its_marks(cents, form, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_amount(form.format(text)) == pytest.approx(cents / 100)
    whole = form.format(text[:-3])
    assert read_amount(whole, marks[1]) == cents // 100


@SEEDED
@given(st.text("0123456789-\u2013:.,; '\"$%apmhktoMonFri", max_size=16))
def test_any_text_gives_a_value_or_a_plain_refusal(text):
    assert size_of(text) >= 0
    for read in (read_hours, read_amount):
        try:
            assert np.isfinite(float(read(text) > 0))
        except ValueError as error:
            assert str(error).split()[0] in ("is", "may", "has")


def sited(folder, costs, **spelling):
    places = at([(3, 0), (4, 0)], name=["A", "B"], cost=costs)
    given = at([0, 0], name="Only", units=2), at([3, 0], weight=1), places
    study = town_study(folder, *given, costs={"station": "$1.5m"}, target={"share": "75%"})
    places.to_csv(folder / "sites.csv", index=False, **spelling)
    assert (study.costs.station, study.target.share) == (1_500_000, 0.75)
    return ambusite.fit(study, jobs=1).inputs.sites.cost.tolist()


def test_a_cost_is_read_by_the_numbers_beside_it_or_refused(tmp_path):
    assert sited(tmp_path, ["250.000", "1.000"], sep=";", decimal=",") == [250_000, 1000]
    assert sited(tmp_path, ["$250,000", "90k"]) == [250_000, 90_000]
    assert sited(tmp_path, ["250,000", "75"]) == [250_000, 75]
    with pytest.raises(InputError, match="may mark thousands"):
        sited(tmp_path, ["250.000", "190.000"])
    (tmp_path / "study.toml").write_text("format = 1\n[costs]\nbudget = 250.000")
    with pytest.raises(InputError, match="may mark thousands"):
        ambusite.load_study(tmp_path / "study.toml")


@pytest.mark.parametrize("form", ["stations file", "shifts"])
@pytest.mark.parametrize("posting", [None, {"policy": "dmexclp"}])
def test_both_engines_start_a_shift_on_its_quarter_hour(tmp_path, form, posting):
    """The far station is always staffed, and the near one answers only in its own hours."""
    stations, changes = at([(0, 0), (9, 0)], name=["Near", "Far"], units=[3, 5]), {}
    if form == "shifts":
        changes["shifts"] = [{"station": "Near", "units": 0, "hours": "19:45-07:30"}]
    else:
        stations["unit_hours"] = ["; ".join(["07:30-19:45"] * 3), ""]
    study = town_study(tmp_path, stations, at([0, 0], weight=1), posting=posting, **changes)
    service = ambusite.fit(study, jobs=1)
    system, (plan,) = service.sites_under(None).place([service.today])
    stream = draw_stream(system, seed(), days_holding(system, 1500))
    readable, fast = (run(system, plan, stream) for run in (run_simpy, run_compiled))
    np.testing.assert_array_equal(readable.unit, fast.unit)
    np.testing.assert_allclose(readable.response, fast.response, atol=1e-3)
    hours = ((stream.ready + fast.wait) % 1440 / 60)[fast.unit < 3]
    assert 7.5 <= hours.min() < 7.75 and 19.5 < hours.max() < 19.75
