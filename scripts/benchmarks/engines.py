"""A plan's simulated year with its percentile, on one core."""

import ciw
import numba
import numpy as np

from ambusite.stages.analysis import Analysis
from ambusite.stages.posing import pose_question
from benchmarks.common import Bench, service_for, show, side_by_side
from metamodel.scoring import Scorer
from sim.engines.compiled import compiled_responses, run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.measures import minutes_busy
from sim.engines.objective import Objective
from sim.engines.percentile import percentile
from sim.engines.process import run_simpy
from sim.plans.placement import Placements

EVERYTHING = {
    "priorities": [
        {"name": "1", "share": 0.3},
        {"name": "2", "share": 0.5},
        {"name": "transfers", "share": 0.2, "background": True},
    ],
    "vehicles": [{"name": "engine", "transports": False}, {"name": "ambulance"}],
    "shifts": [{"vehicle": "ambulance", "hours": [22, 6], "units": 1}],
    "operations": {"dispatch": "districts", "mutual_aid": 3},
    "hospitals": {"file": "hospitals.csv"},
    "stations": {"file": "mixed.csv"},
    "calls": None,
    "demand": {"file": "demand.csv"},
    "model": {"preset": "st-louis-county-12"},
}


@numba.njit
def _nearest_stations(travel, sites):
    station, drive = (
        np.zeros(travel.shape[1], np.uint32),
        np.full(travel.shape[1], np.inf, np.float32),
    )
    for candidate in range(len(sites)):
        row, number = travel[sites[candidate]], np.uint32(candidate)
        for point in range(len(row)):
            new, old, holder = row[point], drive[point], station[point]
            station[point] = number if new < old else holder
            drive[point] = min(new, old)
    return station, drive


@numba.njit
def without_a_queue(travel, sites, units, ready, handling, point, turnout, travel_factor, scene):
    """The engine's sums and outputs, with the nearest station always free."""
    nearest, drive = _nearest_stations(travel, sites)
    clear, unit = np.zeros(len(units)), np.empty(len(ready), np.int32)
    wait, response = np.empty(len(ready)), np.empty(len(ready))
    for call in range(len(ready)):
        on_scene = ready[call] + turnout[call] + drive[point[call]] * travel_factor[call]
        unit[call], wait[call], clear[nearest[point[call]]] = (
            nearest[point[call]],
            0.0,
            on_scene + scene[call],
        )
        response[call] = on_scene - ready[call] + handling[call]
    return unit, wait, response, clear


def measure(bench: Bench) -> None:
    service = service_for(bench.county)
    system, plan, p90 = (
        pose_question(Analysis.of(service)).system,
        service.config.fleet.placement,
        Objective(),
    )
    # Different years, so that the processor cannot learn one year's branches.
    years = [draw_stream(system, np.random.SeedSequence(n)) for n in range(20)]
    year, calls = years[0], sum(map(len, years))
    busy = minutes_busy(year, run_compiled(system, plan, year))
    fixed = system.travel, np.array(plan.sites), np.array(plan.units)
    parts = [(y.ready, y.handling, y.point, y.turnout, y.travel_factor, y.scene) for y in years]
    # Plans that differ from today's by a station, as those of a search do.
    sites = np.tile(plan.sites, (len(plan.sites), 1))
    np.fill_diagonal(sites, len(plan.sites) + np.arange(len(plan.sites)))
    batch, scorer = Placements(sites, np.tile(plan.units, (len(sites), 1))), Scorer(system, p90)

    def plain_queue() -> float:
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(len(year) / year.end)],
            service_distributions=[
                ciw.dists.Gamma(busy.mean() ** 2 / busy.var(), busy.var() / busy.mean())
            ],
            number_of_servers=[sum(plan.units)],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(year.end)
        return float(
            np.percentile([record.waiting_time for record in simulation.get_all_records()], 90)
        )

    def with_draws() -> None:
        for number in range(len(years)):
            drawn = draw_stream(system, np.random.SeedSequence(number))
            p90(drawn, compiled_responses(system, plan, drawn))

    whole, ours, batched, bare, readable, peer = side_by_side(
        with_draws,
        lambda: [p90(y, run_compiled(system, plan, y).response) for y in years],
        lambda: scorer.runs(batch, years),
        lambda: [percentile(without_a_queue(*fixed, *part)[2], 90) for part in parts],
        lambda: p90(year, run_simpy(system, plan, year).response),
        plain_queue,
    )
    ours, batched, bare, readable, peer = (
        ours / calls,
        batched / calls / len(batch),
        bare / calls,
        readable / len(year),
        peer / len(year),
    )
    show("compiled engine, per call", f"{ours * 1e9:.1f} ns")
    show("speed against the SimPy engine", f"{readable / ours:.0f}x", "at least 500")
    show("a new replication with its random draws, per call", f"{whole / calls * 1e9:.0f} ns")
    show(
        "  its speed against Ciw's plain M/G/c queue, with Ciw's draws",
        f"{peer * calls / whole:.0f}x",
        "at least 300",
    )
    show("  a further plan on the same draws, against that Ciw run", f"{peer / batched:.0f}x")
    show("time against the same sums with no queue", f"{ours / bare:.2f}x", "at most 2.5")
    show(
        "  in a batch of plans, which needs no unit or wait",
        f"{batched / bare:.2f}x",
        "at most 1.5",
    )

    short, long = (
        draw_stream(system, np.random.SeedSequence(0), days_holding(system, n))
        for n in (100_000, 1_000_000)
    )
    few, many = side_by_side(
        *(lambda s=s: p90(s, run_compiled(system, plan, s).response) for s in (short, long))
    )
    show(
        "time for ten times the calls",
        f"{many / few * 10 * len(short) / len(long):.1f}x",
        "at most 12",
    )
    _with_everything(bench)


def _with_everything(bench: Bench) -> None:
    folder = bench.county.parent
    rows = [line.split(",") for line in (folder / "stations.csv").read_text().splitlines()[1:]]
    mixed = [f"{name},{lat},{lon},1,{units},{2 * int(units)}" for name, lat, lon, units, _ in rows]
    (folder / "mixed.csv").write_text(
        "\n".join(["name,lat,lon,units_engine,units_ambulance,turnout", *mixed])
    )
    (folder / "hospitals.csv").write_text(
        "\n".join(["name,lat,lon", *(",".join(row[:3]) for row in (rows[0], rows[3]))])
    )
    places = [
        line.split(",")[2:4] for line in (folder / "calls.csv").read_text().splitlines()[1:5001]
    ]
    demand = [f"{lat},{lon},1,{n % 3}" for n, (lat, lon) in enumerate(places)]
    (folder / "demand.csv").write_text("\n".join(["lat,lon,weight,weight_morning", *demand]))
    service = service_for(bench.county, **EVERYTHING)
    system, plan, p90 = service.system, service.config.fleet.placement, Objective()
    years = [draw_stream(system, np.random.SeedSequence(n)) for n in range(5)]
    ours, readable = side_by_side(
        lambda: [p90(y, run_compiled(system, plan, y).response) for y in years],
        lambda: p90(years[0], run_simpy(system, plan, years[0]).response),
        repeats=3,
    )
    show(
        "with every operation on: speed against SimPy",
        f"{5 * readable / ours:.0f}x",
        "at least 100",
    )
