import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path

from metamodel.scoring import Scorer
from sim.engines.objective import Objective
from sim.errors import InputError
from sim.plans.placement import Placement, Placements
from sim.workers import ONE_CORE
from tests.support import (
    breaches,
    free_rules,
    matrix_system,
    random_rules,
    real_data,
    scattered_system,
    seed,
)
from validation.aggregation import aggregation_error, scheme_c, square_grid
from validation.baselines import (
    Reduction,
    plans_of,
    reduced_case,
    solve_baselines,
    with_best_standards,
)
from validation.location.benefit import Benefit
from validation.location.models import MODELS
from validation.location.program import Program
from validation.location.solver import SolverLimits, any_plan, maximise
from validation.survival import deaths


def case_for(system, rules, standard=14.0, effort=None):
    return reduced_case(
        system, rules, standard, deaths("de-maio"), Reduction(), effort or SolverLimits()
    )


def every_plan(rules, sites):
    stations = len(rules.current.sites) + rules.add
    own = rules.current.units + (rules.new_units,) * rules.add
    choices = [range(rules.fleet) if rules.fleet else (0, units) for units in own]
    staffings = [
        u for u in itertools.product(*choices) if np.count_nonzero(u) == stations - rules.close
    ]
    staffings = [u for u in staffings if sum(u) == (rules.fleet or sum(u))]
    for units in staffings:
        places = [range(sites) if count else [0] for count in units]
        for plan in map(Placement, itertools.product(*places), itertools.repeat(units)):
            if not breaches(plan, rules):
                yield plan


def expected_value(plan, value, busy):
    """Unit by unit in order of value: the k-th answers with chance (1 - p) p^(k - 1)."""
    ranked = -np.sort(-value[np.repeat(plan.sites, plan.units)], axis=0)
    return ((1 - busy) * busy ** np.arange(len(ranked))) @ ranked.sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(14))
def test_each_exact_model_equals_brute_force_within_random_rules(number):
    rng = np.random.default_rng(number)
    system = scattered_system(rng, sites=6, points=25, calls_per_year=6000)
    rules = random_rules(system, rng)
    case, plans = case_for(system, rules), list(every_plan(rules, 6))
    models = {
        "mclp": (False, False, 0),
        "mslp": (True, False, 0),
        "mclp_pr": (False, True, 0),
        "mslp_pr": (True, True, 0),
        "mexclp": (False, False, case.busy_fraction),
        "mexslp": (True, False, case.busy_fraction),
    }
    for name, (survival, random_times, busy) in models.items():
        located, value = MODELS[name](case), case.values(survival, random_times)
        best = max(expected_value(plan, value, busy) for plan in plans)
        assert located.status == "optimal" and breaches(located.plan, rules) == []
        assert located.objective == pytest.approx(best, rel=2e-6)
        assert expected_value(located.plan, value, busy) == pytest.approx(best, rel=2e-6)
    drive = case.system.travel * case.system.demand.share
    assert MODELS["p_median"](case).objective == pytest.approx(
        min(-expected_value(p, -drive, 0) for p in plans), rel=1e-5
    )
    for name in ("mexclp_pr", "mexslp_pr", "jarvis"):
        located = MODELS[name](case)
        assert located.status == "heuristic" and breaches(located.plan, rules) == []


@pytest.mark.parametrize("number", range(12))
def test_the_integer_program_finds_the_optimum_from_a_poor_start(number):
    rng = np.random.default_rng(number)
    system = scattered_system(rng, sites=7)
    rules, value, busy = random_rules(system, rng), rng.random((7, 15)) ** 3, [0, 0.4][number % 2]
    program = Program.of(rules)
    located = maximise(
        program,
        Benefit(value, np.full(7, busy)),
        any_plan(program, system.sites),
        system.sites,
        SolverLimits(),
    )
    assert located.objective == pytest.approx(
        max(expected_value(p, value, busy) for p in every_plan(rules, 7)), rel=2e-6
    )
    assert breaches(located.plan, rules) == []


