"""Tells the parts of a time by their values: neighbouring columns that together advance by a steady step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from tiltcore.arrays import Floats

Part = Literal[
    "stamp", "date", "time", "suffix", "half", "pattern",
    "year", "month", "day", "doy", "hour", "minute", "second", "hhmm", "hhmmss", "hh.mm",
    "decimal_doy", "excel", "fraction", "unix", "yymmddhhmm",
]  # fmt: skip
TimeColumns = tuple[tuple[int, Part], ...]

FEWEST_HOURS = 12  # that tell hours of the day from other small numbers
_STEADY_FROM = 0.85  # the share of rows that follow at the usual step
_DATES: tuple[tuple[Part, ...], ...] = (
    ("date",),
    ("year", "month", "day"),
    ("year", "doy"),
    ("day", "month", "year"),
    ("month", "day", "year"),
)
_TIMES: tuple[tuple[Part, ...], ...] = (
    ("hour", "minute", "second"),
    ("hour", "minute"),
    ("hour",),
    ("hhmm",),
    ("time",),
)
# A year of two digits is not among these, since a station's number looks the same.
_RANGES: Mapping[Part, tuple[int, int]] = {
    **{"year": (1970, 2100), "month": (1, 12), "day": (1, 31), "doy": (1, 367)},
    **{"hour": (0, 24), "minute": (0, 59), "second": (0, 59), "hhmm": (0, 2400)},
}
_SECONDS: Mapping[Part, int] = {
    **{"date": 86_400, "day": 86_400, "doy": 86_400},
    **{"hour": 3600, "minute": 60, "second": 1, "time": 1},
}

# Gives a column's numbers, with NaN for other cells. A "date" is in days since 1970, and a "time" in seconds.
ReadColumn = Callable[[int, Part], Floats]


def steady_times(columns: Sequence[int], read: ReadColumn) -> list[TimeColumns]:
    """Return the readings of these columns that keep a step best. Several remain if the values cannot tell."""
    found: dict[bytes, tuple[float, TimeColumns]] = {}
    for time in _arrangements(columns, read):
        parts = {part: _within_range(read(index, part), part) for index, part in time}
        stamps_s = _stamps_s(parts)
        if (share := _steady_share(stamps_s, parts)) >= _STEADY_FROM:
            found.setdefault(stamps_s.tobytes(), (share, time))
    best = max(((share, len(time)) for share, time in found.values()), default=None)
    return [time for share, time in found.values() if (share, len(time)) == best]


def _arrangements(columns: Sequence[int], read: ReadColumn) -> Iterator[TimeColumns]:
    def fitting(start: int, parts: Sequence[Part]) -> TimeColumns:
        placed = tuple(zip(columns[start:], parts, strict=False))
        is_valid = (np.isfinite(_within_range(read(*one), one[1])).mean() >= _STEADY_FROM for one in placed)
        return placed if len(placed) == len(parts) and all(is_valid) else ()

    for start in range(len(columns)):
        for date in filter(None, (fitting(start, parts) for parts in _DATES)):
            for time in filter(None, (fitting(start + len(date), parts) for parts in _TIMES)):
                # A constant may be a reading, such as rain that has not yet fallen.
                if np.nanmax(finest := read(*time[-1])) > np.nanmin(finest):
                    yield *date, *time


def _within_range(values: Floats, part: Part) -> Floats:
    if part not in _RANGES:
        return values
    low, high = _RANGES[part]
    is_valid = (values >= low) & (values <= high) & (values % 1 == 0)
    return np.where(is_valid & (values % 100 < 60 if part == "hhmm" else True), values, np.nan)


def _stamps_s(parts: Mapping[Part, Floats]) -> Floats:
    stamps_s = np.sum([parts[part] * size for part, size in _SECONDS.items() if part in parts], axis=0)
    if "hhmm" in parts:
        stamps_s += parts["hhmm"] // 100 * 3600 + parts["hhmm"] % 100 * 60
    if "year" in parts:
        months = (parts["year"] - 1970) * 12 + parts.get("month", 1) - 1
        firsts = np.nan_to_num(months).astype("datetime64[M]").astype("datetime64[s]").astype(float)
        stamps_s += np.where(np.isnan(months), np.nan, firsts)
    return np.asarray(stamps_s)


def _steady_share(stamps_s: Floats, parts: Mapping[Part, Floats]) -> float:
    """Return the share of steps that are the usual one, or 0 where a counter could give the same."""
    steps_s = np.diff(stamps_s)
    if np.isfinite(steps_s).sum() < FEWEST_HOURS - 1:
        return 0.0
    usual_s = np.nanmedian(steps_s)
    is_usual = steps_s == usual_s
    # A counter of rows or of sensors is steady too, but not from one hour into the next.
    is_new_hour = np.abs(np.diff(stamps_s // 3600)) > 0
    is_clock = 0 < abs(usual_s) <= 3600 and 2 * np.sum(is_usual & is_new_hour) > is_new_hour.sum()
    finest, values = list(parts.items())[-1]
    if not is_clock or (finest == "hour" and len(np.unique(values)) < FEWEST_HOURS):
        return 0.0
    # Of two orders of day and month, one leaps a month at midnight, also where the nights are left out.
    return float(is_usual.mean() - np.mean(np.abs(steps_s) > 86_400) / 2)
