"""Energy against tilt, for each month, in steps of 0.1°, and a rack's best tilts on those curves.

On an open rack, an hour's irradiance is linear in four shapes of the tilt (1, cos β, sin β and Muneer's M), with
one set of factors while the sun is on the plane and another once it has passed behind. PV output is quadratic in
them. So the factors are summed over the hours first, and meet the tilts only at the end.

Heat and shade are not linear. For them every hour is worked out at every whole degree, and the sums are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
import pandas as pd
import xxhash

from schemas.settings import Collector
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar import muneer_shape, sun_ahead
from tiltcore.studies.months import periods
from tiltcore.studies.receiver import (
    Output,
    Receiver,
    column,
    hourly_output,
    power_terms,
    sky_of,
    sky_weights,
)
from tiltcore.versioning import inputs_digest

SIGNED_TILTS = np.arange(-900, 901) / 10
TILTS = SIGNED_TILTS[900:]
WEATHER_COLUMNS = ["duration_h", "ghi", "dni", "dhi", "temp_air", "albedo"]
WEATHER_COLUMNS += ["sun_east", "sun_north", "sun_up", "extraterrestrial_w_m2"]
_RADIANS = np.radians(TILTS)
_SHAPES = np.array([np.ones_like(TILTS), np.cos(_RADIANS), np.sin(_RADIANS), muneer_shape(_RADIANS)])
_FIRST, _SECOND = np.array(list(combinations_with_replacement(range(4), 2))).T
_PV_SHAPES = np.vstack([_SHAPES, _SHAPES[_FIRST] * _SHAPES[_SECOND] * (1 + (_FIRST != _SECOND))[:, None]])
_DIRECT_ROWS = 256
YEAR = list(range(12))
_DARK_SHARE = 0.001  # of the year; a month that gives less has no best tilt
_NEAR_BEST = 0.99


@dataclass
class SweepCache:
    """The sums of groups of hours at each whole degree, by a digest of the hours and the receiver.

    New readings change only a few groups. `earlier` holds those of the last run, and `used` gathers this run's.
    """

    earlier: dict[str, Floats] = field(default_factory=dict)
    used: dict[str, Floats] = field(default_factory=dict)


def sweep_kwh_m2(
    hours: pd.DataFrame, month: Ints, receiver: Receiver, cache: SweepCache | None = None
) -> Floats:
    """Return the energy of these hours, as 12 months by TILTS, or by SIGNED_TILTS if the receiver has them.

    `month` is each hour's, from 0.
    """
    if receiver.thermal or receiver.rows or receiver.horizon:
        return sweep_each_hour(hours, month, receiver, cache).energy
    forwards = _sweep_open_rack(hours, month, receiver)
    return (
        both_ways(_sweep_open_rack(hours, month, turned(receiver)), forwards)
        if receiver.has_negative_tilts
        else forwards
    )


def sweep_each_hour(
    hours: pd.DataFrame, month: Ints, receiver: Receiver, cache: SweepCache | None = None
) -> Output:
    """Return both light and energy, as `sweep_kwh_m2` does the energy."""
    cache = cache or SweepCache()
    tilts = (SIGNED_TILTS if receiver.has_negative_tilts else TILTS)[::10]
    # Hours that depend on the rest of the record change with every reading, so they are grouped apart.
    group = month * 2 + (hours["is_derived"].to_numpy(dtype=bool) if "is_derived" in hours else 0)
    values, about = hours[WEATHER_COLUMNS].to_numpy(dtype=np.float64), inputs_digest(receiver)
    sums = np.zeros((2, 12, len(tilts)))
    for one in np.unique(group).tolist():
        rows = np.flatnonzero(group == one)
        key = f"{about}-{one}-{xxhash.xxh3_128_hexdigest(values[rows].tobytes())}"
        known = cache.used.get(key, cache.earlier.get(key))
        if known is None:
            output = hourly_output(hours.iloc[rows], month[rows], receiver, tilts[:, None])
            known = np.concatenate([part.sum(axis=1) for part in output])
        cache.used[key] = known
        sums[:, one // 2] += known.reshape(2, -1)
    return Output(*_in_tenths(sums))


def tilts_of(curves: Floats) -> Floats:
    """Return the tilts that the columns of `curves` stand for: TILTS or SIGNED_TILTS."""
    return SIGNED_TILTS[-curves.shape[-1] :]


def at_tilts(curves: Floats, tilt_deg: Floats) -> Floats:
    """Return the rows of `curves`, interpolated at these tilts."""
    return np.array([np.interp(tilt_deg, tilts_of(curves), curve) for curve in curves])


def turned(receiver: Receiver) -> Receiver:
    """Return the receiver facing the other way, where its positive tilts are this one's negative tilts."""
    return replace(receiver, azimuth_deg=(receiver.azimuth_deg + 180) % 360)


