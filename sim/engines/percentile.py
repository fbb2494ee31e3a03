"""What `numpy.percentile` gives, without the partition that would dominate a run's cost."""

import numpy as np

from sim.arrays import Floats
from sim.compute import compiled

_BINS = 4096
_BINS_A_MINUTE = 32.0


def percentile(minutes: Floats, percent: float) -> float:
    """Exact for any values, and quick for those spread over 0 to 128."""
    rank, fraction = divmod(percent / 100 * (len(minutes) - 1), 1)
    low, high = _ranked(minutes, int(rank))
    return low + fraction * (high - low) if fraction and low < high else low


@compiled
def _ranked(minutes: Floats, rank: int) -> tuple[float, float]:
    """The value of this rank and the next. Only the histogram bins that hold them are sorted."""
    bins, counts = np.empty(len(minutes), np.uint16), np.zeros(_BINS, np.int32)
    for row in range(len(minutes)):
        bins[row] = np.int32(max(0.0, min(_BINS - 1.0, minutes[row] * _BINS_A_MINUTE)))
    for row in range(len(minutes)):
        counts[bins[row]] += 1
    first, below = 0, 0
    while below + counts[first] <= rank:
        below += counts[first]
        first += 1
    last, size = first, counts[first]
    while below + size < min(rank + 2, len(minutes)):
        last += 1
        size += counts[last]
    near, found = np.empty(size), 0
    for row in range(len(minutes)):
        if np.uint16(bins[row] - first) <= last - first:
            near[found] = minutes[row]
            found += 1
    near.sort()
    return near[rank - below], near[min(rank - below + 1, size - 1)]