@pytest.mark.parametrize("number", range(6))
def test_set_covering_equals_brute_force(number):
    system = scattered_system(np.random.default_rng(number), sites=9, points=25, width=12)
    case = case_for(system, free_rules(system, (1,) * 6), standard=17.0)
    covers = case.system.travel <= case.radius
    sets = (sites for size in range(1, 7) for sites in itertools.combinations(range(9), size))
    fewest = next((len(sites) for sites in sets if covers[list(sites)].any(axis=0).all()), None)
    if fewest is None:
        with pytest.raises(InputError, match="beyond the standard"):
            MODELS["set_covering"](case)
        return
    located = MODELS["set_covering"](case)
    assert (located.objective, located.status) == (fewest, "optimal")
    assert covers[[site for site, _ in located.plan.layout]].any(axis=0).all()


@pytest.mark.parametrize(
    ("units", "move", "standard", "words"),
    [
        ((1, 1, 1), 3, 5.6, "beyond the standard"),
        ((1, 1), 2, 9, "at least 3 stations"),
        ((1, 1, 1), 0, 9, "move = 0"),
        ((1,), 1, 2, "delay"),
    ],
)
def test_an_infeasible_cover_says_which_requirement_fails(rng, units, move, standard, words):
    travel = np.array([[1, 30, 30], [30, 1, 30], [30, 30, 30], [30, 30, 1]], np.float32)
    system = replace(scattered_system(rng, sites=4, points=3), travel=travel)
    with pytest.raises(InputError, match=words):
        MODELS["set_covering"](case_for(system, free_rules(system, units, move=move), standard))


def test_without_branching_the_gap_still_holds_the_proven_optimum():
    statuses = set()
    for number in range(6):
        system = scattered_system(np.random.default_rng(number), sites=30, points=80, width=40)
        rules = free_rules(system, (2, 1, 1, 1), fleet=7)
        bounded = MODELS["mexclp"](case_for(system, rules, effort=SolverLimits(nodes=0)))
        best = MODELS["mexclp"](case_for(system, rules))
        assert best.status == "optimal" and breaches(bounded.plan, rules) == []
        assert bounded.objective - 1e-9 <= best.objective
        assert best.objective <= bounded.objective * (1 + bounded.gap) + 1e-6
        statuses.add(bounded.status)
    assert "stopped" in statuses


def test_a_time_limit_returns_the_best_plan_so_far_with_a_true_gap(rng):
    system = scattered_system(rng, sites=60, points=200)
    rules = free_rules(system, (1,) * 6)
    hurried = MODELS["p_median"](case_for(system, rules, effort=SolverLimits(seconds=1e-9)))
    best = MODELS["p_median"](case_for(system, rules))
    assert (hurried.status, best.status) == ("stopped", "optimal")
    assert breaches(hurried.plan, rules) == []
    assert hurried.objective * (1 - hurried.gap) <= best.objective <= hurried.objective + 1e-9


def test_a_model_that_picks_only_sites_gives_the_busiest_the_most_units(rng):
    travel = np.array([[9, 9], [9, 9], [1, 9], [9, 1]], np.float32)
    system = replace(scattered_system(rng, sites=4, points=2), travel=travel).weighted(
        np.array([1.0, 5.0])
    )
    assert MODELS["p_median"](case_for(system, free_rules(system, (3, 1)))).plan.layout == (
        (2, 1),
        (3, 3),
    )


def test_erkuts_opening_example():
    """Sites A, X and B; demand 10 at A and 1 at B, 18 minutes apart; survival exp(-t)."""
    minutes, demand = np.array([[0.0, 18], [9, 9], [18, 0]]), np.array([10, 1])
    system = matrix_system(minutes)
    rules = free_rules(system, (1,), current=Placement((2,), (1,)))
    coverage, survival = (
        Benefit(value * demand, np.zeros(3)) for value in (1.0 * (minutes <= 9), np.exp(-minutes))
    )
    covering, saving = (
        maximise(Program.of(rules), b, rules.current, system.sites, SolverLimits()).plan
        for b in (coverage, survival)
    )
    assert (covering.sites, saving.sites) == ((1,), (0,))
    assert (round(survival.of(covering), 6), round(survival.of(saving), 6)) == (0.001358, 10)


