"""The campaign and the forest, and asking a metamodel about the user's own plans."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from ambusite.results.study import ForestResult
from ambusite.service.service import Plans, Service
from ambusite.stages.analysis import Analysis
from ambusite.stages.effort import Method
from ambusite.stages.posing import seen_by_search
from ambusite.stages.study_rules import crews_of
from ambusite.storage.cache import Arrays
from ambusite.storage.campaigns import FORMAT, CampaignStore, Manifest, read_manifest
from ambusite.storage.files import digest
from ambusite.storage.models import FOREST, forest_arrays, read_forest, unpack_forest
from metamodel.campaign import CampaignDesign, Samples, chunks_for
from metamodel.features import coordinates
from metamodel.forest import Forest
from metamodel.sampling import Sampler, chosen_sampler
from metamodel.training import (
    ForestSettings,
    Learned,
    fit_and_assess,
    forest_learner,
    paper_settings,
    require_enough,
)
from optimize.question import Question
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.errors import InputError
from sim.model.operations import Crew
from sim.plans.moves import scaled
from sim.plans.placement import Placement, Placements
from sim.plans.plan import Plan

# Raise this when a change to the engines or samplers makes stored campaigns wrong.
_CAMPAIGN_REVISION = 4


@dataclass(frozen=True)
class FinishedCampaign:
    """A campaign of `count` plans, which stay on disk until they are asked for.

    `simulated` counts the chunks that were not there already.
    """

    design: CampaignDesign
    store: CampaignStore
    count: int
    method: Method
    sampler: str
    simulated: int

    def samples(self) -> Samples:
        return self.store.samples(self.count)


@dataclass(frozen=True)
class TrainedForest:
    """A forest, the campaign that it learned from, and how it did on held-out plans."""

    forest: Forest
    campaign: FinishedCampaign
    result: ForestResult

    def learned(self) -> Learned:
        """The forest as the search takes it."""
        return Learned(self.campaign.design, self.campaign.samples(), self.forest)


def question_key(question: Question) -> str:
    """A digest of whatever a campaign's scores depend on."""
    return digest(question.task.scorer, question.rules, _CAMPAIGN_REVISION)


def study_sampler(service: Service, question: Question, method: Method) -> tuple[Sampler, str]:
    """The sampler that the study asks for, or else the method's own, and its name."""
    search, task = service.study.search, question.task
    return chosen_sampler(
        task.space, task.scorer.system.demand, search.sampler, search.spacing_km, method == "paper"
    )


def run_campaign(
    analysis: Analysis,
    question: Question,
    method: Method = "default",
    count: int | None = None,
    seed: int | None = None,
) -> FinishedCampaign:
    """Simulate the chunks of a campaign that the results folder lacks.

    Its size is `count`, or as the study file says, or else by the effort.
    """
    service, workers, effort = analysis.service, analysis.workers, analysis.effort
    usual = scaled(effort.samples, len(question.rules.homes), 100)
    usual = effort.paper_samples if method == "paper" else usual
    count = count or service.study.search.samples or usual
    out, seed, key = (
        service.cache.folder,
        service.seed if seed is None else seed,
        question_key(question),
    )
    assert out
    sampler, name = study_sampler(service, question, method)
    own_seed = branch(np.random.SeedSequence(seed), "campaign")
    design = CampaignDesign(question.task.scorer, sampler, own_seed, method == "paper")
    store = CampaignStore.within(out, digest(key, seed, method, name, sampler.spacing_km))
    store.write_sites(service.inputs.projection.to_degrees(question.system.sites))
    missing = [number for number in chunks_for(count) if store.read_chunk(number) is None]

    chunks = workers.each(design.chunk, missing, "Simulating sampled plans", anywhere=True)
    for number, chunk in zip(missing, chunks, strict=True):
        store.write_chunk(number, chunk)
    store.write_manifest(
        Manifest(
            format=FORMAT,
            key=store.key,
            inputs=analysis.provenance.key,
            problem=key,
            seed=seed,
            method=method,
            sampler=name,
            samples=count,
        )
    )
    return FinishedCampaign(design, store, count, method, name, len(missing))


def latest_campaign(
    analysis: Analysis, question: Question, method: Method | None
) -> FinishedCampaign:
    """The folder's latest campaign, mended if need be; a new one if it has none by this method."""
    out = analysis.service.cache.folder
    manifest = read_manifest(out) if out else None
    if manifest is None or method not in (None, manifest.method):
        return run_campaign(analysis, question, method or "default")
    # The same inputs may pose a slightly different problem in a later release. The campaign is
    # then run again beside the old one.
    if manifest.problem != question_key(question) and manifest.inputs != analysis.provenance.key:
        raise InputError(
            f"The campaign in {out} was made from other files or settings. "
            "Run `ambusite campaign` for this study, or choose another --out."
        )
    return run_campaign(analysis, question, manifest.method, manifest.samples, manifest.seed)


