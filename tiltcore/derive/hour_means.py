"""Averages readings over the clock hours that they belong to."""

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.quality import SunOver, runs_of
from tiltcore.solar import Sky


class HourMeans:
    """For some rows of a light's intervals. Means are weighted by time, and rounded so that they store small."""

    def __init__(self, light: SunOver, rows: Ints) -> None:
        hour = light.hour[rows]
        self._firsts = runs_of(hour)[0]
        self._seconds = light.intervals.seconds[rows].astype(float)
        self._hour_seconds = self.total(self._seconds)
        hours, hour = light.daylight.hours, hour[self._firsts]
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
        """Over the values that are not NaN."""
        is_present = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            total = self.total(np.where(is_present, values, 0) * self._seconds)
            return np.round(total / self.total(is_present * self._seconds), 2)

    def of_sky(self, sky: Sky) -> dict[str, Floats]:
        """Weighting the sun's direction by the beam keeps the hour's beam on any plane that stays lit."""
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
