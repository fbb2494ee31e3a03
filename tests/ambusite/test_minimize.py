"""`minimize`, on functions whose least points are known."""

import threading
from functools import partial

import numpy as np
import pytest

import ambusite
from ambusite import InputError
from metamodel.surface import fit_surface

BOX = [(-5, 5), (0, 200), (2, 2)]
LEAST = np.array([1, 140, 2])


def bowl(x):
    return (((x - LEAST) / [1, 20, 1]) ** 2).sum()


def shared_luck(x, seed):
    return bowl(x) + 100 * np.random.default_rng(seed).normal()


def test_a_noisy_bowl_is_solved_within_the_budget_and_its_value_is_not_flattered(rng):
    asked = []

    def noisy(x):
        asked.append(x)
        return bowl(x) + rng.normal()

    found = ambusite.minimize(noisy, BOX, budget=400)
    assert len(asked) == found.nfev == 400
    assert (np.min(asked, axis=0) >= [-5, 0, 2]).all() and (
        np.max(asked, axis=0) <= [5, 200, 2]
    ).all()
    assert bowl(found.x) < 0.1
    assert abs(found.fun - bowl(found.x)) < 4 * found.fun_se < 2


def test_common_random_numbers_cancel_noise_that_would_drown_the_function():
    assert bowl(ambusite.minimize(shared_luck, BOX, budget=100).x) < 1e-3


def test_noise_is_not_taken_for_signal_when_terms_nearly_match_the_runs(rng):
    x, block = rng.uniform(-1, 1, (60, 8)), np.arange(60) // 6
    assert fit_surface(x, rng.normal(size=60) + 9 * block, block, rng).explained < 0.2


def test_a_well_that_no_quadratic_has_is_found(rng):
    def wells(x):
        deep, broad = np.exp(-30 * ((x - 0.8) ** 2).sum()), np.exp(-8 * ((x - 0.25) ** 2).sum())
        return -2 * deep - broad + 0.05 * rng.normal()

    assert ambusite.minimize(wells, [(0, 1)] * 2, budget=400).x == pytest.approx(0.8, abs=0.03)


@pytest.mark.slow
def test_a_stopped_search_goes_on_to_the_same_answer_as_on_two_cores(tmp_path):
    made = []

    def fragile(x, seed):
        made.append(x)
        if len(made) == 45:
            raise KeyboardInterrupt
        return shared_luck(x, seed)

    with pytest.raises(KeyboardInterrupt):
        ambusite.minimize(fragile, BOX, budget=60, out=tmp_path)
    resumed = ambusite.minimize(fragile, BOX, budget=60, out=tmp_path)
    assert len(made) < 60 + 15
    whole = ambusite.minimize(shared_luck, BOX, budget=60, jobs=2)
    assert (resumed.x.tolist(), resumed.fun) == (whole.x.tolist(), whole.fun)
    other = ambusite.minimize(lambda x, seed: x[0], BOX, budget=60, out=tmp_path)
    assert other.x[0] == pytest.approx(-5, abs=0.01)


@pytest.mark.parametrize(
    ("function", "bounds", "budget", "words"),
    [
        (bowl, [(0, np.inf)], 50, "finite"),
        (bowl, [(1, 0)], 50, "low at most high"),
        (bowl, [0, 1], 50, "pair for each coordinate"),
        (bowl, BOX, 5, "20 or more"),
        (lambda x: np.nan, BOX, 50, "gave nan at"),
        (lambda x: x, BOX, 50, "one finite number"),
    ],
)
def test_what_cannot_be_minimised_is_refused(function, bounds, budget, words):
    with pytest.raises(InputError, match=words):
        ambusite.minimize(function, bounds, budget=budget)


def centred(x, seed, centre):
    return float((x[0] - centre) ** 2)


def closure(centre):
    return lambda x, seed: centred(x, seed, centre)


class Counting:
    def __init__(self, centre):
        self.settings, self.runs = {"centre": np.array(centre)}, 0

    def __call__(self, x, seed):
        self.runs += 1
        return centred(x, seed, self.centre)

    @property
    def centre(self):
        return self.settings["centre"]

    def run(self, x, seed):
        return self(x, seed)


def by_global(centre):
    exec(f"C = {centre}\ndef f(x, seed): return float((x[0] - C) ** 2)", names := {})
    return names["f"]


def locked(centre):
    lock = threading.Lock()
    return lambda x, seed: lock and centred(x, seed, centre)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda centre: partial(centred, centre=centre),
        lambda centre: lambda x, seed, at=centre: centred(x, seed, at),
        lambda centre: Counting(centre).run,
        closure,
        Counting,
        by_global,
        locked,
    ],
)
@pytest.mark.filterwarnings("ignore:The function holds")
def test_functions_that_share_their_text_do_not_share_their_runs(make, tmp_path):
    for centre in (2.0, 8.0):
        found = ambusite.minimize(make(centre), [(0, 10)], budget=30, out=tmp_path)
        assert found.x[0] == pytest.approx(centre, abs=0.3)


