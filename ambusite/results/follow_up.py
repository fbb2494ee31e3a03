"""The results of `follow-up`: promised and observed changes, in minutes."""

from typing import Literal

from ambusite.results.base import Record
from ambusite.results.plans import ChangeRow, TrustRow
from ambusite.results.study import InputFile
from optimize.decision import Outcome
from validation.estimate import Interval


class Promise(Record):
    """A figure's promised change and its observed one, with 95% ranges; null where unknown."""

    promised: float | None
    promised_range: Interval | None
    observed: float | None
    observed_range: Interval | None
    outcome: Outcome | None


class PlaceRow(Record):
    """A place, its timed calls in each log, their mean in each as it is logged, and the changes in
    their mean and 90th percentile beyond the control's."""

    name: str
    calls_before: int
    calls_after: int
    mean_before: float | None
    mean_after: float | None
    mean: Promise
    p90: Promise


class FollowUp(Record):
    """The places are all calls, the `ground` that was to get faster or slower, and the districts.

    The verdict rests on the mean in the `lead` ground. If the later log is `too_short` to tell,
    `days_needed` would do, or none if that is null. The control has the `control_share` of the
    calls, and its mean changed by `control_change`, of which the plan was to bring `spillover`.
    That is taken off every promise if it is noticeable. Calls a day changed by the factor `growth`.
    Units or stations that the plan withdraws, and that answer calls as before, are `still_working`.
    """

    overall: PlaceRow
    ground: tuple[PlaceRow, ...]
    districts: tuple[PlaceRow, ...]
    lead: str | None
    too_short: bool
    days_needed: int | None
    days_before: int
    days_after: int
    control_share: float
    control_change: float | None
    spillover: float
    growth: float
    still_working: tuple[str, ...]


class FollowUpResults(Record):
    """The whole of `follow-up.json`. `set_aside` counts the later log's unused rows by reason."""

    format: int
    command: Literal["follow-up"]
    name: str
    version: str
    seed: int
    effort: str
    inputs: tuple[InputFile, ...]
    distance: Literal["km", "miles"]
    plan: str
    changes: tuple[ChangeRow, ...]
    trust: TrustRow | None
    counted: str
    follow_up: FollowUp
    rows: int
    set_aside: dict[str, int]
    warnings: tuple[str, ...]
