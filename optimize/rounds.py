"""Swarms on the forest, which is then refitted on what they propose."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from metamodel.campaign import Campaign, Samples
from metamodel.forest import Forest
from metamodel.space import PlanSpace
from metamodel.training import ForestSettings, fit_forest
from optimize.spso import PATIENCE, Function, SwarmResult
from sim.arrays import Floats
from sim.compute import Workers, branch, generator
from sim.placement import Placements

Swarm = Callable[[Function, Floats, Floats, int, np.random.Generator], SwarmResult]

_MOST_SWARMS_A_TASK = 25
_VARIATIONS = 20


@dataclass(frozen=True)
class Round:
    """The best of a round's proposals as predicted and as simulated, and its swarms' progress."""

    predicted: float
    simulated: float
    convergence: tuple[float, ...]


def propose(
    forest: Forest,
    features: Callable[[Placements], Floats],
    space: PlanSpace,
    swarm: Swarm,
    swarms: int,
    seed: np.random.SeedSequence,
    workers: Workers,
    label: str,
) -> list[SwarmResult]:
    """Run independent swarms on a metamodel, in groups that do not depend on the cores."""

    def function(positions: Floats) -> Floats:
        plans = space.decode(positions)
        if not (space.rules.fleet or space.rules.one_of):  # Only these can fail in decoding.
            return forest.predict(features(plans))
        rows, values = np.flatnonzero(space.rules.admitted(plans)), np.full(len(plans), 1e9)
        values[rows] = forest.predict(features(plans.take(rows)))
        return values

    groups = np.array_split(np.arange(swarms), min(swarms, max(2, swarms // _MOST_SWARMS_A_TASK)))
    return workers.map(
        lambda n: swarm(function, *space.bounds, len(groups[n]), generator(seed, n)),
        range(len(groups)),
        label,
    )


def record(results: list[SwarmResult], scores: Floats) -> Round:
    """A round's record; the convergence is that of its first swarm."""
    predicted = min(float(result.values.min()) for result in results)
    history = results[0].history[:, 0]
    return Round(
        predicted,
        float(scores.min()),
        tuple(history[: history.argmin() + PATIENCE].round(5).tolist()),
    )


def run_rounds(
    campaign: Campaign,
    samples: Samples,
    forest: Forest,
    swarm: Swarm,
    swarms: int,
    rounds: int,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> tuple[Samples, list[Round]]:
    """Return the samples grown by every round's proposals and by variations on them."""
    space = campaign.sampler.space
    history = []
    for number in range(rounds if space.pointers + space.destinations else 0):
        if number:
            # The trend should be truest among good plans, where the swarms spend their time.
            weight = 1 / (rankdata(samples.scores) + 0.05 * len(samples))
            forest = fit_forest(
                space.features.of_plans(samples.plans),
                samples.scores,
                ForestSettings(),
                generator(seed, "forest", number),
                workers.jobs,
                weight / weight.mean(),
            )
        results = propose(
            forest,
            space.features.of_plans,
            space,
            swarm,
            swarms,
            branch(seed, "swarms", number),
            workers,
            f"Swarms, round {number + 1} of {rounds}",
        )
        best = np.vstack([result.positions for result in results])
        plans = space.decode(np.vstack([best, _vary(best, space, generator(seed, "vary", number))]))
        plans = plans.take(np.flatnonzero(space.rules.admitted(plans)))
        if not len(plans):
            break
        scores = campaign.scorer.score(plans, campaign.streams, workers)
        history.append(record(results, scores[: len(best)]))
        samples = Samples.join([samples, Samples(plans, scores)])
    return samples, history


def _vary(positions: Floats, space: PlanSpace, rng: np.random.Generator) -> Floats:
    """Copies with a quarter of the coordinates nudged, to teach the forest the local slope."""
    low, high = space.bounds
    copies = np.repeat(positions, _VARIATIONS, axis=0)
    nudge = rng.normal(0, 0.05, copies.shape) * (rng.random(copies.shape) < 0.25) * (high - low)
    return np.asarray(np.clip(copies + nudge, low, high))
