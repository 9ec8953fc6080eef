"""The flow that loads new logs."""

import flows.telemetry_off  # noqa: F401

# isort: split
from datetime import date
from pathlib import Path

from prefect import flow

from flows.shared_tasks import (
    alert_on_failure,
    check_and_integrate,
    publish_table,
    run_name,
    run_step,
    send_alerts,
    station_task,
)
from tiltcore import steps
from tiltcore.stages import Outcome
from tiltcore.store import summary

__all__ = ["ingest"]


@flow(flow_run_name=run_name, persist_result=False)
def ingest(station: str | Path, today: date | None = None, alone: bool = True) -> Outcome:
    """Read a station's new logs, check them, and integrate them to hours and days.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
        alone: End with the alerts. The pipeline turns this off, and sends them itself.
    """
    folder = Path(station).resolve()
    with alert_on_failure(folder, "ingest", enabled=alone):
        messages = read_logs(folder, today)
        messages += check_and_integrate(folder, today)
        messages += check_freshness(folder, today)
        publish_quality(folder)
        return send_alerts(folder, "ingest", messages) if alone else Outcome(tuple(messages), {})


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
