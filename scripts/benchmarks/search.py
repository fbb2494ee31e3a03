"""The default search against its rivals, and without each of its parts.

Every method sees the same demand, and every plan is judged on the same fresh calls.
"""

import time
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

from ambusite import Service
from ambusite.stages.effort import EFFORTS, Method
from ambusite.stages.search.finding import RIVALS, analytical_plans, find_plan
from ambusite.stages.search.learning import run_campaign, sample_count, train
from ambusite.stages.search.problem import Problem, pose_problem
from ambusite.synthetic.demo import write_county
from benchmarks.common import STUDIES, TWO_CORES, Bench, service_for, show, varied
from metamodel.correction import fit_correction
from metamodel.training import ForestSettings, Learned, forest_learner
from optimize.evaluations import Evaluations
from optimize.search import search
from sim.arrays import Floats
from sim.intervals import estimate
from sim.plans.placement import Placement, Placements
from validation.comparison import Measuring, compare
from validation.location.models import MODELS


def judged(problem: Problem, plans: dict[str, Placement], years: int = 100) -> dict[str, Floats]:
    seed = np.random.SeedSequence(2024)
    runs = compare(problem.system, list(plans.values()), Measuring(9), years, seed, TWO_CORES)
    return {name: run.values("p90") for name, run in zip(plans, runs, strict=True)}


def _searched(service: Service, problem: Problem, method: Method) -> tuple[Placement, str]:
    """A method's plan at standard effort, and a note on its forest and its time."""
    effort = EFFORTS["standard"]
    effort = replace(effort, budget=replace(effort.budget, price_fewer_moves=False))
    starts, start = analytical_plans(service, problem, RIVALS, effort), time.perf_counter()
    sampled = run_campaign(service, problem, sample_count(service, method, effort), method)
    trained = train(service, problem, sampled)
    plan, fit = find_plan(service, problem, trained, starts, effort).proposal.plan, trained.result
    return (
        plan,
        f"R2 {fit.r2:.3f}, best tenth {fit.best_tenth:.2f}, {time.perf_counter() - start:.0f} s",
    )


def rivals(bench: Bench) -> None:
    for name, study in bench.studies.items():
        service = service_for(study, bench.folder / f"rivals-{name}")
        problem = pose_problem(service)
        solved = analytical_plans(service, problem, list(MODELS), EFFORTS["standard"], prove=True)
        plans, notes = {"today": problem.rules.current, **solved.placements}, {}
        for seed in range(bench.seeds):
            found = _searched(varied(service, seed=seed), problem, "default")
            plans[f"seed {seed}"], notes[f"seed {seed}"] = found
        p90 = judged(problem, plans)
        print(f"\n{name}: 90th percentile; the default (seed 0) minus it, with its 95% interval")
        for label, values in p90.items():
            _, low, high = estimate(p90["seed 0"] - values)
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
        service = service_for(study, bench.folder / f"paper-{name}")
        plan, note = _searched(service, problem := pose_problem(service), "paper")
        show(f"{name}: {note}", f"{judged(problem, {'paper': plan})['paper'].mean():.3f}")


_DESIGNS = {
    "the formula alone": {"trend": False, "trees": 0},
    "a forest": {"trend": False},
    "a trend": {"trees": 0},
    "a forest on a trend (the default)": {},
}
_RUNS = (100, 200, 400, 600)


def _course(
    service: Service, problem: Problem, starts: list[Placement], design: dict, rounds: int
) -> list[tuple[int, Placement]]:
    """Each leader of the default's first exchange, and the runs that had been made by then."""
    effort, course, set_incumbent = EFFORTS["standard"], [], Evaluations.set_incumbent
    budget = replace(effort.budget, rounds=rounds, exchanges=1, price_fewer_moves=False)
    sampled = run_campaign(service, problem, effort.samples, "default")
    forest, refit = train(service, problem, sampled).forest, forest_learner(ForestSettings())
    learned = Learned(sampled.design, sampled.samples(), forest, refit)

    def noting(trials: Evaluations, leader: Placement) -> None:
        course.append((len(trials), leader))
        set_incumbent(trials, leader)

    with (
        mock.patch("optimize.evaluations.fit_correction", partial(fit_correction, **design)),
        mock.patch("optimize.search.select", lambda plans, *_: plans[0]),
        mock.patch("optimize.search.prune", lambda plan, *_: plan),
        mock.patch("optimize.search.simplest", lambda plan, *_: plan),
        mock.patch.object(Evaluations, "crown", noting),
    ):
        search(problem.whole, learned, starts, budget, service.seed_for("search"), TWO_CORES)
    return course


def ablation(bench: Bench) -> None:
    """The leader's quality after so many runs, with each design of metamodel and without parts."""
    demo = write_county(bench.folder / "demo", np.random.SeedSequence(0))
    studies = {"county, hospitals and a shift": (bench.operations, {}), "demo": (demo, {})}
    if bench.data:
        hospitals = {"hospitals": {"file": "hospitals.csv"}}
        studies["Edmonton, hospitals"] = bench.data / STUDIES["edmonton"], hospitals
    for name, (study, changes) in studies.items():
        service = service_for(study, bench.folder / name, **changes)
        problem = pose_problem(service)
        starts = list(analytical_plans(service, problem, RIVALS, EFFORTS["standard"]).starts)
        refits = {label: (starts, design, 1) for label, design in _DESIGNS.items()}
        refits |= {
            "  without swarms": (starts, {}, 0),
            "  without analytical starts": ([], {}, 1),
        }
        courses = {
            label: [
                _course(varied(service, seed=n), problem, *refit_half) for n in range(bench.seeds)
            ]
            for label, refit_half in refits.items()
        }
        plans = list({plan for runs in courses.values() for course in runs for _, plan in course})
        scorer = problem.whole.scorer
        fresh = scorer.streams(np.random.SeedSequence(2024), 60)
        scores = scorer.score(Placements.of(plans), fresh, TWO_CORES)
        behind = dict(zip(plans, 100 * (scores / scores.min() - 1), strict=True))
        print(f"\n{name}: % behind the best plan seen after {_RUNS} runs, and at the end")
        for label, runs in courses.items():
            leaders = [
                [
                    max(course[:1] + [x for x in course if x[0] <= most], key=lambda x: x[0])[1]
                    for most in (*_RUNS, np.inf)
                ]
                for course in runs
            ]
            curve = np.mean([[behind[plan] for plan in row] for row in leaders], axis=0)
            spent = np.mean([course[-1][0] for course in runs])
            show(f"  {label} ({spent:.0f} runs)", " ".join(f"{x:.2f}" for x in curve))
