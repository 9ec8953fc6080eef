"""What a sensor should read, judged by the station's other sensors. It tells one that is off or covered."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.readings import SUNNY_KT
from tiltcore.arrays import Floats
from tiltcore.quality.geometry import SolarGeometry
from tiltcore.quality.series import ChannelReadings, Intervals, common_intervals
from tiltcore.solar import LitPlane, Mount, Sun, complete_sky, cos_incidence, erbs_diffuse_fraction

COMPONENT_NAMES = ("ghi", "dni", "dhi")

# The least that a sound sensor reads, even in shade or facing the wrong way.
_LEAST_GHI_OF_DHI = 0.5
_LEAST_GHI_OF_EXPECTED = 0.06  # where DHI is not measured: the cleanest sky is about this diffuse
_LEAST_PLANE_OF_DIFFUSE = 0.2  # of an isotropic sky's light on it
LEAST_ALBEDO = 0.02  # even water reflects more

# Without DNI, GHI is expected as on an average day, as far as DHI bears that out.
_USUAL_KT = 0.4
_USUAL_DIFFUSE_FRACTION = 1 / 3
_USUAL_ALBEDO = 0.2

# The sun is surely out where the sky is bright and much of its light is not diffuse, or else where it is brighter.
_SUNNY_DIFFUSE_FRACTION = 0.6
_SUNNY_KT_WITHOUT_DHI = 0.65


class Expected(NamedTuple):
    """In W/m², and NaN where the other sensors do not tell."""

    usual: Floats  # roughly what a sound sensor reads
    least: Floats  # a reading below this has no innocent cause


def horizontal_intervals(channels: Mapping[str, ChannelReadings]) -> Intervals | None:
    """Return intervals on which the horizontal channels can be compared, or None if there are none."""
    measured = [channels[name].intervals for name in HORIZONTAL_CHANNELS if name in channels]
    return common_intervals(measured) if measured else None


def components_on(
    channels: Mapping[str, ChannelReadings], geometry: SolarGeometry
) -> dict[str, ChannelReadings]:
    """Return ghi, dni and dhi on the geometry's intervals. Where there is no DNI, it follows from bhi."""
    intervals, sun = geometry.intervals, geometry.sun
    absent = ChannelReadings(intervals, np.full(len(intervals), np.nan), np.zeros(len(intervals), np.int64))
    found = {name: channels[name].onto(intervals) if name in channels else absent for name in COMPONENT_NAMES}
    if "bhi" in channels:
        bhi, dni = channels["bhi"].onto(intervals), found["dni"]
        uses_bhi = np.isnan(dni.valid) & (~np.isnan(bhi.valid) | (dni.flags == 0))
        derived = np.minimum(bhi.value / sun.bounded_up, sun.extraterrestrial_w_m2)
        found["dni"] = ChannelReadings(
            intervals, np.where(uses_bhi, derived, dni.value), np.where(uses_bhi, bhi.flags, dni.flags)
        )
    return found


def expected_of(
    name: str, channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], geometry: SolarGeometry
) -> Expected:
    """Return what an irradiance channel should read at the geometry's `daylight_rows`."""
    rows, sun = geometry.daylight_rows, geometry.daylight_sun
    ghi, dni, dhi = (readings.valid[rows] for readings in components_on(channels, geometry).values())
    if name in mounts:
        plane = LitPlane(
            complete_sky(sun, ghi, dni, dhi), *mounts[name].at(geometry.intervals.middle_s[rows]), 0.0
        )
        diffuse = plane.diffuse("isotropic")
        return Expected(plane.beam + diffuse, _LEAST_PLANE_OF_DIFFUSE * diffuse)
    if name == "ghi":
        return _expected_ghi(sun, dni, dhi, _ghi_by_planes(channels, mounts, geometry))
    if name in ("dni", "bhi"):
        return _expected_beam(sun, ghi, dhi, is_normal=name == "dni")
    if name == "dhi":
        by_erbs = ghi * erbs_diffuse_fraction(sun, ghi)
        return Expected(by_erbs, by_erbs)
    assert name == "reflected"
    return Expected(_USUAL_ALBEDO * ghi, LEAST_ALBEDO * ghi)


def _expected_ghi(sun: Sun, dni: Floats, dhi: Floats, by_planes: Floats) -> Expected:
    beam = dni * sun.up
    by_diffuse = np.minimum(_USUAL_KT * sun.extraterrestrial_w_m2 * sun.up, dhi / _USUAL_DIFFUSE_FRACTION)
    usual = np.where(np.isnan(beam + dhi), np.fmax(np.fmax(beam, by_diffuse), by_planes), beam + dhi)
    return Expected(usual, np.where(np.isnan(dhi), _LEAST_GHI_OF_EXPECTED * usual, _LEAST_GHI_OF_DHI * dhi))


def _ghi_by_planes(
    channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], geometry: SolarGeometry
) -> Floats:
    """Return the least GHI that the tilted sensors imply, whether their light is beam or diffuse."""
    rows, sun = geometry.daylight_rows, geometry.daylight_sun
    ghi = np.full(len(rows), np.nan)
    for name in mounts.keys() & channels.keys():
        facing = cos_incidence(sun, *mounts[name].at(geometry.intervals.middle_s[rows]))
        value = channels[name].onto(geometry.intervals).valid[rows]
        ghi = np.fmax(ghi, value * sun.up / np.maximum(facing, sun.bounded_up))
    return ghi


def _expected_beam(sun: Sun, ghi: Floats, dhi: Floats, is_normal: bool) -> Expected:
    kt = ghi / (sun.extraterrestrial_w_m2 * sun.bounded_up)
    is_sunny = (kt > SUNNY_KT) & (dhi < _SUNNY_DIFFUSE_FRACTION * ghi)
    if (lacks_dhi := np.isnan(dhi)).any():
        is_sunny |= lacks_dhi & (kt > _SUNNY_KT_WITHOUT_DHI)
        dhi = np.where(lacks_dhi, ghi * erbs_diffuse_fraction(sun, ghi), dhi)
    usual = (ghi - dhi) / (sun.bounded_up if is_normal else 1)
    return Expected(usual, np.where(is_sunny, usual, np.nan))
