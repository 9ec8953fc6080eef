"""Each collector's best tilts, schedules, earnings and curves of energy against tilt."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from schemas.settings import Collector
from tiltcore.advice.plan import USUAL_MOVES, best_schedules
from tiltcore.advice.record import Record
from tiltcore.solar import day_of_date
from tiltcore.store.connection import Row
from tiltcore.studies import (
    ASSUMED_AIR_C,
    YEAR,
    Rack,
    best_tilts,
    gain_pct,
    month_key,
    output_kwh_m2,
    periods,
    serial_months,
)


def collector_years(record: Record, moves: Mapping[str, Sequence[tuple[date, float]]]) -> list[Row]:
    """A row for each collector, and none while the record holds too little light."""
    collectors = record.station.collectors if record.gives_tilts else ()
    curves = {receiver: record.year.curves(receiver) for receiver in set(map(record.receiver, collectors))}
    racks = {one: Rack.of(one, curves[record.receiver(one)]) for one in collectors}
    return [
        {
            "collector": collector.name,
            "tilts": _tilt_rows(record, rack),
            "schedules": _schedule_rows(collector, rack),
            "earnings": _earning_rows(record, collector, rack, moves[collector.name]),
            "curves": rack.curves.ravel(),
            "notes": record.notes(for_pv=collector.kind == "pv"),
        }
        for collector, rack in racks.items()
        if not rack.is_dark(YEAR)
    ]


def _tilt_rows(record: Record, rack: Rack) -> list[Row]:
    year, latitude = record.year, record.place.latitude
    return [
        vars(best) | {"coverage": year.coverage_of(periods(latitude)[best.period]), "model": record.model}
        for best in best_tilts(rack, latitude, year.basis_of)
    ]


def _schedule_rows(collector: Collector, rack: Rack) -> list[Row]:
    schedules = best_schedules(rack, {*USUAL_MOVES, collector.moves_per_year} - {0})
    return [
        {
            "moves": moves,
            "from_month": month + 1,
            "tilt": tilt,
            "year_kwh_m2": round(schedule.year_kwh_m2, 3),
            "gain_pct": gain_pct(schedule.year_kwh_m2, schedules[1].year_kwh_m2),
        }
        for moves, schedule in schedules.items()
        for month, tilt in schedule.tilts.items()
    ]


def _earning_rows(
    record: Record, collector: Collector, rack: Rack, moves: Sequence[tuple[date, float]]
) -> list[Row]:
    """A row for each month since the first move. Hours that were not measured count on neither side.

    Staying fixed means the tilt in the settings or, where none is set, the best fixed tilt.
    """
    if not moves:
        return []
    move_days, tilts = np.array([day_of_date(on) for on, _ in moves]), np.array([tilt for _, tilt in moves])
    hours = record.hours[record.hours["day"] >= move_days[0]].fillna({"temp_air": ASSUMED_AIR_C})
    days = hours["day"].to_numpy(dtype=np.int64)
    fixed_tilt = rack.best(YEAR).tilt if collector.tilt is None else collector.tilt
    moved_tilt = tilts[np.searchsorted(move_days, days, side="right") - 1]
    energy = output_kwh_m2(
        hours, record.receiver(collector), np.array([moved_tilt, np.full(len(days), fixed_tilt)])
    )
    months, index = np.unique(serial_months(days), return_inverse=True)
    moved, fixed = (np.bincount(index, one, len(months)).tolist() for one in energy)
    return [
        {
            "month": month_key(month),
            "fixed_tilt": fixed_tilt,
            "kwh_m2": round(kwh_m2, 3),
            "fixed_kwh_m2": round(fixed_kwh_m2, 3),
            "gain_pct": gain_pct(kwh_m2, fixed_kwh_m2),
            "gain_kwh": round((kwh_m2 - fixed_kwh_m2) * collector.area, 3),
        }
        for month, kwh_m2, fixed_kwh_m2 in zip(months.tolist(), moved, fixed, strict=True)
    ]
