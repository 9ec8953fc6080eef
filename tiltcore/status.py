"""A station's present state, as data for `tiltcore status --json` and as text for its table and the fleet page."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from schemas.errors import TiltcoreError
from schemas.findings import KINDS
from schemas.settings import Station, load_station
from schemas.text import listed
from tiltcore import alerts, diagnosis, report
from tiltcore.sources import SourceState, source_states
from tiltcore.store import Row, Store, held_files, reading, summary, tracked_model

ERROR_DAYS = 30
_HELD_FILES_ON_PAGE = 3


@dataclass
class Status:
    """The fields of `tiltcore status --json`. With an `error`, those from `last_reading` on are None."""

    station: str
    folder: str
    exit_status: int = 0
    error: str | None = None
    failed_runs: dict[str, str] = field(default_factory=dict)
    failed_alerts: list[str] = field(default_factory=list)
    sources: list[Row] = field(default_factory=list)
    report: str | None = None
    simulated: bool = False
    last_reading: str | None = None
    age_minutes: float | None = None
    is_stale: bool | None = None
    is_archive: bool | None = None
    held_files: list[Row] | None = None
    open_findings: list[Row] | None = None
    model: str | None = None
    daily_error_pct: dict[str, float] | None = None
    collectors: list[Row] | None = None

    @property
    def has_source_down(self) -> bool:
        return any(source["is_down"] for source in self.sources)


def status_of(folder: Path, now: datetime) -> Status:
    """Return the station's status. Never raises, so that one station does not hide the others."""
    status = Status(
        folder.name,
        str(folder),
        failed_runs=alerts.recorded_failures(folder),
        failed_alerts=alerts.delivery_warnings(folder),
    )
    try:
        station = load_station(folder)
        status.station, status.simulated = station.name, station.site.simulated
        status.sources = [_source_fields(state) for state in source_states(station)]
        index = station.reports_folder / "index.html"
        status.report = str(index) if index.exists() else None
        with reading(station) as store:
            _read_store(station, store, status, int(now.timestamp()))
        status.exit_status = int(bool(status.held_files or status.failed_runs or status.has_source_down))
    except TiltcoreError as error:
        status.error, status.exit_status = str(error), 1 if status.failed_runs else error.exit_status
    except Exception as error:
        status.error, status.exit_status = f"Its store cannot be read: {error}".splitlines()[0], 1
    return status


def _source_fields(state: SourceState) -> Row:
    return {
        "url": state.url,
        "is_down": state.is_down,
        "down_since": state.down_since.isoformat(timespec="seconds") if state.down_since else None,
        "last_fetched": state.last_fetched.isoformat(timespec="seconds") if state.last_fetched else None,
        "message": state.message,
    }


def _read_store(station: Station, store: Store, status: Status, now_s: int) -> None:
    def local_time(unix_s: int) -> str:
        return datetime.fromtimestamp(unix_s, station.site.zone).isoformat()

    status.held_files = [{"file": file, "reason": reason} for file, reason in held_files(store)]
    status.is_archive = report.archive_end_day(station, store) is not None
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
            "remedy": finding.remedy,
        }
        for finding in summary.findings(store)
        if finding.is_open
    ]
    if (end_s := summary.latest_reading_end_s(store)) is not None:
        status.last_reading = local_time(end_s)
        status.age_minutes = round((now_s - end_s) / 60, 1)
        # Judged as a run would, since an hourly logger, or one that sleeps at night, is silent for a while.
        status.is_stale = status.age_minutes > station.alerts.stale_after_minutes and (
            "stale" in summary.open_kinds(store) or bool(diagnosis.stopped_channels(station, store, now_s))
        )


def fault_lines(status: Status) -> list[str]:
    """Return a line for each fault that stops the station's runs or logs."""
    return [
        *([f"Error: {status.error}"] if status.error else []),
        *(f"The last {job} run failed. {cause}" for job, cause in status.failed_runs.items()),
        *(source["message"] for source in status.sources if source["is_down"]),
    ]


