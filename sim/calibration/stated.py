"""Putting what the user states in the place of what was fitted, given or assumed."""

from collections.abc import Sequence
from dataclasses import replace
from math import log1p, sqrt

from sim.calibration.configuration import Stated, StatedTimes
from sim.model.calendar import AREAS, BANDS, DAY, SEASONS
from sim.model.distributions import Delay, Duration, StatedDuration, mean_of, observed_shares
from sim.model.operations import Work
from sim.model.service import Model
from sim.model.travel import TravelModel

_NO_TIME = StatedDuration("fixed", 0.0)


def poisson_model(calls_per_year: float) -> Model:
    """Calls at a steady rate, drives exactly as routed, and no delays until they are stated."""
    return Model(
        gaps=(Duration(1.0, calls_per_year / (365 * DAY)),) * (len(SEASONS) * len(BANDS)),
        handling=(_NO_TIME,) * len(AREAS),
        turnout=(_NO_TIME,) * len(BANDS),
        travel=as_routed(0.0),
        scene=(_NO_TIME,) * len(AREAS),
    )


def as_routed(noise: float) -> TravelModel:
    """Drives that average the route's time, with this ratio of standard deviation to mean."""
    sigma = sqrt(log1p(noise**2))
    return TravelModel(
        intercept=0.0, log_time=1.0, sigma=sigma, shift=-(sigma**2) / 2, shortest=1e-9
    )


def stated_model(model: Model, times: StatedTimes, travel_noise: float | None) -> Model:
    """The model with the stated delays, and with drives as routed if their noise is stated."""
    work = stated_work(Work.of(model), times)
    travel = model.travel if travel_noise is None else as_routed(travel_noise)
    return replace(
        model, handling=work.handling, turnout=work.turnout, scene=work.scene, travel=travel
    )


def stated_work(work: Work, times: StatedTimes, areas: Sequence[float] | None = None) -> Work:
    """The work with the stated speed and delays. A mean alone keeps the shape that was there.

    The country and the city count in a mean by their shares in `areas`, or else in the log.
    """

    def cells(found: tuple[Delay, ...], stated: Stated, by_area: bool) -> tuple[Delay, ...]:
        shares = (areas or observed_shares(found)) if by_area else None
        if isinstance(stated, float) and stated and (now := mean_of(found, shares)):
            return tuple(cell.scaled(stated / now) for cell in found)
        return tuple(stated_or(stated, cell) for cell in found)

    return replace(
        work,
        handling=cells(work.handling, times.handling, True),
        turnout=cells(work.turnout, times.turnout, False),
        scene=cells(work.scene, times.scene, True),
        pace=work.pace / (times.speed or 1),
    )


def stated_or(stated: Stated, otherwise: Delay) -> Delay:
    """The stated delay if there is one, where a mean alone gets the usual shape."""
    if isinstance(stated, float):
        return Duration.assumed(stated) if stated else _NO_TIME
    return stated or otherwise
