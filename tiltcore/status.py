"""How a station stands now, from its store alone."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from schemas.errors import TiltcoreError
from schemas.settings import Station, load_station
from tiltcore.alerts import recorded_failures
from tiltcore.store import summary
from tiltcore.store.connection import Row, Store
from tiltcore.store.hours import tracked_model
from tiltcore.store.ledger import held_files
from tiltcore.store.opening import reading

ERROR_DAYS = 30


@dataclass
class Status:
    """`tiltcore status --json` prints these fields. With an `error`, the store could not be read."""

    station: str
    folder: str
    exit_status: int = 0
    error: str | None = None
    failed_runs: dict[str, str] = field(default_factory=dict)
    last_reading: str | None = None
    age_minutes: float | None = None
    is_stale: bool | None = None
    held_files: list[Row] | None = None
    open_findings: list[Row] | None = None
    model: str | None = None
    daily_error_pct: dict[str, float] | None = None
    collectors: list[Row] | None = None


def status_of(folder: Path, now: datetime) -> Status:
    status = Status(folder.name, str(folder), failed_runs=recorded_failures(folder))
    try:
        station = load_station(folder)
        status.station = station.name
        _read(station, status, int(now.timestamp()))
        status.exit_status = int(bool(status.held_files or status.failed_runs))
    except TiltcoreError as error:
        status.error, status.exit_status = str(error), error.exit_status
    except Exception as error:  # one damaged store must not hide the other stations
        status.error, status.exit_status = f"Its store cannot be read: {error}".splitlines()[0], 1
    return status


def _read(station: Station, status: Status, now_s: int) -> None:
    def local_time(unix_s: int) -> str:
        return datetime.fromtimestamp(unix_s, station.site.zone).isoformat()

    with reading(station) as store:
        end_s = summary.latest_reading_end_s(store)
        findings = summary.findings(store)
        status.held_files = [{"file": file, "reason": reason} for file, reason in held_files(store)]
        status.model = tracked_model(station, store)
        status.daily_error_pct = summary.recent_daily_errors(store, status.model, ERROR_DAYS)
        status.collectors = [advice._asdict() for advice in summary.current_advice(store)]
        status.open_findings = [
            {
                "kind": finding.kind,
                "channel": finding.channel,
                "size": finding.size,
                "message": finding.message,
                "first": local_time(finding.first_s),
                "last": local_time(finding.last_s),
            }
            for finding in findings
            if finding.is_open
        ]
        if end_s is not None:
            status.last_reading = local_time(end_s)
            status.age_minutes = round((now_s - end_s) / 60, 1)
            is_old = status.age_minutes > station.alerts.stale_after_minutes
            status.is_stale = is_old and _has_stopped(station, store, now_s)


def _has_stopped(station: Station, store: Store, now_s: int) -> bool:
    """Judged as a run would, since an hourly logger, or one that sleeps at night, is silent for a while."""
    if "stale" in summary.open_kinds(store):
        return True
    from tiltcore.diagnosis import stopped_channels

    return bool(stopped_channels(station, store, now_s))
