"""Merges the samples of all files into one reading for each interval of each channel."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntFlag
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from schemas.channels import FILL_VALUES, OVERFLOW, Conversion
from schemas.flags import Flag
from schemas.settings import Column, Log, StampMark
from schemas.units import conversion_of
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality.series import ChannelReadings, Intervals, runs_of, small_zeros
from tiltcore.quality.timing import Timing, find_increments, last_place, time_increments, time_samples

if TYPE_CHECKING:
    import pandas as pd

_MARKS = ("start", "middle", "end")  # where loggers overlap, the later of these is kept


@dataclass(frozen=True)
class Origin:
    """How to take one file's samples. Where files disagree, the higher `rank` is kept."""

    rank: int
    mark: StampMark
    conversions: Mapping[str, Conversion]


def origin_of(log: Log, units: Mapping[str, str], default_stamp: StampMark, rank: int = 0) -> Origin:
    """Return how to take a file's samples, from its settings and the units and stamp that the reader found."""
    conversions = {}
    for channel, unit in units.items():
        column = log.columns.get(channel) or Column(column=(channel,))
        conversion = conversion_of(channel, column.unit_for(channel) or unit)
        conversions[channel] = replace(
            conversion, factor=conversion.factor * column.scale, cumulative=column.cumulative
        )
    return Origin(rank, log.stamp or default_stamp, conversions)


class RowMark(IntFlag):
    """What the reader noted about a row. The bits are stored."""

    SPARSE = 1  # it holds one sensor's values, so NaN means no sample
    UNFINISHED = 2  # it had no line end yet, so its last value may be cut short


@dataclass(frozen=True)
class SampleRows:
    """Samples of any number of files, in any order.

    Attributes:
        marks: Each row's RowMark bits, or None if no row has any.
        suspect: For the channels that have any, the values that their file marks as questionable.
    """

    source: Ints
    line: Ints
    stamp_ms: Ints
    values: Mapping[str, Floats]
    marks: Ints | None = None
    suspect: Mapping[str, Bools] = field(default_factory=dict)

    def __getitem__(self, rows: Bools | Ints) -> "SampleRows":
        return SampleRows(
            self.source[rows],
            self.line[rows],
            self.stamp_ms[rows],
            {name: column[rows] for name, column in self.values.items()},
            None if self.marks is None else self.marks[rows],
            {name: column[rows] for name, column in self.suspect.items()},
        )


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
) -> tuple[dict[str, ChannelReadings], list["pd.DataFrame"]]:
    """Return each channel's readings, and the conflicts among its samples."""
    present = [int(source) for source in np.flatnonzero(np.bincount(rows.source))]
    loggers: dict[tuple[int, ...], _Logger] = {}  # channels from the same files share their timing
    merged: dict[str, ChannelReadings] = {}
    conflicts = []
    for channel in rows.values:
        groups = defaultdict(list)
        for source in (source for source in present if channel in origins[source].conversions):
            origin = origins[source]
            groups[not origin.conversions[channel].cumulative, _MARKS.index(origin.mark)].append(source)
        for (is_plain, _), sources in sorted(groups.items()):
            logger = loggers.setdefault(
                tuple(sources), _Logger(rows, {source: origins[source] for source in sources})
            )
            logger = logger.of_channel(channel) if is_plain else logger.of_running_total(channel)
            if not len(logger.rows):
                continue
            series, disputed = logger.readings(channel)
            merged[channel] = _overlaid(merged[channel], series) if channel in merged else series
            conflicts += disputed
    return merged, conflicts


