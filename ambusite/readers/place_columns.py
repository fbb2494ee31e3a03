"""Finding the columns that hold a table's places."""

import itertools
from collections.abc import Sequence

import numpy as np

from ambusite.readers.headings import named, says, words_of
from ambusite.readers.places import PAIR, read_angles, read_places, usual_places
from ambusite.readers.tables import Table
from sim.errors import InputError

_AXES = {
    "lat": r"\blat(itude?|itudine)?\b|latitude|breite",
    "lon": r"\b(lon|lng|long|longitude?|longitudine)\b|longitude|l(ä|ae)nge",
    "x": r"\bx\b|easting|\bx ?coord|^(geo|coord|point|map)x$",
    "y": r"\by\b|northing|\by ?coord|^(geo|coord|point|map)y$",
}
_LEAST_FILLED = 0.7  # Of the fullest pair's rows.


def places_of(table: Table) -> dict[str, str]:
    """The keys that name the places in a file of points, by the usual headings or any others."""
    return usual_places(table) or find_places(table, [h for h in dict.fromkeys(table.header) if h])


def find_places(table: Table, headings: Sequence[str]) -> dict[str, str]:
    """The keys that name the places among these headings: lat and lon, x and y, or location.

    The columns must hold numbers as well as have the names, and full ones go before sparse ones.
    """
    found: list[tuple[float, dict[str, str]]] = []
    for one, other in (("lat", "lon"), ("x", "y")):
        filled = {h: _share_of_numbers(table, h) for h in named(headings, _AXES[one], _AXES[other])}
        ends = ([h for h in filled if filled[h] and says(h, _AXES[axis])] for axis in (one, other))
        pairs = [(a, b) for a, b in itertools.product(*ends) if a != b and not _codes(table, a, b)]
        pairs.sort(key=lambda pair: len(set(_words(pair[0])) ^ set(_words(pair[1]))))
        found += [(min(filled[a], filled[b]), {one: a, other: b}) for a, b in pairs]
    for heading in dict.fromkeys([*named(headings, "scene|incident|location"), *headings]):
        text = table.text(heading)
        if (share := float(text.str.contains(PAIR).mean())) > 0.5 * (text != "").mean():
            try:
                read_places(table, {"location": heading})
            except InputError:
                # Large numbers may only lack their crs.
                if not text.str.contains(r"(?:^|[^\d.,])\d{5}").any():
                    continue
            found.append((share, {"location": heading}))
    fullest = max((share for share, _ in found), default=0)
    return next((keys for share, keys in found if share >= _LEAST_FILLED * fullest), {})


def _words(heading: str) -> list[str]:
    return words_of(heading).split()


def _share_of_numbers(table: Table, heading: str) -> float:
    """The share of rows with a coordinate; 0 for a column of other things."""
    present, values = (table.text(heading) != "").sum(), read_angles(table, heading)
    known = values[np.isfinite(values) & (values != 0)]
    return 0 if np.isfinite(values).sum() < present / 2 else len(known) / len(table)


def _codes(table: Table, *headings: str) -> bool:
    """Whether these columns have only small whole numbers, which are too coarse for places."""
    values = np.nan_to_num([table.numbers(heading) for heading in headings])
    return len(table) > 20 and bool((values % 1 == 0).all() and 0 < np.abs(values).max() < 1000)
