"""Rounds of swarms on a metamodel, whose proposals are then simulated."""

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


def search_metamodel(
    learned: Learned, swarms: Swarms, seed: np.random.SeedSequence, workers: Workers
) -> tuple[Samples, list[Round]]:
    """Search a campaign's metamodel, and simulate the proposals as the campaign's plans were.

    Gives the samples with those added, and the round's record if there was anything to search.
    """
    design, space = learned.design, learned.design.sampler.space
    if not (swarms.count and space.dimensions):
        return learned.samples, []

    def predict(plans: Placements) -> Floats:
        return learned.predictor.predict(space.features.of_plans(plans))

    results = propose(predict, space, swarms, branch(seed, "swarms", 0), workers, "Swarms")
    plans = space.decode(np.vstack([result.positions for result in results]))
    if not len(plans := plans.take(np.flatnonzero(space.rules.admitted(plans)))):
        return learned.samples, []
    scores = design.scorer.score(plans, design.streams, workers)
    return Samples.join([learned.samples, Samples(plans, scores)]), [record(results, scores)]
