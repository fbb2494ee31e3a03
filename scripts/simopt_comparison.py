"""Set `ambusite.minimize` against SimOpt's solvers on SimOpt's problems, at their own budgets.

Needs `pip install simoptlib`, best in an environment of its own, since it pins numpy. Every answer
is scored on the same fresh runs. Lower is better: a problem that maximises has its sign turned.
"""

import argparse
import copy

import joblib
import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Problem, Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver

import ambusite
from validation.estimate import Estimate

SOLVERS = ["ADAM", "ALOE", "ASTRODF", "NELDMD", "RNDSRCH", "SPSA", "STRONG"]


def simulate(problem: Problem, x: np.ndarray, stream: int, first: int, runs: int) -> float:
    solution = Solution(tuple(map(float, x)), problem)
    streams = [MRG32k3a(s_ss_sss_index=[stream, n, first]) for n in range(problem.model.n_rngs)]
    solution.attach_rngs(streams, copy=False)
    problem.simulate(solution, runs)
    return float(-problem.minmax[0] * solution.objectives_mean[0])


def answers(problem: Problem, solver: str, repeats: int, jobs: int) -> list[np.ndarray]:
    if solver in SOLVERS:
        steps = run_solver(solver_directory[solver](), problem, repeats, jobs)[0]
        return [rows["solution"].iloc[-1] for _, rows in steps.groupby("mrep")]

    def ours(repeat: int) -> np.ndarray:
        def function(x: np.ndarray, seed: int) -> float:
            return simulate(problem, x, repeat + 3, seed, 1)

        # We need a finite box. An open side ends at ten times the start that the solvers get.
        far = 10 * np.abs(problem.factors["initial_solution"])
        sides = np.array([problem.lower_bounds, problem.upper_bounds], float)
        bounds = np.where(np.isfinite(sides), sides, [-far, far]).T
        return ambusite.minimize(function, bounds, budget=problem.factors["budget"], seed=repeat).x

    return joblib.Parallel(jobs)(map(joblib.delayed(ours), range(repeats)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["AMBULANCE-1", "PARAMESTI-1", "SSCONT-1"])
    parser.add_argument("--solvers", nargs="*", default=SOLVERS)
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--fresh", type=int, default=500, help="the runs that score each answer")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.problems:
        problem = problem_directory[name]()
        print(f"{name}, {problem.factors['budget']} runs: the mean score and its 95% interval")
        for solver in ["minimize", *arguments.solvers]:
            scores = joblib.Parallel(arguments.jobs)(
                joblib.delayed(simulate)(copy.deepcopy(problem), x, 0, 0, arguments.fresh)
                for x in answers(problem, solver, arguments.repeats, arguments.jobs)
            )
            found = Estimate.of(np.array(scores))
            mean, (low, high) = found.value, found.interval
            print(f"  {solver:<9} {mean:.3f} ({low:.3f} to {high:.3f})", flush=True)


if __name__ == "__main__":
    main()
