"""Compiling kernels in other processes, while this one reads and fits.

numba compiles one function at a time in a process. `kernels.json` lists the slow ones with the
types of their arguments, and `scripts/kernel_types.py` writes it. A kernel that it lacks or has
wrong is compiled when it is first called, as any other is.
"""

import atexit
import contextlib
import json
import subprocess
import sys
import threading
from collections import deque
from concurrent.futures import Future
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import types

from ambusite.packages import ROOT
from ambusite.study.settings import Study
from sim.errors import InputError

KERNELS = Path(__file__).with_name("kernels.json")
_MOST_HELPERS, _GIGABYTES_EACH = 3, 0.7
_HELPER = """
import sys
sys.path[:0] = sys.argv[1:]
from ambusite.service.compiling import help_out
help_out()
"""


def compile_ahead(study: Study, jobs: int, searching: bool = False) -> None:
    """Start on the kernels that a study will need, if they have never been compiled.

    The compiler never gives back its memory. So where the limit has no room for a helper beside the
    study, this waits for one to do its work first.
    """
    room = int(study.limits.memory_gb / _GIGABYTES_EACH) - 1
    count = min(jobs, _MOST_HELPERS, room) * (jobs > 1)
    renamed = InputError.__module__ != "sim.errors"  # A helper's kernels would have other names.
    if (count < 1 and room) or renamed or not sys.executable or getattr(sys, "frozen", False):
        return
    operates = study.hospitals or study.priorities or study.shifts or study.posting
    needs = {
        "sim.engines.kernel": study.calls or operates,
        "sim.calibration": study.calls,
        "sim.geo.dijkstra": study.roads,
        "sim": True,
        "": searching,
    }
    waiting = deque[tuple[str, Future[None]]]()
    for name in json.loads(KERNELS.read_bytes()):
        if next(needed for start, needed in needs.items() if name.startswith(start)):
            cache = getattr(named(name), "_cache", None)
            if cache and getattr(cache, "is_empty", False) and not cache.elsewhere:
                cache.elsewhere = Future[None]()
                waiting.append((name, cache.elsewhere))
    if waiting and not room:
        _direct(waiting)
    for _ in range(min(count, len(waiting))):
        threading.Thread(target=_direct, args=[waiting], daemon=True).start()


def _direct(waiting: deque[tuple[str, Future[None]]]) -> None:
    """Give a helper one kernel after another, but none that this process has begun on."""
    command = [sys.executable, "-P", "-c", _HELPER, str(ROOT)]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with (
        contextlib.suppress(OSError, IndexError),
        subprocess.Popen(command, text=True, bufsize=1, **pipes) as helper,
    ):
        atexit.register(helper.kill)
        assert helper.stdin and helper.stdout
        while helper.stdout.readline():
            name, done = waiting.popleft()
            while not done.set_running_or_notify_cancel():
                name, done = waiting.popleft()
            try:
                helper.stdin.write(f"{name}\n")
                helper.stdout.readline()
            finally:
                done.set_result(None)


def help_out() -> None:
    """Compile the kernel on each line of input. Print a line when ready, and one when done."""
    listed = json.loads(KERNELS.read_bytes())
    print(flush=True)
    for name in map(str.strip, sys.stdin):
        with contextlib.suppress(Exception):
            named(name).compile(tuple(map(type_of, listed[name])))
        print("\n", flush=True)


def named(name: str) -> Any:
    """A function or class of the lower packages."""
    module, _, own = name.rpartition(".")
    return getattr(import_module(module), own)


def type_of(text: Any) -> Any:
    """A numba type, from "int64", "float32 2 C", a list for a tuple, or {class: list} for a named
    one."""
    if isinstance(text, dict):
        ((name, parts),) = text.items()
        return types.BaseTuple.from_types([*map(type_of, parts)], named(name))
    if isinstance(text, list):
        return types.BaseTuple.from_types([*map(type_of, text)])
    kind, *shape = text.split()
    scalar = getattr(types, "boolean" if kind == "bool" else kind)
    return types.Array(scalar, int(shape[0]), shape[1], bool(shape[2:])) if shape else scalar
