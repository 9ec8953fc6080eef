"""The flow that advises on tilt."""

from datetime import date
from pathlib import Path

from prefect import flow

from flows.tasks import run_name, run_stage, without
from tiltcore.stages import Outcome
from tiltcore.steps import INGEST, RECOMMEND, REPORT, VALIDATE

__all__ = ["recommend"]


@flow(flow_run_name=run_name, persist_result=False)
def recommend(station: str | Path, today: date | None = None, alone: bool = True) -> Outcome:
    """Find a station's best tilts, and issue the month's advice if it is due.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
        alone: Catch up first, and end with the report and the alerts. The pipeline does these itself.
    """
    steps = [*RECOMMEND, *REPORT] if alone else without(RECOMMEND, (*INGEST, *VALIDATE))
    return run_stage(station, "recommend", steps, "tilts", today, alone)
