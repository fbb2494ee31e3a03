import numpy as np
import pytest

from sim.calibration.durations import fit_duration
from sim.calibration.regression import Trips
from sim.geo.routing import Routes
from sim.model.distributions import Duration
from validation import survival
from validation.history.agreement import Observed, agreement
from validation.sensitivity import gamma_covariance, redraw
from validation.times.contest import contest
from validation.times.log_t import LogT, LogTResponse
from validation.times.lognormal import (
    AladdiniResponse,
    ErkutResponse,
    fit_deviation,
    lognormal_coverage,
)
from validation.times.median import MedianTravel

LOG_T = LogTResponse(LogT(84.7 / 60, 0.42, 5), MedianTravel(100, 30), (0.3, 0.05, 0.04), 3)


def draw_log_t(km, rng):
    median = LOG_T.median(km)
    travel = median * np.exp(LOG_T.spread(median) * rng.standard_t(3, len(km)))
    return travel, 84.7 / 60 * np.exp(0.42 * rng.standard_t(5, len(km)))


def test_median_travel_has_aladdinis_distance_and_no_jump():
    median = MedianTravel(93, 25.51)
    assert round(median.cruising_after_km, 1) == 2.8
    joint = 2 * median.cruising_after_km
    assert median(np.array([joint - 1e-9, joint + 1e-9])) == pytest.approx(2 * 93 / 25.51)


@pytest.mark.parametrize("km", [0.5, 3.0, 15.0])
def test_the_log_t_convolution_agrees_with_monte_carlo(rng, km):
    response = sum(draw_log_t(np.full(400_000, km), rng))
    for minutes in (3, 9, 20):
        assert LOG_T.cdf(km, minutes) == pytest.approx((response <= minutes).mean(), abs=0.003)
    assert LOG_T.quantile(km, 0.9) == pytest.approx(np.quantile(response, 0.9), rel=0.01)


def test_the_coverage_distance_is_where_that_share_is_reached(rng):
    km = LOG_T.coverage_distance(9, 0.75)
    assert (sum(draw_log_t(np.full(400_000, km), rng)) <= 9).mean() == pytest.approx(
        0.75, abs=0.003
    )
    assert LOG_T.coverage_distance(0.5, 0.9) == 0


def test_the_log_t_fit_recovers_its_parameters(rng):
    km = rng.uniform(0.3, 15, 8000)
    fitted = LogTResponse.fit(km, *draw_log_t(km, rng))
    assert (fitted.median.speed_kmh, fitted.median.acceleration_kmh_per_minute) == pytest.approx(
        (100, 30), rel=0.06
    )
    assert (fitted.freedom, fitted.set_up.spread, fitted.travel(4).spread) == pytest.approx(
        (3, 0.42, LOG_T.travel(4).spread), rel=0.12
    )


def test_erkuts_travel_follows_equations_5_and_6():
    model, metres = ErkutResponse(), np.array([1000.0, 3000, 4400, 10_000])
    seconds = np.where(metres <= 4400, 5.42 * np.sqrt(metres), 180 + 0.041 * metres)
    assert 60 * model.median(metres / 1000) == pytest.approx(seconds, rel=0.003)
    assert np.exp(model.spread(metres[:3] / 1000)) == pytest.approx(
        (0.277 * metres[:3] ** 0.123) ** -1.483, rel=0.006
    )


def test_erkuts_model_can_be_fitted(rng):
    truth, km = ErkutResponse(), rng.uniform(0.5, 15, 10_000)
    fitted = ErkutResponse.fit(
        km, rng.lognormal(np.log(truth.median(km)), truth.spread(km)), rng.gamma(4, 0.75, 10_000)
    )
    at = np.array([1.0, 4, 12])
    assert fitted.spread(at) == pytest.approx(truth.spread(at), rel=0.08)
    assert (fitted.delay_mean, fitted.delay_deviation) == pytest.approx((3, 1.5), rel=0.03)


@pytest.mark.parametrize(
    ("mean", "deviation", "published"),
    [
        (499, 160, [0.189, 0.514, 0.816]),
        (590, 209, [0.103, 0.335, 0.642]),
        (441, 136, [0.300, 0.667, 0.909]),
        (353, 105, [0.583, 0.884, 0.983]),
    ],
)
def test_aladdinis_coverage_rows(mean, deviation, published):
    assert [
        lognormal_coverage(mean / 60, deviation / 60, t) for t in (6, 8, 10.5)
    ] == pytest.approx(published, abs=0.003)


