"""The service today, as its log shows it."""

from ambusite.readers.rows import label
from ambusite.service.service import Service
from validation.history.service import Labels, LoggedService, describe_service


def logged_service(service: Service) -> LoggedService | None:
    """Describe the log; None for a study that has none."""
    study, records = service.study, service.inputs.records
    if not (service.data and study.calls and records):
        return None
    units = {}
    if column := study.calls.columns.unit:
        rows = records.frame[records.frame["unit"] >= 0].drop_duplicates("unit")
        units = dict(zip(rows["unit"], rows[label(column)], strict=True))
    labels = Labels(
        events=frozenset(study.calls.columns.times),
        standards=[kind.standard or study.standard for kind in study.priorities]
        or [study.standard],
        priorities=[kind.name for kind in study.priorities],
        districts=service.metrics.districts,
        stations=service.inputs.stations.names,
        units=units,
    )
    return describe_service(service.data, service.system.model.travel, labels)
