"""Each fault in a simulated log is one finding, and its remedy clears it and puts the sums right."""

import pandas as pd
import pytest

from tests.diagnosis.faults import (
    PLANE,
    append_remedies,
    assert_period,
    faults_in,
    query,
    replaced,
    shifted,
    simulated,
    times,
)
from tests.stations import edit_settings

LOG = simulated()
WEEKS, DAYS = ("2024-03-10", "2024-04-13"), ("2024-02-10", "2024-02-13")


def daily_sums(folder, channel):
    found = query(folder, f"SELECT date, wh_m2 FROM daily WHERE channel = '{channel}' ORDER BY date")
    return found.set_index("date").wh_m2.dropna()


def true_sums(channel):
    return LOG[channel].shift(-1, "h").resample("D").sum()


@pytest.mark.parametrize(
    ("log", "kind", "channel", "size", "within_pct"),
    [
        (times(LOG, "poa", 1.2, *WEEKS), "scale", "poa", 1.2, 1.5),
        (times(LOG, "ghi", 0.93, *WEEKS), "scale", "ghi", 0.93, 1),
        (times(LOG, "ghi", 1.05, *WEEKS), "scale", "ghi", 1.05, 1),
        (times(LOG, "dni", 0.9, *WEEKS), "scale", "dni", 0.9, 1),
        (times(LOG, "dhi", 1.2, *WEEKS), "scale", "dhi", 1.2, 2),
        (times(LOG, "ghi", 0.04, *WEEKS), "scale", "ghi", 0.04, 2),
        (times(LOG, "poa", -1.001, *WEEKS), "scale", "poa", -1, 0.2),  # or one reading would be a fill value
        (times(LOG[["ghi", "poa"]], "ghi", 0.8, *WEEKS), "scale", "ghi", 0.8, 3),
        (times(LOG, "poa", (1, 0.85), *WEEKS), "drift", "poa", -15, 3),
        (replaced(LOG, *WEEKS, ghi=LOG.ghi + 15), "offset", "ghi", 15, 0.5),
        (shifted(LOG, 60, *WEEKS), "clock-shift", "ghi", 60, 0.1),
        (replaced(LOG, *WEEKS, poa=simulated(facing=(35, 205)).poa), "orientation", "poa", 14.3, None),
    ],
    ids=lambda value: "" if isinstance(value, pd.DataFrame) else None,
)
def test_a_correction_puts_the_sums_right(tmp_path, log, kind, channel, size, within_pct):
    (finding,) = faults_in(tmp_path, log)
    assert (finding.kind, finding.channel) == (kind, channel)
    assert finding.size == pytest.approx(size, rel=0.02 if kind == "scale" else 0.15)
    assert_period(finding, *WEEKS, within_days=7 if kind == "drift" else 2)

    append_remedies(tmp_path, [finding])
    assert faults_in(tmp_path) == []
    if within_pct:
        found, expected = (one[slice(*WEEKS)] for one in (daily_sums(tmp_path, channel), true_sums(channel)))
        assert len(found) >= len(expected) - 1
        assert found.sum() == pytest.approx(expected[found.index].sum(), rel=within_pct / 100)


def _mornings(log, factor):
    sunny = log.between_time("09:00", "15:00").dni.resample("D").min()[:"2024-02-25"]
    days = sunny.index[sunny > 400][:5]
    return log.assign(
        ghi=log.ghi.where(~(log.index.normalize().isin(days) & (log.index.hour <= 11)), log.ghi * factor)
    )


