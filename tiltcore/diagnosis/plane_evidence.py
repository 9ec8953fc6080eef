"""What each day says about a tilted sensor, against Perez's model of it: its level, its facing and its lag."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tiltcore.arrays import Floats
from tiltcore.diagnosis.record import HOURS, Calendar
from tiltcore.diagnosis.statistics import fit_by_day, products_by_day, share, weighted_median
from tiltcore.solar import SNOW_ALBEDO, Sky, Sun, perez
from tiltcore.store.connection import Columns

# The columns whose products are kept. A sensor whose normal is (1, 0, 0) + d, along the declared normal, down
# the slope and across it, reads declared + d·(along, down, across). The next three are what a model may get wrong.
TERMS = ("declared", "along", "down", "across", "grazing", "ground", "sky", "measured")
PAIRS = np.triu_indices(len(TERMS))


class PlaneDays(NamedTuple):
    ratio: Floats  # measured over modelled, in the hours that are modelled best
    doubt: Floats  # how far the model alone could move that ratio
    scatter: Floats  # of the hours' ratios, as a share of the day's
    snow_ratio: Floats  # what the ratio would be with snow on the ground
    lag_min: Floats  # behind the horizontal sensors
    lag_error_min: Floats
    tilt_deg: Floats  # as declared
    sunny_hours: Floats  # of those in the products
    split_share: Floats  # of the light, beam and diffuse were not measured


@dataclass(frozen=True)
class SkyTable:
    """Days by hours, NaN where unknown. The circumsolar part of Perez's sky counts as beam."""

    sun: Sun
    beam: Floats  # normal to the sun
    circumsolar: Floats
    dome: Floats
    horizon: Floats
    ghi: Floats
    albedo: Floats
    split_share: Floats
    duration_h: Floats

    @classmethod
    def of(cls, hours: Columns, calendar: Calendar) -> Self:
        cells = calendar.cells_of(hours)

        def table(values: Floats | float) -> Floats:
            spread = np.full(len(calendar) * HOURS, np.nan)
            spread[cells] = values
            return spread.reshape(-1, HOURS)

        parts = [hours[name] for name in ("sun_east", "sun_north", "sun_up", "extraterrestrial_w_m2")]
        sky = Sky(Sun(*parts), hours["ghi"], hours["dni"], hours["dhi"])
        weights = perez(sky)
        circumsolar = sky.dhi * weights.circumsolar / sky.sun.bounded_up
        lights = (sky.dni + circumsolar, circumsolar, sky.dhi * weights.dome, sky.dhi * weights.horizon)
        others = (hours[name] for name in ("ghi", "albedo", "split_share", "duration_h"))
        return cls(Sun(*map(table, parts)), *map(table, (*lights, *others)))


class ModelledPlane:
    """The parts of the light on a declared plane, as days by hours."""

    def __init__(self, sky: SkyTable, tilt_deg: Floats, azimuth_deg: float) -> None:
        self.sky, self.tilt_deg = sky, tilt_deg
        sun, tilt, azimuth = sky.sun, np.radians(tilt_deg)[:, None], np.radians(azimuth_deg)
        self.cos_tilt, self.sin_tilt = np.cos(tilt), np.sin(tilt)
        ahead = sun.east * np.sin(azimuth) + sun.north * np.cos(azimuth)
        self.along = sun.up * self.cos_tilt + ahead * self.sin_tilt
        self.down = ahead * self.cos_tilt - sun.up * self.sin_tilt
        self.across = sun.east * np.cos(azimuth) - sun.north * np.sin(azimuth)
        facing = np.maximum(self.along, 0)
        self.beam = sky.beam * facing
        self.grazing = self.beam * (1 - facing) ** 2 * (1 - facing)
        self.ground = sky.ghi * sky.albedo * (1 - self.cos_tilt) / 2
        self.diffuse = np.maximum(sky.dome * (1 + self.cos_tilt) / 2 + sky.horizon * self.sin_tilt, 0)
        self.total = self.beam + self.ground + self.diffuse
        # Splitting global light wrongly matters as far as the plane treats beam and diffuse differently.
        split = sky.split_share * sky.ghi * np.abs(facing / sun.bounded_up - (1 + self.cos_tilt) / 2)
        sky_light = self.diffuse + sky.circumsolar * facing
        # A low sun's beam is what hills, frost and the sensors' cosine errors spoil.
        unsure_beam = 0.3 * self.grazing + 0.4 * self.beam * np.maximum(1 - sun.up / 0.35, 0)
        self.noise = 0.015 * self.total + 0.1 * (sky_light + split) + 0.35 * self.ground + unsure_beam + 3
        # The steeper the plane, the more it sees of the horizon, which no model knows.
        dome_doubt = (0.06 + 0.25 * (1 - self.cos_tilt)) * self.diffuse
        doubts = (
            0.015 * self.total,
            dome_doubt,
            0.15 * sky.circumsolar * facing,
            split * np.minimum(0.045 / sun.bounded_up, 0.2),  # Erbs ignores the sun's height
            0.35 * self.ground,
        )
        self.doubt = np.sqrt(sum(one**2 for one in doubts) + unsure_beam**2 + 9)


