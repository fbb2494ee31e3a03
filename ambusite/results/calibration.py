"""The account of a calibration: the log's quality, the fitted model and its check."""

from ambusite.results.base import Record
from sim.model.travel import AddedDelay
from validation.history.verdict import History


class SuspectStamps(Record):
    """Stamps that cannot be true, by kind. The `share` of arrivals that are false are not used
    unless they are `kept`; the figures are the log's with and without them.

    All that is about measured calls. A further `unmeasured` incidents have a false arrival.
    """

    counts: dict[str, int]
    share: float
    kept: bool
    median_before: float
    median_after: float
    p90_before: float
    p90_after: float
    unmeasured: int = 0


class HabitRow(Record):
    """An addition to the paper's model, by its `name` for `[model] ignore`. `evidence` is the
    standard errors by which it predicts held-out calls better, where that is its test."""

    name: str
    text: str
    evidence: float | None


class CallCounts(Record):
    """The log's rows and incidents, and those that were dropped or partly used, by reason.

    `start` is the event at which response times start.
    """

    rows: int
    incidents: int
    dropped: dict[str, int]
    partly_used: dict[str, int]
    timed: int
    days: int
    suspect: SuspectStamps | None = None
    start: str = "received"


class DurationRow(Record):
    """One cell of one part of a call: a gamma with its rate a minute, fitted to `count` calls.

    A delay that the study file states names its `distribution`, and has no rate.
    """

    part: str
    cell: str
    distribution: str | None = None
    shape: float | None
    rate: float | None
    mean: float
    count: int
    pooled: bool
    distance: float
    resampled: bool


class TravelFit(Record):
    """The travel regression's coefficients, its error, and how well it fits."""

    intercept: float
    log_time: float
    sigma: float
    shift: float
    log_distance: float
    interaction: float
    city: float
    band: tuple[float, ...]
    season: tuple[float, ...]
    shortest: float
    longest: float
    count: int
    r2: float
    distance: float
    resampled: bool
    terms: tuple[float, ...] = ()
    added: AddedDelay | None = None


class WorkRow(Record):
    """One vehicle type's share of the incidents of one priority, and its mean minutes there."""

    priority: str
    vehicle: str
    background: bool
    share: float
    handling: float
    turnout: float
    scene: float
    transported: float | None
    handover: float | None


class StationModel(Record):
    """One of today's stations in the model, or an `outside` post. Pairs are by day and by night.

    `hours_found` are its `unit_hours`, if they were found in the log. `turnout` is its mean.
    Its drives take `lag` minutes more than the median station's, and vary `scatter` times as much.
    Its units are `away` for this share of the time. Dispatchers count it as `handicap` minutes
    farther, which is null for a last resort.
    """

    name: str
    outside: bool
    lat: float
    lon: float
    unit_ids: str | None
    hours_found: str | None
    turnout: tuple[float, float]
    lag: tuple[float, float]
    scatter: tuple[float, float]
    away: float
    handicap: float | None


class ModelDescription(Record):
    """The model. `given` names its source if there is no log, and `on_duty` counts each type of
    vehicle in each hour from Monday 0:00. Where stations differ by `night`, it lasts between these
    hours."""

    given: str | None
    calls_per_year: float
    durations: tuple[DurationRow, ...]
    travel: TravelFit
    work: tuple[WorkRow, ...]
    on_duty: dict[str, tuple[int, ...]]
    turnout_factors: dict[str, float]
    habits: tuple[HabitRow, ...] = ()
    stations: tuple[StationModel, ...] = ()
    night: tuple[int, int] | None = None


class Geography(Record):
    """The roads, the demand points, and the places that the roads do not reach.

    `zoned_share` of the incidents are known only by zone, and lie about `zoned_km` from their true
    places.
    """

    road_km: float | None
    cut_off_road_km: float | None
    demand_points: int
    merged_km: float
    unreachable_points: int
    unreachable_share: float
    unreachable_stations: tuple[str, ...]
    zoned_share: float = 0.0
    zoned_km: float | None = None
    inferred_stations: int = 0


class Calibration(Record):
    """The results that depend on no plan but today's. `calls` and `history` need a log."""

    format: int
    calls: CallCounts | None
    history: History | None
    model: ModelDescription
    geography: Geography
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
