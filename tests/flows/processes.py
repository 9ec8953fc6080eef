"""Starts and watches the real programs that the tests need, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import duckdb
import httpx
import psutil

from tests.support import TABLES

PATIENCE_S = 300  # for a machine that is busy with much else
TODAY = ("--today", "2024-03-11")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition, patience_s=PATIENCE_S):
    """The first true value of `condition`."""
    deadline = time.monotonic() + patience_s
    while time.monotonic() < deadline:
        with suppress(httpx.HTTPError, psutil.NoSuchProcess):
            if value := condition():
                return value
        time.sleep(0.2)
    raise AssertionError(f"it did not happen in {patience_s} s")


@contextmanager
def started(log, env, module, *arguments, **options):
    """`python -m module ...` with its output in `log`. It and its children are killed at the end."""
    with log.open("wb") as output:
        command = [sys.executable, "-m", module, *map(str, arguments)]
        process = psutil.Popen(
            command,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            **options,
        )
    try:
        yield process
    finally:
        if hasattr(os, "killpg"):  # its own session, which also holds the children of a parent that has died
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        else:
            with suppress(psutil.NoSuchProcess):
                for each in (*process.children(recursive=True), process):
                    each.kill()
        process.wait()


def all_gone(processes):
    def is_gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return until(lambda: all(map(is_gone, processes)), 30)


def holder_of(parents, folder):
    """The process, of these or their children, that has the station's lock file open."""
    for process in [each for parent in parents for each in (parent, *parent.children(recursive=True))]:
        with suppress(psutil.Error):
            if any(file.path == str(folder / ".tiltcore.lock") for file in process.open_files()):
                return process
    return None


class Api:
    def __init__(self, port, auth=None):
        self.url = f"http://127.0.0.1:{port}/api"
        self.http = httpx.Client(base_url=self.url, auth=auth, trust_env=False, timeout=60)

    def send(self, path, body=None, method="POST"):
        """Asked until it is done: a server that is starting refuses, and a busy one answers 503."""
        return until(lambda: self.http.request(method, path, json=body).raise_for_status())

    def list(self, what, **filters):
        return self.send(f"/{what}/filter", filters).json()

    def runs(self, name, *states):
        """Flow runs of that name, oldest first."""
        chosen = {"name": {"any_": [name]}} | ({"state": {"type": {"any_": states}}} if states else {})
        return self.list("flow_runs", flow_runs=chosen, sort="EXPECTED_START_TIME_ASC")

    def tasks(self, run):
        return self.list("task_runs", flow_runs={"id": {"any_": [run["id"]]}}, sort="EXPECTED_START_TIME_ASC")

    def task_names(self, *runs):
        """Records arrive in the background, so wait for what is expected of them."""
        return [task["name"].partition("-")[0] for run in runs for task in self.tasks(run)]

    def overdue(self):
        now = datetime.now(UTC).isoformat()
        due = {"state": {"type": {"any_": ["SCHEDULED"]}}, "expected_start_time": {"before_": now}}
        return {run["id"] for run in self.list("flow_runs", flow_runs=due)}

    def states_of(self, run_ids):
        """Of those that still exist."""
        return [
            run["state_type"] for run in self.list("flow_runs", flow_runs={"id": {"any_": list(run_ids)}})
        ]

    def schedules(self, folder):
        """The schedule of each of the station's flows."""
        return {
            one["entrypoint"].split(".")[1].split(":")[0]: schedule["schedule"]
            for one in self.list("deployments")
            if one["parameters"].get("station") == str(folder)
            for schedule in one["schedules"]
        }


def tables_of(folder):
    with duckdb.connect(folder / "tiltcore.duckdb", read_only=True) as store:
        return {
            name: store.sql(f"SELECT columns(*)::VARCHAR FROM {name} ORDER BY ALL").fetchall()
            for name in TABLES
        }
