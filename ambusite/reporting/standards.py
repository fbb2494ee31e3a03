"""Standards and targets, in words."""

from collections.abc import Sequence

from ambusite.amounts import clock, duration, figure, interval
from ambusite.phrases import count, listed, some
from ambusite.results.plans import Attainment, TargetRow
from ambusite.results.study import StudyResults

MET = {"yes": "yes", "likely": "likely, not sure", "unlikely": "unlikely", "no": "no"}
_VERDICTS = {
    "yes": "surely met",
    "likely": "likely to be met",
    "unlikely": "unlikely to be met",
    "no": "missed",
}


def limit(row: Attainment, minutes: float | None = None) -> str:
    """A standard in brief, like "90% within 8:59"; or the same with other minutes."""
    time = clock(row.minutes if minutes is None else minutes)
    return f"mean of {time}" if row.target is None else f"{100 * row.target:g}% within {time}"


def reached(row: Attainment) -> str:
    """A standard's share of calls in time, or its mean."""
    return figure(row.figure, row.unit)


def standards_sentence(results: StudyResults, name: str) -> str:
    """Which of its standards a plan meets."""
    rows = [row for row in results.plans[name].standards if row.figure is not None]
    parts = [
        f"{verdict.capitalize()}: {some([f'{r.name} ({limit(r)}; {reached(r)})' for r in own], 4)}."
        for key, verdict in _VERDICTS.items()
        if (own := [row for row in rows if row.met == key])
    ]
    return f"{' '.join(parts)} These figures are simulated." if parts else ""


def target_sentence(results: StudyResults) -> str:
    """Whether the recommended fleet meets the target, or else the standard that it can meet."""
    plan, today = results.plans["recommended"], results.plans["current"]
    if not (results.target and plan.targets) or (
        results.history and results.history.verdict == "unfit"
    ):
        return ""

    def worst(rows: Sequence[TargetRow]) -> TargetRow:
        return min(rows, key=lambda row: row.margin)

    def of(row: TargetRow) -> str:
        return f" for {row.name}" * (len(plan.targets) > 1 or row.name != "all calls")

    def aim(row: TargetRow, minutes: float, calls: str = "") -> str:
        if row.target is None:
            return f"a mean of {duration(minutes)}"
        return f"{100 * row.target:g}%{calls} within {duration(minutes)}"

    row, best = worst(plan.targets), worst(results.target.ceiling)
    units, before = (sum(station.units for station in p.stations) for p in (plan, today))
    fleet = f"{count(units, 'unit')} at {count(len(plan.stations), 'station')}"
    fleet += f" (today {before})" if before and plan.differs else ""
    if roster := results.roster:
        hours = f"{roster.recommended.unit_hours:,g} unit-hours a week"
        fleet = hours + f" (today {roster.today.unit_hours:,g})" * plan.differs
    aims = [aim(one, one.minutes, " of calls") for one in plan.targets]
    wanted = aims[0] + (" for each group" if aims[1:] else of(row))
    if len(set(aims)) > 1:
        wanted = listed([text + of(one) for text, one in zip(aims, plan.targets, strict=True)])
        wanted = wanted if len(aims) <= 3 else f"all {len(aims)} standards"
    kind, noun = "range" if results.calls else "interval", "share" if row.target else "mean"
    result = f"{reached(row)} (95% {kind}: {interval(row.bounds, row.unit, False)})"
    result += f"{of(row)}, which comes off worst" if aims[1:] else ""
    if results.target.status == "met":
        return f"The fewest that surely reach {wanted} are {fleet}. The {noun} is then {result}."
    if results.target.status == "likely":
        return f"With {fleet}, reaching {wanted} is likely but not sure. The {noun} is {result}."
    most = f"{'only ' * bool(aims[1:])}{reached(best)}{of(best)}"
    ceiling = f"Even with a unit always free, the best sites found reach {most}."
    if results.target.status == "limited":
        ceiling = f"Without the budget and the other limits, a fleet could reach {most}."
    subject = "The recommended plan" if plan.differs else "Today's plan"
    missed = sorted((r for r in plan.targets if r.margin < 0), key=lambda row: row.margin)
    met = [aim(r, r.minutes_met) + of(r) for r in missed if r.minutes_met]
    return (
        f"The target is {wanted}. {ceiling} {subject} has {fleet}, and reaches {result}."
        + f" The standard that it can meet is about {some(met, 3)}." * bool(met)
    )
