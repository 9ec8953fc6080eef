"""A turned, dirty or miscalibrated plane in real logs. Each is one finding, and is not taken for another."""

import re

import pandas as pd
import pytest

from tests.diagnosis.faults import CAUSES, assert_period, examine, replaced, times, turned
from tests.stations import edit_settings
from tests.support import tiltcore


def fitted(finding):
    return tuple(map(int, re.search(r"tilt (\d+)° and azimuth (\d+)°", finding.message).groups()))


def causes(folder):
    found = examine(folder)
    return list(found[found.kind.isin(CAUSES)].itertuples())


@pytest.mark.parametrize(("tilt_error", "azimuth_error"), [(15, 0), (-15, -30)])
def test_a_wrong_declaration_gives_the_true_facing(bench, tmp_path, tilt_error, azimuth_error):
    tilt, azimuth = bench.facing
    (finding,) = bench.new_findings(tmp_path, bench.log, facing=(tilt + tilt_error, azimuth + azimuth_error))
    assert (finding.kind, finding.is_open) == ("orientation", True)
    assert fitted(finding) == pytest.approx(bench.facing, abs=2)
    assert "`tilt` and `azimuth`" in finding.message


@pytest.mark.parametrize("declared", [(35, 150), (35, 170), (35, 200), (0, 180)])
def test_a_turned_plane_on_a_logger_of_its_own_is_not_also_a_shifted_clock(hourly, tmp_path, declared):
    logs = hourly.log.drop(columns=hourly.plane), hourly.log[[hourly.plane]]
    found = hourly.new_findings(tmp_path, *logs, facing=declared)
    assert [one.kind for one in found if one.kind in CAUSES] == ["orientation"]


@pytest.mark.parametrize(("tilt", "sizes"), [(29, [6]), (38, [])])
def test_a_year_shows_a_tilt_from_five_degrees(hourly, tmp_path, tilt, sizes):
    found = hourly.new_findings(tmp_path, hourly.log, facing=(tilt, 180))
    assert [one.size for one in found if one.kind in CAUSES] == pytest.approx(sizes, abs=1)


@pytest.mark.parametrize(
    ("name", "plane", "declared", "true"),
    [
        ("golden", "south40", (25, 180), (40, 180)),
        ("golden", "south40", (60, 180), (40, 180)),
        ("golden", "east90", (90, 270), (90, 90)),
        ("golden-global-only", "south40", (40, 200), (40, 180)),
        ("holzkirchen", "south90", (90, 160), (90, 180)),
    ],
)
def test_a_short_measured_record_shows_a_turn(real, tmp_path, name, plane, declared, true):
    (finding,) = causes(real(name).write(tmp_path, real(name).log, planes={plane: declared}))
    assert (finding.kind, finding.channel) == ("orientation", plane)
    assert fitted(finding) == pytest.approx(true, abs=4)


def test_a_knock_closes_when_the_sensor_is_set_right(bench, tmp_path):
    tilt = bench.facing[0]
    (finding,) = bench.new_findings(tmp_path, turned(bench, tilt, 200, *bench.days))
    assert finding.kind == "orientation"
    assert fitted(finding) == pytest.approx((tilt, 200), abs=2)
    assert_period(finding, *bench.days, within_days=2)


def test_an_unrecorded_move_of_a_collector_goes_once_it_is_recorded(hourly, tmp_path):
    collector = '[[collectors]]\nname = "rack"\nazimuth = 180\ntilt = 35'
    log = turned(hourly, 15, 180, "2020-05-01", None)
    (finding,) = causes(hourly.real.write(tmp_path, log, planes={"south35": "rack"}, more=collector))
    assert fitted(finding) == pytest.approx((15, 180), abs=2)
    assert abs(finding.first - pd.Timestamp("2020-05-01")) <= pd.Timedelta(days=2)
    assert "tiltcore adjust" in finding.message
    assert tiltcore("adjust", tmp_path, "rack", 15, "--on", "2020-05-01").returncode == 0
    assert causes(tmp_path) == []


def test_soiling_closes_on_the_day_of_the_cleaning(bench, tmp_path):
    first, last = map(pd.Timestamp, bench.days)
    (finding,) = bench.new_findings(tmp_path, times(bench.log, bench.plane, (1, 0.9), *bench.days))
    assert (finding.kind, finding.size) == ("drift", pytest.approx(-10, abs=2))
    assert first <= finding.first < first + (last - first) / 2
    assert (finding.last.date(), finding.is_open) == (last.date(), False)
    assert f"{last + pd.Timedelta(days=1):%Y-%m-%d}, as after a cleaning" in finding.message


