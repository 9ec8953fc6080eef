"""Spells without usable readings: a stuck sensor, a dead one, a signal that drops out, and gaps in the log."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.flags import Flag
from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.comparisons import comparisons_of, implied_log_gain
from tiltcore.diagnosis.finding import Finding, duration_text
from tiltcore.diagnosis.record import DAY_S, HOUR_S, Record
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import groups_of, periods_of, quantile, running_median, share

_MESSAGES = {
    "stuck": "{names} repeated one value for {duration}. Check the logger's input and program, and the cable.",
    "dead": "{names} read little or nothing in daylight for {duration}. Check the cable, that nothing covers it, "
    "and that a pyrheliometer points at the sun.",
    "gap": "{names} had no usable readings for {duration}{spells}.{filled} Check the logger's power and cables, and "
    "put any missing file in the inbox.",
}
_DARK_W_M2 = 2.0
_DROPOUTS_END_DAYS = 60


@dataclass(frozen=True)
class _Spell:
    channels: list[str]
    first_s: int
    end_s: int
    seconds: float
    count: int
    is_open: bool


def remove_dark_hours(diagnosis: Diagnosis) -> dict[str, Floats]:
    """Take out the hours in which a sensor read nothing. Returns the seconds of each.

    The checks see the readings as logged, so they also take a wrong unit or a wrong clock for darkness.
    """
    lights = {name: diagnosis.values(name) for name in diagnosis.record.channels}
    is_misled = np.any(list(diagnosis.corrected.values()), axis=0)
    is_dim = {name: _is_too_dim(diagnosis, name, lights) for name in lights}
    dark_s = {name: diagnosis.flagged_s(name, Flag.DEAD) * (~is_misled | is_dim[name]) for name in lights}
    for name, seconds in dark_s.items():
        diagnosis.removed[name] |= (seconds > 0.05 * HOUR_S) | (is_misled & is_dim[name])
    return dark_s


def find_dropouts(diagnosis: Diagnosis, dark_s: dict[str, Floats], names: list[str]) -> None:
    """Find a signal that comes and goes. The dark seconds that this accounts for are taken from `dark_s`."""
    record = diagnosis.record
    lights = {name: diagnosis.values(name) for name in record.channels}
    for name in names:
        light = lights[name]
        is_dark = (dark_s[name] > 0) & record.is_sunlit
        is_lost = is_dark | (
            _is_too_dim(diagnosis, name, lights) & ~diagnosis.shaded[name] & ~record.is_cold[:, None]
        )
        # A sensor that is low all day has another fault.
        ratio = share(
            light, np.fmax.reduce([0 * light, *(one for other, one in lights.items() if other != name)])
        )
        is_lost &= is_dark | (ratio < 0.4 * quantile(np.where(record.is_sunlit, ratio, np.nan), 0.9)[:, None])
        is_sound = record.is_sunlit & ~is_lost & (light > 10) & ~(ratio < 0.06)
        # Snow and frost clear in the course of a day, but do not come over a sensor that is in daylight.
        is_flickering = is_lost.any(axis=1) & (is_sound | (is_dark & (light > 10))).any(axis=1)
        for days, _ in periods_of(np.asarray(is_flickering), is_sound.sum(axis=1) > 0, _DROPOUTS_END_DAYS):
            is_shared = any(
                (dark_s[other][days] > 0)[is_lost[days]].mean() > 0.5 for other in lights if other != name
            )
            # In a log of minutes, hour after hour may be dark only in part.
            count = (
                _returns(is_lost[days], is_sound[days])
                + ((is_dark & (light > 10))[days].sum(axis=1) >= 3).sum()
            )
            is_frequent = count >= (2 if days.stop - days.start <= 3 else 3) + 2 * record.is_cold[days].all()
            if is_frequent and is_lost[days].sum() >= 4 and not is_shared:
                hours = np.zeros_like(is_lost)
                hours[days] = is_lost[days]
                seconds = np.where(is_dark, dark_s[name], HOUR_S)[hours].sum()
                dark_s[name][days] = 0
                _report_dropouts(diagnosis, name, days, hours, seconds)


def _returns(is_lost: Bools, is_sound: Bools) -> int:
    """Return how often the signal comes back."""
    return int((np.diff(is_sound[is_lost | is_sound].astype(int)) > 0).sum())


def _is_too_dim(diagnosis: Diagnosis, name: str, lights: dict[str, Floats]) -> Bools:
    """True where a sensor shows far less than the sky alone would give it, even with the sun hidden."""
    record, light = diagnosis.record, lights[name]
    if name == record.direct:
        beam = lights["ghi"] - lights["dhi"] if {"ghi", "dhi"} <= lights.keys() else 0 * light
        return np.asarray(record.is_sunlit & (beam > 150) & (light < 0.1 * beam))
    others = [one for other, one in lights.items() if other not in (name, record.direct)]
    darkest_sky = 0.05 * record.sun.extraterrestrial_w_m2 * np.sqrt(np.maximum(record.sun.up, 0))
    brightest = np.fmax.reduce([0 * light, *others])
    return np.asarray(
        record.is_sunlit & (brightest > 50) & (light < 0.3 * np.minimum(brightest, darkest_sky))
    )


def _remove_dips(diagnosis: Diagnosis, name: str, days: slice) -> None:
    """A mean hides a dropout that is shorter than its interval. Take out the hours that dip below their day's level."""
    scene = diagnosis.scene()
    scene = scene[(scene.day >= days.start) & (scene.day < days.stop)]
    for comparison in [one for one in comparisons_of(scene) if name in one.sensors and not one.is_rough][:1]:
        residual = diagnosis.table(
            scene, np.where(comparison.applies(scene), implied_log_gain(comparison, scene, name), np.nan)
        )
        is_dip = ~(residual >= -0.5) & ~np.isnan(diagnosis.table(scene, scene.values[name])) & (name == "dhi")
        is_dip |= residual < running_median(quantile(residual, 0.7), 5)[:, None] - 0.06
        # On a day of many dips, the other hours are seldom whole either.
        diagnosis.removed[name] |= (
            is_dip | (3 * is_dip.sum(axis=1) > (~np.isnan(residual)).sum(axis=1))[:, None]
        )


