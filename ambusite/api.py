"""`fit`, and the commands as functions, which return what the commands print with `--json`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ambusite.arguments import File, documented, require_choice, require_whole
from ambusite.describing.geography import geography, place_warnings
from ambusite.describing.quality import rejected_csv
from ambusite.describing.summary import check_calibration
from ambusite.inputs.reading import read_later_log
from ambusite.pipeline import (
    check_promise,
    compare_baselines,
    judge_proposals,
    publish,
    whole_study,
)
from ambusite.reporting.exports import EXPORTS
from ambusite.reporting.follow_up import render_follow_up
from ambusite.reporting.page import render
from ambusite.results.base import Record
from ambusite.results.commands import CampaignSummary, Training
from ambusite.service.opening import opened
from ambusite.service.service import Service
from ambusite.stages import metamodels
from ambusite.stages.analysis import Analysis
from ambusite.stages.effort import EffortName, Method, effort_named
from ambusite.stages.posing import pose_question
from ambusite.stages.simulation import Engine, Replication, replications_of, simulate_plan
from ambusite.storage import results as stored
from ambusite.storage.campaigns import read_manifest
from ambusite.storage.files import claimed, json_text, text_writer, write_files, write_text
from ambusite.storage.models import model_file
from ambusite.storage.results import default_folder, protect_inputs
from ambusite.study.loading import load_study
from ambusite.study.settings import Study
from ambusite.synthetic.demo import write_county
from ambusite.synthetic.files import MARK, write_paper_county
from sim.engines.own_process import OwnProcess
from sim.engines.policy import Policy
from sim.errors import InputError
from sim.plans.plan import Plan
from sim.workers import Progress
from validation.location.models import MODELS


@documented
def fit(
    study: File | Study, seed: int = 0, jobs: int | None = None, *, cluster: str | None = None
) -> Service:
    """Read a study's files and fit its model once, and give the fitted service."""
    with opened(_as_study(study), None, seed, jobs, None, cluster=cluster) as service:
        geography(service)  # Refuses roads of another region.
        return service


@documented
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
    study, work = _as_study(study), effort_named(effort)
    folder = _folder(study, out)
    given = study, folder, seed, jobs, progress, method == "paper"
    with opened(*given, cluster=cluster, searching=True) as service:
        outputs = [
            *stored.station_files(folder, "stations", []),
            *(folder / name for name in _exports(study)),
        ]
        protect_inputs(service.provenance.paths, outputs)
        analysis = Analysis.of(service, work)
        findings = whole_study(analysis, partial(metamodels.run_campaign, method=method))
        publish(analysis, folder, findings)
        return _in(folder, findings.results)


