"""The tasks that several flows share. Tasks take paths and plain values, and each opens the store for itself."""

import flows.telemetry_off  # noqa: F401

# isort: split
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import Any

import httpx
from prefect import State, get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from flows import run_result
from schemas.errors import TiltcoreError, TransientError
from schemas.settings import load_station
from tiltcore import steps
from tiltcore.stages import Outcome
from tiltcore.store import Row, Store, reading


def _is_transient(task: object, run: object, state: State[Any]) -> bool:
    return isinstance(state.result(raise_on_failure=False), TransientError)


# No cache: a task's inputs are paths, which stay the same when the files change.
station_task = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=[2, 10],
    retry_condition_fn=_is_transient,
)


@station_task
def check_and_integrate(folder: Path, today: date | None) -> list[str]:
    """Flag the readings of the days that changed, and integrate them to hours and days."""
    return run_step(steps.check_and_integrate, folder, today)


@station_task
def write_advice_sheets(folder: Path, today: date | None) -> list[str]:
    """Write each collector's advice sheet and calendar."""
    return run_step(steps.write_advice_sheets, folder, today)


@station_task
def write_report(folder: Path, today: date | None) -> list[str]:
    """Write the report's pages that changed."""
    return run_step(steps.write_report, folder, today)


@station_task
def send_alerts(folder: Path, job: str, messages: Sequence[str], sources_down: Sequence[str] = ()) -> Outcome:
    """Send the new alerts and the heartbeat, and return the outcome of the run."""
    station = load_station(folder)
    with reading(station) as store:
        outcome = steps.outcome_of(station, store, messages, sources_down)
    outcome = run_result.send_alerts(folder, job, outcome)
    log_messages([message for message in outcome.messages if message not in messages])
    for file, reason in outcome.held.items():
        get_run_logger().warning("Held %s: %s", file, reason)
    return outcome


def alert_on_failure(folder: Path, job: str, enabled: bool = True) -> AbstractContextManager[None]:
    """Return a context that alerts if its body raises. A subflow leaves that to the pipeline."""
    return run_result.alert_on_failure(folder, job) if enabled else nullcontext()


@contextmanager
def server_errors_in_words() -> Iterator[None]:
    """Report a request that Prefect could not make as what it is, and not as a bug."""
    try:
        yield
    except Exception as error:
        if isinstance(error, httpx.HTTPError) or isinstance(error.__cause__, httpx.HTTPError):
            raise TiltcoreError("The Prefect server stopped answering, so the run did not finish.") from error
        raise


def run_step(step: steps.Step, folder: Path, today: date | None) -> list[str]:
    """Run one step, and return its messages, which also go to Prefect's log."""
    station = load_station(folder)
    with steps.open_store(station) as store:
        messages = step(station, store, steps.station_time(station, today))
    return log_messages(messages)


def log_messages(messages: list[str]) -> list[str]:
    logger = get_run_logger()
    for message in messages:
        (logger.warning if message.startswith("Warning") else logger.info)("%s", message)
    return messages


def publish_table(folder: Path, name: str, query: Callable[[Store], list[Row]], description: str) -> None:
    """Publish the query's rows, if there are any, as a Prefect artifact."""
    with reading(load_station(folder)) as store:
        rows = query(store)
    if rows:
        create_table_artifact(rows, key=f"{slug_of(folder)}-{name}", description=description)


def slug_of(folder: Path) -> str:
    """Return a name that Prefect accepts anywhere, and that two folders of the same name do not share."""
    words = re.findall(r"[a-z0-9]+", folder.name.lower()[:40]) or ["station"]
    return "-".join([*words, sha256(bytes(folder)).hexdigest()[:6]])


def run_name() -> str:
    """Return a name such as "ingest madrid", without the characters that Prefect refuses."""
    folder = Path(flow_run.parameters["station"]).resolve()
    return re.sub(r"[^\w. -]", "_", f"{flow_run.flow_name} {folder.name}")
