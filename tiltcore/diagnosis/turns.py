"""Decides on which days a tilted sensor is turned, and which way."""

from dataclasses import dataclass

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.diagnosis.facing import (
    DECLARED,
    Fits,
    angle_deg,
    best_direction,
    directions,
    swivels,
    tilt_and_azimuth_deg,
)
from tiltcore.diagnosis.statistics import best_states, groups_of, runs_where, share

SEASON_DAYS = 80  # over which the sun's path changes enough to tell a tilt from a calibration
_LEAST_TURN_DEG = 4.7  # 5, less what the fit may be off by
_HARMLESS_DEG = 3.0
_USUAL_LEVELS = 0.1  # a sound sensor, even a silicon cell, reads within this share of the model
_STEEP_DEG = 60  # from here on, the ground and the horizon bend a day's curve as much as a wrong tilt does
_ALL = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Turn:
    members: Ints  # among the judged days
    direction: Floats
    misfits: Floats  # of every judged day, as declared and as turned
    rival_factor: float | None  # a wrong constant that would look much the same


class TurnJudge:
    def __init__(self, fits: Fits, split_share: Floats, tilt_deg: Floats) -> None:
        self._fits, self._split_share, self._tilt_deg = fits, np.nan_to_num(split_share), tilt_deg
        self._all = np.arange(len(split_share))
        self._whole = self._fitted(self._all)

    def unproven_factors(self) -> Floats:
        """What the direction that best steadies the level does to each day's, if it also suits the curves."""
        weights, level = self._whole[1], self._fits.level
        direction = best_direction(self._fits.with_levels_held(weights, None))
        declared, turned = _misfits(self._fits.pooled(_ALL, weights), direction)
        is_likely = turned < declared
        gains = np.nan_to_num(share(level[:, 1:] @ (direction - DECLARED), level[:, 0]))
        return np.asarray(1 + np.clip(gains, -0.1, 0.1) * is_likely)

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
        split_share, tilt_deg = float(self._split_share[members].mean()), float(self._tilt_deg[members[-1]])
        rival_factor, flatter_deg = None, min(tilt_deg, tilt_and_azimuth_deg(direction, tilt_deg, 0)[0])
        if _steadies_the_level(shape, steady, steady_direction, len(members), split_share):
            direction = steady_direction
        elif _mends_the_shape(shape, direction, len(members), split_share):
            direction = _simplest(shape, steady, direction, tilt_deg)
        elif (
            not len(others)
            and flatter_deg < _STEEP_DEG
            and _mends_both(shape, direction, len(members), split_share)
        ):
            rival_factor = float(1 / shape.level[0, 0])
        else:
            return None
        if angle_deg(direction) < _LEAST_TURN_DEG:
            return None
        return Turn(members, direction, self._fits.costs(np.array([DECLARED, direction]))[0], rival_factor)


def _misfits(shape: Fits, direction: Floats) -> Floats:
    """As declared, and as turned."""
    return np.asarray(shape.costs(np.array([DECLARED, direction]))[0][0])


def _harmless_misfit(shape: Fits) -> float:
    return float(shape.costs(directions()[angle_deg(directions()) <= _HARMLESS_DEG + 0.01])[0].min())


def _mends_the_shape(shape: Fits, direction: Floats, days: int, split_share: float) -> bool:
    """Whether the days' curves fit much better than under any harmless turn. Few days prove little."""
    harmless, turned = _harmless_misfit(shape), _misfits(shape, direction)[1]
    return bool(harmless - turned > 0.3 + 0.2 * split_share + 4 / days and turned < 0.55 * harmless)


def _mends_both(shape: Fits, direction: Floats, days: int, split_share: float) -> bool:
    """A smaller gain will do if the same turn also mends the level: the further off that is, the smaller."""
    (declared, turned), level_error = _misfits(shape, direction), abs(1 / shape.level[0, 0] - 1)
    is_better = declared - turned > 0.1 * split_share + 3 / days and turned < 0.9 * _harmless_misfit(shape)
    most_left = 0.8 if level_error > _USUAL_LEVELS else 0.5
    return bool(is_better and turned < most_left * declared and level_error > _USUAL_LEVELS / 2)


def _simplest(shape: Fits, steady: Fits, direction: Floats, tilt_deg: float) -> Floats:
    """A day's curve tells azimuth far better than tilt, so the declared tilt stands unless the days reject it."""
    tried = np.vstack([direction, swivels(tilt_deg)])
    costs = steady.costs(tried)[0][0] + shape.costs(tried)[1][0]
    costs[0] = 1.2 * costs[0] + 0.15
    return np.asarray(tried[costs.argmin()])


def _steadies_the_level(shape: Fits, steady: Fits, direction: Floats, days: int, split_share: float) -> bool:
    """A wrong tilt hardly bends a day's curve, but moves its level with the seasons. Dirt does only the second."""
    shapes = _misfits(shape, direction)
    strays = _misfits(steady, direction) - shapes
    is_steadier = strays[0] - strays[1] > 0.6 and strays[1] < 0.4 * strays[0]
    return bool(is_steadier and shapes[0] - shapes[1] > 0.03 + 0.07 * split_share + 3 / days)
