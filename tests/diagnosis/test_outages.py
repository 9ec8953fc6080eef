"""Sensors and loggers that fail for a week, in a simulated log."""

from datetime import datetime

import numpy as np
import pytest

from schemas.settings import load_station
from tests.diagnosis.faults import assert_period, examine, faults_in, query, replaced, simulated
from tests.stations import make_station, rows, save_frame, simulated_clear_days, write_log
from tiltcore.diagnosis import update_staleness
from tiltcore.store import writing

LOG = simulated("2024-03-01", 30, "10min")
WEEK, WEEK_MIN = ("2024-03-15", "2024-03-21"), 7 * 1440


@pytest.mark.parametrize(
    ("log", "kind", "channels", "minutes"),
    [
        (replaced(LOG, *WEEK, ghi=412.3), "stuck", ["ghi"], WEEK_MIN),
        (replaced(LOG, *WEEK, poa=0), "dead", ["poa"], WEEK_MIN / 2),  # the daylight, at an equinox
        (LOG.drop(LOG[slice(*WEEK)].index), "gap", ["ghi", "dni", "dhi", "poa"], WEEK_MIN),
    ],
    ids=["stuck", "dead", "gap"],
)
def test_an_outage_is_one_finding(tmp_path, log, kind, channels, minutes):
    (finding,) = faults_in(tmp_path, log)
    assert (finding.kind, list(finding.channels)) == (kind, channels)
    assert finding.size == pytest.approx(minutes, rel=0.15)
    assert_period(finding, *WEEK)


def test_brief_dropouts_in_the_days_around_belong_to_the_spell(tmp_path):
    log = replaced(simulated("2024-05-01", 30, "10min"), "2024-05-15", "2024-05-21", hours=[11, 12], poa=0)
    for day in ("2024-05-12", "2024-05-25"):
        log.loc[f"{day} 12:10" : f"{day} 12:30", "poa"] *= 0.1
    (finding,) = faults_in(tmp_path, log)
    assert (finding.kind, finding.size) == ("dropouts", pytest.approx(7 * 120 + 2 * 27, rel=0.02))
    assert (finding.first.day, finding.last.day) == (12, 25)


def test_an_outage_that_was_filled_with_a_straight_line_blames_no_sensor(tmp_path):
    log = LOG.copy()
    log.loc["2024-03-15 09:00":"2024-03-16 12:00"] = np.nan
    (finding,) = faults_in(tmp_path, log.interpolate())
    assert finding.kind == "gap"
    assert "straight line" in finding.message


def test_a_growing_fault_is_open_within_hours_and_keeps_its_key(tmp_path):
    log = replaced(simulated(), "2024-04-08", "2024-04-20", poa=0)
    seen = [faults_in(tmp_path, log[:last])[0] for last in ("2024-04-08 12:00", "2024-04-15", "2024-04-25")]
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
