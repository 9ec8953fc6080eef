"""Runs the checks through pandera, and turns each failure into a flag on a single reading."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd
import pandera.pandas as pa

from schemas.channels import HORIZONTAL_CHANNELS
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.checks import COMPONENT_CHECKS, PLANE, SEES_THE_SKY, SENSOR_CHECKS, Components, Sensor
from tiltcore.quality.daylight import EARTH_RAD_PER_S, Daylight, SunOver, power_of_positive
from tiltcore.quality.series import Intervals, Series, carry_flags, common_intervals
from tiltcore.solar import Mount


def flag_readings(
    channels: Mapping[str, Series], mounts: Mapping[str, Mount], daylight: Daylight
) -> dict[str, Series]:
    """The same readings with their flags added. No value is changed."""
    roles = {name: PLANE if name in mounts else name for name in channels}
    sky_sensors = [series for name, series in channels.items() if roles[name] in SEES_THE_SKY]
    flagged = {}
    for name, series in channels.items():
        light = daylight.over(series.intervals)
        ceiling_w_m2 = _plane_ceiling_w_m2(light, mounts[name]) if name in mounts else light.ceiling_w_m2
        rivals = [other for other in sky_sensors if other is not series and roles[name] in SEES_THE_SKY]
        sensor = Sensor(roles[name], series.value, light, ceiling_w_m2, _brightest_w_m2(rivals, light))
        flagged[name] = series.flagged(_sensor_flags(sensor))
    return flagged | _flag_components(flagged, daylight)


def horizontal_intervals(channels: Mapping[str, Series]) -> Intervals | None:
    measured = [channels[name].intervals for name in HORIZONTAL_CHANNELS if name in channels]
    return common_intervals(measured) if measured else None


def components_on(channels: Mapping[str, Series], light: SunOver) -> dict[str, Series]:
    """ghi, dni and dhi on the light's intervals. Direct on the horizontal stands in where there is no DNI."""
    intervals = light.intervals
    absent = Series(intervals, np.full(len(intervals), np.nan), np.zeros(len(intervals), np.int64))
    found = {
        name: channels[name].onto(intervals) if name in channels else absent for name in ("ghi", "dni", "dhi")
    }
    if "bhi" in channels:
        level, normal = channels["bhi"].onto(intervals), found["dni"]
        stands_in = np.isnan(normal.valid) & (~np.isnan(level.valid) | (normal.flags == 0))
        derived = np.minimum(level.value / light.sun.bounded_up, light.sun.extraterrestrial_w_m2)
        found["dni"] = Series(
            intervals,
            np.where(stands_in, derived, normal.value),
            np.where(stands_in, level.flags, normal.flags),
        )
    return found


def _sensor_flags(sensor: Sensor) -> Ints:
    checks = {check.name: check for check in SENSOR_CHECKS if sensor.role in check.roles}
    flags = np.zeros(len(sensor.value), np.int64)
    for name, failed in _failures({name: check.margin(sensor) for name, check in checks.items()}).items():
        flags[failed] |= int(checks[name].flag)
    return flags


def _flag_components(channels: Mapping[str, Series], daylight: Daylight) -> dict[str, Series]:
    intervals = horizontal_intervals(channels)
    if intervals is None:
        return {}
    light = daylight.over(intervals)
    found = {name: series.valid for name, series in components_on(channels, light).items()}
    lit = np.flatnonzero(found["ghi"] > 50)  # no check of components applies in less light
    sky = Components(light.sun[lit], found["ghi"][lit], found["dni"][lit], found["dhi"][lit])
    margins = {check.name: check.margin(sky) for check in COMPONENT_CHECKS}
    failures = _failures(margins)
    flags = {name: np.zeros(len(intervals), np.int64) for name in found}
    for check in COMPONENT_CHECKS:
        raised = failures[check.name] * int(check.flag)
        raised = raised | ~np.isnan(margins[check.name]) * int(check.tested_flag)
        for name in check.blames:
            flags[name][lit] |= raised
    flags["bhi"] = flags["dni"]
    return {
        name: series.flagged(carry_flags(flags[name], intervals, series.intervals))
        for name, series in channels.items()
        if name in flags
    }


def _failures(margins: Mapping[str, Floats]) -> dict[str, Bools]:
    """Which rows fail each named check.

    The checks are called one by one. A schema would also word a report of every failure, at thrice the cost.
    """
    results = {name: _check(name)(pd.Series(margin, copy=False)) for name, margin in margins.items()}
    return {name: ~np.asarray(result.check_output) for name, result in results.items()}


@cache
def _check(name: str) -> pa.Check:
    return pa.Check(lambda margin: ~(margin < 0), name=name, ignore_na=False)


def _plane_ceiling_w_m2(light: SunOver, mount: Mount) -> Floats:
    sun, tilt, azimuth = light.sun, np.radians(mount.tilt_deg(light.day)), np.radians(mount.azimuth_deg)
    facing = sun.up * np.cos(tilt) + (sun.east * np.sin(azimuth) + sun.north * np.cos(azimuth)) * np.sin(tilt)
    facing = np.minimum(facing + EARTH_RAD_PER_S * light.intervals.seconds / 2, 1) * (light.highest_up > 0)
    return np.maximum(sun.extraterrestrial_w_m2 * power_of_positive(facing, 1.2), light.ceiling_w_m2)


def _brightest_w_m2(rivals: list[Series], light: SunOver) -> Floats:
    """A sensor that shows more light than the sun can give is no witness against another."""
    brightest = np.zeros(len(light.intervals))
    credible_w_m2 = np.where(light.highest_up > 0, 1.5 * light.ceiling_w_m2 + 100, 0)
    for rival in rivals:
        value = rival.onto(light.intervals).value
        np.maximum(brightest, value, out=brightest, where=value <= credible_w_m2)
    return brightest
