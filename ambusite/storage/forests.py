"""A forest on disk: its arrays, and a description as JSON text."""

import json

import numpy as np

from ambusite.results.study import ForestResult
from ambusite.storage.workspace import Arrays
from metamodel.forest import Forest

FOREST = "forest"


def forest_arrays(forest: Forest, result: ForestResult) -> Arrays:
    return {**forest._asdict(), "about": np.array(json.dumps(result.as_json()))}


def unpack_forest(arrays: Arrays) -> tuple[Forest, ForestResult]:
    forest = Forest(*(arrays[name] for name in Forest._fields))
    return forest, ForestResult.model_validate(json.loads(str(arrays["about"])))
