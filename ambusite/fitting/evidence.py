"""The log as the fits see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ambusite.fitting.inputs import Inputs
from ambusite.readers.incidents import as_log
from sim.arrays import Bools, Ints
from sim.geo.demand import Demand
from sim.geo.routing import Routes
from sim.model.log import CallLog

_MOST_ROUTED = 60_000


@dataclass(frozen=True)
class Evidence:
    """`calls` has a call for each vehicle type of each incident that has a date.

    For each call: whether it was its incident's `first` on scene, whether it is `background` work,
    its demand `point` or -1, whether that is in the `city`, and its route from its unit's station.
    """

    calls: CallLog
    first: Bools
    background: Bools
    point: Ints
    city: Bools
    routes: Routes

    @property
    def measured(self) -> CallLog:
        """The incidents whose response times count."""
        return self.calls.take(self.first & ~self.background)


def gather_evidence(inputs: Inputs, frame: pd.DataFrame, demand: Demand) -> Evidence:
    """The rows of `frame` need their `point` and `background`."""
    assert inputs.study.calls
    frame = frame[frame["first_of_type"] & frame["received"].notna()]
    calls, point = as_log(frame, inputs.study.calls), frame["point"].to_numpy()
    routed = calls.placed & (np.arange(len(calls)) % (1 + len(calls) // _MOST_ROUTED) == 0)
    routes = Routes(np.full(len(calls), np.nan), np.full(len(calls), np.nan))
    for station, xy in enumerate(inputs.projection.to_km(inputs.stations.degrees)):
        rows = routed & (calls.station == station)
        if rows.any():
            minutes, km = inputs.router.towards(calls.xy[rows])(xy[None])
            routes.minutes[rows], routes.km[rows] = minutes[0], km[0]
    city = frame["city"].to_numpy() if inputs.city else demand.city[point] & (point >= 0)
    return Evidence(
        calls, frame["first"].to_numpy(), frame["background"].to_numpy(), point, city, routes
    )
