"""Spells without usable readings: a stuck sensor, a dead one, and gaps in the log."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.flags import Flag
from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.finding import Casebook, Finding, duration_text
from tiltcore.diagnosis.record import Record
from tiltcore.diagnosis.statistics import groups_of

_HOUR_S, _DAY_S = 3600, 86400
_MESSAGES = {
    "stuck": "{names} repeated one value for {duration}{spells}. Check the logger's input and program, and the cable.",
    "dead": "{names} read nothing in daylight for {duration}{spells}. Check the cable, and that the dome is clear.",
    "gap": "{names} had no usable readings for {duration}{spells}. Check the logger's power and cables, and put any "
    "missing file in the inbox.",
}


@dataclass(frozen=True)
class _Spell:
    channels: list[str]
    first_s: int
    end_s: int
    seconds: float
    count: int
    is_open: bool


def find_stuck(book: Casebook) -> None:
    lost_s = {name: channel.seconds(Flag.STUCK) for name, channel in book.record.channels.items()}
    _report(book, "stuck", lost_s, least_sunlit_s=_HOUR_S)


def find_dead(book: Casebook) -> None:
    """A wrong clock puts the night in the day, and a wrong unit or snow makes the day dark."""
    lost_s, horizontal = {}, book.record.horizontal
    for name, channel in book.record.channels.items():
        dead_s = channel.seconds(Flag.DEAD)
        if dead_s.any():
            has_light = np.fmax.reduce(channel.mean, axis=1) > 2
            is_symptom = book.explained([name], "scale", "snow", "swap")
            is_symptom |= has_light & book.explained(book.record.channels, "night-in-the-day")
            is_symptom |= has_light & book.explained(horizontal, "scale", "closure")
            is_buried = book.explained([name], "snow-cover")
            is_symptom |= is_buried & (np.convolve(dead_s.any(axis=1) & ~has_light, np.ones(7))[3:-3] <= 3)
            lost_s[name] = dead_s * ~is_symptom[:, None]
    _report(book, "dead", lost_s, least_sunlit_s=2 * _HOUR_S)


def find_gaps(book: Casebook) -> None:
    _report(
        book, "gap", {name: _missing_s(book, name) for name in book.record.channels}, least_sunlit_s=_HOUR_S
    )


def _missing_s(book: Casebook, name: str) -> Floats:
    """Between the channel's first and last row. What comes after the last is for the check of staleness."""
    record, channel = book.record, book.record.channels[name]
    absent_s = np.maximum(record.calendar.length_s - channel.logged_s, 0)
    logged = np.flatnonzero(channel.logged_s)
    absent_s.ravel()[: logged[0] + 1] = absent_s.ravel()[logged[-1] :] = 0
    missing_s = absent_s + channel.seconds(Flag.FILL_VALUE)
    has_rows = channel.valued_s.sum(axis=1) > 0
    is_shifted = book.explained([name], "clock-shift")
    if _logs_by_day_alone(record, channel.valued_s, has_rows):
        missing_s *= record.is_sunlit | _is_within(missing_s >= _HOUR_S, record.is_sunlit)
    else:  # a clock leaves a hole only where it is set
        is_shifted &= np.convolve(np.pad(is_shifted, 4, "edge"), np.ones(9), "valid") < 9
    missing_s *= ~(is_shifted & has_rows)[:, None]
    return np.asarray(
        missing_s + channel.seconds(Flag.IMPOSSIBLE) * ~book.explained([name, *record.horizontal])[:, None]
    )


def _is_within(is_missing: Bools, is_sunlit: Bools) -> Bools:
    """The nights between an evening and a morning that are both missing."""
    sunlit = np.flatnonzero(is_sunlit)
    around = np.pad(is_missing.ravel()[sunlit], 1)
    later = np.searchsorted(sunlit, np.arange(is_sunlit.size))
    return np.asarray(around[later] & around[later + 1]).reshape(is_sunlit.shape)


def _logs_by_day_alone(record: Record, valued_s: Floats, has_rows: Bools) -> bool:
    hours = (valued_s[has_rows] > 0).sum(axis=1)
    sunny_hours = (record.top_w_m2[has_rows] > 0).sum(axis=1)
    return len(hours) >= 3 and bool(np.median(hours - (sunny_hours + 24) / 2) < 0)


