import numpy as np
import pytest
from scipy import stats

from sim.model.random_streams import Distribution, RandomStream

SIZE = 400_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "theory"),
    [
        *(
            (Distribution.of("gamma", a, 3), stats.gamma(a, scale=3))
            for a in (0.1, 0.97, 1, 2.4, 900)
        ),
        (Distribution.of("lognormal", 0.7, 4), stats.lognorm(0.7, scale=4)),
        (Distribution.of("weibull", 1.6, 5), stats.weibull_min(1.6, scale=5)),
    ],
)
def test_each_draw_is_the_quantile_of_its_uniform_number(distribution, theory):
    drawn, chance = RandomStream(1).draw(distribution, SIZE), RandomStream(1).uniform(SIZE) / 2
    upper = drawn > theory.median()
    exact = np.where(upper, theory.isf(chance), theory.ppf(chance))
    assert np.abs(drawn - exact).max() < 1e-5 * theory.std()
    assert stats.kstest(drawn, theory.cdf).pvalue > 1e-3
    assert abs(np.corrcoef(upper[1:], upper[:-1])[0, 1]) < 4 / np.sqrt(SIZE)


def test_the_bits_are_those_of_splitmix64():
    # The reference implementation's first outputs for the seed 1234567.
    published = 6457827717110365317, 3203168211198807973, 9817491932198370423
    assert RandomStream(1234567).uniform(3).tolist() == [(bits >> 11) / 2**53 for bits in published]


def test_each_cell_resamples_its_own_values_evenly():
    distributions = [Distribution(np.array(values)) for values in ([0.0, 1, 2], [3.0, 4])]
    cell = np.arange(SIZE) % 2
    drawn = RandomStream(3).by_cell(distributions, cell).astype(int)
    assert ((drawn > 2) == cell).all()
    assert np.bincount(drawn) / SIZE == pytest.approx([1 / 6] * 3 + [1 / 4] * 2, rel=0.015)


def test_picks_follow_their_rows_shares():
    row = np.arange(SIZE) % 2
    picked = RandomStream(4).pick(np.array([[1, 0, 3], [0, 2, 0]]), row)
    assert (picked[row == 1] == 1).all()
    assert np.bincount(picked[row == 0]) / (SIZE / 2) == pytest.approx([0.25, 0, 0.75], rel=0.015)


def test_exponential_gaps_give_poisson_counts_at_each_periods_pace():
    pace = np.tile([1.0, 3.0], 2000)
    times = RandomStream(5).renewals(
        [Distribution.of("gamma", 1, 0.5)], np.zeros(len(pace), np.int64), pace, 100
    )
    counts = np.bincount((times // 100).astype(int)).reshape(-1, 2)
    assert (np.diff(times) > 0).all() and counts.size == len(pace)
    assert counts.mean(axis=0) == pytest.approx([200, 600], rel=0.01)
    assert counts.var(axis=0) == pytest.approx([200, 600], rel=0.1)


def test_named_dice_are_independent_and_repeatable():
    one, other = (RandomStream(6).named("scene", n).uniform(SIZE) for n in (0, 1))
    assert (one == RandomStream(6).named("scene", np.int64(0)).uniform(SIZE)).all()
    assert abs(np.corrcoef(one, other)[0, 1]) < 4 / np.sqrt(SIZE)
