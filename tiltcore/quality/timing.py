"""Works out each sample's interval from the stamps around it, and a running total's increase over it.

It looks at the merged stamps of all a logger's files, and never further than `REACH_S`. So the answer is
the same however the log was cut into files, and new rows can change only their neighbours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from schemas.channels import LOWEST_W_M2
from schemas.settings import StampMark
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.series import runs_of

_SECOND_MS, _MINUTE_MS, _HOUR_MS = 1000, 60_000, 3_600_000
_JITTER_MS = 5000
_STEADY_GAPS = 5  # this many equal gaps in a row are a step, not rows that went missing
_LOOK_MS = 6 * _HOUR_MS
MAX_STEP_MS = 70 * _MINUTE_MS  # an hour, from a logger that is some minutes late

# A log's steps are uneven, and not even with rows missing, if few of the gaps around are the same or a multiple.
_GAPS_EACH_SIDE = 30
_LEAST_GAPS = 6
_LEAST_EQUAL_SHARE = 0.4
_LEAST_MULTIPLE_SHARE = 0.8
_MAX_LATE_FACTOR = 1.5  # a gap up to this many steps is a late row, and not a missing one
_DRIFT_GAPS_EACH_SIDE = 10
_MAX_DRIFTING_STEP_MS = 10 * _MINUTE_MS  # in a longer step, a few seconds do not matter
_OUTAGE_FACTOR = 3  # a gap this many times the 90th percentile of those around it is an outage
_VOTE_MS = 3 * _HOUR_MS  # each way
_LEAST_AYES, _LEAST_NOES = 4, 20  # passing clouds can hide growth, so it takes more votes to deny it
_LEAST_MAJORITY = 0.75

# How far a sample can affect others: through a steady run of hours, the look for one, and a stuck run.
REACH_S = 18 * 3600

_DARK_W_M2 = 5.0
_COARSE_W_M2 = 50.0  # one count in one step. More than this would trip the limits at dawn.
_COARSE_STEP_MS = 600_000


@dataclass(frozen=True)
class Timing:
    """For each sample: the logger's step there, and the reading that it falls in."""

    step_ms: Ints
    start_s: Ints
    seconds: Ints
    is_uneven: Bools  # its interval reaches to its neighbour's

    def __getitem__(self, rows: Ints) -> "Timing":
        return Timing(self.step_ms[rows], self.start_s[rows], self.seconds[rows], self.is_uneven[rows])


