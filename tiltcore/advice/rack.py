"""A rack's energy at each tilt that it can take, and the best of them for any run of months."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from schemas.settings import Collector
from tiltcore.advice.sweep import TILTS, at_tilts
from tiltcore.arrays import Floats, Ints

YEAR = list(range(12))
_DARK_SHARE = 0.001  # of the year; a month that gives less has no best tilt
_NEAR_BEST = 0.99


@dataclass(frozen=True)
class Optimum:
    """The best tilt, its energy, and the lowest and highest tilts within 1 % of that."""

    tilt: float
    low: float
    high: float
    kwh_m2: float


@dataclass(frozen=True)
class Rack:
    """`curves` is kWh/m² as 12 months by TILTS, `tilts` are those on offer, rising, and January is 0."""

    curves: Floats
    tilts: Floats

    @classmethod
    def of(cls, collector: Collector, curves: Floats) -> Self:
        low, high = collector.min_tilt, collector.max_tilt
        return cls(curves, np.unique(collector.positions or np.clip(TILTS, low, high)))

    @cached_property
    def offers(self) -> Floats:
        """kWh/m² as 12 months by `tilts`."""
        return at_tilts(self.curves, self.tilts)

    def kwh_m2(self, months: list[int], tilt: float) -> float:
        """At any tilt, on offer or not."""
        return float(np.interp(tilt, TILTS, self.curves[months].sum(axis=0)))

    def is_dark(self, months: list[int]) -> bool:
        return bool(self.curves[months].max() <= _DARK_SHARE * self.curves[:, 0].sum())

    def best(self, months: list[int]) -> Optimum:
        energy = self.offers[months].sum(axis=0)
        near = self.tilts[energy >= _NEAR_BEST * energy.max()]
        return Optimum(
            float(self.tilts[energy.argmax()]), float(near[0]), float(near[-1]), float(energy.max())
        )

    def adjusted_kwh_m2(self, months: list[int]) -> float:
        """With each month at its own best tilt."""
        return float(self.offers[months].max(axis=1).sum())

    def weighted_tilt(self, months: list[int]) -> float:
        """Wang's eq. 12: the mean of the months' best tilts, weighted by their energy."""
        offers = self.offers[months]
        return float(np.average(self.tilts[offers.argmax(axis=1)], weights=offers.max(axis=1) + 1e-12))

    @cached_property
    def spans(self) -> tuple[Floats, Floats]:
        """The best tilt and its energy for a stay from each month (rows) of 1 to 12 months (columns)."""
        ahead: Ints = (np.arange(12)[:, None] + np.arange(12)) % 12
        energy = self.offers[ahead].cumsum(axis=1)
        return self.tilts[energy.argmax(axis=2)], energy.max(axis=2)


def months_from(first: int, count: int) -> list[int]:
    """`count` months of the year, from 0, starting at any serial month."""
    return [(first + step) % 12 for step in range(count)]


def gain_pct(kwh: float, against_kwh: float) -> float | None:
    return round(100 * (kwh / against_kwh - 1), 3) + 0.0 if against_kwh > 0 else None
