"""Merges the samples of all files into one reading for each interval of each channel."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from schemas.channels import FILL_VALUES, OVERFLOW, Conversion
from schemas.flags import Flag
from schemas.settings import StampMark
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.series import ChannelReadings, Intervals, runs_of
from tiltcore.quality.timing import Timing, time_samples


@dataclass(frozen=True)
class Origin:
    """How to take one file's samples. Where files disagree, the higher `rank` is kept."""

    rank: int
    mark: StampMark
    conversions: Mapping[str, Conversion]


@dataclass(frozen=True)
class SampleRows:
    """Samples of any number of files, in any order."""

    source: Ints
    line: Ints
    stamp_ms: Ints
    values: Mapping[str, Floats]


def is_fill_value(values: Floats) -> Bools:
    """Return where values, as the logger wrote them, are one of FILL_VALUES or an overflow."""
    below, above = (
        max(fill for fill in FILL_VALUES if fill < 0),
        min(fill for fill in FILL_VALUES if fill > 0),
    )
    rows = np.flatnonzero((values > above - 1) | (values < below + 1))  # few, so the search is quick
    is_fill = np.zeros(len(values), bool)
    is_fill[rows] = np.isin(values[rows].round(2), FILL_VALUES) | (np.abs(values[rows]) > OVERFLOW)
    return is_fill


def merge_samples(
    rows: SampleRows, origins: Mapping[int, Origin]
) -> tuple[dict[str, ChannelReadings], list[pd.DataFrame]]:
    """Return each channel's readings, and the conflicts among its samples."""
    present = [int(source) for source in np.flatnonzero(np.bincount(rows.source))]
    loggers: dict[tuple[int, ...], _Logger] = {}  # channels from the same files share their timing
    merged: dict[str, ChannelReadings] = {}
    conflicts = []
    for channel in rows.values:
        for mark in ("start", "middle", "end"):
            sources = tuple(
                s for s in present if origins[s].mark == mark and channel in origins[s].conversions
            )
            if not sources:
                continue
            logger = loggers.setdefault(
                sources, _Logger(rows, {source: origins[source] for source in sources})
            )
            series, disputed = logger.readings(channel)
            merged[channel] = _overlaid(merged[channel], series) if channel in merged else series
            conflicts += disputed
    return merged, conflicts


