"""A channel's readings on intervals of time, and the sun during those intervals.

`extra_j_m2` is always extraterrestrial irradiation on the horizontal, in whole J/m².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from schemas.flags import BAD, FAULTS
from schemas.settings import Site
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar import Hours, Sun, sun_at

_LEAST_SHARE = 0.8  # of an interval that other readings must cover to be averaged onto it

EARTH_RAD_PER_S = 2 * np.pi / 86400
_CIVIL_DUSK_UP = np.sin(np.radians(-6))
_MARGIN_S = 3600  # the longest interval, which may reach past the first or the last hour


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
        valid = self.value.copy()
        valid[self.flags & BAD != 0] = np.nan
        return valid

    @cached_property
    def is_faulty(self) -> Bools:
        """Where a reading is bad or suspect."""
        return np.asarray(self.flags & FAULTS != 0)

    def between(self, first_s: int, end_s: int) -> "ChannelReadings":
        """Return the readings whose middles lie from `first_s` up to, but not at, `end_s`."""
        return self[slice(*np.searchsorted(self.intervals.middle_s, [first_s, end_s]))]

    def flagged(self, flags: Ints) -> "ChannelReadings":
        flagged = ChannelReadings(self.intervals, self.value, self.flags | flags)
        if "valid" in vars(self) and not np.bitwise_or.reduce(flags, initial=0) & BAD:
            vars(flagged)["valid"] = self.valid
        return flagged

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


def small_zeros(count: int) -> Ints:
    """Return zeros for flags, or for lengths of runs. They have 32 bits, which is quicker than 64."""
    return cast(Ints, np.zeros(count, np.int32))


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


def runs_of(keys: Floats | Ints | Bools, joined: Bools | None = None) -> tuple[Ints, Ints]:
    """Return the first row and the length of each run of equal keys. A run ends after a row that is not `joined`."""
    is_edge = np.ones(len(keys) + 1, bool)
    is_edge[1:-1] = keys[1:] != keys[:-1]
    if joined is not None:
        is_edge[1:-1] |= ~joined
    edges = np.flatnonzero(is_edge)
    return edges[:-1], edges[1:] - edges[:-1]


class SunTable:
    """The sun at the middle of every minute of some hours, so that adjoining intervals' energy adds up exactly."""

    def __init__(self, site: Site, hours: Hours) -> None:
        self.site, self.hours = site, hours
        self._first_s = int(hours.edges_s[0]) // 60 * 60 - _MARGIN_S
        self._minutes = self._compute(np.arange(self._first_s + 30, hours.edges_s[-1] + _MARGIN_S + 120, 60))
        extra_w_m2 = self._minutes.extraterrestrial_w_m2 * np.maximum(self._minutes.up, 0)
        self._extra_w_m2 = np.rint(extra_w_m2).astype(np.int64)
        self._extra_before_j_m2 = (np.cumsum(self._extra_w_m2) - self._extra_w_m2) * 60
        self._geometries: list[SolarGeometry] = []

    def cumulative_extra_j_m2(self, instant_s: Ints) -> Ints:
        """Return the extraterrestrial irradiation from the table's start up to each instant."""
        minute, into_s = self._minute_of(instant_s)
        if not into_s.any():
            return self._extra_before_j_m2[minute]
        return np.asarray(self._extra_before_j_m2[minute] + self._extra_w_m2[minute] * into_s)

    def sun_at(self, instant_s: Ints) -> Sun:
        """Return the sun at instants in rising order: from the table if all are the middle of a minute."""
        minute, into_s = self._minute_of(instant_s)
        if (into_s != 30).any():
            return self._compute(instant_s)
        is_unbroken = len(minute) and minute[-1] - minute[0] == len(minute) - 1
        return self._minutes[slice(minute[0], minute[-1] + 1) if is_unbroken else minute]

    def over(self, intervals: Intervals) -> "SolarGeometry":
        """Return the geometry of these intervals. Equal intervals share one object."""
        for geometry in self._geometries:
            if geometry.intervals.equals(intervals):
                return geometry
        self._geometries.append(SolarGeometry(self, intervals))
        return self._geometries[-1]

    def clear_cache(self) -> None:
        """Free the geometries now. They refer back to this table, so the garbage collector would be late."""
        self._geometries.clear()

    def _minute_of(self, instant_s: Ints) -> tuple[Ints, Ints]:
        """Return each instant's row of the table, and its seconds into that minute. np.divmod is far slower."""
        since_s = instant_s - self._first_s
        minute = since_s // 60
        return minute, since_s - 60 * minute

    def _compute(self, instant_s: Ints) -> Sun:
        return sun_at(instant_s, self.site.latitude, self.site.longitude, self.site.altitude)


