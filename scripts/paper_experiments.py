"""Repeat the experiments of Snyder and Smucker on the synthetic county, and plot them.

For 1, 2, 5 and 12 stations: the forest's fit and the proposals' results by sample size. For 5: the
four samplers. Their county's calls are not public, so the figures are not theirs.
"""

import argparse
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from benchmarks.common import TWO_CORES, Bench, analysis_for
from scipy.spatial import KDTree

from ambusite.stages.analysis import Analysis
from ambusite.stages.metamodels import run_campaign, train
from ambusite.stages.posing import pose_question
from optimize.paper import paper_search
from sim.plans.placement import Placements

# Rows of the demo's stations file, and the preset that goes with each size.
SETTINGS = {1: ([0], 2), 2: ([0, 3], 2), 5: ([0, 1, 3, 4, 5], 5), 12: (list(range(12)), 12)}


def setting(demo: Path, stations: int, **search: str) -> Analysis:
    """The chosen stations, with the calls that are nearest to them."""
    rows, preset = SETTINGS[stations]
    every, calls = (pd.read_csv(demo.with_name(name)) for name in ("stations.csv", "calls.csv"))
    ours = np.isin(
        KDTree(every[["lat", "lon"]] * np.array([1, 0.68])).query(
            calls[["lat", "lon"]] * np.array([1, 0.68])
        )[1],
        rows,
    )
    calls[ours].groupby(["lat", "lon"]).size().rename("weight").to_csv(demo.with_name("demand.csv"))
    every.loc[rows].assign(units=4 if stations < 5 else 2).to_csv(
        demo.with_name("chosen.csv"), index=False
    )
    return analysis_for(
        demo,
        demo.parent / "out",
        calls=None,
        demand={"file": "demand.csv"},
        model={"preset": f"st-louis-county-{preset}"},
        stations={"file": "chosen.csv"},
        search=search,
    )


def experiment(
    analysis: Analysis, samples: int, swarms: int, label: str
) -> tuple[float, np.ndarray, float]:
    """The forest's squared correlation, each swarm's confirming run, and today's result."""
    question = pose_question(analysis)
    trained = train(analysis, question, run_campaign(analysis, question, "paper", samples))
    forest, quality = trained.forest, trained.result
    proposal, runs = paper_search(
        question.task, forest, swarms, analysis.service.seed_for("search"), TWO_CORES
    )
    scorer = question.task.scorer
    today, best = scorer.score(
        Placements.of([question.rules.current, proposal.plan]),
        scorer.streams(analysis.service.seed_for("fresh"), 20),
    )
    print(
        f"{label:<28} squared correlation {quality.squared_correlation:.2f}, R2 "
        f"{quality.r2:.2f}; "
        f"today {today:.2f}, best {best:.2f}; {np.mean(runs > today):.0%} of proposals worse than "
        "today",
        flush=True,
    )
    return quality.squared_correlation, runs, today


def plot(
    axes: np.ndarray, title: str, across: str, results: dict[str, tuple[float, np.ndarray, float]]
) -> None:
    fits, runs, today = zip(*results.values(), strict=True)
    axes[0].bar(list(results), fits, color="#0072b2", width=0.6)
    axes[0].set(title=title, ylim=(0, 1))
    axes[1].boxplot(runs, tick_labels=list(results))
    axes[1].axhline(today[0], color="#d55e00", label="today")
    axes[1].set(xlabel=across)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, nargs="+", default=[250, 1000, 4000])
    parser.add_argument("--swarms", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("paper-experiments.png"))
    arguments = parser.parse_args()
    figure, axes = plt.subplots(
        2, 5, figsize=(15, 6), layout="constrained", width_ratios=[1, 1, 1, 1, 1.4]
    )
    with tempfile.TemporaryDirectory() as folder:
        demo, swarms = Bench(Path(folder), None).demo, arguments.swarms
        for column, stations in enumerate(SETTINGS):
            analysis = setting(demo, stations)
            results = {
                f"{n:,}": experiment(analysis, n, swarms, f"{stations} stations, {n} samples")
                for n in arguments.samples
            }
            plot(axes[:, column], f"{stations} station{'s' * (stations > 1)}", "Samples", results)
        samples = sorted(arguments.samples)[len(arguments.samples) // 2]
        results = {
            name: experiment(setting(demo, 5, sampler=name), samples, swarms, f"5 stations, {name}")
            for name in ("uniform", "weighted", "spaced", "wide")
        }
        plot(axes[:, 4], f"5 stations, {samples:,} samples", "Sampler", results)
    axes[0, 0].set_ylabel("Squared correlation, held out")
    axes[1, 0].set_ylabel("Proposals' 90th percentile (min)")
    axes[1, 0].legend()
    figure.suptitle("The published method on the synthetic county")
    figure.savefig(arguments.out, dpi=90)


if __name__ == "__main__":
    main()
