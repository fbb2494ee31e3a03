"""Dispatch policies for the SimPy engine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Request(NamedTuple):
    """A call that is about to get a unit. Numbers follow the order of the study's own lists."""

    call: int
    now: float
    waited: float
    priority: int
    vehicle: int
    point: int


class Candidate(NamedTuple):
    """A unit that may take the call, and its typical `drive` there in minutes.

    It is free, unless it would be `diverted` from a less urgent call. Dispatchers count it as
    `delay` minutes farther, for its station's turnout and their own preference.
    """

    unit: int
    station: int
    drive: float
    free_since: float
    at_station: bool
    diverted: bool = False
    delay: float = 0.0

    @property
    def minutes(self) -> float:
        """The drive with the delay, by which dispatchers choose."""
        return self.drive + self.delay


Policy = Callable[[Request, Sequence[Candidate]], Candidate]


def nearest_unit(request: Request, candidates: Sequence[Candidate]) -> Candidate:
    """The nearest with its delay; in a tie the station listed first, and there the longest rested.

    Args:
        request: the call that needs a unit.
        candidates: the units that may go.
    """
    return min(candidates, key=lambda c: (c.drive + c.delay, c.station, c.free_since, c.unit))
