"""Set `ambusite.minimize` against Optuna's TPE, CMA-ES and random search on noisy functions.

Needs the "benchmark" extra. Each repeat shifts the box, and any rotation is its own. The noise is
normal, with a twentieth of the gap between the function's median and its least value. A figure is
the true value of an answer above the least, in those deviations; the median over the repeats.
"""

import argparse

import cmaes
import joblib
import numpy as np
import optuna
from scipy.optimize import rosen
from scipy.stats import special_ortho_group

import ambusite

PI, BUDGETS = np.pi, (200, 1000)
_HARTMANN = np.array(
    [
        [[10, 3, 17, 3.5, 1.7, 8], [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886]],
        [[0.05, 10, 17, 0.1, 8, 14], [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991]],
        [[3, 3.5, 1.7, 10, 17, 8], [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650]],
        [[17, 8, 0.05, 10, 0.1, 14], [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381]],
    ]
)


def ranks(x):
    return np.arange(1, len(x) + 1)


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.mean(x**2) ** 0.5) - np.exp(np.cos(2 * PI * x).mean())


def branin(x):
    a, b = x[0] + 2.5, x[1] + 7.5
    bowl = (b - 5.1 * a**2 / 4 / PI**2 + 5 * a / PI - 6) ** 2
    return bowl + 10 * (1 - 1 / 8 / PI) * np.cos(a) + 10 - 0.397887


def hartmann(x):
    wells = np.exp(-(_HARTMANN[:, 0] * (x + 0.5 - _HARTMANN[:, 1]) ** 2).sum(axis=1))
    return 3.32237 - wells @ [1, 1.2, 3, 3.2]


def levy(x):
    w = 1 + x / 4
    inner = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(PI * w[:-1] + 1) ** 2)
    return np.sin(PI * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * PI * w[-1]) ** 2)


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2 + 1.031629


def zakharov(x):
    return x @ x + (ranks(x) @ x / 2) ** 2 + (ranks(x) @ x / 2) ** 4


def styblinski_tang(x):
    return ((x**4 - 16 * x**2 + 5 * x) / 2 + 39.16617).sum()


def griewank(x):
    return 1 + x @ x / 4000 - np.cos(x / ranks(x) ** 0.5).prod()


def dixon_price(x):
    return (x[0] - 1) ** 2 + ranks(x)[1:] @ (2 * x[1:] ** 2 - x[:-1]) ** 2


# Each has its dimensions, half of its box's width, the most that this is shifted, and whether it is
# rotated. The second set was not run until `minimize` was finished.
FUNCTIONS = {
    "in view": {
        "sphere": (lambda x: x @ x, 15, 5, 3, False),
        "steps": (lambda x: (np.round(x) ** 2).sum(), 10, 5, 3, False),
        "ellipsoid": (lambda x: np.geomspace(1, 100, len(x)) @ x**2, 10, 5, 3, True),
        "Rosenbrock": (rosen, 5, 3, 1, False),
        "Ackley": (ackley, 10, 15, 8, False),
        "Styblinski-Tang": (styblinski_tang, 20, 5, 1, False),
        "Branin": (branin, 2, 7.5, 1, False),
        "Hartmann": (hartmann, 6, 0.5, 0.1, False),
    },
    "held out": {
        "Levy": (levy, 15, 10, 5, False),
        "Griewank": (griewank, 20, 100, 60, False),
        "Zakharov": (zakharov, 6, 5, 3, False),
        "camel": (camel, 2, 2, 1, False),
        "Dixon-Price": (dixon_price, 12, 5, 2, False),
        "rotated steps": (lambda x: np.floor(np.abs(x)).sum(), 8, 5, 3, True),
        "Rastrigin": (lambda x: (x**2 + 10 - 10 * np.cos(2 * PI * x)).sum(), 5, 5, 3, False),
        "Schwefel": (lambda x: (418.9829 - x * np.sin(np.abs(x) ** 0.5)).sum(), 4, 490, 10, False),
    },
}


def problem(name, repeat):
    """A function on the unit cube in deviations of its noise, its noisy form, and its size."""
    function, size, half, most, rotated = (FUNCTIONS["in view"] | FUNCTIONS["held out"])[name]
    rng = np.random.default_rng([repeat, size])
    shift = rng.uniform(-most, most, size)
    turn = special_ortho_group.rvs(size, random_state=rng) if rotated else np.eye(size)

    def raw(u):
        return float(function(turn @ (half * (2 * np.asarray(u) - 1) + shift)))

    noise = np.median([*map(raw, rng.random((500, size)))]) / 20
    return lambda u: raw(u) / noise, lambda u: raw(u) / noise + rng.normal(), size


def peer(method, name, repeat):
    """The true value of a method's answer at each budget. TPE and random search answer with their
    best run, and CMA-ES with its mean, which does better."""
    true, noisy, size = problem(name, repeat)
    if method == "CMA-ES":
        search = cmaes.CMA(np.full(size, 0.5), 0.25, np.tile([0.0, 1], (size, 1)), seed=repeat)
        found, count = [], search.population_size
        for budget in BUDGETS:
            while (search.generation + 1) * count <= budget:
                search.tell([(x, noisy(x)) for x in (search.ask() for _ in range(count))])
            found.append(true(search.mean.clip(0, 1)))
        return found
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler if method == "TPE" else optuna.samplers.RandomSampler
    study, found = optuna.create_study(sampler=sampler(seed=repeat)), []
    for more in np.diff([0, *BUDGETS]).tolist():
        study.optimize(lambda t: noisy([t.suggest_float(str(n), 0, 1) for n in range(size)]), more)
        found.append(true([*study.best_params.values()]))
    return found


def ours(name, repeat, budget):
    true, noisy, size = problem(name, repeat)
    return true(ambusite.minimize(noisy, [(0, 1)] * size, budget=budget, seed=repeat).x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(FUNCTIONS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--cache", help="a folder that keeps the other methods' seeded answers")
    arguments = parser.parse_args()
    kept, pool = (
        joblib.Memory(arguments.cache, verbose=0).cache(peer),
        joblib.Parallel(arguments.jobs),
    )
    methods, repeats = ("TPE", "CMA-ES", "random"), range(arguments.repeats)
    print(f"{'':26}" + "".join(f"{method:>10}" for method in ("minimize", *methods)))
    for name in (name for group in arguments.sets for name in FUNCTIONS[group]):
        others = [
            pool(joblib.delayed(kept)(method, name, n) for n in repeats) for method in methods
        ]
        for column, budget in enumerate(BUDGETS):
            own = pool(joblib.delayed(ours)(name, n, budget) for n in repeats)
            row = np.median([own, *np.array(others)[..., column]], axis=1)
            print(f"{name:18}{budget:8}" + "".join(f"{x:10.3f}" for x in row), flush=True)


if __name__ == "__main__":
    main()
