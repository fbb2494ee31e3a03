"""Choosing among a call's candidates by a `ChoiceRule`."""

import numpy as np

from sim.compute import without_refcounts
from sim.engines.choice import BIAS, BITS, DRIVES, FREE, GAPS, GAPS_A_MINUTE, GOLDEN, LONGEST_REST
from sim.engines.kernel.state import State, World, plain

_NEGLIGIBLE = -20.0  # Below the best by this much, a chance is too small to work out.


@without_refcounts
def chosen_by_rule(world: World, state: State, call: int, now: float) -> tuple[int, float]:
    """The candidate that the rule sends, and its drive. Units that are none have infinite
    `minutes`."""
    rule, offers, units = world.rule, state.offers, state.units
    own, station_of, nearest, best = world.roster.own, world.roster.station, np.inf, -np.inf
    for unit in range(own):
        offers.free[plain(station_of[unit])] = 0
    for unit in range(own):
        offers.free[plain(station_of[unit])] += offers.minutes[unit] < np.inf
        nearest = min(nearest, offers.minutes[unit])
    priority = plain(min(world.detail.priority[call], len(rule.by_gap) - 1))
    for unit in range(own):
        utility = -np.inf
        if offers.minutes[unit] < np.inf:
            gap, drive = offers.minutes[unit] - nearest, offers.drive[unit]
            station, diverted = plain(station_of[unit]), units.clear[unit] > now
            minutes = np.float64(1 + min(max(now - units.clear[unit], 0.0), LONGEST_REST))
            rest = minutes.view(np.int64) / BITS - BIAS
            indoors = now >= state.trips.end[unit] and world.posts.indoors[units.post[unit]]
            utility = (
                rule.by_gap[priority, plain(int(min(np.ceil(gap * GAPS_A_MINUTE), GAPS - 1)))]
                + rule.by_drive[plain(int(min(drive, DRIVES - 1)))]
                + rule.by_rest[plain(int(rest))]
                + rule.by_free[plain(min(offers.free[station], FREE) - 1)]
                + rule.by_station[plain(min(station, len(rule.by_station) - 1))]
                + rule.slopes[0] * gap
                + rule.slopes[1] * drive
                + rule.slopes[2] * rest
                + rule.slopes[3] * (diverted or not indoors)
                + rule.slopes[4] * diverted
            )
        offers.utility[unit], best = utility, max(best, utility)
    total = 0.0
    for unit in range(own):
        if offers.utility[unit] - best > _NEGLIGIBLE:
            total += np.exp(offers.utility[unit] - best)
        offers.utility[unit] = total
    sent, draw = 0, (call + 1) * GOLDEN % 1 * total
    while offers.utility[sent] < draw:
        sent += 1
    return sent, offers.drive[sent]