def plane_days(plane: ModelledPlane, measured: Floats, rough_lag_min: Floats) -> tuple[PlaneDays, Floats]:
    """The day's measures, and the products of TERMS in the order of PAIRS."""
    sky = plane.sky
    is_usable = (sky.sun.up > 0.15) & (sky.duration_h >= 0.5) & (plane.total > 30) & ~np.isnan(measured)
    doubt = share(plane.doubt, plane.total)
    weights = np.where(is_usable & (is_usable.sum(axis=1, keepdims=True) >= 3), doubt**-2, 0)
    ratios = share(measured, plane.total)
    ratio = weighted_median(ratios, weights)
    deviations = np.minimum(np.abs(share(ratios, ratio[:, None]) - 1), 1)
    snow_gain = share(plane.ground, plane.total * sky.albedo) * (SNOW_ALBEDO - sky.albedo)
    doubt, scatter, snow_gain, split_share = (
        share(np.nansum(one * weights, axis=1), weights.sum(axis=1))
        for one in (doubt, deviations, snow_gain, sky.split_share)
    )
    products, sunny_hours = _facing_products(plane, np.where(is_usable, measured, np.nan), ratio)
    lag = _lags_min(plane, measured, rough_lag_min)
    return PlaneDays(
        ratio, doubt, scatter, 1 + snow_gain, *lag, plane.tilt_deg, sunny_hours, split_share
    ), products


def _facing_products(plane: ModelledPlane, measured: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """Over the hours in which the sensor's own reading shows that the sun was on it, or in which there was no sun.

    So neither a shadow nor a sun behind the true plane enters, and the reading is linear in the true normal.
    """
    sky = plane.sky
    scattered = plane.diffuse + plane.ground
    sunlight = measured / np.maximum(ratio, 1)[:, None] - scattered
    is_sunny = (sky.beam > 150) & (measured - scattered > 0.18 * sky.beam) & (sunlight > 0.05 * sky.beam)
    is_dull = sky.beam < 0.3 * sky.dome
    lift = (sky.dome - sky.ghi * sky.albedo) / 2  # the scattered light gained with the normal's upward part
    beam = np.where(is_sunny | (plane.along > 0), sky.beam, 0)
    columns = [
        beam * plane.along + scattered,
        beam * plane.along + lift * plane.cos_tilt,
        beam * plane.down - lift * plane.sin_tilt,
        beam * plane.across,
        plane.grazing,
        plane.ground,
        plane.diffuse,
        measured,
    ]
    noise = plane.noise + 0.01 * sky.beam
    weights = np.where(is_sunny | is_dull, noise**-2, 0)
    return products_by_day(columns, weights)[:, *PAIRS], is_sunny.sum(axis=1).astype(float)


def _lags_min(plane: ModelledPlane, measured: Floats, rough_lag_min: Floats) -> tuple[Floats, Floats]:
    """Each day's fit may also turn the plane, so a lag is seen only in twilight and passing clouds."""
    whole_h = np.rint(np.nan_to_num(rough_lag_min) / 60).astype(np.int64)
    aligned = np.take_along_axis(measured, (np.arange(HOURS) + whole_h[:, None]) % HOURS, axis=1)
    duration_h = np.nan_to_num(plane.sky.duration_h)
    beam = plane.sky.beam * (plane.along > 0)
    parts = (plane.beam, plane.diffuse + plane.ground, beam * plane.down, beam * plane.across)
    terms = [np.nan_to_num(part) * duration_h for part in parts]
    total = terms[0] + terms[1]
    before, after = np.roll(total, 1, axis=1), np.roll(total, -1, axis=1)
    # A low sun's beam is left out, since a shadow at sunrise looks just like a lag.
    low_beam = terms[0] * (np.nan_to_num(plane.sky.sun.up) < 0.2)
    weights = (duration_h > 0) / (100 + (before + total + after) / 3 + low_beam**2)
    fit, covariance, misfit = fit_by_day(
        [*terms, (before - after) / 2, before + after - 2 * total], aligned, weights, 0.01
    )
    gain = share(np.sum(np.nan_to_num(aligned) * (duration_h > 0), axis=1), total.sum(axis=1))
    error_min = 60 * share(np.sqrt(np.maximum(covariance[:, 4, 4], 0)), gain)
    is_trusted = (misfit < 0.15) & (error_min < 30)
    return np.where(is_trusted, 60 * (whole_h + share(fit[:, 4], gain)), np.nan), error_min
