"""The flows, prefect.yaml, Dask and `serve`, all against one real Prefect server."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import duckdb
import pytest

from tests.alerts.webhook import make_station, running_webhook, write_bad_log
from tests.flows.processes import (
    PATIENCE_S,
    TODAY,
    Api,
    all_gone,
    free_port,
    holder_of,
    started,
    tables_of,
    until,
)
from tests.stations import edit_settings
from tests.support import ROOT, tiltcore
from tiltcore.alerts import recorded_failures
from tiltcore.steps import PIPELINE

# Prefect's own commands are run here as its users run them, so they are told not to call home.
QUIET = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}


@pytest.fixture(scope="module")
def api(tmp_path_factory, env):
    port = free_port()
    arguments = ("server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui")
    with started(tmp_path_factory.mktemp("server") / "log", env | QUIET, "prefect", *arguments):
        api = Api(port)
        api.list("flows")
        yield api


@pytest.fixture
def connected(api, env):
    return env | {"PREFECT_API_URL": api.url}


@pytest.fixture(scope="module")
def direct(tmp_path_factory, env):
    """A station with a held file, run without Prefect."""
    folder = make_station(tmp_path_factory.mktemp("direct") / "roof")
    write_bad_log(folder)
    return folder, tiltcore("run", folder, *TODAY, env=env)


def twin_of(direct, folder):
    shutil.copytree(direct[0] / "inbox", folder / "inbox")
    shutil.copy(direct[0] / "station.toml", folder)
    return folder


def test_the_flows_do_and_say_what_a_direct_run_does(tmp_path, direct, api, connected):
    folder, expected = twin_of(direct, tmp_path / "twin"), direct[1]
    done = tiltcore("run", folder, *TODAY, env=connected)
    assert (done.returncode, done.stderr) == (1, expected.stderr)
    assert done.stdout == expected.stdout.replace(str(direct[0]), str(folder))
    assert tables_of(folder) == tables_of(direct[0])

    runs = [
        api.runs(f"{name} twin", "COMPLETED")[0] for name in ("ingest", "validate", "recommend", "pipeline")
    ]
    steps = ["fetch_logs", *(step.__name__ for step in PIPELINE)]
    until(lambda: [name for name in api.task_names(*runs) if name in steps] == steps)
    artifacts = api.list("artifacts", artifacts={"key": {"like_": "twin-"}})
    tables = {one["key"].rpartition("-")[2]: json.loads(one["data"]) for one in artifacts}
    assert {row["channel"]: row["readings"] for row in tables["quality"]} == {
        "ghi": 1008,
        "dhi": 1008,
        "south40": 1008,
    }
    assert "perez" in [row["model"] for row in tables["scores"]]
    assert [row["period"] for row in tables["tilts"]] == [*map(str, range(1, 13)), "summer", "winter", "year"]


def test_only_a_passing_fault_is_retried(tmp_path, direct, api, connected):
    busy, empty = tmp_path / "busy", make_station(tmp_path / "empty", days=0)
    shutil.copytree(direct[0], busy)
    (busy / "inbox" / "bad.csv").unlink()

    def read_task(name):
        tasks = [task for run in api.runs(f"ingest {name}") for task in api.tasks(run)]
        return next((task for task in tasks if task["name"].startswith("read_logs")), {})

    holder = duckdb.connect(busy / "tiltcore.duckdb")
    impatient = connected | {"TILTCORE_WAIT_SECONDS": "0"}
    with started(tmp_path / "log", impatient, "flows.cli", "run", busy, empty, *TODAY) as run:
        with holder:
            until(lambda: read_task("busy").get("state_name") in ("AwaitingRetry", "Retrying"))
        assert run.wait(PATIENCE_S) == 1
    said = (tmp_path / "log").read_text(encoding="utf-8")
    assert "busy: Report: " in said
    assert "empty: Error: No log" in said
    assert {line.split()[0] for line in said.splitlines()} == {"busy:", "empty:"}  # and none of Prefect's own
    until(
        lambda: [read_task(name).get("state_name") for name in ("busy", "empty")] == ["Completed", "Failed"]
    )
    assert read_task("busy")["run_count"] > 1
    assert read_task("empty")["run_count"] == 1


def test_a_source_that_is_down_ends_the_flows_with_status_1(tmp_path, api, connected):
    folder = make_station(tmp_path / "down", days=0)
    with running_webhook() as logger:
        logger.status = 404
        edit_settings(folder, "[[logs]]", f'[[logs]]\nsource = "http://127.0.0.1:{logger.server_port}/a.csv"')
        done = tiltcore("run", folder, env=connected)
    assert (done.returncode, done.stderr.count("has been down since")) == (1, 1)
    assert api.runs("pipeline down", "COMPLETED")


def test_prefect_yaml_gives_three_schedules_that_a_worker_keeps_without_a_backlog(tmp_path, api, connected):
    folder = make_station(tmp_path / "yaml")
    station = {"TILTCORE_STATION": str(folder), "TILTCORE_NAME": "yaml", "TILTCORE_TIMEZONE": "Asia/Shanghai"}
    shutil.copy(ROOT / "prefect.yaml", tmp_path)
    arguments = ("worker", "start", "--pool", "tiltcore", "--type", "process", "--install-policy", "never")
    with started(
        tmp_path / "log", connected | QUIET | {"PREFECT_WORKER_QUERY_SECONDS": "1"}, "prefect", *arguments
    ) as worker:
        until(lambda: api.list("work_pools"))
        worker.suspend()  # downtime
        command = [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"]
        subprocess.run(
            command, env=connected | QUIET | station, cwd=tmp_path, check=True, capture_output=True
        )
        schedules = api.schedules(folder)
        assert {one["timezone"] for one in schedules.values()} == {"Asia/Shanghai"}
        assert schedules["ingest"]["interval"] == 300
        assert (schedules["validate"]["cron"], schedules["recommend"]["cron"]) == ("0 5 * * *", "0 6 25 * *")

        [ingest] = api.list(
            "deployments", flows={"name": {"any_": ["ingest"]}}, deployments={"name": {"any_": ["yaml"]}}
        )
        sooner = {"schedules": [{"schedule": {"interval": 2}, "active": True}]}
        api.send(f"/deployments/{ingest['id']}", sooner, "PATCH")
        missed = until(lambda: len(runs := api.overdue()) >= 3 and runs)
        worker.resume()
        assert until(lambda: api.runs("ingest yaml", "COMPLETED"))[0]["auto_scheduled"]
        until(lambda: api.states_of(missed).count("CANCELLED") >= len(missed) - 1)
        api.send(f"/deployments/{ingest['id']}/pause_deployment")
    assert len(tables_of(folder)["files"]) == 7


@pytest.fixture(scope="module")
def service(tmp_path_factory, api, env):
    """`serve` on the shared server. Its tests run in order, and the last stops it."""
    parent = tmp_path_factory.mktemp("service")
    with running_webhook() as hook:
        folder = make_station(parent / "served", [hook.url])
        arguments = ("tests.flows.impatient_cli", "serve", folder, "--every", 2)
        with started(parent / "log", env | {"PREFECT_API_URL": api.url}, *arguments, cwd=ROOT) as process:
            service = SimpleNamespace(folder=folder, hook=hook, process=process)
            service.said = lambda: (parent / "log").read_text(encoding="utf-8")
            until(lambda: "Report: " in service.said())
            yield service


def served(api):
    """The id of each flow's deployment."""
    ours = [one for one in api.list("deployments") if "tiltcore-serve" in one["tags"]]
    return {one["entrypoint"]: one["id"] for one in ours}


