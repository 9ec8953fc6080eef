"""From rows to readings, hours and days. Full days are simulated by pvlib."""

import os

import numpy as np
import pandas as pd
import pytest

from tests.stations import (
    SITE,
    THREE,
    ingested,
    make_station,
    rows,
    save_frame,
    simulated_clear_days,
    write_log,
)
from tests.support import csv_rows, tiltcore
from tiltcore import read_table, stages

PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'


def test_sixty_minutes_make_one_hour(tmp_path):
    write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 11:01", [599, 601] * 30))
    (hour,) = ingested(tmp_path, "hourly").itertuples()
    assert (hour.start.isoformat(), hour.wh_m2, hour.coverage) == ("2024-06-21T11:00:00+08:00", 600, 1)


def test_days_are_the_stations_whatever_the_hosts_zone(tmp_path):
    write_log(make_station(tmp_path), "a.csv", ["2024-06-21 06:30,200"])
    host = os.environ | {"TZ": "America/Los_Angeles"}
    assert tiltcore("run", tmp_path, env=host).returncode == 0
    assert [row["date"] for row in csv_rows(tiltcore("export", tmp_path, "daily", env=host).stdout)] == [
        "2024-06-21"
    ]


def test_hours_follow_a_clock_that_is_half_an_hour_off_utc(tmp_path):
    make_station(tmp_path, site='latitude = 28\nlongitude = 77\ntimezone = "Asia/Kolkata"')
    write_log(tmp_path, "a.csv", rows("2024-06-21 11:01", [599, 601] * 30))
    (hour,) = ingested(tmp_path, "hourly").itertuples()
    assert (hour.start.isoformat(), hour.wh_m2) == ("2024-06-21T11:00:00+05:30", 600)


def test_repeats_count_once_and_conflicts_are_flagged(tmp_path):
    cells = ["12:00,500", "12:00,500", "12:01,510", "12:01,NAN", "12:02,520", "12:02,90"]
    write_log(make_station(tmp_path), "a.csv", [f"2024-06-21 {cell}" for cell in cells])
    outcome = stages.ingest(tmp_path)
    readings = read_table(tmp_path, "readings")
    assert readings.value.tolist() == [500, 510, 90]
    assert readings.quality.tolist() == ["good", "good", "suspect"]
    assert any("line 7 of inbox/a.csv was kept over line 6" in message for message in outcome.messages)


def test_a_clock_that_steps_back_gives_conflicts_with_line_numbers(tmp_path):
    write_log(
        make_station(tmp_path), "a.csv", rows("2024-06-21 03:00", [1, 2]) + rows("2024-06-21 03:00", [3, 4])
    )
    assert ingested(tmp_path, "readings").value.tolist() == [3, 4]
    conflicts = read_table(tmp_path, "conflicts")[["kept_value", "kept_line", "other_value", "other_line"]]
    assert conflicts.to_numpy().tolist() == [[3, 4, 1, 2], [4, 5, 2, 3]]


@pytest.mark.parametrize("arrival", [("a", "b"), ("b", "a")])
def test_the_last_file_by_name_wins_whenever_it_came(tmp_path, arrival):
    for name in arrival:
        write_log(make_station(tmp_path), f"{name}.csv", [f"2024-06-21 12:00,{ {'a': 500, 'b': 600}[name] }"])
        stages.ingest(tmp_path)
    assert read_table(tmp_path, "readings").value.tolist() == [600]


def test_fill_values_are_missing_and_a_night_offset_sums_as_zero(tmp_path):
    night = rows("2024-06-21 01:01", [-999, -99.9, -7999, 9999, '"NAN"', -1.5])
    write_log(make_station(tmp_path), "a.csv", night + rows("2024-06-21 12:01", [500, -99999, 520]))
    readings = ingested(tmp_path, "readings")
    np.testing.assert_array_equal(readings.value, [np.nan] * 5 + [-1.5, 500, np.nan, 520])
    assert readings.quality.tolist() == ["bad"] * 5 + ["good", "good", "bad", "good"]
    assert read_table(tmp_path, "hourly").wh_m2[0] == 0


def test_a_missing_noon_gives_no_totals_and_a_missing_night_costs_nothing(tmp_path):
    days = simulated_clear_days("2024-06-21", days=3)
    lost = days.loc["2024-06-21 08:01":"2024-06-21 16:00"].index.union(
        days.loc["2024-06-22 22:01":"2024-06-23 03:00"].index
    )
    save_frame(make_station(tmp_path), "a.csv", days.drop(lost))
    daily, hourly = ingested(tmp_path, "daily"), read_table(tmp_path, "hourly")
    assert hourly.wh_m2[:24].isna().tolist() == [8 <= hour < 16 for hour in range(24)]
    assert np.isnan(daily.wh_m2[0]) and 0.1 < daily.coverage[0] < 0.3
    assert daily.coverage[1:].tolist() == [1, 1]
    assert daily.wh_m2[1] == pytest.approx(days.loc["2024-06-22"].ghi.sum() / 60, abs=0.01)
    assert daily.mj_m2[1] == pytest.approx(days.loc["2024-06-22"].ghi.sum() * 60 / 1e6)


