"""The search one step at a time, with the user's own objective, sampler, metamodel or policy."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from numbers import Number
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ambusite.arguments import File, require_whole
from ambusite.pipeline import choose, solved
from ambusite.research.campaigns import Campaign, Metamodel
from ambusite.research.features import LayoutFeatures, UserFeatures
from ambusite.service.calls import CallFrames, UserObjective
from ambusite.service.processes import cores_for, sharing, warn_of_one_core
from ambusite.service.service import Plans, Service
from ambusite.stages.analysis import Analysis
from ambusite.stages.confirmation import Comparison
from ambusite.stages.effort import EffortName, effort_named
from ambusite.stages.metamodels import features_of_plans, question_key, study_sampler
from ambusite.stages.posing import pose_question, seen_by_search
from ambusite.stages.rivals import analytical_plans
from ambusite.storage.files import claimed
from ambusite.storage.functions import captured, unchanged
from ambusite.storage.runs import KeptRuns, ScorerLog, identities
from ambusite.storage.saved import Origin, Saved, read_saved
from metamodel.campaign import PLANS_A_CHUNK, CampaignDesign, Samples
from metamodel.sampling import Sampler
from metamodel.scoring import CALLS_A_STREAM, Scorer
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
from sim.engines.own_process import OwnProcess
from sim.engines.policy import Policy
from sim.errors import InputError
from sim.plans.placement import Placement, Placements
from sim.plans.plan import Plan
from sim.workers import Progress

UserSampler = Callable[[int, int, np.random.Generator], ArrayLike]
"""Given a number of plans and of stations to place, gives (lat, lon) for each."""

_CALLS_ON_SIMPY = 2000


class Search:
    """The search for the plan that best answers the study's question.

    Args:
        service: a fitted service.
        objective: a function of a replication's calls to minimise, in place of the study's.
        policy: a function of a `Request` and a list of `Candidate` that gives the one to send.
        process: a SimPy process of your own, as for `Plan.with_process`.
        features: a function of a `Layout` that gives further features for the metamodels.
        calls: about how many calls a simulated run has: 16,000, or 2,000 on SimPy.
        jobs: the number of cores to use, or -1 for all. More than one says that your functions keep
            no state between their calls. It never changes the results.
        cluster: the address of a Dask scheduler, which says the same.
        out: a folder that keeps finished runs, so that the same steps go on after a stop.
        progress: called with a task's label, its steps done, and its steps in all.
    """

    def __init__(
        self,
        service: Service,
        *,
        objective: UserObjective | None = None,
        policy: Policy | None = None,
        process: OwnProcess | None = None,
        features: UserFeatures | None = None,
        calls: int | None = None,
        jobs: int | None = None,
        cluster: str | None = None,
        out: File | None = None,
        progress: Progress | None = None,
    ) -> None:
        usual = _CALLS_ON_SIMPY if policy or process else CALLS_A_STREAM
        calls = usual if calls is None else require_whole("calls", calls, 1)
        given = {"objective": objective, "policy": policy, "process": process}
        self._functions = {role: function for role, function in given.items() if function}
        self._service, self._out = service, None if out is None else Path(out)
        cores_for(jobs)
        if in_python := bool(self._functions or features):
            warn_of_one_core(service.workers, jobs, cluster, 2)
        self._sharing = partial(
            sharing, replace(service.workers, progress=progress), in_python, jobs, cluster
        )

        self._analysis = Analysis.of(service)
        self._posed = question = pose_question(self._analysis)
        scorer = replace(question.task.scorer, calls=calls, policy=policy, process=process)
        if objective:
            frames = CallFrames(service.study, question.today, scorer.system)
            scorer = replace(scorer, objective=frames.objective(objective))
        own = LayoutFeatures(features, question.today, scorer.system) if features else None
        described, whole = replace(question.task.space.features, own=own), question.whole.scorer
        whole = replace(scorer, limit=whole.limit, standards=() if objective else whole.standards)
        task, whole_task = (
            replace(one, scorer=its, space=replace(one.space, features=described))
            for one, its in ((question.task, scorer), (question.whole, whole))
        )
        self._question = replace(question, task=task, whole=whole_task)

    def __repr__(self) -> str:
        rules = self._question.rules
        return (
            f"<Search: move up to {rules.most_moves}, add {rules.add} and close {rules.close}, "
            f"among {rules.allowed.sum():,} sites>"
        )

    def campaign(self, samples: int | Plans, *, sampler: UserSampler | None = None) -> Campaign:
        """Simulate plans, each on the same calls.

        Args:
            samples: the number of plans to sample, or a list of your own, which may stand anywhere.
            sampler: a function of the number of plans, the stations to place in each, and a numpy
                generator, that gives (lat, lon) in an array of shape (plans, stations, 2).
        """
        design = self._design(sampler)
        if samples is None or isinstance(samples, Number):
            count = require_whole("samples", samples, 1)
            with self._working() as (analysis, question):
                logged = replace(design, scorer=question.task.scorer)
                return self._sampled(design, logged.samples(count, analysis.workers))
        plans = list(self._service.labelled(samples).values())  # type: ignore[arg-type]
        if sampler or not plans:
            raise InputError("A campaign of your own plans needs at least one, and no sampler.")
        with self._working() as (analysis, question):
            scorer, placements = self._placed(plans, question.task.scorer)
            scores = replace(design, scorer=scorer).scores(placements, analysis.workers)
        return self._of_own_plans(design, plans, scores)

    def train(self, campaign: Campaign, regressor: Regressor | None = None) -> Metamodel:
        """Fit a metamodel.

        Args:
            campaign: one that this search has made or opened.
            regressor: a scikit-learn regressor, a copy of which takes the forest's place.
        """
        self._require_own(campaign, "campaign")
        require_enough(len(scores := campaign.scores))
        learner: Learner[Predictor] = forest_learner(ForestSettings(), self._service.workers.jobs)
        if regressor is not None:
            learner = regressor_learner(regressor)
        rng = generator(self._service.seed_for("forest"))
        fitted, held_out = fit_and_assess(learner, campaign._features(), scores, rng)
        return self._metamodel(campaign, fitted, held_out.r2, held_out.best_tenth)

    def best_plan(self, metamodel: Metamodel, *, effort: EffortName = "standard") -> Plan:
        """Give the plan that `run` would recommend, which may be today's.

        Under your own objective, policy or process it is the best plan found. No range is then
        worked out to say that it surely beats today's: `Service.compare` does that.

        Args:
            metamodel: one that this search has trained or opened, for the swarms to search.
            effort: "quick", "standard" or "thorough".
        """
        campaign, work = metamodel._campaign, effort_named(effort)
        self._require_own(campaign, "metamodel")
        assert campaign
        if own := self._question.task.scorer.in_python:
            work = replace(work, budget=replace(work.budget, price_fewer_moves=False))
        with self._working() as (analysis, question):
            analysis, fitted = replace(analysis, effort=work), metamodel.regressor
            design = replace(campaign._design, scorer=question.task.scorer)
            samples = campaign._samples or self._standing_for(campaign, fitted)
            learned = Learned(design, samples, fitted, simulated=bool(campaign._samples))
            comparison = Comparison(analysis, question)
            here = replace(analysis, workers=replace(analysis.workers, cluster=None))
            models = analytical_plans(here if own else analysis, question)
            if own:
                return comparison.plan(solved(comparison, learned, models).best)
            return comparison.plan(choose(analysis, question, learned, models).plan)

    def open_campaign(self, path: File) -> Campaign:
        """Open a campaign that was saved from a search like this one.

        Args:
            path: the file that `Campaign.save` or `Metamodel.save` wrote.
        """
        return self._opened(Path(path), read_saved(Path(path)))

    def open_metamodel(self, path: File, regressor: Regressor | None = None) -> Metamodel:
        """Open a metamodel that was saved from a search like this one.

        Args:
            path: the file that `Metamodel.save` wrote.
            regressor: your own regressor again, if the metamodel was one.
        """
        campaign = self._opened(Path(path), saved := read_saved(Path(path)))
        if saved.fit is None:
            raise InputError(f"{path} holds a campaign alone. Use open_campaign, and then train.")
        if regressor is not None:
            return self.train(campaign, regressor)
        if saved.forest is None:
            raise InputError(f"{path} was a {saved.fit[0]} of yours. Give it again as regressor=.")
        if saved.origin.features != self._feature_names():
            raise InputError(
                f"The forest in {path} learned from other features= than this search has. Use "
                "open_campaign, and then train."
            )
        return self._metamodel(campaign, saved.forest, *saved.fit[1:])

    @contextlib.contextmanager
    def _working(self) -> Iterator[tuple[Analysis, Question]]:
        """The analysis on this search's workers, and its question with any log of finished runs."""
        question, out = self._question, self._out
        with claimed(out), self._sharing() as workers:
            if out:
                log = ScorerLog(KeptRuns(out, self._functions))
                task, whole = (
                    replace(one, scorer=replace(one.scorer, log=log))
                    for one in (question.task, question.whole)
                )
                question = replace(question, task=task, whole=whole)
            yield replace(self._analysis, workers=workers), question

    def _design(self, sampler: UserSampler | None = None) -> CampaignDesign:
        drawing = study_sampler(self._service, self._question, "default")[0]
        drawing = self._own_sampler(drawing, sampler) if sampler else drawing
        seed = self._service.seed_for("campaign")
        return CampaignDesign(self._question.task.scorer, drawing, seed)

    def _sampled(self, design: CampaignDesign, samples: Samples) -> Campaign:
        question, plans = self._question, samples.plans
        named = lambda: [*map(question.plan, plans)]  # noqa: E731
        features = cache(partial(question.task.space.features.of_plans, plans))
        return Campaign(design, self._origin, named, samples.scores, features, samples)

    def _of_own_plans(self, design: CampaignDesign, plans: list[Plan], scores: Floats) -> Campaign:
        scorer = design.scorer
        plans = [plan.with_policy(scorer.policy).with_process(scorer.process) for plan in plans]
        given = self._analysis, self._question, plans
        features = cache(partial(features_of_plans, *given, "default", plans))
        return Campaign(design, self._origin, plans.copy, scores, features, None)

    def _metamodel(self, campaign: Campaign, fitted: Predictor, *fit: float) -> Metamodel:
        like = None if campaign._samples else campaign.plans
        features = partial(
            features_of_plans, self._analysis, self._question, method="default", like=like
        )
        return Metamodel(fitted, fit[0], fit[1], features, campaign)

    def _placed(self, plans: Sequence[Plan], scorer: Scorer) -> tuple[Scorer, list[Placement]]:
        """A scorer that has the sites of the user's own plans, and their placements."""
        for number, plan in enumerate(plans):
            ours = plan.policy in (None, scorer.policy) and plan.process in (None, scorer.process)
            if not ours or callable(plan.posting):
                raise InputError(
                    f"Plan {number} has a policy or process that the search lacks, and a "
                    "campaign's plans all run under its own. Use `evaluate` for it."
                )
        as_today = self._service.postings.as_today
        bare = [as_today(plan.with_policy(None).with_process(None)) for plan in plans]
        system, placements = self._analysis.sites.place(bare, self._service.workers)
        return replace(scorer, system=seen_by_search(system, self._question.held_out)), placements

    def _standing_for(self, campaign: Campaign, fitted: Predictor) -> Samples:
        """Starts from a campaign of the user's own plans: those that the question allows at the
        nearest sites, and some sampled ones, all with the metamodel's scores."""
        space, rules = self._question.task.space, self._question.rules
        scorer, placements = self._placed(campaign.plans, self._question.task.scorer)
        sites = KDTree(space.site_xy).query(scorer.system.sites)[1]
        sites[: len(rules.current.sites)] = rules.current.sites
        near = (Placement.of(sites[list(plan.sites)], plan.units) for plan in placements)
        plans = Placements.of([*filter(rules.admits, near), *campaign._design.plans(PLANS_A_CHUNK)])
        return Samples(plans, fitted.predict(space.features.of_plans(plans)))

    def _origin(self) -> Origin:
        """What scores depend on. A short run shows which captured values are a function's state."""
        scorer, before = self._question.task.scorer, captured(self._functions)
        if self._functions:
            plan = self._design().plans(1)
            scorer.score(plan, scorer.streams(self._service.seed_for("campaign"), 1))
        return Origin(
            inputs=self._analysis.provenance.key,
            problem=question_key(self._posed),
            seed=self._service.seed,
            calls=scorer.calls,
            functions=identities(self._functions),
            captured=unchanged(before, captured(self._functions)),
            features=self._feature_names(),
        )

    def _feature_names(self) -> list[str]:
        features = self._question.task.space.features
        features.of_plans(self._design().plans(1))
        return list(features.names)

    def _opened(self, path: Path, saved: Saved) -> Campaign:
        origin, scorer = saved.origin, self._question.task.scorer
        same_problem = origin.problem == question_key(self._posed)
        differences = {
            "files or settings": not (
                same_problem or origin.inputs == self._analysis.provenance.key
            ),
            f"calls a run ({origin.calls:,})": origin.calls != scorer.calls,
            "functions of your own": origin.functions != identities(self._functions)
            or not origin.captured.items() <= captured(self._functions).items(),
        }
        if other := [what for what, differs in differences.items() if differs]:
            raise InputError(f"{path} was made with other {other[0]} than this search has.")
        # Another seed has other calls, and a later release may choose other sites.
        if saved.placements and same_problem and origin.seed == self._service.seed:
            return self._sampled(self._design(), Samples(saved.placements, saved.scores))
        plans = [self._service.plan(pd.DataFrame(rows)) for rows in saved.rows]
        return self._of_own_plans(self._design(), plans, saved.scores)

    def _require_own(self, campaign: Campaign | None, noun: str) -> None:
        if campaign is None or campaign._design.scorer is not self._question.task.scorer:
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
