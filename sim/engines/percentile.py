"""What `numpy.percentile` gives, without the partition that would dominate a run's cost."""

import numpy as np

from sim.arrays import Floats
from sim.compute import compiled

_BINS = 4096
_BINS_A_MINUTE = 32.0


def percentile(minutes: Floats, percent: float) -> float:
    """Exact for any values, and quick for those spread over 0 to 128."""
    rank, fraction = divmod(percent / 100 * (len(minutes) - 1), 1)
    near, place = _around(minutes, int(rank))
    near.sort()
    low, high = float(near[place]), float(near[min(place + 1, len(near) - 1)])
    return low + fraction * (high - low) if fraction and low < high else low


@compiled
def _around(minutes: Floats, rank: int) -> tuple[Floats, int]:
    """The values in the histogram bins that hold this rank and the next, and its rank there."""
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
    return near, rank - below
