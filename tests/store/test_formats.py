"""Stores of every released format open whole. Each `format-N` folder is a station with simulated readings.

Its store was written by the release of that format, and `tables.json.gz` is what its tables held then. The
logs are gone, so nothing can be read again. Never change such a folder; `python -m tests.store.fixture` adds one.
"""

import gzip
import json
import shutil
from pathlib import Path

import duckdb
import pytest

from tests.stations import ingested, make_station, rows, write_log
from tests.store.fixture import TODAY, tables_as_text
from tests.support import tiltcore
from tiltcore import TiltcoreError, read_table, stages
from tiltcore.store import opening

HERE = Path(__file__).parent
VERSIONS = range(1, opening.FORMAT_VERSION + 1)


def unpacked(version, parent):
    source, folder = HERE / f"format-{version}", parent / "station"
    (folder / "inbox").mkdir(parents=True)
    shutil.copy(source / "station.toml", folder)
    (folder / "tiltcore.duckdb").write_bytes(gzip.decompress((source / "tiltcore.duckdb.gz").read_bytes()))
    return folder, json.loads(gzip.decompress((source / "tables.json.gz").read_bytes()))


def assert_holds(folder, expected):
    found = tables_as_text(folder, expected)
    for table, columns in expected.items():
        assert {name: found[table][name] for name in columns} == columns, table


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_store_opens_whole(tmp_path, version):
    assert_holds(*unpacked(version, tmp_path))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_store_takes_new_logs_and_keeps_what_cannot_be_worked_out_again(tmp_path, version):
    folder, tables = unpacked(version, tmp_path)
    write_log(folder, "new.csv", rows("2024-07-20 12:00", ["800,700,130,790"] * 6), "time,ghi,dni,dhi,poa")
    assert stages.run(folder, today=TODAY).held == {}
    assert_holds(folder, {name: tables[name] for name in ("advice", "moves", "rejected", "conflicts")})
    kept = tables["readings"]["value"]
    readings = tables_as_text(folder, ["readings"])["readings"]["value"]
    assert readings[: len(kept)] == kept and len(readings) == len(kept) + 24


@pytest.mark.parametrize("version", VERSIONS)
def test_a_migrated_store_has_the_tables_of_a_new_store(tmp_path, version):
    """A change to schemas/sql needs a migration."""

    def definitions(folder):
        read_table(folder, "files")
        with duckdb.connect(folder / "tiltcore.duckdb", read_only=True) as store:
            sql = """SELECT table_schema, table_name, column_name, data_type FROM information_schema.columns
                WHERE NOT regexp_full_match(column_name, '[vf][0-9]+') ORDER BY ALL"""
            return store.sql(sql).fetchall()

    assert definitions(unpacked(version, tmp_path)[0]) == definitions(small_station(tmp_path / "new"))


def small_station(folder):
    write_log(make_station(folder), "a.csv", rows("2024-06-21 12:00", [100, 200]))
    stages.ingest(folder)
    return folder


def pretend_a_newer_release(monkeypatch, migration):
    monkeypatch.setattr(opening, "_change_tables", lambda store, version: migration(store))
    monkeypatch.setattr(opening, "FORMAT_VERSION", opening.FORMAT_VERSION + 1)


def test_an_older_store_is_copied_and_migrated_once_and_then_refused_by_the_older_release(
    tmp_path, monkeypatch
):
    store = small_station(tmp_path) / "tiltcore.duckdb"
    pretend_a_newer_release(monkeypatch, lambda store: store.execute("CREATE VIEW added AS SELECT 7 AS n"))
    assert read_table(tmp_path, "added").n.tolist() == [7]
    assert ingested(tmp_path, "readings").value.tolist() == [100, 200]
    with duckdb.connect(f"{store}.format-{opening.FORMAT_VERSION - 1}.bak", read_only=True) as backup:
        assert backup.sql("SELECT sum(value) FROM readings").fetchall() == [(300,)]

    before = store.read_bytes()
    for command in (["run", tmp_path], ["export", tmp_path, "daily"], ["adjust", tmp_path, "default", 30]):
        refused = tiltcore(*command)
        assert refused.returncode == 2 and "newer tiltcore" in refused.stderr
    assert store.read_bytes() == before


def test_a_migration_that_fails_leaves_the_old_format_whole(tmp_path, monkeypatch):
    def half_done(store):
        store.execute("DELETE FROM internal.intervals")
        raise OSError("No space left on device")

    small_station(tmp_path)
    pretend_a_newer_release(monkeypatch, half_done)
    with pytest.raises(TiltcoreError, match="No space left"):
        stages.ingest(tmp_path)
    monkeypatch.undo()
    assert read_table(tmp_path, "readings").value.tolist() == [100, 200]


def test_a_file_that_is_no_store_is_left_alone(tmp_path):
    write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 12:00", [100, 200]))
    (store := tmp_path / "tiltcore.duckdb").write_bytes(b"not a database" * 1000)
    refused = tiltcore("run", tmp_path)
    assert refused.returncode == 1 and "restore a backup" in refused.stderr
    assert store.read_bytes() == b"not a database" * 1000
