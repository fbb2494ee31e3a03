"""The decision to recommend a plan or to stay, every other verdict on a plan, and their thresholds.

Whether the model itself is fit for use is judged in `validation/history/verdict.py`.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from sim.errors import InputError
from sim.plans.changes import ActionKind
from validation.estimate import Interval
from validation.follow_up import Effect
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

NOTICEABLE_SURVIVORS = 0.008
"""The share of survivors that so small a change is worth, at a tenth for each minute."""

LARGE_SERVICE = 12
"""A building or a further unit must gain what is noticeable over all calls. With more stations than
this, it need only gain as much in all: a minute for the calls of one station."""

CHEAP_STEP = 0.2
"""Reassigning a unit, or changing its hours, must gain this share of what a building must."""

FAR_LESS = 0.2
"""A step must buy this share of what the steps before it buy for the same money."""

PLAINLY_WORTH = 6
"""That rule spares a step that gains so many times what a building must. A first step can buy so
much that a good second one would seem poor beside it."""

SHORTEST_MOVE_KM = 0.5
"""A shorter move does not lead to another site."""

MOST_STEPS = 8
"""The most moves, reassignments and changes of hours in an answer, unless [plan] move is more."""

NOTICEABLE_ON_THE_MAP = 15 / 60
"""The same for one of the map's cells, which has few calls."""

NOTICEABLE_WAITS = NOTICEABLE_MINUTES, 1.0
"""The same for the mean wait of measured calls, and for that of background work."""

MANY_LOST = 0.01
"""A warning is given if this share of some callers give up."""

LONG_WAITS = 5.0, 60.0
"""And if their mean wait is so many minutes: for measured calls, and for background work."""

NO_DIFFERENT = 0.02
"""A plan is called no different from today's only if its whole range is within this share."""

LARGE_CHANGE = 0.1
"""A change of this share is called likely even where its range, which grows with it, holds zero."""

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

POWER = 1.43
"""A change that is so many half-widths of its 95% range is seen four times in five."""

UNSTEADY_CONTROL = 0.1
"""A follow-up's verdict is doubtful if its control's mean drifts by this share."""

LONGEST_USEFUL_DAYS = 5 * 365
"""Nobody is advised to wait for a longer log."""

UNFIT = "The model is too far from the log's history to recommend a change."
_TODAY_IS_ENOUGH = "Today's stations and units meet the target, and no smaller fleet surely would."
_TODAY_MAY_DO = "Today's stations and units are likely to meet the target, and no fleet is sure to."
_NOTHING_HELPS = "No change that is allowed would bring the service much nearer to the target."

Direction = Literal["better", "worse", "unsure"]
Met = Literal["yes", "likely", "unlikely", "no"]
TargetStatus = Literal["met", "likely", "out_of_reach", "limited"]
PassedOver = Literal[
    "not_allowed",
    "unfit",
    "overloaded",
    "district",
    "target",
    "too_long",
    "too_near",
    "not_worth",
    "less_sure",
]
Outcome = Literal["as_promised", "better", "worse", "too_soon", "untouched"]
Key = TypeVar("Key")


class Outlay(NamedTuple):
    """What one step of a plan takes: its yearly `cost`, for a move its length, and for a new
    station the `units` that come with it. A roster's further unit-hours count as units too."""

    kind: ActionKind
    cost: float = 0.0
    km: float = np.inf
    units: float = 0


def direction_of(change: Interval | None, lower_is_better: bool = True) -> Direction:
    """A change is better or worse only if its whole range is."""
    if not change or change[0] <= 0 <= change[1]:
        return "unsure"
    return "better" if (change[1] < 0) == lower_is_better else "worse"


def is_large(change: Interval, today: float) -> bool:
    """Whether a change's likely size is large beside today's figure."""
    return abs(sum(change) / 2) >= LARGE_CHANGE * abs(today)


def is_met(target: float, share: float | None, bounds: Interval | None) -> Met:
    """A standard is met, or missed, only if the whole range of its share says so."""
    if share is None or (bounds and bounds[1] < target):
        return "no"
    if bounds and bounds[0] >= target:
        return "yes"
    return "likely" if share >= target else "unlikely"


