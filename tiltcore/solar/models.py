"""The published sky models, one pure function each.

A model gives Rd, the ratio of sky diffuse irradiance on a plane to DHI. Every one of them is a weighted
sum of the same five shapes, so a function returns the weights, which do not depend on the plane:

    Rd = dome·V + uniform + circumsolar·Rb + horizon·sin β + gradient·M
    V = (1 + cos β)/2     Rb = max(0, cos θ)/max(0.087, cos z)     M = sin β − β·cos β − π·sin²(β/2)

The Koronakis, Ma-Iqbal and Muneer forms are those of Yang's review (Solar Energy 136, 2016).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiltcore.arrays import Floats
from tiltcore.solar.sky import Sky

Weight = Floats | float


@dataclass(frozen=True)
class Weights:
    """The weights of Rd's shapes. `shaded` takes their place while the sun is behind the plane."""

    dome: Weight = 0.0
    uniform: Weight = 0.0
    circumsolar: Weight = 0.0
    horizon: Weight = 0.0
    gradient: Weight = 0.0
    shaded: "Weights | None" = None


def isotropic(sky: Sky) -> Weights:
    """Liu and Jordan: Rd = V."""
    return Weights(dome=1.0)


def koronakis(sky: Sky) -> Weights:
    """Koronakis: Rd = (2 + cos β)/3."""
    return Weights(dome=2 / 3, uniform=1 / 3)


def hay(sky: Sky) -> Weights:
    """Hay and Davies: Rd = F·Rb + (1 − F)·V."""
    return Weights(dome=1 - sky.anisotropy, circumsolar=sky.anisotropy)


def ma_iqbal(sky: Sky) -> Weights:
    """Ma and Iqbal: Rd = kt·Rb + (1 − kt)·V."""
    return Weights(dome=1 - sky.clearness, circumsolar=sky.clearness)


def muneer(sky: Sky) -> Weights:
    """Muneer: Rd = (V + N·M)·(1 − F) + F·Rb, with one N for shade, one for overcast and one for sun."""
    is_overcast = sky.dni * sky.sun.up < 0.05 * sky.ghi
    circumsolar = sky.anisotropy * ~is_overcast + 0 * sky.ghi  # a missing GHI leaves the branch unknown
    dome = 1 - circumsolar
    return Weights(
        dome=dome,
        circumsolar=circumsolar,
        gradient=dome * np.where(is_overcast, 0.16816, -0.22426),
        shaded=Weights(dome=1.0, gradient=0.25227),
    )


_PEREZ_CLEARNESS_EDGES = (1.065, 1.23, 1.5, 1.95, 2.8, 4.5, 6.2)
_PEREZ_ALL_SITES = np.array(
    [  # f11, f12, f13, f21, f22, f23 for each bin of clearness
        [-0.008, 0.588, -0.062, -0.060, 0.072, -0.022],
        [0.130, 0.683, -0.151, -0.019, 0.066, -0.029],
        [0.330, 0.487, -0.221, 0.055, -0.064, -0.026],
        [0.568, 0.187, -0.295, 0.109, -0.152, -0.014],
        [0.873, -0.392, -0.362, 0.226, -0.462, 0.001],
        [1.132, -1.237, -0.412, 0.288, -0.823, 0.056],
        [1.060, -1.600, -0.359, 0.264, -1.127, 0.131],
        [0.678, -0.327, -0.250, 0.156, -1.377, 0.251],
    ]
).T.copy()


def perez(sky: Sky) -> Weights:
    """Perez 1990, all-sites coefficients: Rd = (1 − F1)·V + F1·Rb + F2·sin β. Twilight is isotropic."""
    sun = sky.sun
    zenith_deg = np.minimum(sun.zenith_deg, 90.0)
    zenith_rad = np.radians(zenith_deg)
    air_mass = 1 / (np.maximum(sun.up, 0) + 0.50572 * (96.07995 - zenith_deg) ** -1.6364)  # Kasten and Young
    brightness = sky.dhi * air_mass / sun.extraterrestrial_w_m2
    clearness = 1 + sky.dni / np.maximum(sky.dhi, 1e-9) / (1 + 1.041 * zenith_rad * zenith_rad * zenith_rad)
    bins = np.searchsorted(_PEREZ_CLEARNESS_EDGES, clearness, side="right")
    f11, f12, f13, f21, f22, f23 = (row.take(bins) for row in _PEREZ_ALL_SITES)
    applies = (sun.up > 0) + 0 * clearness  # NaN where DNI is missing
    circumsolar = np.maximum(f11 + f12 * brightness + f13 * zenith_rad, 0) * applies
    horizon = (f21 + f22 * brightness + f23 * zenith_rad) * applies
    return Weights(dome=1 - circumsolar, circumsolar=circumsolar, horizon=horizon)


SINGLE_MODELS: dict[str, Callable[[Sky], Weights]] = {
    "isotropic": isotropic,
    "koronakis": koronakis,
    "hay": hay,
    "ma-iqbal": ma_iqbal,
    "muneer": muneer,
    "perez": perez,
}

# Wang et al. (2024): the model for each sky class, and the index that picks the class.
COUPLED_PARTS = ("koronakis", "perez", "ma-iqbal", "muneer")
SWITCHES: dict[str, Callable[[Sky], Floats]] = {
    "coupled": lambda sky: sky.wang_kt,
    "coupled-clearness": lambda sky: sky.clearness,
}
