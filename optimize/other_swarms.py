"""The global-best and local-best swarms of pyswarms, kept from disturbing their caller."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from optimize.spso import ACCELERATION, INERTIA, PATIENCE, Function, SwarmResult, swarm_size
from sim.arrays import Floats

_MOST_ITERATIONS = 1000
_ONE_AT_A_TIME = threading.Lock()


@contextlib.contextmanager
def _contained(seed: int) -> Iterator[None]:
    """pyswarms draws from numpy's global generator, and whenever it makes an object it writes
    `report.log` and replaces the logging set-up, unless LOG_CFG names a file that says not to."""
    logger = logging.getLogger("pyswarms")
    with _ONE_AT_A_TIME:
        state = np.random.get_state()  # noqa: NPY002
        setting, level = os.environ.get("LOG_CFG"), logger.level
        os.environ["LOG_CFG"] = str(Path(__file__).with_name("leave_logging.yaml"))
        np.random.seed(seed)  # noqa: NPY002
        logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            logger.setLevel(level)
            np.random.set_state(state)  # noqa: NPY002
            del os.environ["LOG_CFG"]
            if setting is not None:
                os.environ["LOG_CFG"] = setting


def pyswarms_swarm(
    local: bool,
    function: Function,
    low: Floats,
    high: Floats,
    swarms: int,
    rng: np.random.Generator,
    *,
    most_evaluations: int = 10**9,
) -> SwarmResult:
    """Minimise within a box by the global-best or local-best swarm of pyswarms.

    It gets SPSO-2007's size, coefficients and patience, so that only the algorithm differs.
    """
    options = {"c1": ACCELERATION, "c2": ACCELERATION, "w": INERTIA, "k": 3, "p": 2}
    size, positions, histories = swarm_size(len(low)), [], []
    iterations = int(np.clip(most_evaluations // size, 1, _MOST_ITERATIONS))
    with _contained(int(rng.integers(2**32))):
        from pyswarms.single import GlobalBestPSO, LocalBestPSO

        for _ in range(swarms):
            kind = LocalBestPSO if local else GlobalBestPSO
            swarm = kind(
                size,
                len(low),
                options,
                (low, high + 1e-9),
                bh_strategy="nearest",
                ftol=1e-12,
                ftol_iter=PATIENCE,
            )
            positions.append(swarm.optimize(function, iterations, verbose=False)[1])
            histories.append(swarm.cost_history)
    longest = max(map(len, histories))
    history = np.array(
        [np.pad(values, (0, longest - len(values)), "edge") for values in histories]
    ).T
    return SwarmResult(np.array(positions), history[-1], history, size * sum(map(len, histories)))
