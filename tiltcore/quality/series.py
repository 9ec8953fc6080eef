"""One channel's readings on intervals of time, and how channels with different intervals are compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.flags import BAD, FAULTS
from tiltcore.arrays import Bools, Floats, Ints

_LEAST_SHARE = 0.8  # of an interval that other readings must cover to be averaged onto it


@dataclass(frozen=True, eq=False)
class Intervals:
    """Starts in Unix seconds, and lengths. They are in time order, and never overlap."""

    start_s: Ints
    seconds: Ints

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, rows: Bools | Ints | slice) -> "Intervals":
        return Intervals(self.start_s[rows], self.seconds[rows])

    @cached_property
    def end_s(self) -> Ints:
        return self.start_s + self.seconds

    @cached_property
    def middle_s(self) -> Ints:
        return self.start_s + self.seconds // 2

    def equals(self, other: "Intervals") -> bool:
        return self is other or (
            np.array_equal(self.start_s, other.start_s) and np.array_equal(self.seconds, other.seconds)
        )

    def overlaps(self, other: "Intervals") -> Bools:
        """Return which of these share time with any of the other's."""
        return np.searchsorted(other.end_s, self.start_s, "right") < np.searchsorted(
            other.start_s, self.end_s
        )

    def summed_onto(self, per_second: Ints, target: "Intervals") -> Ints:
        """Return the integral, over each target interval, of a rate that holds within each of these."""
        if not len(self):
            return np.zeros(len(target), np.int64)
        before = np.concatenate([[0], np.cumsum(per_second * self.seconds)])

        def up_to(instant_s: Ints) -> Ints:
            row = np.maximum(np.searchsorted(self.start_s, instant_s, "right") - 1, 0)
            return np.asarray(
                before[row] + per_second[row] * np.clip(instant_s - self.start_s[row], 0, self.seconds[row])
            )

        return up_to(target.end_s) - up_to(target.start_s)


@dataclass(frozen=True, eq=False)
class ChannelReadings:
    """One channel's values in the stored unit, with their flags. A fill value is NaN, and flagged."""

    intervals: Intervals
    value: Floats
    flags: Ints

    def __getitem__(self, rows: Bools | Ints | slice) -> "ChannelReadings":
        return ChannelReadings(self.intervals[rows], self.value[rows], self.flags[rows])

    @cached_property
    def valid(self) -> Floats:
        """The values, with NaN where a reading is bad."""
        return np.where(self.flags & BAD, np.nan, self.value)

    @cached_property
    def is_faulty(self) -> Bools:
        """Where a reading is bad or suspect."""
        return np.asarray(self.flags & FAULTS != 0)

    def between(self, first_s: int, end_s: int) -> "ChannelReadings":
        """Return the readings whose middles lie from `first_s` up to, but not at, `end_s`."""
        return self[slice(*np.searchsorted(self.intervals.middle_s, [first_s, end_s]))]

    def flagged(self, flags: Ints) -> "ChannelReadings":
        return ChannelReadings(self.intervals, self.value, self.flags | flags)

    def onto(self, target: Intervals) -> "ChannelReadings":
        """Return means over other intervals, with the flags of all that each overlaps; NaN if too little is valid."""
        if self.intervals.equals(target):
            return self
        is_valid = ~np.isnan(self.valid)
        valid_s = self.intervals.summed_onto(is_valid.astype(np.int64), target)
        total = self.intervals.summed_onto(
            np.rint(np.where(is_valid, self.value, 0) * 1e4).astype(np.int64), target
        )
        is_covered = valid_s >= _LEAST_SHARE * target.seconds
        flags = carry_flags(self.flags, self.intervals, target)
        mean = np.where(is_covered, total / 1e4 / np.maximum(valid_s, 1), np.nan)
        if len(self.intervals):
            # An interval that both have keeps its exact value, as it does when all intervals are equal.
            row = np.minimum(np.searchsorted(self.intervals.start_s, target.start_s), len(self.intervals) - 1)
            is_same = (self.intervals.start_s[row] == target.start_s) & (
                self.intervals.seconds[row] == target.seconds
            )
            mean = np.where(is_same, self.value[row], mean)
        return ChannelReadings(target, mean, np.where(is_covered, flags & ~BAD, flags))


def carry_flags(flags: Ints, source: Intervals, target: Intervals) -> Ints:
    """Return, for each target interval, the flags of every source interval that it overlaps."""
    if source.equals(target):
        return flags
    first = np.searchsorted(source.end_s, target.start_s, "right")
    end = np.searchsorted(source.start_s, target.end_s)
    if not len(first):
        return first
    merged = np.bitwise_or.reduceat(np.append(flags, 0), np.column_stack([first, end]).ravel())[::2]
    return np.where(first < end, merged, 0)


def common_intervals(candidates: Sequence[Intervals]) -> Intervals:
    """Return intervals on which all can be compared: of two that overlap, the longer, or else the first given."""
    common = candidates[0]
    for other in candidates[1:]:
        if common.equals(other):
            continue
        start_s, seconds = np.append(common.start_s, other.start_s), np.append(common.seconds, other.seconds)
        is_other = np.arange(len(start_s)) >= len(common)
        ranks = -2 * seconds + is_other
        common = common[:0]
        for rank in np.unique(ranks):
            peers = Intervals(start_s[ranks == rank], seconds[ranks == rank])
            peers = peers[~peers.overlaps(common)]
            joined = Intervals(
                np.append(common.start_s, peers.start_s), np.append(common.seconds, peers.seconds)
            )
            common = joined[np.argsort(joined.start_s)]
    return common


def runs_of(keys: Floats | Ints | Bools, joined: Bools | bool = True) -> tuple[Ints, Ints]:
    """Return the first row and the length of each run of equal keys. A run ends after a row that is not `joined`."""
    firsts = np.flatnonzero(np.concatenate([[True], ~((keys[1:] == keys[:-1]) & joined)]))[: len(keys)]
    return firsts, np.diff(firsts, append=len(keys))
