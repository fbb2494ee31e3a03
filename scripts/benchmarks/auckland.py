"""The Auckland model of JEMSS, as a study file."""

import json
from pathlib import Path

_SIRENS_OFF = 1.424
_STUDY = """format = 1
name = "Auckland, as JEMSS models it"

[demand]
file = {demand}
calls_per_year = 102200

[model]
handling = {{ distribution = "fixed", mean = "0:50" }}
turnout = 0
scene = {{ distribution = "exponential", mean = 12 }}

[stations]
file = {stations}

[roads]
file = {roads}
off_road_kmh = 47

[hospitals]
file = {hospitals}
share = 0.8
on_scene = {{ distribution = "exponential", mean = 12 }}
handover = {{ distribution = "exponential", mean = 12 }}
slowdown = {slowdown}

[[priorities]]
name = "high"
share = 0.57
standard = 8
divert = 0

[[priorities]]
name = "medium"
share = 0.245
standard = 8

[[priorities]]
name = "low"
share = 0.185
standard = 20
speed = {speed:.6f}

[plan]
standard = 8
objective = "within_standard"
move = 0
"""


def write_auckland(data: Path, folder: Path) -> Path:
    """Write the study file for the data in a folder, and return its path."""
    files = {name: f"{name}.csv" for name in ("demand", "stations", "hospitals")}
    files["roads"] = "roads.gpkg.zip"
    paths = {key: json.dumps((data / name).resolve().as_posix()) for key, name in files.items()}
    folder.mkdir(parents=True, exist_ok=True)
    text = _STUDY.format(**paths, slowdown=_SIRENS_OFF, speed=1 / _SIRENS_OFF)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"
