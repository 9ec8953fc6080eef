"""One call for each flow, and `run` for all three. They need no Prefect server."""

import tiltcore.schemas_check  # noqa: F401

# isort: split
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from schemas.settings import Station, load_station
from tiltcore import steps
from tiltcore.steps import Outcome

__all__ = ["Outcome", "ingest", "recommend", "run", "validate"]


def ingest(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Fetch and read new logs, check them, and integrate them to hours and days."""
    return _run_steps(station, steps.INGEST, today)


def validate(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Score the models, look for faults, and write the report."""
    return _run_steps(station, (*steps.VALIDATE, *steps.REPORT), today)


def recommend(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Find the best tilts, issue the month's advice if it is due, and write the report."""
    return _run_steps(station, (*steps.RECOMMEND, *steps.REPORT), today)


def run(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Ingest, validate and recommend, as `tiltcore run` does."""
    return _run_steps(station, steps.PIPELINE, today)


def _run_steps(station: Station | str | Path, chosen: Sequence[steps.Step], today: date | None) -> Outcome:
    station = station if isinstance(station, Station) else load_station(station)
    fetched = steps.fetch_logs(station) if steps.read_logs in chosen else Outcome((), {})
    now = steps.station_time(station, today)
    with steps.open_store(station) as store:
        messages = [message for step in chosen for message in step(station, store, now)]
        return steps.outcome_of(station, store, (*fetched.messages, *messages), fetched.sources_down)
