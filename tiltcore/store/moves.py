"""The moves that the operator has recorded."""

from datetime import date
from typing import NamedTuple

from schemas.settings import END_OF_TIME_S, Correction, Plane, Station
from tiltcore.solar import Mount, day_of_date, day_start_s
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
    """Return how a sensor faced over time: as an event says, or else as declared or as its collector was moved."""
    holder = next((collector for collector in station.collectors if collector.name == plane.collector), plane)
    assert holder.tilt is not None and holder.azimuth is not None  # the settings' own checks see to it
    moves = [
        Correction(
            plane.name, "tilt", day_start_s(day_of_date(on), station.site.zone), END_OF_TIME_S, tilt_deg
        )
        for on, tilt_deg in (recorded_moves(store, plane.collector) if plane.collector else [])
    ]
    events = [
        one for one in station.corrections if one.channel == plane.name and one.action in ("tilt", "azimuth")
    ]
    turns = moves + events  # a later entry overrides an earlier one
    changes_s = sorted(
        {edge for one in turns for edge in (one.first_s, one.last_s + 1) if 0 < edge < END_OF_TIME_S}
    )

    def angles_deg(action: str, declared_deg: float) -> tuple[float, ...]:
        latest_first = [one for one in reversed(turns) if one.action == action]
        return tuple(
            next(
                (one.value for one in latest_first if one.first_s <= at_s <= one.last_s), float(declared_deg)
            )
            for at_s in (0, *changes_s)
        )

    return Mount(angles_deg("tilt", holder.tilt), angles_deg("azimuth", holder.azimuth), tuple(changes_s))
