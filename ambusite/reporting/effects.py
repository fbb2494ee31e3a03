"""Who gains and who loses under a plan, and what it does to the work, in words."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ambusite.amounts import clock, distance, duration, figure
from ambusite.describing.strain import work_name
from ambusite.phrases import listed, some
from ambusite.reporting.grid import FEWEST_CALLS
from ambusite.reporting.roster import roster_sentence
from ambusite.reporting.standards import standards_sentence
from ambusite.reporting.words import counted_calls
from ambusite.results.figures import Cells, Figures
from ambusite.results.plans import GroupRow, PlanFigures, PlanResult, QueueRow
from ambusite.results.study import StudyResults
from ambusite.service.metrics import ELSEWHERE
from optimize import decision
from sim.plans.plan import direction

_NAMED = 3
MOST_AREAS = 16


def facts(results: StudyResults, name: str, figures: Figures | None = None) -> dict[str, str]:
    """What a reader should know of a plan besides its objective, by heading. Some of that needs the
    map's `figures`."""
    plan, found = results.plans[name], {"Roster": roster_sentence(results, name)}
    if plan.differs and plan.change is not None:
        found["Who gains and loses"] = places_sentence(results, name)
        found["Worst hit"] = worst_hit_sentence(results, figures, name) if figures else ""
        found["What gets worse"] = side_effects_sentence(results, name)
    found["Standards"] = standards_sentence(results, name)
    found["Two clocks"] = clocks_sentence(plan)
    if figures and not results.roster:  # A roster's stations are not all staffed at all hours.
        found["Longest drive"] = longest_drive_sentence(results, figures, name)
    found["Workload"] = workload_sentence(results, name)
    found["Background work"] = background_sentence(results, name)
    if plan.moves_a_day is not None:
        found["For the crews"] = (
            f"In 24 hours on duty, a unit changes post about {plan.moves_a_day:.1f} times, and "
            f"drives {distance(plan.move_km_a_day or 0, results.distance)} to do so."
        )
    return {heading: text for heading, text in found.items() if text}


def places_sentence(results: StudyResults, name: str) -> str:
    """Where a plan gains and loses most, and which calls that counts."""
    about = f"These are changes in the simulated 90th percentile of {counted_calls(results)}."
    return f"{places} {about}" if (places := places_of(results.plans[name])) else ""


def places_of(plan: PlanResult) -> str:
    """The areas around today's stations, and the districts, that gain and lose most."""
    groups, least = plan.groups, duration(decision.NOTICEABLE_MINUTES)
    sentences = []
    for key, noun, where in (
        ("station", "station's area", "around"),
        ("district", "district", "in"),
    ):
        if len(rows := groups.get(key, ())) < 2:
            continue
        faster, slower = (
            some([f"{_place(row.name, key)} ({_amount(row)})" for row in found], _NAMED)
            for found in (_changed(rows, -1), _changed(rows, 1))
        )
        sentences.append(
            f"Calls are reached {f'faster {where} {faster}' if faster else f'faster in no {noun}'}"
            + (
                f", and slower {where} {slower}."
                if slower
                else f". No {noun} loses {least} as a whole."
            )
        )
    return " ".join(sentences)


def _amount(row: GroupRow) -> str:
    unsure = row.change_range and decision.direction_of(row.change_range) == "unsure"
    return duration(row.change or 0) + ", unsure" * bool(unsure)


def _place(name: str, grouping: str) -> str:
    if (grouping, name) == ("district", ELSEWHERE):
        return f"the area {name}"
    return f"station {name}" if grouping == "station" and name[:1].isdigit() else name


def _changed(rows: Sequence[GroupRow], sign: int) -> list[GroupRow]:
    """The groups that change noticeably in one direction, beyond the simulation's noise."""
    clear = (row for row in rows if decision.direction_of(row.change_ci) != "unsure")
    found = [row for row in clear if sign * (row.change or 0) >= decision.NOTICEABLE_MINUTES]
    return sorted(found, key=lambda row: -abs(row.change or 0))


def most_changed(rows: Sequence[GroupRow]) -> list[GroupRow]:
    """The groups that change most, from the largest gain to the largest loss."""
    most = sorted(rows, key=lambda row: -abs(row.change or 0))[:MOST_AREAS]
    return sorted(most, key=lambda row: row.change or 0)


def cells_sentence(cells: Cells, name: str) -> str:
    """Who gains and loses by the map's cells, since an area can gain while parts of it lose."""
    changes = [
        (n, change) for n, change in zip(cells.calls, cells.changes(name), strict=True) if change
    ]
    least = decision.NOTICEABLE_ON_THE_MAP
    faster, slower = (
        _share(sum(calls for calls, x in changes if sign * x >= least) / sum(cells.calls), 0)
        for sign in (-1, 1)
    )
    return (
        f"On the map, {faster} of calls are in cells that get at least {duration(least)} faster, "
        f"and {slower} in cells that get that much slower."
    )


