"""A formula for the objective that is quick enough to rank every possible move.

A call goes to its nearest station, or to the second or third when the nearer ones are busy, which
they are with Erlang's loss probability. The formula only suggests; the simulation decides.

Moving one station at a time needs a way to rank thousands of moves without simulating them. Let
L(x) be what a call with a typical drive of x adds to the objective on average. For a percentile, it
is the chance that such a call is slower than that percentile is in the best plan so far. City and
country each have their own L.

Let L1, L2 and L3 be its values for the three nearest stations of a demand point, and B1 and B2 the
chances that the first two are all busy. A plan's estimated cost is the average over the calls of

    (1 - B1) L1 + B1 (1 - B2) L2 + B1 B2 L3

For an objective of your own, L is found by trial. The map is cut into 24 regions. In one region at
a time, all calls are given each of 16 drives, and the objective is worked out again.

A unit that works some hours counts as the share of the calls that come in them, and B is
interpolated.

Under a limit on districts, the same sum gives each district's share of calls that are slower than
its 90th percentile is today. A plan in which that share grows too much is penalised. How much is
too much is set from the incumbent's simulated districts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from metamodel.imitation import Shares
from metamodel.unit_worth import WATCHES, UnitWorth
from optimize.formula_terms import REGIONS, TERMS, beyond_nearest, relocations, terms
from optimize.probing import probed_losses
from optimize.question import SearchTask
from sim.arrays import Bools, Floats, Ints
from sim.compute import compiled
from sim.engines.compiled import run_compiled
from sim.engines.objective import Objective, OwnObjective
from sim.engines.standards import shortfall
from sim.engines.streams import CallStream
from sim.geo.grid import split_cells
from sim.plans.duties import Staff
from sim.plans.placement import Placement, Placements
from sim.plans.staffing import Staffing

_POINTS, _POINTS_A_STATION, _KNOTS = 1500, 20, 200
_GROUPS, _GROUPS_A_STATION = 150, 15


@dataclass(frozen=True)
class PointLosses:
    """`loss[site, point]` is a call's expected part in the objective, times the point's share.
    `load` is the mean number of units that each point keeps busy."""

    loss: Floats
    load: Floats

    def relocations(self, plan: Placement, units: Floats, weight: Floats | None = None) -> Floats:
        """What moving each station to each site would add, with each point of this weight."""
        weight, sites = np.ones(len(self.load)) if weight is None else weight, np.array(plan.sites)
        return relocations(self.loss, *self._sorted, self.load, weight, (sites, units.copy()))

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats]:
        """Each point's sites from the best, and the losses of those."""
        # Sorting keys that end in the site is stable, and several times as quick as `argsort`.
        keys = self.loss.T.view(np.uint32).astype(np.uint64, order="C")
        keys <<= 32
        keys |= np.arange(keys.shape[1], dtype=np.uint64)
        keys.sort(axis=1)
        sites = keys.astype(np.uint32)
        keys >>= 32
        return sites, keys.astype(np.uint32).view(np.float32)


