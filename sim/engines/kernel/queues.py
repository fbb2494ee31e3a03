"""The calls that wait."""

from sim.compute import without_refcounts
from sim.engines.kernel.state import NOBODY, Queues, Units, plain
from sim.engines.streams import Detail


@without_refcounts
def join(queues: Queues, units: Units, detail: Detail, call: int) -> None:
    """Put a call in its queue, in the order in which calls were ready."""
    vehicles, zones = units.staffed.shape[0], units.staffed.shape[1] - 1
    kind = detail.priority[call] * vehicles + detail.vehicle[call]
    queue = plain(kind * zones + detail.zone[call])
    queues.waiting[0] += 1
    before = queues.head[queue]
    if before == NOBODY or call < before:
        queues.head[queue], queues.behind[call] = call, before
    else:
        before = queues.tail[queue] if call > queues.tail[queue] else before
        while queues.behind[before] != NOBODY and queues.behind[before] < call:
            before = queues.behind[before]
        queues.behind[call], queues.behind[before] = queues.behind[before], call
    if queues.behind[call] == NOBODY:
        queues.tail[queue] = call


@without_refcounts
def leave(queues: Queues, queue: int) -> int:
    """Take the first call from a queue."""
    call: int = queues.head[queue]
    queues.head[queue] = queues.behind[plain(call)]
    queues.waiting[0] -= 1
    return call
