from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sim.calibration.activity import Activity
from sim.calibration.durations import fit_duration
from sim.calibration.regression import Trips, fit_travel
from sim.calibration.times import _chance_if_alike, fit_cells
from sim.engines.drawing import draw_stream
from sim.geo.demand import Demand, dense
from sim.geo.routing import Routes
from sim.model.calendar import season_of, year_in
from sim.model.distributions import distribution_of
from sim.model.presets import PRESETS
from sim.model.random_streams import RandomStream
from tests.support import MODEL, scattered_system, seed


def trips_of(rng, count, log_minutes):
    km = rng.lognormal(1, 0.7, count)
    routes = Routes(km * rng.lognormal(0.4, 0.2, count), km)
    band, city = rng.integers(4, size=count), rng.random(count) < 0.5
    minutes = np.exp(log_minutes(np.log(routes.minutes), band, city) + rng.normal(0, 0.15, count))
    return Trips(minutes, routes, band, rng.integers(4, size=count), city)


def test_gamma_data_keep_their_gamma_and_a_heavy_tail_is_resampled(rng):
    minutes = rng.gamma(2, 3, 5000)
    fitted = fit_duration(minutes, 1 / 60, "auto")
    assert (fitted.shape, fitted.rate) == pytest.approx((2, 1 / 3), rel=0.06)
    assert not fitted.sample
    minutes[:150] += 60
    fitted = fit_duration(minutes, 1 / 60, "auto")
    assert np.percentile(
        RandomStream(0).draw(distribution_of(fitted), 100_000), 99
    ) == pytest.approx(np.percentile(minutes, 99), rel=0.02)
    assert fitted.mean == pytest.approx(minutes.mean())
    assert not fit_duration(minutes, 1 / 60, "gamma").sample


@pytest.mark.parametrize("shape", [0.15, 1, 7, 400])
def test_the_fitted_gamma_is_scipys(rng, shape):
    minutes = rng.gamma(shape, 2, 300)
    fitted, (likeliest, _, scale) = (
        fit_duration(minutes, 1, "gamma"),
        stats.gamma.fit(minutes, floc=0),
    )
    assert (fitted.shape, 1 / fitted.rate) == pytest.approx((likeliest, scale))


def test_the_test_for_weekdays_is_scipys(rng):
    groups = [rng.poisson(rate, size) for rate, size in ((3, 9), (4, 12), (5, 10))]
    assert _chance_if_alike(groups) == pytest.approx(stats.kruskal(*groups).pvalue)


def test_zeros_and_constants_can_be_fitted(rng):
    assert fit_duration(
        np.floor(rng.exponential(2, 5000) + rng.random(5000)), 1, "gamma"
    ).mean == pytest.approx(2, rel=0.07)
    constant = distribution_of(fit_duration(np.full(50, 1.5), 1, "auto"))
    assert RandomStream(0).draw(constant, 100) == pytest.approx(1.5, rel=0.01)


def test_a_thin_cell_is_pooled_over_seasons_and_then_over_everything(rng):
    season, band = np.zeros(2010, int), np.repeat([0, 1, 2], [1000, 1000, 10])
    minutes = rng.gamma(4, np.where(band == 0, 1, 5))
    cells = np.reshape(fit_cells(minutes, [(season, 2), (band, 3)], 1 / 60, "gamma"), (2, 3))
    assert [cell.pooled for cell in cells.ravel()] == [False, False, True, True, True, True]
    assert cells[1, 1].mean == pytest.approx(minutes[band == 1].mean())
    assert cells[0, 2].mean == pytest.approx(minutes.mean())


def test_stepwise_selection_keeps_real_terms_and_rarely_idle_ones():
    idle = []
    for number in range(20):
        trips = trips_of(
            np.random.default_rng(number), 3000, lambda t, band, city: 0.2 + 0.8 * t + 0.1 * city
        )
        model = fit_travel(trips, "gamma")
        assert (model.log_time + model.log_distance, model.city, model.sigma) == pytest.approx(
            (0.8, 0.1, 0.15), abs=0.04
        )
        idle += [any(model.band), any(model.season)]
    # Akaike's criterion admits three idle columns when their chi-squared exceeds 6.
    assert np.mean(idle) < 3 * stats.chi2.sf(6, 3)