def worst_hit_sentence(results: StudyResults, figures: Figures, name: str) -> str:
    """The part of the map that fares worst under a plan, of those with enough calls to be shown."""
    if not (cells := figures.cells).calls:
        return ""
    change, cell = max((c or 0, n) for n, c in enumerate(cells.changes(name)))
    worst = "No part of the map gets clearly slower."
    if change > 0:
        worst = (
            f"The worst-hit cell is {_where(results, figures, cell)}: {duration(change)} slower, "
            f"for {_share(cells.calls[cell] / sum(cells.calls), 1)} of calls."
        )
    hidden = f"Cells with under {FEWEST_CALLS} calls are left out, and may fare worse."
    return f"{cells_sentence(cells, name)} {worst} {hidden}"


def longest_drive_sentence(results: StudyResults, figures: Figures, name: str) -> str:
    """The longest drive that any of the map's cells has from its nearest station."""
    if not (drives := figures.cells.drive.get(name)):
        return ""
    longest, today = max(drives), figures.cells.drive.get("current")
    sentence = (
        f"The longest usual drive to a mapped cell from its nearest station is {duration(longest)}"
    )
    if not today:
        return f"{sentence}."
    where = _where(results, figures, drives.index(longest))
    before = "as today" if max(today) == longest else f"against {duration(max(today))} today"
    return f"{sentence}{f', {before}' * results.plans[name].differs}. That cell is {where}."


def _where(results: StudyResults, figures: Figures, cell: int) -> str:
    cells, homes = figures.cells, figures.stations["current"]
    centre = [axis + cells.km / 2 for axis in cells.corners[cell]]
    home = min(range(len(homes)), key=lambda n: math.dist(homes[n], centre))
    km, station = math.dist(homes[home], centre), results.plans["current"].stations[home].name
    way = f"{distance(km, results.distance)} {direction(homes[home], centre)} of"
    return f"{'around' if km < cells.km else way} where {_place(station, 'station')} stands today"


def _share(share: float, digits: int) -> str:
    least = 0.01 / 10**digits
    return f"under {least:.{digits}%}" if 0 < share < least else f"{share:.{digits}%}"


def side_effects_sentence(results: StudyResults, name: str) -> str:
    """The figures that a plan makes notably worse, whatever it was sought for."""
    today, plan = results.plans["current"], results.plans[name]
    rises = {
        label: (getattr(plan, key) or 0) - (getattr(today, key) or 0)
        for label, key in (("median", "median"), ("mean", "mean"), ("90th percentile", "p90"))
    }
    parts = [
        f"the {label} rises by {duration(x)}"
        for label, x in rises.items()
        if x >= decision.NOTICEABLE_MINUTES
    ]
    if (fall := (today.within_standard or 0) - (plan.within_standard or 0)) >= decision.NEAR_ENOUGH:
        parts.append(f"the share within {clock(results.standard)} falls by {100 * fall:.1f} points")
    if plan.share_outside - today.share_outside >= decision.NEAR_ENOUGH:
        parts.append(
            f"other services answer {plan.share_outside:.1%}, and not {today.share_outside:.1%}"
        )
    overall = [f"Over {counted_calls(results)}, {listed(parts)}."] * bool(parts)
    return " ".join([*overall, *_worse_groups(plan), *_worse_queues(today, plan)])


def _worse_groups(plan: PlanResult) -> Iterator[str]:
    for key, noun in (
        ("priority", "For priority"),
        ("vehicle", "For vehicle type"),
        ("time_of_day", "In the"),
    ):
        rows = plan.groups.get(key, ())
        for row in _changed(rows, 1) if len(rows) > 1 else ():
            rise = duration(row.change or 0)
            yield f"{noun} {row.name}, the 90th percentile rises by {rise}."


def _worse_queues(today: PlanFigures, plan: PlanFigures) -> Iterator[str]:
    before = {queue.key: queue for queue in today.queues}
    for new in plan.queues:
        if not (old := before.get(new.key)):
            continue
        waits, name = (old.mean_wait or 0, new.mean_wait or 0), work_name(new)
        if waits[1] - waits[0] >= decision.NOTICEABLE_WAITS[new.background]:
            yield f"The mean wait of {name} rises from {' to '.join(map(duration, waits))}."
        if new.share_lost - old.share_lost >= decision.NEAR_ENOUGH:
            yield f"Of {name}, {new.share_lost:.1%} get no unit, and not {old.share_lost:.1%}."


