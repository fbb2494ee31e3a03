"""The files that the user gives the page, each batch in a folder of its own."""

import re
import shutil
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from ambusite.storage.drafts import file_stem
from ambusite.storage.files import explained
from sim.errors import InputError

MOST_FILES = 200
KINDS = ("calls", "stations", "roads", "zones")  # The batches of version 0.2's set-up.


@dataclass(frozen=True)
class Uploads:
    """A folder that takes batches of files, each under a name that the page makes up."""

    folder: Path

    def files(self, batch: str) -> list[Path]:
        return sorted(self._folder_of(batch).glob("[!.]*"))

    def clear(self, batch: str) -> None:
        shutil.rmtree(self._folder_of(batch), ignore_errors=True)

    async def receive(self, batch: str, name: str, body: AsyncIterator[bytes]) -> None:
        """Store a file whole or not at all, under a plain form of its name."""
        folder = self._folder_of(batch)
        if len(self.files(batch)) >= MOST_FILES:
            raise InputError(f"Choose at most {MOST_FILES} files, or one zip archive of them.")
        parts = re.split(r"[/\\]", name)[-1].lstrip("._").split(".")
        path = folder / ".".join(map(file_stem, [parts[0], *filter(None, parts[1:][-2:])]))
        if path.exists():
            raise InputError(f'Two of the files would be named "{path.name}". Rename one.')
        partial = path.with_name(f".{path.name}")
        try:
            with explained(path):
                folder.mkdir(parents=True, exist_ok=True)
                with partial.open("wb") as file:
                    async for block in body:
                        file.write(block)
                partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _folder_of(self, batch: str) -> Path:
        if not (re.fullmatch("[0-9a-f]{12}|plan", batch) or batch in KINDS):
            raise InputError("This page takes no such file.")
        return self.folder / batch
