import pytest

from optimize.decision import Showing, improving_steps, reason_to_stay
from sim.errors import InputError

DISTRICTS = {"district_changes": [("west", 0.6), ("east", -2.0)], "district_limit": 0.5}


@pytest.mark.parametrize(
    ("showing", "words"),
    [
        ({"least_gain": 0.01}, None),
        ({"least_gain": 0.0}, "beyond the noise"),
        ({"least_gain": None}, None),  # Only today's plan is overloaded.
        ({"least_gain": None, "overloaded": True}, "keeps up"),
        ({"least_gain": 1.0, **DISTRICTS}, "a district worse"),
        ({"least_gain": 1.0, **DISTRICTS, "district_limit": 0.6}, None),
        ({"least_gain": -3.0, "may_stay": False}, None),
    ],
)
def test_a_plan_is_recommended_only_if_it_surely_gains_or_a_change_is_forced(showing, words):
    reason = reason_to_stay(Showing(**{"may_stay": True, "overloaded": False} | showing))
    assert reason is None if words is None else words in reason


def test_a_forced_change_that_breaks_the_limit_on_districts_is_refused():
    with pytest.raises(InputError, match="in the best, west would get worse"):
        reason_to_stay(Showing(may_stay=False, overloaded=False, least_gain=1.0, **DISTRICTS))


def test_a_step_that_fewer_moves_can_match_is_left_out():
    assert improving_steps([None, -9.0, -9.0, -9.5, -8.0]) == [1, 4]
