"""A plan's posts and its posting policy, as the engines take them."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Bools, Floats, Ints
from sim.engines.nesting import nested_lists
from sim.engines.roster import Roster, posting_of
from sim.model.calendar import BAND, BANDS
from sim.model.posting import Posting, Schedule
from sim.plans.placement import Placement
from sim.system import System

NO_POLICY, TABLE, LIST, DMEXCLP, OWN = range(5)
_POLICIES = {"compliance_table": TABLE, "priority_list": LIST, "dmexclp": DMEXCLP}
_MANY = 10**6
BAND_STARTS = tuple(round(band * BAND / 60) for band in range(len(BANDS)))


class Posts(NamedTuple):
    """Each post's `site`, and whether it is `indoors` and `usable`. The plan's stations come first,
    and outside posts last.

    `band[hour]` is the part of the day. `table[band, n, post]` counts the units wanted when n are
    free, and `order[band]` is the list, padded with -1. `covers[place, post]` is 1 or 0, for places
    with a `weight` of calls; `covering` is its transpose. The rest is as in `Posting`.
    """

    policy: int
    posted: Bools
    site: Ints
    indoors: Bools
    usable: Bools
    band: Ints
    table: Ints
    order: Ints
    covers: Floats
    covering: Floats
    weight: Floats
    busy: float
    most_moves: int
    longest: float
    least_gain: float


_NO_SCHEDULE: tuple[Ints, Ints, Ints] = (
    np.zeros(24, np.int64),
    np.zeros((1, 1, 1), np.int64),
    np.zeros((1, 1), np.int64),
)
_NO_COVER: tuple[Floats, Floats, Floats] = np.zeros((1, 1)), np.zeros((1, 1)), np.zeros(1)


def posts_of(system: System, plan: Placement, roster: Roster) -> Posts:
    """List a plan's posts. Without posting, they are just its stations."""
    outside = [post.site for post in system.operations.outside] if system.operations else []
    if (posting := posting_of(system, plan)) is None:
        site, nobody = np.array([*plan.sites, *outside]), np.zeros(len(roster.site), bool)
        places = site, np.ones(len(site), bool), np.ones(len(site), bool)
        return Posts(NO_POLICY, nobody, *places, *_NO_SCHEDULE, *_NO_COVER, 0.0, 0, 0.0, 0.0)
    policy = OWN if callable(posting.policy) else _POLICIES[posting.policy]
    posted = (roster.vehicle == posting.vehicle) & (np.arange(len(roster.site)) < roster.own)
    site, theirs = np.array([*_sites(plan, posting), *outside]), np.ones(len(outside), bool)
    indoors = np.array(
        [*[True] * len(plan.sites), *(p.indoors for p in posting.other_posts), *theirs]
    )
    usable, schedule, cover = (
        np.r_[_capacities(plan, posting) > 0, ~theirs],
        _NO_SCHEDULE,
        _NO_COVER,
    )
    if policy in (TABLE, LIST):
        rows = schedule_of(system, plan, posting, int(posted.sum()))
        schedule = _as_arrays(rows, len(plan.sites), usable, len(posted))
    if policy == DMEXCLP or posting.least_gain:
        points, shares = system.sample
        reached = posting.radius >= system.travel[np.ix_(site, points)].T
        covers, group = np.unique(reached, axis=0, return_inverse=True)
        weight = np.bincount(group.ravel(), shares.mean(axis=0)).astype(float)
        cover = np.ascontiguousarray(covers * 1.0), np.ascontiguousarray(covers.T * 1.0), weight
    return Posts(
        policy,
        posted,
        site,
        indoors,
        usable,
        *schedule,
        *cover,
        float(posting.busy),
        _MANY if posting.most_moves is None else posting.most_moves,
        np.inf if posting.longest is None else float(posting.longest),
        float(posting.least_gain),
    )


def schedule_of(system: System, plan: Placement, posting: Posting, units: int) -> Schedule:
    """The posting's schedule, or else the one that its covering model gives for so many units."""
    if posting.schedule:
        return posting.schedule
    (points, shares), stations = system.sample, len(plan.sites)
    drives = system.travel[np.ix_(_sites(plan, posting), points)]
    lists = nested_lists(drives, shares, _capacities(plan, posting), units, posting.nesting)
    rows = [tuple(np.where(row < stations, row, stations - 1 - row).tolist()) for row in lists]
    return Schedule.nested(BAND_STARTS, rows)


def _sites(plan: Placement, posting: Posting) -> Ints:
    return np.array([*plan.sites, *(post.site for post in posting.other_posts)])


def _capacities(plan: Placement, posting: Posting) -> Ints:
    """The most units at each post. A station has room for its own, and a closed one for none."""
    stated = (*posting.capacities, *[_MANY] * len(plan.units))
    stations = (max(most, own) * (own > 0) for most, own in zip(stated, plan.units, strict=False))
    return np.array([*stations, *(post.capacity for post in posting.other_posts)])


def _as_arrays(
    schedule: Schedule, stations: int, usable: Bools, fleet: int
) -> tuple[Ints, Ints, Ints]:
    """A schedule's arrays. Its last row serves for more units, and closed posts are left out."""
    longest = max(len(row) for rows in schedule.tables for row in ((), *rows))
    table = np.zeros((len(schedule.starts), fleet + 1, len(usable)), np.int64)
    order = np.full((len(schedule.starts), longest + 1), -1)
    for band, rows in enumerate(schedule.tables):
        for free, row in enumerate(rows, 1):
            posts = [post if post >= 0 else stations - 1 - post for post in row if post < stations]
            posts = [post for post in posts if usable[post]]
            table[band, free:] = np.bincount(np.array(posts, np.int64), minlength=len(usable))
            order[band] = [*posts, *[-1] * (longest + 1 - len(posts))]
    band_of_hour = (np.searchsorted(schedule.starts, np.arange(24), "right") - 1) % len(table)
    return band_of_hour, table, order