def test_short_gaps_are_filled_at_the_neighbours_clearness(tmp_path):
    day = simulated_clear_days("2024-06-21")
    day.loc["2024-06-21 12:01":, "ghi"] *= 0.3  # a dull afternoon must not be filled from the bright morning
    lost = day.loc["2024-06-21 09:11":"2024-06-21 09:20"].index.union(
        day.loc["2024-06-21 16:01":"2024-06-21 17:00"].index
    )
    save_frame(make_station(tmp_path), "a.csv", day.drop(lost))
    hourly = ingested(tmp_path, "hourly")
    assert hourly.wh_m2[9] == pytest.approx(day.ghi["2024-06-21 09:01":"2024-06-21 10:00"].mean(), rel=0.002)
    assert hourly.coverage[9] == pytest.approx(5 / 6, abs=0.01)
    assert np.isnan(hourly.wh_m2[16])
    assert read_table(tmp_path, "daily").wh_m2[0] == pytest.approx(day.ghi.sum() / 60, rel=0.002)


@pytest.mark.parametrize(
    ("step", "stamp"), [("7min", "end"), ("90s", "end"), ("10min", "middle"), ("1h", "middle")]
)
def test_intervals_that_straddle_hours_cover_a_day_exactly(tmp_path, step, stamp):
    days = simulated_clear_days("2024-06-21", step=step)
    save_frame(make_station(tmp_path, log=f'stamp = "{stamp}"'), "a.csv", days)
    daily = ingested(tmp_path, "daily")
    assert daily.coverage[0] == 1
    assert daily.wh_m2[0] == pytest.approx(
        days.ghi.sum() * (pd.Timedelta(step) / pd.Timedelta("1h")), abs=0.01
    )


def test_a_minute_split_over_overlapping_files_is_averaged_once(tmp_path):
    lines = rows("2024-06-21 12:00:10", [100, 200, 300, 400, 500, 900, 10, 20, 30, 40, 50, 60], step_s=10)
    write_log(make_station(tmp_path), "a.csv", lines[:4])
    stages.ingest(tmp_path)
    write_log(tmp_path, "b.csv", lines[2:])
    readings = ingested(tmp_path, "readings")
    assert readings[["minutes", "value", "quality"]].to_numpy().tolist() == [
        [1, 400, "good"],
        [1, 35, "good"],
    ]


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ('unit = "kW/m2"', 0.6),
        ('unit = "Wh/m2"', 100),
        ('unit = "kWh/m²"', 0.1),
        ('unit = "kJ/m2"', 360),
        ('unit = "MJ/m2"', 0.36),
        ("scale = 120", 5),
    ],
)
def test_units_and_scale(tmp_path, setting, value):
    make_station(tmp_path, f'ghi = {{ column = "ghi", {setting} }}')
    write_log(tmp_path, "a.csv", rows("2024-06-21 11:10", [value] * 5 + [-9999], step_s=600))
    np.testing.assert_allclose(ingested(tmp_path, "readings").value, [600] * 5 + [np.nan])


@pytest.mark.parametrize(
    "columns", [THREE, 'ghi = "ghi", dhi = "dhi"', 'dni = "dni", dhi = "dhi"', 'ghi = "ghi", bhi = "bhi"']
)
def test_two_components_are_enough_to_score(tmp_path, columns):
    day = simulated_clear_days("2024-06-21")
    save_frame(
        make_station(tmp_path, columns + ', poa = "poa"', more=PLANE),
        "a.csv",
        day.assign(bhi=day.ghi - day.dhi),
    )
    score = ingested(tmp_path, "errors").query("period == 'all' and sky == 'all' and model == 'isotropic'")
    assert score.hours.item() == 15
    assert score.nrmse_pct.item() < 0.02


@pytest.mark.parametrize(("sky_step", "plane_step"), [("1min", "10min"), ("15min", "1min")])
def test_loggers_with_different_steps_are_joined_on_time(tmp_path, sky_step, plane_step):
    second = PLANE + '\n[[logs]]\nfiles = "inbox/*.txt"\ncolumns = { poa = "poa" }'
    save_frame(
        make_station(tmp_path, THREE, more=second), "a.csv", simulated_clear_days("2024-06-21", step=sky_step)
    )
    save_frame(tmp_path, "b.txt", simulated_clear_days("2024-06-21", step=plane_step))
    score = ingested(tmp_path, "errors").query("period == 'all' and sky == 'all' and model == 'isotropic'")
    assert score.hours.item() == 15
    assert score.nrmse_pct.item() < 0.1


def test_two_loggers_of_one_channel_never_count_time_twice(tmp_path):
    second = '[[logs]]\nfiles = "inbox/*.txt"\nstamp = "start"\ncolumns = { ghi = "ghi" }'
    write_log(
        make_station(tmp_path, more=second), "a.csv", rows("2024-06-21 11:00", [600] * 4, step_s=600)[1:]
    )
    write_log(tmp_path, "b.txt", rows("2024-06-21 11:21", [600] * 39))
    (hour,) = ingested(tmp_path, "hourly").itertuples()
    assert hour.wh_m2 == pytest.approx(600, abs=0.2)
    assert hour.coverage > 0.98


@pytest.mark.parametrize(("first", "has_sun"), [("2024-12-20", False), ("2024-06-20", True)])
def test_polar_night_and_midnight_sun(tmp_path, first, has_sun):
    days = simulated_clear_days(first, step="10min", latitude=78)
    save_frame(
        make_station(tmp_path, THREE + ', poa = "poa"', SITE.replace("40", "78"), more=PLANE), "a.csv", days
    )
    stages.run(tmp_path)
    day = read_table(tmp_path, "daily").query("channel == 'ghi'")
    assert (day.coverage.item(), day.wh_m2.item()) == (1, pytest.approx(days.ghi.sum() / 6, abs=0.01))
    assert read_table(tmp_path, "modelled").start.nunique() == 24 * has_sun
