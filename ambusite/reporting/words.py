"""Results in plain words, for the report and the terminal alike."""

import itertools
import math
from collections.abc import Mapping, Sequence

from ambusite.phrases import count, listed
from ambusite.results.figures import Cells, Figures
from ambusite.results.plans import ChangeRow, PlanResult
from ambusite.results.study import ObjectiveLabel, SolvedModel, StudyResults
from sim.plan import direction
from validation.history.verdict import History

KM_A_MILE = 1.609344
_MANY_FALSE = 0.05
_SHORT_LOG_DAYS = 60
PLAN_NAMES = {
    "current": "Today",
    "recommended": "Recommended",
    "best_found": "Best found",
    "set_covering": "Set covering",
    "p_median": "p-median",
    "p_center": "p-center",
    "jarvis": "Jarvis",
    **{
        name: name.upper().replace("_", "+")
        for base in ("mclp", "mslp", "mexclp", "mexslp")
        for name in (base, f"{base}_pr")
    },
}


def plan_name(name: str) -> str:
    """A plan's name for the reader."""
    return PLAN_NAMES.get(name, name)


def clock(minutes: float | None, signed: bool = False) -> str:
    """A time as minutes and seconds, like 8:59."""
    if minutes is None:
        return "\u2013"
    seconds = round(abs(minutes) * 60)
    return f"{_sign(minutes if seconds else 0, signed)}{seconds // 60}:{seconds % 60:02d}"


def duration(minutes: float) -> str:
    """A time without its sign, like 1 min 20 s."""
    whole, seconds = divmod(round(abs(minutes) * 60), 60)
    if abs(minutes) * 60 < 4.95:
        return f"{abs(minutes) * 60:.1f}\u00a0s"
    return f"{whole}\u00a0min {seconds}\u00a0s" if whole else f"{seconds}\u00a0s"


def figure(value: float | None, unit: str, signed: bool = False) -> str:
    """A figure in minutes, as a share or as a number of people."""
    if value is None or unit == "minutes":
        return clock(value, signed)
    size = f"{abs(value):,.1f}" if unit == "people" else f"{abs(value):.1%}"
    return _sign(value, signed) + size


def interval(bounds: Sequence[float] | None, unit: str = "minutes", signed: bool = True) -> str:
    """An interval as "low to high"."""
    return " to ".join(figure(bound, unit, signed) for bound in bounds) if bounds else "\u2013"


def distance(km: float, unit: str) -> str:
    """A distance in kilometres or miles."""
    value = km / KM_A_MILE if unit == "miles" else km
    return f"{value:,.{2 if value < 0.95 else 1 if value < 100 else 0}f}\u00a0{unit}"


def change_sentence(change: ChangeRow, unit: str) -> str:
    """One change as an instruction, like "Close North"."""
    name, kind = change.station, change.kind
    if kind == "close":
        return f"Close {name}"
    units, news = _fleet(change.units, change.vehicles), []
    if kind == "add":
        news.append(units)
    elif (change.units, change.vehicles) != (change.units_before, change.vehicles_before):
        before = change.vehicles_before and _fleet(0, change.vehicles_before)
        news.append(f"{units} instead of {before or change.units_before}")
    if change.turnout is not None:
        news.append(f"a mean turnout of {duration(change.turnout)}")
    what = ", and ".join(news)
    near = f"near {listed(change.near)}" if change.near else ""
    if kind == "add":
        where = [f"at {change.site}" if change.site else "", near]
        return " ".join(filter(None, [f"Open {name} with {what}", *where]))
    if kind == "staff":
        return f"Give {name} {what}"
    site = " ".join(filter(None, [change.site or ("a site" if near else ""), near]))
    way = f"Move {name} {distance(change.km or 0, unit)} {change.direction}"
    return ", ".join(filter(None, [way, site and f"to {site}", what and f"with {what}"]))


def _fleet(units: int, vehicles: Mapping[str, int] | None) -> str:
    kinds = (vehicles or {"unit": units}).items()
    return listed([count(number, name) for name, number in kinds if number])


def trade_note(changes: Sequence[ChangeRow]) -> str | None:
    """A note if two stations trade places, which is how the search shifts a unit between them."""

    def apart(one: Sequence[float], other: Sequence[float]) -> float:
        return math.hypot(one[0] - other[0], (one[1] - other[1]) * math.cos(math.radians(one[0])))

    moves = [
        change
        for change in changes
        if change.kind == "move" and change.units == change.units_before
    ]
    for move, other in itertools.permutations(moves, 2):
        if (
            move.units != other.units
            and move.to
            and move.origin
            and other.origin
            and apart(move.to, other.origin) < apart(move.to, move.origin) / 4
        ):
            return (
                f"{move.station} goes to about where {other.station} stands today, because "
                "the two have "
                "different numbers of units. Moving units instead of buildings would do as well; "
                "[plan] fleet asks that question directly."
            )
    return None


