"""Each collector's best tilts, schedules, earnings and curves of energy against tilt."""

import numpy as np

from schemas.settings import Collector
from tiltcore.advice.plan import USUAL_MOVES, best_schedules
from tiltcore.advice.record import Record
from tiltcore.arrays import Floats
from tiltcore.solar import day_of_date
from tiltcore.store import Row
from tiltcore.studies import (
    ASSUMED_AIR_C,
    YEAR,
    Rack,
    Receiver,
    SweepCache,
    best_tilts,
    column,
    gain_pct,
    hourly_output,
    month_key,
    periods,
    serial_months,
)


def collector_years(record: Record, cache: SweepCache) -> list[Row]:
    """Return a row for each collector that gives any energy, and none while the record holds too little light."""
    rows, curves = [], dict[Receiver, Floats]()
    for collector in record.station.collectors if record.gives_tilts else ():
        year, receiver = record.year_of(collector), record.receiver(collector)
        if receiver not in curves:
            curves[receiver] = year.curves(receiver, cache)
        rack = Rack.of(collector, curves[receiver])
        if rack.is_dark(YEAR):
            continue
        rows.append(
            {
                "collector": collector.name,
                "tilts": _tilt_rows(record, collector, rack),
                "schedules": _schedule_rows(collector, rack),
                "earnings": _earning_rows(record, collector, rack),
                "curves": rack.curves.ravel(),
                "notes": record.notes(collector),
                "energy": collector.energy,
                "light_curves": year.light_curves(receiver, cache).ravel() if receiver.thermal else None,
            }
        )
    return rows


def _tilt_rows(record: Record, collector: Collector, rack: Rack) -> list[Row]:
    year, latitude = record.year_of(collector), record.place.latitude
    return [
        {name: value for name, value in vars(best).items() if name != "energy"}
        | {"coverage": year.coverage_of(periods(latitude)[best.period]), "model": record.model}
        for best in best_tilts(rack, latitude, year.basis_of, collector.energy)
    ]


def _schedule_rows(collector: Collector, rack: Rack) -> list[Row]:
    schedules = best_schedules(rack, {*USUAL_MOVES, collector.moves_per_year} - {0})
    return [
        {
            "moves": moves,
            "from_month": month + 1,
            "tilt": tilt,
            "year_kwh_m2": round(schedule.year_kwh_m2, 3),
            "gain_pct": gain_pct(schedule.year_kwh_m2, schedules[1].year_kwh_m2) if 1 in schedules else None,
        }
        for moves, schedule in schedules.items()
        for month, tilt in schedule.tilts.items()
    ]


def _earning_rows(record: Record, collector: Collector, rack: Rack) -> list[Row]:
    """A row for each month since the first move. Hours that were not measured count on neither side.

    Staying fixed means the tilt in the settings or, where none is set, the best fixed tilt.
    """
    if not (moves := record.moves[collector.name]):
        return []
    move_days, tilts = np.array([day_of_date(on) for on, _ in moves]), np.array([tilt for _, tilt in moves])
    hours = record.hours[record.hours["day"] >= move_days[0]]
    days = hours["day"].to_numpy(dtype=np.int64)
    month, temp_air = serial_months(days) % 12, column(hours, "temp_air")
    if collector.energy == "heat":
        temp_air = np.where(np.isnan(temp_air), record.heat_year.air_c[month], temp_air)
    hours = hours.assign(temp_air=np.nan_to_num(temp_air, nan=ASSUMED_AIR_C))
    fixed_tilt = collector.tilt
    if fixed_tilt is None:  # where monthly limits allow no fixed tilt, they are left aside
        fixed_tilt = (rack if rack.can_stay(YEAR) else Rack(rack.curves, rack.tilts)).best(YEAR).tilt
    moved_tilt = tilts[np.searchsorted(move_days, days, side="right") - 1]
    both_tilts = np.array([moved_tilt, np.full(len(days), fixed_tilt)])
    energy = hourly_output(hours, month, record.receiver(collector), both_tilts).energy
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
