"""From samples to every derived row of a run of days. Pure, so that runs of days can be worked side by side."""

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
    Daylight,
    Origin,
    SampleRows,
    Series,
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
    """`samples` must reach a day beyond these days on each side, since checks look at the neighbours."""
    hours = Hours.of_days(first_day - 1, last_day + 1, setup.site.zone)
    daylight = Daylight(setup.site, hours)
    merged, conflicts = merge_samples(samples, setup.origins)
    within = {name: _between(series, hours.edges_s[0], hours.edges_s[-1]) for name, series in merged.items()}
    # Channels on equal intervals get one object for them, which makes every later comparison free.
    shared = {
        name: replace(one, intervals=daylight.over(one.intervals).intervals)
        for name, one in within.items()
        if len(one.value)
    }
    channels = flag_readings(shared, setup.mounts, daylight)

    frames = _hourly_frames(channels, setup.mounts, daylight)
    frames += [("conflicts", _with_day(frame, hours)) for frame in conflicts]
    tables = [(name, _rows_of_days(frame, first_day, last_day)) for name, frame in frames]
    first_s, end_s = hours.edges_s[np.searchsorted(hours.day, [first_day, last_day + 1])]
    ids = setup.channel_ids
    if channels:
        readings = [_reading_rows(_between(one, first_s, end_s), ids[name]) for name, one in channels.items()]
        tables.append(("readings", pa.concat_tables(readings)))
    intervals = [_interval_rows(name, one, ids[name], daylight) for name, one in channels.items()]
    top_j = np.diff(daylight.top_until_j(hours.edges_s))
    calendar = pa.table(
        {"hour": np.arange(len(top_j)), "start_s": hours.edges_s[:-1], "day": hours.day, "top_j": top_j}
    )
    daylight.forget()
    return Derived(
        first_day, last_day, calendar, pa.concat_tables([_INTERVALS.empty_table(), *intervals]), tables
    )


def _rows_of_days(frame: pd.DataFrame, first_day: int, last_day: int) -> pa.Table:
    table = pa.table({name: pa.array(column) for name, column in frame.items()})
    days = frame["day"].to_numpy()
    return table.filter((days >= first_day) & (days <= last_day))


def _between(series: Series, first_s: int, end_s: int) -> Series:
    return series[slice(*np.searchsorted(series.intervals.middle_s, [first_s, end_s]))]


def _hourly_frames(
    channels: Mapping[str, Series], mounts: Mapping[str, Mount], daylight: Daylight
) -> list[tuple[str, pd.DataFrame]]:
    horizontal = horizontal_intervals(channels)
    if horizontal is None:
        return []
    frames: list[tuple[str, pd.DataFrame]] = []
    frames.append(("sky_hours", SkyHours.validate(sky_hours_of(channels, daylight.over(horizontal)))))
    for name, mount in mounts.items():
        if name in channels:
            light = daylight.over(common_intervals([horizontal, channels[name].intervals]))
            plane_hours, model_hours = plane_hours_of(name, mount, channels, light)
            frames.append(("plane_hours", PlaneHours.validate(plane_hours)))
            frames.append(("model_hours", ModelHours.validate(model_hours)))
    return frames


def _with_day(conflicts: pd.DataFrame, hours: Hours) -> pd.DataFrame:
    hour = np.clip(np.searchsorted(hours.edges_s, conflicts["middle_s"], "right") - 1, 0, len(hours.day) - 1)
    return conflicts.drop(columns="middle_s").assign(day=hours.day[hour])


def _reading_rows(series: Series, channel_id: int) -> pa.Table:
    times = series.intervals
    columns = {"seconds": times.seconds, "value": series.value, "flags": series.flags}
    Readings.validate(pd.DataFrame(columns | {"start_s": times.start_s}, copy=False), inplace=True)
    start = pa.array(times.start_s * 1_000_000, pa.timestamp("us", "UTC"))
    value, channel = pa.array(series.value, from_pandas=True), np.full(len(times), channel_id, np.int16)
    return pa.table(columns | {"start": start, "value": value, "channel": channel})


_INTERVALS = pa.schema(
    dict.fromkeys(
        ("hour", "flags", "seconds", "energy_millijoule", "top_j", "top_before_j", "top_after_j"), pa.int64()
    )
    | {"channel": pa.int16()}
)


def _interval_rows(name: str, series: Series, channel_id: int, daylight: Daylight) -> pa.Table:
    light, seconds = daylight.over(series.intervals), series.intervals.seconds
    # A thermopile's night offset is stored as read, and summed as 0. fmax also takes NaN for the bound.
    value = np.minimum(np.fmax(series.value, -1e3 if name in WEATHER_CHANNELS else 0), 1e8)
    energy_millijoule = np.rint(value * seconds * 1000).astype(np.int64)
    channel = np.full(len(seconds), channel_id, np.int16)
    columns = [
        light.hour,
        series.flags,
        seconds,
        energy_millijoule,
        light.top_j,
        *light.top_outside_hour_j,
        channel,
    ]
    return pa.table(columns, schema=_INTERVALS)
