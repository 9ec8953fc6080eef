"""Energy against tilt, from 0° to 90° in steps of 0.1°, without a matrix of hours by tilts.

An hour's irradiance is linear in four shapes of the tilt (1, cos β, sin β and Muneer's M), with one set of
factors while the sun is on the plane and another once it has passed behind. PV output is quadratic in them.
So the factors are summed over the hours first, and meet the tilts only at the end.
"""

from dataclasses import dataclass, fields
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from schemas.errors import UsageError
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar import (
    COUPLED_PARTS,
    SINGLE_MODELS,
    SWITCHES,
    LitPlane,
    Sky,
    Sun,
    Weights,
    muneer_shape,
    sky_class,
)

ASSUMED_AIR_C = 20.0  # where no air temperature is known
_HEATING_K_PER_W_M2 = 0.03
_RATED_C = 25.0
TILTS = np.arange(901) / 10
_RADIANS = np.radians(TILTS)
_SHAPES = np.array([np.ones_like(TILTS), np.cos(_RADIANS), np.sin(_RADIANS), muneer_shape(_RADIANS)])
_FIRST, _SECOND = np.array(list(combinations_with_replacement(range(4), 2))).T
_PV_SHAPES = np.vstack([_SHAPES, _SHAPES[_FIRST] * _SHAPES[_SECOND] * (1 + (_FIRST != _SECOND))[:, None]])
_WEIGHT_NAMES = [field.name for field in fields(Weights) if field.name != "shaded"]
_DIRECT_ROWS = 256


@dataclass(frozen=True)
class Module:
    """A PV module: its efficiency at 25 °C, and the change in its output for each K above that."""

    efficiency_pct: float = 21.0
    temp_coefficient_pct: float = -0.35

    def __post_init__(self) -> None:
        if not 1 <= self.efficiency_pct <= 100:
            raise UsageError(f"The efficiency is {self.efficiency_pct:g}; give 1 to 100 %, such as 21.")
        if not -2 <= self.temp_coefficient_pct <= 0:
            given = f"The temperature coefficient is {self.temp_coefficient_pct:g}"
            raise UsageError(f"{given}; give -2 to 0 % per K, such as -0.35.")


# The paper's (66.42 − 0.244·T) W at 1000 W/m². It omits the area; 0.49 m² fits its yield.
ZHU_MODULE = Module(efficiency_pct=12.31, temp_coefficient_pct=-0.405)


def power_terms(module: Module, temp_air_c: Floats) -> tuple[Floats, float]:
    """Return (a, b) such that the output is a·G + b·G² W/m² under an irradiance G (Zhu and Yan 2012)."""
    efficiency, slope = module.efficiency_pct / 100, module.temp_coefficient_pct / 100
    return efficiency * (1 + slope * (temp_air_c - _RATED_C)), efficiency * slope * _HEATING_K_PER_W_M2


def efficiency_at(module: Module, irradiance_w_m2: Floats, temp_air_c: Floats) -> Floats:
    """Return the module's output as a share of the irradiance."""
    linear, quadratic = power_terms(module, temp_air_c)
    return linear + quadratic * irradiance_w_m2


def column(hours: pd.DataFrame, name: str) -> Floats:
    return hours[name].to_numpy(dtype=np.float64)


def sun_of(hours: pd.DataFrame) -> Sun:
    return Sun(
        *(column(hours, name) for name in ("sun_east", "sun_north", "sun_up", "extraterrestrial_w_m2"))
    )


def sky_of(hours: pd.DataFrame) -> Sky:
    return Sky(sun_of(hours), *(column(hours, name) for name in ("ghi", "dni", "dhi")))


@dataclass(frozen=True)
class Receiver:
    """What is tilted: the way it faces, the sky model, and for PV its module."""

    azimuth_deg: float
    model: str
    module: Module | None = None


def output_kwh_m2(hours: pd.DataFrame, receiver: Receiver, tilt_deg: Floats) -> Floats:
    """Return each hour's energy in kWh/m². `tilt_deg` broadcasts against the hours."""
    plane = LitPlane(sky_of(hours), tilt_deg, receiver.azimuth_deg, column(hours, "albedo"))
    power = plane.total(receiver.model)
    if receiver.module:
        power = power * efficiency_at(receiver.module, power, column(hours, "temp_air"))
    return power * column(hours, "duration_h") / 1000


def sweep_kwh_m2(hours: pd.DataFrame, month: Ints, receiver: Receiver) -> Floats:
    """Return the kWh/m² of these hours, as 12 months by TILTS. `month` is each hour's, from 0."""
    sky, azimuth = sky_of(hours), np.radians(receiver.azimuth_deg)
    ahead = sky.sun.east * np.sin(azimuth) + sky.sun.north * np.cos(azimuth)
    lit_weights, shaded_weights = _weights(sky, receiver.model)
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
        np.add.at(energy, month[rows], output_kwh_m2(hours.iloc[rows], receiver, TILTS[:, None]).T)
    return np.asarray(np.maximum(energy, 0))


def at_tilts(curves: Floats, tilt_deg: Floats) -> Floats:
    """Return the rows of `curves`, interpolated at other tilts than TILTS."""
    return np.array([np.interp(tilt_deg, TILTS, curve) for curve in curves])


def _weights(sky: Sky, model: str) -> Floats:
    """Rd's five weights for each hour: with the sun on the plane, and with the sun behind it."""
    table = np.empty((2, len(_WEIGHT_NAMES), len(sky.ghi)))
    parts: list[tuple[str, Ints | slice]] = [(model, slice(None))]
    if model in SWITCHES:
        classes = sky_class(SWITCHES[model](sky))
        parts = [(part, np.flatnonzero(classes == index)) for index, part in enumerate(COUPLED_PARTS)]
    for part, rows in parts:
        weights = SINGLE_MODELS[part](sky[rows])
        for side, given in zip(table, (weights, weights.shaded or weights), strict=True):
            for row, name in zip(side, _WEIGHT_NAMES, strict=True):
                row[rows] = getattr(given, name)
    return table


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
