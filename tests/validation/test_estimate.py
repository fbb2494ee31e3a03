"""Confidence intervals and ranges, against Student's t and against samples of a known mean."""

import numpy as np
import pytest
from scipy import stats

from validation.estimate import Estimate


def test_the_intervals_are_students_and_the_change_is_paired(rng):
    base = rng.normal(10, 3, 12)
    values = base + rng.normal(-1, 0.1, 12)
    found = Estimate.of(values, base)
    assert found.interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert found.change_interval == pytest.approx(
        stats.ttest_rel(values, base).confidence_interval()
    )
    assert (found.range, found.change_range) == (found.interval, found.change_interval)
    assert Estimate.of(values[:1]).interval is None and Estimate.of(values[:0]).value is None


def test_half_samples_give_a_range_that_holds_the_true_mean_19_times_in_20(rng):
    held = 0
    for _ in range(1000):
        weeks = rng.normal(5, 2, 30)
        halves = np.array([rng.choice(weeks, 15, replace=False).mean() for _ in range(24)])
        found = Estimate.of(np.full(2, weeks.mean())).with_refits(
            halves, halves, stats.t.isf(0.025, 24)
        )
        held += found.range[0] < 5 < found.range[1]
    assert 915 <= held <= 970


def test_a_change_has_no_range_when_too_few_refits_give_one():
    found = Estimate.of(np.array([1.0, 2.0]), np.zeros(2))
    assert found.with_refits(np.array([1, 2, np.nan]), np.zeros(3), 2).change_range is None


def test_bias_moves_and_widens_the_ranges_alone():
    found = Estimate(9, (8, 10), (6, 12), -5, (-6, -4), (-8, -2)).less_bias(8)
    assert found == Estimate(9, (8, 10), (12, 22), -5, (-6, -4), (-2, 8), bias=8)  # 3, 4, 5.
