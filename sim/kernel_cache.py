"""numba's cache of compiled code, made again when it is damaged."""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """Stores code with a checksum, since damaged machine code would crash or give wrong numbers.

    If another process has been asked to compile the function, `elsewhere` ends when it has.
    """

    elsewhere: Future[None] | None = None

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        file = self._cache_file
        save, load, dump, _ = file.save, file.load, file._dump, file._source_stamp
        if (folder := Path(function.__code__.co_filename).parent).name == "kernel":
            # It is made of its folder's files, and of the records and constants of the one above.
            sources = sorted([*folder.glob("*.py"), *folder.parent.glob("*.py")])
            file._source_stamp = [zlib.crc32(path.read_bytes()) for path in sources]

        def save_checked(key: object, code: object) -> None:
            data = dump(code)
            save(key, (zlib.crc32(data), data))

        def load_checked(key: object) -> object:
            if (stored := load(key)) is None:
                return None
            checksum, data = stored
            if zlib.crc32(data) != checksum:
                raise pickle.UnpicklingError
            return pickle.loads(data)

        file.save, file.load = save_checked, load_checked

    @property
    def is_empty(self) -> bool:
        with contextlib.suppress(Exception):
            return not self._cache_file._load_index()
        return True

    def load_overload(self, signature: object, context: object) -> Any:
        while self.elsewhere and not (self.elsewhere.cancel() or self.elsewhere.done()):
            wait([self.elsewhere], 0.5)  # On Windows, an endless wait would not notice Ctrl-C.
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, code: object) -> None:
        with contextlib.suppress(OSError, pickle.UnpicklingError, EOFError):
            super().save_overload(signature, code)
