"""Plans in the numeric form that the engines and the search work on, singly and in batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sim.arrays import Ints
from sim.engines.policy import Policy
from sim.model.operations import Crew


@dataclass(frozen=True)
class Placement:
    """A plan as numbers: for each station, a site of some `System` and a number of units.

    A station with no units takes no calls. Units are numbered station by station. Stations
    have the system's crews and the nearest unit goes, unless the plan has `crews` or a `policy`.
    """

    sites: tuple[int, ...]
    units: tuple[int, ...]
    crews: tuple[Crew, ...] = field(default=(), kw_only=True)
    policy: Policy | None = field(default=None, kw_only=True)
    names: tuple[str, ...] = field(default=(), kw_only=True, compare=False)

    def __post_init__(self) -> None:
        if len(self.sites) != len(self.units):
            raise ValueError("A plan needs a number of units for each of its sites.")
        if sum(self.units) < 1 or min(self.units) < 0:
            raise ValueError("A plan needs at least one unit, and no negative number of them.")

    @classmethod
    def of(cls, sites: Ints | Sequence[int], units: Ints | Sequence[int]) -> "Placement":
        return cls(tuple(np.asarray(sites).tolist()), tuple(np.asarray(units).tolist()))

    @property
    def station_of_unit(self) -> Ints:
        return np.repeat(np.arange(len(self.units)), self.units)

    @property
    def layout(self) -> tuple[tuple[int, int], ...]:
        """The staffed (site, units) pairs in order, equal for plans that differ only in labels."""
        return tuple(sorted((s, u) for s, u in zip(self.sites, self.units, strict=True) if u))


@dataclass(frozen=True)
class Placements:
    """Many placements of one size: a row for each plan, a column for each station."""

    sites: Ints
    units: Ints

    @classmethod
    def of(cls, plans: Sequence[Placement]) -> "Placements":
        return cls(np.array([p.sites for p in plans]), np.array([p.units for p in plans]))

    @classmethod
    def join(cls, batches: Sequence["Placements"]) -> "Placements":
        return cls(np.vstack([b.sites for b in batches]), np.vstack([b.units for b in batches]))

    def __len__(self) -> int:
        return len(self.sites)

    def __getitem__(self, row: int) -> Placement:
        return Placement.of(self.sites[row], self.units[row])

    def __iter__(self) -> Iterator[Placement]:
        return (self[row] for row in range(len(self)))

    def take(self, rows: Ints | slice) -> "Placements":
        return Placements(self.sites[rows], self.units[rows])
