"""Writing files so that a crash or a full disk leaves each one whole, old or new."""

import contextlib
import dataclasses
import errno
import hashlib
import itertools
import json
import os
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import filelock
import numpy as np
from pydantic import BaseModel, ValidationError

from ambusite.results.base import Json, plain
from sim.errors import InputError, StorageError

Stored = TypeVar("Stored", bound=BaseModel)
Writer = Callable[[BinaryIO], object]
Stamp = tuple[tuple[int, int], ...]

_PARTIAL, _EARLIER = ".partial", ".earlier"
_WRITING = threading.Lock()  # Threads that write the same path would share those two files.


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write this path into an error that says what to do."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", None))
        cause = "the disk is full" if full else error.strerror or str(error)
        remedy = "Close any program that has it open, or choose another folder with --out"
        remedy = "Free some space" if full else remedy
        raise StorageError(
            f"Cannot write {path}: {cause}. Earlier results are whole. {remedy}, and run again."
        ) from None


def write_files(writers: Mapping[Path, Writer], earlier: Iterable[Path] = ()) -> None:
    """Replace all the files or none. Each is written in full before any takes an older's place.

    Those of the `earlier` files that are not replaced are removed along with that.
    """
    gone: dict[Path, Path | None] = {p: None for p in earlier if p not in writers and p.is_file()}
    partial = {path: _beside(path, _PARTIAL) for path in writers}
    with _WRITING:
        try:
            for path, writer in writers.items():
                with explained(path):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with partial[path].open("wb") as file:
                        writer(file)
                        file.flush()
                        os.fsync(file.fileno())
            _replace_together(gone | partial)
        finally:
            _remove(partial.values())


def require_unmixed(path: Path) -> None:
    """Refuse a file that was to be replaced last of several, by a command that never finished."""
    if _beside(path, _EARLIER).exists():
        raise InputError(
            f"The results in {path.parent} are mixed: a command was stopped while it replaced "
            "them, so some files are new and some are old. Run it again."
        )


def _replace_together(partial: Mapping[Path, Path | None]) -> None:
    """Keep each old file under a second name until all the new ones are in place."""
    earlier = {path: _beside(path, _EARLIER) for path in partial if len(partial) > 1}
    mixed, done = [kept for kept in earlier.values() if kept.exists()], []
    try:
        for path, kept in earlier.items():
            with explained(path):
                kept.unlink(missing_ok=True)
                if path.is_file():
                    shutil.copyfile(path, kept)
        for path, new in partial.items():
            with explained(path):
                new.replace(path) if new else path.unlink()
            done.append(path)
    except BaseException as error:
        try:
            for path in filter(earlier.__contains__, done):
                earlier[path].replace(path) if earlier[path].exists() else path.unlink()
        except OSError:
            names = ", ".join(path.name for path in done)
            raise StorageError(
                f"The results in {path.parent} are mixed: {names} may be new, and the rest could "
                "not be replaced. Close any program that has them open, and run again."
            ) from error
        _remove(kept for kept in earlier.values() if kept not in mixed)
        raise
    _remove(earlier.values())


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}{ending}")


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def text_writer(text: str) -> Writer:
    """A writer of this text, for `write_files`."""
    return lambda file: file.write(text.encode())


def write_text(path: Path, text: str) -> None:
    """Write one text file, whole or not at all."""
    write_files({path: text_writer(text)})


@contextlib.contextmanager
def claimed(folder: Path | None) -> Iterator[None]:
    """Hold any folder for one command. The system frees the lock however the process ends."""
    if folder is None:
        yield
        return
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another ambusite command is working in {folder}. Wait for it, or choose another "
                "--out."
            ) from None
    try:
        yield
    finally:
        lock.release()


def json_text(value: Any, indent: int | None = 1) -> str:
    """A value as the text of a JSON file."""
    return json.dumps(plain(value), indent=indent, allow_nan=False) + "\n"


def read_json(path: Path, newest: int) -> Json:
    """A stored object, refused if it is damaged or of a later format than `newest`."""
    try:
        stored = json.loads(path.read_bytes())
        version = int(stored["format"])
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not a file of ambusite's.") from None
    require_format(path, version, newest)
    return dict(stored)


def read_record(path: Path, kind: type[Stored], newest: int) -> Stored:
    """A stored record, refused if it lacks a part or is of a later format than `newest`."""
    try:
        return kind.model_validate(read_json(path, newest))
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged: {where} is missing or wrong.") from None


def require_format(path: Path, version: int, newest: int) -> None:
    """Refuse a file of a later format than this release knows."""
    if version > newest:
        raise NewerFormatError(f"{path} has format {version}, which needs a newer ambusite.")


class NewerFormatError(InputError):
    """Unlike damage, this must never be mended by writing the file again."""


def digest(*values: Any) -> str:
    """A fingerprint of the content of arrays, records and plain values.

    A record's keyword-only field counts only when it is not at its default. So adding one for a new
    feature leaves the stored campaigns of studies without that feature valid.
    """
    sha = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray):
            sha.update(f"{value.dtype}{value.shape}".encode())
            sha.update(np.ascontiguousarray(value).data)
        elif dataclasses.is_dataclass(value):
            parts = [(field, getattr(value, field.name)) for field in dataclasses.fields(value)]
            add([part for field, part in parts if not (field.kw_only and part is field.default)])
        elif isinstance(value, list | tuple):
            sha.update(f"[{len(value)}".encode())
            for item in value:
                add(item)
        else:
            sha.update(f"{value!r},".encode())

    add(values)
    return sha.hexdigest()[:32]


def parts_of(path: Path) -> list[Path]:
    """The files that a path stands for: itself, or all those of a folder or a shapefile."""
    parts: Iterable[Path] = [path]
    if os.path.isdir(path):  # noqa: PTH112
        parts = path.rglob("*")
    elif path.suffix.lower() == ".shp":
        parts = (part for part in path.parent.glob("*") if part.stem == path.stem)
    return sorted(filter(os.path.isfile, parts))


def stamp(path: Path) -> Stamp:
    """The size and time of each of a file's parts, which show whether it has changed."""
    return tuple((part.st_size, part.st_mtime_ns) for part in map(Path.stat, parts_of(path)))


def file_digest(path: Path) -> str:
    """SHA-256 of a file; for a folder or a shapefile, of its files one after another."""
    sha = hashlib.sha256()
    for part in parts_of(path):
        with part.open("rb") as file:
            while block := file.read(1 << 20):
                sha.update(block)
    return sha.hexdigest()


def unused(folder: Path, stem: str, suffix: str = "", content: bytes | None = None) -> Path:
    """A name in the folder that nothing has, whatever its case, or a file that has this content."""
    taken = {path.name.casefold(): path for path in folder.glob("*")}
    for number in itertools.count(1):
        path = folder / (f"{stem} ({number}){suffix}" if number > 1 else f"{stem}{suffix}")
        other = taken.get(path.name.casefold())
        if not other or (content and other.is_file() and other.read_bytes() == content):
            return other or path
    raise AssertionError
