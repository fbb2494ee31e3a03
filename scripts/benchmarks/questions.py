"""Each question against enumeration, and targets against worlds whose truth is known."""

import sys
from pathlib import Path

import ambusite
from benchmarks.common import Bench, show

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests import worlds
from tests.ambusite.test_enumerated import QUESTIONS, shortfall
from tests.ambusite.test_targets import true_share

_WORLDS = (
    (worlds.World(calls_a_day=40, rush=0.4), 10, 0.9),
    (worlds.World(calls_a_day=30, away=0.15, passes=0.1), 12, 0.9),
    (worlds.World(calls_a_day=50, hospital=True, day_spread=0.15), 10, 0.85),
    (worlds.World(delays=0.08, slow=0.5), 13, 0.85),
)


def enumerated(bench: Bench) -> None:
    for name in QUESTIONS:
        found = [shortfall(name, 100 + n, bench.folder / f"{name}-{n}") for n in range(bench.seeds)]
        behind, bound = map(max, zip(*found, strict=True))
        beaten = "the bound holds" if bound <= 0 else "THE BOUND IS BEATEN"
        show(f"{name}: worst of {bench.seeds}", f"{behind:.3%} behind", f"at most 0.2%; {beaten}")


def targets(bench: Bench) -> None:
    extra = "limits = { sites = 100, demand_points = 400 }\nsearch.samples = 50"
    for number, (world, minutes, share) in enumerate(_WORLDS):
        for seed in range(bench.seeds):
            folder = bench.folder / f"target-{number}-{seed}"
            path, target = (
                world.write(folder, 180, seed, extra=extra),
                {"minutes": minutes, "share": share},
            )
            study = ambusite.load_study(path, target=target | {"new_stations": 2})
            results = ambusite.optimize(study, out=folder / "out", effort="quick")
            plan, status = results["plans"]["recommended"], results["target"]["status"]
            units, (row,) = sum(s["units"] for s in plan["stations"]), plan["targets"]
            said = (
                f"{row['share']:.1%} ({row['share_range'][0]:.1%} to {row['share_range'][1]:.1%})"
            )
            truth = f"truly {true_share(world, plan, minutes, 600):.1%}"
            show(f"world {number}, {share:.0%}: {status} by {units} units, {said}", truth)