def time_samples(stamps_ms: Ints, mark: StampMark, energies: Floats | None = None) -> Timing:
    """Return the timing of stamps that are distinct and in order.

    Samples below a minute share the clock minute of their middle. Where steps are uneven, each sample stands
    for the time up to its neighbour, or half way to it if stamps mark the middle. `energies` are the samples'
    values, where each is a sum over its interval: they tell uneven steps from rows that are missing.
    """
    gaps_ms = np.diff(stamps_ms)
    is_even = (
        len(gaps_ms)
        and gaps_ms[0] <= _HOUR_MS
        and gaps_ms[0] % _MINUTE_MS == 0
        and (gaps_ms == gaps_ms[0]).all()
    )
    step_ms = np.full(len(stamps_ms), gaps_ms[0]) if is_even else _steps_ms(stamps_ms, mark)
    halves_before = {"start": 0, "middle": 1, "end": 2}[mark]
    edges_ms = stamps_ms[1:] - gaps_ms * halves_before // 2
    is_uneven = np.zeros(len(gaps_ms), bool) if is_even else _is_uneven(stamps_ms)
    if energies is not None and not is_even and len(gaps_ms) >= _LEAST_GAPS:
        is_uneven, step_ms = _corrected_by_energies(edges_ms, gaps_ms, energies, is_uneven, step_ms)
    start_ms = _steadied(stamps_ms, step_ms) - step_ms * halves_before // 2
    is_short = step_ms < _MINUTE_MS
    if is_short.any():
        start_ms = np.where(is_short, (start_ms + step_ms // 2) // _MINUTE_MS * _MINUTE_MS, start_ms)
    seconds = np.maximum(step_ms, _MINUTE_MS) // _SECOND_MS
    timing = Timing(step_ms, start_ms // _SECOND_MS, seconds, np.zeros(len(stamps_ms), bool))
    if not is_uneven.any():
        return timing
    start_ms = stamps_ms - step_ms * halves_before // 2
    end_ms = start_ms + step_ms
    start_ms[1:][is_uneven] = end_ms[:-1][is_uneven] = edges_ms[is_uneven]
    return _on_whole_minutes(
        start_ms, end_ms, np.append(is_uneven, False) | np.append(False, is_uneven), timing
    )


def time_increments(since_ms: Ints, stamps_ms: Ints, mark: StampMark) -> Timing:
    """Return the timing of a running total's increases, each from one stamp to a later one.

    A total stands at its stamp, unless that marks the start of the interval that the total includes.
    """
    shift_ms = time_samples(stamps_ms, mark).step_ms if mark == "start" else 0
    unset = np.zeros(len(stamps_ms), np.int64)
    is_uneven = np.ones(len(stamps_ms), bool)
    return _on_whole_minutes(
        since_ms + shift_ms, stamps_ms + shift_ms, is_uneven, Timing(unset, unset, unset, is_uneven)
    )


def _on_whole_minutes(start_ms: Ints, end_ms: Ints, is_uneven: Bools, others: Timing) -> Timing:
    """Return `others` with the uneven samples' intervals. One that rounds to nothing joins the reading around it."""
    start_s = np.where(is_uneven, _rounded(start_ms, _MINUTE_MS) // _SECOND_MS, others.start_s)
    seconds = np.where(is_uneven, _rounded(end_ms, _MINUTE_MS) // _SECOND_MS - start_s, others.seconds)
    empty, filled = np.flatnonzero(seconds <= 0), np.flatnonzero(seconds > 0)
    minute_s = (start_ms[empty] + end_ms[empty]) // 2 // _MINUTE_MS * 60
    start_s[empty], seconds[empty] = minute_s, 60
    if len(filled):
        around = filled[np.maximum(np.searchsorted(start_s[filled], minute_s, "right") - 1, 0)]
        is_inside = (start_s[around] <= minute_s) & (minute_s < start_s[around] + seconds[around])
        inside, around = empty[is_inside], around[is_inside]
        start_s[inside], seconds[inside] = start_s[around], seconds[around]
    return Timing(
        np.where(is_uneven, np.maximum(end_ms - start_ms, 1), others.step_ms), start_s, seconds, is_uneven
    )


def _is_uneven(stamps_ms: Ints) -> Bools:
    """Return which gaps between stamps are one uneven step, and so no time without samples."""
    gaps_ms = _nominal(np.diff(stamps_ms))
    is_steady = _is_steady(gaps_ms)
    is_uneven = is_steady & _is_drifting(np.diff(stamps_ms), gaps_ms)
    doubtful = np.flatnonzero(~is_steady & (gaps_ms <= MAX_STEP_MS))
    for first in range(0, len(doubtful), 10_000):  # in parts, as each gap takes a row of its neighbours
        gaps = doubtful[first : first + 10_000]
        around = gaps[:, None] + np.arange(-_GAPS_EACH_SIDE, _GAPS_EACH_SIDE + 1)
        counts = (around >= 0) & (around < len(gaps_ms))
        around = np.clip(around, 0, len(gaps_ms) - 1)
        around_ms = gaps_ms[around]
        counts &= (around_ms <= MAX_STEP_MS) & (np.abs(stamps_ms[around] - stamps_ms[gaps, None]) <= _LOOK_MS)
        count, ordered_ms = counts.sum(1), np.sort(np.where(counts, around_ms, _LOOK_MS))
        short_ms, long_ms = (
            ordered_ms[np.arange(len(gaps)), (count - 1) * percent // 100] for percent in (25, 90)
        )
        equal = (counts & (is_steady[around] | (around_ms == short_ms[:, None]))).sum(1)
        multiples = (counts & (is_steady[around] | (around_ms % short_ms[:, None] == 0))).sum(1)
        is_even = (equal >= _LEAST_EQUAL_SHARE * count) & (multiples >= _LEAST_MULTIPLE_SHARE * count)
        # Samples that come every few seconds fill their minutes, evenly or not.
        is_sparse = long_ms > _MINUTE_MS // 2
        is_late = (
            (short_ms > _MINUTE_MS)
            & (gaps_ms[gaps] > short_ms)
            & (gaps_ms[gaps] < _MAX_LATE_FACTOR * short_ms)
        )
        is_step = np.where(is_even, is_late, gaps_ms[gaps] <= _OUTAGE_FACTOR * long_ms)
        is_uneven[gaps] = is_step & is_sparse & (count >= _LEAST_GAPS)
    return is_uneven


def _corrected_by_energies(
    edges_ms: Ints, gaps_ms: Ints, energies: Floats, is_uneven: Bools, step_ms: Ints
) -> tuple[Bools, Ints]:
    """Return which gaps are uneven steps, and each sample's step, where the energies outvote the stamps.

    Gaps of one, two and three minutes may be uneven steps, whose energies grow with the gap. Or they are a
    one-minute log with rows missing, whose energies do not. Each two neighbours of unlike spans have a vote.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.diff(np.log(energies[1:-1]))
        stretch = np.diff(np.log(np.diff(edges_ms)))
    is_near = gaps_ms <= MAX_STEP_MS
    votes = np.isfinite(growth) & (np.abs(stretch) > np.log(1.2)) & is_near[:-2] & is_near[1:-1] & is_near[2:]
    first, end = np.searchsorted(edges_ms, [edges_ms - _VOTE_MS, edges_ms + _VOTE_MS])

    def sum_around(values: Ints | Bools) -> Ints:
        sums = np.append(0, np.cumsum(values))
        return np.asarray(sums[end] - sums[first])

    count = sum_around(np.pad(votes, 1))
    ayes = sum_around(np.pad(votes & (np.abs(growth - stretch) < np.abs(growth)), 1))
    is_step = is_near & (gaps_ms * sum_around(is_near) <= _OUTAGE_FACTOR * sum_around(gaps_ms * is_near))
    grows = is_step & (ayes >= np.maximum(_LEAST_AYES, _LEAST_MAJORITY * count))
    nominal_ms = _nominal(gaps_ms)
    lengths = runs_of(nominal_ms)[1]
    # Lost rows can leave a few equal gaps in a row by chance, but not many.
    has_lost_rows = is_near & (np.repeat(lengths, lengths) < 3 * _STEADY_GAPS)
    has_lost_rows &= count - ayes >= np.maximum(_LEAST_NOES, _LEAST_MAJORITY * count)
    step_ms, lossy = step_ms.copy(), np.flatnonzero(has_lost_rows)
    for gaps in (
        np.split(lossy, np.flatnonzero(np.diff(edges_ms[lossy] // _HOUR_MS)) + 1) if lossy.size else ()
    ):
        around_ms = np.sort(nominal_ms[first[gaps[0]] : end[gaps[-1]]])
        step_ms[gaps] = step_ms[gaps + 1] = around_ms[len(around_ms) // 5]
    return (is_uneven | grows) & ~has_lost_rows, step_ms


def _is_drifting(gaps_ms: Ints, nominal_ms: Ints) -> Bools:
    """Return where a step is a few seconds off whole minutes, such as 64 s. Jitter would cancel out."""
    is_rounded = (nominal_ms % _MINUTE_MS == 0) & (nominal_ms <= _MAX_DRIFTING_STEP_MS)
    excess_ms = (gaps_ms - nominal_ms) * is_rounded
    if not excess_ms.any():
        return np.zeros(len(gaps_ms), bool)
    drift_ms = np.append(0, np.cumsum(excess_ms))
    firsts, lengths = runs_of(is_rounded)
    places, first = np.arange(len(gaps_ms)), np.repeat(firsts, lengths)
    start = np.maximum(places - _DRIFT_GAPS_EACH_SIDE, first)
    end = np.minimum(places + _DRIFT_GAPS_EACH_SIDE + 1, first + np.repeat(lengths, lengths))
    return np.asarray(is_rounded & (np.abs(drift_ms[end] - drift_ms[start]) > 2 * _JITTER_MS))


def _is_steady(gaps_ms: Ints) -> Bools:
    lengths = runs_of(gaps_ms)[1]
    return np.asarray((np.repeat(lengths, lengths) >= _STEADY_GAPS) & (gaps_ms <= _HOUR_MS))


def _steps_ms(stamps_ms: Ints, mark: StampMark) -> Ints:
    gaps_ms = _nominal(np.diff(stamps_ms))
    steady_ms = np.where(_is_steady(gaps_ms), gaps_ms, 0)
    far = np.iinfo(np.int32).max
    before, after = np.append(far, gaps_ms), np.append(gaps_ms, far)
    steady_before, steady_after = np.append(0, steady_ms), np.append(steady_ms, 0)
    first, second = (steady_after, steady_before) if mark == "start" else (steady_before, steady_after)
    step_ms = np.where(first > 0, first, second)

    loose = np.flatnonzero(step_ms == 0)
    closest = np.minimum(before[loose], after[loose])
    nearest = _nearest_step_ms(stamps_ms, step_ms, loose, closest)
    step_ms[loose] = np.where(nearest > 0, nearest, np.where(closest <= _HOUR_MS, closest, _MINUTE_MS))

    # An interval cannot reach past the neighbouring stamp.
    room_ms = {"start": after, "middle": np.minimum(before, after), "end": before}[mark]
    room_ms = np.where(step_ms % _MINUTE_MS == 0, _rounded(room_ms, _MINUTE_MS), room_ms)
    return np.minimum(step_ms, np.maximum(room_ms, _MINUTE_MS))


def _nearest_step_ms(stamps_ms: Ints, step_ms: Ints, loose: Ints, closest_gap_ms: Ints) -> Ints:
    """Return the steady step before or after each loose sample: the one that its own gap fits, else the nearer."""
    steady = np.flatnonzero(step_ms)
    if not len(steady):
        return np.zeros(len(loose), np.int64)
    place = np.searchsorted(steady, loose)
    sides = steady[np.clip([place - 1, place], 0, len(steady) - 1)]
    distance_ms = np.abs(stamps_ms[sides] - stamps_ms[loose])
    steps_ms = np.where(distance_ms <= _LOOK_MS, step_ms[sides], 0)
    rank = np.where(steps_ms == closest_gap_ms, 0, distance_ms)
    return np.asarray(np.where(rank[0] <= rank[1], steps_ms[0], steps_ms[1]))


def _nominal(gaps_ms: Ints) -> Ints:
    """Return gaps without their jitter: whole minutes where they are close to that, else whole seconds."""
    minutes_ms = _rounded(gaps_ms, _MINUTE_MS)
    seconds_ms = np.where(gaps_ms >= 750, _rounded(gaps_ms, _SECOND_MS), gaps_ms)
    return np.where((minutes_ms > 0) & (np.abs(gaps_ms - minutes_ms) <= _JITTER_MS), minutes_ms, seconds_ms)


def _steadied(stamps_ms: Ints, step_ms: Ints) -> Ints:
    """Stamps of a whole-minute step go to the nearest minute, or half minute if the logger stamps there."""
    past_ms = stamps_ms % _MINUTE_MS
    if not past_ms.any():
        return stamps_ms
    firsts, lengths = runs_of(stamps_ms // _HOUR_MS)
    agreement = np.add.reduceat(np.cos(2 * np.pi * past_ms / _MINUTE_MS), firsts) / lengths
    phase_ms = np.repeat(np.where(agreement < -0.7, _MINUTE_MS // 2, 0), lengths)
    on_minutes = _rounded(stamps_ms - phase_ms, _MINUTE_MS) + phase_ms
    on_seconds = np.where(step_ms >= _SECOND_MS, _rounded(stamps_ms, _SECOND_MS), stamps_ms)
    return np.where(step_ms % _MINUTE_MS == 0, on_minutes, on_seconds)


def _rounded(values: Ints, unit: int) -> Ints:
    return (values + unit // 2) // unit * unit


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
