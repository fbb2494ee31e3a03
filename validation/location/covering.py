"""Set covering (Toregas et al. 1971), and the p-center model (Hakimi 1964) that is solved by it."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from sim.arrays import Bools, Floats
from sim.errors import InputError
from sim.plans.constraints import Constraints
from sim.plans.placement import Placement
from validation.location.program import INFEASIBLE, Program
from validation.location.solver import Located, SolverLimits


def cover_all(
    covers: Bools, share: Floats, rules: Constraints, site_xy: Floats, limits: SolverLimits
) -> Located:
    """Find the fewest stations that cover all demand.

    The rules hold, except that more stations may close than they say.
    """
    program = Program.of(rules, may_close_more=True)
    covers = covers[program.sites]
    if (beyond := ~covers.any(axis=0)).any():
        raise InputError(
            f"{share[beyond].sum():.1%} of the demand is beyond the standard from every allowed "
            "site."
        )
    reach = sparse.csr_array(np.unique(covers.T, axis=0).astype(float))
    options = {"time_limit": limits.seconds, "node_limit": limits.nodes}
    result = program.solve(
        program.opened.sum(axis=0), LinearConstraint(reach @ program.opened, 1), True, **options
    )
    if result.x is not None:
        gap = float(result.mip_gap)
        return Located(
            program.plan(result.x, site_xy),
            round(result.fun),
            "stopped" if gap > 1e-6 else "optimal",
            gap,
        )
    if result.status != INFEASIBLE:
        raise InputError(
            "No plan that covers all demand was found within the limits on time and effort."
        )

    ones = np.ones(len(program.sites))
    free = milp(
        ones,
        integrality=ones,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(reach, 1),
        options=options,
    )
    needed = int(np.ceil((free.mip_dual_bound or 0) - 1e-6))
    if needed > rules.stations:
        raise InputError(
            f"Covering all demand takes at least {needed} stations, and the question has "
            f"{rules.stations}."
        )
    unlimited = Program.of(replace(rules, move=len(rules.homes)), may_close_more=True)
    relaxed = unlimited.solve(
        np.zeros(unlimited.size), LinearConstraint(reach @ unlimited.opened, 1), True, **options
    )
    cause = f"move = {rules.move}" if relaxed.x is not None else "keep and the sites' capacities"
    raise InputError(f"All demand cannot be covered within [plan] {cause}.")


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
