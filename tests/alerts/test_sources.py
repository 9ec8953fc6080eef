"""A source in a run: its exit status, its alert, and `status`."""

from datetime import UTC, datetime

import pytest
from filelock import FileLock

from flows.run_result import run_directly
from tests.alerts.webhook import FRESH, make_station, running_webhook, write_day
from tests.stations import edit_settings
from tiltcore import read_table, stages
from tiltcore.status import status_of


@pytest.fixture
def logger(tmp_path):
    """A web server with one day's log, which answers with `logger.status`."""
    (tmp_path / "far" / "inbox").mkdir(parents=True)
    write_day(tmp_path / "far", 6)
    with running_webhook() as server:
        server.content = next((tmp_path / "far" / "inbox").iterdir()).read_bytes()
        yield server


def with_source(folder, port):
    edit_settings(folder, "[[logs]]", f'[[logs]]\nsource = "http://127.0.0.1:{port}/today.csv"')
    return folder


def test_a_new_station_fetches_its_first_log_outside_the_stores_lock(tmp_path, logger):
    folder = with_source(make_station(tmp_path / "roof", days=0), logger.server_port)
    (folder / "inbox").rmdir()
    locks = []

    def take_the_lock():
        with FileLock(folder / ".tiltcore.lock", timeout=0):
            locks.append("free")

    logger.on_request = take_the_lock
    outcome = stages.ingest(folder, today=FRESH)
    assert (outcome.held, outcome.sources_down, locks[0]) == ({}, (), "free")
    assert read_table(folder, "files").rows.tolist() == [144]
    logger.take()
    stages.validate(folder, today=FRESH)
    assert logger.take() == []


def test_a_source_that_is_down_is_alerted_once_for_each_outage(tmp_path, logger, hook):
    folder = with_source(make_station(tmp_path / "roof", [hook.url], days=0), logger.server_port)
    edit_settings(folder, "[alerts]", f'[alerts]\nheartbeat_url = "{hook.web_url}"')
    seen = []
    for logger.status in (404, 403, 200, 404, 404):
        result, status = run_directly(folder, FRESH), status_of(folder, datetime.now(UTC))
        assert (result.error, status.error) == (None, None)
        assert result.exit_status == status.exit_status == status.sources[0]["is_down"]
        assert (status.sources[0]["message"] in result.messages) == status.sources[0]["is_down"]
        calls = hook.take()
        alerts = sum("source down" in call["title"] for call in calls if isinstance(call, dict))
        seen.append((result.exit_status, alerts, sum(isinstance(call, str) for call in calls)))
    assert seen == [(1, 1, 0), (1, 0, 0), (0, 0, 1), (1, 1, 0), (1, 0, 0)]


def test_the_other_logs_are_read_while_a_source_is_down(tmp_path, logger):
    logger.status = 404
    result = run_directly(with_source(make_station(tmp_path / "roof", days=2), logger.server_port), FRESH)
    assert (result.exit_status, result.error) == (1, None)
    assert result.advice and result.report
    assert read_table(result.folder, "files").rows.tolist() == [144, 144]
