"""Irradiance on a tilted plane: beam, sky diffuse and ground-reflected, in W/m²."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.solar.models import COUPLED_PARTS, SINGLE_MODELS, SWITCHES, Weight, Weights
from tiltcore.solar.sky import Sky, sky_class
from tiltcore.solar.sun import Sun

SNOW_ALBEDO = 0.7
SNOW_COVER_M = 0.02  # less is within a depth sensor's noise, and leaves the grass showing


class Orientation(NamedTuple):
    """Degrees from the horizontal, and clockwise from north."""

    tilt_deg: Floats | float
    azimuth_deg: Floats | float


@dataclass(frozen=True)
class Mount:
    """How a plane faces over time: the first angles until the first change (Unix seconds), and so on."""

    tilts_deg: tuple[float, ...]
    azimuths_deg: tuple[float, ...]
    changes_s: tuple[int, ...] = ()

    def at(self, unix_s: Ints) -> Orientation:
        """Return the angles at each instant; as plain numbers if the plane never moves."""
        if not self.changes_s:
            return Orientation(self.tilts_deg[0], self.azimuths_deg[0])
        period = np.searchsorted(self.changes_s, unix_s, "right")
        return Orientation(np.array(self.tilts_deg)[period], np.array(self.azimuths_deg)[period])

    # Until their last callers use `at`.
    @property
    def azimuth_deg(self) -> float:
        return self.azimuths_deg[-1]

    def tilt_deg(self, days: Ints) -> Floats | float:
        return self.at(days * 86400 + 43200).tilt_deg


def cos_incidence(sun: Sun, tilt_deg: Weight, azimuth_deg: Weight) -> Floats:
    """Return max(0, cos θ) for the angle of incidence θ, and 0 with the sun down."""
    tilt, azimuth = np.radians(tilt_deg), np.radians(azimuth_deg)
    ahead = sun.east * np.sin(azimuth) + sun.north * np.cos(azimuth)
    return np.asarray(np.maximum(sun.up * np.cos(tilt) + ahead * np.sin(tilt), 0) * (sun.up > 0))


def muneer_shape(tilt_rad: Weight) -> Floats:
    """Return M = sin β − β·cos β − π·sin²(β/2): how a plane sees a sky that brightens towards the zenith."""
    return np.asarray(np.sin(tilt_rad) - tilt_rad * np.cos(tilt_rad) - np.pi * np.sin(tilt_rad / 2) ** 2)


@dataclass(frozen=True)
class LitPlane:
    """Plane-of-array irradiance, in W/m². Terms that models share are computed once. Angles broadcast."""

    sky: Sky
    tilt_deg: Weight
    azimuth_deg: Weight
    albedo: Weight
    _diffuse: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def cos_incidence(self) -> Floats:
        return cos_incidence(self.sky.sun, self.tilt_deg, self.azimuth_deg)

    @cached_property
    def beam(self) -> Floats:
        return self.sky.dni * self.cos_incidence

    @cached_property
    def ground(self) -> Floats:
        return np.asarray(self.sky.ghi * (self.albedo * (1 - np.cos(np.radians(self.tilt_deg))) / 2))

    def diffuse(self, model: str) -> Floats:
        """Return the sky diffuse irradiance by one of the published models."""
        if model not in self._diffuse:
            self._diffuse[model] = self._switched(model) if model in SWITCHES else self._single(model)
        return self._diffuse[model]

    def total(self, model: str) -> Floats:
        return self.beam + self.ground + self.diffuse(model)

    def _switched(self, model: str) -> Floats:
        index = SWITCHES[model](self.sky)
        chosen = np.choose(sky_class(index), [self.diffuse(part) for part in COUPLED_PARTS])
        return np.where(np.isnan(index), np.nan, chosen)

    def _single(self, model: str) -> Floats:
        weights = SINGLE_MODELS[model](self.sky)
        ratio = self._ratio(weights)
        if weights.shaded:
            ratio = np.where(self.cos_incidence > 0, ratio, self._ratio(weights.shaded))
        return self.sky.dhi * np.maximum(ratio, 0)

    @cached_property
    def _beam_ratio(self) -> Floats:
        return self.cos_incidence / self.sky.sun.bounded_up

    def _ratio(self, weights: Weights) -> Floats:
        tilt = np.radians(np.abs(self.tilt_deg))  # a negative tilt leans the other way
        spread = weights.uniform + weights.horizon * np.sin(tilt) + weights.gradient * muneer_shape(tilt)
        return np.asarray(
            weights.circumsolar * self._beam_ratio + (weights.dome * ((1 + np.cos(tilt)) / 2) + spread)
        )
