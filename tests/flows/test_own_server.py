"""`serve` and `run --prefect`, which start a Prefect server of their own. The tests of one service run in order."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from filelock import FileLock

from tests.alerts.webhook import SECRET, make_station, running_webhook, write_day
from tests.flows.processes import PATIENCE_S, TODAY, Api, all_gone, free_port, started, until
from tests.stations import edit_settings
from tests.support import csv_rows, tiltcore

EVERY_S = 2


@pytest.fixture(scope="module")
def service(tmp_path_factory, env):
    parent, port = tmp_path_factory.mktemp("served"), free_port()
    settings = {"PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": "3"}
    (parent / ".env").write_text("PREFECT_SERVER_API_AUTH_STRING=me:hush", encoding="utf-8")
    with running_webhook() as hook:
        roof = make_station(parent / "roof", [hook.url], timezone="Asia/Shanghai")
        arguments = ("serve", roof, parent / "absent", "--every", EVERY_S, "--port", port)
        with started(parent / "log", env | settings, "flows.cli", *arguments, cwd=parent) as process:
            service = SimpleNamespace(
                roof=roof, port=port, hook=hook, process=process, api=Api(port, ("me", "hush"))
            )
            service.said = lambda: (parent / "log").read_text(encoding="utf-8")
            until(lambda: "roof, pipeline: Report: " in service.said())
            yield service


def ingests(service, state="COMPLETED"):
    return service.api.runs("ingest roof", state)


def database_of(service, env):
    return Path(env["PREFECT_HOME"]) / f"tiltcore-{service.port}.db"


def server_and_workers(process):
    spawned = [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]
    [server] = [one for one in spawned if any(link.status == "LISTEN" for link in one.net_connections())]
    return server, [one for one in spawned if one != server]


def test_it_makes_a_pass_at_once_and_keeps_three_schedules(service):
    assert len(service.api.runs("pipeline roof", "COMPLETED")) == 1
    until(lambda: "absent, pipeline: Error: " in service.said())
    assert len(service.hook.take()) == 1
    schedules = service.api.schedules(service.roof)
    assert {one["timezone"] for one in schedules.values()} == {"Asia/Shanghai"}
    assert schedules["ingest"]["interval"] == EVERY_S
    assert (schedules["validate"]["cron"], schedules["recommend"]["cron"]) == ("0 5 * * *", "0 6 25 * *")


def test_the_ui_is_served_and_the_password_from_dotenv_is_asked_for(service):
    page = httpx.get(
        f"http://127.0.0.1:{service.port}/v2/", trust_env=False, timeout=PATIENCE_S, follow_redirects=True
    )
    assert "<html" in page.text
    assert Api(service.port).http.post("/flows/filter").status_code == 401


def test_a_scheduled_run_reads_a_new_log_while_status_and_export_work(service, env):
    write_day(service.roof, 7)
    until(lambda: "roof, ingest: Read 144 new rows" in service.said())
    assert any(run["auto_scheduled"] for run in ingests(service))
    [status] = json.loads(tiltcore("status", service.roof, "--json", env=env).stdout)
    assert status["last_reading"] == "2024-03-12T00:00:00+08:00"
    assert len(csv_rows(tiltcore("export", service.roof, "files", env=env).stdout)) == 8


def test_after_downtime_one_run_catches_up(service):
    service.process.suspend()
    missed = until(lambda: len(runs := service.api.overdue()) >= 4 and runs)
    until(lambda: service.api.overdue() - missed)  # the one that is to stand for them
    done = len(ingests(service))
    service.process.resume()
    until(lambda: not missed & service.api.overdue() and len(ingests(service)) > done)
    assert len(service.api.states_of(missed)) <= 1  # it may have been taking one as it was stopped


def test_a_mistake_in_the_settings_is_told_once_and_survived(service):
    edit_settings(service.roof, "latitude = 40", "latitude = 400")
    try:
        until(lambda: len(ingests(service, "FAILED")) >= 3)
        # Of ingest alone, since the clock may bring the daily or the monthly run just now.
        [told] = [line for line in service.said().splitlines() if "roof, ingest: Error" in line]
        assert "station.latitude = 400" in told
        assert [alert["title"] for alert in service.hook.take()].count("roof: ingest failed") == 1
    finally:  # the tests that follow need the station
        edit_settings(service.roof, "Asia/Shanghai", "+08:00")
        edit_settings(service.roof, "latitude = 400", "latitude = 40")
    until(lambda: len(service.api.runs("pipeline roof", "COMPLETED")) >= 2)
    until(lambda: service.api.schedules(service.roof).get("validate", {}).get("timezone") == "Etc/GMT-8")


def test_a_recorded_move_is_taken_up_without_waiting_for_the_month(service, env):
    assert tiltcore("adjust", service.roof, "rack", 45, env=env).returncode == 0
    until(lambda: 'roof, pipeline: "rack" is now at 45°.' in service.said())


def test_a_run_whose_process_dies_is_told_and_survived(service):
    def is_killed_in_mid_run():
        if ingests(service, "RUNNING"):
            for worker in server_and_workers(service.process)[1]:
                worker.kill()
        return ingests(service, "CRASHED")

    with FileLock(service.roof / ".tiltcore.lock"):  # so that the next run stands still
        until(is_killed_in_mid_run)
    assert any("process died" in alert["message"] for alert in service.hook.take())
    done = len(ingests(service))
    until(lambda: len(ingests(service)) > done)


def test_old_runs_are_cleared_and_no_url_reaches_prefect(service, env):
    home = Path(env["PREFECT_HOME"])
    old = ingests(service, "FAILED")[0]["id"]
    with closing(sqlite3.connect(database_of(service, env), timeout=PATIENCE_S)) as database, database:
        database.execute("UPDATE flow_run SET end_time = datetime('now', '-4 days') WHERE id = ?", [old])
    until(lambda: service.api.http.get(f"/flow_runs/{old}").status_code == 404)
    assert ingests(service, "FAILED")
    assert not list(home.glob("storage/*"))
    assert not [path for path in home.glob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]
    assert SECRET not in service.said()


def test_a_dead_server_ends_the_service_and_is_told(service):
    [flow] = service.api.list("flows", limit=1)
    service.api.send("/deployments/", {"name": "retired", "flow_id": flow["id"], "tags": ["tiltcore-serve"]})
    children = service.process.children(recursive=True)
    until(lambda: server_and_workers(service.process))[0].kill()
    assert service.process.wait(PATIENCE_S) == 1
    assert "Error: The Prefect server has died" in service.said()
    assert "Traceback" not in service.said()
    assert "Test roof: serve failed" in [alert["title"] for alert in service.hook.take()]
    assert all_gone(children)


def test_a_restart_drops_the_backlog_and_sigterm_leaves_no_process(service, tmp_path, env):
    with closing(sqlite3.connect(database_of(service, env))) as database:
        backlog = [
            one for (one,) in database.execute("SELECT id FROM flow_run WHERE state_type = 'SCHEDULED'")
        ]
    log, api = tmp_path / "log", Api(service.port)
    with started(log, env, "flows.cli", "serve", service.roof, "--port", service.port) as process:
        until(lambda: "Report: " in log.read_text(encoding="utf-8"))
        assert backlog
        assert api.states_of(backlog) == []
        assert api.schedules(service.roof)["ingest"]["interval"] == 300
        assert len(api.list("deployments")) == 3  # the retired station's is gone
        assert api.runs("ingest roof", "PENDING", "RUNNING") == []
        children = process.children(recursive=True)
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
        assert len(children) >= 2
        assert all_gone(children)
    assert "Traceback" not in log.read_text(encoding="utf-8")


def test_a_run_with_prefect_keeps_its_task_records_and_leaves_no_process(tmp_path, env):
    folder, children = make_station(tmp_path / "roof", days=1), set()
    with started(tmp_path / "log", env, "flows.cli", "run", folder, "--prefect", *TODAY) as process:

        def has_ended():
            if process.poll() is not None:
                return True
            children.update(process.children(recursive=True))
            return False

        until(has_ended)
        assert children
        assert all_gone(children)
    assert process.returncode == 0
    assert f"Report: {folder / 'reports' / 'index.html'}" in (tmp_path / "log").read_text(encoding="utf-8")
    with closing(sqlite3.connect(Path(env["PREFECT_HOME"]) / "prefect.db")) as database:
        tasks = {
            name.partition("-")[0]: state
            for name, state in database.execute("SELECT name, state_name FROM task_run")
        }
    assert tasks["read_logs"] == tasks["send_alerts"] == "Completed"