class _Logger:
    """The samples of files whose stamps mean the same."""

    def __init__(self, all_rows: SampleRows, origins: Mapping[int, Origin], rows: Ints | None = None) -> None:
        self.all_rows, self.origins, self._given_rows = all_rows, origins, rows
        self.mark = next(iter(origins.values())).mark

    @cached_property
    def rows(self) -> Ints:
        """Their places in `all_rows`, by stamp."""
        if self._given_rows is not None:
            return self._given_rows
        source = self.all_rows.source
        # Looking each source up is far quicker than np.isin on every row.
        rows = np.flatnonzero(np.isin(np.arange(source.max() + 1), list(self.origins))[source])
        return rows[np.argsort(self.all_rows.stamp_ms[rows], kind="stable")]

    @cached_property
    def timing(self) -> Timing:
        return self._timed(None)

    def _timed(self, energies: Floats | None) -> Timing:
        stamps_ms = self.all_rows.stamp_ms[self.rows]
        if (stamps_ms[1:] != stamps_ms[:-1]).all():
            return time_samples(stamps_ms, self.mark, energies)
        firsts, repeats = runs_of(stamps_ms)
        energies = None if energies is None else np.fmax.reduceat(energies, firsts)
        timing = time_samples(stamps_ms[firsts], self.mark, energies)
        return timing[np.repeat(np.arange(len(firsts)), repeats)]

    def of_channel(self, channel: str) -> "_Logger":
        """Return the logger without the rows that hold only other sensors' values, and timed for this channel."""
        is_sparse, rows = self._has_mark(RowMark.SPARSE), self.rows
        conversions = {source: one.conversions[channel] for source, one in self.origins.items()}
        factors = {source: one.factor for source, one in conversions.items() if one.per_interval}
        if is_sparse.any():
            rows = rows[~(is_sparse & np.isnan(self.all_rows.values[channel][rows]))]
        elif not factors:
            return self
        own = _Logger(self.all_rows, self.origins, rows)
        if factors and len(rows):
            energies = own._as_read(channel) * own._by_source(dict.fromkeys(conversions, np.nan) | factors)
            own.timing = own._timed(energies)
        return own

    def of_running_total(self, channel: str) -> "_Logger":
        """Return a logger of the increases of a running total, in W/m²."""
        value = self._as_read(channel)
        factors = self._by_source(
            {source: one.conversions[channel].factor for source, one in self.origins.items()}
        )
        order = np.lexsort((self.all_rows.line[self.rows], self._ranks(), self.all_rows.stamp_ms[self.rows]))
        order = order[~np.isnan(value[order])]
        samples, totals = self.all_rows[self.rows[order]], (value * factors)[order]
        firsts, repeats = runs_of(samples.stamp_ms)
        kept = firsts + repeats - 1
        counts = last_place(value[order][kept]) * np.abs(factors[order][kept])
        known = find_increments(samples.stamp_ms[kept], totals[kept], counts)
        # Each sample of a repeated stamp gets its own increase, so that a disagreement shows as a conflict.
        rows = np.flatnonzero(np.repeat(np.isin(np.arange(len(kept)), known.rows), repeats))
        places = np.repeat(np.arange(len(known.rows)), repeats[known.rows])
        seconds = (samples.stamp_ms[rows] - known.since_ms[places]) / 1000
        rates = {channel: np.round((totals[rows] - known.since_j_m2[places]) / seconds, 6)}
        timing = time_increments(known.since_ms, samples.stamp_ms[kept][known.rows], self.mark)
        return _Increases(replace(samples[rows], values=rates), self.origins, timing[places])

    def _has_mark(self, mark: RowMark) -> Bools:
        marks = self.all_rows.marks
        return np.zeros(0, bool) if marks is None else marks[self.rows] & int(mark) != 0

    def _by_source(self, numbers: Mapping[int, float]) -> Floats:
        """Return, for each sample, the number of its source."""
        table = np.zeros(max(numbers) + 1)
        table[list(numbers)] = list(numbers.values())
        return table[self.all_rows.source[self.rows]]

    def _ranks(self) -> Floats:
        return self._by_source({source: origin.rank for source, origin in self.origins.items()})

    @cached_property
    def plain_intervals(self) -> Intervals | None:
        """The intervals, where every sample has one to itself."""
        intervals = Intervals(self.timing.start_s, self.timing.seconds)
        return intervals if (intervals.start_s[1:] >= intervals.end_s[:-1]).all() else None

    def readings(self, channel: str) -> tuple[ChannelReadings, list["pd.DataFrame"]]:
        value = self._converted(channel)
        suspect = self.all_rows.suspect.get(channel)
        flags = small_zeros(len(value))
        if suspect is not None:
            flags[suspect[self.rows]] = int(Flag.LOGGER_SUSPECT)
        if self.plain_intervals is not None:
            return _series(self.plain_intervals, value, flags), []
        order, is_kept, kept = self._rank_duplicates(value)
        value, timing = value[order], self.timing
        is_disputed = np.abs(value - value[kept]) > 1e-6 * np.abs(value) + 1e-9
        conflicts = self._conflicts(channel, order, value, kept, is_disputed) if is_disputed.any() else []

        firsts, lengths = runs_of(timing.start_s[order])
        counts = is_kept & ~np.isnan(value)
        is_uneven = np.repeat(np.logical_or.reduceat(timing.is_uneven[order], firsts), lengths)
        weights = counts * np.where(is_uneven, timing.step_ms[order], 1)
        weights = weights / np.repeat(
            np.maximum(np.maximum.reduceat(weights, firsts), 1), lengths
        )  # 1 is exact
        with np.errstate(invalid="ignore"):
            mean = np.add.reduceat(np.where(counts, value, 0) * weights, firsts) / np.add.reduceat(
                weights, firsts
            )
        start_s = timing.start_s[order][firsts]
        room_s = np.diff(start_s, append=start_s[-1] + 3600)
        intervals = Intervals(start_s, np.minimum(np.maximum.reduceat(timing.seconds[order], firsts), room_s))
        flags = flags[order] * counts | is_disputed * int(Flag.CONFLICT)
        return _series(intervals, mean, np.bitwise_or.reduceat(flags, firsts)), conflicts

    def _as_read(self, channel: str) -> Floats:
        """Return the values in the files' units, with NaN for fill values and for one that was cut short."""
        value = self.all_rows.values[channel][self.rows]
        value[is_fill_value(value)] = np.nan
        unfinished = np.flatnonzero(self._has_mark(RowMark.UNFINISHED))
        stamps_ms = self.all_rows.stamp_ms[self.rows] if len(unfinished) else unfinished
        for row in unfinished.tolist():
            first, end = np.searchsorted(stamps_ms, [stamps_ms[row], stamps_ms[row] + 1])
            digits = repr(float(value[row])).removesuffix(".0")
            if any(
                other != value[row] and repr(other).startswith(digits) for other in value[first:end].tolist()
            ):
                value[row] = np.nan
        return value

    def _converted(self, channel: str) -> Floats:
        value = self._as_read(channel)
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

        Of duplicates, the last valid one in file order is kept. Below a minute, and at uneven steps, only
        equal stamps are duplicates.
        """
        timing, rows = self.timing, self.all_rows
        instant_ms = np.where((timing.step_ms < 60_000) | timing.is_uneven, rows.stamp_ms[self.rows], 0)
        keys = (
            rows.line[self.rows],
            self._ranks(),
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
    ) -> list["pd.DataFrame"]:
        import pandas as pd  # a pass with nothing new imports this module, and must not load pandas

        losers = np.flatnonzero(is_disputed)
        start_s, seconds = self.timing.start_s[order[losers]], self.timing.seconds[order[losers]]
        frame = pd.DataFrame({"start_s": start_s, "middle_s": start_s + seconds // 2, "channel": channel})
        for side, places in (("kept", kept[losers]), ("other", losers)):
            rows = self.rows[order[places]]
            frame[f"{side}_value"] = value[places]
            frame[f"{side}_source"] = self.all_rows.source[rows]
            frame[f"{side}_line"] = self.all_rows.line[rows]
        return [frame]


class _Increases(_Logger):
    """The increases of a running total. Their values are converted, and their timing is known."""

    def __init__(self, all_rows: SampleRows, origins: Mapping[int, Origin], timing: Timing) -> None:
        super().__init__(all_rows, origins, np.arange(len(all_rows.line)))
        self.timing = timing

    def _converted(self, channel: str) -> Floats:
        return self.all_rows.values[channel]


def _series(intervals: Intervals, value: Floats, flags: Ints) -> ChannelReadings:
    flags[np.isnan(value)] |= int(Flag.FILL_VALUE)
    return ChannelReadings(intervals, value, flags)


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
