"""Running a campaign's chunks on a Dask cluster."""

import itertools
import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

from ambusite.storage.workspace import code_digest
from metamodel.campaign import CampaignDesign, Samples
from sim.errors import InputError

_CONNECT_SECONDS = 15
_IN_FLIGHT = 2000


def chunks_on_cluster(
    address: str, campaign: CampaignDesign, numbers: Sequence[int]
) -> Iterator[tuple[int, Samples]]:
    """Yield chunks as workers finish them, waiting for workers if there are none yet."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--cluster needs Dask. Install ambusite with its "cluster" extra.'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        # As a task, unlike scattered data, the campaign survives the loss of every worker that
        # held it. Each worker fetches it once.
        shared = client.submit(_unpack, pickle.dumps(campaign), pure=False)
        waiting, code = iter(numbers), code_digest()

        def submit(count: int) -> list[distributed.Future]:
            return [
                client.submit(_chunk, shared, n, code, pure=False)
                for n in itertools.islice(waiting, count)
            ]

        running = distributed.as_completed(submit(_IN_FLIGHT), loop=client.loop)
        for future in running:
            try:
                chunk = future.result()
            except (CancelledError, OSError, distributed.KilledWorker) as error:
                raise InputError(
                    f"The cluster at {address} failed: {error}. Finished chunks are kept; run "
                    "again to go on."
                ) from None
            yield chunk
            running.update(submit(1))


def _unpack(packed: bytes) -> CampaignDesign:
    campaign: CampaignDesign = pickle.loads(packed)
    return campaign


def _chunk(campaign: CampaignDesign, number: int, code: str) -> tuple[int, Samples]:
    if code != code_digest():
        raise InputError(
            "A worker has another version of ambusite. Install the same one on every machine."
        )
    return number, campaign.chunk(number)
