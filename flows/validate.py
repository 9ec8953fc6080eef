"""The flow that scores the models and looks for faults."""

from datetime import date
from pathlib import Path

from prefect import flow

from flows.tasks import run_name, run_stage, without
from tiltcore.stages import Outcome
from tiltcore.steps import INGEST, REPORT, VALIDATE

__all__ = ["validate"]


@flow(flow_run_name=run_name, persist_result=False)
def validate(station: str | Path, today: date | None = None, alone: bool = True) -> Outcome:
    """Score the sky models against a station's tilted sensors, and look for faults.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
        alone: Catch up first, and end with the report and the alerts. The pipeline does these itself.
    """
    steps = [*VALIDATE, *REPORT] if alone else without(VALIDATE, INGEST)
    return run_stage(station, "validate", steps, "scores", today, alone)
