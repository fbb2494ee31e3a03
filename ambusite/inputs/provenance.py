"""What a study was made from, for the results and for knowing when work can be reused."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import JsonValue

from ambusite.readers.rows import log_files
from ambusite.results.study import InputFile
from ambusite.storage.files import Stamp, digest, file_digest, stamp
from ambusite.study.settings import Study
from sim.errors import InputError


@dataclass(frozen=True)
class Provenance:
    """The files that were read, and the study's keys.

    `settings` names files without their folders, so that results hold no folder's name.
    """

    paths: tuple[Path, ...]
    files: tuple[InputFile, ...]
    settings: dict[str, JsonValue]

    @classmethod
    def of(cls, study: Study, hashes: Mapping[Path, str]) -> "Provenance":
        """A study's provenance, from the `hashes` that were taken when its files were read."""
        files = tuple(InputFile(file=path.name, sha256=sha) for path, sha in hashes.items())
        keys = study.model_dump(exclude_defaults=True)
        settings = {key: _without_folders(value) for key, value in keys.items()}
        return cls(tuple(hashes), files, settings)

    @property
    def key(self) -> str:
        """A digest of both. Stored campaigns hold it, so it must not change between releases."""
        return digest([file.as_json() for file in self.files], self.settings)


@contextlib.contextmanager
def hashed(study: Study) -> Iterator[dict[Path, str]]:
    """Give each of a study's files' hashes by the end of a block that reads them.

    A file that changes meanwhile is refused, since its hash might not be that of what was read.
    """
    before, hashes = stamps(study), dict[Path, str]()
    yield hashes
    hashes |= {path: file_digest(path) for path in before if path.exists()}
    for path, _ in sorted(before.items() ^ stamps(study).items()):
        raise InputError(f"{path} changed while it was being read. Run again once it is saved.")


def stamps(study: Study) -> dict[Path, Stamp]:
    """The stamp of each file that a study names."""
    calls = study.calls
    logs = log_files(calls) if calls else ()
    joined = [calls.join.file] if calls and calls.join else []
    return {
        path: stamp(path) for path in (*logs, *joined, *_paths(study.model_dump(exclude={"calls"})))
    }


def _paths(value: object) -> list[Path]:
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple):
        return [path for item in value for path in _paths(item)]
    return [value] if isinstance(value, Path) else []


def _without_folders(value: object) -> JsonValue:
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_without_folders(item) for item in value]
    if isinstance(value, Path):
        return value.name
    assert value is None or isinstance(value, str | int | float)
    return value
