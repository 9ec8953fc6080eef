"""The loop behind `tiltcore serve`: it executes the runs that the Prefect server schedules.

Prefect's own runner starts a process for each run, which costs seconds, and works through a backlog run by run.
This one keeps a few processes, gives a station one run at a time, and lets the latest run stand for those missed.
"""

import math
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import httpx
from prefect import Flow, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.responses import FlowRunResponse
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron, Interval, Schedule
from prefect.settings import temporary_settings
from prefect.states import Crashed, Pending
from prefect.types.entrypoint import EntrypointType

from flows.ingest import ingest
from flows.pipeline import run_pipeline
from flows.recommend import recommend
from flows.run_result import PIPELINE, SERVE, Result, label_of, result_of
from flows.service import prefect_internals
from flows.service.server import Server, ServerError, prefect_home
from flows.service.workers import Workers, usable_cores
from flows.shared_tasks import server_errors_in_words, slug_of
from flows.validate import validate
from schemas.errors import SettingsError, TiltcoreError
from schemas.settings import Station, load_station
from tiltcore.advice import needs_review
from tiltcore.alerts import record_failure, send_failure
from tiltcore.sources import source_states
from tiltcore.stages import Outcome
from tiltcore.store import reading, summary

_RUN_LIMIT_S = 2 * 3600
_PASS_AGAIN_S = 3600  # after a failure, rather than tomorrow or next month
_SILENCE_LIMIT_S = 120
_IDLE_MARGIN_S = 300  # beyond two missed ingests, for a server that is slow to schedule
_SERVER_FAULTS = (httpx.HTTPError, ObjectNotFound, RuntimeError)
_FLOWS: dict[str, Flow[Any, Outcome]] = {one.name: one for one in (ingest, validate, recommend)}
_TAG = "tiltcore-serve"
_UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING"]}}
_VALIDATE_HOUR = 5  # after loggers' nightly uploads, and before the working day
_RECOMMEND_HOUR, _RECOMMEND_DAY = 6, 25  # the first day on which next month's advice is due


@contextmanager
def _briefly() -> Iterator[None]:
    """For tidying up on the server, which is not worth Prefect's minute of retries."""
    with suppress(*_SERVER_FAULTS), temporary_settings({"client.max_retries": 2}):
        yield


@dataclass
class _Served:
    """One station's state. Times are `time.monotonic()`.

    `station` is the last valid settings, `said` each job's last output, and `last_active` when a scheduled ingest
    was last due or any job was working.
    """

    folder: Path
    station: Station | None = None
    jobs: dict[UUID, str] = field(default_factory=dict)
    pass_due: float = 0.0
    job: str = PIPELINE
    run_id: UUID | None = None
    pass_trigger: str = ""
    said: dict[str, list[str]] = field(default_factory=dict)
    last_active: float = field(default_factory=time.monotonic)
    is_idle: bool = False

    @property
    def known_urls(self) -> tuple[str, ...]:
        return self.station.alerts.urls if self.station else ()

    def note_trigger(self, result: Result) -> None:
        """Make a pass due if the trigger has changed since the last advice. One that was not read is no change."""
        if result.pass_trigger in ("", self.pass_trigger):
            return
        self.pass_trigger = result.pass_trigger
        if self.job not in (PIPELINE, "recommend"):
            self.pass_due = 0.0


def pass_trigger(folder: Path) -> str:
    """Return a text that changes when the advice or the report should not wait for its schedule.

    That is after a move or a correction, when a source goes down or comes back, and daily until there is advice.
    """
    station = load_station(folder)
    outages = [state.down_since for state in source_states(station)]
    with reading(station) as store:
        return repr((summary.advice_trigger(store), needs_review(station, store), outages))


