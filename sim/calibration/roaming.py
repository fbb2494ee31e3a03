"""Fitting the drives of units that were posted, so that the log does not say where they began.

The log's calls are replayed under the posting policy. That shows how far away units tend to be,
though not which trip was which. The drives' level and spread are then those that, on such trips,
give the drives that the log shows (indirect inference; Gouriéroux, Monfort and Renault 1993).
If no other vehicles show how a drive grows with its route, that is fitted in the same way.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtri

from sim.arrays import Floats, Ints
from sim.calibration.configuration import Configuration
from sim.calibration.data import FEWEST_IN_A_CELL, CalibrationData
from sim.engines.aims import aimed
from sim.engines.compiled import run_compiled
from sim.engines.drawing import replay_stream
from sim.engines.objective import Objective
from sim.geo.grid import split_cells
from sim.model.travel import TravelModel
from sim.system import System

UNTIMED_CURVE = TravelModel(intercept=0.25, log_time=0.75, sigma=0.35)
"""The first guess where no trip has a known origin: the route's time to the power 3/4."""

_LEVELS = np.array([0.25, 0.5, 0.75, 0.9])
_ROUNDS = 3
_REGIONS = 30
_DOUBT = 0.25  # Of the power, before the log is seen.


def as_posted(system: System, config: Configuration) -> System:
    """The system under its posting, if the service is posted today."""
    if not (config.posting and config.posting.in_log and system.operations):
        return system
    standard, today = config.posting.standard, config.fleet.placement
    posting = aimed(config.posting.posting, system, today, Objective("late", standard), standard)
    return replace(system, operations=replace(system.operations, posting=posting))


def fit_roaming(system: System, data: CalibrationData, config: Configuration) -> System:
    """The system with the posted vehicles' drives fitted through the simulation."""
    calls, posted = data.calls, data.calls.vehicle == config.roaming
    timed = posted & np.isfinite(calls.travel) & (data.point >= 0)
    own_curve = system.model.travel == UNTIMED_CURVE
    for round_ in range(_ROUNDS if timed.any() else 0):
        seed, unknown = np.random.SeedSequence(0), np.full(len(calls), np.nan)
        stream = replay_stream(
            system, replace(calls, turnout=np.zeros(len(calls))), data.point, unknown, seed
        )
        assert stream.detail and system.operations
        outcome = run_compiled(system, config.fleet.placement, stream)
        drive = outcome.response - outcome.wait - stream.handling - stream.extra
        typical = np.maximum(drive / stream.travel_factor, 0.05)
        ours = (stream.detail.vehicle == config.roaming) & (outcome.unit >= 0)
        if own_curve and round_ < _ROUNDS - 1:
            observed = data.point[timed], np.maximum(calls.travel[timed], calls.tick / 3)
            system = as_posted(_bent(system, observed, (stream.point[ours], typical[ours])), config)
            continue
        fitted = []
        for number in range(len(config.priorities)):
            seen, made = (
                timed & (calls.priority == number),
                ours & (stream.detail.priority == number),
            )
            if min(seen.sum(), made.sum()) < FEWEST_IN_A_CELL:
                seen, made = timed, ours
            fitted.append(_error(np.maximum(calls.travel[seen], calls.tick / 3), typical[made]))
        system = as_posted(_with_errors(system, config.roaming, fitted), config)
    return system


def like_the_whole(
    part: System, half: CalibrationData, whole: System, log: CalibrationData, config: Configuration
) -> System:
    """A fit to half of the log, with the whole's posted drives, moved as the half's own differ."""
    if config.roaming < 0 or not (part.operations and whole.operations):
        return part
    medians = [
        np.nanmedian(np.r_[calls.travel[calls.vehicle == config.roaming], 1.0])
        for calls in (half.calls, log.calls)
    ]
    shift = float(np.log(max(medians[0], 0.01) / max(medians[1], 0.01)))
    works = (kind.work[config.roaming].travel for kind in whole.operations.priorities)
    errors = [replace(travel, shift=travel.shift + shift) for travel in works]
    part = replace(part, operations=replace(part.operations, posting=whole.operations.posting))
    if part.model.travel == UNTIMED_CURVE:
        part = replace(part, model=replace(part.model, travel=whole.model.travel))
    return _with_errors(part, config.roaming, errors)


def _bent(system: System, observed: tuple[Ints, Floats], simulated: tuple[Ints, Floats]) -> System:
    """The system with the power curve under which far and near places differ as in the log.

    Each side is its calls' demand points and drives. Their mean logarithms are compared by region.
    """
    region = split_cells(system.demand.xy, system.demand.weight, _REGIONS)
    seen, made = (
        pd.Series(np.log(drives)).groupby(region[points])
        for points, drives in (observed, simulated)
    )
    rows = pd.DataFrame({"y": seen.mean(), "x": made.mean(), "calls": seen.size()}).dropna()
    x, y = (rows[key] - np.average(rows[key], weights=rows["calls"]) for key in "xy")
    weight = rows["calls"] / max(float(np.log(observed[1]).var()), 1e-6)
    curve, sureness = system.model.travel, (system.model.travel.log_time / _DOUBT) ** 2
    power = float(np.clip((weight @ (x * y) + sureness) / (weight @ x**2 + sureness), 0.5, 1.5))
    level = float(np.average(rows["y"] - power * rows["x"], weights=rows["calls"]))
    curve = replace(
        curve, intercept=level + power * curve.intercept, log_time=power * curve.log_time
    )
    assert system.ways
    return replace(
        system,
        model=replace(system.model, travel=curve),
        travel=(np.exp(level) * system.travel**power).astype(np.float32),
        ways=replace(system.ways, typical=np.exp(level) * system.ways.typical**power),
    )


def _error(drives: Floats, typical: Floats) -> TravelModel:
    """The lognormal factor that gives these typical drives the quantiles of the observed ones."""
    rng, count = np.random.default_rng(0), 20_000
    base = np.log(rng.choice(typical, count))
    normal, wanted = ndtri((np.arange(count) + 0.5) / count), np.quantile(np.log(drives), _LEVELS)
    found = least_squares(
        lambda x: np.quantile(base + x[0] + x[1] * normal, _LEVELS) - wanted,
        [float(wanted[1] - np.median(base)) or 0.01, 0.4],
        bounds=([-np.inf, 0.05], [np.inf, 2]),
        diff_step=0.01,
    ).x
    return replace(UNTIMED_CURVE, shift=float(found[0]), sigma=float(found[1]))


def _with_errors(system: System, vehicle: int, errors: list[TravelModel]) -> System:
    assert system.operations
    kinds = []
    for kind, travel in zip(system.operations.priorities, errors, strict=True):
        work = (replace(w, travel=travel) if n == vehicle else w for n, w in enumerate(kind.work))
        kinds.append(replace(kind, work=tuple(work)))
    return replace(system, operations=replace(system.operations, priorities=tuple(kinds)))
