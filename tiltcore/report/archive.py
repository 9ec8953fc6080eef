"""When a record is an archive, whose silence is no fault. The report and `status` share this rule."""

from schemas.settings import Station
from tiltcore.solar import day_at
from tiltcore.store import Store, report

_ARCHIVE_AFTER_DAYS = 90  # of silence: longer than any repair of a logger that someone relies on


def archive_end_day(station: Station, store: Store) -> int | None:
    """Return the record's last day if every channel had long been silent at the last run, or else None.

    A station with a source is meant to be live, however long it has been silent.
    """
    silent_until_s = [row.last_s for row in report.finding_rows(store) if row.kind == "stale"]
    if not silent_until_s or any(log.source for log in station.logs):
        return None
    last_day = max((span.last_day for span in report.channel_spans(store)), default=None)
    if last_day is None or day_at(max(silent_until_s), station.site.zone) - last_day <= _ARCHIVE_AFTER_DAYS:
        return None
    return last_day
