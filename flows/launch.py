"""Runs flows for the command line and the service. Import it only once `prefect_api` has been entered."""

from datetime import date
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import Flow, get_client
from prefect.flow_engine import run_flow_sync

from flows.ingest import ingest
from flows.pipeline import pipeline
from flows.recommend import recommend
from flows.result import Result, result_of
from flows.validate import validate
from tiltcore.stages import Outcome

STAGE_FLOWS: dict[str, Flow[Any, Outcome]] = {one.name: one for one in (ingest, validate, recommend)}


def run_pipeline(folder: Path, today: date | None = None) -> Result:
    return result_of(folder, lambda: pipeline(folder, today))


def run_scheduled(folder: Path, job: str, run_id: UUID) -> Result:
    """Carry out a run that the server has made, on this station whatever folder the run names."""

    def work() -> Outcome:
        with get_client(sync_client=True) as client:
            run = client.read_flow_run(run_id)
        stage = STAGE_FLOWS[job]
        parameters = stage.validate_parameters(run.parameters | {"station": folder})
        outcome = run_flow_sync(stage, run, parameters)
        assert isinstance(outcome, Outcome)
        return outcome

    return result_of(folder, work)
