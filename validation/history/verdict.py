"""Judging whether a model may be trusted, and saying what to do if it may not."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from validation.history.agreement import TOLERANCE, Agreement

Verdict = Literal["sound", "doubtful", "unfit"]

_GROUP_TOLERANCE = 0.10
_FAR_OFF = 0.20
_STATIONS_THAT_MAY_MISS = 0.25  # By their share of the calls.
_REMEDIES = {
    "handling": "Call handling is off. Check the received and assigned columns, and stated delays.",
    "waiting": "Waiting for a unit is off. Check the units, their shifts and the clear column.",
    "turnout": "Turnout is off. Check the enroute column, and any stated turnout times.",
    "driving": "Driving is off. Check the stations' places and units, and the roads.",
    "who went": "Other stations answer than in the model. Check unit_ids, shifts and dispatch.",
}


@dataclass(frozen=True)
class Part:
    """A part of a response: its mean minutes, or for "who went" the nearest station's share."""

    name: str
    observed: float
    simulated: float
    misses: bool


@dataclass(frozen=True)
class Month:
    """A month's observed 90th percentile."""

    name: str
    count: int
    observed_p90: float
    observed_p90_ci: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class History:
    """The check against history. The quantiles are the 1st to the 99th percentile.

    `held_out` is every third week or day against a model fitted without them, or None if the log is
    too short. A model `matches` if its `verdict` is sound, and an unfit one recommends nothing.
    `findings` say what is wrong, worst first, and `remedy` what is most likely to mend it.
    `standards` has the logged and the simulated figure of each that has enough timed calls.
    """

    observed_p90: float
    simulated_p90: float
    matches: bool
    verdict: Verdict | None = None
    findings: tuple[str, ...] = ()
    remedy: str | None = None
    overall: Agreement
    held_out: Agreement | None
    by_station: tuple[Agreement, ...]
    by_time_of_day: tuple[Agreement, ...]
    by_kind: tuple[Agreement, ...]
    by_distance: tuple[Agreement, ...] = ()
    by_area: tuple[Agreement, ...] = ()
    by_load: tuple[Agreement, ...] = ()
    unchecked_stations: tuple[str, ...] = ()
    parts: tuple[Part, ...] = ()
    by_month: tuple[Month, ...] = ()
    drift: tuple[float, float] | None = None
    observed_quantiles: tuple[float, ...]
    simulated_quantiles: tuple[float, ...]
    standards: dict[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Signs:
    """What else shows a model to be wrong.

    `strangers` is the share of calls answered by units of no listed station. `drift` is the 90th
    percentile early and late in the log, if it changed. Few calls are timed around the `untimed`
    stations.
    """

    overloaded: bool
    places_explain_nothing: bool
    strangers: float
    drift: tuple[float, float] | None
    untimed: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Fault:
    fatal: bool
    finding: str
    remedy: str | None = None


def judged(history: History, signs: Signs) -> History:
    """The check with its verdict. Only sure misses count, since so many groups are compared."""
    faults = sorted(_faults(history, signs), key=lambda fault: not fault.fatal)
    verdict: Verdict = "sound" if not faults else "unfit" if faults[0].fatal else "doubtful"
    return replace(
        history,
        matches=not faults,
        verdict=verdict,
        findings=tuple(fault.finding for fault in faults),
        remedy=(faults[0].remedy or _likely_remedy(history, signs)) if faults else None,
        drift=signs.drift,
    )


def _faults(history: History, signs: Signs) -> Iterator[_Fault]:
    if signs.strangers > 0.25:
        yield _Fault(
            signs.strangers > 0.5,
            f"Units of no listed station answered {signs.strangers:.0%} of the calls.",
            "Add the missing stations and their unit_ids, or leave those rows out with [calls] "
            "keep.",
        )
    if signs.places_explain_nothing:
        yield _Fault(
            True,
            "Drives in the log do not grow with distance, so it cannot show what moving a "
            "station does.",
            "Check that each row's place is its own call's, and the stations' places and unit_ids.",
        )
    if signs.overloaded:
        yield _Fault(
            True,
            "The model's fleet cannot keep up with calls that the real one answered.",
            _REMEDIES["waiting"],
        )
    for check, where in (
        (history.held_out, "On held-out days"),
        (history.overall, "Over the whole log"),
    ):
        if check and check.sure_miss > TOLERANCE:
            yield _Fault(check.sure_miss > _FAR_OFF, _miss(where, check))
            break
    groups = *history.by_distance, *history.by_area, *history.by_kind, *history.by_load
    for check in sorted(groups, key=lambda check: -check.sure_miss)[:2]:
        if check.sure_miss > _GROUP_TOLERANCE:
            yield _Fault(False, _miss(f"For {check.name}", check))
    missing = [check for check in history.by_station if check.sure_miss > _GROUP_TOLERANCE]
    if sum(check.count for check in missing) > _STATIONS_THAT_MAY_MISS * history.overall.count:
        names = ", ".join(check.name for check in missing[:3]) + (
            " and others" if missing[3:] else ""
        )
        untimed = " and ".join(check.name for check in missing if check.name in signs.untimed)
        remedy = f"Find the missing times of arrival around {untimed}." if untimed else None
        yield _Fault(False, f"The model is over {_GROUP_TOLERANCE:.0%} off at {names}.", remedy)


def _miss(where: str, check: Agreement) -> str:
    return (
        f"{where}, the median is {check.simulated_median:.1f} min in the model and "
        f"{check.observed_median:.1f} in the log, and the 90th percentile "
        f"{check.simulated_p90:.1f} and {check.observed_p90:.1f}."
    )


def _likely_remedy(history: History, signs: Signs) -> str:
    """That of the part that misses by most, or else a change in the service if it changed."""
    missing = [part for part in history.parts if part.misses]
    if missing:
        return _REMEDIES[max(missing, key=lambda part: abs(part.observed - part.simulated)).name]
    if signs.drift:
        return (
            "The service changed during the log: its 90th percentile went from "
            f"{signs.drift[0]:.1f} to {signs.drift[1]:.1f} min. Use only the months that are "
            "like today."
        )
    return (
        "Call handling, turnout and driving each match the log on average, so the cause may be "
        "local. Ask someone who knows the area to check the stations' places, units and roads."
    )
