"""A draft's files, each read again only when it or the keys that describe it change."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ambusite.storage.files import digest, stamp
from sim.errors import InputError

Value = TypeVar("Value")


class SourceFiles:
    """Keeps the last result of each kind of reading, or its error."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[str, Any]] = {}

    def read(
        self, kind: str, files: Sequence[Path], key: object, read: Callable[[], Value]
    ) -> Value:
        mark = digest([(path, stamp(path)) for path in files], key)
        if self._kept.get(kind, ("",))[0] != mark:
            self._kept.pop(kind, None)
            try:
                self._kept[kind] = mark, read()
            except InputError as error:
                self._kept[kind] = mark, InputError(str(error))
        found: Value = self._kept[kind][1]
        if isinstance(found, InputError):
            raise InputError(str(found))
        return found

    def mark(self, kind: str) -> str:
        """What the last reading of a kind was of."""
        return self._kept.get(kind, ("",))[0]
