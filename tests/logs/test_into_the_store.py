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


def test_surfrads_flags_make_a_value_suspect_or_missing(tmp_path):
    make_station(tmp_path, columns="", site='latitude = 40\nlongitude = -105\ntimezone = "UTC"')
    lines = [
        f" 2024 173 6 21 19 {minute} 19.0 17.0 {900 + minute}.0 {flag}"
        + " 1.0 0 -9999.9 1 -9999.9 1"
        + " 1.0 0" * 16
        for minute, flag in enumerate((0, 2, 1))
    ]
    write_log(tmp_path, "a.csv", lines, header=" Made up\n   40.00  105.00 1600 m version 1")
    ghi = ingested(tmp_path, "readings").query("channel == 'ghi'")
    assert ghi.quality.tolist() == ["good", "suspect", "bad"]
    assert (ghi.value.iloc[1], ghi["flags"].iloc[1]) == (901, "logger-suspect")


def test_a_value_cut_short_in_a_second_copy_replaces_nothing(tmp_path):
    make_station(tmp_path)
    whole = write_log(tmp_path, "a.csv", rows("2024-06-21 12:00", [502, 503, 504]))
    whole.with_name("b.csv").write_bytes(whole.read_bytes().rstrip()[:-2])
    readings = ingested(tmp_path, "readings")
    assert (readings.value.tolist(), set(readings.quality)) == ([502, 503, 504], {"good"})


def test_sensors_with_rows_of_their_own_keep_their_own_steps(tmp_path):
    make_station(tmp_path, columns='ghi = "G", temp_air = "T"')
    lines = rows("2024-06-21 11:10", ["G,600"] * 6, step_s=600) + rows("2024-06-21 11:01", ["T,20"] * 60)
    write_log(tmp_path, "a.csv", lines, header="time,sensor,value")
    minutes = ingested(tmp_path, "readings").groupby("channel").minutes.agg(set)
    assert minutes.to_dict() == {"ghi": {10}, "temp_air": {1}}
    assert read_table(tmp_path, "hourly").wh_m2.dropna().max() == 600


def test_a_scale_of_one_releases_a_file_with_an_unknown_unit(tmp_path):
    make_station(tmp_path, columns="ghi = 2")
    write_log(tmp_path, "a.csv", rows("2024-06-21 12:00", [500, 501]), header="time,G (Vx10^-5)")
    assert ingested(tmp_path, "files").state.tolist() == ["held"]
    make_station(tmp_path, columns="ghi = { column = 2, scale = 1 }")
    assert ingested(tmp_path, "readings").value.tolist() == [500, 501]
