"""The built-in posting policies, written as a user would write one. The SimPy engine runs these."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from sim.arrays import Floats
from sim.engines.posts import LIST, TABLE, Posts
from sim.model.posting import FreeUnit, PostingPolicy, Situation

FORBIDDEN = 1e6
SAME_VALUE = 1e-9
TIE_BREAK = 1e-6  # Minutes, scattered over the pairs so that one matching is always the cheapest.


@dataclass(frozen=True)
class PostingRules:
    """The policies over one plan's posts. A free unit counts as being where it is bound."""

    posts: Posts

    @property
    def policy(self) -> PostingPolicy:
        by_name = {TABLE: self.compliance_table, LIST: self.priority_list}
        return by_name.get(self.posts.policy, self.dmexclp)

    def compliance_table(
        self, situation: Situation, units: Sequence[FreeUnit]
    ) -> Mapping[int, int]:
        """Fill the row for this many free units, with the least total drive.

        Units that are bound for a wanted post keep it. Where too many are, the last to come goes.
        """
        lacking = self.posts.table[self._band(situation), len(units)].copy()
        spare = [unit for unit in units if unit.just_freed]
        settled = [unit for unit in units if not unit.just_freed]
        for unit in sorted(settled, key=lambda u: (u.moves_left > 0, u.arrives, u.unit)):
            if lacking[unit.post] <= 0 and unit.moves_left:
                spare.append(unit)
            lacking[unit.post] -= 1
        unfilled = np.repeat(np.arange(len(lacking)), lacking.clip(0))
        if not (spare and len(unfilled)):
            return {}
        numbers = np.array([[unit.unit] for unit in spare])
        cost = np.minimum([unit.drives[unfilled] for unit in spare], FORBIDDEN)
        cost += TIE_BREAK * np.sin(numbers * 12.9898 + unfilled * 78.233)
        pairs = zip(*linear_sum_assignment(cost), strict=True)
        return {spare[row].unit: int(unfilled[column]) for row, column in pairs}

    def priority_list(self, situation: Situation, units: Sequence[FreeUnit]) -> Mapping[int, int]:
        """A unit that is just free takes the first entry that the others leave unfilled."""
        wanted = {unit.unit: unit.post for unit in units}
        entries = [post for post in self.posts.order[self._band(situation)].tolist() if post >= 0]
        for unit in (unit for unit in units if unit.just_freed):
            there = Counter(post for other, post in wanted.items() if other != unit.unit)
            for post in entries:
                there[post] -= 1
                if there[post] < 0 and unit.drives[post] < np.inf:
                    wanted[unit.unit] = post
                    break
        return wanted

    def dmexclp(self, situation: Situation, units: Sequence[FreeUnit]) -> Mapping[int, int]:
        """A unit that is just free goes where it adds most to the expected coverage (Jagtenberg,
        Bhulai and van der Mei 2015)."""
        wanted = {unit.unit: unit.post for unit in units}
        for unit in (unit for unit in units if unit.just_freed):
            value = self.coverage(post for other, post in wanted.items() if other != unit.unit)
            for post in np.flatnonzero(unit.drives < np.inf).tolist():
                if value[post] > value[wanted[unit.unit]] + SAME_VALUE:
                    wanted[unit.unit] = post
        return wanted

    def coverage(self, others: Iterable[int]) -> Floats:
        """The share of calls that a unit at each post would add to those that are covered by a free
        unit, beside others at these posts."""
        posts = self.posts
        covered = posts.covering[list(others)].sum(axis=0)
        return np.asarray(posts.covering @ (posts.weight * (1 - posts.busy) * posts.busy**covered))

    def _band(self, situation: Situation) -> int:
        return int(self.posts.band[int(situation.now / 60) % 24])
