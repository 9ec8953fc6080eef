"""Alerts, from real runs on a simulated station to a webhook on loopback."""

import logging
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import duckdb
import pytest

from flows.run_result import run_directly
from schemas.settings import load_station
from tests.alerts.webhook import (
    FRESH,
    SECRET,
    files_with_the_secret,
    make_station,
    running_webhook,
    write_bad_log,
    write_day,
)
from tests.stations import edit_settings
from tiltcore import read_table, stages
from tiltcore.alerts import clear_failures, send_failure, send_new_alerts
from tiltcore.alerts.new_alerts import Alert, compare
from tiltcore.store import Subject


def test_history_gives_one_summary_and_a_second_run_nothing(tmp_path, hook):
    folder = make_station(tmp_path / "roof", [hook.url])
    for day in range(8, 26, 2):  # every other day is missing
        write_day(folder, day)
    for number in range(8):
        write_bad_log(folder, f"bad{number}.csv")
    for _ in range(2):
        run_directly(folder, date(2024, 4, 10))
    [alert] = hook.take()
    assert alert["title"].startswith("Test roof: stale data, 8 held files, advice, ")
    assert "gap" in alert["message"]
    assert "April 2024" in alert["message"]
    assert alert["message"].count("Held ") == 5
    *listed, rest = alert["message"].split("\n\n")
    total = len(read_table(folder, "findings")) + 8 + 1  # with the held files and the advice
    assert rest == f"And {total - len(listed)} more: see the station's report."


def test_a_late_backlog_gives_one_summary(station, hook):
    for day in (9, 11, 14, 17):
        write_day(station, day)
    run_directly(station, date(2024, 3, 22))
    [alert] = hook.take()
    assert "gap" in alert["message"]


def test_each_months_advice_is_sent_once(station, hook):
    edit_settings(station, "[alerts]", "[alerts]\nstale_after_minutes = 100000")
    for day in (24, 25, 26):
        run_directly(station, date(2024, 3, day))
    [alert] = hook.take()
    assert (alert["title"], alert["type"]) == ("Test roof: advice", "info")
    assert 'Move "rack" from 10°' in alert["message"]
    assert "April 2024" in alert["message"]


def test_advice_that_is_issued_again_is_sent_once(station, hook):
    edit_settings(station, "tilt = 10", "tilt = 10\nmax_tilt = 20")
    for _ in range(2):
        run_directly(station, FRESH)
    [alert] = hook.take()
    assert alert["title"] == "Test roof: advice"
    assert "replaces" in alert["message"]
    assert "to 20°" in alert["message"]


def test_stale_data_is_sent_once_for_each_spell(station, hook):
    def stale_alerts(day):
        run_directly(station, date(2024, 3, day))
        return sum("stale data" in alert["title"] for alert in hook.take())

    assert [stale_alerts(12), stale_alerts(14)] == [1, 0]
    write_day(station, 7)
    assert stale_alerts(14) == 0  # a backlog that does not reach the present is the same spell
    write_day(station, 8)
    write_day(station, 9)
    assert [stale_alerts(14), stale_alerts(15), stale_alerts(16)] == [0, 1, 0]


def test_a_failed_delivery_is_tried_again_for_that_address_alone(tmp_path, hook, caplog):
    with running_webhook() as down, caplog.at_level(logging.DEBUG):
        folder = make_station(tmp_path / "roof", [down.url, hook.url])
        down.status = 500
        result = run_directly(folder, FRESH)
        assert result.exit_status == 0
        assert "could not be delivered to alert URL 1" in result.messages[-1]
        down.status = 200
        for _ in range(2):
            run_directly(folder, FRESH)
        assert (len(down.take()), len(hook.take())) == (1, 1)
    assert SECRET not in caplog.text + repr(result)
    assert files_with_the_secret(folder) == ["station.toml"]


def test_a_url_from_the_environment_is_written_nowhere(tmp_path, hook, monkeypatch, caplog):
    monkeypatch.setenv("OPS_WEBHOOK", hook.url)
    monkeypatch.setenv("TYPO", f"nosuch://{SECRET}")
    monkeypatch.delenv("NOT_SET", raising=False)
    folder = make_station(tmp_path / "roof", ["${OPS_WEBHOOK}", "${NOT_SET}", "${TYPO}"])
    with caplog.at_level(logging.DEBUG):
        said = "\n".join(run_directly(folder, FRESH).notices)
    assert len(hook.take()) == 1
    assert "alert URL 2 gets no alerts, because the environment variable NOT_SET is not set" in said
    assert "alert URL 3 is not one that Apprise knows" in said
    assert SECRET not in said + caplog.text
    assert files_with_the_secret(folder) == []
    with duckdb.connect(folder / "tiltcore.duckdb", read_only=True) as store:
        rows = store.sql("FROM internal.alerts_sent").fetchall()
    assert rows
    assert SECRET not in repr(rows)