@dataclass(frozen=True)
class SolarGeometry:
    """The sun during each of some intervals, whose middles lie within the table's hours."""

    table: SunTable
    intervals: Intervals

    @cached_property
    def sun(self) -> Sun:
        """The sun at the middle of each interval."""
        return self.table.sun_at(self.intervals.middle_s)

    @cached_property
    def highest_cos_zenith(self) -> Floats:
        """The highest cos z of each interval, and 0 at night."""
        return np.clip(self._highest_up, 0, 1)

    @cached_property
    def is_night(self) -> Bools:
        """Where the sun stays more than 6° below the horizon, so that there is no light to measure."""
        return np.asarray(self._highest_up < _CIVIL_DUSK_UP)

    @cached_property
    def daylight_sun(self) -> Sun:
        return self.sun[self.is_daylight]

    @cached_property
    def hour(self) -> Ints:
        """The index, among the table's hours, of the hour that holds each interval's middle."""
        return self.table.hours.index_of(self.intervals.middle_s)

    @cached_property
    def weighted_middle_s2(self) -> Ints:
        """The seconds from the hour's start to each interval's middle, times its length."""
        return (self.intervals.middle_s - self.table.hours.edges_s[self.hour]) * self.intervals.seconds

    @cached_property
    def joins_next(self) -> Bools:
        """Where the next interval has the same `hour` and `is_daylight`."""
        return np.asarray((self.hour[1:] == self.hour[:-1]) & (self.is_daylight[1:] == self.is_daylight[:-1]))

    @cached_property
    def day(self) -> Ints:
        return self.table.hours.day[self.hour]

    @cached_property
    def day_runs(self) -> tuple[Ints, Ints]:
        """Each day's first row, and its number of rows."""
        return runs_of(self.day)

    @cached_property
    def extra_j_m2(self) -> Ints:
        start, end = self._cumulative_extra_j_m2
        return end - start

    @cached_property
    def is_daylight(self) -> Bools:
        return self.extra_j_m2 > 0

    def extra_outside_hour_j_m2(self, firsts: Ints, lasts: Ints) -> tuple[Ints, Ints]:
        """Return, for runs of intervals within an hour, the parts of `extra_j_m2` that fall before and after it."""
        edges = self.table.cumulative_extra_j_m2(self.table.hours.edges_s)
        (start, end), hour = self._cumulative_extra_j_m2, self.hour[firsts]
        return np.maximum(edges[hour] - start[firsts], 0), np.maximum(end[lasts] - edges[hour + 1], 0)

    @cached_property
    def _highest_up(self) -> Floats:
        rise_per_s = EARTH_RAD_PER_S * np.cos(np.radians(self.table.site.latitude)) * np.abs(self.sun.east)
        return np.asarray(self.sun.up + rise_per_s * self.intervals.seconds / 2)

    @cached_property
    def _cumulative_extra_j_m2(self) -> tuple[Ints, Ints]:
        until = self.table.cumulative_extra_j_m2
        return until(self.intervals.start_s), until(self.intervals.end_s)
