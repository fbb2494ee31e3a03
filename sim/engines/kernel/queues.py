"""The calls that wait."""

from sim.compute import without_refcounts
from sim.engines.kernel.state import NOBODY, Queues, Units, plain
from sim.engines.streams import Detail


@without_refcounts
def join(queues: Queues, units: Units, detail: Detail, call: int) -> None:
    """Put a call in its queue, in the order in which calls were ready."""
    queue = _queue_of(units, detail, call)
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


@without_refcounts
def withdraw(queues: Queues, units: Units, detail: Detail, call: int) -> None:
    """Take a call from its queue, wherever it stands."""
    queue = _queue_of(units, detail, call)
    before = queues.head[queue]
    if before == call:
        leave(queues, queue)
        return
    while queues.behind[before] != call:
        before = queues.behind[before]
    queues.behind[before] = queues.behind[call]
    queues.waiting[0] -= 1
    if queues.tail[queue] == call:
        queues.tail[queue] = before


@without_refcounts
def _queue_of(units: Units, detail: Detail, call: int) -> int:
    vehicles, zones = units.staffed.shape[0], units.staffed.shape[1] - 1
    kind = detail.priority[call] * vehicles + detail.vehicle[call]
    return plain(kind * zones + detail.zone[call])
