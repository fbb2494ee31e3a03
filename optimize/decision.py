"""The decision to recommend a plan or to stay, every other verdict on a plan, and their thresholds.

Whether the model itself is fit for use is judged in `validation/history/verdict.py`.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sim.errors import InputError
from sim.plans.changes import ActionKind
from validation.estimate import Interval
from validation.history.verdict import Verdict
from validation.metrics import Goal
from validation.scores import Score
from validation.trust import Trust, Weakness

LEAST_GAIN = 0.0005
"""The share of the objective that a change must gain, unless [plan] least_gain_percent sets it."""

NEAR_ENOUGH = 0.005
"""Shares of calls that differ by less than this are as good as each other."""

NOTICEABLE_MINUTES = 5 / 60
"""A smaller change in a response time is not named as a gain or a loss."""

NOTICEABLE_ON_THE_MAP = 15 / 60
"""The same for one of the map's cells, which has few calls."""

MANY_LOST = 0.01
"""A warning is given if this share of some callers give up."""

LONG_WAITS = 5.0, 60.0
"""And if their mean wait is so many minutes: for measured calls, and for background work."""

SETBACK = 0.002
"""A step that loses this share of the objective is marked as paying only with later steps."""

NOTABLE_BIAS = 0.1
"""Selection bias is mentioned when it is this share of the simulated change."""

FIRST_STEPS_SHARE = 2 / 3
"""The first few steps of a plan are those that bring this share of its gain."""

NEARLY_AS_GOOD = 0.1, 0.002
"""A site is nearly as good if it gives up at most the first share of what its change gains, or the
second share of the whole objective."""

DOUBTFUL_ERROR = 0.2
"""A prediction is doubtful if weak evidence where the plan changes things adds this share of the
change to its range."""

NAMED_WEAKNESS = 0.4
"""A cause of that doubt is named if it alone adds this share of it."""

LONGEST_USEFUL_DAYS = 5 * 365
"""Nobody is advised to wait for a longer log."""

UNFIT = "The model is too far from the log's history to recommend a change."
_TODAY_IS_ENOUGH = "Today's stations and units meet the target, and no smaller fleet surely would."
_TODAY_MAY_DO = "Today's stations and units are likely to meet the target, and no fleet is sure to."
_NOTHING_HELPS = "No change that is allowed would bring the service much nearer to the target."

Direction = Literal["better", "worse", "unsure"]
Met = Literal["yes", "likely", "unlikely", "no"]
TargetStatus = Literal["met", "likely", "out_of_reach", "limited"]


def direction_of(change: Interval | None, lower_is_better: bool = True) -> Direction:
    """A change is better or worse only if its whole range is."""
    if not change or change[0] <= 0 <= change[1]:
        return "unsure"
    return "better" if (change[1] < 0) == lower_is_better else "worse"


def is_met(target: float, share: float | None, bounds: Interval | None) -> Met:
    """A standard is met, or missed, only if the whole range of its share says so."""
    if share is None or (bounds and bounds[1] < target):
        return "no"
    if bounds and bounds[0] >= target:
        return "yes"
    return "likely" if share >= target else "unlikely"


def trust_verdict(trust: Trust, model_unfit: bool) -> tuple[Verdict, list[Weakness]]:
    """Whether a plan's prediction is sound, and if not, the main causes."""
    if model_unfit:
        return "unfit", []
    if trust.error < DOUBTFUL_ERROR:
        return "sound", []
    main = [weak for weak in trust.weaknesses if weak.error >= NAMED_WEAKNESS * trust.error]
    return "doubtful", main or list(trust.weaknesses[:1])


def meets_targets(plan: Score, surely: bool) -> bool:
    """Whether a plan meets every target, `surely` or at least in all likelihood."""
    enough = ("yes",) if surely else ("yes", "likely")
    return all(is_met(t.target, t.share.value, t.share.range) in enough for t in plan.targets)


def districts_over(plan: Score, limit: float | None) -> list[str]:
    """The districts whose 90th percentile rises by more than the limit."""
    districts = plan.groups["district"].items() if limit is not None else ()
    return [name for name, group in districts if (group.p90.change or 0) > (limit or 0)]


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """What a decision rests on, besides the plans' scores.

    `may_stay` is false if the question forces a change, and `obstacle` says why it allows none, if
    so. `target` is how near the best plan came to one. `log_days` is None without a log.
    """

    goal: Goal
    least_gain: float = LEAST_GAIN
    may_stay: bool = True
    model_unfit: bool = False
    district_limit: float | None = None
    budgeted: bool = False
    obstacle: str | None = None
    target: TargetStatus | None = None
    log_days: int | None = None

    def gain(self, plan: Score) -> Interval | None:
        """The range of a plan's real gain; None if either it or its base is overloaded."""
        gains = sorted(map(self.goal.gain, plan.objective.change_range or ()))
        return (gains[0], gains[1]) if gains else None

    def accepts(self, plan: Score) -> bool:
        """Whether a plan is worth making in place of its base: it keeps up where the base does not,
        or it surely gains, and by enough."""
        if plan.means.overloaded or not plan.differs:
            return False
        found = plan.objective
        if found.value is None or found.change is None:
            return True
        # Near overload, too few refits keep up to give a range.
        bounds = found.change_range or found.change_interval or [found.change]
        least = self.least_gain * self.goal.size(found.value - found.change)
        return min(map(self.goal.gain, bounds)) > 0 and self.goal.gain(found.change) >= least


