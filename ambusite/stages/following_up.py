"""Setting what a plan promised beside what a later log shows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy.spatial import KDTree

from ambusite.inputs.configuring import call_log
from ambusite.inputs.reading import Inputs
from ambusite.phrases import some
from ambusite.readers.points import split_ids
from ambusite.results.follow_up import FollowUp, PlaceRow, Promise
from ambusite.stages.analysis import Analysis
from ambusite.stages.confirmation import corrected, simulated
from optimize.decision import NOTICEABLE_MINUTES, days_to_tell, outcome_of
from sim.arrays import Bools, Floats, Ints
from sim.calibration.log import CallLog
from sim.calibration.stamps import find_suspects, set_aside
from sim.errors import InputError
from sim.plans.plan import Plan, Station
from validation.comparison import Grouping
from validation.estimate import Estimate
from validation.follow_up import (
    CONTROL,
    FEWEST_CALLS,
    Effect,
    Responses,
    effects_of_growth,
    ground_of,
    observed_effects,
    with_demand_of,
)
from validation.scores import GroupScore, Score

_GROUND = "where it was to get faster", "where it was to get slower", "the control"
_ALL = "all calls"
_EPOCH = date(1970, 1, 1)
_FAR_KM = 10.0
_UNLIKE = 1.5
_OTHER_SHARE_TIMED = 0.1
_HOLE_DAYS = 7
_EXPECTED = 10  # So many calls do not stay away by chance.
_GONE, _AS_BEFORE = 0.1, 0.5  # Of a unit's earlier share of the calls.


@dataclass(frozen=True)
class UsedLog:
    """A log's timed `responses` and their `district`, the demand `points` of all its placed calls,
    its incidents a day, and how many incidents were `left_out` for each reason. `answered` counts
    the incidents of each unit, by its name in lower case."""

    responses: Responses
    district: Ints
    points: Ints
    rate: float
    left_out: dict[str, int]
    answered: dict[str, int]

    @property
    def days(self) -> int:
        return len(np.unique(self.responses.day))


def used_logs(
    analysis: Analysis, plan: Plan, later: Inputs, since: date | None
) -> tuple[UsedLog, UsedLog]:
    """The study's log and the later one, sifted alike. The later counts from `since`, and never
    from before the study's has ended."""
    service = analysis.service
    stations = np.array([s.xy for one in (analysis.today, plan) for s in one.open_stations])
    before, after = (_incidents(inputs, stations) for inputs in (service.inputs, later))
    last, start = int(before.day.max()), (since - _EPOCH).days if since else 0
    if after.day.max() <= max(last, start - 1):
        ends = (
            f"the study's log ends on {np.datetime64(last, 'D')}"
            if last >= start
            else f"--since is {since}"
        )
        raise InputError(
            f"The later export ends on {np.datetime64(int(after.day.max()), 'D')}, and {ends}. "
            "Give an export of calls from after the plan was carried out."
        )
    tree = KDTree(analysis.system.demand.xy)
    early = {"not after the study's log": after.day <= last, f"before {since}": after.day < start}
    return _used(service.inputs, before, tree, {}), _used(later, after, tree, early)


def unlike_logs(before: UsedLog, after: UsedLog, plan: Plan) -> Iterator[str]:
    """Warnings that the later export may not be of the same calls, or timed in the same way."""
    days = np.unique(after.responses.day)
    if (hole := int(np.diff(days).max(initial=0)) - 1) > max(_HOLE_DAYS, _EXPECTED / after.rate):
        since = np.datetime64(int(days[np.diff(days).argmax()]), "D")
        yield f"The later export has no timed call in the {hole} days after {since}."
    shares = {s.name: _share_kept(_names(s), before, after) for s in plan.open_stations}
    if gone := [name for name, share in shares.items() if share < _GONE]:
        yield (
            f"The plan keeps the units of {some(gone)}, but they answer next to no call in the "
            "later export. If their calls are missing from it, every observed change is biased."
        )
    if max(before.rate / after.rate, after.rate / before.rate) > _UNLIKE:
        yield (
            f"The later export has {after.rate:,.1f} incidents a day, and the study's log "
            f"{before.rate:,.1f}. Check that both hold the same kinds of call."
        )
    old, new = (float(np.median(log.responses.minutes)) for log in (before, after))
    if max(old, new) > _UNLIKE * min(old, new):
        yield (
            f"The median response takes {new:.1f} min in the later export, and {old:.1f} in the "
            "study's log. Check that both time the same events."
        )
    old, new = (len(log.responses.minutes) / len(log.points) for log in (before, after))
    if abs(old - new) > _OTHER_SHARE_TIMED:
        yield (
            f"{new:.0%} of the later export's calls are timed, and {old:.0%} of the study's. If "
            "the untimed ones differ from the rest, the observed changes are biased."
        )


