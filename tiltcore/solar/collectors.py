"""A field of collectors: shade from the next row and from the horizon, and useful heat by ISO 9806.

A negative tilt leans the other way from the azimuth.
"""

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
_TABLE_ANGLES_DEG = np.arange(0.0, 91, 10)
_SINGLE_IAM_ANGLE_DEG = 50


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


@dataclass(frozen=True)
class ThermalCollector:
    """A certificate's figures, on gross area. `a1` is in W/(m² K) and `a2` in W/(m² K²).

    `iam` is the beam's incidence angle modifier at 10° to 90°, or one number, its value at 50°. `kd` is that
    for diffuse light. `fluid_temp_c` is the mean of inlet and outlet in each month, January first.
    """

    eta0: float
    a1: float
    a2: float
    kd: float
    iam: float | tuple[float, ...]
    fluid_temp_c: tuple[float, ...]

    def heat_w_m2(self, beam: Floats, diffuse: Floats, excess_k: Floats) -> Floats:
        """Return max(0, eta0·(beam + kd·diffuse) − a1·ΔT − a2·ΔT²): the pump stands while it would lose heat.

        `beam` is W/m² on the plane, with the circumsolar light, times `beam_modifier`. `excess_k` is ΔT, the
        fluid's temperature less the air's.
        """
        loss = self.a1 * excess_k + self.a2 * excess_k**2
        return np.asarray(np.maximum(self.eta0 * (beam + self.kd * diffuse) - loss, 0))

    def beam_modifier(self, incidence_deg: Floats) -> Floats:
        """Return Kb, interpolated linearly in the certificate's table."""
        table = (1.0, *self.iam) if isinstance(self.iam, tuple) else _iam_table(self.iam)
        return np.asarray(np.interp(incidence_deg, _TABLE_ANGLES_DEG, table))


def _iam_table(iam_at_50: float) -> tuple[float, ...]:
    """Kb = 1 − b0·(1/cos θ − 1) through the one value. Tubes exceed 1 there; theirs is not let rise further."""
    air_path = 1 / np.cos(np.radians(_TABLE_ANGLES_DEG[:-1])) - 1
    b0 = (1 - iam_at_50) / (1 / np.cos(np.radians(_SINGLE_IAM_ANGLE_DEG)) - 1)
    return (*np.clip(1 - b0 * air_path, 0, max(iam_at_50, 1)).tolist(), 0.0)
