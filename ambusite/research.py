"""The search one step at a time, with the user's own objective, sampler, metamodel or policy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ambusite.arguments import File, require_whole
from ambusite.pipeline import choose, solved
from ambusite.service.calls import CallFrames, UserObjective
from ambusite.service.service import Plans, Service
from ambusite.stages.analysis import Analysis
from ambusite.stages.confirmation import Comparison
from ambusite.stages.effort import EffortName, effort_named
from ambusite.stages.metamodels import features_of_plans, stored_forest, study_sampler
from ambusite.stages.posing import pose_question
from ambusite.stages.rivals import analytical_plans
from metamodel.campaign import CampaignDesign, Samples
from metamodel.features import FEATURE_NAMES
from metamodel.sampling import Sampler
from metamodel.scoring import CALLS_A_STREAM
from metamodel.training import (
    ForestSettings,
    Learned,
    Learner,
    Predictor,
    Regressor,
    fit_and_assess,
    forest_learner,
    regressor_learner,
    require_enough,
)
from optimize.question import Question
from sim.arrays import Floats
from sim.compute import generator
from sim.engines.policy import Policy
from sim.errors import InputError
from sim.plans.plan import Plan
from sim.workers import ONE_CORE, Progress

UserSampler = Callable[[int, int, np.random.Generator], ArrayLike]
"""Given a number of plans and of stations to place, gives (lat, lon) for each."""

_CALLS_UNDER_A_POLICY = 2000


@dataclass(frozen=True, repr=False)
class Campaign:
    """Sampled plans and their simulated scores, from `Search.campaign`."""

    _question: Question
    _design: CampaignDesign
    _samples: Samples

    def __repr__(self) -> str:
        return f"<Campaign: {len(self.scores):,} plans; best score {self.scores.min():.4g}>"

    @cached_property
    def plans(self) -> list[Plan]:
        """The plans, in the order in which they were sampled."""
        return [self._question.plan(plan) for plan in self._samples.plans]

    @property
    def scores(self) -> Floats:
        """Each plan's objective, in the form that is minimised."""
        return self._samples.scores.copy()

    @property
    def features(self) -> pd.DataFrame:
        """What a metamodel learns from, with a row for each plan."""
        values = self._design.sampler.space.features.of_plans(self._samples.plans)
        return pd.DataFrame(values, columns=list(FEATURE_NAMES))


@dataclass(frozen=True, repr=False)
class Metamodel:
    """A regressor that predicts plans' scores, from `Search.train` or `load_forest`.

    `r2` and `best_tenth`, the rank correlation among the best plans, are from held-out plans.
    """

    regressor: Predictor
    r2: float
    best_tenth: float
    _features: Callable[[Plans], Floats]
    _learned: Learned | None = field(default=None)

    def __repr__(self) -> str:
        return f"<Metamodel: {type(self.regressor).__name__}; held-out R2 {self.r2:.3f}>"

    def predict(self, plans: Plans) -> Floats:
        """The predicted score of each plan, without simulating it.

        Args:
            plans: one plan, or a list or dictionary of them.
        """
        features = self._features(plans)
        return self.regressor.predict(features) if len(features) else np.zeros(0)