def both_ways(backwards: Floats, forwards: Floats) -> Floats:
    """Join the curves of a turned receiver and of the receiver itself into curves by SIGNED_TILTS."""
    return np.hstack([backwards[:, :0:-1], forwards])


def _in_tenths(by_degree: Floats) -> Floats:
    """Cubic Hermite interpolation along the last axis. Straight lines would put every peak on a whole degree."""
    slope, x = np.gradient(by_degree, axis=-1, edge_order=2)[..., None], np.arange(10) / 10
    start, rise = by_degree[..., :-1, None], np.diff(by_degree)[..., None]
    bend = (1 - x) * (slope[..., :-1, :] - rise) - x * (slope[..., 1:, :] - rise)
    tenths = (start + x * rise + x * (1 - x) * bend).reshape(*by_degree.shape[:-1], -1)
    return np.asarray(np.maximum(np.concatenate([tenths, by_degree[..., -1:]], axis=-1), 0))


def _sweep_open_rack(hours: pd.DataFrame, month: Ints, receiver: Receiver) -> Floats:
    sky = sky_of(hours)
    ahead = sun_ahead(sky.sun, receiver.azimuth_deg)
    lit_weights, shaded_weights = sky_weights(sky, receiver.model)
    ground = column(hours, "albedo") * sky.ghi / 2
    lit = _spread_factors(sky.dhi, lit_weights, ground)
    from_sun = sky.dni + sky.dhi * lit_weights[2] / sky.sun.bounded_up
    lit[1] += from_sun * sky.sun.up
    lit[2] += from_sun * ahead

    first_shaded = np.searchsorted(_RADIANS, np.arctan2(sky.sun.up, -ahead) * (sky.sun.up > 0))
    turning = np.flatnonzero(first_shaded < len(TILTS))
    shaded = _spread_factors(sky.dhi[turning], shaded_weights[:, turning], ground[turning])
    if receiver.module:
        linear, quadratic = power_terms(receiver.module, column(hours, "temp_air"))
        lit, shaded = _pv_factors(lit, linear, quadratic), _pv_factors(shaded, linear[turning], quadratic)

    # Rd is clipped at 0, which is not linear. The few hours where that could matter are worked out in full.
    is_direct = _may_be_negative(lit_weights) | _may_be_negative(shaded_weights)
    duration = column(hours, "duration_h") * ~is_direct / 1000
    bins = month[turning] * len(TILTS) + first_shaded[turning]
    steps = _sums((shaded - lit[:, turning]) * duration[turning], bins, 12 * len(TILTS))
    factors = steps.reshape(len(lit), 12, -1).cumsum(axis=2) + _sums(lit * duration, month, 12)[:, :, None]
    energy = np.einsum("smt,st->mt", factors, _PV_SHAPES if receiver.module else _SHAPES)
    direct = np.flatnonzero(is_direct)
    for first in range(0, len(direct), _DIRECT_ROWS):
        rows = direct[first : first + _DIRECT_ROWS]
        np.add.at(
            energy,
            month[rows],
            hourly_output(hours.iloc[rows], month[rows], receiver, TILTS[:, None]).energy.T,
        )
    return np.asarray(np.maximum(energy, 0))


def _spread_factors(dhi: Floats, weights: Floats, ground: Floats) -> Floats:
    """The four shapes' factors for the light that does not come from the sun's direction."""
    dome, uniform, _, horizon, gradient = weights * dhi
    return np.array([dome / 2 + uniform + ground, dome / 2 - ground, horizon, gradient])


def _pv_factors(factors: Floats, linear: Floats, quadratic: float) -> Floats:
    return np.vstack([linear * factors, quadratic * factors[_FIRST] * factors[_SECOND]])


def _may_be_negative(weights: Floats) -> Bools:
    """From a lower bound of Rd: V is 0.5 to 1, sin β is 0 to 1, and M is 0 down to its value at 90°."""
    dome, uniform, _, horizon, gradient = weights
    least = np.minimum(dome, dome / 2) + uniform + np.minimum(horizon, 0)
    return np.asarray(least + np.maximum(gradient, 0) * _SHAPES[3, -1] < 0)


def _sums(rows: Floats, bins: Ints, count: int) -> Floats:
    return np.array([np.bincount(bins, row, count) for row in rows], dtype=np.float64)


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
