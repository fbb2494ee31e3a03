"""The results of a whole study, section by section."""

from typing import Literal, Self

from pydantic import Field, JsonValue

from ambusite.results.base import Json, Record
from ambusite.results.calibration import Calibration
from ambusite.results.plans import ChangeRow, PlanResult, StepRow, TargetRow
from ambusite.results.roster import RosterResult
from optimize.decision import PassedOver, TargetStatus, Worth
from optimize.rounds import Round
from validation.aggregation import AggregationError
from validation.comparison import EngineCheck
from validation.delays import QuickerDelay
from validation.estimate import Interval
from validation.history.service import LoggedService
from validation.hypercube.check import Prediction
from validation.metrics import Unit
from validation.sensitivity import Robustness
from validation.times.study import ResponseModels

Command = Literal["run", "optimize", "baselines", "validate"]


class InputFile(Record):
    """One of the files that were read."""

    file: str
    sha256: str


class SurvivalSettings(Record):
    """How survivors of cardiac arrest were counted."""

    function: str
    cardiac_arrest_share: float


class ObjectiveLabel(Record):
    """What the plans' `objective` is."""

    label: str
    unit: Unit
    lower_is_better: bool


class Heading(Record):
    """What was asked, and what is needed to repeat it. `study` has the study file's keys.

    The plans' figures are those under the `scenario`, if one is named. `scenario_changes` says
    in sentences what that changes.
    """

    command: Command
    name: str
    version: str
    seed: int
    inputs: tuple[InputFile, ...]
    study: dict[str, JsonValue]
    distance: Literal["km", "miles"]
    standard: float
    survival: SurvivalSettings
    objective: ObjectiveLabel
    ignored_by_theory: tuple[str, ...]
    effort: str | None = None
    scenario: str | None = None
    scenario_changes: tuple[str, ...] = ()
    currency: str = ""
    budget: float | None = None


class ForestResult(Record):
    """A forest's campaign and settings, and how it did on `count` plans held out from it."""

    method: Literal["default", "paper"]
    sampler: str
    samples: int
    inputs: str
    trees: int
    max_features: int | float
    min_leaf: int
    trend: bool
    count: int
    r2: float
    squared_correlation: float
    best_tenth: float
    simulated: tuple[float, ...]
    predicted: tuple[float, ...]


class SolvedModel(Record):
    """How an analytical model was solved, or the `reason` why it has no plan.

    `standard` is the minutes that a coverage model aimed at.
    """

    objective: float | None = None
    status: Literal["optimal", "stopped", "heuristic", "infeasible"]
    gap: float | None = None
    standard: float | None = None
    aggregation_error: AggregationError | None
    reason: str | None


class BaselinesResult(Record):
    """The analytical models, and the size of the problem that they solved."""

    demand_points: int
    sites: int
    aggregation: str
    models: dict[str, SolvedModel]


class Recommendation(Record):
    """Whether to stay with today's plan, and why; or else what to change.

    `steps` are the same changes in the order in which to make them, and the `first_steps` of them
    bring the `first_share` of the gain. `worth` is what a step had to gain.
    """

    stay: bool
    reason: str | None
    changes: tuple[ChangeRow, ...]
    steps: tuple[StepRow, ...] = ()
    first_steps: int = 0
    first_share: float | None = None
    worth: Worth | None = None


class FleetStep(Record):
    """The best plan found with a number of units, or for a roster with so many `unit_hours`."""

    units: int
    stations: int
    unit_hours: float | None = None
    extra_cost: float | None
    objective: float | None
    objective_change_range: Interval | None
    targets: tuple[TargetRow, ...]
    passed_over: PassedOver | None = None


class TargetResult(Record):
    """Whether the recommended plan meets the target, and the `ceiling` that ample units reach.

    It is "met" if the whole range of each share is high enough, and "likely" if the share is.
    Otherwise it is "out_of_reach" of any fleet, or "limited" by the budget or another rule.
    """

    status: TargetStatus
    ceiling: tuple[TargetRow, ...]


class BoundResult(Record):
    """An `objective` that no placing of so many `stations` beats, and the plan's `gap` from it.

    It is not `strict` for a service that sends units from the road, or whose stations differ.
    """

    objective: float
    gap: float
    stations: int
    strict: bool


class ScenarioResult(Record):
    """The featured plans under one scenario; with no `name`, for the service as it was fitted.

    Its `effect` is today's plan under it, against today's plan without it. `changes` says in words
    what it does to delays, roads and hospitals.
    """

    name: str | None
    plans: dict[str, PlanResult]
    effect: PlanResult | None = None
    changes: tuple[str, ...] = ()


