"""Results in plain words, for the report and the terminal alike."""

import math
from collections.abc import Mapping, Sequence

from ambusite.phrases import count, listed
from ambusite.reporting.amounts import clock, distance, duration, figure, interval, money
from ambusite.reporting.changes import summary
from ambusite.results.figures import Cells, Figures
from ambusite.results.plans import PlanResult, TargetRow
from ambusite.results.study import ObjectiveLabel, SolvedModel, StudyResults
from optimize import decision
from sim.plans.plan import direction

MET = {"yes": "yes", "likely": "likely, not sure", "unlikely": "unlikely", "no": "no"}
NO_SCENARIO = "As things are"
PLAN_NAMES = {
    "current": "Today",
    "recommended": "Recommended",
    "best_found": "Best found",
    "posting_only": "Posting only",
    "stations_only": "Best without posting",
    "units_only": "Reassigning units only",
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


def headline(results: StudyResults) -> str:
    """The study's answer in a few words."""
    name = results.lead
    plan = results.plans[name]
    if plan.overloaded and not results.target:
        return "The fleet cannot keep up with the calls"
    if results.history and results.history.verdict == "unfit":
        return "No answer: the model does not match the log"
    if results.command == "validate" and not results.plans["current"].stations:
        return f"The best proposal is {name}"
    if results.command == "validate":
        return f"The proposal {name} is {verdict(plan, results.objective)}"
    if results.target and results.target.status in ("out_of_reach", "limited"):
        within = " within the limits" * (results.target.status == "limited")
        return f"No fleet{within} meets the target"
    if results.recommendation and results.recommendation.stay:
        return "Stay with today's stations"
    steps = results.recommendation.steps if results.recommendation else ()
    return summary(plan.changes, steps) or "Keep today's sites"


def target_sentence(results: StudyResults) -> str:
    """Whether the recommended fleet meets the target, or how near any fleet can come."""
    plan, today = results.plans["recommended"], results.plans["current"]
    if not (results.target and plan.targets) or (
        results.history and results.history.verdict == "unfit"
    ):
        return ""

    def worst(rows: Sequence[TargetRow]) -> TargetRow:
        return min(rows, key=lambda row: row.margin)

    row, several = worst(plan.targets), len(plan.targets) > 1
    units, before = (sum(station.units for station in p.stations) for p in (plan, today))
    fleet = f"{count(units, 'unit')} at {count(len(plan.stations), 'station')}"
    fleet += f" (today {before})" if before else ""
    aim = f"{100 * row.target:g}% of calls within {duration(row.minutes)}"
    reached = (
        f"{figure(row.share, 'share')} (95% range: {interval(row.share_range, 'share', False)})"
    )
    reached += f" for {row.name}, which comes off worst" if several else ""
    if results.target.status == "met":
        return f"The fewest that surely reach {aim} are {fleet}. The share is then {reached}."
    if results.target.status == "likely":
        return f"With {fleet}, reaching {aim} is likely but not sure. The share is {reached}."
    best = worst(results.target.ceiling)
    most = f"{figure(best.share, 'share')}{f' for {best.name}' * several}"
    if results.target.status == "limited":
        return (
            f"The target is {aim}. The best plan found within the budget and the other limits has "
            f"{fleet}, and reaches {reached}. Without those limits it could reach {most}."
        )
    near = f"The fewest that come near that are {fleet}, which reach {reached}."
    return (
        f"The target is {aim}, and even with a unit always free the best sites found reach {most}. "
        f"{near if plan.differs else f'Today the service reaches {reached}.'} To do better, allow "
        "more stations or moves, or shorten call handling and turnout."
    )


def first_steps_sentence(results: StudyResults) -> str:
    """How much of the gain the first few steps bring."""
    advice = results.recommendation
    if not (advice and advice.first_steps and advice.first_share):
        return ""
    first, share = advice.first_steps, min(advice.first_share, 1)
    these = f"first {first} of the {len(advice.steps)} steps bring"
    these = these if first > 1 else f"first of the {len(advice.steps)} steps brings"
    return f"The {these} {share:.0%} of the gain."


def no_building_sentence(results: StudyResults) -> str:
    """Why a plan moves no station, if the question allowed that."""
    moves = any(change.kind == "move" for change in results.plans[results.lead].changes)
    if moves or not (results.search and results.search.most_moves):
        return ""
    return "No move of a station would surely gain more."


def setbacks(results: StudyResults) -> list[int]:
    """The steps that leave the objective worse than before them, in a plan that is a gain."""
    steps = results.recommendation.steps if results.recommendation else ()
    sign, today = -1 if results.objective.lower_is_better else 1, results.plans["current"].objective
    figures = (today, *(step.objective for step in steps))
    return decision.setbacks([None if x is None else sign * x for x in figures])


def side_effects_sentence(results: StudyResults) -> str:
    """The overall figures that the lead plan makes notably worse, whatever it was sought for."""
    today, plan = results.plans["current"], results.plans[results.lead]
    rises = {
        name: (getattr(plan, key) or 0) - (getattr(today, key) or 0)
        for name, key in (("median", "median"), ("mean", "mean"), ("90th percentile", "p90"))
    }
    parts = [
        f"the {name} rises by {duration(x)}"
        for name, x in rises.items()
        if x >= decision.NOTICEABLE_MINUTES
    ]
    if (fall := (today.within_standard or 0) - (plan.within_standard or 0)) >= decision.NEAR_ENOUGH:
        parts.append(f"the share within {clock(results.standard)} falls by {100 * fall:.1f} points")
    return f"Over all calls, {listed(parts)}." if parts else ""


def cost_sentence(results: StudyResults, name: str) -> str:
    """What a plan costs a year, if the study has prices."""
    cost, currency = results.plans[name].extra_cost, results.currency
    if cost is None or not results.plans[name].changes:
        return ""
    budget = "" if results.budget is None else f", of a budget of {money(results.budget, currency)}"
    if not results.plans["current"].stations:
        return f"It costs {money(cost, currency)} a year{budget}."
    if abs(cost) < 0.5:
        return "It costs no more a year than today."
    way = "more" if cost > 0 else "less"
    return f"It costs {money(abs(cost), currency)} a year {way} than today{budget}."


def bound_sentence(results: StudyResults) -> str:
    """How much better any placing of the stations could be."""
    if not (bound := results.bound):
        return ""
    unit = results.objective.unit
    gap = duration(bound.gap) if unit == "minutes" else figure(bound.gap, unit)
    gap = gap.replace("%", "\u00a0points")
    sentence = (
        f"Even if a unit stood ready at every station for every call, no allowed placing of "
        f"{count(bound.stations, 'station')} would beat {figure(bound.objective, unit)}."
    )
    if bound.strict:
        return f"{sentence} So no such plan is more than {gap} better than this one."
    rough = "leaves out units that are sent from the road, and simplifies stations' habits"
    if bound.gap <= 0:
        return f"{sentence} This plan does, because that figure {rough}."
    return (
        f"{sentence} That is {gap} better than this plan. It is no strict limit, since it {rough}."
    )


def verdict(plan: PlanResult, objective: ObjectiveLabel) -> str:
    """How a proposal compares with today's plan, as the end of a sentence."""
    if plan.overloaded:
        return "unable to keep up with the calls"
    if plan.objective_range is None:
        return "able to keep up with the calls, which today's stations cannot"
    way = decision.direction_of(plan.objective_range, objective.lower_is_better)
    return "no different from today, within the noise" if way == "unsure" else f"{way} than today"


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
    the = f'Under "{results.scenario}", the' if results.scenario else "The"
    if not (plan.differs and plan.objective_range) or plan.objective_change is None:
        return f"{the} {label} is {amount(plan.objective)}."
    low, high = plan.objective_range
    likely, today_s = (low + high) / 2, amount(today.objective or 0)
    bounds = " to ".join(map(gap, sorted([low, high], key=abs)))
    way = f"is likely to {'fall' if likely < 0 else 'rise'} by {gap(likely)}"
    if decision.direction_of(plan.objective_range) == "unsure":
        way, bounds = "may fall or rise", interval([low, high], unit)
    elif gap(low) == gap(high):
        bounds = f"\u00b1{gap((high - low) / 2)}"
    now = f"{today_s} with today's plan" if results.scenario else f"now {today_s}"
    kind = "range" if results.calls and plan.objective_change_range else "interval"
    sentence = f"{the} {label}, {now}, {way} (95% {kind}: {bounds})."
    notable = plan.optimism > decision.NOTABLE_BIAS * abs(plan.objective_change)
    if notable and gap(plan.optimism) != gap(0):
        sentence += (
            f" The simulation shows {gap(plan.objective_change)}, but about "
            f"{gap(plan.optimism)} of that comes from fitting the places that happen to be in "
            "this log."
        )
    return sentence


def winners_sentence(plan: PlanResult) -> str:
    """Who gains and who loses, by district or else by area."""
    rows = [row for row in plan.groups["district"] or plan.groups["area"] if row.change_ci]
    if len(rows) < 2:
        return ""
    clear = [
        (row.name, row.change)
        for row in rows
        if row.change
        and abs(row.change) >= decision.NOTICEABLE_MINUTES
        and decision.direction_of(row.change_range or row.change_ci) != "unsure"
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
    least = decision.NOTICEABLE_ON_THE_MAP
    faster, slower = (
        sum(calls for calls, change in changes if sign * change >= least) / sum(cells.calls)
        for sign in (-1, 1)
    )
    return (
        f"On the map, {faster:.0%} of calls are in cells that get at least {duration(least)} "
        f"faster, and {slower:.0%} in cells that get at least that much slower."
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
