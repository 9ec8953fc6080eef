"""The ground's albedo: as measured, or else snow's, or else the station's own for the month."""

from collections.abc import Mapping

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.quality import COS_85, LEAST_ALBEDO, ChannelReadings, SolarGeometry, components_on
from tiltcore.solar import SNOW_ALBEDO, SNOW_COVER_M, day_of_date, months_of

_DEPTH_HOLDS_S = 12 * 3600  # depth is often logged far less often than irradiance
_LEAST_GHI_W_M2 = 20  # in less light, the sensors' zero offsets decide their ratio
_LEAST_HOUR_WH_M2 = 100  # of GHI. A dimmer hour, or one with few readings, takes the day's albedo.
_LEAST_DAY_WH_M2 = 50


def albedo_of(channels: Mapping[str, ChannelReadings], geometry: SolarGeometry, rows: Ints) -> Floats:
    """Return the albedo at these rows of the geometry's intervals. `channels` holds no planes."""
    albedo = _assumed(channels.get("snow_depth"), geometry, rows)
    for name in ("reflected", "albedo"):  # the later one takes precedence
        if name in channels:
            measured = _measured(name, channels, geometry)[geometry.hour[rows]]
            albedo = np.where(np.isnan(measured), albedo, measured)
    return albedo


def _measured(name: str, channels: Mapping[str, ChannelReadings], geometry: SolarGeometry) -> Floats:
    """Return Σ reflected / Σ GHI for each of the table's hours: the hour's own, else its day's, else NaN.

    A ratio of sums is little moved by noise, by a low sun, or by a cloud that the two sensors see apart.
    """
    ghi, dni, dhi = (one.valid for one in components_on(channels, geometry).values())
    ghi = np.where(np.isnan(ghi), dni * geometry.sun.up + dhi, ghi)
    value = channels[name].onto(geometry.intervals).valid
    reflected = value * ghi if name == "albedo" else value
    rows = np.flatnonzero(
        (geometry.sun.up > COS_85) & (ghi > _LEAST_GHI_W_M2) & (reflected >= LEAST_ALBEDO * ghi)
    )

    day = geometry.table.hours.day - geometry.table.hours.day[0]
    hour, duration_h = geometry.hour[rows], geometry.intervals.seconds[rows] / 3600
    up, down = (np.bincount(hour, w_m2[rows] * duration_h, len(day)) for w_m2 in (reflected, ghi))
    # More light from the ground than from the sky means snow or frost on the upper sensor.
    up, down = up * (up <= down), down * (up <= down)
    day_up, day_down = np.bincount(day, up)[day], np.bincount(day, down)[day]
    by_day = day_up / np.where(day_down >= _LEAST_DAY_WH_M2, day_down, np.nan)
    return np.where(down >= _LEAST_HOUR_WH_M2, up / np.maximum(down, _LEAST_HOUR_WH_M2), by_day)


def _assumed(depth: ChannelReadings | None, geometry: SolarGeometry, rows: Ints) -> Floats:
    site, hours = geometry.table.site, geometry.table.hours
    by_hour = np.array(site.albedo)[months_of(hours.day) - 1]
    for first, last in site.snow_periods:
        by_hour[(hours.day >= day_of_date(first)) & (hours.day <= day_of_date(last))] = SNOW_ALBEDO
    albedo = by_hour[geometry.hour[rows]]
    if depth is None or not len((depth := depth[~np.isnan(depth.valid)]).value):
        return albedo
    middle_s = geometry.intervals.middle_s[rows]
    latest = np.searchsorted(depth.intervals.start_s, middle_s, "right") - 1
    is_recent = (latest >= 0) & (middle_s - depth.intervals.start_s[latest] <= _DEPTH_HOLDS_S)
    return np.where(is_recent & (depth.value[latest] >= SNOW_COVER_M), SNOW_ALBEDO, albedo)
