"""How many sites, demand points and cores a study's memory allows.

The sizes below are upper estimates, from the peaks of whole runs that `docs/performance.md` lists.
"""

from dataclasses import dataclass

from ambusite.study.settings import Limits
from sim.errors import InputError
from validation.history.calls import CALLS_A_BATCH, calls_to_simulate

_PROGRAM = 0.5e9  # Python, the libraries and the compiled code.
_A_ROW, _A_ROAD_SEGMENT = 1200, 400
_A_CELL = 12  # Single precision, for the whole matrix, the search's copy and a passing third.
_A_SITE = 60_000  # The search's and the baselines' coarser matrices.
_A_BATCHED_CALL, _A_CHECKED_CALL = 350, 130  # While the model is checked against history.
_A_CORE, _A_CALL_ON_A_CORE, _A_STATION_ON_A_CORE = 5e7, 700, 1e6
_REMEMBERED_SHARE = 0.1
_FEWEST_POINTS, _FEWEST_SITES = 200, 20


@dataclass(frozen=True)
class Bulk:
    """What a study's files hold."""

    rows: int
    calls_a_year: float
    stations: int
    road_segments: int
    listed_sites: int | None


@dataclass(frozen=True)
class Size:
    """The most candidate sites, demand points, further places whose drives are kept, and cores.
    `note` says what was given up for them."""

    sites: int
    points: int
    remembered_sites: int
    jobs: int
    note: str | None


def affordable(limits: Limits, bulk: Bulk) -> Size:
    """Thin both sides of the matrices alike until a run on one core fits, so that no result depends
    on the cores. The user's own list of sites is kept whole."""
    limit, listed = 1e9 * limits.memory_gb, bulk.listed_sites
    fixed = _PROGRAM + _A_ROW * bulk.rows + _A_ROAD_SEGMENT * bulk.road_segments
    batch = _A_BATCHED_CALL * max(CALLS_A_BATCH, bulk.calls_a_year)
    check = (batch + _A_CHECKED_CALL * calls_to_simulate(bulk.stations)) * bool(bulk.rows)
    core = _A_CORE + _A_CALL_ON_A_CORE * bulk.calls_a_year + _A_STATION_ON_A_CORE * bulk.stations
    # No run fits in less than the program does, so such a limit can only be meant for the matrices.
    whole = limit > _PROGRAM + 2 * _A_CORE
    room = min(limit / 2, limit - fixed - core) if whole else limit / 2

    sites, points = wanted = listed or limits.sites, limits.demand_points
    while _matrices(sites, points) > room and not (
        points <= _FEWEST_POINTS and (listed or sites <= _FEWEST_SITES)
    ):
        points = max(int(points * 0.95), min(points, _FEWEST_POINTS))
        sites = listed or max(int(sites * 0.95), min(sites, _FEWEST_SITES))
    matrices = _matrices(sites, points)
    if matrices > room or (whole and fixed + check > limit):
        need = max(fixed + max(check, matrices + core), 2 * matrices) / 1e9
        raise InputError(
            f"The study needs at least {need + 0.05:.1f} GB, for {bulk.rows:,} rows of calls, "
            f"{bulk.road_segments:,} road segments and {sites:,} sites. Give fewer of them, or "
            f"raise [limits] memory_gb from {limits.memory_gb:g}."
        )

    note = (
        f"To fit in {limits.memory_gb:g} GB, there are at most {points:,} demand points and "
        f"{sites:,} sites."
        + " That limit holds only for the travel times, since ambusite itself needs more."
        * (not whole)
    )
    return Size(
        sites,
        points,
        int(_REMEMBERED_SHARE * limit / 4 / points),
        max(int((limit - fixed - check - matrices) / core), 1),
        note if (sites, points) != wanted else None,
    )


def _matrices(sites: int, points: int) -> float:
    return sites * (_A_CELL * points + _A_SITE)