def held_lines(status: Status) -> list[str]:
    return [f"Held {held['file']}: {held['reason']}" for held in status.held_files or ()]


def failed_alert_lines(status: Status) -> list[str]:
    return [f"Warning: {problem}" for problem in status.failed_alerts]


def last_reading_text(status: Status) -> str:
    """Return the time of the last reading, and its age on a second line."""
    if status.last_reading is None or status.age_minutes is None:
        return "none yet"
    minutes = abs(status.age_minutes)
    if minutes < 120:
        age = f"{minutes:.0f} min"
    elif minutes < 48 * 60:
        age = f"{minutes / 60:.0f} h"
    else:
        age = f"{minutes / 1440:,.0f} days"
    direction = "ago" if status.age_minutes > -1 else "ahead of the clock"
    return f"{status.last_reading[:16].replace('T', ' ')}\n{age} {direction}"


def model_error_text(status: Status) -> str:
    """Return the worst plane's daily error, the model and the plane, on a line each."""
    errors = status.daily_error_pct
    if not errors:
        return "not scored"
    plane = max(errors, key=errors.__getitem__)
    return f"{errors[plane]:.1f} %\n{status.model}\n{plane}"


def next_move_text(status: Status) -> str:
    collectors = status.collectors or []
    moves = []
    for collector in collectors:
        move = "none planned" if collector["action"] else "no advice yet"
        if collector["next_move"]:
            move = f"to {collector['next_tilt']:g}°\nfor {collector['next_move']}"
        moves.append(f"{collector['collector']}: {move}" if len(collectors) > 1 else move)
    return "\n".join(moves) or "no advice yet"


def write_status_page(path: Path, statuses: list[Status], now: datetime) -> None:
    """Write the fleet page. `now` is in UTC."""
    worst_first = sorted(statuses, key=_severity, reverse=True)
    report.write_fleet_page(path, [_fleet_row(status) for status in worst_first], now)


def _severity(status: Status) -> tuple[int, ...]:
    """Return a key that is greater for a worse station. Each item outweighs all that follow."""
    return (
        bool(status.error or status.failed_runs),
        status.has_source_down,
        bool((status.is_stale and not status.is_archive) or not status.last_reading),
        bool(status.held_files),
        not status.is_archive or bool(status.failed_alerts),
        len(status.open_findings or ()),
        len(status.failed_alerts),
    )


def _fleet_row(status: Status) -> "report.FleetRow":
    faults, held = fault_lines(status), held_lines(status)
    if status.is_stale and not status.is_archive:
        faults.append("Stale data: no new readings are arriving.")
    elif not (faults or status.last_reading):
        faults.append("No readings are stored yet.")
    if len(held) > _HELD_FILES_ON_PAGE:
        held[_HELD_FILES_ON_PAGE - 1 :] = [f"{len(held) - _HELD_FILES_ON_PAGE + 1:,} more files are held."]
    channels_by_kind: dict[str, list[str]] = {}
    for finding in status.open_findings or ():
        if not (status.is_stale and finding["kind"] == "stale"):
            channels_by_kind.setdefault(finding["kind"], []).append(finding["channel"])
    finding_lines = [
        f"{KINDS[kind].title.capitalize()}: {listed(sorted(set(channels)))}"
        for kind, channels in channels_by_kind.items()
    ]
    cells = (last_reading_text(status), model_error_text(status), next_move_text(status))
    return report.FleetRow(
        status.station,
        Path(status.folder),
        Path(status.report) if status.report else None,
        status.simulated,
        bool(status.is_archive),
        faults,
        [*([] if status.is_archive else finding_lines), *held, *failed_alert_lines(status)],
        finding_lines if status.is_archive else [],
        *(("?", "?", "?") if status.error else cells),
    )
