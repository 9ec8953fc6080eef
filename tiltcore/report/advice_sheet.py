"""Each collector's one-page advice sheet, and its calendar of planned moves."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from schemas.settings import Collector, Site, Station
from schemas.settings.collectors import ENERGY_WORDS
from tiltcore.advice import energy_text
from tiltcore.report.files import advice_stem, write_file
from tiltcore.report.move_calendar import PlannedMove, calendar_of
from tiltcore.report.tilt_drawings import (
    CHART_FLOOR_PCT,
    CHART_HEIGHT,
    CHART_WIDTH,
    Curve,
    CurveChart,
    RowsView,
    curve_chart,
    point,
    rows_view,
)
from tiltcore.store.connection import Row, Store, table_rows
from tiltcore.store.tilts import CollectorYear, stored_years
from tiltcore.studies import first_day, month_of_key, months_from
from tiltcore.versioning import inputs_digest


@dataclass(frozen=True)
class Sheet:
    """All that a sheet shows. `standing` is the collector's row of `collectors`."""

    station: str
    site: Site
    collector: Collector
    standing: Row
    advice: Row | None
    is_past: bool
    planned: list[Row]
    schedules: dict[int, Row]
    earnings: list[Row]
    notes: list[str]
    curves: dict[str, list[list[float]]]  # by the energy's name: kWh/m² as 12 months by whole degrees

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

    def energy_text(self, kwh: float) -> str:
        return energy_text(self.collector, kwh)

    @property
    def energy_word(self) -> str:
        return ENERGY_WORDS[self.collector.energy]

    @property
    def mid_month(self) -> date:
        return first_day(month_of_key(self.standing["month"])).replace(day=15)

    @property
    def advised_months(self) -> list[int]:
        """Those for which the advised tilt is meant to stay, counted from 0."""
        first = month_of_key(self.standing["month"])
        return months_from(first, month_of_key(self.advice["last_month"]) - first + 1 if self.advice else 1)

    def limits(self, months: list[int]) -> tuple[float, float]:
        """Return the lowest and the highest tilt that the rack may take in any of these months."""
        low, high = zip(*(self.collector.monthly_limits[month] for month in months), strict=True)
        return max(min(low), self.collector.reach[0]), min(max(high), self.collector.reach[1])

    def chart(self, months: list[int]) -> CurveChart:
        curves = [
            Curve(name, [sum(at_tilt) for at_tilt in zip(*(by_month[one] for one in months), strict=True)])
            for name, by_month in self.curves.items()
        ]
        return curve_chart(curves, self.collector)

    def rows_view(self, tilt: float) -> RowsView | None:
        return rows_view(self.site, self.collector, tilt, self.mid_month)


def write_advice_sheets(station: Station, store: Store, today: date) -> None:
    """Write those that are missing or have changed. Remove those of collectors that are gone, and empty calendars."""
    folder, years, kept = station.reports_folder, stored_years(store), set()
    for collector in station.collectors:
        sheet = _read_sheet(station, store, collector, years.get(collector.name), today)
        stem = advice_stem(collector.name)
        _write_if_new(store, folder / f"{stem}.html", sheet, partial(_page, sheet, stem))
        kept.add(f"{stem}.html")
        if moves := [_planned_move(sheet, row) for row in sheet.planned]:
            calendar = partial(
                calendar_of, station.name, collector.name, moves, simulated=sheet.site.simulated
            )
            _write_if_new(store, folder / f"{stem}.ics", (calendar.args, calendar.keywords), calendar)
            kept.add(f"{stem}.ics")
    for path in (*folder.glob("advice-*.html"), *folder.glob("advice-*.ics")):
        if path.name not in kept and store.get_meta(_key(path)):  # a file that we did not write is not ours
            path.unlink()


def _read_sheet(
    station: Station, store: Store, collector: Collector, year: CollectorYear | None, today: date
) -> Sheet:
    rows = partial(table_rows, store, collector=collector.name)
    this_month = today.isoformat()[:7]
    unrun: Row = {"month": this_month, "tilt": collector.tilt, "note": "No advice has been worked out yet."}
    standing = next(iter(rows("collectors")), unrun)
    curves = {ENERGY_WORDS[collector.energy]: year.curves} if year else {}
    if year and year.light_curves is not None:
        curves["sunlight"] = year.light_curves
    return Sheet(
        station=station.name,
        site=station.site,
        collector=collector,
        standing=standing,
        advice=next((row for row in rows("advice") if row["month"] == standing["month"]), None),
        is_past=standing["month"] < this_month,
        planned=rows("planned_moves"),
        schedules={row["moves"]: row for row in rows("schedules")},
        earnings=rows("earnings"),
        notes=year.notes if year else [],
        curves={name: one[:, ::10].round(3).tolist() for name, one in curves.items()},
    )


def _planned_move(sheet: Sheet, row: Row) -> PlannedMove:
    planned_on = sheet.advice["issued"] if sheet.advice else first_day(month_of_key(sheet.standing["month"]))
    due = max(first_day(month_of_key(row["month"])), planned_on)
    revision = sheet.advice["revision"] if sheet.advice else 1
    return PlannedMove(planned_on, revision, due, row["from_tilt"], row["to_tilt"], sheet.energy_word)


def _page(sheet: Sheet, stem: str) -> str:
    from tiltcore.report.page import render
    from tiltcore.studies import compass_point

    title = f"Tilt advice: {sheet.collector.name}"
    return render(
        "advice.html",
        title=title,
        credit=sheet.site.credit,
        point=point,
        chart_box=(CHART_WIDTH, CHART_HEIGHT, CHART_FLOOR_PCT),
        simulated=sheet.site.simulated,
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
