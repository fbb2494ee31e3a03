"""Small studies with no log, in which every plan can be listed and simulated."""

import tempfile

import numpy as np
import pandas as pd
import shapely

import ambusite
from tests.ambusite.test_zones import write_layer
from tests.logs import MAP

TYPES = [{"name": "engine"}, {"name": "ambulance"}]


def at(xy, **columns):
    degrees = MAP.to_degrees(np.array(xy, float).reshape(-1, 2))
    return pd.DataFrame(degrees, columns=["lat", "lon"]).assign(**columns)


def town_study(folder, stations, demand, sites=None, calls=6000, **changes):
    """A study of stated delays. Its districts, if asked for, are the west and the east."""
    folder.mkdir(parents=True, exist_ok=True)
    demand.to_csv(folder / "demand.csv", index=False)
    for name, rows in (("stations", stations), ("sites", sites)):
        if rows is not None:
            rows.to_csv(folder / f"{name}.csv", index=False)
            changes[name] = {"file": f"{name}.csv"}
    if changes.get("districts") is True:
        halves = [("west", shapely.box(-99, -99, 0, 99)), ("east", shapely.box(0, -99, 99, 99))]
        write_layer(folder / "districts.json", halves)
        changes["districts"] = {"file": "districts.json", "name": "ZCTA"}
    (folder / "study.toml").write_text(
        "format = 1\nsearch = { samples = 50, growth = [] }\n"
        f'demand = {{ file = "demand.csv", calls_per_year = {calls} }}\n'
        "model = { handling = 1, turnout = 1, scene = 40, travel_noise = 0.2 }\n"
    )
    return ambusite.load_study(folder / "study.toml", **changes)


def scattered(rng, units, sites=3, points=14):
    """Stations with these units, demand points and listed sites, all at random."""
    names = [f"Station {letter}" for letter in "ABCDEFGH"[: len(units)]]
    return (
        at(rng.uniform(-6, 6, (len(units), 2)), name=names, units=units),
        at(rng.uniform(-7, 7, (points, 2)), weight=rng.gamma(1, 1, points)),
        at(rng.uniform(-6, 6, (sites, 2)), name=[f"Plot {n}" for n in range(sites)]),
    )


def answer(study, folder, stage=ambusite.optimize):
    return stage(study, out=tempfile.mkdtemp(dir=folder), effort="quick", jobs=1)


def units_of(plan):
    return {row["name"]: row["units"] for row in plan["stations"]}
