"""Rosters against worlds whose truth is known, against enumeration, and on real services."""

import sys
import tempfile
from pathlib import Path

import ambusite
from benchmarks.common import Bench, as_a_user, show
from benchmarks.truth import on_two_cores

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests.ambusite.test_rosters import behind_the_best, true_p90
from tests.worlds import World, hours_of, hours_worked

_TRUE_DAYS = 4000
# Each world has five units at all hours. Beside it is a roster of as many hours, made from the
# world's own settings before any search: calls peak at 15:00, and Bridge is next to the town.
_WORLDS = {
    "a peak by day": (
        World(calls_a_day=34, rush=0.7),
        {"Town": "all; all", "Bridge": "09:00-21:00", "East": "all; 09:00-21:00", "Moor": "all"},
    ),
    "quiet weekends, and a hospital": (
        World(calls_a_day=42, rush=0.6, weekend=0.55, hospital=True),
        {
            "Town": "all; 09:00-21:00; Mon-Fri 09:00-21:00",
            "Bridge": "09:00-21:00",
            "East": "all; 09:00-21:00",
            "Moor": "all; Sat-Sun 09:00-21:00",
        },
    ),
    "slow nights at one station, and absences": (
        World(calls_a_day=28, rush=0.5, away=0.12, later={"Moor": 5}),
        {"Town": "all; all", "Bridge": "all", "East": "all; 09:00-21:00", "Moor": "08:00-20:00"},
    ),
}


def _in_world(name: str) -> list[str]:
    world, by_hand = _WORLDS[name]
    with tempfile.TemporaryDirectory() as folder:
        study = ambusite.load_study(world.write(Path(folder), 365), roster={"shift_hours": [12]})
        plans = ambusite.optimize(study, out=Path(folder, "out"), jobs=1)["plans"]
    rosters = {key: hours_of(plan["stations"]) for key, plan in plans.items()} | {"hand": by_hand}
    true = {key: 60 * true_p90(world, hours, _TRUE_DAYS) for key, hours in rosters.items()}
    low, high = (60 * end for end in plans["recommended"]["change_range"])
    lines = [f"{name}: promised {(low + high) / 2:+.0f} s ({low:+.0f} to {high:+.0f})"]
    for key, hours in rosters.items():
        total = sum(sum(hours_worked(unit)) for text in hours.values() for unit in text.split(";"))
        lines.append(f"  {key}: {total} unit-hours, truly {true[key] - true['current']:+.1f} s")
    return lines


def in_worlds(_: Bench) -> None:
    """The true change in the 90th percentile under each roster."""
    for lines in on_two_cores(_in_world, [(name,) for name in _WORLDS]):
        print("\n".join(lines), flush=True)


def enumerated(bench: Bench) -> None:
    cases = [(n, objective) for n in range(100, 100 + bench.seeds) for objective in ("p90", "mean")]
    given = [(bench.folder / f"roster-{n}-{aim}", n, aim, "standard") for n, aim in cases]
    for case, behind in zip(cases, on_two_cores(behind_the_best, given), strict=True):
        show(f"seed {case[0]}, {case[1]}: behind the best of all rosters", f"{behind:.2%}")


def real(bench: Bench) -> None:
    """Each service's gain at today's unit-hours, and the time beside that of its ordinary run."""
    for name, file in (("boone", "study.toml"), ("brussels", "with-left-scene.toml")):
        folder = bench.folder / name
        folder.mkdir()
        for path in (bench.data / name).iterdir():
            (folder / path.name).write_bytes(path.read_bytes())
        asked = folder / "roster.toml"
        asked.write_text(f"{(folder / file).read_text()}\n[roster]\nshift_hours = [8, 12]\n")
        usual, own = (
            as_a_user("run", s, "--out", folder / s.stem)[0] for s in (folder / file, asked)
        )
        show(
            f"{name}: {usual:.0f} s for its ordinary run, {own:.0f} s for a roster",
            f"{own / usual:.2f}x",
        )
        for key, plan in ambusite.read_results(folder / "roster")["plans"].items():
            low, high = (60 * end for end in plan["change_range"])
            show(f"  {key}", f"{(low + high) / 2:+.0f} s ({low:+.0f} to {high:+.0f})")
