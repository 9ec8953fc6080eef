"""A plain clear sky. It gives only the course of a day and a year: callers scale it to what was measured."""

import numpy as np

from tiltcore.solar._sky import Sky
from tiltcore.solar._sun import Sun


def clear_sky(sun: Sun, altitude_m: float) -> Sky:
    """Meinel's beam, 0.7^(m^0.678) of I0 at air mass m, and a diffuse part of 0.1·I0·cos(z)^0.75."""
    up = np.maximum(sun.up, 0)
    air_mass = np.exp(-altitude_m / 8434) * 35 / np.sqrt(1224 * up**2 + 1)  # Rodgers; finite at the horizon
    dni = sun.extraterrestrial_w_m2 * 0.7 ** (air_mass**0.678) * (up > 0)
    dhi = sun.extraterrestrial_w_m2 * 0.1 * up**0.75
    return Sky(sun, dni * up + dhi, dni, dhi)
