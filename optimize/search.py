"""The default search, from a campaign and its forest to one proposed plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metamodel.training import Learned
from optimize.exchange import descend, exchange, explore
from optimize.formula import QuickFormula
from optimize.rounds import Round, Swarm, Swarms, run_rounds
from optimize.selection import prune, select, without_a_move
from optimize.spso import spso
from optimize.task import SearchTask
from sim.compute import Workers, branch, generator
from sim.engines.streams import CallStream
from sim.placement import Placement, Placements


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
    """The best plan found, the rounds' records, and the best for each smaller number of moves."""

    plan: Placement
    rounds: tuple[Round, ...]
    fewer_moves: tuple[Placement, ...] = ()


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
    rivals = task.distinct([*starts, *([rules.current] if rules.may_stay else [])])
    streams = scorer.streams(branch(seed, "exchange"), budget.streams)

    def leaders(plans: Sequence[Placement], count: int) -> list[Placement]:
        plans = task.distinct(plans)
        scores = scorer.score(Placements.of(plans), streams[:8], workers)
        return [plans[row] for row in np.argsort(scores, kind="stable")[:count]]

    pool = leaders([*rivals, *leaders(list(best_samples), max(2, budget.explorers // 2))], 100)
    formula = QuickFormula.of(task, pool[0], streams[0])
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
    plan = prune(select(task.distinct(pool), task, fresh, workers), task, fresh, workers)
    fewer = _fewer_moves(plan, task, formula, streams, workers) if budget.price_fewer_moves else ()
    return Proposal(plan, tuple(rounds), fewer)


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
    growing = task.rules.current
    for moves in found if task.rules.may_stay else ():
        growing = descend(growing, task.with_moves(moves), formula)[0]
        found[moves].append(growing)

    def polish(moves: int) -> Placement:
        start = select(found[moves], task, streams[:8])
        return exchange(start, task.with_moves(moves), formula, streams[:8])

    counts = [moves for moves, plans in found.items() if plans]
    return tuple(workers.map(polish, counts, "Pricing fewer moves"))