def test_serve_executes_scheduled_runs_and_those_started_by_hand(service, api):
    by_hand = {"state": {"type": "SCHEDULED"}}
    run = api.send(f"/deployments/{served(api)['flows.validate.validate']}/create_flow_run", by_hand).json()
    ending = ["publish_scores", "write_advice_sheets", "write_report", "send_alerts"]
    until(lambda: api.task_names(run)[-len(ending) :] == ending)
    until(lambda: any(run["auto_scheduled"] for run in api.runs("ingest served", "COMPLETED")))


def test_serve_deploys_again_on_a_server_that_has_lost_its_deployments(service, api):
    lost = set(served(api).values())
    for deployment_id in lost:
        api.send("/deployments/bulk_delete", {"deployments": {"id": {"any_": [deployment_id]}}})
    until(lambda: len(set(served(api).values()) - lost) == 3)
    done = {run["id"] for run in api.runs("ingest served", "COMPLETED")}
    until(
        lambda: any(
            run["auto_scheduled"] and run["id"] not in done for run in api.runs("ingest served", "COMPLETED")
        )
    )
    assert "has lost its deployments" in service.said()


def test_serve_alerts_while_nothing_is_scheduled(service, api):
    def failure():
        return recorded_failures(service.folder).get("serve", "")

    ingest = served(api)["flows.ingest.ingest"]
    api.send(f"/deployments/{ingest}/pause_deployment")
    until(lambda: "schedules no ingest" in failure())
    until(lambda: "Test roof: serve failed" in [alert["title"] for alert in service.hook.received])
    api.send(f"/deployments/{ingest}/resume_deployment")
    until(lambda: not failure())


