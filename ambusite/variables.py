"""The variables of `minimize`: real, whole or categorical, and their places in the unit cube."""

import contextlib
import math
from collections.abc import Collection, Iterable, Sequence, Set
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from optimize.narrowing import Cube
from sim.arrays import Floats
from sim.errors import InputError

Bounds: TypeAlias = Sequence[Collection[Any]]


@dataclass(frozen=True)
class Variable:
    """A real number from `low` to `high`, or else one of some `values`, which are in order if they
    are a range."""

    low: float = 0.0
    high: float = 0.0
    values: range | tuple[object, ...] = ()

    @property
    def is_free(self) -> bool:
        return self.low < self.high or len(self.values) > 1

    def at(self, share: float) -> object:
        if self.values:
            return self.values[int(share * len(self.values))]
        return min(self.low + (self.high - self.low) * share, self.high)

    def share_of(self, value: Any) -> float:
        if self.values:
            whole = isinstance(self.values, range) and value == int(value)
            return (self.values.index(int(value) if whole else value) + 0.5) / len(self.values)
        if not self.low <= value <= self.high:
            raise ValueError
        return float(value - self.low) / ((self.high - self.low) or 1)


class Variables:
    """The variables that some bounds describe. Only those with room to move are in the `cube`."""

    def __init__(self, bounds: Bounds) -> None:
        self.each: list[Variable] = []
        with contextlib.suppress(TypeError, ValueError):
            self.each = [*map(_variable, bounds)]
        if not (free := [one for one in self.each if one.is_free]):
            raise InputError(
                "bounds needs a finite (low, high) pair for each coordinate, with low at most "
                f"high, or else a range or a set of choices; and room to move in one. "
                f"It is {bounds!r}."
            )
        self.cube = Cube(
            np.array([len(v.values) for v in free]), np.array([*map(_unordered, free)])
        )

    def at(self, point: Floats) -> NDArray[Any]:
        """The function's argument: floats, or objects if any variable is categorical."""
        shares, kind = iter(point.tolist()), object if any(map(_unordered, self.each)) else float
        values = (one.at(next(shares) if one.is_free else 0) for one in self.each)
        return np.fromiter(values, kind, len(self.each))

    def point_of(self, values: Iterable[object], name: str) -> Floats:
        """The place in the cube of one of the function's arguments."""
        try:
            shares = [one.share_of(x) for one, x in zip(self.each, values, strict=True)]
        except (TypeError, ValueError):
            raise InputError(f"{name} has {values!r}, which is not within the bounds.") from None
        return np.array(shares)[[one.is_free for one in self.each]]


def _unordered(variable: Variable) -> bool:
    return bool(variable.values) and not isinstance(variable.values, range)


def _variable(bound: Collection[Any]) -> Variable:
    if isinstance(bound, str) or not len(bound):
        raise ValueError
    if isinstance(bound, range):
        return Variable(values=bound)
    if isinstance(bound, Set):  # Its order changes from one process to the next.
        return Variable(values=tuple(sorted(bound, key=repr)))
    if any(isinstance(value, str) for value in bound):
        return Variable(values=tuple(bound))
    low, high = map(float, bound)
    if not (math.isfinite(high - low) and low <= high):
        raise ValueError
    return Variable(low, high)
