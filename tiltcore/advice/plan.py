"""The best yearly schedule of moves, and the plan that leads a collector from its present tilt into it.

A move made out of turn cannot be made again for twelve months, so simply following the schedule could leave
a collector out of step for ever. The plan is the best way, within the limit, to join the schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, TypeVar

import numpy as np

from schemas.settings import Collector
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.studies import Rack, gain_pct, months_from

USUAL_MOVES = (1, 2, 3, 4, 6, 12)
_TIE_KWH_M2 = 1e-7
Reason = Literal[
    "gain", "unknown-position", "at-best", "small-gain", "no-moves-left", "saving-moves", "dark", "limit"
]
_History = TypeVar("_History", int, Ints)
_MONTHS_TO_JOIN = 36
_HISTORIES = np.arange(2**11)  # bit n: there was a move n + 1 months ago


@dataclass(frozen=True)
class Schedule:
    """The tilt to set at the start of some months, counted from 0. A single one holds all year."""

    tilts: dict[int, float]
    year_kwh_m2: float


def move_costs(rack: Rack) -> Floats:
    """Return a tiny cost in kWh/m² for a move in each month. It breaks ties against moves that gain nothing."""
    return np.array([_TIE_KWH_M2 * (1.5 if rack.is_dark([month]) else 1) for month in range(12)])


def best_schedules(rack: Rack, limits: set[int]) -> dict[int, Schedule]:
    """Return, for each limit, the best schedule with at most that many moves. All 4095 sets of months are tried.

    A limit with too few moves to keep the rack's monthly limits is left out.
    """
    is_move, stay = _month_sets()
    span_tilts, span_kwh_m2 = rack.spans
    energy = np.where(is_move, span_kwh_m2[np.arange(12), stay], 0).sum(axis=1)
    merit, moves = energy - is_move @ move_costs(rack), is_move.sum(axis=1)
    schedules = {}
    for limit in sorted(limit for limit in limits if np.isfinite(merit[moves <= limit]).any()):
        best = int(np.where(moves <= limit, merit, -np.inf).argmax())
        months = [0] if moves[best] == 1 else np.flatnonzero(is_move[best]).tolist()
        tilts = {
            month: float(span_tilts[month, stay[best, month] if len(months) > 1 else 11]) for month in months
        }
        schedules[limit] = Schedule(tilts, float(energy[best]))
    return schedules


@cache
def _month_sets() -> tuple[Bools, Ints]:
    """For each set of months: whether a month is in it, and how many more pass before the next that is."""
    is_move = (np.arange(1, 2**12)[:, None] >> np.arange(12) & 1).astype(bool)
    following = np.stack([np.roll(is_move, -step, axis=1) for step in range(1, 13)])
    return is_move, following.argmax(axis=0)


@dataclass(frozen=True)
class Step:
    """One month's decision. `best_tilt` and the gains are for the `stay` months from `month`, a serial month.

    On a hold, the gains are those that are passed up.
    """

    month: int
    reason: Reason
    from_tilt: float | None
    best_tilt: float
    stay: int
    gain_pct: float | None
    gain_kwh_m2: float | None

    @property
    def is_move(self) -> bool:
        return self.reason in ("gain", "unknown-position", "limit")

    @property
    def to_tilt(self) -> float | None:
        return self.best_tilt if self.is_move else self.from_tilt


def moves_left(collector: Collector, moved_in: Sequence[int], month: int) -> int:
    """Of the limit, in the twelve months that end with `month`. `moved_in` has each move's month."""
    return max(collector.moves_per_year - sum(0 <= month - moved < 12 for moved in moved_in), 0)


