"""The default search, from a campaign and its forest to one proposed plan.

Samples, swarms and analytical plans place buildings. Their best plans get any further units one at
a time, where the formula says. From there on a move may also reassign, retime or replace a unit.

1. Exploration is iterated local search. It starts from the best simulated plans, today's plan and
   the analytical plans. It makes the moves that lower the corrected formula until none is left. In
   each round it throws a few neighbouring stations to random sites and descends again, each time
   with another mix that the runs allow. It rests after three rounds in which the incumbent has
   hardly changed.
2. Exchange ranks those plans and the incumbent's neighbours by their prediction less 1.5 times
   their standard error. Up to 24 are simulated on two runs, and the most promising on eight. The
   best of them, and all their moves together, meet the rest of the runs, and a plan that beats the
   incumbent takes its place. Exchange stops when no untried plan could plausibly gain 0.03%. It is
   then repeated from the best plan that differs in three stations or more.
3. Ranking and selection compares the finalists on new runs, eight at a time. A finalist drops out
   once its 99% confidence interval shows it to be behind the leader.
4. Pruning undoes each change that does not surely gain `least_gain_percent`, by a sequential
   non-inferiority test. Plans with fewer moves are then sought, for at most twelve numbers of
   moves.
5. Confirmation scores all those plans on new years again. Each is also shortened by backward
   elimination on the formula, which drops the steps that are too short, too many or plainly idle.
   One plan is then recommended, and is also run once in SimPy.

Steps 2 to 4 are races: plans meet more runs only while they can still win. The numbers are those of
standard effort. For a target or a budget, the fleet then grows or shrinks by one unit at a time,
and the sizes that matter get their own exploration and exchange. With several standards, the search
minimises the sum of their shortfalls. Under a new posting, the best plan for fixed stations is
exchanged again under the policy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metamodel.space import PlanSpace
from metamodel.training import Learned
from optimize.evaluations import Evaluations
from optimize.formula import QuickFormula, tuned_formula
from optimize.local_search import FAR, IteratedLocalSearch, descend, exchange
from optimize.pruning import prune, simplest
from optimize.question import SearchTask
from optimize.racing import EvaluationCache, Stage
from optimize.rounds import Round, Swarm, Swarms, propose, search_metamodel
from optimize.spso import spso
from optimize.two_fidelity import StandIn
from sim.arrays import Floats
from sim.compute import branch
from sim.engines.compiled import compiled_responses
from sim.engines.queues import hidden_backlog
from sim.engines.streams import CallStream
from sim.errors import InputError
from sim.plans.changes import Edit, applied
from sim.plans.moves import completed, scaled
from sim.plans.placement import Placement, Placements
from sim.workers import Workers

_WIDTH = 24
_GUESSES_OF_THE_FORMULA = 5  # For each guess of the forest.
_PRICED = 12  # Each number of moves up to this gets a plan, and so do 1, 2, 4, 8 and 16.


@dataclass(frozen=True)
class Budget:
    """How much the search may do. It is counted, not timed, so no result depends on the machine.

    Each of the `swarms` asks the forest about at most `guesses` plans. Where runs are dear, there
    are further `rounds` of them on the compiled engine's stand-in.
    `explorers` and `patience` are those of `IteratedLocalSearch`. The best plan and distant ones,
    `exchanges` in all, are improved on `streams` call streams; twice as many choose among them.
    Searches for another fleet size explore with so many `kicks`. A roster is improved on the
    simulation for at most `roster_rounds`.
    """

    rounds: int
    swarms: int
    explorers: int
    kicks: int
    exchanges: int
    streams: int
    price_fewer_moves: bool = True
    patience: int = 3
    guesses: int = 1000
    paper_swarms: int = 100
    roster_rounds: int = 5

    def for_size(self, stations: int) -> "Budget":
        """The budget of a service with so many stations, whose every step takes longer."""
        return replace(
            self,
            swarms=scaled(self.swarms, stations),
            explorers=scaled(self.explorers, stations, 4),
            exchanges=scaled(self.exchanges, stations),
            streams=scaled(self.streams, stations, 8),
        )


@dataclass(frozen=True)
class Proposal:
    """The best plan found, the rounds' records, and the best for smaller numbers of moves.

    `units_only` is the best that reassigning units can do, if the plan moves stations instead.
    """

    plan: Placement
    rounds: tuple[Round, ...]
    fewer_moves: tuple[Placement, ...] = ()
    units_only: Placement | None = None


def search(
    task: SearchTask,
    learned: Learned,
    starts: Sequence[Placement],
    budget: Budget,
    seed: np.random.SeedSequence,
    workers: Workers,
    *,
    swarm: Swarm = spso,
    stand_in: StandIn | None = None,
) -> Proposal:
    """Run the swarms, explore and exchange from their plans and the `starts`, and select.

    Where runs are dear, all that is done on a `stand_in`, and done again on SimPy if that misleads.
    """
    swarms = Swarms(swarm, budget.swarms, budget.guesses)
    samples, rounds = search_metamodel(learned, swarms, branch(seed, "rounds"), workers)
    best_samples = samples.plans.take(np.argsort(samples.scores, kind="stable")[: budget.explorers])
    (stream,) = task.scorer.streams(branch(seed, "exchange"), 1)
    pool = _whole_plans(task, starts, list(dict.fromkeys(best_samples)), stream)
    if stand_in:
        if learned.simulated:
            stand_in.learn_from(learned.design, samples)
        swarms = replace(swarms, guesses=_GUESSES_OF_THE_FORMULA * budget.guesses)
        given = task, learned.design.sampler.space, swarms, stream, stand_in.workers
        found = stand_in.explore(pool, partial(_swarmed, *given), budget.rounds)
        proposal = _searched(stand_in.serving(task), found, budget, seed, stand_in.workers)
        today = task.distinct([task.rules.unchanged])
        if stand_in.check([proposal.plan, found[0], pool[0], *today]):
            return replace(proposal, rounds=tuple(rounds))
        pool = task.distinct([proposal.plan, *found[:3], *pool])
    return replace(_searched(task, pool, budget, seed, workers), rounds=tuple(rounds))


def _swarmed(  # noqa: PLR0917
    task: SearchTask,
    space: PlanSpace,
    swarms: Swarms,
    stream: CallStream,
    workers: Workers,
    function: Callable[[Placements], Floats],
    seed: np.random.SeedSequence,
) -> list[Placement]:
    """The whole plans that come of swarms which place the buildings of a `space`."""
    if not (swarms.count and space.dimensions):
        return []
    width = len(task.rules.homes)
    results = propose(lambda p: function(p.padded(width)), space, swarms, seed, workers, "Swarms")
    plans = space.decode(np.vstack([result.positions for result in results]))
    plans = plans.take(np.flatnonzero(space.rules.admitted(plans)))
    return _whole_plans(task, [], list(plans), stream) if len(plans) else []


def _searched(
    task: SearchTask,
    pool: Sequence[Placement],
    budget: Budget,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> Proposal:
    """Explore and exchange from a pool of plans, select among the results, and prune the best."""
    scorer, rules = task.scorer, task.rules
    streams = scorer.streams(branch(seed, "exchange"), budget.streams, workers)
    near = pool[int(scorer.score(Placements.of(pool), streams[:1], workers).argmin())]
    evaluations = Evaluations(task, tuned_formula(task, near, streams), streams, workers)
    finalists = converge(task, evaluations, pool, budget, branch(seed, "kicks"))
    finalists += _relieved(finalists[0], task, evaluations)

    # The streams that shaped these plans flatter them, so others make the choice.
    streams = scorer.streams(branch(seed, "selection"), 2 * budget.streams, workers)
    fresh = EvaluationCache(scorer, streams, workers)
    # Earlier incumbents stand by, in case the last prove to break the limit on districts.
    finalists = task.distinct(
        [*finalists, *evaluations.incumbents * bool(scorer.limit), rules.unchanged]
    )
    best = prune(fresh.select(finalists), task, fresh, evaluations)
    plan = simplest(best, task, fresh, evaluations)
    if not budget.price_fewer_moves:
        return Proposal(plan, ())
    fewer = [*map(task.canonical_pooled, _fewer_moves(best, task, evaluations.briefly()))]
    units_only = _units_only(plan, task, evaluations.briefly(), fresh)

    # A building is never advised where fewer, or units alone, do the job.
    plans = [*filter(None, [units_only]), *fewer, plan]
    moves = rules.moved(Placements.of(plans)).sum(axis=1)
    as_good = [*fresh.not_inferior(plan, plans[:-1], task.least_gain), plan]
    chosen = int(np.where([other in as_good for other in plans], moves, np.inf).argmin())
    counts = rules.moved(Placements.of(fewer)).sum(axis=1).tolist() if fewer else []
    steps = {
        count: step for count, step in zip(counts, fewer, strict=True) if 0 < count < moves[chosen]
    }
    return Proposal(
        plans[chosen],
        (),
        tuple(steps[count] for count in sorted(steps)),
        units_only if moves[chosen] else None,
    )


def converge(
    task: SearchTask,
    evaluations: Evaluations,
    starts: Sequence[Placement],
    budget: Budget,
    seed: np.random.SeedSequence,
) -> list[Placement]:
    """The plans at which exchange comes to rest: the best, and then distant ones."""
    label, report = "Exploring and exchanging", evaluations.workers.report
    report(label, 0, budget.exchanges)
    explorers = IteratedLocalSearch(
        task, evaluations, starts, budget.explorers, budget.patience, seed=seed
    )
    incumbent = evaluations.best(Placements.of(explorers.found), _WIDTH)
    found = [exchange(incumbent, task, evaluations, _WIDTH, explorers.propose)]
    while len(found) < budget.exchanges and (start := evaluations.runner_up(found, FAR)):
        report(label, len(found), budget.exchanges)
        found.append(exchange(start, task, evaluations, _WIDTH // 2))
    report(label, budget.exchanges, budget.exchanges)
    return found


def _relieved(plan: Placement, task: SearchTask, evaluations: Evaluations) -> list[Placement]:
    """If a plan lets work pile up that the formula does not see, a plan whose further units are
    each placed by simulation."""
    rules, stream = task.rules, evaluations.streams[0]
    if not hidden_backlog(stream, compiled_responses(task.scorer.system, plan, stream)):
        return []

    def judge(plans: Placements) -> Placement:
        return evaluations.leading(list(plans), Stage(2, 1))[0]

    start = completed(rules.current, rules, evaluations.formula, judge)
    return [exchange(start, task, evaluations, _WIDTH // 2)] if start else []


def _whole_plans(
    task: SearchTask, starts: Sequence[Placement], sampled: Sequence[Placement], stream: CallStream
) -> list[Placement]:
    """Today's plan and the others, as admissible answers to the whole question."""
    rules = task.rules
    today = [rules.current] if rules.stations == len(rules.current.sites) else []
    plans = [*starts, *today, *sampled]
    if not all(rules.admits(rules.padded(plan)) for plan in (*starts, *sampled)):
        # Samples and analytical plans place only buildings, and the rest is still to be chosen.
        formula = QuickFormula.of(task, sampled[0], stream)
        plans = [whole for plan in plans if (whole := completed(plan, rules, formula))]
    if not (plans := task.distinct(map(rules.padded, plans))):
        raise InputError(f"No plan was found that keeps every rule: {rules.tightest}.")
    return plans


