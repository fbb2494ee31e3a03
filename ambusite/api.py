"""The stages as functions. Each returns what its command prints with `--json`.

They share these arguments. `study` is a study file's path or a `Study`. `out` is the results
folder. The same inputs and `seed` give the same results whatever `jobs`, the number of cores, is.
`progress` is called with a task's label, its steps done and its steps in all.
"""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ambusite.arguments import (
    File,
    as_study,
    effort_named,
    opened,
    require_choice,
    require_whole,
    results_folder,
)
from ambusite.readers.points import Stations, read_stations
from ambusite.reporting.figures import figures_of
from ambusite.reporting.page import render
from ambusite.stages import studies
from ambusite.stages.calibration.quality import rejected_csv
from ambusite.stages.calibration.summary import calibration
from ambusite.stages.context import Context
from ambusite.stages.effort import EFFORTS, Effort, EffortName, Method
from ambusite.stages.layouts import Layout, layout_of, proposed_layouts
from ambusite.stages.search import learning
from ambusite.stages.search.problem import Problem, pose_problem
from ambusite.stages.simulation import Engine, Replication, replications_of, simulate_plan
from ambusite.storage import results as stored
from ambusite.storage.files import (
    Json,
    claimed,
    json_text,
    plain,
    text_writer,
    write_files,
    write_text,
)
from ambusite.storage.folders import default_folder, protect_inputs
from ambusite.storage.models import write_model
from ambusite.study.base import Source
from ambusite.study.settings import Study
from ambusite.synthetic.files import MARK, write_county
from sim.compute import Progress
from sim.engines.policy import Policy
from sim.errors import InputError
from sim.system import System


