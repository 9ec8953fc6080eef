"""The flow that makes one whole pass over a station."""

import flows.telemetry_off  # noqa: F401

# isort: split
from datetime import date
from pathlib import Path

from prefect import flow

from flows.ingest import ingest
from flows.recommend import recommend
from flows.run_result import PIPELINE, Result, result_of
from flows.shared_tasks import (
    alert_on_failure,
    run_name,
    send_alerts,
    server_errors_in_words,
    write_advice_sheets,
    write_report,
)
from flows.validate import validate
from tiltcore.stages import Outcome

__all__ = ["pipeline"]


@flow(flow_run_name=run_name, persist_result=False)
def pipeline(station: str | Path, today: date | None = None) -> Outcome:
    """Ingest, validate and recommend, then write the report and send the alerts.

    Args:
        station: The station's folder.
        today: Act as if it were this day.
    """
    folder = Path(station).resolve()
    with alert_on_failure(folder, PIPELINE):
        ingested = ingest(folder, today, alone=False)
        messages = [
            *ingested.messages,
            *validate(folder, today, alone=False).messages,
            *recommend(folder, today, alone=False).messages,
            *write_advice_sheets(folder, today),
            *write_report(folder, today),
        ]
        return send_alerts(folder, PIPELINE, messages, ingested.sources_down)


def run_pipeline(folder: Path, today: date | None = None) -> Result:
    """Run the flow for the command line or the service, and return how it ended. Never raises."""

    def work() -> Outcome:
        with alert_on_failure(folder, PIPELINE), server_errors_in_words():  # the flow may not even start
            return pipeline(folder, today)

    return result_of(folder, work)
