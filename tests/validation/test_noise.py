"""Which changes in a small area's 90th percentile are more than luck."""

import numpy as np
import pytest

from validation.comparison import percentile_noise


def share_found(calls, change):
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        before = rng.gamma(4, 2.5, calls)
        after = change(before, rng)
        moved = np.percentile(after, 90) - np.percentile(before, 90)
        found.append(abs(moved) > percentile_noise(before, after))
    return np.mean(found)


@pytest.mark.parametrize("calls", [30, 100, 2000])
@pytest.mark.parametrize("redrawn", [0.05, 1])
def test_calls_drawn_again_from_the_same_law_are_seldom_a_change(calls, redrawn):
    def again(before, rng):
        return np.where(rng.random(calls) < redrawn, rng.gamma(4, 2.5, calls), before)

    assert share_found(calls, again) <= 0.025


def test_a_minute_off_every_call_is_found_among_fifty():
    assert share_found(50, lambda before, _: before - 1) > 0.95
