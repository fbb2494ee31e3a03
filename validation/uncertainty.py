"""Sampling error and model uncertainty: plans tried on models refitted to halves of the log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sim.arrays import Floats
from sim.calibration.configuration import Configuration
from sim.calibration.fit import Calibrated
from sim.calibration.refits import refit_half
from sim.calibration.tiers import with_new_types
from sim.compute import branch, generator
from sim.geo.routing import Routes
from sim.plans.placement import Placement
from sim.scenarios import Scenario
from sim.system import System
from sim.workers import Workers
from validation.comparison import Grouping, KnownRuns, Measuring, Replications, compare, first_once
from validation.estimate import Estimate
from validation.trust import LocalEvidence, Trust

_AREAS = "station areas"
AT_HAND = 4
"""So many refits keep their drives from today's sites, and so are quick to try again. All do, if
they fit in the bytes below."""
_BYTES_AT_HAND = 6e7


@dataclass(frozen=True)
class RefitRuns:
    """A plan's results under each refit, beside those of the plan that it is compared with.

    A 95% range reaches `reach` times their spread to each side, and more for any lack of `trust`.
    """

    plan: Replications
    base: Replications
    reach: float
    trust: Trust


class Refits:
    """The other services that a log might have shown, each fitted once when it is first needed."""

    def __init__(
        self, calibrated: Calibrated, config: Configuration, seed: np.random.SeedSequence
    ) -> None:
        self._calibrated, self._config, self._seed = calibrated, config, seed
        self._fitted: dict[int, System] = {}
        self._routes: dict[Scenario | None, Routes] = {}
        self._at_hand: dict[Scenario | None, dict[int, System]] = {}

    @cached_property
    def evidence(self) -> LocalEvidence:
        """What the log says of the model around each station."""
        return LocalEvidence.of(self._calibrated, self._config, self._seed)

    def runs(
        self,
        system: System,
        plans: Sequence[Placement],
        measuring: Measuring,
        count: int,
        calls: int,
        *,
        scenario: Scenario | None,
        workers: Workers,
        base: RefitRuns | None = None,
        known: KnownRuns | None = None,
    ) -> list[RefitRuns | None]:
        """Simulate plans under `count` refits, for about this many `calls` each.

        They are set beside the first, unless there is a `base` from another scenario. A service
        with no log has no refits, and gives None.
        """
        data = self._calibrated.data
        if data is None:
            return [None] * len(plans)

        def fit(number: int) -> None:
            rng = generator(self._seed, number)
            half = refit_half(self._calibrated, self._config, rng)
            self._fitted[number] = with_new_types(half, self._config)

        missing = [number for number in range(count) if number not in self._fitted]
        workers.map(fit, missing, "Refitting on halves of the log")
        fixed = len(self._calibrated.system.sites) + (len(scenario.sites) if scenario else 0)
        small, kept = system.with_sites(fixed, [site for plan in plans for site in plan.sites])
        plans = [replace(p, sites=tuple(np.searchsorted(kept, p.sites).tolist())) for p in plans]
        router = (scenario.roads if scenario else None) or self._config.router
        route, (usual, new) = router.towards(small.demand.xy), np.split(small.sites, [fixed])
        routes = self._routes[scenario] = self._routes.get(scenario) or route(usual)
        new_routes = route(new) if len(new) else None

        # Without `self`, so that the log stays on this machine.
        fitted, at_hand = self._fitted, self._at_hand.setdefault(scenario, {})

        def world(number: int) -> System:
            if not (other := at_hand.get(number)):
                other = scenario.applied(fitted[number]) if scenario else fitted[number]
                travel = other.typical(routes, usual).astype(np.float32)
                other = replace(other, sites=usual, travel=travel, ways=small.ways)
                if number < AT_HAND or count * travel.nbytes < _BYTES_AT_HAND:
                    at_hand[number] = other
            if not new_routes:
                return other
            travel = np.vstack([other.travel, other.typical(new_routes, new)], dtype=np.float32)
            return replace(other, sites=small.sites, travel=travel)

        areas = self.evidence.areas
        area, names = areas.locate(small.demand.xy), ("",) * len(areas.calls)
        by_area = Grouping(names, lambda stream: area[stream.point], percentiles=False)
        measuring = replace(measuring, groupings={**measuring.groupings, _AREAS: by_area})
        label, seed = "Trying the other fits", branch(self._seed, "calls")
        runs = first_once(
            lambda of: compare(
                world, of, measuring, count, seed, workers, label=label, calls=calls
            ),
            plans,
            {} if known is None else known,
            "refits",
        )
        blocks = len(np.unique(data.calls.block))
        half = max(blocks // 2, 1)
        t = special.stdtrit(max(min(count, blocks - 1), 1), 0.975)
        reach = float(t * np.sqrt(half / max(blocks - half, 1)))
        first = base.plan if base else runs[0]
        before, *means = (run.groups[_AREAS][:, 1] for run in (first, *runs))
        trusts = (self.evidence.trust(before, own) for own in means)
        return [
            RefitRuns(run, first, reach, trust) for run, trust in zip(runs, trusts, strict=True)
        ]


def beside(
    years: Replications,
    base: Replications,
    figure: Callable[[Replications], Floats],
    refits: RefitRuns | None = None,
    overall_time: bool = False,
) -> Estimate:
    """A plan's figure beside another's. An overloaded plan has none, and so gives no change.

    A change in an `overall_time` is as uncertain as the gains and losses that make it up.
    """
    values, others = figure(years), figure(base)
    alone = base.overloaded or not np.isfinite(others).any()
    known = np.isfinite(values + (0 if alone else others)) & (not years.overloaded)
    found = Estimate.of(values[known], None if alone else others[known])
    if refits is None:
        return found
    return found.with_refits(
        figure(refits.plan),
        figure(refits.base),
        refits.reach,
        refits.trust.error,
        refits.trust.offset * overall_time,
    )


def with_model_error(figure: Estimate, today: tuple[float, float] | None, share: bool) -> Estimate:
    """Stretch the range of a `share` or else of a mean, to take in the model's error on its figure
    `today`, which is given as logged and as simulated.

    A share's error is carried over as a normal deviate, so it shrinks near 0 and 1.
    """
    if figure.range is None:
        return figure
    ends = np.clip(figure.range, 0, 1 if share else None)
    if today and share:
        observed, simulated = special.ndtri(np.clip(today, 0.01, 0.99))
        error = np.sort([observed - simulated, 0])
        ends = special.ndtr(special.ndtri(ends.clip(1e-6, 1 - 1e-6)) + error)
    elif today:
        ends = ends * np.sort([today[0] / max(today[1], 1e-9), 1])
    return replace(figure, range=(float(ends[0]), float(ends[1])))
