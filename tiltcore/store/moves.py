"""The moves that the operator has recorded."""

from datetime import date
from typing import NamedTuple

import numpy as np

from schemas.settings import Plane, Station
from tiltcore.arrays import Floats, Ints
from tiltcore.solar import Mount, day_of_date
from tiltcore.store.connection import Store
from tiltcore.store.days import mark_stale


class Move(NamedTuple):
    on: date
    tilt_deg: float


def record_move(station: Station, store: Store, collector: str, on: date, tilt_deg: float) -> None:
    """A second entry for one day corrects the first. A sensor on the collector is modelled anew from that day."""
    with store.transaction():
        strike_move(store, collector, on)
        store.execute("INSERT INTO internal.moves VALUES (?, ?, ?)", [collector, on, tilt_deg])
        if any(plane.collector == collector for plane in station.planes):
            mark_stale(store, day_of_date(on))


def strike_move(store: Store, collector: str, on: date) -> None:
    store.execute("DELETE FROM internal.moves WHERE collector = ? AND date = ?", [collector, on])


def recorded_moves(store: Store, collector: str) -> list[Move]:
    """Return the collector's moves, oldest first. A tilt holds from the start of its date."""
    sql = "SELECT date, tilt FROM internal.moves WHERE collector = ? ORDER BY date"
    return [Move(*row) for row in store.rows(sql, [collector])]


def mount_of(plane: Plane, station: Station, store: Store) -> Mount:
    """Return how a sensor faced on each day: as declared, or as the collector that carries it was moved."""
    holder = next((collector for collector in station.collectors if collector.name == plane.collector), plane)
    assert holder.tilt is not None and holder.azimuth is not None  # the settings' own checks see to it
    moves = recorded_moves(store, plane.collector) if plane.collector else []
    move_days = [day_of_date(on) for on, _ in moves]
    tilts_deg = np.array([holder.tilt, *(tilt for _, tilt in moves)])

    def tilt_deg(days: Ints) -> Floats | float:
        return tilts_deg[np.searchsorted(move_days, days, "right")] if moves else float(tilts_deg[0])

    return Mount(holder.azimuth, tilt_deg)
