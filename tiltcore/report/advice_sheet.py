"""Each collector's one-page advice sheet, and its calendar of planned moves."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from schemas.settings import Collector, Station
from tiltcore.advice import energy_text
from tiltcore.report.files import advice_stem, write_file
from tiltcore.report.move_calendar import PlannedMove, calendar_of
from tiltcore.store.connection import Row, Store, table_rows
from tiltcore.studies import first_day, month_of_key
from tiltcore.versioning import inputs_digest


@dataclass(frozen=True)
class Sheet:
    """All that a sheet shows. `standing` is the collector's row of `collectors`."""

    station: str
    simulated: bool
    collector: Collector
    standing: Row
    advice: Row | None
    is_past: bool
    planned: list[Row]
    schedules: dict[int, Row]
    earnings: list[Row]
    notes: list[str]

    @property
    def pending(self) -> Row | None:
        """The move that is still to be made in the month advised on."""
        return next((move for move in self.planned if move["month"] == self.standing["month"]), None)

    @property
    def is_overtaken(self) -> bool:
        """Whether a recorded move, or a change of settings, has come after the advice."""
        if self.advice is None:
            return False
        target = self.pending["to_tilt"] if self.pending else self.standing["tilt"]
        return (self.advice["from_tilt"], self.advice["to_tilt"]) != (self.standing["tilt"], target)

    @property
    def is_carried_out(self) -> bool:
        """Whether a move was advised, and the collector now stands within 1 % of the best."""
        if self.advice is None or self.advice["action"] != "move" or self.pending:
            return False
        return (
            self.standing["tilt"] is not None
            and self.advice["low"] <= self.standing["tilt"] <= self.advice["high"]
        )

    @property
    def name_to_type(self) -> str:
        """A name that a shell would read as more than text is not offered for pasting."""
        name = self.collector.name
        if not re.fullmatch(r"\w[\w .-]*", name):
            return "COLLECTOR"
        return f'"{name}"' if " " in name else name

    def energy(self, kwh: float) -> str:
        return energy_text(self.collector, kwh)

    @staticmethod
    def point(tilt_deg: float, radius: float) -> tuple[float, float]:
        """In the drawing, from the hinge. The collector leans back to the right, so it faces left."""
        tilt = math.radians(tilt_deg)
        return round(radius * math.cos(tilt), 1), round(-radius * math.sin(tilt), 1)


def write_advice_sheets(station: Station, store: Store, today: date) -> None:
    """Write those that are missing or have changed, and remove those of collectors that are gone."""
    folder, kept = station.reports_folder, set()
    for collector in station.collectors:
        sheet, stem = _read_sheet(station, store, collector, today), advice_stem(collector.name)
        moves = [_planned_move(sheet, row) for row in sheet.planned]
        calendar = partial(calendar_of, station.name, collector.name, moves, simulated=sheet.simulated)
        _write_if_new(store, folder / f"{stem}.html", sheet, partial(_page, sheet, stem))
        _write_if_new(store, folder / f"{stem}.ics", (calendar.args, calendar.keywords), calendar)
        kept.add(stem)
    for path in (*folder.glob("advice-*.html"), *folder.glob("advice-*.ics")):
        if path.stem not in kept and store.get_meta(_key(path)):  # a file that we did not write is not ours
            path.unlink()


def _read_sheet(station: Station, store: Store, collector: Collector, today: date) -> Sheet:
    rows = partial(table_rows, store, collector=collector.name)
    this_month = today.isoformat()[:7]
    unrun: Row = {"month": this_month, "tilt": collector.tilt, "note": "No advice has been worked out yet."}
    standing = next(iter(rows("collectors")), unrun)
    return Sheet(
        station=station.name,
        simulated=station.site.simulated,
        collector=collector,
        standing=standing,
        advice=next((row for row in rows("advice") if row["month"] == standing["month"]), None),
        is_past=standing["month"] < this_month,
        planned=rows("planned_moves"),
        schedules={row["moves"]: row for row in rows("schedules")},
        earnings=rows("earnings"),
        notes=[row["note"] for row in table_rows(store, "tilt_notes")],
    )


def _planned_move(sheet: Sheet, row: Row) -> PlannedMove:
    planned_on = sheet.advice["issued"] if sheet.advice else first_day(month_of_key(sheet.standing["month"]))
    due = max(first_day(month_of_key(row["month"])), planned_on)
    return PlannedMove(planned_on, due, row["from_tilt"], row["to_tilt"])


def _page(sheet: Sheet, stem: str) -> str:
    from tiltcore.report.page import render
    from tiltcore.studies import compass_point

    title = f"Tilt advice: {sheet.collector.name}"
    return render(
        "advice.html",
        title=title,
        simulated=sheet.simulated,
        sheet=sheet,
        stem=stem,
        facing=compass_point(sheet.collector.azimuth),
    )


def _write_if_new(store: Store, path: Path, inputs: object, content: Callable[[], str | bytes]) -> None:
    digest = inputs_digest(inputs)
    if not path.is_file() or store.get_meta(_key(path)) != digest:
        write_file(path, content())
        store.set_meta(_key(path), digest)


def _key(path: Path) -> str:
    return f"sheet:{path.name}"