def _report(book: Casebook, kind: str, lost_s: dict[str, Floats], least_sunlit_s: int) -> None:
    record, calendar = book.record, book.record.calendar
    spells = [spell for name, lost in lost_s.items() for spell in _spells(record, name, lost, least_sunlit_s)]
    for spell in _shared(spells):
        days = slice(calendar.index_at(spell.first_s), calendar.index_at(spell.end_s - 1) + 1)
        message = _MESSAGES[kind].format(
            names=listed(spell.channels),
            duration=duration_text(spell.seconds / 60),
            spells=f", in {spell.count} spells" if spell.count > 1 and kind == "gap" else "",
        )
        name = spell.channels[0]
        if kind == "gap" and days.stop - days.start > 10:
            hours = lost_s[name].sum(axis=1) / _HOUR_S
            chart = book.daily_chart(f"Time missing from {name}", "Hours", days, {name: (hours, "bars")})
        else:
            shown = [name, *[other for other in record.channels if other not in spell.channels][:1]]
            lights = {one: record.channels[one].mean for one in shown}
            chart = book.light_chart(f"The readings of {listed(shown)}", days, lights)
        period_s, minutes = (spell.first_s, spell.end_s), round(spell.seconds / 60)
        book.findings.append(Finding(kind, spell.channels, period_s, minutes, message, spell.is_open, chart))
        if kind == "stuck":
            book.explain(kind, spell.channels, days)


def _spells(record: Record, name: str, lost_s: Floats, least_sunlit_s: int) -> list[_Spell]:
    """Runs of hours that lose enough sunshine. Those within a day are one fault, as are many within weeks."""
    if not lost_s.any():
        return []
    lost, is_sunlit = lost_s.ravel(), record.is_sunlit.ravel()
    start_s, length_s = record.calendar.start_s.ravel(), record.calendar.length_s.ravel()
    first, end = np.flatnonzero(np.diff(lost > 0, prepend=False, append=False)).reshape(-1, 2).T
    total, sunlit = (np.append(0, np.cumsum(values)) for values in (lost, lost * is_sunlit))
    seconds = total[end] - total[first]
    lasts = (sunlit[end] - sunlit[first] >= least_sunlit_s) & (seconds >= (end - first) * _HOUR_S / 4)
    first, end, seconds = first[lasts], end[lasts], seconds[lasts]
    # What is lost of a run's first hour lies at its end, and of its last hour at its start.
    first_s, end_s = (
        start_s[first] + np.maximum(length_s[first] - lost[first], 0),
        start_s[end - 1] + lost[end - 1],
    )
    apart_s = first_s[1:] - end_s[:-1]
    near = groups_of(np.arange(len(first)), apart_s > 7 * _DAY_S)
    is_recurring = np.repeat([len(group) >= 4 for group in near], [len(group) for group in near]).astype(bool)
    last_sound = np.flatnonzero(is_sunlit & (record.channels[name].logged_s.ravel() > lost + _HOUR_S / 2))[
        -1:
    ]
    return [
        _Spell(
            [name],
            int(first_s[group[0]]),
            int(end_s[group[-1]]),
            seconds[group].sum(),
            len(group),
            not (last_sound >= end[group[-1]] - 1).any(),
        )
        for group in groups_of(
            np.arange(len(first)), apart_s > np.where(is_recurring[1:], 7 * _DAY_S, _DAY_S)
        )
    ]


def _shared(spells: list[_Spell]) -> list[_Spell]:
    """Channels that fail at much the same time have one fault, as when their logger stops."""
    merged: list[_Spell] = []
    for spell in spells:
        for index, other in enumerate(merged):
            if other.end_s <= spell.first_s or spell.end_s <= other.first_s:
                continue
            first_s, end_s = min(spell.first_s, other.first_s), max(spell.end_s, other.end_s)
            common_s = min(spell.end_s, other.end_s) - max(spell.first_s, other.first_s)
            if 2 * common_s > end_s - first_s:
                longer = max(other, spell, key=lambda one: one.seconds)
                channels, is_open = other.channels + spell.channels, other.is_open or spell.is_open
                merged[index] = replace(
                    longer, channels=channels, first_s=first_s, end_s=end_s, is_open=is_open
                )
                break
        else:
            merged.append(spell)
    return merged
