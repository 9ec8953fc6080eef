"""The sun over a run of days, as readings see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.settings import Site
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.series import Intervals
from tiltcore.solar import Hours, Sun, sun_at

EARTH_RAD_PER_S = 2 * np.pi / 86400


class Daylight:
    """Tabulates the sun by the minute, so that the top energy of adjoining intervals adds up exactly."""

    def __init__(self, site: Site, hours: Hours) -> None:
        self.site, self.hours = site, hours
        self._first_s = int(hours.edges_s[0]) // 60 * 60 - 3600
        self._minutes = self._sun_at(np.arange(self._first_s + 30, hours.edges_s[-1] + 3720, 60))
        self._top_w = np.rint(self._minutes.extraterrestrial_w_m2 * np.maximum(self._minutes.up, 0)).astype(
            np.int64
        )
        self._top_before_j = np.cumsum(self._top_w * 60) - self._top_w * 60
        self._seen: list[SunOver] = []

    def top_until_j(self, instant_s: Ints) -> Ints:
        """Extraterrestrial horizontal J/m² from a fixed moment up to each instant."""
        minute = (instant_s - self._first_s) // 60
        into_s = instant_s - self._first_s - minute * 60
        return np.asarray(self._top_before_j[minute] + self._top_w[minute] * into_s)

    def sun_at(self, instant_s: Ints) -> Sun:
        """At rising instants."""
        minute = (instant_s - self._first_s) // 60
        if (instant_s - self._first_s - minute * 60 != 30).any():
            return self._sun_at(instant_s)
        is_unbroken = len(minute) and minute[-1] - minute[0] == len(minute) - 1
        return self._minutes[slice(minute[0], minute[-1] + 1) if is_unbroken else minute]

    def over(self, intervals: Intervals) -> "SunOver":
        for seen in self._seen:
            if seen.intervals.equals(intervals):
                return seen
        self._seen.append(SunOver(self, intervals))
        return self._seen[-1]

    def forget(self) -> None:
        """Free the arrays now: they refer back to this object, and the collector of cycles comes late."""
        self._seen.clear()

    def _sun_at(self, instant_s: Ints) -> Sun:
        return sun_at(instant_s, self.site.latitude, self.site.longitude, self.site.altitude)


@dataclass(frozen=True)
class SunOver:
    """The sun over each of some intervals, whose middles lie within the daylight's hours."""

    daylight: Daylight
    intervals: Intervals

    @cached_property
    def sun(self) -> Sun:
        """At the middle."""
        return self.daylight.sun_at(self.intervals.middle_s)

    @cached_property
    def highest_up(self) -> Floats:
        """The highest cos z of the interval, and 0 at night."""
        rise_per_s = EARTH_RAD_PER_S * np.cos(np.radians(self.daylight.site.latitude)) * np.abs(self.sun.east)
        return np.asarray(np.clip(self.sun.up + rise_per_s * self.intervals.seconds / 2, 0, 1))

    @cached_property
    def ceiling_w_m2(self) -> Floats:
        """I0·μ^1.2, which the BSRN limits scale."""
        return self.sun.extraterrestrial_w_m2 * power_of_positive(self.highest_up, 1.2)

    @cached_property
    def hour(self) -> Ints:
        return self.daylight.hours.index_of(self.intervals.middle_s)

    @cached_property
    def day(self) -> Ints:
        return self.daylight.hours.day[self.hour]

    @cached_property
    def top_j(self) -> Ints:
        return self._top_edges_j[1] - self._top_edges_j[0]

    @cached_property
    def is_daylight(self) -> Bools:
        return self.top_j > 0

    @cached_property
    def top_outside_hour_j(self) -> tuple[Ints, Ints]:
        """The parts of `top_j` that fall before and after the hour of the interval's middle."""
        hour_edges_j = self.daylight.top_until_j(self.daylight.hours.edges_s)
        start_j, end_j = self._top_edges_j
        return np.maximum(hour_edges_j[self.hour] - start_j, 0), np.maximum(
            end_j - hour_edges_j[self.hour + 1], 0
        )

    @cached_property
    def _top_edges_j(self) -> tuple[Ints, Ints]:
        return self.daylight.top_until_j(self.intervals.start_s), self.daylight.top_until_j(
            self.intervals.end_s
        )


def power_of_positive(values: Floats, exponent: float) -> Floats:
    """0 where a value is not positive. Skipping the night halves the cost."""
    return np.asarray(np.power(values, exponent, out=np.zeros_like(values), where=values > 0))
