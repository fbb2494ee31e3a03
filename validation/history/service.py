"""The service as its log shows it: when calls come, how long each part takes, and why some are
late. Groups and units with fewer than five calls are left out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.calibration.data import CalibrationData
from sim.calibration.log import CallLog
from sim.engines.standards import Standard
from sim.model.calendar import DAY
from sim.model.travel import TravelModel
from validation.history.standards import FEWEST_CALLS, LoggedStandard, logged_standard
from validation.metrics import limits_of

_CAUSES = {
    "far": "too far from every station",
    "waited": "no unit was free",
    "handling": "a slow dispatch",
    "turnout": "a slow turnout",
    "farther": "a unit came from a farther station",
    "drive": "a slow drive",
    "unknown": "slower than usual, at a stage that the log does not time",
}


@dataclass(frozen=True)
class IntervalRow:
    """The 90th percentile of each interval in one group of calls; None where too few are timed."""

    grouping: str
    name: str
    calls: int
    p90: tuple[float | None, ...]


@dataclass(frozen=True)
class UnitWork:
    """A unit's jobs a year, the share of all hours that it spent on them, and the kilometres a year
    from its station to its calls and back. A unit that works only some hours is `busy_on_shift` for
    this share of them."""

    name: str
    station: str | None
    jobs: float
    busy: float | None
    km: float | None
    busy_on_shift: float | None = None


@dataclass(frozen=True, kw_only=True)
class LoggedService:
    """`by_hour` has the mean calls in each hour of each weekday from Monday. `late_share` of the
    timed calls missed their standard, and `late_causes` shares those out by their main cause.

    Those are measured calls. Besides them the log has so many `background` jobs, which come
    `background_by_hour` and take the `background_share` of the units' busy time. A share of the
    calls is `with_own_standard`, of the `own_minutes`, and the rest are held to the study's.
    """

    by_hour: tuple[tuple[float | None, ...], ...]
    intervals: tuple[str, ...]
    rows: tuple[IntervalRow, ...]
    units: tuple[UnitWork, ...]
    late_share: float
    late_causes: dict[str, float]
    background: int = 0
    background_by_hour: tuple[tuple[float | None, ...], ...] = ()
    background_share: float | None = None
    standards: tuple[LoggedStandard, ...] = ()
    with_own_standard: float | None = None
    own_minutes: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Labels:
    """The `events` that the log times, the `standards` and the study's own, the names of things,
    and the station that is the `owner` of each base. A unit that has shifts is `on_duty` in some
    hours."""

    events: frozenset[str]
    standards: Sequence[Standard]
    standard: float
    priorities: Sequence[str]
    districts: Sequence[str]
    stations: Sequence[str]
    units: Mapping[int, str]
    owner: Ints
    on_duty: Mapping[int, Bools]


def describe_service(data: CalibrationData, travel: TravelModel, labels: Labels) -> LoggedService:
    """Describe the measured incidents, and all the units' work."""
    measured = data.take(data.calls.first & ~data.calls.background)
    calls, intervals = measured.calls, _intervals(measured.calls, labels.events)
    table = limits_of(labels.standards, None, len(labels.priorities), len(labels.districts))
    # A call with no place is held to the mildest standard that it might have.
    own = np.where(
        calls.placed, table[calls.priority, calls.district], table.max(axis=1)[calls.priority]
    )
    limit = np.where(np.isnan(own), labels.standard, own)
    late = calls.response > limit
    other, log = data.calls.take(data.calls.first & data.calls.background), data.log
    busy = np.where(_is_timed(log), log.cleared - log.began, 0)
    return LoggedService(
        by_hour=_by_hour(calls, data.calls),
        background=len(other),
        background_by_hour=_by_hour(other, data.calls) if len(other) else (),
        background_share=float(busy @ log.background / busy.sum()) if busy.any() else None,
        intervals=tuple(intervals),
        rows=tuple(
            IntervalRow(
                grouping, name, int(rows.sum()), tuple(_p90(x[rows]) for x in intervals.values())
            )
            for grouping, name, rows in _groups(calls, labels)
            if rows.sum() >= FEWEST_CALLS
        ),
        units=tuple(_units(data, labels)),
        late_share=float(late.sum() / np.isfinite(calls.response).sum()),
        late_causes=_late_causes(measured, travel, labels, limit),
        standards=tuple(logged_standard(standard, data.calls) for standard in labels.standards),
        with_own_standard=float(np.isfinite(own).mean()),
        own_minutes=tuple(np.unique(own[np.isfinite(own)]).tolist()),
    )


