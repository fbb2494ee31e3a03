"""The forest and the swarm, on anyone's noisy simulator."""

from __future__ import annotations

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult
from threadpoolctl import threadpool_limits

from ambusite.arguments import require_whole
from ambusite.service.cluster import workers_for
from ambusite.service.processes import cores_for
from ambusite.storage.files import claimed
from ambusite.storage.runs import KeptRuns, identities
from ambusite.variables import Bounds, Variables
from optimize.narrowing import NarrowingBox, round_size
from sim.arrays import Floats, Ints
from sim.compute import generator
from sim.errors import InputError
from sim.workers import Progress, Workers

_FEWEST_RUNS = 20
_FOR_THE_ESTIMATE = 0.03
_BLOCK = 6  # Points that share a seed.
_MOST_FAILURES = 50  # Before any run has worked.
_SEEDS, _SEED_STEP = 2**31, 1_327_217_885  # The step is odd, so no seed comes twice.

Catch = type[Exception] | Sequence[type[Exception]]


class _Round(NamedTuple):
    """Some runs: their points in the unit cube, seeds, values, and for those that failed, why."""

    points: Floats
    seeds: Ints
    values: Floats
    errors: NDArray[np.str_]


def minimize(
    function: Callable[..., float],
    bounds: Bounds,
    *,
    budget: int,
    x0: Iterable[object] | None = None,
    catch: Catch = (),
    resume: OptimizeResult | None = None,
    seed: int = 0,
    jobs: int = 1,
    out: str | Path | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> OptimizeResult:
    """Minimise the mean of a noisy function, with a forest and a swarm.

    Args:
        function: takes an array and gives a number, or NaN, infinity or None if the run failed. If
            it has a parameter `seed`, points are compared on common random numbers.
        bounds: for each coordinate a (low, high) pair, a `range` of whole numbers, or its
            categories as a set or a list of strings. With categories, the array holds objects.
        budget: the number of runs in all, which is at least 20.
        x0: a point to run first, and to start the search around.
        catch: the exceptions that count as a failed run. Any other stops the search.
        resume: an earlier result for the same function and bounds, whose runs count in the budget.
        seed: the same seed gives the same points.
        jobs: the number of cores to use, or -1 for all.
        out: a folder that keeps finished runs, for the same call or one with a larger budget. They
            are reused only for a function with the same text, arguments and captured values.
        cluster: the address of a Dask scheduler, whose workers then make the runs.
        progress: called with a label, the runs done, and the runs in all.

    Returns: The best point `x`, and `fun` with its standard error `fun_se`, which come from runs
    that the search did not see. `nfev` counts the runs and `nfail` those that failed. `history` is
    a data frame of them all.
    """
    variables, paired, jobs = Variables(bounds), _takes_seed(function), cores_for(jobs)
    require_whole("budget", budget, _FEWEST_RUNS)
    root = np.random.SeedSequence(require_whole("seed", seed, 0))
    if cluster and not paired:
        raise InputError(
            "On a cluster the function needs a parameter `seed`, or else every worker's copy of it "
            "might draw the same numbers."
        )
    searching = budget - max(3, round(_FOR_THE_ESTIMATE * budget))
    earlier = [] if resume is None else _rounds_of(resume.history, variables)
    text, catch = identities({"function": function}), _exceptions(catch)
    if resume is not None and resume.history.attrs.get("function", text) != text:
        raise InputError("resume is the result for another function, so its runs cannot count.")
    if (had := sum(len(one.values) for one in earlier)) > searching:
        raise InputError(f"To go on from {had} runs, budget must be more than {budget}.")
    start = None if x0 is None else variables.point_of(x0, "x0")
    box, folder = NarrowingBox(variables.cube, start), Path(out) if out else None
    # Copies of a function that keeps its own generator would all draw the same numbers.
    pool = joblib.Parallel(jobs, prefer="processes" if paired else "threads")

    with claimed(folder), workers_for(jobs, progress, cluster) as workers:
        runner = _Runner(partial(_run, function, catch, paired), variables, pool, workers, root)
        record = _Record(KeptRuns(folder, {"function": function}), (variables.each, seed, start))
        while (done := record.runs) < searching:
            rng = generator(root, "round", len(record.rounds))
            count = round_size(done, searching, len(variables.cube.levels))
            found = earlier.pop(0) if earlier else record.kept_round(count, searching - done)
            if found is None:
                streams = np.arange(count) % (max(count // _BLOCK, 1) if paired else count)
                found = runner.run(box.sample(count, rng), done + streams)
                record.keep(found, count if record.kept() else None)
            record.add(found, give_up=done + len(found.values) >= min(_MOST_FAILURES, searching))
            with threadpool_limits(1, "blas"):  # Split sums round differently.
                box.update(found.points, found.values, found.seeds, generator(root, "fit", done))
            workers.report("Simulating", record.runs, budget)
        answer, count = box.answer, budget - searching
        if (fresh := record.kept("last")) is None or len(fresh.values) != count:
            fresh = runner.run(np.tile(answer, (count, 1)), np.arange(searching, budget))
            record.keep(fresh, "last")
        record.add(fresh)
        workers.report("Simulating", budget, budget)
    history = _history(record.rounds, variables)
    history.attrs["function"] = text
    return _result(variables.at(fresh.points[0]), fresh, history)


@dataclass(frozen=True)
class _Runner:
    """Makes runs on this machine's cores, or on a cluster."""

    one: Callable[[tuple[NDArray[Any], int]], tuple[float, str]]
    variables: Variables
    pool: joblib.Parallel
    workers: Workers
    root: np.random.SeedSequence

    def run(self, points: Floats, streams: Ints) -> _Round:
        first = generator(self.root, "runs").integers(_SEEDS)
        seeds = (first + _SEED_STEP * streams.astype(np.int64)) % _SEEDS
        runs = list(zip(map(self.variables.at, points), seeds.tolist(), strict=True))
        if self.workers.cluster:
            found = self.workers.map(self.one, runs, anywhere=True)
        else:
            found = self.pool(map(joblib.delayed(self.one), runs))
        values, errors = map(np.array, zip(*found, strict=True))
        return _Round(points, seeds, values, errors)


class _Record:
    """The `rounds` so far. A round is kept under all those before it, so a folder holds any number
    of searches, and one with a larger budget finds the rounds of a smaller."""

    def __init__(self, store: KeptRuns, problem: object) -> None:
        self._store, self._problem, self.rounds = store, problem, list[_Round]()

    @property
    def runs(self) -> int:
        return sum(len(one.values) for one in self.rounds)

    def add(self, found: _Round, give_up: bool = False) -> None:
        self.rounds.append(found)
        if give_up and not any(np.isfinite(one.values).any() for one in self.rounds):
            raise InputError(f"All {self.runs} runs failed. In the last, {found.errors[-1]}.")

    def kept(self, label: object = None) -> _Round | None:
        found = self._store.read(self._key(label))
        return _Round(*(found[name] for name in _Round._fields)) if found else None

    def kept_round(self, usual: int, room: int) -> _Round | None:
        """A next round that fits: an ordinary one, or the last runs of a smaller budget."""
        found = (self.kept(label) for label in (None, usual, "last"))
        return next((one for one in found if one and len(one.values) <= room), None)

    def keep(self, found: _Round, label: object) -> None:
        if np.isfinite(found.values).any():  # A fault that fails them all may be mended.
            self._store.write(self._key(label), found._asdict())

    def _key(self, label: object) -> object:
        return self._problem, [one[:3] for one in self.rounds], label


def _history(rounds: Sequence[_Round], variables: Variables) -> pd.DataFrame:
    points, seeds, values, errors = map(np.concatenate, zip(*rounds, strict=True))
    frame = pd.DataFrame([variables.at(point) for point in points]).infer_objects().add_prefix("x")
    number = np.repeat(np.arange(len(rounds)), [len(one.values) for one in rounds])
    return frame.assign(value=values, seed=seeds, round=number, error=errors).rename_axis("run")


def _rounds_of(history: pd.DataFrame, variables: Variables) -> list[_Round]:
    return [
        _Round(
            np.array([variables.point_of(x, "resume") for x in rows.iloc[:, :-4].to_numpy(object)]),
            rows["seed"].to_numpy(),
            rows["value"].to_numpy(),
            rows["error"].to_numpy(str),
        )
        for _, rows in history.groupby("round")
    ]


def _result(x: NDArray[Any], fresh: _Round, history: pd.DataFrame) -> OptimizeResult:
    values, failed = pd.Series(fresh.values), history["error"][history["value"].isna()]
    if len(failed):
        message = f"{len(failed)} of {len(history)} runs failed. In the first, {failed.iloc[0]}."
        warnings.warn(message, stacklevel=3)
    figures = {
        "fun": float(values.mean()),
        "fun_se": float(values.std() / max(values.count(), 1) ** 0.5),
    }
    return OptimizeResult(x=x, **figures, nfev=len(history), nfail=len(failed), history=history)


def _exceptions(catch: Catch) -> tuple[type[Exception], ...]:
    kinds = tuple(catch) if isinstance(catch, Sequence) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise InputError(f"catch needs classes of exception, such as ValueError, not {catch!r}.")
    return kinds


def _takes_seed(function: Callable[..., float]) -> bool:
    with contextlib.suppress(TypeError, ValueError):
        return "seed" in inspect.signature(function).parameters
    return False


def _run(
    function: Callable[..., float | None],
    catch: tuple[type[Exception], ...],
    paired: bool,
    run: tuple[NDArray[Any], int],
) -> tuple[float, str]:
    """A run's value, or else NaN and why."""
    x, seed = run
    try:
        value = function(x.copy(), seed=seed) if paired else function(x.copy())
    except catch as error:
        return math.nan, f"the function raised {error!r} at {x.tolist()}"
    said = f"gave {value!r} at {x.tolist()}"
    with contextlib.suppress(TypeError, ValueError):
        worked = value is not None and math.isfinite(value)
        return (float(value or 0), "") if worked else (math.nan, f"the function {said}")
    raise InputError(f"The function must give one finite number, and {said}.")
