"""The other ways to the same end, and why a plan with a better figure was passed over."""

from collections.abc import Iterator
from typing import NamedTuple

from ambusite.amounts import distance, duration, figure, gap, interval, money, step_of
from ambusite.reporting.changes import step_sentence, summary
from ambusite.reporting.trust import plan_sentence
from ambusite.reporting.words import plan_name
from ambusite.results.plans import PlanResult
from ambusite.results.study import FleetStep, MoveStep, StudyResults
from optimize.decision import LARGE_SERVICE, PLAINLY_WORTH, SHORTEST_MOVE_KM, PassedOver
from validation.delays import CUT
from validation.estimate import Interval
from validation.metrics import STEPS_A_UNIT

_SPELT_OUT = 4
_PARTS = {"handling": "call handling", "turnout": "turnout"}
_WHY: dict[PassedOver, str] = {
    "not_allowed": "it breaks the question's rules, such as that every station keeps a unit",
    "unfit": "the model does not match the log",
    "overloaded": "it cannot keep up with the calls",
    "district": "it makes a district worse by more than the limit",
    "target": "{target}",
    "too_long": "it has too many steps to carry out",
    "too_near": "it moves a station less than {near}, which is not another site",
    "not_worth": "its further gain is too small for {what}",
    "less_sure": "its gain is less sure",
}


class Way(NamedTuple):
    """One way to change the objective, some `detail` on it, and its `change` from today."""

    label: str
    detail: str
    change: float | None
    bounds: Interval | None
    cost: str

    def text(self, unit: str) -> str:
        """The change with its range."""
        return figure(self.change, unit, True) + f" ({interval(self.bounds, unit)})" * bool(
            self.bounds
        )


def why_not(results: StudyResults, plan: PlanResult | MoveStep | FleetStep) -> str:
    """Why a plan was passed over, as a clause; empty unless it beats the recommended one."""
    priced = results.plans["current"].extra_cost is not None
    near, what = (
        distance(SHORTEST_MOVE_KM, results.distance),
        "its cost" if priced else "its further steps",
    )
    target = "it brings the service little or no nearer to the target"
    if results.target and results.target.status in ("met", "likely"):
        target = "the answer is the least that meets the target"
    why = _WHY[plan.passed_over] if plan.passed_over else ""
    return why.format(near=near, what=what, target=target)


def ways(results: StudyResults) -> list[Way]:
    """The lead plan, and then the other ways; none if today's plan has no figure to change."""
    lead, unfit = (
        results.plans[results.lead],
        results.history and results.history.verdict == "unfit",
    )
    if results.plans["current"].objective is None or unfit:
        return []
    own = [_way(results, results.lead, plan_name(results.lead), "")] if lead.differs else []
    others = [*_other_plans(results), *_delays(results)]
    return own + others if others else []


def _way(results: StudyResults, name: str, label: str, detail: str) -> Way:
    plan = results.plans[name]
    if why := why_not(results, plan):
        detail += f" Passed over, because {why}."
    if plan.passed_over == "less_sure" and plan.trust and plan.trust.verdict == "doubtful":
        detail += f" {plan_sentence(plan.trust)}"
    cost = money(plan.extra_cost, results.currency) if plan.extra_cost is not None else ""
    return Way(label, detail.strip(), plan.objective_change, plan.objective_range, cost)


def _other_plans(results: StudyResults) -> Iterator[Way]:
    plans, unbuilt, unit = results.plans, results.no_building, results.objective.unit
    lead, label = plans[results.lead], plan_name("no_building")
    if unbuilt and not plans[unbuilt].differs:
        if any(change.kind in ("move", "add") for change in lead.changes):
            yield Way(label, "No plan that was found gains without one.", None, None, "")
    elif unbuilt and unbuilt != results.lead:
        yield _way(results, unbuilt, label, _described(results, unbuilt, _SPELT_OUT))
    if "posting_only" in plans and unbuilt != "posting_only":
        yield _way(results, "posting_only", plan_name("posting_only"), "")
    best = plans.get("best_found")
    if best and best.passed_over and unbuilt != "best_found":
        more = (best.objective_change or 0) - (lead.objective_change or 0)
        adds = lead.differs and (more < 0) == results.objective.lower_is_better
        detail = _described(results, "best_found", 0) + f" It would add {gap(more, unit)}." * adds
        yield _way(results, "best_found", "Best found, whatever it takes", detail)


def _described(results: StudyResults, name: str, most: int) -> str:
    """A plan's steps if it has at `most` so many, or else their sum."""
    plan, steps = results.plans[name], results.steps_of.get(name, ())
    parts = [step_sentence(step, results.distance) for step in steps]
    parts = parts if len(parts) <= most else [summary(plan.changes, steps)]
    return " ".join(f"{part}." for part in ["Post the free units"] * plan.new_posting + parts)


def _delays(results: StudyResults) -> Iterator[Way]:
    priced = results.plans["current"].extra_cost is not None
    for row in results.quicker_delays:
        part = _PARTS[row.part]
        label = f"{duration(CUT)} off {part}"
        if row.to:
            label = f"{part.capitalize()} cut to {duration(row.to)} on average"
        detail = "" if row.to else f"It takes {duration(row.minutes)} on average in the model."
        yield Way(label, detail, row.change, None, "not counted" * priced)


def worth_sentence(results: StudyResults) -> str:
    """What a step had to gain to be listed."""
    if not (results.recommendation and (worth := results.recommendation.worth)):
        return ""
    if results.roster and not results.fleet_curve:
        return ""
    unit, parts = results.objective.unit, []
    if not worth.priced:
        # In a large service the hurdle is too small to notice, unless it is put locally.
        stations = len(results.plans["current"].stations)
        local = (
            f" over the whole service, which is like {gap(stations * worth.dear, unit)} for the "
        )
        local += "calls of one station"
        least = gap(worth.dear, unit) + local * (stations > LARGE_SERVICE and unit == "minutes")
        parts.append(f"a building or a further unit must gain {least}")
    if worth.for_money:
        one = 1 / STEPS_A_UNIT[unit]
        price = money(one / worth.for_money, results.currency)
        small = "" if worth.priced else f" that gains under {gap(PLAINLY_WORTH * worth.dear, unit)}"
        parts.append(f"a step{small} may cost {price} a year for each {step_of(unit)}")
    return f"Unless the question demands it, {', and '.join(parts)}." if worth.dear else ""


def posting_sentence(results: StudyResults, name: str) -> str:
    """What the new posting gives alone, and what a proposal's other changes do without it."""
    unit, parts = results.objective.unit, []
    for what, plan in (
        ("With today's stations, posting alone", results.plans.get("posting_only")),
        (f'Without posting, "{name}" alone', results.without_posting.get(name)),
    ):
        if plan and plan.differs and plan.objective_change is not None:
            way = Way("", "", plan.objective_change, plan.objective_range, "")
            parts.append(f"{what} gives {way.text(unit)}.")
    return " ".join(parts) if results.plans[name].new_posting else ""
