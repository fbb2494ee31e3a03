"""The fitted model, described for the results and the report."""

import numpy as np
from scipy import stats

from ambusite.fitted import Service
from ambusite.storage.files import Json, plain
from sim.engines.roster import roster_of
from sim.model.distributions import Duration
from sim.model.operations import Work

_SHARES = np.linspace(0.02, 0.98, 25)
_PARTS = {
    "gaps": "gaps between calls",
    "handling": "call handling",
    "turnout": "turnout",
    "scene": "time on scene",
}


def _duration(duration: Duration) -> Json:
    fields = {
        name: getattr(duration, name)
        for name in ("shape", "rate", "mean", "count", "pooled", "distance")
    }
    return fields | {"resampled": bool(duration.sample)}


def describe_model(service: Service) -> Json:
    model, operations = service.model, service.operations
    travel = {
        key: value
        for key, value in plain(model.travel).items()
        if key not in ("residuals", "covariance")
    }
    kinds = [
        {
            "priority": kind.name,
            "vehicle": vehicle,
            "background": kind.background,
            "share": np.mean(kind.share)
            * sum(s for mask, s in enumerate(kind.needs) if mask >> number & 1),
            **{
                part: np.mean([cell.mean for cell in getattr(work, part)])
                for part in ("handling", "turnout")
            },
            "scene": _on_scene(work),
            "transported": work.transport.share if work.transport else None,
            "handover": work.transport.handover.mean if work.transport else None,
        }
        for kind in (operations.priorities if operations else ())
        for number, (vehicle, work) in enumerate(
            zip(operations.vehicles if operations else (), kind.work, strict=True)
        )
    ]
    return {
        "given": _given(service),
        "calls_per_year": model.calls_per_year,
        "durations": [
            {"part": _PARTS[part], "cell": cell, **_duration(d)} for part, cell, d in model.cells()
        ],
        "travel": travel | {"resampled": bool(model.travel.residuals)},
        "work": kinds,
        "on_duty": _on_duty(service),
        "turnout_factors": {
            name: crew.turnout
            for name, crew in zip(
                service.inputs.stations.names, operations.crews if operations else (), strict=False
            )
            if crew.turnout != 1
        },
    }


def _on_scene(work: Work) -> float:
    """The mean over patients who are transported and those who are not."""
    left = float(np.mean([cell.mean for cell in work.scene]))
    taken = work.transport
    return left + taken.share * (taken.on_scene.mean - left) if taken else left


def _given(service: Service) -> str | None:
    choice = service.inputs.study.model
    return choice.file.name if choice.file else choice.preset


def _on_duty(service: Service) -> Json:
    """Units on duty by vehicle type and hour from Monday 0:00; empty without shifts."""
    roster = roster_of(service.today, service.current)
    if not service.operations or roster.duty.all():
        return {}
    return {
        name: roster.duty[:, roster.vehicle == n].sum(axis=1)
        for n, name in enumerate(service.operations.vehicles)
    }


def fit_quantiles(service: Service) -> list[Json]:
    """Each delay's observed quantiles beside those of its cells' gammas together."""
    if not service.evidence:
        return []
    log, charts = service.evidence.calls.take(service.evidence.calls.first), []
    for part, name in _PARTS.items():
        observed, cells = (
            getattr(log, part),
            [cell for cell in getattr(service.model, part) if cell.count],
        )
        observed = observed[np.isfinite(observed)]
        if not cells or not len(observed):
            continue
        cells = [cell for cell in cells if not cell.pooled] or cells
        grid = np.geomspace(1e-4, 3 * observed.max() + 1, 2000)
        curves = [stats.gamma.cdf(grid, cell.shape, scale=1 / cell.rate) for cell in cells]
        mixture = np.average(curves, axis=0, weights=[cell.count for cell in cells])
        gamma = np.interp(_SHARES, mixture, grid)
        charts.append(
            {
                "part": name,
                "observed": np.quantile(observed, _SHARES).round(3),
                "gamma": gamma.round(3),
            }
        )
    return charts


def model_assumptions(service: Service) -> list[str]:
    study, model = service.inputs.study, service.model
    notes = []
    if not study.calls:
        notes.append(
            f"There is no call log, so delays and speeds are those of {_given(service)}, "
            "and the model cannot be checked against this service's history."
        )
    resampled = [
        name for part, name in _PARTS.items() if any(cell.sample for cell in getattr(model, part))
    ]
    resampled += ["the travel error"] if model.travel.residuals else []
    if resampled:
        why = (
            "As asked"
            if study.model.distributions == "empirical"
            else "Where a fitted curve misses the data"
        )
        notes.append(f"{why}, observed values are resampled instead: for {', '.join(resampled)}.")
    if any(gap.pooled for gap in model.gaps):
        notes.append(
            "Seasons and times of day with too few calls in the log take the call rate of the rest."
        )
    if not study.city:
        notes.append(
            "Without a [city] boundary, the city is where there are 30 or more calls a year per "
            "square kilometre."
        )
    if study.hospitals:
        notes.append(
            f"Units drive back at {study.hospitals.slowdown:g} times a response's time and can be "
            "sent on from the "
            "road. Their drive is then a blend of the drives from where they cleared and from "
            "their station."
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
                "transported, "
                "20 min on scene, 12 to hospital and 30 for handover."
            )
    else:
        notes.append("A unit is back at its station the moment it clears.")
    if study.operations.fit_shifts:
        notes.append(
            "Shifts are inferred from when each unit took calls, and never exceed a station's "
            "units."
        )
    elif not study.shifts:
        notes.append("Every unit is on duty at all hours.")
    if study.calls and study.calls.columns.priority and not study.priorities:
        notes.append("The priority column is unused, because the study lists no [[priorities]].")
    if study.calls and len(study.vehicles) < 2:
        notes.append("Each incident takes one unit; further units in the log add no workload.")
    return notes
