"""What a study was made from, for the results and for knowing when work can be reused."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import JsonValue

from ambusite.inputs.reading import Inputs
from ambusite.results.study import InputFile
from ambusite.storage.files import digest, file_digest


@dataclass(frozen=True)
class Provenance:
    """The files that were read, and the study's keys.

    `settings` names files without their folders, so that results hold no folder's name.
    """

    paths: tuple[Path, ...]
    files: tuple[InputFile, ...]
    settings: dict[str, JsonValue]

    @classmethod
    def of(cls, inputs: Inputs) -> "Provenance":
        logs = inputs.records.files if inputs.records else ()
        if (calls := inputs.study.calls) and calls.join:
            logs = (*logs, calls.join.file)
        paths = tuple(dict.fromkeys([*logs, *_paths(inputs.study.model_dump(exclude={"calls"}))]))
        files = tuple(InputFile(file=path.name, sha256=file_digest(path)) for path in paths)
        keys = inputs.study.model_dump(exclude_defaults=True)
        return cls(paths, files, {key: _without_folders(value) for key, value in keys.items()})

    @property
    def key(self) -> str:
        """A digest of both. Stored campaigns hold it, so it must not change between releases."""
        return digest([file.as_json() for file in self.files], self.settings)


def _paths(value: object) -> list[Path]:
    if isinstance(value, dict):
        return [path for item in value.values() for path in _paths(item)]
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
