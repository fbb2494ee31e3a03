"""The verdicts, on scores that are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from optimize.decision import (
    UNFIT,
    Criteria,
    Outlay,
    decide,
    direction_of,
    improving_steps,
    is_met,
    outcome_of,
    setbacks,
    worth_suggesting,
)
from sim.errors import InputError
from validation.comparison import Means
from validation.estimate import Estimate
from validation.metrics import time_goal
from validation.scores import GroupScore, Score, StandardScore

WEST_LOSES = {"west": 0.6, "east": -2.0}
MINUTES = time_goal("p90", 9)


def plan(gain=(0.0, 0.0), districts=None, overloaded=False, share=None, units=5):
    """A plan that gains this range of minutes on today's 10, and reaches a range of shares."""
    change = -sum(gain or [0]) / 2
    found = Estimate(10 + change, None, None, change, None, gain and (-gain[1], -gain[0]))
    rows = [StandardScore("all", 9, 0.9, Estimate(sum(share) / 2, None, share))] if share else []
    return Score(
        differs=True,
        units=units,
        means=Means(overloaded, *[0.0] * 9, ()),
        calls_per_year=1000,
        p90=found,
        objective=found,
        survivors=Estimate(),
        groups={
            "district": {
                name: GroupScore(Estimate(change=rise), Estimate())
                for name, rise in (districts or {}).items()
            }
        },
        standards=(),
        targets=tuple(rows),
    )


def decided(*plans, today=None, **criteria):
    named = {str(number): one for number, one in enumerate(plans)}
    return decide(today or plan(), named, Criteria(goal=MINUTES, **criteria))


@pytest.mark.parametrize(
    ("candidate", "criteria", "words"),
    [
        (plan((0.01, 1)), {}, None),
        (plan((0.0, 1)), {}, "beyond the noise"),
        (replace(plan(), objective=Estimate(10)), {}, None),  # Only today's plan is overloaded.
        (replace(plan(), objective=Estimate(11, None, None, 1, (0.9, 1.1))), {}, "the noise"),
        (replace(plan(), objective=Estimate(9, None, None, -1, (-1.1, -0.9))), {}, None),
        (plan(None, overloaded=True), {}, "keeps up"),
        (plan((1, 2), WEST_LOSES), {"district_limit": 0.5}, "a district worse"),
        (plan((1, 2), WEST_LOSES), {"district_limit": 0.6}, None),
        (plan((-3, -2)), {"may_stay": False}, None),
        (plan((1, 2)), {"model_unfit": True, "may_stay": False}, UNFIT),
        (plan((1, 2)), {"least_gain": 0.149}, None),  # It gains 1.5 minutes of 10.
        (plan((1, 2)), {"least_gain": 0.151}, "the 15.1% of [plan] least_gain_percent"),
        (replace(plan(), differs=False), {"obstacle": "none is free"}, "because none is free"),
    ],
)
def test_a_plan_is_recommended_only_if_it_surely_gains_enough_or_a_change_is_forced(
    candidate, criteria, words
):
    decision = decided(candidate, **criteria)
    assert decision.chosen == "0" if words is None else words in decision.reason


def test_a_move_is_made_only_if_it_adds_more_gain_than_uncertainty():
    assert decided(plan((0.1, 0.3)), plan((0.2, 0.6)), plan((0.1, 1.1))).chosen == "1"


@pytest.mark.parametrize("may_stay", [True, False])
def test_a_plan_that_keeps_up_is_chosen_before_one_that_does_not(may_stay):
    able, swamped = replace(plan(), objective=Estimate(10)), plan(None, overloaded=True)
    assert decided(able, swamped, may_stay=may_stay).chosen == "0"


def test_the_advice_to_stay_says_how_long_a_log_would_tell():
    # The error is twice the gain, so four times the log is needed, and half as much again is asked.
    assert "about 12 weeks" in decided(plan((-0.1, 0.3)), log_days=14).reason
    assert "five years" in decided(plan((-0.1, 0.11)), log_days=365).reason


