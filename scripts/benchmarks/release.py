"""Whole commands beside the last release's, each from its own source tree. Needs git."""

import io
import subprocess
import tarfile
from pathlib import Path

import pandas as pd

import ambusite
from benchmarks.common import ROOT, Bench, Usage, as_a_user, show
from benchmarks.region import write_city, write_region

RELEASE = "b09cedb"
_SMALL = ROOT / "tests" / "data" / "exports" / "clean" / "study.toml"


def released_source(bench: Bench) -> Path:
    """The last release's source tree."""
    if not (tree := bench.folder / RELEASE).exists():
        packed = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(tree, filter="data")
    return tree


def _released(bench: Bench) -> Path:
    """The release's source. Both it and ours have their kernels compiled before any timing."""
    tree = released_source(bench)
    if not any(bench.folder.glob("warm-*")):
        for number, source in enumerate((tree, ROOT)):
            for study in (bench.county, bench.operations):
                out = bench.folder / f"warm-{number}-{study.stem}"
                as_a_user("run", study, "--effort", "quick", "--out", out, tree=source)
    return tree


def _side_by_side(bench: Bench, name: str, study: Path, effort: str = "standard") -> Usage:
    """Run a study with both, score their plans on the same fresh years, and give our usage."""
    outs = [bench.folder / f"{name}-{side}" for side in ("released", "now")]
    then, now = (
        as_a_user("run", study, "--effort", effort, "--out", out, tree=tree)
        for out, tree in zip(outs, (_released(bench), ROOT), strict=True)
    )
    for label, old, new in zip(("seconds", "GB", "processor seconds"), then, now, strict=True):
        show(f"{name}: {label}, {old:.1f} then and {new:.1f} now", f"{new / old:.2f}x")
    service = ambusite.fit(study, seed=1)
    years = round(max(5e6 / service.system.model.calls_per_year, 10))
    old, new = service.evaluate([_best_found(service, out) for out in outs], years)["p90"]
    text = f"  the best plan's 90th percentile: {old:.3f} then, {new:.3f} now"
    show(text, f"{new / old - 1:+.2%}", "at most 0.2%")
    return now


def _best_found(service: ambusite.Service, out: Path) -> ambusite.Plan:
    """The best plan in some results, which may have more steps than the one that is advised."""
    plans = ambusite.read_results(out)["plans"]
    best = min(plans.values(), key=lambda plan: plan["p90"] or float("inf"))
    return service.plan(pd.DataFrame(best["stations"])[["name", "lat", "lon", "units"]])


def _on_one_core(bench: Bench, name: str, study: Path, two: Usage) -> None:
    one = as_a_user("run", study, "--jobs", 1, "--out", alone := bench.folder / f"{name}-alone")
    show(f"  one core takes {one.seconds:.0f} s", f"{one.seconds / two.seconds:.2f}x", "1.7")
    results = map(ambusite.read_results, (alone, bench.folder / f"{name}-now"))
    show("  the same results", str(next(results) == next(results)))


def studies(bench: Bench) -> None:
    real = {"boone": bench.data / "boone" / "study.toml"} if bench.data else {}
    for name, study in (bench.studies | real).items():
        _side_by_side(bench, name, study)
    name, study = "hospitals and a shift", bench.operations
    _on_one_core(bench, name, study, _side_by_side(bench, name, study))

    trees = _released(bench), ROOT
    times = [[as_a_user("calibrate", _SMALL, tree=tree)[0] for tree in trees] for _ in range(5)]
    before, now = map(min, zip(*times, strict=True))
    show(
        f"calibrate on 400 calls: {before:.1f} s then, {now:.1f} s now",
        f"{before / now:.2f}x",
    )


def region(bench: Bench) -> None:
    _side_by_side(bench, "region", write_region(bench.folder / "region"), "quick")


def london(bench: Bench) -> None:
    """The release needs 11 GB for this."""
    if bench.data:
        study = bench.data / "london" / "study.toml"
        _on_one_core(bench, "london", study, _side_by_side(bench, "london", study))


def cities(bench: Bench) -> None:
    """Time and memory as a city grows, and under a low limit."""
    before = None
    for stations, more in ((25, ""), (100, ""), (400, ""), (90, "limits.memory_gb = 1\n")):
        study = write_city(bench.folder / f"city-{stations}", stations, more)
        used = as_a_user("run", study)
        growth = f"{used.processor_seconds / before:.1f}x the last" if before and not more else ""
        text = f"{stations} stations: {used.seconds:.0f} s, {used.gigabytes:.2f} GB {more.strip()}"
        show(text, f"{(before := used.processor_seconds):.0f} processor s", growth)


def first_run(bench: Bench) -> None:
    """What compiling adds to the first run of a study with operations."""
    for name, tree in (("then", released_source(bench)), ("now", ROOT)):
        cache = {"NUMBA_CACHE_DIR": str(bench.folder / f"compiled-{name}")}
        given = "run", bench.operations, "--effort", "quick", "--out"
        first, second = (
            as_a_user(*given, bench.folder / f"first-{name}-{n}", tree=tree, **cache).seconds
            for n in range(2)
        )
        show(f"{name}: {first:.0f} s at first, and then {second:.0f} s", f"{first - second:.0f} s")