def _units_only(
    plan: Placement, task: SearchTask, evaluations: Evaluations, fresh: EvaluationCache
) -> Placement | None:
    """The best plan that moves no station, if this plan moves any and units can do some good."""
    rules, today = task.rules, task.rules.unchanged
    if not (rules.may_stay and rules.moved(Placements.of([plan])).any()):
        return None
    if not rules.staffing.pooled:
        roomy = np.minimum(rules.capacity, max(today.units))
        rules = replace(rules.pooling(today, rules.keep), capacity=roomy)
    task = task.under(rules).with_moves(0)
    found = prune(exchange(today, task, evaluations), task, fresh, evaluations)
    return None if found == today else found


def _fewer_moves(
    plan: Placement, task: SearchTask, evaluations: Evaluations
) -> tuple[Placement, ...]:
    """For fewer moves, the better of growing from today and shrinking from the plan."""
    most, formula = int(task.rules.moved(Placements.of([plan])).sum()), evaluations.corrected()
    wanted = {*range(1, 1 + scaled(_PRICED, len(plan.sites))), *(2**n for n in range(5))}
    found: dict[int, list[Placement]] = {moves: [] for moves in sorted(wanted) if moves < most}
    shrinking = plan
    for moves in reversed(range(1, most)):
        if not len(fewer := _without_a_move(shrinking, task)):
            break
        shrinking = fewer[int(formula.costs(fewer).argmin())]
        if moves in found:
            shrinking = descend(shrinking, task.with_moves(moves), formula)[0]
            found[moves].append(shrinking)
    growing = task.rules.unchanged
    for moves in found if task.rules.may_stay else ():
        growing = descend(growing, task.with_moves(moves), formula)[0]
        found[moves].append(growing)

    def polish(moves: int) -> Placement:
        start = evaluations.best(Placements.of(found[moves]))
        return exchange(start, task.with_moves(moves), evaluations, _WIDTH // 3)

    counts = [moves for moves, plans in found.items() if plans]
    in_turn = replace(evaluations.workers, jobs=1)  # Each learns from those before it.
    return tuple(in_turn.map(polish, counts, "Pricing fewer moves"))


def _without_a_move(plan: Placement, task: SearchTask) -> Placements:
    """The plans in which one moved station has gone home."""
    rules = task.rules
    moved = np.flatnonzero(rules.moved(Placements.of([plan]))[0]).tolist()
    return applied(plan, [(Edit(s, int(rules.homes[s])),) for s in moved], rules)
