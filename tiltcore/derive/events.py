"""Applies a station's events: first the clock to the samples, then offset, scale and exclusion to the readings.

The checks come after, so they see corrected values, at corrected times.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from schemas.flags import Flag
from schemas.settings import END_OF_TIME_S, Correction
from tiltcore.quality import ChannelReadings


class ClockPeriod(NamedTuple):
    """Stamps as logged, from `first_ms` up to but not at `end_ms`, and what is added to them."""

    first_ms: int
    end_ms: int
    shift_ms: int


Clock = tuple[ClockPeriod, ...]  # in order, and covering all time


def channels_by_clock(corrections: Sequence[Correction], channels: Iterable[str]) -> dict[Clock, list[str]]:
    """Return the channels, grouped by the corrections of their clock."""
    groups: dict[Clock, list[str]] = {}
    for name in channels:
        shifts = [one for one in corrections if one.channel == name and one.action == "clock_minutes"]
        groups.setdefault(_clock_of(shifts), []).append(name)
    return groups


def _clock_of(shifts: Sequence[Correction]) -> Clock:
    # The stamp that follows the last second counts too: a logger ends a day's rows at 24:00.
    shifted = [
        ClockPeriod(one.first_s * 1000, (one.last_s + 1) * 1000 + 1, one.shift_s * 1000) for one in shifts
    ]
    edges_ms = sorted({0, END_OF_TIME_S * 1000, *(edge for one in shifted for edge in one[:2])})
    return tuple(
        ClockPeriod(
            first, end, next((one.shift_ms for one in shifted[::-1] if one.first_ms <= first < one.end_ms), 0)
        )
        for first, end in pairwise(edges_ms)
    )


def logged_periods(clock: Clock, first_ms: int, end_ms: int) -> list[ClockPeriod]:
    """Return the stamps, as logged, that the clock's corrections put between these two instants."""
    clipped = (
        ClockPeriod(
            max(one.first_ms, first_ms - one.shift_ms), min(one.end_ms, end_ms - one.shift_ms), one.shift_ms
        )
        for one in clock
    )
    return [one for one in clipped if one.first_ms < one.end_ms]


def corrected_spans_ms(clock: Clock, first_ms: int, last_ms: int) -> list[tuple[int, int]]:
    """Return the first and last corrected stamp of each part of the stamps logged from `first_ms` to `last_ms`."""
    return [
        (max(first_ms, one.first_ms) + one.shift_ms, min(last_ms, one.end_ms) + one.shift_ms)
        for one in clock
        if one.first_ms <= last_ms and first_ms < one.end_ms
    ]


def correct_readings(readings: ChannelReadings, corrections: Sequence[Correction]) -> ChannelReadings:
    """Return one channel's readings as (value + offset) × scale, with the excluded ones flagged.

    A reading is corrected if its middle lies in the period, and excluded if any part of it does.
    """
    if not corrections:
        return readings
    intervals, flags = readings.intervals, readings.flags.copy()
    terms = {"offset": np.zeros(len(flags)), "scale": np.ones(len(flags))}
    for one in corrections:
        if one.action == "exclude":
            first = np.searchsorted(intervals.end_s, one.first_s, "right")
            end = np.searchsorted(intervals.start_s, max(one.last_s, one.first_s + 1))
            flags[first:end] |= int(Flag.EXCLUDED)
        elif one.action in terms:
            terms[one.action][slice(*np.searchsorted(intervals.middle_s, [one.first_s, one.last_s + 1]))] = (
                one.value
            )
    is_corrected = (terms["offset"] != 0) | (terms["scale"] != 1)
    corrected = np.round((readings.value + terms["offset"]) * terms["scale"], 6) + 0.0  # no negative zero
    return ChannelReadings(intervals, np.where(is_corrected, corrected, readings.value), flags)
