"""Spells without usable readings: a stuck or dead sensor, a signal that drops out, gaps, and a silent logger."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from schemas.flags import Flag
from schemas.settings import Station
from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.causes import OUTLIER_Z2, noise_of
from tiltcore.diagnosis.comparisons import comparisons_of, implied_log_gain
from tiltcore.diagnosis.record import DAY_S, HOUR_S, Record
from tiltcore.diagnosis.state import HOURLY_CHART_DAYS, Diagnosis, Finding, chart_of, duration_text
from tiltcore.diagnosis.statistics import groups_of, periods_of, quantile, running_median, share, span, within
from tiltcore.solar import day_at, day_start_s, sun_at
from tiltcore.store import Store
from tiltcore.store import findings as queries

_MESSAGES = {
    "stuck": "{names} repeated one value for {duration}. Check the logger's input and program, and the cable.",
    "dead": "{names} read little or nothing in daylight for {duration}. Check the cable, and that {aim}.",
    "gap": "{names} had no usable readings for {duration}{spells}.{filled} Check the logger's power and cables, and "
    "put any missing file in the inbox.",
}
_LIT_W_M2 = 10  # a sensor that reads more is alive
_DROPOUTS_END_DAYS = 60  # sound days that part two findings
_DROPOUTS_OPEN_DAYS = 7  # a loose contact may hold for some days
_SPOILING_SHARE = 0.05  # of an hour: a longer darkness spoils its mean
_DIP_SHARE = 0.4  # of the day's best ratio to the brightest other sensor
_LEAST_SOUND_RATIO = 0.06  # to that sensor; even a shaded one gets more
_LEAST_DROPOUT_HOURS = 4  # fewer may be a cleaning or a bird
_SURE_BEAM_W_M2 = 150  # of ghi less dhi: beyond the errors of both
_LOST_BEAM_SHARE = 0.1  # of that beam
_DARKEST_CLEARNESS = 0.05  # of thick overcast, with the sun overhead
_DAYLIGHT_W_M2 = 50  # on another sensor: a storm can darken them all
_TOO_DIM_SHARE = 0.3  # of the darkest sky; a wall still gets about half
_LEAST_DIP = 0.06  # below the level of the days around, beyond an hour's noise
_DEEP_DIP = 0.3  # a quarter of the hour's light
_HIGH_SUN_SHARE = 0.6  # of its height at noon: dew has dried, and the horizon is clear
_LOWEST_LEVEL = -0.44  # of a day: a lower one is itself made of dips
_RECURRING_SPELLS = 4  # so many, each close to the last, are one fault
_RECURRING_WITHIN_S = 7 * DAY_S
_LONGEST_NIGHT_S = 3 * DAY_S  # a longer silence is not for want of daylight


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
    is_misled = diagnosis.any_corrected()
    is_dim = {name: _is_too_dim(diagnosis, name, lights) for name in lights}
    dark_s = {name: diagnosis.flagged_s(name, Flag.DEAD) * (~is_misled | is_dim[name]) for name in lights}
    for name, seconds in dark_s.items():
        diagnosis.removed[name] |= (seconds > _SPOILING_SHARE * HOUR_S) | (is_misled & is_dim[name])
    return dark_s


def find_dropouts(
    diagnosis: Diagnosis, dark_s: dict[str, Floats], names: list[str]
) -> list[tuple[str, Floats]]:
    """Return each spell of a signal that comes and goes, as its channel and each hour's lost seconds.

    The dark seconds that this accounts for are taken from `dark_s`.
    """
    record, found = diagnosis.record, []
    lights = {name: diagnosis.values(name) for name in record.channels}
    for name in names:
        light, is_dark = lights[name], (dark_s[name] > 0) & record.is_sunlit
        ratio = share(light, np.fmax.reduce([0 * light, *(lights[one] for one in lights if one != name)]))
        # A sensor that is dim all day, or in the cold, may have another fault.
        is_dip = ratio < _DIP_SHARE * quantile(np.where(record.is_sunlit, ratio, np.nan), 0.9)[:, None]
        is_dip &= _is_too_dim(diagnosis, name, lights) & ~diagnosis.shaded[name] & ~record.is_cold[:, None]
        is_lost, is_partial = is_dark | is_dip, is_dark & (light > _LIT_W_M2)
        is_sound = record.is_sunlit & ~is_lost & (light > _LIT_W_M2) & ~(ratio < _LEAST_SOUND_RATIO)
        is_flickering = is_lost.sum(axis=1) * (is_sound | is_partial).sum(axis=1) > 0
        for days, _ in periods_of(is_flickering, is_sound.sum(axis=1) > 0, _DROPOUTS_END_DAYS):
            hours = within(days, is_lost)
            returns = (np.diff(is_sound[days][(is_lost | is_sound)[days]].astype(int)) > 0).sum()
            returns += (is_partial[days].sum(axis=1) >= 3).sum()  # in a log of minutes, no hour need be sound
            least = (2 if days.stop - days.start <= 3 else 3) + 2 * record.is_cold[days].all()
            is_shared = any((dark_s[other][hours] > 0).mean() > 0.5 for other in lights if other != name)
            if returns >= least and hours.sum() >= _LEAST_DROPOUT_HOURS and not is_shared:
                diagnosis.removed[name] |= hours
                lost_s = hours * np.where(is_dark, dark_s[name], HOUR_S)
                found.append((name, lost_s + _remove_dips(diagnosis, name, days)))
                dark_s[name][days] = 0
    return found


def _is_too_dim(diagnosis: Diagnosis, name: str, lights: dict[str, Floats]) -> Bools:
    """True where a sensor shows far less than the sky alone would give it, even with the sun hidden."""
    record, light = diagnosis.record, lights[name]
    if name == record.direct:
        beam = lights["ghi"] - lights["dhi"] if {"ghi", "dhi"} <= lights.keys() else 0 * light
        return np.asarray(record.is_sunlit & (beam > _SURE_BEAM_W_M2) & (light < _LOST_BEAM_SHARE * beam))
    others = [one for other, one in lights.items() if other not in (name, record.direct)]
    darkest_sky = (
        _DARKEST_CLEARNESS * record.sun.extraterrestrial_w_m2 * np.sqrt(np.maximum(record.sun.up, 0))
    )
    brightest = np.fmax.reduce([0 * light, *others])
    return np.asarray(
        record.is_sunlit
        & (brightest > _DAYLIGHT_W_M2)
        & (light < _TOO_DIM_SHARE * np.minimum(brightest, darkest_sky))
    )


def _dips(diagnosis: Diagnosis, name: str, days: slice) -> tuple[Floats, Floats]:
    """A mean hides a dropout that is shorter than its interval. Return each hour's loss against its day's level.

    The loss is a logarithm. Beside it are the seconds lost in the hours that lose too much for any other cause.
    """
    record, scene = diagnosis.record, diagnosis.scene(days)
    witness = next((one for one in comparisons_of(scene) if name in one.sensors and not one.is_rough), None)
    if witness is None:
        return np.full(record.grid.shape, np.nan), np.zeros(record.grid.shape)
    scene = scene[witness.applies(scene)]
    # No gain mends a reading of nearly nothing.
    error = diagnosis.table(scene, np.nan_to_num(implied_log_gain(witness, scene, name), nan=-9))
    loss = np.maximum(running_median(quantile(error, 0.7), 5), _LOWEST_LEVEL)[:, None] - error
    z = diagnosis.table(scene, witness.residual(scene) / noise_of(witness, scene, witness.errors(scene)))
    is_high = record.top_w_m2 > _HIGH_SUN_SHARE * record.top_w_m2.max(axis=1, keepdims=True)
    is_deep = (loss > _DEEP_DIP) & (z**2 > OUTLIER_Z2) & is_high & ~record.is_cold[:, None]
    return loss, np.where(is_deep, -np.expm1(-loss) * HOUR_S, 0)


def _remove_dips(diagnosis: Diagnosis, name: str, days: slice) -> Floats:
    """Take out the hours that dip below their day's level. Returns the seconds lost in the deep dips."""
    loss, lost_s = _dips(diagnosis, name, days)
    is_dip = loss > _LEAST_DIP
    # On a day of many dips, the other hours are seldom whole either.
    diagnosis.removed[name] |= is_dip | (3 * is_dip.sum(axis=1) > (~np.isnan(loss)).sum(axis=1))[:, None]
    return lost_s


