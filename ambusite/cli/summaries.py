"""What each command prints for a person."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, replace
from pathlib import Path

from rich import box
from rich.table import Table
from rich.text import Text

from ambusite import amounts
from ambusite.phrases import harmless, listed
from ambusite.reporting import (
    alternatives,
    changes,
    effects,
    follow_up,
    scenarios,
    stations,
    trust,
    words,
)
from ambusite.reporting.roster import cover_sentence
from ambusite.reporting.standards import target_sentence
from ambusite.results.base import Json
from ambusite.results.calibration import Calibration
from ambusite.results.commands import CampaignSummary, Draft, Simulation, Training
from ambusite.results.follow_up import FollowUpResults
from ambusite.results.likely import likely_results
from ambusite.results.plans import PlanFigures
from ambusite.results.study import StudyResults

Summary = Iterator[str | Table]


def _table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for number, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="left" if number < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    return table


def _minutes(value: float | None, sign: str = "") -> str:
    return "-" if value is None else f"{value:{sign}.2f}"


def _interval(bounds: Sequence[float] | None, sign: str = "+") -> str:
    return " to ".join(_minutes(bound, sign) for bound in bounds) if bounds else "-"


def _plans(results: StudyResults) -> Table:
    rows = [
        (
            name,
            amounts.clock(plan.p90),
            amounts.clock(plan.change, True),
            amounts.interval(plan.change_range),
            amounts.figure(plan.within_standard, "share"),
        )
        for name, plan in results.plans.items()
        if plan.stations
    ]
    bounds = "95% range" if results.calls else "95% interval"
    headings = ["Plan", "90th pct", "Change", bounds, f"Within {amounts.clock(results.standard)}"]
    return _table(headings, rows)


def _study(results: StudyResults, out: Path) -> Summary:
    results, lead, unit = likely_results(results), results.lead, results.objective.unit
    yield results.name
    calls = words.counted_calls(results) + f' in "{results.scenario}"' * bool(results.scenario)
    yield f"Simulated response times of {calls}, in minutes and seconds:"
    yield _plans(results)
    yield f"{words.headline(results)}."
    if results.recommendation and results.recommendation.reason:
        yield results.recommendation.reason
    steps = words.advised_steps(results)
    if not steps and results.command != "validate" and results.plans[lead].changes:
        yield "The plan that was tried:"
    for row in results.roster.cover if results.roster else ():
        yield f"  {row.station} {cover_sentence(row)}."
    steps = () if results.roster else steps
    for number, step in enumerate(steps, 1):
        places = "".join(f" ({row.to[0]:.4f}, {row.to[1]:.4f})" for row in step.changes if row.to)
        yield f"  {number}. {changes.step_sentence(step, results.distance)}{places}"
    for change in () if steps or results.roster else results.plans[lead].changes:
        yield f"  {changes.change_sentence(change, results.distance)}"
    if results.plans[lead].new_posting and not steps:
        yield f"  {changes.POSTING}. {alternatives.posting_sentence(results, lead)}"
    if steps and (first := words.first_steps_sentence(results)):
        yield first
    if results.target and (target := target_sentence(results)):
        yield target
    yield f"{words.effect_sentence(results, lead)} {words.cost_sentence(results, lead)}".strip()
    if results.plans[lead].share_outside or results.plans["current"].share_outside:
        now, then = (results.plans[name].share_outside for name in ("current", lead))
        yield f"Other services answer {then:.1%} of calls under this plan, and {now:.1%} today."
    yield from effects.facts(results, lead).values()
    if ways := [way for way in alternatives.ways(results) if way.label != words.plan_name(lead)]:
        yield "Other ways to the same end:"
        yield from (f"  {way.label}: {way.text(unit)}. {way.detail}".rstrip() for way in ways)
    for name, plan in results.plans.items():
        if plan.passed_over and name not in ("best_found", results.no_building):
            yield f"{name} was passed over, because {alternatives.why_not(results, plan)}."
    for scenario in (scenario for scenario in results.scenarios if scenario.effect):
        yield scenarios.effect_sentence(results, scenario)
        yield from filter(None, [scenarios.details(results, scenario)])
    yield trust.trust_statement(results)
    yield (
        f"Proposal: {out / 'proposal.csv'}"
        if results.command == "optimize"
        else f"Report: {out / 'report.html'}"
    )


def _follow_up(results: FollowUpResults, out: Path) -> Summary:
    found = results.follow_up
    yield results.name
    for figure, title in (("mean", "Mean"), ("p90", "90th percentile")):
        rows = ((row.name, *follow_up.cells(getattr(row, figure))) for row in follow_up.rows(found))
        yield _table([title, "Promised", "Observed", "Its 95% range", "Verdict"], rows)
    yield f"{follow_up.headline(found)}."
    yield from follow_up.sentences(found)
    yield follow_up.control_sentence(found)
    yield f"Report: {out / 'report.html'}"


def _calibrate(results: Calibration) -> Summary:
    if calls := results.calls:
        rows = [
            ("rows", calls.rows),
            *((f"  {reason}", n) for reason, n in calls.dropped.items()),
        ]
        rows += [
            ("incidents", calls.incidents),
            *((f"  {reason}", n) for reason, n in calls.partly_used.items()),
        ]
        yield _table(["The log", "Count"], [(label, f"{number:,}") for label, number in rows])
    if history := results.history:
        held_out = (
            [replace(history.held_out, name="a third of the days, held out")]
            if history.held_out
            else []
        )
        checks = [
            history.overall,
            *held_out,
            *history.by_distance,
            *history.by_area,
            *history.by_load,
            *history.by_time_of_day,
            *history.by_kind,
            *history.by_station,
        ]
        figures = ("observed_median", "simulated_median", "observed_p90", "simulated_p90")
        yield _table(
            ["Minutes", "Calls", "Median, log", "model", "90th, log", "model", "Misses"],
            [
                (
                    c.name,
                    f"{c.count:,}",
                    *(_minutes(getattr(c, key)) for key in figures),
                    ", ".join(c.misses),
                )
                for c in checks
            ],
        )
        if missing := [part.name for part in history.parts if part.misses]:
            yield f"Parts that miss: {listed(missing)}."
        if len(history.by_month) > 1:
            months = (f"{month.name} {month.observed_p90:.1f}" for month in history.by_month)
            yield f"The log's 90th percentile by month: {', '.join(months)}."
    if results.model.habits:
        yield "What the log shows ([model] ignore switches one off):"
        yield from (f"  {habit.name}: {habit.text}" for habit in results.model.habits)
    if hours := stations.hours_csv(results.model.stations):
        yield "To confirm or correct the hours that were found, paste them into the stations file:"
        yield from hours.splitlines()
    yield "Assumptions:"
    yield from (f"  {assumption}" for assumption in results.assumptions)
    yield trust.history_sentence(history)


def _moves(plan: PlanFigures, unit: str) -> list[tuple[str, str]]:
    if plan.moves_a_day is None:
        return []
    driven = amounts.distance(plan.move_km_a_day or 0, unit)
    return [("moves a unit-day", f"{plan.moves_a_day:.1f} ({driven})")]


def _simulate(results: Simulation) -> Summary:
    if results.scenario:
        yield f'Under the scenario "{results.scenario}":'
    yield _table(
        ["Measure", "Value"],
        [
            (
                "90th percentile (min)",
                f"{_minutes(results.p90)} ({_interval(results.p90_ci, '')})",
            ),
            ("median (min)", _minutes(results.median)),
            ("mean (min)", _minutes(results.mean)),
            (
                f"within {amounts.clock(results.standard)}",
                amounts.figure(results.within_standard, "share"),
            ),
            *[("left to other services", f"{results.share_outside:.1%}")]
            * bool(results.share_outside),
            ("utilisation", amounts.figure(results.utilisation, "share")),
            *_moves(results, results.distance),
            ("expected survivors", amounts.figure(results.survivors, "people")),
        ],
    )
    yield _table(
        ["Waits and workload", "Value"], ((x, *y) for x, y in effects.queue_rows([results]))
    )
    yield f"{results.calls:,} calls in {results.seconds:.3g} s on the {results.engine} engine."


def _baselines(results: StudyResults, out: Path) -> Summary:
    assert results.baselines
    models, rows = results.baselines.models, []
    for name, plan in results.plans.items():
        theory = results.hypercube[name].approximate if results.hypercube else None
        status = words.solver_status(models[name]) if name in models else ""
        rows.append(
            (
                name,
                status,
                _minutes(theory.p90 if theory else None),
                _minutes(plan.p90),
                _interval(plan.change_ci),
                amounts.figure(plan.survivors, "people"),
            )
        )
    yield "90th percentiles, in minutes"
    yield _table(["Plan", "Solved", "Theory", "Sim.", "Change", "Survivors"], rows, 2)
    yield from (f"{name}: {model.reason}" for name, model in models.items() if model.reason)
    if standards := words.standards_sentence(models):
        yield standards
    if errors := [model.aggregation_error for model in models.values() if model.aggregation_error]:
        drive = max(abs(error.mean_drive) for error in errors)
        coverage = max(abs(error.coverage) for error in errors)
        yield (
            f"Solved on {results.baselines.demand_points} demand points, which misjudges a "
            "plan's "
            f"mean drive by up to {drive:.2f} min and its coverage by up to {coverage:.1%}."
        )
    if results.ignored_by_theory:
        yield f"These models ignore {listed(results.ignored_by_theory)}."
    if fitted := results.response_models:
        yield _table(
            [
                "Assigned to on scene, held-out calls",
                "Median's error (min)",
                "Under its 90th",
                "Pinball loss",
            ],
            [
                (
                    e.model,
                    _minutes(e.median_error),
                    amounts.figure(e.below_p90, "share"),
                    _minutes(e.p90_loss),
                )
                for e in fitted.entries
            ],
        )
        yield _table(
            ["Distance", "In time, log-t", "In time, Aladdini", "Survival"],
            [
                (
                    amounts.distance(km, results.distance),
                    *(amounts.figure(share, "share") for share in shares),
                )
                for km, *shares in zip(*astuple(fitted.by_distance), strict=True)
            ],
        )
    yield f"Station files: {out / 'baselines'}"


def _train(results: Training, out: Path) -> Summary:
    forest = results.metamodel
    yield f"Trained on {forest.samples:,} plans. On held-out ones, R² is {forest.r2:.3f}."
    yield f"Among their best tenth, the rank correlation is {forest.best_tenth:.2f}."
    yield f"Forest: {out / 'forest.npz'}"


def _init(results: Draft) -> Summary:
    yield _table(
        ["Key", "Column", "Why"],
        [(key, guess.column, guess.why) for key, guess in results.guessed.items()],
        3,
    )
    if results.not_found:
        yield f"Not found: {', '.join(results.not_found)}."
    if columns := results.station_columns:
        found = (f'{key} from "{heading}"' for key, heading in columns.items())
        yield f"Stations: {', '.join(found)}."
    if sample := results.sample:
        yield "Some rows as they were understood, in minutes from the start:"
        yield _table(
            ["Start", "Place", "Unit", *sample[0].minutes],
            [
                (row.start, row.place or "-", row.unit or "-", *map(_minutes, row.minutes.values()))
                for row in sample
            ],
            3,
        )
    if results.median_response is not None:
        yield f"The median response takes {results.median_response:.1f} min."
    yield from results.notes
    yield f"Wrote {results.study}. Check it, then: ambusite calibrate {results.study}"


def summary(command: str, result: Json) -> Summary:
    """What to print for a command, from the results that its function returned."""
    out = Path(result.get("out", ""))
    match command:
        case "init":
            yield from _init(Draft.model_validate(result))
        case "calibrate":
            yield from _calibrate(Calibration.model_validate(result))
        case "simulate":
            yield from _simulate(Simulation.model_validate(result))
        case "campaign":
            samples = CampaignSummary.model_validate(result).samples
            yield f"The campaign in {out} has {samples:,} plans."
        case "train":
            yield from _train(Training.model_validate(result), out)
        case "baselines":
            yield from _baselines(StudyResults.model_validate(result), out)
        case "follow_up":
            yield from _follow_up(FollowUpResults.model_validate(result), out)
        case "report":
            yield f"Report: {result['report']}"
        case _:
            yield from _study(StudyResults.model_validate(result), out)
