"""Checking the arguments that the public functions share."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sim.errors import InputError

File: TypeAlias = str | os.PathLike[str]

_LIMITS = {"samples": 10_000_000, "replications": 100_000}


def require_choice(name: str, value: str, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise InputError(f'{name} is "{value}", and must be one of: {", ".join(choices)}.')


def require_whole(name: str, value: object, least: int) -> int:
    """Refuse a value that is not a whole number of at least `least`, or is over its limit."""
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value}, and must be a whole number of {least} or more.")
    if value > _LIMITS.get(name, value):
        raise InputError(f"{name} is {value:,}, and the limit is {_LIMITS[name]:,}.")
    return int(value)