def train(analysis: Analysis, question: Question, campaign: FinishedCampaign) -> TrainedForest:
    """Fit the forest to a campaign, and measure it on plans held out from its training."""
    require_enough(campaign.count)
    service, workers, space = analysis.service, analysis.workers, question.task.space

    def fit() -> Arrays:
        samples, rng = campaign.samples(), generator(service.seed_for("forest"))
        if campaign.method == "paper":
            features = coordinates(samples.plans, space.site_xy)
            settings = paper_settings(features, samples.scores, rng, workers)
        else:
            features, settings = space.features.of_plans(samples.plans), ForestSettings()
        workers.report("Training the forest", 0, 1)
        learner = forest_learner(settings, workers.jobs)
        forest, held_out = fit_and_assess(learner, features, samples.scores, rng)
        workers.report("Training the forest", 1, 1)
        result = ForestResult(
            method=campaign.method,
            sampler=campaign.sampler,
            samples=campaign.count,
            inputs=question_key(question),
            **asdict(settings),
            **asdict(held_out),
        )
        return forest_arrays(forest, result)

    key = campaign.store.key, campaign.count, service.seed
    forest, result = unpack_forest(service.cache.arrays(FOREST, key, fit))
    return TrainedForest(forest, campaign, result)


def stored_forest(
    service: Service, question: Question, folder: Path
) -> tuple[Forest, ForestResult]:
    """A folder's forest, which must have been trained on this study.

    A later release may pose a slightly different problem from the same inputs, so those count too.
    """
    forest, about = read_forest(folder)
    manifests = [read_manifest(path) for path in folder.glob("campaigns/*")]
    inputs = {
        manifest.inputs for manifest in manifests if manifest and manifest.problem == about.inputs
    }
    if about.inputs != question_key(question) and service.provenance.key not in inputs:
        raise InputError(
            f"The forest in {folder} was trained on other files or settings. Fit the study that "
            "made it, or run `ambusite train` for this one."
        )
    return forest, about


def features_of_plans(
    analysis: Analysis,
    question: Question,
    plans: Plans,
    method: Method,
    like: Sequence[Plan] | None = None,
) -> Floats:
    """The features that a metamodel of this problem takes, for plans that may stand anywhere.

    They must be `like` those that it learned from, which are by default the sampled ones.
    """
    named = analysis.service.labelled(plans)
    if not named:
        return np.zeros((0, 0))
    system, placements = analysis.sites.place(list(named.values()), analysis.workers)
    if like:
        _require_within(named, like)
    for name, placement in () if like else zip(named, placements, strict=True):
        _require_like_the_samples(name, placement, question)
    width = max(len(placement.sites) for placement in placements)
    batch = Placements.join([Placements.of([one]).padded(width) for one in placements])
    if method == "paper":
        return coordinates(batch, system.sites, beyond=question.system.sites)
    system, kept = system.with_sites(0, batch.sites.ravel().tolist())
    features = question.task.space.features.for_sites(seen_by_search(system, question.held_out))
    return features.of_plans(replace(batch, sites=np.searchsorted(kept, batch.sites)))


def _require_within(plans: Mapping[str | int, Plan], known: Sequence[Plan]) -> None:
    """Refuse a plan with more or fewer stations or units than any that is known."""

    def size(plan: Plan) -> tuple[int, int]:
        return len(plan.open_stations), sum(station.units for station in plan.open_stations)

    low, high = np.min([*map(size, known)], axis=0), np.max([*map(size, known)], axis=0)
    for name, plan in plans.items():
        if ((size(plan) < low) | (size(plan) > high)).any():
            raise InputError(
                f"The metamodel learned from plans with {low[0]} to {high[0]} stations and "
                f"{low[1]} to {high[1]} units, and plan {name} is not one. Use `evaluate`."
            )


def _require_like_the_samples(name: str | int, plan: Placement, question: Question) -> None:
    """Refuse a plan whose stations or units a campaign never varied, rather than extrapolate."""
    units, rules, today = np.array(plan.units), question.rules, question.today
    crews = crews_of(today, rules.add, rules.new_units)
    usual = crews_of(today, 0, 0) + (Crew(),) * rules.add
    alike = len(units) == len(rules.homes) and np.count_nonzero(units) == rules.stations
    if alike and rules.fleet:
        alike = units.sum() == rules.fleet
    elif alike:
        alike = ((units == rules.own_units) | (units == 0)).all()
    if not alike or (plan.crews or usual) != crews:
        staffing = f"{rules.fleet} units in all" if rules.fleet else "their own units and crews"
        raise InputError(
            f"The metamodel learned from plans that add {rules.add} and close {rules.close} "
            f"stations, with {staffing}, and plan {name} is not one. Use `evaluate` for it."
        )
