"""Shifted stamps in real logs. Unpacking one finding also proves that no symptom is reported beside it."""

import re

import pytest

from tests.diagnosis.faults import CAUSES, assert_period, examine, shifted
from tests.stations import edit_settings


def follow_advice(folder, finding):
    setting = re.search(r'(stamp|clock) = "[^"]+"', finding.message)[0]
    edit_settings(folder, "[[logs]]", f"[[logs]]\n{setting}")
    return setting


@pytest.mark.parametrize(("bench", "shift_min"), [("hourly", -20), ("minutes", 60)], indirect=["bench"])
def test_a_shift_for_part_of_the_record(bench, tmp_path, shift_min):
    (finding,) = bench.new_findings(tmp_path, shifted(bench.log, shift_min, *bench.days))
    assert (finding.kind, finding.size) == ("clock-shift", pytest.approx(shift_min, abs=4))
    assert_period(finding, *bench.days, within_days=2)


@pytest.mark.parametrize(
    ("name", "shift_min", "setting"),
    [
        ("albuquerque", 15, 'clock = "-06:45"'),
        ("albuquerque", -60, 'stamp = "start"'),
        ("albuquerque", 420, 'clock = "+00:00"'),
        ("lyngby", -60, 'clock = "+00:00"'),
        ("golden-global-only", -60, 'clock = "-08:00"'),
        ("madrid", 60, 'clock = "+02:00"'),
    ],
)
def test_the_named_setting_mends_a_shift_of_the_whole_record(real, tmp_path, name, shift_min, setting):
    found = examine(real(name).write(tmp_path, shifted(real(name).log, shift_min)))
    (finding,) = found[found.kind.isin(CAUSES)].itertuples()
    assert (finding.kind, finding.size, finding.is_open) == (
        "clock-shift",
        pytest.approx(shift_min, abs=5),
        True,
    )
    assert follow_advice(tmp_path, finding) == setting
    assert "clock-shift" not in set(examine(tmp_path).kind)


def test_five_minutes_is_no_shift(minutes, tmp_path):
    assert minutes.new_findings(tmp_path, shifted(minutes.log, 5)) == []


def test_a_logger_on_summer_time(hourly, tmp_path):
    (finding,) = hourly.new_findings(tmp_path, shifted(hourly.log, 60, "2020-03-08", "2020-10-31"))
    assert_period(finding, "2020-03-08", "2020-10-31")
    assert "summer time" in finding.message


def test_a_logger_that_ignores_summer_time(hourly, tmp_path):
    hourly.real.write(tmp_path, hourly.log)
    edit_settings(tmp_path, '"-07:00"', '"America/Denver"')
    found = examine(tmp_path)
    (finding,) = found[found.kind.isin(CAUSES)].itertuples()
    assert_period(finding, "2020-03-08", "2020-10-31")
    assert follow_advice(tmp_path, finding) == 'clock = "-07:00"'
    assert set(examine(tmp_path).kind).isdisjoint(CAUSES)


@pytest.mark.parametrize("late", [0, 1])
def test_of_two_loggers_the_late_one_is_named(hourly, tmp_path, late):
    logs = [hourly.log.drop(columns="south35"), hourly.log[["south35"]]]
    logs[late] = shifted(logs[late], 60)
    (finding,) = hourly.new_findings(tmp_path, *logs)
    assert (finding.kind, finding.size) == ("clock-shift", pytest.approx(60, abs=5))
    assert re.findall(r"inbox/(\d)", finding.message) == [str(late)]
