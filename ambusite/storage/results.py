"""The files that hold a study's answer."""

import os
from pathlib import Path

from ambusite.storage.files import Json, Writer, json_text, read_json, text_writer, write_files
from ambusite.storage.stations import stations_csv, stations_geojson
from sim.errors import InputError

FORMAT = 1
RESULTS = "results.json"
FIGURES = "figures.json"
REPORT = "report.html"


def write_results(out: Path, results: Json, figures: Json, page: str) -> None:
    texts = {
        FIGURES: json_text({"format": FORMAT, **figures}, None),
        REPORT: page,
        RESULTS: json_text(results),
    }
    files: dict[Path, Writer] = {out / name: text_writer(text) for name, text in texts.items()}
    if results["command"] == "run":
        stations = results["plans"]["recommended"]["stations"]
        files = station_files(out, "stations", stations) | files
    write_files(files)


def station_files(folder: Path, name: str, stations: list[Json]) -> dict[Path, Writer]:
    return {
        folder / f"{name}.csv": text_writer(stations_csv(stations)),
        folder / f"{name}.geojson": text_writer(stations_geojson(stations)),
    }


def read_results(folder: str | os.PathLike[str]) -> Json:
    """The `results.json` that `run` or `validate` left in a folder."""
    path = Path(folder) / RESULTS
    if not path.exists():
        raise InputError(
            f"{folder} has no {RESULTS}. Name the folder that `ambusite run` or `validate` wrote."
        )
    return read_json(path, FORMAT)


def read_figures(folder: Path) -> Json:
    return read_json(folder / FIGURES, FORMAT)
