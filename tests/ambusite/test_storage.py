import errno
import os
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ambusite
from ambusite import InputError, StorageError, load_study
from ambusite.readers.rows import read_rows
from ambusite.storage.cache import read_arrays
from ambusite.storage.files import claimed, file_digest, text_writer, write_files
from sim.compute import compiled
from tests.support import command, edit


def chunks(out):
    return sorted(out.glob("campaigns/*/chunk-*.parquet"))


@pytest.mark.slow
def test_a_campaign_is_extended_and_a_damaged_chunk_is_redone(study, tmp_path):
    whole, grown = tmp_path / "whole", tmp_path / "grown"
    ambusite.campaign(study, 1000, out=whole, jobs=2)
    assert [
        ambusite.campaign(study, n, out=grown, jobs=1)["chunks_simulated"]
        for n in (400, 1000, 1000)
    ] == [2, 2, 0]
    first, second, third, _ = chunks(grown)
    first.write_bytes(first.read_bytes()[:500])
    second.write_bytes(third.read_bytes())
    data = bytearray(third.read_bytes())
    data[300] ^= 1
    third.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        ambusite.read_campaign(grown)
    assert ambusite.campaign(study, 1000, out=grown)["chunks_simulated"] == 3
    pd.testing.assert_frame_equal(ambusite.read_campaign(grown), ambusite.read_campaign(whole))


@pytest.mark.slow
def test_work_from_other_inputs_is_never_reused_and_never_lost(study, tmp_path):
    out = tmp_path / "out"
    ambusite.campaign(study, 250, out=out)
    assert ambusite.campaign(study, 250, out=out, seed=1)["chunks_simulated"] == 1
    assert (
        ambusite.campaign(load_study(study, plan={"objective": "mean"}), 250, out=out)[
            "chunks_simulated"
        ]
        == 1
    )
    assert (
        ambusite.campaign(load_study(study, name="Renamed"), 250, out=out)["chunks_simulated"] == 0
    )
    edit(study.with_name("calls.csv"), "38.84053", "38.85053")
    with pytest.raises(InputError, match="other files or settings"):
        ambusite.train(study, out=out)


@pytest.mark.slow
def test_a_second_run_reuses_every_costly_stage(finished, tmp_path):
    study, first = finished
    out, tasks = shutil.copytree(first, tmp_path / "out"), set()
    again = ambusite.run(
        study, out=out, effort="quick", progress=lambda label, *_: tasks.add(label)
    )
    assert tasks == {"Reading and fitting", "Drawing the report"}
    assert again == ambusite.read_results(first) | {"out": str(out)}
    for path in (*(out / "cache").iterdir(), out / "forest.npz"):
        path.write_bytes(path.read_bytes()[:-40])
    assert ambusite.run(study, out=out, effort="quick") == again


@pytest.mark.slow
def test_a_log_is_learned_from_once_and_its_calls_are_not_stored(study, tmp_path, monkeypatch):
    out, fresh = tmp_path / "out", ambusite.calibrate(study)
    assert ambusite.calibrate(study, out=out) == fresh
    calls = ambusite.fit(study).data.calls
    for array in read_arrays(out / "cache" / "learned.npz").values():
        assert not any(
            np.array_equal(array, x, equal_nan=True)
            for x in (calls.xy, calls.received)
            if array.dtype.kind == "f"
        )

    monkeypatch.setattr("ambusite.service.remembering.learn_habits", lambda *_: 1 / 0)
    assert (
        ambusite.calibrate(load_study(study, plan={"move": 2}), out=out)["model"] == fresh["model"]
    )
    log = study.with_name("calls.csv")
    log.write_text("".join(log.read_text().splitlines(True)[:-9]))
    with pytest.raises(ZeroDivisionError):
        ambusite.calibrate(study, out=out)


def test_a_second_command_in_the_same_folder_is_refused(study, tmp_path):
    with claimed(tmp_path / "out"), pytest.raises(InputError, match="Another ambusite command"):
        ambusite.campaign(study, 250, out=tmp_path / "out")


