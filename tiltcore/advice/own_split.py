"""Corrects the Erbs split of the hours when a tracker stood still, by the station's own sound hours.

Erbs is an average of other places. Under Albuquerque's winter sky it takes up to 6 % off a month's energy.
"""

import numpy as np
import pandas as pd

from tiltcore.advice.hours import column, sky_of

_CLEARNESS_BINS, _SUN_BINS = 25, 6
_ERBS_WORTH_HOURS = 5  # so that a few sound hours do not overrule it


def with_own_split(hours: pd.DataFrame) -> pd.DataFrame:
    """A split hour gets the diffuse fraction of sound hours that were as clear, with the sun as high."""
    split_share = column(hours, "split_share")
    is_split, is_sound = split_share > 0.9, split_share < 0.1
    if not (is_split.any() and is_sound.any()):
        return hours
    sky = sky_of(hours)
    height = (np.clip(sky.sun.up, 0, 0.999) * _SUN_BINS).astype(np.int64)
    alike = (sky.clearness * _CLEARNESS_BINS).astype(np.int64) * _SUN_BINS + height
    fraction = np.clip(sky.dhi / np.maximum(sky.ghi, 1e-6), 0, 1)
    sound_h = column(hours, "duration_h") * is_sound
    own = np.bincount(alike, fraction * sound_h)[alike] + fraction * _ERBS_WORTH_HOURS
    dhi = sky.ghi * own / (np.bincount(alike, sound_h)[alike] + _ERBS_WORTH_HOURS)
    dni = np.minimum((sky.ghi - dhi) / sky.sun.bounded_up, sky.sun.extraterrestrial_w_m2)
    is_mended = is_split & (sky.sun.up == sky.sun.bounded_up)
    return hours.assign(dni=np.where(is_mended, dni, sky.dni), dhi=np.where(is_mended, dhi, sky.dhi))
