"""A results folder, and the reuse of finished work in it."""

import contextlib
import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from ambusite.memory import return_free_memory
from ambusite.packages import LOWER_PACKAGES, ROOT
from ambusite.storage.files import (
    NewerFormatError,
    digest,
    file_digest,
    json_text,
    read_json,
    require_format,
    write_files,
    write_text,
)
from sim.errors import InputError

FORMAT = 1
Value = TypeVar("Value")
Arrays = Mapping[str, NDArray[Any]]


@cache
def code_digest() -> str:
    """A fingerprint that changes with any change to the program, whatever its version number."""
    folders = [ROOT / name for name in ("ambusite", *LOWER_PACKAGES)]
    return digest(
        [file_digest(path) for folder in folders for path in sorted(folder.rglob("*.py"))]
    )


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Read a stored file of arrays."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        version = int(arrays["format"])
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged.") from None
    require_format(path, version, FORMAT)
    return arrays


@dataclass(frozen=True)
class StageCache:
    """Where finished work is kept. It is reused only if all that it depends on is the same.

    Without a folder, nothing is stored.
    """

    folder: Path | None

    def reuse(
        self, name: str, key: object, kind: type[Value], compute: Callable[[], Value]
    ) -> Value:
        """The stored value of this kind for the key, or else what `compute` gives, now stored.

        These files are a cache, tied to the program's source.
        """
        if self.folder is None:
            return compute()
        path, wanted = self.folder / "cache" / f"{name}.json", digest(key, code_digest())
        adapter = TypeAdapter(kind)
        with contextlib.suppress(InputError):
            stored = read_json(path, FORMAT)
            if stored.get("key") == wanted and stored.get("check") == digest(stored.get("value")):
                return adapter.validate_python(json.loads(stored["value"]))
        value = compute()
        return_free_memory()
        text = json.dumps(adapter.dump_python(value, exclude_unset=True))
        stored = {"format": FORMAT, "key": wanted, "check": digest(text), "value": text}
        write_text(path, json_text(stored, None))
        return value

    def arrays(self, name: str, key: object, compute: Callable[[], Arrays]) -> Arrays:
        """The key's stored arrays, or else those that `compute` gives, now stored."""
        return self.stored(name, key) or self.store(name, key, compute())

    def stored(self, name: str, key: object) -> Arrays | None:
        """The arrays of this name, if they are whole and were stored under the key."""
        try:
            found = read_arrays(self.folder / f"{name}.npz") if self.folder else {}
        except NewerFormatError:
            raise
        except InputError:
            return None
        return found if found and str(found.get("key")) == digest(key) else None

    def store(self, name: str, key: object, arrays: Arrays) -> Arrays:
        """Store arrays under a key, and give them back."""
        if self.folder:
            whole: dict[str, Any] = {**arrays, "format": FORMAT, "key": digest(key)}
            write_files({self.folder / f"{name}.npz": lambda file: np.savez(file, **whole)})
        return arrays
