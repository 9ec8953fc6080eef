"""A rack's energy at each tilt that it can take, and its best tilt for each month, half-year and year."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from schemas.settings import Collector
from tiltcore.arrays import Floats, Ints
from tiltcore.studies.months import periods
from tiltcore.studies.sweep import TILTS, at_tilts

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
    """`curves` is kWh/m² as 12 months by TILTS, `tilts` are those allowed, rising, and January is 0."""

    curves: Floats
    tilts: Floats

    @classmethod
    def of(cls, collector: Collector, curves: Floats) -> Self:
        low, high = collector.min_tilt, collector.max_tilt
        return cls(curves, np.unique(collector.positions or np.clip(TILTS, low, high)))

    @cached_property
    def allowed_kwh_m2(self) -> Floats:
        """kWh/m² as 12 months by `tilts`."""
        return at_tilts(self.curves, self.tilts)

    def kwh_m2(self, months: list[int], tilt: float) -> float:
        """Return the energy of these months at any tilt, allowed or not."""
        return float(np.interp(tilt, TILTS, self.curves[months].sum(axis=0)))

    def is_dark(self, months: list[int]) -> bool:
        return bool(self.curves[months].max() <= _DARK_SHARE * self.curves[:, 0].sum())

    def best(self, months: list[int]) -> Optimum:
        energy = self.allowed_kwh_m2[months].sum(axis=0)
        near = self.tilts[energy >= _NEAR_BEST * energy.max()]
        return Optimum(
            float(self.tilts[energy.argmax()]), float(near[0]), float(near[-1]), float(energy.max())
        )

    def adjusted_kwh_m2(self, months: list[int]) -> float:
        """Return the energy with each month at its own best tilt."""
        return float(self.allowed_kwh_m2[months].max(axis=1).sum())

    def weighted_tilt(self, months: list[int]) -> float:
        """Wang's eq. 12: the mean of the months' best tilts, weighted by their energy."""
        allowed_kwh_m2 = self.allowed_kwh_m2[months]
        return float(
            np.average(self.tilts[allowed_kwh_m2.argmax(axis=1)], weights=allowed_kwh_m2.max(axis=1) + 1e-12)
        )

    @cached_property
    def spans(self) -> tuple[Floats, Floats]:
        """The best tilt and its energy for a stay from each month (rows) of 1 to 12 months (columns)."""
        ahead: Ints = (np.arange(12)[:, None] + np.arange(12)) % 12
        energy = self.allowed_kwh_m2[ahead].cumsum(axis=1)
        return self.tilts[energy.argmax(axis=2)], energy.max(axis=2)


def months_from(first: int, count: int) -> list[int]:
    """`count` months of the year, from 0, starting at any serial month."""
    return [(first + step) % 12 for step in range(count)]


def gain_pct(kwh: float, against_kwh: float) -> float | None:
    """Return by how many % `kwh` exceeds `against_kwh`, or None if that is zero."""
    return round(100 * (kwh / against_kwh - 1), 3) + 0.0 if against_kwh > 0 else None


@dataclass(frozen=True)
class BestTilt:
    """The best tilt for a period: "1" to "12", "summer", "winter" or "year". Without sun, tilts are None.

    Energy is the period's sum: irradiation for heat, and electricity for PV.
    """

    period: str
    tilt: float | None
    low: float | None
    """With `high`, the range of tilts within 1 % of the best."""
    high: float | None
    kwh_m2: float
    basis: str
    """Where the weather is from: measured, typical-year, estimated or monthly-means."""
    weighted_tilt: float | None
    """Wang's eq. 12: the mean of the months' best tilts, weighted by their energy."""
    flat_kwh_m2: float
    fixed_kwh_m2: float
    """At the year's best tilt."""
    monthly_kwh_m2: float
    """With each month at its own best tilt."""


def best_tilts(rack: Rack, latitude_deg: float, basis_of: Callable[[list[int]], str]) -> tuple[BestTilt, ...]:
    """Return a row for each month, each half-year and the year."""
    fixed_tilt = rack.best(YEAR).tilt
    rows = []
    for period, months in periods(latitude_deg).items():
        best, is_lit = rack.best(months), not rack.is_dark(months)
        rows.append(
            BestTilt(
                period=period,
                tilt=best.tilt if is_lit else None,
                low=best.low if is_lit else None,
                high=best.high if is_lit else None,
                kwh_m2=round(best.kwh_m2, 3),
                basis=basis_of(months),
                weighted_tilt=round(rack.weighted_tilt(months), 1) if is_lit else None,
                flat_kwh_m2=round(rack.kwh_m2(months, 0), 3),
                fixed_kwh_m2=round(rack.kwh_m2(months, fixed_tilt), 3),
                monthly_kwh_m2=round(rack.adjusted_kwh_m2(months), 3),
            )
        )
    return tuple(rows)
