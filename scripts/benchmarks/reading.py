"""Reading and calibrating a long log."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import ambusite
from ambusite.readers.rows import read_rows
from benchmarks.common import Bench, as_a_user, show, side_by_side

TIMES = ["received", "assigned", "enroute", "on_scene", "clear"]


def long_study(bench: Bench, rows: int) -> Path:
    """Copies of the county's log laid over each other, with their own units, places and hours."""
    folder, rng = (
        shutil.copytree(bench.county.parent, bench.folder / f"log-{rows}", dirs_exist_ok=True),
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


def _nemsis(log: pd.DataFrame) -> bytes:
    times = zip((1, 3, 5, 6, 13), TIMES, strict=True)
    body = "<eResponse.14>" + log["unit"] + "</eResponse.14>"
    for code, event in times:
        body += f"<eTimes.{code:02}>" + log[event].fillna("") + f"</eTimes.{code:02}>"
    body += "<eScene.11>" + log["lat"] + "," + log["lon"] + "</eScene.11>"
    reports = "<PatientCareReport>" + body.fillna("") + "</PatientCareReport>"
    return f"<EMSDataSet>{''.join(reports)}</EMSDataSet>".encode()


def _nested_json(log: pd.DataFrame) -> bytes:
    rows = [
        {
            "unit": row["unit"],
            "times": {t: row[t] for t in TIMES},
            "place": {a: row[a] for a in ("lat", "lon")},
        }
        for row in log.fillna("").to_dict("records")
    ]
    return json.dumps({"data": rows}).encode()


def _durations(log: pd.DataFrame) -> bytes:
    received = pd.to_datetime(log["received"])
    taken = (pd.to_datetime(log["on_scene"]) - received).astype(str).str[-8:]
    export = log[["unit", "lat", "lon"]].assign(
        alarm=received.dt.strftime("%m%d%Y%H%M%S"), response=taken
    )
    return gzip.compress(export.to_csv(index=False, sep="^").encode(), 1)


def formats(bench: Bench) -> None:
    """`init` reads a whole log twice and guesses from a sample, so it shows the parsers' growth."""
    studies = [long_study(bench, rows) for rows in (50_000, 500_000)]
    kinds = {
        "NEMSIS": _nemsis,
        "nested JSON": _nested_json,
        "gzip, run-together dates, durations": _durations,
    }
    for number, (name, write) in enumerate(kinds.items()):
        costs = []
        for study in studies:
            (export := study.with_name("export")).write_bytes(
                write(pd.read_csv(study.with_name("calls.csv"), dtype=str))
            )
            stations, out = study.with_name("stations.csv"), study.with_name(f"{number}.toml")
            seconds, gigabytes, _ = as_a_user("init", export, "--stations", stations, "--out", out)
            assert len(read_rows(ambusite.load_study(out).calls).frame) in (50_000, 500_000)
            costs.append((seconds, gigabytes))
        (time, memory), (seconds, gigabytes) = np.divide(*costs[::-1]), costs[1]
        figure = f"{time:.1f}x, {memory:.1f}x ({seconds:.0f} s, {gigabytes:.1f} GB)"
        show(f"{name}: time, memory for ten times the rows", figure, "at most 12")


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