def headline(results: StudyResults) -> str:
    """The study's answer in a few words."""
    name = results.lead
    plan = results.plans[name]
    if plan.overloaded:
        return "The fleet cannot keep up with the calls"
    if results.history and results.history.verdict == "unfit":
        return "No answer: the model does not match the log"
    if results.command == "validate":
        return f"The proposal {name} is {verdict(plan, results.objective)}"
    if results.recommendation and results.recommendation.stay:
        return "Stay with today's stations"
    kinds = [change.kind for change in plan.changes]
    verbs = {"move": "move", "add": "open", "close": "close", "staff": "restaff"}
    parts = [
        f"{verb} {count(kinds.count(kind), 'station')}"
        for kind, verb in verbs.items()
        if kind in kinds
    ]
    return listed(parts).capitalize() or "Keep today's sites"


def verdict(plan: PlanResult, objective: ObjectiveLabel) -> str:
    """How a proposal compares with today's plan, as the end of a sentence."""
    if plan.overloaded:
        return "unable to keep up with the calls"
    if plan.objective_range is None:
        return "able to keep up with the calls, which today's stations cannot"
    low, high = plan.objective_range
    if low <= 0 <= high:
        return "no different from today, within the noise"
    return "better than today" if (high < 0) == objective.lower_is_better else "worse than today"


def effect_sentence(results: StudyResults, name: str) -> str:
    """What a plan does to the objective, with the range."""
    plan, today, objective = (
        results.plans[name],
        results.plans["current"],
        results.objective,
    )
    unit, label = objective.unit, objective.label

    def amount(value: float) -> str:
        return duration(value) if unit == "minutes" else figure(abs(value), unit)

    def gap(value: float) -> str:
        return f"{abs(value) * 100:.1f}" + ("\u00a0points") if unit == "share" else amount(value)

    if plan.objective is None:
        return "The queue of waiting calls grows without bound, so no response time can be given."
    label = label.replace("expected survivors", "expected number of survivors")
    if not (plan.changes and plan.objective_range) or plan.objective_change is None:
        return f"The {label} is {amount(plan.objective)}."
    low, high = plan.objective_range
    likely, today_s = (low + high) / 2, amount(today.objective or 0)
    bounds = " to ".join(map(gap, sorted([low, high], key=abs)))
    way = f"is likely to {'fall' if likely < 0 else 'rise'} by {gap(likely)}"
    if low <= 0 <= high:
        way, bounds = "may fall or rise", interval([low, high], unit)
    elif gap(low) == gap(high):
        bounds = f"\u00b1{gap((high - low) / 2)}"
    kind = "range" if results.calls and plan.objective_change_range else "interval"
    sentence = f"The {label}, now {today_s}, {way} (95% {kind}: {bounds})."
    if plan.optimism > 0.05 * abs(plan.objective_change):
        sentence += (
            f" The simulation shows {gap(plan.objective_change)}, but about "
            f"{gap(plan.optimism)} of that comes from fitting the places that happen to be in "
            "this log."
        )
    return sentence


def winners_sentence(plan: PlanResult) -> str:
    """Who gains and who loses, by district or else by area. Under five seconds is no change."""
    rows = [row for row in plan.groups["district"] or plan.groups["area"] if row.change_ci]
    if len(rows) < 2:
        return ""
    clear = [
        (row.name, row.change)
        for row in rows
        if row.change
        and abs(row.change) >= 5 / 60
        and math.prod(row.change_range or row.change_ci or [0]) > 0
    ]
    clear.sort(key=lambda row: -abs(row[1]))
    parts = [f"By {'district' if plan.groups['district'] else 'area'}, in the 90th percentile."]
    for word, sign in (("Faster", -1), ("Slower", 1)):
        places = [f"{name} ({duration(change)})" for name, change in clear if change * sign > 0]
        more = [f"{len(places) - 4} more"] if len(places) > 4 else []
        parts.append(f"{word}: {listed(places[:4] + more) or 'none'}.")
    return " ".join(parts)


def cells_sentence(cells: Cells, name: str) -> str:
    """Who gains and loses by the map's cells, since a district can gain while parts of it lose."""
    if not cells.calls:
        return ""
    changes = [
        (n, change) for n, change in zip(cells.calls, cells.changes(name), strict=True) if change
    ]
    faster, slower = (
        sum(calls for calls, change in changes if sign * change >= 0.25) / sum(cells.calls)
        for sign in (-1, 1)
    )
    return (
        f"On the map, {faster:.0%} of calls are in cells that get at least 15\u00a0s faster, "
        f"and {slower:.0%} in cells that get at least that much slower."
    )


