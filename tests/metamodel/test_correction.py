import numpy as np
import pytest

from metamodel.correction import Pairs, fit_correction

NOISE, RUNS = 1e-3, 4


def pairs_of(truth, rng, count=600):
    terms = rng.normal(0, 0.01, (count, 5))
    runs = truth(terms)[:, None] + rng.normal(0, NOISE, (count, RUNS))
    return Pairs(terms, np.ones(count), runs.mean(1), np.full(count, RUNS), runs.var(1, ddof=1))


def error(correction, truth, rng):
    terms = rng.normal(0, 0.01, (2000, 5))
    expected, doubt = correction.predict(terms, np.ones(len(terms)))
    return expected - truth(terms), doubt


def test_the_trend_finds_the_true_mix_in_spite_of_a_few_overloaded_plans(rng):
    mix = np.array([0.3, 0.2, 0, -0.1, 0])
    pairs = pairs_of(lambda terms: terms @ mix, rng)
    pairs.score[:12] = 1.0
    correction = fit_correction(pairs)
    assert correction.mix == pytest.approx(mix, abs=0.01)
    assert np.sqrt(correction.noise) == pytest.approx(NOISE, rel=0.25)


def test_the_forest_learns_what_no_mix_can_and_its_doubt_covers_the_rest(rng):
    def truth(terms):
        return 0.3 * terms[:, 0] + 0.4 * np.abs(terms[:, 1])

    pairs = pairs_of(truth, rng)
    missed, doubt = error(fit_correction(pairs), truth, rng)
    by_trend = error(fit_correction(pairs, trees=0), truth, rng)[0]
    assert missed.std() < 0.5 * by_trend.std()
    assert np.mean(np.abs(missed) < 2 * doubt) > 0.9


def test_plans_that_all_score_alike_can_be_learned_from(rng):
    terms = np.repeat(rng.uniform(-10, 10, (3000, 2)), 3, axis=1)
    same, ones = np.zeros(len(terms)), np.ones(len(terms))
    correction = fit_correction(Pairs(terms, ones, same, 80 * ones, same), trees=0)
    assert correction.predict(terms, ones)[0] == pytest.approx(0, abs=1e-9)
