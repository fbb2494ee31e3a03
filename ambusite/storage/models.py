"""A fitted model on disk. It holds no call, so it can be shared and used in place of a preset."""

from pathlib import Path

from pydantic import TypeAdapter

from ambusite.storage.files import Writer, json_text, read_json, text_writer
from sim.errors import InputError
from sim.model.distributions import Duration
from sim.model.service import Model

FORMAT = 2
"""Format 2 adds optional parts, which a reader of format 1 must not skip unawares."""


def model_file(folder: Path, model: Model) -> dict[Path, Writer]:
    """The writer of a folder's `model.json`."""
    return {folder / "model.json": text_writer(json_text({"format": FORMAT, "model": model}, None))}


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
