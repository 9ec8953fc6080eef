"""The flow that takes in new logs."""

from datetime import date
from pathlib import Path

from prefect import flow

from flows.tasks import run_name, run_stage
from tiltcore.stages import Outcome
from tiltcore.steps import INGEST

__all__ = ["ingest"]


@flow(flow_run_name=run_name, persist_result=False)
def ingest(station: str | Path, today: date | None = None, alone: bool = True) -> Outcome:
    """Read a station's new logs, check them, and integrate them to hours and days.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
        alone: End with the alerts. The pipeline turns this off, and sends them itself.
    """
    return run_stage(station, "ingest", INGEST, "quality", today, alone)
