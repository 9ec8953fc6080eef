"""The record as tables of days by hours, bad readings included: a fault often makes its own readings bad."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from schemas.channels import HORIZONTAL_CHANNELS, WEATHER_CHANNELS
from schemas.flags import Flag
from schemas.settings import Log, Station
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.statistics import share
from tiltcore.solar import date_of_day, day_start_s
from tiltcore.store import findings as queries
from tiltcore.store.connection import Columns, Store

HOURS = 24


@dataclass(frozen=True)
class Calendar:
    """A run of days. A day of 25 hours has a last hour twice as long, and one of 23 has an empty last hour."""

    first_day: int
    midnights_s: Ints  # one more than there are days

    def __len__(self) -> int:
        return len(self.midnights_s) - 1

    def between(self, first_day: int, last_day: int) -> Self:
        edges = slice(first_day - self.first_day, last_day - self.first_day + 2)
        return replace(self, first_day=first_day, midnights_s=self.midnights_s[edges])

    @property
    def span(self) -> tuple[int, int]:
        return self.first_day, self.first_day + len(self) - 1

    @cached_property
    def start_s(self) -> Ints:
        midnights_s = self.midnights_s[:, None]
        return np.asarray(np.minimum(midnights_s[:-1] + 3600 * np.arange(HOURS), midnights_s[1:]))

    @cached_property
    def length_s(self) -> Ints:
        return np.diff(self.start_s.ravel(), append=self.midnights_s[-1]).reshape(-1, HOURS)

    def cells_of(self, rows: Columns) -> Ints:
        day = rows["day"].astype(np.int64) - self.first_day
        return np.asarray(
            day * HOURS + np.minimum((rows["start_s"] - self.midnights_s[day]) // 3600, HOURS - 1)
        )

    def table(self, cells: Ints, values: Floats | Ints) -> Floats:
        """The sum of the values in each hour."""
        return np.bincount(cells, values, len(self) * HOURS).astype(float, copy=False).reshape(-1, HOURS)

    def date_text(self, index: int) -> str:
        return date_of_day(self.first_day + index).isoformat()

    def index_at(self, instant_s: int) -> int:
        return int(np.searchsorted(self.midnights_s, instant_s, "right")) - 1


class Channel:
    """One channel's hours."""

    def __init__(self, calendar: Calendar, parts: Columns) -> None:
        self._calendar, self._parts = calendar, parts
        self._cells = calendar.cells_of(parts)

    def seconds(self, flags: Flag) -> Floats:
        """For how long each hour's readings carry any of these flags."""
        rows = np.flatnonzero(self._parts["flags"] & int(flags))
        return self._calendar.table(self._cells[rows], self._parts["seconds"][rows])

    @cached_property
    def logged_s(self) -> Floats:
        return self._calendar.table(self._cells, self._parts["seconds"])

    @cached_property
    def valued_s(self) -> Floats:
        return self.logged_s - self.seconds(Flag.FILL_VALUE)

    @cached_property
    def mean(self) -> Floats:
        """NaN where the hour has no value. The sum is of whole numbers, so the order of rows cannot change it."""
        amounts = np.rint(np.nan_to_num(self._parts["mean"]) * 1000) * self._parts["seconds"]
        return self._calendar.table(self._cells, amounts) / np.where(
            self.valued_s > 0, self.valued_s * 1000, np.nan
        )

    @cached_property
    def whole_mean(self) -> Floats:
        """Only of hours that the readings stand for: not one that they begin or end in, nor a stuck one."""
        share = self.valued_s / 3600
        is_inner = (np.roll(share, 1, axis=1) > 0) & (np.roll(share, -1, axis=1) > 0)
        is_whole = (share >= np.where(is_inner, 0.5, 0.9)) & (self.seconds(Flag.STUCK) == 0)
        return np.where(is_whole, self.mean, np.nan)


@dataclass(frozen=True)
class Record:
    """`channels` holds radiation, horizontal first; `top_w_m2` is extraterrestrial horizontal irradiance."""

    station: Station
    calendar: Calendar
    channels: dict[str, Channel]
    weather: dict[str, Channel]
    top_w_m2: Floats

    @property
    def planes(self) -> list[str]:
        return [name for name in self.channels if name not in HORIZONTAL_CHANNELS]

    @property
    def horizontal(self) -> list[str]:
        return [name for name in self.channels if name in HORIZONTAL_CHANNELS]

    @cached_property
    def is_sunlit(self) -> Bools:
        """Hours with the sun above about 10°, or in the upper half of its course where it stays low."""
        return np.asarray(self.top_w_m2 > np.clip(self.top_w_m2.max(axis=1, keepdims=True) / 2, 50, 250))

    @cached_property
    def is_cold(self) -> Bools:
        """Days on which snow could lie: by the air's temperature, or without it by latitude and season."""
        air = self.weather["temp_air"].mean
        mean, lowest = (
            share(np.nansum(air, axis=1), 1.0 * (~np.isnan(air)).sum(axis=1)),
            np.fmin.reduce(air, axis=1),
        )
        is_wintry = (self.top_w_m2.sum(axis=1) < 6000) & (abs(self.station.site.latitude) > 33)
        return np.asarray(np.where(np.isnan(mean), is_wintry, (mean <= 6) & (lowest <= 1.5)))

    @cached_property
    def loggers(self) -> list[tuple[Log, list[str]]]:
        """Each logger with its channels. A format that names its own columns gets those that no other lists."""
        logs = sorted(self.station.logs, key=lambda log: not log.columns)
        owners = {
            name: next((log for log in logs if name in log.columns or not log.columns), logs[0])
            for name in self.channels
        }
        by_files: dict[str, tuple[Log, list[str]]] = {}
        for name, log in owners.items():
            by_files.setdefault(log.files, (log, []))[1].append(name)
        return list(by_files.values())


def load_record(station: Station, store: Store, span: tuple[int, int], names: list[str]) -> Record:
    calendar = Calendar(
        span[0], np.array([day_start_s(day, station.site.zone) for day in range(span[0], span[1] + 2)])
    )
    top = queries.top_hours(store, names[0])
    channels, weather = (
        {name: Channel(calendar, queries.hour_parts(store, name)) for name in group}
        for group in (names, WEATHER_CHANNELS)
    )
    return Record(
        station, calendar, channels, weather, calendar.table(calendar.cells_of(top), top["top_wh_m2"])
    )
