"""What a station's weather makes of each collector: its best tilts, schedules, earnings and curves."""

from collections.abc import Mapping, Sequence
from datetime import date

from schemas.settings import Collector
from tiltcore.advice.best_tilts import best_tilts
from tiltcore.advice.calendar import periods
from tiltcore.advice.earnings import earning_rows
from tiltcore.advice.rack import YEAR, Rack, gain_pct
from tiltcore.advice.record import Record
from tiltcore.advice.schedule import USUAL_MOVES, best_schedules
from tiltcore.store.connection import Row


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
            "earnings": earning_rows(record, collector, rack, moves[collector.name]),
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