def outcome_of(promised: Interval, observed: Interval) -> Outcome:
    """How an observed change in minutes compares with its promise, from the ranges of both. It is
    too soon to tell while the observed range holds both the promise and no change."""
    (wanted, own), (got, half) = ((sum(x) / 2, (x[1] - x[0]) / 2) for x in (promised, observed))
    seen, promise = abs(got) > half, abs(wanted) >= NOTICEABLE_MINUTES
    chance = np.hypot(own, half) if seen or not promise else half
    if abs(got - wanted) > max(chance, NOTICEABLE_MINUTES):
        return "better" if got < wanted else "worse"
    if not promise:
        return "as_promised" if seen and abs(got) >= NOTICEABLE_MINUTES else "untouched"
    return "as_promised" if seen else "too_soon"


def is_steady(control_change: float | None, promised: float, mean: float | None) -> bool:
    """Whether a follow-up's control changed little, or as promised, beside the overall `mean`."""
    drift = min(abs((control_change or 0) - expected) for expected in (0, promised))
    return drift < UNSTEADY_CONTROL * (mean or np.inf)


def days_to_tell(promised: float, effect: Effect, days: int) -> int | None:
    """The days of later log that would show a promised change; None if no useful length would.

    The `days` at hand have not shown it, so a few more are never enough.
    """
    room = (promised / POWER) ** 2 - effect.rest**2
    needed = days * effect.from_later**2 / room if room > 0 else np.inf
    return int(np.ceil(max(needed, 1.5 * days))) if needed <= LONGEST_USEFUL_DAYS else None


def trust_verdict(trust: Trust, model_unfit: bool) -> tuple[Verdict, list[Weakness]]:
    """Whether a plan's prediction is sound, and if not, the main causes."""
    if model_unfit:
        return "unfit", []
    if trust.error < DOUBTFUL_ERROR:
        return "sound", []
    main = [weak for weak in trust.weaknesses if weak.error >= NAMED_WEAKNESS * trust.error]
    return "doubtful", main or list(trust.weaknesses[:1])


def doubtful_stations(plan: Score) -> list[int]:
    """The stations whose own weak evidence makes a plan's prediction doubtful."""
    causes = trust_verdict(plan.trust, False)[1] if plan.trust and plan.differs else []
    return sorted({weak.station for weak in causes if weak.cause != "who_went"})


def meets_targets(plan: Score, surely: bool) -> bool:
    """Whether a plan meets every target, `surely` or at least in all likelihood."""
    enough = ("yes",) if surely else ("yes", "likely")
    return all(is_met(0, t.margin.likely, t.margin.range) in enough for t in plan.targets)


def _shortfalls(plan: Score) -> list[float]:
    """By how much a plan is likely to miss each target, on the scale of shares."""
    margins = (row.margin.likely for row in plan.targets)
    return [1.0 if margin is None else max(-margin, 0) for margin in margins]


def districts_over(plan: Score, limit: float | None) -> list[str]:
    """The districts whose 90th percentile rises by more than the limit."""
    districts = plan.groups["district"].items() if limit is not None else ()
    return [name for name, group in districts if (group.p90.change or 0) > (limit or 0)]