class Search:
    """The search for the plan that best answers the study's question. It stores and prints nothing.

    Args:
        service: a fitted service.
        objective: a function of a replication's calls to minimise, in place of the study's.
        policy: a function of a `Request` and a list of `Candidate` that gives the one to send.
        calls: about how many calls a simulated run has: 16,000, or 2,000 under a policy.
        progress: called with a task's label, its steps done, and its steps in all.
    """

    def __init__(
        self,
        service: Service,
        *,
        objective: UserObjective | None = None,
        policy: Policy | None = None,
        calls: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        usual = _CALLS_UNDER_A_POLICY if policy else CALLS_A_STREAM
        calls = usual if calls is None else require_whole("calls", calls, 1)
        analysis = Analysis.of(service)
        question = pose_question(analysis)
        scorer = replace(question.task.scorer, calls=calls, policy=policy)
        if objective:
            frames = CallFrames(service.study, question.today, scorer.system)
            scorer = replace(scorer, objective=frames.objective(objective))
        self._service = service
        standards = () if objective else question.whole.scorer.standards
        whole = replace(
            question.whole,
            scorer=replace(scorer, limit=question.whole.scorer.limit, standards=standards),
        )
        self._question = replace(question, task=replace(question.task, scorer=scorer), whole=whole)
        # Threads gain nothing on a user's Python, which may keep state between its calls.
        workers = ONE_CORE if objective or policy else service.workers
        self._analysis = replace(analysis, workers=replace(workers, progress=progress))

    def __repr__(self) -> str:
        rules = self._question.rules
        return (
            f"<Search: move up to {rules.most_moves}, add {rules.add} and close {rules.close}, "
            f"among {rules.allowed.sum():,} sites>"
        )

    def campaign(self, samples: int, *, sampler: UserSampler | None = None) -> Campaign:
        """Sample plans and simulate each on the same calls.

        Args:
            samples: the number of plans.
            sampler: a function of the number of plans, the stations to place in each, and a numpy
                generator, that gives (lat, lon) in an array of shape (plans, stations, 2).
        """
        samples, service = require_whole("samples", samples, 1), self._service
        drawing = study_sampler(service, self._question, "default")[0]
        if sampler:
            drawing = self._own_sampler(drawing, sampler)
        design = CampaignDesign(self._question.task.scorer, drawing, service.seed_for("campaign"))
        return Campaign(self._question, design, design.samples(samples, self._analysis.workers))

    def train(self, campaign: Campaign, regressor: Regressor | None = None) -> Metamodel:
        """Fit a metamodel.

        Args:
            campaign: one that this search has made.
            regressor: a scikit-learn regressor, a copy of which takes the forest's place.
        """
        self._require_own(campaign._design, "campaign")
        service, samples = self._service, campaign._samples
        require_enough(len(samples))
        learner: Learner[Predictor] = forest_learner(ForestSettings(), service.workers.jobs)
        if regressor is not None:
            learner = regressor_learner(regressor)
        features = self._question.task.space.features.of_plans(samples.plans)
        rng = generator(service.seed_for("forest"))
        fitted, held_out = fit_and_assess(learner, features, samples.scores, rng)
        return Metamodel(
            fitted,
            held_out.r2,
            held_out.best_tenth,
            lambda plans: features_of_plans(self._analysis, self._question, plans, "default"),
            Learned(campaign._design, samples, fitted, learner),
        )

    def best_plan(self, metamodel: Metamodel, *, effort: EffortName = "standard") -> Plan:
        """Give the plan that `run` would recommend, which may be today's.

        Under your own objective or policy it is the best plan found. No range is then worked out to
        say that it surely beats today's: `Service.compare` does that.

        Args:
            metamodel: one that this search has trained, for the swarms to search.
            effort: "quick", "standard" or "thorough".
        """
        learned, question, work = metamodel._learned, self._question, effort_named(effort)
        self._require_own(learned.design if learned else None, "metamodel")
        assert learned
        if own := question.task.scorer.in_python:
            work = replace(work, budget=replace(work.budget, price_fewer_moves=False))
        analysis = replace(self._analysis, effort=work)
        comparison, models = Comparison(analysis, question), analytical_plans(analysis, question)
        if own:
            return comparison.plan(solved(comparison, learned, models).best)
        return comparison.plan(choose(analysis, question, learned, models).plan)

    def _require_own(self, design: CampaignDesign | None, noun: str) -> None:
        if design is None or design.scorer is not self._question.task.scorer:
            raise InputError(f"This {noun} was not made by this search, so its scores may differ.")

    def _own_sampler(self, usual: Sampler, function: UserSampler) -> Sampler:
        def places(plans: int, stations: int, rng: np.random.Generator) -> Floats:
            degrees = np.asarray(function(plans, stations, rng))
            if degrees.shape != (plans, stations, 2):
                raise InputError(
                    f"The sampler must give an array of shape {(plans, stations, 2)}, and gave "
                    f"{degrees.shape}."
                )
            xy = self._service.inputs.to_km("The sampler's places", degrees.reshape(-1, 2))
            return xy.reshape(degrees.shape)

        return replace(usual, own_places=places, spacing_km=0.0)


def load_forest(folder: File, service: Service) -> Metamodel:
    """Load the forest that `run` or `train` stored.

    Args:
        folder: the results folder.
        service: the fit of the study that the forest learned.
    """
    question = pose_question(analysis := Analysis.of(service))
    forest, about = stored_forest(service, question, Path(folder))
    return Metamodel(
        forest,
        about.r2,
        about.best_tenth,
        lambda plans: features_of_plans(analysis, question, plans, about.method),
    )
