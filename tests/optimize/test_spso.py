"""Clerc's published results are from 100 runs each, so both his noise and ours are allowed for."""

import logging
import os

import numpy as np
import pytest

from optimize.other_swarms import pyswarms_swarm
from optimize.spso import spso, swarm_size


def tripod(x):
    right, up = x[:, 0] >= 0, x[:, 1] >= 0
    return (
        up * (1 + right)
        + np.abs(x[:, 0] + 50 * up * (1 - 2 * right))
        + np.abs(x[:, 1] + 50 * (1 - 2 * up))
    )


def griewank(x):
    return (
        (x**2).sum(axis=1) / 4000
        - np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)
        + 1
    )


def rastrigin(x):
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def sphere(x):
    return ((x - 1) ** 2).sum(axis=1)


def clerc(function, dimensions, box, evaluations, runs, rng):
    high = np.full(dimensions, float(box))
    return spso(
        function, -high, high, runs, rng, patience=10**9, most_evaluations=evaluations
    ).values


@pytest.mark.parametrize(
    ("function", "dimensions", "evaluations", "published"),
    [(tripod, 2, 10_000, 0.47), (griewank, 30, 9000, 0.14)],
)
@pytest.mark.slow
def test_success_rates_are_clercs(rng, function, dimensions, evaluations, published):
    rate = (clerc(function, dimensions, 100, evaluations, 400, rng) < 1e-4).mean()
    assert rate == pytest.approx(
        published, abs=2.58 * np.sqrt(published * (1 - published) * (1 / 100 + 1 / 400))
    )


@pytest.mark.slow
def test_the_mean_on_rastrigin_is_clercs(rng):
    values = clerc(rastrigin, 30, 10, 40_000, 100, rng)
    assert values.mean() == pytest.approx(54.8, abs=2.58 * values.std() * np.sqrt(2 / 100))


def test_a_swarm_has_clercs_size_and_stops_after_fifty_idle_iterations(rng):
    assert [swarm_size(d) for d in (2, 4, 24, 30)] == [12, 14, 19, 20]
    result = spso(lambda x: np.zeros(len(x)), np.zeros(2), np.ones(2), 3, rng)
    assert result.evaluations == 3 * 12 * (1 + 50)


def test_particles_stop_at_the_bounds(rng):
    assert (
        spso(sphere, np.full(3, 2.0), np.full(3, 5.0), 4, rng).positions.tolist() == [[2.0] * 3] * 4
    )


@pytest.mark.parametrize("local", [False, True])
def test_pyswarms_leaves_the_folder_the_logging_and_the_generator_alone(
    local, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    root = logging.getLogger()

    def surroundings():
        state = str(np.random.get_state())  # noqa: NPY002
        return list(root.handlers), root.level, state, os.environ.get("LOG_CFG")

    before = surroundings()
    results = [
        pyswarms_swarm(
            local, sphere, np.full(3, -5.0), np.full(3, 5.0), 2, np.random.default_rng(1)
        )
        for _ in range(2)
    ]
    assert surroundings() == before
    assert list(tmp_path.iterdir()) == []
    assert results[0].positions == pytest.approx(np.ones((2, 3)), abs=1e-2)
    np.testing.assert_array_equal(results[0].positions, results[1].positions)
