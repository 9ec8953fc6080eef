"""A rack's energy at each tilt that it can take, and its best tilt for each month, half-year and year."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from schemas.settings import Collector
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.studies.months import periods
from tiltcore.studies.sweep import TILTS, at_tilts, tilts_of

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
    """`curves` is kWh/m² as 12 months by the sweep's tilts, and January is 0.

    `tilts` are those that it can take, rising. `is_allowed` says, as 12 months by `tilts`, when it may.
    """

    curves: Floats
    tilts: Floats
    is_allowed: Bools | bool = True

    @classmethod
    def of(cls, collector: Collector, curves: Floats, *, whole_degrees: bool = False) -> Self:
        """Its tilts are the notches, or else tenths of a degree, or whole degrees, within the limits."""
        low, high = np.array(collector.monthly_limits).T
        tilts = np.unique(collector.positions or np.concatenate([tilts_of(curves), low, high]))
        is_allowed = (low[:, None] <= tilts) & (tilts <= high[:, None])
        if whole_degrees and not collector.positions:
            # A limit that is not whole stays only where some months have no whole degree in common.
            is_whole = tilts % 1 == 0
            stands_in = (is_allowed[:, ~is_whole, None] <= is_allowed[:, None, is_whole]).all(axis=0)
            is_whole[~is_whole] = ~stands_in.any(axis=1)
            is_allowed &= is_whole
        is_used = is_allowed.any(axis=0)
        return cls(curves, tilts[is_used], is_allowed[:, is_used])

    @cached_property
    def allowed_kwh_m2(self) -> Floats:
        """kWh/m² as 12 months by `tilts`, and -inf where a month's limits forbid the tilt."""
        return np.where(self.is_allowed, at_tilts(self.curves, self.tilts), -np.inf)

    def kwh_m2(self, months: list[int], tilt: float) -> float:
        """Return the energy of these months at any tilt, allowed or not."""
        return float(np.interp(tilt, tilts_of(self.curves), self.curves[months].sum(axis=0)))

    def is_dark(self, months: list[int]) -> bool:
        """Whether these months give next to nothing: for want of sun, or of enough of it for any heat."""
        flat_year = self.curves[:, -len(TILTS)].sum()
        is_dim = self.curves[months].max() <= _DARK_SHARE * flat_year
        return bool(is_dim or self.allowed_kwh_m2[months].max() <= 0)

    def can_stay(self, months: list[int]) -> bool:
        """Whether any one tilt is allowed in all of these months."""
        return bool(np.isfinite(self.allowed_kwh_m2[months]).all(axis=0).any())

    def best(self, months: list[int]) -> Optimum:
        """Return the best of the tilts that are allowed in all of these months. There must be one."""
        energy = self.allowed_kwh_m2[months].sum(axis=0)
        near = self.tilts[energy >= _NEAR_BEST * energy.max()]
        return Optimum(
            float(self.tilts[energy.argmax()]), float(near[0]), float(near[-1]), float(energy.max())
        )

    def adjusted_kwh_m2(self, months: list[int]) -> float:
        """Return the energy with each month at its own best tilt."""
        return float(self.allowed_kwh_m2[months].max(axis=1).sum())

    def weighted_tilt(self, months: list[int]) -> float:
        """Return Wang's eq. 12: the mean of the months' best tilts, weighted by their energy."""
        energy = self.allowed_kwh_m2[months]
        return float(np.average(self.tilts[energy.argmax(axis=1)], weights=energy.max(axis=1) + 1e-12))

    @cached_property
    def spans(self) -> tuple[Floats, Floats]:
        """The best tilt and its energy for a stay from each month (rows) of 1 to 12 months (columns).

        The energy is -inf where no one tilt is allowed for so long.
        """
        ahead: Ints = (np.arange(12)[:, None] + np.arange(12)) % 12
        energy = self.allowed_kwh_m2[ahead].cumsum(axis=1)
        return self.tilts[energy.argmax(axis=2)], energy.max(axis=2)


def gain_pct(kwh: float, against_kwh: float) -> float | None:
    """Return by how many % `kwh` exceeds `against_kwh`, or None if that is zero."""
    return round(100 * (kwh / against_kwh - 1), 3) + 0.0 if against_kwh > 0 else None


@dataclass(frozen=True)
class BestTilt:
    """The best tilt for a period: "1" to "12", "summer", "winter" or "year". Its kWh are the period's sum.

    Tilts are None if the period gives next to no energy. Where monthly limits allow no one tilt throughout,
    the tilts and the energy at them are None.
    """

    period: str
    tilt: float | None
    low: float | None
    """With `high`, the range of tilts within 1 % of the best."""
    high: float | None
    kwh_m2: float | None
    basis: str
    """Where the weather is from: measured, typical-year, estimated or monthly-means."""
    weighted_tilt: float | None
    """Wang's eq. 12: the mean of the months' best tilts, weighted by their energy."""
    flat_kwh_m2: float
    fixed_kwh_m2: float | None
    """At the year's best tilt."""
    monthly_kwh_m2: float
    """With each month at its own best tilt."""
    energy: str = "irradiation"
    """What the kWh are: irradiation, heat or electricity."""


def best_tilts(
    rack: Rack, latitude_deg: float, basis_of: Callable[[list[int]], str], energy: str
) -> tuple[BestTilt, ...]:
    """Return a row for each month, each half-year and the year."""
    fixed_tilt = rack.best(YEAR).tilt if rack.can_stay(YEAR) else None
    rows = []
    for period, months in periods(latitude_deg).items():
        best, is_lit = rack.best(months) if rack.can_stay(months) else None, not rack.is_dark(months)
        rows.append(
            BestTilt(
                period=period,
                tilt=best.tilt if best and is_lit else None,
                low=best.low if best and is_lit else None,
                high=best.high if best and is_lit else None,
                kwh_m2=round(best.kwh_m2, 3) if best else None,
                basis=basis_of(months),
                weighted_tilt=round(rack.weighted_tilt(months), 1) if is_lit else None,
                flat_kwh_m2=round(rack.kwh_m2(months, 0), 3),
                fixed_kwh_m2=None if fixed_tilt is None else round(rack.kwh_m2(months, fixed_tilt), 3),
                monthly_kwh_m2=round(rack.adjusted_kwh_m2(months), 3),
                energy=energy,
            )
        )
    return tuple(rows)
