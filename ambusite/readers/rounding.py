"""The seconds that a clock of whole minutes has lost.

A duration between two such stamps is right on average, but up to a minute out. Fitted as they are,
short ones would seem slower and more scattered than they were.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ambusite.readers.plausibility import grain_of
from sim.arrays import Floats

_ROUNDING_VARIANCE = 1 / 6
_CALLS_A_RING, _MOST_RINGS = 150, 12
_OFFSETS = np.linspace(-1, 1, 81)
_GOLDEN = (np.sqrt(5) - 1) / 2


def with_seconds(frame: pd.DataFrame, events: Sequence[str]) -> pd.DataFrame:
    """The rows with likely seconds in each duration up to the arrival, if the clock has none. The
    drive's depend on the `km` from the nearest station. Later durations stay as they are."""
    if grain_of(frame["on_scene"].to_numpy()) != 1 or grain_of(frame["received"].to_numpy()) != 1:
        return frame
    shift, times = np.zeros(len(frame)), {}
    for number, event in enumerate(events[1:], 1):
        if number <= events.index("on_scene"):
            minutes = (frame[event] - frame[events[number - 1]]).to_numpy().round(6)
            km = frame["km"].to_numpy() if event == "on_scene" else np.zeros(len(frame))
            draws = (np.arange(len(frame)) * (_GOLDEN + np.sqrt(number + 1)) + 0.5) % 1
            shift = shift + _errors(minutes, np.nan_to_num(km, nan=-1), draws)
        times[event] = frame[event] + shift
    return frame.assign(**times)


def _errors(minutes: Floats, km: Floats, draws: Floats) -> Floats:
    """What to add to each duration: a draw from its posterior, under a gamma that is fitted to the
    calls at a like distance (empirical Bayes)."""
    errors, rows = np.zeros(len(minutes)), np.flatnonzero(minutes >= 0)
    rings = np.clip(len(rows) // _CALLS_A_RING, 1, _MOST_RINGS) if np.ptp(km) else 1
    for ring in np.array_split(rows[np.argsort(km[rows], kind="stable")], rings):
        if not len(ring) or not (mean := (usual := _without_outliers(minutes[ring])).mean()):
            continue
        rounding = _ROUNDING_VARIANCE if mean > 0.5 else min(_ROUNDING_VARIANCE, mean * (1 - mean))
        rate = mean / max(usual.var() - rounding, (0.05 * mean) ** 2)
        for value in np.unique(usual):
            true = np.maximum(value + (_OFFSETS[1:] + _OFFSETS[:-1]) / 2, 1e-9)
            prior = np.where(true > 1e-9, (mean * rate - 1) * np.log(true) - rate * true, -np.inf)
            weight = np.exp(prior - prior.max()) * (1 - np.abs(true - value))
            own = ring[minutes[ring] == value]
            shares = np.r_[0, np.cumsum(weight)] / weight.sum()
            errors[own] = np.interp(draws[own], shares, _OFFSETS)
    return errors


def _without_outliers(minutes: Floats) -> Floats:
    low, high = np.quantile(minutes, [0.25, 0.75])
    return np.asarray(minutes[minutes <= high + 3 * max(high - low, 1)])