def test_two_runs_at_once_send_once_and_leave_the_store_free(station, hook):
    write_bad_log(station)
    stages.ingest(station, today=FRESH)
    settings, opened = load_station(station), threading.Event()

    def open_the_store_meanwhile():
        duckdb.connect(settings.store_path).close()  # raises while a run has it open
        opened.set()
        time.sleep(0.5)

    hook.on_request = open_the_store_meanwhile
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(send_new_alerts, [settings] * 2)) == [[], []]
    assert opened.is_set()
    assert [alert["title"] for alert in hook.take()] == ["Test roof: 1 held file"]


def test_a_file_that_is_held_again_after_a_mend_is_news(station, hook):
    counts = []
    for change in (
        write_bad_log,
        write_bad_log,
        lambda _: (station / "inbox/bad.csv").unlink(),
        write_bad_log,
    ):
        change(station)
        run_directly(station, FRESH)
        counts.append(len(hook.take()))
    assert counts == [1, 0, 0, 1]


def test_users_text_stays_text(tmp_path, hook, monkeypatch):
    monkeypatch.setenv("HIDDEN", "expanded")
    name = "<script>x'; -- ${HIDDEN}"
    folder = make_station(tmp_path / "roof", [f"{hook.url}?format=html"], name=name)
    edit_settings(folder, '"rack"', '"<b>rack"')
    run_directly(folder, FRESH)
    [alert] = hook.take()
    assert "${HIDDEN}" in alert["title"]
    assert "&lt;b&gt;rack" in alert["message"]
    assert "<b>" not in alert["message"]


@pytest.mark.parametrize(
    ("now", "is_news"),
    [
        (Subject("drift", "a", "south", 100, 900), False),  # it grew
        (Subject("drift", "b", "south", 90, 300), False),  # its start wobbled
        (Subject("drift", "a", "south", 500, 900), False),  # its window moved on
        (Subject("drift", "b", "south", 500, 900), True),
        (Subject("drift", "b", "east", 100, 200), True),
        (Subject("snow", "b", "south", 100, 200), True),
    ],
)
def test_which_findings_are_new(now, is_news):
    news, _ = compare([Alert(now, "new finding", "")], {Subject("drift", "a", "south", 100, 200)})
    assert bool(news) == is_news


def test_a_finding_is_followed_as_it_creeps_and_flickers():
    told = {Subject("drift", "0", "south", 0, 15)}
    for first in range(10, 100, 10):
        _, told = compare([], told)
        news, told = compare([Alert(Subject("drift", str(first), "south", first, first + 15), "", "")], told)
        assert (news, len(told)) == ([], 1)


def test_a_damaged_store_is_sent_once_until_it_has_worked(station, hook):
    store = station / "tiltcore.duckdb"
    whole = store.read_bytes()
    counts = []
    for content in (b"junk" * 4000, b"junk" * 4000, whole, b"junk" * 4000):
        store.write_bytes(content)
        counts.append((run_directly(station, FRESH).exit_status, len(hook.received)))
    assert counts == [(1, 1), (1, 1), (0, 1), (1, 2)]
    assert hook.received[0]["title"] == "Test roof: pipeline failed"
    assert "restore a backup" in hook.received[0]["message"]


def test_broken_settings_do_not_silence_the_alerts(station, hook):
    edit_settings(station, "latitude = 40", "latitude = = 40")
    assert [run_directly(station, FRESH).exit_status for _ in range(2)] == [2, 2]
    [alert] = hook.take()
    assert "not valid TOML" in alert["message"]


def test_a_folder_that_has_gone_is_sent_once_and_tried_again(station, hook):
    shutil.rmtree(station)
    hook.status = 500
    assert send_failure(station, "ingest", "Gone.", [hook.url])
    hook.status = 200
    assert [send_failure(station, "ingest", "Gone.", [hook.url]) for _ in range(2)] == [[], []]
    clear_failures(station, "ingest")
    assert len(hook.take()) == 1
    assert not station.exists()
