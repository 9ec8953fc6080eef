"""The ground's albedo: the station's own for the month, or snow's."""

from collections.abc import Mapping

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.quality import ChannelReadings, SolarGeometry
from tiltcore.solar import SNOW_ALBEDO, SNOW_COVER_M, day_of_date, months_of

_DEPTH_HOLDS_S = 12 * 3600  # depth is often logged far less often than irradiance


def albedo_of(channels: Mapping[str, ChannelReadings], geometry: SolarGeometry, rows: Ints) -> Floats:
    """Return the albedo at these rows of the geometry's intervals."""
    site, hours = geometry.table.site, geometry.table.hours
    by_hour = np.array(site.albedo)[months_of(hours.day) - 1]
    for first, last in site.snow_periods:
        by_hour[(hours.day >= day_of_date(first)) & (hours.day <= day_of_date(last))] = SNOW_ALBEDO
    albedo = by_hour[geometry.hour[rows]]
    depth = channels.get("snow_depth")
    if depth is None or not len((depth := depth[~np.isnan(depth.valid)]).value):
        return albedo
    middle_s = geometry.intervals.middle_s[rows]
    latest = np.searchsorted(depth.intervals.start_s, middle_s, "right") - 1
    is_recent = (latest >= 0) & (middle_s - depth.intervals.start_s[latest] <= _DEPTH_HOLDS_S)
    return np.where(is_recent & (depth.value[latest] >= SNOW_COVER_M), SNOW_ALBEDO, albedo)
