"""Minimising a noisy function in the unit cube, by swarms on a metamodel of a narrowing box."""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from metamodel.surface import fit_surface
from optimize.spso import spso
from sim.arrays import Floats, Ints
from sim.compute import generator

_MOST_ROUNDS = 20
_BLOCK = 6
_SIGNAL = 4
_REACH = 1.3

Simulate = Callable[[Floats, Ints], Floats]
"""Gives a value for each row of coordinates. Rows with one number may share their noise."""


def narrow_down(
    simulate: Simulate, dimensions: int, runs: int, seed: np.random.SeedSequence, paired: bool
) -> Floats:
    """The best point that so many runs show. If `paired`, runs of one number do share it.

    Each round samples the box, fits a surface to the runs in and near it, and centres the next
    box on the surface's least point. Near a minimum the signal goes with the fourth power of the
    box's width, so the box narrows or widens until the signal stands just clear of the noise.
    """
    rounds = int(np.clip(runs // max(10, 3 * dimensions) - 1, 1, _MOST_ROUNDS))
    ends = np.linspace(0, runs, rounds + 2)[2:].round().astype(int)
    x, y, block = np.empty((0, dimensions)), np.empty(0), np.empty(0, np.int64)
    (centre, radius), found_by_round = np.full((2, dimensions), 0.5), []
    for number, end in enumerate(ends):
        rng, count = generator(seed, "round", number), int(end) - len(y)
        spread = qmc.LatinHypercube(dimensions, seed=rng).random(count)
        new = np.clip(centre + radius * (2 * spread - 1), 0, 1)
        stream = len(y) + np.arange(count) % (max(count // _BLOCK, 1) if paired else count)
        x, y = np.vstack([x, new]), np.r_[y, simulate(new, stream)]
        block = np.r_[block, stream * paired]

        local = (x - centre) / radius
        near = (np.abs(local) <= _REACH).all(axis=1)
        near &= np.bincount(block, near)[block] > 1
        surface, edge = fit_surface(local[near], y[near], block[near], rng), np.ones(dimensions)
        found = spso(surface.predict, -edge, edge, 8, rng, patience=8, most_evaluations=1500)
        least = found.positions[found.values.argmin()]
        best = np.clip(centre + radius * least, 0, 1)
        found_by_round.append((best, 1 / (radius @ radius)))

        scale = np.clip((_SIGNAL / max(surface.signal, 1e-9)) ** 0.25, 0.6, 1.15)
        travelling = (np.abs(least) > 0.95) & (best > 1e-9) & (best < 1 - 1e-9)
        radius = np.clip(radius * np.where(travelling, 1.15, scale), 1e-9, 0.5)
        # A weak signal puts the least point anywhere, so the box follows it only part of the way.
        pull = (1 + surface.signal) / (_SIGNAL + surface.signal)
        centre = np.clip(centre + pull * (best - centre), radius, 1 - radius)
    # One fit can mistake noise for a dip, so the last few are averaged, if they found one well.
    late = found_by_round[-max(rounds // 3, 1) :]
    points, weights = zip(*(f for f in late if (abs(f[0] - best) <= radius).all()), strict=True)
    return np.asarray(np.average(points, axis=0, weights=weights))
