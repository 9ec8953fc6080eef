"""A plain clear sky. It gives only the course of a day and a year: callers scale it to what was measured."""

import numpy as np

from tiltcore.arrays import Floats
from tiltcore.solar.sky import Sky
from tiltcore.solar.sun import Sun


def beam_share(sun_up: Floats, overhead_share: float = 0.7, altitude_m: float = 0.0) -> Floats:
    """Meinel's share of the beam that passes the air: `overhead_share`^(m^0.678) at air mass m."""
    air_mass = (
        np.exp(-altitude_m / 8434) * 35 / np.sqrt(1224 * sun_up**2 + 1)
    )  # Rodgers; finite at the horizon
    return np.asarray(overhead_share ** (air_mass**0.678))


def clear_sky(sun: Sun, altitude_m: float) -> Sky:
    """Meinel's beam, and a diffuse part of 0.1·I0·cos(z)^0.75."""
    up = np.maximum(sun.up, 0)
    dni = sun.extraterrestrial_w_m2 * beam_share(up, altitude_m=altitude_m) * (up > 0)
    dhi = sun.extraterrestrial_w_m2 * 0.1 * up**0.75
    return Sky(sun, dni * up + dhi, dni, dhi)
