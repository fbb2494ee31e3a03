"""Campaigns, and runs that are killed and resumed."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import ambusite
from ambusite.stages.metamodels import FinishedCampaign, run_campaign
from ambusite.stages.posing import pose_question
from ambusite.storage.cache import StageCache
from benchmarks.common import (
    TWO_CORES,
    Bench,
    analysis_for,
    as_a_user,
    command,
    show,
    side_by_side,
)
from sim.engines.compiled import run_compiled
from sim.workers import Workers


def measure(bench: Bench) -> None:
    question = pose_question(analysis := analysis_for(bench.county))

    def campaign(samples: int, jobs: int) -> FinishedCampaign:
        analysis.service.cache = StageCache(Path(tempfile.mkdtemp(dir=bench.folder)))
        return run_campaign(analysis.on(Workers(jobs)), question, "default", samples)

    one, two = side_by_side(lambda: campaign(20_000, 1), lambda: campaign(20_000, 2), repeats=2)
    show("20,000 plans on two cores against one", f"{one / two:.2f}x", "at least 1.7")

    sampled = campaign(50_000, 2)
    plans, scorer, (stream,) = (
        list(sampled.samples().plans),
        sampled.design.scorer,
        sampled.design.streams,
    )

    def engine_alone(start: int) -> list[float]:
        return [
            scorer.objective(stream, run_compiled(scorer.system, plan, stream).response)
            for plan in plans[start::100]
        ]

    whole, engine = side_by_side(
        lambda: campaign(50_000, 2), lambda: TWO_CORES.map(engine_alone, range(100)), repeats=1
    )
    show(
        "50,000 plans against their engine time, both on two cores",
        f"{whole / engine:.2f}x ({whole:.0f} s)",
        "at most 1.5",
    )
    (tenth,) = side_by_side(lambda: campaign(5000, 2), repeats=2)
    show("time for ten times the samples", f"{whole / tenth:.1f}x", "at most 12")
    for samples in (5000, 50_000):
        seconds, gigabytes, _ = as_a_user(
            "campaign", bench.county, "--samples", samples, "--out", bench.folder / f"c{samples}"
        )
        show(
            f"ambusite campaign --samples {samples}",
            f"{seconds:.0f} s, {gigabytes:.2f} GB",
            "under 1 GB, not growing",
        )


def recovery(bench: Bench) -> None:
    """Kill runs at 20 random moments, resuming each time; a finished run starts afresh."""
    arguments = "run", bench.county, "--effort", "quick", "--out"
    as_a_user(*arguments, bench.folder / "one-job", "--jobs", 1)
    seconds = as_a_user(*arguments, bench.folder / "unbroken")[0]
    expected = ambusite.read_results(bench.folder / "unbroken")
    show(
        "one job gives two jobs' results",
        str(ambusite.read_results(bench.folder / "one-job") == expected),
    )

    rng, kills, same = np.random.default_rng(0), 0, []
    while kills < 20:
        out = bench.folder / f"killed-{len(same)}"
        for _ in range(5):
            process = subprocess.Popen(command(*arguments, out), stderr=subprocess.DEVNULL)
            time.sleep(rng.uniform(2, 0.6 * seconds))
            if process.poll() is not None:
                break
            process.kill()
            process.wait()
            kills += 1
        as_a_user(*arguments, out)
        same.append(ambusite.read_results(out) == expected)
    show(f"the same results after {kills} kills in {len(same)} runs", str(all(same)))
