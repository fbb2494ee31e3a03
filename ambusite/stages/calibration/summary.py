"""The account of a calibration: the data's quality, the fits, and the check against history."""

from collections.abc import Iterator

from ambusite.phrases import listed
from ambusite.results.base import FORMAT
from ambusite.results.calibration import Calibration
from ambusite.service.service import Service
from ambusite.stages.calibration.description import describe_model, model_assumptions
from ambusite.stages.calibration.quality import call_counts, geography, quality_warnings
from validation.history import History, check_history


def check_calibration(service: Service) -> Calibration:
    """Check the fitted service against its history, and describe it and its data."""
    places, history = geography(service), _history(service)
    return Calibration(
        format=FORMAT,
        calls=call_counts(service),
        history=history,
        model=describe_model(service),
        geography=places,
        assumptions=(*service.inputs.assumptions, *model_assumptions(service)),
        warnings=(*_history_warnings(history), *quality_warnings(service, places)),
    )


def _history(service: Service) -> History | None:
    if not (evidence := service.evidence):
        return None
    names, seed = service.inputs.stations.names, service.seed_for("history")
    return service.workspace.reuse(
        "history",
        (service.key, service.seed),
        History,
        lambda: check_history(
            service.system, evidence, service.facts, names, seed, service.workers
        ),
    )


def _history_warnings(history: History | None) -> Iterator[str]:
    if history is None:
        return
    checks = (
        (history.overall, "The model does not match history", "Treat its minutes with caution."),
        (
            history.held_out,
            "Fitted to the first two thirds of the log, the model misses the last third",
            "The service may have changed during the log.",
        ),
    )
    for check, verdict, advice in checks:
        if check and check.misses:
            yield (
                f"{verdict} in the {listed(check.misses)}: the median is "
                f"{check.simulated_median:.1f} min simulated and {check.observed_median:.1f} "
                f"observed, and the 90th percentile {check.simulated_p90:.1f} and "
                f"{check.observed_p90:.1f}. {advice}"
            )
