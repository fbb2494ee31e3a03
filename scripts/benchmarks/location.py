"""The location models against spopt with its default solver, CBC."""

import time
import warnings

import numpy as np
import pulp
from spopt.locate import LSCP, MCLP, PMedian

from ambusite.stages.posing import pose_question
from benchmarks.common import Bench, analysis_for, as_a_user, show
from sim.plans.constraints import UNLIMITED, Constraints
from sim.plans.placement import Placement
from sim.system import System
from validation.aggregation import scheme_c
from validation.baselines import Reduction, reduced_case
from validation.location.covering import cover_all
from validation.location.models import MODELS
from validation.location.solver import SolverLimits
from validation.survival import deaths


def measure(bench: Bench) -> None:
    warnings.simplefilter("ignore")
    name = "edmonton" if "edmonton" in bench.studies else "county"
    whole = pose_question(analysis_for(bench.studies[name])).system
    sites = scheme_c(whole.sites, np.ones(len(whole.sites)), 120)[0]
    system = System(whole.model, whole.demand, whole.sites[sites], whole.travel[sites])

    def rules(stations: int) -> Constraints:
        return Constraints(
            Placement.of(np.arange(stations), [1] * stations),
            np.ones(120, bool),
            np.full(120, UNLIMITED),
            stations,
        )

    case = reduced_case(
        system, rules(12), 11.0, deaths("de-maio"), Reduction(600, 120), SolverLimits()
    )
    drive, share, solver = (
        case.system.travel.T.astype(float),
        case.system.demand.share,
        pulp.PULP_CBC_CMD(msg=False),
    )
    MODELS["mclp"](case)  # Compiles.
    start = time.perf_counter()
    ours = MODELS["p_median"](case)
    middle = time.perf_counter()
    theirs = (
        PMedian.from_cost_matrix(drive, 1000 * share, 12)
        .solve(solver, results=False)
        .question.objective.value()
        / 1000
    )
    ratio = (time.perf_counter() - middle) / (middle - start)
    show(
        f"p-median on {name}, 600 points, 120 sites, 12 stations, against spopt",
        f"{ratio:.1f}x",
        "at least 3",
    )
    show(
        f"  its optimum ({ours.status}), and spopt's",
        f"{ours.objective:.6f}, {theirs:.6f}",
        "equal",
    )

    covered = (
        MCLP.from_cost_matrix(drive, 1000 * share, case.radius, 12)
        .solve(solver, results=False)
        .question.objective.value()
    )
    show(
        "MCLP's optimum, and spopt's",
        f"{MODELS['mclp'](case).objective:.6f}, {covered / 1000:.6f}",
        "equal",
    )
    radius = 1.2 * drive.min(axis=1).max()
    fewest = (
        LSCP.from_cost_matrix(drive, radius).solve(solver, results=False).question.objective.value()
    )
    found = cover_all(radius >= drive.T, share, rules(100), system.sites, SolverLimits())
    show("set covering's optimum, and spopt's", f"{found.objective}, {fewest:.0f}", "equal")
    seconds = as_a_user("baselines", bench.studies[name], "--out", bench.folder / "baselines")[0]
    show(f"ambusite baselines, {name}", f"{seconds:.0f} s", "about 2 min")