def test_trips_that_began_elsewhere_do_not_bend_the_curve(rng):
    trips = trips_of(rng, 5000, lambda t, band, city: 0.9 * t)
    far = (trips.routes.minutes > 6) & (rng.random(5000) < 0.25)
    trips = replace(trips, minutes=np.where(far, rng.uniform(0.5, 2, 5000), trips.minutes))
    assert np.polyfit(np.log(trips.routes.minutes), np.log(trips.minutes), 1)[0] < 0.75
    typical = fit_travel(trips, "auto").typical(
        Routes(np.array([2.0, 12.0]), np.array([2.0, 12.0]) / 1.5)
    )
    assert typical == pytest.approx(np.array([2, 12]) ** 0.9, rel=0.03)


@pytest.mark.parametrize(
    "curve", [lambda t: 0.5 * (t - 1) ** 2, lambda t: t - 0.3 * t**2, lambda t: -0.2 * t]
)
def test_a_longer_route_is_never_quicker(rng, curve):
    model = fit_travel(trips_of(rng, 3000, lambda t, band, city: curve(t)), "gamma")
    minutes = np.geomspace(0.2, 500, 300)
    typical = model.typical(Routes(minutes, minutes / np.exp(0.4)))
    assert (np.diff(np.log(typical)) > -1e-3).all() and typical[-1] > 5 * typical[0]


def test_the_preset_drive_is_table_2s():
    routes = Routes(np.array([10.0]), np.array([8.0]))
    time, distance = np.log(10), np.log(8)
    assert MODEL.travel.typical(routes) == pytest.approx(
        np.exp(0.053 + 0.919 * time + 0.049 * distance - 0.007 * time * distance)
    )
    winter_morning_in_the_city = MODEL.travel.effect(
        np.array([1]), season_of(np.array([10])), np.array([True])
    )
    assert winter_morning_in_the_city == pytest.approx(0.010 + 0.013 + 0.035)


def test_no_presets_call_rate_is_off_by_a_decimal_place():
    for model in PRESETS.values():
        gaps = np.reshape([gap.mean for gap in model.gaps], (4, 4))
        assert (gaps.max(axis=0) < 1.3 * gaps.min(axis=0)).all()


@pytest.mark.parametrize("calls", [500, 70_000])
def test_a_preset_can_be_given_any_volume(rng, calls):
    years = 300_000 // calls
    assert len(
        MODEL.with_volume(calls).arrivals(year_in(365 * years), RandomStream(0))
    ) == pytest.approx(calls * years, rel=0.01)


def test_calls_come_from_points_in_proportion_to_their_weights(rng):
    system = scattered_system(rng, calls_per_year=100_000)
    counts = np.bincount(draw_stream(system, seed()).point, minlength=len(system.demand))
    assert stats.chisquare(counts, system.demand.share * counts.sum()).pvalue > 0.001
    empty = Demand.of(np.zeros((4, 2)), np.array([0.0, 1, 0, 3]))
    assert empty.points_at(np.array([0, 0.249, 0.25, 0.999])).tolist() == [1, 1, 3, 3]


def test_the_city_is_where_calls_are_dense(rng):
    xy = np.vstack([rng.uniform(0, 3, (2000, 2)), rng.uniform(10, 60, (2000, 2))])
    assert dense(xy, np.ones(4000)).tolist() == [True] * 2000 + [False] * 2000


def test_the_log_shows_who_waited_and_who_was_not_yet_back():
    # Both units are busy from 5 to 30. Unit 0's last job starts 60 minutes after it cleared.
    activity = Activity(
        np.array([0, 1, 0, 0]), np.array([0.0, 5, 30, 110]), np.array([30.0, 45, 50, 150])
    )
    received, hours = np.array([-1.0, 4, 20, 108]), np.array([-60.0, 60])

    def waited(*units):
        return activity.all_busy(received, activity.assigned, hours, np.array(units)).tolist()

    assert waited(2, 2) == [False, False, True, False]
    assert waited(2, 0) == [False, False, True, True]  # Nobody is on duty from 60 on.
    assert activity.away().tolist() == [False, False, True, False]
