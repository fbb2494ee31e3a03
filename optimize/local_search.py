"""Local search: descent on the quick formula, iterated to escape its local optima (Lourenço, Martin
and Stützle 2003), and exchange on the simulation through the same moves."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from optimize.evaluations import Evaluations
from optimize.question import SearchTask
from optimize.racing import Stage, race
from sim.arrays import Floats
from sim.compute import generator
from sim.plans.changes import Edit, Move, applied, edited
from sim.plans.moves import MANY_STATIONS, Formula, apart, improve, least, likely_moves, scaled
from sim.plans.placement import Placement, Placements

FAR = 3
"""Plans that differ in so many stations are taken to lie near different local optima."""

_MOST_ROUNDS, _FEWEST_ROUNDS = 60, 3
_RELOCATIONS, _NEARBY = 120, 4
_BOLDNESS = 1.5
_RETRY_AFTER = 3e-3  # After gaining this share of the score, moves that lost are tried again.
_ROUNDS, _WIDTH, _SPREAD, _FINALISTS = 3, 12, 20, 10  # Of a survey.


def descend(
    plan: Placement, task: SearchTask, formula: Formula, since: Placement | None = None
) -> tuple[Placement, float]:
    """A plan that no single move improves, by the quick formula, and its cost. `since` is as for
    `improve`."""
    nearby = _NEARBY * bool(task.sent)  # The formula's suggestions know nothing of a policy.
    plan, cost = improve(
        task.canonical(plan), task.rules, task.space.site_xy, formula, nearby, since
    )
    return task.canonical(plan), cost


def explore(
    plan: Placement, task: SearchTask, formula: Formula, kicks: int, rng: np.random.Generator
) -> Placement:
    """Leave local optima by throwing a few stations elsewhere and descending again."""
    return _iterated(*descend(plan, task, formula), task, formula, kicks, rng)


def _iterated(
    plan: Placement,
    cost: float,
    task: SearchTask,
    formula: Formula,
    kicks: int,
    rng: np.random.Generator,
) -> Placement:
    for _ in range(kicks):
        if (kicked := _kicked(plan, task, rng)) == plan:
            continue
        trial, trial_cost = descend(kicked, task, formula, plan)
        if trial_cost < cost:
            plan, cost = trial, trial_cost
    return plan


class IteratedLocalSearch:
    """Proposes local optima of the formula as the metamodel has corrected it.

    Each round, `count` explorers set out from the incumbent or another good plan, each with a mix
    of its own that the runs allow. They rest once `patience` rounds have brought no far incumbent.
    """

    def __init__(
        self,
        task: SearchTask,
        evaluations: Evaluations,
        starts: Sequence[Placement],
        count: int,
        patience: int,
        *,
        seed: np.random.SeedSequence,
    ) -> None:
        self._task, self._evaluations, self._seed = task, evaluations, seed
        self._count, self._patience = count, patience
        formula, stations = evaluations.corrected(), len(starts[0].sites)
        best = least(formula.costs(Placements.of(starts)), scaled(len(starts), stations))
        descended = evaluations.workers.map(lambda n: descend(starts[n], task, formula)[0], best)
        self.found = task.distinct([*starts, *descended])
        self._rounds, self._last_news, self._incumbent = 0, 0, self.found[0]

    def propose(self, incumbent: Placement) -> list[Placement]:
        """All that has been found so far."""
        if Placements.of([incumbent]).changes_from(self._incumbent)[0] >= FAR:
            self._incumbent, self._last_news = incumbent, self._rounds
        self._rounds += 1
        if self._rounds > self._last_news + self._patience:
            return self.found
        task, evaluations = self._task, self._evaluations
        order = np.argsort(evaluations.corrected().costs(Placements.of(self.found)), kind="stable")
        bases = [incumbent, incumbent, *(self.found[row] for row in order)]

        def set_out(number: int) -> Placement:
            rng = generator(self._seed, self._rounds, number)
            start = _kicked(base := bases[number % len(bases)], task, rng)
            found, cost = descend(start, task, formula := evaluations.corrected(rng), base)
            # A kick stirs only a part of a large service, so it takes more of them.
            return _iterated(
                found, cost, task, formula, (len(base.sites) - 1) // MANY_STATIONS, rng
            )

        new = task.distinct(evaluations.workers.map(set_out, range(self._count)))
        self.found = list(dict.fromkeys([*self.found, *new]))
        return self.found


def _kicked(plan: Placement, task: SearchTask, rng: np.random.Generator) -> Placement:
    """Send a station and some of its neighbours to random sites, as far as the rules allow."""
    rules, xy = task.rules, task.space.site_xy
    sites = np.array(plan.sites)
    may_move = sites != rules.homes
    may_move[rules.movable] |= rules.moved(Placements.of([plan])).sum() < rules.move
    loose = np.flatnonzero(may_move & (np.array(plan.units) > 0))
    if not len(loose) or not rules.allowed.any():
        return plan
    nearest = np.argsort(np.hypot(*(xy[sites[loose]] - xy[sites[rng.choice(loose)]]).T))
    for station in loose[nearest[: rng.integers(2, 5)]].tolist():
        site = int(rng.choice(np.flatnonzero(rules.allowed)))
        plan = next(iter(applied(plan, [(Edit(station, site),)], rules)), plan)
    return plan


def exchange(
    plan: Placement,
    task: SearchTask,
    evaluations: Evaluations,
    width: int = 16,
    propose: Callable[[Placement], Sequence[Placement]] = lambda _: (),
) -> Placement:
    """Improve a plan on the simulation, until no untried plan is likely enough to beat it.

    In each round the metamodel picks at most `width` plans, from the incumbent's neighbours and
    from those that `propose` gives for it.
    """
    rules, xy, incumbent = task.rules, task.space.site_xy, task.canonical(plan)
    tried, spurned, gained, proposed = {incumbent}, set[Move](), 0.0, 1
    stations = max(len(incumbent.layout), 1)
    best, nearby = max(scaled(8, stations, 3), _RELOCATIONS // stations), scaled(10, stations, 2)
    # Both a round's runs and its moves take longer with more stations.
    for number in range(scaled(scaled(_MOST_ROUNDS, stations), stations, _FEWEST_ROUNDS)):
        evaluations.set_incumbent(incumbent)
        formula = evaluations.corrected()
        others = [*propose(incumbent), descend(incumbent, task, formula)[0]]
        moves = [
            m for m in likely_moves(incumbent, rules, xy, formula, best, nearby) if m not in spurned
        ]
        plans = Placements.join([edited(incumbent, moves, rules), Placements.of(others)])
        forecast = np.column_stack(evaluations.predict(incumbent, plans))
        hope = np.where(rules.admitted(plans), forecast[:, 0] - _BOLDNESS * forecast[:, 1], np.inf)
        hopeful = np.argsort(hope, kind="stable")[: np.count_nonzero(hope < -_worth_trying(task))]
        picked: dict[Placement, int] = {}
        for row in hopeful.tolist():
            if len(picked) < width and (trial := plans[row]) not in tried:
                picked.setdefault(trial, row)
        exploring, proposed = len(others) > proposed, len(others)
        if not picked:
            if exploring:
                continue
            break
        tried.update(picked)
        priors = {trial: forecast[row] for trial, row in picked.items()}
        made = {trial: moves[row] for trial, row in picked.items() if row < len(moves)}
        # Each round starts on other streams, so that the metamodel does not learn their noise.
        order = np.roll(np.arange(len(evaluations.streams)), -2 * number).tolist()
        ahead = _ahead(incumbent, priors, task, evaluations, order)
        winner, gain = _best_of(incumbent, ahead, made, task, evaluations, order)
        spurned |= {move for trial, move in made.items() if not (winner and trial in ahead)}
        if winner:
            incumbent, gained = task.canonical(winner), gained + gain
            tried.add(incumbent)
        if gained > _RETRY_AFTER:
            spurned, gained = set(), 0.0
    return incumbent


def _worth_trying(task: SearchTask) -> float:
    """A few gains that are each too small to recommend may add up to one that is not."""
    return min(0.6 * task.least_gain, 3e-4)


def _ahead(
    incumbent: Placement,
    priors: Mapping[Placement, Floats],
    task: SearchTask,
    evaluations: Evaluations,
    order: Sequence[int],
) -> list[Placement]:
    """The plans that are likely to beat the incumbent, by their runs and by their `priors`, which
    are what `Evaluations.predict` said of them."""

    def gaps(plans: Sequence[Placement], runs: int) -> tuple[Floats, float]:
        expected, error, noise = np.array([priors[plan] for plan in plans]).T
        share = error**2 / (error**2 + noise**2 / runs)
        gap = expected + share * (evaluations.gaps(incumbent, plans, order[:runs]) - expected)
        hope = error * np.sqrt(1 - share) if runs == stages[0].streams else 0
        return np.nan_to_num(gap - hope + _worth_trying(task) / 2, nan=np.inf), 0

    stages = Stage(2, max(len(priors) // 3, 3)), Stage(8)
    return list(race(list(priors), stages, gaps))


def _best_of(
    incumbent: Placement,
    ahead: Sequence[Placement],
    moves: Mapping[Placement, Move],
    task: SearchTask,
    evaluations: Evaluations,
    order: Sequence[int],
) -> tuple[Placement | None, float]:
    """The first plan `ahead`, or all their moves together, if that gains on all the streams."""
    together, made = incumbent, list[Move]()
    for move in (moves[plan] for plan in ahead if plan in moves):
        if all(apart(move, m) for m in made) and len(both := applied(together, [move], task.rules)):
            together, made = both[0], [*made, move]
    finalists = list(dict.fromkeys([*ahead[:1], *[together] * (len(made) > 1)]))
    gaps = evaluations.gaps(incumbent, finalists, order) if finalists else np.zeros(1)
    return finalists[int(gaps.argmin())] if gaps.min() < 0 else None, -float(gaps.min())


def survey(evaluations: Evaluations, incumbent: Placement, plans: Placements) -> Iterator[Floats]:
    """Yield each plan's expected gap to the incumbent, as a share of its score, after each round.

    A round simulates the plans that the metamodel has most hope for. The first also takes plans
    from all through its ranking, so that it is right about the poor ones too.
    """
    evaluations.set_incumbent(incumbent)
    tried = np.zeros(len(plans), bool)
    expected, error, _ = evaluations.predict(incumbent, plans)
    for number in range(_ROUNDS):
        order = np.flatnonzero(~tried)[np.argsort((expected - error)[~tried], kind="stable")]
        rows = order[:_WIDTH]
        if not number:
            rows = np.union1d(rows, order[np.linspace(0, len(order) - 1, _SPREAD, dtype=int)])
        if not len(rows):
            return
        tried[rows] = True
        evaluations.gaps(incumbent, list(plans.take(rows)), [2 * number, 2 * number + 1])
        expected, error, _ = evaluations.predict(incumbent, plans)
        yield expected


def best_neighbour(
    evaluations: Evaluations, incumbent: Placement, plans: Placements, label: str
) -> Placement:
    """The best of a plan's neighbours: a survey of them all, and then a race of the likeliest."""
    evaluations.workers.report(label, 0, _ROUNDS)
    for done, gaps in enumerate(survey(evaluations, incumbent, plans), 1):
        evaluations.workers.report(label, done, _ROUNDS)
        finalists = plans.take(np.argsort(gaps, kind="stable")[:_FINALISTS])
    return evaluations.best(finalists)
