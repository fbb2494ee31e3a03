"""A stations file from a log: from its stations' coordinates, or from its units' drives."""

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fclusterdata

from ambusite.guessing.columns import STATION
from ambusite.phrases import some
from ambusite.readers.headings import says
from ambusite.readers.place_columns import find_places
from ambusite.readers.places import read_places
from ambusite.readers.points import INFERRED
from ambusite.readers.tables import Table
from ambusite.results.plans import StationRow
from sim.arrays import Floats
from sim.calibration.bases import infer_bases
from sim.geo.projection import Projection
from sim.plans.duties import join_ids

# A unit is a reserve or a visitor unless it appears in most stretches of the log, and has more
# than a small share of the busiest unit's calls.
_FEWEST_CALLS = 0.04
_REGULAR = 0.6
_STRETCHES = 10
_ONE_STATION_KM = 0.3
_MOST_PLACES = 500


def station_places(table: Table) -> dict[str, str]:
    """The columns with the place of each row's station, if the log has them."""
    found = find_places(table, [heading for heading in table.header if says(heading, STATION)])
    few = all(table.text(heading).nunique() <= _MOST_PLACES for heading in found.values())
    return found if few else {}


def derive_stations(
    table: Table, place: dict[str, str], unit: str | None, crs: str | None
) -> list[StationRow]:
    """Make a list of stations from the station coordinates in a log."""
    rows = pd.DataFrame(read_places(table, place, crs).round(5), columns=["lat", "lon"])
    rows["unit"] = (
        table.text(unit).to_numpy() if unit else rows["lat"].astype(str) + rows["lon"].astype(str)
    )
    places = len(rows[["lat", "lon"]].drop_duplicates())
    naming = [
        heading
        for heading in table.header
        if heading not in (*place.values(), unit)
        and says(heading, r"station|post\b|base\b|service|depot|permanence|caserne|wache")
        and table.text(heading).nunique() <= 2 * places
    ]
    rows["name"] = table.text(naming[0]).to_numpy() if naming else ""
    rows = rows[rows["unit"] != ""].dropna()
    regular = _regular(rows["unit"])
    homes = rows.value_counts().reset_index().drop_duplicates("unit")
    degrees = homes[["lat", "lon"]].to_numpy()
    xy = Projection.around(degrees).to_km(degrees)
    station = fclusterdata(xy, _ONE_STATION_KM, "distance") if len(xy) > 1 else np.zeros(1)

    stations: list[StationRow] = []
    for _, units in homes.groupby(station, sort=False):
        ids, busiest = sorted(units["unit"]), units.iloc[0]
        if count := int(regular[ids].sum()):
            name, lat, lon = busiest["name"], float(busiest["lat"]), float(busiest["lon"])
            if name in ("", *(station.name for station in stations)):
                which = f"base of {some(ids, 2)}" if unit else f"at {lat:.3f}, {lon:.3f}"
                name = f"{name or 'Unnamed station'} ({which})"
            stations.append(_row(name, lat, lon, count, ids if unit else []))
    return stations


def inferred_stations(units: "pd.Series[str]", degrees: Floats, drives: Floats) -> list[StationRow]:
    """Make a list of stations from where each regular unit's drives are shortest."""
    regular = _regular(units[units != ""])
    known = (
        np.isfinite(degrees[:, 0]) & (drives > 0) & units.isin(regular.index[regular]).to_numpy()
    )
    if not known.any():
        return []
    projection, (unit, ids) = (
        Projection.around(degrees[known]),
        pd.factorize(units[known], sort=True),
    )
    stations = []
    for xy, own in infer_bases(unit, projection.to_km(degrees[known]), drives[known]):
        names, (lat, lon) = list(ids[own]), projection.to_degrees(xy[None])[0].round(3).tolist()
        name = f"{INFERRED} of {some(names, 3)}"
        stations.append(_row(name, lat, lon, len(own), names))
    return stations


def _row(name: str, lat: float, lon: float, units: int, ids: list[str]) -> StationRow:
    cells = {"name": name, "lat": lat, "lon": lon, "units": units}
    return StationRow.model_validate(cells | ({"unit_ids": join_ids(ids)} if ids else {}))


def _regular(units: "pd.Series[str]") -> "pd.Series[bool]":
    stretch = pd.Series(np.arange(len(units)) * _STRETCHES // max(len(units), 1), units.index)
    calls = units.value_counts()
    often = stretch.groupby(units).nunique() >= _REGULAR * _STRETCHES
    return often & (calls >= _FEWEST_CALLS * calls.max())
