"""A stations file from a log whose rows give their station's coordinates."""

import re

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fclusterdata

from ambusite.guessing.columns import words_of
from ambusite.readers.places import read_places
from ambusite.readers.points import join_ids
from ambusite.readers.tables import Table
from ambusite.results.plans import StationRow
from sim.geo.projection import Projection

# A unit is a reserve or a visitor unless it appears in most stretches of the log, and has more
# than a small share of the busiest unit's calls.
_FEWEST_CALLS = 0.04
_REGULAR = 0.6
_STRETCHES = 10
_ONE_STATION_KM = 0.3


def derive_stations(table: Table, lat: str, lon: str, unit: str | None) -> list[StationRow]:
    """Make a list of stations from the station coordinates in a log."""
    rows = pd.DataFrame(read_places(table, lat, lon).round(5), columns=["lat", "lon"])
    rows["unit"] = (
        table.text(unit).to_numpy() if unit else rows["lat"].astype(str) + rows["lon"].astype(str)
    )
    places = len(rows[["lat", "lon"]].drop_duplicates())
    naming = [
        h
        for h in table.header
        if h not in (lat, lon, unit)
        and re.search(r"station|post\b|base\b|service|depot", words_of(h))
    ]
    naming = [heading for heading in naming if table.text(heading).nunique() <= 2 * places]
    rows["name"] = table.text(naming[0]).to_numpy() if naming else ""
    rows = rows[rows["unit"] != ""].dropna()

    stretch = pd.Series(np.arange(len(rows)) * _STRETCHES // len(rows), rows.index)
    calls = rows["unit"].value_counts()
    regular = stretch.groupby(rows["unit"]).nunique() >= _REGULAR * _STRETCHES
    regular &= calls >= _FEWEST_CALLS * calls.max()
    homes = rows.value_counts().reset_index().drop_duplicates("unit")
    degrees = homes[["lat", "lon"]].to_numpy()
    xy = Projection.around(degrees).to_km(degrees)
    station = fclusterdata(xy, _ONE_STATION_KM, "distance") if len(xy) > 1 else np.zeros(1)

    stations: list[StationRow] = []
    for _, units in homes.groupby(station, sort=False):
        ids, busiest = sorted(units["unit"]), units.iloc[0]
        if count := int(regular[ids].sum()):
            name = busiest["name"]
            if name in ("", *(station.name for station in stations)):
                name = f"{name or 'Station'} {len(stations) + 1}"
            place = {"name": name, "lat": float(busiest["lat"]), "lon": float(busiest["lon"])}
            stations.append(
                StationRow.model_validate(
                    place | {"units": count} | ({"unit_ids": join_ids(ids)} if unit else {})
                )
            )
    return stations
