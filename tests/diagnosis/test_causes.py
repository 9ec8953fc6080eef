"""Faults that look like others, in simulated logs: each gets its own cause, or `unexplained`."""

import numpy as np
import pandas as pd
import pytest

from tests.diagnosis.faults import (
    PLANE,
    assert_period,
    examine,
    faults_in,
    query,
    replaced,
    shifted,
    simulated,
    times,
    write_station,
)
from tests.stations import edit_settings, make_station, save_frame, simulated_clear_days
from tests.support import tiltcore

LOG = simulated()
WEEKS = ("2024-03-10", "2024-04-13")


def causes(folder, log=None, planes=PLANE):
    return sorted((one.kind, one.channel) for one in faults_in(folder, log, planes))


@pytest.mark.parametrize("dropped", [[], ["dni"], ["dhi"], ["dni", "dhi"], ["ghi"], ["dni", "dhi", "poa"]])
def test_a_sound_year_raises_nothing(tmp_path, dropped):
    assert causes(tmp_path, simulated("2024-01-01", 366).drop(columns=dropped)) == []


@pytest.mark.parametrize(
    ("latitude", "offset_w_m2", "first", "last"),
    [(60.8, -1.5, "12-29 00:00", "12-31 02:00"), (55, 4, "12-29 14:00", "12-29 23:00")],
)
def test_a_day_that_is_logged_in_part_is_no_wrong_clock(tmp_path, latitude, offset_w_m2, first, last):
    """In a northern winter, when some hours of light or of zero offset are as long as a day."""
    make_station(tmp_path, site=f'latitude = {latitude}\nlongitude = 0\ntimezone = "UTC"')
    ghi = simulated_clear_days("2017-12-29", 3, "1h", latitude=latitude, longitude=0, zone="UTC").ghi
    ghi += offset_w_m2 + 0.5 * np.sin(np.arange(len(ghi)))
    save_frame(tmp_path, "a.csv", ghi[f"2017-{first}" : f"2017-{last}"].to_frame())
    assert causes(tmp_path) == []


@pytest.mark.parametrize(
    ("days", "facing", "kind"),
    [(10, (55, 180), "unexplained"), (30, (55, 180), "orientation"), (10, (35, 215), "orientation")],
)
def test_ten_days_do_not_tell_a_wrong_tilt_from_a_wrong_constant(tmp_path, days, facing, kind):
    assert causes(tmp_path, simulated("2024-05-01", days, facing=facing)) == [(kind, "poa")]


@pytest.mark.parametrize("step", ["10min", "1h"])
def test_shade_is_mapped_and_is_no_turn(tmp_path, step):
    (finding,) = faults_in(tmp_path, simulated(step=step, wall=(110, 150, 35)))
    assert (finding.kind, list(finding.channels)) == ("shade", ["poa"])
    lost_pct = 100 * (1 - simulated(wall=(110, 150, 35)).poa.sum() / LOG.poa.sum())
    assert finding.size == pytest.approx(lost_pct, rel=0.35)

    shade = query(tmp_path, "SELECT * FROM shade")
    is_behind = shade.azimuth.between(118, 142) & (shade.elevation < 28) & (shade.channel == "poa")
    is_clear = (shade.azimuth > 160) | (shade.elevation > 42) | (shade.channel != "poa")
    assert is_behind.sum() > 10
    assert (shade.beam_share[is_behind] < 0.5).mean() > 0.9
    assert (shade.beam_share[is_clear] > 0.7).mean() > 0.98

    sql = "SELECT nrmse_pct FROM {} WHERE period = 'all' AND sky = 'all' AND model = 'perez'"
    on_all, on_sound = (
        query(tmp_path, sql.format(view)).nrmse_pct[0] for view in ("errors", "errors_without_faults")
    )
    assert on_sound < 5 < on_all / 2


def test_a_hill_that_hides_the_sun_from_all_is_one_finding_and_no_late_clock(tmp_path):
    log = simulated(step="10min")
    log = replaced(log, None, None, hours=range(8), dni=0, ghi=log.dhi, poa=0.9 * log.dhi)
    (finding,) = faults_in(tmp_path, log)
    assert finding.kind == "shade"
    assert {"ghi", "dni"} <= set(finding.channels)


