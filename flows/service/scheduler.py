"""The loop behind `tiltcore serve`: it executes the runs that the Prefect server schedules.

Prefect's own runner starts a process for each run, which costs seconds, and works through a backlog run by run.
This one keeps a few processes, gives a station one run at a time, and lets the latest run stand for those missed.
"""

import math
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from uuid import UUID

import httpx
from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.settings import temporary_settings

from flows.pipeline import run_pipeline
from flows.run_result import PIPELINE, Result, label_of
from flows.service import deployments
from flows.service.server import Server, prefect_home
from flows.service.workers import Workers, usable_cores
from schemas.errors import SettingsError, TiltcoreError
from schemas.settings import Station, load_station
from tiltcore.alerts import send_failure

_SERVICE = "serve"
_RUN_LIMIT_S = 2 * 3600
_PASS_AGAIN_S = 3600  # after a failure, rather than tomorrow or next month
_SILENCE_LIMIT_S = 120
_SERVER_FAULTS = (httpx.HTTPError, ObjectNotFound, RuntimeError)


@contextmanager
def _briefly() -> Iterator[None]:
    """For tidying up on the server, which is not worth Prefect's minute of retries."""
    with suppress(*_SERVER_FAULTS), temporary_settings({"client.max_retries": 2}):
        yield


@dataclass
class _Served:
    """`station` is the settings as they last were right. `said` is what each job last had to say."""

    folder: Path
    station: Station | None = None
    jobs: dict[UUID, str] = field(default_factory=dict)
    pass_due: float = 0.0
    job: str = PIPELINE
    run_id: UUID | None = None
    advice_trigger: str = ""
    said: dict[str, list[str]] = field(default_factory=dict)

    @property
    def known_urls(self) -> tuple[str, ...]:
        return self.station.alerts.urls if self.station else ()


class Scheduler:
    """Deploys each station's flows, and gives their due runs to worker processes. `say` prints a line."""

    def __init__(
        self, folders: Sequence[Path], every_s: float, server: Server, say: Callable[[str], None]
    ) -> None:
        self._stations = {folder: _Served(folder) for folder in folders}
        self._every_s, self._server, self._say = every_s, server, say
        self._workers = Workers(max(2, usable_cores() - 1), _RUN_LIMIT_S)  # one slow station blocks no other
        self._client = get_client(sync_client=True)
        self._settings_due = 0.0
        self._silent_since: float | None = None
        self._was_away = False
        # Prefect keeps a file for each failed run, and never clears them.
        self._failure_files = prefect_home() / "tiltcore-failures"
        os.environ["PREFECT_RESULTS_LOCAL_STORAGE_PATH"] = str(self._failure_files)

    def run(self) -> None:
        """Serve until a signal unwinds it, or its own server is lost."""
        try:
            with self._workers:
                with suppress(*_SERVER_FAULTS):  # the turns try again, and speak of a lasting fault
                    self._follow_settings()
                    if self._server.child:
                        deployments.clear_leftovers(self._client, self._deployments())
                while True:
                    self._turn()
        except TiltcoreError as error:
            self._alert_all(f"{error} The service has stopped: no logs are read until it is started again.")
            raise
        except SystemExit:
            with _briefly():
                for deployment_id in self._deployments():
                    self._client.pause_deployment(deployment_id)  # or runs pile up on the server
            raise

    def _turn(self) -> None:
        self._server.check_alive()
        try:
            with temporary_settings({"client.max_retries": 1}):
                self._follow_settings()
                self._start_due_runs()
        except _SERVER_FAULTS:
            self._note_silence()
        else:
            self._note_answer()
        for result in self._workers.finished(min(self._every_s / 2, 3)):
            self._finish(result)

    def _deployments(self) -> dict[UUID, _Served]:
        return {one: served for served in self._stations.values() for one in served.jobs}

    def _follow_settings(self) -> None:
        """Changed settings get new schedules and a whole pass. Wrong ones are left for the runs to report."""
        if time.monotonic() < self._settings_due:
            return
        for served in self._stations.values():
            with suppress(SettingsError):
                if (station := load_station(served.folder)) != served.station or not served.jobs:
                    served.jobs = deployments.deploy(self._client, station, self._every_s)
                    served.station, served.pass_due = station, 0.0
        self._settings_due = time.monotonic() + min(self._every_s, 30)

    def _start_due_runs(self) -> None:
        workers, by_deployment = self._workers, self._deployments()
        # Asked even when there is no room, since that is how the UI knows that the deployments are served.
        due = deployments.due_runs(
            self._client, [one for one, served in by_deployment.items() if served.folder not in workers.busy]
        )
        for served in self._stations.values():
            if workers.has_room and served.folder not in workers.busy and served.pass_due <= time.monotonic():
                served.job, served.run_id, served.pass_due = PIPELINE, None, math.inf
                workers.start(served.folder, PIPELINE, run_pipeline)
        for deployment_id in dict.fromkeys(run.deployment_id for run in due if run.deployment_id):
            served = by_deployment[deployment_id]
            is_free = workers.has_room and served.folder not in workers.busy
            if is_free and (run_id := deployments.claim_latest(self._client, deployment_id)):
                served.job, served.run_id = served.jobs[deployment_id], run_id
                workers.start(served.folder, served.job, deployments.run_scheduled, served.job, run_id)

    def _finish(self, result: Result) -> None:
        served = self._stations[result.folder]
        lines = result.notices
        if result.error:
            # The run has told of it already, unless the fault was such that it could not find the addresses.
            lines += send_failure(served.folder, served.job, result.error, served.known_urls)
            served.pass_due = min(served.pass_due, time.monotonic() + _PASS_AGAIN_S)
            shutil.rmtree(self._failure_files, ignore_errors=True)
            if served.run_id:
                with _briefly():
                    deployments.close_run(self._client, served.run_id, result.error)
        elif served.job in (PIPELINE, "recommend"):
            lines += result.output
            served.advice_trigger = result.advice_trigger
        elif result.advice_trigger != served.advice_trigger:
            served.advice_trigger, served.pass_due = result.advice_trigger, 0.0
        jobs = [served.job] if result.error else served.said
        heard = {line for job in jobs for line in served.said.get(job, ())}
        for line in dict.fromkeys(lines):
            if line not in heard:
                self._say(f"{label_of(served.folder, self._stations)}, {served.job}: {line}")
        served.said[served.job] = lines

    def _note_silence(self) -> None:
        """A busy server drops a request now and then, so only a lasting silence is spoken of."""
        self._server.check_alive()
        self._silent_since = self._silent_since or time.monotonic()
        if time.monotonic() - self._silent_since < _SILENCE_LIMIT_S:
            return
        silence = f"The Prefect server at {self._server.url} does not answer."
        if self._server.child:
            raise TiltcoreError(silence)
        self._silent_since, self._was_away = None, True
        self._say(f"{silence} Waiting for it.")
        self._alert_all(f"{silence} No logs are read until it is back.")

    def _note_answer(self) -> None:
        self._silent_since = None
        if self._was_away:
            self._was_away, self._settings_due = False, 0.0
            self._say("The Prefect server answers again.")
            for served in self._stations.values():
                served.jobs = {}  # it may have come back empty

    def _alert_all(self, cause: str) -> None:
        for served in self._stations.values():
            for warning in send_failure(served.folder, _SERVICE, cause, served.known_urls):
                self._say(f"{label_of(served.folder, self._stations)}: {warning}")
