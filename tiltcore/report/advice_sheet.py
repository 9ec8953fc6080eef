"""Each collector's one-page advice sheet with its drawings, and its calendar of planned moves.

In the drawings y runs downwards. Side views face left, so a positive tilt rises to the right.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import numpy as np

from schemas.settings import Collector, Site, Station
from schemas.settings.collectors import ENERGY_WORDS
from tiltcore.report.files import advice_stem, write_file
from tiltcore.solar import Rows, day_of_date, day_start_s, sun_ahead, sun_at
from tiltcore.store import CollectorYear, Row, Store, stored_years, table_rows
from tiltcore.studies import first_day, month_of_key, months_from
from tiltcore.versioning import inputs_digest

Point = tuple[float, float]

_MOST_ROWS_DRAWN = 3
_ROWS_WIDTH, _MOST_ROW_HEIGHT = 290, 110
CHART_WIDTH, CHART_HEIGHT, CHART_FLOOR_PCT = 300, 100, 60


class Curve(NamedTuple):
    """kWh/m² at each whole degree of tilt up to 90."""

    name: str
    kwh_m2: Sequence[float]


class CurveLine(NamedTuple):
    name: str
    points: list[Point]
    best_tilt: int
    best_kwh_m2: float


@dataclass(frozen=True)
class CurveChart:
    """Curves as shares of their own peaks, so that light and heat can be compared."""

    lines: list[CurveLine]
    lowest_tilt: int

    def x(self, tilt_deg: float) -> float:
        return _chart_x(tilt_deg, self.lowest_tilt)


class RowView(NamedTuple):
    """A row's lower and upper edge, where its shaded part ends, and where its top's shadow meets the ground."""

    foot: Point
    top: Point
    shade_edge: Point
    shadow_tip: Point


class RowsView(NamedTuple):
    """`ray` runs from the sun, over a row's top, to where it lands. It is None with the sun down."""

    rows: list[RowView]
    ray: tuple[Point, Point] | None
    sun_elevation_deg: float
    shaded_pct: float


def point(tilt_deg: float, radius: float) -> Point:
    """Return the point at this distance up a collector that is hinged at the origin."""
    tilt = math.radians(abs(tilt_deg))
    return round(radius * math.cos(tilt) * (-1 if tilt_deg < 0 else 1), 1), round(-radius * math.sin(tilt), 1)


def curve_chart(curves: Sequence[Curve], collector: Collector) -> CurveChart:
    """Leave out the tilts at which rows would collide, and a curve with no energy."""
    lowest, lines = 91 - len(curves[0].kwh_m2), []
    for name, kwh_m2 in curves:
        by_tilt = {
            tilt: kwh for tilt, kwh in enumerate(kwh_m2, lowest) if abs(tilt) >= collector.collision_tilt
        }
        best = max(by_tilt, key=by_tilt.__getitem__)
        if by_tilt[best] > 0:
            height = CHART_HEIGHT / (1 - CHART_FLOOR_PCT / 100)
            points = [
                (_chart_x(tilt, lowest), round(height * (1 - kwh / by_tilt[best]), 1))
                for tilt, kwh in by_tilt.items()
            ]
            lines.append(CurveLine(name, points, best, by_tilt[best]))
    return CurveChart(lines, lowest)


def rows_view(site: Site, collector: Collector, tilt_deg: float, day: date) -> RowsView | None:
    """Return the rows at this tilt under the noon sun of `day`, or None for a collector that is not in rows."""
    if (collector.rows or 1) == 1 or not (collector.rows and collector.row_pitch and collector.length):
        return None
    minutes_s = day_start_s(day_of_date(day), site.zone) + 60 * np.arange(1440)
    sun = sun_at(minutes_s, site.latitude, site.longitude, site.altitude)
    sun = sun[np.argsort(sun.up)[-1:]]
    tilt, up, ahead = math.radians(tilt_deg), float(sun.up[0]), float(sun_ahead(sun, collector.azimuth)[0])
    cos_incidence = np.array(up * math.cos(tilt) + ahead * math.sin(tilt))
    shaded = float(
        Rows(collector.rows, collector.row_pitch, collector.length).shaded_fraction(
            cos_incidence, np.array(up)
        )
    )

    count = min(collector.rows, _MOST_ROWS_DRAWN)
    scale = _ROWS_WIDTH / ((count - 1) * collector.row_pitch + collector.length)
    scale = min(scale, _MOST_ROW_HEIGHT / collector.length)
    run, rise = point(tilt_deg, collector.length * scale)
    shadow_run = -rise * ahead / max(up, 0.01)
    rows = []
    for index in range(count):
        foot = round(index * collector.row_pitch * scale - min(run, 0), 1)
        share = shaded * (index != (count - 1 if tilt_deg < 0 else 0))
        top = (foot + run, rise)
        rows.append(RowView((foot, 0), top, (foot + run * share, rise * share), (top[0] + shadow_run, 0)))
    ray = None
    if up > 0:
        caster, struck = (rows[-1], rows[-2]) if ahead < 0 else (rows[0], rows[1])
        reach = 45 / math.hypot(ahead, up)
        ray = (
            (caster.top[0] - ahead * reach, rise - up * reach),
            struck.shade_edge if shaded else caster.shadow_tip,
        )
    return RowsView(rows, ray, math.degrees(math.asin(min(up, 1))), 100 * shaded)


def _chart_x(tilt_deg: float, lowest_tilt: int) -> float:
    return round(CHART_WIDTH * (tilt_deg - lowest_tilt) / (90 - lowest_tilt), 1)


@dataclass(frozen=True)
class PlannedMove:
    planned_on: date
    revision: int  # of the advice issued on that day
    due: date
    from_tilt: float | None
    to_tilt: float
    energy: str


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
        curves={name: one[:, ::10].tolist() for name, one in curves.items()},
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


def calendar_of(station: str, collector: str, moves: Sequence[PlannedMove], *, simulated: bool) -> bytes:
    """An all-day event for each move. A month keeps its UID, so a newer file updates an older one's events."""
    from icalendar import Calendar, Event

    mark = " (simulated data)" if simulated else ""
    owner = sha256(repr((station, collector)).encode()).hexdigest()[:16]
    calendar = Calendar()
    calendar.add("prodid", "-//tiltcore//Planned moves//EN")
    calendar.add("version", "2.0")
    for move in moves:
        origin = "" if move.from_tilt is None else f" from {move.from_tilt:g}°"
        leaning = ", leaning the other way" if move.to_tilt < 0 else ""
        event = Event()
        event.add("uid", f"{move.due:%Y-%m}-{owner}@tiltcore")
        event.add("dtstamp", datetime.combine(move.planned_on, time(), UTC))
        event.add("sequence", (move.planned_on - date(1970, 1, 1)).days * 100 + move.revision)
        event.add("dtstart", move.due)
        event.add("dtend", move.due + timedelta(days=1))
        event.add("summary", f"Move {collector}{origin} to {move.to_tilt:g}°{leaning}{mark}")
        event.add("location", station)
        event.add(
            "description",
            f"As planned on {move.planned_on}, for the most {move.energy}. Check the latest advice sheet before you "
            "go, and afterwards record the move with tiltcore adjust.",
        )
        calendar.add_component(event)
    return bytes(calendar.to_ical())
