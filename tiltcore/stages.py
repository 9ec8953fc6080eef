"""One call for each flow, and `run` for all three. They need no Prefect server."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from schemas.settings import Station, load_station, settings_warnings
from tiltcore import steps as _steps
from tiltcore.store.connection import Store
from tiltcore.store.ledger import held_files

__all__ = ["Outcome", "ingest", "recommend", "run", "validate"]


@dataclass(frozen=True)
class Outcome:
    """What the operator should be told, and each held file with the reason."""

    messages: tuple[str, ...]
    held: dict[str, str]


def ingest(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Read new logs, check them, and integrate them to hours and days."""
    return _perform(station, _steps.INGEST, today)


def validate(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Score the models, look for faults, and write the report."""
    return _perform(station, (*_steps.VALIDATE, *_steps.REPORT), today)


def recommend(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Find the best tilts, issue the month's advice if it is due, and write the report."""
    return _perform(station, (*_steps.RECOMMEND, *_steps.REPORT), today)


def run(station: Station | str | Path, *, today: date | None = None) -> Outcome:
    """Ingest, validate and recommend, as `tiltcore run` does."""
    return _perform(station, _steps.PIPELINE, today)


def _perform(station: Station | str | Path, steps: Sequence[_steps.Step], today: date | None) -> Outcome:
    station = station if isinstance(station, Station) else load_station(station)
    held: dict[str, str] = {}

    def list_held(station: Station, store: Store, now: datetime) -> list[str]:
        held.update(held_files(store))
        return []

    messages = _steps.perform(
        station, (*steps, _steps.Step("list-held", list_held)), _steps.moment_of(station, today)
    )
    return Outcome((*(f"Warning: {warning}" for warning in settings_warnings(station)), *messages), held)
