"""What every stage is handed: the fitted service, a seed, cores, and somewhere to keep its work."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ambusite.fitted import Service
from ambusite.storage.files import digest, file_digest
from ambusite.storage.workspace import Workspace, code_digest
from ambusite.study.settings import Study
from sim.compute import Workers, branch


@dataclass(frozen=True)
class Context:
    service: Service
    seed: int
    workers: Workers
    workspace: Workspace

    @property
    def study(self) -> Study:
        return self.service.inputs.study

    def seed_for(self, *names: str | int) -> np.random.SeedSequence:
        return branch(np.random.SeedSequence(self.seed), *names)

    @cached_property
    def paths(self) -> list[Path]:
        records = self.service.inputs.records
        named = _paths(self.study.model_dump(exclude={"calls"}))
        return list(dict.fromkeys([*(records.files if records else ()), *named]))

    @cached_property
    def files(self) -> list[dict[str, str]]:
        return [{"file": path.name, "sha256": file_digest(path)} for path in self.paths]

    @cached_property
    def settings(self) -> Any:
        """The study's keys, with files by name alone, so that results hold no folder's name."""
        return _without_folders(self.study.model_dump(exclude_defaults=True))

    @cached_property
    def key(self) -> str:
        """Changes with the files, the study's keys, the program, and a server's answers."""
        return digest(self.files, self.settings, code_digest(), self.service.today.travel)


def _paths(value: Any) -> list[Path]:
    if isinstance(value, dict):
        return [path for item in value.values() for path in _paths(item)]
    return [value] if isinstance(value, Path) else []


def _without_folders(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_without_folders(item) for item in value]
    return value.name if isinstance(value, Path) else value
