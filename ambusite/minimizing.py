"""The forest and the swarm, on anyone's noisy simulator."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import json
import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import joblib
import numpy as np
from scipy.optimize import OptimizeResult

from ambusite.arguments import require_whole
from ambusite.service.cluster import workers_for
from ambusite.storage.cache import Arrays, StageCache
from ambusite.storage.files import claimed
from ambusite.storage.functions import UNKNOWN, captured, identity, unchanged
from optimize.narrowing import narrow_down
from sim.arrays import Floats, Ints
from sim.compute import generator
from sim.errors import InputError
from sim.workers import Progress

_FEWEST_RUNS = 20
_FOR_THE_ESTIMATE = 0.03
_UNREADABLE = (
    "The function holds a value that cannot be pickled, so it cannot be told from another one, and "
    "its stored runs are made again."
)


def minimize(
    function: Callable[..., float],
    bounds: Sequence[Sequence[float]],
    *,
    budget: int,
    seed: int = 0,
    jobs: int = 1,
    out: str | Path | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> OptimizeResult:
    """Minimise the mean of a noisy function, with a forest and a swarm.

    Args:
        function: takes an array and gives a number. If it has a parameter `seed`, points are
            compared on common random numbers.
        bounds: a (low, high) pair for each coordinate.
        budget: the number of runs to make, which is at least 20.
        seed: the same seed gives the same points.
        jobs: the number of cores to use.
        out: a folder that keeps finished runs. They are reused only for a function with the same
            text, arguments and captured values.
        cluster: the address of a Dask scheduler, whose workers then make the runs.
        progress: called with a label, the runs done, and the runs in all.

    Returns:
        The best point `x`, the number of runs `nfev`, and `fun` with its standard error `fun_se`,
        which come from runs that the search did not see.
    """
    low, high = _box(bounds)
    require_whole("budget", budget, _FEWEST_RUNS)
    require_whole("seed", seed, 0)
    require_whole("jobs", jobs, 1)
    root, paired, free = np.random.SeedSequence(seed), _takes_seed(function), low < high
    if cluster and not paired:
        raise InputError(
            "On a cluster the function needs a parameter `seed`, or else every worker's copy of it "
            "might draw the same numbers."
        )
    seeds = generator(root, "runs").choice(2**31, budget, replace=False)
    cache, rounds, done = StageCache(Path(out) if out else None), itertools.count(), 0
    # Copies of a function that keeps its own generator would all draw the same numbers.
    pool = joblib.Parallel(jobs, prefer="processes" if paired else "threads")

    def placed(point: Floats) -> Floats:
        x = low.copy()
        x[free] += (high - low)[free] * point
        return np.minimum(x, high)

    def made(runs: list[tuple[Floats, int]]) -> list[float]:
        if cluster:
            return workers.map(lambda run: _run(function, *run), runs, anywhere=True)
        return list(pool(joblib.delayed(_run)(function, x, n if paired else None) for x, n in runs))

    def stored(runs: list[tuple[Floats, int]]) -> Arrays:
        before, values = now(), made(runs)
        steady = unchanged(before, now())
        return {"values": np.array(values), "captured": np.array(json.dumps(steady))}

    def now() -> dict[str, str]:
        return captured(function) if out else {}

    def is_ours(arrays: Arrays) -> bool:
        found = now()
        if "captured" not in arrays:  # An earlier release knew a function by its text alone.
            return inspect.isfunction(function) and not function.__closure__
        steady: dict[str, str] = json.loads(str(arrays["captured"]))
        if UNKNOWN in steady.values():
            warnings.warn(_UNREADABLE, stacklevel=1)
            return False
        return steady.items() <= found.items()

    def simulate(points: Floats, stream: Ints) -> Floats:
        nonlocal done
        runs = [(placed(p), int(seeds[n])) for p, n in zip(points, stream, strict=True)]
        name = f"runs-{next(rounds)}"
        values = cache.arrays(name, (identity(function), runs), partial(stored, runs), is_ours)[
            "values"
        ]
        done += len(runs)
        if progress:
            progress("Simulating", done, budget)
        return values

    searching = budget - max(3, round(_FOR_THE_ESTIMATE * budget))
    claim = claimed(cache.folder) if cache.folder else contextlib.nullcontext()
    with claim, workers_for(jobs, progress, cluster) as workers:
        best = narrow_down(simulate, int(free.sum()), searching, root, paired)
        fresh = simulate(np.tile(best, (budget - searching, 1)), np.arange(searching, budget))
    error = float(fresh.std(ddof=1) / math.sqrt(len(fresh)))
    return OptimizeResult(x=placed(best), fun=float(fresh.mean()), fun_se=error, nfev=done)


def _box(bounds: Sequence[Sequence[float]]) -> tuple[Floats, Floats]:
    try:
        low, high = np.array(bounds, float).T
        usable = low.ndim == 1 and np.isfinite([low, high]).all() and (low <= high).all()
    except (TypeError, ValueError):
        usable = False
    if not usable or (low == high).all():
        raise InputError(
            "bounds needs a finite (low, high) pair for each coordinate, with low at most high "
            f"and room to move in one, not {bounds!r}."
        )
    return low, high


def _takes_seed(function: Callable[..., float]) -> bool:
    with contextlib.suppress(TypeError, ValueError):
        return "seed" in inspect.signature(function).parameters
    return False


def _run(function: Callable[..., float], x: Floats, seed: int | None) -> float:
    value = function(x.copy()) if seed is None else function(x.copy(), seed=seed)
    with contextlib.suppress(TypeError, ValueError):
        if math.isfinite(value):
            return float(value)
    raise InputError(
        f"The function must give one finite number, and gave {value!r} at {x.tolist()}."
    )
