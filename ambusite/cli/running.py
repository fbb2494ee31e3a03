"""Running a command: progress, warnings, errors and exit status."""

import contextlib
import gc
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from ambusite.phrases import harmless
from sim.errors import InputError, StorageError

BAD_INPUT, CANNOT_WRITE, INTERRUPTED = 2, 1, 130
_SECONDS_A_LINE = 20


def execute(command: str, quiet: bool, as_json: bool, **options: Any) -> None:
    """Call the function of this name, and print its results or its error."""
    options, errors = _plain(options), _error_console()
    with _exit_on_errors(errors), _output_held_back(), _progress(errors) as progress:
        if "jobs" in options and not quiet:
            options["progress"] = progress
        result = _loaded(command)(**options)

    result = {"report": str(result)} if isinstance(result, Path) else result
    for warning in result.get("warnings", ()):
        errors.print(f"Warning: {harmless(warning)}", style="yellow")
    if as_json:
        print(json.dumps(result))
    elif not quiet:
        from ambusite.cli.summaries import summary

        console = Console(markup=False, highlight=False, emoji=False)
        for part in summary(command, result):
            console.print(
                harmless(part) if isinstance(part, str) else part, soft_wrap=isinstance(part, str)
            )


def serve_app(**options: Any) -> None:
    """Run the local app until Ctrl-C."""
    with _exit_on_errors(_error_console()):
        _loaded("serve", "ambusite.app.serving")(**_plain(options))


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    return {name: x.value if isinstance(x, Enum) else x for name, x in options.items()}


def _error_console() -> Console:
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextlib.contextmanager
def _exit_on_errors(errors: Console) -> Iterator[None]:
    try:
        yield
    except (InputError, StorageError) as error:
        errors.print(f"Error: {harmless(error)}", style="red")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else CANNOT_WRITE)
    except KeyboardInterrupt:
        errors.print("Stopped. Finished work is kept; the same command goes on from it.")
        # Compiled code in other threads cannot be interrupted, and no file is ever half-written.
        os._exit(INTERRUPTED)


def _loaded(command: str, module: str = "ambusite") -> Callable[..., Any]:
    """A command's function, in an interpreter that is tuned for it."""
    # Our own threads fill the cores, and those of BLAS would spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # What the imports make lives to the end, and searching it for garbage would take a second.
    gc.disable()
    function: Callable[..., Any] = getattr(import_module(module), command)
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    # A thread that comes back from compiled code would wait 5 ms for another's Python.
    sys.setswitchinterval(2e-4)
    return function


@contextlib.contextmanager
def _output_held_back() -> Iterator[None]:
    """Discard standard output for now, since HiGHS can print from C and would spoil `--json`."""
    sys.stdout.flush()
    kept = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        _flush_c_output()
        os.dup2(kept, 1)
        os.close(kept)


def _flush_c_output() -> None:
    import ctypes

    sys.stdout.flush()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


@contextlib.contextmanager
def _progress(console: Console) -> Iterator[Callable[[str, int, int], None]]:
    """Show progress: as bars on a terminal, and in a log as a line when each task starts and now
    and then while it lasts."""
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(compact=True),
    )
    tasks: dict[str, TaskID] = {}
    began: dict[str, float] = {}
    said = time.monotonic()
    bars = Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )

    def report(label: str, done: int, total: int) -> None:
        nonlocal said
        now, line = time.monotonic(), ""
        if label not in tasks:
            tasks[label], began[label], line = bars.add_task(label), now, f"{label}..."
        elif not done:  # The same task is being done again, for other plans.
            began[label] = now
            bars.reset(tasks[label])
        elif done < total and now - said > _SECONDS_A_LINE:
            left = (now - began[label]) * (total - done) / done
            line = f"{label}: {done:,} of {total:,}, with about {left:,.0f} s left"
        if line and not console.is_terminal:
            said = now
            console.print(line)
        bars.update(tasks[label], completed=done, total=total)

    with bars if console.is_terminal else contextlib.nullcontext():
        yield report
