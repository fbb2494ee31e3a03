"""Running tasks on a Dask cluster."""

import contextlib
import itertools
import math
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import TYPE_CHECKING, Any

from ambusite.service.packing import pack, unpack
from ambusite.storage.cache import code_digest
from sim.engines.streams import CallStream
from sim.errors import InputError
from sim.system import System
from sim.workers import Progress, Workers

if TYPE_CHECKING:
    import distributed

_CONNECT_SECONDS = 15
_WAIT, _WAIT_SECONDS = "AMBUSITE_CLUSTER_WAIT", 60
_IN_FLIGHT = 2000
_INSTALL = "Install the same ambusite on every machine, the scheduler's too."
_NO_CERTIFICATES = (
    "needs TLS certificates, and Dask has none. Name them in its configuration, as "
    "distributed.comm.tls.ca-file, client.cert and client.key."
)
_RESUME = "Finished work is kept; run again to go on."


@contextlib.contextmanager
def workers_for(jobs: int, progress: Progress | None, address: str | None) -> Iterator[Workers]:
    """This machine's cores, and the cluster at an address if one is given."""
    cluster = _Cluster(address, Workers(progress=progress)) if address else None
    try:
        yield Workers(jobs, progress, cluster=cluster)
    finally:
        if cluster:
            cluster.disconnect()


class _Cluster:
    """Connects when it is given work. Any wait for workers is reported through `local`."""

    def __init__(self, address: str, local: Workers) -> None:
        self._address, self._local, self._lock = address, local, threading.RLock()
        self._watch: _Watch | None = None
        self._sent: dict[int, distributed.Future] = {}

    def __call__(self, task: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        watch = self._connected()
        import distributed

        try:
            watch.require_workers()
            shared, code = self._submit(watch, unpack, task), code_digest()
            waiting = (self._submit(watch, _run, item, shared, code) for item in items)
            running = deque(itertools.islice(waiting, _IN_FLIGHT))
            while running:
                yield watch.result(running.popleft())
                running.extend(itertools.islice(waiting, 1))
        except (CancelledError, OSError, ImportError, distributed.KilledWorker) as error:
            raise InputError(f"The cluster at {self._address} failed: {error}. {_RESUME}") from None

    def disconnect(self) -> None:
        with self._lock:
            self._sent.clear()
            if self._watch:
                self._watch.client.close()
            self._watch = None

    def _connected(self) -> "_Watch":
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--cluster needs Dask. Install ambusite with its "cluster" extra.'
            ) from None
        with self._lock, contextlib.ExitStack() as on_failure:
            if self._watch is None:
                address, seconds = self._address, _longest_wait()
                try:
                    client = distributed.Client(
                        address, timeout=_CONNECT_SECONDS, set_as_default=False
                    )
                    on_failure.callback(client.close)
                    self._watch = _Watch(client, address, seconds, self._local)
                except InputError:
                    raise
                except TypeError as error:  # Dask's way to say that it has no certificates.
                    if not address.startswith(("tls:", "wss:")):
                        raise
                    raise InputError(f"{address} {_NO_CERTIFICATES}") from error
                except (OSError, ValueError) as error:
                    raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
                on_failure.pop_all()
            return self._watch

    def _submit(
        self, watch: "_Watch", function: Callable[..., Any], value: object, *more: object
    ) -> "distributed.Future":
        """Submit a function of a packed value, whose systems and call streams travel only once.

        As tasks, unlike scattered data, those survive the loss of every worker that held them.
        """

        def is_large(part: object) -> bool:
            itself = part is value and function is unpack
            return isinstance(part, System | CallStream) and not itself

        packed, large = pack(value, is_large, partial(self._send_once, watch))
        return watch.client.submit(function, packed, large, *more, pure=False)

    def _send_once(self, watch: "_Watch", part: System | CallStream) -> "distributed.Future":
        with self._lock:
            if id(part) not in self._sent:
                self._sent[id(part)] = self._submit(watch, unpack, part)
                weakref.finalize(part, self._sent.pop, id(part), None)
            return self._sent[id(part)]


def _longest_wait() -> float:
    text = os.environ.get(_WAIT, str(_WAIT_SECONDS))
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(f'{_WAIT} is "{text}", and must be a number of seconds.')
    return seconds


class _Watch:
    """Makes sure that a cluster has workers, and that they and the scheduler can do our work."""

    def __init__(
        self, client: "distributed.Client", address: str, seconds: float, local: Workers
    ) -> None:
        # Being nested, this is sent whole, and so runs where our package is missing.
        def lacking() -> str:
            try:
                __import__("ambusite.service.cluster")
            except ImportError as error:
                return str(error)
            return ""

        self.client, self._address, self._seconds, self._local = client, address, seconds, local
        self._lacking, self._known, self._seen = lacking, set[str](), -math.inf
        self._require_package({"scheduler": client.run_on_scheduler(lacking)})

    def require_workers(self) -> None:
        """Wait until there are workers. The scheduler is asked at most once a second."""
        start = time.monotonic()
        if start < self._seen + 1:
            return
        while not (workers := set(self.client.nthreads())):
            self._local.report(f"Waiting up to {self._seconds:g} s for Dask workers", 0, 1)
            if time.monotonic() > start + self._seconds:
                raise InputError(
                    f"The cluster at {self._address} has had no workers for {self._seconds:g} s. "
                    f"Start some, or set {_WAIT} to more seconds. {_RESUME}"
                )
            time.sleep(0.2)
        if new := sorted(workers - self._known):
            faults = self.client.run(self._lacking, workers=new, on_error="ignore")
            self._require_package({f"worker {name}": fault for name, fault in faults.items()})
        self._known, self._seen = workers, time.monotonic()

    def result(self, future: "distributed.Future") -> Any:
        """A task's result. It is run again if its worker is lost before it is fetched."""
        while True:
            try:
                return future.result(timeout=2)
            except TimeoutError:
                if future.status == "error":  # The task's own.
                    raise
                self.require_workers()

    def _require_package(self, faults: dict[str, str]) -> None:
        for name, fault in faults.items():
            if fault:
                raise InputError(f"The Dask {name} cannot import ambusite ({fault}). {_INSTALL}")


def _run(packed: bytes, large: Sequence[object], task: Callable[[Any], Any], code: str) -> Any:
    if code != code_digest():
        raise InputError(f"A worker has another version of ambusite. {_INSTALL}")
    return task(unpack(packed, large))
