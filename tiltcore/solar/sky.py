"""The three components of irradiance: their indices, how missing ones are derived, and a clear sky."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar.sun import SOLAR_CONSTANT_W_M2, Sun

KT_EDGES = (0.2, 0.5, 0.7)  # between the sky classes of Wang et al. (2024)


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