@dataclass(frozen=True)
class _Logger:
    """The samples of files whose stamps mean the same."""

    all_rows: SampleRows
    origins: Mapping[int, Origin]

    @cached_property
    def rows(self) -> Ints:
        """Their places in `all_rows`, by stamp."""
        rows = np.flatnonzero(np.isin(self.all_rows.source, list(self.origins)))
        return rows[np.argsort(self.all_rows.stamp_ms[rows], kind="stable")]

    @cached_property
    def timing(self) -> Timing:
        stamps_ms = self.all_rows.stamp_ms[self.rows]
        firsts, repeats = runs_of(stamps_ms)
        timing = time_samples(stamps_ms[firsts], next(iter(self.origins.values())).mark)
        if len(firsts) == len(stamps_ms):
            return timing
        return Timing(
            *(np.repeat(part, repeats) for part in (timing.step_ms, timing.start_s, timing.seconds))
        )

    @cached_property
    def plain_intervals(self) -> Intervals | None:
        """The intervals, where every sample has one to itself."""
        intervals = Intervals(self.timing.start_s, self.timing.seconds)
        return intervals if (intervals.start_s[1:] >= intervals.end_s[:-1]).all() else None

    def readings(self, channel: str) -> tuple[ChannelReadings, list[pd.DataFrame]]:
        value = self._converted(channel)
        if self.plain_intervals is not None:
            return _series(self.plain_intervals, value, False), []
        order, is_kept, kept = self._rank_duplicates(value)
        value, timing = value[order], self.timing
        is_disputed = np.abs(value - value[kept]) > 1e-6 * np.abs(value) + 1e-9
        conflicts = self._conflicts(channel, order, value, kept, is_disputed) if is_disputed.any() else []

        firsts, _ = runs_of(timing.start_s[order])
        counts = is_kept & ~np.isnan(value)
        with np.errstate(invalid="ignore"):
            mean = np.add.reduceat(np.where(counts, value, 0), firsts) / np.add.reduceat(
                counts.astype(int), firsts
            )
        start_s = timing.start_s[order][firsts]
        room_s = np.diff(start_s, append=start_s[-1] + 3600)
        intervals = Intervals(start_s, np.minimum(timing.seconds[order][firsts], room_s))
        return _series(intervals, mean, np.logical_or.reduceat(is_disputed, firsts)), conflicts

    def _converted(self, channel: str) -> Floats:
        value = self.all_rows.values[channel][self.rows]
        value[is_fill_value(value)] = np.nan
        for conversion in {origin.conversions[channel] for origin in self.origins.values()} - {Conversion()}:
            sources = [
                source for source, origin in self.origins.items() if origin.conversions[channel] == conversion
            ]
            rows = np.isin(self.all_rows.source[self.rows], sources)
            seconds = self.timing.step_ms[rows] / 1000 if conversion.per_interval else 1
            value[rows] = np.round((value[rows] * conversion.factor + conversion.offset) / seconds, 6)
        return value

    def _rank_duplicates(self, value: Floats) -> tuple[Ints, Bools, Ints]:
        """Return a sort order, whether each sample in that order is kept, and the place of the one kept for it.

        Of duplicates, the last valid one in file order is kept. Below a minute, only equal stamps are duplicates.
        """
        ranks = np.zeros(max(self.origins) + 1, np.int64)
        ranks[list(self.origins)] = [origin.rank for origin in self.origins.values()]
        timing, rows = self.timing, self.all_rows
        instant_ms = np.where(timing.step_ms < 60_000, rows.stamp_ms[self.rows], 0)
        keys = (
            rows.line[self.rows],
            ranks[rows.source[self.rows]],
            ~np.isnan(value),
            instant_ms,
            timing.start_s,
        )
        order = np.lexsort(keys)
        firsts, lengths = runs_of(timing.start_s[order], np.diff(instant_ms[order]) == 0)
        kept = np.repeat(firsts + lengths - 1, lengths)
        return order, kept == np.arange(len(kept)), kept

    def _conflicts(
        self, channel: str, order: Ints, value: Floats, kept: Ints, is_disputed: Bools
    ) -> list[pd.DataFrame]:
        losers = np.flatnonzero(is_disputed)
        start_s, seconds = self.timing.start_s[order[losers]], self.timing.seconds[order[losers]]
        frame = pd.DataFrame({"start_s": start_s, "middle_s": start_s + seconds // 2, "channel": channel})
        for side, places in (("kept", kept[losers]), ("other", losers)):
            rows = self.rows[order[places]]
            frame[f"{side}_value"] = value[places]
            frame[f"{side}_source"] = self.all_rows.source[rows]
            frame[f"{side}_line"] = self.all_rows.line[rows]
        return [frame]


def _series(intervals: Intervals, value: Floats, is_disputed: Bools | bool) -> ChannelReadings:
    return ChannelReadings(
        intervals, value, np.isnan(value) * int(Flag.FILL_VALUE) | is_disputed * int(Flag.CONFLICT)
    )


def _overlaid(under: ChannelReadings, over: ChannelReadings) -> ChannelReadings:
    """Two loggers whose stamps differ in meaning give one channel. Time that both cover counts once."""
    over = over[~(np.isnan(over.value) & over.intervals.overlaps(under.intervals))]
    earlier = under.onto(over.intervals).value
    over = over.flagged((np.abs(over.value - earlier) > 1e-3) * int(Flag.CONFLICT))
    under = under[~under.intervals.overlaps(over.intervals)]
    intervals = Intervals(
        np.append(under.intervals.start_s, over.intervals.start_s),
        np.append(under.intervals.seconds, over.intervals.seconds),
    )
    joined = ChannelReadings(
        intervals, np.append(under.value, over.value), np.append(under.flags, over.flags)
    )
    return joined[np.argsort(intervals.start_s)]