@pytest.mark.slow
def test_a_full_disk_gives_a_clear_error_and_leaves_earlier_results_whole(
    finished, tmp_path, monkeypatch
):
    out = shutil.copytree(finished[1], tmp_path / "out")

    def results():
        files = [path for path in out.iterdir() if path.is_file() and path.name != "campaign.json"]
        return {path.name: file_digest(path) for path in files}

    before = results()

    def fsync(descriptor):
        if os.fstat(descriptor).st_size > 1_000_000:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(StorageError, match=r"report\.html: the disk is full"):
        ambusite.run(load_study(finished[0], report={"distance": "miles"}), out=out, effort="quick")
    assert results() == before


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_campaign_keeps_its_work_and_resumes(study, tmp_path, name, status):
    out = tmp_path / "out"
    process = subprocess.Popen(
        command("campaign", study, "--samples", 200_000, "--out", out, "--quiet"),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(chunks(out)) < 4 and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == status
    kept = len(chunks(out))
    assert ambusite.campaign(study, 250 * (kept + 3), out=out)["chunks_simulated"] == 3
    ambusite.campaign(study, 250 * (kept + 3), out=tmp_path / "unbroken")
    pd.testing.assert_frame_equal(
        ambusite.read_campaign(out), ambusite.read_campaign(tmp_path / "unbroken")
    )


def test_files_of_a_later_format_are_refused(finished, tmp_path):
    out = shutil.copytree(finished[1], tmp_path / "out")
    edit(out / "results.json", '"format": 1', '"format": 2')
    with pytest.raises(InputError, match="newer ambusite"):
        ambusite.report(out)


def test_threads_that_write_one_file_at_once_leave_it_whole(tmp_path):
    def write(letter):
        def slowly(file):
            file.write(letter)
            file.flush()
            time.sleep(0.02)
            file.write(letter)

        write_files({tmp_path / "file": slowly})

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, (b"a", b"b", b"c")))
    assert [path.read_bytes() for path in tmp_path.iterdir()] in ([b"aa"], [b"bb"], [b"cc"])


def test_results_are_replaced_all_together_or_said_to_be_mixed(tmp_path, monkeypatch):
    paths, replace = [tmp_path / name for name in ("a", "b", "results.json")], Path.replace
    write_files({path: text_writer("old") for path in paths[::2]})
    new = {path: text_writer("new") for path in paths}

    def failing(fails):
        def attempt(source, target):
            if fails(source):
                raise PermissionError(errno.EACCES, "in use")
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", attempt)

    failing(lambda source: "results" in source.name)
    with pytest.raises(StorageError, match="Earlier results are whole"):
        write_files(new)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a": "old",
        "results.json": "old",
    }
    failing(lambda source: "results" in source.name or "earlier" in source.name)
    with pytest.raises(StorageError, match="are mixed"):
        write_files(new)
    with pytest.raises(InputError, match="are mixed"):
        ambusite.read_results(tmp_path)
    failing(lambda source: False)
    write_files(new)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"] * 3


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_damaged_cache_of_compiled_code_is_made_again(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def hits():
        def double(x):
            return 2 * x

        kernel = compiled(double)
        assert kernel(21) == 42
        return kernel.stats.cache_hits.total()

    assert (hits(), hits()) == (0, 1)
    (file,) = tmp_path.rglob(f"*{suffix}")
    data = file.read_bytes()
    file.write_bytes(
        data[: len(data) // 2] + bytes(40) + data[len(data) // 2 + 40 :]
        if suffix == ".nbc"
        else data[:50]
    )
    assert (hits(), hits()) == (0, 1)


@pytest.mark.slow
def test_work_is_stored_under_the_files_as_they_were_read(study, tmp_path):
    def save_during_the_fit(label, done, total):
        if (label, done) == ("Reading and fitting", 1):
            edit(study.with_name("stations.csv"), ",2,", ",1,")

    ambusite.calibrate(study, out=tmp_path / "out", progress=save_during_the_fit)
    assert ambusite.calibrate(study, out=tmp_path / "out") == ambusite.calibrate(study)


def test_a_file_that_changes_while_it_is_read_is_refused(study, monkeypatch):
    def saved_meanwhile(*arguments):
        edit(study.with_name("stations.csv"), "North", "Northern")
        return read_rows(*arguments)

    monkeypatch.setattr("ambusite.inputs.reading.read_rows", saved_meanwhile)
    with pytest.raises(ambusite.InputError, match=r"stations\.csv changed while it was being read"):
        ambusite.fit(study)


@pytest.mark.slow
def test_a_run_removes_the_files_of_the_last_that_it_does_not_replace(study, tmp_path):
    def files_after(**changes):
        asked = ambusite.load_study(study, plan={"move": 0}, **changes)
        ambusite.validate(asked, study.with_name("stations.csv"), out=out, effort="quick")
        return {path.name for path in out.iterdir()}

    out, own = tmp_path / "out", {"posting.csv", "posting.html", "model.json"}
    assert files_after(posting={}) >= own
    study.with_name("demand.csv").write_text("lat,lon,weight\n38.95,-92.33,1")
    stated = {
        "calls": None,
        "demand": {"file": "demand.csv"},
        "model": {"file": out / "model.json"},
    }
    assert files_after(**stated) & own == {"model.json"}  # That is now an input.
    (out / "posting.csv").write_text("the user's own")
    assert "posting.csv" in files_after()
