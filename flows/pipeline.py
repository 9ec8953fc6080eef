"""The flow that makes one whole pass over a station."""

from datetime import date
from pathlib import Path

from prefect import flow

from flows.ingest import ingest
from flows.recommend import recommend
from flows.result import PIPELINE
from flows.tasks import conclude, perform_steps, run_name, without
from flows.validate import validate
from tiltcore.stages import Outcome
from tiltcore.steps import INGEST, RECOMMEND, REPORT, VALIDATE

__all__ = ["pipeline"]


@flow(flow_run_name=run_name, persist_result=False)
def pipeline(station: str | Path, today: date | None = None) -> Outcome:
    """Ingest, validate and recommend, then write the report and send the alerts.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
    """
    folder = Path(station).resolve()

    def work() -> list[str]:
        outcomes = [stage(folder, today, alone=False) for stage in (ingest, validate, recommend)]
        reported = perform_steps(folder, without(REPORT, (*INGEST, *VALIDATE, *RECOMMEND)), today)
        return [*(message for outcome in outcomes for message in outcome.messages), *reported]

    return conclude(folder, PIPELINE, work)
