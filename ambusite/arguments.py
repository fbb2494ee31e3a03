"""Checking the arguments that the public functions share."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sim.errors import InputError

File: TypeAlias = str | os.PathLike[str]


def require_choice(name: str, value: str, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise InputError(f'{name} is "{value}", and must be one of: {", ".join(choices)}.')


def require_whole(name: str, value: object, least: int) -> int:
    """Refuse a value that is not a whole number of at least `least`."""
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value}, and must be a whole number of {least} or more.")
    return int(value)
