"""A service's history, as arrays."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.model.calendar import DAY, band_of, season_of, weekday_of


@dataclass(frozen=True, kw_only=True)
class CallLog:
    """A row for each unit sent, with incidents in the order received.

    Times are in minutes, and what is unknown is NaN or -1.

    incident       its number; `first` marks its first unit on scene, and `first_of_type` the first
                   of each vehicle type
    background     whether it is work that occupies units and is not measured
    xy             its place, which lies in a `district` and perhaps within a stated `city` boundary
    received       since 1970 in UTC, like `began` and `cleared`, between which the unit was taken
    clock          `received` on the local clock
    gap            to the next incident, on first rows only; NaN where the log seems to have a hole
    block          its week, or in a short log its day; blocks are held out and resampled whole
    response       from received to on scene; `handling`, `turnout` and `travel` are its parts
    scene          from on scene to clear; for a patient who was `transported`, it divides into
                   `on_site`, `transport` and `handover`
    waited         whether the call found every unit busy
    away           whether its unit was probably not at its station
    """

    incident: Ints
    first: Bools
    first_of_type: Bools
    priority: Ints
    background: Bools
    xy: Floats
    district: Ints
    city: Bools
    unit: Ints
    vehicle: Ints
    station: Ints
    received: Floats
    clock: Floats
    gap: Floats
    block: Ints
    began: Floats
    cleared: Floats
    response: Floats
    handling: Floats
    turnout: Floats
    travel: Floats
    scene: Floats
    transported: Bools
    on_site: Floats
    transport: Floats
    handover: Floats
    waited: Bools
    away: Bools

    def __len__(self) -> int:
        return len(self.received)

    def take(self, rows: Bools) -> "CallLog":
        if rows.all():
            return self
        return CallLog(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @property
    def placed(self) -> Bools:
        return np.asarray(np.isfinite(self.xy[:, 0]))

    @property
    def names_units(self) -> bool:
        return bool((self.unit >= 0).any())

    @property
    def kind(self) -> Ints:
        """A number for each pair of priority and vehicle type."""
        return np.asarray(self.priority.astype(np.int64) * (self.vehicle.max() + 1) + self.vehicle)

    @cached_property
    def band(self) -> Ints:
        return band_of(self.clock)

    @cached_property
    def day(self) -> Ints:
        return np.floor(self.clock / DAY).astype(np.int64)

    @property
    def weekday(self) -> Ints:
        return weekday_of(self.day)

    @cached_property
    def season(self) -> Ints:
        return season_of(self.day)

    @cached_property
    def tick(self) -> float:
        """The step of the log's clock: a minute if it records no seconds, else a second."""
        return (
            1.0
            if np.allclose(self.received, np.rint(self.received), rtol=0, equal_nan=True)
            else 1 / 60
        )
