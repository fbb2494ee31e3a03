import pytest

from optimize.decision import UNFIT, Circumstances, Contender, decide, improving_steps
from sim.errors import InputError

WEST_LOSES = [("west", 0.6), ("east", -2.0)]


def plan(gain, **others):
    return Contender(**{"overloaded": False, "gain": gain} | others)


def decided(*plans, **circumstances):
    return decide(plans, Circumstances(**{"may_stay": True} | circumstances))


@pytest.mark.parametrize(
    ("candidate", "circumstances", "words"),
    [
        (plan((0.01, 1)), {}, None),
        (plan((0.0, 1)), {}, "beyond the noise"),
        (plan(None), {}, None),  # Only today's plan is overloaded.
        (plan(None, overloaded=True), {}, "keeps up"),
        (plan((1, 2), district_changes=WEST_LOSES), {"district_limit": 0.5}, "a district worse"),
        (plan((1, 2), district_changes=WEST_LOSES), {"district_limit": 0.6}, None),
        (plan((-3, -2)), {"may_stay": False}, None),
        (plan((1, 2)), {"model_unfit": True, "may_stay": False}, UNFIT),
    ],
)
def test_a_plan_is_recommended_only_if_it_surely_gains_or_a_change_is_forced(
    candidate, circumstances, words
):
    decision = decided(candidate, **circumstances)
    assert decision.chosen == 0 if words is None else words in decision.reason


def test_a_move_is_made_only_if_it_adds_more_gain_than_doubt():
    assert decided(plan((0.1, 0.3)), plan((0.2, 0.6)), plan((0.1, 1.1))).chosen == 1


def test_the_advice_to_stay_says_how_long_a_log_would_tell():
    # The doubt is twice the gain, so four times the log is needed, and half as much again is asked.
    assert "about 12 weeks" in decided(plan((-0.1, 0.3)), log_days=14).reason
    assert "five years" in decided(plan((-0.1, 0.11)), log_days=365).reason


def test_a_forced_change_that_breaks_the_limit_on_districts_is_refused():
    with pytest.raises(InputError, match="in the best, west would get worse"):
        decided(plan((1, 2), district_changes=WEST_LOSES), may_stay=False, district_limit=0.5)


def test_a_step_that_fewer_moves_can_match_is_left_out():
    assert improving_steps([None, -9.0, -9.0, -9.5, -8.0]) == [1, 4]