def report_dropouts(diagnosis: Diagnosis, name: str, lost_s: Floats) -> None:
    """Brief dropouts in the days around belong to the spell. They show only once the other faults are known."""
    record, days = diagnosis.record, span(lost_s > 0)
    around = slice(max(days.start - _DROPOUTS_OPEN_DAYS, 0), days.stop + _DROPOUTS_OPEN_DAYS)
    lost_s = lost_s + _dips(diagnosis, name, around)[1]
    hours, days, minutes = lost_s > 0, span(lost_s > 0), round(lost_s.sum() / 60)
    diagnosis.removed[name] |= hours
    message = (
        f"{name} dropped out on {hours.any(axis=1).sum()} days, for about {duration_text(minutes)} in all, and came "
        "back in between. Check for a loose plug, a broken wire or damp in the cable."
    )
    chart = diagnosis.light_chart(days, [name])
    if days.stop - days.start > HOURLY_CHART_DAYS:
        daily = {name: lost_s.sum(axis=1) / HOUR_S}
        chart = diagnosis.daily_chart(f"Dropouts of {name}", "Hours", days, daily, ["bars"])
    events = diagnosis.exclusion_of_days(name, days)
    is_open = record.grid.days - days.stop < _DROPOUTS_OPEN_DAYS
    diagnosis.report("dropouts", [name], days, minutes, message, chart, events, is_open)