def clocks_sentence(plan: PlanResult) -> str:
    """The 90th percentile until any unit is on scene, and until one that can transport is."""
    parts = [
        f"{clock(row.p90)} for the {row.name}"
        + f" (today {clock(row.p90 - (row.change or 0))})"
        * (plan.differs and row.change is not None)
        for row in plan.groups.get("clock", ())
    ]
    return f"The simulated 90th percentile is {', and '.join(parts)}." if parts else ""


def _beside(now: str, today: str) -> str:
    return now if now == today else f"{now} (today {today})"


def _units_keep_to_areas(results: StudyResults) -> bool:
    """Whether districts or closed roads may keep a free unit from a call."""
    study: Any = results.study
    (scenario,) = [s for s in study.get("scenarios", ()) if s["name"] == results.scenario] or [{}]
    dispatch = study.get("operations", {}).get("dispatch", "nearest")
    return dispatch != "nearest" or bool(scenario.get("closed_roads"))


def workload_sentence(results: StudyResults, name: str) -> str:
    """How busy each vehicle type is on shift, and how often it has no unit free."""
    before, after = (
        {
            queue.vehicle: queue
            for queue in results.plans[key].queues
            if queue.utilisation is not None
        }
        for key in ("current", name)
    )
    parts, lack = [], "no unit is free"
    if _units_keep_to_areas(results):
        lack = "the average call would find no free unit that can go to it"
    for vehicle, queue in after.items():
        old = before.get(vehicle, queue)
        busy = _beside(figure(queue.utilisation, "share"), figure(old.utilisation, "share"))
        none = f", and for {_beside(hours(queue), hours(old))} hours a year {lack}"
        if hours(queue) == hours(old) == "0.0":
            none = ", and nearly always at least one is free"
        if queue.hours_none_on_duty:
            none += f" (in {queue.hours_none_on_duty:,.0f} of them none is on duty)"
        parts.append(
            f"{f'{vehicle} units' if vehicle else 'units'} are busy for {busy} of their time on "
            f"shift{none * (queue.hours_none_free is not None)}"
        )
    return f"In the simulation, {'; '.join(parts)}." if parts else ""


def background_sentence(results: StudyResults, name: str) -> str:
    """How often and how long transfers and other background work wait for a unit."""
    before, parts = {queue.key: queue for queue in results.plans["current"].queues}, []
    for queue in results.plans[name].queues:
        if queue.background and queue.mean_wait is not None:
            old = before.get(queue.key, queue)
            share = _beside(*(figure(q.share_waiting, "share") for q in (queue, old)))
            was = "without bound" if old.mean_wait is None else duration(old.mean_wait)
            if max(queue.share_waiting, old.share_waiting) < 0.0005:
                parts.append(f"next to no {work_name(queue)} wait for a unit")
                continue
            parts.append(
                f"{share} of {work_name(queue)} wait for a unit, and the mean wait over all of "
                f"them is {_beside(duration(queue.mean_wait), was)}"
            )
    return f"In the simulation, {'; '.join(parts)}." if parts else ""


def hours(queue: QueueRow) -> str:
    """The hours a year with no unit free."""
    if queue.hours_none_free is None:
        return "\u2013"
    return f"{queue.hours_none_free:,.{1 if queue.hours_none_free < 9.95 else 0}f}"


def queue_rows(plans: Sequence[PlanFigures]) -> Iterator[tuple[str, list[str]]]:
    """The rows of a table of waits and workload, with a cell for each plan."""
    queues = [{queue.key: queue for queue in plan.queues} for plan in plans]
    every, vehicles = {key: queue for own in queues for key, queue in own.items()}, set()
    for key, example in every.items():
        name, found = work_name(example), [own.get(key) for own in queues]

        def cells(
            text: Callable[[QueueRow], str], found: list[QueueRow | None] = found
        ) -> list[str]:
            return [text(queue) if queue else "\u2013" for queue in found]

        if example.vehicle not in vehicles:
            vehicles.add(example.vehicle)
            unit = f"{example.vehicle} unit" if example.vehicle else "unit"
            yield (
                f"Time on shift that {unit}s are busy",
                cells(lambda q: figure(q.utilisation, "share")),
            )
            yield f"Hours a year with no {unit} free", cells(hours)
        yield f"Share of {name} that wait", cells(lambda q: figure(q.share_waiting, "share"))
        yield (
            f"Mean wait of {name}",
            cells(lambda q: "overloaded" if q.overloaded else clock(q.mean_wait)),
        )
        if any(queue and queue.share_lost for queue in found):
            yield (
                f"Share of {name} that get no unit",
                cells(lambda q: figure(q.share_lost, "share")),
            )
