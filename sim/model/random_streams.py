"""Random draws in compiled code, each from one uniform number and a table.

The bits are SplitMix64's (Steele, Lea and Flood 2014). A smooth distribution is drawn by inversion:
its quantile function is a polynomial on each halving of the chance in either tail. That is right to
a hundred-thousandth of its spread, out to a chance of 3 in 100 million, where the tail is cut off.

A smooth distribution is drawn from a table of its quantiles, which is right to a hundred-thousandth
of its spread and cuts each tail at a chance of 3 in 100 million.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.arrays import Floats, Ints
from sim.compute import compiled, inlined

_STEP, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_HALVINGS, _TERMS = 24, 8
_NODES = (1 - np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)) / 2
_CHANCES = np.outer(2.0 ** np.arange(-_HALVINGS - 1, -1), 1 + _NODES)
_TO_TERMS = np.linalg.inv(np.vander(_NODES)).T

_Row = tuple[np.uint64, np.uint64, float]
_Tails = Callable[[float, Floats], tuple[Floats, Floats]]
# By family: for a shape, the quantiles with these chances below them, and above them.
_TAILS: dict[str, _Tails] = {
    "gamma": lambda a, p: (special.gammaincinv(a, p), special.gammainccinv(a, p)),
    "lognormal": lambda s, p: (np.exp(s * special.ndtri(p)), np.exp(-s * special.ndtri(p))),
    "weibull": lambda k, p: ((-np.log1p(-p)) ** (1 / k), (-np.log(p)) ** (1 / k)),
}


class Distribution(NamedTuple):
    """A distribution: `scale` times one of its `values`, or if it is `smooth`, times the
    polynomial whose terms they are."""

    values: Floats
    scale: float = 1.0
    smooth: bool = False

    @classmethod
    def of(cls, family: str, shape: float, scale: float = 1.0) -> "Distribution":
        """A lognormal's shape is the deviation of its logarithm."""
        return cls(_terms(family, shape), scale, True)


class RandomStream(NamedTuple):
    """A seeded source of draws. It always gives the same, so each use takes a `named` one."""

    key: int

    @classmethod
    def of(cls, seed: np.random.SeedSequence) -> "RandomStream":
        return cls(int(seed.generate_state(1, np.uint64)[0]))

    def named(self, *names: str | int) -> "RandomStream":
        """The independent stream with these names."""
        text = " ".join(map(str, (self.key, *names))).encode()
        return RandomStream(int.from_bytes(hashlib.blake2b(text, digest_size=8).digest()))

    @property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.key)

    def uniform(self, size: int) -> Floats:
        """Numbers in [0, 1)."""
        return _uniforms(size, np.uint64(self.key))

    def draw(self, distribution: Distribution, size: int) -> Floats:
        return self.by_cell([distribution], np.zeros(size, np.int64))

    def by_cell(self, distributions: Sequence[Distribution], cell: Ints) -> Floats:
        """For each cell number, a draw from the distribution with that number."""
        return _by_cell(*_table(distributions), np.asarray(cell, np.int64), np.uint64(self.key))

    def pick(self, shares: Floats, row: Ints) -> Ints:
        """For each row number, a column with chances in proportion to that row's shares."""
        return _pick(np.cumsum(shares, axis=1, dtype=float), row, np.uint64(self.key))

    def renewals(
        self, distributions: Sequence[Distribution], cell: Ints, pace: Floats, length: float
    ) -> Floats:
        """Times that follow each other by gaps, over periods of this length.

        A gap comes from the `cell` of the period in which it opens, and is divided by its `pace`.
        """
        return _renewals(*_table(distributions), cell, pace, float(length), np.uint64(self.key))


@lru_cache(maxsize=512)
def _terms(family: str, shape: float) -> Floats:
    return np.asarray(np.vstack(_TAILS[family](shape, _CHANCES)) @ _TO_TERMS).ravel()


def _table(distributions: Sequence[Distribution]) -> tuple[Floats, Floats]:
    """For each distribution, its start among all the values, their count unless it is smooth, and
    its scale; and all the values."""
    rows, start = list[float](), 0
    for values, scale, smooth in distributions:
        rows += [start, 0 if smooth else len(values), scale]
        start += len(values)
    return np.array(rows, float).reshape(-1, 3), np.concatenate(
        [distribution.values for distribution in distributions]
    )


@inlined
def _bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state += _STEP
    mixed = (state ^ (state >> np.uint64(30))) * _FIRST
    mixed = (mixed ^ (mixed >> np.uint64(27))) * _SECOND
    return mixed ^ (mixed >> np.uint64(31)), state


@inlined
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    bits, state = _bits(state)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53, state


@inlined
def _one(distribution: _Row, pool: Floats, bits: np.uint64) -> float:
    start, count, scale = distribution
    if count:
        return scale * float(pool[start + ((bits >> np.uint64(32)) * count >> np.uint64(32))])
    # A float's exponent says which halving a chance is in, and its fraction how far through it.
    whole = max(int(np.int64(bits >> np.uint64(11))), 1 << 53 - _HALVINGS)
    chance = np.float64(whole).view(np.int64)
    halving = (chance >> 52) - (1023 + 53 - _HALVINGS) + _HALVINGS * np.int64(bits & np.uint64(1))
    x, first = (chance & (1 << 52) - 1) * 2.0**-52, start + np.uint64(_TERMS * halving)
    square = x * x  # Estrin's scheme, whose products need not wait for each other.
    high = _pair(pool, first, 0, x) * square + _pair(pool, first, 2, x)
    low = _pair(pool, first, 4, x) * square + _pair(pool, first, 6, x)
    return max(scale * (high * (square * square) + low), 0.0)


@inlined
def _pair(pool: Floats, first: np.uint64, term: int, x: float) -> float:
    return float(pool[first + np.uint64(term)] * x + pool[first + np.uint64(term + 1)])


@inlined
def _row(table: Floats, row: np.uint64) -> _Row:
    start, count = np.uint64(int(table[row, 0])), np.uint64(int(table[row, 1]))
    return start, count, table[row, 2]


@compiled
def _uniforms(size: int, state: np.uint64) -> Floats:
    drawn = np.empty(size)
    for row in range(size):
        drawn[row], state = _uniform(state)
    return drawn


@compiled
def _by_cell(table: Floats, pool: Floats, cell: Ints, state: np.uint64) -> Floats:
    drawn = np.empty(len(cell))
    for row in range(len(cell)):
        bits, state = _bits(state)
        drawn[row] = _one(_row(table, np.uint64(cell[row])), pool, bits)
    return drawn


@compiled
def _pick(total: Floats, row: Ints, state: np.uint64) -> Ints:
    picked = np.zeros(len(row), np.int64)
    for number in range(len(row)):
        chance, state = _uniform(state)
        for column in range(total.shape[1] - 1):
            picked[number] += chance * total[row[number], -1] >= total[row[number], column]
    return picked


@compiled
def _renewals(
    table: Floats, pool: Floats, cell: Ints, pace: Floats, length: float, state: np.uint64
) -> Floats:
    times, count, now = np.empty(2**14), 0, 0.0
    while now < len(cell) * length:
        if count == len(times):
            times = np.concatenate((times, times))
        period = min(int(now / length), len(cell) - 1)
        distribution, end = _row(table, np.uint64(cell[period])), (period + 1) * length
        slowness = 1 / pace[period]
        while now < end and count < len(times):
            bits, state = _bits(state)
            now += _one(distribution, pool, bits) * slowness
            times[count], count = now, count + 1
    return times[: count - 1]