def _names(station: Station) -> list[str]:
    """What a log may call a station's units."""
    return [station.name, *split_ids(station.unit_ids or "")]


def _share_kept(names: Iterable[str], before: UsedLog, after: UsedLog) -> float:
    """Some units' share of the later calls, over that of the earlier; NaN if they had few."""
    keys = {name.lower() for name in names}
    old, new = (sum(log.answered.get(key, 0) for key in keys) for log in (before, after))
    expected = old * sum(after.answered.values()) / max(sum(before.answered.values()), 1)
    return new / expected if expected >= _EXPECTED else np.nan


def _still_working(today: Plan, plan: Plan, before: UsedLog, after: UsedLog) -> tuple[str, ...]:
    """The units that a smaller fleet lacks, and that the later log shows at work."""
    old, new = (
        {name.lower(): name for station in one.open_stations for name in _names(station)}
        for one in (today, plan)
    )
    fleets = [sum(station.units for station in one.open_stations) for one in (today, plan)]
    gone = [name for key, name in old.items() if key not in new and fleets[1] < fleets[0]]
    return tuple(name for name in gone if _share_kept([name], before, after) > _AS_BEFORE)


def _incidents(inputs: Inputs, stations: Floats) -> CallLog:
    log = call_log(inputs)
    if inputs.study.calls and not inputs.study.calls.keep_suspect:
        log = set_aside(find_suspects(log, stations))
    return log.take(log.first & np.isfinite(log.received))


def _used(inputs: Inputs, log: CallLog, demand: KDTree, early: dict[str, Bools]) -> UsedLog:
    km, point = demand.query(np.nan_to_num(log.xy))
    in_time = ~np.any([np.zeros(len(log), bool), *early.values()], axis=0)
    reasons = early | {
        "background work": log.background,
        "no usable place": ~log.placed,
        "far from every call in the study": km > _FAR_KM,
    }
    kept, left_out = np.ones(len(log), bool), {}
    for reason, rows in (*reasons.items(), ("no usable response time", np.isnan(log.response))):
        placed, left_out[reason] = kept, int((rows & kept).sum())
        kept = kept & ~rows
    if kept.sum() < FEWEST_CALLS:
        reason = max(left_out, key=left_out.__getitem__)
        cause = f" {left_out[reason]:,} were left out as: {reason}." * bool(left_out[reason])
        raise InputError(f"Only {kept.sum()} of the later export's incidents can be used.{cause}")
    assert inputs.records
    day, names = log.day[in_time], inputs.records.units["name"]
    sent = np.bincount(log.unit[in_time] + 1, minlength=len(names) + 1)
    # A day with no call counts, unless it lies in a hole of over a week.
    gaps = np.diff(np.unique(day))
    return UsedLog(
        Responses(log.response[kept], point[kept], log.day[kept]),
        log.district[kept],
        point[placed],
        len(day) / (1 + np.where(gaps > 7, 1, gaps).sum()),
        {reason: number for reason, number in left_out.items() if number},
        dict(zip(names.str.lower(), sent[names.index + 1].tolist(), strict=True)),
    )


