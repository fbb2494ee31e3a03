"""The account of a calibration: the data's quality, the fits, and the check against history."""

import numpy as np

from ambusite.fitted import Service, fit_service
from ambusite.phrases import listed
from ambusite.stages.calibration.description import describe_model, model_assumptions
from ambusite.stages.calibration.quality import calls_summary, geography, quality_warnings
from ambusite.stages.context import Context
from ambusite.storage.files import Json, plain
from sim.calibration.log import CallLog
from sim.engines.streams import Focus
from sim.errors import InputError
from validation.history import History, check_history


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
            "model": describe_model(service),
            "geography": places,
            "assumptions": [*service.inputs.assumptions, *model_assumptions(service)],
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
    calls, names = evidence.calls.take(~evidence.calls.background), inputs.study.vehicle_names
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
    try:
        earlier = fit_service(inputs, evidence.log.take(evidence.log.received < cut))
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
        f"{verdict} in the {listed(check['misses'])}: the median is "
        f"{check['simulated_median']:.1f} min "
        f"simulated and {check['observed_median']:.1f} observed, and the 90th percentile "
        f"{check['simulated_p90']:.1f} and {check['observed_p90']:.1f}. {advice}"
        for check, verdict, advice in checks
        if check and check["misses"]
    ]