def _run_job(folder: Path, job: Callable[..., Result], *arguments: object) -> Result:
    """Run the job in a worker, and add the station's `pass_trigger` to its result."""
    result = job(folder, *arguments)
    with suppress(TiltcoreError):  # the next run reports it
        if not result.error:
            result = replace(result, pass_trigger=pass_trigger(folder))
    return result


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
                with suppress(*_SERVER_FAULTS):  # the loop tries again, and reports a lasting fault
                    self._update_deployments()
                    if self._server.child:
                        clear_leftovers(self._client, self._deployments())
                while True:
                    self._poll()
        except ServerError as error:
            self._alert_all(f"{error} The service has stopped: no logs are read until it is started again.")
            raise
        except SystemExit:
            with _briefly():
                for deployment_id in self._deployments():
                    self._client.pause_deployment(deployment_id)  # or runs pile up on the server
            raise

    def _poll(self) -> None:
        self._server.check_alive()
        try:
            with temporary_settings({"client.max_retries": 1}):
                self._update_deployments()
                self._start_due_runs()
                self._report_idle_stations()
        except _SERVER_FAULTS:
            self._note_silence()
        else:
            self._note_answer()
        for result in self._workers.finished(min(self._every_s / 2, 3)):
            self._finish(result)

    def _deployments(self) -> dict[UUID, _Served]:
        return {one: served for served in self._stations.values() for one in served.jobs}

    def _update_deployments(self) -> None:
        """Deploy each station that has changed settings or no deployments. Its runs report wrong settings."""
        if time.monotonic() < self._settings_due:
            return
        for served in self._stations.values():
            if served.jobs and not all_exist(self._client, served.jobs):
                self._say_of(served, "The Prefect server has lost its deployments. Deploying them again.")
                served.jobs = {}
            station = served.station
            with suppress(SettingsError):
                station = load_station(served.folder)
            if station and (station != served.station or not served.jobs):
                served.jobs = deploy(self._client, station, self._every_s)
                served.station, served.pass_due, served.last_active = station, 0.0, time.monotonic()
        self._settings_due = time.monotonic() + min(self._every_s, 30)

    def _start_due_runs(self) -> None:
        workers, by_deployment = self._workers, self._deployments()
        # Asked even when there is no room, since that is how the UI knows that the deployments are served.
        due = due_runs(
            self._client, [one for one, served in by_deployment.items() if served.folder not in workers.busy]
        )
        for served in self._stations.values():
            if workers.has_room and served.folder not in workers.busy and served.pass_due <= time.monotonic():
                served.job, served.run_id, served.pass_due = PIPELINE, None, math.inf
                workers.start(served.folder, PIPELINE, _run_job, run_pipeline)
        for deployment_id in dict.fromkeys(run.deployment_id for run in due if run.deployment_id):
            served = by_deployment[deployment_id]
            if served.jobs[deployment_id] == "ingest":
                served.last_active = time.monotonic()
                if served.is_idle:
                    served.is_idle, served.pass_due = False, 0.0  # a whole pass clears the failure
            is_free = workers.has_room and served.folder not in workers.busy
            if is_free and (run_id := claim_latest(self._client, deployment_id)):
                served.job, served.run_id = served.jobs[deployment_id], run_id
                workers.start(served.folder, served.job, _run_job, run_scheduled, served.job, run_id)

    def _report_idle_stations(self) -> None:
        """A server that answers may still schedule nothing, as when a deployment is paused."""
        for served in self._stations.values():
            if served.folder in self._workers.busy or not served.jobs:
                served.last_active = time.monotonic()
            elif time.monotonic() - served.last_active > 2 * self._every_s + _IDLE_MARGIN_S:
                cause = (
                    "The Prefect server schedules no ingest, so no logs are read. In its UI, check that the "
                    "deployment is not paused, or start `tiltcore serve` again."
                )
                if not served.is_idle:
                    self._say_of(served, cause)
                self._alert(served, cause)
                served.is_idle, served.last_active = True, time.monotonic()

    def _finish(self, result: Result) -> None:
        served = self._stations[result.folder]
        lines = result.notices
        if result.error:
            # The run has done both already, unless it could not start or could not read the alert URLs.
            if result.exit_status == 1:
                record_failure(served.folder, served.job, result.error)
            lines += send_failure(served.folder, served.job, result.error, served.known_urls)
            served.pass_due = min(served.pass_due, time.monotonic() + _PASS_AGAIN_S)
            shutil.rmtree(self._failure_files, ignore_errors=True)
            if served.run_id:
                with _briefly():
                    close_run(self._client, served.run_id, result.error)
        elif served.job in (PIPELINE, "recommend"):
            lines += result.output
        served.note_trigger(result)
        jobs = [served.job] if result.error else served.said
        heard = {line for job in jobs for line in served.said.get(job, ())}
        for line in dict.fromkeys(lines):
            if line not in heard:
                self._say(f"{label_of(served.folder, self._stations)}, {served.job}: {line}")
        served.said[served.job] = lines

    def _note_silence(self) -> None:
        """A busy server drops a request now and then, so only a lasting silence is reported."""
        self._server.check_alive()
        self._silent_since = self._silent_since or time.monotonic()
        for served in self._stations.values():
            served.last_active = time.monotonic()
        if time.monotonic() - self._silent_since < _SILENCE_LIMIT_S:
            return
        silence = f"The Prefect server at {self._server.url} does not answer."
        if self._server.child:
            raise ServerError(silence)
        self._silent_since, self._was_away = None, True
        self._say(f"{silence} Waiting for it.")
        self._alert_all(f"{silence} No logs are read until it is back.")

    def _note_answer(self) -> None:
        self._silent_since = None
        if self._was_away:
            self._was_away, self._settings_due = False, 0.0
            self._say("The Prefect server answers again.")
            for served in self._stations.values():
                served.jobs = {}  # deploying again also starts a whole pass

    def _alert_all(self, cause: str) -> None:
        for served in self._stations.values():
            self._alert(served, cause)

    def _alert(self, served: _Served, cause: str) -> None:
        record_failure(served.folder, SERVE, cause)
        for warning in send_failure(served.folder, SERVE, cause, served.known_urls):
            self._say_of(served, warning)

    def _say_of(self, served: _Served, line: str) -> None:
        self._say(f"{label_of(served.folder, self._stations)}: {line}")


