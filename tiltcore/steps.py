"""The steps of each stage. A direct run does them in a row; a flow makes a task of each.

Every step leaves the store whole, and does nothing when there is nothing new. Each imports its own work,
so that a pass pays only for what it uses.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time

from schemas.errors import UsageError
from schemas.settings import Station
from tiltcore.ingest import find_log_files
from tiltcore.store.connection import Store
from tiltcore.store.opening import writing


@dataclass(frozen=True)
class Step:
    """`work` returns what the operator should be told."""

    name: str
    work: Callable[[Station, Store, datetime], list[str] | None]


def moment_of(station: Station, today: date | None = None) -> datetime:
    """Now on the station's clock, or the start of `today` where that is another day."""
    now = datetime.now(station.site.zone)
    return now if today in (None, now.date()) else datetime.combine(today or now, time(), station.site.zone)


def perform(station: Station, steps: Sequence[Step], now: datetime) -> list[str]:
    if not station.store_path.exists() and not find_log_files(station):
        raise _no_logs(station)
    with writing(station) as store:
        return [message for step in steps for message in step.work(station, store, now) or ()]


def _no_logs(station: Station) -> UsageError:
    patterns = ", ".join(f'"{log.files}"' for log in station.logs)
    return UsageError(
        f"No log in {station.folder} matches {patterns}. Put logs there, or mend `files` in station.toml."
    )


def _read_logs(station: Station, store: Store, now: datetime) -> list[str]:
    from tiltcore.ingest import intake_notices, take_in
    from tiltcore.store.ledger import stamp_span_ms

    files = find_log_files(station)
    if not files and stamp_span_ms(store) is None:
        raise _no_logs(station)
    return intake_notices(station, store, files, take_in(station, store, files))


def _check_and_integrate(station: Station, store: Store, now: datetime) -> list[str]:
    from tiltcore.derive import refresh
    from tiltcore.ingest import conflict_notices

    return conflict_notices(station, store, refresh(station, store))


def _watch_freshness(station: Station, store: Store, now: datetime) -> None:
    from tiltcore.diagnosis import update_staleness

    update_staleness(station, store, now)


def _learn_the_site(station: Station, store: Store, now: datetime) -> None:
    from tiltcore.validation import update_site_model

    update_site_model(station, store)


def _find_faults(station: Station, store: Store, now: datetime) -> None:
    from tiltcore.diagnosis import update_findings

    update_findings(station, store)


def _find_best_tilts(station: Station, store: Store, now: datetime) -> None:
    from tiltcore.advice import update_tilts

    update_tilts(station, store)


def _issue_advice(station: Station, store: Store, now: datetime) -> list[str]:
    from tiltcore.advice import issue_advice

    return issue_advice(station, store, now.date())


def _write_advice_sheets(station: Station, store: Store, now: datetime) -> None:
    from tiltcore.report import write_advice_sheets

    write_advice_sheets(station, store, now.date())


def _write_report(station: Station, store: Store, now: datetime) -> None:
    from tiltcore.report import write_report

    write_report(station, store)


# Every stage first catches up, since the settings may have changed, or a move been recorded, since ingest.
_CATCH_UP = Step("check-and-integrate", _check_and_integrate)

INGEST = (Step("read-logs", _read_logs), _CATCH_UP, Step("watch-freshness", _watch_freshness))
VALIDATE = (_CATCH_UP, Step("learn-the-site", _learn_the_site), Step("find-faults", _find_faults))
RECOMMEND = (_CATCH_UP, Step("find-best-tilts", _find_best_tilts), Step("issue-advice", _issue_advice))
REPORT = (Step("write-advice-sheets", _write_advice_sheets), Step("write-report", _write_report))
PIPELINE = tuple(dict.fromkeys((*INGEST, *VALIDATE, *RECOMMEND, *REPORT)))
