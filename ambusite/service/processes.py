"""Running a user's Python on several cores, which takes processes and not threads."""

import contextlib
import itertools
import os
import pickle
import threading
import time
import uuid
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from ambusite.arguments import require_whole
from ambusite.service.cluster import workers_for
from ambusite.service.packing import pack, unpack
from sim.errors import InputError
from sim.system import System
from sim.workers import Workers

_IDLE_SECONDS = 120
_AHEAD = 2  # Tasks for each process that are handed out before their turn.
_MOST_SYSTEMS = 4
_ONE_CORE = (
    "Your function runs on one core, since it may keep state between its calls. If it keeps none, "
    "give jobs=-1 or cluster= here to share out the runs. Give jobs=1 to keep to one core."
)

_pools: dict[int, ProcessPoolExecutor] = {}
_names: dict[int, str] = {}  # By the identity of a system that this process has sent.
_systems: dict[str, System] = {}  # By name, in a worker.


def cores_for(jobs: int | None) -> int:
    """The number of cores that a user's `jobs` stands for."""
    return joblib.cpu_count() if jobs in (None, -1) else require_whole("jobs", jobs, 1)


def warn_of_one_core(usual: Workers, jobs: int | None, cluster: str | None, depth: int) -> None:
    """Warn, so many frames up, if a user's function will leave cores or a cluster idle unasked."""
    if jobs is None and cluster is None and (usual.jobs > 1 or usual.cluster):
        warnings.warn(_ONE_CORE, stacklevel=depth + 1)


@contextlib.contextmanager
def sharing(
    usual: Workers, in_python: bool, jobs: int | None, cluster: str | None
) -> Iterator[Workers]:
    """The workers that `jobs` and `cluster` ask for, or else the `usual` ones.

    Work `in_python` stays on one thread unless they ask, which says that it keeps no state.
    """
    if jobs is None and cluster is None:
        yield Workers(1, usual.progress) if in_python else usual
        return
    cores = usual.jobs if jobs is None else cores_for(jobs)
    with workers_for(cores, usual.progress, cluster) as workers:
        local = in_python and cores > 1 and not cluster
        yield replace(workers, cluster=_Processes(cores)) if local else workers


class _Processes:
    """Runs tasks in processes that stay for later work. Each is sent a system when it lacks it."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs

    def __call__(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        if self._jobs not in _pools:
            _pools[self._jobs] = ProcessPoolExecutor(
                self._jobs, timeout=_IDLE_SECONDS, initializer=_follow, initargs=(os.getpid(),)
            )
        pool, waiting = _pools[self._jobs], iter(items)
        packed, systems = pack(task, lambda part: isinstance(part, System), lambda part: part)
        names, running = [*map(_name_of, systems)], deque[list[Any]]()

        def submit(item: object, whole: bool = False) -> Future[Any]:
            parts = [pickle.dumps(system) for system in systems] if whole else None
            future: Future[Any] = pool.submit(_run, packed, names, parts, item)
            return future

        try:
            while True:
                more = itertools.islice(waiting, _AHEAD * self._jobs - len(running))
                running.extend([item, submit(item)] for item in more)
                if not running:
                    return
                if (first := running[0][1]).done() and not _lacked(first):
                    yield running.popleft()[1].result()
                    continue
                for entry in running:
                    entry[1] = submit(entry[0], True) if _lacked(entry[1]) else entry[1]
                # On Windows, an endless wait would not notice Ctrl-C.
                wait([future for _, future in running if not future.done()], 0.5, FIRST_COMPLETED)
        except BrokenProcessPool as error:
            del _pools[self._jobs]
            raise InputError(f"A process that ran your function failed: {error}") from None
        finally:
            for _, future in running:
                future.cancel()


class _LackingError(Exception):
    """A worker has not been sent a system."""


def _lacked(future: Future[Any]) -> bool:
    return future.done() and isinstance(future.exception(), _LackingError)


def _name_of(system: System) -> str:
    if id(system) not in _names:
        _names[id(system)] = uuid.uuid4().hex
        weakref.finalize(system, _names.pop, id(system), None)
    return _names[id(system)]


def _run(packed: bytes, names: Sequence[str], parts: Sequence[bytes] | None, item: object) -> Any:
    if parts:
        for name in list(_systems)[:-_MOST_SYSTEMS]:
            del _systems[name]
        _systems.update(zip(names, map(pickle.loads, parts), strict=True))
    if not _systems.keys() >= set(names):
        raise _LackingError
    return unpack(packed, [_systems[name] for name in names])(item)


def _follow(parent: int) -> None:
    """End this worker soon after its parent is killed. On Windows it ends once it is idle."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(0)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()