def schedules_of(zone: tzinfo, every_s: float) -> dict[str, Schedule]:
    """Return each flow's schedule, on the station's clock."""
    name, behind = _named_zone(zone)
    validate_at = datetime(2001, 1, 1, _VALIDATE_HOUR) - behind
    recommend_at = datetime(2001, 1, _RECOMMEND_DAY, _RECOMMEND_HOUR) - behind
    return {
        "ingest": Interval(timedelta(seconds=every_s), timezone=name),
        "validate": Cron(f"{validate_at.minute} {validate_at.hour} * * *", timezone=name),
        "recommend": Cron(f"{recommend_at.minute} {recommend_at.hour} {recommend_at.day} * *", timezone=name),
    }


def _named_zone(zone: tzinfo) -> tuple[str, timedelta]:
    """Return an IANA name, which Prefect requires, and how far its clock is behind the station's."""
    if isinstance(zone, ZoneInfo):
        return zone.key, timedelta()
    offset = zone.utcoffset(None) or timedelta()
    hours, rest = divmod(offset, timedelta(hours=1))
    if rest or hours == 0 or hours < -12:
        return "UTC", offset
    return f"Etc/GMT{-hours:+d}", timedelta()  # these names have the sign reversed


def deploy(client: SyncPrefectClient, station: Station, every_s: float) -> dict[UUID, str]:
    """Start the station's schedules afresh, and return the job of each deployment."""
    jobs = {}
    for job, schedule in schedules_of(station.site.zone, every_s).items():
        deployment = RunnerDeployment.from_flow(
            _FLOWS[job],
            name=slug_of(station.folder),
            schedule=schedule,
            parameters={"station": str(station.folder)},
            tags=[_TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        deployment_id = deployment.apply()
        assert isinstance(deployment_id, UUID)
        _drop_overdue(client, deployment_id)  # the pass that follows catches up
        client.resume_deployment(deployment_id)
        jobs[deployment_id] = job
    return jobs


def clear_leftovers(client: SyncPrefectClient, served: Iterable[UUID]) -> None:
    """On our own server, drop stations that are no longer served, and close runs that a kill left open."""
    kept = set(served)
    while stale := [
        one for one in client.read_deployments(offset=0) if _TAG in one.tags and one.id not in kept
    ]:
        for deployment in stale:
            client.delete_deployment(deployment.id)
    for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate({"state": _UNFINISHED})):
        close_run(client, run.id, "The service was stopped.")


def all_exist(client: SyncPrefectClient, deployment_ids: Collection[UUID]) -> bool:
    """Return False if a deployment was deleted, or the server has come back with an empty database."""
    wanted = DeploymentFilter.model_validate({"id": {"any_": list(deployment_ids)}})
    return len(client.read_deployments(deployment_filter=wanted)) == len(deployment_ids)


def due_runs(client: SyncPrefectClient, deployment_ids: list[UUID]) -> list[FlowRunResponse]:
    """Return the scheduled runs that are due, the longest overdue first."""
    if not deployment_ids:
        return []
    now = datetime.now(UTC)
    runs = client.get_scheduled_flow_runs_for_deployments(deployment_ids, now)
    return sorted(runs, key=lambda run: run.next_scheduled_start_time or now)


def claim_latest(client: SyncPrefectClient, deployment_id: UUID) -> UUID | None:
    """Claim and return the deployment's latest due run. Earlier ones are dropped, since one run catches up."""
    if not (runs := due_runs(client, [deployment_id])):
        return None
    run = next((one for one in runs if not one.auto_scheduled), runs[-1])  # one started by hand goes first
    if client.set_flow_run_state(run.id, Pending()).status.value != "ACCEPT":
        return None
    if len(runs) > 1:
        _drop_overdue(client, deployment_id)
    return run.id


def _drop_overdue(client: SyncPrefectClient, deployment_id: UUID) -> None:
    overdue = {
        "deployment_id": {"any_": [str(deployment_id)]},
        "tags": {"all_": ["auto-scheduled"]},
        "state": {"type": {"any_": ["SCHEDULED"]}},
        "expected_start_time": {"before_": datetime.now(UTC).isoformat()},
    }
    # What is left over costs only a run with nothing new.
    with suppress(httpx.HTTPError), temporary_settings({"client.max_retries": 3}):
        prefect_internals.delete_flow_runs(client, overdue)


def run_scheduled(folder: Path, job: str, run_id: UUID) -> Result:
    """Execute a run that the server has scheduled, on this station whatever folder the run names."""

    def work() -> Outcome:
        with server_errors_in_words(), get_client(sync_client=True) as client:
            run = client.read_flow_run(run_id)
            outcome = prefect_internals.execute_flow_run(
                _FLOWS[job], run, run.parameters | {"station": folder}
            )
        assert isinstance(outcome, Outcome)
        return outcome

    return result_of(folder, work)


def close_run(client: SyncPrefectClient, run_id: UUID, cause: str) -> None:
    """Mark a run as crashed, with its unfinished subflows and tasks, unless it could record its own end."""
    state = client.read_flow_run(run_id).state
    if state and state.is_final():
        return
    close_subflows(client, run_id, cause)
    in_run = FlowRunFilter.model_validate({"id": {"any_": [run_id]}})
    for task_run in client.read_task_runs(flow_run_filter=in_run):
        if not (task_run.state and task_run.state.is_final()):
            client.set_task_run_state(task_run.id, Crashed(message=cause), force=True)
    client.set_flow_run_state(run_id, Crashed(message=cause), force=True)


def close_subflows(client: SyncPrefectClient, parent_id: UUID, cause: str) -> None:
    """Mark the unfinished subflows of a run as crashed. A process that died could not do so itself."""
    unfinished = FlowRunFilter.model_validate(
        {"parent_flow_run_id": {"any_": [parent_id]}, "state": _UNFINISHED}
    )
    for run in client.read_flow_runs(flow_run_filter=unfinished):
        close_run(client, run.id, cause)
