"""Finds readings that are too regular to be measured: runs of one value, and straight lines."""

from collections.abc import Iterator

import numpy as np

from schemas.readings import DARK_W_M2, LASTING_READINGS, LASTING_S
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.geometry import SolarGeometry
from tiltcore.quality.series import Intervals, runs_of

_LONGEST_BREAK_S = 600  # a few missing readings do not end a run

# The coarser the rounding, the longer a line must be to stand out.
_LINE_SPANS_S = (LASTING_S, 2 * LASTING_S, 4 * LASTING_S)
_FLOAT_ERROR_W_M2 = 0.002
_LAST_DIGIT_W_M2 = 0.15  # coarse units are often converted, and then written with one decimal
_FEW_READINGS = 30  # so few rounded values can rise evenly by chance, which hides their rounding

# A clear sky also looks straight where rounding hides its curve. So a line counts only if a signal that follows
# cos z would have left it by this many steps of rounding. At 8, a simulated clear sky's DNI can pass.
_LEAST_STEPS_OF_CURVE = 15
_LEAST_STEPS_OF_RISE = 5  # a level run is for the check of stuck sensors to judge


def run_lengths(keys: Floats | Bools, applies: Bools, intervals: Intervals) -> tuple[Ints, Ints]:
    """Return the seconds and the count of the run of equal keys that each row is in; 0 unless it `applies`."""
    rows = np.flatnonzero(applies)
    seconds, counts = np.zeros((2, len(applies)), np.int64)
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
    line_s = np.zeros(len(value), np.int64)
    for stretch in _stretches_with_two_slopes(value, geometry.intervals, rows):
        step_s = geometry.intervals.seconds[stretch.start]
        for count in sorted({max(-(-span_s // step_s), LASTING_READINGS) for span_s in _LINE_SPANS_S}):
            firsts = np.arange(stretch.start, stretch.stop - count + 1)
            if within is None:
                firsts = _unnatural_lines(value, firsts, count, geometry)
            else:
                firsts = firsts[_rounding_of_lines(value, firsts, count) < np.inf]
            for first in firsts:
                line_s[first : first + count] = count * step_s
    return line_s


def _stretches_with_two_slopes(value: Floats, intervals: Intervals, rows: Ints) -> Iterator[slice]:
    """Yield long stretches of adjoining rows in which, of any three rises in a row, two are equal.

    A rounded line rises by one of only two amounts. Measured light hardly ever does, so little is left to test.
    """
    rise, seconds = np.diff(value[rows]), intervals.seconds[rows]
    adjoins = (
        (np.diff(intervals.start_s[rows]) == seconds[1:]) & (seconds[1:] == seconds[:-1]) & ~np.isnan(rise)
    )
    repeats = np.abs(np.diff(rise)) <= _FLOAT_ERROR_W_M2
    fits = repeats[1:] | repeats[:-1] | (np.abs(rise[2:] - rise[:-2]) <= _FLOAT_ERROR_W_M2)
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
    """Return the first rows from which `count` values are a line that a rounded clear sky cannot draw."""
    half, cos_zenith = (count - 1) // 2, geometry.sun.up

    def sag(curve: Floats) -> Floats:
        return np.abs(curve[firsts + half] - (curve[firsts] + curve[firsts + 2 * half]) / 2)

    curve_w_m2 = value[firsts + half] * sag(cos_zenith) / np.maximum(cos_zenith[firsts + half], 0.01)
    rise_w_m2 = np.abs(value[firsts + count - 1] - value[firsts])
    coarsest = np.minimum(curve_w_m2 / _LEAST_STEPS_OF_CURVE, rise_w_m2 / _LEAST_STEPS_OF_RISE)
    may_be_line = (sag(value) <= coarsest) & (rise_w_m2 > _FLOAT_ERROR_W_M2)
    firsts, coarsest = firsts[may_be_line], coarsest[may_be_line]
    if not len(firsts):
        return firsts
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
