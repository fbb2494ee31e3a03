"""Whole commands beside the last release's, each from its own source tree. Needs git."""

import io
import subprocess
import tarfile
from pathlib import Path

import ambusite
from benchmarks.common import ROOT, Bench, as_a_user, show
from benchmarks.region import write_region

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


def _side_by_side(bench: Bench, name: str, study: Path, effort: str) -> float:
    """Run a study with both, score both plans on the same fresh years, and give our seconds."""
    outs = [bench.folder / f"{name}-{side}" for side in ("released", "now")]
    (before, _), (now, gigabytes) = (
        as_a_user("run", study, "--effort", effort, "--out", out, tree=tree)
        for out, tree in zip(outs, (_released(bench), ROOT), strict=True)
    )
    show(f"{name}: {before:.0f} s then, {now:.0f} s now", f"{before / now:.2f}x")
    show("  memory", f"{gigabytes:.2f} GB", "under 1.5")
    service = ambusite.fit(study, seed=1)
    years = round(max(5e6 / service.system.model.calls_per_year, 10))
    old, new = service.evaluate([out / "stations.csv" for out in outs], years)["p90"]
    show(
        f"  90th percentile: {old:.3f} then, {new:.3f} now", f"{new / old - 1:+.2%}", "at most 0.2%"
    )
    return now


def studies(bench: Bench) -> None:
    for name, study in bench.studies.items():
        _side_by_side(bench, name, study, "standard")
    two = _side_by_side(bench, "hospitals and a shift", bench.operations, "standard")
    one = as_a_user("run", bench.operations, "--jobs", 1, "--out", bench.folder / "alone")[0]
    show("  all cores against one", f"{one / two:.2f}x", "at least 1.7 for two")
    results = map(
        ambusite.read_results, (bench.folder / "alone", bench.folder / "hospitals and a shift-now")
    )
    show("  the same results", str(next(results) == next(results)))

    trees = _released(bench), ROOT
    times = [[as_a_user("calibrate", _SMALL, tree=tree)[0] for tree in trees] for _ in range(5)]
    before, now = map(min, zip(*times, strict=True))
    show(
        f"calibrate on 400 calls: {before:.1f} s then, {now:.1f} s now",
        f"{before / now:.2f}x",
    )


def region(bench: Bench) -> None:
    _side_by_side(bench, "region", write_region(bench.folder / "region"), "quick")
