"""The rows of the log that could not be used, or only in part."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ambusite.describing.findings import suspect_stamps
from ambusite.phrases import count
from ambusite.readers.rows import log_request
from ambusite.readers.tables import read_table
from ambusite.results.calibration import CallCounts
from ambusite.service.service import Service
from ambusite.storage.stations import csv_text
from sim.arrays import Bools
from sim.errors import InputError
from sim.model.calendar import DAY


def _limits(service: Service) -> tuple[pd.DataFrame, dict[str, Bools]]:
    """The incidents' first rows, and those that each reason keeps out of part of the fit."""
    records, calls = service.inputs.records, service.inputs.study.calls
    assert records and calls and service.data and service.suspects
    rows = records.frame[records.frame["first"]]
    log = service.data.log.take(service.data.log.first)
    parts = np.isnan(log.handling + log.turnout + log.travel)
    suspect = service.suspects.false_arrival[service.data.log.first] & (not calls.keep_suspect)
    elsewhere = np.r_[service.config.owner >= len(service.config.fleet), True]
    return rows, {
        "an arrival stamp that cannot be true: counts as demand": suspect,
        "no usable place: counts as workload and history only": ~log.placed,
        "no usable response time: counts as demand": np.isnan(log.response) & ~suspect,
        "a time that cannot be read: the other times are used": rows["unreadable"].to_numpy(),
        "a time before arrival is missing or out of order: the rest are used": parts
        & np.isfinite(log.response),
        "no usable clear time: not in the fit of time on scene": np.isnan(log.scene)
        & np.isfinite(log.response)
        & ~suspect
        & bool(calls.columns.clear),
        "unit in no station: not in the travel fit": elsewhere[log.station] & log.placed,
        "unit had only just cleared: not in the travel fit": log.away,
        "waited for a unit: not in the fit of call handling": log.waited,
    }


def call_counts(service: Service) -> CallCounts | None:
    """Account for every row of the log."""
    if not (service.inputs.records and service.data):
        return None
    counts, limits = service.inputs.records.quality, _limits(service)[1]
    return CallCounts(
        rows=counts.rows,
        incidents=counts.incidents,
        dropped=counts.dropped,
        partly_used={reason: int(rows.sum()) for reason, rows in limits.items() if rows.any()},
        timed=int(np.isfinite(service.data.measured.response).sum()),
        days=len(np.unique(service.data.calls.day)),
        suspect=suspect_stamps(service),
        start=service.study.calls.columns.start if service.study.calls else "received",
    )


def rejected_csv(service: Service) -> str:
    """Each dropped or partly used row as it stands in its file, with the reason."""
    records, calls = service.inputs.records, service.inputs.study.calls
    if not (records and calls):
        raise InputError("The study has no call log, so it has no rejected rows.")
    rows, limits = _limits(service)
    partly = [
        rows.loc[which, ["file", "row"]].assign(reason=reason) for reason, which in limits.items()
    ]
    listed = pd.concat([records.quality.rejected, *partly]).sort_values(
        ["file", "row"], kind="stable"
    )
    parts = []
    for number, path in enumerate(records.files):
        cells = read_table(path, log_request(calls, only_wanted=False)).cells
        own = listed[listed["file"] == number]
        labels = pd.DataFrame(
            {
                "rejected_file": path.name,
                "rejected_row": own["row"],
                "rejected_reason": own["reason"],
            }
        )
        content = cells.loc[own["row"], ~cells.columns.duplicated()]
        parts.append(
            pd.concat([labels.reset_index(drop=True), content.reset_index(drop=True)], axis=1)
        )
    table = pd.concat(parts).astype(object)
    return csv_text(list(table.columns), table.where(table.notna(), "").itertuples(index=False))


def log_warnings(service: Service) -> Iterator[str]:
    """Warn of holes in the log, and of what much of it lacks."""
    if not service.data:
        return
    log = service.data.calls.take(service.data.calls.first)
    holes = np.diff(log.received)[np.isnan(log.gap[:-1])]
    if len(holes):
        yield (
            f"The log has {count(len(holes), 'gap')} with no calls, {holes.sum() / DAY:,.1f} days "
            "in all. "
            "That time is taken as missing data, and does not lower the call rate."
        )
    for what, lacking in (("place", ~log.placed), ("response time", np.isnan(log.response))):
        if lacking.mean() > 0.25:
            yield (
                f"{lacking.mean():.0%} of incidents have no usable {what}. "
                "If they differ from the rest, the model is biased."
            )
