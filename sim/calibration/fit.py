"""Calibration from start to end: from a log, or from a model that is given."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sim.arrays import Bools, Ints
from sim.calibration.activity import mark_waits
from sim.calibration.configuration import Configuration
from sim.calibration.crews import units_on_duty, with_crews_and_habits
from sim.calibration.data import CalibrationData, calibration_data
from sim.calibration.learning import LearnedHabits, Learning, learn_habits
from sim.calibration.log import CallLog
from sim.calibration.model_selection import Addition, ModelSelection
from sim.calibration.operations import dispatch_zones, fit_operations, place_profiles
from sim.calibration.place_effects import fit_job_by_place
from sim.calibration.places import demand_of_log, merge_places
from sim.calibration.rhythm import with_rhythm
from sim.calibration.roaming import as_posted, fit_roaming
from sim.calibration.times import fit_model
from sim.calibration.work import advantage_of_places_by_time
from sim.engines.compiled import compiled_responses
from sim.engines.drawing import days_holding, draw_stream
from sim.geo.demand import Demand, dense
from sim.geo.sites import waypoint_sites
from sim.model.calendar import season_of
from sim.model.operations import Hospitals, Operations
from sim.model.service import Model
from sim.plans.duties import by_hour
from sim.plans.placement import Placement
from sim.plans.routed import followed, typical_drives
from sim.system import System

_WAYPOINTS = 400
_CALLS_TO_CHECK = 100_000
_NOTABLY_FURTHER = 0.02  # About the sampling error of a log's 90th percentile.
_NO_SITES = np.zeros((0, 2)), np.zeros((0, 0))


@dataclass(frozen=True)
class Calibrated:
    """A service that is ready to simulate.

    The `system` has only the sites that today's plan needs. `merged_km` is how far, on average,
    merging places into demand points moved a call. A service with a log has the `data` that it
    was fitted to, what was `learned` from that, and each addition's held-out `scores`.
    """

    system: System
    merged_km: float
    on_duty: Ints
    data: CalibrationData | None = None
    learned: LearnedHabits | None = None
    scores: dict[Addition, float] = field(default_factory=dict)

    def as_it_was(self, config: Configuration, is_open: Bools) -> tuple[System, Placement]:
        """The system and its stations on a day of the log when these bases were open."""
        system, plan = self.system, config.fleet.placement
        if (is_open == config.open_today).all():
            return system, plan
        sites = np.array(plan.sites)
        former = is_open & (config.owner < len(sites))
        sites[config.owner[former]] = config.site_of_base[former]
        given = system.model, self.on_duty, self.learned, config, is_open
        operations = with_crews_and_habits(
            system.operations or Operations.plain(system.model), *given
        )
        return replace(system, operations=operations), Placement.of(sites, plan.units)


def fit_to_log(log: CallLog, config: Configuration, learn: Learning = learn_habits) -> Calibrated:
    """Fit a service to its log, which has been through `find_deployment`."""
    fitted = _fit(log, config, learn)
    if not (fitted.learned and fitted.learned.not_nearest is not None):
        return fitted
    # Who went was inferred, which must not take the model away from history.
    options = replace(config.options, ignored=config.options.ignored | {"who_went"})
    plain = _fit(log, replace(config, options=options), learn_habits)
    further = _miss(fitted, config) - _miss(plain, config)
    return plain if further > _NOTABLY_FURTHER else fitted


def _miss(fitted: Calibrated, config: Configuration) -> float:
    """The share by which the median or the 90th percentile is off, with the usual stations."""
    assert fitted.data
    calls = fitted.data.measured
    states, state = np.unique(config.is_open(calls.day), axis=0, return_inverse=True)
    usual = np.bincount(state.ravel()).argmax()
    system, plan = fitted.as_it_was(config, states[usual])
    seasons = season_of(np.unique(calls.day[state.ravel() == usual]))
    days = np.resize(seasons, max(len(days_holding(system, _CALLS_TO_CHECK)), len(seasons)))
    stream = draw_stream(system, np.random.SeedSequence(0), days)
    made = stream.responses(compiled_responses(system, plan, stream))
    real, shares = calls.response[state.ravel() == usual], (0.5, 0.9)
    return float(np.abs(np.quantile(made, shares) / np.nanquantile(real, shares) - 1).max())


def _fit(log: CallLog, config: Configuration, learn: Learning) -> Calibrated:
    demand, point, merged_km = demand_of_log(log, config)
    demand, on_duty = dispatch_zones(demand, log, config), units_on_duty(log, config)
    hourly = by_hour(on_duty)
    log = mark_waits(log, np.where(point >= 0, demand.zone[point], -1), hourly, config)
    selection = ModelSelection(config.options.ignored)
    learned, data = learn(calibration_data(log, point, demand, config), hourly, config, selection)
    by_time = partial(advantage_of_places_by_time, data, demand)
    data = replace(data, places_by_time=selection.keeps("places_by_time", by_time))
    system = fitted_system(demand, data, learned, on_duty, config, selection)
    system = fit_roaming(as_posted(_routed(system, learned, config), config), data, config)
    return Calibrated(system, merged_km, on_duty, data, learned, selection.scores)


def fitted_system(
    demand: Demand,
    data: CalibrationData,
    learned: LearnedHabits,
    on_duty: Ints,
    config: Configuration,
    selection: ModelSelection,
) -> System:
    """Fit the call rate, delays and operations around what was learned; nothing is routed."""
    incidents, habits = data.take(data.calls.first), learned.habits
    scene = habits.job if habits and "job_length" in habits.has else None
    model = fit_model(incidents, learned.drives.travel, scene, config.options)
    model = with_rhythm(model, incidents.calls, config.options.distributions, selection)
    dated = np.isfinite(data.log.received[data.log.first])
    if not dated.all():  # Incidents with no time at all were calls too.
        model = model.grown(len(dated) / dated.sum())
    if habits:
        model = replace(model, absences=habits.absences, passing_over=habits.passing_over)
    demand = replace(demand, profiles=place_profiles(demand, data, config))
    operations = _operations(model, demand, data, on_duty, learned, config)
    # With hospitals, the way to one is driven. A stated time on scene holds everywhere.
    stated = any(k.times.scene for k in config.priorities) or any(
        k.times.scene for k in config.vehicles
    )
    jobs = None if config.hospitals or stated else fit_job_by_place(data, selection)
    pace, daily = learned.drives.pace, learned.drives.daily
    return System(
        model, demand, *_NO_SITES, operations, pace=pace, daily_pace=daily, job_by_place=jobs
    )


def from_model(model: Model, places: Demand, config: Configuration) -> Calibrated:
    """Make a service with no log, from a model and weighted places."""
    if not config.city_boundary:
        calls_a_year = places.weight * (model.calls_per_year / np.sum(places.weight))
        places = replace(places, city=dense(places.xy, calls_a_year))
    demand, _, merged_km = merge_places(places, config.most_points)
    demand, on_duty = dispatch_zones(demand, None, config), units_on_duty(None, config)
    demand = replace(demand, profiles=place_profiles(demand, None, config))
    system = System(
        model, demand, *_NO_SITES, _operations(model, demand, None, on_duty, None, config)
    )
    return Calibrated(as_posted(_routed(system, None, config), config), merged_km, on_duty)


def _operations(
    model: Model,
    demand: Demand,
    data: CalibrationData | None,
    on_duty: Ints,
    learned: LearnedHabits | None,
    config: Configuration,
) -> Operations | None:
    """How the service departs from the paper's; None if it does not."""
    alike = fit_operations(model, data, config, _hospitals(learned, config))
    found = with_crews_and_habits(alike, model, on_duty, learned, config, config.open_today)
    habits = model.absences or model.passing_over or config.roaming >= 0
    departs = config.has_kinds or found.hospitals or habits or demand.profiles is not None
    return found if departs or found.crews or found.habits or found.outside else None


