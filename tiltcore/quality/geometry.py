"""The sun's position and the extraterrestrial irradiation over the intervals of readings.

`extra_j_m2` is always extraterrestrial irradiation on the horizontal, in whole J/m².
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.settings import Site
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.series import Intervals
from tiltcore.solar import Hours, Sun, sun_at

EARTH_RAD_PER_S = 2 * np.pi / 86400
_CIVIL_DUSK_UP = np.sin(np.radians(-6))
_MARGIN_S = 3600  # the longest interval, which may reach past the first or the last hour


class SunTable:
    """The sun at the middle of every minute of some hours, so that adjoining intervals' energy adds up exactly."""

    def __init__(self, site: Site, hours: Hours) -> None:
        self.site, self.hours = site, hours
        self._first_s = int(hours.edges_s[0]) // 60 * 60 - _MARGIN_S
        self._minutes = self._compute(np.arange(self._first_s + 30, hours.edges_s[-1] + _MARGIN_S + 120, 60))
        extra_w_m2 = self._minutes.extraterrestrial_w_m2 * np.maximum(self._minutes.up, 0)
        self._extra_w_m2 = np.rint(extra_w_m2).astype(np.int64)
        self._extra_before_j_m2 = (np.cumsum(self._extra_w_m2) - self._extra_w_m2) * 60
        self._geometries: list[SolarGeometry] = []

    def cumulative_extra_j_m2(self, instant_s: Ints) -> Ints:
        """Return the extraterrestrial irradiation from the table's start up to each instant."""
        minute, into_s = np.divmod(instant_s - self._first_s, 60)
        return np.asarray(self._extra_before_j_m2[minute] + self._extra_w_m2[minute] * into_s)

    def sun_at(self, instant_s: Ints) -> Sun:
        """Return the sun at instants in rising order: from the table if all are the middle of a minute."""
        minute, into_s = np.divmod(instant_s - self._first_s, 60)
        if (into_s != 30).any():
            return self._compute(instant_s)
        is_unbroken = len(minute) and minute[-1] - minute[0] == len(minute) - 1
        return self._minutes[slice(minute[0], minute[-1] + 1) if is_unbroken else minute]

    def over(self, intervals: Intervals) -> "SolarGeometry":
        """Return the geometry of these intervals. Equal intervals share one object."""
        for geometry in self._geometries:
            if geometry.intervals.equals(intervals):
                return geometry
        self._geometries.append(SolarGeometry(self, intervals))
        return self._geometries[-1]

    def clear_cache(self) -> None:
        """Free the geometries now. They refer back to this table, so the garbage collector would be late."""
        self._geometries.clear()

    def _compute(self, instant_s: Ints) -> Sun:
        return sun_at(instant_s, self.site.latitude, self.site.longitude, self.site.altitude)


@dataclass(frozen=True)
class SolarGeometry:
    """The sun during each of some intervals, whose middles lie within the table's hours."""

    table: SunTable
    intervals: Intervals

    @cached_property
    def sun(self) -> Sun:
        """The sun at the middle of each interval."""
        return self.table.sun_at(self.intervals.middle_s)

    @cached_property
    def highest_cos_zenith(self) -> Floats:
        """The highest cos z of each interval, and 0 at night."""
        return np.clip(self._highest_up, 0, 1)

    @cached_property
    def is_night(self) -> Bools:
        """Where the sun stays more than 6° below the horizon, so that there is no light to measure."""
        return np.asarray(self._highest_up < _CIVIL_DUSK_UP)

    @cached_property
    def daylight_rows(self) -> Ints:
        return np.flatnonzero(self.is_daylight)

    @cached_property
    def daylight_sun(self) -> Sun:
        return self.sun[self.daylight_rows]

    @cached_property
    def hour(self) -> Ints:
        """The index, among the table's hours, of the hour that holds each interval's middle."""
        return self.table.hours.index_of(self.intervals.middle_s)

    @cached_property
    def middle_in_hour_s(self) -> Ints:
        return np.asarray(self.intervals.middle_s - self.table.hours.edges_s[self.hour])

    @cached_property
    def day(self) -> Ints:
        return self.table.hours.day[self.hour]

    @cached_property
    def extra_j_m2(self) -> Ints:
        start, end = self._cumulative_extra_j_m2
        return end - start

    @cached_property
    def is_daylight(self) -> Bools:
        return self.extra_j_m2 > 0

    @cached_property
    def extra_outside_hour_j_m2(self) -> tuple[Ints, Ints]:
        """The parts of `extra_j_m2` that fall before and after the hour of the interval's middle."""
        edges = self.table.cumulative_extra_j_m2(self.table.hours.edges_s)
        start, end = self._cumulative_extra_j_m2
        return np.maximum(edges[self.hour] - start, 0), np.maximum(end - edges[self.hour + 1], 0)

    @cached_property
    def _highest_up(self) -> Floats:
        rise_per_s = EARTH_RAD_PER_S * np.cos(np.radians(self.table.site.latitude)) * np.abs(self.sun.east)
        return np.asarray(self.sun.up + rise_per_s * self.intervals.seconds / 2)

    @cached_property
    def _cumulative_extra_j_m2(self) -> tuple[Ints, Ints]:
        until = self.table.cumulative_extra_j_m2
        return until(self.intervals.start_s), until(self.intervals.end_s)
