"""The flow that scores the models and looks for faults."""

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

__all__ = ["validate"]


@flow(flow_run_name=run_name, persist_result=False)
def validate(station: str | Path, today: date | None = None, alone: bool = True) -> Outcome:
    """Score the sky models against a station's tilted sensors, and look for faults.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
        alone: Catch up first, and end with the report and the alerts. The pipeline does these itself.
    """
    folder = Path(station).resolve()
    with alert_on_failure(folder, "validate", enabled=alone):
        messages = check_and_integrate(folder, today) if alone else []
        messages += fit_site_model(folder, today)
        messages += find_faults(folder, today)
        publish_scores(folder)
        if not alone:
            return Outcome(tuple(messages), {})
        messages += write_advice_sheets(folder, today)
        messages += write_report(folder, today)
        return send_alerts(folder, "validate", messages)


@station_task
def fit_site_model(folder: Path, today: date | None) -> list[str]:
    """Fit the site model to earlier days, and score it."""
    return run_step(steps.fit_site_model, folder, today)


@station_task
def find_faults(folder: Path, today: date | None) -> list[str]:
    """Update the findings."""
    return run_step(steps.find_faults, folder, today)


@station_task
def publish_scores(folder: Path) -> None:
    description = "Each sky model against each tilted sensor, over the whole record."
    publish_table(folder, "scores", summary.score_table, description)
