"""A dispatch rule that is a multinomial logit (McFadden 1974), which both engines can run.

Fitted to the choices of a user's policy, it stands in for that policy on the compiled engine.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints
from sim.engines.policy import Candidate, Policy, Request

GAPS, GAPS_A_MINUTE = 64, 4.0
DRIVES, RESTS, FREE = 24, 14, 5
LONGEST_REST = 1e4
BITS, BIAS = 2.0**52, 1023  # The bits of a float give its logarithm, near enough and quickly.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly between whole numbers.


class Utilities(NamedTuple):
    """What adds to a candidate's utility.

    `by_gap[priority]` is by the quarter minutes that it is farther than the nearest, and `by_drive`
    by the whole minutes of its drive. `by_rest` is by the doublings of the minutes that it has been
    free, and `by_free` by its station's candidates. The `slopes` are for its gap, its drive, the
    logarithm of its rest, its being away from a station, and its being diverted.
    """

    by_gap: Floats
    by_drive: Floats
    by_rest: Floats
    by_free: Floats
    by_station: Floats
    slopes: Floats

    @classmethod
    def zero(cls, priorities: int = 1, stations: int = 1) -> "Utilities":
        sizes = DRIVES, RESTS, FREE, stations, 5
        return cls(np.zeros((priorities, GAPS)), *(np.zeros(size) for size in sizes))


class Terms(NamedTuple):
    """For some candidates, an entry in each of the tables of `Utilities`, and what the slopes
    multiply."""

    priority: Ints
    gap: Ints
    drive: Ints
    rest: Ints
    free: Ints
    station: Ints
    values: Floats

    @classmethod
    def of(cls, request: Request, candidates: Sequence[Candidate]) -> "Terms":
        _, station, drive, since, at_station, diverted, delay = np.array(candidates, float).T
        station, gap = station.astype(int), drive + delay - (drive + delay).min()
        rest = (1 + np.minimum(request.now - since, LONGEST_REST)).view(np.int64) / BITS - BIAS
        return cls(
            np.full(len(station), request.priority),
            np.minimum(np.ceil(gap * GAPS_A_MINUTE), GAPS - 1).astype(int),
            np.minimum(drive, DRIVES - 1).astype(int),
            rest.astype(int),
            np.minimum(np.bincount(station)[station], FREE) - 1,
            station,
            np.column_stack([gap, drive, rest, 1 - at_station, diverted]),
        )


@dataclass(frozen=True, eq=False)
class ChoiceRule:
    """Sends each candidate with a chance that grows exponentially with its utility. A priority or
    station beyond the tables counts as the last."""

    utilities: Utilities

    def __call__(self, request: Request, candidates: Sequence[Candidate]) -> Candidate:
        candidates = sorted(candidates)
        terms, own = Terms.of(request, candidates), self.utilities
        utility = (
            own.by_gap[np.minimum(terms.priority, len(own.by_gap) - 1), terms.gap]
            + own.by_drive[terms.drive]
            + own.by_rest[terms.rest]
            + own.by_free[terms.free]
            + own.by_station[np.minimum(terms.station, len(own.by_station) - 1)]
            + terms.values @ own.slopes
        )
        total = np.cumsum(np.exp(utility - utility.max()))
        return candidates[int(total.searchsorted((request.call + 1) * GOLDEN % 1 * total[-1]))]


def needs_simpy(policy: Policy | None) -> bool:
    """Whether a policy is one that the compiled engine cannot run."""
    return not (policy is None or isinstance(policy, ChoiceRule))
