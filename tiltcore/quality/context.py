"""What the checks need beside a reading's own value: how regular its neighbours are, and what other sensors show."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.readings import DARK_W_M2, LASTING_READINGS, LASTING_S, SUNNY_KT
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.series import (
    ChannelReadings,
    Intervals,
    SolarGeometry,
    common_intervals,
    runs_of,
    small_zeros,
)
from tiltcore.solar import Mount, PlaneIrradiance, Sun, complete_sky, cos_incidence, erbs_diffuse_fraction

_LONGEST_BREAK_S = 600  # a few missing readings do not end a run

# The coarser the rounding, the longer a line must be to stand out.
_LINE_SPANS_S = (LASTING_S, 2 * LASTING_S, 4 * LASTING_S)
_FLOAT_ERROR_W_M2 = 0.002
_LAST_DIGIT_W_M2 = 0.15  # coarse units are often converted, and then written with one decimal
_VALUES_AT_ONCE = 500_000  # bounds the memory that a log full of lines takes
_FEW_READINGS = 30  # so few rounded values can rise evenly by chance, which hides their rounding

# A clear sky also looks straight where rounding hides its curve. So a line counts only if a signal that follows
# cos z would have left it by this many steps of rounding. At 8, a simulated clear sky's DNI can pass.
_LEAST_STEPS_OF_CURVE = 15
_LEAST_STEPS_OF_RISE = 5  # a level run is for the check of stuck sensors to judge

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


def run_lengths(keys: Floats | Bools, applies: Bools, intervals: Intervals) -> tuple[Ints, Ints]:
    """Return the seconds and the count of the run of equal keys that each row is in; 0 unless it `applies`."""
    rows = np.flatnonzero(applies)
    seconds, counts = small_zeros(len(applies)), small_zeros(len(applies))
    if len(rows):
        among = intervals[rows]
        joined = (np.diff(rows) == 1) & (among.start_s[1:] - among.end_s[:-1] <= _LONGEST_BREAK_S)
        firsts, lengths = runs_of(keys[rows], joined)
        seconds[rows] = np.repeat(np.add.reduceat(among.seconds, firsts), lengths)
        counts[rows] = np.repeat(lengths, lengths)
    return seconds, counts


def straight_line_s(value: Floats, geometry: SolarGeometry, within: Bools | None = None) -> Ints:
    """Return, for each reading, the span of daylight around it that has a constant slope within rounding, or 0.

    `within` limits the search to where another channel is a straight line. There a level line counts too, and so
    does one that a clear sky could have drawn.
    """
    # Under overcast, DNI stays at 0 for most of the day. Passing over it saves most of the work.
    rows = np.flatnonzero(geometry.is_daylight & (value >= DARK_W_M2) if within is None else within)
    line_s = small_zeros(len(value))
    stretches = _stretches_with_two_slopes(value, geometry.intervals, rows)
    for count, step_s, firsts in _possible_lines(stretches, geometry.intervals):
        if within is None:
            firsts = _unnatural_lines(value, firsts, count, geometry)
        else:
            firsts = firsts[_rounding_of_lines(value, firsts, count) < np.inf]
        for first in firsts:
            line_s[first : first + count] = count * step_s
    return line_s


def _possible_lines(stretches: Iterator[slice], intervals: Intervals) -> Iterator[tuple[int, int, Ints]]:
    """Yield a line's number of readings, their step, and rows where such a line could begin."""
    beginnings = defaultdict(list)
    for stretch in stretches:
        step_s = int(intervals.seconds[stretch.start])
        for count in {max(-(-span_s // step_s), LASTING_READINGS) for span_s in _LINE_SPANS_S}:
            if stretch.stop - stretch.start >= count:
                beginnings[count, step_s].append(np.arange(stretch.start, stretch.stop - count + 1))
    for (count, step_s), parts in sorted(beginnings.items()):
        firsts = np.concatenate(parts)
        for some in np.array_split(firsts, 1 + len(firsts) * count // _VALUES_AT_ONCE):
            yield count, step_s, some


def _stretches_with_two_slopes(value: Floats, intervals: Intervals, rows: Ints) -> Iterator[slice]:
    """Yield long stretches of adjoining rows in which, of any three rises in a row, two are equal.

    A rounded line rises by one of only two amounts. Measured light hardly ever does, so little is left to test.
    """
    rise, seconds = np.diff(value[rows]), intervals.seconds[rows]
    repeats = np.abs(np.diff(rise)) <= _FLOAT_ERROR_W_M2
    fits = repeats[1:] | repeats[:-1] | (np.abs(rise[2:] - rise[:-2]) <= _FLOAT_ERROR_W_M2)
    if not fits.any():
        return
    adjoins = (
        (np.diff(intervals.start_s[rows]) == seconds[1:]) & (seconds[1:] == seconds[:-1]) & ~np.isnan(rise)
    )
    fits &= adjoins[2:] & adjoins[1:-1] & adjoins[:-2]
    firsts, lengths = runs_of(fits)
    counts = lengths + 3
    is_long = fits[firsts] & (counts >= LASTING_READINGS) & (counts * seconds[firsts] >= LASTING_S)
    for first, count in zip(rows[firsts[is_long]], counts[is_long], strict=True):
        yield slice(first, first + count)


def _rounding_of_lines(value: Floats, firsts: Ints, count: int) -> Floats:
    """Return the step of rounding within which `count` values from each first row are a line; inf if they are not."""
    windows = value[firsts[:, None] + np.arange(count)]
    rise = np.diff(windows)
    least, most = rise.min(axis=1, keepdims=True), rise.max(axis=1, keepdims=True)
    rounding = (most - least)[:, 0]
    has_two_rises = (np.minimum(rise - least, most - rise) <= _FLOAT_ERROR_W_M2).all(axis=1)
    off_line = np.abs(windows - np.linspace(windows[:, 0], windows[:, -1], count, axis=1)).max(axis=1)
    return np.where(has_two_rises & (off_line <= rounding + _FLOAT_ERROR_W_M2), rounding, np.inf)


def _unnatural_lines(value: Floats, firsts: Ints, count: int, geometry: SolarGeometry) -> Ints:
    """Return those rows from which `count` values are a line that a rounded clear sky cannot draw."""
    half, cos_zenith = (count - 1) // 2, geometry.sun.up
    middle, end, last = firsts + half, firsts + 2 * half, firsts + count - 1

    def sag(curve: Floats) -> Floats:
        return np.abs(curve[middle] - (curve[firsts] + curve[end]) / 2)

    curve_w_m2 = value[middle] * sag(cos_zenith) / np.maximum(cos_zenith[middle], 0.01)
    rise_w_m2 = np.abs(value[last] - value[firsts])
    coarsest = np.minimum(curve_w_m2 / _LEAST_STEPS_OF_CURVE, rise_w_m2 / _LEAST_STEPS_OF_RISE)
    may_be_line = (sag(value) <= coarsest) & (rise_w_m2 > _FLOAT_ERROR_W_M2)
    firsts, coarsest = firsts[may_be_line], coarsest[may_be_line]
    if not len(firsts):
        return np.asarray(firsts)
    rounding = _rounding_of_lines(value, firsts, count)
    if count <= _FEW_READINGS:
        days, day_of_line = np.unique(geometry.day[firsts + half], return_inverse=True)
        by_day = [
            _resolution_w_m2(value[slice(*np.searchsorted(geometry.day, [day, day + 1]))]) for day in days
        ]
        rounding = np.maximum(rounding, np.array(by_day)[day_of_line])
    return np.asarray(firsts[rounding <= coarsest])


def _resolution_w_m2(values: Floats) -> float:
    """Return the least amount by which the rises of these values differ. The log's rounding is no coarser."""
    gaps = np.diff(np.unique(np.append(np.abs(np.diff(values)), 0)))
    gaps = gaps[gaps > _LAST_DIGIT_W_M2]
    return float(gaps.min()) if len(gaps) else _LAST_DIGIT_W_M2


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
    found = {
        name: channels[name].onto(intervals) if name in channels else _absent(intervals)
        for name in COMPONENT_NAMES
    }
    if "bhi" in channels:
        bhi, dni = channels["bhi"].onto(intervals), found["dni"]
        uses_bhi = np.isnan(dni.valid) & (~np.isnan(bhi.valid) | (dni.flags == 0))
        derived = np.minimum(bhi.value / sun.bounded_up, sun.extraterrestrial_w_m2)
        found["dni"] = ChannelReadings(
            intervals, np.where(uses_bhi, derived, dni.value), np.where(uses_bhi, bhi.flags, dni.flags)
        )
    return found


def _absent(intervals: Intervals) -> ChannelReadings:
    return ChannelReadings(intervals, np.full(len(intervals), np.nan), np.zeros(len(intervals), np.int64))


def expected_of(
    name: str, channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], geometry: SolarGeometry
) -> Expected:
    """Return what an irradiance channel should read where the geometry `is_daylight`."""
    rows, sun = geometry.is_daylight, geometry.daylight_sun
    ghi, dni, dhi = (readings.valid[rows] for readings in components_on(channels, geometry).values())
    if name in mounts:
        plane = PlaneIrradiance(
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
    rows, sun = geometry.is_daylight, geometry.daylight_sun
    ghi = np.full(len(sun.up), np.nan)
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
        dhi = dhi.copy()
        dhi[lacks_dhi] = ghi[lacks_dhi] * erbs_diffuse_fraction(sun[lacks_dhi], ghi[lacks_dhi])
    usual = (ghi - dhi) / (sun.bounded_up if is_normal else 1)
    return Expected(usual, np.where(is_sunny, usual, np.nan))
