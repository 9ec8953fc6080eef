"""A station's three deployments on the server, and the runs that their schedules make."""

from collections.abc import Collection, Iterable
from contextlib import suppress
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
from prefect.schedules import Cron, Interval, Schedule
from prefect.settings import temporary_settings
from prefect.states import Crashed, Pending
from prefect.types.entrypoint import EntrypointType

from flows.ingest import ingest
from flows.recommend import recommend
from flows.run_result import Result, result_of
from flows.service import prefect_internals
from flows.shared_tasks import server_errors_in_words, slug_of
from flows.validate import validate
from schemas.settings import Station
from tiltcore.stages import Outcome

_FLOWS: dict[str, Flow[Any, Outcome]] = {one.name: one for one in (ingest, validate, recommend)}
_TAG = "tiltcore-serve"
_UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING"]}}
_VALIDATE_HOUR = 5  # after loggers' nightly uploads, and before the working day
_RECOMMEND_HOUR, _RECOMMEND_DAY = 6, 25  # the first day on which next month's advice is due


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
