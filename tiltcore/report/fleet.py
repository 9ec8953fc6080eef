"""The fleet page: a row for each station, worst first, with a link to its report."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from schemas.errors import UsageError
from tiltcore.report.files import write_file
from tiltcore.report.page import render

_LABELS = {
    "bad": "Not working",
    "warn": "Needs attention",
    "good": "Working",
    "unknown": "Archive",
}  # worst first


@dataclass(frozen=True)
class FleetRow:
    """One station. `faults` stop its readings or results, and `warnings` do not. Text may have several lines."""

    name: str
    folder: Path
    report: Path | None
    is_simulated: bool
    is_archive: bool
    faults: Sequence[str]
    warnings: Sequence[str]
    archived_findings: Sequence[str]
    last_reading: str
    model_error: str
    next_move: str

    @property
    def state(self) -> Literal["bad", "warn", "good", "unknown"]:
        return "bad" if self.faults else "warn" if self.warnings else "unknown" if self.is_archive else "good"


def write_fleet_page(path: Path, rows: Sequence[FleetRow], now: datetime) -> None:
    """Write the rows, which come worst first. Links are relative, so the page can be published with the reports."""
    states = [(state, label, sum(row.state == state for row in rows)) for state, label in _LABELS.items()]
    page = render(
        "fleet.html",
        title="Fleet status",
        simulated=all(row.is_simulated for row in rows),
        rows=[(row, _link(row.report, path.parent) if row.report else None) for row in rows],
        states=[(state, label, count) for state, label, count in states if count or state != "unknown"],
        labels=_LABELS,
        names=[row.name for row in rows],
        now=now,
    )
    try:
        write_file(path, page)
    except OSError as error:
        raise UsageError(f"{path} cannot be written: {error.strerror}.") from None


def _link(target: Path, folder: Path) -> str:
    try:
        return quote(os.fsencode(Path(os.path.relpath(target, folder.resolve())).as_posix()))
    except ValueError:  # on Windows, no relative path leads to another drive
        return target.as_uri()
