"""How the model's stations differ, as a table, and the units' hours as rows of a stations file."""

from collections.abc import Callable, Mapping, Sequence

from ambusite.amounts import clock, figure
from ambusite.results.calibration import ModelDescription, StationModel
from ambusite.storage.stations import csv_text

Cell = Callable[[StationModel], str]


def _pair(values: tuple[float, float], text: Callable[[float], str]) -> str:
    return " / ".join(dict.fromkeys(map(text, values)))


def _signed(minutes: float) -> str:
    return figure(minutes, "minutes", True)


_COLUMNS: dict[str, tuple[Cell, str]] = {
    "Turnout": (
        lambda row: _pair(row.turnout, clock),
        "Turnout is the mean, on the calls that are measured.",
    ),
    "Drive": (
        lambda row: _pair(row.lag, _signed),
        "Drive is the time that a trip takes beyond the median station's on a like route.",
    ),
    "Variation": (
        lambda row: _pair(row.scatter, "\u00d7{:.1f}".format),
        "Variation is how much its drives vary, against the median station's.",
    ),
    "Away": (
        lambda row: f"{row.away:.0%}",
        "Away is the share of time that each unit spends on work that the log leaves out.",
    ),
    "Counted as": (
        lambda row: "last resort" if row.handicap is None else _signed(row.handicap),
        "Counted as is how much farther than it is dispatchers take the station to be, so a "
        "favoured one has a minus.",
    ),
}


def columns(model: ModelDescription) -> dict[str, Cell]:
    """The columns in which the stations differ."""
    cells = {heading: cell for heading, (cell, _) in _COLUMNS.items()}
    return {name: cell for name, cell in cells.items() if len({*map(cell, model.stations)}) > 1}


def cells(row: StationModel, shown: Mapping[str, Cell]) -> list[str]:
    return [cell(row) for cell in shown.values()]


def legend(model: ModelDescription, shown: Mapping[str, Cell]) -> str:
    """What the columns mean."""
    sentences = [_COLUMNS[heading][1] for heading in shown]
    if model.night:
        start, end = model.night
        sentences.append(f"Two figures are by day, and by night from {start}:00 to {end}:00.")
    return " ".join(sentences)


def hours_csv(stations: Sequence[StationModel]) -> str:
    """The stations whose hours were found in the log, in a stations file's columns."""
    rows = [(row.name, row.unit_ids or "", row.hours_found) for row in stations if row.hours_found]
    text = csv_text(("name", "unit_ids", "unit_hours"), rows) if rows else ""
    return text.lstrip("\ufeff").replace("\r\n", "\n").strip()
