"""The log as a drafted study reads it."""

from collections.abc import Iterable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ambusite.guessing.columns import Clues, Guessed
from ambusite.guessing.export import Export
from ambusite.guessing.study_text import FOR_OPERATIONS
from ambusite.readers.incidents import group_incidents, response_minutes
from ambusite.readers.maps.zones import ZoneFile
from ambusite.readers.matching import matches
from ambusite.readers.rows import label, read_rows
from ambusite.readers.timeline import to_local
from ambusite.results.commands import SampleRow
from ambusite.study.calls import CallsTable
from sim.arrays import Floats

_ROWS_SHOWN = 4


@dataclass(frozen=True)
class Preview:
    """The rows of `group_incidents`, and the notes that reading them gave."""

    calls: CallsTable
    frame: pd.DataFrame
    notes: tuple[str, ...]

    @classmethod
    def of(cls, export: Export, guessed: Guessed, clues: Clues) -> "Preview":
        """Read the whole log by these guesses, which must have a start and an arrival."""
        calls = CallsTable.model_validate(
            {
                "file": export.files,
                "timezone": clues.timezone,
                "crs": clues.crs,
                "join": export.join and {"file": export.join[0], "incident": export.join[2]},
                "columns": {
                    key: guess.column
                    for key, guess in guessed.columns.items()
                    if key not in FOR_OPERATIONS
                },
            }
        )
        preview = cls.read(calls, guessed.measured, clues.zones)
        for name, values in guessed.measured.items():
            preview.frame["measured"] &= matches(preview.frame[label(name)], values)
        return preview

    @classmethod
    def read(cls, calls: CallsTable, also: Iterable[str], zones: ZoneFile | None) -> "Preview":
        """Read a log, `also` with the text of some columns. Every row is marked as measured."""
        rows = read_rows(calls, also)
        if zones and (zone := calls.columns.zone):
            centres = pd.DataFrame(zones.centres_of(rows.frame[label(zone)]))
            rows.frame.fillna({"lat": centres[0], "lon": centres[1]}, inplace=True)
        rows.frame["x"], rows.frame["y"] = rows.frame["lon"], rows.frame["lat"]
        return cls(calls, group_incidents(rows, calls)[0].assign(measured=True), rows.notes)

    @property
    def incidents(self) -> pd.DataFrame:
        """Those whose response times count."""
        return self.frame[self.frame["first"] & self.frame["measured"]]

    @property
    def drives(self) -> Floats:
        """Each row's minutes to the scene, from the last event before it that the log has."""
        events = list(self.calls.columns.times)
        before = events[events.index("on_scene") - 1]
        return (self.frame["on_scene"] - self.frame[before]).to_numpy()

    @property
    def responses(self) -> Floats:
        """The minutes of those incidents that have a response time."""
        rows = self.incidents[self.incidents["timed_receipt"]]
        minutes = response_minutes(rows["received"].to_numpy(), rows["on_scene"].to_numpy())
        return minutes[np.isfinite(minutes)]

    @property
    def median_response(self) -> float | None:
        return float(np.median(minutes)) if len(minutes := self.responses) else None

    def sample(self) -> tuple[SampleRow, ...]:
        """A few incidents from all through the log, with places to about a kilometre."""
        rows, columns = self.incidents.dropna(subset="received"), self.calls.columns
        rows = rows.iloc[
            np.unique(np.linspace(0, len(rows) - 1, min(_ROWS_SHOWN, len(rows)), dtype=int))
        ]
        clock = to_local(rows["received"].to_numpy(), ZoneInfo(self.calls.timezone or "UTC"))
        clock += 0 if self.calls.timezone else np.nan_to_num(rows["offset"])
        return tuple(
            SampleRow(
                start=str(np.datetime64(round(60 * minute), "s")).replace("T", " "),
                minutes={
                    event: None
                    if np.isnan(after := row[event] - row["received"])
                    else round(after, 2)
                    for event in list(columns.times)[1:]
                },
                unit=row[label(columns.unit)] if columns.unit else None,
                place=f"{row['lat']:.2f}, {row['lon']:.2f}"
                if np.isfinite(row["lat"])
                else (row[label(columns.zone)] if columns.zone else None),
            )
            for minute, (_, row) in zip(clock, rows.iterrows(), strict=True)
        )
