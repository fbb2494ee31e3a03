"""The default search against its rivals, and without each of its parts.

Every method sees the same demand, and every plan is judged on the same fresh calls.
"""

import time
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

from ambusite.pipeline import solved
from ambusite.stages.analysis import Analysis
from ambusite.stages.confirmation import Comparison
from ambusite.stages.effort import EFFORTS, Method
from ambusite.stages.metamodels import run_campaign, train
from ambusite.stages.posing import pose_question
from ambusite.stages.rivals import analytical_plans
from ambusite.synthetic.demo import write_county
from benchmarks.common import STUDIES, TWO_CORES, Bench, analysis_for, show
from metamodel.correction import fit_correction
from optimize.evaluations import Evaluations
from optimize.question import Question
from optimize.racing import EvaluationCache
from optimize.search import search
from sim.arrays import Floats
from sim.plans.placement import Placement, Placements
from validation.comparison import Measuring, compare
from validation.estimate import Estimate
from validation.location.models import MODELS


def judged(question: Question, plans: dict[str, Placement], years: int = 100) -> dict[str, Floats]:
    seed = np.random.SeedSequence(2024)
    runs = compare(question.system, list(plans.values()), Measuring(9), years, seed, TWO_CORES)
    return {name: run.values("p90") for name, run in zip(plans, runs, strict=True)}


def _searched(analysis: Analysis, question: Question, method: Method) -> tuple[Placement, str]:
    """A method's plan at standard effort, and a note on its forest and its time."""
    budget = replace(analysis.effort.budget, price_fewer_moves=False)
    analysis = replace(analysis, effort=replace(analysis.effort, budget=budget))
    models, start = analytical_plans(analysis, question), time.perf_counter()
    trained = train(analysis, question, run_campaign(analysis, question, method))
    plan = solved(Comparison(analysis, question), trained.learned(), models).best
    fit, seconds = trained.result, time.perf_counter() - start
    return plan, f"R2 {fit.r2:.3f}, best tenth {fit.best_tenth:.2f}, {seconds:.0f} s"


def rivals(bench: Bench) -> None:
    for name, study in bench.studies.items():
        seeded = partial(analysis_for, study, bench.folder / f"rivals-{name}")
        question = pose_question(analysis := seeded())
        models = analytical_plans(analysis, question, list(MODELS), prove=True)
        plans, notes = {"today": question.rules.current, **models.placements}, {}
        for seed in range(bench.seeds):
            found = _searched(seeded(seed), question, "default")
            plans[f"seed {seed}"], notes[f"seed {seed}"] = found
        p90 = judged(question, plans)
        print(f"\n{name}: 90th percentile; the default (seed 0) minus it, with its 95% interval")
        for label, values in p90.items():
            low, high = Estimate.of(p90["seed 0"] - values).interval
            show(
                f"  {label}  {notes.get(label, '')}",
                f"{values.mean():.3f}",
                f"{low:+.4f} to {high:+.4f}",
            )
        seeds = [p90[f"seed {n}"].mean() for n in range(bench.seeds)]
        show(
            f"  spread of {bench.seeds} seeds", f"{max(seeds) / min(seeds) - 1:.2%}", "at most 0.5%"
        )


def paper(bench: Bench) -> None:
    """The published method, which takes far longer than the other rivals."""
    for name, study in bench.studies.items():
        analysis = analysis_for(study, bench.folder / f"paper-{name}")
        plan, note = _searched(analysis, question := pose_question(analysis), "paper")
        show(f"{name}: {note}", f"{judged(question, {'paper': plan})['paper'].mean():.3f}")


_DESIGNS = {
    "the formula alone": {"trend": False, "trees": 0},
    "a forest": {"trend": False},
    "a trend": {"trees": 0},
    "a forest on a trend (the default)": {},
}
_RUNS = (100, 200, 400, 600)


def _course(
    analysis: Analysis, question: Question, starts: list[Placement], design: dict, swarms: int
) -> list[tuple[int, Placement]]:
    """Each incumbent of the default's first exchange, and the runs that had been made by then."""
    effort, course, set_incumbent = EFFORTS["standard"], [], Evaluations.set_incumbent
    budget = replace(effort.budget, swarms=swarms, exchanges=1, price_fewer_moves=False)
    learned = train(analysis, question, run_campaign(analysis, question)).learned()
    seed = analysis.service.seed_for("search")

    def noting(evaluations: Evaluations, incumbent: Placement) -> None:
        course.append((len(evaluations), incumbent))
        set_incumbent(evaluations, incumbent)

    with (
        mock.patch("optimize.evaluations.fit_correction", partial(fit_correction, **design)),
        mock.patch.object(EvaluationCache, "select", lambda _, plans: plans[0]),
        mock.patch("optimize.search.prune", lambda plan, *_: plan),
        mock.patch("optimize.search.simplest", lambda plan, *_: plan),
        mock.patch.object(Evaluations, "set_incumbent", noting),
    ):
        search(question.whole, learned, starts, budget, seed, TWO_CORES)
    return course


def ablation(bench: Bench) -> None:
    """The incumbent's quality after so many runs, by design of metamodel and without parts."""
    demo = write_county(bench.folder / "demo", np.random.SeedSequence(0))
    studies = {"county, hospitals and a shift": (bench.operations, {}), "demo": (demo, {})}
    if bench.data:
        hospitals = {"hospitals": {"file": "hospitals.csv"}}
        studies["Edmonton, hospitals"] = bench.data / STUDIES["edmonton"], hospitals
    for name, (study, changes) in studies.items():
        seeded = [
            analysis_for(study, bench.folder / name, n, **changes) for n in range(bench.seeds)
        ]
        question = pose_question(seeded[0])
        starts = list(analytical_plans(seeded[0], question).starts)
        variants = {label: (starts, design, 8) for label, design in _DESIGNS.items()}
        variants |= {
            "  without swarms": (starts, {}, 0),
            "  without analytical starts": ([], {}, 8),
        }
        courses = {
            label: [_course(analysis, question, *variant) for analysis in seeded]
            for label, variant in variants.items()
        }
        plans = list({plan for runs in courses.values() for course in runs for _, plan in course})
        scorer = question.whole.scorer
        fresh = scorer.streams(np.random.SeedSequence(2024), 60)
        scores = scorer.score(Placements.of(plans), fresh, TWO_CORES)
        behind = dict(zip(plans, 100 * (scores / scores.min() - 1), strict=True))
        print(f"\n{name}: % behind the best plan seen after {_RUNS} runs, and at the end")
        for label, runs in courses.items():
            incumbents = [
                [
                    max(course[:1] + [x for x in course if x[0] <= most], key=lambda x: x[0])[1]
                    for most in (*_RUNS, np.inf)
                ]
                for course in runs
            ]
            curve = np.mean([[behind[plan] for plan in row] for row in incumbents], axis=0)
            spent = np.mean([course[-1][0] for course in runs])
            show(f"  {label} ({spent:.0f} runs)", " ".join(f"{x:.2f}" for x in curve))