@dataclass(frozen=True)
class Decision:
    """The name of the plan to recommend, or else the reason to stay."""

    chosen: str | None
    reason: str | None = None


def decide(today: Score, plans: Mapping[str, Score], criteria: Criteria) -> Decision:
    """Choose the acceptable plan whose gain is largest at the worse end of its range.

    The plans change ever more, and the last is the best that was found. So a move is made only if
    it adds more to the gain than to its uncertainty. A question that forces a change gets a plan
    even if that is worse than today's, and is refused if none meets the limit on districts.
    """
    if criteria.model_unfit:
        return Decision(None, UNFIT)
    name, best = list(plans.items())[-1]
    may_stay, limit = criteria.may_stay, criteria.district_limit
    if criteria.target:
        if reason := _reason_to_keep_the_fleet(today, best, criteria):
            return Decision(None, reason)
        plans, may_stay = {name: best}, False

    allowed = {name: plan for name, plan in plans.items() if not districts_over(plan, limit)}
    able = [name for name, plan in allowed.items() if criteria.accepts(plan) or not may_stay]
    able = [name for name in able if not plans[name].means.overloaded] or able
    surest = {name: gain[0] for name in able if (gain := criteria.gain(plans[name]))}
    if able:
        return Decision(max(surest, key=surest.__getitem__) if surest else able[-1])
    if not may_stay:
        raise InputError(
            f"No plan was found that meets [plan] district_limit = {limit:g}: in the best, "
            f"{', '.join(districts_over(best, limit))} would get worse by more. Raise the limit, "
            "or change less."
        )
    return Decision(None, _reason_to_stay(best, list(allowed.values()), criteria))


def worth_suggesting(options: Mapping[ActionKind, Score], criteria: Criteria) -> list[ActionKind]:
    """Which of some single changes, given from the cheapest, are acceptable. A building is moved
    only if that does more than a change that costs nothing."""
    kept, free = [], 0.0
    for kind, plan in options.items():
        likely = sum(criteria.gain(plan) or [np.inf]) / 2
        if criteria.accepts(plan) and not (kind == "move" and likely <= free):
            kept.append(kind)
            free = max(free, likely) if kind in ("reassign", "retime") else free
    return kept


def setbacks(gains: Sequence[float | None]) -> list[int]:
    """Given today's figure and that after each step, with higher being better, the steps that leave
    it worse than before them, in a plan that ends better."""
    last = next((gain for gain in reversed(gains) if gain is not None), -np.inf)
    return [
        number
        for number, (before, after) in enumerate(itertools.pairwise(gains))
        if before is not None and after is not None and last > before > after + SETBACK * abs(after)
    ]


def improving_steps(gains: Sequence[float | None]) -> list[int]:
    """Which of a series of plans with ever more moves beat all those before; None never does."""
    steps, best = [], -np.inf
    for step, gain in enumerate(gains):
        if gain is not None and gain > best:
            steps.append(step)
            best = gain
    return steps


def _reason_to_keep_the_fleet(today: Score, best: Score, criteria: Criteria) -> str | None:
    """Why today's plan answers a target as well as the best that was found, if it does."""
    before, after = (
        sum(max(row.target - (row.share.value or 0), 0) for row in plan.targets)
        for plan in (today, best)
    )
    enough = criteria.may_stay and meets_targets(today, surely=True)
    nearer = criteria.target == "met" or before - after > (NEAR_ENOUGH if after else 0)
    helps = (nearer or not criteria.may_stay) and (best.units < today.units or not enough)
    if best.differs and helps:
        return None
    likely = criteria.may_stay and not before
    return _TODAY_IS_ENOUGH if enough else _TODAY_MAY_DO if likely else _NOTHING_HELPS


def _reason_to_stay(best: Score, allowed: Sequence[Score], criteria: Criteria) -> str:
    if criteria.obstacle and not best.differs:
        return f"No station can move, because {criteria.obstacle}."
    if best.means.overloaded:
        return "No placing of these units keeps up with the demand."
    if districts_over(best, criteria.district_limit):
        return "The best plan found makes a district worse by more than the limit."
    limits = ["the budget"] * criteria.budgeted
    limits += ["the limit on districts"] * (criteria.district_limit is not None)
    found = "No plan that was found" + f" within {' and '.join(limits)}" * bool(limits)
    gains = [gain for plan in allowed if (gain := criteria.gain(plan))]
    if criteria.least_gain > LEAST_GAIN or any(low > 0 for low, _ in gains):
        least = f"{100 * criteria.least_gain:g}%"
        return f"{found} surely beats today's and gains the {least} of [plan] least_gain_percent."
    reason = f"{found} beats today's beyond the noise."
    if best.trust and best.trust.error >= DOUBTFUL_ERROR:
        return f"{reason} The best one changes things where the log gives little to go on."
    # A range narrows with the root of the log's length.
    ratios = [(high - low) / (high + low) for low, high in gains if high + low > 0]
    if (days := criteria.log_days) is None or not ratios:
        return reason
    if (needed := 1.5 * days * min(ratios) ** 2) > LONGEST_USEFUL_DAYS:
        return f"{reason} Any gain is too small for even five years of log to show."
    length = f"{needed / 7:.0f} weeks" if needed < 120 else f"{needed / 30.4:.0f} months"
    return f"{reason} This log has {days:,} days, and about {length} would tell."
