"""The flow that advises on tilt."""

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
    write_advice_sheets,
    write_report,
)
from tiltcore import steps
from tiltcore.stages import Outcome
from tiltcore.store import summary

__all__ = ["recommend"]


@flow(flow_run_name=run_name, persist_result=False)
def recommend(station: str | Path, today: date | None = None, alone: bool = True) -> Outcome:
    """Find a station's best tilts, and issue the month's advice if it is due.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
        alone: Catch up first, and end with the report and the alerts. The pipeline does these itself.
    """
    folder = Path(station).resolve()
    with alert_on_failure(folder, "recommend", enabled=alone):
        messages = check_and_integrate(folder, today) if alone else []
        messages += find_best_tilts(folder, today)
        messages += issue_advice(folder, today)
        publish_tilts(folder)
        if not alone:
            return Outcome(tuple(messages), {})
        messages += write_advice_sheets(folder, today)
        messages += write_report(folder, today)
        return send_alerts(folder, "recommend", messages)


@station_task
def find_best_tilts(folder: Path, today: date | None) -> list[str]:
    """Find each collector's best tilts and schedules."""
    return run_step(steps.find_best_tilts, folder, today)


@station_task
def issue_advice(folder: Path, today: date | None) -> list[str]:
    """Issue the month's advice if it is due."""
    return run_step(steps.issue_advice, folder, today)


@station_task
def publish_tilts(folder: Path) -> None:
    description = "The best tilt for each month and season, and the range within 1 % of it."
    publish_table(folder, "tilts", summary.tilt_table, description)
