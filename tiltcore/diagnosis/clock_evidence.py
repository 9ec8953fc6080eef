"""How far each day's readings lie from the sun in time. Offsets are in minutes, and positive when stamps are late."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from schemas.settings import Site
from tiltcore.arrays import Floats
from tiltcore.diagnosis.record import Calendar
from tiltcore.diagnosis.statistics import fit_by_day, share
from tiltcore.solar import sun_at

_MIN_PER_RAD = 720 / np.pi
_HOUR_RAD = np.pi / 12


class ClockDays(NamedTuple):
    """Two witnesses. A horizon misleads only the first, and a sensor out of level mainly the second."""

    twilight_min: Floats  # from when the light comes and goes, in any weather
    twilight_error_min: Floats
    noon_min: Floats  # from the course of the high sun, on sunny days
    noon_error_min: Floats
    step_min: Floats  # of the log; NaN for two minutes or less


@dataclass(frozen=True)
class SunPath:
    """On each day cos z = base + swing·cos(hour angle). The angles are those of the middle of each hour's readings."""

    base: Floats
    swing: Floats
    hour_angle: Floats

    @classmethod
    def over(cls, site: Site, calendar: Calendar, phase_s: Floats) -> Self:
        # Taken at night, when refraction does not bend the direction.
        night_s = np.arange(calendar.span[0], calendar.span[1] + 1) * 86400 - round(site.longitude * 240)
        sun, latitude = sun_at(night_s, site.latitude, site.longitude), np.radians(site.latitude)
        sin_declination = (sun.up * np.sin(latitude) + sun.north * np.cos(latitude))[:, None]
        night_angle = np.arctan2(-sun.east, sun.up * np.cos(latitude) - sun.north * np.sin(latitude))
        since_s = calendar.start_s + (1800 + phase_s - night_s)[:, None]
        swing = np.cos(latitude) * np.sqrt(1 - sin_declination**2)
        return cls(
            np.sin(latitude) * sin_declination, swing, night_angle[:, None] + since_s / 3600 * _HOUR_RAD
        )

    @cached_property
    def turn(self) -> NDArray[np.complex128]:
        return np.asarray(np.exp(1j * self.hour_angle))

    def height(self, offset_min: Floats) -> tuple[Floats, Floats]:
        """cos z in the middle of each hour if the stamps are this late, and its change over the hour."""
        turn = self.turn * np.exp(-1j * np.nan_to_num(offset_min) / _MIN_PER_RAD)[:, None]
        return self.base + self.swing * turn.real, self.swing * np.abs(turn.imag) * _HOUR_RAD

    def centre_min(self, light: Floats) -> Floats:
        """The middle of the lit part of the day. Light is saturated early, so that clouds hardly count."""
        saturated = np.nan_to_num(share(light, light + 0.04 * light.max(axis=1, keepdims=True)))
        return np.asarray(np.angle((saturated * self.turn).sum(axis=1)) * _MIN_PER_RAD)

    def plain_light(self, offset_min: Floats) -> Floats:
        """Hourly means of a light that follows the sun's height, and begins a little before sunrise."""
        height, change = self.height(offset_min)
        highest = np.maximum(height + 0.01 + change / 2, 0)
        return np.where(highest >= change, highest - change / 2, highest**2 / (2 * change + 1e-9))


def wrapped_min(offset_min: Floats) -> Floats:
    return np.asarray((offset_min + 720) % 1440 - 720)


def twilight_offsets(path: SunPath, hours: Floats) -> tuple[Floats, Floats]:
    """The offset of each day, and its likely error. `hours` may be in any unit, and may lack the night."""
    is_known = ~np.isnan(hours)
    light = np.where(is_known, hours, 0)
    light = np.maximum(light - light.min(axis=1, keepdims=True), 0)
    offset = centre = path.centre_min(light)
    for _ in range(2):  # hourly means move the centre by up to ten minutes, as they do a modelled light's
        offset = offset + wrapped_min(centre - path.centre_min(path.plain_light(offset)))
    height, _ = path.height(centre)
    is_lit = light > 0.01 * light.max(axis=1, keepdims=True)
    is_daylike = (is_lit | (height < 0.2)).all(axis=1) & ~(is_lit & (height < -0.3)).any(axis=1)
    is_daylike &= (height > 0.05).sum(axis=1) >= 4
    sees_twilight = (is_known | (np.abs(height) > 0.2)).all(axis=1) & (height.min(axis=1) < -0.05)
    # Where the sun climbs slowly, a change of cloud passes for a longer time.
    climb = np.sqrt(np.maximum(path.swing**2 - path.base**2, 0.01))[:, 0]
    error = np.where(sees_twilight, 8 / climb, 25 / climb)
    return np.where(is_daylike, wrapped_min(np.where(sees_twilight, offset, centre)), np.nan), error


def noon_offsets(
    path: SunPath, rough_min: Floats, level: Floats, normal: Floats | None
) -> tuple[Floats, Floats]:
    """From the direct light on the level against the direct `normal`, or else from a cloudless day's `level` alone."""
    height, _ = path.height(rough_min)
    is_high = height > np.clip(0.5 * (path.base + path.swing), 0.1, 0.3)
    strength = np.ones_like(level) if normal is None else np.where(normal > 100, normal, np.nan)
    terms = [strength, strength * path.turn.real, strength * path.turn.imag]
    fit, covariance, misfit = fit_by_day(terms, level, is_high.astype(float))
    angle, amplitude = np.arctan2(fit[:, 2], fit[:, 1]), np.hypot(fit[:, 1], fit[:, 2])
    across = np.column_stack([0 * angle, -np.sin(angle), np.cos(angle)])
    variance = np.einsum("di,dij,dj->d", across, covariance, across)
    error = share(np.sqrt(np.maximum(variance, 0)), amplitude) * _MIN_PER_RAD
    # The fitted curve must reach zero near the true horizon, or it is a cloud's and not the sun's.
    horizon_miss = np.abs(share(fit[:, 0], amplitude) * path.swing[:, 0] - path.base[:, 0])
    is_whole = ~(is_high & np.isnan(level)).any(axis=1)
    is_sunlike = (misfit < 0.08) if normal is not None else (misfit < 0.02) & is_whole
    is_trusted = is_sunlike & (horizon_miss < 0.2) & (error < 8)
    return np.where(is_trusted, angle * _MIN_PER_RAD, np.nan), error
