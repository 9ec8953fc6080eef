"""`status --html`, in a browser."""

import json
from datetime import UTC, date, datetime

import pytest

from flows.run_result import run_directly
from tests.alerts.webhook import make_station, running_webhook, write_bad_log
from tests.report.conftest import browser, open_page  # noqa: F401
from tests.stations import edit_settings
from tests.support import tiltcore
from tiltcore.status import status_of, write_status_page

NOW = datetime(2024, 3, 10, 16, 10, tzinfo=UTC)  # ten minutes after a week of logs ends
NAME = "<script>alert(1)</script> 天津"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Folders, best first."""
    parent = tmp_path_factory.mktemp("fleet")
    good = make_station(parent / "a #1 50% é", name=NAME)
    held = make_station(parent / "held", name="Held")
    write_bad_log(held, "b&d.csv")
    stale = make_station(parent / "stale", name="Stale", days=2)
    down = make_station(parent / "down", name="Down", days=2)
    with running_webhook() as logger:
        logger.status = 404
        edit_settings(down, "[[logs]]", f'[[logs]]\nsource = "http://127.0.0.1:{logger.server_port}/a.csv"')
        for folder in (good, held, stale, down):
            run_directly(folder, date(2024, 3, 11))
    return [good, held, stale, down]


def test_the_page_has_the_worst_first_and_links_to_each_report(fleet, tmp_path, open_page):  # noqa: F811
    path = tmp_path / "new folder" / "fleet.html"
    write_status_page(path, [status_of(folder, NOW) for folder in (*fleet, tmp_path / "absent")], NOW)
    page = open_page(path)
    assert page.locator("tbody th > :first-child").all_inner_texts() == [
        "absent",
        "Down",
        "Stale",
        "Held",
        NAME,
    ]
    assert page.locator(".card .value").all_inner_texts() == ["3", "1", "1"]
    absent, down, stale, held, good = page.locator("tbody tr").all_inner_texts()
    assert "has been down since" in down
    assert "does not exist" in absent and "no report yet" in absent
    assert "Stale data" in stale and "5 days ago" in stale
    assert "Held inbox/b&d.csv" in held
    assert "10 min ago" in good and "for 2024-03" in good
    page.get_by_role("link", name=NAME).click()
    assert page.locator("h1").inner_text() == NAME

    phone = open_page(path, width=360)
    assert phone.evaluate("document.documentElement.scrollWidth") == 360


def test_an_archive_is_no_alarm_but_a_station_whose_runs_stopped_is(fleet, tmp_path, open_page):  # noqa: F811
    archive, later = make_station(tmp_path / "old", name="Old", days=2), NOW.replace(year=2026)
    run_directly(archive, later.date())
    assert "<strong>Archive." in (archive / "reports" / "index.html").read_text(encoding="utf-8")
    write_status_page(tmp_path / "fleet.html", [status_of(one, later) for one in (archive, fleet[2])], later)
    page = open_page(tmp_path / "fleet.html", width=360)
    assert page.locator("tbody .badge").all_text_contents() == ["Not working", "Archive"]
    assert "stale" not in page.locator("tbody tr").last.inner_text().lower()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_command_writes_the_page_beside_the_json(fleet, tmp_path, env):
    done = tiltcore("status", fleet[0], fleet[3], "--json", "--html", "fleet.html", cwd=tmp_path, env=env)
    assert done.returncode == 1
    assert [[source["is_down"] for source in one["sources"]] for one in json.loads(done.stdout)] == [
        [],
        [True],
    ]
    assert "Down: Source http://127.0.0.1:" in done.stderr
    assert "2 stations" in (tmp_path / "fleet.html").read_text(encoding="utf-8")

    refused = tiltcore("status", fleet[0], "--html", tmp_path / "fleet.html" / "page.html", env=env)
    assert refused.returncode == 2
    assert "cannot be written" in refused.stderr