def _report_dropouts(diagnosis: Diagnosis, name: str, days: slice, hours: Bools, seconds: float) -> None:
    record, count = diagnosis.record, int(hours.any(axis=1).sum())
    diagnosis.removed[name] |= hours
    _remove_dips(diagnosis, name, days)
    message = (
        f"{name} dropped out on {count} days, for at least {duration_text(seconds / 60)} in all, and came back in "
        "between. Check for a loose plug, a broken wire or damp in the cable."
    )
    shown = [name, *[other for other in record.channels if other != name][:1]]
    chart = (
        diagnosis.daily_chart(f"Dropouts of {name}", "Hours", days, {name: (1.0 * hours.sum(axis=1), "bars")})
        if days.stop - days.start > 10
        else diagnosis.light_chart(
            f"The readings of {listed(shown)}", days, {one: record.means[one] for one in shown}
        )
    )
    is_open = record.grid.days - days.stop < 7
    events = [{"channels": [name], **diagnosis.dates(days, is_open=False), "exclude": True}]
    period_s = diagnosis.period_s(name, days)
    diagnosis.findings.append(
        Finding("dropouts", [name], period_s, round(seconds / 60), message, is_open, chart, events)
    )


def find_outages(diagnosis: Diagnosis, dark_s: dict[str, Floats]) -> None:
    """Report the bad and missing readings that no other finding accounts for."""
    record, stuck_s, dead_s = diagnosis.record, {}, {}
    for name in record.channels:
        stuck_s[name] = diagnosis.flagged_s(name, Flag.STUCK) * ~diagnosis.removed[name]
        has_cause = diagnosis.explained_days(name, "scale", "snow", "closure", "tracker-off", "dropouts")
        is_misled = diagnosis.explained_days(None, "scale") & (diagnosis.values(name) > _DARK_W_M2)
        covered_s = diagnosis.flagged_s(name, Flag.COVERED) * ~diagnosis.shaded[name]
        dead_s[name] = np.minimum(dark_s[name] + covered_s, HOUR_S) * ~(has_cause | is_misled)
    _report(diagnosis, "stuck", stuck_s, least_sunlit_s=HOUR_S)
    _report(diagnosis, "dead", dead_s, least_sunlit_s=2 * HOUR_S)
    _report(diagnosis, "gap", {name: _missing_s(diagnosis, name) for name in record.channels}, HOUR_S)


def _missing_s(diagnosis: Diagnosis, name: str) -> Floats:
    """Between the channel's first and last row. What comes after the last is for the check of staleness."""
    record, channel = diagnosis.record, diagnosis.record.channels[name]
    # At an uneven step, some hours hold more than their share of the readings and others less.
    absent_s = np.maximum(HOUR_S - channel.logged_s, 0)
    absent_s *= (absent_s >= channel.step_s) | (HOUR_S % channel.step_s == 0)
    logged = np.flatnonzero(channel.logged_s)
    absent_s.ravel()[: logged[0] + 1] = absent_s.ravel()[logged[-1] :] = 0
    missing_s = absent_s + channel.seconds(Flag.FILL_VALUE | Flag.STRAIGHT_LINE)
    if _logs_by_day_alone(record, channel.measured_s):
        missing_s *= record.is_sunlit | _is_within(missing_s >= HOUR_S, record.is_sunlit)
    missing_s += channel.seconds(Flag.IMPOSSIBLE) * ~(
        diagnosis.corrected[name] | diagnosis.explained_days(name)
    )
    for one in record.station.corrections:
        if (one.channel, one.action) == (name, "exclude"):
            missing_s *= (record.grid.start_s + HOUR_S <= one.first_s) | (record.grid.start_s > one.last_s)
    return np.asarray(np.minimum(missing_s, HOUR_S))