@pytest.mark.parametrize(("true", "size"), [((20, 180), 15), ((35, 195), 8.6), ((25, 0), 60), ((90, 90), 90)])
def test_a_wrong_direction_gives_the_true_one(tmp_path, true, size):
    (finding,) = faults_in(tmp_path, simulated(facing=true))
    assert (finding.kind, finding.size, finding.is_open) == (
        "orientation",
        pytest.approx(size, abs=2.5),
        True,
    )
    remedy = dict(line.split(" = ") for line in finding.remedy.splitlines() if " = " in line)
    assert float(remedy["tilt"]) == pytest.approx(true[0], abs=2.5)
    assert (float(remedy["azimuth"]) - true[1] + 180) % 360 == pytest.approx(180, abs=3)


def test_a_move_that_was_recorded_but_not_made(tmp_path):
    rack = '[[planes]]\nname = "poa"\ncollector = "rack"\n[[collectors]]\nname = "rack"\ntilt = 35\n'
    assert causes(tmp_path, simulated("2025-11-01", 60), rack) == []
    assert tiltcore("adjust", tmp_path, "rack", 55, "--on", "2025-12-01").returncode == 0
    (finding,) = faults_in(tmp_path)
    assert (finding.kind, finding.size) == ("orientation", pytest.approx(20, abs=3))
    assert abs(finding.first - pd.Timestamp("2025-12-01")) <= pd.Timedelta(days=1)
    assert "tiltcore adjust" in finding.message


def test_a_global_sensor_out_of_level_is_no_wrong_clock(tmp_path):
    log = simulated("2024-06-01", 30, "10min", leaning=(4, 90))
    (finding,) = faults_in(tmp_path, log[["poa"]].assign(ghi=log.leaning))
    assert (finding.kind, finding.channel) == ("orientation", "ghi")
    assert "to the east" in finding.message


@pytest.mark.parametrize("days", [WEEKS, (None, None)])
def test_global_light_alone_is_held_against_a_clear_sky(tmp_path, days):
    (finding,) = faults_in(tmp_path, times(LOG[["ghi"]], "ghi", 1.4, *days))
    assert (finding.kind, finding.size) == ("scale", pytest.approx(1.4, rel=0.08))


@pytest.mark.parametrize(("brightest", "expected"), [(1, []), (0.45, [("scale", "ghi")])])
def test_evenly_dull_days_are_no_low_sensor(tmp_path, brightest, expected):
    """Every fifth day has passing clouds. Where it is bright between them, the sensor is sound."""
    clear = simulated_clear_days("2024-02-01", 40, "1h")[["ghi"]]
    has_clouds = clear.index.day % 5 == 0
    shares = np.where(has_clouds, brightest * np.where(clear.index.hour % 3, 1, 0.8), 0.45)
    assert causes(tmp_path, clear.mul(shares, axis=0)) == expected


def test_a_plane_in_the_column_of_ghi(tmp_path):
    (finding,) = faults_in(tmp_path, LOG[["ghi", "poa"]].rename(columns={"ghi": "poa", "poa": "ghi"}))
    assert "change places" in finding.message


def test_a_mild_disagreement_all_year_hides_no_other_fault(tmp_path):
    log = times(simulated(facing=(50, 180)).drop(columns="dni"), "dhi", 1.08)
    found = causes(tmp_path, times(log, "poa", 1.25, *WEEKS))
    assert [one for one in found if one[1] == "poa"] == [("orientation", "poa"), ("scale", "poa")]
    assert [kind for kind, channel in found if channel != "poa"] == ["unexplained"]


@pytest.mark.parametrize("dropped", [[], ["dni", "dhi"]])
def test_a_plane_on_a_tracker_is_one_unexplained_finding(tmp_path, dropped):
    log = simulated(east=(45, 90), level=(0, 180), west=(45, 270))
    log = log.assign(poa=log[["east", "level", "west"]].max(axis=1)).drop(columns=dropped)
    (finding,) = faults_in(tmp_path, log.drop(columns=["east", "level", "west"]))
    assert (finding.kind, list(finding.channels)) == ("unexplained", ["poa"])
    assert "a mount that moves" in finding.candidates


def test_two_sensors_on_one_plane_are_compared_with_each_other(tmp_path):
    log = LOG[["ghi", "poa"]].assign(twin=0.91 * LOG.poa)
    (finding,) = faults_in(tmp_path, log, PLANE + PLANE.replace("poa", "twin"))
    assert finding.kind in ("scale", "unexplained")
    assert "twin" in finding.channels