def test_aladdinis_deviation_line_follows_from_his_table_3_4():
    means = np.array([272, 296, 374, 450, 458, 475, 522, 507, 549, 566, 540, 626, 668.0])
    deviations = np.array([110, 98, 123, 116, 124, 138, 131, 198, 175, 179, 190, 177, 332.0])
    intercept, slope = fit_deviation(means, deviations)
    assert (round(intercept, 3), round(slope, 6)) == (3.874, 0.002376)
    assert 60 * AladdiniResponse().deviation(np.array(500 / 60)) == pytest.approx(
        np.exp(3.874 + 0.002376 * 500)
    )


def test_aladdinis_regression_recovers_the_pace_of_each_road(rng):
    km = rng.exponential(2, (5000, 3))
    seconds = 162.06 + km @ [36.41, 48.01, 62.60]
    assert 60 * AladdiniResponse().mean(km) == pytest.approx(seconds + 87)
    fitted = AladdiniResponse.fit(km, (seconds + rng.normal(0, 40, 5000)) / 60, np.full(5000, 1.45))
    assert fitted.pace == pytest.approx(AladdiniResponse().pace, rel=0.03)


def test_the_true_model_wins_the_contest_on_held_out_calls(rng):
    km = rng.uniform(0.3, 15, 6000)
    travel, set_up = draw_log_t(km, rng)
    none = np.zeros(6000, int)
    found = contest(
        Trips(travel, Routes(1.5 * km, km), none, none, none > 0),
        set_up,
        np.outer(km, [0, 0, 1]),
        rng,
    )
    by_name = {entry.model: entry for entry in found.entries}
    assert by_name["log-t"].calls == 2000
    assert by_name["log-t"].below_p90 == pytest.approx(0.9, abs=0.02)
    assert by_name["log-t"].p90_loss <= 1.005 * min(
        entry.p90_loss for entry in found.entries if entry.p90_loss
    )


def test_the_four_survival_functions_are_the_published_ones():
    five = np.array(5.0)
    assert survival.larsen(five, five + 1, five + 16) == pytest.approx(0.67 - 0.115 - 0.066 - 0.441)
    assert survival.valenzuela(five, five + 1) == pytest.approx(
        1 / (1 + np.exp(-0.260 + 0.530 + 0.834))
    )
    assert survival.waalewijn(five - 2, five) == pytest.approx(1 / (1 + np.exp(0.04 + 0.9 + 0.28)))
    assert survival.de_maio(five) == pytest.approx(1 / (1 + np.exp(0.679 + 1.31)))


def test_survival_by_distance_agrees_with_a_direct_simulation_of_bystanders(rng):
    size, times = 400_000, ErkutResponse()
    response = times.draw(3.0, size, rng)
    access = rng.exponential(np.where(rng.random(size) < 0.61, 1.2, 30))
    cpr = np.where(
        rng.random(size) < 0.64, np.minimum(response, rng.exponential(1, size)), response
    )
    direct = survival.valenzuela(access + cpr, access + response + rng.exponential(2, size)).mean()
    near, far = survival.survival_by_distance(np.array([3.0, 20]), "valenzuela", times, rng)
    assert near == pytest.approx(direct, rel=0.015) and far < near / 2


def test_redrawn_gammas_vary_as_refitted_ones_do(rng):
    truth = Duration(2.0, 0.5, count=400)
    refitted = [fit_duration(rng.gamma(2, 2, 400), 1 / 60, "gamma") for _ in range(600)]
    for durations in (refitted, [redraw(truth, rng) for _ in range(600)]):
        assert np.cov([(d.shape, d.rate) for d in durations], rowvar=False) == pytest.approx(
            gamma_covariance(truth), rel=0.2
        )


def days_of(minutes, a_day=10):
    return Observed(minutes, np.arange(len(minutes)) // a_day, 1 / 60)


def test_a_logs_interval_allows_for_days_that_differ(rng):
    def log(days):
        return rng.gamma(4, 2, 200 * days) * np.repeat(rng.lognormal(0, 0.15, days), 200)

    truth = np.quantile(log(5000), 0.9)
    intervals = [days_of(log(20), 200).interval(0.9) for _ in range(200)]
    assert np.mean([low <= truth <= high for low, high in intervals]) > 0.9


def test_the_history_check_passes_a_true_model_and_fails_one_without_the_tail(rng):
    simulated = rng.gamma(4, 2, 200_000)
    verdicts = [agreement("", days_of(rng.gamma(4, 2, 400)), simulated) for _ in range(200)]
    truth = np.quantile(simulated, 0.9)
    assert np.mean([v.observed_p90_ci[0] <= truth <= v.observed_p90_ci[1] for v in verdicts]) > 0.92
    assert np.mean([bool(verdict.misses) for verdict in verdicts]) < 0.15
    observed = rng.gamma(4, 2, 5000) + 20 * (rng.random(5000) < 0.04)
    assert agreement("", days_of(observed), simulated).misses == ("90th percentile",)
