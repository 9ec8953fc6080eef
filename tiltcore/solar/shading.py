"""Shade from the next row and from the horizon. A negative tilt leans the other way from the azimuth."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from tiltcore.arrays import Floats
from tiltcore.solar.sun import Sun

_TINY = 1e-9
# The middles of the 1° cells into which the sky is divided.
_AZIMUTHS_DEG, _ELEVATIONS_DEG = np.arange(360) + 0.5, np.arange(90) + 0.5
_WHOLE_TILTS_DEG = np.arange(-90.0, 91)
_HOUR_ANGLES_RAD = np.radians(np.arange(-6.25, 7.5, 2.5))  # every ten minutes of an hour


def sun_ahead(sun: Sun, azimuth_deg: float) -> Floats:
    """Return the part of the sun's unit vector that points along the ground towards this azimuth."""
    azimuth = np.radians(azimuth_deg)
    return np.asarray(sun.east * np.sin(azimuth) + sun.north * np.cos(azimuth))


@dataclass(frozen=True)
class Rows:
    """Long, parallel rows on level ground: their number, their spacing, and their length up the slope.

    The methods describe a row that has another in front of it, as pvlib's infinite sheds do.
    """

    count: int
    pitch_m: float
    length_m: float

    def shaded_fraction(self, cos_incidence: Floats, cos_zenith: Floats) -> Floats:
        """Return the share of the row, from its lower edge, that the next row hides from the sun."""
        lit = self.pitch_m / self.length_m * cos_zenith / np.maximum(cos_incidence, _TINY)
        return np.asarray(np.clip(1 - lit, 0, 1))

    def sky_view(self, tilt_deg: Floats) -> Floats:
        """Return the view factor from the row to the sky, which is (1 + cos β)/2 in the open."""
        return (self.length_m + self.pitch_m - self._diagonal_m(tilt_deg, -1)) / (2 * self.length_m)

    def ground_view(self, tilt_deg: Floats) -> Floats:
        """Return the view factor from the row to the ground, which is (1 − cos β)/2 in the open."""
        return (self.length_m + self.pitch_m - self._diagonal_m(tilt_deg, 1)) / (2 * self.length_m)

    def ground_irradiance(
        self, tilt_deg: Floats, beam_horizontal: Floats, beam: Floats, dhi: Floats
    ) -> Floats:
        """Return the mean W/m² on the ground between rows. `beam` is that on either face of an open row."""
        sunlit = np.maximum(beam_horizontal - beam * self.length_m / self.pitch_m, 0)
        gaps_m = self._diagonal_m(tilt_deg, 1) + self._diagonal_m(tilt_deg, -1) - 2 * self.length_m
        return np.asarray(sunlit + dhi * gaps_m / (2 * self.pitch_m))

    def _diagonal_m(self, tilt_deg: Floats, sign: int) -> Floats:
        """The long (1) or short (-1) diagonal between two rows, for Hottel's crossed strings."""
        tilt = np.radians(tilt_deg)
        return np.hypot(self.pitch_m + sign * self.length_m * np.cos(tilt), self.length_m * np.sin(tilt))


class ShadedPatch(NamedTuple):
    """A patch of sky between two azimuths and two elevations, and the share of its light that is lost."""

    from_azimuth_deg: float
    to_azimuth_deg: float
    from_elevation_deg: float
    to_elevation_deg: float
    hidden_share: float


@dataclass(frozen=True)
class Horizon:
    """What hides the sky at a place: a skyline of (azimuth, elevation) points, or patches of learned shade.

    The points are joined by straight lines, and the last to the first through north.
    """

    latitude_deg: float
    skyline: tuple[tuple[float, float], ...] = ()
    patches: tuple[ShadedPatch, ...] = ()

    def beam_share(self, sun: Sun) -> Floats:
        """Return the share of each hour in which the sun is clear of the horizon. `sun` is at its middle."""
        latitude, turn = np.radians(self.latitude_deg), _HOUR_ANGLES_RAD[:, None]
        polar = sun.north * np.cos(latitude) + sun.up * np.sin(latitude)
        meridian = sun.up * np.cos(latitude) - sun.north * np.sin(latitude)
        east = sun.east * np.cos(turn) - meridian * np.sin(turn)
        meridian = meridian * np.cos(turn) + sun.east * np.sin(turn)
        north = polar * np.cos(latitude) - meridian * np.sin(latitude)
        up = polar * np.sin(latitude) + meridian * np.cos(latitude)
        azimuth = np.floor(np.degrees(np.arctan2(east, north))).astype(np.int64) % 360
        elevation = np.minimum(np.degrees(np.arcsin(np.clip(up, 0, 1))).astype(np.int64), 89)
        hidden = (self._hidden[azimuth, elevation] * (up > 0)).sum(axis=0)
        return np.asarray(1 - hidden / np.maximum((up > 0).sum(axis=0), 1))

    def hidden_sky_view(self, tilt_deg: Floats, azimuth_deg: float, rows: Rows | None = None) -> Floats:
        """Return what the horizon takes from a plane's view factor to the sky, beyond what `rows` hide."""
        return np.asarray(np.interp(tilt_deg, _WHOLE_TILTS_DEG, _hidden_views(self, azimuth_deg, rows)))

    @cached_property
    def _hidden(self) -> Floats:
        """The hidden share of each cell of the sky, by azimuth and elevation."""
        hidden = np.zeros((len(_AZIMUTHS_DEG), len(_ELEVATIONS_DEG)))
        if self.skyline:
            azimuths, heights = np.array(sorted(self.skyline, key=lambda point: point[0])).T
            around = np.concatenate([azimuths - 360, azimuths, azimuths + 360])
            height = np.interp(_AZIMUTHS_DEG, around, np.tile(heights, 3))
            hidden = np.clip(height[:, None] - _ELEVATIONS_DEG + 0.5, 0, 1)
        for left, right, low, high, share in self.patches:
            is_between = (_AZIMUTHS_DEG - left) % 360 < right - left
            hidden[np.ix_(is_between, (low <= _ELEVATIONS_DEG) & (high > _ELEVATIONS_DEG))] = share
        return hidden


@lru_cache(maxsize=16)
def _hidden_views(horizon: Horizon, azimuth_deg: float, rows: Rows | None) -> Floats:
    """The integral of cos θ / π over the hidden cells, at each whole degree of tilt."""
    cells = np.nonzero(horizon._hidden)
    bearing, elevation = (
        np.radians(_AZIMUTHS_DEG[cells[0]] - azimuth_deg),
        np.radians(_ELEVATIONS_DEG[cells[1]]),
    )
    up, ahead = np.sin(elevation), np.cos(elevation) * np.cos(bearing)
    weight = horizon._hidden[cells] * np.cos(elevation) * np.radians(1) ** 2 / np.pi
    views = []
    for tilt in np.radians(_WHOLE_TILTS_DEG):
        seen = np.maximum(up * np.cos(tilt) + ahead * np.sin(tilt), 0)
        views.append((seen * (1 - rows.shaded_fraction(seen, up)) if rows else seen) @ weight)
    return np.array(views)
