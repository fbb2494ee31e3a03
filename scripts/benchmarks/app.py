"""The local app in a real browser, which shares the cores with it. Needs Linux and chromium."""

import contextlib
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright
from scipy.stats import spearmanr

from ambusite.app.best_sites import places_for
from ambusite.app.fits import Fits
from ambusite.app.progressive import PLAN, Progressive
from ambusite.app.working import Options
from ambusite.stages.effort import EFFORTS
from benchmarks.common import ROOT, TWO_CORES, Bench, show
from benchmarks.release import released_source

_DROPS, _QUICK_DRAGS, _BURSTS, _TRIALS = 12, 50, 20, 20
# Times each drop to the frame after the first figures that are for it.
_STOPWATCH = """() => {
  const figures = document.getElementById("figures");
  let dropped = null;
  window.waits = [];
  addEventListener("mouseup", (event) => (dropped = event.timeStamp), true);
  new MutationObserver(() => {
    const since = dropped;
    dropped = null;
    if (since) requestAnimationFrame(() => setTimeout(() => waits.push(performance.now() - since)));
  }).observe(figures, {childList: true});
}"""


@contextlib.contextmanager
def _served(*arguments: object, tree: Path = ROOT) -> Iterator[tuple[str, int]]:
    command = [sys.executable, "-m", "ambusite", "serve", "--no-browser", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=tree, text=True, **pipes) as server:
        try:
            yield server.stdout.readline().strip(), server.pid
        finally:
            server.kill()


def _usage(process: int) -> tuple[float, float]:
    """A process's megabytes, and the seconds that it has computed."""
    fields = Path(f"/proc/{process}/stat").read_text().split()
    return int(fields[23]) * 4096 / 1e6, (int(fields[13]) + int(fields[14])) / 100


def _drag(page: Page, rng: np.random.Generator, among: int) -> None:
    """Drag one of a few stations some way, and drop it without a pause."""
    box = page.locator(".station i").nth(int(rng.integers(among))).bounding_box()
    start, turn = np.array([box["x"], box["y"]]) + box["width"] / 2, rng.uniform(0, 2 * np.pi)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*(start + 14 * np.array([np.cos(turn), np.sin(turn)])), steps=3)
    page.mouse.up()


def _settled(page: Page) -> float:
    start = time.perf_counter()
    page.wait_for_selector('#figures[data-share="1"]')
    return time.perf_counter() - start


@contextlib.contextmanager
def _opened(study: object, out: Path, tree: Path = ROOT) -> Iterator[tuple[Page, int]]:
    """A study's page, and its server's process."""
    with sync_playwright() as playwright, _served(study, "--out", out, tree=tree) as served:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(600_000)
        page.goto(served[0])
        yield page, served[1]


def _dropped(page: Page, name: str) -> tuple[float, float]:
    """The median seconds from a lone drop to its first figures, and to its last."""
    rng, opening, whole = np.random.default_rng(0), _settled(page), []
    page.evaluate(_STOPWATCH)
    for _ in range(_DROPS):
        page.wait_for_timeout(1000)
        _drag(page, rng, 3)
        whole.append(_settled(page))
    waits = np.array(page.evaluate("waits")) / 1000
    first = f"{np.median(waits):.2f} s ({waits.max():.2f})"
    show(f"{name}: from a drop to first figures, median (slowest)", first)
    show("  to the report's own figures", f"{np.median(whole):.1f} s")
    show("  to open the study", f"{opening:.0f} s")
    return np.median(waits), np.median(whole)


def _bursts(page: Page, name: str, process: int) -> None:
    _, whole = _dropped(page, name)
    rng, megabytes, lasts = np.random.default_rng(1), [], []
    for _ in range(_BURSTS):
        for _ in range(_QUICK_DRAGS):
            _drag(page, rng, 3)
        lasts.append(_settled(page))
        page.wait_for_timeout(2000)
        megabytes.append(_usage(process)[0])
    shown, busy = page.inner_text("#figures"), _usage(process)[1]
    page.wait_for_timeout(1000)
    busy = _usage(process)[1] - busy
    ratio = f"{np.median(lasts) / whole:.2f}x"
    show(f"  the last of {_QUICK_DRAGS} quick drags against a lone one", ratio, "about 1")
    show("  seconds of work in the second after", f"{busy:.2f}", "0")
    show("  MB after each fifty", _listed(megabytes, ".0f"), "level")
    page.reload()
    _settled(page)
    show("  they showed the kept plan's figures", str(page.inner_text("#figures") == shown))


def _truthfulness(name: str, study: Path, folder: Path) -> None:
    """Early figures against the final ones, and a station's shading against simulating it."""
    fits, rng = Fits(study, folder, Options(EFFORTS["standard"], 0, 2)), np.random.default_rng(0)
    reference = fits.reference(fits.own, TWO_CORES)
    service, held, reversed_ = reference.fitted, 0, 0
    for _ in range(_TRIALS):
        stations = service.today.stations
        row = rng.integers(len(stations))
        stations.loc[row, ["lat", "lon"]] += rng.normal(0, 0.015, 2)
        estimates = reference.estimates(service.plan(stations), TWO_CORES)
        first, _, last = (
            x.results.plans[PLAN] for x in islice(estimates, 4) if isinstance(x, Progressive)
        )
        low, high = first.objective_range
        held += low <= last.objective_change <= high
        reversed_ += low * high > 0 > low * last.objective_change
    show(f"{name}: first ranges that hold the final change", f"{held} of {_TRIALS}", "95%")
    show("  first verdicts whose sign was reversed", str(reversed_), "0")

    candidate_sites, ranks, errors = fits.candidate_sites(fits.own, TWO_CORES), [], []
    for row in rng.choice(len(stations), 3, replace=False):
        station = service.today.open_stations[row].name
        *_, places = places_for(reference, candidate_sites, service.today, station, TWO_CORES)
        sites = rng.choice(len(places.xy), 20, replace=False)
        plans = [service.today.stations for _ in sites]
        for plan, degrees in zip(
            plans, service.inputs.projection.to_degrees(places.xy[sites]), strict=True
        ):
            plan.loc[row, ["lat", "lon"]] = degrees
        years = round(4e5 / reference.today.calls_per_year)
        today, *others = service.evaluate([service.today, *plans], years)["objective"]
        changes = np.subtract(others, today)
        ranks.append(spearmanr(changes, places.change[sites])[0])
        errors.append(60 * np.abs(changes - places.change[sites]).mean())
    show("  shading against simulation, for 3 stations: rank correlation", _listed(ranks, ".2f"))
    show("  and the mean error in seconds", _listed(errors, ".1f"))


def _listed(values: list[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def _studies(bench: Bench) -> dict[str, object]:
    real = ("edmonton", "london") if bench.data else ()
    return {"demo": "--demo"} | {name: bench.data / name / "study.toml" for name in real}


def drops(bench: Bench) -> None:
    """The wait for a drop's first figures, beside the last release's."""
    for name, study in _studies(bench).items():
        waits = []
        for side, tree in (("then", released_source(bench)), ("now", ROOT)):
            with _opened(study, bench.folder / f"drops-{name}-{side}", tree) as (page, _):
                waits.append(_dropped(page, f"{name}, {side}")[0])
        show(f"{name}: now against then", f"{waits[1] / waits[0]:.2f}x", "at most 1")


def measure(bench: Bench) -> None:
    for name, study in _studies(bench).items():
        with _opened(study, out := bench.folder / f"app-{name}") as (page, process):
            _bursts(page, name, process)
        _truthfulness(name, out / "inputs/study.toml" if study == "--demo" else study, out / "app")
