"""Changes to a plan: edits, the plans that they lead to, and a plan as the steps to get there."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.optimize import linear_sum_assignment

from sim.arrays import Floats
from sim.plans.constraints import Constraints
from sim.plans.duties import Duties, Duty, Staff
from sim.plans.placement import Placement, Placements


class Edit(NamedTuple):
    """Put a station at a site, unless that is None, and give it or take from it some units."""

    station: int
    site: int | None = None
    gains: Duties = ()
    loses: Duties = ()


Move = tuple[Edit, ...]


def edited(plan: Placement, moves: Sequence[Move], rules: Constraints) -> Placements:
    """The plan that each move leads to. One that takes a unit which is not there does nothing."""
    sites, units = np.tile(plan.sites, (len(moves), 1)), np.tile(plan.units, (len(moves), 1))
    staff, before = [plan.staff] * len(moves), rules.staffing.of(plan)
    for row, move in enumerate(moves):
        if any(edit.gains or edit.loses for edit in move):
            if (after := _restaffed(before, move)) is None:
                continue
            changed = [edit.station for edit in move]
            units[row, changed] = [len(after[station]) for station in changed]
            if plan.staff or not all(rules.staffing.is_usual(n, after[n]) for n in changed):
                staff[row] = rules.staffing.stated(after)
        for edit in move:
            if edit.site is not None:
                sites[row, edit.station] = edit.site
    return Placements(np.where(units > 0, sites, rules.parked), units).with_staff(staff)


def applied(plan: Placement, moves: Sequence[Move], rules: Constraints) -> Placements:
    """The admissible plans among those that the moves lead to."""
    plans = edited(plan, moves, rules)
    return plans.take(np.flatnonzero(rules.admitted(plans)))


def _restaffed(before: Staff, move: Move) -> Staff | None:
    staff = list(before)
    for edit in move:
        duties = [*staff[edit.station], *edit.gains]
        for duty in edit.loses:
            if duty not in duties:
                return None
            duties.remove(duty)
        staff[edit.station] = tuple(sorted(duties))
    return tuple(staff)


ActionKind = Literal[
    "reassign", "retime", "roster", "remove_unit", "add_unit", "close", "move", "open"
]
"""From the cheapest to the dearest."""

_UNLIKE, _RETIMED = 1e9, 1e4  # The costs of pairing two units, beside the kilometres between them.


@dataclass(frozen=True)
class Action:
    """One thing to do, as the edits that do it and those that undo it."""

    kind: ActionKind
    edits: Move
    undoing: Move

    @property
    def tier(self) -> int:
        """Its place in the order of cost. Whatever changes a building is in the last."""
        return min(get_args(ActionKind).index(self.kind), get_args(ActionKind).index("close"))


def actions_of(plan: Placement, rules: Constraints, site_xy: Floats) -> list[Action]:
    """The actions that lead to a plan, each of which makes sense without the others.

    So a station opens or closes in one action with the units that come or go, and two units that
    change places do so together. A new roster is one action.
    """
    today = rules.unchanged
    before, after = rules.staffing.of(today), rules.staffing.of(plan)
    if rules.roster:
        pairs = enumerate(zip(map(Counter, before), map(Counter, after), strict=True))
        edits = tuple(
            Edit(n, None, (*(new - old).elements(),), (*(old - new).elements(),))
            for n, (old, new) in pairs
            if old != new
        )
        return [Action("roster", edits, _undoing(edits))] * bool(edits)
    opened = {n for n, duties in enumerate(after) if duties and not before[n]}
    closed = {n for n, duties in enumerate(before) if duties and not after[n]}
    groups: list[tuple[set[object], ActionKind, Move]] = []
    xy = site_xy[np.where(rules.homes >= 0, rules.homes, plan.sites)]
    for kind, edits in _unit_changes(before, after, xy, rules):
        stations = frozenset(edit.station for edit in edits)
        ties: set[object] = {*stations & (opened | closed)}
        if not ties and len(stations) > 1:
            swap = any(_is_swap(edits, other) for _, _, other in groups)
            groups = [({*t, stations} if _is_swap(edits, e) else t, k, e) for t, k, e in groups]
            ties = {stations} if swap else ties
        joined = [group for group in groups if group[0] & ties]
        groups = [group for group in groups if not group[0] & ties]
        ties = ties.union(*(group[0] for group in joined))
        kind = "open" if ties & opened else "close" if ties & closed else kind
        groups.append((ties, kind, sum((group[2] for group in joined), edits)))

    found = [
        Action(
            kind,
            tuple(
                e._replace(site=plan.sites[e.station]) if e.station in opened else e for e in edits
            ),
            _undoing(edits),
        )
        for _, kind, edits in groups
    ]
    for station, (home, site) in enumerate(zip(today.sites, plan.sites, strict=True)):
        if before[station] and site != home:
            found.append(Action("move", (Edit(station, site),), (Edit(station, home),)))
    return found


def _undoing(edits: Move) -> Move:
    return tuple(Edit(edit.station, None, edit.loses, edit.gains) for edit in edits)


def _is_swap(one: Move, other: Move) -> bool:
    return len(one) == len(other) == 2 and [e.station for e in one] == [
        e.station for e in other[::-1]
    ]


def _unit_changes(
    before: Staff, after: Staff, xy: Floats, rules: Constraints
) -> Iterator[tuple[ActionKind, Move]]:
    """Pair each unit that a station loses with a like one that another gains, nearest first."""
    lost, gained = (
        [
            (station, duty)
            for station, (has, lacks) in enumerate(zip(one, other, strict=True))
            for duty in (Counter(has) - Counter(lacks)).elements()
        ]
        for one, other in ((before, after), (after, before))
    )

    def unlike(old: Duty, new: Duty) -> float:
        retimed = rules.staffing.retimed and new in map(old.later, range(-24, 25))
        return 0 if old == new else _RETIMED if retimed else _UNLIKE

    cost = np.reshape(
        [unlike(old, new) + np.hypot(*(xy[a] - xy[b])) for a, old in lost for b, new in gained],
        (len(lost), len(gained)),
    )
    pairs = {
        a: b for a, b in zip(*linear_sum_assignment(cost), strict=True) if cost[a, b] < _UNLIKE
    }
    for row, (station, duty) in enumerate(lost):
        giving = Edit(station, loses=(duty,))
        if row not in pairs:
            yield "remove_unit", (giving,)
            continue
        other, new = gained[pairs[row]]
        yield "reassign" if new == duty else "retime", (giving, Edit(other, gains=(new,)))
    for column, (station, duty) in enumerate(gained):
        if column not in pairs.values():
            yield "add_unit", (Edit(station, gains=(duty,)),)
