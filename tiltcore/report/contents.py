"""What each page lists. This is cheap to read, and enough to tell which pages are out of date."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath, PureWindowsPath

from schemas.settings import Station
from tiltcore.report.archive import archive_end_day
from tiltcore.report.findings import Checks, Finding, findings_of, findings_of_month
from tiltcore.report.tilts import CollectorTilts, read_tilts
from tiltcore.sources import SourceState
from tiltcore.store import Row, Store, held_files, report, table_rows

MOST_FILES_LISTED = 20


@dataclass(frozen=True)
class Intake:
    """What became of the log files. `held` has the reason for each file that could not be read."""

    counts: report.FileCounts
    held: dict[str, str]
    rejections: list[report.Rejections]


def read_intake(station: Station, store: Store) -> Intake:
    held = {without_roots(file, station): without_roots(why, station) for file, why in held_files(store)}
    rejections = [
        one._replace(file=without_roots(one.file, station), reason=without_roots(one.reason, station))
        for one in report.rejections_by_file(store, MOST_FILES_LISTED)
    ]
    return Intake(report.file_counts(store), held, rejections)


def without_roots(text: str, station: Station) -> str:
    """Return the text with … for the station's folder, and for the folders of absolute paths in its settings.

    A report is sent to other people, who need not know them.
    """
    roots = {str(station.folder.absolute())}
    for path in (*(log.files for log in station.logs), station.site.typical_year or ""):
        if _is_absolute(path):
            roots.add(re.sub(r"[^\\/]*([*?[].*)?$", "", path))
    if _is_absolute(text):  # a file that was read under earlier settings
        roots.add(re.sub(r"[^\\/]*$", "", text))
    for root in sorted(filter(None, (root.rstrip("\\/") for root in roots)), key=len, reverse=True):
        either_slash = r"[\\/]+".join(map(re.escape, re.split(r"[\\/]+", root)))
        text = re.sub(rf"(?<![\w.…]){either_slash}(?=[\\/])", "…", text)
    return text


def _is_absolute(path: str) -> bool:
    return PurePosixPath(path).is_absolute() or PureWindowsPath(path).is_absolute()


@dataclass(frozen=True)
class Month:
    """All that a month's page depends on, beside the settings.

    `revision` stands for its days' figures, and `spoiled_hours` for the hours that findings spoil.
    `first_days` has the channels that have begun by its end, and the day on which each did. With `has_later`,
    which tells whether any reading is later, that sets the hours over which coverage counts.
    """

    key: str
    days: tuple[int, int]
    revision: int
    spoiled_hours: int
    first_days: dict[str, int]
    has_later: bool
    before: str | None
    after: str | None
    findings: list[Finding]
    checks: Checks


@dataclass(frozen=True)
class Contents:
    """All that the index depends on, beside the settings. It has no month while no reading is stored.

    `down_sources` has a message for each source that is down, and `source_urls` every source without its secrets.
    """

    months: list[Month]
    is_archive: bool
    findings: list[Finding]
    checks: Checks
    undecided: list[report.Undecided]
    shade: dict[str, list[report.ShadeCell]]
    source_urls: list[str]
    down_sources: list[str]
    intake: Intake
    collectors: list[CollectorTilts]
    tilt_notes: list[Row]
    site_corrections: list[Row]


def read_contents(station: Station, store: Store, sources: Sequence[SourceState]) -> Contents:
    spans, rows, undecided = (
        report.channel_spans(store),
        report.finding_rows(store),
        report.undecided_rows(store),
    )
    end_day = archive_end_day(station, store)
    findings = findings_of(rows, station.site.zone, end_day)
    made: Checks = "some" if undecided else "all"
    months, shade = _read_months(store, spans, findings, made), report.shade_cells(store)
    return Contents(
        months=months,
        is_archive=end_day is not None,
        findings=findings,
        checks="pending" if any(month.checks == "pending" for month in months) else made,
        undecided=undecided,
        shade={name: shade[name] for name in station.channels if name in shade},
        source_urls=[without_roots(one.url, station) for one in sources],
        down_sources=[without_roots(one.message, station) for one in sources if one.is_down],
        intake=read_intake(station, store),
        collectors=read_tilts(station, store),
        tilt_notes=table_rows(store, "tilt_notes"),
        site_corrections=table_rows(store, "site_corrections"),
    )


def _read_months(
    store: Store, spans: list[report.ChannelSpan], findings: list[Finding], made: Checks
) -> list[Month]:
    searched, spoiled = report.searched_revision(store), report.spoiled_hour_digests(store)
    revisions = report.month_revisions(store, *_record_days(spans)) if spans else []
    keys = [None, *(month.key for month in revisions), None]
    return [
        Month(
            key=month.key,
            days=(month.first_day, month.last_day),
            revision=month.revision,
            spoiled_hours=spoiled.get(month.key, 0),
            first_days={span.channel: span.first_day for span in spans if span.first_day <= month.last_day},
            has_later=any(span.last_day > month.last_day for span in spans),
            before=before,
            after=after,
            findings=findings_of_month(findings, month.first_day, month.last_day),
            checks=made if month.revision <= searched else "pending",
        )
        for month, before, after in zip(revisions, keys, keys[2:], strict=False)
    ]


def _record_days(spans: list[report.ChannelSpan]) -> tuple[int, int]:
    """Return the first and last day with readings, passing over a day at either end that has only night."""
    first, last = min(span.first_day for span in spans), max(span.last_day for span in spans)
    lit = [day for span in spans for day in (span.first_sunlit_day, span.last_sunlit_day) if day is not None]
    return min(min(lit, default=first), first + 1), max(max(lit, default=last), last - 1)
