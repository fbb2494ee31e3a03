"""The campaign and the forest."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ambusite.stages.context import Context
from ambusite.stages.effort import Method
from ambusite.stages.search.cluster import chunks_on_cluster
from ambusite.stages.search.problem import Problem
from ambusite.storage.campaigns import CampaignStore, read_manifest
from ambusite.storage.files import Json, digest
from ambusite.storage.workspace import Arrays
from metamodel.campaign import Campaign, Samples, chunks_for
from metamodel.features import coordinates
from metamodel.forest import Forest
from metamodel.sampling import FOUR_MILES_KM, Sampler
from metamodel.training import ForestSettings, paper_settings, train_forest
from sim.arrays import Floats
from sim.compute import branch, generator
from sim.errors import InputError
from sim.placement import Placements

FEWEST_TO_TRAIN = 50


@dataclass(frozen=True)
class FinishedCampaign:
    """A finished campaign of `count` plans, which stay on disk until they are asked for."""

    campaign: Campaign
    store: CampaignStore
    count: int
    method: Method
    sampler: str
    simulated: int

    def samples(self) -> Samples:
        return self.store.samples(self.count)


def run_campaign(
    context: Context,
    problem: Problem,
    count: int,
    method: Method,
    cluster: str | None = None,
    seed: int | None = None,
) -> FinishedCampaign:
    """Simulate the chunks that the results folder lacks."""
    out, seed = context.workspace.folder, context.seed if seed is None else seed
    assert out
    sampler, name = _sampler(context, problem, method)
    campaign = Campaign(
        problem.task.scorer,
        sampler,
        branch(np.random.SeedSequence(seed), "campaign"),
        method == "paper",
    )
    store = CampaignStore.within(out, digest(problem.key, seed, method, name, sampler.spacing_km))
    store.write_sites(context.service.inputs.projection.to_degrees(problem.system.sites))
    missing = [number for number in chunks_for(count) if store.read_chunk(number) is None]

    label = "Simulating sampled plans"
    if cluster and missing:
        context.workers.report(label, 0, len(missing))
        for done, (number, chunk) in enumerate(chunks_on_cluster(cluster, campaign, missing), 1):
            store.write_chunk(number, chunk)
            context.workers.report(label, done, len(missing))
    else:
        context.workers.map(
            lambda number: store.write_chunk(number, campaign.chunk(number)), missing, label
        )
    about = {
        "inputs": _inputs(context),
        "problem": problem.key,
        "seed": seed,
        "method": method,
        "sampler": name,
    }
    store.write_manifest(about, count)
    return FinishedCampaign(campaign, store, count, method, name, len(missing))


def stored_campaign(
    context: Context, problem: Problem, out: Path, method: Method | None
) -> FinishedCampaign | None:
    """The folder's latest campaign, mended if need be; None if it has none by this method."""
    manifest = read_manifest(out)
    if manifest is None or method not in (None, manifest["method"]):
        return None
    # The same inputs may pose a slightly different problem in a later release. The campaign is
    # then run again beside the old one.
    if manifest["problem"] != problem.key and manifest["inputs"] != _inputs(context):
        raise InputError(
            f"The campaign in {out} was made from other files or settings. "
            "Run `ambusite campaign` for this study, or choose another --out."
        )
    return run_campaign(
        context, problem, manifest["samples"], manifest["method"], seed=manifest["seed"]
    )


def train(context: Context, problem: Problem, sampled: FinishedCampaign) -> tuple[Forest, Json]:
    """The forest, and its quality on plans held out from its training."""
    if sampled.count < FEWEST_TO_TRAIN:
        raise InputError(
            f"A forest needs {FEWEST_TO_TRAIN} sampled plans, and the campaign has {sampled.count}."
        )
    workers = context.workers

    def fit() -> Arrays:
        samples, rng = sampled.samples(), generator(context.seed_for("forest"))
        features, settings = features_of(problem, sampled.method, samples.plans), ForestSettings()
        if sampled.method == "paper":
            settings = paper_settings(features, samples.scores, rng, workers)
        workers.report("Training the forest", 0, 1)
        forest, quality = train_forest(features, samples.scores, settings, rng, workers.jobs)
        workers.report("Training the forest", 1, 1)
        about = {
            "method": sampled.method,
            "sampler": sampled.sampler,
            "samples": sampled.count,
            "inputs": problem.key,
        }
        return {
            **forest._asdict(),
            "about": np.array(json.dumps(about | asdict(settings) | asdict(quality))),
        }

    stored = context.workspace.arrays(
        "forest", (sampled.store.key, sampled.count, context.seed), fit
    )
    return Forest(*(stored[name] for name in Forest._fields)), json.loads(str(stored["about"]))


def features_of(problem: Problem, method: Method, plans: Placements) -> Floats:
    space = problem.task.space
    return (
        coordinates(plans, space.site_xy) if method == "paper" else space.features.of_plans(plans)
    )


def _inputs(context: Context) -> str:
    return digest(context.files, context.settings)


def _sampler(context: Context, problem: Problem, method: Method) -> tuple[Sampler, str]:
    """The paper spaces out three or more stations. Its four miles cannot be met in a city, so
    unless the study asks for a spacing, the weighted sampler then stands in."""
    search, space, demand = (
        context.study.search,
        problem.task.space,
        problem.task.scorer.system.demand,
    )
    name = search.sampler or ("spaced" if search.spacing_km else "weighted")
    if method == "paper" and not (search.sampler or search.spacing_km) and space.destinations > 2:
        spaced = Sampler.of(space, demand, "spaced")
        if spaced.success_rate(generator(np.random.SeedSequence(0))) > 0.2:
            return spaced, "spaced"
    return Sampler.of(space, demand, name, search.spacing_km or FOUR_MILES_KM), name
