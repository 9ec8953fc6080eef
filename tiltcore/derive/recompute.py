"""Recomputes the derived tables from the samples, in batches of consecutive days."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.channels import ChannelType
from schemas.settings import Correction, Site, Station
from tiltcore.arrays import Ints
from tiltcore.derive.events import ClockPeriod, channels_by_clock, correct_readings, logged_periods
from tiltcore.derive.hours import plane_tables, sky_hours_of
from tiltcore.derive.read_settings import origins_of
from tiltcore.quality import (
    ChannelReadings,
    Intervals,
    Origin,
    SampleRows,
    SunTable,
    common_intervals,
    flag_readings,
    horizontal_intervals,
    merge_samples,
    runs_of,
)
from tiltcore.solar import DAY_MS, Hours, Mount, day_start_s
from tiltcore.store import (
    READING_RUNS,
    Store,
    integrate,
    ledger,
    mount_of,
    sample_rows,
    samples_between,
    samples_by_utc_day,
    with_nulls,
)
from tiltcore.store import days as stored_days

_LARGEST_VALUE = 1e8  # keeps the sums of impossible readings within 64 bits

_ROWS_AT_ONCE = 480_000  # eleven months of minutes. Each batch has a fixed cost, so fewer rows are slower.
_FIRST_ROWS = 300_000  # fewer, since nothing can be written until the first batch is checked
_VALUES_AT_ONCE = 4 * _ROWS_AT_ONCE  # so a station with many channels takes no more memory
_DAYS_AT_ONCE = 340
# A long load commits its batches together, or DuckDB would write the hourly tables to its log as well. In a short load
# it does so anyway, and a commit for each batch packs the file better.
_FEWEST_BATCHES_TOGETHER, _MOST_BATCHES_TOGETHER = 4, 12
_FAR = 2**31 - 1
_KEYS_A_SECOND = 2**16  # more than the seconds of any interval


@dataclass(frozen=True)
class Setup:
    """All that derived rows depend on, beside the samples."""

    site: Site
    mounts: Mapping[str, Mount]
    channel_ids: Mapping[str, int]
    channel_types: Mapping[str, ChannelType]
    corrections: Sequence[Correction]


@dataclass(frozen=True)
class Merged:
    """Each channel's readings within the table's hours, after the events and before the checks."""

    channels: dict[str, ChannelReadings]
    conflicts: list[pd.DataFrame]
    sun_table: SunTable


@dataclass(frozen=True)
class Derived:
    """`runs` and `hours` are for integration in SQL; `tables` holds finished rows by their table's name."""

    first_day: int
    last_day: int
    hours: pa.Table
    runs: pa.Table
    tables: list[tuple[str, pa.Table]]


def derive_days(setup: Setup, merged: Merged) -> Derived:
    """Return the rows of the merged days, without the first and the last: checks look at neighbours."""
    sun_table, hours = merged.sun_table, merged.sun_table.hours
    first_day, last_day = int(hours.day[0]) + 1, int(hours.day[-1]) - 1
    channels = flag_readings(merged.channels, setup.mounts, sun_table)
    merged.channels.clear()  # frees their memory

    tables = _hourly_tables(channels, setup.mounts, sun_table)
    tables += [("conflicts", _with_day(frame, hours)) for frame in merged.conflicts]
    tables = [(name, _rows_of_days(table, first_day, last_day)) for name, table in tables]
    first_s, end_s = hours.edges_s[np.searchsorted(hours.day, [first_day, last_day + 1])]
    if channels:
        by_id = {setup.channel_ids[name]: one.between(first_s, end_s) for name, one in channels.items()}
        tables.append(("intervals", _interval_rows(by_id)))
    runs = [_reading_runs(name, one, setup.channel_types[name], sun_table) for name, one in channels.items()]
    extra_j_m2 = np.diff(sun_table.cumulative_extra_j_m2(hours.edges_s))
    calendar = pa.table(
        {
            "hour": np.arange(len(extra_j_m2)),
            "start_s": hours.edges_s[:-1],
            "day": hours.day,
            "extra_j_m2": extra_j_m2,
        }
    )
    sun_table.clear_cache()
    return Derived(
        first_day, last_day, calendar, pa.concat_tables([READING_RUNS.empty_table(), *runs]), tables
    )


def _merged(
    setup: Setup, samples: list[SampleRows], origins: Mapping[int, Origin], sun_table: SunTable
) -> Merged:
    """Each of `samples` has its own channels."""
    channels, conflicts, edges_s = {}, [], sun_table.hours.edges_s
    for rows in samples:
        merged, disputed = merge_samples(rows, origins)
        conflicts += disputed
        for name, readings in merged.items():
            within = readings.between(edges_s[0], edges_s[-1])
            if len(within.value):
                # Channels on equal intervals get one object for them, which makes every later comparison free.
                within = replace(within, intervals=sun_table.over(within.intervals).intervals)
                channels[name] = correct_readings(
                    within, [one for one in setup.corrections if one.channel == name]
                )
    return Merged(channels, conflicts, sun_table)


