"""The station's days and hours, and the sun's position.

A day is a number: days since 1970, on the station's clock, whatever zone the host is in. The sun is computed by SPA
once a day, and its declination and the equation of time are interpolated between.
"""

import importlib.util
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Self

import numpy as np

from tiltcore.arrays import Bools, Floats, Ints

_EPOCH = date(1970, 1, 1)

SOLAR_CONSTANT_W_M2 = 1367.0
LEAST_COS_ZENITH = 0.087  # cos 85°: keeps ratios bounded near the horizon
DAY_MS = 86_400_000
_DAY_S = 86400.0
_DELTA_T_S = 69.0
_INSTANTS_AT_ONCE = 2**16  # so that the intermediate arrays stay in the processor's cache
SUNRISE_UP = np.sin(np.radians(-0.8334))  # the sun's upper edge on the horizon, after refraction


def day_of_date(on: date) -> int:
    return (on - _EPOCH).days


def date_of_day(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def day_at(unix_s: float, zone: tzinfo) -> int:
    return day_of_date(datetime.fromtimestamp(max(unix_s, 86400), zone).date())


def day_start_s(day: int, zone: tzinfo) -> int:
    return int(datetime.combine(date_of_day(day), time(), zone).timestamp())


def months_of(days: Ints) -> Ints:
    """Return each day's month, from 1 to 12."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1


@dataclass(frozen=True)
class Hours:
    """The clock hours of a run of days, which have 23 or 25 at a change of summer time."""

    edges_s: Ints  # each hour's start, and the end of the last
    day: Ints

    @classmethod
    def of_days(cls, first_day: int, last_day: int, zone: tzinfo) -> Self:
        midnights = [day_start_s(day, zone) for day in range(first_day, last_day + 2)]
        counts = -(-np.diff(midnights) // 3600)
        hour_of_day = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = np.repeat(midnights[:-1], counts) + 3600 * hour_of_day
        return cls(np.append(starts, midnights[-1]), np.repeat(np.arange(first_day, last_day + 1), counts))

    def index_of(self, sorted_s: Ints) -> Ints:
        """Return the hour that each instant falls in: -1 before the first, and len(day) after the last."""
        counts = np.diff(np.searchsorted(sorted_s, self.edges_s), prepend=0, append=len(sorted_s))
        return np.repeat(np.arange(-1, len(self.edges_s)), counts)


@dataclass(frozen=True)
class Sun:
    """The apparent direction of the sun as a unit vector, and its irradiance outside the atmosphere."""

    east: Floats
    north: Floats
    up: Floats
    extraterrestrial_w_m2: Floats

    @classmethod
    def from_angles(cls, zenith_deg: Floats, azimuth_deg: Floats, extraterrestrial_w_m2: Floats) -> "Sun":
        """Azimuth is clockwise from north."""
        zenith, azimuth = np.radians(zenith_deg), np.radians(azimuth_deg)
        up = np.sin(np.radians(90 - zenith_deg))  # exactly 0 on the horizon
        return cls(
            np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), up, extraterrestrial_w_m2
        )

    def __getitem__(self, rows: Bools | Ints | slice) -> "Sun":
        return Sun(self.east[rows], self.north[rows], self.up[rows], self.extraterrestrial_w_m2[rows])

    @cached_property
    def zenith_deg(self) -> Floats:
        return np.asarray(np.degrees(np.arccos(np.clip(self.up, -1, 1))))

    @cached_property
    def bounded_up(self) -> Floats:
        """cos z, safe to divide by."""
        return np.maximum(self.up, LEAST_COS_ZENITH)


def sun_at(unix_s: Floats | Ints, latitude_deg: float, longitude_deg: float, altitude_m: float = 0.0) -> Sun:
    """Return the refracted sun at these instants, within 0.01° of SPA (Reda and Andreas 2004)."""
    days = np.asarray(unix_s, dtype=np.float64) / _DAY_S
    parts = np.empty((4, len(days)))
    for first in range(0, len(days), _INSTANTS_AT_ONCE):
        rows = slice(first, first + _INSTANTS_AT_ONCE)
        parts[:, rows] = _sun_parts(days[rows], latitude_deg, longitude_deg, altitude_m)
    return Sun(*parts)


def _sun_parts(days: Floats, latitude_deg: float, longitude_deg: float, altitude_m: float) -> list[Floats]:
    """Return the fields of a Sun."""
    nodes = np.arange(np.floor(days.min()), np.floor(days.max()) + 2)
    declination, time_equation, normal_w_m2 = _ephemeris(nodes)
    sin_declination = np.interp(days, nodes, np.sin(declination))
    cos_declination = np.sqrt(1 - sin_declination**2)
    hour_angle = 2 * np.pi * (days - np.floor(days) - 0.5) + np.radians(longitude_deg)
    hour_angle += np.interp(days, nodes, time_equation)

    sin_latitude, cos_latitude = np.sin(np.radians(latitude_deg)), np.cos(np.radians(latitude_deg))
    meridian = cos_declination * np.cos(hour_angle)
    east = -cos_declination * np.sin(hour_angle)
    north = cos_latitude * sin_declination - sin_latitude * meridian
    up = sin_latitude * sin_declination + cos_latitude * meridian

    visible = np.flatnonzero(up > SUNRISE_UP)
    true_up = np.minimum(up[visible], 1.0)
    level = np.sqrt(1 - true_up**2)
    lift = _refraction_rad(true_up, altitude_m) - 4.26e-5 * level  # less the sun's parallax
    # The lift is under 0.7°, so second-order sines and cosines are exact enough.
    keep = 1 - lift**2 / 2
    up[visible] = true_up * keep + level * lift
    shrink = keep - true_up * lift / np.maximum(level, 1e-3)
    east[visible] *= shrink
    north[visible] *= shrink
    return [east, north, up, np.interp(days, nodes, normal_w_m2)]


def _refraction_rad(true_up: Floats, altitude_m: float) -> Floats:
    """Return the refraction by SPA's eq. 42, at 12 °C and the standard atmosphere's pressure."""
    pressure_hpa = ((44331.514 - altitude_m) / 11880.516) ** (1 / 0.1902632)
    elevation_deg = np.degrees(np.arcsin(true_up))
    bent = np.tan(np.radians(elevation_deg + 10.3 / (elevation_deg + 5.11)))
    return np.asarray(np.radians(pressure_hpa / 1010 * 283 / 285 * 1.02 / 60) / bent)


def _ephemeris(days: Floats) -> Floats:
    """Return rows of declination (rad), equation of time (rad) and normal irradiance (W/m²) at UTC midnights."""
    first, last = int(days[0]), int(days[-1])
    blocks = [_ephemeris_block(block) for block in range(first // 512, last // 512 + 1)]
    return np.hstack(blocks)[:, first % 512 : first % 512 + len(days)]


@cache
def _ephemeris_block(block: int) -> Floats:
    unix_s = np.arange(block * 512, (block + 1) * 512) * _DAY_S
    spa, anywhere = _spa(), (0.0, 0.0, 0.0, 1013.25, 12.0, _DELTA_T_S, 0.5667, 1)
    sidereal_deg, ascension_deg, declination_deg = spa.solar_position(unix_s, *anywhere, sst=True)
    time_equation_deg = (sidereal_deg - ascension_deg) % 360 - 180
    distance_au = spa.earthsun_distance(unix_s, _DELTA_T_S, 1)
    return np.array([*np.radians([declination_deg, time_equation_deg]), SOLAR_CONSTANT_W_M2 / distance_au**2])


@cache
def _spa() -> ModuleType:
    """pvlib's SPA module alone. It needs only NumPy, while `import pvlib` spends half a second on SciPy."""
    package = importlib.util.find_spec("pvlib")
    assert package and package.origin
    spec = importlib.util.spec_from_file_location("_pvlib_spa", Path(package.origin).with_name("spa.py"))
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
