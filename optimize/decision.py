"""The decision to recommend the plan that was found, or to stay with today's."""

from collections.abc import Sequence
from dataclasses import dataclass

from sim.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Showing:
    """How the plan that was found did on fresh calls.

    `least_gain` is the worse end of its 95% interval against today, positive for an improvement,
    and None if either plan is overloaded. `district_changes` are in the 90th percentile.
    """

    may_stay: bool
    overloaded: bool
    least_gain: float | None
    district_changes: Sequence[tuple[str, float]] = ()
    district_limit: float | None = None


def reason_to_stay(showing: Showing) -> str | None:
    """Why today's plan should stay, or None if the plan that was found should be recommended.

    A question that forces a change gets the plan even if it is worse than today's, and is refused
    if that plan breaks the limit on districts.
    """
    limit = showing.district_limit
    over = [name for name, rise in showing.district_changes if limit is not None and rise > limit]
    if not showing.may_stay:
        if over:
            raise InputError(
                f"No plan was found that meets [plan] district_limit = {limit:g}: in the best, "
                f"{', '.join(over)} would get worse by more. Raise the limit, or change less."
            )
        return None
    if showing.overloaded:
        return "No placing of these units keeps up with the demand."
    if over:
        return "The best plan found makes a district worse by more than the limit."
    if showing.least_gain is None or showing.least_gain > 0:
        return None
    return "No plan that was found beats today's beyond the noise."


def improving_steps(gains: Sequence[float | None]) -> list[int]:
    """Which of a series of plans with ever more moves beat all those before; None never does."""
    steps, best = [], -float("inf")
    for step, gain in enumerate(gains):
        if gain is not None and gain > best:
            steps.append(step)
            best = gain
    return steps
