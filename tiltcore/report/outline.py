"""What is cheap to read about a station, and enough to tell which pages are out of date."""

from dataclasses import dataclass

from schemas.settings import Station
from tiltcore.report.findings import Checks, Finding, findings_of_month, read_findings
from tiltcore.report.intake import Intake, read_intake
from tiltcore.report.tilts import CollectorTilts, read_tilts
from tiltcore.store import report
from tiltcore.store.connection import Row, Store, table_rows


@dataclass(frozen=True)
class Month:
    """All that a month's page depends on, beside the settings. `revision` stands for its days' figures.

    `first_days` has the channels that have begun by its end, and the day on which each did. With `goes_on`,
    which tells whether any reading is later, that sets the hours over which coverage counts.
    """

    key: str
    days: tuple[int, int]
    revision: int
    first_days: dict[str, int]
    goes_on: bool
    before: str | None
    after: str | None
    findings: list[Finding]
    checks: Checks


@dataclass(frozen=True)
class Outline:
    """All that the index depends on, beside the settings. It has no month while no reading is stored."""

    months: list[Month]
    findings: list[Finding]
    checks: Checks
    undecided: report.Rows
    intake: Intake
    collectors: list[CollectorTilts]
    tilt_notes: list[Row]
    site_corrections: list[Row]


def read_outline(station: Station, store: Store) -> Outline:
    findings, undecided = read_findings(store, station.site.zone), report.undecided_rows(store)
    made: Checks = "some" if undecided else "all"
    months = _read_months(store, findings, made)
    return Outline(
        months,
        findings,
        "pending" if any(month.checks == "pending" for month in months) else made,
        undecided,
        read_intake(station, store),
        read_tilts(station, store),
        table_rows(store, "tilt_notes"),
        table_rows(store, "site_corrections"),
    )


def _read_months(store: Store, findings: list[Finding], made: Checks) -> list[Month]:
    spans, searched = report.channel_spans(store), report.searched_revision(store)
    revisions = report.month_revisions(store, *_record_days(spans)) if spans else []
    keys = [None, *(row[0] for row in revisions), None]
    return [
        Month(
            key,
            (first, last),
            revision,
            {channel: begun for channel, begun, *_ in spans if begun <= last},
            any(span[2] > last for span in spans),
            before,
            after,
            findings_of_month(findings, first, last),
            made if revision <= searched else "pending",
        )
        for (key, first, last, revision), before, after in zip(revisions, keys, keys[2:], strict=False)
    ]


def _record_days(spans: report.Rows) -> tuple[int, int]:
    """The first and last day with readings. A day at either end with nothing but night is passed over."""
    first, last = min(span[1] for span in spans), max(span[2] for span in spans)
    lit = [day for span in spans for day in span[3:] if day is not None]
    return min(min(lit, default=first), first + 1), max(max(lit, default=last), last - 1)
