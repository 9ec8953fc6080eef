"""The recommend step: the stored weather becomes tilts and schedules, and those become advice."""

from dataclasses import asdict
from datetime import date
from functools import cache

import xxhash

from schemas._station import Collector, Station
from tiltcore.store._hours import sky_hours, tracked_model
from tiltcore.store._moves import recorded_moves
from tiltcore.store._store import Store
from tiltcore.store._tilts import (
    Row,
    append_rows,
    refresh_rows,
    replace_curves,
    replace_rows,
    sky_hours_digest,
    stored_curves,
    table_rows,
)
from tiltcore.tilt._advice import Outlook, outlook_of
from tiltcore.tilt._best_tilts import best_tilts
from tiltcore.tilt._calendar import advised_month, first_day, month_key, periods
from tiltcore.tilt._earnings import earning_rows
from tiltcore.tilt._own_split import with_own_split
from tiltcore.tilt._plan import Planner, moves_left
from tiltcore.tilt._position import position_on
from tiltcore.tilt._rack import YEAR, Rack, gain_pct
from tiltcore.tilt._record import Record
from tiltcore.tilt._schedule import USUAL_MOVES, best_schedules
from tiltcore.tilt._weather_file import read_text

_METHOD = 1  # raise it with any change to how tilts are worked out, so that stores work them out anew
_INPUTS_KEY, _SHORTFALL_KEY = "tilt_inputs", "advice_shortfall"
_NO_LIGHT = "No advice: the readings so far hold no light."


def read_record(station: Station, store: Store) -> Record:
    return Record(station, with_own_split(sky_hours(store)), tracked_model(station, store))


def update_tilts(station: Station, store: Store) -> None:
    """Bring tilts, schedules, curves and earnings up to date. With nothing new, nothing is written."""
    moves = {one.name: recorded_moves(store, one.name) for one in station.collectors}
    typical_year = station.site.typical_year and read_text(station.folder / station.site.typical_year)
    inputs = (_METHOD, station.site, station.collectors, moves, tracked_model(station, store))
    digest = xxhash.xxh3_128_hexdigest(f"{inputs}{sky_hours_digest(store)}{typical_year}".encode())
    if store.recall(_INPUTS_KEY) == digest:
        return
    record = read_record(station, store)
    collectors = station.collectors if record.gives_tilts else ()
    curves = {receiver: record.year.curves(receiver) for receiver in set(map(record.receiver, collectors))}
    racks = {one: Rack.of(one, curves[record.receiver(one)]) for one in collectors}
    racks = {one: rack for one, rack in racks.items() if not rack.is_dark(YEAR)}
    tables: dict[str, list[Row]] = {"tilts": [], "schedules": [], "earnings": []}
    for collector, rack in racks.items():
        tables["tilts"] += _tilt_rows(record, collector, rack)
        tables["schedules"] += _schedule_rows(collector, rack)
        tables["earnings"] += earning_rows(record, collector, rack, moves[collector.name])
    with store.transaction():
        for table, rows in tables.items():
            replace_rows(store, table, rows)
        refresh_rows(store, "tilt_notes", [{"note": note} for note in (record.notes if racks else [])])
        replace_curves(store, {one.name: rack.curves for one, rack in racks.items()})
        store.remember(_SHORTFALL_KEY, record.shortfall or "")
        store.remember(_INPUTS_KEY, digest)


def issue_advice(station: Station, store: Store, today: date) -> list[str]:
    """Issue the advice that is due and return it in words. Call `update_tilts` first.

    Advice is for today's month or, from the 25th, for the next. Once issued, it is never rewritten.
    """
    month, shortfall = advised_month(today), store.recall(_SHORTFALL_KEY)
    issued = {
        row["collector"]: row for row in table_rows(store, "advice") if row["month"] == month_key(month)
    }
    record = cache(lambda: read_record(station, store))
    advice, planned, standing = [], [], []
    for collector in station.collectors:
        position = position_on(store, collector, max(today, first_day(month)))
        curves = stored_curves(store, collector.name)
        outlook = Outlook([], [], shortfall or _NO_LIGHT)
        if curves is not None and not shortfall:
            planner = Planner(collector, Rack.of(collector, curves), month)
            outlook = outlook_of(planner, position, issued.get(collector.name), today, record)
        advice += outlook.new_advice
        planned += outlook.planned_moves
        state = {"tilt": position.tilt, "moves_left": moves_left(collector, position.moved_in, month)}
        standing.append(
            {"collector": collector.name, "month": month_key(month), **state, "note": outlook.note}
        )
    with store.transaction():
        append_rows(store, "advice", advice)
        refresh_rows(store, "planned_moves", planned)
        refresh_rows(store, "collectors", standing)
    return [row["message"] for row in advice]


def _tilt_rows(record: Record, collector: Collector, rack: Rack) -> list[Row]:
    year, latitude = record.year, record.place.latitude
    shared = {"collector": collector.name, "model": record.model}
    return [
        shared | asdict(best) | {"coverage": year.coverage_of(periods(latitude)[best.period])}
        for best in best_tilts(rack, latitude, year.basis_of)
    ]


def _schedule_rows(collector: Collector, rack: Rack) -> list[Row]:
    schedules = best_schedules(rack, {*USUAL_MOVES, collector.moves_per_year} - {0})
    return [
        {
            "collector": collector.name,
            "moves": moves,
            "from_month": month + 1,
            "tilt": tilt,
            "year_kwh_m2": round(schedule.year_kwh_m2, 3),
            "gain_pct": gain_pct(schedule.year_kwh_m2, schedules[1].year_kwh_m2),
        }
        for moves, schedule in schedules.items()
        for month, tilt in schedule.tilts.items()
    ]
