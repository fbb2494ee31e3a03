"""Predictions where stations differ and of real changes, and whether their verdicts are earned."""

import json
import re
import shutil
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

import ambusite
from benchmarks.common import Bench, show
from benchmarks.truth import (
    TIMES,
    World,
    mixed_predictions,
    on_two_cores,
    own_predictions,
    predictions,
    score,
)

STATION_HABITS = {
    "crews",
    "unit_hours",
    "outside_help",
    "station_dates",
    "station_absences",
    "preference",
}
ALIKE = [
    World(),
    World(away=0.15, rush=0.4),
    World(passes=0.15, delays=0.1),
    World(hospital=True, day_spread=0.2, rush=0.4),
    World(slow=0.6, away=0.1, delays=0.1),
]
# The allowances in validation/trust.py were set on these, so no doc reports their figures.
ALLOWANCES = {
    "river": World(river=7.0, calls_a_day=20),
    "river by the town": World(river=2.5, hospital=True, away=0.1),
    "river, no units": World(river=-4.5, delays=0.08, columns=tuple(TIMES)),
    "untimed village": World(untimed=7.0, rush=0.4),
    "crews": World(away_at={"Town": 0.3}, later={"Moor": 4}, rush=0.3),
    "preference": World(
        spared={"Bridge": -2, "East": 1.5}, hospital=True, hours={"Town2": (8, 12)}, calls_a_day=18
    ),
    "outside help": World(outside={"Over": (12.0, 7.0, 1)}, away=0.15, slow=0.5),
    "dates": World(opens={"Bridge": 120}, stood={"East": (200, 3.0, 4.0)}, passes=0.1),
    "habits, two stamps": World(
        away_at={"East": 0.35}, spared={"Bridge": 2}, columns=("received", "on_scene")
    ),
    "hours, no units": World(
        hours={"Town2": (8, 12)}, later={"East": 4}, slow=0.5, calls_a_day=18, columns=tuple(TIMES)
    ),
    "six weeks": World(away=0.15, slow=0.4, delays=0.1),
    "plain": World(hospital=True, rush=0.4),
}
_FEWEST_CALLS = 50


def by_station(bench: Bench) -> None:
    """The worlds in which a habit belongs to a station, a unit, a place or a date."""
    score("worlds by station", predictions(bench.data.parent / "worlds-by-station"), 0.12)


def allowances(bench: Bench) -> None:
    """The services on which the widening of ranges was set."""
    score("allowances", own_predictions(ALLOWANCES, bench.folder, 100, {"six weeks": 45}), 0.12)


def _event(folder: Path, with_units: bool) -> dict:
    """The verdicts on a real change, and each area's change in seconds less the control's."""
    with tempfile.TemporaryDirectory() as out:
        if not with_units:
            folder = Path(shutil.copytree(folder, Path(out, "in"), copy_function=shutil.copyfile))
            folder.chmod(0o755)
            study = folder / "study.toml"
            study.write_text(re.sub(r"(?m)^unit = .*\n", "", study.read_text()))
        results = ambusite.validate(folder / "study.toml", folder / "after.csv", out=out, jobs=1)
    plan = results["plans"]["after"]
    areas = {row["name"]: row for row in plan["groups"]["district"]}
    changes = {
        name: {
            figure: 60 * (np.array([row[key], *row[f"{key}_range"]]) - areas["control"][key])
            for figure, key in (("mean", "mean_change"), ("p90", "change"))
        }
        for name, row in areas.items()
    }
    return {"model": results["history"]["verdict"], "plan": plan["trust"]["verdict"], **changes}


@cache
def _events(root: Path) -> list[tuple[str, str, dict, dict]]:
    """Each area with enough calls: its event, its name, what happened, and what was predicted."""
    truth = json.loads((root / "truth.json").read_text())
    found = on_two_cores(_event, [(root / name, True) for name in truth])
    return [
        (name, area, outcome, predicted)
        for (name, event), predicted in zip(truth.items(), found, strict=True)
        for area, outcome in event["areas"].items()
        if outcome["calls_before"] >= _FEWEST_CALLS
    ]


def events(bench: Bench) -> None:
    """Real changes, each predicted from the log before it; and London's again without its units."""
    root, errors, held = bench.data.parent / "events" / "known", [], Counter()
    london = sorted({name for name, *_ in _events(root) if name.startswith("london")})
    unnamed = dict(
        zip(london, on_two_cores(_event, [(root / n, False) for n in london]), strict=True)
    )
    for name, area, outcome, found in _events(root):
        cells = [f"model {found['model']}, plan {found['plan']}"]
        for figure, (change, low, high) in found[area].items():
            true, error = outcome[figure]["effect"], outcome[figure]["se"]
            held[figure] += low - 1.96 * error <= true <= high + 1.96 * error
            cells.append(
                f"{figure} {change:+.0f} ({low:.0f} to {high:.0f}), was {true:+.0f} ({error:.0f})"
            )
        if name in unnamed:
            cells.append(
                f"without units {unnamed[name][area]['mean'][0]:+.0f}, {unnamed[name]['model']}"
            )
        print(f"{name}, {area}: {'; '.join(cells)}", flush=True)
        guesses = found[area]["mean"][0], outcome["straight_line"]["mean"]
        errors.append(np.abs(np.subtract(guesses, outcome["mean"]["effect"])))
    ours, line = np.mean(errors, axis=0)
    show("the mean is off by, on average", f"{ours:.1f} s", f"a straight line: {line:.1f} s")
    for figure, count in held.items():
        show(
            f"ranges of the {figure} that hold the outcome, within its error",
            f"{count} of {len(errors)}",
        )


def _false_habits(world: World, days: int, seed: int) -> set[str]:
    with tempfile.TemporaryDirectory() as folder:
        found = ambusite.calibrate(world.write(Path(folder), days, seed), jobs=1)
    return STATION_HABITS & {habit["name"] for habit in found["model"]["habits"]}


def alike(_: Bench, count: int = 50) -> None:
    """Logs from services whose stations do not differ."""
    for days in (14, 365):
        cases = [(ALIKE[seed % len(ALIKE)], days, seed) for seed in range(count)]
        found = on_two_cores(_false_habits, cases)
        false = Counter(name for names in found for name in names)
        show(
            f"logs of {days} days with no false difference, of {count}",
            f"{found.count(set())}",
            str(dict(false)),
        )


def trust(bench: Bench) -> None:
    """The errors of predictions by their verdict, in all the worlds and the real changes."""
    shared = [predictions(bench.data.parent / name) for name in ("worlds", "worlds-by-station")]
    rows = [
        (plan["trust"]["verdict"], 60 * plan["change"], 60 * true)
        for cases in (*shared, mixed_predictions(bench.folder))
        for pairs in cases.values()
        for true, plan in pairs
    ]
    rows += [
        (found["plan"], found[area]["mean"][0], outcome["mean"]["effect"])
        for _, area, outcome, found in _events(bench.data.parent / "events" / "known")
    ]
    for verdict in ("sound", "doubtful"):
        predicted, true = np.array([row[1:] for row in rows if row[0] == verdict]).T
        error = np.abs(predicted - true)
        share = f"{error.sum() / np.abs(true).sum():.1%} of the true changes"
        show(f"mean error of {len(error)} {verdict} predictions", f"{error.mean():.1f} s", share)
