"""Reading and calibrating a long log."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import ambusite
from benchmarks.common import Bench, as_a_user, show, side_by_side

TIMES = ["received", "assigned", "enroute", "on_scene", "clear"]


def long_study(bench: Bench, rows: int) -> Path:
    """Copies of the demo's log laid over each other, each with its own units, places and hours."""
    folder, rng = (
        shutil.copytree(bench.demo.parent, bench.folder / f"log-{rows}"),
        np.random.default_rng(0),
    )
    log, stations = (
        pd.read_csv(folder / "calls.csv", parse_dates=TIMES),
        pd.read_csv(folder / "stations.csv"),
    )
    count = -(-rows // len(log))
    copies = []
    for copy in range(count):
        shift = pd.Timedelta(seconds=int(rng.integers(-3600, 3600)) + 86_400 * copy)
        places = {
            axis: (log[axis] + rng.normal(0, 3e-4, len(log))).round(6) for axis in ("lat", "lon")
        }
        labels = {name: log[name] + f"-{copy}" for name in ("incident", "unit")}
        copies.append(log.assign(**{t: log[t] + shift for t in TIMES}, **places, **labels))
    pd.concat(copies)[:rows].sort_values("received").to_csv(folder / "calls.csv", index=False)
    ids = [
        " ".join(f"{unit}-{copy}" for unit in units.split() for copy in range(count))
        for units in stations["unit_ids"]
    ]
    stations.assign(units=stations["units"] * count, unit_ids=ids).to_csv(
        folder / "stations.csv", index=False
    )
    return folder / "study.toml"


def measure(bench: Bench) -> None:
    short, long = long_study(bench, 100_000), long_study(bench, 1_000_000)
    bare, few, many = side_by_side(
        lambda: pd.read_csv(long.with_name("calls.csv")),
        lambda: ambusite.calibrate(short),
        lambda: ambusite.calibrate(long),
        repeats=1,
    )
    show(
        "calibrating a million rows against pandas.read_csv",
        f"{many / bare:.1f}x ({many:.0f} s)",
        "at most 10",
    )
    show("time for ten times the rows", f"{many / few:.1f}x", "at most 12")
    show(
        "peak memory of ambusite calibrate",
        f"{as_a_user('calibrate', long)[1]:.2f} GB",
        "under 2 GB",
    )
