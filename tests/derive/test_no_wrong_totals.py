"""Faults that must not give a total. The cases are made up; the other days are simulated by pvlib."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.stations import THREE, ingested, make_station, rows, save_frame, simulated_clear_days, write_log
from tests.support import shared
from tiltcore import read_table

PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180'


def daily(folder):
    table = ingested(folder, "daily")
    return table.assign(date=pd.to_datetime(table.date).dt.day).pivot(
        index="date", columns="channel", values="wh_m2"
    )


def case(name, parent):
    folder = shutil.copytree(shared("cases", name), parent / name, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder, pd.read_csv(folder / "inbox" / "log.csv", index_col=0, parse_dates=True)


def test_a_zero_offset_is_not_summed_at_night_and_an_event_removes_the_rest(tmp_path):
    folder, _ = case("night-offset", tmp_path)
    # On 1 December at 40° N the sun is above -6° for 10.5 hours, give or take a step of the log at each end.
    assert daily(folder).ghi[1] == pytest.approx(1961 + 15 * 10.5, abs=15 / 3)
    with (folder / "station.toml").open("a") as file:
        file.write("\n[[events]]\noffset = -15\n")
    assert daily(folder).ghi[1] == pytest.approx(1961, abs=1)


def test_a_beam_at_night_is_not_summed(tmp_path):
    folder, log = case("dni-999-at-night", tmp_path)
    day = log.dni["2025-06-10"].replace({999: 0, 99999: np.nan}).interpolate()
    assert daily(folder).dni[10] == pytest.approx(day.sum() / 60, abs=0.5)


def test_a_dead_pyrheliometer_gives_no_total_on_days_with_sun(tmp_path):
    found = daily(case("dead-pyrheliometer", tmp_path)[0])
    assert found.index[found.dni.isna()].tolist() == [6, 9, 10, 12, 13]
    assert found.drop(columns="dni").notna().all(axis=None)


def test_an_outage_filled_with_straight_lines_gives_no_totals(tmp_path):
    folder, _ = case("interpolated-outage", tmp_path)
    for name, totals in daily(folder).items():
        assert totals.index[totals.isna()].tolist() == [2, 3, 5], name
    flagged = read_table(folder, "readings").query("start.dt.day == 5 and quality != 'good'")
    assert set(flagged["flags"]) == {"straight-line"}


def test_twilight_is_summed_but_for_a_beam(tmp_path):
    # On 21 June the sun is 6° below the horizon at 04:15, and rises at 04:48.
    write_log(
        make_station(tmp_path, THREE),
        "a.csv",
        rows("2024-06-21 03:01", ["6,999,6"] * 100),
        "time,ghi,dni,dhi",
    )
    ingested(tmp_path, "readings")
    readings = read_table(tmp_path, "readings").groupby("channel").quality.unique().map(list)
    assert readings.to_dict() == {"dhi": ["good"], "dni": ["bad"], "ghi": ["good"]}
    assert read_table(tmp_path, "hourly").query("start.dt.hour == 3").wh_m2.tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("columns", "covered"),
    [
        ("ghi dni dhi poa", "ghi"),
        ("ghi dni dhi poa", "dhi"),
        ("ghi dni dhi poa", "dni"),
        ("ghi dni dhi poa", "poa"),
        ("ghi dhi", "ghi"),
        ("ghi dni", "dni"),
        ("ghi poa", "ghi"),
    ],
)
def test_a_sensor_at_four_per_cent_gets_no_total_and_the_others_stay_good(tmp_path, columns, covered):
    days = simulated_clear_days("2024-06-20", days=2, step="5min")
    faulty = days.copy()
    faulty.loc["2024-06-21", covered] *= 0.04
    make_station(tmp_path, ", ".join(f'{name} = "{name}"' for name in columns.split()), more=PLANE)
    save_frame(tmp_path, "a.csv", faulty)
    expected = (days[columns.split()].groupby(days.index.day).sum() / 12).loc[[20, 21]]
    expected.loc[21, covered] = np.nan
    np.testing.assert_allclose(daily(tmp_path)[columns.split()], expected, atol=0.01)
    others = read_table(tmp_path, "readings").query("channel != @covered and value > 80")
    assert set(others.quality) == {"good"}
