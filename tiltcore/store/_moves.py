"""The moves that the operator has recorded."""

from datetime import date

from schemas._station import Station
from tiltcore.solar._calendar import day_of_date
from tiltcore.store._days import mark_stale
from tiltcore.store._store import Store


def record_move(station: Station, store: Store, collector: str, on: date, tilt_deg: float) -> None:
    """A second entry for one day corrects the first. A sensor on the collector is modelled anew from that day."""
    with store.transaction():
        store.execute("DELETE FROM internal.moves WHERE collector = ? AND date = ?", [collector, on])
        store.execute("INSERT INTO internal.moves VALUES (?, ?, ?)", [collector, on, tilt_deg])
        if any(plane.collector == collector for plane in station.planes):
            mark_stale(store, day_of_date(on))


def recorded_moves(store: Store, collector: str) -> list[tuple[date, float]]:
    """Dates and tilts, oldest first. A tilt holds from the start of its date."""
    return store.rows("SELECT date, tilt FROM internal.moves WHERE collector = ? ORDER BY date", [collector])
