"""The results of the commands that do not make a whole study."""

from typing import Literal

from ambusite.results.base import Record
from ambusite.results.plans import PlanFigures
from ambusite.results.study import ForestResult
from validation.estimate import Interval


class Simulation(PlanFigures):
    """One plan's figures, and the `seconds` that one core took for all its `calls`."""

    format: int
    p90: float | None
    p90_ci: Interval | None
    survivors: float | None
    calls: int
    seconds: float
    engine: str
    replications: int
    standard: float
    scenario: str | None = None
    distance: Literal["km", "miles"] = "km"
    warnings: tuple[str, ...]


class CampaignSummary(Record):
    """A finished campaign, and how many of its chunks were new."""

    samples: int
    method: str
    sampler: str
    chunks_simulated: int
    warnings: tuple[str, ...]


class Training(Record):
    """A trained forest."""

    metamodel: ForestResult
    warnings: tuple[str, ...] = ()


class Guess(Record):
    """The column that `init` chose for a key, and why."""

    column: str
    why: str


class SampleRow(Record):
    """An incident as `init` understood it: its local `start`, and the `minutes` to each event."""

    start: str
    minutes: dict[str, float | None]
    unit: str | None
    place: str | None


class Draft(Record):
    """The study file that `init` wrote, and its guesses."""

    study: str
    guessed: dict[str, Guess]
    not_found: tuple[str, ...]
    station_columns: dict[str, str]
    sample: tuple[SampleRow, ...]
    median_response: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
