"""Standard particle swarm optimisation, 2007 version (Clerc 2012).

Particles move one at a time in random order, so predictions are batched only across independent
swarms. pyswarms does not implement SPSO-2007; its two swarms are offered with the same size,
coefficients and patience.

The swarms' proposals are then simulated.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.arrays import Floats

INERTIA = 1 / (2 * np.log(2))
ACCELERATION = 0.5 + np.log(2)
INFORMED = 3
PATIENCE = 50

Function = Callable[[Floats], Floats]
"""Gives a value for each row of coordinates."""


@dataclass(frozen=True)
class SwarmResult:
    """Each swarm's best position and value, and its best value after every iteration."""

    positions: Floats
    values: Floats
    history: Floats
    evaluations: int


def swarm_size(dimensions: int) -> int:
    """SPSO-2007's number of particles."""
    return int(10 + 2 * np.sqrt(dimensions))


def spso(
    function: Function,
    low: Floats,
    high: Floats,
    swarms: int,
    rng: np.random.Generator,
    *,
    patience: int = PATIENCE,
    most_evaluations: int = 10**9,
) -> SwarmResult:
    """Minimise within a box, with independent swarms that each stop on their own.

    A swarm's particles move one at a time, each seeing what the one before it found. So one call
    of `function` serves one particle from every swarm that is still running.
    """
    size, dimensions = swarm_size(len(low)), len(low)
    position = rng.uniform(low, high, (swarms, size, dimensions))
    velocity = (rng.uniform(low, high, position.shape) - position) / 2
    best_position = position.copy()
    best_value = function(position.reshape(swarms * size, dimensions)).reshape(swarms, size).copy()
    informs = np.empty((swarms, size, size), bool)  # By swarm, listener and informant.
    stalled = np.zeros(swarms, int)
    redraw = np.ones(swarms, bool)
    history, evaluations = [best_value.min(axis=1)], swarms * size

    for _ in range((most_evaluations - size) // size):
        running = np.flatnonzero(stalled < patience)
        if not len(running):
            break
        linked = rng.random((redraw.sum(), size, size)) < 1 - (1 - 1 / size) ** INFORMED
        informs[redraw] = linked | np.eye(size, dtype=bool)

        for particle in rng.permuted(np.tile(np.arange(size), (len(running), 1)), axis=1).T:
            own = running, particle
            informant = np.where(informs[own], best_value[running], np.inf).argmin(axis=1)
            here = position[own]
            cognitive, social = rng.uniform(0, ACCELERATION, (2, len(running), dimensions))
            social[informant == particle] = 0
            step = (
                INERTIA * velocity[own]
                + cognitive * (best_position[own] - here)
                + social * (best_position[running, informant] - here)
            )
            there = np.clip(here + step, low, high)
            position[own], velocity[own] = there, np.where(there == here + step, step, 0)

            value = function(there)
            better = value < best_value[own]
            improved = running[better], particle[better]
            best_position[improved], best_value[improved] = there[better], value[better]

        evaluations += len(running) * size
        history.append(best_value.min(axis=1))
        redraw = history[-1] >= history[-2]
        stalled = np.where(redraw, stalled + 1, 0)

    winners = best_position[np.arange(swarms), best_value.argmin(axis=1)]
    return SwarmResult(winners, history[-1], np.array(history), evaluations)
