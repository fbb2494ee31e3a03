"""Fit operations to the real studies, and print each history check beside the simple model's."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import ambusite

AMBULANCES = ["MEDIC", "PRIVATE"]


def brussels(data: Path, folder: Path) -> dict[str, Any]:
    """T6 (available) ends a job, now that the way back is simulated."""
    return {
        "calls": {
            "columns": {"priority": "Level", "left_scene": "T4", "at_hospital": "T5", "clear": "T6"}
        },
        "priorities": [
            {"name": "N01-N04", "values": ["N01", "N02", "N03", "N04"], "standard": 15},
            {"name": "other"},
        ],
        "hospitals": {},
        "operations": {"fit_shifts": True, "fit_turnout": True, "demand_by_time": True},
    }


def san_francisco(data: Path, folder: Path) -> dict[str, Any]:
    """The city's ambulances roam between street corners that the log does not name. The fire
    stations stand in for those, and each unit is based at the one nearest to most of its calls."""
    stations, calls = (pd.read_csv(data / name) for name in ("stations.csv", "calls.csv"))
    calls = calls[calls["Unit Type"].isin(AMBULANCES)]
    places = (
        calls["Location"]
        .str.extract(r"\((.*), (.*)\)")
        .astype(float)
        .groupby(calls["Unit ID"])
        .median()
    )
    scale = np.array([1, np.cos(np.radians(37.8))])
    post = KDTree(stations[["lat", "lon"]] * scale).query(places * scale)[1]
    stations["units_engine"], stations["units_ambulance"] = (
        stations.pop("units"),
        np.bincount(post, minlength=len(stations)),
    )
    stations["unit_ids"] += [
        " " + " ".join(places.index[post == row]) for row in range(len(stations))
    ]
    stations.to_csv(folder / "posts.csv", index=False)
    medical = {"Call Type": ["Medical Incident"]}
    call_types = pd.read_csv(data / "calls.csv")["Call Type"].unique().tolist()
    return {
        "calls": {
            "keep": {"Call Type": call_types, "Unit Type": ["ENGINE", *AMBULANCES]},
            "columns": {
                "vehicle": "Unit Type",
                "left_scene": "Transport DtTm",
                "at_hospital": "Hospital DtTm",
            },
        },
        "stations": {"file": str(folder / "posts.csv")},
        "vehicles": [
            {"name": "engine", "values": ["ENGINE"], "transports": False},
            {"name": "ambulance", "values": AMBULANCES},
        ],
        "priorities": [
            {"name": "emergency", "where": medical | {"Final Priority": [3]}, "standard": "8:59"},
            {"name": "non-emergency", "where": medical},
            {"name": "fires and other calls", "background": True},
        ],
        "shifts": [{"vehicle": "engine", "units": 1}],
        "hospitals": {},
        "operations": {"fit_shifts": True},
        "posting": {"vehicle": "ambulance", "policy": "priority_list", "in_log": True},
    }


def edmonton(data: Path, folder: Path) -> dict[str, Any]:
    return {"hospitals": {"file": "hospitals.csv"}}


def describe(label: str, study: ambusite.Study) -> None:
    history, today = ambusite.calibrate(study)["history"], ambusite.simulate(study, replications=5)
    print(
        f"  {label}: a year's 90th percentile {today['p90']:.2f}, utilisation "
        f"{today['utilisation']:.0%}"
    )
    checks = (
        [history["overall"], history["held_out"] | {"name": "held out"}, *history["by_kind"]]
        if history
        else []
    )
    for check in checks:
        print(
            f"    {check['name']:<24} median {check['observed_median']:.2f} observed, "
            f"{check['simulated_median']:.2f} simulated; "
            f"90th {check['observed_p90']:.2f}, {check['simulated_p90']:.2f}; misses: "
            f"{', '.join(check['misses']) or 'none'}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the three studies")
    parser.add_argument("--out", type=Path, help="also run each whole study, with its results here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name, operations in (
            ("brussels", brussels),
            ("san-francisco", san_francisco),
            ("edmonton", edmonton),
        ):
            path = arguments.data / name / "study.toml"
            study = ambusite.load_study(path, **operations(path.parent, Path(folder)))
            print(name)
            describe("simple", ambusite.load_study(path))
            describe("with operations", study)
            if arguments.out:
                plan = ambusite.run(study, out=arguments.out / name, effort="quick")["plans"][
                    "recommended"
                ]
                print(
                    f"  recommended: {len(plan['changes'])} changes, {plan['change']:+.2f} min",
                    flush=True,
                )


if __name__ == "__main__":
    main()
