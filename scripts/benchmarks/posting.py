"""Posting and redispatch: against JEMSS on Auckland, against fixed stations, and for speed."""

import numpy as np
import pandas as pd

import ambusite
from ambusite.synthetic.demo import write_county
from benchmarks.auckland import write_auckland
from benchmarks.common import Bench, show, side_by_side
from sim.engines.compiled import run_compiled
from sim.engines.drawing import days_holding, draw_stream
from sim.engines.process import run_simpy


def _in_time(calls: pd.DataFrame) -> float:
    return float((calls["response"] <= np.where(calls["priority"] == "low", 20, 8)).mean())


def auckland(bench: Bench) -> None:
    study = write_auckland(bench.data / "auckland", bench.folder / "auckland")
    service = ambusite.fit(study)
    found = service.evaluate(service.today, 10, objective=_in_time).iloc[0]
    show("Auckland: mean response", f"{found['mean']:.2f} min", "JEMSS 10.61, within 2%")
    show("  calls in time", f"{found['objective']:.1%}", "JEMSS 56.9%, within 1.5 points")

    service = ambusite.fit(ambusite.load_study(study, posting={}))
    system, (plan,) = service.sites_under(None).place([service.today])
    long, short = (
        draw_stream(system, np.random.SeedSequence(0), days_holding(system, calls))
        for calls in (200_000, 8000)
    )
    ours, readable = side_by_side(
        lambda: run_compiled(system, plan, long), lambda: run_simpy(system, plan, short), repeats=3
    )
    ours, readable = ours / len(long), readable / len(short)
    show("with a table and redispatch, per call", f"{ours * 1e9:,.0f} ns", "JEMSS about 15,000")
    show("  speed against SimPy", f"{readable / ours:.0f}x", "at least 100")


def policies(bench: Bench) -> None:
    """Late calls under the best static allocation, DMEXCLP and the tuned table, on fresh calls."""
    demo = write_county(bench.folder / "busy", np.random.SeedSequence(0))
    plain = dict.fromkeys(("add_units", "shift_hours", "priorities"))
    studies = {"demo": (demo, 12, plain, {"costs": None, "scenarios": None})}
    if bench.data:
        hospitals = {"hospitals": {"file": "hospitals.csv"}}
        studies["Edmonton"] = bench.data / "edmonton/study.toml", 14, {}, hospitals
        studies["Auckland"] = (
            write_auckland(bench.data / "auckland", bench.folder / "auckland"),
            8,
            {},
            {},
        )
    for name, (path, standard, plan, changes) in studies.items():
        plan = plan | {"objective": "within_standard", "standard": standard, "move": 0}
        service = ambusite.fit(ambusite.load_study(path, plan=plan, **changes))
        fleet = {"fleet": int(service.today.stations["units"].sum())}
        if len(spare := service.inputs.spare):  # A unit may go to a station that has none today.
            sites = bench.folder / "sites.csv"
            pd.DataFrame(spare.degrees, columns=["lat", "lon"]).to_csv(sites)
            fleet, changes = fleet | {"move": len(spare)}, changes | {"sites": {"file": sites}}
        study = ambusite.load_study(path, plan=plan | fleet, search={"samples": 250}, **changes)
        best = ambusite.optimize(study, out=bench.folder / name, effort="quick")["plans"]
        static = pd.DataFrame(best.get("best_found", best["recommended"])["stations"])
        rows = {"best static": service.evaluate(static, 10).assign(moves_a_day=0, move_km_a_day=0)}
        ample = pd.concat([service.today.stations, static]).drop_duplicates(["lat", "lon"])
        ample = ample[["lat", "lon"]].assign(name=range(len(ample)), units=12)
        always_free = service.evaluate(ample, 10)["objective"].iloc[0]
        for label, posting in {
            "DMEXCLP": {"policy": "dmexclp"},
            "tuned list": {"policy": "priority_list"},
            "tuned table": {},
            "tuned table, moves under 15 min": {"longest_move": 15},
        }.items():
            service = ambusite.fit(ambusite.load_study(path, plan=plan, posting=posting, **changes))
            rows[label] = service.evaluate(service.today, 10)
        table = pd.concat(rows).droplevel(1)
        print(f"{name}, late after {standard} min; units {table['utilisation'].iloc[0]:.0%} busy")
        show("  with a unit always free at every station", f"{1 - always_free:.2%}")
        for label, row in table.iterrows():
            late, moves = (
                1 - row["objective"],
                f"{row['moves_a_day']:.1f} ({row['move_km_a_day']:.0f} km)",
            )
            against = late / (1 - table["objective"].iloc[0]) - 1
            show(f"  {label}", f"{late:.2%} ({against:+.1%})", f"moves a unit-day: {moves}")
