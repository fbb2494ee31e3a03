"""The columns that name an export's incidents, units, priorities and vehicle types."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ambusite.guessing.events import Whereabouts
from ambusite.readers.headings import named, says
from ambusite.readers.matching import id_keys
from ambusite.readers.plausibility import numbers_rows
from ambusite.readers.tables import Table
from ambusite.results.commands import Guess
from sim.arrays import Floats

INCIDENT = (
    r"response 03",
    r"(call|cad|event|mission|master incident) ?(number|num|no|nr|id)\b",
    r"(incident|inc|run|case|job|response) ?(number|num|no|nr|id|key)\b",
    r"^(incident|event|call|mission|id|number)$|^dispatch internal id$",
    r"(call|cad|incident|job) ?ref|^cfs\b|^einsatz ?(nummer|nr)$|^n[uú]m[eé]ro$",
)
_VEHICLE = r"(unit|vehicle|apparatus|resource|ambulance)"
_UNIT = (
    r"response 14",
    r"response 13",
    rf"{_VEHICLE} ?(neris )?(id|name|number|no|code)\b|call ?sign|radio name",
    rf"^((primary|first|responding|assigned|lead) ?)?({_VEHICLE}|permanence)$",
)
_KINDS = {
    "priority": (
        r"final priority|^priority$|dispatch 05",
        r"priority|urgency|acuity|severity|triage|^level$",
    ),
    "vehicle": (rf"{_VEHICLE} type",),
}
_GROUND = r"area|district|ground|zone|due|box|nearest|closest"  # Where a call was, not who went.
_MOST_UNITS = 500


def guess_incident(
    table: Table, headings: Sequence[str], start: Floats, xy: Floats
) -> Guess | None:
    """An id is nearly always different, and rows that share one share their place and hour."""
    for heading in named(headings, *INCIDENT):
        ids = table.text(heading)
        if ids.nunique() <= 0.15 * len(ids) or numbers_rows(ids, start, xy):
            continue
        rows = pd.DataFrame({"id": ids.to_numpy(), "start": start, "x": xy[:, 0]})[
            ids.to_numpy() != ""
        ]
        steps = rows.sort_values("start").groupby("id").diff().abs()
        steps = steps[steps["start"] <= 20 * 60]
        apart, later = (steps["start"] > 120) | (steps["x"] > 0.5), steps["start"] > 0
        if apart.sum() <= max(0.2 * later.sum(), 0.005 * ids.nunique()):
            return Guess(column=heading, why="its name")
    return None


def guess_unit(
    table: Table, headings: Sequence[str], places: Whereabouts, known: dict[str, dict[str, int]]
) -> tuple[Guess, str | None] | None:
    """The column that says who went, and the column of the stations file that it matches.

    `known` gives, for each column of that file, the station that each of its values belongs to.
    """
    few = [
        h for h in headings if 0 < table.text(h).nunique() <= max(_MOST_UNITS, 0.15 * len(table))
    ]
    by_name = list(named(few, *_UNIT))
    for own, stations in known.items():
        shares = {}
        for heading in dict.fromkeys([*by_name, *(h for h in few if not says(h, _GROUND))]):
            text = table.text(heading).str.lower()
            station = np.asarray(text.map(stations), float)
            numeric = text[np.isfinite(station)].str.fullmatch(r"\d+").all()
            if not numeric or heading in by_name or _serves_its_ground(station, places):
                shares[heading] = np.isfinite(station).mean()
        if (best := max(shares.values(), default=0)) > 0.2:
            heading = next(heading for heading, share in shares.items() if share >= 0.9 * best)
            if heading in by_name or not by_name or (best > 0.5 and says(own, "unit")):
                return Guess(
                    column=heading, why=f'its values, which are in the stations\' "{own}"'
                ), own
    # With no list to check it against, a station's column is still a guide to the bases.
    for heading in [*by_name, *(() if known else named(few, r"^station$|from station"))]:
        keys = id_keys(table.text(heading))
        counts = keys.str.fullmatch(r"\d?").all() and not says(heading, r"\b(id|no|number)$")
        if (keys != "").mean() > 0.5 and not counts:
            return Guess(column=heading, why="its name"), None
    return None


def guess_kinds(table: Table, headings: Sequence[str]) -> dict[str, Guess]:
    """The priority and the vehicle type, each of which has few values."""
    found = {
        key: next(
            (h for h in named(headings, *words) if table.text(h).nunique() <= 0.15 * len(table)),
            None,
        )
        for key, words in _KINDS.items()
    }
    return {key: Guess(column=heading, why="its name") for key, heading in found.items() if heading}


def _serves_its_ground(station: Floats, places: Whereabouts) -> bool:
    """Whether calls lie nearer to these stations than to others, as they do not for a code."""
    known = np.isfinite(station + places.xy[:, 0])
    if places.stations is None or known.sum() < 20:
        return False
    own = places.stations[station[known].astype(int)]
    km, others = (
        np.hypot(*(places.xy[known] - xy).T) for xy in (own, np.roll(own, len(own) // 2, 0))
    )
    return bool((others - km).mean() > 4 * (others - km).std() / np.sqrt(len(km)) > 0)
