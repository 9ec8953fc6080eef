"""Finds readings that are too regular to be measured: runs of one value, and straight lines."""

from collections.abc import Iterator

import numpy as np

from schemas.readings import DARK_W_M2, LASTING_READINGS, LASTING_S
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.geometry import SolarGeometry
from tiltcore.quality.series import Intervals, runs_of

_LONGEST_BREAK_S = 600  # a few missing readings do not end a run
_LINE_SPANS_S = (
    LASTING_S,
    2 * LASTING_S,
    4 * LASTING_S,
)  # the coarser the rounding, the longer a line must be
_FLOAT_ERROR_W_M2 = 0.002
# A clear sky also looks straight where rounding hides its curve. So a line counts only if a signal that follows
# cos z would have left it by this many steps of rounding. At 8, a simulated clear sky's DNI can pass.
_STEPS_OF_CURVE = 15
_LEAST_STEPS_OF_RISE = 5
_FEW_READINGS = 30  # so few rounded values can rise evenly by chance
_COARSEST_ROUNDING_W_M2 = 1.0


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
        values, step_s = value[stretch], geometry.intervals.seconds[stretch.start]
        cos_zenith = geometry.sun.up[stretch] if within is None else None
        for count in sorted({max(-(-span_s // step_s), LASTING_READINGS) for span_s in _LINE_SPANS_S}):
            for first in stretch.start + _line_starts(values, count, cos_zenith):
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


def _line_starts(values: Floats, count: int, cos_zenith: Floats | None) -> Ints:
    """Return the rows at which `count` evenly spaced values lie on a line, within their rounding."""
    starts = np.arange(len(values) - count + 1)
    half = (count - 1) // 2

    def sag(curve: Floats) -> Floats:
        return np.abs(curve[starts + half] - (curve[starts] + curve[starts + 2 * half]) / 2)

    coarsest = np.full(len(starts), _COARSEST_ROUNDING_W_M2)
    if cos_zenith is not None:
        curve_w_m2 = values[starts + half] * sag(cos_zenith) / np.maximum(cos_zenith[starts + half], 0.01)
        coarsest = curve_w_m2 / _STEPS_OF_CURVE
    is_near = sag(values) <= coarsest + _FLOAT_ERROR_W_M2
    starts, coarsest = starts[is_near], coarsest[is_near]
    if not len(starts):
        return np.asarray(starts)

    windows = values[starts[:, None] + np.arange(count)]
    rise = np.diff(windows)
    least, most = rise.min(axis=1, keepdims=True), rise.max(axis=1, keepdims=True)
    rounding = (most - least)[:, 0]
    if count <= _FEW_READINGS:
        for digit in (0.1, 1.0):
            is_rounded = (np.abs(windows / digit - np.rint(windows / digit)) < 1e-6).all(axis=1)
            rounding = np.maximum(rounding, digit * is_rounded)
    has_two_rises = (np.minimum(rise - least, most - rise) <= _FLOAT_ERROR_W_M2).all(axis=1)
    off_line = np.abs(windows - np.linspace(windows[:, 0], windows[:, -1], count, axis=1)).max(axis=1)
    is_line = (
        has_two_rises
        & (off_line <= rounding + _FLOAT_ERROR_W_M2)
        & (rounding <= coarsest + _FLOAT_ERROR_W_M2)
    )
    if cos_zenith is not None:  # a level run is for the check of stuck sensors to judge
        is_line &= (
            np.abs(windows[:, -1] - windows[:, 0]) > _LEAST_STEPS_OF_RISE * rounding + _FLOAT_ERROR_W_M2
        )
    return np.asarray(starts[is_line])
