"""An upgrade does not send old findings again.

format-1.duckdb.gz was written by the release of that format, which ran once on `write_faulty_log` and sent its
alerts to a webhook. Never change it.
"""

import gzip
import hashlib
from datetime import date
from pathlib import Path

import duckdb
import pytest

from flows.run_result import run_directly
from tests.alerts.webhook import running_webhook
from tests.stations import THREE, edit_settings, make_station, save_frame, simulated_clear_days
from tiltcore import read_table, stages

TODAY = date(2024, 6, 21)  # the old log ends as this day begins
MORE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180\n[alerts]\nstale_after_minutes = 100000\nurls = ["{url}"]'


def make_settings(folder, url):
    return make_station(folder, f'{THREE}, poa = "poa"', more=MORE.format(url=url))


def write_faulty_log(folder):
    """Twenty simulated days with a gap, a signal that drops out, a zero offset and a wrong scale."""
    frame = simulated_clear_days("2024-06-01", 20, "10min").round()
    frame.loc["2024-06-11":, "ghi"] *= 1.25
    frame["dhi"] -= 12
    for day in (5, 6, 8):
        frame.loc[f"2024-06-0{day} 09:00" : f"2024-06-0{day} 12:00", "poa"] = 0
    save_frame(folder, "old.csv", frame.drop(frame.loc["2024-06-03"].index))


def write_next_days(folder, *, is_plane_dead):
    frame = simulated_clear_days("2024-06-21", 2, "10min").round()
    frame["ghi"] *= 1.25
    frame["dhi"] -= 12
    save_frame(folder, "new.csv", frame.assign(poa=0) if is_plane_dead else frame)


@pytest.fixture
def upgraded(tmp_path, hook):
    folder = make_settings(tmp_path / "roof", hook.url)
    packed = Path(__file__).with_name("format-1.duckdb.gz").read_bytes()
    (folder / "tiltcore.duckdb").write_bytes(gzip.decompress(packed))
    # The webhook has another port each time, and the store knows it by a digest of its URL.
    change(
        folder,
        "UPDATE internal.alerts_sent SET address = ?",
        hashlib.sha256(hook.url.encode()).hexdigest()[:32],
    )
    return folder


def change(folder, sql, *parameters):
    with duckdb.connect(folder / "tiltcore.duckdb") as store:
        store.execute(sql, parameters)


def rename_old_findings(folder):
    """So that no finding of today's matches one that was sent, whatever the methods are by now."""
    change(folder, "UPDATE internal.findings SET kind = 'old ' || kind")
    change(folder, "UPDATE internal.alerts_sent SET topic = 'old ' || topic WHERE first_s IS NOT NULL")


def test_old_faults_are_not_sent_again_but_a_new_url_gets_them(upgraded, hook):
    for _ in range(2):
        assert run_directly(upgraded, TODAY).exit_status == 0
    assert len(read_table(upgraded, "findings")) >= 3
    with running_webhook() as added:
        edit_settings(upgraded, 'urls = ["', f'urls = ["{added.url}", "')
        run_directly(upgraded, TODAY)
    assert hook.take() == []
    assert "new findings" in added.take()[0]["title"]


def test_a_run_from_python_may_come_first_and_old_faults_may_go_on(upgraded, hook):
    rename_old_findings(upgraded)
    write_next_days(upgraded, is_plane_dead=False)
    stages.ingest(upgraded, today=TODAY)
    stages.validate(upgraded, today=TODAY)
    run_directly(upgraded, date(2024, 6, 23))
    assert hook.take() == []


def test_a_fault_that_begins_with_the_upgrade_is_sent(upgraded, hook):
    rename_old_findings(upgraded)
    write_next_days(upgraded, is_plane_dead=True)
    run_directly(upgraded, date(2024, 6, 23))
    [alert] = hook.take()
    assert alert["title"].endswith(": 1 new finding")
    assert alert["message"].startswith("dead: ")


def test_an_alert_that_was_still_waiting_is_sent(upgraded, hook):
    change(upgraded, "DELETE FROM internal.alerts_sent WHERE topic = 'gap'")
    run_directly(upgraded, TODAY)
    [alert] = hook.take()
    assert "gap, now over: " in alert["message"]


def test_a_later_upgrade_is_as_quiet_and_a_late_log_is_not(upgraded, hook, monkeypatch):
    run_directly(upgraded, TODAY)
    rename_old_findings(upgraded)
    change(upgraded, "UPDATE internal.meta SET value = '{}' WHERE key = 'findings_under'")
    monkeypatch.setattr("tiltcore.alerts.new_alerts.code_digest", lambda: "the next release")
    run_directly(upgraded, TODAY)
    assert "gap" in set(read_table(upgraded, "findings").kind)
    assert hook.take() == []
    save_frame(upgraded, "late.csv", simulated_clear_days("2024-05-28", 1, "10min"))
    run_directly(upgraded, TODAY)
    assert "gap" in hook.take()[0]["message"]
