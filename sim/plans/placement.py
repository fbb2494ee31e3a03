"""Plans in the numeric form that the engines and the search work on, singly and in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sim.arrays import Ints
from sim.engines.choice import needs_simpy
from sim.engines.own_process import OwnProcess
from sim.engines.policy import Policy
from sim.model.operations import Crew
from sim.model.posting import Posting
from sim.plans.duties import Staff

Value = TypeVar("Value", bound=np.generic)


@dataclass(frozen=True)
class Placement:
    """A plan as numbers: for each station, a site of some `System` and a number of units.

    A station with no units takes no calls. Units are numbered station by station. Stations
    have the system's crews and the nearest unit goes, unless the plan has `crews` or a `policy`.
    `staff`, if given, replaces the vehicle types and hours of those crews, and `posting` the
    system's. A user's `process` runs beside the calls.
    """

    sites: tuple[int, ...]
    units: tuple[int, ...]
    crews: tuple[Crew, ...] = field(default=(), kw_only=True)
    staff: Staff = field(default=(), kw_only=True)
    policy: Policy | None = field(default=None, kw_only=True)
    posting: Posting | None = field(default=None, kw_only=True)
    process: OwnProcess | None = field(default=None, kw_only=True)
    names: tuple[str, ...] = field(default=(), kw_only=True, compare=False)

    def __post_init__(self) -> None:
        if len(self.sites) != len(self.units):
            raise ValueError("A plan needs a number of units for each of its sites.")
        if min(self.units, default=0) < 0:
            raise ValueError("A plan cannot have a negative number of units.")

    @classmethod
    def of(
        cls, sites: Ints | Sequence[int], units: Ints | Sequence[int], staff: Staff = ()
    ) -> "Placement":
        return cls(
            tuple(np.asarray(sites).tolist()), tuple(np.asarray(units).tolist()), staff=staff
        )

    @property
    def own_crews(self) -> bool:
        """Whether the crews are other than the system's."""
        return bool(self.crews or self.staff)

    @property
    def in_python(self) -> bool:
        """Whether it has Python of the user's own, which only the SimPy engine can run."""
        posts = self.posting and callable(self.posting.policy)
        return bool(needs_simpy(self.policy) or self.process or posts)

    @property
    def station_of_unit(self) -> Ints:
        return np.repeat(np.arange(len(self.units)), self.units)

    @property
    def layout(self) -> tuple[tuple[int, int], ...]:
        """The staffed (site, units) pairs in order, equal for plans that differ only in labels."""
        return tuple(sorted((s, u) for s, u in zip(self.sites, self.units, strict=True) if u))


@dataclass(frozen=True)
class Placements:
    """Many placements of one size: a row for each plan, a column for each station.

    `staff` has each plan's, or is empty if none has any.
    """

    sites: Ints
    units: Ints
    staff: tuple[Staff, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, plans: Sequence[Placement]) -> "Placements":
        sites, units = np.array([p.sites for p in plans]), np.array([p.units for p in plans])
        return cls(sites, units).with_staff([plan.staff for plan in plans])

    @classmethod
    def join(cls, batches: Sequence["Placements"]) -> "Placements":
        joined = cls(np.vstack([b.sites for b in batches]), np.vstack([b.units for b in batches]))
        return joined.with_staff([staff for b in batches for staff in b.staff or [()] * len(b)])

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, row: int) -> Placement:
        return Placement.of(self.sites[row], self.units[row], self.staff[row] if self.staff else ())

    def __iter__(self) -> Iterator[Placement]:
        return (self[row] for row in range(len(self)))

    def changes_from(self, other: Placement) -> Ints:
        """How many of each plan's stations the other lacks, whatever their labels."""
        units_at = np.zeros(max(self.sites.max(initial=0), *other.sites, 0) + 1, np.int64)
        np.maximum.at(units_at, list(other.sites), other.units)
        return np.asarray(((units_at[self.sites] != self.units) & (self.units > 0)).sum(axis=1))

    @staticmethod
    def commonest(values: NDArray[Value]) -> NDArray[Value]:
        """For each station, a value that most of some plans share if they differ by a few moves."""
        some = np.sort(values[:: 1 + len(values) // 6], axis=0)
        return some[len(some) // 2] if len(some) else np.zeros(values.shape[1], values.dtype)

    def padded(self, stations: int) -> "Placements":
        """Plans without staff of their own, with further stations that are not open."""
        if not (more := stations - self.sites.shape[1]):
            return self
        return Placements(*(np.pad(x, ((0, 0), (0, more))) for x in (self.sites, self.units)))

    def with_staff(self, staff: Sequence[Staff]) -> "Placements":
        return Placements(self.sites, self.units, staff=tuple(staff) if any(staff) else ())

    def take(self, rows: Ints | slice) -> "Placements":
        taken = Placements(self.sites[rows], self.units[rows])
        if not self.staff:
            return taken
        return taken.with_staff([self.staff[row] for row in np.arange(len(self))[rows]])
