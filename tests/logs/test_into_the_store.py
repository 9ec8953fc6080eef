"""What odd stamps come to in a station's tables."""

from datetime import date

from tests.stations import ingested, make_station, rows, write_log
from tiltcore import read_table


def test_24_00_and_the_next_files_midnight_are_one_reading(tmp_path):
    make_station(tmp_path)
    write_log(tmp_path, "a.csv", ["2024-02-28,24:00,0"], header="date,time,ghi")
    write_log(tmp_path, "b.csv", ["2024-02-29,00:00,0"], header="date,time,ghi")
    assert [str(start) for start in ingested(tmp_path, "readings").start] == ["2024-02-28 23:59:00+08:00"]


def test_denvers_wall_clock_gives_a_day_of_25_hours(tmp_path):
    site = 'latitude = 40\nlongitude = -105\ntimezone = "America/Denver"'
    make_station(tmp_path, site=site, log='stamp = "start"')
    write_log(
        tmp_path, "a.csv", rows("2024-11-03 00:00", [-1] * 120) + rows("2024-11-03 01:00", [-2] * 23 * 60)
    )
    readings = ingested(tmp_path, "readings")
    assert (len(readings), set(readings.start.dt.date)) == (25 * 60, {date(2024, 11, 3)})
    assert (
        readings.value[119:121].tolist() == [-1, -2] and not readings["flags"].str.contains("conflict").any()
    )


def test_stamps_of_a_reset_clock_make_no_empty_decades(tmp_path):
    make_station(tmp_path)
    lines = ["1970-01-01 00:00:00,5", *rows("2024-06-21 11:01", [599, 601] * 30), "2099-01-01 00:00:00,5"]
    write_log(tmp_path, "a.csv", lines)
    assert set(ingested(tmp_path, "hourly").start.dt.date) == {date(2024, 6, 21)}
    assert read_table(tmp_path, "rejected")[["file", "line"]].values.tolist() == [
        ["inbox/a.csv", 2],
        ["inbox/a.csv", 63],
    ]
