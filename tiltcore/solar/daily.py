"""The daily method (Sun, Tu and Hu 2015; Yang and Li): a plane's irradiation from monthly means.

Each month stands as Klein's mean day. Sums are kWh/m² a day, and results have a row for each month.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiltcore.arrays import Bools, Floats
from tiltcore.solar.models import beam_share
from tiltcore.solar.sun import SOLAR_CONSTANT_W_M2

DAILY_MODELS = ("hay", "isotropic")
LOW_SUN_DEG = 10
_CLEANEST_AIR = 0.8  # the share of the beam that passes with the sun overhead
_KLEIN_DAYS = np.array([17, 47, 75, 105, 135, 162, 198, 228, 258, 288, 318, 344])[:, None]
_DECLINATION = np.radians(23.45) * np.sin(2 * np.pi * (284 + _KLEIN_DAYS) / 365)
_NORMAL_KW_M2 = SOLAR_CONSTANT_W_M2 / 1000 * (1 + 0.033 * np.cos(2 * np.pi * _KLEIN_DAYS / 365))


@dataclass(frozen=True)
class MeanDays:
    """The sun's path on the twelve mean days at one latitude."""

    latitude_deg: float

    @cached_property
    def daylight_h(self) -> Floats:
        return self._sunset_rad * 24 / np.pi

    @cached_property
    def is_sun_low(self) -> Bools:
        """Whether it stays under LOW_SUN_DEG, where the method is weak."""
        return np.asarray(self._noon_up < np.sin(np.radians(LOW_SUN_DEG)))

    @cached_property
    def extra_kwh_m2(self) -> Floats:
        """H0: the day's sum on a flat plane outside the atmosphere."""
        return np.asarray(_NORMAL_KW_M2 * 12 / np.pi * self._exposure(np.zeros(1), 180.0))

    def beam_ratio(self, tilt_deg: Floats, azimuth_deg: float) -> Floats:
        """RB: the day's beam on each tilt over that on the flat. It is 0 in a polar night."""
        return _ratio(self._exposure(tilt_deg, azimuth_deg), self._exposure(np.zeros(1), azimuth_deg))

    def diffuse_kwh_m2(self, ghi: Floats) -> Floats:
        """D = H·(1 − 1.13·H/H0), for when only the global sum H is known."""
        return ghi * np.clip(1 - 1.13 * _ratio(ghi, self.extra_kwh_m2[:, 0]), 0, 1)

    def tilted_kwh_m2(
        self, ghi: Floats, dhi: Floats, *, tilt_deg: Floats, azimuth_deg: float, albedo: float, model: str
    ) -> Floats:
        """B·RB + D·Rd + ground, by one of DAILY_MODELS. What cannot be beam, as in twilight, is diffuse."""
        total = ghi[:, None]
        beam = np.clip(total - dhi[:, None], 0, self._most_beam_kwh_m2)
        beam_ratio = self.beam_ratio(tilt_deg, azimuth_deg)
        dome = (1 + np.cos(np.radians(tilt_deg))) / 2
        circumsolar = _ratio(beam, self.extra_kwh_m2) * (model == "hay")
        sky_ratio = circumsolar * beam_ratio + (1 - circumsolar) * dome
        return np.asarray(beam * beam_ratio + (total - beam) * sky_ratio + albedo * total * (1 - dome))

    @cached_property
    def _most_beam_kwh_m2(self) -> Floats:
        """H0, or under a low sun what very clean air would let through of it.

        At the edge of the polar night RB is so large that twilight, taken for beam, would give a wall many
        times its light.
        """
        usual_up = np.pi / 4 * np.maximum(self._noon_up, 0)  # of a half sine, weighted by its own energy
        return self.extra_kwh_m2 * np.where(self.is_sun_low, beam_share(usual_up, _CLEANEST_AIR), 1)

    @cached_property
    def _noon_up(self) -> Floats:
        return np.asarray(np.cos(np.radians(self.latitude_deg) - _DECLINATION))

    @cached_property
    def _sunset_rad(self) -> Floats:
        cos_sunset = -np.tan(np.radians(self.latitude_deg)) * np.tan(_DECLINATION)
        return np.asarray(np.arccos(np.clip(cos_sunset, -1, 1)))

    def _exposure(self, tilt_deg: Floats, azimuth_deg: float) -> Floats:
        """∫ max(0, a + b·cos ω + c·sin ω) dω from sunrise to sunset. A plane may be lit twice in a day."""
        latitude, tilt, turn = (
            np.radians(self.latitude_deg),
            np.radians(tilt_deg),
            np.radians(azimuth_deg - 180),
        )
        southward = np.sin(tilt) * np.cos(turn)
        a = np.sin(_DECLINATION) * (np.sin(latitude) * np.cos(tilt) - np.cos(latitude) * southward)
        b = np.cos(_DECLINATION) * (np.cos(latitude) * np.cos(tilt) + np.sin(latitude) * southward)
        c = np.cos(_DECLINATION) * np.sin(tilt) * np.sin(turn)
        swing, peak = np.hypot(b, c), np.arctan2(c, b)
        until_sunset = _lit_integral(a, swing, self._sunset_rad - peak)
        return np.maximum(until_sunset - _lit_integral(a, swing, -self._sunset_rad - peak), 0)


def _lit_integral(mean: Floats, swing: Floats, end_rad: Floats) -> Floats:
    """∫ max(0, mean + swing·cos u) du from 0 to `end_rad`, which may lie in another turn."""
    lit_rad = np.arccos(np.clip(-mean / np.maximum(swing, 1e-12), -1, 1))
    turns = np.round(end_rad / (2 * np.pi))
    rest = np.clip(end_rad - 2 * np.pi * turns, -lit_rad, lit_rad)
    return np.asarray(
        2 * turns * (mean * lit_rad + swing * np.sin(lit_rad)) + mean * rest + swing * np.sin(rest)
    )


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.where(whole > 1e-9, part / np.maximum(whole, 1e-9), 0.0)
