"""Predicted changes against true ones: in worlds, in London, and over many logs of one service."""

import json
import re
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import ambusite
from benchmarks.common import Bench, show
from sim.geo.projection import Projection

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.worlds import (
    PROPOSALS,
    STATIONS,
    TIMES,
    UNIT_PROPOSALS,
    World,
    stations_frame,
    stations_of,
)

MIXED = {
    "away and passed over": World(away=0.2, passes=0.15, rush=0.4),
    "slow town, delays and days": World(slow=0.8, delays=0.12, day_spread=0.2),
    "road and away": World(hospital=True, away=0.15, calls_a_day=32, rush=0.4),
    "no units, slow town and delays": World(
        slow=0.6, delays=0.1, calls_a_day=36, columns=tuple(TIMES)
    ),
    "no units, passed over": World(passes=0.2, calls_a_day=30, columns=tuple(TIMES)),
    "two stamps, away": World(away=0.2, calls_a_day=28, columns=("received", "on_scene")),
    "everything": World(
        away=0.12, passes=0.1, delays=0.1, slow=0.5, hospital=True, day_spread=0.15, rush=0.4
    ),
    "hours, preference, outside help": World(
        hours={"Bridge1": (7, 14)},
        spared={"Town": 1.5},
        outside={"Far": (-11.0, -9.0, 1)},
        rush=0.4,
    ),
    "volunteers, transfers, opened late": World(
        later={"East": 5, "Moor": 3}, away_at={"Bridge": 0.4}, opens={"Moor": 150}, hospital=True
    ),
}
ZONE_KM = 2
SMALL = """
limits = { sites = 150, demand_points = 800 }
search = { samples = 250, growth = [] }
baselines = { demand_points = 40, sites = 15 }
"""


def score(label: str, cases: dict[str, list[tuple[float, dict]]], least: float = 0.15) -> None:
    """Each case has pairs of a true change and a plan's results."""
    near = inside = 0
    for name, pairs in cases.items():
        cells = []
        for true, plan in pairs:
            low, high = plan["change_range"]
            is_near = abs(plan["change"] - true) <= max(least, 0.15 * abs(true))
            near, inside = near + is_near, inside + (low <= true <= high)
            marks = "" if is_near else " far", "" if low <= true <= high else " outside"
            cells.append(
                f"{plan['change']:+.2f}±{(high - low) / 2:.2f} ({true:+.2f}){''.join(marks)}"
            )
        print(f"{name:<32}", "  ".join(cells), flush=True)
    plans = [plan for pairs in cases.values() for _, plan in pairs]
    show(f"{label}: within 15% or {least} min of the truth", f"{near} of {len(plans)}")
    show(f"{label}: inside change_range", f"{inside} of {len(plans)}")
    widths = [np.diff(plan["change_range"])[0] / 2 for plan in plans]
    show(f"{label}: median half-width", f"{np.median(widths):.2f} min", "at most 0.25")


@cache
def predictions(folder: Path) -> dict[str, list[tuple[float, dict]]]:
    truth = json.loads((folder / "truth.json").read_text())
    cases = [(folder / name / "study.toml", world["change"]) for name, world in truth.items()]
    return dict(zip(truth, on_two_cores(_validated, cases), strict=True))


def _validated(study: Path, truth: dict[str, float]) -> list[tuple[float, dict]]:
    with tempfile.TemporaryDirectory() as out:
        files = [study.with_name(f"{name}.csv") for name in truth]
        plans = ambusite.validate(study, files, out=out, jobs=1)["plans"]
    return [(change, plans[name]) for name, change in truth.items()]


def on_two_cores(function, items) -> list:
    return joblib.Parallel(2)(joblib.delayed(function)(*item) for item in items)


def worlds(bench: Bench) -> None:
    """The worlds beside the real studies, each with its proposals and their true changes."""
    score("worlds", predictions(bench.data.parent / "worlds"))


