"""The files that hold a study's answer, and where they go."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ambusite.results.base import FORMAT, Json
from ambusite.results.figures import Figures
from ambusite.results.plans import StationRow
from ambusite.results.study import StudyResults
from ambusite.storage.files import (
    Writer,
    json_text,
    read_json,
    read_record,
    require_unmixed,
    text_writer,
)
from ambusite.storage.models import MODEL
from ambusite.storage.stations import stations_csv, stations_geojson
from ambusite.study.settings import Study
from sim.errors import InputError

RESULTS = "results.json"
FIGURES = "figures.json"
FOLLOW_UP = "follow-up.json"
REPORT = "report.html"
ROSTER = "roster.csv"
POSTING_FILES = "posting.html", "posting.csv"


def result_files(
    out: Path, results: StudyResults, figures: Figures, page: str
) -> dict[Path, Writer]:
    """The writers of a study's results, figures and report, and of any recommended stations."""
    texts = {FIGURES: json_text(figures, None), REPORT: page, RESULTS: json_text(results)}
    files: dict[Path, Writer] = {out / name: text_writer(text) for name, text in texts.items()}
    if results.command == "run":
        files = station_files(out, "stations", results.plans["recommended"].stations) | files
    return files


def left_over(folder: Path, inputs: Sequence[Path]) -> list[Path]:
    """The files that only some runs write, of those that the folder's last run wrote.

    Any that are among the `inputs` of this one are left out.
    """
    try:
        earlier = read_json(folder / RESULTS, FORMAT)
    except InputError:
        return []
    names = [MODEL] if earlier.get("calls") else []
    names += POSTING_FILES if (earlier.get("posting") or {}).get("periods") else ()
    names += [ROSTER] * bool(earlier.get("roster"))
    kept = {path.resolve() for path in inputs}
    return [folder / name for name in names if (folder / name).resolve() not in kept]


def station_files(folder: Path, name: str, stations: Sequence[StationRow]) -> dict[Path, Writer]:
    """The writers of a plan as CSV and as GeoJSON."""
    return {
        folder / f"{name}.csv": text_writer(stations_csv(stations)),
        folder / f"{name}.geojson": text_writer(stations_geojson(stations)),
    }


def read_results(folder: str | os.PathLike[str]) -> Json:
    """A stored `results.json`.

    Args:
        folder: a folder that `run` or `validate` wrote.
    """
    return read_json(_results_path(Path(folder)), FORMAT)


def load_results(folder: Path) -> StudyResults:
    """A folder's results, checked and typed."""
    return read_record(_results_path(folder), StudyResults, FORMAT)


def load_figures(folder: Path) -> Figures:
    """What a folder's report draws."""
    return read_record(folder / FIGURES, Figures, FORMAT)


def _results_path(folder: Path) -> Path:
    if not (folder / RESULTS).exists():
        raise InputError(
            f"{folder} has no {RESULTS}. Name the folder that `ambusite run` or `validate` wrote."
        )
    require_unmixed(folder / RESULTS)
    return folder / RESULTS


_NAME = "ambusite-results"
STUDIES = Path(_NAME) / "studies"
"""Where the app keeps the studies that it sets up."""


def default_folder(study: Study) -> Path:
    """The results folder for a study when the user names none.

    In the working folder, unless the inputs are there: nothing goes beside them unasked.
    """
    source = study.stations or study.demand
    assert source
    inputs = source.file.resolve().parent
    return (Path.home() if Path.cwd().resolve() == inputs else Path()) / _NAME / inputs.name


def protect_inputs(inputs: Iterable[Path], outputs: Sequence[Path]) -> None:
    """Refuse to write any output over one of the inputs."""
    for path in inputs:
        if any(output.exists() and output.samefile(path) for output in outputs):
            raise InputError(
                f"The results would overwrite {path}, which is one of the study's inputs. Choose "
                "another --out."
            )
