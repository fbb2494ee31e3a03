"""Sharing work between cores. Threads share the travel matrix instead of copying it."""

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

Progress = Callable[[str, int, int], None]
"""Called with a task's label, the steps done, and the steps in all."""

Cluster = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Yields a task's result for each item, in order, from other machines."""


@dataclass(frozen=True)
class _Team:
    """The `cores` that tasks take turns on, however they are nested; the `mail` of the thread that
    began them all; and a signal for each level of nesting that its work has been given up."""

    cores: threading.Semaphore
    mail: queue.SimpleQueue[Callable[[], object]]
    given_up: tuple[threading.Event, ...]


class _Thread(threading.local):
    team: _Team | None = None


_thread = _Thread()


@dataclass(frozen=True)
class Workers:
    """Runs tasks on at most `jobs` cores. `progress` is called only on the thread that asked.

    Once `stop` is set, from any thread, the next task raises `CancelledError`.
    """

    jobs: int = 1
    progress: Progress | None = None
    cluster: Cluster | None = field(default=None, kw_only=True)
    stop: threading.Event | None = field(default=None, kw_only=True)

    def go_on(self) -> None:
        """Raise `CancelledError` if the work at hand is no longer wanted."""
        signals = (self.stop, *(_thread.team.given_up if _thread.team else ()))
        if any(signal and signal.is_set() for signal in signals):
            raise CancelledError

    def report(self, label: str, done: int, total: int) -> None:
        if self.progress and label:
            if _thread.team:
                _thread.team.mail.put(partial(self.progress, label, done, total))
            else:
                self.progress(label, done, total)

    def each(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        label: str = "",
        *,
        anywhere: bool = False,
    ) -> Iterator[Result]:
        """Yield the task's results in the order of the items, as they become ready.

        A task that only computes may run `anywhere`, and goes to the cluster if there is one.
        """
        self.go_on()
        if not items:
            return
        self.report(label, 0, len(items))
        results: Iterator[Result] = map(task, items)
        if anywhere and self.cluster:
            results = self.cluster(task, items)
        elif self.jobs > 1 and len(items) > 1:
            results = self._on_threads(task, items)
        for done, result in enumerate(results, 1):
            self.go_on()
            self.report(label, done, len(items))
            yield result

    def map(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        label: str = "",
        *,
        anywhere: bool = False,
    ) -> list[Result]:
        return list(self.each(task, items, label, anywhere=anywhere))

    def both(self, one: Callable[[], Result], other: Callable[[], Other]) -> tuple[Result, Other]:
        """Do two things that do not depend on each other."""
        found: list[Any] = self.map(lambda work: work(), [one, other])
        return found[0], found[1]

    def _on_threads(
        self, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        above, stop = _thread.team, threading.Event()
        top = above or _Team(threading.Semaphore(self.jobs), queue.SimpleQueue(), ())
        team = _Team(top.cores, top.mail, (*top.given_up, stop))

        def run(item: Item) -> Result:
            _thread.team = team
            with team.cores:
                self.go_on()
                return task(item)

        pool, patient = ThreadPoolExecutor(min(self.jobs, len(items))), True
        if above:
            team.cores.release()  # A task that waits for others lends them its core.
        try:
            futures = [pool.submit(run, item) for item in items][::-1]
            while futures:
                future = futures.pop()
                if not above:
                    future.add_done_callback(lambda _: team.mail.put(bool))
                    while not (future.done() and team.mail.empty()):
                        _deliver(team.mail)
                yield future.result()
        except KeyboardInterrupt:
            patient = False
            raise
        finally:
            stop.set()
            pool.shutdown(patient, cancel_futures=True)
            if above:
                team.cores.acquire()


def _deliver(mail: queue.SimpleQueue[Callable[[], object]]) -> None:
    try:
        letter = mail.get(timeout=0.5)  # On Windows, an endless wait would not notice Ctrl-C.
    except queue.Empty:
        return
    letter()


ONE_CORE = Workers()