def test_an_error_that_every_plane_shares_is_one_finding_on_ghi(tmp_path):
    log = times(simulated(low=(15, 180), steep=(60, 180)).drop(columns=["dni", "dhi"]), "ghi", 0.85)
    planes = (
        PLANE
        + PLANE.replace("poa", "low").replace("35", "15")
        + PLANE.replace("poa", "steep").replace("35", "60")
    )
    (finding,) = faults_in(tmp_path, log, planes)
    assert (finding.kind, finding.channel, finding.size) == ("scale", "ghi", pytest.approx(0.85, abs=0.03))
    assert "All the planes" in finding.message


@pytest.mark.parametrize("step", ["10min", "1h"])
def test_a_capped_plane_is_no_other_fault(tmp_path, step):
    log = simulated(step=step)
    (finding,) = faults_in(tmp_path, log.assign(poa=log.poa.clip(upper=900)))
    assert (finding.kind, finding.channel) == ("unexplained", "poa")
    assert "never passes 900 W/m²" in finding.message


@pytest.mark.parametrize("factor", [0.001, 3.6])
def test_a_wrong_unit_on_every_channel_is_one_finding(tmp_path, factor):
    (finding,) = faults_in(tmp_path, LOG.drop(columns="temp_air") * factor)
    assert (finding.kind, finding.size, len(finding.channels)) == ("scale", factor, 4)


@pytest.mark.parametrize("pair", [("dni", "dhi"), ("ghi", "dhi")])
def test_swapped_columns_are_named(tmp_path, pair):
    (finding,) = faults_in(tmp_path, LOG.rename(columns=dict([pair, pair[::-1]])))
    assert (finding.kind, tuple(finding.channels), finding.is_open) == ("closure", pair, True)
    assert "change places" in finding.message


@pytest.mark.parametrize(("late", "minutes"), [("log", 60), ("poa", 60), ("poa", 20)])
def test_of_two_loggers_the_late_one_is_named(tmp_path, late, minutes):
    log = simulated(days=40, step="10min")
    logs = {"log": log.drop(columns="poa"), "poa": log[["poa"]]}
    logs[late] = shifted(logs[late], minutes)
    write_station(tmp_path, logs["log"])
    edit_settings(tmp_path, '*.csv"', 'log.csv"')
    edit_settings(
        tmp_path, "[[logs]]", f'{PLANE}[[logs]]\nfiles = "inbox/poa.csv"\ncolumns.poa = "poa"\n[[logs]]'
    )
    save_frame(tmp_path, "poa.csv", logs["poa"])
    (finding,) = faults_in(tmp_path)
    assert (finding.kind, finding.size) == ("clock-shift", pytest.approx(minutes, abs=5))
    assert f'of "inbox/{late}.csv" are' in finding.message


def test_snow_on_the_ground_is_no_wrong_scale(tmp_path):
    log = simulated("2024-01-01", 60, facing=(90, 180))
    log = replaced(log, "2024-01-10", "2024-02-05", poa=log.poa + 0.25 * log.ghi)
    (finding,) = faults_in(tmp_path, log, PLANE.replace("35", "90"))
    assert finding.kind == "snow"
    assert_period(finding, "2024-01-10", "2024-02-05", within_days=2)


@pytest.mark.parametrize(("factor", "kind"), [(0.3, "snow"), (0, "dead")])
def test_snow_on_a_sensor_lets_some_light_through(tmp_path, factor, kind):
    log = simulated("2024-01-01", 40).drop(columns=["dni", "dhi"])
    assert causes(tmp_path, times(log, "ghi", factor, "2024-01-15", "2024-01-18")) == [(kind, "ghi")]


def test_a_model_error_opens_and_closes(tmp_path):
    """Days that are too high and too low by turns fit no other fault."""
    days = LOG["2024-02-20":"2024-03-25"].index.day_of_year
    log = times(LOG, "poa", 1 + 0.09 * (2 * (days % 2) - 1).to_numpy(), "2024-02-20", "2024-03-25")
    (finding,) = examine(write_station(tmp_path, log)).itertuples()
    assert (finding.kind, finding.size) == ("model-error", pytest.approx(9, abs=1.5))
    assert finding.first <= pd.Timestamp("2024-02-21")
    assert (finding.is_open, finding.last.month) == (False, 3)
    assert np.isnan(query(tmp_path, "SELECT length(remedy)::DOUBLE AS n FROM findings").n).all()
