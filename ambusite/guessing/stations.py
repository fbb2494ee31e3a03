"""A stations file from a log whose rows give their station's coordinates."""

import re

import numpy as np
import pandas as pd

from ambusite.guessing.columns import words_of
from ambusite.readers.places import read_places
from ambusite.readers.tables import Table
from ambusite.storage.files import Json

# A unit with under this share of the usual unit's calls is a reserve or a visitor.
_REGULAR = 0.33


def derive_stations(table: Table, lat: str, lon: str, unit: str | None) -> list[Json]:
    degrees = read_places(table, lat, lon).round(5)
    rows = pd.DataFrame({"lat": degrees[:, 0], "lon": degrees[:, 1]})
    rows["unit"] = (
        table.text(unit).to_numpy()
        if unit
        else "station " + rows["lat"].astype(str) + rows["lon"].astype(str)
    )
    naming = [
        h
        for h in table.header
        if h not in (lat, lon, unit)
        and re.search(r"station|post\b|base\b|service|depot", words_of(h))
    ]
    naming = [
        heading
        for heading in naming
        if table.text(heading).nunique() <= 2 * len(rows[["lat", "lon"]].drop_duplicates())
    ]
    rows["name"] = table.text(naming[0]).to_numpy() if naming else ""
    rows = rows[rows["unit"] != ""].dropna()

    calls = rows["unit"].value_counts()
    regular = calls >= _REGULAR * np.median(np.repeat(calls.to_numpy(), calls.to_numpy()))
    homes = rows.value_counts().reset_index().drop_duplicates("unit")
    stations: list[Json] = []
    for _, units in homes.groupby(["lat", "lon"], sort=False):
        ids, first = sorted(units["unit"]), units.iloc[0]
        if count := int(regular[ids].sum()):
            taken = {station["name"] for station in stations}
            name = (
                first["name"]
                if first["name"] not in ("", *taken)
                else f"{first['name'] or 'Station'} {len(stations) + 1}"
            )
            unit_ids = (
                {
                    "unit_ids": ";".join(ids) + ";"
                    if any(" " in unit for unit in ids)
                    else " ".join(ids)
                }
                if unit
                else {}
            )
            stations.append(
                {
                    "name": name,
                    "lat": float(first["lat"]),
                    "lon": float(first["lon"]),
                    "units": count,
                    **unit_ids,
                }
            )
    return stations