@dataclass(frozen=True, kw_only=True)
class Criteria:
    """What a decision rests on, besides the plans' scores.

    `may_stay` is false if the question forces a change, and `obstacle` says why it allows none, if
    so. `target` is how near the best plan came to one. `log_days` is None without a log.

    A `least_gain` that is `stated` replaces the rules on what is noticeable, and a stated zero also
    lifts the limits on steps. `price` is the most to pay a year for a gain of one, if stated.
    """

    goal: Goal
    least_gain: float = LEAST_GAIN
    stated: bool = False
    price: float | None = None
    stations: int = 1
    most_steps: int = MOST_STEPS
    may_stay: bool = True
    model_unfit: bool = False
    district_limit: float | None = None
    budgeted: bool = False
    obstacle: str | None = None
    target: TargetStatus | None = None
    log_days: int | None = None
    by_hours: bool = False

    def size(self, plan: Score) -> float:
        """A plan's units, or `by_hours` its unit-hours."""
        return plan.unit_hours if self.by_hours else plan.units

    def gain(self, plan: Score) -> Interval | None:
        """The range of a plan's real gain; None if either it or its base is overloaded."""
        gains = sorted(map(self.goal.gain, plan.objective.change_range or ()))
        return (gains[0], gains[1]) if gains else None

    def level(self, plan: Score) -> float:
        """A plan's likely figure, with higher being better. Where a target is out of reach, that is
        the share of calls in time, with each group's counted only up to its target."""
        if plan.objective.likely is None:
            return -np.inf
        if self.target in ("out_of_reach", "limited") and self.goal.unit == "share":
            return -float(np.average(_shortfalls(plan), weights=[t.calls for t in plan.targets]))
        return self.goal.gain(plan.objective.likely)

    def rank(self, plan: Score) -> tuple[bool, float]:
        """Plans are ranked by the worse end of their gain's range, or else by their level."""
        gain = None if self.target else self.gain(plan)
        return (True, gain[0]) if gain else (False, self.level(plan))

    def accepts(self, plan: Score) -> bool:
        """Whether a plan may take the place of its base: it keeps up where the base does not, or it
        surely gains, and by enough."""
        if plan.means.overloaded or not plan.differs:
            return False
        found = plan.objective
        if found.value is None or found.change is None:
            return True
        # Near overload, too few refits keep up to give a range.
        bounds = found.change_range or found.change_interval or [found.change]
        least = self.least_gain * self.goal.size(found.value - found.change)
        return min(map(self.goal.gain, bounds)) > 0 and self.goal.gain(found.change) >= least

    def excess_steps(self, steps: Sequence[Outlay]) -> int:
        """By how many steps a plan is too long. The question itself sets the other kinds."""
        count = sum(step.kind in ("reassign", "retime", "move") for step in steps)
        return max(count - self.most_steps, 0) if self.least_gain else 0

    def too_near(self, step: Outlay) -> bool:
        return bool(self.least_gain) and step.km < SHORTEST_MOVE_KM


@dataclass(frozen=True)
class Worth:
    """What a step must gain to be worth making, in the reader's units: a `dear` one, a `cheap` one,
    and any step `for_money`, for each unit of its yearly cost."""

    dear: float
    cheap: float
    for_money: float
    priced: bool = False

    @staticmethod
    def of(today: Score, plans: Iterable[tuple[Score, float]], criteria: Criteria) -> "Worth":
        """From the criteria, and from what some plans buy for their costs."""
        goal, plans = criteria.goal, list(plans)
        values = [p.objective.value for p in (today, *(plan for plan, _ in plans))]
        size = goal.size(next((value for value in values if value is not None), 0))
        noticeable = {"minutes": NOTICEABLE_MINUTES, "share": NEAR_ENOUGH}.get(
            goal.unit, NOTICEABLE_SURVIVORS * size
        ) * min(LARGE_SERVICE / max(criteria.stations, 1), 1)
        least = criteria.least_gain * size
        dear, cheap = (max(x * noticeable * (not criteria.stated), least) for x in (1, CHEAP_STEP))
        if criteria.price:
            return Worth(dear, cheap, 1 / criteria.price, priced=True)
        points = [(0.0, criteria.level(today)), *((c, criteria.level(p)) for p, c in plans)]
        return Worth(dear, cheap, 0 if criteria.stated else FAR_LESS * _going_rate(points))

    def overpays(self, gain: float, cost: float) -> bool:
        """Whether a gain costs more than the stated price."""
        return self.priced and 0 < gain < self.for_money * cost

    def hurdle(self, step: Outlay) -> float:
        """The least gain that makes a step worth making."""
        if step.kind in ("remove_unit", "close"):
            return 0.0
        if step.kind == "roster" and step.units:
            return self.cheap + step.units * self.hurdle(Outlay("add_unit", step.cost / step.units))
        dear = step.kind in ("move", "open", "add_unit") and not (self.priced and step.cost > 0)
        paid = min(self.for_money * step.cost, np.inf if self.priced else PLAINLY_WORTH * self.dear)
        return max(self.dear if dear else self.cheap, paid) + self.dear * dear * step.units


