"""The exactly optimal yearly round of moves: every one of the 4095 sets of months to move in is tried."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tiltcore.advice.rack import Rack
from tiltcore.arrays import Bools, Floats, Ints

USUAL_MOVES = (1, 2, 3, 4, 6, 12)
_TIE_KWH_M2 = 1e-7


@dataclass(frozen=True)
class Schedule:
    """The tilt to set at the start of some months, counted from 0. A single one holds all year."""

    tilts: dict[int, float]
    year_kwh_m2: float


def move_costs(rack: Rack) -> Floats:
    """A token price for a move in each month. It settles ties: no idle move, and none in the dark."""
    return np.array([_TIE_KWH_M2 * (1.5 if rack.is_dark([month]) else 1) for month in range(12)])


def best_schedules(rack: Rack, limits: set[int]) -> dict[int, Schedule]:
    """For each limit of 1 to 12, the best schedule with at most that many moves a year."""
    is_move, stay = _rounds()
    span_tilts, span_kwh_m2 = rack.spans
    energy = (span_kwh_m2[np.arange(12), stay] * is_move).sum(axis=1)
    merit, moves = energy - is_move @ move_costs(rack), is_move.sum(axis=1)
    schedules = {}
    for limit in sorted(limits):
        best = int(np.where(moves <= limit, merit, -np.inf).argmax())
        months = [0] if moves[best] == 1 else np.flatnonzero(is_move[best]).tolist()
        tilts = {
            month: float(span_tilts[month, stay[best, month] if len(months) > 1 else 11]) for month in months
        }
        schedules[limit] = Schedule(tilts, float(energy[best]))
    return schedules


@cache
def _rounds() -> tuple[Bools, Ints]:
    """For each set of months: whether a month is in it, and how many more pass before the next that is."""
    is_move = (np.arange(1, 2**12)[:, None] >> np.arange(12) & 1).astype(bool)
    following = np.stack([np.roll(is_move, -step, axis=1) for step in range(1, 13)])
    return is_move, following.argmax(axis=0)
