"""Hourly weather, as the frame SkyHours: the sky in it, and the hours of a common year."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from tiltcore.advice.calendar import MONTH_DAYS
from tiltcore.arrays import Floats, Ints
from tiltcore.solar import Sky, Sun, sun_at

HOURS_A_YEAR = 8760
HOUR_MONTHS = np.repeat(np.arange(12), MONTH_DAYS * 24)
_COMMON_YEAR_DAY = (date(2022, 1, 1) - date(1970, 1, 1)).days  # halfway through the leap cycle
_SAMPLES_S = np.arange(450, 3600, 900)


@dataclass(frozen=True)
class Place:
    """Where weather belongs, and the offset of its clock from UTC."""

    latitude: float
    longitude: float
    altitude_m: float
    utc_offset_s: int


def column(hours: pd.DataFrame, name: str) -> Floats:
    return hours[name].to_numpy(dtype=np.float64)


def sun_of(hours: pd.DataFrame) -> Sun:
    return Sun(
        *(column(hours, name) for name in ("sun_east", "sun_north", "sun_up", "extraterrestrial_w_m2"))
    )


def sky_of(hours: pd.DataFrame) -> Sky:
    return Sky(sun_of(hours), *(column(hours, name) for name in ("ghi", "dni", "dhi")))


def monthly_sum(values: Floats, month: Ints = HOUR_MONTHS) -> Floats:
    """By default, of a value for each hour of the common year."""
    return np.bincount(month, values, 12).astype(np.float64)


@lru_cache(maxsize=4)
def common_year(place: Place, shift_s: int = 0) -> pd.DataFrame:
    """The time and sun columns of SkyHours for all 8760 clock hours, nights included. Do not change it.

    The sun stands at the middle of the hour's sunlit part. With `shift_s` it is that of a later time.
    """
    hour = np.arange(HOURS_A_YEAR)
    start_s = _COMMON_YEAR_DAY * 86400 - place.utc_offset_s + hour * 3600
    instants = (start_s[:, None] + _SAMPLES_S + shift_s).ravel()
    sun = sun_at(instants, place.latitude, place.longitude, place.altitude_m)
    east, north, up, normal = (
        values.reshape(HOURS_A_YEAR, -1)
        for values in (sun.east, sun.north, sun.up, sun.extraterrestrial_w_m2)
    )
    is_lit = up > 0
    counted = is_lit | ~is_lit.any(axis=1, keepdims=True)
    direction = np.array([np.einsum("ij,ij->i", part, counted) for part in (east, north, up)])
    direction /= np.linalg.norm(direction, axis=0)
    return pd.DataFrame(
        {
            "start_s": start_s,
            "day": _COMMON_YEAR_DAY + hour // 24,
            "duration_h": is_lit.mean(axis=1),
            "top_wh_m2": normal[:, 0] * np.maximum(up, 0).mean(axis=1),
            "sun_east": direction[0],
            "sun_north": direction[1],
            "sun_up": direction[2],
            "extraterrestrial_w_m2": normal[:, 0],
        }
    )
