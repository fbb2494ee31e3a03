"""Checking the arguments that the stages share, and opening a study with them."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import joblib
import numpy as np

from ambusite.fitted import fit_service
from ambusite.inputs.reading import read_inputs
from ambusite.stages.context import Context
from ambusite.stages.effort import EFFORTS, Effort
from ambusite.storage.files import claimed
from ambusite.storage.folders import default_folder
from ambusite.storage.workspace import Workspace
from ambusite.study.loading import load_study
from ambusite.study.settings import Study
from sim.compute import Progress, Workers
from sim.errors import InputError

File: TypeAlias = str | os.PathLike[str]


@contextlib.contextmanager
def opened(
    study: Study, folder: Path | None, seed: int, jobs: int | None, progress: Progress | None
) -> Iterator[Context]:
    require_whole("seed", seed, 0)
    workers = Workers(
        joblib.cpu_count() if jobs in (None, -1) else require_whole("jobs", jobs, 1), progress
    )
    workers.report("Reading and fitting", 0, 2)
    inputs = read_inputs(study)
    with claimed(folder) if folder else contextlib.nullcontext():
        workers.report("Reading and fitting", 1, 2)
        context = Context(fit_service(inputs), seed, workers, Workspace(folder))
        workers.report("Reading and fitting", 2, 2)
        yield context


def as_study(study: File | Study) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def results_folder(study: Study, out: File | None) -> Path:
    return default_folder(study) if out is None else Path(out)


def effort_named(name: str) -> Effort:
    require_choice("effort", name, tuple(EFFORTS))
    return EFFORTS[name]


def require_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f'{name} is "{value}", and must be one of: {", ".join(choices)}.')


def require_whole(name: str, value: object, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value}, and must be a whole number of {least} or more.")
    return int(value)
