"""The decision to recommend one of the plans that were found, or to stay with today's."""

from collections.abc import Sequence
from dataclasses import dataclass

from sim.errors import InputError

UNFIT = "The model is too far from the log's history to recommend a change."
_LONGEST_USEFUL_DAYS = 5 * 365


@dataclass(frozen=True, kw_only=True)
class Contender:
    """How a plan did on fresh calls.

    `gain` is the 95% range of its real gain over today, positive for an improvement, or None if
    either plan is overloaded. `district_changes` are in the 90th percentile.
    """

    overloaded: bool
    gain: tuple[float, float] | None
    district_changes: Sequence[tuple[str, float]] = ()


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """What else the decision rests on. `log_days` is None for a model that was given, and
    `obstacle` says why the question allows no change, if it allows none."""

    may_stay: bool
    model_unfit: bool = False
    district_limit: float | None = None
    log_days: int | None = None
    obstacle: str | None = None
    budgeted: bool = False


@dataclass(frozen=True)
class Decision:
    """The position of the candidate to recommend, or else the reason to stay."""

    chosen: int | None
    reason: str | None = None


def decide(candidates: Sequence[Contender], circumstances: Circumstances) -> Decision:
    """Choose the candidate whose gain is largest at the worse end of its range, if it is a gain.

    The candidates have ever more moves, and the last is the best that the search found. So a move
    is made only if it adds more to the gain than to the doubt. A question that forces a change gets
    a plan even if that is worse than today's, and is refused if none meets the limit on districts.
    """
    best, limit = candidates[-1], circumstances.district_limit
    if circumstances.model_unfit:
        return Decision(None, UNFIT)

    def over(plan: Contender) -> list[str]:
        return [name for name, rise in plan.district_changes if limit is not None and rise > limit]

    allowed = [n for n, plan in enumerate(candidates) if not over(plan)]
    ranged = {n: gain for n in allowed if (gain := candidates[n].gain)}
    chosen = max(ranged, key=lambda n: ranged[n][0]) if ranged else max(allowed, default=None)
    if not circumstances.may_stay:
        if chosen is None:
            raise InputError(
                f"No plan was found that meets [plan] district_limit = {limit:g}: in the best, "
                f"{', '.join(over(best))} would get worse by more. Raise the limit, or change less."
            )
        return Decision(chosen)
    if circumstances.obstacle:
        return Decision(None, f"No station can move, because {circumstances.obstacle}.")
    if best.overloaded:
        return Decision(None, "No placing of these units keeps up with the demand.")
    if chosen is not None and (chosen not in ranged or ranged[chosen][0] > 0):
        return Decision(chosen)
    if over(best):
        return Decision(None, "The best plan found makes a district worse by more than the limit.")
    limits = ["the budget"] * circumstances.budgeted + ["the limit on districts"] * (
        limit is not None
    )
    within = f" within {' and '.join(limits)}" if limits else ""
    reason = f"No plan that was found{within} beats today's beyond the noise."
    return Decision(
        None, reason + _log_that_would_tell(list(ranged.values()), circumstances.log_days)
    )


def _log_that_would_tell(gains: Sequence[tuple[float, float]], days: int | None) -> str:
    """How long a log would show the likeliest gain to be real, since doubt falls with its root."""
    ratios = [(high - low) / (high + low) for low, high in gains if high + low > 0]
    if days is None or not ratios:
        return ""
    needed = 1.5 * days * min(ratios) ** 2
    if needed > _LONGEST_USEFUL_DAYS:
        return " Any gain is too small for even five years of log to show."
    length = f"{needed / 7:.0f} weeks" if needed < 120 else f"{needed / 30.4:.0f} months"
    return f" This log has {days:,} days, and about {length} would tell."


def improving_steps(gains: Sequence[float | None]) -> list[int]:
    """Which of a series of plans with ever more moves beat all those before; None never does."""
    steps, best = [], -float("inf")
    for step, gain in enumerate(gains):
        if gain is not None and gain > best:
            steps.append(step)
            best = gain
    return steps
