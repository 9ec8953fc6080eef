"""Hourly means of the sky's irradiance, from which tilts are chosen."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from schemas.flags import BAD, Flag
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.derive.ground import albedo_of
from tiltcore.quality import ChannelReadings, SolarGeometry, components_on, runs_of
from tiltcore.solar import Sky, complete_sky

_SUNSHINE_W_M2 = 120  # the WMO's threshold of DNI


class HourMeans:
    """Averages some rows of a geometry's intervals by clock hour, weighted by time. Rounded means compress better."""

    def __init__(self, geometry: SolarGeometry, rows: Ints) -> None:
        hour = geometry.hour[rows]
        self._firsts = runs_of(hour)[0]
        self._seconds = geometry.intervals.seconds[rows].astype(float)
        self._hour_seconds = self.total(self._seconds)
        hours, hour = geometry.table.hours, hour[self._firsts]
        self.keys = {
            "start_s": hours.edges_s[hour],
            "day": hours.day[hour],
            "duration_h": self._hour_seconds / 3600,
        }

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._firsts)

    def of(self, values: Floats | float, decimals: int = 3) -> Floats:
        return np.round(self.total(values * self._seconds) / self._hour_seconds, decimals)

    def of_present(self, values: Floats) -> Floats:
        """Return the means of the values that are not NaN."""
        is_present = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            total = self.total(np.where(is_present, values, 0) * self._seconds)
            return np.round(total / self.total(is_present * self._seconds), 2)

    def of_sky(self, sky: Sky) -> dict[str, Floats]:
        """Return the components in W/m², and the sun's direction.

        The direction is weighted by DNI, so that it gives the hour's beam on any plane that stays sunlit.
        """
        weight = (sky.dni + 1) * self._seconds
        direction = np.array(
            [self.total(part * weight) for part in (sky.sun.east, sky.sun.north, sky.sun.up)]
        )
        east, north, up = np.round(direction / np.sqrt((direction**2).sum(axis=0)), 5)
        return {
            "ghi": self.of(sky.ghi, 2),
            "dni": self.of(sky.dni, 2),
            "dhi": self.of(sky.dhi, 2),
            "sun_east": east,
            "sun_north": north,
            "sun_up": up,
            "extraterrestrial_w_m2": self.of(sky.sun.extraterrestrial_w_m2, 1),
        }


def sky_hours_of(channels: Mapping[str, ChannelReadings], geometry: SolarGeometry) -> pd.DataFrame:
    """Return SkyHours. Where DNI or DHI is suspect, GHI is split by Erbs; a missing one follows from the others."""
    found = components_on(channels, geometry)
    ghi, dni, dhi = (found[name].valid for name in ("ghi", "dni", "dhi"))
    is_suspect = fails_closure_all_day(found["ghi"], geometry) | _tracker_is_off_all_day(
        found["dni"], geometry
    )
    for name in ("dni", "dhi"):
        is_suspect |= found[name].is_faulty & (found[name].flags & BAD == 0)
    dni, dhi = np.where(is_suspect, np.nan, dni), np.where(is_suspect, np.nan, dhi)

    rows = np.flatnonzero(geometry.is_daylight & ~(np.isnan(ghi) & np.isnan(dni + dhi)))
    means = HourMeans(geometry, rows)
    sky = complete_sky(geometry.sun[rows], ghi[rows], dni[rows], dhi[rows])
    air = channels.get("temp_air")
    temp_air = air.onto(geometry.intervals).valid[rows] if air else np.full(len(rows), np.nan)
    return pd.DataFrame(
        means.keys
        | means.of_sky(sky)
        | {
            "top_wh_m2": np.round(means.total(geometry.extra_j_m2[rows].astype(float)) / 3600, 2),
            "split_share": means.of((np.isnan(dni[rows]) & np.isnan(dhi[rows])).astype(float)),
            "temp_air": means.of_present(temp_air),
            "albedo": means.of(albedo_of(channels, geometry, rows)),
        }
    )


def fails_closure_all_day(ghi: ChannelReadings, geometry: SolarGeometry) -> Bools:
    """Return the readings of days on which over half of the tested readings fail closure."""
    failed_s = _seconds_that_day(ghi.flags & int(Flag.CLOSURE) != 0, geometry)
    return 2 * failed_s > _seconds_that_day(ghi.flags & int(Flag.CLOSURE_TESTED) != 0, geometry)


def _tracker_is_off_all_day(dni: ChannelReadings, geometry: SolarGeometry) -> Bools:
    """The check sees a stopped tracker only under a bright sky, but it is as wrong in the day's other hours."""
    off_s = _seconds_that_day(dni.flags & int(Flag.TRACKER_OFF) != 0, geometry)
    return (off_s >= 2 * 3600) & (off_s > _seconds_that_day(dni.value > _SUNSHINE_W_M2, geometry))


def _seconds_that_day(applies: Bools, geometry: SolarGeometry) -> Ints:
    """Return, for each reading, for how long `applies` holds on its day."""
    firsts, lengths = runs_of(geometry.day)
    return np.repeat(np.add.reduceat(applies * geometry.intervals.seconds, firsts), lengths)
