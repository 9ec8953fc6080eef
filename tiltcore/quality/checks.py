"""The quality checks, as two tables. Limits are BSRN's; the K-tests and the tracker test follow its practice.

A check gives each reading a margin: 0 or more passes, less fails, and NaN means that it was not tested.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.flags import Flag
from tiltcore.arrays import Bools, Floats
from tiltcore.quality.daylight import SunOver, power_of_positive
from tiltcore.quality.series import Intervals, runs_of
from tiltcore.solar import Sun

PLANE = "plane"
SEES_THE_SKY = ("ghi", "dhi", PLANE)
RADIATION = (*SEES_THE_SKY, "dni", "bhi")
COS_85, COS_75 = np.cos(np.radians([85, 75]))
_WEATHER_LIMITS = {"temp_air": (-90.0, 70.0), "snow_depth": (-0.5, 15.0)}
_LASTING_S = 2 * 3600


@dataclass(frozen=True)
class Sensor:
    """What is known of one channel. `role` is its name, or PLANE."""

    role: str
    value: Floats
    light: SunOver
    ceiling_w_m2: Floats  # I0·μ^1.2; for a plane, with the greater of μ and cos θ
    brightest_w_m2: Floats  # of all the sensors that see the sky


@dataclass(frozen=True)
class Components:
    """The measured components on common intervals. One that is bad, or not measured, is NaN."""

    sun: Sun
    ghi: Floats
    dni: Floats
    dhi: Floats

    @cached_property
    def lit_ghi(self) -> Floats:
        """NaN where it is too dim to test."""
        return np.where(self.ghi > 50, self.ghi, np.nan)

    @cached_property
    def clearness(self) -> Floats:
        return self.lit_ghi / (self.sun.extraterrestrial_w_m2 * self.sun.bounded_up)

    @cached_property
    def anisotropy(self) -> Floats:
        return self.dni / self.sun.extraterrestrial_w_m2

    @cached_property
    def diffuse_fraction(self) -> Floats:
        return self.dhi / self.lit_ghi


@dataclass(frozen=True)
class SensorCheck:
    name: str
    flag: Flag
    roles: tuple[str, ...]
    margin: Callable[[Sensor], Floats]


@dataclass(frozen=True)
class ComponentCheck:
    name: str
    flag: Flag
    blames: tuple[str, ...]
    margin: Callable[[Components], Floats]
    tested_flag: int = 0


def _possible(sensor: Sensor) -> Floats:
    normal_w_m2 = sensor.light.sun.extraterrestrial_w_m2
    match sensor.role:
        case "dni":
            limit = normal_w_m2
        case "bhi":
            limit = normal_w_m2 * sensor.light.highest_up + 50
        case "dhi":
            limit = 0.95 * sensor.ceiling_w_m2 + 50
        case _:
            limit = 1.5 * sensor.ceiling_w_m2 + 100
    return np.minimum(limit - sensor.value, sensor.value + 30)


def _possible_weather(sensor: Sensor) -> Floats:
    lowest, highest = _WEATHER_LIMITS[sensor.role]
    return np.minimum(highest - sensor.value, sensor.value - lowest)


def _rare(sensor: Sensor) -> Floats:
    light = sensor.light
    match sensor.role:
        case "dni":
            limit = 0.95 * light.sun.extraterrestrial_w_m2 * power_of_positive(light.highest_up, 0.2) + 10
        case "bhi":
            limit = 0.95 * sensor.ceiling_w_m2 + 10
        case "dhi":
            limit = 0.75 * sensor.ceiling_w_m2 + 30
        case _:
            limit = 1.2 * sensor.ceiling_w_m2 + 50
    return limit - sensor.value


def _stuck(sensor: Sensor) -> Floats:
    return np.where(
        _lasts(sensor.value, sensor.value > 50, sensor.light.intervals, least_readings=6), -1.0, 0.0
    )


def _dead(sensor: Sensor) -> Floats:
    is_dark = sensor.value < 2
    dark_by_day = _lasts(
        is_dark, is_dark & (sensor.light.sun.up > COS_75), sensor.light.intervals, least_readings=2
    )
    return np.where((is_dark & (sensor.brightest_w_m2 > 50)) | dark_by_day, -1.0, 0.0)


def _lasts(keys: Floats | Bools, applies: Bools, intervals: Intervals, least_readings: int) -> Bools:
    """Where `applies` holds, with one key, for two hours. A missing reading or two do not end the run."""
    rows = np.flatnonzero(applies)
    lasting = np.zeros(len(applies), bool)
    if len(rows):
        among = intervals[rows]
        joined = (np.diff(rows) == 1) & (among.start_s[1:] - among.end_s[:-1] <= 600)
        firsts, lengths = runs_of(keys[rows], joined)
        is_long = (np.add.reduceat(among.seconds, firsts) >= _LASTING_S) & (lengths >= least_readings)
        lasting[rows] = np.repeat(is_long, lengths)
    return lasting


def _closure(sky: Components) -> Floats:
    ratio = sky.lit_ghi / np.maximum(sky.dni * sky.sun.up + sky.dhi, 1e-6)
    return _where(sky.sun.up > COS_85, np.where(sky.sun.up > COS_75, 0.08, 0.15) - np.abs(ratio - 1))


def _diffuse_ratio(sky: Components) -> Floats:
    return np.where(sky.sun.up > COS_75, 1.05, 1.10) - sky.diffuse_fraction


def _bright_sky_has_beam(sky: Components) -> Floats:
    return _where(
        (sky.clearness > 0.6) & (sky.ghi > 150) & (sky.sun.up > COS_85), 0.96 - sky.diffuse_fraction
    )


def _tracking(sky: Components) -> Floats:
    return _where((sky.clearness > 0.533) & (sky.sun.up > COS_85), sky.anisotropy - 0.0171)


def _where(applies: Bools, margin: Floats) -> Floats:
    return np.where(applies, margin, np.nan)


SENSOR_CHECKS = (
    SensorCheck("possible", Flag.IMPOSSIBLE, RADIATION, _possible),
    SensorCheck("possible-weather", Flag.IMPOSSIBLE, tuple(_WEATHER_LIMITS), _possible_weather),
    SensorCheck("not-rare", Flag.RARE, ("ghi", "dni", "dhi", "bhi"), _rare),
    SensorCheck("not-stuck", Flag.STUCK, RADIATION, _stuck),
    SensorCheck("not-dead", Flag.DEAD, SEES_THE_SKY, _dead),
)
COMPONENT_CHECKS = (
    ComponentCheck("closure", Flag.CLOSURE, ("ghi", "dni", "dhi"), _closure, Flag.CLOSURE_TESTED),
    ComponentCheck("diffuse-ratio", Flag.DIFFUSE_RATIO, ("ghi", "dhi"), _diffuse_ratio),
    ComponentCheck(
        "beam-below-global", Flag.K_TEST, ("ghi", "dni"), lambda sky: sky.clearness - sky.anisotropy
    ),
    ComponentCheck("clearness", Flag.K_TEST, ("ghi",), lambda sky: 1.35 - sky.clearness),
    ComponentCheck("bright-sky-has-beam", Flag.K_TEST, ("ghi", "dhi"), _bright_sky_has_beam),
    ComponentCheck("tracking", Flag.TRACKER_OFF, ("dni", "dhi"), _tracking),
)
