"""Calibration from start to end: from a log, or from a model that is given."""

from dataclasses import dataclass, field, replace

import numpy as np

from sim.arrays import Ints
from sim.calibration.activity import mark_waits
from sim.calibration.configuration import Configuration
from sim.calibration.crews import fit_crews, units_on_duty
from sim.calibration.data import CalibrationData, calibration_data
from sim.calibration.lags import crew_lags
from sim.calibration.learning import LearnedHabits, Learning, learn
from sim.calibration.log import CallLog
from sim.calibration.model_selection import Addition, ModelSelection
from sim.calibration.operations import dispatch_zones, fit_operations, place_profiles
from sim.calibration.places import demand_of_log, merge_places
from sim.calibration.rhythm import with_rhythm
from sim.calibration.roaming import as_posted, fit_roaming
from sim.calibration.times import fit_model
from sim.geo.demand import Demand, dense
from sim.geo.sites import waypoint_sites
from sim.model.operations import Hospitals
from sim.model.service import Model
from sim.plans.routed import followed, typical_drives
from sim.system import System

_WAYPOINTS = 400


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


def fit_to_log(log: CallLog, config: Configuration, learn: Learning = learn) -> Calibrated:
    """Fit a service to its log, which has been through `trace_units`."""
    demand, point, merged_km = demand_of_log(log, config)
    demand, on_duty = dispatch_zones(demand, log, config), units_on_duty(log, config)
    log = mark_waits(log, np.where(point >= 0, demand.zone[point], -1), on_duty, config)
    selection = ModelSelection(config.options.ignored)
    learned, data = learn(calibration_data(log, point, demand, config), on_duty, config, selection)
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
    named = data.calls.names_units and not config.fit_turnout and config.roaming < 0
    lags = crew_lags(data, model.travel, config.options, selection) if named else None
    crews = fit_crews(model, data, on_duty, lags, config)
    operations = fit_operations(model, demand, data, crews, config, _hospitals(learned, config))
    return System(
        model, demand, np.zeros((0, 2)), np.zeros((0, 0)), operations, pace=learned.drives.pace
    )


def from_model(model: Model, places: Demand, config: Configuration) -> Calibrated:
    """Make a service with no log, from a model and weighted places."""
    if not config.city_boundary:
        calls_a_year = places.weight * (model.calls_per_year / np.sum(places.weight))
        places = replace(places, city=dense(places.xy, calls_a_year))
    demand, _, merged_km = merge_places(places, config.most_points)
    demand, on_duty = dispatch_zones(demand, None, config), units_on_duty(None, config)
    demand = replace(demand, profiles=place_profiles(demand, None, config))
    operations = fit_operations(
        model,
        demand,
        None,
        fit_crews(model, None, on_duty, None, config),
        config,
        _hospitals(None, config),
    )
    system = System(model, demand, np.zeros((0, 2)), np.zeros((0, 0)), operations)
    return Calibrated(as_posted(_routed(system, None, config), config), merged_km, on_duty)


def _hospitals(learned: LearnedHabits | None, config: Configuration) -> Hospitals | None:
    """The stated hospitals, or else the places where units are seen to clear."""

    def sites(count: int) -> tuple[int, ...]:
        first = len(config.fleet) + (len(config.posting.xy) if config.posting else 0)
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
        sites = config.fleet.xy
        return replace(system, sites=sites, travel=typical_drives(system, config.router, sites))
    posts = config.posting.xy if config.posting else None
    others = waypoint_sites(config.network, system.demand, _WAYPOINTS, exact=learned is None)
    sites = np.vstack([xy for xy in (config.fleet.xy, posts, hospitals, others) if xy is not None])
    return followed(system, config.router, sites)