def _hospitals(learned: LearnedHabits | None, config: Configuration) -> Hospitals | None:
    """The stated hospitals, or else the places where units are seen to clear."""

    def sites(count: int) -> tuple[int, ...]:
        first = config.first_other_site + len(config.others)
        return tuple(range(first, first + count))

    if stated := config.hospitals:
        return Hospitals(sites(len(stated.xy)), stated.shares, stated.slowdown)
    if config.roaming >= 0:  # A posted unit clears where its job ends, and not at a station.
        return Hospitals()
    if found := learned and learned.returns:
        return Hospitals(
            sites(len(found.places)),
            (),
            found.slowdown,
            road_turnout=found.turnout,
            clearing=found.share,
        )
    return None


def _routed(system: System, learned: LearnedHabits | None, config: Configuration) -> System:
    """Route today's stations and, if units are followed, the posts, hospitals and waypoints."""
    returns = learned.returns if learned else None
    hospitals = config.hospitals.xy if config.hospitals else returns.places if returns else None
    if hospitals is None and not config.follows_units:
        sites = config.bases
        return replace(system, sites=sites, travel=typical_drives(system, config.router, sites))
    posts = config.posting.xy if config.posting else None
    waypoints = waypoint_sites(config.network, system.demand, _WAYPOINTS, exact=learned is None)
    parts = config.fleet.xy, posts, config.bases[len(config.fleet) :], hospitals, waypoints
    sites = np.vstack([xy for xy in parts if xy is not None])
    return followed(system, config.router, sites)
