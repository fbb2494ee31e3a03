"""Does a plan still beat today's when the world differs a little from the model?

Shifted stations and redrawn parameters follow Snyder and Smucker (supplement, section 12).

The plan is set against today's in worlds that differ a little from the model.

- Each new site is shifted by Lognormal(6.5, 0.7) feet in a random direction, and routed afresh.
  Stations that stay are not shifted.
- The parameters of the gammas and the regression are drawn from their estimated covariance, and
  resampled delays are bootstrapped. The presets publish no covariances, so we assume 1,200 calls
  behind each gamma and independent coefficients. A distribution that you state is not redrawn.
- The call rate grows by each factor in `[search] growth`.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import polygamma

from sim.arrays import Floats
from sim.compute import branch, generator
from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.measures import measure
from sim.engines.objective import Objective
from sim.geo.routing import Routes
from sim.model.distributions import Duration
from sim.plans.placement import Placement
from sim.system import System
from sim.workers import Workers

Part = TypeVar("Part")

_KM_A_FOOT = 0.0003048
_CALLS = 40_000
# Presets do not say how many calls each fit had: the paper's 19,625 trips over 16 cells.
_PRESET_COUNT = 1200


@dataclass(frozen=True)
class Robustness:
    """How a plan fared against today's in one kind of changed world.

    `wins` is the share of trials in which it was better, and `changes` are the differences in the
    objective. Trials in which either plan is `overloaded` give no difference.
    """

    name: str
    trials: int
    wins: float
    overloaded: int
    changes: tuple[float, ...]


@dataclass(frozen=True)
class StressTest:
    """A plan against today's, in worlds that differ a little from the system.

    `route` finds the routes from any places to the system's demand points.
    """

    system: System
    current: Placement
    plan: Placement
    objective: Objective
    route: Callable[[Floats], Routes]

    def every_trial(
        self, growth: Sequence[float], trials: int, seed: np.random.SeedSequence, workers: Workers
    ) -> list[Robustness]:
        """Shift the new sites, redraw the parameters, and grow the demand by each factor. Trials
        of growth differ only in their calls, so there are fewer of them."""
        # Only the sites in use, so that each trial's matrix is small.
        fixed = max(self.system.waypoints, len(self.current.sites))
        system, kept = self.system.with_sites(fixed, self.plan.sites)
        sites = tuple(np.searchsorted(kept, self.plan.sites).tolist())
        test = replace(self, system=system, plan=replace(self.plan, sites=sites))
        return [
            test.shifted(trials, seed, workers),
            test.redrawn(trials, seed, workers),
            *(
                test.grown(factor, max(trials // 2, min(trials, 10)), seed, workers)
                for factor in growth
            ),
        ]

    def shifted(self, trials: int, seed: np.random.SeedSequence, workers: Workers) -> Robustness:
        """Move each new site Lognormal(6.5, 0.7) feet in any direction, and route it anew."""
        system, new = self.system, sorted(set(self.plan.sites) - set(self.current.sites))

        def world(rng: np.random.Generator) -> System:
            if not new:
                return system
            km, angle = (
                rng.lognormal(6.5, 0.7, len(new)) * _KM_A_FOOT,
                rng.uniform(0, 2 * np.pi, len(new)),
            )
            places = system.sites[new] + km[:, None] * np.column_stack(
                [np.cos(angle), np.sin(angle)]
            )
            travel = system.travel.copy()
            travel[new] = system.typical(self.route(places), places)
            return replace(system, travel=travel)

        return self._trials(
            "Stations built a few blocks off", world, trials, branch(seed, "shifted"), workers
        )

    def redrawn(self, trials: int, seed: np.random.SeedSequence, workers: Workers) -> Robustness:
        """Redraw every fitted parameter from its estimated distribution."""
        system, routes = self.system, self.route(self.system.sites)

        def world(rng: np.random.Generator) -> System:
            model, operations = redraw((system.model, system.operations), rng)
            curve = model.travel
            if curve.covariance:
                drawn = rng.multivariate_normal(
                    curve.coefficients, curve.covariance, check_valid="ignore"
                )
                curve = curve.with_coefficients(drawn)
            other = replace(system, model=replace(model, travel=curve), operations=operations)
            return replace(other, travel=other.typical(routes, system.sites).astype(np.float32))

        return self._trials(
            "Parameters redrawn from their fits", world, trials, branch(seed, "redrawn"), workers
        )

    def grown(
        self, factor: float, trials: int, seed: np.random.SeedSequence, workers: Workers
    ) -> Robustness:
        """Multiply the call rate by a factor."""
        system = replace(self.system, model=self.system.model.grown(factor))
        return self._trials(
            f"Demand {factor - 1:+.0%}", lambda _: system, trials, branch(seed, "grown"), workers
        )

    def _trials(
        self,
        name: str,
        world: Callable[[np.random.Generator], System],
        trials: int,
        seed: np.random.SeedSequence,
        workers: Workers,
    ) -> Robustness:
        def trial(number: int) -> float:
            system = world(generator(seed, "world", number))
            stream = draw_stream(
                system, branch(seed, "calls", number), days_holding(system, _CALLS)
            )
            values = []
            for plan in (self.current, self.plan):
                outcome = run_compiled(system, plan, stream)
                overloaded = measure(system, plan, stream, outcome, 0).overloaded
                values.append(np.nan if overloaded else self.objective(stream, outcome.response))
            return values[1] - values[0]

        changes = np.array(workers.map(trial, range(trials), name))
        known = changes[np.isfinite(changes)]
        return Robustness(
            name,
            trials,
            float((known < 0).sum() / trials),
            trials - len(known),
            tuple(known.round(6).tolist()),
        )


def redraw(model: Part, rng: np.random.Generator) -> Part:
    """The same structure with every duration redrawn. Cells that share a fit share its redraw."""
    drawn: dict[Duration, Duration] = {}

    def visit(part: Any) -> Any:
        if isinstance(part, Duration):
            if part not in drawn:
                drawn[part] = _redrawn(part, rng)
            return drawn[part]
        if isinstance(part, tuple) and part and not isinstance(part[0], int | float):
            return tuple(map(visit, part))
        if dataclasses.is_dataclass(part) and not isinstance(part, type):
            return replace(
                part, **{f.name: visit(getattr(part, f.name)) for f in dataclasses.fields(part)}
            )
        return part

    result: Part = visit(model)
    return result


def gamma_covariance(duration: Duration) -> Floats:
    """The covariance of the estimates of shape and rate: the inverse of Fisher's information."""
    shape, rate = duration.shape, duration.rate
    trigamma = float(polygamma(1, shape))
    inverse = np.array([[shape, rate], [rate, trigamma * rate**2]]) / (shape * trigamma - 1)
    return np.asarray(inverse / (duration.count or _PRESET_COUNT))


def _redrawn(duration: Duration, rng: np.random.Generator) -> Duration:
    """Bootstrap a resampled duration, or redraw a gamma on the log scale, to stay positive."""
    if duration.sample:
        return replace(
            duration,
            sample=tuple(rng.choice(duration.sample, min(duration.count, 10_000)).tolist()),
        )
    estimate = np.array([duration.shape, duration.rate])
    relative = gamma_covariance(duration) / np.outer(estimate, estimate)
    shape, rate = estimate * np.exp(rng.multivariate_normal([0, 0], relative, check_valid="ignore"))
    return replace(duration, shape=float(shape), rate=float(rate))
