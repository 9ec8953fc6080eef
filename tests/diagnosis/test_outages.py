"""Sensors and loggers that fail for a week, in real logs."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from schemas.settings import load_station
from tests.diagnosis.faults import assert_period, examine, query, replaced, times
from tests.stations import make_station, rows, save_frame, simulated_clear_days, write_log
from tiltcore.diagnosis import update_staleness
from tiltcore.store.opening import writing

WEEK_MIN = 7 * 1440


@pytest.fixture
def week(bench):
    first = pd.Timestamp(bench.days[0]) + pd.Timedelta(days=7)
    return f"{first:%Y-%m-%d}", f"{first + pd.Timedelta(days=6):%Y-%m-%d}"


def test_a_stopped_tracker_is_not_also_closure(bench, week, tmp_path):
    (finding,) = bench.new_findings(tmp_path, replaced(bench.log, *week, dni=0, dhi=bench.log.ghi))
    assert (finding.kind, finding.channel) == ("tracker-off", "dni")
    assert_period(finding, *week)


@pytest.mark.parametrize(
    ("bench", "channel", "factor"), [("hourly", "dni", 0.7), ("minutes", "ghi", 1.25)], indirect=["bench"]
)
def test_closure_names_the_sensor(bench, week, tmp_path, channel, factor):
    (finding,) = bench.new_findings(tmp_path, times(bench.log, channel, factor, *week))
    assert (finding.kind, finding.channel) == ("closure", channel)
    assert finding.size == pytest.approx(27, abs=8)  # 0.7 of a beam that is 70 to 85 % of the light
    assert_period(finding, *week)


def test_an_unshaded_diffuse_sensor(bench, week, tmp_path):
    (finding,) = bench.new_findings(tmp_path, replaced(bench.log, *week, dhi=bench.log.ghi))
    assert (finding.kind, finding.channel) == ("closure", "dhi")
    assert "shades it" in finding.message
    assert_period(finding, *week)


@pytest.mark.parametrize("pair", [("dni", "dhi"), ("ghi", "dhi")])
def test_swapped_columns_are_named(hourly, tmp_path, pair):
    (finding,) = hourly.new_findings(tmp_path, hourly.log.rename(columns=dict([pair, pair[::-1]])))
    assert (finding.kind, tuple(finding.channels), finding.is_open) == ("closure", pair, True)
    assert "change places" in finding.message


def test_a_fault_that_sunshine_hides_is_still_one_finding(hourly, tmp_path):
    (finding,) = hourly.new_findings(tmp_path, times(hourly.log, "dhi", 1.25))
    assert (finding.kind, finding.channel, finding.is_open) == ("closure", "dhi", True)


def test_a_stuck_sensor(bench, week, tmp_path):
    (finding,) = bench.new_findings(tmp_path, replaced(bench.log, *week, ghi=412.3))
    assert (finding.kind, list(finding.channels), finding.size) == ("stuck", ["ghi"], WEEK_MIN)
    assert_period(finding, *week)


def test_a_dead_sensor(bench, week, tmp_path):
    (finding,) = bench.new_findings(tmp_path, replaced(bench.log, *week, **{bench.plane: 0}))
    assert (finding.kind, list(finding.channels)) == ("dead", [bench.plane])
    assert finding.size == pytest.approx(WEEK_MIN / 2, rel=0.15)  # the daylight, near an equinox
    assert_period(finding, *week)


def test_a_stopped_logger_is_one_gap(bench, week, tmp_path):
    (finding,) = bench.new_findings(tmp_path, bench.log.drop(bench.log[slice(*week)].index))
    assert (finding.kind, len(finding.channels), finding.size) == ("gap", 4, WEEK_MIN)
    assert_period(finding, *week)


def test_a_growing_fault_is_open_and_keeps_its_key(hourly, tmp_path):
    log = replaced(hourly.log, "2020-04-08", "2020-04-20", south35=0)
    seen = [
        hourly.new_findings(tmp_path, log[:last])[0] for last in ("2020-04-10", "2020-04-15", "2020-04-25")
    ]
    assert [one.is_open for one in seen] == [True, True, False]
    assert len({one.key for one in seen}) == 1


@pytest.mark.parametrize(("first", "last", "sizes"), [("08:01", "16:00", [480]), ("22:01", "03:00", [])])
def test_only_missing_daylight_is_a_gap(tmp_path, first, last, sizes):
    simulated = simulated_clear_days("2024-06-21", days=2)[["ghi"]]
    missing = simulated["2024-06-21 04:00":"2024-06-22 04:00"].between_time(first, last)
    save_frame(make_station(tmp_path), "a.csv", simulated.drop(missing.index))
    assert list(examine(tmp_path)["size"]) == sizes


@pytest.mark.parametrize(
    ("step_s", "now", "sizes"), [(60, "12:59", []), (60, "13:30", [90]), (3600, "13:30", [])]
)
def test_silence_beyond_the_limit_and_one_step_is_stale(tmp_path, step_s, now, sizes):
    count = 4 * 3600 // step_s
    write_log(make_station(tmp_path), "a.csv", rows("2024-06-21 08:00", 500 + np.arange(count + 1), step_s))
    examine(tmp_path)
    station = load_station(tmp_path)
    with writing(station) as store:
        update_staleness(station, store, datetime.fromisoformat(f"2024-06-21 {now}+08:00"))
    assert list(query(tmp_path, "SELECT size FROM findings WHERE kind = 'stale'")["size"]) == sizes
