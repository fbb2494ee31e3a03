"""Reading and fitting a study, with or without a results folder."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ambusite.arguments import require_whole
from ambusite.inputs.reading import read_inputs
from ambusite.memory import return_free_memory
from ambusite.service.cluster import workers_for
from ambusite.service.compiling import compile_ahead
from ambusite.service.processes import cores_for
from ambusite.service.service import Service
from ambusite.storage.cache import StageCache
from ambusite.storage.files import claimed
from ambusite.study.settings import Study
from sim.workers import Progress


@contextlib.contextmanager
def opened(
    study: Study,
    folder: Path | None,
    seed: int,
    jobs: int | None,
    progress: Progress | None,
    paper: bool = False,
    *,
    cluster: str | None = None,
    searching: bool = False,
) -> Iterator[Service]:
    """Fit a service, holding the folder in which it keeps its work until the block ends."""
    seed = require_whole("seed", seed, 0)
    with workers_for(cores_for(jobs), progress, cluster) as asked:
        asked.report("Reading and fitting", 0, 2)
        compile_ahead(study, asked.jobs, searching)
        inputs = read_inputs(study)
        workers = replace(asked, jobs=min(asked.jobs, inputs.size.jobs))
        return_free_memory()
        with claimed(folder):
            workers.report("Reading and fitting", 1, 2)
            service = Service(inputs, seed, workers, StageCache(folder), paper)
            return_free_memory()
            workers.report("Reading and fitting", 2, 2)
            yield service
