"""Maximising a benefit exactly, by Benders cuts on HiGHS.

With one busy fraction p, a point's benefit is a sum over its sites in order of value: the drop in
value to the next site, times 1 - p^N, where N counts the units so far. That is concave in the
units, so each point needs one variable held under its tangents, where the textbook formulations
need one for every site. Tangents are added only where a solution overstates a point.
"""

import time
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from sim.arrays import Floats
from sim.errors import InputError
from sim.plans.placement import Placement
from validation.location.benefit import Benefit
from validation.location.program import Program

_PROVEN = 1e-7


@dataclass(frozen=True)
class SolverLimits:
    """When the solver gives up on proving an optimum.

    Rounds and nodes end a solve alike on any machine; `seconds` is the safety net. With no `nodes`,
    only linear programs are solved, which mostly prove an optimum and always bound it.
    """

    seconds: float = 60.0
    rounds: int = 1000
    nodes: int = 10**8


@dataclass(frozen=True)
class Located:
    """A model's plan, and how near to optimal it is.

    `gap` is the share by which the best plan could beat this one's `objective`, if known.
    """

    plan: Placement
    objective: float
    status: Literal["optimal", "stopped", "heuristic"]
    gap: float | None = None


class _Cuts:
    """The tangents that bound each point's benefit from above.

    Each point's benefit is scaled to at most 1, and counts are in the smallest possible step.
    """

    def __init__(self, program: Program, benefit: Benefit) -> None:
        rules, busy = program.rules, float(benefit.busy[0])
        self.step = 1 if rules.fleet else int(np.gcd.reduce(rules.own_units))
        self.counter = program.units / self.step if busy else program.opened
        self.busy = busy**self.step
        value = benefit.value[program.sites]
        value = value[:, value.max(axis=0) > 0]
        self.scale = value.max(axis=0)
        self.order = np.argsort(-value.T, axis=1, kind="stable")
        self.drop = -np.diff(np.take_along_axis((value / self.scale).T, self.order, 1), append=0)
        self.most = (
            program.bounds[1, -len(program.sites) :] / self.step
            if busy
            else np.ones(len(program.sites))
        )
        self.rows: list[sparse.csr_array] = []
        self.limits: list[Floats] = []

    def add(self, counts: Floats, claimed: Floats | None = None, side: float = 1e-9) -> int:
        """Cut off claims above the truth at these counts; `side` picks a kink's tangent."""
        so_far = np.cumsum(counts[self.order], axis=1)
        whole = np.maximum(np.floor(so_far + side), 0)
        slope = self.busy**whole * (1 - self.busy)
        height = (self.drop * (1 - self.busy**whole - slope * whole)).sum(axis=1)
        gradient = np.empty(self.order.shape)
        np.put_along_axis(
            gradient, self.order, np.cumsum((self.drop * slope)[:, ::-1], 1)[:, ::-1], 1
        )
        points = np.arange(len(height))
        if claimed is not None:
            points = points[claimed > height + gradient @ counts + _PROVEN]
        # Dropping a tiny slope keeps the cut valid if its largest effect moves to the constant.
        tiny = gradient < 1e-10
        height, gradient = height + (gradient * tiny) @ self.most, gradient * ~tiny
        own = sparse.eye_array(len(height), format="csr")[points]
        self.rows.append(
            sparse.hstack([-sparse.csr_array(gradient[points]) @ self.counter, own], format="csr")
        )
        self.limits.append(height[points])
        return len(points)

    def constraint(self) -> LinearConstraint:
        return LinearConstraint(sparse.vstack(self.rows), -np.inf, np.concatenate(self.limits))


def maximise(
    program: Program, benefit: Benefit, start: Placement, site_xy: Floats, limits: SolverLimits
) -> Located:
    """The best plan, or the best so far, which is never worse than `start`."""
    deadline = time.monotonic() + limits.seconds
    cuts = _Cuts(program, benefit)
    best, value, bound = start, benefit.of(start), float(cuts.scale.sum())
    counts = (
        program.counts(start) / cuts.step if benefit.busy.any() else np.sign(program.counts(start))
    )
    cuts.add(counts)
    cuts.add(counts, side=-1e-9)
    unit = bound / max(len(cuts.scale), 1) or 1.0
    cost = np.r_[np.zeros(program.size), -cuts.scale / unit]

    whole, rounds = False, 0
    while bound - value > _PROVEN * bound and rounds < limits.rounds:
        if (seconds := deadline - time.monotonic()) <= 0 or (whole and not limits.nodes):
            break
        result = program.solve(
            cost, cuts.constraint(), whole, time_limit=seconds, node_limit=limits.nodes
        )
        if result.x is None or not (whole or result.success):
            break
        before, x = bound, result.x[: program.size]
        bound = min(bound, -unit * (result.mip_dual_bound if whole else result.fun))
        if whole or np.allclose(x, np.rint(x), atol=1e-6, rtol=0):
            x, plan = np.rint(x), program.plan(x, site_xy)
            if benefit.of(plan) > value:
                best, value = plan, benefit.of(plan)
        added = cuts.add(cuts.counter @ x, result.x[program.size :])
        if whole and not added:
            break
        rounds += whole
        # Cheap linear programs come first, for as long as they tighten the bound.
        whole = whole or not added or before - bound < 0.02 * (bound - value)
    gap = max(bound - value, 0)
    if gap <= 10 * _PROVEN * bound:
        return Located(best, value, "optimal", 0.0)
    return Located(best, value, "stopped", gap / max(value, 1e-12))


def any_plan(program: Program, site_xy: Floats) -> Placement:
    """Some admissible plan, with as few changes as possible."""
    rules = program.rules
    if rules.may_stay:
        return rules.current
    rules.check()
    away = ~np.isin(program.sites, rules.homes)
    result = program.solve(program.opened.T @ away.astype(float))
    if result.x is None:
        raise InputError(
            "No plan meets the [plan] table: the allowed sites lack room for the stations' units."
        )
    return program.plan(result.x, site_xy)
