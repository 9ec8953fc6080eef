"""An archive that WeeWX's own code writes."""

import sqlite3
from contextlib import closing

import duckdb
import pytest
from weewx import manager
from weewx.schemas import wview_extended

from schemas.settings import load_station
from tests.sources.support import (
    HEADER,
    failure,
    fetch,
    first_and_sum,
    ghi,
    inbox,
    make_station,
    stamp,
    tables,
    tables_of_file,
    unix_time,
)
from tiltcore.onboarding import init_station
from tiltcore.sources import fetch_new_source

US, METRIC, METRICWX = 1, 16, 17


@pytest.fixture
def archive(tmp_path):
    settings = {"driver": "weedb.sqlite", "database_name": "weewx.sdb", "SQLITE_ROOT": str(tmp_path)}
    with manager.Manager.open_with_create(settings, schema=wview_extended.table) as opened:

        def add(minutes, system=US, **values):
            common = {"usUnits": system, "interval": 5} | values
            opened.addRecord(
                [{"dateTime": unix_time(one), "radiation": ghi(one)} | common for one in minutes]
            )

        opened.add, opened.path = add, tmp_path / "weewx.sdb"
        opened.url = "weewx:///" + opened.path.as_posix().lstrip("/")
        yield opened


def test_tables_equal_a_local_file_after_growth_an_import_and_a_repair(archive, tmp_path):
    station = make_station(
        tmp_path / "s", source=archive.url, files="inbox/*.dat", columns={"ghi": "radiation"}
    )
    fetch(station)
    archive.add(range(604, 900, 5))
    archive.updateValue(unix_time(704), "radiation", 1.0)
    fetch(station)
    tables(station)
    archive.add(range(904, 1440, 5))
    fetch(station)
    archive.add(range(4, 600, 5))
    fetch(station)
    archive.updateValue(unix_time(704), "radiation", ghi(704))
    before = archive.path.read_bytes()
    fetch(station)
    assert archive.path.read_bytes() == before
    text = HEADER + "".join(f"{stamp(minute)},{ghi(minute)},15\n" for minute in range(4, 1440, 5))
    fetched, local = tables(station), tables_of_file(tmp_path / "local", text)
    assert (
        fetched.pop("conflicts").count("\n") == local.pop("conflicts").count("\n") + 1
    )  # the repaired value
    assert fetched == local


@pytest.mark.parametrize(("system", "air", "snow"), [(US, 68, 10), (METRIC, 20, 25.4), (METRICWX, 20, 254)])
def test_each_unit_system(archive, tmp_path, system, air, snow):
    archive.add(range(4, 100, 5), system, outTemp=air, snowDepth=snow)
    columns = {"ghi": "radiation", "temp_air": "outTemp", "snow_depth": "snowDepth"}
    station = make_station(tmp_path / "s", source=archive.url, columns=columns)
    fetch(station)
    tables(station)
    with duckdb.connect(station.store_path) as store:
        means = dict(store.sql("SELECT channel, avg(value) FROM readings GROUP BY ALL").fetchall())
    assert means == pytest.approx({"ghi": 0, "temp_air": 20, "snow_depth": 0.254}, abs=1e-3)


def test_new_rows_are_appended_and_old_changes_are_found_in_turn(archive, tmp_path):
    station = make_station(tmp_path / "s", source=archive.url, columns={"ghi": "radiation"})
    archive.add(range(720, 300 * 1440, 1440))
    fetch(station)
    copy = station.folder / "inbox" / "weewx.csv"
    before, file_id = copy.read_bytes(), copy.stat().st_ino
    archive.add([301 * 1440], radiation=None)
    fetch(station)
    assert (copy.read_bytes(), copy.stat().st_ino) == (before + b"2025-03-28T23:01:00Z,\n", file_id)

    archive.updateValue(unix_time(720 + 1440), "radiation", 123.5)
    for _ in range(6):
        fetch(station)
    assert "2024-06-02T11:01:00Z,123.5\n" in inbox(station)["weewx.csv"]


def test_a_column_can_be_added_later(archive, tmp_path):
    archive.add(range(4, 100, 5), outTemp=68)
    for columns in ({"ghi": "radiation"}, {"temp_air": "outTemp", "ghi": "radiation"}):
        station = make_station(tmp_path / "s", source=archive.url, columns=columns)
        fetch(station)
    assert list(inbox(station)) == ["weewx.csv"]
    assert tables(station)["readings"].count("temp_air") == 20


def test_rows_deleted_from_the_archive_are_kept(archive, tmp_path):
    station = make_station(tmp_path / "s", source=archive.url, columns={"ghi": "radiation"})
    archive.add(range(4, 100, 5))
    fetch(station)
    archive.connection.execute("DELETE FROM archive WHERE dateTime < ?", (unix_time(50),))
    fetch(station)
    assert [text.count("Z,") for text in inbox(station).values()] == [10, 10]


def test_the_first_fetch_offers_the_columns_in_use(archive, tmp_path):
    archive.add(range(4, 100, 5), outTemp=68, signal1=3)
    new = fetch_new_source(tmp_path / "s", archive.url)
    assert new.columns == {"ghi": "radiation", "temp_air": "outTemp"}
    assert new.files[0].read_text("utf-8").splitlines()[0] == "dateTime,outTemp,radiation,signal1"


def test_faults_are_explained(archive, tmp_path):
    def reason(url, column="radiation"):
        return failure(make_station(tmp_path / "s", source=url, timeout_seconds=0.5, columns={"ghi": column}))

    archive.add([4])
    assert 'did you mean "radiation"?' in reason(archive.url, "radiaton")
    assert "There is no file" in reason(archive.url + "x")
    assert not archive.path.with_suffix(".sdbx").exists()
    assert "cannot be read as a WeeWX archive" in reason("weewx://station.toml")
    with closing(sqlite3.connect(archive.path)) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        assert "locked" in reason(archive.url)


def test_init_makes_a_station_with_the_right_sums(archive, tmp_path):
    archive.add(range(4, 3 * 1440, 5), outTemp=68, inTemp=75, maxSolarRad=900)
    init_station(tmp_path / "s", [archive.url], latitude=47, longitude=15, timezone="+01:00")
    station = load_station(tmp_path / "s")
    assert "assumed" not in (station.folder / "station.toml").read_text("utf-8")
    assert station.logs[0].columns["ghi"].column == ("radiation",)
    archive.add(range(3 * 1440 + 4, 4 * 1440, 5), outTemp=68)
    assert first_and_sum(station) == pytest.approx(
        (unix_time(-1), sum(map(ghi, range(4, 4 * 1440, 5))) / 12), abs=0.1
    )
    assert list(inbox(station)) == ["weewx.csv"]
