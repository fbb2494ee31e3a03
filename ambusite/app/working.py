"""Work beside the server: for one request, which may leave, or for all that come to need it."""

import asyncio
import contextlib
import gc
import json
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass
from typing import Generic, TypeVar

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from ambusite.memory import return_free_memory
from ambusite.results.base import Json
from ambusite.stages.effort import Effort
from sim.errors import InputError, StorageError
from sim.workers import Workers


@dataclass(frozen=True)
class Options:
    """The work behind each answer, its seed, and the cores that it may use."""

    effort: Effort
    seed: int
    jobs: int


Value = TypeVar("Value")

_PROGRESS_SECONDS, _LONG_SECONDS = 0.15, 0.5
_OUR_FAULT = "This is a fault in ambusite. The terminal has the details; please report them."


class Stream(Response):
    """A reply of JSON lines: each message that some work yields, its progress, and any error.

    The work is stopped as soon as the page hangs up, so unwanted answers never pile up.
    """

    def __init__(self, work: Callable[[Workers], Iterable[Json]], jobs: int) -> None:
        self._work, self._jobs = work, jobs

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        loop, lines, stop = asyncio.get_running_loop(), asyncio.Queue[str](), threading.Event()

        def post(line: str) -> None:
            with contextlib.suppress(RuntimeError):  # The server has ended.
                loop.call_soon_threadsafe(lines.put_nowait, line)

        async def listen() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            lines.put_nowait("")

        threading.Thread(target=self._run, args=(post, stop), daemon=True).start()
        listening = loop.create_task(listen())
        try:
            headers = [(b"content-type", b"application/x-ndjson")]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            while line := await lines.get():
                await send({"type": "http.response.body", "body": line.encode(), "more_body": True})
            await send({"type": "http.response.body"})
        finally:
            stop.set()
            listening.cancel()

    def _run(self, post: Callable[[str], None], stop: threading.Event) -> None:
        began = reported = time.monotonic()

        def say(message: Json) -> None:
            post(json.dumps(message, allow_nan=False, separators=(",", ":")) + "\n")

        def progress(label: str, done: int, total: int) -> None:
            nonlocal reported
            if time.monotonic() - reported > _PROGRESS_SECONDS:
                reported = time.monotonic()
                say({"progress": {"label": label, "done": done, "total": total}})

        try:
            for message in self._work(Workers(self._jobs, progress, stop=stop)):
                say(message)
        except CancelledError:
            pass
        except (InputError, StorageError) as error:
            say({"error": str(error)})
        except Exception:
            traceback.print_exc()  # Its text may quote the log, so the page does not get it.
            say({"error": _OUR_FAULT})
        finally:
            was_long = not stop.is_set() and time.monotonic() - began > _LONG_SECONDS
            post("")
        # Cycles hold the work's arrays. Searching for them all would slow a drag.
        gc.collect(2 if was_long else 1)
        if was_long:
            return_free_memory()


class Shared(Generic[Value]):
    """Slow work that is done once, and goes on whether or not anyone is still waiting."""

    def __init__(self, work: Callable[[Workers], Value], jobs: int) -> None:
        self._future, self._latest = Future[Value](), ("", 0, 0)

        def run() -> None:
            try:
                self._future.set_result(work(Workers(jobs, self._note)))
            except Exception as error:
                self._future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()

    @property
    def failed(self) -> bool:
        return self._future.done() and self._future.exception() is not None

    def result(self, workers: Workers) -> Value:
        """Wait for the work, passing on its progress."""
        while not wait([self._future], 0.1).done:
            workers.go_on()
            workers.report(*self._latest)
        return self._future.result()

    def _note(self, label: str, done: int, total: int) -> None:
        self._latest = label, done, total
