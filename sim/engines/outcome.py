"""What an engine returns."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Floats, Ints


class Outcome(NamedTuple):
    """For each call of the stream: its unit, its wait in the queue, and its response time.

    A lost call has unit -1, no wait and an infinite response time.
    """

    unit: Ints
    wait: Floats
    response: Floats

    @staticmethod
    def all_lost(calls: int) -> "Outcome":
        return Outcome(np.full(calls, -1, np.int32), np.zeros(calls), np.full(calls, np.inf))