def find_outages(diagnosis: Diagnosis, dark_s: dict[str, Floats]) -> None:
    """Report the bad and missing readings that no other finding accounts for."""
    record, stuck_s, dead_s = diagnosis.record, {}, {}
    lights = {
        name: (record.means[name] - diagnosis.offset[name]) / diagnosis.gain[name] for name in record.channels
    }
    is_misled = diagnosis.any_corrected()
    for name in record.channels:
        stuck_s[name] = diagnosis.flagged_s(name, Flag.STUCK) * ~diagnosis.removed[name]
        has_cause = diagnosis.explained_days(name, "snow", "closure", "tracker-off", "dropouts")
        is_dim = _is_too_dim(diagnosis, name, lights)
        covered_s = diagnosis.flagged_s(name, Flag.COVERED) * ~diagnosis.shaded[name]
        # Just after dropouts, a few dim hours are as likely to be one more.
        dropouts = diagnosis.explained_days(name, "dropouts")[:, 0]
        covered_s[np.convolve(dropouts, np.ones(_DROPOUTS_OPEN_DAYS))[: len(dropouts)] > 0] = 0
        dead_s[name] = np.minimum(dark_s[name] + covered_s, HOUR_S) * (~has_cause & (~is_misled | is_dim))
    _report(diagnosis, "stuck", stuck_s, least_sunlit_s=HOUR_S)
    _report(diagnosis, "dead", dead_s, least_sunlit_s=2 * HOUR_S)
    _report(diagnosis, "gap", {name: _missing_s(diagnosis, name) for name in record.channels}, HOUR_S)


def _missing_s(diagnosis: Diagnosis, name: str) -> Floats:
    """Return each hour's seconds without a reading, up to the channel's last row. After that it is stale."""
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
    """True in the nights between an evening and a morning that are both missing."""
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
            aim="it points at the sun" if name == record.direct else "nothing covers it",
            duration=duration_text(spell.seconds / 60),
            spells=f", in {spell.count} spells" if spell.count > 1 else "",
            filled=" The log fills the time with a straight line, which is no measurement." * bool(is_filled),
        )
        chart = diagnosis.light_chart(
            days, [name, *(one for one in record.channels if one not in spell.channels)][:2]
        )
        if kind == "gap" and days.stop - days.start > HOURLY_CHART_DAYS:
            hours = {name: lost_s[name].sum(axis=1) / HOUR_S}
            chart = diagnosis.daily_chart(f"Time missing from {name}", "Hours", days, hours, ["bars"])
        period_s, minutes = (spell.first_s, spell.end_s), round(spell.seconds / 60)
        diagnosis.findings.append(
            Finding(kind, spell.channels, period_s, minutes, message, spell.is_open, chart)
        )


