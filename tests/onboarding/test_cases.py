"""`init` and then a run, with no editing, on made-up logs that were once misread and on loggers' exports."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

from tests.logs.exports import EXPORTS
from tests.onboarding.support import Started, day_total, logged, simulated_ghi

CASES = Path(__file__).with_name("cases")


def started(tmp_path, name, *site):
    return Started(tmp_path / "station", [CASES / name], *site)


@pytest.mark.parametrize(
    ("name", "site", "day", "wh_m2"),
    [
        ("unit-in-legend.txt", (52, 5, "UTC"), "2022-06-05", 4612),
        ("unstated-mj.csv", (38, -97, "-06:00"), "2022-06-05", 4770),
        ("unstated-kw.csv", (15, 78, "Asia/Kolkata"), "2022-05-03", 4210),
        ("sma-2022-01-20.csv", (-34, 151, "Australia/Sydney"), "2022-01-20", 5278),
        ("up-and-down.dat", (60, 10, "UTC"), "2022-08-02", 6123),
        ("date-with-midnight.csv", (20, -156, "Pacific/Honolulu"), "2022-09-15", 6267),
    ],
)
def test_the_days_total(tmp_path, name, site, day, wh_m2):
    found = started(tmp_path, name, *site)
    assert found.totals(day)["ghi"] == pytest.approx(wh_m2, abs=2)
    assert ("states no unit" in found.warnings) == name.startswith("unstated")


def test_the_lower_sensor_is_the_reflected_light(tmp_path):
    found = started(tmp_path, "up-and-down.dat", 60, 10, "UTC")
    assert found.columns == {"ghi": "SWUpper", "reflected": "SWLower"}


def test_a_unit_that_is_not_understood_needs_a_scale(tmp_path):
    found = started(tmp_path, "voltage.dat", 60, 10, "UTC")
    assert (found.columns, found.made.has_sunlight) == ({}, False)
    assert '"Vx10^-5"' in found.warnings and "`scale`" in found.warnings


def test_millivolts_with_no_header(tmp_path):
    found = started(tmp_path, "millivolts.txt", 38, 22, "Europe/Athens")
    assert (found.log["clock"], found.made.has_sunlight) == ("UTC", False)
    assert "columns 3 and 4 follow the sun in UTC, and need a `scale`" in found.warnings


@pytest.mark.parametrize(
    ("name", "site", "clock", "stamp"),
    [
        ("hourly-utc.csv", (55, 9, "Europe/Copenhagen"), "UTC", "end"),
        ("hourly-utc-middle.csv", (51, 6, "Europe/Berlin"), "UTC", "middle"),
        ("hourly-standard-time.csv", (40, -104, "America/Denver"), "-07:00", "end"),
    ],
)
def test_the_clock_of_hourly_logs(tmp_path, name, site, clock, stamp):
    found = started(tmp_path, name, *site)
    assert (found.log["clock"], found.log["stamp"]) == (clock, stamp)
    assert found.findings() == set()


@pytest.mark.parametrize(("processing", "stamp"), [("Smp", "middle"), ("Avg", "end")])
def test_a_campbell_logger_on_standard_time(tmp_path, processing, stamp):
    hours = logged(simulated_ghi("2022-06-01", 4, 40, -104), "1h", "-07:00", stamp)
    title = f"TOA5,roof,CR1000,1,Std,CPU:a.CR1,1,T60\nTIMESTAMP,RECORD,GHI\nTS,RN,W/m^2\n,,{processing}\n"
    (tmp_path / "log.dat").write_text(title + pd.DataFrame({"n": 1, "ghi": hours}).to_csv(header=False))
    found = Started(tmp_path / "station", [tmp_path / "log.dat"], 40, -104, "America/Denver")
    assert (found.log["clock"], found.log["stamp"]) == ("-07:00", stamp)


def test_stamps_with_an_offset_on_a_fast_clock(tmp_path):
    found = started(tmp_path, "fast-clock.csv.gz", 56, 10, "Europe/Copenhagen")
    assert "about 20 minutes ahead" in found.warnings and "clock_minutes = -20" in found.warnings
    assert found.findings() == {"clock-shift"}
    found.made.settings_path.write_text(found.text + "[[events]]\nclock_minutes = -20\n", encoding="utf-8")
    assert found.findings() == set()


def test_the_row_that_ends_the_year(tmp_path):
    found = started(tmp_path, "year-end.txt.gz", 51, 13.5, "Europe/Berlin")
    assert found.table("files").rejected_rows.tolist() == [0]
    assert str(found.table("readings").start.max()) == "2022-12-31 23:30:00+01:00"


def test_json_and_netcdf_give_the_sum_of_their_records(tmp_path):
    records = pd.read_json(CASES / "records.json.gz")
    ghi = records.GlobalIrrad.set_axis(pd.to_datetime(records.TmStamp, unit="ms", utc=True).tolist())
    wanted = day_total(ghi, "2022-06-02", "America/New_York")
    for name in ("records.json.gz", "records.nc"):
        found = started(tmp_path / name, name, 44, -73, "America/New_York")
        assert found.totals("2022-06-02")["ghi"] == pytest.approx(wanted, rel=0.003)  # it ends at dusk


@pytest.mark.parametrize(
    "write", [one for one in EXPORTS if one.__name__.startswith(("hobo", "davis", "ecowitt", "dwd", "knmi"))]
)
def test_an_export_needs_no_editing(tmp_path, write):
    step, ghi_header, temp_header = EXPORTS[write]
    zone = "Europe/Amsterdam"
    ghi = logged(simulated_ghi("2024-06-20", 3, 52, 5), step).tz_localize("UTC").tz_convert(zone)
    found = Started(tmp_path / "station", [write(ghi, tmp_path)], 52, 5, zone)
    wanted = day_total(ghi, "2024-06-21", zone)
    assert found.totals("2024-06-21")["ghi"] == pytest.approx(wanted, rel=0.003)
    readings = found.table("readings").set_index("start")
    brightest = readings.query("channel == 'ghi'").value.idxmax() + pd.Timedelta(step)
    assert ghi[brightest] == pytest.approx(ghi.max(), abs=3), ghi_header
    if temp_header:
        assert set(readings.query("channel == 'temp_air'").value.round(1)) == {20}


def test_logs_in_a_zip(tmp_path):
    ghi = simulated_ghi("2024-06-19", 2, 52, 5)
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("readme.txt", "The roof's pyranometer.\n")
        for day, hours in logged(ghi, "10min").groupby(lambda stamp: stamp.day):
            archive.writestr(f"june/{day}.csv", hours.to_csv())
    found = Started(tmp_path / "station", [tmp_path / "logs.zip"], 52, 5, "UTC")
    assert found.totals("2024-06-20")["ghi"] == pytest.approx(day_total(ghi, "2024-06-20", "UTC"), rel=0.001)