def test_a_forced_change_that_breaks_the_limit_on_districts_is_refused():
    with pytest.raises(InputError, match="in the best, west would get worse"):
        decided(plan((1, 2), WEST_LOSES), may_stay=False, district_limit=0.5)


@pytest.mark.parametrize(
    ("today", "best", "units", "status", "words"),
    [
        ((0.5, 0.6), (0.91, 0.95), 7, "met", None),
        ((0.95, 0.99), (0.91, 0.95), 4, "met", None),  # Fewer units, though it is slower.
        ((0.91, 0.93), (0.95, 0.99), 5, "met", "no smaller fleet"),
        ((0.89, 0.93), (0.895, 0.94), 6, "likely", "likely to meet the target"),
        ((0.70, 0.72), (0.702, 0.722), 6, "out_of_reach", "much nearer"),
        ((0.70, 0.72), (0.75, 0.77), 6, "out_of_reach", None),
    ],
)
def test_a_target_changes_the_fleet_only_to_come_nearer_or_to_save(
    today, best, units, status, words
):
    found = plan((-1, 1), share=best, units=units)
    decision = decided(found, today=plan(share=today), target=status)
    assert decision.chosen == "0" if words is None else words in decision.reason


@pytest.mark.parametrize(
    ("share", "bounds", "verdict"),
    [
        (0.64, (0.63, 0.65), "yes"),
        (0.64, (0.58, 0.70), "likely"),
        (0.64, None, "likely"),
        (0.62, (0.58, 0.66), "unlikely"),
        (0.60, (0.58, 0.62), "no"),
        (None, None, "no"),
    ],
)
def test_a_standard_is_met_only_if_its_whole_range_is(share, bounds, verdict):
    assert is_met(0.63, share, bounds) == verdict


def test_a_change_is_better_or_worse_only_if_its_whole_range_is():
    ranges = (-2, -1), (1, 2), (-1, 0), (-1, 1), None
    assert [*map(direction_of, ranges)] == ["better", "worse", *["unsure"] * 3]
    assert direction_of((1, 2), lower_is_better=False) == "better"


def test_a_building_is_suggested_only_if_it_beats_what_is_free():
    criteria = Criteria(goal=MINUTES)
    move, base = Outlay("move", km=2), plan()
    options = {Outlay("reassign"): plan((1, 2)), Outlay("add_unit"): plan((-1, 3))}
    assert worth_suggesting(base, options | {move: plan((0.5, 2))}, criteria) == ["reassign"]
    assert worth_suggesting(base, options | {move: plan((1, 3))}, criteria) == ["reassign", "move"]
    assert worth_suggesting(base, options, replace(criteria, least_gain=0.5)) == []
    assert worth_suggesting(base, {Outlay("move", km=0.2): plan((1, 3))}, criteria) == []


def priced(*plans, **criteria):
    """The decision among plans that each gain so many seconds, with these steps."""
    scores = {n: plan((0.9 * gain / 60, 1.1 * gain / 60)) for n, (gain, _) in enumerate(plans)}
    outlays = {n: steps for n, (_, steps) in enumerate(plans)}
    return decide(plan(), scores, Criteria(goal=MINUTES, **criteria), outlays)


MOVE, UNIT = Outlay("move", km=2), Outlay("add_unit", 500_000)


