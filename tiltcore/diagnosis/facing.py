"""How well each direction explains a tilted sensor's days.

A day is judged by the shape of its curve, whatever its height, so dirt or a wrong constant is not taken for a turn.
A direction is a unit vector along the declared normal, down the declared slope and across it.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.plane_evidence import PAIRS, TERMS

DECLARED = np.array([1.0, 0.0, 0.0])
# How wrong the grazing, ground and sky terms may be, as shares. A reference cell's glass loses half the first.
_MODEL_SPREADS = np.array([1.0, 0.5, 0.15])
_COLD_SPREADS = np.array([1.0, 2.0, 0.15])  # the ground may be white
_LEVEL_SPREAD = 0.14
_STRAY_SPREAD = 0.03  # of a sound sensor's level from day to day and through the seasons


@dataclass(frozen=True)
class Fits:
    """For each day or group of days: misfit as a quadratic form, and modelled over measured as a linear one."""

    misfit: Floats
    level: Floats

    @classmethod
    def of_days(cls, products: Floats, is_cold: Bools) -> Self:
        full = np.empty((len(products), len(TERMS), len(TERMS)))
        full[:, PAIRS[0], PAIRS[1]] = full[:, PAIRS[1], PAIRS[0]] = products
        level = full[:, :-1, -1] / full[:, -1:, -1]
        shape = full[:, :-1, :-1] - level[:, :, None] * full[:, None, :-1, -1]
        spreads = np.where(is_cold[:, None], _COLD_SPREADS, _MODEL_SPREADS)
        model_errors = np.linalg.solve(shape[:, 4:, 4:] + np.eye(3) / spreads[:, None] ** 2, shape[:, 4:, :4])
        return cls(shape[:, :4, :4] - shape[:, :4, 4:] @ model_errors, level[:, :4])

    def __getitem__(self, days: Ints | slice) -> "Fits":
        return Fits(self.misfit[days], self.level[days])

    def pooled(self, firsts: Ints, weights: Floats) -> "Fits":
        """The weighted mean of each group of days. The groups begin at `firsts`."""
        totals = np.add.reduceat(weights, firsts)[:, None]
        misfit = np.add.reduceat(self.misfit * weights[:, None, None], firsts) / totals[..., None]
        return Fits(misfit, np.add.reduceat(self.level * weights[:, None], firsts) / totals)

    def with_levels_held(self, weights: Floats, usual_level: float | None) -> "Fits":
        """All days as one, whose misfit also counts how far their levels stray from the usual, or from their mean."""
        whole = self.pooled(np.zeros(1, np.int64), weights)
        centre = whole.level if usual_level is None else np.array([[usual_level, 0, 0, 0]])
        strays = (self.level - centre) / _STRAY_SPREAD
        return Fits(whole.misfit + (strays.T * weights) @ strays / weights.sum(), whole.level)

    def costs(self, directions: Floats) -> tuple[Floats, Floats]:
        """Days by directions: the misfit of the shape, and the cost of a level far from 1."""
        terms = np.column_stack([np.ones(len(directions)), directions - DECLARED])
        level = np.maximum(self.level @ terms.T, 0.01)
        shape = self.misfit.reshape(-1, 16) @ (terms[:, :, None] * terms[:, None, :]).reshape(-1, 16).T
        # A direction that gets less light would have a smaller misfit for that alone.
        usual = np.maximum(self.level[:, :1], 0.5)
        far = ((level - 1) / _LEVEL_SPREAD) ** 2
        # As declared, any level is one fault. A turn that leaves the level far off would take two.
        is_declared = directions[:, 0] >= 1
        return np.maximum(shape, 0) * (usual / level) ** 2, np.where(is_declared, far / (1 + far), far)


@cache
def directions() -> Floats:
    """Rings round the declared normal, which comes first: close together near it, and wider apart far off."""
    rings = []
    for angle in np.radians([0, *range(1, 12), *range(12, 30, 3), *range(30, 181, 10)]):
        turns = np.linspace(0, 2 * np.pi, 32, endpoint=False) if angle else np.zeros(1)
        rings.append(
            np.column_stack(
                [np.cos(angle) + 0 * turns, *(np.sin(angle) * f(turns) for f in (np.cos, np.sin))]
            )
        )
    return np.vstack(rings)


def swivels(tilt_deg: float) -> Floats:
    """The directions of the declared tilt, at every other azimuth."""
    tilt, turns = np.radians(tilt_deg), np.radians(np.arange(1, 360))
    ahead, up = np.sin(tilt) * np.cos(turns), np.cos(tilt)
    along, down = up * np.cos(tilt) + ahead * np.sin(tilt), ahead * np.cos(tilt) - up * np.sin(tilt)
    return np.column_stack([along, down, np.sin(tilt) * np.sin(turns)])


def best_direction(fit: Fits) -> Floats:
    """For one group of days: the best of `directions`, refined on ever finer grids."""
    tried = directions()
    steps = np.stack(np.meshgrid(*[np.arange(-3, 4)] * 3), axis=-1).reshape(-1, 3)
    for spacing in (0.05, 0.02, 0.007, 0.002, 0.0):
        best: Floats = tried[np.add(*fit.costs(tried))[0].argmin()]
        tried = best + spacing * steps
        tried /= np.linalg.norm(tried, axis=1, keepdims=True)
    return best


def angle_deg(direction: Floats) -> Floats:
    """From the declared normal."""
    return np.asarray(np.degrees(np.arccos(np.clip(direction[..., 0], -1, 1))))


def tilt_and_azimuth_deg(direction: Floats, tilt_deg: float, azimuth_deg: float) -> tuple[float, float]:
    along, down, across = direction
    tilt = np.radians(tilt_deg)
    up, ahead = along * np.cos(tilt) - down * np.sin(tilt), along * np.sin(tilt) + down * np.cos(tilt)
    return float(np.degrees(np.arccos(np.clip(up, -1, 1)))), float(
        (azimuth_deg + np.degrees(np.arctan2(across, ahead))) % 360
    )
