"""Works out each sample's interval from the stamps around it.

It looks at the merged stamps of all a logger's files, and never further than `REACH_S`. So the answer is
the same however the log was cut into files, and new rows can change only their neighbours.
"""

from dataclasses import dataclass

import numpy as np

from schemas.settings import StampMark
from tiltcore.arrays import Ints
from tiltcore.quality.series import runs_of

_SECOND_MS, _MINUTE_MS, _HOUR_MS = 1000, 60_000, 3_600_000
_JITTER_MS = 5000
_STEADY_GAPS = 5  # this many equal gaps in a row are a step, not rows that went missing
_LOOK_MS = 6 * _HOUR_MS

# How far a sample can affect others: through a steady run of hours, the look for one, and a stuck run.
REACH_S = 18 * 3600


@dataclass(frozen=True)
class Timing:
    """For each sample: the logger's step there, and the reading that it falls in."""

    step_ms: Ints
    start_s: Ints
    seconds: Ints


def time_samples(stamps_ms: Ints, mark: StampMark) -> Timing:
    """`stamps_ms` are distinct and in order. Samples below a minute share the clock minute of their middle."""
    step_ms = _steps_ms(stamps_ms, mark)
    stamps_ms = _steadied(stamps_ms, step_ms)
    start_ms = stamps_ms - step_ms * {"start": 0, "middle": 1, "end": 2}[mark] // 2
    is_short = step_ms < _MINUTE_MS
    if is_short.any():
        start_ms = np.where(is_short, (start_ms + step_ms // 2) // _MINUTE_MS * _MINUTE_MS, start_ms)
    return Timing(step_ms, start_ms // _SECOND_MS, np.maximum(step_ms, _MINUTE_MS) // _SECOND_MS)


def _steps_ms(stamps_ms: Ints, mark: StampMark) -> Ints:
    gaps_ms = np.diff(stamps_ms)
    if (
        len(gaps_ms)
        and gaps_ms[0] <= _HOUR_MS
        and gaps_ms[0] % _MINUTE_MS == 0
        and (gaps_ms == gaps_ms[0]).all()
    ):
        return np.full(len(stamps_ms), gaps_ms[0])
    gaps_ms = _nominal(gaps_ms)
    lengths = runs_of(gaps_ms)[1]
    steady_ms = np.where((np.repeat(lengths, lengths) >= _STEADY_GAPS) & (gaps_ms <= _HOUR_MS), gaps_ms, 0)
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
    """The steady step before or after each loose sample: the one that its own gap fits, else the nearer."""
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
    """Gaps without their jitter: whole minutes where they are close to that, else whole seconds."""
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
