"""What the report draws beyond the results. Places are in kilometres on the study's flat map."""

from typing import Literal

from pydantic import Field

from ambusite.results.base import Point, Record


class ChangeEnds(Record):
    """Where a change starts and ends."""

    origin: Point | None = Field(default=None, validation_alias="from", serialization_alias="from")
    to: Point | None = None


class Cells(Record):
    """The map's square cells: their side, corners and calls, and each plan's 90th percentiles.

    `noise` is how far chance in the simulated calls may move each plan's change from today.
    `drive` is each plan's median drive from the nearest station.
    """

    km: float
    corners: tuple[Point, ...]
    calls: tuple[float, ...]
    p90: dict[str, tuple[float | None, ...]]
    noise: dict[str, tuple[float | None, ...]] = Field(default_factory=dict)
    drive: dict[str, tuple[float, ...]] = Field(default_factory=dict)

    def changes(self, plan: str) -> list[float | None]:
        """A plan's change from today in each cell; None where it is unknown or may be noise."""
        unknown = (None,) * len(self.calls)
        before, after = (self.p90.get(name, unknown) for name in ("current", plan))
        noises = self.noise.get(plan, (0.0,) * len(self.calls))
        return [
            None
            if old is None or new is None or noise is None or not abs(new - old) > noise
            else new - old
            for old, new, noise in zip(before, after, noises, strict=True)
        ]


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


class DayLeg(Record):
    """A unit's drive along a `path` of whole metres, which the unit's next leg may cut short."""

    unit: int
    kind: Literal["driving", "working", "returning", "moving"]
    start: float
    end: float
    path: list[int]


class Day(Record):
    """A simulated day: each unit's station, the units on duty in each hour, and the calls."""

    homes: tuple[Point, ...]
    on_duty: tuple[int, ...]
    hospitals: tuple[Point, ...]
    calls: tuple[DayCall, ...]
    legs: tuple[DayLeg, ...] = ()


class Label(Record):
    """The name of a street or a place, where it is written, and its slope in degrees."""

    text: str
    kind: Literal["street", "place"]
    at: Point
    slope: float = 0.0


class Area(Record):
    """Rings as flat lists of whole metres. A band of drives is within so many `minutes`."""

    rings: list[list[int]]
    minutes: float | None = None


class Figures(Record):
    """The contents of `figures.json`. Roads are flat lists of whole metres.

    `bands` are each featured plan's drives, and `land` is nearly as good as each of the lead plan's
    new sites. `labels` come in order of importance.
    """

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
    labels: tuple[Label, ...] = ()
    bands: dict[str, tuple[Area, ...]] = Field(default_factory=dict)
    land: tuple[Area, ...] = ()
