"""The default search, from a campaign and its forest to one proposed plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from metamodel.training import Learned
from optimize.exchange import descend, exchange, explore
from optimize.formula import QuickFormula, tuned_formula
from optimize.rounds import Round, Swarm, Swarms, run_rounds
from optimize.selection import no_worse, prune, select, simplest, without_a_move
from optimize.spso import spso
from optimize.task import SearchTask
from sim.compute import Workers, branch, generator
from sim.engines.streams import CallStream
from sim.errors import InputError
from sim.placement import Placement, Placements
from sim.unit_moves import completed


@dataclass(frozen=True)
class Budget:
    """How much the search may do. It is counted, not timed, so no result depends on the machine.

    Each of `explorers` starting plans gets `kicks` tries on the quick formula. The best `exchanges`
    plans are then improved on `streams` call streams; three times as many choose among them.
    """

    rounds: int
    swarms: int
    explorers: int
    kicks: int
    exchanges: int
    streams: int
    price_fewer_moves: bool = True


@dataclass(frozen=True)
class Proposal:
    """The best plan found, the rounds' records, and the best for each smaller number of moves.

    `units_only` is the best that reassigning units can do, if the plan moves stations instead.
    `unposted` is the best for fixed stations, if the plan was sought under a new posting.
    """

    plan: Placement
    rounds: tuple[Round, ...]
    fewer_moves: tuple[Placement, ...] = ()
    units_only: Placement | None = None
    unposted: Placement | None = None


def search(
    task: SearchTask,
    learned: Learned,
    starts: Sequence[Placement],
    budget: Budget,
    seed: np.random.SeedSequence,
    workers: Workers,
    *,
    swarm: Swarm = spso,
) -> Proposal:
    """Run the swarms, explore from the best plans and the `starts`, exchange, and select."""
    scorer, rules, swarms = task.scorer, task.rules, Swarms(swarm, budget.swarms)
    samples, rounds = run_rounds(learned, swarms, budget.rounds, branch(seed, "rounds"), workers)
    best_samples = samples.plans.take(np.argsort(samples.scores, kind="stable")[:50])
    streams = scorer.streams(branch(seed, "exchange"), budget.streams)

    def leaders(plans: Sequence[Placement], count: int) -> list[Placement]:
        plans = task.distinct(plans)
        scores = scorer.score(Placements.of(plans), streams[:8], workers)
        return [plans[row] for row in np.argsort(scores, kind="stable")[:count]]

    rivals = [*starts, *([rules.current] if rules.stations == len(rules.current.sites) else [])]
    sampled = list(dict.fromkeys(best_samples))
    if not all(rules.admits(rules.padded(plan)) for plan in (*starts, *sampled)):
        # Samples and analytical plans place only buildings, and the rest is still to be chosen.
        formula = QuickFormula.of(task, sampled[0], streams[0])
        rivals, sampled = (
            [whole for plan in plans if (whole := completed(plan, rules, formula))]
            for plans in (rivals, sampled[: budget.explorers])
        )
    rivals, sampled = ([*map(rules.padded, plans)] for plans in (rivals, sampled))
    if not task.distinct([*rivals, *sampled]):
        raise InputError(f"No plan was found that keeps every rule: {rules.tightest}.")
    sampled = leaders(sampled or rivals, max(2, budget.explorers // 2))
    pool = leaders([*rivals, *sampled], 100)

    formula = tuned_formula(task, pool[0], streams)
    pool += workers.map(
        lambda n: explore(
            pool[n % len(pool)], task, formula, budget.kicks, generator(seed, "kick", n)
        ),
        range(budget.explorers),
        "Exploring",
    )
    pool += workers.map(
        lambda plan: exchange(plan, task, formula, streams),
        leaders(pool, budget.exchanges),
        "Exchanging stations",
    )

    # The streams that shaped these plans flatter them, so others make the choice.
    fresh = scorer.streams(branch(seed, "selection"), 3 * budget.streams)
    best = prune(select(task.distinct(pool), task, fresh, workers), task, fresh, workers)
    plan = simplest(best, task, fresh, workers)
    if not budget.price_fewer_moves:
        return Proposal(plan, tuple(rounds))
    fewer = [*map(task.untangled, _fewer_moves(best, task, formula, streams, workers))]
    units_only = _units_only(plan, task, formula, streams, fresh)

    # A building is never advised where fewer, or units alone, do the job.
    plans = [*filter(None, [units_only]), *fewer, plan]
    scores = scorer.scores(scorer.runs(Placements.of(plans), fresh, workers))
    moves = rules.moved(Placements.of(plans)).sum(axis=1)
    chosen = int(np.where(no_worse(scores, scores[-1], task), moves, np.inf).argmin())
    counts = rules.moved(Placements.of(fewer)).sum(axis=1).tolist() if fewer else []
    steps = {
        count: step for count, step in zip(counts, fewer, strict=True) if 0 < count < moves[chosen]
    }
    return Proposal(
        plans[chosen],
        tuple(rounds),
        tuple(steps[count] for count in sorted(steps)),
        units_only if moves[chosen] else None,
    )


def _units_only(
    plan: Placement,
    task: SearchTask,
    formula: QuickFormula,
    streams: Sequence[CallStream],
    fresh: Sequence[CallStream],
) -> Placement | None:
    """The best plan that moves no station, if this plan moves any and units can do some good."""
    rules, today = task.rules, task.rules.unchanged
    if not (rules.may_stay and rules.moved(Placements.of([plan])).any()):
        return None
    if not rules.staffing.pooled:
        roomy = np.minimum(rules.capacity, max(today.units))
        rules = replace(rules.pooling(today, rules.keep), capacity=roomy)
    task = task.under(rules).with_moves(0)
    found = prune(exchange(today, task, formula, streams[:8]), task, fresh)
    return None if found == today else found


def _fewer_moves(
    plan: Placement,
    task: SearchTask,
    formula: QuickFormula,
    streams: Sequence[CallStream],
    workers: Workers,
) -> tuple[Placement, ...]:
    """For each number of moves, the better of growing from today and shrinking from the plan."""
    most = int(task.rules.moved(Placements.of([plan])).sum())

    found: dict[int, list[Placement]] = {moves: [] for moves in range(1, most)}
    shrinking = plan
    for moves in reversed(found):
        fewer = without_a_move(shrinking, task)
        if not len(fewer):
            break
        shrinking = descend(
            fewer[int(formula.costs(fewer).argmin())], task.with_moves(moves), formula
        )[0]
        found[moves].append(shrinking)
    growing = task.rules.unchanged
    for moves in found if task.rules.may_stay else ():
        growing = descend(growing, task.with_moves(moves), formula)[0]
        found[moves].append(growing)

    def polish(moves: int) -> Placement:
        start = select(found[moves], task, streams[:8])
        return exchange(start, task.with_moves(moves), formula, streams[:8])

    counts = [moves for moves, plans in found.items() if plans]
    return tuple(workers.map(polish, counts, "Pricing fewer moves"))
