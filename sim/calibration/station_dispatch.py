"""How stations differ in dispatch: in their units' absences, and in dispatchers' preference."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from sim.arrays import Bools, Floats, Ints
from sim.calibration.accounts import START, Habits
from sim.calibration.dispatch import UnitStateFilter
from sim.calibration.effects import Regression, Shrunken
from sim.calibration.likelihood import WEAK_VARIANCE, climb, slopes_of
from sim.calibration.model_selection import (
    CONVINCING,
    Addition,
    ModelSelection,
    advantage,
    folds_of,
)
from sim.model.habits import LAST_RESORT

_KINDS: tuple[Addition, Addition] = "station_absences", "preference"
_FIRST_HANDICAPS = LAST_RESORT, 12.0, 8.0, 6.0, 4.0, 3.0, 2.0, 1.0, 0.0
_LEAST_SPREADS = 0.02, 0.15  # Of the stations' shares of time away, and of their minutes.
_MOST_ROUNDS = 14
_SETTLED = 1.0
_PROMISING = 2.5
_CONTESTED = 4  # A call's later choices seldom decide who goes.


def with_outside_ranked(unit_filter: UnitStateFilter, habits: Habits) -> Habits:
    """The habits with a first guess at how much nearer an outside unit must be to be asked."""
    bases = habits.bases
    free = bases.outside & (bases.handicap < LAST_RESORT)
    options = (
        replace(habits, bases=replace(bases, handicap=np.where(free, minutes, bases.handicap)))
        for minutes in _FIRST_HANDICAPS
    )
    return max(options, key=lambda h: _terms(unit_filter, h).sum()) if free.any() else habits


def with_turnout_judged(unit_filter: UnitStateFilter, habits: Habits) -> Habits:
    """Dispatchers count turnout, unless who went shows convincingly that they do not."""
    counting, ignoring = (replace(habits, ignore_turnout=ignored) for ignored in (False, True))
    gain = _terms(unit_filter, ignoring) - _terms(unit_filter, counting)
    ignored = advantage(gain, unit_filter.day[unit_filter.judged]) > CONVINCING
    return ignoring if ignored else counting


def with_station_habits(
    unit_filter: UnitStateFilter, habits: Habits, owner: Ints, selection: ModelSelection
) -> Habits:
    """The habits with each kind of difference between stations that held-out calls bear out.

    An outside post always has its own. A base shares those of its `owner`.
    """
    fit, judged = _JointFit(unit_filter, habits, owner), unit_filter.judged
    possible = frozenset(_KINDS[0 if "absences" in habits.has else 1 :]) - selection.ignored
    held_out = next(folds_of(unit_filter.block), np.zeros(len(judged), bool))[judged]
    everything = np.ones(len(held_out), bool)
    if habits.bases.outside.any():
        habits = fit.fitted(habits, frozenset(), everything)
    if not (possible := fit.promising(habits, possible)):
        return habits

    @cache
    def tried(kinds: frozenset[Addition]) -> Habits:
        return fit.fitted(habits, kinds, ~held_out)

    def score(kind: Addition, others: frozenset[Addition]) -> float:
        more, fewer = tried(others | {kind}), tried(others - {kind})
        gain = (_terms(unit_filter, more) - _terms(unit_filter, fewer))[held_out]
        found = advantage(gain, unit_filter.day[judged][held_out])
        return found if fit.matters(more, kind) else min(found, 0.0)

    # Either kind can pass for the other, so the second must add to the better one.
    kept: frozenset[Addition] = frozenset()
    for kind in sorted(sorted(possible), key=lambda kind: -score(kind, frozenset())):
        kept |= {kind} if selection.keeps(kind, partial(score, kind, kept)) else set()
    return fit.fitted(tried(kept), kept, everything) if kept else habits


def _terms(unit_filter: UnitStateFilter, habits: Habits, nudge: Floats | None = None) -> Floats:
    return np.log(unit_filter.explain(habits, nudge).likelihood[unit_filter.judged])


class _JointFit:
    """The joint fit of the service's habits and the bases' deviations from them."""

    def __init__(self, unit_filter: UnitStateFilter, habits: Habits, owner: Ints) -> None:
        self._filter, self._owner, self._centre = unit_filter, owner, habits.bases.deviations
        self._own = ~habits.bases.outside & (owner == np.arange(len(owner)))

    def promising(self, habits: Habits, kinds: frozenset[Addition]) -> frozenset[Addition]:
        """Those of some kinds that are worth fitting, by the slopes where stations are alike."""
        found = self._shrunken(habits, self._slopes(habits)) if kinds else []
        return kinds & {
            k for k, fit in zip(_KINDS, found, strict=False) if fit.support > _PROMISING
        }

    def matters(self, habits: Habits, kind: Addition) -> bool:
        values = habits.bases.handicap if kind == "preference" else habits.away_shares
        return bool(values[self._own].std() >= _LEAST_SPREADS[_KINDS.index(kind)])

    def fitted(self, habits: Habits, kinds: frozenset[Addition], rows: Bools) -> Habits:
        """Fit the outside posts, and our stations' deviations of these kinds, to some calls."""
        outside, count = habits.bases.outside, len(habits.free)
        free: Bools = np.outer([kind in kinds for kind in _KINDS], self._own) | outside
        free[1] &= habits.bases.handicap < LAST_RESORT

        def at(values: Floats) -> Habits:
            deviations = habits.bases.deviations
            deviations[free] = values[count:]
            away, handicap = deviations[:, self._owner]
            bases = replace(habits.bases, away=away, handicap=handicap)
            return replace(habits.at(values[:count].tolist()), bases=bases)

        def terms(values: Floats) -> Floats:
            return _terms(self._filter, at(values))[rows]

        centre = np.r_[[START[name] for name in habits.free], self._centre[free]]
        values = np.r_[[habits.values[name] for name in habits.free], habits.bases.deviations[free]]
        parts = terms(values)
        for _ in range(_MOST_ROUNDS):
            slopes = [x[rows] for x in self._slopes(at(values), bool(free[1].any()))]
            shared = slopes_of(terms, values, parts, self._filter.workers, count)
            design = sparse.hstack([shared, sparse.hstack(slopes, "csr")[:, free.ravel()]], "csr")
            spread = [[fit.variance] for fit in self._shrunken(at(values), slopes)]
            variance = np.where(outside, WEAK_VARIANCE, np.clip(spread, 1e-4, WEAK_VARIANCE))[free]
            prior = centre, np.r_[[WEAK_VARIANCE] * count, variance]
            best, parts, gain = climb(terms, values, parts, design, prior)
            values = best.values
            if gain < _SETTLED:
                break
        errors = np.zeros(free.shape)
        # With the others held, since only differences between stations are in doubt here.
        errors[free] = np.diag(np.linalg.inv(best.covariance))[count:] ** -0.5
        return replace(at(values), bases=replace(at(values).bases, errors=errors))

    def _slopes(self, habits: Habits, handicaps: bool = True) -> list[sparse.csr_array]:
        """For each kind, how each call's log-likelihood grows with each base's deviation.

        Nudging every call's second choice at once takes one run, however many stations there are.
        """
        unit_filter, judged = self._filter, self._filter.judged
        found, choices = unit_filter.explain(habits), unit_filter.choices(habits)[judged]
        parts = np.log(found.likelihood[judged])
        by_drive: Floats = np.zeros(choices.shape)
        if handicaps:
            nudged = partial(_terms, unit_filter, habits)
            first = min(choices.shape[1], _CONTESTED)
            slopes = slopes_of(
                nudged, np.zeros(choices.shape[1]), parts, unit_filter.workers, first
            )
            # Steeper slopes come from the nudge to earlier calls, and not from this call's choice.
            steepest = 2 / habits.parameters(1).minutes
            by_drive[:, :first] = slopes.clip(-steepest, steepest)
        by_odds = found.by_away[judged] * habits.away_slopes[choices]
        call, column = np.nonzero(choices >= 0)
        cells, shape = (call, self._owner[choices[call, column]]), (len(parts), len(self._owner))
        return [sparse.csr_array((x[call, column], cells), shape) for x in (by_odds, by_drive)]

    def _shrunken(self, habits: Habits, slopes: list[sparse.csr_array]) -> list[Shrunken]:
        """Near its maximum, a likelihood is that of a regression of one on its terms' slopes."""
        designs, own = (x[:, self._own] for x in slopes), habits.bases.deviations[:, self._own]
        return [Regression(x, 1 + x @ now).shrunken() for x, now in zip(designs, own, strict=True)]