@documented
def demo(
    *,
    out: File = "ambusite-demo",
    method: Method = "default",
    effort: EffortName = "standard",
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write a synthetic county to `out`/inputs, and run it.

    Args:
        out: the results folder.
    """
    study = write_demo(Path(out), method, seed)
    return run(
        study, out=out, method=method, effort=effort, seed=seed, jobs=jobs, progress=progress
    )


def write_demo(out: Path, method: Method, seed: int) -> Path:
    """Write the synthetic county to `out`/inputs, and give its study file."""
    require_whole("seed", seed, 0)
    inputs = out / "inputs"
    own = inputs / "study.toml"
    if (own.exists() and not own.read_bytes().startswith(MARK.encode())) or (
        inputs.is_dir() and not own.exists() and any(inputs.glob("[!.]*"))
    ):
        raise InputError(f"{inputs} holds files that are not the demo's. Choose another --out.")
    with claimed(out):
        write = write_paper_county if method == "paper" else write_county
        return write(inputs, np.random.SeedSequence(seed))


@documented
def calibrate(
    study: File | Study,
    *,
    out: File | None = None,
    rejected: File | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Fit the model and check it against history.

    Args:
        out: a folder for model.json and calibration.json; by default nothing is written.
        rejected: a file in which to list the rows that were not used.
    """
    study = _as_study(study)
    with opened(study, None if out is None else Path(out), seed, jobs, progress) as service:
        summary = check_calibration(service, service.workers)
        if out is not None:
            account = {Path(out) / "calibration.json": text_writer(json_text(summary))}
            model = model_file(Path(out), service.system.model) if service.data else {}
            write_files(model | account)
        if rejected is not None:
            protect_inputs(service.provenance.paths, [Path(rejected)])
            write_text(Path(rejected), rejected_csv(service))
        return summary.as_json()


@documented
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
    """Simulate years of one plan, under any scenario that the study's [plan] names.

    Args:
        engine: "compiled", or "simpy", which a `policy` needs.
        lose_calls: whether a call that finds no unit free is lost, and does not wait.
        out: a folder for simulation.json; by default nothing is written.
    """
    require_choice("engine", engine, get_args(Engine))
    require_whole("replications", replications, 1)
    if policy and engine != "simpy":
        raise InputError('A dispatch policy needs engine="simpy".')
    study = _as_study(study)
    with opened(study, None if out is None else Path(out), seed, jobs, progress) as service:
        plan = _plan(service, stations, policy)
        summary = simulate_plan(
            service, plan, replications, engine=engine, replay=replay, lose=lose_calls
        )
        if out is not None:
            write_text(Path(out) / "simulation.json", json_text(summary))
        return summary.as_json()


@documented
def replicate(
    study: File | Study,
    *,
    stations: File | None = None,
    replications: int = 1,
    replay: bool = False,
    policy: Policy | None = None,
    process: OwnProcess | None = None,
    seed: int = 0,
) -> Iterator[Replication]:
    """Yield the calls and events of the replications that `simulate` would run, from SimPy.

    Args:
        process: a SimPy process of your own, as for `Plan.with_process`.
    """
    with opened(_as_study(study), None, seed, 1, None) as service:
        plan = _plan(service, stations, policy).with_process(process)
        return replications_of(service, plan, replications, replay)


@documented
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
    """Simulate sampled plans. A stopped campaign resumes.

    Args:
        samples: the number of plans. A larger number extends a stored campaign.
    """
    require_choice("method", method, get_args(Method))
    require_whole("samples", samples, 1)
    study = _as_study(study)
    folder = _folder(study, out)
    with opened(study, folder, seed, jobs, progress, method == "paper", cluster=cluster) as service:
        places = geography(service)
        analysis = Analysis.of(service)
        done = metamodels.run_campaign(analysis, pose_question(analysis), method, samples)
        summary = CampaignSummary(
            samples=samples,
            method=method,
            sampler=done.sampler,
            chunks_simulated=done.simulated,
            warnings=tuple(place_warnings(service, places)),
        )
        return _in(folder, summary)


@documented
def train(
    study: File | Study,
    *,
    out: File | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Fit the forest to the folder's campaign, running one first if it has none."""
    study = _as_study(study)
    folder = _folder(study, out)
    with opened(study, folder, seed, jobs, progress, _is_paper(folder, None)) as service:
        places, analysis = geography(service), Analysis.of(service)
        question = pose_question(analysis)
        latest = metamodels.latest_campaign(analysis, question, None)
        forest = metamodels.train(analysis, question, latest)
        warnings = place_warnings(service, places)
        return _in(folder, Training(metamodel=forest.result, warnings=tuple(warnings)))


@documented
def optimize(
    study: File | Study,
    *,
    out: File | None = None,
    method: Method | None = None,
    effort: EffortName = "standard",
    cluster: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Search with the folder's campaign and forest, made if need be, and confirm the plan.

    Args:
        method: "default" or "paper"; by default that of the folder's campaign.
    """
    require_choice("method", method or "default", get_args(Method))
    study, work = _as_study(study), effort_named(effort)
    folder = _folder(study, out)
    given = study, folder, seed, jobs, progress, _is_paper(folder, method)
    with opened(*given, cluster=cluster, searching=True) as service:
        protect_inputs(service.provenance.paths, list(stored.station_files(folder, "proposal", [])))
        latest = partial(metamodels.latest_campaign, method=method)
        results = whole_study(Analysis.of(service, work), latest, "optimize").results
        proposal = stored.station_files(folder, "proposal", results.plans["recommended"].stations)
        write_files(proposal | {folder / "search.json": text_writer(json_text(results))})
        return _in(folder, results)


@documented
def baselines(
    study: File | Study,
    *,
    out: File | None = None,
    effort: EffortName = "standard",
    cluster: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Solve every analytical model, and score the plans by the hypercube and by simulation."""
    study, work = _as_study(study), effort_named(effort)
    folder = _folder(study, out)
    with opened(study, folder, seed, jobs, progress, cluster=cluster) as service:
        results = compare_baselines(Analysis.of(service, work))
        files = {folder / "baselines.json": text_writer(json_text(results))}
        for name, plan in list(results.plans.items())[1:]:
            files |= stored.station_files(folder / "baselines", name, plan.stations)
        protect_inputs(service.provenance.paths, list(files))
        earlier = (stored.station_files(folder / "baselines", name, []) for name in MODELS)
        write_files(
            files, {path for pair in earlier for path in pair} - {*service.provenance.paths}
        )
        return _in(folder, results)


@documented
def validate(
    study: File | Study,
    plans: File | Sequence[File],
    *,
    out: File | None = None,
    effort: EffortName = "standard",
    cluster: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Compare proposed station files with today's, and write a report on them.

    Args:
        plans: a stations file, or a list of them.
    """
    study, work, paths = _as_study(study), effort_named(effort), dict[str, Path]()
    for path in map(Path, [plans] if isinstance(plans, str | os.PathLike) else plans):
        names = (path.stem if n == 1 else f"{path.stem} ({n})" for n in range(1, 1000))
        taken = "current", "posting_only", *paths
        paths[next(name for name in names if name not in taken)] = path
    if not paths:
        raise InputError("Name at least one file of proposed stations.")
    folder = default_folder(study) / "proposals" if out is None else Path(out)
    if (folder / stored.RESULTS).exists() and stored.read_results(folder)["command"] == "run":
        folder /= "proposals"  # The study's own report stays.
    with opened(study, folder, seed, jobs, progress, cluster=cluster) as service:
        protect_inputs(
            [*service.provenance.paths, *paths.values()],
            [folder / name for name in _exports(study)],
        )
        proposals = {name: service.plan(path) for name, path in paths.items()}
        analysis = Analysis.of(service, work)
        findings = judge_proposals(analysis, proposals)
        publish(analysis, folder, findings)
        return _in(folder, findings.results)


@documented
def follow_up(
    study: File | Study,
    plan: File,
    calls: File | Sequence[File],
    *,
    since: date | str | None = None,
    out: File | None = None,
    effort: EffortName = "standard",
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Set what a plan promised beside what a later export shows, and write a report on that.

    Args:
        study: the study from before the change, as a file's path or a `Study`.
        plan: the stations file that was carried out.
        calls: the later export, or a list of its files, with the columns of the study's log.
        since: the first day under the plan, like "2025-03-31", if the export starts earlier.
    """
    study, work, path = _as_study(study), effort_named(effort), Path(plan)
    files = [*map(Path, [calls] if isinstance(calls, str | os.PathLike) else calls)]
    if not (study.calls and files):
        raise InputError("A follow-up needs a study with a log in [calls], and a later export.")
    try:
        first_day = date.fromisoformat(str(since)[:10]) if since else None
    except ValueError:
        raise InputError(f'since is "{since}", and must be a date like 2025-03-31.') from None
    folder = default_folder(study) / "follow-up" if out is None else Path(out)
    if (folder / stored.RESULTS).exists():
        folder /= "follow-up"  # The report that is there stays.
    with opened(study, folder, seed, jobs, progress) as service:
        proposal, later = service.plan(path), read_later_log(service.inputs, files)
        outputs = folder / stored.FOLLOW_UP, folder / stored.REPORT
        protect_inputs([*service.provenance.paths, path, *later.hashes], outputs)
        analysis = Analysis.of(service, work).under(None)
        results = check_promise(analysis, path.stem, proposal, later, first_day)
        texts = json_text(results), render_follow_up(results)
        write_files(dict(zip(outputs, map(text_writer, texts), strict=True)))
        return _in(folder, results)


def report(folder: File, *, distance: str | None = None) -> Path:
    """Draw the report again from a folder's stored results, and give its path.

    Args:
        folder: a folder that `run` or `validate` wrote.
        distance: "km" or "miles"; by default as the study said.
    """
    require_choice("distance", distance or "km", ("km", "miles"))
    results, path = stored.load_results(Path(folder)), Path(folder) / stored.REPORT
    results = results.model_copy(update={"distance": distance or results.distance})
    with claimed(Path(folder)):
        write_text(path, render(results, stored.load_figures(Path(folder))))
    return path


def _exports(study: Study) -> tuple[str, ...]:
    posting = stored.POSTING_FILES if study.posting else ()
    return (*EXPORTS, *posting, *[stored.ROSTER] * bool(study.roster))


def _as_study(study: File | Study) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def _folder(study: Study, out: File | None) -> Path:
    return default_folder(study) if out is None else Path(out)


def _is_paper(folder: Path, method: Method | None) -> bool:
    """Whether the method that is asked for, or else the folder's campaign's, is the paper's."""
    manifest = None if method else read_manifest(folder)
    return (manifest.method if manifest else method) == "paper"


def _plan(service: Service, stations: File | None, policy: Policy | None) -> Plan:
    return (service.today if stations is None else service.plan(stations)).with_policy(policy)


def _in(folder: Path, results: Record) -> dict[str, Any]:
    return results.as_json() | {"out": str(folder)}