def _by_hour(calls: CallLog, log: CallLog) -> tuple[tuple[float | None, ...], ...]:
    """Only the days that the log has count, so that a hole in it is not taken for a lull."""
    counts = np.zeros((7, 24))
    np.add.at(counts, (calls.weekday, (calls.clock % DAY // 60).astype(np.int64)), 1)
    days = np.bincount(log.weekday[np.unique(log.day, return_index=True)[1]], minlength=7)
    return tuple(
        tuple((row / count).round(3).tolist()) if count else (None,) * 24
        for row, count in zip(counts, days, strict=True)
    )


def _intervals(calls: CallLog, events: frozenset[str]) -> dict[str, Floats]:
    """The intervals that the log times, and not those that are assumed."""
    parts = (
        ("call handling", {"received", "assigned"} <= events, calls.handling),
        ("turnout", {"assigned", "enroute"} <= events, calls.turnout),
        ("drive", "enroute" in events, calls.travel),
        (
            "turnout and drive",
            events >= {"received", "assigned"} and "enroute" not in events,
            calls.turnout + calls.travel,
        ),
        ("response", True, calls.response),
        ("arrival to clear", "clear" in events, calls.scene),
    )
    return {name: minutes for name, timed, minutes in parts if timed}


def _groups(calls: CallLog, labels: Labels) -> Iterator[tuple[str, str, Bools]]:
    yield "all", "all calls", np.ones(len(calls), bool)
    year = calls.day.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
    groupings = (
        ("year", year, {number: str(number) for number in np.unique(year)}),
        ("priority", calls.priority, dict(enumerate(labels.priorities))),
        ("district", np.where(calls.placed, calls.district, -1), dict(enumerate(labels.districts))),
    )
    for grouping, group, names in groupings:
        if len(present := [n for n in names if (group == n).sum() >= FEWEST_CALLS]) > 1:
            yield from ((grouping, names[number], group == number) for number in present)


def _p90(minutes: Floats) -> float | None:
    known = minutes[np.isfinite(minutes)]
    return float(np.quantile(known, 0.9)) if len(known) >= FEWEST_CALLS else None


def _is_timed(log: CallLog) -> Bools:
    """Which jobs have a believable length."""
    minutes = log.cleared - log.began
    return np.asarray((minutes >= 0) & (minutes <= DAY))


def _units(data: CalibrationData, labels: Labels) -> Iterator[UnitWork]:
    """A job that lacks its end, or its route, counts as that unit's average one."""
    log, calls = data.log, data.calls
    days = len(np.unique(calls.day))
    minutes, timed = log.cleared - log.began, _is_timed(log)
    for unit, name in sorted(labels.units.items(), key=lambda item: item[1]):
        own, km = log.unit == unit, data.routes.km[calls.unit == unit]
        if (jobs := int(own.sum())) < FEWEST_CALLS:
            continue
        station, km, a_year = int(log.station[own][0]), km[np.isfinite(km)], jobs * 365 / days
        ours = station >= 0 and labels.owner[station] < len(labels.stations)
        busy = (
            float(minutes[own & timed].mean() * jobs / days / DAY) if (own & timed).any() else None
        )
        on_shift = None
        if busy and (week := labels.on_duty.get(unit)) is not None and week.any():
            starts = log.take(own & np.isfinite(log.received))
            hour = 24 * starts.weekday + (starts.clock % DAY // 60).astype(np.int64)
            on_shift = float(busy * week[hour].mean() / week.mean())
        yield UnitWork(
            name,
            labels.stations[labels.owner[station]] if ours else None,
            a_year,
            busy,
            float(2 * km.mean() * a_year) if len(km) else None,
            on_shift,
        )


def _late_causes(
    found: CalibrationData, travel: TravelModel, labels: Labels, limit: Floats
) -> dict[str, float]:
    """A call is too far if usual times from its nearest station miss the standard. Otherwise its
    cause is the part that ran furthest over its usual time."""
    calls, events = found.calls, labels.events
    late = (calls.response > limit) & (found.nearby[:, 0] >= 0)
    if late.sum() < FEWEST_CALLS:
        return {}
    effect = np.exp(travel.effect(calls.band, calls.season, found.city)) * found.pace
    drives = np.where(found.nearby >= 0, travel.typical(found.from_nearby), np.nan)
    nearest = np.fmin.reduce(drives, axis=1) * effect
    own = np.fmax(travel.typical(found.routes) * effect, nearest) if calls.names_units else nearest
    handling, turnout = (part - np.nanmedian(part) for part in (calls.handling, calls.turnout))
    usual = np.nanmedian(calls.handling) + np.nanmedian(calls.turnout) + nearest
    over = {"farther": own - nearest}
    if {"received", "assigned"} <= events:
        over |= {"waited": handling * calls.waited, "handling": handling * ~calls.waited}
    if {"assigned", "enroute"} <= events:
        over["turnout"] = turnout
    if "enroute" in events:
        over["drive"] = calls.travel - own
    excess = np.nan_to_num(list(over.values()))
    rest = calls.response - usual - excess.sum(axis=0)
    cause = np.array([*over, "unknown"])[np.vstack([excess, rest]).argmax(axis=0)]
    cause = np.where(usual > limit, "far", cause)[late]
    shares = {words: float((cause == key).mean()) for key, words in _CAUSES.items()}
    return {
        words: shares[words] for words in sorted(shares, key=lambda w: -shares[w]) if shares[words]
    }
