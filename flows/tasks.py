"""A Prefect task for each step. Tasks take paths and plain values, and open the store for themselves."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from hashlib import sha256
from pathlib import Path
from typing import Any

from prefect import State, get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from flows.result import send_alerts, with_alerts
from schemas.errors import PassingError
from schemas.settings import load_station, settings_warnings
from tiltcore import steps as _steps
from tiltcore.stages import Outcome
from tiltcore.store import summary
from tiltcore.store.ledger import held_files
from tiltcore.store.opening import reading

_ARTIFACTS = {
    "quality": (summary.quality_table, "The share of each channel's readings that is good, suspect or bad."),
    "scores": (summary.score_table, "Each sky model against each tilted sensor, over the whole record."),
    "tilts": (
        summary.tilt_table,
        "The best tilt for each month and season, and the range within 1 % of it.",
    ),
}


def _is_passing(task: object, run: object, state: State[Any]) -> bool:
    return isinstance(state.result(raise_on_failure=False), PassingError)


_retried = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=[2, 10],
    retry_condition_fn=_is_passing,
)


@_retried
def _perform(folder: Path, step: str, today: date | None) -> list[str]:
    station = load_station(folder)
    steps = [one for one in _steps.PIPELINE if one.name == step]
    return _logged(_steps.perform(station, steps, _steps.moment_of(station, today)))


@_retried
def _publish(folder: Path, artifact: str) -> None:
    query, description = _ARTIFACTS[artifact]
    with reading(load_station(folder)) as store:
        rows = query(store)
    if rows:
        create_table_artifact(rows, key=f"{slug_of(folder)}-{artifact}", description=description)


@_retried
def _list_held(folder: Path) -> dict[str, str]:
    with reading(load_station(folder)) as store:
        held = dict(held_files(store))
    for file, why in held.items():
        get_run_logger().warning("Held %s: %s", file, why)
    return held


@_retried
def _send_alerts(folder: Path, job: str, failure: str | None = None, is_mistake: bool = False) -> list[str]:
    return _logged(send_alerts(folder, job, failure, is_mistake))


def _logged(messages: list[str]) -> list[str]:
    for message in messages:
        (get_run_logger().warning if message.startswith("Warning") else get_run_logger().info)("%s", message)
    return messages


def _named(shared: Any, name: str) -> Any:
    return shared.with_options(name=name, task_run_name=name)


def perform_steps(folder: Path, steps: Sequence[_steps.Step], today: date | None) -> list[str]:
    return [message for step in steps for message in _named(_perform, step.name)(folder, step.name, today)]


def run_stage(
    station: str | Path,
    job: str,
    steps: Sequence[_steps.Step],
    artifact: str,
    today: date | None,
    alone: bool,
) -> Outcome:
    """The body of a stage's flow. Unless it is `alone`, the pipeline around it sends the alerts."""
    folder = Path(station).resolve()

    def work() -> list[str]:
        messages = perform_steps(folder, steps, today)
        _named(_publish, f"publish-{artifact}")(folder, artifact)
        return messages

    return conclude(folder, job, work) if alone else Outcome(tuple(work()), {})


def conclude(folder: Path, job: str, work: Callable[[], list[str]]) -> Outcome:
    """Do `work`, list the held files, and send the alerts."""

    def outcome() -> Outcome:
        warnings = _logged([f"Warning: {warning}" for warning in settings_warnings(load_station(folder))])
        return Outcome((*warnings, *work()), _named(_list_held, "list-held")(folder))

    return with_alerts(folder, job, outcome, _named(_send_alerts, "send-alerts"))


def without(steps: Sequence[_steps.Step], done: Sequence[_steps.Step]) -> list[_steps.Step]:
    return [step for step in steps if step not in done]


def slug_of(folder: Path) -> str:
    """A name that Prefect accepts anywhere, and that two folders of the same name do not share."""
    words = re.findall(r"[a-z0-9]+", folder.name.lower()[:40]) or ["station"]
    return "-".join([*words, sha256(bytes(folder)).hexdigest()[:6]])


def run_name() -> str:
    """As in "ingest madrid". Prefect refuses a few characters in names."""
    folder = Path(flow_run.parameters["station"]).resolve()
    return re.sub(r"[^\w. -]", "_", f"{flow_run.flow_name} {folder.name}")
