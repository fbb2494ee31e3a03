"""Keeping the finished runs of a user's functions, so that stopped work can go on."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ambusite.storage.cache import Arrays, StageCache, code_digest
from ambusite.storage.files import digest
from ambusite.storage.functions import UNKNOWN, captured, identity, unchanged
from metamodel.scoring import Batch, Recorded, Scorer
from sim.engines.objective import OwnObjective
from sim.system import System

Functions = Mapping[str, Callable[..., object]]

_UNREADABLE = (
    "The function holds a value that cannot be pickled, so it cannot be told from another one, and "
    "its stored runs are made again."
)


def identities(functions: Functions) -> str:
    """A digest of the functions' roles, names and texts."""
    return digest([(role, identity(function)) for role, function in sorted(functions.items())])


class KeptRuns:
    """A folder's runs of some functions. They are given again only for functions with the same text
    and captured values, apart from those values that running them changes."""

    def __init__(self, folder: Path | None, functions: Functions) -> None:
        self._cache, self._functions = StageCache(folder and folder / "runs"), dict(functions)
        self._identity, self._steady = identities(functions) if folder else "", ""
        self._before = captured(self._functions) if folder else {}

    def read(self, key: object) -> Arrays | None:
        """What was stored under a key, if anything."""
        found = self._cache.stored(name := digest(self._identity, key), name)
        steady: dict[str, str] = json.loads(str(found["captured"])) if found else {}
        if UNKNOWN in steady.values():
            warnings.warn(_UNREADABLE, stacklevel=1)
            return None
        return found if steady.items() <= self._before.items() else None

    def write(self, key: object, arrays: Arrays) -> None:
        """Store what has just been run."""
        if self._cache.folder:
            if not self._steady:
                self._steady = json.dumps(unchanged(self._before, captured(self._functions)))
            name = digest(self._identity, key)
            self._cache.store(name, name, {**arrays, "captured": np.array(self._steady)})


class ScorerLog:
    """A search's runs, which depend on its scorers too, and on the program's source."""

    def __init__(self, kept: KeptRuns) -> None:
        self._kept, self._systems = kept, dict[int, tuple[System, str]]()

    def read(self, scorer: Scorer, batch: Batch) -> Recorded | None:
        found = self._kept.read(self._key(scorer, batch))
        return Recorded(found["figures"], found["choices"]) if found else None

    def write(self, scorer: Scorer, batch: Batch, found: Recorded) -> None:
        self._kept.write(self._key(scorer, batch), found._asdict())

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """A task on another machine keeps no runs."""
        return type(None), ()

    def _key(self, scorer: Scorer, batch: Batch) -> object:
        (plans, calls), system = batch, scorer.system
        if id(system) not in self._systems:
            self._systems[id(system)] = system, digest(system)
        own = isinstance(scorer.objective, OwnObjective)
        bare = replace(scorer, policy=None, process=None, log=None)
        parts = vars(bare) | {
            "system": self._systems[id(system)][1],
            "objective": own or bare.objective,
        }
        draws = calls.ready, calls.handling, calls.point, calls.turnout, calls.scene
        return code_digest(), [*parts.values()], scorer.in_simpy, list(plans), draws
