"""Finding out, by trial, how a user's own objective depends on the drive to each place."""

import numpy as np
from scipy.spatial import KDTree

from sim.arrays import Floats
from sim.engines.compiled import run_compiled
from sim.engines.objective import OwnObjective
from sim.engines.streams import CallStream
from sim.geo.grid import centroids, split_cells
from sim.plans.placement import Placement
from sim.system import System

_REGIONS = 24
_DRIVES = 16


def probed_losses(
    objective: OwnObjective, system: System, coarse: System, near: Placement, stream: CallStream
) -> Floats:
    """By site and point of the coarse system, a call's part in the objective.

    One region at a time, every call there is given the same typical drive while the other calls
    keep the response times of the plan `near`, and the objective is asked again.
    """
    demand, outcome = system.demand, run_compiled(system, near, stream)
    centres = centroids(demand.xy, demand.weight, split_cells(demand.xy, demand.weight, _REGIONS))[
        0
    ]
    region, coarse_region = (KDTree(centres).query(d.xy)[1] for d in (demand, coarse.demand))
    drives = np.linspace(0, np.sqrt(coarse.travel.max()), _DRIVES) ** 2
    delay, losses = stream.delay + outcome.wait, np.zeros_like(coarse.travel)
    for number in np.unique(coarse_region):
        calls, points = region[stream.point] == number, coarse_region == number
        trials = (
            np.where(calls, delay + x * stream.travel_factor, outcome.response) for x in drives
        )
        curve = np.array(
            [objective.value(near, stream, outcome._replace(response=r)) for r in trials]
        )
        curve = (curve - curve.min()) / coarse.demand.share[points].sum()
        losses[:, points] = np.interp(coarse.travel[:, points], drives, curve)
    # A slight slope keeps nearer better where the objective does not care.
    slope = 1e-3 * (float(np.ptp(losses)) or 1.0) * np.sqrt(coarse.travel / max(drives[-1], 1e-9))
    return np.asarray(losses + slope)