def _going_rate(points: Sequence[tuple[float, float]]) -> float:
    """What money buys on average along the upper hull of (cost, level), up to the first stretch
    that buys far less than all before it. It starts from the best plan that costs nothing."""
    points = [(max(cost, 0), level) for cost, level in points if np.isfinite(level)]
    if not points:
        return 0.0
    start = at = min(points, key=lambda point: (point[0], -point[1]))
    rate = 0.0
    while dearer := {p: (p[1] - at[1]) / (p[0] - at[0]) for p in points if p[0] > at[0] + 0.5}:
        at = max(dearer, key=dearer.__getitem__)
        if dearer[at] <= FAR_LESS * rate:
            break
        rate = (at[1] - start[1]) / (at[0] - start[0])
    return rate


@dataclass(frozen=True)
class Decision(Generic[Key]):
    """The plan to recommend, or else the reason to stay; why each plan with a better figure was
    `passed_over`; and what a step had to be `worth`."""

    chosen: Key | None
    reason: str | None
    passed_over: dict[Key, PassedOver]
    worth: Worth


def decide(
    today: Score,
    plans: Mapping[Key, Score],
    criteria: Criteria,
    outlays: Mapping[Key, Sequence[Outlay]] | None = None,
) -> Decision[Key]:
    """Of the acceptable plans whose steps are worth making, choose the one whose gain is largest at
    the worse end of its range. So a step must add more to the gain than to its uncertainty.

    The last plan is the best that was found. A question that forces a change gets a plan even if
    that is worse than today's, and is refused if none meets the limit on districts.
    """
    steps = {key: outlays[key] if outlays else () for key in plans}
    costs = ((plans[key], sum(step.cost for step in steps[key])) for key in plans)
    worth, best = Worth.of(today, costs, criteria), list(plans.values())[-1]
    reason = UNFIT if criteria.model_unfit else None
    if criteria.target and not reason:
        reason = _reason_to_keep_the_fleet(today, best, criteria)
    left, out = list[Key](), dict[Key, PassedOver]()
    if reason:
        out = dict.fromkeys(plans, "unfit" if criteria.model_unfit else "target")
    else:
        left, out = _screened(today, plans, steps, criteria, worth)

    chosen = max(left, key=lambda key: criteria.rank(plans[key]), default=None)
    if chosen is None and not reason:
        allowed = [plan for key, plan in plans.items() if out[key] != "district"]
        reason = _reason_to_stay(best, allowed, set(out.values()), criteria)
    answer = today if chosen is None else plans[chosen]
    better = [key for key, plan in plans.items() if beats(plan, answer, criteria.goal)]
    outranked: PassedOver = "target" if criteria.target else "less_sure"
    return Decision(chosen, reason, {key: out.get(key, outranked) for key in better}, worth)


def beats(plan: Score, other: Score, goal: Goal) -> bool:
    """Whether a plan's objective is the better, as simulated or without its selection bias."""
    one, two = plan.objective, other.objective
    if one.value is None or two.value is None:
        return one.value is not None
    gain = goal.gain(one.value - two.value)
    return max(gain, gain + goal.gain(one.bias - two.bias)) > 0


def _screened(
    today: Score,
    plans: Mapping[Key, Score],
    steps: Mapping[Key, Sequence[Outlay]],
    criteria: Criteria,
    worth: Worth,
) -> tuple[list[Key], dict[Key, PassedOver]]:
    """The plans that pass every rule, and the first rule that each of the others fails."""
    left, out, limit = list(plans), dict[Key, PassedOver](), criteria.district_limit
    sized = criteria.target in ("met", "likely")
    may_stay = criteria.may_stay and not sized

    def screen(why: PassedOver, fault: Callable[[Key], float], strict: bool = may_stay) -> None:
        """Unless it is `strict`, a rule that all plans fail leaves those that fail it least."""
        allowed = 0 if strict else min(map(fault, left), default=0)
        out.update({key: why for key in left if fault(key) > allowed})
        left[:] = [key for key in left if key not in out]

    screen("district", lambda key: len(districts_over(plans[key], limit)), strict=True)
    if not (left or may_stay):
        over = districts_over(list(plans.values())[-1], limit)
        raise InputError(
            f"No plan was found that meets [plan] district_limit = {limit:g}: in the best, "
            f"{', '.join(over)} would get worse by more. Raise the limit, or change less."
        )
    screen("less_sure", lambda key: not plans[key].differs)
    screen("overloaded", lambda key: plans[key].means.overloaded)
    if sized:
        screen("target", lambda key: not meets_targets(plans[key], criteria.target == "met"))
        screen("target", lambda key: criteria.size(plans[key]))
    elif may_stay and criteria.target:
        screen("less_sure", lambda key: not _surely_nearer(plans[key]))
    elif may_stay:
        screen("less_sure", lambda key: not criteria.accepts(plans[key]))
    # Today's plan is no way out if it cannot keep up.
    may_stay &= not today.means.overloaded
    screen("too_long", lambda key: criteria.excess_steps(steps[key]), may_stay)
    screen("too_near", lambda key: sum(map(criteria.too_near, steps[key])), may_stay)

    hurdle = {key: sum(map(worth.hurdle, steps[key])) for key in left}
    net = {key: criteria.level(plans[key]) - hurdle[key] for key in left}
    others = [(hurdle[key], net[key]) for key in left] + [(0, criteria.level(today))] * may_stay
    screen("not_worth", lambda key: any(h < hurdle[key] and n > net[key] for h, n in others))
    return left, out


