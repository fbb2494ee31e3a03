"""The demo: the synthetic county with more calls, two priorities, a hospital and a question."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ambusite.storage.files import write_text
from ambusite.synthetic.county import make_county
from ambusite.synthetic.files import MAP, PRESET, STUDY, simulated_log, write_map, write_stations
from sim.compute import generator
from sim.model.distributions import Duration
from sim.model.operations import Hospitals, Operations, Priority, Transport, Work
from sim.model.presets import PRESETS

_CALLS_A_YEAR = 40_000
_PRIORITIES = ("emergency", "urgent")
_COLUMNS = """clear = "clear"
left_scene = "left_scene"
at_hospital = "at_hospital"
priority = "priority"
"""
_QUESTION = """
[hospitals]
file = "hospitals.csv"

[[priorities]]
name = "emergency"
values = ["emergency"]
standard = "12:00"

[[priorities]]
name = "urgent"
values = ["urgent"]
standard = "20:00"

# The council will fund two more 12-hour shifts, and can rebuild one station elsewhere.
[plan]
add_units = 2
shift_hours = 12
move = 1
priorities = ["emergency"]

[costs]
currency = "$"
unit_hour = 120
station = 250_000
move = 250_000

[[scenarios]]
name = "Ten years on"
growth = 1.15
districts = {{ City = 1.3 }}
developments = [{{ lat = {lat:.3f}, lon = {lon:.3f}, calls_per_year = 900, radius_km = 1 }}]

[[scenarios]]
name = "A crowded hospital"
handover = 30
bays = 3

[limits]
sites = 800
demand_points = 2000
"""


def write_county(folder: Path, seed: np.random.SeedSequence, days: int = 365) -> Path:
    """Write the demo's files, and return the study file's path."""
    county = make_county(generator(seed, "county"))
    lat, lon = MAP.to_degrees(county.centres[:1] + np.array([4.5, 3.0]))[0]
    study = STUDY.replace('clear = "clear"\n', _COLUMNS) + _QUESTION.format(lat=lat, lon=lon)
    write_text(folder / "study.toml", study)
    hospital = county.centres[:1] + np.array([0.7, 1.4])
    lat, lon = MAP.to_degrees(hospital)[0]
    write_text(folder / "hospitals.csv", f"name,lat,lon\nCounty General,{lat:.6f},{lon:.6f}\n")

    model = PRESETS[PRESET].with_volume(_CALLS_A_YEAR)
    system = write_map(folder, county, model, hospital)
    transport = Transport(0.65, on_scene=Duration(5, 5 / 16), handover=Duration(4, 4 / 22))
    emergency = replace(Work.of(model), scene=(Duration(3, 3 / 24),) * 2, transport=transport)
    priorities = (
        Priority(_PRIORITIES[0], (0.55,), (0.0, 1.0), (emergency,)),
        Priority(_PRIORITIES[1], (0.45,), (0.0, 1.0), (replace(emergency, pace=1.25),)),
    )
    operations = Operations(priorities, hospitals=Hospitals((len(county.stations),)))
    system = replace(system, operations=operations)
    calls, stream = simulated_log(system, county, write_stations(folder, county), seed, days)
    assert stream.detail
    calls.insert(2, "priority", np.array(_PRIORITIES)[stream.detail.priority[calls.index]])
    write_text(folder / "calls.csv", calls.to_csv(index=False))
    return folder / "study.toml"
