"""What is cheap to read about a station, and enough to tell which pages are out of date."""

from dataclasses import dataclass

from schemas._station import Station
from tiltcore.report._findings import Checks, Finding, findings_of_month, read_findings
from tiltcore.report._intake import Intake, read_intake
from tiltcore.report._tilts import CollectorTilts, read_tilts
from tiltcore.store import _report
from tiltcore.store._store import Store
from tiltcore.store._tilts import Row, table_rows


@dataclass(frozen=True)
class Month:
    """All that a month's page depends on, beside the settings. `revision` stands for its days' figures."""

    key: str
    days: tuple[int, int]
    revision: tuple[int, int | None]
    before: str | None
    after: str | None
    findings: list[Finding]
    checks: Checks


@dataclass(frozen=True)
class Outline:
    """All that the index depends on, beside the settings. `days` is None while no reading is stored."""

    days: tuple[int, int] | None
    months: list[Month]
    findings: list[Finding]
    checks: Checks
    undecided: _report.Rows
    intake: Intake
    collectors: list[CollectorTilts]
    tilt_notes: list[Row]
    site_corrections: list[Row]


def read_outline(station: Station, store: Store) -> Outline:
    days = _report.record_days(store)
    findings, undecided = read_findings(store, station.site.zone), _report.undecided_rows(store)
    revisions = _report.month_revisions(store, *days) if days else []
    keys = [None, *(row[0] for row in revisions), None]
    searched = _report.searched_revision(store)
    made: Checks = "some" if undecided else "all"
    months = []
    for (key, first, last, revision, site), before, after in zip(revisions, keys, keys[2:], strict=False):
        own, checks = findings_of_month(findings, first, last), made if revision <= searched else "pending"
        months.append(Month(key, (first, last), (revision, site), before, after, own, checks))
    return Outline(
        days,
        months,
        findings,
        "pending" if any(month.checks == "pending" for month in months) else made,
        undecided,
        read_intake(station, store),
        read_tilts(station, store),
        table_rows(store, "tilt_notes"),
        table_rows(store, "site_corrections"),
    )