@dataclass(frozen=True)
class Planner:
    """Plans for one collector, from `first_month`, a serial month."""

    collector: Collector
    rack: Rack
    first_month: int

    def steps(self, month: int, tilt: float | None, moved_in: Sequence[int]) -> list[Step]:
        """From `month` to a year after `first_month`, if every step is followed."""
        moved_in, steps = list(moved_in), []
        for coming in range(month, self.first_month + 12):
            step = self.step(coming, tilt, moved_in)
            tilt = step.to_tilt
            moved_in += [coming] * step.is_move
            steps.append(step)
        return steps

    def step(self, month: int, tilt: float | None, moved_in: Sequence[int]) -> Step:
        """Return the decision for one month."""
        can_move = moves_left(self.collector, moved_in, month) > 0
        stay, is_due = (
            self._best_stay(month, tilt, moved_in) if can_move else (self._wait(month, moved_in), False)
        )
        stay = min(stay, self._longest_stay(month))
        months = months_from(month, stay)
        best = self.rack.best(months)
        now_kwh_m2 = None if tilt is None else self.rack.kwh_m2(months, tilt)
        gain = None if now_kwh_m2 is None else gain_pct(best.kwh_m2, now_kwh_m2)
        gain_kwh_m2 = None if now_kwh_m2 is None else best.kwh_m2 - now_kwh_m2
        reasons: dict[Reason, bool] = {  # the first that holds
            "limit": not self.may_stand(tilt, months if is_due else months[:1]),
            "dark": self.rack.is_dark([month % 12]),
            "at-best": gain_kwh_m2 is not None and gain_kwh_m2 <= 1e-9,
            "small-gain": gain is not None and gain < self.collector.min_gain_pct,
            "no-moves-left": not can_move,
            "saving-moves": not is_due,
            "unknown-position": tilt is None,
            "gain": True,
        }
        reason = next(name for name, holds in reasons.items() if holds)
        return Step(month, reason, tilt, best.tilt, stay, gain, gain_kwh_m2)

    def may_stand(self, tilt: float | None, months: list[int]) -> bool:
        """Limits that change with the month guard against snow and storms, so they come before any gain."""
        if tilt is None or not self.collector.has_monthly_limits:
            return True
        limits = self.collector.monthly_limits
        return all(limits[month][0] <= tilt <= limits[month][1] for month in months)

    def _longest_stay(self, month: int) -> int:
        """The most months from this one for which any one tilt is allowed."""
        return int(np.isfinite(self.rack.spans[1][month % 12]).sum())

    def _wait(self, month: int, moved_in: Sequence[int]) -> int:
        """The months until a move is allowed again, and 12 at most."""
        return next((wait for wait in range(1, 12) if moves_left(self.collector, moved_in, month + wait)), 12)

    def _best_stay(self, month: int, tilt: float | None, moved_in: Sequence[int]) -> tuple[int, bool]:
        """How long the tilt should stay from `month`, and whether it should be set anew for that."""
        if self.collector.moves_per_year == 12:
            return 1, True
        if len(self._scheduled_months) == 1:
            return 12, True
        history = sum(1 << (month - moved - 1) for moved in set(moved_in) if 0 < month - moved < 12)
        later = self._future_kwh_m2[month - self.first_month + 1 :]
        after_move = [later[stay, _shifted(history, stay + 1, has_moved=True)] for stay in range(12)]
        moving = self.rack.spans[1][month % 12] + after_move - self._costs[month % 12]
        if np.isneginf(moving).all() and not self.may_stand(tilt, [month % 12]):
            return 12, True  # too few moves are left to join the schedule, so it stays for as long as it may
        if tilt is None:
            return int(moving.argmax()) + 1, True
        so_far = np.cumsum(
            [
                self.rack.kwh_m2([one], tilt) if self.may_stand(tilt, [one]) else -np.inf
                for one in months_from(month, 12)
            ]
        )
        has_moved = month in moved_in
        holding = so_far + [
            later[stay, _shifted(history, stay + 1, has_moved=has_moved)] for stay in range(12)
        ]
        is_due = bool(moving.max() > holding.max())
        return int((moving if is_due else holding).argmax()) + 1, is_due

    @cached_property
    def _scheduled_months(self) -> list[int]:
        limit = self.collector.moves_per_year
        return list(best_schedules(self.rack, {limit})[limit].tilts)

    @cached_property
    def _costs(self) -> Floats:
        return move_costs(self.rack)

    @cached_property
    def _future_kwh_m2(self) -> Floats:
        """The most energy from a move in each month (rows), after each history (columns), to the end.

        The last year is the schedule itself. It is -inf where the limit or the schedule forbids a move.
        """
        joined = _MONTHS_TO_JOIN + (self._scheduled_months[0] - self.first_month) % 12
        future = np.full((joined + 24, len(_HISTORIES)), -np.inf)
        future[joined + 12] = 0
        is_spent = np.bitwise_count(_HISTORIES) >= self.collector.moves_per_year
        shifted = np.array([_shifted(_HISTORIES, stay, has_moved=True) for stay in range(1, 13)])
        next_move = joined + 12
        for index in reversed(range(joined + 12)):
            month = (self.first_month + index) % 12
            if index >= joined and month not in self._scheduled_months:
                continue
            stays = (
                np.arange(min(12, joined - index)) if index < joined else np.array([next_move - index - 1])
            )
            options = (
                future[index + 1 + stays[:, None], shifted[stays]] + self.rack.spans[1][month, stays, None]
            )
            future[index] = np.where(is_spent, -np.inf, options.max(axis=0) - self._costs[month])
            next_move = index
        return future


def _shifted(history: _History, months: int, *, has_moved: bool) -> _History:
    """The history some months later, with or without a move in the present month."""
    return ((history << 1 | has_moved) << (months - 1)) & (len(_HISTORIES) - 1)