def _spells(record: Record, name: str, lost_s: Floats, least_sunlit_s: int) -> list[_Spell]:
    """Return the runs of hours that lose enough sunshine. Those within a day are one, as are many within weeks."""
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
    first_s = start_s[first] + HOUR_S - lost[first]
    end_s = start_s[end - 1] + lost[end - 1]
    apart_s = first_s[1:] - end_s[:-1]
    near = groups_of(np.arange(len(first)), apart_s > _RECURRING_WITHIN_S)
    is_recurring = np.repeat(
        [len(group) >= _RECURRING_SPELLS for group in near], [len(group) for group in near]
    ).astype(bool)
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
        for group in groups_of(
            np.arange(len(first)), apart_s > np.where(is_recurring[1:], _RECURRING_WITHIN_S, DAY_S)
        )
    ]


def _shared(spells: list[_Spell]) -> list[_Spell]:
    """Return the spells, joining those of channels that fail at much the same time, as when their logger stops."""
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


def update_staleness(station: Station, store: Store, now: datetime) -> None:
    """Channels that stopped together are one finding. It goes when readings come again."""
    now_s = int(now.timestamp()) // 60 * 60
    today_s = day_start_s(day_at(now_s, station.site.zone), station.site.zone)
    findings = [
        # Counted in whole days once it is old, so that another run on the same day changes nothing.
        _stale_finding(station, store, names, (end_s, today_s if now_s - end_s > DAY_S else now_s))
        for end_s, names in stopped_channels(station, store, now_s).items()
    ]
    queries.replace_findings(store, [finding.row(station) for finding in findings], stale=True)


def stopped_channels(station: Station, store: Store, now_s: int) -> dict[int, list[str]]:
    """Return the channels that have been silent for too long, by the end of their last reading."""
    limit_s = 60 * station.alerts.stale_after_minutes
    latest = {last.channel: last for last in queries.last_readings(store)}
    stopped: dict[int, list[str]] = {}
    for name in (name for name in station.channels if name in latest):
        _, end_s, step_s, logs_by_day = latest[name]
        silent_s = _sunlit_s(station, end_s, now_s) if logs_by_day else now_s - end_s
        # An hourly mean cannot be written until its hour is over.
        if silent_s > limit_s + step_s - 60:
            with_others = next((other_s for other_s in stopped if abs(other_s - end_s) <= limit_s), end_s)
            stopped.setdefault(with_others, []).append(name)
    return stopped


def _sunlit_s(station: Station, first_s: int, end_s: int) -> int:
    """Return the time with the sun above 10°, within the last three days. A longer silence counts whole."""
    if end_s - first_s > _LONGEST_NIGHT_S:
        return end_s - first_s
    sun = sun_at(np.arange(first_s, end_s, 60), station.site.latitude, station.site.longitude)
    return 60 * int(np.count_nonzero(sun.up > np.sin(np.radians(10))))


def _stale_finding(station: Station, store: Store, names: list[str], period_s: tuple[int, int]) -> Finding:
    def local(instant_s: int) -> datetime:
        return datetime.fromtimestamp(instant_s, station.site.zone)

    minutes = round((period_s[1] - period_s[0]) / 60)
    logged = dict(queries.recent_coverage(store, names[0], period_s[0]))
    hours_s = range(min(logged), min(period_s[1], period_s[0] + DAY_S), 3600)
    chart = chart_of(
        f"The last readings of {names[0]}",
        ("Hour", "Minutes logged"),
        [f"{local(hour_s):%Y-%m-%dT%H:%M}" for hour_s in hours_s],
        {names[0]: (np.array([logged.get(hour_s, 0.0) for hour_s in hours_s]), "bars")},
    )
    message = (
        f"No reading of {listed(names)} since {local(period_s[0]):%Y-%m-%d %H:%M}. Check the logger, and that its "
        "files still reach the inbox."
    )
    return Finding("stale", names, period_s, minutes, message, True, chart)
