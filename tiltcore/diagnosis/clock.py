"""Finds the periods in which a logger's clock is off, and names the setting that mends it."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from schemas.settings import Log
from schemas.text import listed
from schemas.zones import offset_text, parse_zone
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.clock_evidence import ClockDays, wrapped_min
from tiltcore.diagnosis.evidence import Evidence
from tiltcore.diagnosis.finding import Casebook, Finding, duration_text
from tiltcore.diagnosis.statistics import best_states, groups_of, weighted_median

_LEAST_SHIFT_MIN = 12  # 15, less what the estimate may be off by
_FLOOR_MIN = 3.5  # no day's estimate is better than this: a sensor 1° out of level gives as much
_STAMP_SHARES = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True)
class _Shift:
    days: slice
    minutes: float
    is_open: bool


@dataclass(frozen=True)
class _Witnesses:
    """Daily offsets: sharp ones on the days that allow it, and rough ones from twilight."""

    sharp: Floats
    sharp_error: Floats
    rough: Floats
    rough_error: Floats

    def without(self, is_left_out: Bools) -> "_Witnesses":
        return _Witnesses(*(np.where(is_left_out, np.nan, values) for values in vars(self).values()))

    @property
    def best(self) -> tuple[Floats, Floats]:
        sharp_error = np.hypot(self.sharp_error, _FLOOR_MIN)
        is_sharp = ~np.isnan(self.sharp) & (np.isnan(self.rough) | (sharp_error < 1.5 * self.rough_error))
        return np.where(is_sharp, self.sharp, self.rough), np.where(
            is_sharp, sharp_error, 1.5 * self.rough_error
        )


def find_clock_shifts(book: Casebook, evidence: Evidence) -> None:
    """The first logger is judged against the sun. Another that has tilted sensors alone is judged against the first."""
    (log, names), *others = book.record.loggers
    clock = evidence.clocks[names[0]]
    main = _Witnesses(clock.noon_min, clock.noon_error_min, clock.twilight_min, clock.twilight_error_min)
    for shift in _shifts(book, names[0], main.without(book.explained(names))):
        alike = [one for one in others if _shares(shift, clock, evidence.clocks[one[1][0]])]
        _report(book, [(log, names), *alike], shift, main, clock)
    is_taken = book.explained(names)
    for log, names in others:
        own = _own_witnesses(names, evidence, clock).without(is_taken)
        for shift in _shifts(book, names[0], own):
            _report(book, [(log, names)], shift, own, evidence.clocks[names[0]])


def dismiss_lags_of_turned_planes(book: Casebook) -> None:
    """A logger with tilted sensors alone is timed against their model, which lags now and then if one is turned."""

    def is_symptom(shift: Finding, turn: Finding) -> bool:
        (first_s, last_s), (turn_first_s, turn_last_s) = shift.period_s, turn.period_s
        is_within = turn_first_s <= first_s and last_s <= turn_last_s
        is_passing = 2 * (last_s - first_s) < turn_last_s - turn_first_s
        return turn.channels[0] in shift.channels and is_within and is_passing

    turns = [one for one in book.findings if one.kind == "orientation"]
    book.findings = [
        one
        for one in book.findings
        if one.kind != "clock-shift"
        or not set(one.channels).isdisjoint(book.record.horizontal)
        or not any(is_symptom(one, turn) for turn in turns)
    ]


def _own_witnesses(names: list[str], evidence: Evidence, main: ClockDays) -> _Witnesses:
    clock = evidence.clocks[names[0]]
    lags = [evidence.planes[name] for name in names if name in evidence.planes]
    if not lags or not np.isnan(clock.noon_min).all():
        return _Witnesses(clock.noon_min, clock.noon_error_min, clock.twilight_min, clock.twilight_error_min)
    lag = min(lags, key=lambda plane: np.isnan(plane.lag_min).sum())
    rough = wrapped_min(clock.twilight_min - np.nan_to_num(main.twilight_min))
    return _Witnesses(wrapped_min(lag.lag_min), 1.5 * lag.lag_error_min, rough, 2 * clock.twilight_error_min)


def _shares(shift: _Shift, main: ClockDays, other: ClockDays) -> bool:
    """Whether the other logger's twilight moved with the first one's."""
    apart = wrapped_min(other.twilight_min - main.twilight_min)[shift.days]
    return bool(abs(weighted_median(apart, np.ones(len(apart)))) < abs(shift.minutes) / 2)


def _shifts(book: Casebook, channel: str, witnesses: _Witnesses) -> list[_Shift]:
    offsets, errors = witnesses.best
    days = np.flatnonzero(~np.isnan(offsets))
    levels = _candidates_min(offsets[days])

    def cost(level: Floats | float) -> Floats:
        return np.asarray(np.minimum((wrapped_min(offsets[days] - level) / errors[days]) ** 2, 12) / 2)

    states = best_states(cost(0.0) - cost(levels[:, None]), switch_cost=8)
    off = np.flatnonzero(states >= 0)
    found = levels[states[off]]
    # A clock that runs slowly away passes from level to level, and is one fault.
    parted = (np.diff(off) > 1) | (np.abs(wrapped_min(np.diff(found))) > 30) | (found[1:] * found[:-1] < 0)
    shifts = []
    for group in groups_of(off, parted):
        minutes = _size_min(witnesses, days[group], levels[states[group[len(group) // 2]]])
        if minutes is not None:
            # The days beside it that say nothing may be shifted as well.
            first = int(days[group[0]]) if group[0] else 0
            is_open = group[-1] == len(days) - 1
            end = len(offsets) if is_open else int(days[group[-1]]) + 1
            shifts.append(_Shift(slice(first, end), minutes, is_open))
    if not shifts and np.sum(errors[days] ** -2.0) < 5.0**-2:
        book.cannot_tell("clock-shift", channel, "Too few clear days to check the clock to 15 minutes.")
    elif not shifts and np.isnan(witnesses.sharp).all():
        book.cannot_tell(
            "clock-shift", channel, "No clear day yet: the clock is checked only to half an hour."
        )
    elif not shifts and 2 * len(off) > len(days):
        reason = "The days' course hints at a shifted clock, but more clear days are needed to bear it out."
        book.cannot_tell("clock-shift", channel, reason)
    return shifts


def _candidates_min(offsets: Floats) -> Floats:
    levels = np.unique(wrapped_min(np.rint(offsets / 7.5) * 7.5))
    return levels[np.abs(levels) >= 15]


def _size_min(witnesses: _Witnesses, days: Ints, level: float) -> float | None:
    """The shift on these days, or None if the witnesses do not bear it out."""

    def middle(offsets: Floats, errors: Floats) -> tuple[float, float]:
        weights = np.where(np.isnan(offsets[days]), 0, errors[days] ** -2.0)
        median = level + weighted_median(wrapped_min(offsets[days] - level), weights)
        return float(median), float(1.25 / np.sqrt(weights.sum() + 1e-12))

    sharp, sharp_error = middle(witnesses.sharp, np.hypot(witnesses.sharp_error, _FLOOR_MIN))
    rough, rough_error = middle(witnesses.rough, witnesses.rough_error)
    if np.isnan(sharp) or sharp_error > 10:
        return rough if abs(rough) >= 20 + 3 * rough_error else None
    # A few days' course may be bent by frost or haze, so then dawn and dusk get no benefit of the doubt.
    leeway = 2 * rough_error if np.count_nonzero(~np.isnan(witnesses.sharp[days])) >= 5 else 0
    is_denied = rough * np.sign(sharp) + leeway < 0.45 * abs(sharp)
    return sharp if abs(sharp) >= max(_LEAST_SHIFT_MIN, 3 * sharp_error) and not is_denied else None


def _report(
    book: Casebook,
    loggers: list[tuple[Log, list[str]]],
    shift: _Shift,
    witnesses: _Witnesses,
    clock: ClockDays,
) -> None:
    channels = [name for _, names in loggers for name in names]
    files = listed([f'"{log.files}"' for log, _ in loggers])
    way = "ahead of" if shift.minutes > 0 else "behind"
    remedy = _remedy(book, loggers[0][0], shift, float(np.fmax.reduce(clock.step_min[shift.days])))
    chart = book.daily_chart(
        "How far the stamps run ahead of the sun",
        "Minutes",
        shift.days,
        {
            "From the day's course": (witnesses.sharp, "points"),
            "From dawn and dusk": (witnesses.rough, "points"),
        },
    )
    message = f"The stamps of {files} are about {duration_text(abs(shift.minutes))} {way} the sun. {remedy}"
    period_s = book.period_s(channels[0], shift.days)
    book.findings.append(
        Finding("clock-shift", channels, period_s, round(shift.minutes), message, shift.is_open, chart)
    )
    book.explain("clock-shift", channels, shift.days, margin_days=2)
    if abs(shift.minutes) > 90:
        book.explain("night-in-the-day", channels, shift.days, margin_days=2)


def _remedy(book: Casebook, log: Log, shift: _Shift, step_min: float) -> str:
    zone = parse_zone(log.clock) if log.clock else book.record.station.site.zone
    middle_s = book.record.calendar.midnights_s[(shift.days.start + shift.days.stop) // 2]
    moment = datetime.fromtimestamp(int(middle_s), zone)
    hours = round(shift.minutes / 60)
    is_whole_hours = hours != 0 and abs(shift.minutes - 60 * hours) <= 10
    minutes = 60 * hours if is_whole_hours else 5 * round(shift.minutes / 5)
    setting = (
        f'clock = "{_wrapped_offset_text((moment.utcoffset() or timedelta()) + timedelta(minutes=minutes))}"'
    )
    if hours == -1 and is_whole_hours and moment.dst():
        return f"The logger seems to ignore summer time: set {setting} under its [[logs]] in station.toml."
    is_summer = (4 <= moment.month <= 9) == (book.record.station.site.latitude >= 0)
    summer = (
        ' If the logger follows summer time, set `clock` to its zone\'s name, such as "Europe/Berlin".'
        if hours == 1 and is_whole_hours and is_summer
        else ""
    )
    if shift.days != slice(0, len(book.record.calendar)):
        return (
            f"It holds for part of the record, so check whether the logger's clock was set or ran away.{summer} "
            f"Otherwise give those days' files their own [[logs]] in station.toml, with {setting}."
        )
    for stamp, part in _STAMP_SHARES.items():
        mended_min = (part - _STAMP_SHARES[log.stamp or "end"]) * step_min
        if abs(mended_min - shift.minutes) <= max(5, step_min / 6):
            return (
                f'Under its [[logs]] in station.toml, set stamp = "{stamp}" if a stamp marks the {stamp} of its '
                f"interval, or else {setting}."
            )
    return f"Set {setting} under its [[logs]] in station.toml, after checking `longitude` and `timezone`.{summer}"


def _wrapped_offset_text(offset: timedelta) -> str:
    return offset_text(timedelta(minutes=(int(offset.total_seconds()) // 60 + 690) % 1440 - 690))
