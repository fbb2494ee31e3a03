"""Calibration from start to end: from a log, or from a model that is given."""

from dataclasses import dataclass, field, replace

import numpy as np

from sim.arrays import Ints
from sim.calibration.activity import mark_waits
from sim.calibration.crews import fit_crews, units_on_duty
from sim.calibration.evidence import Evidence, gather_evidence
from sim.calibration.facts import Facts
from sim.calibration.lags import crew_lags
from sim.calibration.learning import Learned, Learning, learn
from sim.calibration.log import CallLog
from sim.calibration.operations import dispatch_zones, fit_operations, place_profiles
from sim.calibration.places import demand_of_log, merge_places
from sim.calibration.rhythm import with_rhythm
from sim.calibration.roaming import as_posted, fit_roaming
from sim.calibration.times import fit_model
from sim.calibration.trials import Addition, Trials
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
    merging places into demand points moved a call. A service with a log has the `evidence` that it
    was fitted to, what was `learned` from that, and each addition's held-out `scores`.
    """

    system: System
    merged_km: float
    on_duty: Ints
    evidence: Evidence | None = None
    learned: Learned | None = None
    scores: dict[Addition, float] = field(default_factory=dict)


def fit_to_log(log: CallLog, facts: Facts, learn: Learning = learn) -> Calibrated:
    """Fit a service to its log, which has been through `trace_units`."""
    demand, point, merged_km = demand_of_log(log, facts)
    demand, on_duty = dispatch_zones(demand, log, facts), units_on_duty(log, facts)
    log = mark_waits(log, np.where(point >= 0, demand.zone[point], -1), on_duty, facts)
    trials = Trials(facts.options.ignored)
    learned, evidence = learn(gather_evidence(log, point, demand, facts), on_duty, facts, trials)
    system = fitted_system(demand, evidence, learned, on_duty, facts, trials)
    system = fit_roaming(as_posted(_routed(system, learned, facts), facts), evidence, facts)
    return Calibrated(system, merged_km, on_duty, evidence, learned, trials.scores)


def fitted_system(
    demand: Demand,
    evidence: Evidence,
    learned: Learned,
    on_duty: Ints,
    facts: Facts,
    trials: Trials,
) -> System:
    """Fit the call rate, delays and operations around what was learned; nothing is routed."""
    incidents, habits = evidence.take(evidence.calls.first), learned.habits
    scene = habits.job if habits and "job_length" in habits.has else None
    model = fit_model(incidents, learned.drives.travel, scene, facts.options)
    model = with_rhythm(model, incidents.calls, facts.options.distributions, trials)
    dated = np.isfinite(evidence.log.received[evidence.log.first])
    if not dated.all():  # Incidents with no time at all were calls too.
        model = model.grown(len(dated) / dated.sum())
    if habits:
        model = replace(model, absences=habits.absences, passing_over=habits.passing_over)
    demand = replace(demand, profiles=place_profiles(demand, evidence, facts))
    named = evidence.calls.names_units and not facts.fit_turnout and facts.roaming < 0
    lags = crew_lags(evidence, model.travel, facts.options, trials) if named else None
    crews = fit_crews(model, evidence, on_duty, lags, facts)
    operations = fit_operations(model, demand, evidence, crews, facts, _hospitals(learned, facts))
    return System(
        model, demand, np.zeros((0, 2)), np.zeros((0, 0)), operations, pace=learned.drives.pace
    )


def from_model(model: Model, places: Demand, facts: Facts) -> Calibrated:
    """Make a service with no log, from a model and weighted places."""
    if not facts.city_boundary:
        calls_a_year = places.weight * (model.calls_per_year / np.sum(places.weight))
        places = replace(places, city=dense(places.xy, calls_a_year))
    demand, _, merged_km = merge_places(places, facts.most_points)
    demand, on_duty = dispatch_zones(demand, None, facts), units_on_duty(None, facts)
    demand = replace(demand, profiles=place_profiles(demand, None, facts))
    operations = fit_operations(
        model,
        demand,
        None,
        fit_crews(model, None, on_duty, None, facts),
        facts,
        _hospitals(None, facts),
    )
    system = System(model, demand, np.zeros((0, 2)), np.zeros((0, 0)), operations)
    return Calibrated(as_posted(_routed(system, None, facts), facts), merged_km, on_duty)


def _hospitals(learned: Learned | None, facts: Facts) -> Hospitals | None:
    """The stated hospitals, or else the places where units are seen to clear."""

    def sites(count: int) -> tuple[int, ...]:
        first = len(facts.fleet) + (len(facts.posting.xy) if facts.posting else 0)
        return tuple(range(first, first + count))

    if stated := facts.hospitals:
        return Hospitals(sites(len(stated.xy)), stated.shares, stated.slowdown)
    if facts.roaming >= 0:  # A posted unit clears where its job ends, and not at a station.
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


def _routed(system: System, learned: Learned | None, facts: Facts) -> System:
    """Route today's stations and, if units are followed, the posts, hospitals and waypoints."""
    returns = learned.returns if learned else None
    hospitals = facts.hospitals.xy if facts.hospitals else returns.places if returns else None
    if hospitals is None and not facts.follows_units:
        sites = facts.fleet.xy
        return replace(system, sites=sites, travel=typical_drives(system, facts.router, sites))
    posts = facts.posting.xy if facts.posting else None
    others = waypoint_sites(facts.network, system.demand, _WAYPOINTS, exact=learned is None)
    sites = np.vstack([xy for xy in (facts.fleet.xy, posts, hospitals, others) if xy is not None])
    return followed(system, facts.router, sites)
