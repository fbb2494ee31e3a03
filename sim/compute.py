"""Compiling, and seeding work so that sharing it between cores changes nothing."""

import warnings
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_CACHE = (
    f"numba {numba.__version__} stores compiled code in a way that ambusite does not know, "
    "so every "
    "run compiles anew. Update ambusite, or install an earlier numba."
)
# Python never calls these functions, and code to unpack their records would be slow to compile.
_INNER = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile with numba, cached on disk and free of the interpreter lock.

    numba notices changes only in a function's own file, so compiled functions call compiled
    functions of the same file and no others. The files of a folder named `kernel` count as one.
    """
    # numba names its cache files by `__qualname__`, and they hold the names of our modules, which
    # differ when the packages are loaded under private names.
    function.__qualname__ = f"{function.__module__.partition('.')[0]}.{function.__name__}"
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        _cache_on_disk(kernel, function)
    return cast(Function, kernel)


def _cache_on_disk(kernel: Any, function: Callable[..., Any]) -> None:
    """This rests on numba's private names. If they change, every run compiles anew."""
    try:
        from sim.kernel_cache import CheckedCache

        kernel._cache  # noqa: B018
        kernel._cache = CheckedCache(function)
    except RuntimeError:  # No folder is writable, not even the user's cache.
        return
    except (ImportError, AttributeError, TypeError):
        warnings.warn(_NO_CACHE, RuntimeWarning, stacklevel=1)


def without_refcounts(function: Function) -> Function:
    """Compile into each caller a function that allocates nothing.

    It does not count references to its arrays, which is costly when they come in large records.
    """
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def seldom(function: Function) -> Function:
    """Like `without_refcounts`, for a function that is better kept out of its callers' loops."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """Compile into each caller, which spares a hot loop the cost of passing arrays."""
    return cast(Function, numba.njit(inline="always")(function))


def branch(seed: np.random.SeedSequence, *names: str | int) -> np.random.SeedSequence:
    """The independent seed with these names. Unlike `spawn`, it ignores what was asked before."""
    keys = [zlib.crc32(name.encode()) if isinstance(name, str) else name for name in names]
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *keys))


def generator(seed: np.random.SeedSequence, *names: str | int) -> np.random.Generator:
    """The random generator of the seed with these names."""
    return np.random.default_rng(branch(seed, *names))