class MoveStep(Record):
    """The best plan found with a number of moves."""

    moves: int
    objective: float | None
    objective_change: float | None
    objective_change_ci: Interval | None
    objective_change_range: Interval | None = None
    p90: float | None
    changes: tuple[ChangeRow, ...]
    passed_over: PassedOver | None = None


class SearchResult(Record):
    """How the search went. `site_km` is how far the average call is from one of its `sites`."""

    method: Literal["default", "paper"]
    swarm: str
    rounds: tuple[Round, ...]
    sites: int
    site_km: float
    moves: tuple[MoveStep, ...]
    most_moves: int = 0


class HeldOutPlaces(Record):
    """The objective's change on the places of incidents that the search never saw."""

    incidents: int
    change: float
    change_ci: Interval


class Answer(Record):
    """The plans that were compared, and how they were found. `proposals` go from best to worst.

    `no_building` names the best of the plans that needs none, and `steps_of` has the steps of that
    and of the best plan found. Proposals that are newly posted are also given `without_posting`.
    """

    plans: dict[str, PlanResult]
    proposals: tuple[str, ...] = ()
    metamodel: ForestResult | None
    baselines: BaselinesResult | None = None
    recommendation: Recommendation | None = None
    search: SearchResult | None = None
    held_out_places: HeldOutPlaces | None = None
    response_models: ResponseModels | None = None
    fleet_curve: tuple[FleetStep, ...] = ()
    target: TargetResult | None = None
    bound: BoundResult | None = None
    no_building: str | None = None
    steps_of: dict[str, tuple[StepRow, ...]] = Field(default_factory=dict)
    without_posting: dict[str, PlanResult] = Field(default_factory=dict)
    quicker_delays: tuple[QuickerDelay, ...] = ()
    roster: RosterResult | None = None
    warnings: tuple[str, ...] = ()


class TheoryFigures(Record):
    """A plan's figures by the hypercube model."""

    p90: float
    mean: float
    within_standard: float
    survival: float
    survivors: float
    utilisation: float
    busy_fraction: tuple[float, ...]

    @classmethod
    def of(cls, prediction: Prediction | None, arrests: float) -> Self | None:
        if prediction is None:
            return None
        return cls(**vars(prediction), survivors=arrests * prediction.survival)


class Theory(Record):
    """A plan by both forms of the hypercube model; null where one has no answer or was not run."""

    approximate: TheoryFigures | None
    exact: TheoryFigures | None


class PostingPeriod(Record):
    """A part of the day, and the posts for one free unit, for two, and so on."""

    hours: str
    rows: tuple[tuple[str, ...], ...]


class PostingResult(Record):
    """The study's posting. A priority list is the last row of each period, and DMEXCLP has none."""

    policy: Literal["compliance_table", "priority_list", "dmexclp"]
    built: bool
    in_log: bool
    most_moves: int | None
    longest_move: float | None
    periods: tuple[PostingPeriod, ...]


class Checks(Record):
    """What the model's answer is set beside: theory, the other engine, and the log itself.

    `replay` is each plan's 90th percentile on the log's own calls.
    """

    hypercube: dict[str, Theory] = Field(default_factory=dict)
    engines: EngineCheck | None = None
    replay: dict[str, float | None] | None = None
    sensitivity: tuple[Robustness, ...] = ()
    replications: int | None = None
    service_today: LoggedService | None = None
    scenarios: tuple[ScenarioResult, ...] = ()
    posting: PostingResult | None = None
    warnings: tuple[str, ...] = ()


class StudyResults(Checks, Answer, Calibration, Heading):
    """The results of `run`, `validate`, `optimize` or `baselines`. Times are in minutes."""

    @classmethod
    def of(cls, heading: Heading, calibration: Calibration, answer: Answer, checks: Checks) -> Self:
        """Join the sections, with the answer's warnings first."""
        parts = heading, calibration, answer, checks
        fields = {name: getattr(part, name) for part in parts for name in part.model_fields_set}
        warnings = (*answer.warnings, *calibration.warnings, *checks.warnings)
        return cls.model_validate(fields | {"warnings": tuple(dict.fromkeys(warnings))})

    @property
    def lead(self) -> str:
        """The name of the plan that the results are about."""
        return self.proposals[0] if self.proposals else "recommended"


def results_schema() -> Json:
    """The JSON Schema of `results.json`, `search.json` and `baselines.json`."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | StudyResults.model_json_schema()
