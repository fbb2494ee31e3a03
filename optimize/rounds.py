"""Swarms on the metamodel, which is then refitted on what they propose."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from metamodel.campaign import Samples
from metamodel.space import PlanSpace
from metamodel.training import Learned
from optimize.spso import PATIENCE, Function, SwarmResult
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.plans.placement import Placements
from sim.workers import Workers


class Swarm(Protocol):
    """Minimises a function within a box, with a number of independent swarms."""

    def __call__(
        self,
        function: Function,
        low: Floats,
        high: Floats,
        swarms: int,
        rng: np.random.Generator,
        *,
        most_evaluations: int,
    ) -> SwarmResult: ...


_MOST_SWARMS_A_TASK = 25
_VARIATIONS = 20


@dataclass(frozen=True)
class Round:
    """The best of a round's proposals as predicted and as simulated, and its swarms' progress."""

    predicted: float
    simulated: float
    convergence: tuple[float, ...]


@dataclass(frozen=True)
class Swarms:
    """A number of independent swarms of one kind, and how many plans each may ask about."""

    kind: Swarm
    count: int
    guesses: int = 10**9


def propose(
    predict: Callable[[Placements], Floats],
    space: PlanSpace,
    swarms: Swarms,
    seed: np.random.SeedSequence,
    workers: Workers,
    label: str,
) -> list[SwarmResult]:
    """Run independent swarms on a metamodel, in groups that do not depend on the cores."""

    def function(positions: Floats) -> Floats:
        plans, rules = space.decode(positions), space.rules
        if not (rules.fleet or rules.one_of or rules.leave):  # Only these can fail in decoding.
            return predict(plans)
        rows, values = np.flatnonzero(rules.admitted(plans)), np.full(len(plans), 1e9)
        values[rows] = predict(plans.take(rows))
        return values

    count = swarms.count
    groups = np.array_split(np.arange(count), -(-count // _MOST_SWARMS_A_TASK))
    return workers.map(
        lambda n: swarms.kind(
            function,
            *space.bounds,
            len(groups[n]),
            generator(seed, n),
            most_evaluations=swarms.guesses,
        ),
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
    learned: Learned, swarms: Swarms, rounds: int, seed: np.random.SeedSequence, workers: Workers
) -> tuple[Samples, list[Round]]:
    """Search the metamodel, simulate its proposals and variations on them, refit, and repeat.

    Gives the samples with every round's plans added, and each round's record.
    """
    design, samples, predictor = learned.design, learned.samples, learned.predictor
    space = design.sampler.space

    def predict(plans: Placements) -> Floats:
        return predictor.predict(space.features.of_plans(plans))

    history = []
    for number in range(rounds if space.pointers + space.destinations else 0):
        if number:
            # The fit should be truest among good plans, where the swarms spend their time.
            weight = 1 / (
                np.argsort(np.argsort(samples.scores, kind="stable")) + 0.05 * len(samples)
            )
            features, rng = (
                space.features.of_plans(samples.plans),
                generator(seed, "forest", number),
            )
            predictor = learned.learner(features, samples.scores, rng, weight / weight.mean())
        label = f"Swarms, round {number + 1} of {rounds}"
        results = propose(predict, space, swarms, branch(seed, "swarms", number), workers, label)
        best = np.vstack([result.positions for result in results])
        positions = best
        if number + 1 < rounds:  # Variations serve only the next round's fit.
            positions = np.vstack([best, _vary(best, space, generator(seed, "vary", number))])
        plans = space.decode(positions)
        plans = plans.take(np.flatnonzero(space.rules.admitted(plans)))
        if not len(plans):
            break
        scores = design.scorer.score(plans, design.streams, workers)
        history.append(record(results, scores[: len(best)]))
        samples = Samples.join([samples, Samples(plans, scores)])
    return samples, history


def _vary(positions: Floats, space: PlanSpace, rng: np.random.Generator) -> Floats:
    """Copies with a quarter of the coordinates nudged, to teach the forest the local slope."""
    low, high = space.bounds
    copies = np.repeat(positions, _VARIATIONS, axis=0)
    nudge = rng.normal(0, 0.05, copies.shape) * (rng.random(copies.shape) < 0.25) * (high - low)
    return np.asarray(np.clip(copies + nudge, low, high))