@pytest.mark.parametrize(("left", "sizes"), [(0.92, [-8]), (0.75, [-25]), (1.1, [10]), (0.97, [])])
def test_ageing_through_a_year(hourly, tmp_path, left, sizes):
    found = hourly.new_findings(tmp_path, times(hourly.log, "south35", (1, left)))
    found = [one for one in found if one.kind != "model-error"]
    assert [one.size for one in found] == pytest.approx(sizes, abs=1.5)
    assert all(one.kind == "drift" and one.is_open for one in found)


def test_soiling_shows_against_global_light_alone(hourly, tmp_path):
    log = times(hourly.log[["ghi", "south35"]], "south35", (1, 0.88), "2020-04-01", "2020-06-30")
    (finding,) = causes(hourly.real.write(tmp_path, log))
    assert finding.kind == "drift"
    assert "2020-07-01, as after a cleaning" in finding.message


@pytest.mark.parametrize(("bench", "factor"), [("hourly", 0.85), ("minutes", 1.2)], indirect=["bench"])
def test_a_wrong_constant_for_part_of_the_record(bench, tmp_path, factor):
    (finding,) = bench.new_findings(tmp_path, times(bench.log, bench.plane, factor, *bench.days))
    assert (finding.kind, finding.size) == ("scale", pytest.approx(factor, rel=0.02))
    assert_period(finding, *bench.days, within_days=2)


@pytest.mark.parametrize(
    ("name", "plane", "factor"),
    [
        ("albuquerque", "south35", 1.15),
        ("albuquerque", "south35", 0.001),
        ("golden-global-only", "south40", 1.2),
        ("holzkirchen", "south90", 1.25),
    ],
)
def test_the_named_setting_mends_a_wrong_constant(real, tmp_path, name, plane, factor):
    (finding,) = causes(real(name).write(tmp_path, times(real(name).log, plane, factor)))
    assert (finding.kind, finding.channel, finding.is_open) == ("scale", plane, True)
    assert finding.size == pytest.approx(factor, rel=0.03)
    assert "`scale`" in finding.message
    edit_settings(
        tmp_path, f'"{plane}" = "{plane}"', f'{plane} = {{ column = "{plane}", scale = {1 / finding.size} }}'
    )
    assert causes(tmp_path) == []


@pytest.mark.parametrize("factor", [0.001, 3.6])
def test_a_wrong_unit_on_every_channel_is_one_finding(hourly, tmp_path, factor):
    (finding,) = hourly.new_findings(tmp_path, hourly.log * factor)
    assert (finding.kind, finding.size) == ("scale", pytest.approx(factor, rel=0.1))
    assert set(finding.channels) >= {"ghi", "dni", "south35"}


def test_a_sensor_laid_flat(hourly, tmp_path):
    (finding,) = hourly.new_findings(
        tmp_path, replaced(hourly.log, "2020-04-01", None, south35=hourly.log.ghi)
    )
    assert (finding.kind, finding.size) == ("orientation", pytest.approx(35, abs=2))


def test_a_smaller_factor_is_a_model_error_while_it_passes_the_limit(bench, tmp_path):
    (finding,) = bench.new_findings(tmp_path, times(bench.log, bench.plane, 0.92))
    assert (finding.kind, finding.is_open) == ("model-error", True)
    assert 8 < finding.size < 13
    edit_settings(tmp_path, "[[planes]]", "[alerts]\nmax_daily_error_pct = 15\n[[planes]]")
    assert "model-error" not in set(examine(tmp_path).kind)


def test_a_model_error_closes(hourly, tmp_path):
    """Days that are too high and too low by turns fit no other fault."""
    days = hourly.log[slice(*hourly.days)].index.day_of_year
    log = times(hourly.log, "south35", 1 + 0.12 * (days % 3 - 1).to_numpy(), *hourly.days)
    (finding,) = hourly.new_findings(tmp_path, log)
    assert (finding.kind, finding.size) == ("model-error", pytest.approx(8.5, abs=1.5))
    assert_period(finding, *hourly.days, within_days=10)
