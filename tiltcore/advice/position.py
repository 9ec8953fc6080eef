"""Where a collector stands, and the moves that it has spent, from the moves that were recorded."""

from dataclasses import dataclass
from datetime import date

from schemas.settings import Collector
from tiltcore.advice.calendar import advised_month, month_key, serial_month
from tiltcore.store.connection import Store, table_rows
from tiltcore.store.moves import recorded_moves


@dataclass(frozen=True)
class Position:
    """`tilt` is None if unknown. `moved_in` has, for each move, the serial month that it counts for."""

    tilt: float | None
    moved_in: list[int]


def position_on(store: Store, collector: Collector, day: date) -> Position:
    """A move made ahead, on advice already issued for the next month, counts for that month.

    An entry that repeats the tilt before it is no move.
    """
    advice = table_rows(store, "advice", collector.name)
    issued = {(row["month"], row["from_tilt"]): row["issued"] for row in advice if row["action"] == "move"}
    tilt, moved_in = collector.tilt, []
    for on, new_tilt in recorded_moves(store, collector.name):
        if on <= day and new_tilt != tilt:
            is_ahead = issued.get((month_key(advised_month(on)), tilt), date.max) <= on
            moved_in.append(advised_month(on) if is_ahead else serial_month(on))
            tilt = new_tilt
    return Position(tilt, moved_in)
