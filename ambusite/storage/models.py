"""A fitted model and a forest on disk. They hold no call, so they can be shared."""

import json
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from ambusite.results.study import ForestResult
from ambusite.storage.cache import Arrays, read_arrays
from ambusite.storage.files import Writer, json_text, read_json, text_writer
from metamodel.forest import Forest
from sim.errors import InputError
from sim.model.distributions import Duration
from sim.model.service import Model

MODEL = "model.json"
FORMAT = 2
"""Format 2 adds optional parts, which a reader of format 1 must not skip unawares."""


def model_file(folder: Path, model: Model) -> dict[Path, Writer]:
    """The writer of a folder's `model.json`."""
    return {folder / MODEL: text_writer(json_text({"format": FORMAT, "model": model}, None))}


def read_model(path: Path) -> Model:
    """Read a `model.json`, and refuse one that is not whole."""
    stored = read_json(path, FORMAT)
    try:
        model = TypeAdapter(Model).validate_python(stored.get("model"))
        whole = all(
            isinstance(d, Duration) and d.shape > 0 and d.rate > 0 for _, _, d in model.cells()
        )
    except ValueError:
        whole = False
    if not whole:
        raise InputError(f"{path} is not a model.json as `ambusite calibrate --out` writes it.")
    return model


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
