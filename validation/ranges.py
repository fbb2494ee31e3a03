"""How far the real change may be from the simulated one, given the luck of the log."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sim.arrays import Floats
from sim.calibration.configuration import Configuration
from sim.calibration.fit import Calibrated
from sim.calibration.refits import refit_half
from sim.compute import branch, generator
from sim.geo.routing import Routes
from sim.intervals import Paired
from sim.plans.placement import Placement
from sim.scenarios import Scenario
from sim.system import System
from sim.workers import Workers
from validation.comparison import Measuring, Replications, compare

# Every refit shares the model's simplifications, so none can show their cost. In worlds with mixed
# habits, refits alone held 20 true changes of 28. The range is widened, and takes in a share of the
# change itself.
_WIDENING = 1.25
_SHARE_OF_CHANGE = 0.12
AT_HAND = 4
"""So many variants keep their drives from today's sites, and so are quick to try again."""


@dataclass(frozen=True)
class Doubt:
    """A plan's results under each variant of the service, beside those of the plan that it is
    compared with. A 95% range reaches `reach` times their spread to each side."""

    plan: Replications
    base: Replications
    reach: float


class Refits:
    """The other services that a log might have shown, each fitted once when it is first needed."""

    def __init__(
        self, calibrated: Calibrated, config: Configuration, seed: np.random.SeedSequence
    ) -> None:
        self._calibrated, self._config, self._seed = calibrated, config, seed
        self._fitted: dict[int, System] = {}
        self._scenario: Scenario | None = None
        self._routes: Routes | None = None
        self._at_hand: dict[int, System] = {}

    def under(self, scenario: Scenario) -> "Refits":
        """The same fits, each under a scenario."""
        other = copy.copy(self)
        other._scenario, other._routes, other._at_hand = scenario, None, {}
        return other

    def doubts(
        self,
        system: System,
        plans: Sequence[Placement],
        measuring: Measuring,
        count: int,
        calls: int,
        workers: Workers,
    ) -> list[Doubt | None]:
        """Simulate plans under `count` variants, for about this many `calls` each.

        The first plan is the base. A service with no log has no variants, and gives None.
        """
        data = self._calibrated.data
        if data is None:
            return [None] * len(plans)

        def fit(number: int) -> None:
            rng = generator(self._seed, number)
            self._fitted[number] = refit_half(self._calibrated, self._config, rng)

        missing = [number for number in range(count) if number not in self._fitted]
        workers.map(fit, missing, "Refitting on halves of the log")
        fixed = len(self._calibrated.system.sites)
        small, kept = system.with_sites(fixed, [site for plan in plans for site in plan.sites])
        plans = [replace(p, sites=tuple(np.searchsorted(kept, p.sites).tolist())) for p in plans]
        route, (usual, new) = (
            self._config.router.towards(small.demand.xy),
            np.split(small.sites, [fixed]),
        )
        routes = self._routes = self._routes or route(usual)
        new_routes = route(new) if len(new) else None

        # Without `self`, so that the log stays on this machine.
        fitted, scenario, at_hand = self._fitted, self._scenario, self._at_hand

        def world(number: int) -> System:
            if not (other := at_hand.get(number)):
                other = scenario.applied(fitted[number]) if scenario else fitted[number]
                travel = other.typical(routes, usual).astype(np.float32)
                other = replace(other, sites=usual, travel=travel, ways=small.ways)
                if number < AT_HAND:
                    at_hand[number] = other
            if not new_routes:
                return other
            travel = np.vstack([other.travel, other.typical(new_routes, new)], dtype=np.float32)
            return replace(other, sites=small.sites, travel=travel)

        label, seed = "Trying the other fits", branch(self._seed, "calls")
        runs = compare(world, plans, measuring, count, seed, workers, label=label, calls=calls)
        blocks = len(np.unique(data.calls.block))
        half = max(blocks // 2, 1)
        t = special.stdtrit(max(min(count, blocks - 1), 1), 0.975)
        reach = float(t * np.sqrt(half / max(blocks - half, 1)))
        return [Doubt(run, runs[0], reach) for run in runs]


def with_range(figure: Paired, changes: Floats | None, reach: float) -> Paired:
    """Add a range for the real change, from the changes that the variants show.

    Their spread is taken around the figure's own change, so a rival model's disagreement counts in
    full. With no variants the model is taken as given, and the range is the interval.
    """
    if figure.change is None or figure.change_interval is None:
        return figure
    half = figure.change_interval[1] - figure.change
    if changes is not None:
        changes = changes[np.isfinite(changes)]
        if len(changes) < 3:
            return figure
        spread = _WIDENING * reach * np.sqrt(np.mean((changes - figure.change) ** 2))
        half = float(np.linalg.norm([half, spread, _SHARE_OF_CHANGE * figure.change]))
    return replace(figure, change_range=(figure.change - half, figure.change + half))


def level_range(figure: Paired, levels: Floats | None, reach: float) -> tuple[float, float] | None:
    """A 95% range for a figure's real level, from the levels that the variants show."""
    if figure.mean is None or figure.interval is None:
        return None
    half = figure.interval[1] - figure.mean
    if levels is not None and np.isfinite(levels).sum() >= 3:
        half = float(np.hypot(half, reach * np.sqrt(np.nanmean((levels - figure.mean) ** 2))))
    return figure.mean - half, figure.mean + half