def worst_hit_sentence(results: StudyResults, figures: Figures) -> str:
    """The area that fares worst under the lead plan, however few calls it has."""
    plan, cells = results.plans[results.lead], figures.cells
    sentences = []
    rows = [(row.change, row.name) for row in plan.groups["district"] if row.change is not None]
    if len(rows) > 1:
        change, name = max(rows)
        way = "slower" if change > 0 else "faster"
        sentences.append(f"The district that fares worst is {name}, {duration(change)} {way}.")
    change, cell = max(
        ((c or 0, n) for n, c in enumerate(cells.changes(results.lead))), default=(0, 0)
    )
    if change > 0:
        share = cells.calls[cell] / sum(cells.calls)
        centre = [axis + cells.km / 2 for axis in cells.corners[cell]]
        homes = figures.stations["current"]
        home = min(range(len(homes)), key=lambda n: math.dist(homes[n], centre))
        km, station = math.dist(homes[home], centre), results.plans["current"].stations[home].name
        where = f"{distance(km, results.distance)} {direction(homes[home], centre)} of"
        sentences.append(
            f"The worst-hit part of the map is {'around' if km < cells.km else where} where "
            f"{station} stands today: {duration(change)} slower, for "
            f"{'under 0.1%' if share < 0.001 else f'{share:.1%}'} of calls."
        )
    elif cells.calls:
        sentences.append("No part of the map gets clearly slower.")
    return " ".join(sentences)


def late_sentence(results: StudyResults) -> str:
    """How many of the log's calls missed their standard."""
    assert results.service_today
    own = any(plan.standards for plan in results.plans.values())
    standard = "their standard" if own else f"the standard of {duration(results.standard)}"
    return f"{results.service_today.late_share:.0%} of those with a time missed {standard}."


def history_sentence(history: History | None) -> str:
    """Whether the model matches the log and, if it does not, its worst fault and the remedy."""
    if history is None:
        return "There is no call log, so the model could not be checked against history."
    check, days = history.overall, ""
    if history.verdict and history.held_out:
        check, days = history.held_out, "on days that it was not fitted to, "
    figures = (
        f"{days}its 90th percentile is {duration(check.simulated_p90)}, and the log's is "
        f"{duration(check.observed_p90)}."
    )
    if history.matches:
        return f"The model matches history: {figures}"
    if not history.findings:
        return f"The model does not match history: {figures}"
    advice = (
        "Do not act on its figures"
        if history.verdict == "unfit"
        else "Treat its figures with caution"
    )
    return f"The model does not match history. {history.findings[0]} {advice}. {history.remedy}"


def trust_statement(results: StudyResults) -> str:
    """All that a reader must know before believing the answer."""
    sentences, calls = [history_sentence(results.history)], results.calls
    if results.plans["current"].overloaded and not results.plans[results.lead].overloaded:
        sentences.append("Today's fleet cannot keep up with the calls, so no change can be given.")
    if results.engines and not results.engines.agree:
        sentences.append("Our two engines disagree on this plan, which is a fault in ambusite.")
    if calls and calls.suspect and calls.suspect.share >= _MANY_FALSE:
        done = "are kept" if calls.suspect.kept else "were set aside"
        sentences.append(
            f"{calls.suspect.share:.0%} of the log's arrival times cannot be true, and {done}."
        )
    if calls and calls.days < _SHORT_LOG_DAYS:
        sentences.append(
            f"The log has only {count(calls.days, 'day')}, which the range allows for."
        )
    if results.geography.unreachable_share >= _MANY_FALSE:
        sentences.append(
            f"{results.geography.unreachable_share:.0%} of calls are far from any road."
        )
    if (places := results.geography).zoned_km and places.zoned_share >= _MANY_FALSE:
        sentences.append(
            f"{places.zoned_share:.0%} of calls are known only by zone, so places are right to "
            f"about {distance(places.zoned_km, results.distance)}, and no site is surer than that."
        )
    if places.inferred_stations:
        sentences.append(
            f"The places of {count(places.inferred_stations, 'station')} were inferred from the "
            "log, and have not been checked."
        )
    return " ".join(sentences)


def standards_sentence(models: Mapping[str, SolvedModel]) -> str:
    """The standard that each coverage model aimed at."""
    aims = [f"{plan_name(name)} {clock(m.standard)}" for name, m in models.items() if m.standard]
    return f"The coverage models aimed at these standards: {listed(aims)}." if aims else ""


def solver_status(model: SolvedModel) -> str:
    """How near an analytical model came to its optimum."""
    if model.status == "stopped":
        return f"within {model.gap:.2%} of best"
    return {"optimal": "proven optimal", "heuristic": "heuristic", "infeasible": "no plan"}[
        model.status
    ]


def _sign(value: float, signed: bool) -> str:
    return "\u2212" if value < 0 else "+" if signed and value > 0 else ""
