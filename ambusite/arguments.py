"""Checking and documenting the arguments that the public functions share."""

import inspect
import os
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from sim.errors import InputError

Function = TypeVar("Function", bound=Callable[..., object])
File: TypeAlias = str | os.PathLike[str]

_LIMITS = {"samples": 10_000_000, "replications": 100_000}
_SHARED = {
    "study": "a study file's path, or a `Study`.",
    "out": "the results folder; by default one under ambusite-results, named after the inputs.",
    "method": '"default", or "paper" for the method of Snyder and Smucker as it was published.',
    "effort": 'how much work to do: "quick", "standard" or "thorough".',
    "cluster": "the address of a Dask scheduler, whose workers then do the simulating.",
    "stations": "a stations file to simulate in place of today's stations.",
    "replications": "the number of simulated years.",
    "replay": "whether to run the log's own calls, and not drawn ones.",
    "policy": "a function of a `Request` and a list of `Candidate` that gives the one to send.",
    "seed": "the same inputs and seed give the same results.",
    "jobs": "the number of cores to use; all by default. It never changes the results.",
    "progress": "called with a task's label, its steps done, and its steps in all.",
}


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


def documented(function: Function) -> Function:
    """Complete the "Args:" that end a docstring with the parameters that many functions share."""
    text = inspect.cleandoc(function.__doc__ or "")
    names = [name for name in inspect.signature(function).parameters if name in _SHARED]
    lines = [f"    {name}: {_SHARED[name]}" for name in names if f"    {name}: " not in text]
    function.__doc__ = "\n".join([text, *["\nArgs:"] * ("Args:" not in text), *lines])
    return function
