"""Turns the samples of a running total, such as a day's MJ/m² so far, into the energy of each interval."""

from typing import NamedTuple

import numpy as np

from schemas.channels import LOWEST_W_M2
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.series import runs_of
from tiltcore.quality.timing import MAX_STEP_MS

_DARK_W_M2 = 5.0
_COARSE_W_M2 = 50.0  # one count in one step. More than this would trip the limits at dawn.
_COARSE_STEP_MS = 600_000
_HOUR_MS = 3_600_000


class Increments(NamedTuple):
    """For the samples at `rows`: the stamp and the total, in J/m², that each one's increase counts from."""

    rows: Ints
    since_ms: Ints
    since_j_m2: Floats


def find_increments(stamps_ms: Ints, totals_j_m2: Floats, count_j_m2: Floats) -> Increments:
    """Return the samples whose increase is known. `stamps_ms` are distinct and in order.

    `count_j_m2` is what each sample's last decimal place is worth. The increase is not known for the first
    sample, after a gap of over an hour, or across a reset in daylight, which loses an unknown part of it.
    """
    rows = np.flatnonzero(~_is_dip(stamps_ms, totals_j_m2))
    rows = rows[~_is_too_soon(stamps_ms[rows], totals_j_m2[rows], count_j_m2[rows])]
    stamps_ms, totals_j_m2 = stamps_ms[rows], totals_j_m2[rows]
    is_near, rate_w_m2 = np.diff(stamps_ms) <= MAX_STEP_MS, _rates_w_m2(stamps_ms, totals_j_m2)
    is_reset = rate_w_m2 < LOWEST_W_M2
    follows_dark = np.append(False, is_near & (np.abs(rate_w_m2) < _DARK_W_M2))[:-1]
    is_known = is_near & (~is_reset | follows_dark)
    since_j_m2 = np.where(is_reset, 0, totals_j_m2[:-1])
    return Increments(rows[1:][is_known], stamps_ms[:-1][is_known], since_j_m2[is_known])


def last_place(values: Floats) -> Floats:
    """Return the worth of each value's last decimal place, from 1 down to 0.0001."""
    places = (1.0, 0.1, 0.01, 0.001)
    return np.select([np.abs(values / one - np.rint(values / one)) < 1e-4 for one in places], places, 1e-4)


def _rates_w_m2(stamps_ms: Ints, totals_j_m2: Floats) -> Floats:
    return np.asarray(np.diff(totals_j_m2) / np.diff(stamps_ms) * 1000)


def _is_dip(stamps_ms: Ints, totals_j_m2: Floats) -> Bools:
    """Return where the total falls and is back at the next sample, as when a logger writes one 0."""
    is_dip = np.zeros(len(stamps_ms), bool)
    has_fallen = _rates_w_m2(stamps_ms, totals_j_m2)[:-1] < LOWEST_W_M2
    is_near = stamps_ms[2:] - stamps_ms[:-2] <= 2 * MAX_STEP_MS
    is_dip[1:-1] = has_fallen & is_near & (totals_j_m2[2:] >= totals_j_m2[:-2])
    return is_dip


def _is_too_soon(stamps_ms: Ints, totals_j_m2: Floats, count_j_m2: Floats) -> Bools:
    """Return the samples to pass over so that a coarse counter is read every ten minutes.

    One count of 0.01 MJ/m² in a minute is 167 W/m², so each minute's value would be mostly rounding.
    """
    if not len(stamps_ms):
        return np.zeros(0, bool)
    firsts, lengths = runs_of(stamps_ms // _HOUR_MS)
    is_counting = np.maximum.reduceat(totals_j_m2, firsts) > np.minimum.reduceat(totals_j_m2, firsts)
    count_j_m2 = np.repeat(np.minimum.reduceat(count_j_m2, firsts) * is_counting, lengths)
    is_coarse = count_j_m2[1:] > _COARSE_W_M2 * np.diff(stamps_ms) / 1000
    is_in_same_step = np.diff(stamps_ms // _COARSE_STEP_MS) == 0
    is_continued = np.append((np.diff(stamps_ms) <= _COARSE_STEP_MS) & (np.diff(totals_j_m2) >= 0), False)
    return np.append(False, is_coarse & is_in_same_step & is_continued[1:])
