"""What the report draws beyond the results. Places are in kilometres on the study's flat map."""

from pydantic import Field

from ambusite.results.base import Point, Record


class ChangeEnds(Record):
    """Where a change starts and ends."""

    origin: Point | None = Field(default=None, validation_alias="from", serialization_alias="from")
    to: Point | None = None


class Cells(Record):
    """The map's square cells: their side, corners and calls, and each plan's 90th percentiles."""

    km: float
    corners: tuple[Point, ...]
    calls: tuple[float, ...]
    p90: dict[str, tuple[float | None, ...]]


class FitQuantiles(Record):
    """A delay's observed quantiles beside those of its fitted gammas."""

    part: str
    observed: tuple[float, ...]
    gamma: tuple[float, ...]


class DayCall(Record):
    """A simulated call, with its events in minutes from midnight."""

    ready: float
    assigned: float
    enroute: float
    on_scene: float
    left_scene: float | None = None
    at_hospital: float | None = None
    clear: float
    back: float
    unit: int
    at: Point
    hospital: Point | None


class Day(Record):
    """A simulated day: each unit's station, the units on duty in each hour, and the calls."""

    homes: tuple[Point, ...]
    on_duty: tuple[int, ...]
    hospitals: tuple[Point, ...]
    calls: tuple[DayCall, ...]


class Figures(Record):
    """The contents of `figures.json`. Roads are flat lists of whole metres."""

    format: int
    stations: dict[str, tuple[Point, ...]]
    changes: dict[str, tuple[ChangeEnds, ...]]
    extent: tuple[float, float, float, float]
    roads: dict[str, list[list[int]]] | None
    openstreetmap: bool
    cells: Cells
    hidden_share: float
    quantiles: dict[str, tuple[float, ...]]
    fits: tuple[FitQuantiles, ...]
    day: Day | None
