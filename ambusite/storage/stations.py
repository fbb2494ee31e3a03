"""Plans and rejected rows as files that spreadsheets and map programs open safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from ambusite.storage.files import Json, json_text


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which the table
    reader takes off again."""

    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and re.match(r"\s*'*[=+\-@]", cell)
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows([guarded(cell) for cell in row] for row in (header, *rows))
    # Spreadsheets read UTF-8 only when it is marked.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def stations_csv(stations: list[Json]) -> str:
    header = list(dict.fromkeys(key for station in stations for key in station))
    return csv_text(header, ([station.get(key, "") for key in header] for station in stations))


def stations_geojson(stations: list[Json]) -> str:
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [station["lon"], station["lat"]]},
            "properties": {
                key: value for key, value in station.items() if key not in ("lat", "lon")
            },
        }
        for station in stations
    ]
    return json_text({"type": "FeatureCollection", "features": features})