def test_an_equal_function_goes_on_from_stored_runs_whatever_it_has_counted(tmp_path):
    first, second = Counting(2.0), Counting(2.0)
    for function in (first, second, first):
        ambusite.minimize(function, [(0, 10)], budget=30, out=tmp_path)
    assert (first.runs, second.runs) == (30, 0)


@pytest.mark.slow
def test_fifteen_dimensions_and_steps_are_solved_in_200_runs(rng):
    least = rng.uniform(-3, 3, 15)

    def wide(x):
        return ((x - least) ** 2).sum()

    def steps(x):
        return (np.round(x - least[:6]) ** 2).sum()

    # The best of 200 random points is at about 50 in the first, and at 8 in the second.
    for function, size, most in ((wide, 15, 2), (steps, 6, 1)):
        found = ambusite.minimize(
            lambda x, f=function: f(x) + rng.normal(), [(-5, 5)] * size, budget=200
        )
        assert function(found.x) <= most


def test_whole_numbers_and_categories_are_all_that_is_asked_and_the_best_are_found(rng):
    def cost(x):
        share, units, rule, lit = x
        assert type(units) is int and units in range(2, 40, 2)
        extra = {"near": 3, "rested": 0, "random": 1}[rule] + (not lit)
        return 10 * (share - 0.3) ** 2 + (units - 14) ** 2 / 4 + extra + rng.normal(0, 0.1)

    bounds = [(0, 1), range(2, 40, 2), ["near", "rested", "random"], {True, False}]
    found = ambusite.minimize(cost, bounds, budget=120, x0=[0.9, 30, "near", False])
    assert found.x.tolist() == [pytest.approx(0.3, abs=0.05), 14, "rested", True]
    assert found.history.iloc[0, :4].tolist() == [0.9, 30, "near", False]
    with pytest.raises(InputError, match=r"x0 has .* not within the bounds"):
        ambusite.minimize(cost, bounds, budget=120, x0=[0.9, 31, "near", False])


def test_failed_runs_are_counted_and_the_answer_is_where_runs_work():
    def cliff(x):
        if x[0] > 0.8:
            raise ZeroDivisionError
        return np.nan if x[0] > 0.6 else (x[0] - 0.7) ** 2 + (x[1] - 0.5) ** 2

    with pytest.warns(UserWarning, match="of 100 runs failed"):
        found = ambusite.minimize(cliff, [(0, 1)] * 2, budget=100, catch=[ZeroDivisionError])
    failed = found.history["x0"] > 0.6
    assert (found.history["value"].isna() == failed).all() and found.nfail == failed.sum() > 0
    assert 0.55 < found.x[0] <= 0.6 and found.fun == pytest.approx(cliff(found.x))
    with pytest.raises(ZeroDivisionError):
        ambusite.minimize(cliff, [(0, 1)] * 2, budget=100)


@pytest.mark.slow
def test_a_budget_is_extended_from_a_result_or_a_folder_and_no_run_is_made_twice(tmp_path):
    function = Counting(2.0)
    given = {"function": function, "bounds": [(0, 10)]}
    first = ambusite.minimize(**given, budget=30, out=tmp_path)
    for more in ({"out": tmp_path}, {"resume": first}):
        function.runs = 0
        longer = ambusite.minimize(**given, budget=70, **more)
        assert function.runs == 40 and longer.nfev == len(longer.history) == 70
        assert longer.history["value"][:30].tolist() == first.history["value"].tolist()
    ambusite.minimize(**given, budget=40, out=tmp_path)
    function.runs = 0
    assert ambusite.minimize(**given, budget=30, out=tmp_path).x == first.x
    assert ambusite.minimize(**given, budget=70, out=tmp_path).nfev == 70 and not function.runs
    with pytest.raises(InputError, match="To go on from 70 runs"):
        ambusite.minimize(**given, budget=70, resume=longer)
    with pytest.raises(InputError, match="another function"):
        ambusite.minimize(closure(8.0), [(0, 10)], budget=70, resume=first)


@pytest.mark.parametrize("seed", range(3))
def test_a_handful_of_choices_is_searched_through_from_a_poor_start(seed):
    def cost(x):
        return {"a": 1, "b": 0, "c": 2}[x[0]] + x[1]

    found = ambusite.minimize(cost, [[*"abc"], range(3)], budget=60, x0=["c", 2], seed=seed)
    assert found.x.tolist() == ["b", 0]
