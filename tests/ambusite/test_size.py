"""Studies that are too large, and the work that is done ahead of a first run."""

import gc
import json
import threading
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ambusite
from ambusite import InputError, load_study
from ambusite.inputs.size import Bulk, affordable
from ambusite.service import compiling
from ambusite.service.compiling import KERNELS, named, type_of
from ambusite.service.opening import opened
from ambusite.study.settings import Limits
from ambusite.synthetic.demo import write_county
from sim.calibration.times import fit_cells
from tests.support import seed
from validation.history import calls

LONDON = Bulk(rows=98_412, calls_a_year=98_412, stations=112, road_segments=0, listed_sites=None)


def test_a_large_city_is_whole_at_the_usual_limit_and_thinned_with_a_note_at_a_low_one():
    whole, thinned = affordable(Limits(), LONDON), affordable(Limits(memory_gb=1), LONDON)
    assert (whole.sites, whole.points, whole.note) == (2000, 5000, None) and whole.jobs >= 2
    assert thinned.sites * thinned.points < 2000 * 5000 and thinned.jobs < whole.jobs
    assert f"{thinned.points:,} demand points" in thinned.note


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(0, 5_000_000), st.integers(1, 500), st.none() | st.integers(1, 20_000))
def test_a_refusal_names_a_limit_that_is_enough_and_listed_sites_are_all_kept(rows, count, listed):
    bulk = Bulk(rows, rows, count, 0, listed)
    try:
        size = affordable(Limits(memory_gb=1), bulk)
    except InputError as error:
        enough = float(str(error).split("at least ")[1].split()[0])
        size = affordable(Limits(memory_gb=enough), bulk)
    assert size.jobs >= 1 and size.sites == (listed or size.sites)


def test_history_in_batches_has_as_many_calls_and_the_same_times(study, monkeypatch):
    with opened(load_study(study), None, 0, 1, None) as service:
        given = service.calibrated, service.config, service.data.measured.day, seed()
    (whole,) = calls.simulate_days(*given, calls.SimulatedDays.responses)
    monkeypatch.setattr(calls, "CALLS_A_BATCH", calls.CALLS_A_BATCH // 4)
    batches = calls.simulate_days(*given, calls.SimulatedDays.responses)
    assert len({batch[0] for batch in batches}) == 4
    joined = np.concatenate(batches)
    assert len(joined) == pytest.approx(len(whole), rel=0.01)
    assert np.quantile(joined, [0.5, 0.9]) == pytest.approx(np.quantile(whole, [0.5, 0.9]), 0.01)


def test_a_fit_does_not_keep_the_arrays_of_its_log(rng):
    minutes, levels = rng.gamma(2, 1, 300), np.repeat([0, 1], [290, 10])
    alive = weakref.ref(minutes)
    gc.disable()
    try:
        cells = fit_cells(minutes, [(levels, 2)], 0.0, "gamma")
        del minutes
        assert alive() is None
    finally:
        gc.enable()
    assert [cell.pooled for cell in cells] == [False, True]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_low_memory_limit_compiles_before_it_goes_on(study, monkeypatch, jobs):
    def never_compiled(name):
        return SimpleNamespace(_cache=SimpleNamespace(is_empty=True, elsewhere=None))

    threads = []
    monkeypatch.setattr(compiling, "named", never_compiled)
    monkeypatch.setattr(compiling, "_direct", lambda _: threads.append(threading.get_ident()))
    compiling.compile_ahead(load_study(study, limits={"memory_gb": 1}), jobs)
    assert threads == [threading.get_ident()]


@pytest.mark.parametrize("plan", [{"fleet": 5000}, {"add_units": 1000}])
def test_an_absurd_fleet_is_refused_before_any_plan_is_simulated(study, tmp_path, plan):
    with pytest.raises(InputError, match=r"units in all.*The most that can be placed"):
        ambusite.run(load_study(study, plan=plan), out=tmp_path / "out")
    assert not list((tmp_path / "out").glob("campaigns/*"))


@pytest.mark.slow
def test_a_boundless_budget_buys_only_units_that_gain(study, tmp_path):
    rich = load_study(study, plan={"move": 0}, costs={"unit_hour": 120, "budget": 1e9})
    plans = ambusite.run(rich, out=tmp_path / "out", effort="quick")["plans"]
    fleets = [sum(station["units"] for station in plan["stations"]) for plan in plans.values()]
    # The budget would pay for 950 more, and Erlang's formula leaves no queue with a dozen.
    assert max(fleets) <= min(fleets) + 12


@pytest.mark.slow
def test_the_kernels_that_are_compiled_ahead_have_the_types_that_a_run_gives_them(tmp_path):
    study = write_county(tmp_path, seed(), days=60)
    ambusite.run(study, out=tmp_path / "out", effort="quick", jobs=1)
    for name, arguments in json.loads(KERNELS.read_bytes()).items():
        assert tuple(map(type_of, arguments)) in named(name).signatures, name
