"""From horizontal irradiance to that on a tilted plane: the sky's components, the published models, and the plane.

A model gives Rd, the ratio of sky diffuse irradiance on a plane to DHI. Every one of them is a weighted
sum of the same five shapes, so a function returns the weights, which do not depend on the plane:

    Rd = dome·V + uniform + circumsolar·Rb + horizon·sin β + gradient·M
    V = (1 + cos β)/2     Rb = max(0, cos θ)/max(0.087, cos z)     M = sin β − β·cos β − π·sin²(β/2)

The Koronakis, Ma-Iqbal and Muneer forms are those of Yang's review (Solar Energy 136, 2016).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar.sun import SOLAR_CONSTANT_W_M2, Sun

KT_EDGES = (0.2, 0.5, 0.7)  # between the sky classes of Wang et al. (2024)

Weight = Floats | float

SNOW_ALBEDO = 0.7
SNOW_COVER_M = 0.02  # less is within a depth sensor's noise, and leaves the grass showing


@dataclass(frozen=True)
class Sky:
    """Global horizontal, direct normal and diffuse horizontal W/m²: not negative, and NaN if missing."""

    sun: Sun
    ghi: Floats
    dni: Floats
    dhi: Floats

    def __getitem__(self, rows: Bools | Ints | slice) -> "Sky":
        return Sky(self.sun[rows], self.ghi[rows], self.dni[rows], self.dhi[rows])

    @cached_property
    def anisotropy(self) -> Floats:
        """F = DNI / I0, within 0..1, and 0 with the sun down."""
        return np.asarray(np.clip(self.dni / self.sun.extraterrestrial_w_m2, 0, 1) * (self.sun.up > 0))

    @cached_property
    def clearness(self) -> Floats:
        """kt = GHI / (I0·cos z), within 0..1, and 0 with the sun down."""
        return np.asarray(_clearness(self.sun, self.ghi) * (self.sun.up > 0))

    @cached_property
    def wang_kt(self) -> Floats:
        """Kt as Wang et al. (2024) define it: DNI / 1367."""
        return self.dni / SOLAR_CONSTANT_W_M2


def sky_class(kt: Floats) -> Ints:
    """Return the index into SKY_CLASSES. An edge belongs to the class below it."""
    return np.asarray(sum((kt > edge).astype(np.int64) for edge in KT_EDGES))


def complete_sky(sun: Sun, ghi: Floats, dni: Floats, dhi: Floats) -> Sky:
    """Return a sky with what is NaN derived: any two components give the third, and GHI alone is split by Erbs."""
    ghi, dni, dhi = np.maximum(ghi, 0), np.maximum(dni, 0), np.maximum(dhi, 0)
    if (rows := np.isnan(ghi + dni + dhi)).any():
        known = _with_derived(Sky(sun, ghi, dni, dhi)[rows])
        ghi[rows], dni[rows], dhi[rows] = known.ghi, known.dni, known.dhi
    return Sky(sun, ghi, dni, dhi)


def _with_derived(sky: Sky) -> Sky:
    sun, ghi, dni, dhi = sky.sun, sky.ghi, sky.dni, sky.dhi.copy()
    if (global_only := np.isnan(dni) & np.isnan(dhi)).any():
        dhi[global_only] = ghi[global_only] * erbs_diffuse_fraction(sun[global_only], ghi[global_only])
    beam_w_m2 = dni * np.maximum(sun.up, 0)
    ghi = np.where(np.isnan(ghi), beam_w_m2 + dhi, ghi)
    dhi = np.where(np.isnan(dhi), np.maximum(ghi - beam_w_m2, 0), dhi)
    derived_dni = np.clip((ghi - dhi) / sun.bounded_up, 0, sun.extraterrestrial_w_m2) * (sun.up > 0)
    return Sky(sun, ghi, np.where(np.isnan(dni), derived_dni, dni), dhi)


def erbs_diffuse_fraction(sun: Sun, ghi: Floats) -> Floats:
    """Return DHI / GHI by Erbs, Klein and Duffie (1982). It is 1 with the sun below 3°."""
    kt = _clearness(sun, ghi)
    broken = 0.9511 + kt * (-0.1604 + kt * (4.388 + kt * (-16.638 + kt * 12.336)))
    fraction = np.where(kt <= 0.22, 1 - 0.09 * kt, np.where(kt > 0.8, 0.165, broken))
    return np.where(sun.up < np.sin(np.radians(3)), 1.0, fraction)


def _clearness(sun: Sun, ghi: Floats) -> Floats:
    return np.clip(ghi / (sun.extraterrestrial_w_m2 * sun.bounded_up), 0, 1)


def beam_share(sun_up: Floats, overhead_share: float = 0.7, altitude_m: float = 0.0) -> Floats:
    """Return the beam transmittance by Meinel: `overhead_share`^(m^0.678) at air mass m."""
    # Rodgers's air mass, which is finite at the horizon.
    air_mass = np.exp(-altitude_m / 8434) * 35 / np.sqrt(1224 * sun_up**2 + 1)
    return np.asarray(overhead_share ** (air_mass**0.678))


def clear_sky(sun: Sun, altitude_m: float) -> Sky:
    """Return Meinel's beam, and a diffuse part of 0.1·I0·cos(z)^0.75.

    It gives only the course of a day and a year: callers scale it to what was measured.
    """
    up = np.maximum(sun.up, 0)
    dni = sun.extraterrestrial_w_m2 * beam_share(up, altitude_m=altitude_m) * (up > 0)
    dhi = sun.extraterrestrial_w_m2 * 0.1 * up**0.75
    return Sky(sun, dni * up + dhi, dni, dhi)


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


class Orientation(NamedTuple):
    """Degrees from the horizontal, and clockwise from north."""

    tilt_deg: Floats | float
    azimuth_deg: Floats | float


@dataclass(frozen=True)
class Mount:
    """How a plane faces over time: the first angles until the first change (Unix seconds), and so on."""

    tilts_deg: tuple[float, ...]
    azimuths_deg: tuple[float, ...]
    changes_s: tuple[int, ...] = ()

    def at(self, unix_s: Ints) -> Orientation:
        """Return the angles at each instant; as plain numbers if the plane never moves."""
        if not self.changes_s:
            return Orientation(self.tilts_deg[0], self.azimuths_deg[0])
        period = np.searchsorted(self.changes_s, unix_s, "right")
        return Orientation(np.array(self.tilts_deg)[period], np.array(self.azimuths_deg)[period])


def cos_incidence(sun: Sun, tilt_deg: Weight, azimuth_deg: Weight) -> Floats:
    """Return max(0, cos θ) for the angle of incidence θ, and 0 with the sun down."""
    tilt, azimuth = np.radians(tilt_deg), np.radians(azimuth_deg)
    ahead = sun.east * np.sin(azimuth) + sun.north * np.cos(azimuth)
    return np.asarray(np.maximum(sun.up * np.cos(tilt) + ahead * np.sin(tilt), 0) * (sun.up > 0))


def muneer_shape(tilt_rad: Weight) -> Floats:
    """Return M = sin β − β·cos β − π·sin²(β/2): how a plane sees a sky that brightens towards the zenith."""
    return np.asarray(np.sin(tilt_rad) - tilt_rad * np.cos(tilt_rad) - np.pi * np.sin(tilt_rad / 2) ** 2)


@dataclass(frozen=True)
class PlaneIrradiance:
    """Plane-of-array irradiance, in W/m². Terms that models share are computed once. Angles broadcast."""

    sky: Sky
    tilt_deg: Weight
    azimuth_deg: Weight
    albedo: Weight
    _diffuse: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def cos_incidence(self) -> Floats:
        return cos_incidence(self.sky.sun, self.tilt_deg, self.azimuth_deg)

    @cached_property
    def beam(self) -> Floats:
        return self.sky.dni * self.cos_incidence

    @cached_property
    def ground(self) -> Floats:
        return np.asarray(self.sky.ghi * (self.albedo * (1 - np.cos(np.radians(self.tilt_deg))) / 2))

    def diffuse(self, model: str) -> Floats:
        """Return the sky diffuse irradiance by one of the published models."""
        if model not in self._diffuse:
            self._diffuse[model] = self._switched(model) if model in SWITCHES else self._single(model)
        return self._diffuse[model]

    def total(self, model: str) -> Floats:
        return self._beam_and_ground + self.diffuse(model)

    @cached_property
    def _beam_and_ground(self) -> Floats:
        return self.beam + self.ground

    def _switched(self, model: str) -> Floats:
        index = SWITCHES[model](self.sky)
        chosen = self.diffuse(COUPLED_PARTS[0])
        for edge, part in zip(KT_EDGES, COUPLED_PARTS[1:], strict=True):
            chosen = np.where(index > edge, self.diffuse(part), chosen)
        return np.where(np.isnan(index), np.nan, chosen)

    def _single(self, model: str) -> Floats:
        weights = SINGLE_MODELS[model](self.sky)
        ratio = self._ratio(weights)
        if weights.shaded:
            ratio = np.where(self.cos_incidence > 0, ratio, self._ratio(weights.shaded))
        return self.sky.dhi * np.maximum(ratio, 0)

    @cached_property
    def _beam_ratio(self) -> Floats:
        return self.cos_incidence / self.sky.sun.bounded_up

    def _ratio(self, weights: Weights) -> Floats:
        tilt = np.radians(np.abs(self.tilt_deg))  # a negative tilt leans the other way
        spread = weights.uniform + weights.horizon * np.sin(tilt) + weights.gradient * muneer_shape(tilt)
        return np.asarray(
            weights.circumsolar * self._beam_ratio + (weights.dome * ((1 + np.cos(tilt)) / 2) + spread)
        )
