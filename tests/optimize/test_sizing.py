"""Fleet sizes at one station, where Erlang's delay formula gives each size's share."""

from dataclasses import replace

import pytest

import ambusite
from ambusite.stages.analysis import Analysis
from ambusite.stages.confirmation import Comparison
from ambusite.stages.effort import EFFORTS
from ambusite.stages.posing import pose_question
from optimize.formula import QuickFormula
from optimize.sizing import Sizer, for_targets
from sim.workers import ONE_CORE
from tests.ambusite.test_targets import AT_ONCE, erlang_c_share
from tests.support import seed
from tests.towns import answer, at, town_study, units_of
from validation.estimate import Estimate
from validation.scores import StandardScore


def one_station(folder, **changes):
    station, place = at([0, 0], name="Only", units=4), at([0, 0], weight=1)
    return town_study(folder, station, place, calls=8760 * 3, model=AT_ONCE, **changes)


@pytest.mark.parametrize("margin", [0.0, 0.06])
def test_a_wider_range_needs_more_units_to_be_sure(tmp_path, margin):
    study = one_station(tmp_path, target={"minutes": 5, "share": 0.9})
    analysis = Analysis.of(ambusite.fit(study), EFFORTS["quick"])
    question = pose_question(analysis)
    task, start = question.whole, question.current
    streams = task.scorer.streams(seed(), 8)
    sizer = Sizer(task, QuickFormula.of(task, start, streams[0]), streams, 2, seed(), ONE_CORE)
    (template,) = Comparison(analysis, question).scores(start, [start])

    def by_theory(plans):
        shares = [erlang_c_share(sum(plan.units), 3, 5, 60) for plan in plans]
        rows = [
            StandardScore("", 5, 0.9, Estimate(x, None, (x - margin, x + margin))) for x in shares
        ]
        return [replace(template, targets=(row,)) for row in rows]

    fleets = for_targets(sizer, start, question.targets, by_theory)
    needed = next(n for n in range(50) if erlang_c_share(n, 3, 5, 60) - margin >= 0.9)
    assert fleets.status == "met" and sum(fleets.plans[fleets.chosen].units) == needed == 6 + (
        margin > 0
    )


@pytest.mark.parametrize(("budget", "units"), [(0.5e6, 4), (1.8e6, 6), (2.7e6, 7)])
def test_a_budget_buys_the_units_that_it_pays_for(tmp_path, budget, units):
    # A unit costs 876,000 a year, and each of these shortens the wait.
    costs, plan = {"unit_hour": 100, "budget": budget}, {"move": 0, "objective": "mean"}
    results = answer(one_station(tmp_path, costs=costs, plan=plan), tmp_path)
    assert units_of(results["plans"]["recommended"]) == {"Only": units}
