"""What a researcher's script pays to score its own plans."""

import time

import numpy as np

import ambusite
from benchmarks.common import Bench, show, side_by_side
from sim.engines.compiled import run_compiled
from sim.engines.drawing import draw_stream
from sim.engines.objective import Objective

PLANS = 1000


def measure(bench: Bench) -> None:
    for jobs in (1, 2):
        _on_cores(ambusite.fit(bench.county, jobs=jobs), jobs)


def _on_cores(service: ambusite.Service, jobs: int) -> None:
    """Each plan has three stations at places of its own. The engine's year is drawn beforehand."""
    rng, today, frames = np.random.default_rng(0), service.today.stations, []
    for _ in range(PLANS):
        frames.append(today.copy())
        frames[-1].loc[rng.choice(len(today), 3, False), ["lat", "lon"]] += rng.normal(
            0, 0.02, (3, 2)
        )
    start = time.perf_counter()
    plans = [service.plan(frame) for frame in frames]
    read = time.perf_counter()
    service.evaluate(plans, 1)
    routed = time.perf_counter()
    system, placements = service.sites_under(None).place(plans)
    year, p90 = draw_stream(system, service.seed_for("confirm", 0)), Objective()

    def engine(first: int) -> list[float]:
        return [
            p90(year, run_compiled(system, plan, year).response) for plan in placements[first::jobs]
        ]

    whole, bare = side_by_side(
        lambda: service.evaluate(plans, 1), lambda: service.workers.map(engine, range(jobs))
    )
    print(f"On {jobs} core(s)")
    show("  making a plan from a data frame", f"{1000 * (read - start) / PLANS:.2f} ms")
    show(
        "  first evaluation of a plan, routing three places",
        f"{1000 * (routed - read) / PLANS:.2f} ms",
    )
    show(
        "  1,000 routed plans against their engine time",
        f"{whole / bare:.2f}x ({whole:.2f} s)",
        "at most 1.5",
    )
