"""Computes every derived row of some consecutive days from their samples. It does not touch the store."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.channels import WEATHER_CHANNELS
from schemas.frames import ModelHours, PlaneHours, Readings, SkyHours
from schemas.settings import Site
from tiltcore.derive.plane_hours import plane_hours_of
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


@dataclass(frozen=True)
class Setup:
    """All that derived rows depend on, beside the samples."""

    site: Site
    mounts: Mapping[str, Mount]
    origins: Mapping[int, Origin]
    channel_ids: Mapping[str, int]


@dataclass(frozen=True)
class Derived:
    """`intervals` and `hours` are for integration in SQL; `tables` holds finished rows by their table's name."""

    first_day: int
    last_day: int
    hours: pa.Table
    intervals: pa.Table
    tables: list[tuple[str, pa.Table]]


def derive_days(setup: Setup, samples: SampleRows, first_day: int, last_day: int) -> Derived:
    """Return the rows of these days. `samples` must reach a day further each way, since checks look at neighbours."""
    hours = Hours.of_days(first_day - 1, last_day + 1, setup.site.zone)
    sun_table = SunTable(setup.site, hours)
    merged, conflicts = merge_samples(samples, setup.origins)
    within = {
        name: _between(readings, hours.edges_s[0], hours.edges_s[-1]) for name, readings in merged.items()
    }
    # Channels on equal intervals get one object for them, which makes every later comparison free.
    shared = {
        name: replace(one, intervals=sun_table.over(one.intervals).intervals)
        for name, one in within.items()
        if len(one.value)
    }
    channels = flag_readings(shared, setup.mounts, sun_table)

    frames = _hourly_frames(channels, setup.mounts, sun_table)
    frames += [("conflicts", _with_day(frame, hours)) for frame in conflicts]
    tables = [(name, _rows_of_days(frame, first_day, last_day)) for name, frame in frames]
    first_s, end_s = hours.edges_s[np.searchsorted(hours.day, [first_day, last_day + 1])]
    ids = setup.channel_ids
    if channels:
        rows = [_reading_rows(_between(one, first_s, end_s), ids[name]) for name, one in channels.items()]
        tables.append(("readings", pa.concat_tables(rows)))
    intervals = [_interval_rows(name, one, ids[name], sun_table) for name, one in channels.items()]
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
        first_day, last_day, calendar, pa.concat_tables([_INTERVALS.empty_table(), *intervals]), tables
    )


def _rows_of_days(frame: pd.DataFrame, first_day: int, last_day: int) -> pa.Table:
    table = pa.table({name: pa.array(column) for name, column in frame.items()})
    days = frame["day"].to_numpy()
    return table.filter((days >= first_day) & (days <= last_day))


def _between(readings: ChannelReadings, first_s: int, end_s: int) -> ChannelReadings:
    return readings[slice(*np.searchsorted(readings.intervals.middle_s, [first_s, end_s]))]


def _hourly_frames(
    channels: Mapping[str, ChannelReadings], mounts: Mapping[str, Mount], sun_table: SunTable
) -> list[tuple[str, pd.DataFrame]]:
    horizontal = horizontal_intervals(channels)
    if horizontal is None:
        return []
    frames: list[tuple[str, pd.DataFrame]] = []
    frames.append(("sky_hours", SkyHours.validate(sky_hours_of(channels, sun_table.over(horizontal)))))
    for name, mount in mounts.items():
        if name in channels:
            geometry = sun_table.over(common_intervals([horizontal, channels[name].intervals]))
            plane_hours, model_hours = plane_hours_of(name, mount, channels, geometry)
            frames.append(("plane_hours", PlaneHours.validate(plane_hours)))
            frames.append(("model_hours", ModelHours.validate(model_hours)))
    return frames


def _with_day(conflicts: pd.DataFrame, hours: Hours) -> pd.DataFrame:
    hour = np.clip(np.searchsorted(hours.edges_s, conflicts["middle_s"], "right") - 1, 0, len(hours.day) - 1)
    return conflicts.drop(columns="middle_s").assign(day=hours.day[hour])


def _reading_rows(readings: ChannelReadings, channel_id: int) -> pa.Table:
    times = readings.intervals
    columns = {"seconds": times.seconds, "value": readings.value, "flags": readings.flags}
    Readings.validate(pd.DataFrame(columns | {"start_s": times.start_s}, copy=False), inplace=True)
    start = pa.array(times.start_s * 1_000_000, pa.timestamp("us", "UTC"))
    value, channel = pa.array(readings.value, from_pandas=True), np.full(len(times), channel_id, np.int16)
    return pa.table(columns | {"start": start, "value": value, "channel": channel})


_INTERVALS = pa.schema(
    dict.fromkeys(
        (
            "hour",
            "flags",
            "seconds",
            "energy_millijoule",
            "extra_j_m2",
            "extra_before_j_m2",
            "extra_after_j_m2",
        ),
        pa.int64(),
    )
    | {"channel": pa.int16()}
)


def _interval_rows(name: str, readings: ChannelReadings, channel_id: int, sun_table: SunTable) -> pa.Table:
    geometry, seconds = sun_table.over(readings.intervals), readings.intervals.seconds
    # A thermopile's night offset is stored as read, and summed as 0. fmax also takes NaN for the bound.
    value = np.minimum(np.fmax(readings.value, -1e3 if name in WEATHER_CHANNELS else 0), 1e8)
    energy_millijoule = np.rint(value * seconds * 1000).astype(np.int64)
    channel = np.full(len(seconds), channel_id, np.int16)
    columns = [
        geometry.hour,
        readings.flags,
        seconds,
        energy_millijoule,
        geometry.extra_j_m2,
        *geometry.extra_outside_hour_j_m2,
        channel,
    ]
    return pa.table(columns, schema=_INTERVALS)
