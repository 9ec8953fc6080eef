"""Suns at chosen angles."""

import numpy as np

from tiltcore.solar import Sun


def sun_from_angles(zenith_deg, azimuth_deg, extraterrestrial_w_m2=1367.0):
    zenith, azimuth, normal = np.broadcast_arrays(
        np.radians(zenith_deg), np.radians(azimuth_deg), np.asarray(extraterrestrial_w_m2, dtype=float)
    )
    return Sun(np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith), normal)
