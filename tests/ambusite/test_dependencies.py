"""What happens when a library that we rely on fails or changes."""

import socket

import pyogrio.errors
import pyogrio.raw
import pytest
import shapely

from ambusite import InputError
from ambusite.service.cluster import workers_for
from ambusite.storage.files import write_files
from ambusite.storage.tables import geopackage_writer
from sim import kernel_cache
from sim.compute import compiled
from sim.errors import StorageError


def test_code_still_compiles_if_numba_renames_the_parts_of_its_cache(monkeypatch):
    def twice(x):
        return 2 * x

    monkeypatch.setattr(kernel_cache.FunctionCache, "__init__", lambda *_: None)
    with pytest.warns(RuntimeWarning, match="every run compiles anew"):
        assert compiled(twice)(21) == 42


def test_a_disk_that_fills_during_the_geopackage_is_named(tmp_path, monkeypatch):
    def write(*_, **__):
        raise pyogrio.errors.FeatureError("sqlite3_exec(COMMIT) failed: database or disk is full")

    monkeypatch.setattr(pyogrio.raw, "write", write)
    writer = geopackage_writer({"stations": ([{"name": "A"}], [shapely.Point(0, 0)])})
    with pytest.raises(StorageError, match=r"map\.gpkg: the disk is full"):
        write_files({tmp_path / "map.gpkg": writer})
    assert not list(tmp_path.iterdir())


def test_a_tls_cluster_with_no_certificates_says_what_to_set():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tls://127.0.0.1:{server.getsockname()[1]}"
        with (
            workers_for(1, None, address) as workers,
            pytest.raises(InputError, match="needs TLS certificates"),
        ):
            list(workers.cluster(abs, [1]))
