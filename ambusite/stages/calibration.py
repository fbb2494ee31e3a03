"""The account of a calibration: the data's quality, the fits, and the check against history."""

import numpy as np
import pandas as pd
from scipy import stats

from ambusite.fitting.service import Service, fit_service
from ambusite.stages.context import Context
from ambusite.stages.quality import calls_summary, geography, quality_warnings
from ambusite.storage.files import Json, plain
from sim.engines.streams import Focus
from sim.errors import InputError
from sim.model.distributions import Duration
from sim.model.log import CallLog
from validation.history import History, check_history

_SHARES = np.linspace(0.02, 0.98, 25)
_PARTS = {
    "gaps": "gaps between calls",
    "handling": "call handling",
    "turnout": "turnout",
    "scene": "time on scene",
}


def calibration(context: Context) -> Json:
    """The sections of the results that do not depend on any plan but today's."""
    service = context.service
    history = context.workspace.json(
        "history", (context.key, context.seed), lambda: _history(context)
    )
    places = geography(service)
    summary: Json = plain(
        {
            "calls": calls_summary(service),
            "history": history,
            "model": _model(service),
            "geography": places,
            "assumptions": [*service.inputs.assumptions, *_model_assumptions(service)],
            "warnings": [*_history_warnings(history), *quality_warnings(service, places)],
        }
    )
    return summary


def _history(context: Context) -> Json | None:
    service, inputs = context.service, context.service.inputs
    if not (service.evidence and inputs.records):
        return None

    def check(fitted: Service, log: CallLog, focus: Focus = Focus()) -> History:  # noqa: B008
        return check_history(
            fitted.today,
            fitted.current,
            log,
            inputs.stations.names,
            context.seed_for("history"),
            focus,
        )

    context.workers.report("Checking against history", 0, 2)
    log, evidence = service.evidence.measured, service.evidence
    whole = check(service, log)
    calls, names = evidence.calls.take(~evidence.background), inputs.study.vehicle_names
    groups = {
        name: (calls.take(calls.vehicle == n), Focus(n))
        for n, name in enumerate(names)
        if len(names) > 1
    }
    for number, kind in enumerate(inputs.study.priorities):
        groups[f"priority {kind.name}"] = log.take(log.priority == number), Focus(None, (number,))
    by_kind = [
        plain(check(service, part, focus).overall) | {"name": name}
        for name, (part, focus) in groups.items()
        if np.isfinite(part.response).sum() >= 20
    ]

    context.workers.report("Checking against history", 1, 2)
    cut = log.received[2 * len(log) // 3]
    frame: pd.DataFrame = inputs.records.frame
    try:
        earlier = fit_service(inputs, frame[frame["received"] < cut])
        held_out = check(earlier, log.take(log.received >= cut)).overall
    except InputError:  # Two thirds of a short log may be too little to fit.
        held_out = None
    context.workers.report("Checking against history", 2, 2)
    overall = whole.overall
    headline = {"observed_p90": overall.observed_p90, "simulated_p90": overall.simulated_p90}
    return {
        **headline,
        "matches": not overall.misses,
        **plain(whole),
        "by_kind": by_kind,
        "held_out": held_out,
    }


def _history_warnings(history: Json | None) -> list[str]:
    if history is None:
        return []
    checks = (
        (history["overall"], "The model does not match history", "Treat its minutes with caution."),
        (
            history["held_out"],
            "Fitted to the first two thirds of the log, the model misses the last third",
            "The service may have changed during the log.",
        ),
    )
    return [
        f"{verdict} in the {' and the '.join(check['misses'])}: the median is {check['simulated_median']:.1f} min "
        f"simulated and {check['observed_median']:.1f} observed, and the 90th percentile "
        f"{check['simulated_p90']:.1f} and {check['observed_p90']:.1f}. {advice}"
        for check, verdict, advice in checks
        if check and check["misses"]
    ]


def _duration(duration: Duration) -> Json:
    fields = {
        name: getattr(duration, name)
        for name in ("shape", "rate", "mean", "count", "pooled", "distance")
    }
    return fields | {"resampled": bool(duration.sample)}


def _model(service: Service) -> Json:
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
                for part in ("handling", "turnout", "scene")
            },
            "transported": work.transport.share if work.transport else None,
            "handover": work.transport.handover.mean if work.transport else None,
        }
        for kind in (operations.priorities if operations else ())
        for number, (vehicle, work) in enumerate(
            zip(operations.vehicles if operations else (), kind.work, strict=True)
        )
    ]
    return {
        "preset": service.inputs.study.model.preset,
        "calls_per_year": model.calls_per_year,
        "durations": [
            {"part": _PARTS[part], "cell": cell, **_duration(d)} for part, cell, d in model.cells()
        ],
        "travel": travel | {"resampled": bool(model.travel.residuals)},
        "work": kinds,
    }


def fit_quantiles(service: Service) -> list[Json]:
    """Each delay's observed quantiles beside those of its cells' gammas together."""
    if not service.evidence:
        return []
    log, charts = service.evidence.calls.take(service.evidence.first), []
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


def _model_assumptions(service: Service) -> list[str]:
    study, model = service.inputs.study, service.model
    notes = []
    if study.model.preset:
        notes.append(
            f"There is no call log, so delays and speeds are those of the preset {study.model.preset}, "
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
            "Without a [city] boundary, the city is where there are 30 or more calls a year per square kilometre."
        )
    if study.hospitals:
        notes.append(
            f"Units drive back at {study.hospitals.slowdown:g} times a response's time and can be sent on from the "
            "road. Their drive is then a blend of the drives from where they cleared and from their station."
        )
        columns = study.calls.columns if study.calls else None
        stated = (
            study.hospitals.share is not None
            and study.hospitals.on_scene
            and study.hospitals.handover
        )
        if not (stated or (columns and columns.left_scene and columns.at_hospital)):
            notes.append(
                "Hospital figures that neither the log nor [hospitals] gives are assumed: 70% transported, "
                "20 min on scene, 12 to hospital and 30 for handover."
            )
    else:
        notes.append("A unit is back at its station the moment it clears.")
    if study.operations.fit_shifts:
        notes.append(
            "Shifts are inferred from when each unit took calls, and never exceed a station's units."
        )
    elif not study.shifts:
        notes.append("Every unit is on duty at all hours.")
    if study.calls and study.calls.columns.priority and not study.priorities:
        notes.append("The priority column is unused, because the study lists no [[priorities]].")
    if study.calls and len(study.vehicles) < 2:
        notes.append("Each incident takes one unit; further units in the log add no workload.")
    return notes