def _in_zones(source: Path, folder: Path) -> Path:
    """A copy of a world whose log gives only each call's cell of a grid."""
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    log = pd.read_parquet(folder / "calls.parquet")
    projection = Projection.around(log[["lat", "lon"]].to_numpy())
    cell = np.floor(projection.to_km(log[["lat", "lon"]].to_numpy()) / ZONE_KM).astype(int)
    log = log.drop(columns=["lat", "lon"]).assign(cell=[f"{x}/{y}" for x, y in cell])
    log.to_parquet(folder / "calls.parquet")
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    features = [
        {
            "type": "Feature",
            "properties": {"cell": f"{x}/{y}"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [
                    projection.to_degrees(ZONE_KM * np.add(square, (x, y)))[:, ::-1].tolist()
                ],
            },
        }
        for x, y in np.unique(cell, axis=0)
    ]
    (folder / "grid.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    study = folder / "study.toml"
    text = re.sub(r"(?m)^lat = .*\nlon = .*$", 'zone = "cell"', study.read_text())
    study.write_text(f'{text}\n[zones]\nfile = "grid.geojson"\n')
    return study


def zones(bench: Bench) -> None:
    """The same worlds with their true places, and with those reduced to the cells of a grid."""
    folder = bench.data.parent / "worlds"
    truth = json.loads((folder / "truth.json").read_text())
    studies = [folder / name / "study.toml" for name in truth]
    studies += [_in_zones(folder / name, bench.folder / f"zones-{name}") for name in truth]
    found = on_two_cores(
        _validated, zip(studies, 2 * [w["change"] for w in truth.values()], strict=True)
    )
    exact, zoned = found[: len(truth)], found[len(truth) :]
    score("true places", dict(zip(truth, exact, strict=True)))
    score(f"{ZONE_KM} km zones", dict(zip(truth, zoned, strict=True)))
    before, after = (
        np.array([p["change"] for pairs in side for _, p in pairs]) for side in (exact, zoned)
    )
    moved = np.abs(after - before)
    show(
        "predicted changes move by: median, most", f"{np.median(moved):.2f}, {moved.max():.2f} min"
    )
    show("their size against that with true places", f"{after @ before / (before @ before):.2f}")


def _own(world: World, folder: Path, seed: int, days: int) -> list[tuple[float, dict]]:
    study, proposals = world.write(folder, days, seed), PROPOSALS | UNIT_PROPOSALS
    for name, stations in proposals.items():
        stations_frame(stations).to_csv(folder / f"{name}.csv", index=False)
    today, *others = world.p90([STATIONS, *proposals.values()], 4000)
    return _validated(study, dict(zip(proposals, np.subtract(others, today), strict=True)))


def own_predictions(
    worlds: dict[str, World], folder: Path, seed: int = 0, days: dict[str, int] | None = None
) -> dict[str, list[tuple[float, dict]]]:
    """True and predicted changes in the tests' region, from a year's log or so many `days`."""
    cases = [
        (world, folder / f"own-{n}", n, (days or {}).get(name, 365))
        for n, (name, world) in enumerate(worlds.items(), seed)
    ]
    return dict(zip(worlds, on_two_cores(_own, cases), strict=True))


@cache
def mixed_predictions(folder: Path) -> dict[str, list[tuple[float, dict]]]:
    return own_predictions(MIXED, folder)


def mixed(bench: Bench) -> None:
    """Another region, from the tests' simulator, with several habits at once."""
    score("mixed habits", mixed_predictions(bench.folder), 0.12)


def london(bench: Bench) -> None:
    """The closures of January 2014, from the 2012 log alone."""
    folder = bench.data / "london"
    results = ambusite.validate(
        folder / "study.toml", folder / "after-closures.csv", out=bench.folder / "london"
    )
    closed, rest = results["plans"]["after-closures"]["groups"]["district"]
    for name, key, happened in (
        ("90th percentile", "change", "+56 (7)"),
        ("mean", "mean_change", "+61 (3)"),
    ):
        low, high = 60 * np.array(closed[f"{key}_range"])
        predicted = f"{60 * closed[key]:+.0f} s ({low:.0f} to {high:.0f})"
        show(
            f"closed areas' {name}; elsewhere {60 * rest[key]:+.0f} s",
            predicted,
            f"it was {happened}",
        )


def history(bench: Bench) -> None:
    """The real logs on held-out days, and the verdict on logs that are wrong or that are right."""
    studies = {
        name: bench.data / name / "study.toml" for name in ("boone", "london", "san-francisco")
    }
    studies["brussels"] = bench.data / "brussels" / "with-left-scene.toml"
    for name, study in studies.items():
        found = ambusite.calibrate(study)["history"]
        held, passed = found["held_out"], [not row["misses"] for row in found["by_station"]]
        figures = (
            f"{held[f'observed_{x}']:.2f}, {held[f'simulated_{x}']:.2f}" for x in ("median", "p90")
        )
        misses = ", ".join(held["misses"]) or "none"
        show(
            f"{name}: {'; '.join(figures)}; misses {misses}",
            f"{sum(passed)} of {len(passed)} stations",
            found["verdict"],
        )

    calls = pd.read_csv(studies["brussels"].with_name("calls.csv"), dtype=str)
    places = ["Latitude intervention", "Longitude intervention"]
    calls[places] = calls[places].sample(frac=1, random_state=0).to_numpy()
    calls.to_csv(bench.folder / "shuffled.csv", index=False)
    pd.read_csv(studies["brussels"].with_name("stations.csv"))[:2].to_csv(
        bench.folder / "two.csv", index=False
    )
    for label, table, file in (
        ("places shuffled", "calls", "shuffled.csv"),
        ("two stations of seven", "stations", "two.csv"),
    ):
        study = ambusite.load_study(
            studies["brussels"], **{table: {"file": str(bench.folder / file)}}
        )
        show(f"brussels, {label}", ambusite.calibrate(study)["history"]["verdict"], "unfit")


def _own_log(folder: Path, seed: int) -> tuple[bool, list[str]]:
    """The county's log comes from the paper's model, and has no habit. The seed sets its length."""
    from ambusite.synthetic.files import write_paper_county

    study = write_paper_county(folder, np.random.SeedSequence(seed))
    lines = study.with_name("calls.csv").read_text().splitlines()
    study.with_name("calls.csv").write_text("\n".join(lines[: (400, 2500, 9000)[seed % 3]]))
    found = ambusite.calibrate(study, jobs=1)
    return found["history"]["matches"], [habit["name"] for habit in found["model"]["habits"]]


def own_logs(bench: Bench, repeats: int = 60) -> None:
    passed, habits = zip(
        *on_two_cores(_own_log, [(bench.folder / f"own-{n}", n) for n in range(repeats)]),
        strict=True,
    )
    show(
        f"logs from the model itself that pass the verdict, of {repeats}",
        f"{sum(passed)}",
        "at least 90%",
    )
    show(
        "  with no habit found",
        f"{sum(not names for names in habits)}",
        ", ".join(sorted(name for names in habits for name in names)),
    )


def _repeat(world: World, stations: dict, days: int, seed: int) -> tuple[bool, float, tuple, int]:
    """Whether it stays; and the true change, range and moves of the plan that it would make."""
    with tempfile.TemporaryDirectory() as folder:
        study = world.write(Path(folder), days, seed, stations, SMALL)
        results = ambusite.optimize(
            study, out=Path(folder) / "out", effort="quick", seed=seed, jobs=1
        )
    stay, plans = results["recommendation"]["stay"], results["plans"]
    plan = plans.get("best_found", plans["recommended"]) if stay else plans["recommended"]
    today, other = (
        world.p90([stations, stations_of(plan["stations"])], 1500) if plan["changes"] else (0, 0)
    )
    return stay, other - today, plan["change_range"], len(plan["changes"])


def repeats(bench: Bench, count: int = 100) -> None:
    """Log, search and true score, again and again. One unit a station, so none can trade places."""
    world, poor = World(calls_a_day=16), {name: (x, y, 1) for name, (x, y, _) in STATIONS.items()}
    study = world.write(bench.folder / "long", 6000, 1000, poor, SMALL.replace("150", "2000"))
    best = stations_of(
        ambusite.optimize(study, out=bench.folder / "long-out")["plans"]["recommended"]["stations"]
    )
    for label, stations, times in (
        ("a poor plan", poor, count),
        ("the best plan", best, count // 2),
    ):
        for days in (14, 365):
            stay, true, ranges, moves = map(
                np.array,
                zip(
                    *on_two_cores(_repeat, [(world, stations, days, n) for n in range(times)]),
                    strict=True,
                ),
            )
            holds = (ranges[:, 0] <= true) & (true <= ranges[:, 1])
            show(
                f"{label} today, {days} days, {times} logs: the range holds the true change",
                f"{holds.mean():.0%}",
                "at least 90%",
            )
            made = (
                f"else {moves[~stay].mean():.1f} moves, holding {holds[~stay].mean():.0%}"
                if not stay.all()
                else ""
            )
            show(
                f"  says to stay; median half-width {np.median(np.diff(ranges)) / 2:.2f} min",
                f"{stay.mean():.0%}",
                made,
            )