def _rows_of_days(table: pa.Table, first_day: int, last_day: int) -> pa.Table:
    days = table["day"].to_numpy()
    return table.filter((days >= first_day) & (days <= last_day))


def _hourly_tables(
    channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], sun_table: SunTable
) -> list[tuple[str, pa.Table]]:
    horizontal = horizontal_intervals(channels)
    if horizontal is None:
        return []
    # A plane may be named "albedo" or "reflected", and must not be taken for that channel.
    sky = {name: one for name, one in channels.items() if name not in mounts}
    tables = [("sky_hours", sky_hours_of(sky, sun_table.over(horizontal)))]
    for name, mount in mounts.items():
        if name in channels:
            geometry = sun_table.over(common_intervals([horizontal, channels[name].intervals]))
            tables += plane_tables(name, mount, channels[name], sky, geometry)
    return tables


def _with_day(conflicts: pd.DataFrame, hours: Hours) -> pa.Table:
    hour = np.clip(np.searchsorted(hours.edges_s, conflicts["middle_s"], "right") - 1, 0, len(hours.day) - 1)
    return pa.table(dict(conflicts.drop(columns="middle_s").assign(day=hours.day[hour]).items()))


def _interval_rows(by_id: Mapping[int, ChannelReadings]) -> pa.Table:
    """Return the rows of `internal.intervals`: one for each interval that any of the channels has."""
    shared, *others = (readings.intervals for readings in by_id.values())
    keys = None
    if not all(map(shared.equals, others)):
        keys = np.unique(np.concatenate([_keys_of(one) for one in (shared, *others)]))
        shared = Intervals(*np.divmod(keys, _KEYS_A_SECOND))
    columns = {
        "start": pa.array(shared.start_s * 1_000_000, pa.timestamp("us", "UTC")),
        "seconds": shared.seconds.astype(np.int32),
    }
    for number, readings in by_id.items():
        value, flags = with_nulls(readings.value), pa.array(readings.flags)
        if keys is not None:
            rows = np.full(len(keys), -1)
            rows[np.searchsorted(keys, _keys_of(readings.intervals))] = np.arange(len(value))
            value, flags = (one.take(pa.array(rows, mask=rows < 0)) for one in (value, flags))
        columns |= {f"v{number}": value, f"f{number}": flags}
    return pa.table(columns)


def _keys_of(intervals: Intervals) -> Ints:
    """Return a number for each interval that sorts by start, and then by length."""
    return intervals.start_s * _KEYS_A_SECOND + intervals.seconds


def _reading_runs(
    name: str, readings: ChannelReadings, channel: ChannelType, sun_table: SunTable
) -> pa.Table:
    """Return the rows that `integrate` sums. Adding up neighbours here leaves it a fiftieth of a minute log's rows."""
    geometry, seconds = sun_table.over(readings.intervals), readings.intervals.seconds
    energy = np.clip(readings.value, -_LARGEST_VALUE, _LARGEST_VALUE)
    energy[np.isnan(energy)] = 0
    energy *= seconds
    energy *= 1000
    counted_millijoule = signed_millijoule = np.rint(energy, out=energy).astype(np.int64)
    if channel.is_irradiance:
        # A negative value, and any value at night, is a zero offset: stored as read, and summed as 0.
        counted_millijoule = np.maximum(signed_millijoule, 0)
        counted_millijoule[geometry.is_night] = 0
    keys = (geometry.hour, readings.flags, geometry.is_daylight)
    firsts, counts = runs_of(readings.flags, geometry.joins_next)
    summed = (
        seconds,
        geometry.weighted_middle_s2,
        signed_millijoule,
        counted_millijoule,
        geometry.extra_j_m2,
    )
    sums = [np.add.reduceat(column, firsts) for column in summed]
    sums += geometry.extra_outside_hour_j_m2(firsts, firsts + counts - 1)
    return pa.table(
        [pa.repeat(name, len(firsts)), *(key[firsts] for key in keys), counts, *sums], schema=READING_RUNS
    )


def recompute_days(station: Station, store: Store, days: list[int], channel_ids: Mapping[str, int]) -> None:
    """Replace the derived rows of these days, which are in rising order."""
    mounts = {plane.name: mount_of(plane, station, store) for plane in station.planes}
    setup = Setup(station.site, mounts, channel_ids, station.channel_types, station.corrections)
    spans = list(_runs_of_days(store, setup, days))
    pa.default_memory_pool().release_unused()  # what reading the logs left, which NumPy cannot reuse
    for first in range(0, len(spans), _MOST_BATCHES_TOGETHER):
        together = spans[first : first + _MOST_BATCHES_TOGETHER]
        is_long = len(together) >= _FEWEST_BATCHES_TOGETHER
        with store.transaction() if is_long else nullcontext(), store.leaving_a_core():
            _recompute_spans(store, setup, together)