def follow_plan(
    analysis: Analysis, plan: Plan, before: UsedLog, after: UsedLog
) -> tuple[FollowUp, Score]:
    """The follow-up, and the plan's score that its promises come from."""
    service, names = analysis.service, analysis.service.metrics.districts
    system, (today, placed) = analysis.sites.place([analysis.today, plan])
    ground = ground_of(system, today, placed, service.seed_for("ground"))
    score, promises = _promises(analysis, plan, ground)
    # The places are all calls, each kind of ground but the control, the districts, and the control.
    kinds = [np.ones(len(ground), bool), *(ground == kind for kind in range(CONTROL))]
    districts, control = range(len(names)), ground == CONTROL

    def places(calls: Responses) -> list[Bools]:
        district = (before if calls is before.responses else after).district
        return [
            *(k[calls.point] for k in kinds),
            *(district == n for n in districts),
            control[calls.point],
        ]

    area = KDTree([s.xy for s in analysis.today.open_stations]).query(system.demand.xy)[1]
    later = with_demand_of(system, before.points, after.points, after.rate / before.rate, area)
    points = [*kinds, *(system.demand.district == n for n in districts), control]
    spillover = np.array([promises[-1].mean.change or 0, promises[-1].p90.change or 0])
    touched = abs(spillover[0]) >= NOTICEABLE_MINUTES
    effects = observed_effects(
        before.responses,
        after.responses,
        places,
        area,
        growth=effects_of_growth(
            system, later, today, points, service.seed_for("growth"), analysis.workers
        ),
        seed=service.seed_for("follow-up"),
    )
    members = zip(places(before.responses), places(after.responses), strict=True)
    *rows, alone = (
        PlaceRow(
            name=name,
            calls_before=int(old.sum()),
            calls_after=int(new.sum()),
            mean_before=float(before.responses.minutes[old].mean()) if old.any() else None,
            mean_after=float(after.responses.minutes[new].mean()) if new.any() else None,
            mean=_promise(promise.mean, effect and effect[0], spillover[0] * touched),
            p90=_promise(promise.p90, effect and effect[1], spillover[1] * touched),
        )
        for name, promise, effect, (old, new) in zip(
            (_ALL, *_GROUND[:CONTROL], *names, _GROUND[CONTROL]),
            promises,
            effects,
            members,
            strict=True,
        )
    )
    changed = [n for n in range(1, len(kinds)) if rows[n].calls_before]
    lead = max(changed, key=lambda n: _strength(rows[n]), default=None)
    too_short, needed = (
        _length_needed(rows[lead], effects[lead], after.days) if lead else (False, None)
    )
    old, new = alone.mean_before, alone.mean_after
    return FollowUp(
        overall=rows[0],
        ground=tuple(rows[n] for n in changed),
        districts=tuple(row for row in rows[len(kinds) :] if row.calls_before or row.calls_after),
        lead=rows[lead].name if lead else None,
        too_short=too_short,
        days_needed=needed,
        days_before=before.days,
        days_after=after.days,
        control_share=alone.calls_before / rows[0].calls_before,
        control_change=new - old if old and new else None,
        spillover=float(spillover[0]),
        growth=after.rate / before.rate,
        still_working=_still_working(analysis.today, plan, before, after),
    ), score


def _promises(analysis: Analysis, plan: Plan, ground: Ints) -> tuple[Score, list[GroupScore]]:
    """A plan's score, and its promise for each place."""
    groupings = {
        "ground": Grouping(_GROUND, lambda stream: ground[stream.point]),
        _ALL: Grouping((_ALL,), lambda stream: np.zeros(len(stream), np.int64)),
    }
    score = corrected(analysis, simulated(analysis, [analysis.today, plan], groupings=groupings)[1])
    *changed, control = score.groups["ground"].values()
    overall = replace(score.groups[_ALL][_ALL], p90=score.p90)
    return score, [overall, *changed, *score.groups["district"].values(), control]


def _promise(promised: Estimate, effect: Effect | None, in_control: float) -> Promise:
    bounds = promised.change_range or promised.change_interval
    bounds = bounds and (bounds[0] - in_control, bounds[1] - in_control)
    return Promise(
        promised=None if promised.change is None else promised.change - in_control,
        promised_range=bounds,
        observed=effect.change if effect else None,
        observed_range=effect.range if effect else None,
        outcome=outcome_of(bounds, effect.range) if bounds and effect else None,
    )


def _strength(row: PlaceRow) -> float:
    """How plainly a place's promised change should show. It does not depend on what happened."""
    return float(abs(row.mean.promised or 0) * np.sqrt(row.calls_before))


def _length_needed(
    row: PlaceRow, effects: tuple[Effect, Effect] | None, days: int
) -> tuple[bool, int | None]:
    """Whether the later log is too short to tell, and how many days would do."""
    if row.mean.outcome not in ("too_soon", None) or not row.mean.promised:
        return False, None
    return True, days_to_tell(row.mean.promised, effects[0], days) if effects else None
