"""`follow-up` on real changes, and on synthetic logs whose truth is known."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import ambusite
from benchmarks.common import Bench, show
from benchmarks.truth import PROPOSALS, SMALL, STATIONS, World, on_two_cores, stations_frame

BEFORE = World(calls_a_day=20, rush=0.4, day_spread=0.1)
LATER = {
    "growth and slower drives": {"calls_a_day": 25, "pace": 1.1},
    "growth and slower handling": {"calls_a_day": 27, "handling": 0.5},
    "growth in a village, and both": {
        "calls_a_day": 24,
        "homes": (0.54, 0.24, 0.11, 0.11),
        "pace": 1.05,
        "handling": 0.25,
    },
}


def _event(folder: Path) -> dict:
    with tempfile.TemporaryDirectory() as out:
        files = (folder / name for name in ("study.toml", "after.csv", "after-calls.parquet"))
        return ambusite.follow_up(*files, out=out, jobs=1)["follow_up"]


def real(bench: Bench) -> None:
    """Each district's observed change, against the one that was measured apart."""
    root, apart = bench.data.parent / "events" / "known", []
    truth = json.loads((root / "truth.json").read_text())
    for name, found in zip(truth, on_two_cores(_event, [(root / n,) for n in truth]), strict=True):
        rows = {row["name"]: row for row in found["districts"]}
        for area, measured in truth[name]["areas"].items():
            cells = []
            for figure in ("mean", "p90"):
                own, true = rows[area][figure], measured[figure]
                seen, low, high = 60 * np.array([own["observed"], *own["observed_range"]])
                apart.append(abs(seen - true["effect"]) / true["se"])
                cells.append(
                    f"{figure} {seen:+.0f} ({low:.0f} to {high:.0f}), {own['outcome']}, "
                    f"measured {true['effect']:+.0f} ({true['se']:.0f})"
                )
            print(f"{name}, {area}: {'; '.join(cells)}", flush=True)
    near = f"{sum(errors <= 2 for errors in apart)} of {len(apart)}"
    show("within two standard errors of the measured effect", near, f"worst {max(apart):.1f}")


def _synthetic(number: int, carried_out: bool) -> dict:
    later = replace(BEFORE, **[*LATER.values()][number % len(LATER)])
    plan, days = PROPOSALS[("move", "add")[number % 2]], (365, 365, 90, 90, 30)[number % 5]
    with tempfile.TemporaryDirectory() as folder:
        old, new = Path(folder, "old"), Path(folder, "new")
        study = BEFORE.write(old, 365, 2 * number, extra=SMALL)
        later.write(
            new, days, 2 * number + 1, plan if carried_out else STATIONS, start="2024-06-03"
        )
        stations_frame(plan).to_csv(new / "plan.csv", index=False)
        given = study, new / "plan.csv", new / "calls.csv"
        return ambusite.follow_up(*given, out=new, effort="quick", jobs=1)["follow_up"]


def synthetic(bench: Bench, count: int = 60) -> None:
    """Logs with growth and drift, in which the plan was not carried out, and in which it was."""
    found = on_two_cores(_synthetic, [(number, False) for number in range(count)])
    for label, rows in (
        ("over all calls", [one["overall"] for one in found]),
        ("where the plan was to change things", [row for one in found for row in one["ground"]]),
    ):
        for figure in ("mean", "p90"):
            ranges = np.array([r for row in rows if (r := row[figure]["observed_range"])])
            held = f"{np.sum(ranges.prod(axis=1) <= 0)} of {len(ranges)}"
            show(f"no change: the {figure}'s range holds zero {label}", held, "at least 90%")
    done = on_two_cores(_synthetic, [(number, True) for number in range(count // 2)])
    for label, results in (("no change", found), ("carried out", done)):
        leads = (
            next(row for row in one["ground"] if row["name"] == one["lead"]) for one in results
        )
        outcomes = [row["mean"]["outcome"] for row in leads]
        print(
            f"{label}:",
            {outcome: outcomes.count(outcome) for outcome in sorted({*outcomes}, key=str)},
        )
