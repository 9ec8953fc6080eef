"""Crashes, a full disk, and others at the store. The logs are simulated."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import duckdb
import pyarrow as pa
import pytest

from tests.stations import (
    THREE,
    assert_same_tables,
    make_station,
    save_frame,
    simulated_clear_days,
    tables_of,
)
from tests.support import TABLES, tiltcore
from tiltcore import TiltcoreError, load_station, stages
from tiltcore.derive import recompute
from tiltcore.store import writing

TODAY = date(2024, 7, 3)

# Runs a station, and dies without any cleaning up just before its nth statement that writes.
DIES_AT = """
import sys
from datetime import date
import psutil
from tiltcore import stages
from tiltcore.store.connection import Store

left, execute = int(sys.argv[2]), Store.execute
def counted(self, *given):
    global left
    left -= 1
    if not left:
        psutil.Process().kill()
    execute(self, *given)
Store.execute = counted
stages.run(sys.argv[1], today=date(2024, 7, 3))
print(-left)
"""


def pages(folder):
    return {path.relative_to(folder): path.read_bytes() for path in (folder / "reports").rglob("*.html")}


@pytest.fixture(scope="module")
def unrun(tmp_path_factory):
    site = 'name = "Simulated"\nlatitude = 40\nlongitude = 116\ntimezone = "+08:00"'
    plane = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'
    folder = make_station(tmp_path_factory.mktemp("unrun"), THREE + ', poa = "poa"', site, more=plane)
    days = simulated_clear_days("2024-06-20", 12, "10min")
    save_frame(folder, "a.csv", days[:900])
    save_frame(folder, "b.csv", days[950:])
    return folder


@pytest.fixture(scope="module")
def undisturbed(unrun, tmp_path_factory):
    folder = shutil.copytree(unrun, tmp_path_factory.mktemp("undisturbed") / "station")
    statements = int(subprocess.check_output([sys.executable, "-c", DIES_AT, folder, "0"]))
    return tables_of(folder, TABLES), pages(folder), statements


@pytest.fixture
def folder(unrun, tmp_path):
    return shutil.copytree(unrun, tmp_path / "station")


@pytest.mark.parametrize("share", [0.01, 0.12, 0.25, 0.38, 0.5, 0.63, 0.76, 0.88, 0.99])
def test_a_run_after_a_kill_ends_where_an_undisturbed_one_would(folder, undisturbed, share):
    tables, reports, statements = undisturbed
    killed = subprocess.run(
        [sys.executable, "-c", DIES_AT, folder, str(1 + int(share * statements))],
        check=False,
        capture_output=True,
    )
    assert killed.returncode != 0 and not killed.stderr
    stages.run(folder, today=TODAY)
    assert_same_tables(tables_of(folder, TABLES), tables)
    assert pages(folder) == reports


@pytest.mark.parametrize("room_bytes", [20_000, 600_000])
def test_a_full_disk_gives_a_message_and_costs_nothing(folder, undisturbed, room_bytes):
    resource = pytest.importorskip("resource", reason="a limit on file size stands in for a full disk")
    full = tiltcore(
        "run",
        folder,
        "--today",
        TODAY,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes,) * 2),
    )
    assert full.returncode == 1
    assert "too large" in full.stderr and "Traceback" not in full.stderr
    stages.run(folder, today=TODAY)
    assert_same_tables(tables_of(folder, TABLES), undisturbed[0])
    assert pages(folder) == undisturbed[1]


@pytest.mark.parametrize(("failing", "together"), [(1, 5), (2, 5), (2, 2)])
def test_a_batch_that_cannot_be_written_ends_the_run_and_is_made_up_for(
    folder, undisturbed, monkeypatch, failing, together
):
    batches, integrate = [], recompute.integrate

    def integrate_until_full(*given):
        integrate(*given)
        batches.append(given[-2:])
        if len(batches) == failing:
            raise OSError("No space left on device")

    monkeypatch.setattr(recompute, "_DAYS_AT_ONCE", 8)  # so there are two batches
    monkeypatch.setattr(recompute, "_FEWEST_BATCHES_TOGETHER", together)
    monkeypatch.setattr(recompute, "integrate", integrate_until_full)
    with pytest.raises(TiltcoreError, match="No space left"):
        stages.run(folder, today=TODAY)
    assert len(batches) == failing
    stages.run(folder, today=TODAY)
    assert_same_tables(tables_of(folder, TABLES), undisturbed[0])


def test_a_transaction_does_not_hold_on_to_the_rows_that_it_inserted(folder):
    """A log of any length is loaded in one transaction."""
    with writing(load_station(folder)) as store, store.transaction():
        store.execute("CREATE TABLE numbers (number BIGINT)")
        before_bytes = pa.total_allocated_bytes()
        store.insert("numbers", pa.table({"number": pa.repeat(7, 100_000)}))
        assert pa.total_allocated_bytes() - before_bytes < 100_000
        assert store.value("SELECT sum(number) FROM numbers") == 700_000


def test_runs_at_once_take_turns(folder, undisturbed):
    with ThreadPoolExecutor() as pool:
        processes = [pool.submit(tiltcore, "run", folder, "--today", TODAY) for _ in range(2)]
        threads = [pool.submit(stages.run, folder, today=TODAY) for _ in range(2)]
    assert [process.result().returncode for process in processes] == [0, 0]
    assert [thread.result().held for thread in threads] == [{}, {}]
    assert_same_tables(tables_of(folder, TABLES), undisturbed[0])


def test_whoever_holds_the_store_is_waited_for_and_then_named(folder):
    stages.ingest(folder)
    with ThreadPoolExecutor() as pool:
        with duckdb.connect(folder / "tiltcore.duckdb"):
            patient = pool.submit(tiltcore, "export", folder, "daily", env=dict(os.environ))
            refused = tiltcore("export", folder, "daily", env=os.environ | {"TILTCORE_WAIT_SECONDS": "1"})
        assert patient.result().returncode == 0
    assert refused.returncode == 1
    assert f"PID {os.getpid()}" in refused.stderr and "Traceback" not in refused.stderr


def test_a_reader_waits_for_a_run_however_short_its_patience(folder, monkeypatch):
    stages.ingest(folder)
    monkeypatch.setenv("TILTCORE_WAIT_SECONDS", "0.3")
    with ThreadPoolExecutor() as pool:
        with writing(load_station(folder)):
            export = pool.submit(tiltcore, "export", folder, "daily")
            with pytest.raises(TimeoutError):
                export.result(timeout=4)
        assert export.result().returncode == 0


@pytest.mark.parametrize("damage", ["cut to half", "bad blocks", "emptied"])
def test_a_damaged_store_is_called_damaged_with_the_ways_back(unrun, undisturbed, tmp_path, damage):
    folder = shutil.copytree(unrun, tmp_path / "workspace" / "station")
    stages.ingest(folder)
    store = folder / "tiltcore.duckdb"
    content = bytearray(store.read_bytes())
    if damage == "bad blocks":
        content[len(content) // 3 :: 4096] = bytes(byte ^ 255 for byte in content[len(content) // 3 :: 4096])
    store.write_bytes(content[: {"cut to half": len(content) // 2, "emptied": 0}.get(damage)])
    with pytest.raises(TiltcoreError, match=r"is damaged.*restore a backup.*A rebuild loses"):
        stages.run(folder, today=TODAY)
    store.unlink()
    stages.run(folder, today=TODAY)
    assert_same_tables(tables_of(folder, TABLES), undisturbed[0])
