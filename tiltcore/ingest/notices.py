"""What the operator is told about a pass over the inbox."""

from datetime import datetime

from schemas.settings import Station
from tiltcore.ingest.inbox import LogFile
from tiltcore.ingest.intake import Intake
from tiltcore.store import ledger
from tiltcore.store.connection import Store

_NAMED_AT_MOST = 3


def intake_notices(station: Station, store: Store, files: list[LogFile], intake: Intake) -> list[str]:
    matched = {file.log.files for file in files}
    notices = [f'No log matches "{log.files}".' for log in station.logs if log.files not in matched]
    notices += [f"Warning: {warning}" for warning in sorted(intake.warnings)]
    if read := intake.rows_by_file:
        notices.append(f"Read {sum(read.values()):,} new rows from {_some(list(read))}.")
    if intake.read_again:
        notices.append(f"Read {_some(intake.read_again)} again, under the changed settings.")
    if rejections := ledger.rejections_of(store, [*read, *intake.read_again]):
        file, line, reason, count = rejections
        notices.append(
            f"{count:,} rows were rejected, such as line {line} of {file}: {reason.rstrip('.')}. "
            "`tiltcore export DIR rejected` lists them."
        )
    if intake.needed_but_gone:
        notices.append(
            f"station.toml has changed, but the log is gone or was rewritten for {_some(intake.needed_but_gone)}. "
            "Those readings stay as they were read under the earlier settings. Put the log back to read it again."
        )
    return notices


def conflict_notices(station: Station, store: Store, days: list[int]) -> list[str]:
    found = ledger.first_conflict(store, days[0], days[-1]) if days else None
    if not found:
        return []
    start_s, kept_file, kept_line, other_file, other_line, count = found
    start = datetime.fromtimestamp(start_s, station.site.zone)
    return [
        f"{count:,} readings conflict with another value for the same time, such as {start:%Y-%m-%d %H:%M}: line "
        f"{kept_line} of {kept_file} was kept over line {other_line} of {other_file}. "
        "`tiltcore export DIR conflicts` lists them."
    ]


def _some(files: list[str]) -> str:
    files = list(dict.fromkeys(files))
    more = len(files) - _NAMED_AT_MOST
    return ", ".join(files[:_NAMED_AT_MOST]) + (f" and {more:,} more" if more > 0 else "")