def _surely_nearer(plan: Score) -> bool:
    """Whether a plan surely raises one of its targets' shares, where those have ranges."""
    lows = [bounds[0] for row in plan.targets if (bounds := row.margin.change_range)]
    return max(lows, default=1) > 0


def best_of(plans: Mapping[Key, Score], criteria: Criteria) -> Key:
    """The plan with the best simulated objective, if possible within the limit on districts. A tie
    goes to the later plan."""

    def rank(key: Key) -> tuple[bool, float]:
        value, over = (
            plans[key].objective.value,
            districts_over(plans[key], criteria.district_limit),
        )
        return not over, -np.inf if value is None else criteria.goal.gain(value)

    return max(reversed(list(plans)), key=rank)


def worth_suggesting(
    base: Score, options: Mapping[Outlay, Score], criteria: Criteria
) -> list[ActionKind]:
    """Which of some single steps, given from the cheapest, would be advised. A building is moved
    only if that does more than a change that costs nothing."""
    kept, free = [], 0.0
    for step, plan in options.items():
        likely = sum(criteria.gain(plan) or [np.inf]) / 2
        advised = decide(base, {step: plan}, criteria, {step: [step]}).chosen
        if advised and not (step.kind == "move" and likely <= free):
            kept.append(step.kind)
            free = max(free, likely) if step.kind in ("reassign", "retime") else free
    return kept


def setbacks(gains: Sequence[float | None], needed: Sequence[float] = ()) -> list[int]:
    """Given today's figure and that after each step, with higher being better, the steps that leave
    it worse than before them or gain less than is `needed` of each, in a plan that ends better."""
    least = dict(enumerate(needed))
    last = next((gain for gain in reversed(gains) if gain is not None), -np.inf)
    return [
        number
        for number, (before, after) in enumerate(itertools.pairwise(gains))
        if before is not None and after is not None and last > before
        if after - before < (least.get(number) or -SETBACK * abs(after))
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
    before, after = sum(_shortfalls(today)), sum(_shortfalls(best))
    enough = criteria.may_stay and meets_targets(today, surely=True)
    nearer = criteria.target == "met" or before - after > (NEAR_ENOUGH if after else 0)
    helps = (nearer or not criteria.may_stay) and (
        criteria.size(best) < criteria.size(today) or not enough
    )
    if best.differs and helps:
        return None
    likely = criteria.may_stay and not before
    return _TODAY_IS_ENOUGH if enough else _TODAY_MAY_DO if likely else _NOTHING_HELPS


def _reason_to_stay(
    best: Score, allowed: Sequence[Score], faults: set[PassedOver], criteria: Criteria
) -> str:
    if criteria.target:
        return "No change was found that surely nears the target and is worth what it takes."
    if faults & {"too_long", "too_near", "not_worth"}:
        return "Some plans would surely beat today's, but none is worth what it takes."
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
    return f"{reason} This log has {days:,} days, and about {length_of(needed)} would tell."


def length_of(days: float) -> str:
    """A length of log in round weeks or months."""
    return f"{max(days / 7, 2):.0f} weeks" if days < 120 else f"{days / 30.4:.0f} months"
