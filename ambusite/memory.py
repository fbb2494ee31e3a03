"""Giving memory back to the system."""

import ctypes
import sys

import pyarrow


def return_free_memory() -> None:
    """Freed memory stays in pools of the thread that used it, which others never draw on."""
    pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