@pytest.mark.slow
@pytest.mark.real_data
@pytest.mark.parametrize("number", [1, 2, 3, 4, 6, 7, 8, 9, 10])
def test_p_median_and_p_center_reach_the_or_librarys_optima(number):
    folder = real_data("or-library")
    optima = pd.read_csv(folder / "optima.csv", index_col="instance").loc[f"pmed{number}"]
    (nodes, _, count), *edges = np.loadtxt(folder / f"pmed{number}.txt", int).tolist()
    lengths = np.zeros((nodes, nodes))
    for one, other, length in edges:
        lengths[one - 1, other - 1] = lengths[other - 1, one - 1] = length
    system = replace(
        scattered_system(np.random.default_rng(0), nodes, nodes),
        travel=shortest_path(lengths).astype(np.float32),
    )
    system = system.weighted(np.ones(nodes))
    case = case_for(system, free_rules(system, (1,) * count))
    case = replace(case, shortlist=np.ones(nodes, bool))
    for name, measure in (("p_median", np.sum), ("p_center", np.max)):
        located = MODELS[name](case)
        drives = system.travel[list(located.plan.sites)].min(axis=0)
        assert (measure(drives), located.status) == (optima[name], "optimal")


@pytest.mark.parametrize("number", range(8))
def test_p_center_equals_brute_force_under_random_rules(number):
    rng = np.random.default_rng(number)
    system = scattered_system(rng, 7, 25)
    rules = random_rules(system, rng)
    located = MODELS["p_center"](case_for(system, rules))

    def radius(plan):
        return system.travel[[site for site, _ in plan.layout]].min(axis=0).max()

    assert not breaches(located.plan, rules)
    assert radius(located.plan) == located.objective == min(map(radius, every_plan(rules, 7)))


def test_scheme_c_takes_the_heaviest_the_farthest_and_then_the_worst_served():
    xy = np.array([[0.0, 0], [1, 0], [4, 0], [9, 0], [10, 0]])
    chosen, group = scheme_c(xy, np.array([9.0, 8, 3, 5, 1]), 3)
    assert (chosen.tolist(), group.tolist()) == ([0, 4, 2], [0, 0, 2, 1, 1])


def test_the_square_grid_merges_only_where_calls_are_few():
    xy = np.array([[0.0, 0], [1.5, 0.5], [2.5, 0.5], [3.5, 1.5], [20.5, 0.5], [24.5, 4.5]])
    assert square_grid(xy, np.array([30.0, 40, 15, 15, 1, 1])).tolist() == [0, 1, 2, 2, 3, 3]


def test_aggregation_error_shrinks_to_nothing(rng):
    system, plan = scattered_system(rng, points=300), Placement((0, 1, 2, 3), (1,) * 4)
    groups = [scheme_c(system.demand.xy, system.demand.weight, count)[1] for count in (6, 40, 300)]
    errors = [
        aggregation_error(system, system.merged(group), plan, 8).mean_drive for group in groups
    ]
    assert errors[0] > errors[1] > 1e-4 > abs(errors[2])


def test_a_coverage_model_is_given_a_standard_that_serves_the_objective(rng):
    """No call can be reached in the stated 3 minutes, so aiming at it gives no guidance."""
    system = scattered_system(rng, sites=30, points=100, width=30)
    case, scorer = case_for(system, free_rules(system, (2, 2, 2)), 3.0), Scorer(system, Objective())
    first = solve_baselines(system, case, ["mclp", "p_median"], ONE_CORE)
    tuned = with_best_standards(first, case, scorer, ONE_CORE, False)
    plans = Placements.of([first["mclp"].located.plan, *plans_of(tuned).values()])
    blind, aimed, median = scorer.score(plans, scorer.streams(seed(1), 5))
    # Beyond half an hour many plans cover every call, and which of them is found is luck.
    exact = [MODELS["mclp"](replace(case, standard=minutes)).plan for minutes in range(12, 30, 2)]
    best = scorer.score(Placements.of(exact), scorer.streams(seed(1), 5)).min()
    assert tuned["mclp"].standard > 10 and aimed <= 1.005 * best < 0.95 * blind
    assert aimed < 1.05 * median
    late = Scorer(system, Objective("late", 3.0))
    assert with_best_standards(first, case, late, ONE_CORE, True) == first
