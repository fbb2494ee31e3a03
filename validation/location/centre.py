"""The p-center model (Hakimi 1964): the plan whose longest drive is shortest."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from sim.arrays import Floats
from sim.plans.placement import Placement
from validation.location.program import INFEASIBLE, Program
from validation.location.solver import Located, SolverLimits


def shortest_radius(
    program: Program, drive: Floats, start: Placement, site_xy: Floats, limits: SolverLimits
) -> Located:
    """Bisect on the radius, asking each time whether some plan covers every point (Minieka 1970).

    `drive` is by site and point. A radius that the solver cannot settle counts as too short, and
    the result is then not called optimal.
    """

    def radius(plan: Placement) -> float:
        return float(drive[[site for site, _ in plan.layout]].min(axis=0).max())

    usable, best = drive[program.sites], start
    radii = np.unique(usable)
    low = proven = int(np.searchsorted(radii, usable.min(axis=0).max()))
    while low < (high := int(np.searchsorted(radii, radius(best)))):
        middle = (low + high - 1) // 2
        reach = sparse.csr_array(np.unique((usable <= radii[middle]).T, axis=0).astype(float))
        result = program.solve(
            np.zeros(program.size),
            LinearConstraint(reach @ program.opened, 1),
            time_limit=limits.seconds,
            node_limit=limits.nodes,
        )
        if result.x is not None:
            best = program.plan(result.x, site_xy)
        else:
            low = middle + 1
            proven = low if result.status == INFEASIBLE else proven
    gap = max(1 - float(radii[proven]) / max(radius(best), 1e-12), 0.0) * (proven < high)
    return Located(best, radius(best), "stopped" if gap else "optimal", gap)
