import itertools

import numpy as np
import pytest

from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.objective import Objective
from sim.plans.placement import Placement
from tests.support import free_rules, scattered_system, seed
from validation.bound import best_possible
from validation.survival import deaths

OBJECTIVES = [Objective(), Objective("mean"), Objective("late", 12.0), deaths("valenzuela")]


@pytest.mark.slow
@pytest.mark.parametrize(("number", "objective"), list(enumerate(OBJECTIVES * 2)))
def test_the_bound_is_never_beaten_and_is_close_when_no_unit_is_ever_busy(number, objective):
    system = scattered_system(np.random.default_rng(number), sites=9, calls_per_year=2000)
    rules = free_rules(system, (9, 9, 9), move=3 if number < 4 else 1)
    plans = [
        Placement(sites, (9, 9, 9))
        for sites in itertools.combinations(range(9), 3)
        if sum(site > 2 for site in sites) <= rules.move
    ]
    # The bound allows for the luck of its own calls only, so the truth needs many more.
    own, fresh = (
        draw_stream(system, seed(n), days_holding(system, calls))
        for n, calls in ((1, 60_000), (2, 400_000))
    )
    best = min(objective(fresh, run_compiled(system, plan, fresh).response) for plan in plans)
    bound = best_possible(system, rules, rules.current, objective, own)
    assert 0 < best - bound < 0.06 * objective.size(best)
