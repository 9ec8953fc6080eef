"""A station's readings as tables of days by hours. Bad readings are included: a fault often makes its own bad."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.flags import Flag
from schemas.settings import Log, Station
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.statistics import quantile, share
from tiltcore.solar import Mount, Sun, date_of_day, sun_at

HOUR_S, DAY_S = 3600, 86400
NOT_MEASURED = Flag.FILL_VALUE | Flag.STUCK | Flag.EXCLUDED | Flag.STRAIGHT_LINE
_LEAST_COVERAGE = 0.7  # of a slot, for its mean to stand for it
_SNOW_MEAN_C, _SNOW_LOWEST_C = 6.0, 1.5  # the warmest day on which snow or ice may lie
_WINTER_TOP_W_M2 = 250  # the day's mean light above the air, below which it is winter
_SNOW_LATITUDE_DEG = 33  # nearer the equator, snow is rare
_SAME_INSTANT = 0.02  # of a step: a minute in an hour


class Readings(NamedTuple):
    """One channel's readings, or means of readings that have the same flags, in any order."""

    middle_s: Floats
    seconds: Floats
    value: Floats
    flags: Ints


@dataclass(frozen=True)
class Grid:
    """Days by slots of equal length. Days are cut at the station's standard time, so each has 24 hours."""

    first_day: int
    days: int
    utc_offset_s: int
    step_s: int = HOUR_S

    @classmethod
    def over(cls, station: Station, first_day: int, last_day: int, step_s: int = HOUR_S) -> Self:
        year = date_of_day(first_day).year
        offset = min(station.site.zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7))
        return cls(first_day, last_day - first_day + 1, int(offset.total_seconds()), step_s)

    @property
    def shape(self) -> tuple[int, int]:
        return self.days, DAY_S // self.step_s

    @property
    def first_s(self) -> int:
        return self.first_day * DAY_S - self.utc_offset_s

    @cached_property
    def start_s(self) -> Ints:
        return np.arange(self.first_s, self.first_s + self.days * DAY_S, self.step_s).reshape(self.shape)

    def total(self, instants_s: Floats, values: Floats) -> Floats:
        """Return the sum of the values in each slot. Those outside the grid are dropped."""
        size = self.start_s.size
        since_s = np.floor(instants_s - self.first_s).astype(np.int64)  # whole numbers divide far quicker
        slots = np.clip(since_s // self.step_s, -1, size) + 1
        return np.bincount(slots, values, size + 2)[1:-1].astype(float).reshape(self.shape)

    def date_of(self, row: int) -> date:
        return date_of_day(self.first_day + row)


@dataclass(frozen=True)
class Channel:
    """One channel on a grid. `clock_s` is how far each day's stamps are known to run ahead, and is taken off."""

    grid: Grid
    readings: Readings
    step_s: float  # the usual length of one reading
    clock_s: Floats | None = None

    @cached_property
    def _middle_s(self) -> Floats:
        middle_s = self.readings.middle_s
        if self.clock_s is None:
            return middle_s
        rows = np.clip((middle_s - self.grid.first_s) // DAY_S, 0, self.grid.days - 1).astype(np.int64)
        return np.asarray(middle_s - self.clock_s[rows])

    @cached_property
    def _slot_s(self) -> Floats:
        """The instant that puts each reading in its slot. A clock's correction moves whole slots, so none is split."""
        moved_s, step_s = self._middle_s - self.readings.middle_s, self.grid.step_s
        return np.asarray(self.readings.middle_s + np.rint(moved_s / step_s) * step_s)

    def seconds(self, flags: Flag) -> Floats:
        """Return for how long each slot's readings carry any of these flags."""
        rows = np.flatnonzero(self.readings.flags & int(flags))
        return self.grid.total(self._slot_s[rows], self.readings.seconds[rows])

    @cached_property
    def logged_s(self) -> Floats:
        return self.grid.total(self._slot_s, self.readings.seconds)

    @cached_property
    def measured_s(self) -> Floats:
        return self.logged_s - self.seconds(NOT_MEASURED)

    def _mean_of(self, values: Floats) -> Floats:
        # Sums of whole numbers are exact, so the order of the rows cannot change them.
        seconds = self.readings.seconds * (self.readings.flags & int(NOT_MEASURED) == 0)
        total = self.grid.total(self._slot_s, np.rint(np.nan_to_num(values) * 1000) * seconds)
        return share(total, 1000 * self.measured_s)

    @cached_property
    def partial_mean(self) -> Floats:
        return self._mean_of(self.readings.value)

    @cached_property
    def mean(self) -> Floats:
        """NaN where too little of the slot was measured."""
        return np.where(self.measured_s >= _LEAST_COVERAGE * self.grid.step_s, self.partial_mean, np.nan)

    @cached_property
    def mean_with_stuck(self) -> Floats:
        return replace(
            self, readings=self.readings._replace(flags=self.readings.flags & ~int(Flag.STUCK))
        ).mean

    @cached_property
    def lead_s(self) -> Floats:
        """How long after its slot's middle each mean is centred, as with hourly means that are stamped at :15."""
        lead_s = self._mean_of(self._middle_s - self.grid.first_s) - (self.grid.start_s - self.grid.first_s)
        lead_s = np.where(np.isnan(self.mean), np.nan, np.rint(lead_s - self.grid.step_s / 2))
        return np.where(np.isnan(lead_s), np.nan_to_num(quantile(lead_s))[:, None], lead_s)

    def centred_on(self, other: "Channel") -> Floats:
        """Return the means, interpolated to the instants on which the other channel's are centred."""
        apart = (other.lead_s - self.lead_s) / self.grid.step_s
        if not (np.abs(apart) > _SAME_INSTANT).any():
            return self.mean
        neighbour = np.where(apart > 0, np.roll(self.mean, -1), np.roll(self.mean, 1))
        part = np.minimum(np.abs(apart), 1)
        return np.where(part > _SAME_INSTANT, (1 - part) * self.mean + part * neighbour, self.mean)


@dataclass(frozen=True)
class Record:
    """`channels` has irradiance, the horizontal sensors first. `albedo` has a value for each day."""

    station: Station
    grid: Grid
    channels: Mapping[str, Channel]
    weather: Mapping[str, Channel]
    mounts: Mapping[str, Mount]
    albedo: Floats

    @property
    def planes(self) -> list[str]:
        return [name for name in self.channels if name not in HORIZONTAL_CHANNELS]

    @property
    def horizontal(self) -> list[str]:
        return [name for name in self.channels if name in HORIZONTAL_CHANNELS]

    @property
    def direct(self) -> str | None:
        """The channel that measures the beam."""
        return next((name for name in ("dni", "bhi") if name in self.channels), None)

    @cached_property
    def means(self) -> dict[str, Floats]:
        """Each channel's W/m² at the instants of `sun`."""
        first = next(iter(self.channels.values()))
        return {name: channel.centred_on(first) for name, channel in self.channels.items()}

    @cached_property
    def sun(self) -> Sun:
        """At the centre of the first channel's means, as days by slots."""
        site, lead_s = self.station.site, next(iter(self.channels.values())).lead_s
        instants_s = (self.grid.start_s + self.grid.step_s / 2 + lead_s).ravel()
        sun = sun_at(instants_s, site.latitude, site.longitude, site.altitude)
        parts = (sun.east, sun.north, sun.up, sun.extraterrestrial_w_m2)
        return Sun(*(part.reshape(self.grid.shape) for part in parts))

    @cached_property
    def top_w_m2(self) -> Floats:
        """Extraterrestrial horizontal irradiance."""
        return np.asarray(self.sun.extraterrestrial_w_m2 * np.maximum(self.sun.up, 0))

    @cached_property
    def is_sunlit(self) -> Bools:
        """Slots with the sun above about 10°, or in the upper half of its course where it stays low."""
        return np.asarray(self.top_w_m2 > np.clip(self.top_w_m2.max(axis=1, keepdims=True) / 2, 50, 250))

    @cached_property
    def air_c(self) -> Floats:
        """The air's temperature, or NaN."""
        if "temp_air" not in self.weather:
            return np.full(self.grid.shape, np.nan)
        air = self.weather["temp_air"]
        return np.where(air.seconds(Flag.IMPOSSIBLE) > 0, np.nan, air.partial_mean)

    @cached_property
    def is_cold(self) -> Bools:
        """Days on which snow could lie: by the air's temperature, or without it by latitude and season."""
        usual_c, lowest_c = quantile(self.air_c), np.fmin.reduce(self.air_c, axis=1)
        is_wintry = (self.top_w_m2.mean(axis=1) < _WINTER_TOP_W_M2) & (
            abs(self.station.site.latitude) > _SNOW_LATITUDE_DEG
        )
        is_cold = (usual_c <= _SNOW_MEAN_C) & (lowest_c <= _SNOW_LOWEST_C)
        return np.asarray(np.where(np.isnan(usual_c), is_wintry, is_cold))

    @cached_property
    def loggers(self) -> list[tuple[Log, list[str]]]:
        """Each logger with its channels. A format that names its own columns gets those that no other lists."""
        logs = sorted(self.station.logs, key=lambda log: not log.columns)
        by_files: dict[str, tuple[Log, list[str]]] = {}
        for name in (*self.channels, *self.weather):
            log = next((log for log in logs if name in log.columns or not log.columns), logs[0])
            by_files.setdefault(log.files, (log, []))[1].append(name)
        return [logger for logger in by_files.values() if logger[1][0] in self.channels]

    def with_clock(self, names: list[str], clock_s: Floats) -> Self:
        """Return the record with a further clock error, given for each day, taken off these channels' stamps."""

        def moved(channels: Mapping[str, Channel]) -> dict[str, Channel]:
            return {
                name: replace(one, clock_s=clock_s + (0 if one.clock_s is None else one.clock_s))
                if name in names
                else one
                for name, one in channels.items()
            }

        return replace(self, channels=moved(self.channels), weather=moved(self.weather))

    def at_shorter_step(self, grid: Grid, readings: Mapping[str, Readings]) -> Self:
        """Return the latest days of the record on another grid, with the same clocks."""
        rows = slice(grid.first_day - self.grid.first_day, None)
        channels = {
            name: Channel(
                grid, readings[name], one.step_s, None if one.clock_s is None else one.clock_s[rows]
            )
            for name, one in self.channels.items()
        }
        return replace(self, grid=grid, channels=channels, weather={}, albedo=self.albedo[rows])


def record_of(
    station: Station,
    grid: Grid,
    readings: Mapping[str, Readings],
    steps_s: Mapping[str, float],
    mounts: Mapping[str, Mount],
    albedo: Floats,
) -> Record:
    """Return the record of those channels that the diagnosis reads."""
    channels = {
        name: Channel(grid, readings[name], steps_s[name]) for name in station.channels if name in readings
    }
    lights = {name: one for name, one in channels.items() if name in HORIZONTAL_CHANNELS or name in mounts}
    others = {name: one for name, one in channels.items() if name not in lights}
    return Record(station, grid, lights, others, mounts, albedo)