def _is_within(is_missing: Bools, is_sunlit: Bools) -> Bools:
    """The nights between an evening and a morning that are both missing."""
    sunlit = np.flatnonzero(is_sunlit)
    around = np.pad(is_missing.ravel()[sunlit], 1)
    later = np.searchsorted(sunlit, np.arange(is_sunlit.size))
    return np.asarray(around[later] & around[later + 1]).reshape(is_sunlit.shape)


def _logs_by_day_alone(record: Record, measured_s: Floats) -> bool:
    has_rows = measured_s.any(axis=1)
    hours, sunny_hours = ((one[has_rows] > 0).sum(axis=1) for one in (measured_s, record.top_w_m2))
    return len(hours) >= 3 and bool(np.median(hours - (sunny_hours + 24) / 2) < 0)


def _report(diagnosis: Diagnosis, kind: str, lost_s: dict[str, Floats], least_sunlit_s: int) -> None:
    record = diagnosis.record
    spells = [spell for name, lost in lost_s.items() for spell in _spells(record, name, lost, least_sunlit_s)]
    for spell in _shared(spells):
        first, last = ((one_s - record.grid.first_s) // DAY_S for one_s in (spell.first_s, spell.end_s - 1))
        name, days = spell.channels[0], slice(first, last + 1)
        is_filled = diagnosis.flagged_s(name, Flag.STRAIGHT_LINE)[days].any()
        message = _MESSAGES[kind].format(
            names=listed(spell.channels),
            duration=duration_text(spell.seconds / 60),
            spells=f", in {spell.count} spells" if spell.count > 1 else "",
            filled=" The log fills the time with a straight line, which is no measurement." * bool(is_filled),
        )
        if kind == "gap" and days.stop - days.start > 10:
            hours = lost_s[name].sum(axis=1) / HOUR_S
            chart = diagnosis.daily_chart(f"Time missing from {name}", "Hours", days, {name: (hours, "bars")})
        else:
            shown = [name, *[other for other in record.channels if other not in spell.channels][:1]]
            lights = {one: record.channels[one].mean_with_stuck for one in shown}
            chart = diagnosis.light_chart(f"The readings of {listed(shown)}", days, lights)
        period_s, minutes = (spell.first_s, spell.end_s), round(spell.seconds / 60)
        diagnosis.findings.append(
            Finding(kind, spell.channels, period_s, minutes, message, spell.is_open, chart)
        )


def _spells(record: Record, name: str, lost_s: Floats, least_sunlit_s: int) -> list[_Spell]:
    """Runs of hours that lose enough sunshine. Those within a day are one fault, as are many within weeks."""
    if not lost_s.any():
        return []
    lost, is_sunlit = lost_s.ravel(), record.is_sunlit.ravel()
    start_s = record.grid.start_s.ravel()
    first, end = np.flatnonzero(np.diff(lost > 0, prepend=False, append=False)).reshape(-1, 2).T
    total, sunlit = (np.append(0, np.cumsum(values)) for values in (lost, lost * is_sunlit))
    seconds = total[end] - total[first]
    lasts = (sunlit[end] - sunlit[first] >= least_sunlit_s) & (seconds >= (end - first) * HOUR_S / 4)
    first, end, seconds = first[lasts], end[lasts], seconds[lasts]
    # What is lost of a run's first hour lies at its end, and of its last hour at its start.
    first_s, end_s = (
        start_s[first] + HOUR_S - lost[first],
        start_s[end - 1] + lost[end - 1],
    )
    apart_s = first_s[1:] - end_s[:-1]
    near = groups_of(np.arange(len(first)), apart_s > 7 * DAY_S)
    is_recurring = np.repeat([len(group) >= 4 for group in near], [len(group) for group in near]).astype(bool)
    last_sound = np.flatnonzero(is_sunlit & (record.channels[name].logged_s.ravel() > lost + HOUR_S / 2))[-1:]
    return [
        _Spell(
            [name],
            int(first_s[group[0]]),
            int(end_s[group[-1]]),
            seconds[group].sum(),
            len(group),
            not (last_sound >= end[group[-1]] - 1).any(),
        )
        for group in groups_of(np.arange(len(first)), apart_s > np.where(is_recurring[1:], 7 * DAY_S, DAY_S))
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
