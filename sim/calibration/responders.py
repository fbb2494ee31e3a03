"""How well a recorded drive suits each station, for a log that does not say who went.

Its parameters are fitted in one likelihood with the habits of dispatch. So a long tail of slow
drives is put down to farther units only as far as it grows with the way from the next station.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from sim.arrays import Floats

DRIVE_START = {
    "level": -0.05,
    "slope": 0.0,
    "bend": 0.0,
    "spread": -1.6,
    "narrowing": 0.0,
    "held_up": -2.0,
    "hold_up": 0.5,
    "hold_up_spread": -0.8,
    "odd": -4.0,
}
"""The parameters, on a scale with no bounds, and where their fits start."""

_PADDING = 1.0  # Minutes. It keeps the logarithm of a very quick drive from counting for much.


class DriveLikelihood:
    """Calls' recorded `minutes`, or NaN, and the `expected` ones from each of their stations.

    A drive is lognormal around a curve of the expected one. Some are held up for a time that does
    not depend on their length, and a few are odd in any way.
    """

    def __init__(self, minutes: Floats, expected: Floats, mean_wait: float | None) -> None:
        """With a `mean_wait`, the recorded minutes include any wait for a unit."""
        # Single precision is ample, and several times as quick.
        self._minutes = np.nan_to_num(minutes[:, None] + _PADDING, nan=1.0).astype(np.float32)
        self._listed, self._timed = np.isfinite(expected), np.isfinite(minutes)
        self._log, self._mean_wait = np.log(self._minutes), mean_wait
        expected = np.log(np.nan_to_num(expected, nan=1.0) + _PADDING, dtype=np.float32)
        self._centre = float(np.median(expected[:, 0]))
        self._expected = expected - self._centre

    def fits(self, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """The density of each drive's logarithm if each station went, and if the call waited."""
        x, (held_up, odd) = (
            self._expected,
            special.expit([values["held_up"], values["odd"]]).tolist(),
        )
        usual = (
            self._centre + values["level"] + x * (1 + (values["slope"] + values["bend"] * x) / 4)
        )
        spread = np.exp(values["spread"] - values["narrowing"] * x / 2) + 0.01
        minutes = np.exp(usual)
        late = np.log(minutes + math.exp(values["hold_up"]))
        density = (1 - held_up) * _normal(self._log - usual, spread)
        density += held_up * _normal(self._log - late, math.exp(values["hold_up_spread"]))
        density = (1 - odd) * density + odd * _normal(self._log - self._centre, 1.0)
        fits = (np.where(self._timed[:, None], density, 1) * self._listed).astype(float)
        count = np.maximum(self._listed.sum(axis=1), 1)
        if self._mean_wait is None:
            return fits, fits.sum(axis=1) / count
        wait = self._minutes - minutes
        after = (1 + np.tanh(wait)) / 2 * np.exp(-np.maximum(wait, 0) / float(self._mean_wait))
        waited = (after * self._listed).sum(axis=1) / count * self._minutes[:, 0] / self._mean_wait
        return fits, np.where(self._timed, waited, 1)


def _normal(error: Floats, spread: Floats | float) -> Floats:
    return np.asarray(
        np.exp(-((error / spread) ** 2).clip(max=100) / 2) / (spread * math.sqrt(math.tau))
    )
