"""The campaign and the forest."""

from dataclasses import asdict, dataclass

import numpy as np

from ambusite.results.study import ForestResult
from ambusite.service.service import Service
from ambusite.stages.effort import Effort, Method
from ambusite.stages.search.problem import Problem
from ambusite.storage.cache import Arrays
from ambusite.storage.campaigns import FORMAT, CampaignStore, Manifest, read_manifest
from ambusite.storage.files import digest
from ambusite.storage.models import FOREST, forest_arrays, unpack_forest
from metamodel.campaign import CampaignDesign, Samples, chunks_for
from metamodel.features import coordinates
from metamodel.forest import Forest
from metamodel.sampling import Sampler, chosen_sampler
from metamodel.training import (
    ForestSettings,
    fit_and_assess,
    forest_learner,
    paper_settings,
    require_enough,
)
from sim.compute import branch, generator
from sim.errors import InputError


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


def sample_count(service: Service, method: Method, effort: Effort) -> int:
    """The size of a study's campaign: as its file says, or else by the effort."""
    usual = effort.paper_samples if method == "paper" else effort.samples
    return service.study.search.samples or usual


def study_sampler(service: Service, problem: Problem, method: Method) -> tuple[Sampler, str]:
    """The sampler that the study asks for, or else the method's own, and its name."""
    search, task = service.study.search, problem.task
    return chosen_sampler(
        task.space, task.scorer.system.demand, search.sampler, search.spacing_km, method == "paper"
    )


def run_campaign(
    service: Service,
    problem: Problem,
    count: int,
    method: Method,
    *,
    seed: int | None = None,
) -> FinishedCampaign:
    """Simulate the chunks of a campaign that the results folder lacks."""
    out, workers, seed = (
        service.cache.folder,
        service.workers,
        service.seed if seed is None else seed,
    )
    assert out
    sampler, name = study_sampler(service, problem, method)
    own_seed = branch(np.random.SeedSequence(seed), "campaign")
    design = CampaignDesign(problem.task.scorer, sampler, own_seed, method == "paper")
    store = CampaignStore.within(out, digest(problem.key, seed, method, name, sampler.spacing_km))
    store.write_sites(service.inputs.projection.to_degrees(problem.system.sites))
    missing = [number for number in chunks_for(count) if store.read_chunk(number) is None]

    chunks = workers.each(design.chunk, missing, "Simulating sampled plans", anywhere=True)
    for number, chunk in zip(missing, chunks, strict=True):
        store.write_chunk(number, chunk)
    store.write_manifest(
        Manifest(
            format=FORMAT,
            key=store.key,
            inputs=service.provenance.key,
            problem=problem.key,
            seed=seed,
            method=method,
            sampler=name,
            samples=count,
        )
    )
    return FinishedCampaign(design, store, count, method, name, len(missing))


def latest_campaign(
    service: Service, problem: Problem, method: Method | None, effort: Effort
) -> FinishedCampaign:
    """The folder's latest campaign, mended if need be; a new one if it has none by this method."""
    out = service.cache.folder
    manifest = read_manifest(out) if out else None
    if manifest is None or method not in (None, manifest.method):
        method = method or "default"
        return run_campaign(service, problem, sample_count(service, method, effort), method)
    # The same inputs may pose a slightly different problem in a later release. The campaign is
    # then run again beside the old one.
    if manifest.problem != problem.key and manifest.inputs != service.provenance.key:
        raise InputError(
            f"The campaign in {out} was made from other files or settings. "
            "Run `ambusite campaign` for this study, or choose another --out."
        )
    return run_campaign(service, problem, manifest.samples, manifest.method, seed=manifest.seed)


def train(service: Service, problem: Problem, campaign: FinishedCampaign) -> TrainedForest:
    """Fit the forest to a campaign, and measure it on plans held out from its training."""
    require_enough(campaign.count)
    workers, space = service.workers, problem.task.space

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
            inputs=problem.key,
            **asdict(settings),
            **asdict(held_out),
        )
        return forest_arrays(forest, result)

    key = campaign.store.key, campaign.count, service.seed
    forest, result = unpack_forest(service.cache.arrays(FOREST, key, fit))
    return TrainedForest(forest, campaign, result)
