"""The file in which a `Search`'s campaign, and perhaps its metamodel, is saved."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ambusite.storage.cache import FORMAT, read_arrays
from ambusite.storage.files import write_files
from metamodel.forest import Forest
from sim.arrays import Floats
from sim.errors import InputError
from sim.plans.placement import Placements


class Origin(NamedTuple):
    """What a campaign's scores depend on.

    There are digests of the study's `inputs`, of the `problem` that they posed, and of the texts of
    the user's `functions`, with their `captured` values. `features` names the user's features.
    """

    inputs: str
    problem: str
    seed: int
    calls: int
    functions: str
    captured: dict[str, str]
    features: list[str]


class Saved(NamedTuple):
    """Each plan's stations `rows` and score, and their `placements` if they were sampled.

    A metamodel's `fit` is its class's name, its R2 and its correlation among the best tenth.
    """

    origin: Origin
    rows: list[list[dict[str, Any]]]
    scores: Floats
    placements: Placements | None
    fit: tuple[str, float, float] | None = None
    forest: Forest | None = None


def write_saved(path: Path, saved: Saved) -> None:
    """Write the file whole, or not at all."""
    about = json.dumps(saved.origin._asdict() | {"fit": saved.fit}).encode()
    arrays: dict[str, Any] = {"format": FORMAT, "about": about, "scores": saved.scores}
    arrays["plans"] = json.dumps(saved.rows).encode()
    if saved.placements:
        arrays |= {"sites": saved.placements.sites, "units": saved.placements.units}
    arrays |= saved.forest._asdict() if saved.forest else {}
    write_files({path: lambda file: np.savez_compressed(file, **arrays)})


def read_saved(path: Path) -> Saved:
    """Read the file, and refuse one that is not whole."""
    arrays = read_arrays(path)
    try:
        about, rows = (json.loads(arrays[name].item()) for name in ("about", "plans"))
        return Saved(
            Origin(*(about[name] for name in Origin._fields)),
            rows,
            arrays["scores"],
            Placements(arrays["sites"], arrays["units"]) if "sites" in arrays else None,
            about["fit"] and tuple(about["fit"]),
            Forest(*(arrays[name] for name in Forest._fields)) if "roots" in arrays else None,
        )
    except (KeyError, ValueError):
        raise InputError(f"{path} is not a saved campaign or metamodel.") from None
