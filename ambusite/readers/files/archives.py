"""Opening archives and folders, within a limit on what they unpack to."""

import bz2
import contextlib
import gzip
import lzma
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ambusite.readers.files.kinds import Kind, kind_of, require_file
from sim.errors import InputError

MOST_BYTES = 2_000_000_000
MOST_RATIO = 300  # Tables pack to about a tenth, and the most repetitive XML to a hundredth.
MOST_MEMBERS = 100_000
_ANY_RATIO_BYTES = 50_000_000
_MOST_DEPTH = 3
_STREAMS: dict[Kind, Callable[[Path], Any]] = {
    Kind.GZIP: gzip.open,
    Kind.BZIP2: bz2.open,
    Kind.XZ: lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, gzip.BadGzipFile)
_SIDECARS = {".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".xml"}


@dataclass(frozen=True)
class Member:
    """A file that is ready to read at `path`. Messages call it by its `name`."""

    path: Path
    name: Path
    kind: Kind


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[list[Member]]:
    """The file itself, or the files in it, which last until the block ends."""
    require_file(path)
    try:
        with contextlib.ExitStack() as folders:
            members = list(_Unpacking(path, folders).members(path, path, 0))
            if not members:
                raise InputError(f"{path} holds no files.")
            yield members
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


class _Unpacking:
    """Unpacks one file into private temporary folders, and counts the bytes."""

    def __init__(self, path: Path, folders: contextlib.ExitStack) -> None:
        self.path, self.folders, self.written = path, folders, 0
        ratio = MOST_BYTES if path.is_dir() else MOST_RATIO * path.stat().st_size
        self.limit = min(MOST_BYTES, max(ratio, _ANY_RATIO_BYTES))

    def members(self, path: Path, name: Path, depth: int) -> Iterator[Member]:
        kind = kind_of(path)
        if kind is Kind.FOLDER:
            yield from self._in_folder(path, name, depth)
        elif kind in (Kind.ZIP, Kind.TAR, *_STREAMS):
            if depth == _MOST_DEPTH:
                raise InputError(f"{name} holds archives within archives. Unpack it first.")
            folder = Path(self.folders.enter_context(tempfile.TemporaryDirectory()))
            try:
                self._unpack(path, kind, folder)
            except (*_DAMAGE, EOFError, UnicodeError, NotImplementedError) as error:
                raise InputError(
                    f"{name} is {kind.value} that is damaged or cut short: {error}."
                ) from None
            inner = folder / path.stem if kind in _STREAMS else folder
            yield from self.members(inner, name, depth + 1)
        else:
            if kind is Kind.WORKBOOK and zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as book:
                    self._require_room(sum(entry.file_size for entry in book.infolist()))
            yield Member(path, name, kind)

    def _in_folder(self, folder: Path, name: Path, depth: int) -> Iterator[Member]:
        paths = sorted(p for p in folder.iterdir() if not p.name.startswith((".", "_")))
        shapefiles = {path.stem for path in paths if path.suffix.lower() == ".shp"}
        found = [
            member
            for path in paths
            if not (path.suffix.lower() in _SIDECARS and {path.stem, path.stem[:-4]} & shapefiles)
            for member in self.members(path, name / path.name, depth)
        ]
        # A folder of Parquet files is one table, and its folders' names may hold a column.
        is_table = len(found) > 0 and all(member.kind is Kind.PARQUET for member in found)
        if is_table and (not depth or any("=" in path.name for path in paths)):
            found = [Member(folder, name, Kind.PARQUET)]
        yield from found

    def _unpack(self, path: Path, kind: Kind, folder: Path) -> None:
        if kind in _STREAMS:
            with _STREAMS[kind](path) as stream:
                self._write(stream, folder, path.stem)
        elif kind is Kind.ZIP:
            with zipfile.ZipFile(path) as archive:
                entries = [entry for entry in archive.infolist() if not entry.is_dir()]
                self._require_room(sum(entry.file_size for entry in entries), len(entries))
                if any(entry.flag_bits & 1 for entry in entries):
                    raise InputError(f"{self.path} is locked with a password. Unpack it first.")
                for entry in entries:
                    with archive.open(entry) as stream:
                        self._write(stream, folder, entry.filename)
        else:
            with tarfile.open(path, "r:") as tar:
                for count, member in enumerate(tar):
                    self._require_room(member.size, count)
                    if member.isfile() and (file := tar.extractfile(member)):
                        self._write(file, folder, member.name)

    def _write(self, stream: IO[bytes], folder: Path, name: str) -> None:
        """Write a member below the folder, whatever place its name asks for."""
        parts = PurePosixPath(name.replace("\\", "/").replace(":", "_").replace("\0", "")).parts
        target = folder.joinpath(*(part for part in parts if part.strip("./ ")))
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            while block := stream.read(1 << 22):
                self._require_room(len(block))
                self.written += file.write(block)

    def _require_room(self, size: int, members: int = 0) -> None:
        if self.written + size > self.limit or members > MOST_MEMBERS:
            raise InputError(
                f"{self.path} unpacks to more than the limit, which is {MOST_BYTES / 1e9:g} GB, "
                f"{MOST_RATIO} times an archive's own size, and {MOST_MEMBERS:,} files. If you "
                "trust it, unpack it yourself."
            )
