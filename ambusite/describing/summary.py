"""The account of a calibration: the data's quality, the fits, and the check against history."""

from collections.abc import Iterator

from ambusite.describing.deployment import deployment_warnings
from ambusite.describing.findings import suspects_sentence
from ambusite.describing.geography import geography, place_warnings
from ambusite.describing.model import describe_model, model_assumptions
from ambusite.describing.quality import call_counts, log_warnings
from ambusite.describing.scenarios import scenario_warnings
from ambusite.phrases import some
from ambusite.results.base import FORMAT
from ambusite.results.calibration import Calibration
from ambusite.service.service import Service
from sim.plans.duties import ALWAYS
from sim.workers import Workers
from validation.history.service import Labels, LoggedService, describe_service
from validation.history.verdict import History

_SERIOUS = 0.02  # Suspect stamps that shift the 90th percentile by less are only noted.


def check_calibration(service: Service, workers: Workers) -> Calibration:
    """Check the fitted service against its history, and describe it and its data."""
    places, history, calls = geography(service), service.history(workers), call_counts(service)
    suspect = calls.suspect if calls else None
    stamps = [suspects_sentence(suspect)] if suspect else []
    serious = bool(suspect and abs(suspect.p90_before / suspect.p90_after - 1) > _SERIOUS)
    return Calibration(
        format=FORMAT,
        calls=calls,
        history=history,
        model=describe_model(service),
        geography=places,
        assumptions=(
            *service.inputs.assumptions,
            *model_assumptions(service),
            *stamps * (not serious),
        ),
        warnings=(
            *_history_warnings(history),
            *stamps * serious,
            *place_warnings(service, places),
            *deployment_warnings(service),
            *log_warnings(service),
            *scenario_warnings(service),
        ),
    )


def _history_warnings(history: History | None) -> Iterator[str]:
    if history is None:
        return
    if not history.matches:
        yield " ".join(
            ["The model does not match history.", *history.findings, history.remedy or ""]
        )
    if names := history.unchecked_stations:
        yield f"The model is unchecked at {some(names)}, where the log has too few timed calls."
    if history.drift and history.matches:
        yield (
            f"The log's 90th percentile went from {history.drift[0]:.1f} min in its first third to "
            f"{history.drift[1]:.1f} in its last. The model stands for its average."
        )


def logged_service(service: Service) -> LoggedService | None:
    """Describe the log; None for a study that has none."""
    study, records = service.study, service.inputs.records
    if not (service.data and study.calls and records):
        return None
    labels = Labels(
        events=frozenset(study.calls.columns.times),
        standards=service.metrics.standards,
        standard=study.standard,
        priorities=[kind.name for kind in study.priorities],
        districts=service.metrics.districts,
        stations=service.inputs.stations.names,
        units=dict(zip(records.units.index, records.units["name"], strict=True)),
        owner=service.config.owner,
        on_duty={
            records.numbers([name])[0]: duty.week
            for station in service.today.open_stations
            for name, duty in station.named
            if duty.hours != ALWAYS
        },
    )
    return describe_service(service.data, service.system.model.travel, labels)
