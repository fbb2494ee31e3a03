"""Plans and rejected rows as files that spreadsheets and map programs open safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from ambusite.results.plans import StationRow
from ambusite.storage.files import json_text


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Rows as CSV text.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which the table reader
    takes off again.
    """

    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and re.match(r"\s*'*[=+\-@]", cell)
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows([guarded(cell) for cell in row] for row in (header, *rows))
    # Spreadsheets read UTF-8 only when it is marked.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def stations_csv(stations: Sequence[StationRow]) -> str:
    """Stations as a file that ambusite reads back."""
    rows = [station.cells() for station in stations]
    header = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text(header, ([row.get(key, "") for key in header] for row in rows))


def stations_geojson(stations: Sequence[StationRow]) -> str:
    """Stations as a layer of points."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [station.lon, station.lat]},
            "properties": {
                key: value for key, value in station.cells().items() if key not in ("lat", "lon")
            },
        }
        for station in stations
    ]
    return json_text({"type": "FeatureCollection", "features": features})
