"""A forest on disk: its arrays, and a description as JSON text."""

import json
from pathlib import Path

import numpy as np

from ambusite.results.study import ForestResult
from ambusite.storage.cache import Arrays, read_arrays
from metamodel.forest import Forest
from sim.errors import InputError

FOREST = "forest"


def forest_arrays(forest: Forest, result: ForestResult) -> Arrays:
    """A forest and its description, as they are stored."""
    return {**forest._asdict(), "about": np.array(json.dumps(result.as_json()))}


def unpack_forest(arrays: Arrays) -> tuple[Forest, ForestResult]:
    """A forest and its description, from the stored arrays."""
    forest = Forest(*(arrays[name] for name in Forest._fields))
    return forest, ForestResult.model_validate(json.loads(str(arrays["about"])))


def read_forest(folder: Path) -> tuple[Forest, ForestResult]:
    """The forest that `run` or `train` left in a folder."""
    path = folder / f"{FOREST}.npz"
    arrays = read_arrays(path)
    try:
        return unpack_forest(arrays)
    except (KeyError, ValueError):
        raise InputError(f"{path} is damaged. Run `ambusite train` again.") from None
