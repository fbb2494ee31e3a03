"""A study's tables, as rows for a workbook. Times are in minutes."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from ambusite.amounts import km_in
from ambusite.reporting import alternatives, effects, words
from ambusite.reporting.changes import change_sentence, step_sentence
from ambusite.reporting.standards import target_sentence
from ambusite.reporting.trust import trust_statement
from ambusite.results.likely import likely_results
from ambusite.results.study import StudyResults
from sim.model.calendar import WEEKDAYS
from validation.estimate import Interval

Row: TypeAlias = dict[str, object]


def tables_of(results: StudyResults) -> dict[str, list[Row]]:
    """Each table that has any rows, by the name of its sheet."""
    results = likely_results(results)
    tables = {
        "Summary": _summary(results),
        "Plans": _plans(results),
        "Steps": _steps(results),
        "Roster": map(dict, results.roster.shifts if results.roster else ()),
        "Other ways": _ways(results),
        "Workload": _workload(results),
        "Fleet sizes": _fleet_sizes(results),
        "Scenarios": _scenarios(results),
        "Changes": changes(results, list(results.plans)),
        "Stations": stations(results, list(results.plans)),
        "Groups": _groups(results),
        "Standards": _standards(results),
        **_logged(results),
        "History": _history(results),
    }
    return {name: rows for name, found in tables.items() if (rows := list(found))}


def changes(results: StudyResults, plans: Sequence[str]) -> Iterator[Row]:
    """A row for each change that these plans make."""
    for name in plans:
        for change in results.plans[name].changes:
            (from_lat, from_lon), (lat, lon) = (
                end or (None, None) for end in (change.origin, change.to)
            )
            yield {
                "plan": words.plan_name(name),
                "change": change_sentence(change, results.distance),
                "kind": change.kind,
                "station": change.station,
                "units_before": change.units_before,
                "units": change.units,
                results.distance: change.km and change.km / km_in(results.distance),
                "from_lat": from_lat,
                "from_lon": from_lon,
                "to_lat": lat,
                "to_lon": lon,
            }


def stations(results: StudyResults, plans: Sequence[str]) -> Iterator[Row]:
    """A row for each station of these plans."""
    for name in plans:
        plan = results.plans[name]
        for station, busy in zip(plan.stations, plan.busy_fraction, strict=True):
            yield {"plan": words.plan_name(name), **station.cells(), "busy_fraction": busy}


def _summary(results: StudyResults) -> Iterator[Row]:
    reason = results.recommendation.reason if results.recommendation else None
    bounds = "range" if results.calls else "interval"
    lines = [
        ("study", results.name),
        ("answer", words.headline(results)),
        ("reason", reason),
        ("effect", words.effect_sentence(results, results.lead)),
        ("target", target_sentence(results) if results.target else None),
        ("cost", words.cost_sentence(results, results.lead)),
        *(
            (heading.lower(), text)
            for heading, text in effects.facts(results, results.lead).items()
        ),
        ("figures", words.figures_sentence(results)),
        ("bound", words.bound_sentence(results)),
        ("trust", trust_statement(results)),
        ("units", f"Times are in minutes. Low and high are the ends of a change's 95% {bounds}."),
        *(("warning", warning) for warning in results.warnings),
        *(("assumption", assumption) for assumption in results.assumptions),
    ]
    return ({"about": about, "text": text} for about, text in lines if text)


def _change(name: str, change: float | None, bounds: Interval | None) -> Row:
    low, high = bounds or (None, None)
    return {f"{name}_change": change, f"{name}_change_low": low, f"{name}_change_high": high}


def _plans(results: StudyResults) -> Iterator[Row]:
    shown = ("median", "mean", "within_standard", "share_waiting", "utilisation", "survivors")
    unit = results.distance
    for name, plan in results.plans.items():
        yield {
            "plan": words.plan_name(name),
            "stations": len(plan.stations),
            "units": sum(station.units for station in plan.stations),
            "p90": plan.p90,
            **_change("p90", plan.change, plan.change_range or plan.change_ci),
            "objective": plan.objective,
            **_change("objective", plan.objective_change, plan.objective_range),
            **{key: getattr(plan, key) for key in shown},
            **plan.model_dump(include={"extra_cost", "share_lost", "moves_a_day"}),
            f"move_{unit}_a_day": plan.move_km_a_day and plan.move_km_a_day / km_in(unit),
            "passed_over_because": alternatives.why_not(results, plan) or None,
        }


def _ways(results: StudyResults) -> Iterator[Row]:
    for way in alternatives.ways(results):
        yield {"way": way.label, **_change("objective", way.change, way.bounds), "note": way.detail}


def _workload(results: StudyResults) -> Iterator[Row]:
    for name, plan in results.plans.items():
        yield from ({"plan": words.plan_name(name), **dict(queue)} for queue in plan.queues)


def _steps(results: StudyResults) -> Iterator[Row]:
    for number, step in enumerate(
        results.recommendation.steps if results.recommendation else (), 1
    ):
        low, high = step.objective_change_range or (None, None)
        yield {
            "step": number,
            "change": step_sentence(step, results.distance),
            "objective_so_far": step.objective,
            "change_so_far_low": low,
            "change_so_far_high": high,
            "extra_cost_so_far": step.extra_cost,
        }


def _fleet_sizes(results: StudyResults) -> Iterator[Row]:
    for size in results.fleet_curve:
        figures = size.model_dump(
            include={"units", "stations", "unit_hours", "extra_cost", "objective"},
            exclude_unset=True,
        )
        yield figures | {f"{row.key}: {row.name}": row.figure for row in size.targets}


def _scenarios(results: StudyResults) -> Iterator[Row]:
    for scenario in results.scenarios:
        effect = {"Today, against no scenario": scenario.effect} if scenario.effect else {}
        for name, plan in (scenario.plans | effect).items():
            yield {
                "scenario": scenario.name or words.NO_SCENARIO,
                "plan": words.plan_name(name),
                **plan.model_dump(include={"calls_per_year", "p90", "objective", "utilisation"}),
                **_change("objective", plan.objective_change, plan.objective_range),
            }


def _groups(results: StudyResults) -> Iterator[Row]:
    for name, plan in results.plans.items():
        for grouping, rows in plan.groups.items():
            for row in rows:
                yield {
                    "plan": words.plan_name(name),
                    "grouping": grouping,
                    "group": row.name,
                    "p90": row.p90,
                    **_change("p90", row.change, row.change_range or row.change_ci),
                    "mean": row.mean,
                    **_change("mean", row.mean_change, row.mean_change_range or row.mean_change_ci),
                }


def _standards(results: StudyResults) -> Iterator[Row]:
    for name, plan in results.plans.items():
        for row in plan.standards:
            yield {
                "plan": words.plan_name(name),
                **row.model_dump(include={"priority", "minutes", "target", "share", "mean"}),
                "met": row.met,
                **_change(row.key, row.change, row.change_range or row.change_ci),
            }


def _logged(results: StudyResults) -> dict[str, Iterator[Row]]:
    if not (logged := results.service_today):
        return {}
    headings = [f"p90 of {interval}" for interval in logged.intervals]
    return {
        "Intervals today": (
            {"grouping": row.grouping, "group": row.name, "calls": row.calls}
            | dict(zip(headings, row.p90, strict=True))
            for row in logged.rows
        ),
        "Standards by month": (
            {"standard": standard.name, "period": period.name}
            | {key: getattr(period, key) for key in ("calls", "timed", "figure", "met")}
            for standard in logged.standards
            for period in (standard.whole, *standard.months)
        ),
        "Calls by hour": (
            {"hour": hour} | dict(zip(WEEKDAYS, calls, strict=True))
            for hour, calls in enumerate(zip(*logged.by_hour, strict=True))
        ),
        "Background by hour": (
            {"hour": hour} | dict(zip(WEEKDAYS, jobs, strict=True))
            for hour, jobs in enumerate(zip(*logged.background_by_hour, strict=True))
        ),
        "Units today": (
            {
                "unit": u.name,
                "station": u.station,
                "jobs_a_year": u.jobs,
                "busy": u.busy,
                "busy_on_shift": u.busy_on_shift or u.busy,
                f"{results.distance}_a_year": u.km and u.km / km_in(results.distance),
            }
            for u in logged.units
        ),
        "Late calls": ({"cause": why, "share": share} for why, share in logged.late_causes.items()),
    }


def _history(results: StudyResults) -> Iterator[Row]:
    if not (history := results.history):
        return
    shown = ("observed_median", "simulated_median", "observed_p90", "simulated_p90")
    groups = (history.by_distance, history.by_area, history.by_load, history.by_time_of_day)
    for check in (history.overall, *sum(groups, ()), *history.by_kind, *history.by_station):
        figures = {key: getattr(check, key) for key in shown}
        yield {
            "calls": check.name,
            "count": check.count,
            **figures,
            "misses": " and ".join(check.misses),
        }
