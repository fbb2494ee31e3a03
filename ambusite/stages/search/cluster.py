"""Running a campaign's chunks on a Dask cluster."""

import itertools
import math
import os
import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING

from ambusite.storage.workspace import code_digest
from metamodel.campaign import CampaignDesign, Samples
from sim.errors import InputError
from sim.workers import Workers

if TYPE_CHECKING:
    import distributed

_CONNECT_SECONDS = 15
_WAIT, _WAIT_SECONDS = "AMBUSITE_CLUSTER_WAIT", 60
_IN_FLIGHT = 2000
_INSTALL = "Install the same ambusite on every machine, the scheduler's too."
_RESUME = "Finished chunks are kept; run again to go on."


def chunks_on_cluster(
    address: str, campaign: CampaignDesign, numbers: Sequence[int], local: Workers
) -> Iterator[tuple[int, Samples]]:
    """Yield chunks as workers finish them. Any wait for workers is reported through `local`."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--cluster needs Dask. Install ambusite with its "cluster" extra.'
        ) from None
    seconds = _longest_wait()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            watch = _Watch(client, address, seconds, local)
            watch.require_workers()
            # As a task, unlike scattered data, the campaign survives the loss of every worker
            # that held it. Each worker fetches it once.
            shared = client.submit(_unpack, pickle.dumps(campaign), pure=False)
            waiting, code = iter(numbers), code_digest()

            def submit(count: int) -> list[distributed.Future]:
                return [
                    client.submit(_chunk, shared, n, code, pure=False)
                    for n in itertools.islice(waiting, count)
                ]

            running = distributed.as_completed(submit(_IN_FLIGHT), loop=client.loop)
            while not running.is_empty():
                watch.require_workers()
                if running.has_ready():
                    yield watch.result(next(running))
                    running.update(submit(1))
                else:
                    time.sleep(0.02)
        except (CancelledError, OSError, ImportError, distributed.KilledWorker) as error:
            raise InputError(f"The cluster at {address} failed: {error}. {_RESUME}") from None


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
                __import__("ambusite.stages.search.cluster")
            except ImportError as error:
                return str(error)
            return ""

        self._client, self._address, self._seconds, self._local = client, address, seconds, local
        self._lacking, self._known, self._seen = lacking, set[str](), -math.inf
        self._require_package({"scheduler": client.run_on_scheduler(lacking)})

    def require_workers(self) -> None:
        """Wait until there are workers. The scheduler is asked at most once a second."""
        start = time.monotonic()
        if start < self._seen + 1:
            return
        while not (workers := set(self._client.nthreads())):
            self._local.report(f"Waiting up to {self._seconds:g} s for Dask workers", 0, 1)
            if time.monotonic() > start + self._seconds:
                raise InputError(
                    f"The cluster at {self._address} has had no workers for {self._seconds:g} s. "
                    f"Start some, or set {_WAIT} to more seconds. {_RESUME}"
                )
            time.sleep(0.2)
        if new := sorted(workers - self._known):
            faults = self._client.run(self._lacking, workers=new, on_error="ignore")
            self._require_package({f"worker {name}": fault for name, fault in faults.items()})
        self._known, self._seen = workers, time.monotonic()

    def result(self, future: "distributed.Future") -> tuple[int, Samples]:
        """A finished chunk. It is run again if its worker is lost before it is fetched."""
        while True:
            try:
                chunk: tuple[int, Samples] = future.result(timeout=5)
            except TimeoutError:
                self.require_workers()
            else:
                return chunk

    def _require_package(self, faults: dict[str, str]) -> None:
        for name, fault in faults.items():
            if fault:
                raise InputError(f"The Dask {name} cannot import ambusite ({fault}). {_INSTALL}")


def _unpack(packed: bytes) -> CampaignDesign:
    campaign: CampaignDesign = pickle.loads(packed)
    return campaign


def _chunk(campaign: CampaignDesign, number: int, code: str) -> tuple[int, Samples]:
    if code != code_digest():
        raise InputError(f"A worker has another version of ambusite. {_INSTALL}")
    return number, campaign.chunk(number)
