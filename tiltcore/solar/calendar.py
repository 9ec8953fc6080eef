"""The station's days and hours, whatever zone the host is in. A day is a number: days since 1970."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Self

import numpy as np

from tiltcore.arrays import Ints

_EPOCH = date(1970, 1, 1)


def day_of_date(on: date) -> int:
    return (on - _EPOCH).days


def date_of_day(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def day_at(unix_s: float, zone: tzinfo) -> int:
    return day_of_date(datetime.fromtimestamp(max(unix_s, 86400), zone).date())


def day_start_s(day: int, zone: tzinfo) -> int:
    return int(datetime.combine(date_of_day(day), time(), zone).timestamp())


def months_of(days: Ints) -> Ints:
    """Return each day's month, from 1 to 12."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1


@dataclass(frozen=True)
class Hours:
    """The clock hours of a run of days, which have 23 or 25 at a change of summer time."""

    edges_s: Ints  # each hour's start, and the end of the last
    day: Ints

    @classmethod
    def of_days(cls, first_day: int, last_day: int, zone: tzinfo) -> Self:
        midnights = [day_start_s(day, zone) for day in range(first_day, last_day + 2)]
        counts = -(-np.diff(midnights) // 3600)
        hour_of_day = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = np.repeat(midnights[:-1], counts) + 3600 * hour_of_day
        return cls(np.append(starts, midnights[-1]), np.repeat(np.arange(first_day, last_day + 1), counts))

    def index_of(self, sorted_s: Ints) -> Ints:
        """Return the hour that each instant falls in: -1 before the first, and len(day) after the last."""
        counts = np.diff(np.searchsorted(sorted_s, self.edges_s), prepend=0, append=len(sorted_s))
        return np.repeat(np.arange(-1, len(self.edges_s)), counts)
