"""The errors that users meet, from a module that loads no heavy library."""

from sim.errors import InputError, StorageError

__all__ = ["InputError", "StorageError"]
