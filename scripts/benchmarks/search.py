"""The default search against its rivals, and without each of its parts.

Every method sees the same demand, and every plan is judged on the same 100 fresh years.
"""

import itertools
import time
from dataclasses import replace

import numpy as np

from ambusite import Service
from ambusite.stages.effort import EFFORTS
from ambusite.stages.search.finding import RIVALS, SWARMS, analytical_plans, find_plan
from ambusite.stages.search.learning import run_campaign, train
from ambusite.stages.search.problem import Problem, pose_problem
from ambusite.storage.workspace import Workspace
from benchmarks.common import TWO_CORES, Bench, service_for, show, varied
from metamodel.training import ForestSettings, Learned, forest_learner
from optimize.rounds import Swarms, run_rounds
from optimize.search import search
from optimize.selection import select
from optimize.spso import spso
from sim.arrays import Floats
from sim.intervals import estimate
from sim.placement import Placement
from validation.comparison import Measuring, compare
from validation.location.models import MODELS

ABLATION_SECONDS = 12


def judged(problem: Problem, plans: dict[str, Placement], years: int = 100) -> dict[str, Floats]:
    seed = np.random.SeedSequence(2024)
    runs = compare(problem.system, list(plans.values()), Measuring(9), years, seed, TWO_CORES)
    return {name: run.values("p90") for name, run in zip(plans, runs, strict=True)}


def rivals(bench: Bench) -> None:
    effort = EFFORTS["standard"]
    effort = replace(effort, budget=replace(effort.budget, price_fewer_moves=False))
    for name, study in bench.studies.items():
        service = service_for(study, bench.folder / f"rivals-{name}")
        problem = pose_problem(service)
        plans = {"today": problem.rules.current}
        plans |= analytical_plans(service, problem, list(MODELS), effort, prove=True).placements
        starts, notes = analytical_plans(service, problem, RIVALS, effort), {}
        for label, method, seed in [
            ("paper", "paper", 0),
            *((f"seed {n}", "default", n) for n in range(bench.seeds)),
        ]:
            seeded, start = varied(service, seed=seed), time.perf_counter()
            sampled = run_campaign(
                seeded,
                problem,
                effort.paper_samples if method == "paper" else effort.samples,
                method,
            )
            trained = train(seeded, problem, sampled)
            plans[label] = find_plan(seeded, problem, trained, starts, effort).proposal.plan
            quality = trained.result
            notes[label] = (
                f"R2 {quality.r2:.3f}, best tenth {quality.best_tenth:.2f}, "
                f"{time.perf_counter() - start:.0f} s"
            )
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


def _variant(service: Service, problem: Problem, starts: list[Placement], name: str) -> Placement:
    task, seed = problem.task, service.seed_for("search")
    budget = replace(EFFORTS["quick"].budget, price_fewer_moves=False)
    budget = replace(budget, rounds={"no forest": 0, "no swarm": 0, "no rounds": 1}.get(name, 2))
    if name == "no exchange":
        budget = replace(budget, explorers=0, exchanges=0)
    sampled = run_campaign(service, problem, 250 if name == "no forest" else 1000, "default")
    if name == "no forest":

        def simulated(positions: Floats) -> Floats:
            return task.scorer.score(task.space.decode(positions), sampled.design.streams)

        found = TWO_CORES.map(
            lambda n: spso(
                simulated, *task.space.bounds, 1, np.random.default_rng([service.seed, n])
            ),
            [0, 1],
        )
        starts = [*starts, *task.space.decode(np.vstack([result.positions for result in found]))]
    forest = train(service, problem, sampled).forest if budget.rounds else None
    learned = Learned(
        sampled.design, sampled.samples(), forest, forest_learner(ForestSettings(), 2)
    )
    swarm = SWARMS.get(name.split()[0], spso)
    if "alone" in name:  # Only the campaign, the forest and the swarms.
        samples = run_rounds(learned, Swarms(swarm, budget.swarms), 2, seed, TWO_CORES)[0]
        return samples.plans[int(samples.scores.argmin())]
    return search(task, learned, starts, budget, seed, TWO_CORES, swarm=swarm).plan


def ablation(bench: Bench) -> None:
    """Each variant repeats a short search until its time is up, and keeps the best."""
    variants = [
        "everything",
        "no forest",
        "no swarm",
        "no rounds",
        "no analytical starts",
        "no exchange",
    ]
    variants += [f"{swarm} alone" for swarm in SWARMS]
    for name, study in bench.studies.items():
        service = service_for(study)
        problem = pose_problem(service)
        start = time.perf_counter()
        starts = list(analytical_plans(service, problem, RIVALS, EFFORTS["quick"]).starts)
        charge, plans, spent = time.perf_counter() - start, {}, {}
        for variant in variants:
            with_starts = variant != "no analytical starts" and "alone" not in variant
            start, found = time.perf_counter() - charge * with_starts, []
            for seed in itertools.count():
                fresh = varied(
                    service, seed=seed, workspace=Workspace(bench.folder / f"{name}-{variant}")
                )
                found.append(_variant(fresh, problem, starts if with_starts else [], variant))
                spent[variant] = time.perf_counter() - start
                if spent[variant] * (1 + 0.5 / len(found)) > ABLATION_SECONDS:
                    break
            plans[variant] = select(
                found, problem.task, problem.task.scorer.streams(service.seed_for("best"), 16)
            )
        print(f"\n{name}")
        for variant, values in judged(problem, plans, 40).items():
            show(f"  {variant} ({spent[variant]:.0f} s)", f"{values.mean():.3f}")
