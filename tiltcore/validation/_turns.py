"""Decides on which days a tilted sensor is turned, and which way."""

from dataclasses import dataclass

import numpy as np

from schemas._arrays import Floats, Ints
from tiltcore.validation._facing import DECLARED, Fits, angle_deg, best_direction, directions
from tiltcore.validation._finding import Casebook
from tiltcore.validation._plane_evidence import PlaneDays
from tiltcore.validation._statistics import best_states, groups_of, periods_of, runs_where, share

_LEAST_TURN_DEG = 4.7  # 5, less what the fit may be off by
_HARMLESS_DEG = 3.0
_ALL = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Turn:
    members: Ints  # among the judged days
    direction: Floats
    misfits: Floats  # of every judged day, as declared and as turned


class TurnJudge:
    def __init__(self, fits: Fits, split_share: Floats) -> None:
        self._fits, self._split_share = fits, np.nan_to_num(split_share)
        self._all = np.arange(len(split_share))
        self._whole = self._fitted(self._all)

    def slight_factors(self) -> Floats:
        """What the whole record's direction does to each day's level, if it is near the declared one."""
        direction, level = self._whole[0], self._fits.level
        gains = np.nan_to_num(share(level[:, 1:] @ (direction - DECLARED), level[:, 0]))
        return np.asarray(1 + np.clip(gains, -0.1, 0.1) * (angle_deg(direction) < _LEAST_TURN_DEG + 1))

    def turns(self) -> list[Turn]:
        whole = self._turn(self._all)
        if whole and (self._states(whole.direction[None]) == 0).all():
            return [whole]
        states, turns = self._states(self._candidates()), []
        for run in runs_where(states >= 0):
            joined = self._turn(self._all[run])
            pieces = groups_of(self._all[run], np.diff(states[run]) != 0)
            turns += [joined] if joined or len(pieces) == 1 else [self._turn(piece) for piece in pieces]
        # A slight turn of the whole record may pass the limit in the season that shows it most.
        slight = DECLARED if angle_deg(self._whole[0]) >= _LEAST_TURN_DEG else self._whole[0]
        return [
            turn for turn in turns if turn and turn.direction @ slight < np.cos(np.radians(_HARMLESS_DEG))
        ]

    def _fitted(self, members: Ints) -> tuple[Floats, Floats]:
        """The best direction for these days, and their weights: a day that it fits badly counts for little."""
        fits, direction = self._fits[members], DECLARED
        for _ in range(2):
            weights = 1 / (1 + fits.costs(direction[None])[0][:, 0])
            direction = best_direction(fits.pooled(_ALL, weights))
        return direction, weights

    def _candidates(self) -> Floats:
        """Directions that fit some week or season clearly better than the declared one, each unlike the others."""
        weights = 1 / (1 + self._fits.costs(DECLARED[None])[0][:, 0])
        costs = np.vstack(
            [np.add(*self._fits.pooled(self._all[::days], weights).costs(directions())) for days in (6, 40)]
        )
        best, gains = directions()[costs.argmin(axis=1)], costs[:, 0] - costs.min(axis=1)
        chosen = np.empty((0, 3))
        for direction in best[np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0.15)]]:
            if angle_deg(direction) > _HARMLESS_DEG and (chosen @ direction < np.cos(np.radians(3))).all():
                chosen = np.vstack([chosen, direction])
        return chosen[:24]

    def _states(self, candidates: Floats) -> Ints:
        # The logarithm keeps a day that nothing fits from outweighing the others.
        costs = np.log(0.5 + np.add(*self._fits.costs(np.vstack([DECLARED, candidates]))))
        return best_states((costs[:, :1] - costs[:, 1:]).T, switch_cost=2)

    def _turn(self, members: Ints) -> Turn | None:
        """The direction of these days, if it is beyond doubt."""
        direction, weights = self._whole if len(members) == len(self._all) else self._fitted(members)
        fits = self._fits[members]
        shape = fits.pooled(_ALL, weights)
        others = np.delete(self._fits.level[:, 0], members)
        steady = fits.with_levels_held(weights, float(np.median(others)) if len(others) >= 5 else None)
        steady_direction = best_direction(steady)
        split_share = float(self._split_share[members].mean())
        if _mends_the_level(shape, steady, steady_direction, len(members), split_share):
            direction = steady_direction
        elif not _mends_the_shape(shape, direction, len(members), split_share):
            return None
        if angle_deg(direction) < _LEAST_TURN_DEG:
            return None
        return Turn(members, direction, self._fits.costs(np.array([DECLARED, direction]))[0])


def _mends_the_shape(shape: Fits, direction: Floats, days: int, split_share: float) -> bool:
    """Whether the days' curves fit much better than under any harmless turn. Few days prove little."""
    harmless = shape.costs(directions()[angle_deg(directions()) <= _HARMLESS_DEG + 0.01])[0].min()
    (declared, turned), levels = (costs[0] for costs in shape.costs(np.array([DECLARED, direction])))
    least = 0.2 * split_share + 4 / days
    # Less will do if the same turn also brings a level that was far off back to 1.
    is_borne_out = (
        levels[0] - levels[1] > 0.2 and declared - turned > 0.12 + least and turned < 0.5 * declared
    )
    return bool(is_borne_out or (harmless - turned > 0.3 + least and turned < 0.55 * harmless))


def _mends_the_level(shape: Fits, steady: Fits, direction: Floats, days: int, split_share: float) -> bool:
    """A wrong tilt hardly bends a day's curve, but moves its level with the seasons. Dirt does only the second."""
    both = np.array([DECLARED, direction])
    shapes = shape.costs(both)[0][0]
    strays = steady.costs(both)[0][0] - shapes
    is_steadier = strays[0] - strays[1] > 0.6 and strays[1] < 0.4 * strays[0]
    return bool(is_steadier and shapes[0] - shapes[1] > 0.03 + 0.07 * split_share + 3 / days)


def flat_periods_of(book: Casebook, name: str, plane: PlaneDays) -> list[tuple[slice, bool]]:
    """Near an equinox a level sensor's curve has the shape of a tilted one's. It shows by reading what GHI reads."""
    if "ghi" not in book.record.channels:
        return []
    level, tilted = (book.record.channels[one].mean for one in ("ghi", name))
    is_bright = level > 0.3 * np.fmax.reduce(level, axis=1)[:, None]
    # The second worst hour, since a shadow may spoil one.
    apart = np.sort(np.nan_to_num(np.abs(share(tilted, level) - 1)) * is_bright)[:, -2]
    is_sunny = plane.sunny_hours >= 5
    is_off = is_sunny & (np.abs(plane.ratio - 1) > np.maximum(0.15, 2 * plane.doubt)) & (plane.tilt_deg >= 5)
    is_off &= ~book.explained([name, "ghi"], "clock-shift")
    sunny, periods = np.flatnonzero(is_sunny), []
    for days, is_open in periods_of(is_off & (apart < 0.07), is_sunny & (apart > 0.1)):
        # A sensor that reads too low passes through GHI's level in some season, but without a jump.
        before = plane.ratio[sunny[sunny < days.start][-1:]] - plane.ratio[days.start]
        after = plane.ratio[sunny[sunny >= days.stop][:1]] - plane.ratio[days.stop - 1]
        if (np.abs(np.append(before, after)) > 0.1).all():
            periods.append((days, is_open))
    return periods