@pytest.mark.parametrize(
    ("plans", "criteria", "chosen", "why"),
    [
        ([(20, [MOVE]), (24, [MOVE] * 2)], {}, 0, "not_worth"),
        ([(20, [MOVE]), (26, [MOVE] * 2)], {}, 1, None),
        ([(4, [MOVE])], {}, None, "not_worth"),
        ([(4, [Outlay("reassign")])], {}, 0, None),
        # Among 120 stations, a minute for the calls of one is half a second over all.
        ([(0.6, [MOVE]), (1.0, [MOVE] * 2)], {"stations": 120, "least_gain": 1e-4}, 0, "not_worth"),
        ([(20, [MOVE]), (24, [MOVE] * 2)], {"stated": True, "least_gain": 0.005}, 1, None),
        ([(20, [MOVE]), (40, [MOVE, Outlay("move", km=0.15)])], {}, 0, "too_near"),
        ([(80, [MOVE] * 8), (200, [MOVE] * 9)], {}, 0, "too_long"),
        ([(80, [MOVE] * 8), (200, [MOVE] * 9)], {"most_steps": 9}, 1, None),
        ([(80, [MOVE] * 8), (81, [MOVE] * 9)], {"stated": True, "least_gain": 0}, 1, None),
        ([(200, [MOVE] * 9)], {"may_stay": False}, 0, None),
        # The first two units buy 50 s each, so a third must buy 10 s.
        ([(60, [UNIT]), (100, [UNIT] * 2), (109, [UNIT] * 3)], {}, 1, "not_worth"),
        ([(60, [UNIT]), (100, [UNIT] * 2), (111, [UNIT] * 3)], {}, 2, None),
        ([(400, [UNIT]), (435, [UNIT] * 2)], {}, 1, None),
        # At 20,000 a second, a unit must buy 25 s; at 250,000, only 2 s.
        ([(60, [UNIT]), (84, [UNIT] * 2)], {"price": 60 * 20_000}, 0, "not_worth"),
        ([(60, [UNIT]), (63, [UNIT] * 2)], {"price": 60 * 250_000}, 1, None),
    ],
)
def test_a_step_must_be_worth_making(plans, criteria, chosen, why):
    decision = priced(*plans, **criteria)
    assert decision.chosen == chosen and decision.passed_over.get(len(plans) - 1) == why


@pytest.mark.parametrize("number", range(20))
def test_every_plan_with_a_better_figure_than_the_answer_has_a_reason(number):
    rng = np.random.default_rng(number)
    kinds = MOVE, UNIT, Outlay("reassign"), Outlay("move", 2e5, 0.3)
    plans = [
        (rng.normal(20, 20), [kinds[k] for k in rng.integers(4, size=rng.integers(1, 12))])
        for _ in range(8)
    ]
    decision = priced(*plans)
    gain = 0 if decision.chosen is None else plans[decision.chosen][0]
    assert set(decision.passed_over) == {n for n, (own, _) in enumerate(plans) if own > gain}


def test_a_target_out_of_reach_buys_no_unit_for_a_tenth_of_a_point():
    shares = {5 + n: (x - 0.01, x + 0.01) for n, x in enumerate([0.70, 0.76, 0.77, 0.772, 0.773])}
    plans = {units: plan((-1, 1), share=share, units=units) for units, share in shares.items()}
    outlays = {units: [Outlay("add_unit")] * (units - 5) for units in plans}
    goal = time_goal("within_standard", 9)
    today, plans = (
        plans.pop(5),
        {n: replace(p, objective=p.targets[0].figure) for n, p in plans.items()},
    )
    assert decide(today, plans, Criteria(goal=goal, target="out_of_reach"), outlays).chosen == 7


@pytest.mark.parametrize(
    ("promised", "observed", "outcome"),
    [
        ((-1.2, -0.8), (-1.1, -0.5), "as_promised"),
        ((-1.2, -0.8), (-1.5, 0.5), "too_soon"),
        ((-1.2, -0.8), (-0.5, -0.1), "worse"),
        ((-1.9, -0.1), (-0.3, 0.3), "worse"),  # However wide the promise, nothing happened.
        ((-1.2, -0.8), (-2.5, -1.9), "better"),
        ((-0.01, 0.01), (-0.2, 0.3), "untouched"),
        ((-0.01, 0.01), (0.2, 0.5), "worse"),
    ],
)
def test_an_observed_change_is_judged_against_its_promise(promised, observed, outcome):
    assert outcome_of(promised, observed) == outcome


def test_a_step_that_fewer_moves_can_match_is_left_out():
    assert improving_steps([None, -9.0, -9.0, -9.5, -8.0]) == [1, 4]


def test_a_step_that_loses_on_the_way_to_a_gain_is_marked():
    assert setbacks([-10, -9.9, -9.8, -9], [0.5, 0, 0]) == [0]
    assert setbacks([-10, -11, None, -9]) == [0] and setbacks([-10, -11, -12]) == []
