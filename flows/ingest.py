"""The flow that loads new logs."""

import flows.telemetry_off  # noqa: F401

# isort: split
from datetime import date
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from flows.shared_tasks import (
    alert_on_failure,
    check_and_integrate,
    log_messages,
    publish_table,
    run_name,
    run_step,
    send_alerts,
    station_task,
)
from schemas.settings import load_station
from tiltcore import steps
from tiltcore.stages import Outcome
from tiltcore.store import summary

__all__ = ["ingest"]


@flow(flow_run_name=run_name, persist_result=False)
def ingest(station: str | Path, today: date | None = None, alone: bool = True) -> Outcome:
    """Fetch and read a station's new logs, check them, and integrate them to hours and days.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
        alone: End with the alerts. The pipeline turns this off, and sends them itself.
    """
    folder = Path(station).resolve()
    with alert_on_failure(folder, "ingest", enabled=alone):
        fetched = fetch_logs(folder)
        messages = [*fetched.messages, *read_logs(folder, today)]
        messages += check_and_integrate(folder, today)
        messages += check_freshness(folder, today)
        publish_quality(folder)
        if not alone:
            return Outcome(tuple(messages), {}, fetched.sources_down)
        return send_alerts(folder, "ingest", messages, fetched.sources_down)


@station_task
def fetch_logs(folder: Path) -> Outcome:
    """Copy new logs from the sources. Only scheduled runs back off from a source that is down."""
    fetched = steps.fetch_logs(load_station(folder), back_off="auto-scheduled" in flow_run.tags)
    log_messages(list(fetched.messages))
    return fetched


@station_task
def read_logs(folder: Path, today: date | None) -> list[str]:
    """Store the new rows of new and changed logs."""
    return run_step(steps.read_logs, folder, today)


@station_task
def check_freshness(folder: Path, today: date | None) -> list[str]:
    """Open or close the finding that readings have stopped."""
    return run_step(steps.check_freshness, folder, today)


@station_task
def publish_quality(folder: Path) -> None:
    description = "The share of each channel's readings that is good, suspect or bad."
    publish_table(folder, "quality", summary.quality_table, description)
