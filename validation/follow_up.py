"""What a change really did, from a log before it and a log after it.

The estimate is a difference in differences, with the ground that the plan leaves alone as the
control. If the control's times have stretched, as under heavier traffic, other places are taken to
have stretched alike: a linear form of changes-in-changes (Athey and Imbens 2006).

If the control's times have stretched, as they do under heavier traffic, slower places are taken to
have stretched alike. This is a linear form of the changes-in-changes estimator of Athey and Imbens
(2006).

Growth can slow a busy area more than the control. So today's plan is also simulated with the later
log's volume and places, and what that shows is taken off. In a small service a plan may leave no
ground alone. The control is then the fifth of the calls that it changes least. Only differences
from it can be observed, so the change that was promised there is taken off every promise.

The range has three further parts.

1. Sampling error comes from resampling the weeks of both logs, or the days of a short one.
2. Drift between areas is how far the stations' areas within the control moved apart beyond chance,
   by the method of DerSimonian and Laird (1986). Where there are few such areas, it leans on 2% of
   the mean.
3. Half of what was taken off for growth is added, since that comes from the model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.arrays import Bools, Floats, Ints
from sim.compute import branch, generator
from sim.engines.compiled import compiled_responses
from sim.engines.drawing import days_holding, draw_stream
from sim.geo.grid import split_cells
from sim.plans.placement import Placement
from sim.system import System
from sim.workers import Workers
from validation.estimate import Interval

FASTER, SLOWER, CONTROL = range(3)
FEWEST_CALLS = 10
"""A place with fewer timed calls in either log has no observed change."""

_UNTOUCHED = 5 / 60
_LEAST_CONTROL = 0.2
_CELLS_A_STATION, _FEWEST_CELLS = 4, 40
_CALLS, _RUNS, _RESAMPLES = 100_000, 8, 300
_SHORT_DAYS = 56
# Areas drift apart by about this share of their mean. It counts for two of the control's areas.
_USUAL_DRIFT, _ITS_WEIGHT = 0.02, 2


@dataclass(frozen=True)
class Responses:
    """Timed calls: their `minutes`, the nearest demand `point`, and the `day`."""

    minutes: Floats
    point: Ints
    day: Ints

    @property
    def block(self) -> Ints:
        """Each call's week, or in a short log its day. Blocks are resampled whole."""
        length = 7 if len(np.unique(self.day)) >= _SHORT_DAYS else 1
        return np.unique((self.day - self.day.min()) // length, return_inverse=True)[1]


class Effect(NamedTuple):
    """An observed change, and its 95% range. Of the range's half-width, a longer later log would
    shrink the part that is `from_later`, and not the `rest`."""

    change: float
    range: Interval
    from_later: float
    rest: float


Places = Callable[[Responses], list[Bools]]
"""Which calls lie in each of some places. The last of them is the control."""


def ground_of(
    system: System, today: Placement, plan: Placement, seed: np.random.SeedSequence
) -> Ints:
    """For each demand point, whether the plan makes its part of the map faster or slower, or leaves
    it alone. If it leaves few calls alone, the control is the ground that it changes least."""
    demand, stream = system.demand, draw_stream(system, seed, days_holding(system, 4 * _CALLS))
    cells = max(_CELLS_A_STATION * len(today.layout), _FEWEST_CELLS)
    cell = split_cells(demand.xy, demand.weight, cells)
    before, after = (stream.responses(compiled_responses(system, p, stream)) for p in (today, plan))
    own, count = cell[stream.point[stream.measured()]], cell.max() + 1
    calls = np.bincount(own, minlength=count)
    change = np.bincount(own, np.nan_to_num(after - before, posinf=60), count) / np.maximum(
        calls, 1
    )
    order = np.argsort(np.abs(change), kind="stable")
    least = order[np.searchsorted(np.cumsum(calls[order]), _LEAST_CONTROL * calls.sum())]
    alone = np.abs(change) <= max(_UNTOUCHED, abs(change[least]))
    return np.where(alone, CONTROL, np.where(change < 0, FASTER, SLOWER))[cell]


def effects_of_growth(
    system: System,
    later: System,
    today: Placement,
    places: Sequence[Bools],
    seed: np.random.SeedSequence,
    workers: Workers,
) -> Floats:
    """The change in each place's mean and 90th percentile, beyond the control's, that the `later`
    demand would have brought with no plan. `places` are sets of demand points, and the last is the
    control. What is within the simulation's noise is shrunk to nothing."""

    def figures(of: System, number: int) -> Floats:
        stream = draw_stream(of, branch(seed, number), days_holding(of, _CALLS))
        minutes = stream.responses(compiled_responses(of, today, stream))
        point = stream.point[stream.measured()]
        calls = Responses(minutes, point, np.zeros(len(point), np.int64))
        return _figures(calls, [place[point] for place in places], np.ones((1, 1)))

    def run(number: int) -> Floats:
        return _beyond_control(figures(system, number), figures(later, number))[..., 0]

    runs = np.nan_to_num(workers.map(run, range(_RUNS), "Allowing for growth"), posinf=0, neginf=0)
    mean, noise = runs.mean(axis=0), 4 * runs.var(axis=0, ddof=1) / _RUNS
    return np.asarray(mean * np.clip(1 - noise / np.maximum(mean**2, 1e-18), 0, 1))


def observed_effects(
    before: Responses,
    after: Responses,
    places: Places,
    area: Ints,
    *,
    growth: Floats,
    seed: np.random.SeedSequence,
) -> list[tuple[Effect, Effect] | None]:
    """The change in each place's mean and 90th percentile, beyond the control's; None where too few
    calls are timed.

    A range covers both logs' sampling error, and the drift between the stations' areas that the
    control shows; `area` is each demand point's. The effects of `growth` are taken off.
    """
    logs, members = (before, after), [places(before), places(after)]
    blocks = [int(log.block.max()) + 1 for log in logs]
    old, new = (
        _figures(log, own, np.vstack([np.ones(n), rng.multinomial(n, [1 / n] * n, _RESAMPLES)]))
        for log, own, n, rng in zip(
            logs, members, blocks, (generator(seed, 0), generator(seed, 1)), strict=True
        )
    )
    change = _beyond_control(old[..., :1], new[..., :1])[..., 0] - growth
    draws = _beyond_control(old[..., 1:], new[..., :1]), _beyond_control(old[..., :1], new[..., 1:])
    earlier, later = (
        special.stdtrit(max(n - 1, 1), 0.975) * np.sqrt(n / max(n - 1, 1)) * _spread(own)
        for own, n in zip(draws, blocks, strict=True)
    )
    shares = np.array([np.bincount(area[before.point], own, area.max() + 1) for own in members[0]])
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
    drift = _drift(logs, [own[-1] for own in members], area)
    drift = drift * np.linalg.norm(shares - shares[-1], axis=1)[:, None] * old[:, :2, 0]
    rest = np.sqrt(earlier**2 + drift**2 + (growth / 2) ** 2)
    half = np.hypot(rest, later)

    def effect(row: int, figure: int) -> Effect:
        at = row, figure
        bounds = float(change[at] - half[at]), float(change[at] + half[at])
        return Effect(float(change[at]), bounds, float(later[at]), float(rest[at]))

    enough = np.array([[own.sum() for own in log] for log in members]).min(axis=0) >= FEWEST_CALLS
    enough &= [not np.array_equal(own, members[0][-1]) for own in members[0][:-1]] + [True]
    return [
        (effect(row, 0), effect(row, 1)) if known and enough[-1] and min(blocks) > 1 else None
        for row, known in enumerate(enough)
    ]


def _spread(draws: Floats) -> Floats:
    """The deviation along the last axis, among the resamples that have a figure."""
    return np.asarray(np.ma.masked_invalid(draws).std(axis=-1).filled(np.nan))


def _figures(calls: Responses, members: Sequence[Bools], weights: Floats) -> Floats:
    """By place, figure and resample: the mean, the 90th percentile, and the spread from the 10th.

    `weights` says how often each resample holds each block.
    """
    found, order = np.full((len(members), 3, len(weights)), np.nan), np.argsort(calls.minutes)
    block = calls.block
    for row, own in enumerate(members):
        rows = order[own[order]]
        minutes, blocks = calls.minutes[rows], block[rows]
        for column, times in enumerate(weights if len(rows) else ()):
            counts = np.cumsum(weight := times[blocks])
            if counts[-1]:
                low, high = minutes[np.searchsorted(counts, [0.1 * counts[-1], 0.9 * counts[-1]])]
                found[row, :, column] = weight @ minutes / counts[-1], high, high - low
    return found


def _beyond_control(old: Floats, new: Floats) -> Floats:
    """By place, figure and resample: the new figure, less what the control's change implies."""
    stretch = np.where(old[-1, 2] > 0, new[-1, 2] / np.maximum(old[-1, 2], 1e-9), 1)
    return np.asarray(new[:, :2] - new[-1, :2] - stretch * (old[:, :2] - old[-1, :2]))


def _drift(logs: Sequence[Responses], controls: Sequence[Bools], area: Ints) -> float:
    """The 95% half-width of an area's own drift, as a share of its mean. It is what the control's
    areas differ by beyond chance (DerSimonian and Laird 1986)."""
    count, means, variances, calls = area.max() + 1, [], [], []
    for log, control in zip(logs, controls, strict=True):
        own, minutes = area[log.point[control]], log.minutes[control]
        calls.append(number := np.bincount(own, minlength=count))
        mean, square = (
            np.bincount(own, x, count) / np.maximum(number, 1) for x in (minutes, minutes**2)
        )
        means.append(mean := np.maximum(mean, 1e-9))
        variances.append(np.maximum(square / mean**2 - 1, 1e-6) / np.maximum(number, 1))
    used = np.minimum(*calls) >= FEWEST_CALLS
    change, weight = np.log(means[1] / means[0])[used], 1 / np.add(*variances)[used]
    freedom, between = max(len(change) - 1, 0), 0.0
    if freedom:
        excess = weight @ (change - np.average(change, weights=weight)) ** 2 - freedom
        between = max(excess / (weight.sum() - weight @ weight / weight.sum()), 0)
    variance = (freedom * between + _ITS_WEIGHT * _USUAL_DRIFT**2) / (freedom + _ITS_WEIGHT)
    return float(special.stdtrit(freedom + 2 * _ITS_WEIGHT, 0.975) * np.sqrt(variance))


def with_demand_of(system: System, before: Ints, after: Ints, growth: float, area: Ints) -> System:
    """The system with so much `growth` in its calls, shared among the areas as in a later log.

    `before` and `after` are the demand points of both logs' calls.
    """
    old, new = (np.bincount(area[points], minlength=area.max() + 1) for points in (before, after))
    expected = old * new.sum() / old.sum()
    factor = (new + FEWEST_CALLS) / (expected + FEWEST_CALLS)
    shifted = system.weighted(system.demand.weight * factor[area])
    return replace(shifted, model=system.model.grown(growth))
