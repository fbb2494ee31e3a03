"""How much work each stage does at each level of effort."""

from dataclasses import dataclass
from typing import Literal

from ambusite.arguments import require_choice
from optimize.search import Budget
from validation.baselines import Reduction
from validation.location.solver import SolverLimits
from validation.scores import Sizes

Method = Literal["default", "paper"]
EffortName = Literal["quick", "standard", "thorough"]

_CALLS_A_YEAR = 25_000


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The size of each stage's work."""

    name: EffortName
    samples: int
    budget: Budget
    paper_samples: int
    reduction: Reduction
    solver: SolverLimits
    always_branches: bool = False
    replications: int
    refits: int
    calls_a_refit: int
    split_searches: int
    trials: int
    simpy_calls: int
    map_calls: int

    def years(self, calls_per_year: float) -> int:
        """How many years confirm a plan: `replications`, or fewer if each holds many calls."""
        share = min(max(_CALLS_A_YEAR / calls_per_year, 0.2), 1)
        return max(round(share * self.replications), min(self.replications, 8))

    def sizes(self, calls_per_year: float) -> Sizes:
        """How much simulation confirms a plan and gives its range."""
        return Sizes(self.years(calls_per_year), self.refits, self.calls_a_refit)


EFFORTS: dict[str, Effort] = {
    "quick": Effort(
        name="quick",
        samples=250,
        budget=Budget(
            rounds=2,
            swarms=4,
            explorers=6,
            kicks=8,
            exchanges=1,
            streams=12,
            patience=2,
            guesses=500,
            paper_swarms=20,
            roster_rounds=3,
        ),
        paper_samples=1000,
        reduction=Reduction(points=250, sites=60),
        solver=SolverLimits(rounds=2, nodes=50),
        replications=20,
        refits=12,
        calls_a_refit=40_000,
        split_searches=2,
        trials=10,
        simpy_calls=5000,
        map_calls=250_000,
    ),
    "standard": Effort(
        name="standard",
        samples=500,
        budget=Budget(rounds=3, swarms=8, explorers=20, kicks=30, exchanges=2, streams=24),
        paper_samples=10_000,
        reduction=Reduction(points=600, sites=120),
        solver=SolverLimits(rounds=4, nodes=200),
        replications=50,
        refits=24,
        calls_a_refit=80_000,
        split_searches=4,
        trials=40,
        simpy_calls=20_000,
        map_calls=600_000,
    ),
    "thorough": Effort(
        name="thorough",
        samples=10_000,
        budget=Budget(
            rounds=6,
            swarms=50,
            explorers=40,
            kicks=100,
            exchanges=8,
            streams=80,
            patience=8,
            guesses=10_000,
            roster_rounds=12,
        ),
        paper_samples=50_000,
        reduction=Reduction(points=1000, sites=200),
        solver=SolverLimits(seconds=300, rounds=20, nodes=5000),
        always_branches=True,
        replications=200,
        refits=60,
        calls_a_refit=200_000,
        split_searches=10,
        trials=200,
        simpy_calls=100_000,
        map_calls=1_000_000,
    ),
}


def effort_named(name: str) -> Effort:
    """The level of effort with this name."""
    require_choice("effort", name, tuple(EFFORTS))
    return EFFORTS[name]
