"""Pickling tasks for other processes, so that their large parts need travel only once."""

import io
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import cloudpickle

from sim.errors import InputError

Handle = TypeVar("Handle")


def pack(
    value: object, is_large: Callable[[object], bool], send: Callable[[Any], Handle]
) -> tuple[bytes, list[Handle]]:
    """A value without its large parts, and what `send` gave for each of those."""
    large: list[Handle] = []

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: object) -> int | None:
            if not is_large(part):
                return None
            large.append(send(part))
            return len(large) - 1

    try:
        Packer(file := io.BytesIO()).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"Your function cannot be sent to other processes: {error}. Make what it uses inside "
            "it, or run it here with jobs=1."
        ) from None
    return file.getvalue(), large


def unpack(packed: bytes, large: Sequence[object]) -> Any:
    """The value that was packed, given its large parts."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return large[number]

    return Unpacker(io.BytesIO(packed)).load()
