"""Results in plain words, for the report and the terminal alike."""

import math
from collections.abc import Mapping, Sequence

from ambusite.amounts import clock, duration, figure, gap, interval, money, step_of
from ambusite.phrases import count, listed
from ambusite.reporting.changes import summary
from ambusite.results.plans import PlanResult, StepRow
from ambusite.results.study import ObjectiveLabel, SolvedModel, StudyResults
from optimize import decision
from validation.metrics import STEPS_A_UNIT

NO_SCENARIO = "As things are"
PLAN_NAMES = {
    "current": "Today",
    "recommended": "Recommended",
    "best_found": "Best found",
    "posting_only": "Posting only",
    "stations_only": "Best without posting",
    "units_only": "Reassigning units only",
    "two_step": "The usual two-step roster",
    "cautious": "Best that leaves the doubtful stations alone",
    "no_building": "Best with no building",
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
        posted = ", with posting," * plan.new_posting
        return f"The proposal {name}{posted} is {verdict(plan, results.objective)}"
    if results.target and results.target.status in ("out_of_reach", "limited"):
        within = " within the limits" * (results.target.status == "limited")
        return f"No fleet{within} meets the target"
    if results.recommendation and results.recommendation.stay:
        return "Stay with today's roster" if results.roster else "Stay with today's stations"
    steps = results.recommendation.steps if results.recommendation else ()
    return summary(plan.changes, steps) or "Keep today's sites"


def first_steps_sentence(results: StudyResults) -> str:
    """How much of the gain the first few steps bring."""
    advice = results.recommendation
    if not (advised_steps(results) and advice and advice.first_steps and advice.first_share):
        return ""
    first, share = advice.first_steps, min(advice.first_share, 1)
    these = f"first {first} of the {len(advice.steps)} steps bring"
    these = these if first > 1 else f"first of the {len(advice.steps)} steps brings"
    return f"The {these} {share:.0%} of the gain."


def order_sentence(results: StudyResults) -> str:
    """The rule by which the steps are ordered, where it says anything about them."""
    advice, builds = results.recommendation, {"move", "open"}
    assert advice
    rule = "the best value comes first"
    if results.plans[results.lead].extra_cost is None:
        rule = "changes to units come before buildings"
        if len({step.kind in builds for step in advice.steps}) < 2:
            return ""
    among = "Among those, and then among the rest" if advice.first_steps else "In this list"
    return f"{among}, {rule}."


def no_building_sentence(results: StudyResults) -> str:
    """Why a plan moves no station, if the question allowed that."""
    moves = any(change.kind == "move" for change in results.plans[results.lead].changes)
    if moves or not (results.search and results.search.most_moves):
        return ""
    return "No move of a station was found that is surely worth making."


def setbacks(results: StudyResults) -> list[int]:
    """The steps that leave the objective worse than before them, in a plan that is a gain."""
    steps = results.recommendation.steps if results.recommendation else ()
    sign, today = -1 if results.objective.lower_is_better else 1, results.plans["current"].objective
    figures = (today, *(step.objective for step in steps))
    worth = results.recommendation and results.recommendation.worth
    needed = [worth.dear if worth and step.kind == "move" else 0 for step in steps]
    return decision.setbacks([None if x is None else sign * x for x in figures], needed)


def cost_sentence(results: StudyResults, name: str) -> str:
    """What a plan costs a year, or that no cost was counted."""
    cost, currency = results.plans[name].extra_cost, results.currency
    if not results.plans[name].changes:
        return ""
    if cost is None:
        return "The study gives no prices, so no cost was counted."
    budget = ""
    if results.budget is not None:
        over = "which is over the" if cost > results.budget + 0.5 else "of a"
        budget = f", {over} budget of {money(results.budget, currency)}"
    if not results.plans["current"].stations:
        return f"It costs {money(cost, currency)} a year{budget}."
    if abs(cost) < 0.5:
        return "It costs no more a year than today."
    way, dear = "more" if cost > 0 else "less", _over_the_price(results, name)
    return f"It costs {money(abs(cost), currency)} a year {way} than today{budget}.{dear}"


def _over_the_price(results: StudyResults, name: str) -> str:
    plan, unit = results.plans[name], results.objective.unit
    worth, cost = results.recommendation and results.recommendation.worth, plan.extra_cost or 0
    gain = (plan.objective_change or 0) * (-1 if results.objective.lower_is_better else 1)
    if not (worth and worth.overpays(gain, cost)):
        return ""
    one = 1 / STEPS_A_UNIT[unit]
    paid, price = (money(one * x, results.currency) for x in (cost / gain, 1 / worth.for_money))
    return f" That is {paid} for each {step_of(unit)}, which is over the stated worth of {price}."


def advised_steps(results: StudyResults) -> tuple[StepRow, ...]:
    """The steps to take; none if they lead to a plan that cannot keep up."""
    advice = results.recommendation
    return advice.steps if advice and not results.plans[results.lead].overloaded else ()


def bound_sentence(results: StudyResults) -> str:
    """How much better any placing of the stations could be."""
    if not (bound := results.bound):
        return ""
    unit = results.objective.unit
    better = gap(bound.gap, unit)
    sentence = (
        f"Even if a unit stood ready at every station for every call, no allowed placing of "
        f"{count(bound.stations, 'station')} would beat {figure(bound.objective, unit)}."
    )
    if bound.strict:
        return f"{sentence} So no such plan is more than {better} better than this one."
    rough = "leaves out units that are sent from the road, and simplifies stations' habits"
    if bound.gap <= 0:
        return f"{sentence} This plan does, because that figure {rough}."
    return f"{sentence} That is {better} better than this plan, and no strict limit: it {rough}."


def verdict(plan: PlanResult, objective: ObjectiveLabel) -> str:
    """How a proposal compares with today's plan, as the end of a sentence."""
    if plan.overloaded:
        return "unable to keep up with the calls"
    if plan.objective_range is None:
        return "able to keep up with the calls, which today's stations cannot"
    way = decision.direction_of(plan.objective_range, objective.lower_is_better)
    if way != "unsure":
        return f"{way} than today"
    today = (plan.objective or 0) - (plan.objective_change or 0)
    if decision.is_large(plan.objective_range, today):
        gains = (sum(plan.objective_range) < 0) == objective.lower_is_better
        return f"likely to be much {'better' if gains else 'worse'} than today"
    if max(map(abs, plan.objective_range)) <= decision.NO_DIFFERENT * today:
        return "no different from today, within the noise"
    return "not surely better or worse than today"


def effect_sentence(results: StudyResults, name: str) -> str:
    """What a plan does to the objective, with the range. Without a log it is only simulated."""
    plan, today, unit = results.plans[name], results.plans["current"], results.objective.unit

    def amount(value: float) -> str:
        return duration(value) if unit == "minutes" else figure(abs(value), unit)

    if plan.objective is None:
        return "The queue of waiting calls grows without bound, so no response time can be given."
    label = results.objective.label.replace("expected survivors", "expected number of survivors")
    under = [f'"{name}"'] * (len(results.proposals) > 1) + [f'"{results.scenario}"'] * bool(
        results.scenario
    )
    subject = f"Under {listed(under)}, the simulated {label}" if under else f"The simulated {label}"
    if not (plan.differs and plan.objective_range) or plan.objective_change is None:
        return f"{subject} is {amount(plan.objective)}."
    low, high = plan.objective_range
    likely, today_s = (low + high) / 2, amount(today.objective or 0)
    bounds = " to ".join(gap(end, unit) for end in sorted([low, high], key=abs))
    bounds = bounds.replace("\u00a0points to", " to")
    real, verb = results.calls and plan.objective_change_range, "fall" if likely < 0 else "rise"
    way = f"{f'is likely to {verb}' if real else f'{verb}s'} by {gap(likely, unit)}"
    if decision.direction_of(plan.objective_range) == "unsure":
        large = decision.is_large(plan.objective_range, today.objective or 0)
        way = f"{way}, but by how much is very unsure" if large else "may fall or rise"
        bounds = interval([low, high], unit)
    elif gap(low, unit) == gap(high, unit):
        bounds = f"\u00b1{gap((high - low) / 2, unit)}"
    now = f"{today_s} with today's plan" if under else f"now {today_s}"
    return f"{subject}, {now}, {way} (95% {'range' if real else 'interval'}: {bounds})."


def counted_calls(results: StudyResults, objective: bool = False) -> str:
    """Which calls the overall figures count, or those of the `objective`."""
    asked = results.study.get("plan")
    if (
        objective
        and isinstance(asked, dict)
        and isinstance(own := asked.get("priorities"), list)
        and own
    ):
        return f"calls of priority {listed([*map(str, own)])}"
    return all_calls_but([work.priority for work in results.model.work if work.background])


def all_calls_but(background: Sequence[str]) -> str:
    """The measured calls of a study that has these kinds of background work."""
    return f"all calls except {listed([*dict.fromkeys(background)])}" if background else "all calls"


def figures_sentence(results: StudyResults) -> str:
    """What the headline figures count, and what their ranges allow for."""
    plan, unit = results.plans[results.lead], results.objective.unit
    start = "dispatch" if results.calls and results.calls.start != "received" else "the call"
    calls = counted_calls(results, True)
    what = f"These figures are simulated, and count {calls}, from {start} to the arrival."
    if not (results.calls and results.plans["current"].change_range):
        return (
            f"{what} Intervals cover chance in {results.replications} simulated years, and not "
            "errors in the model, which may be far larger."
        )
    what += (
        " Ranges are for the real change, and allow for the log being only a sample and for other "
        "models that fit it as well."
    )
    notable = plan.optimism > decision.NOTABLE_BIAS * abs(plan.objective_change or math.inf)
    if notable and gap(plan.optimism, unit) != gap(0, unit):
        what += (
            f" About {gap(plan.optimism, unit)} has been taken off the gain, since a search fits "
            "the places that happen to be in this log."
        )
    return what


def late_sentence(results: StudyResults) -> str:
    """How many of the log's calls missed their standard."""
    assert results.service_today
    own, usual = results.service_today.with_own_standard, duration(results.standard)
    if own is None:  # Results of version 0.1 do not say.
        own = any(plan.standards for plan in results.plans.values())
    minutes = " or ".join(map(duration, results.service_today.own_minutes))
    standard = "their standard" + f" of {minutes}" * bool(minutes)
    standard += f", or {usual} if they have none" * (own < 1)
    standard = standard if own else f"the standard of {usual}"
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
