"""The search under a policy or a process, and the rule that imitates a policy."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from metamodel.campaign import CampaignDesign
from metamodel.imitation import imitate
from metamodel.sampling import Sampler
from optimize.two_fidelity import StandIn
from sim.engines.objective import Objective
from sim.plans.placement import Placement, Placements
from sim.workers import ONE_CORE
from tests.support import free_rules, scattered_system, seed, task_for


def longest_rested(request, candidates):
    reach = min(candidate.drive for candidate in candidates) + 6
    return min((c for c in candidates if c.drive <= reach), key=lambda c: c.free_since)


def fullest_station(request, candidates):
    free = Counter(candidate.station for candidate in candidates)
    return min(candidates, key=lambda c: c.drive - 8 * free[c.station])


def first_held_back(request, candidates):
    return min(candidates, key=lambda c: c.drive + 8 * (c.station == 0))


def by_point(request, candidates):
    """Each point has its own station, wherever that stands, which no rule can know."""
    return min(candidates, key=lambda c: (c.station != request.point % 3, c.drive))


def task_under(rng, **own):
    points = 9 if by_point in own.values() else 60
    system = scattered_system(rng, sites=30, points=points, calls_per_year=5000)
    return task_for(system, free_rules(system, (2, 2, 1)), Objective("mean"), calls=1000, **own)


PLANS = [Placement(sites, (2, 2, 1)) for sites in itertools.permutations(range(8), 3)][::23]


@pytest.mark.slow
@pytest.mark.parametrize("policy", [longest_rested, fullest_station, first_held_back])
def test_the_rule_scores_unseen_plans_as_the_policy_does_and_the_nearest_unit_does_not(policy, rng):
    scorer = task_under(rng, policy=policy).scorer
    wanted = [(PLANS[:6], scorer.streams(seed(), 1)[0])]
    learned = imitate(replace(scorer, recording=True).on_streams(wanted, ONE_CORE)[0].choices)
    streams, unseen = scorer.streams(seed(1), 2), Placements.of(PLANS[6:])
    true, imitated, nearest = (
        replace(scorer, policy=one).score(unseen, streams) for one in (policy, learned.rule, None)
    )
    assert np.abs(imitated - true).mean() < np.abs(nearest - true).mean() / 5
    assert learned.knows_stations == (policy is first_held_back)


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "holds"), [(longest_rested, True), (by_point, False)])
def test_a_stand_in_that_misleads_is_found_out(policy, holds, rng):
    stand_in = StandIn(task_under(rng, policy=policy), seed(), ONE_CORE)
    found = stand_in.explore(PLANS, lambda *_: [], 1)
    assert stand_in.check([*found[:2], *PLANS[-2:]]) == holds


@pytest.mark.slow
def test_the_forest_learns_what_a_process_adds(rng):
    def half_days(run):
        while True:
            yield run.env.all_of([run.out_of_service(unit, 720) for unit in (0, 1)])
            yield run.env.timeout(720)

    def blind(task):
        return replace(task.scorer, process=None, shift=None)

    task = task_under(rng, process=half_days)
    own = Own(task.scorer.system)
    task = replace(task, space=replace(task.space, features=replace(task.space.features, own=own)))
    design = CampaignDesign(task.scorer, Sampler.of(task.space, task.scorer.system.demand), seed())
    stand_in = StandIn(task, seed(), ONE_CORE)
    stand_in.learn_from(design, samples := design.samples(100, ONE_CORE))
    stand_in.explore(list(samples.plans)[:6], lambda *_: [], 0)
    streams, plans = (
        task.scorer.streams(seed(1), 2),
        samples.plans.take(samples.scores.argsort()[:20]),
    )
    true, learned, unlearned = (
        scorer.score(plans, streams)
        for scorer in (task.scorer, stand_in.serving(task).scorer, blind(task))
    )
    assert np.std(true - learned) < 0.6 * np.std(true - unlearned)


class Own:
    """A feature of the user's: what the first station saves of the mean drive."""

    def __init__(self, system):
        self.system = system

    def of_plans(self, plans):
        drives = self.system.travel[plans.sites]
        return ((drives[:, 1:].min(axis=1) - drives.min(axis=1)) @ self.system.demand.share)[
            :, None
        ]
