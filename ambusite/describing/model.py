"""The fitted model, described for the results and the report."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ambusite.amounts import km_in
from ambusite.describing.findings import habits_found
from ambusite.describing.stations import station_models, usual_turnout
from ambusite.phrases import listed
from ambusite.results.calibration import (
    DurationRow,
    ModelDescription,
    StationModel,
    TravelFit,
    WorkRow,
)
from ambusite.results.figures import FitQuantiles
from ambusite.service.service import Service
from sim.calibration.durations import mixture_quantiles
from sim.engines.roster import roster_of
from sim.geo.demand import CITY_CALLS_PER_KM2_YEAR
from sim.model.distributions import Delay, Duration, StatedDuration
from sim.plans.duties import by_hour
from sim.scenarios import call_shares
from sim.system import System

_SHARES = np.linspace(0.02, 0.98, 25)
_PARTS = {
    "gaps": "gaps between calls",
    "handling": "call handling",
    "turnout": "turnout",
    "scene": "time on scene",
}


def describe_model(service: Service) -> ModelDescription:
    """The fitted or given model, part by part."""
    model, operations, stations = (
        service.system.model,
        service.system.operations,
        station_models(service),
    )
    night = operations.night if operations else None
    return ModelDescription(
        given=service.study.model.source,
        calls_per_year=model.calls_per_year,
        durations=tuple(_duration(*cell) for cell in model.cells()),
        travel=TravelFit(**vars(model.travel), resampled=bool(model.travel.residuals)),
        work=tuple(_work(service.system)),
        on_duty=_on_duty(service),
        habits=habits_found(service),
        turnout_factors={
            row.name: factor
            for number, row in enumerate(stations)
            if not row.outside and abs((factor := _turnout_factor(number, row, service)) - 1) > 1e-3
        },
        stations=stations,
        night=(night.night_from, night.night_to) if night else None,
    )


def _turnout_factor(number: int, row: StationModel, service: Service) -> float:
    """A station's mean turnout over the day, against the model's."""
    operations, usual = service.system.operations, usual_turnout(service)
    if service.today.open_stations[number].crew.turnout != 1:
        return service.today.open_stations[number].crew.turnout
    night = operations.night if operations else None
    dark = float(night.is_night(60.0 * np.arange(24)).mean()) if night else 0.0
    return float(np.dot(row.turnout, (1 - dark, dark)) / usual) if usual else 1.0


def _duration(part: str, cell: str, duration: Delay) -> DurationRow:
    if isinstance(duration, StatedDuration):
        return DurationRow(
            part=_PARTS[part],
            cell=cell,
            distribution=duration.family,
            shape=None if duration.family == "fixed" else duration.shape,
            rate=None,
            mean=duration.mean,
            count=0,
            pooled=False,
            distance=0,
            resampled=False,
        )
    return DurationRow(
        part=_PARTS[part],
        cell=cell,
        shape=duration.shape,
        rate=duration.rate,
        mean=duration.mean,
        count=duration.count,
        pooled=duration.pooled,
        distance=duration.distance,
        resampled=bool(duration.sample),
    )


def _work(system: System) -> Iterator[WorkRow]:
    if (operations := system.operations) is None:
        return
    shares = call_shares(system)
    for kind in operations.priorities:
        overall = replace(kind, share=(system.model.share_of_calls(kind.share),))
        for number, (vehicle, work) in enumerate(zip(operations.vehicles, kind.work, strict=True)):
            handling, turnout, scene = work.mean_delays(shares)
            yield WorkRow(
                priority=kind.name,
                vehicle=vehicle,
                background=kind.background,
                share=overall.share_needing(number),
                handling=handling,
                turnout=turnout,
                scene=scene,
                transported=work.transport.share if work.transport else None,
                handover=work.transport.handover.mean if work.transport else None,
            )


def _on_duty(service: Service) -> dict[str, tuple[int, ...]]:
    """Units on duty by vehicle type and hour from Monday 0:00; empty without shifts."""
    operations, today = service.system.operations, service.config.fleet.placement
    if not (operations and today.sites) or (roster := roster_of(service.system, today)).duty.all():
        return {}
    duty, vehicle = roster.duty[:, : roster.own], roster.vehicle[: roster.own]
    return {
        name: tuple(by_hour(duty[:, vehicle == n].sum(axis=1)).tolist())
        for n, name in enumerate(operations.vehicles)
        if n in vehicle
    }


def fit_quantiles(service: Service) -> Iterator[FitQuantiles]:
    """Each delay's observed quantiles beside those of its cells' gammas together."""
    if not service.data:
        return
    log = service.data.calls.take(service.data.calls.first)
    for part, name in _PARTS.items():
        observed = getattr(log, "gap" if part == "gaps" else part)
        observed = observed[np.isfinite(observed)]
        cells = [cell for cell in getattr(service.system.model, part) if cell.count]
        if cells and len(observed) and not (part == "gaps" and service.system.model.rhythm):
            yield FitQuantiles(
                part=name,
                observed=np.quantile(observed, _SHARES).round(3).tolist(),
                gamma=mixture_quantiles(cells, _SHARES, observed.max()).round(3).tolist(),
            )


def model_assumptions(service: Service) -> list[str]:
    """What the model takes for granted, in sentences."""
    study, model = service.study, service.system.model
    notes = []
    if not study.calls:
        notes.append(
            f"There is no call log, so delays and speeds are those of {study.model.source}, "
            "and the model cannot be checked against this service's history."
        )
    if study.model.stated and not (study.model.preset or study.model.file):
        notes.append("Calls arrive at random, at the same rate at all hours.")
    if by_mean := [
        key
        for key in _PARTS
        if isinstance(getattr(study.model, key, None), float) and getattr(study.model, key)
    ]:
        shape = (
            "keeps its shape" if study.model.preset or study.model.file else "is a gamma of shape 2"
        )
        notes.append(f"For [model] {listed(by_mean)}, only a mean is stated, so each {shape}.")
    resampled = [
        name
        for part, name in _PARTS.items()
        if any(isinstance(cell, Duration) and cell.sample for cell in getattr(model, part))
    ]
    resampled += ["the travel error"] if model.travel.residuals else []
    if resampled:
        why = (
            "As asked"
            if study.model.distributions == "empirical"
            else "Where a fitted curve misses the data"
        )
        notes.append(f"{why}, observed values are resampled instead: for {', '.join(resampled)}.")
    if study.calls and (factor := service.config.options.travel_filter):
        notes.append(
            f"Drives are fitted only to trips within a factor of {factor:g} of their route's time, "
            "so the model's vary less than real ones. [model] travel_filter sets the factor."
        )
    if any(gap.pooled for gap in model.gaps):
        notes.append(
            "Seasons and times of day with too few calls in the log take the call rate of the rest."
        )
    if not study.city:
        unit = study.report.distance
        dense = CITY_CALLS_PER_KM2_YEAR * km_in(unit) ** 2
        notes.append(
            f"Without a [city] boundary, the city is where there are {dense:.0f} or more calls a "
            f"year per square {'mile' if unit == 'miles' else 'kilometre'}."
        )
    if study.hospitals:
        notes.append(
            f"Units drive back at {study.hospitals.slowdown:g} times a response's time, and can be "
            "sent on from where they have got to."
        )
        columns = study.calls.columns if study.calls else None
        stated = (
            study.hospitals.share is not None
            and study.hospitals.on_scene
            and study.hospitals.handover
        )
        if not (stated or (columns and columns.left_scene and columns.at_hospital)):
            notes.append(
                "Hospital figures that neither the log nor [hospitals] gives are assumed: 70% "
                "transported, 20 min on scene, 12 to hospital and 30 for handover."
            )
    elif not (service.system.operations and service.system.operations.hospitals):
        post = "post" if study.posting else "station"
        notes.append(f"A unit is back at its {post} the moment it clears.")
    if study.posting and study.calls:
        notes.append(
            "The log's posted units began their trips at unknown places, so their drives are "
            "fitted through the simulated posting. The check against history says little about "
            "the posts themselves."
            if study.posting.in_log
            else "The log is taken to come from fixed stations; if not, set [posting] in_log."
        )
    found, calls = {habit.name for habit in habits_found(service)}, study.calls
    roaming = service.config.roaming >= 0
    if calls and not calls.columns.unit and "who_went" not in found and not roaming:
        notes.append(
            "The log names no units, so each trip is taken to start at the nearest station. That "
            "overstates driving times where a farther station often answers."
        )
    if calls and not calls.columns.clear and "job_length" not in found:
        notes.append(
            f"The log has no clear time, so the time from on scene to clear is taken as "
            f"{calls.assume.scene:g} min; set [calls.assume] scene."
        )
    if not service.today.today.has_shifts:
        notes.append("Every unit is on duty at all hours.")
    elif study.operations.fit_shifts or "unit_hours" in found:
        notes.append(
            "Shifts are inferred from when each unit took calls, and never exceed a station's "
            "units."
        )
    if study.calls and study.calls.columns.priority and not study.priorities:
        notes.append("The priority column is unused, because the study lists no [[priorities]].")
    if study.calls and len(study.todays_vehicles) < 2:
        notes.append("Each incident takes one unit; further units in the log add no workload.")
    for new in study.vehicles[len(study.todays_vehicles) :]:
        keys = "handling", "turnout", "speed", "scene"
        borrowed = [_PARTS.get(key, key) for key in keys if getattr(new, key) is None]
        notes.append(
            f'The service has no "{new.name}" units today, so no log can check them.'
            + f' They borrow the {listed(borrowed)} of "{new.like}".' * bool(borrowed)
        )
    return notes
