"""Servers that the tests and benchmarks start on the loopback address."""

import contextlib
import os
import shutil
import socket
import subprocess
import time
from importlib.util import find_spec
from pathlib import Path


@contextlib.contextmanager
def running(*arguments):
    process = subprocess.Popen(
        list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def osrm_home():
    """The `osrm` folder of osrm-bindings, or None. OSRM_HOME may name another Python's."""
    spec = find_spec("osrm")
    home = os.environ.get("OSRM_HOME") or (spec and Path(spec.origin).parent)
    return Path(home) if home else None


@contextlib.contextmanager
def real_osrm(roads, folder, table_size=100):
    """The address of an osrm-routed that serves an OpenStreetMap file with its car profile."""
    home, port = osrm_home(), free_port()
    copy, prepared = (
        shutil.copy(roads, folder / f"map{''.join(roads.suffixes)}"),
        folder / "map.osrm",
    )
    extract, contract, routed = (
        shutil.which(f"osrm-{name}", path=home / "bin")
        for name in ("extract", "contract", "routed")
    )
    profile = home / "share" / "profiles" / "car.lua"
    subprocess.run([extract, "-p", profile, copy], check=True, capture_output=True)
    subprocess.run([contract, prepared], check=True, capture_output=True)
    with running(
        routed, "--ip", "127.0.0.1", "--port", port, "--max-table-size", table_size, prepared
    ):
        for _ in range(200):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.05)
        yield f"http://127.0.0.1:{port}"