@pytest.mark.parametrize(
    ("log", "kind", "channel"),
    [
        (_mornings(LOG, 1.5), "frost", "ghi"),
        (_mornings(LOG.drop(columns="dhi"), 1.5), "frost", "ghi"),
        (_mornings(LOG, 0.4), "frost", "ghi"),
        (times(LOG, "poa", 0.3, *DAYS), "snow", "poa"),
        (replaced(LOG, *WEEKS, hours=(11, 14), poa=0), "dropouts", "poa"),
        (replaced(LOG, "2024-03-10", "2024-03-16", dni=0, dhi=LOG.ghi), "tracker-off", "dni"),
        (replaced(LOG, "2024-03-10", "2024-03-16", dhi=LOG.ghi), "closure", "dhi"),
    ],
    ids=lambda value: "" if isinstance(value, pd.DataFrame) else None,
)
def test_an_exclusion_leaves_no_wrong_sum(tmp_path, log, kind, channel):
    (finding,) = faults_in(tmp_path, log)
    assert (finding.kind, finding.channel) == (kind, channel)

    append_remedies(tmp_path, [finding])
    assert faults_in(tmp_path) == []
    found = daily_sums(tmp_path, channel)
    assert len(found) >= 60
    assert list(found) == pytest.approx(list(true_sums(channel)[found.index]), rel=0.03, abs=1)


def test_the_remedies_of_faults_that_overlap_can_all_be_appended(tmp_path):
    log = times(simulated(facing=(35, 160)), "poa", 0.8, *WEEKS)
    found = faults_in(tmp_path, times(shifted(log, -60), "dni", 0.85, "2024-04-01", None))
    expected = {("clock-shift", "ghi"), ("orientation", "poa"), ("scale", "poa"), ("scale", "dni")}
    assert sorted((one.kind, one.channel) for one in found) == sorted(expected)
    append_remedies(tmp_path, found)
    assert faults_in(tmp_path) == []


def test_an_offset_on_every_channel_is_one_finding_whose_remedy_allows_for_a_scale(tmp_path):
    log = (LOG.drop(columns="temp_air")[:"2024-02-20"] + 15) / 2
    (finding,) = faults_in(tmp_path, log, f"{PLANE}[[events]]\nscale = 2.0\n")
    assert (finding.kind, len(finding.channels), finding.size) == ("offset", 4, 15)
    append_remedies(tmp_path, [finding])
    assert faults_in(tmp_path) == []
    assert daily_sums(tmp_path, "ghi").iloc[3] == pytest.approx(true_sums("ghi")["2024-02-04"], abs=1)


def test_no_remedy_contradicts_an_event(tmp_path):
    events = f'{PLANE}[[events]]\nchannels = ["poa"]\nscale = 1.01\n'
    (finding,) = faults_in(tmp_path, times(LOG, "poa", 1.2, *WEEKS), events)
    assert finding.kind == "scale"
    assert pd.isna(finding.remedy)
    assert "[[events]] entry already covers" in finding.message


@pytest.mark.parametrize(
    ("step", "minutes", "setting"),
    [
        ("1h", -60, 'stamp = "start"'),
        ("1h", -480, 'clock = "+00:00"'),
        ("10min", 60, 'clock = "+09:00"'),
        ("1h", 30, 'clock = "+09:00" and stamp = "middle"'),
    ],
)
def test_a_clock_s_message_names_a_setting_that_mends_it(tmp_path, step, minutes, setting):
    (finding,) = faults_in(tmp_path, shifted(simulated(days=20, step=step), minutes))
    assert (finding.kind, finding.size, finding.is_open) == ("clock-shift", minutes, True)
    assert setting in finding.message
    edit_settings(tmp_path, "[[logs]]", f"[[logs]]\n{setting}".replace(" and ", "\n"))
    assert faults_in(tmp_path) == []


def test_a_clock_that_fits_no_zone_gets_an_event_and_no_odd_offset(tmp_path):
    (finding,) = faults_in(tmp_path, shifted(simulated(days=20, step="10min")[["ghi"]], 20))
    assert (finding.kind, finding.size) == ("clock-shift", 20)
    assert "clock = " not in finding.message
    append_remedies(tmp_path, [finding])
    assert faults_in(tmp_path) == []
