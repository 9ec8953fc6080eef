"""The steps of each stage. A direct run does them in a row; a flow makes a task of each.

Each step returns its messages for the operator, commits whole or not at all, and does nothing when there is nothing
new. The packages load their modules on first use, so a pass imports only what it needs.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date, datetime, time

from schemas.errors import UsageError
from schemas.settings import Station, settings_warnings
from tiltcore import advice, alerts, derive, diagnosis, ingest, report, sources, validation
from tiltcore.store import Store, held_files, stamp_span_ms, writing

Step = Callable[[Station, Store, datetime], list[str]]


@dataclass(frozen=True)
class Outcome:
    """The messages for the operator, each held file with the reason, and the URL of each source that is down."""

    messages: tuple[str, ...]
    held: dict[str, str]
    sources_down: tuple[str, ...] = ()


def station_time(station: Station, today: date | None = None) -> datetime:
    """Return the time now on the station's clock, or the start of `today` where that is another day."""
    now = datetime.now(station.site.zone)
    return now if today in (None, now.date()) else datetime.combine(today or now, time(), station.site.zone)


def open_store(station: Station) -> AbstractContextManager[Store]:
    """Return the store for writing. A station without logs gets an error, unless a source that is down explains it."""
    if not (station.store_path.exists() or ingest.find_log_files(station) or _has_source_down(station)):
        raise _no_logs_error(station)
    return writing(station)


def fetch_logs(station: Station, back_off: bool = False) -> Outcome:
    """Copy new logs from the sources to the inbox. It comes before the steps, so the store's lock is not held."""
    fetched = sources.fetch_logs(station, back_off=back_off)
    return Outcome(fetched.messages, {}, tuple(state.url for state in fetched.failed))


def outcome_of(
    station: Station, store: Store, messages: Sequence[str], sources_down: Sequence[str]
) -> Outcome:
    """Return the outcome of a run, with the warnings about the settings and the held files."""
    warnings = [f"Warning: {warning}" for warning in settings_warnings(station)]
    return Outcome((*warnings, *messages), dict(held_files(store)), tuple(sources_down))


def _has_source_down(station: Station) -> bool:
    return any(state.is_down for state in sources.source_states(station))


def _no_logs_error(station: Station) -> UsageError:
    patterns = ", ".join(f'"{log.files}"' for log in station.logs)
    return UsageError(
        f"No log in {station.folder} matches {patterns}. Put logs there, or correct `files` in station.toml."
    )


def read_logs(station: Station, store: Store, now: datetime) -> list[str]:
    files = ingest.find_log_files(station)
    if not files and stamp_span_ms(store) is None:
        if _has_source_down(station):
            return []
        raise _no_logs_error(station)
    return ingest.load_logs(station, store, files, now)


def check_and_integrate(station: Station, store: Store, now: datetime) -> list[str]:
    return ingest.conflict_messages(station, store, derive.refresh(station, store))


def check_freshness(station: Station, store: Store, now: datetime) -> list[str]:
    diagnosis.update_staleness(station, store, now)
    return []


def fit_site_model(station: Station, store: Store, now: datetime) -> list[str]:
    validation.update_site_model(station, store)
    return []


def find_faults(station: Station, store: Store, now: datetime) -> list[str]:
    with alerts.skipping_old_findings(store):
        diagnosis.update_findings(station, store)
    return []


def find_best_tilts(station: Station, store: Store, now: datetime) -> list[str]:
    advice.update_tilts(station, store)
    return []


def issue_advice(station: Station, store: Store, now: datetime) -> list[str]:
    return advice.issue_advice(station, store, now.date())


def write_advice_sheets(station: Station, store: Store, now: datetime) -> list[str]:
    report.write_advice_sheets(station, store, now.date())
    return []


def write_report(station: Station, store: Store, now: datetime) -> list[str]:
    report.write_report(station, store)
    return []


# Every stage integrates first, since the settings may have changed, or a move been recorded, since ingest.
INGEST = (read_logs, check_and_integrate, check_freshness)
VALIDATE = (check_and_integrate, fit_site_model, find_faults)
RECOMMEND = (check_and_integrate, find_best_tilts, issue_advice)
REPORT = (write_advice_sheets, write_report)
PIPELINE = tuple(dict.fromkeys((*INGEST, *VALIDATE, *RECOMMEND, *REPORT)))


def refresh_results(station: Station) -> list[str]:
    """Bring all results up to date with the stored samples, without reading logs or issuing advice."""
    now = station_time(station)
    chosen = [step for step in PIPELINE if step not in (read_logs, issue_advice)]
    with writing(station) as store:
        return [message for step in chosen for message in step(station, store, now)]
