"""A replication's calls as a data frame, and objectives that are functions of one."""

import math
from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ambusite.study.settings import Study
from sim.arrays import Ints
from sim.engines.objective import OwnObjective
from sim.engines.streams import CallStream, Detail, Outcome
from sim.errors import InputError
from sim.plans.placement import Placement
from sim.plans.plan import Today
from sim.system import System

OUTSIDE = "outside"
"""What a post of another service is called among a plan's stations."""


UserObjective = Callable[[pd.DataFrame], float]
"""Gives a number for a replication's measured calls; lower is better."""


class CallFrames:
    """Makes the data frames of one system's replications."""

    def __init__(self, study: Study, today: Today, system: System) -> None:
        self._today, self._degrees = today, today.projection.to_degrees(system.demand.xy)
        self._priorities = [kind.name for kind in study.priorities] or ["all calls"]
        self._vehicles = study.vehicle_names or ("unit",)

    def frame(
        self, plan: Placement, stream: CallStream, outcome: Outcome, measured_only: bool = False
    ) -> pd.DataFrame:
        """A row for each vehicle sent or wanted."""
        detail = stream.detail or Detail.plain(stream)
        rows = np.flatnonzero(detail.counted) if measured_only else np.arange(len(stream))
        unit, point = outcome.unit[rows], stream.point[rows]
        stations = [*(plan.names or self._today.names(len(plan.sites))), OUTSIDE, ""]
        # The last two names are for the units after the plan's own, and for no unit.
        station = np.r_[plan.station_of_unit, -2, -1][np.minimum(unit, sum(plan.units))]
        columns = {
            "incident": detail.incident[rows],
            "measured": detail.counted[rows],
            "priority": _labels(self._priorities, detail.priority[rows]),
            "vehicle": _labels(self._vehicles, detail.vehicle[rows]),
            "lat": self._degrees[point, 0],
            "lon": self._degrees[point, 1],
            "received": (stream.ready - stream.handling)[rows],
            "unit": unit,
            "station": _labels(stations, station),
            "wait": outcome.wait[rows],
            "response": outcome.response[rows],
        }
        return pd.DataFrame(columns, pd.Index(rows, name="call"), copy=False)

    def objective(self, function: UserObjective) -> OwnObjective:
        """Wrap a user's function of the measured calls as an objective."""

        def value(plan: Placement, stream: CallStream, outcome: Outcome) -> float:
            number = function(self.frame(plan, stream, outcome, measured_only=True))
            if not isinstance(number, Real) or not math.isfinite(number):
                shown = number if isinstance(number, Real) else f"a {type(number).__name__}"
                raise InputError(f"An objective must return one finite number, and gave {shown}.")
            return float(number)

        return OwnObjective(value)


def _labels(names: Sequence[str], numbers: Ints) -> ExtensionArray:
    return pd.Series(names).array.take(numbers)
