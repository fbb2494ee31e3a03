"""Selection bias: how much of a search's gain comes from fitting the places in one log.

The search is repeated in brief on one half of the log, and its plans are tried on both halves.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metamodel.scoring import Scorer
from optimize.formula import QuickFormula
from optimize.local_search import explore
from optimize.question import SearchTask
from optimize.rostering import Rosterer
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.engines.compiled import run_compiled
from sim.engines.objective import Objective
from sim.engines.standards import Standard
from sim.geo.demand import Demand
from sim.plans.moves import MANY_STATIONS, scaled
from sim.plans.placement import Placement, Placements
from sim.system import System
from sim.workers import ONE_CORE, Workers

_CALLS = 30_000
_KICKS, _MOST_KICKED = 4, 8
_ROSTER_STREAMS = 3


@dataclass(frozen=True)
class SelectionBias:
    """For some numbers of `moves`, how much lower each statistic of a searched plan is on the half
    of a log that the plan was made for than on the other half."""

    moves: tuple[int, ...]
    statistics: dict[str, tuple[float, ...]]

    def of(self, moves: int, seen: float) -> dict[str, float]:
        """Each statistic's bias on a whole log, after a search that saw this share of it.

        It falls with the root of the calls seen, and is diluted by those not seen.
        """
        return {
            name: float(np.sqrt(seen / 2) * np.interp(moves, self.moves, bias))
            for name, bias in self.statistics.items()
        }


def measure_selection_bias(
    task: SearchTask,
    system: System,
    halves: Sequence[tuple[Demand, Demand]],
    found: Placement,
    statistics: Mapping[str, Objective | Standard],
    *,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> SelectionBias:
    """Measure it for up to as many moves as the plan `found` makes. `system` has all the demand."""
    task = task.around(found)
    rules, objective = task.rules, task.scorer.objective
    most = int(rules.moved(Placements.of([found])).sum())
    counts = sorted({0, most, *(2**n for n in range(most.bit_length()))})

    def one_way(number: int) -> Floats:
        own, other = (
            replace(system, demand=half) for half in halves[number // 2][:: 1 - 2 * (number % 2)]
        )
        scorer, rng = Scorer(own, objective, calls=_CALLS), generator(seed, "kicks", number)
        streams = [
            replace(scorer, system=s).streams(branch(seed, number), 1)[0] for s in (own, other)
        ]
        seen = own.weighted(np.where(own.demand.weight > 1e-3, own.demand.weight, 0))
        brief = replace(task, scorer=replace(scorer, system=seen))
        plans = [rules.current, *_searched(brief, found, counts, branch(seed, "formula"), rng)]
        values = np.array(
            [
                [
                    [measure.value(plan, stream, outcome) for measure in statistics.values()]
                    for plan, outcome in ((p, run_compiled(system, p, stream)) for p in plans)
                ]
                for stream in streams
            ]
        )
        values[np.isinf(values)] = np.nan  # Today's plan has no time for a new vehicle type.
        changes = values[:, 1:] - values[:, :1]
        return np.asarray(changes[1] - changes[0])

    gaps = np.mean(
        workers.map(one_way, range(2 * len(halves)), "Searching halves of the log", anywhere=True),
        axis=0,
    )
    rising = np.maximum.accumulate(np.nan_to_num(gaps).clip(0)).T.tolist()
    return SelectionBias(tuple(counts), dict(zip(statistics, map(tuple, rising), strict=True)))


def _searched(
    task: SearchTask,
    found: Placement,
    counts: Sequence[int],
    seed: np.random.SeedSequence,
    rng: np.random.Generator,
) -> Iterator[Placement]:
    """A plan for each number of moves, by a formula alone."""
    if task.rules.roster:
        rosterer = Rosterer(task, _ROSTER_STREAMS, seed, ONE_CORE)
        yield rosterer.quick(rosterer.today, rosterer.size(found), 0.5) or found
        return
    formula = QuickFormula.of(task, found, task.scorer.streams(seed, 1)[0])
    plan = task.rules.unchanged if task.rules.may_stay else _unmoved(found, task)
    for moves in counts:
        if (limited := task.with_moves(moves)).rules.admits(plan):
            # A kick moves a few stations, and so changes next to nothing among many.
            kicks = _KICKS * (len(plan.sites) <= MANY_STATIONS or moves <= _MOST_KICKED)
            plan = explore(plan, limited, formula, scaled(kicks, len(plan.sites)), rng)
        yield plan


def _unmoved(plan: Placement, task: SearchTask) -> Placement:
    """The plan with its moved stations back at home, if the rules allow that."""
    homes = task.rules.homes
    home = Placement.of(np.where(homes >= 0, homes, plan.sites), plan.units, plan.staff)
    return home if task.rules.admits(home) else plan
