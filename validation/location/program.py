"""A planner's rules as the constraints of an integer program."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from sim.arrays import Floats, Ints
from sim.plans.constraints import Constraints
from sim.plans.placement import Placement

INFEASIBLE = 2  # The status that `milp` gives.
_NO_LIMIT = np.inf


@dataclass(frozen=True)
class Program:
    """The variables: for each kind of station and usable site, whether one stands there; for each
    of today's stations, whether it stays; for each usable site, its units.

    `placed`, `opened` and `units` turn the variables into figures by kind and site, and by site.
    """

    rules: Constraints
    sites: Ints
    placed: sparse.csr_array
    opened: sparse.csr_array
    units: sparse.csr_array
    rows: sparse.csr_array
    limits: Floats
    bounds: Floats

    @classmethod
    def of(cls, rules: Constraints, may_close_more: bool = False) -> "Program":
        today = len(rules.current.sites)
        sites = np.union1d(np.flatnonzero(rules.allowed), rules.homes[:today])
        home, kind = np.searchsorted(sites, rules.homes[:today]), rules.kinds
        kinds, count = int(kind.max()) + 1, len(sites)
        size = (
            rules.own_units[np.unique(kind, return_index=True)[1]]
            if rules.fleet is None
            else np.ones(kinds)
        )
        capacity = np.minimum(rules.capacity[sites], rules.fleet or size.max())

        every = sparse.eye_array(kinds * count + today + count, format="csr")
        placed, stays, units = every[: kinds * count], every[kinds * count : -count], every[-count:]
        opened = sparse.csr_array(
            sparse.kron(np.ones((1, kinds)), sparse.eye_array(count)) @ placed
        )
        of_kind = sparse.kron(sparse.eye_array(kinds), np.ones((1, count)), "csr") @ placed
        staying = sparse.csr_array(np.eye(kinds)[kind[:today]].T) @ stays
        added, at_home = np.bincount(kind[today:], minlength=kinds), kind[:today] * count + home
        own = sparse.kron(size[None], sparse.eye_array(count)) @ placed

        def total(matrix: sparse.csr_array) -> sparse.csr_array:
            return sparse.csr_array(matrix.sum(axis=0)[None])

        rows: list[tuple[sparse.csr_array, ArrayLike, ArrayLike]] = [
            (opened, 0, 1),
            (of_kind, 0, np.bincount(kind)),
            (of_kind - staying, added, _NO_LIMIT),
            (total(opened), 1 if may_close_more else rules.stations, rules.stations),
            (total(opened) - total(stays), 0, rules.move + rules.add),
            # Only the station that stands there today may use a site that is not allowed.
            (placed[at_home] - stays, 0, rules.allowed[rules.homes[:today]]),
            (units - own, 0, _NO_LIMIT if rules.fleet else 0),
            (sparse.diags_array(capacity * 1.0) @ opened - units, 0, _NO_LIMIT),
        ]
        if rules.fleet:
            rows.append((total(units), rules.fleet, rules.fleet))
        rows += [
            (total(of_kind[np.unique(kind[list(group)])]), 1, _NO_LIMIT) for group in rules.one_of
        ]

        rows += [(of_kind[kind[[station]]], 0, 0) for station in rules.shut]
        rows += [(of_kind[kind[[station]]], 1, 1) for station in rules.leave]

        usable = np.tile(rules.allowed[sites], kinds)
        usable[at_home] = True
        low = np.zeros(every.shape[0])
        low[[kinds * count + station for station in rules.keep]] = 1
        limits = [
            np.broadcast_arrays(lo, hi, np.zeros(matrix.shape[0]))[:2] for matrix, lo, hi in rows
        ]
        return cls(
            rules,
            sites,
            placed,
            opened,
            units,
            sparse.vstack([matrix for matrix, _, _ in rows], format="csr"),
            np.hstack(limits).astype(float),
            np.array([low, np.r_[usable, np.ones(today), capacity]]),
        )

    @property
    def size(self) -> int:
        return int(self.bounds.shape[1])

    def solve(
        self,
        cost: Floats,
        extra: LinearConstraint | None = None,
        whole: bool = True,
        **options: float,
    ) -> OptimizeResult:
        """Minimise with HiGHS. Costs past the program's own variables add ones within [0, 1]."""
        more = len(cost) - self.size
        rows = sparse.hstack(
            [self.rows, sparse.csr_array((self.rows.shape[0], more))], format="csr"
        )
        return milp(
            cost,
            integrality=np.r_[np.full(self.size, whole), np.zeros(more)],
            bounds=Bounds(
                np.r_[self.bounds[0], np.zeros(more)], np.r_[self.bounds[1], np.ones(more)]
            ),
            constraints=[LinearConstraint(rows, *self.limits), *([extra] if extra else [])],
            options={"mip_rel_gap": 1e-9, **options},
        )

    def plan(self, x: Floats, site_xy: Floats) -> Placement:
        x = np.rint(x[: self.size])
        kind, column = np.nonzero((self.placed @ x).reshape(-1, len(self.sites)))
        rules = replace(self.rules, close=len(self.rules.homes) - len(kind))
        return rules.matched(
            self.sites[column], (self.units @ x)[column].astype(np.int64), kind, site_xy
        )

    def counts(self, plan: Placement) -> Floats:
        """A plan's units at each usable site."""
        sites, units = np.array(plan.layout).T
        return np.bincount(np.searchsorted(self.sites, sites), units, len(self.sites)).astype(float)
