"""Timing, and the studies to time."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ambusite import load_study
from ambusite.inputs.reading import read_inputs
from ambusite.service.service import Service
from ambusite.stages.analysis import Analysis
from ambusite.storage.cache import StageCache
from ambusite.synthetic.files import write_paper_county
from sim.workers import Workers

ROOT = Path(__file__).resolve().parents[2]
TWO_CORES = Workers(2)
STUDIES = {
    "county": None,
    "edmonton": "edmonton/study.toml",
    "san-francisco": "san-francisco/study.toml",
    "brussels": "brussels/with-left-scene.toml",
}
# A child inherits its parent's peak memory, so a small go-between starts the command.
_WATCH = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
    "stdout=subprocess.DEVNULL); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(used.ru_maxrss, used.ru_utime + used.ru_stime)"
)


@dataclass(frozen=True)
class Bench:
    folder: Path
    data: Path | None
    names: Sequence[str] = tuple(STUDIES)
    seeds: int = 5

    @cached_property
    def county(self) -> Path:
        return write_paper_county(self.folder / "county", np.random.SeedSequence(0))

    @cached_property
    def operations(self) -> Path:
        """The county with two hospitals, and a unit that is off duty at night."""
        folder = self.county.parent
        rows = [line.split(",") for line in (folder / "stations.csv").read_text().splitlines()]
        (folder / "two.csv").write_text("\n".join(",".join(rows[n][:3]) for n in (0, 1, 4)))
        more = f'[hospitals]\nfile = "two.csv"\n[[shifts]]\nstation = "{rows[1][0]}"\n'
        path = folder / "operations.toml"
        path.write_text(f"{self.county.read_text()}{more}hours = [22, 6]\nunits = 1\n")
        return path

    @property
    def studies(self) -> dict[str, Path]:
        files = {name: STUDIES[name] for name in self.names if self.data or name == "county"}
        return {name: self.data / file if file else self.county for name, file in files.items()}


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next(
        (line.split(": ")[1] for line in lines if line.startswith("model name")),
        platform.processor(),
    )
    return (
        f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
    )


def service_for(study: Path, **changes: object) -> Service:
    return analysis_for(study, **changes).service


def analysis_for(
    study: Path, out: Path | None = None, seed: int = 0, **changes: object
) -> Analysis:
    inputs = read_inputs(load_study(study, **changes))
    return Analysis.of(Service(inputs, seed, TWO_CORES, StageCache(out)))


def side_by_side(*tasks: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each task's best time, taking turns after one untimed run, so that all meet the same load."""
    times = np.empty((repeats + 1, len(tasks)))
    for repeat, number in np.ndindex(times.shape):
        start = time.perf_counter()
        tasks[number]()
        times[repeat, number] = time.perf_counter() - start
    return list(times[1:].min(axis=0))


def command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "ambusite", *map(str, arguments), "--quiet"]


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    processor_seconds: float


def as_a_user(*arguments: object, tree: Path = ROOT, **environment: str) -> Usage:
    """A command's time and peak memory, run from a source `tree`. Needs Linux or macOS."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _WATCH, *command(*arguments)],
        capture_output=True,
        text=True,
        cwd=tree,
        env=os.environ | environment,
    )
    if done.returncode:
        sys.exit(done.stderr)
    peak, processor = map(float, done.stdout.split())
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    return Usage(time.perf_counter() - start, gigabytes, processor)


def show(label: str, value: str, target: str = "") -> None:
    print(f"{label:<68}{value:>22}   {target}".rstrip(), flush=True)