def run(
    study: File | Study,
    *,
    out: File | None = None,
    method: Method = "default",
    effort: EffortName = "standard",
    cluster: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Run the whole study, and write its report, stations and results."""
    require_choice("method", method, get_args(Method))
    study, work = as_study(study), effort_named(effort)
    folder = results_folder(study, out)
    with opened(study, folder, seed, jobs, progress) as context:
        protect_inputs(context.paths, list(stored.station_files(folder, "stations", [])))
        return _publish(
            context, folder, studies.whole_study(context, method, work, cluster), effort
        )


def demo(
    *,
    out: File = "ambusite-demo",
    method: Method = "default",
    effort: EffortName = "standard",
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write a synthetic county to `out`/inputs, and run it with the results in `out`."""
    require_whole("seed", seed, 0)
    inputs = Path(out) / "inputs"
    own = inputs / "study.toml"
    if (own.exists() and not own.read_bytes().startswith(MARK.encode())) or (
        inputs.is_dir() and not own.exists() and any(inputs.glob("[!.]*"))
    ):
        raise InputError(f"{inputs} holds files that are not the demo's. Choose another --out.")
    with claimed(Path(out)):
        study = write_county(inputs, np.random.SeedSequence(seed))
    return run(
        study, out=out, method=method, effort=effort, seed=seed, jobs=jobs, progress=progress
    )


def calibrate(
    study: File | Study,
    *,
    out: File | None = None,
    rejected: File | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Fit the model and check it against history. `rejected` names a file for the unused rows."""
    study = as_study(study)
    with opened(study, None if out is None else Path(out), seed, jobs, progress) as context:
        summary = {"format": stored.FORMAT, **calibration(context)}
        if out is not None:
            _keep_model(context, Path(out))
            write_text(Path(out) / "calibration.json", json_text(summary))
        if rejected is not None:
            protect_inputs(context.paths, [Path(rejected)])
            write_text(Path(rejected), rejected_csv(context.service))
        return summary


def simulate(
    study: File | Study,
    *,
    stations: File | None = None,
    engine: Engine = "compiled",
    replications: int = 20,
    replay: bool = False,
    lose_calls: bool = False,
    policy: Policy | None = None,
    out: File | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Simulate years under today's stations or those of a file, or `replay` the log's own calls."""
    require_choice("engine", engine, get_args(Engine))
    require_whole("replications", replications, 1)
    if policy and engine != "simpy":
        raise InputError('A dispatch policy needs engine="simpy".')
    study = as_study(study)
    with opened(study, None if out is None else Path(out), seed, jobs, progress) as context:
        found = simulate_plan(
            context, *_one_plan(context, stations), engine, replications, replay, lose_calls, policy
        )
        summary: Json = plain({"format": stored.FORMAT, **found})
        if out is not None:
            write_text(Path(out) / "simulation.json", json_text(summary))
        return summary


def replicate(
    study: File | Study,
    *,
    stations: File | None = None,
    replications: int = 1,
    replay: bool = False,
    policy: Policy | None = None,
    seed: int = 0,
) -> Iterator[Replication]:
    """Yield the calls and events of the replications that `simulate` would run, from SimPy."""
    with opened(as_study(study), None, seed, 1, None) as context:
        return replications_of(context, *_one_plan(context, stations), replications, replay, policy)


def campaign(
    study: File | Study,
    samples: int,
    *,
    out: File | None = None,
    method: Method = "default",
    cluster: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Simulate sampled plans. A stopped campaign resumes, and a larger `samples` extends one."""
    require_choice("method", method, get_args(Method))
    require_whole("samples", samples, 1)
    study = as_study(study)
    folder = results_folder(study, out)
    with opened(study, folder, seed, jobs, progress) as context:
        sampled = learning.run_campaign(context, pose_problem(context), samples, method, cluster)
        about = {
            "samples": samples,
            "method": method,
            "sampler": sampled.sampler,
            "chunks_simulated": sampled.simulated,
        }
        return about | {"out": str(folder), "warnings": context.service.travel_warnings()}


def train(
    study: File | Study,
    *,
    out: File | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Fit the forest to the folder's campaign, running one first if it has none."""
    study = as_study(study)
    folder = results_folder(study, out)
    with opened(study, folder, seed, jobs, progress) as context:
        problem = pose_problem(context)
        quality = learning.train(
            context, problem, _campaign_in(context, problem, folder, None, EFFORTS["standard"])
        )[1]
        return {"metamodel": quality, "out": str(folder)}


def optimize(
    study: File | Study,
    *,
    out: File | None = None,
    method: Method | None = None,
    effort: EffortName = "standard",
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Search with the folder's campaign and forest, made if need be, and confirm the plan."""
    require_choice("method", method or "default", get_args(Method))
    study, work = as_study(study), effort_named(effort)
    folder = results_folder(study, out)
    with opened(study, folder, seed, jobs, progress) as context:
        protect_inputs(context.paths, list(stored.station_files(folder, "proposal", [])))
        problem = pose_problem(context)
        results = studies.optimize_study(
            context, problem, _campaign_in(context, problem, folder, method, work), work
        )
        proposal = stored.station_files(
            folder, "proposal", results["plans"]["recommended"]["stations"]
        )
        write_files(proposal | {folder / "search.json": text_writer(json_text(results))})
        return results | {"out": str(folder)}


def baselines(
    study: File | Study,
    *,
    out: File | None = None,
    effort: EffortName = "standard",
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Solve every analytical model, and score the plans by the hypercube and by simulation."""
    study, work = as_study(study), effort_named(effort)
    folder = results_folder(study, out)
    with opened(study, folder, seed, jobs, progress) as context:
        results = studies.compare_baselines(context, work)
        files = {folder / "baselines.json": text_writer(json_text(results))}
        for name, plan in list(results["plans"].items())[1:]:
            files |= stored.station_files(folder / "baselines", name, plan["stations"])
        protect_inputs(context.paths, list(files))
        write_files(files)
        return results | {"out": str(folder)}


def validate(
    study: File | Study,
    plans: File | Sequence[File],
    *,
    out: File | None = None,
    effort: EffortName = "standard",
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Compare proposed station files with today's, and write a report on them."""
    study, work, proposals = as_study(study), effort_named(effort), dict[str, Stations]()
    for path in map(Path, [plans] if isinstance(plans, str | os.PathLike) else plans):
        names = (path.stem if n == 1 else f"{path.stem} ({n})" for n in range(1, 1000))
        proposals[next(name for name in names if name not in ("current", *proposals))] = _stations(
            study, path
        )
    if not proposals:
        raise InputError("Name at least one file of proposed stations.")
    folder = default_folder(study) / "proposals" if out is None else Path(out)
    if (folder / stored.RESULTS).exists() and stored.read_results(folder)["command"] == "run":
        folder /= "proposals"  # The study's own report stays.
    with opened(study, folder, seed, jobs, progress) as context:
        return _publish(context, folder, studies.judge_proposals(context, proposals, work), effort)


def report(folder: File, *, distance: str | None = None) -> Path:
    """Draw the report again from a folder's stored results, in "km" or "miles"; return its path."""
    require_choice("distance", distance or "km", ("km", "miles"))
    results, path = stored.read_results(folder), Path(folder) / stored.REPORT
    with claimed(Path(folder)):
        write_text(
            path,
            render(
                results | {"distance": distance or results["distance"]},
                stored.read_figures(Path(folder)),
            ),
        )
    return path


def _publish(context: Context, folder: Path, findings: studies.Findings, effort: str) -> Json:
    context.workers.report("Drawing the report", 0, 1)
    results, figures = (
        findings.results | {"effort": effort},
        figures_of(context, findings, EFFORTS[effort].map_calls),
    )
    _keep_model(context, folder)
    stored.write_results(folder, results, figures, render(results, figures))
    context.workers.report("Drawing the report", 1, 1)
    return results | {"out": str(folder)}


def _keep_model(context: Context, folder: Path) -> None:
    if context.service.evidence:
        write_model(folder, context.service.model)


def _campaign_in(
    context: Context, problem: Problem, folder: Path, method: Method | None, effort: Effort
) -> learning.FinishedCampaign:
    count = studies.sample_count(context, method or "default", effort)
    found = learning.stored_campaign(context, problem, folder, method)
    return found or learning.run_campaign(context, problem, count, method or "default")


def _one_plan(context: Context, stations: File | None) -> tuple[System, Layout]:
    service = context.service
    if stations is None:
        return service.today, layout_of(service, service.today, service.current, {})
    system, (layout,) = proposed_layouts(service, [_stations(context.study, Path(stations))])
    return system, layout


def _stations(study: Study, path: Path) -> Stations:
    return read_stations(Source.model_construct(file=path), study.vehicle_names)