def _recompute_spans(store: Store, setup: Setup, spans: list[tuple[int, int]]) -> None:
    # NumPy and DuckDB both release the interpreter. So while this thread merges and checks one batch, another
    # writes the last and reads the next. This way round, the memory that checking frees stays where later steps run.
    with ThreadPoolExecutor(1) as storer:
        reading, writing = storer.submit(_read, store, setup, *spans[0]), None
        sun: Future[SunTable] | None = None
        for span, following in zip(spans, [*spans[1:], None], strict=True):
            # The sun is computed by the thread that gets to it first, which keeps both busy.
            sun_table = _sun_table(setup, *span) if sun is None or sun.cancel() else sun.result()
            merged = _merged(setup, *reading.result(), sun_table)
            if following:
                reading = storer.submit(_read, store, setup, *following)
                sun = storer.submit(_sun_table, setup, *following)
            derived = derive_days(setup, merged)
            if writing:
                writing.result()
            writing = storer.submit(_write, store, setup, derived)
            del sun_table, merged, derived  # or they would stay in memory through the next batch
        assert writing
        writing.result()


def _read(
    store: Store, setup: Setup, first_day: int, last_day: int
) -> tuple[list[SampleRows], dict[int, Origin]]:
    """Return the samples of these days and of a day more each way, and their origins."""
    samples = [
        _samples_on_clock(store, {name: setup.channel_ids[name] for name in names}, periods)
        for clock, names in channels_by_clock(setup.corrections, setup.channel_ids).items()
        if (periods := logged_periods(clock, *_window_ms(setup, first_day, last_day)))
    ]
    source_ids = {int(one) for rows in samples for one in np.flatnonzero(np.bincount(rows.source))}
    return samples, origins_of(ledger.sources_by_id(store, source_ids))


def _sun_table(setup: Setup, first_day: int, last_day: int) -> SunTable:
    return SunTable(setup.site, Hours.of_days(first_day - 1, last_day + 1, setup.site.zone))


def _runs_of_days(store: Store, setup: Setup, days: list[int]) -> Iterator[tuple[int, int]]:
    """Yield the first and last of consecutive days, few enough that memory does not grow with the record."""
    samples_on: Counter[int] = Counter()
    for clock in channels_by_clock(setup.corrections, setup.channel_ids):
        for first_ms, end_ms, shift_ms in logged_periods(clock, *_window_ms(setup, days[0], days[-1])):
            counts = samples_by_utc_day(store, first_ms, end_ms)
            samples_on.update({day + shift_ms // DAY_MS: count for day, count in counts.items()})
    most_rows = min(_ROWS_AT_ONCE, _VALUES_AT_ONCE // max(len(setup.channel_ids), 1))
    first, samples, rows = days[0], 0, min(most_rows, _FIRST_ROWS)
    for day, following in zip(days, [*days[1:], _FAR], strict=True):
        samples += samples_on[day]
        if following != day + 1 or samples >= rows or day - first >= _DAYS_AT_ONCE:
            yield first, day
            first, samples, rows = following, 0, most_rows


def _window_ms(setup: Setup, first_day: int, last_day: int) -> tuple[int, int]:
    """Return the start of the day before these, and the end of the day after."""
    zone = setup.site.zone
    return day_start_s(first_day - 1, zone) * 1000, day_start_s(last_day + 2, zone) * 1000


def _samples_on_clock(store: Store, channel_ids: Mapping[str, int], periods: list[ClockPeriod]) -> SampleRows:
    """Return the samples of these periods, with corrected stamps."""
    tables = [samples_between(store, one.first_ms, one.end_ms) for one in periods]
    rows = sample_rows(pa.concat_tables(tables), channel_ids)
    shift_ms = np.repeat([one.shift_ms for one in periods], [len(one) for one in tables])
    return replace(rows, stamp_ms=rows.stamp_ms + shift_ms)


def _write(store: Store, setup: Setup, derived: Derived) -> None:
    first, last, zone = derived.first_day, derived.last_day, setup.site.zone
    with store.transaction():
        stored_days.delete_derived(store, first, last, day_start_s(first, zone), day_start_s(last + 1, zone))
        summed = [name for name in setup.channel_ids if setup.channel_types[name].is_irradiance]
        integrate(store, derived.runs, derived.hours, summed, first, last)
        for table, rows in derived.tables:
            store.insert(f"internal.{table}", rows)
        stored_days.mark_derived(store, first, last)
