"""How many sites and demand points a study can afford, settled before anything is allocated."""

from dataclasses import dataclass

from ambusite.study.settings import Limits
from sim.errors import InputError

# Single precision, for the whole matrix, the search's copy and a passing third.
_BYTES_A_CELL = 12
# The search's and the baselines' coarser matrices, for each site.
_BYTES_A_SITE = 60_000
# The rest of the memory is for the log, the roads and the call streams.
_MATRIX_SHARE = 0.5
_REMEMBERED_SHARE = 0.1
_FEWEST_POINTS = 200


@dataclass(frozen=True)
class Size:
    """The most candidate sites and demand points, and further places whose drives are kept."""

    sites: int
    points: int
    remembered_sites: int = 0

    @property
    def gigabytes(self) -> float:
        return self.sites * (_BYTES_A_CELL * self.points + _BYTES_A_SITE) / 1e9


def affordable(limits: Limits, listed_sites: int | None) -> Size:
    """Thin both sides alike until the matrices fit. The user's own list of sites is kept whole."""
    size = Size(listed_sites or limits.sites, limits.demand_points)
    while size.gigabytes > _MATRIX_SHARE * limits.memory_gb:
        if size.points <= _FEWEST_POINTS and (listed_sites or size.sites <= 20):
            raise InputError(
                f"Travel times for {size.sites:,} sites need about "
                f"{size.gigabytes / _MATRIX_SHARE:.2g} GB. "
                f"List fewer sites, or raise [limits] memory_gb from {limits.memory_gb:g}."
            )
        points = max(int(size.points * 0.95), min(size.points, _FEWEST_POINTS))
        size = Size(listed_sites or max(int(size.sites * 0.95), 1), points)
    return Size(
        size.sites, size.points, int(_REMEMBERED_SHARE * limits.memory_gb * 1e9 / 4 / size.points)
    )
