"""Posting: where free units wait, when that is not always at their own stations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sim.arrays import Floats

SHIFT_MINUTES = 720.0
"""A unit's allowance of moves starts afresh when it comes on duty, and after this long."""


class Situation(NamedTuple):
    """The moment at which a posting policy is asked, in minutes from a Monday's midnight.

    `posts` names each post by its number: the plan's stations first, and then the others. For a few
    hundred places, `demand` is the share of the calls and `drives[post]` the typical drive there.
    """

    now: float
    posts: tuple[str, ...]
    demand: Floats
    drives: Floats


class FreeUnit(NamedTuple):
    """A free unit, which is at its `post` or `arrives` there later.

    It is `just_freed` if it has this moment cleared or come on duty. `drives[post]` is its minutes
    to each post, and is infinite where the limits on moves forbid it to go.
    """

    unit: int
    station: int
    post: int
    arrives: float
    just_freed: bool
    moves_left: int
    drives: Floats


PostingPolicy = Callable[[Situation, Sequence[FreeUnit]], Mapping[int, int]]
"""Gives the post for each unit that is to go to another."""

PolicyName = Literal["compliance_table", "priority_list", "dmexclp", "none"]
Row = tuple[int, ...]
"""Posts: a station by its number, and the other posts as -1, -2 and so on."""


@dataclass(frozen=True)
class Schedule:
    """For each part of the day, from its hour in `starts`: the posts for one free unit, for two,
    and so on. A priority list is the last of those rows, in its order."""

    starts: tuple[int, ...]
    tables: tuple[tuple[Row, ...], ...]

    @classmethod
    def nested(cls, starts: tuple[int, ...], lists: Sequence[Row]) -> "Schedule":
        """The schedule whose row n is the first n entries of one list."""
        return cls(starts, tuple(tuple(row[: n + 1] for n in range(len(row))) for row in lists))


class OtherPost(NamedTuple):
    """A post that is no staffed station. Turnout applies only `indoors`."""

    name: str
    site: int
    indoors: bool
    capacity: int


@dataclass(frozen=True, kw_only=True)
class Nesting:
    """How to build a schedule: a call is `worth` so much after each of these `drives`.

    Each posted unit is gone with the chance `depletion`, and drives count `stretch` times as long.
    The list is made best for an `anchor` share of the fleet.
    """

    drives: tuple[float, ...] = (0.0, 60.0)
    worth: tuple[float, ...] = (1.0, 0.0)
    depletion: float = 0.3
    stretch: float = 1.0
    anchor: float = 0.6


@dataclass(frozen=True, kw_only=True)
class Posting:
    """A policy for the units of one `vehicle` type, over the plan's stations and `other_posts`.

    Without a `schedule`, one is built for each plan. A post covers the places within a typical
    drive of `radius`, and a unit is `busy` with this chance. A unit makes at most `most_moves` a
    shift, of at most `longest` minutes, each adding `least_gain` to the share of calls covered.
    With `turnout_anywhere`, turnout times are those of units in all places, and not only indoors.
    """

    policy: PolicyName | PostingPolicy
    vehicle: int = 0
    other_posts: tuple[OtherPost, ...] = ()
    capacities: tuple[int, ...] = ()
    schedule: Schedule | None = None
    nesting: Nesting = Nesting()
    radius: float = 8.0
    busy: float = 0.3
    most_moves: int | None = None
    longest: float | None = None
    least_gain: float = 0.0
    turnout_anywhere: bool = False


STAY_HOME = Posting(policy="none")