@dataclass(frozen=True)
class QuickFormula:
    """Estimates the objective of a plan, and of every relocation, without simulating.

    Plans are costed on the `fine` points, which lie in districts and in regions that have `ends`.
    Relocations are only suggestions, so they take groups of those points. A cost is a `mix` of a
    plan's `terms`, and at first is just the first of them. Under a dispatch policy, the drives to
    the points and its shares say who is `sent`.
    """

    fine: PointLosses
    district: Ints
    ends: Ints
    group: Ints
    staffing: UnitWorth
    units: Staffing
    mix: Floats
    sent: tuple[Floats, Shares] | None = None

    @classmethod
    def of(cls, task: SearchTask, near: Placement, stream: CallStream) -> "QuickFormula":
        """The formula for a task, tuned to plans about as good as `near`."""
        system, objective = task.scorer.system, task.scorer.objective
        coarse = system.coarse(max(_POINTS, _POINTS_A_STATION * len(near.sites)))
        demand, staffing = coarse.demand, task.space.features.staffing
        if isinstance(objective, OwnObjective):
            loss = probed_losses(objective, system, coarse, near, stream)
        else:
            _, wait, response, _ = run_compiled(system, near, stream)
            level = objective(stream, response - wait)
            by_district = objective.limits and len(objective.limits[0]) > 1
            fine, area = (
                d.district if by_district else d.city * 1 for d in (system.demand, demand)
            )
            areas = [(fine == number, level) for number in range(max(fine.max(), 1) + 1)]
            loss = losses_by_area(objective, stream, areas, area, coarse.travel)
        region = split_cells(demand.xy, demand.weight, REGIONS)
        # Neighbours share their stations, and summing them in a row would stall the processor.
        order = np.lexsort((np.arange(len(region)) * 0.618 % 1, region))
        share, groups = demand.share[order], _GROUPS + _GROUPS_A_STATION * len(near.sites)
        loss = np.take(loss, order, axis=1).astype(np.float32) * share.astype(np.float32)
        return cls(
            PointLosses(loss, share * staffing.load),
            demand.district[order],
            np.cumsum(np.bincount(region)),
            split_cells(demand.xy[order], share, groups),
            staffing,
            task.rules.staffing,
            np.eye(TERMS + bool(task.sent))[0],
            (np.take(coarse.travel, order, axis=1), task.sent) if task.sent else None,
        )

    def weighted(self, by_district: Floats) -> "QuickFormula":
        """The formula in which each district's calls count so many times."""
        weight = by_district[self.district].astype(np.float32)
        return replace(self, fine=replace(self.fine, loss=self.fine.loss * weight))

    def mixed(self, mix: Floats) -> "QuickFormula":
        """The formula with another mix of its terms."""
        other = replace(self, mix=mix)
        vars(other).update(_rough=self._rough, _worth=self._worth)
        return other

    def worth(self, plans: Placements) -> Floats:
        """What `UnitWorth.worth` gives, by plan and station."""
        if plans.staff:
            rows = zip(plans.staff, map(tuple, plans.units.tolist()), strict=True)
            return np.array([self._worth(*row) for row in rows])
        # Without staff of their own, a station's worth depends only on its number of units.
        stations = plans.units.shape[1]
        counts, which = np.unique(plans.units, return_inverse=True)
        table = np.array([self._worth((), (count,) * stations) for count in counts.tolist()])
        return table.reshape(-1, stations, 1 + WATCHES)[
            which.reshape(plans.units.shape), np.arange(stations)
        ]

    def terms(self, plans: Placements) -> Floats:
        """A row for each plan: the plain formula's cost, and then sums that it might have used."""
        fine, rush, worth = self.fine, self.staffing.rush, self.worth(plans)
        base = plans.commonest(plans.sites), plans.commonest(worth[..., 0])
        found = terms((fine.loss, fine.load, self.ends), rush, plans.sites, worth, base)
        if self.sent is None:
            return found
        more = beyond_nearest(fine.loss, *self.sent, plans.sites, worth[..., 0].copy())
        found[:, 0] += more
        return np.column_stack([found, more])

    def costs(self, plans: Placements) -> Floats:
        return np.asarray((self.terms(plans) * self.mix).sum(axis=1))

    def relocations(self, plan: Placement) -> Floats:
        """Estimate what moving each station to each site would add to the cost."""
        return self._rough.relocations(plan, self._worth(plan.staff, plan.units)[:, 0])

    @cached_property
    def _rough(self) -> PointLosses:
        count = len(self.group)
        summing = csr_array((np.ones(count, np.float32), (self.group, np.arange(count))))
        return PointLosses(
            np.ascontiguousarray((summing @ self.fine.loss.T).T), summing @ self.fine.load
        )

    @cached_property
    def _worth(self) -> Callable[[Staff, tuple[int, ...]], Floats]:
        """Each station's units, in which one that works some hours is a fraction."""

        # A function that held `self` would keep the formula's arrays until a search for cycles.
        one, usual = self.staffing.worth, self.units.usual

        @lru_cache(maxsize=2048)
        def worth(staff: Staff, units: tuple[int, ...]) -> Floats:
            return np.array([*map(one, staff or usual(units))], float)

        return worth


def losses_by_area(
    objective: Objective,
    stream: CallStream,
    areas: Sequence[tuple[Bools, float]],
    area: Ints,
    travel: Floats,
) -> Floats:
    """A call's part in the objective after each drive, to a coarse point in some `area`.

    Each of the `areas` is some of the stream's demand points, and the objective's level there.
    """
    top = max(np.sqrt(travel.max()), 1e-9)
    roots = np.linspace(0, top, _KNOTS)
    curves = np.array([objective.expected_loss(roots**2, level, stream, a) for a, level in areas])
    # A slight slope keeps nearer better where the loss has levelled out.
    curves = curves + 1e-3 * np.ptp(curves) * roots / top
    return _along(curves, area, travel, (_KNOTS - 1) / top)


@compiled
def _along(curves: Floats, areas: Ints, travel: Floats, knots_a_root: float) -> Floats:
    loss = np.empty(travel.shape, np.float32)
    for site in range(len(travel)):
        for point in range(len(areas)):
            place = np.sqrt(travel[site, point]) * knots_a_root
            area, knot = np.uint32(areas[point]), np.uint32(min(int(place), curves.shape[1] - 2))
            low, high = curves[area, knot], curves[area, knot + np.uint32(1)]
            loss[site, point] = max(low + (place - knot) * (high - low), 0.0)
    return loss


def tuned_formula(
    task: SearchTask,
    near: Placement,
    streams: Sequence[CallStream],
    formula: QuickFormula | None = None,
) -> QuickFormula:
    """The formula for plans like `near`. Districts count as they fall short of their standards."""
    scorer, formula = task.scorer, formula or QuickFormula.of(task, near, streams[0])
    standards, demand = scorer.standards, scorer.system.demand
    if not any(standard.districts for standard in standards):
        return formula
    missed = scorer.runs(Placements.of([near]), streams[:4])[0, :, 1 : 1 + len(standards)]
    most = max(max(standard.districts, default=0) for standard in standards)
    calls = np.bincount(demand.district, demand.share, most + 1)
    weight = np.full(len(calls), 0.3)
    for standard, slope in zip(standards, shortfall(missed.mean(axis=0))[1], strict=True):
        districts = list(standard.districts or range(len(calls)))
        weight[districts] += slope / (calls[districts].sum() + 1e-3)
    return formula.weighted(weight)
