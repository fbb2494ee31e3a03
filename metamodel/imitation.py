"""Learning who a user's policy sends, as a rule that the compiled engine can run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sim.arrays import Floats, Ints
from sim.engines.choice import GAPS, GAPS_A_MINUTE, ChoiceRule, Terms, Utilities
from sim.engines.policy import Candidate, Policy, Request

COLUMNS = 13
"""A recorded candidate has whether it is the first of its call's, whether it was sent, and then
its `Terms`."""

_OF_SHARES = 0, 1, 3, 7, 8
_EVERY = 5
_MOST_ROWS = 120_000
_PENALTY, _SLOPE_PENALTY = 0.02, 1e-4
_NEWTON_STEPS, _SETTLED = 40, 3e-4
_BY_STATION = 0.02  # Stations get terms if the log-likelihood of a choice gains this much.


@dataclass(frozen=True, eq=False)
class Recorder:
    """A policy that notes some of another's choices."""

    policy: Policy
    rows: list[Floats] = field(default_factory=list)

    def __call__(self, request: Request, candidates: Sequence[Candidate]) -> Candidate:
        offered = list(candidates)  # The policy may reorder its list.
        sent = self.policy(request, candidates)
        if request.call % _EVERY == 0 and len(offered) > 1:
            marks = np.arange(len(offered)) == 0, [one == sent for one in offered]
            self.rows.append(np.column_stack([*marks, *Terms.of(request, offered)]))
        return sent

    @property
    def choices(self) -> Floats:
        return np.vstack([np.zeros((0, COLUMNS)), *self.rows]).astype(np.float32)


class Shares(NamedTuple):
    """A simpler account of who is sent, for the quick formula: each free unit has a weight `by_gap`
    to the nearest, in the steps of `Utilities`, times a factor `by_station`."""

    by_gap: Floats
    by_station: Floats


@dataclass(frozen=True)
class Imitation:
    """A policy's fitted `rule`, and its `shares`."""

    rule: ChoiceRule
    shares: Shares

    @property
    def knows_stations(self) -> bool:
        """Whether the policy tells stations apart by their numbers."""
        return bool(self.rule.utilities.by_station.any())


def imitate(choices: Floats, earlier: Imitation | None = None) -> Imitation:
    """Fit a rule to the latest recorded choices, by penalised maximum likelihood.

    Whether stations get terms of their own is settled at the first fit.
    """
    choices = choices[-_MOST_ROWS:].astype(float)
    choices = choices[int(choices[:, 0].argmax()) :]
    start = earlier.rule.utilities if earlier else None
    by_station = bool(earlier and earlier.knows_stations)
    utilities, fit = _fitted(choices, by_station, start)
    if not earlier:
        more, better = _fitted(choices, True, utilities)
        if by_station := better - fit > _BY_STATION:
            utilities = more

    # The shares know only the gap and the station, so every other term is set to zero.
    simple = _fitted(choices * np.isin(np.arange(COLUMNS), _OF_SHARES), by_station, None)[0]
    gaps = np.maximum(np.arange(GAPS) - 0.5, 0) / GAPS_A_MINUTE
    tables = simple.by_gap[0] + simple.slopes[0] * gaps, simple.by_station
    shares = Shares(*(np.exp((x - x.max()).clip(-30)).astype(np.float32) for x in tables))
    return Imitation(ChoiceRule(utilities), shares)


def _fitted(choices: Floats, by_station: bool, start: Utilities | None) -> tuple[Utilities, float]:
    """The likeliest utilities, and the mean log-likelihood of a choice."""
    first, sent = np.flatnonzero(choices[:, 0]), choices[:, 1]
    priority, gap, drive, rest, free, station = choices[:, 2:8].astype(np.int32).T
    # A further station has no term, and stands for those that no run had.
    zero = Utilities.zero(priority.max() + 1, station.max() + 2)
    ends = np.cumsum([0, *(table.size for table in zero)])
    entries = np.column_stack([priority * GAPS + gap, drive, rest, free, station]) + ends[:5]
    ones = np.tile([1.0, 1, 1, 1, by_station], len(sent))
    tables = (ones, entries.ravel(), np.arange(0, entries.size + 1, 5)), (len(sent), ends[5])
    design = sparse.hstack([sparse.csr_array(*tables), sparse.csr_array(choices[:, 8:])], "csr")
    penalty = np.where(np.arange(ends[-1]) < ends[5], _PENALTY, _SLOPE_PENALTY)

    alike = start and [table.shape for table in start] == [table.shape for table in zero]
    weights = np.concatenate([table.ravel() for table in (start if start and alike else zero)])
    weights, chance = _newton(design, first, sent, penalty, weights)
    parts = zip(np.split(weights, ends[1:-1]), zero, strict=True)
    utilities = Utilities(*(part.reshape(table.shape) for part, table in parts))
    return utilities, float(np.log(chance).mean())


def _newton(
    design: sparse.csr_array, first: Ints, sent: Floats, penalty: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The weights of a conditional logit, and the chance that it gives to each choice. A call's
    candidates are the rows from its `first` on."""
    ends = np.r_[first, len(sent)]
    call = np.repeat(np.arange(len(first)), np.diff(ends))

    def loss(weights: Floats) -> tuple[float, Floats]:
        utility = design @ weights
        utility -= np.maximum.reduceat(utility, first)[call]
        utility -= np.log(np.add.reduceat(np.exp(utility), first))[call]
        return float(penalty @ weights**2 / 2 - sent @ utility), np.exp(utility)

    here, chance = loss(weights)
    for _ in range(_NEWTON_STEPS):
        some = np.flatnonzero(chance > 1e-7)  # The rest add nothing to the curvature.
        part, places = design[some], (call[some], np.arange(len(some)))
        means = sparse.csr_array((chance[some], places)) @ part
        curvature = (part.T @ part.multiply(chance[some, None]) - means.T @ means).toarray()
        slope = design.T @ (chance - sent) + penalty * weights
        step = np.linalg.solve(curvature + np.diag(penalty), slope)
        while (there := loss(weights - step))[0] > here and np.abs(step).max() > 1e-6:
            step /= 2
        gain, weights, (here, chance) = here - there[0], weights - step, there
        if gain < _SETTLED * len(first):
            break
    return weights, np.maximum(chance[sent > 0], 1e-300)
