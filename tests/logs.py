"""Small synthetic exports whose true response times are known."""

import numpy as np
import pandas as pd

from ambusite import load_study
from ambusite.inputs.reading import read_inputs
from sim.geo.projection import Projection

MAP = Projection(45.0, -93.0)
HOMES = np.array([[-3.0, 0], [3, 1]])
STATIONS = pd.DataFrame(MAP.to_degrees(HOMES), columns=["lat", "lon"]).assign(
    name=["West", "East"], units=2, unit_ids=["W1 W2", "E1 E2"]
)
EVENTS = ["received", "assigned", "enroute", "on_scene", "clear"]


def make_log(rng, calls=200):
    """Two stations' calls with stamps to the second, and drives that grow with distance."""
    xy = rng.uniform((-7, -4), (7, 4), (calls, 2))
    km = np.linalg.norm(xy[:, None] - HOMES, axis=2)
    seconds = [
        np.cumsum(rng.exponential(4 * 3600, calls)),
        rng.gamma(4, 15, calls) + 5,
        rng.gamma(4, 15, calls) + 5,
        (60 + 80 * km.min(axis=1)) * rng.lognormal(0, 0.15, calls),
        rng.gamma(6, 400, calls),
    ]
    start = pd.Timestamp("2024-04-13")
    stamps = np.cumsum(np.rint(seconds), axis=0)
    log = pd.DataFrame(MAP.to_degrees(xy).round(5), columns=["lat", "lon"])
    log["unit"] = np.array([["W1", "W2"], ["E1", "E2"]])[km.argmin(axis=1), np.arange(calls) % 2]
    return log.assign(
        **{event: start + pd.to_timedelta(s, "s") for event, s in zip(EVENTS, stamps, strict=True)}
    )


def seconds(log, start="received", end="on_scene"):
    return (log[end] - log[start]).dt.total_seconds().astype(int)


def clock_text(whole_seconds):
    return [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in whole_seconds]


def write_study(folder, log, **changes):
    """Save a log with the two stations, and load a study that names its usual columns."""
    folder.mkdir(exist_ok=True)
    log.to_csv(folder / "calls.csv", index=False)
    STATIONS.to_csv(folder / "stations.csv", index=False)
    columns = "\n".join(f'{key} = "{key}"' for key in ("lat", "lon", "unit", *EVENTS) if key in log)
    (folder / "study.toml").write_text(
        'format = 1\n[stations]\nfile = "stations.csv"\n[calls]\nfile = "calls.csv"\n'
        f"[calls.columns]\n{columns}"
    )
    return load_study(folder / "study.toml", **changes)


def minutes_read(study, start="received", end="on_scene"):
    frame = read_inputs(study).records.frame
    return (frame[end] - frame[start]).to_numpy()
