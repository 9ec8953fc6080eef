"""Computes every derived row of some consecutive days from their samples. It does not touch the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.channels import ChannelType
from schemas.frames import SkyHours
from schemas.settings import Correction, Site
from tiltcore.derive.events import correct_readings
from tiltcore.derive.plane_hours import plane_tables
from tiltcore.derive.sky_hours import sky_hours_of
from tiltcore.quality import (
    ChannelReadings,
    Origin,
    SampleRows,
    SunTable,
    common_intervals,
    flag_readings,
    horizontal_intervals,
    merge_samples,
)
from tiltcore.solar import Hours, Mount
from tiltcore.store.integration import INTERVALS

_LARGEST_VALUE = 1e8  # keeps the sums of impossible readings within 64 bits


@dataclass(frozen=True)
class Setup:
    """All that derived rows depend on, beside the samples."""

    site: Site
    mounts: Mapping[str, Mount]
    channel_ids: Mapping[str, int]
    channel_types: Mapping[str, ChannelType]
    corrections: Sequence[Correction]


@dataclass(frozen=True)
class Derived:
    """`intervals` and `hours` are for integration in SQL; `tables` holds finished rows by their table's name."""

    first_day: int
    last_day: int
    hours: pa.Table
    intervals: pa.Table
    tables: list[tuple[str, pa.Table]]


def derive_days(
    setup: Setup, samples: Sequence[SampleRows], origins: Mapping[int, Origin], first_day: int, last_day: int
) -> Derived:
    """Return the rows of these days.

    Each of `samples` has its own channels, and reaches a day further each way, since checks look at neighbours.
    """
    hours = Hours.of_days(first_day - 1, last_day + 1, setup.site.zone)
    sun_table = SunTable(setup.site, hours)
    channels, conflicts = _corrected_readings(setup, samples, origins, sun_table)
    channels = flag_readings(channels, setup.mounts, sun_table)

    frames = _hourly_frames(channels, setup.mounts, sun_table)
    frames += [("conflicts", _with_day(frame, hours)) for frame in conflicts]
    tables = [(name, _rows_of_days(frame, first_day, last_day)) for name, frame in frames]
    first_s, end_s = hours.edges_s[np.searchsorted(hours.day, [first_day, last_day + 1])]
    ids = setup.channel_ids
    if channels:
        rows = [_reading_rows(one.between(first_s, end_s), ids[name]) for name, one in channels.items()]
        tables.append(("readings", pa.concat_tables(rows)))
    intervals = [
        _interval_rows(one, ids[name], setup.channel_types[name], sun_table) for name, one in channels.items()
    ]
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
        first_day, last_day, calendar, pa.concat_tables([INTERVALS.empty_table(), *intervals]), tables
    )


def _corrected_readings(
    setup: Setup, samples: Sequence[SampleRows], origins: Mapping[int, Origin], sun_table: SunTable
) -> tuple[dict[str, ChannelReadings], list[pd.DataFrame]]:
    """Return each channel's readings within the table's hours, after the events, and the conflicts."""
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
    return channels, conflicts


def _rows_of_days(frame: pd.DataFrame, first_day: int, last_day: int) -> pa.Table:
    table = pa.table({name: pa.array(column) for name, column in frame.items()})
    days = frame["day"].to_numpy()
    return table.filter((days >= first_day) & (days <= last_day))


def _hourly_frames(
    channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], sun_table: SunTable
) -> list[tuple[str, pd.DataFrame]]:
    horizontal = horizontal_intervals(channels)
    if horizontal is None:
        return []
    # A plane may be named "albedo" or "reflected", and must not be taken for that channel.
    sky = {name: one for name, one in channels.items() if name not in mounts}
    frames: list[tuple[str, pd.DataFrame]] = []
    frames.append(("sky_hours", SkyHours.validate(sky_hours_of(sky, sun_table.over(horizontal)))))
    for name, mount in mounts.items():
        if name in channels:
            geometry = sun_table.over(common_intervals([horizontal, channels[name].intervals]))
            frames += plane_tables(name, mount, channels[name], sky, geometry)
    return frames


def _with_day(conflicts: pd.DataFrame, hours: Hours) -> pd.DataFrame:
    hour = np.clip(np.searchsorted(hours.edges_s, conflicts["middle_s"], "right") - 1, 0, len(hours.day) - 1)
    return conflicts.drop(columns="middle_s").assign(day=hours.day[hour])


def _reading_rows(readings: ChannelReadings, channel_id: int) -> pa.Table:
    """Return the rows of `internal.readings`."""
    intervals = readings.intervals
    return pa.table(
        {
            "start": pa.array(intervals.start_s * 1_000_000, pa.timestamp("us", "UTC")),
            "seconds": intervals.seconds.astype(np.int32),
            "channel": np.full(len(intervals), channel_id, np.int16),
            "value": pa.array(readings.value, from_pandas=True),
            "flags": readings.flags.astype(np.int32),
        }
    )


def _interval_rows(
    readings: ChannelReadings, channel_id: int, channel: ChannelType, sun_table: SunTable
) -> pa.Table:
    """Return the rows that `integrate` sums."""
    geometry, intervals = sun_table.over(readings.intervals), readings.intervals
    value = np.where(np.isnan(readings.value), 0, np.clip(readings.value, -_LARGEST_VALUE, _LARGEST_VALUE))
    signed_millijoule = np.rint(value * intervals.seconds * 1000).astype(np.int64)
    columns = [
        np.full(len(intervals), channel_id, np.int16),
        geometry.hour,
        readings.flags,
        intervals.seconds,
        geometry.middle_in_hour_s,
        signed_millijoule,
        # A negative value, and any value at night, is a zero offset: stored as read, and summed as 0.
        np.maximum(signed_millijoule, 0) * ~geometry.is_night if channel.is_irradiance else signed_millijoule,
        geometry.extra_j_m2,
        *geometry.extra_outside_hour_j_m2,
    ]
    typed = [
        one.astype(kind.to_pandas_dtype(), copy=False)
        for one, kind in zip(columns, INTERVALS.types, strict=True)
    ]
    return pa.table(typed, schema=INTERVALS)