def test_ctrl_c_pauses_the_deployments_and_leaves_no_process(service, api):
    process = service.process
    children = process.children(recursive=True)
    os.killpg(process.pid, signal.SIGINT) if hasattr(os, "killpg") else process.terminate()
    assert process.wait(PATIENCE_S) == 0
    assert all_gone(children)
    assert "Traceback" not in service.said()
    assert all(one["paused"] for one in api.list("deployments") if "tiltcore-serve" in one["tags"])


def test_dask_survives_a_killed_worker_and_equals_a_local_run(tmp_path, direct, api, env, connected):
    pytest.importorskip("distributed")
    folders = [twin_of(direct, tmp_path / name) for name in "ab"]
    wrong = make_station(tmp_path / "wrong")
    edit_settings(wrong, "latitude = 40", "latitude = 400")
    port, log = free_port(), tmp_path / "log"
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:

        def start(name, *arguments):
            return stack.enter_context(started(tmp_path / name, env | QUIET, "dask", *arguments, *local))

        start("scheduler", "scheduler", "--port", port)
        workers = [start(f"worker{n}", "worker", address, "--nthreads", 1, "--no-nanny") for n in (1, 2)]
        until(lambda: (tmp_path / "scheduler").read_text(encoding="utf-8").count("Register worker") >= 2)
        arguments = ("run", *folders, wrong, "--dask", address, *TODAY)
        run = stack.enter_context(started(log, connected, "flows.cli", *arguments))
        victim = until(lambda: next(filter(None, (holder_of(workers, folder) for folder in folders)), None))
        victim.kill()
        assert run.poll() is None
        assert run.wait(PATIENCE_S) == 1
    said = log.read_text(encoding="utf-8")
    assert [line.split(":")[0] for line in said.splitlines() if "Error" in line] == ["wrong"]
    assert said.count("Report: ") == 2
    assert "Traceback" not in said
    runs = [
        run
        for job in ("pipeline", "ingest", "validate", "recommend")
        for name in "ab"
        for run in api.runs(f"{job} {name}")
    ]
    assert {run["state_type"] for run in runs} == {"COMPLETED", "CRASHED"}
    until(lambda: all(task["state_type"] != "RUNNING" for run in runs for task in api.tasks(run)))
    expected = tables_of(direct[0])
    assert all(tables_of(folder) == expected for folder in folders)
