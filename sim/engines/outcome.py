"""What an engine returns."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints

WAITING, SERVED, LOST, GAVE_UP, STOOD_DOWN = range(5)


class FleetWork(NamedTuple):
    """Each call's `fate`, and within the measured period each unit's minutes `busy`, its `moves`
    between posts, and their `km`."""

    fate: Ints
    busy: Floats
    moves: Ints
    km: Floats

    @staticmethod
    def none(calls: int, units: int) -> "FleetWork":
        fate = np.full(calls, WAITING, np.int8)
        return FleetWork(fate, np.zeros(units), np.zeros(units, np.int64), np.zeros(units))


class Outcome(NamedTuple):
    """For each call of the stream: its unit, its wait in the queue, and its response time.

    A call that is lost or given up has unit -1, no wait and an infinite response time. One whose
    vehicle is stood down has unit -1 too, and the time of the vehicle that came first. The paper's
    service on the compiled engine has no `work`.
    """

    unit: Ints
    wait: Floats
    response: Floats
    work: FleetWork | None = None

    @staticmethod
    def all_lost(calls: int, units: int = 0) -> "Outcome":
        unit, wait, response = np.full(calls, -1, np.int32), np.zeros(calls), np.full(calls, np.inf)
        return Outcome(unit, wait, response, FleetWork.none(calls, units))
