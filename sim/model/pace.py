"""What varies from place to place: above all the pace of driving, also by time of day."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined
from sim.model.habits import DayAndNight

STOPS = 6
"""The points at which a trip samples the field, evenly along the straight line between its ends."""


@dataclass(frozen=True)
class PaceField:
    """The logarithm of the pace, on a square grid with its first node at `corner`.

    A trip's drive is multiplied by the exponential of the field's mean along its way, in which its
    destination has the weight `at_end`. The field's border is zero, and so is all beyond it.
    `stiffness` is how hard the fit was held to a flat field.
    """

    corner: tuple[float, float]
    side: float
    values: Floats
    at_end: float
    stiffness: float

    def between(self, origins: Floats, targets: Floats) -> Floats:
        """The factor on the drive from each origin to each target."""
        return _between(self.values, self.on_grid(origins), self.on_grid(targets), self.at_end)

    def on_grid(self, xy: Floats) -> Floats:
        return np.ascontiguousarray((xy - self.corner) / self.side)

    def weights(self, origins: Floats, targets: Floats) -> tuple[Ints, Floats]:
        """For each trip, the nodes on its way and their weights in its mean."""
        return _weights(self.values, self.on_grid(origins), self.on_grid(targets), self.at_end)

    def along(self, origins: Floats, targets: Floats) -> Floats:
        """The factor on the drive from each origin to the target in the same row."""
        nodes, weights = self.weights(origins, targets)
        return np.asarray(np.exp((self.values.ravel()[nodes] * weights).sum(axis=1)))


@dataclass(frozen=True)
class ByPlace:
    """A figure that varies with the place of a call: a weighted mean of `values` at `centres`."""

    centres: Floats
    values: Floats

    def weights(self, xy: Floats) -> Floats:
        """By place and centre. They fall off quickly beyond the nearest."""
        weights = (cdist(xy, self.centres, "sqeuclidean") + 1e-6) ** -2
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def at(self, xy: Floats) -> Floats:
        return np.asarray(self.weights(xy) @ self.values)


@dataclass(frozen=True)
class DailyPace:
    """The logarithm of how much `slower` drives to each place are by day than by night, beyond the
    usual. The `dark` share of trips are at night, so that a place's mean pace stays as it is."""

    slower: ByPlace
    night: DayAndNight
    dark: float

    def factors(self, slower: Floats, minutes: Floats) -> Floats:
        """The factors on drives at these times, to places that are so much `slower` by day."""
        return np.asarray(np.exp(slower * (self.dark - self.night.is_night(minutes))))


@inlined
def _stop(
    values: Floats, origin: Floats, target: Floats, stop: int, at_end: float
) -> tuple[int, int, float, float, float]:
    """A stop's cell, its place within the cell, and its weight. The last is the destination."""
    done, weight = ((stop + 0.5) / STOPS, (1 - at_end) / STOPS) if stop < STOPS else (1.0, at_end)
    x = min(max(origin[0] + done * (target[0] - origin[0]), 0.0), values.shape[0] - 1.000001)
    y = min(max(origin[1] + done * (target[1] - origin[1]), 0.0), values.shape[1] - 1.000001)
    return int(x), int(y), x - int(x), y - int(y), weight


@compiled
def _between(values: Floats, origins: Floats, targets: Floats, at_end: float) -> Floats:
    factors = np.empty((len(origins), len(targets)), np.float32)
    for origin in range(len(origins)):
        for target in range(len(targets)):
            mean = 0.0
            for stop in range(STOPS + 1):
                i, j, x, y, weight = _stop(values, origins[origin], targets[target], stop, at_end)
                mean += weight * (1 - x) * ((1 - y) * values[i, j] + y * values[i, j + 1])
                mean += weight * x * ((1 - y) * values[i + 1, j] + y * values[i + 1, j + 1])
            factors[origin, target] = np.exp(mean)
    return factors


@compiled
def _weights(
    values: Floats, origins: Floats, targets: Floats, at_end: float
) -> tuple[Ints, Floats]:
    nodes = np.empty((len(origins), 4 * (STOPS + 1)), np.int32)
    weights = np.empty(nodes.shape)
    for trip in range(len(origins)):
        for stop in range(STOPS + 1):
            i, j, x, y, weight = _stop(values, origins[trip], targets[trip], stop, at_end)
            for corner in range(4):
                east, north = corner // 2, corner % 2
                nodes[trip, 4 * stop + corner] = (i + east) * values.shape[1] + j + north
                share = (x if east else 1 - x) * (y if north else 1 - y)
                weights[trip, 4 * stop + corner] = weight * share
    return nodes, weights
