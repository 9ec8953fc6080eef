"""Energy against tilt, for each month, in steps of 0.1°.

On an open rack, an hour's irradiance is linear in four shapes of the tilt (1, cos β, sin β and Muneer's M), with
one set of factors while the sun is on the plane and another once it has passed behind. PV output is quadratic in
them. So the factors are summed over the hours first, and meet the tilts only at the end.

Heat and shade are not linear. For them every hour is worked out at every whole degree, and the sums are kept.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import xxhash

from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar import muneer_shape, sun_ahead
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
