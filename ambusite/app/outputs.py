"""The files and reports that the page has made. None is ever written over."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ambusite.reporting.exports import EXPORTS
from ambusite.storage.drafts import file_stem
from ambusite.storage.files import explained, text_writer, unused, write_files
from ambusite.storage.results import POSTING_FILES, REPORT, ROSTER

_SERVED = (REPORT, *POSTING_FILES, ROSTER, *EXPORTS)


@dataclass(frozen=True)
class Made:
    """A saved plan or a report, with the address of each of its files by name."""

    name: str
    time: datetime
    links: dict[str, str]


@dataclass(frozen=True)
class Outputs:
    """The subfolders `plans` and `reports` of the app's folder."""

    folder: Path

    def files(self) -> dict[str, Path]:
        """The files that the page may fetch, by their addresses."""
        patterns = "plans/*.csv", *(f"reports/*/{name}" for name in _SERVED)
        found = (path for pattern in patterns for path in self.folder.glob(pattern))
        inside = (p for p in found if p.resolve().is_relative_to(self.folder.resolve()))
        return {path.relative_to(self.folder).as_posix(): path for path in inside}

    def links(self, *paths: Path) -> dict[str, str]:
        """The addresses of these files, and of those in these folders, by name."""
        files = self.files().items()
        return {p.name: at for own in paths for at, p in files if own in (p, p.parent)}

    def made(self) -> list[Made]:
        """Everything that was made, the latest first."""

        def each() -> Iterator[Made]:
            files = self.files()
            for address, path in files.items():
                time = datetime.fromtimestamp(path.stat().st_mtime)
                if address.startswith("plans/"):
                    yield Made(path.stem, time, {path.name: address})
                elif path.name == REPORT:
                    links = {p.name: at for at, p in files.items() if p.parent == path.parent}
                    yield Made(path.parent.name, time, links)

        return sorted(each(), key=lambda made: made.time, reverse=True)

    def save_plan(self, name: str, text: str) -> Path:
        """Write a stations file, unless one of this name has this text already."""
        path = unused(self.folder / "plans", file_stem(name), ".csv", text.encode())
        if not path.exists():
            write_files({path: text_writer(text)})
        return path

    def new_report(self, name: str) -> Path:
        """An empty folder for a report."""
        with explained(path := unused(self.folder / "reports", file_stem(name))):
            path.mkdir(parents=True)
        return path
