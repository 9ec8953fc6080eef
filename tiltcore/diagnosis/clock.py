"""Finds the periods in which a logger's clock is off, and corrects the record for them.

Offsets are in minutes, and positive when the stamps are ahead of the sun. Each day gives two estimates. A horizon
misleads only the one from dawn and dusk, and a sensor out of level mainly the one from the high sun.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple, Self

import numpy as np

from schemas.settings import Log
from schemas.text import listed
from schemas.zones import offset_text, parse_zone
from tiltcore.arrays import Floats
from tiltcore.diagnosis.finding import Finding, duration_text
from tiltcore.diagnosis.record import DAY_S, Channel, Record
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import (
    excursions,
    median,
    quantile,
    share,
    span_of,
    steps_of,
    weighted_median,
)
from tiltcore.solar import sun_at

LEAST_SHIFT_MIN = 12  # 15, less what the estimate may be off by
_BEST_ERROR_MIN = 3.5  # no day's estimate is better: a sensor 1° out of level gives as much
MIN_PER_RAD, _HOUR_RAD = 720 / np.pi, np.pi / 12
_STAMP_SHARES = {"start": 0.0, "middle": 0.5, "end": 1.0}


class _Offsets(NamedTuple):
    minutes: Floats
    error_min: Floats

    def or_else(self, other: "_Offsets") -> "_Offsets":
        return _Offsets(*np.where(np.isnan(self.minutes), other, self))

    def summary(self, days: slice) -> tuple[float, float]:
        """Return the weighted median of these days, and its likely error."""
        weights = np.nan_to_num(0 * self.minutes[days] + self.error_min[days] ** -2.0)
        middle, error = (
            float(weighted_median(self.minutes[days], weights)),
            1.25 / np.sqrt(weights.sum() + 1e-12),
        )
        if np.count_nonzero(weights) >= 10:  # enough to go by their own scatter
            error *= np.clip(1.5 * median(np.abs(self.minutes[days] - middle) / self.error_min[days]), 0.3, 3)
        return middle, float(error)


@dataclass(frozen=True)
class _SunPath:
    """On each day cos z = base + swing·cos(hour angle), with the angles on which a channel's means are centred."""

    base: Floats
    swing: Floats
    hour_angle: Floats

    @classmethod
    def of(cls, record: Record, channel: Channel) -> Self:
        site, grid = record.station.site, record.grid
        # Taken at night, when refraction does not bend the direction.
        night_s = (grid.first_day + np.arange(grid.days)) * DAY_S - round(site.longitude * 240)
        sun, latitude = sun_at(night_s, site.latitude, site.longitude), np.radians(site.latitude)
        sin_declination = (sun.up * np.sin(latitude) + sun.north * np.cos(latitude))[:, None]
        night_angle = np.arctan2(-sun.east, sun.up * np.cos(latitude) - sun.north * np.sin(latitude))
        since_s = grid.start_s + 1800 + channel.lead_s - night_s[:, None]
        swing = np.cos(latitude) * np.sqrt(1 - sin_declination**2)
        return cls(
            np.sin(latitude) * sin_declination, swing, night_angle[:, None] + since_s / 3600 * _HOUR_RAD
        )

    def height(self, offset_min: Floats) -> tuple[Floats, Floats]:
        """Return cos z in the middle of each hour if the stamps are this far ahead, and its change over the hour."""
        angle = (self.hour_angle - np.nan_to_num(offset_min)[:, None] / MIN_PER_RAD).astype(np.float32)
        return self.base + self.swing * np.cos(angle), self.swing * np.abs(np.sin(angle)) * _HOUR_RAD

    def centre_min(self, light: Floats) -> Floats:
        """Return the middle of the lit part of the day. Light is saturated early, so that clouds hardly count."""
        saturated = light / (light + 0.02 * light.max(axis=1, keepdims=True) + 1e-12)
        sine, cosine = (
            (saturated * f(self.hour_angle.astype(np.float32))).sum(axis=1) for f in (np.sin, np.cos)
        )
        return np.asarray(np.arctan2(sine, cosine) * MIN_PER_RAD)

    def twilight_offsets(self, hours: Floats) -> _Offsets:
        """From when the light comes and goes, in any weather. `hours` may be in any unit, and may lack the night."""
        is_known = ~np.isnan(hours)
        light = np.abs(np.nan_to_num(hours))
        light = np.maximum(light - quantile(light, 0.1)[:, None], 0)
        offset = centre = self.centre_min(light)
        for _ in range(2):  # hourly means move the centre by up to ten minutes, as they do a modelled light's
            height, change = self.height(offset)
            highest = np.maximum(height + 0.01 + change / 2, 0)
            modelled = np.where(highest >= change, highest - change / 2, highest**2 / (2 * change + 1e-9))
            offset = offset + _wrapped(centre - self.centre_min(modelled))
        is_lit = light > 0.01 * light.max(axis=1, keepdims=True)
        is_daylike = (is_lit | (height < 0.2)).all(axis=1) & ~(is_lit & (height < -0.3)).any(axis=1)
        is_daylike &= (height > 0.05).sum(axis=1) >= 4
        sees_twilight = (is_known | (np.abs(height) > 0.2)).all(axis=1) & (height.min(axis=1) < -0.05)
        # Where the sun climbs slowly, a change of cloud passes for a longer time.
        climb = np.sqrt(np.maximum(self.swing**2 - self.base**2, 0.01))[:, 0]
        minutes = np.where(is_daylike, _wrapped(np.where(sees_twilight, offset, centre)), np.nan)
        return _Offsets(minutes, np.where(sees_twilight, 8, 25) / climb)

    def noon_offsets(self, rough_min: Floats, level: Floats, normal: Floats | None = None) -> _Offsets:
        """From the direct light on the `level` against the direct `normal`, or from a cloudless day's `level` alone."""
        height, _ = self.height(rough_min)
        is_high = height > np.clip(0.5 * (self.base + self.swing), 0.1, 0.3)
        strength = np.ones_like(level) if normal is None else np.where(normal > 100, normal, np.nan)
        columns = np.stack(
            [strength, strength * np.cos(self.hour_angle), strength * np.sin(self.hour_angle), level], 1
        )
        is_used = is_high & ~np.isnan(strength + level)
        columns = np.where(is_used[:, None], columns, 0)
        products, spare = columns @ columns.transpose(0, 2, 1), is_used.sum(axis=1) - 3
        ridge = 1e-8 * np.trace(products[:, :3, :3], axis1=1, axis2=2) + 1e-12
        inverse = np.linalg.inv(products[:, :3, :3] + ridge[:, None, None] * np.eye(3))
        fit = np.einsum("dij,dj->di", inverse, products[:, :3, 3])
        left = np.maximum(products[:, 3, 3] - (fit * products[:, :3, 3]).sum(axis=1), 0)
        angle, amplitude = np.arctan2(fit[:, 2], fit[:, 1]), np.hypot(fit[:, 1], fit[:, 2])
        across = np.column_stack([0 * angle, -np.sin(angle), np.cos(angle)])
        variance = np.abs(np.einsum("di,dij,dj->d", across, inverse, across)) * left / np.maximum(spare, 1)
        error, misfit = (
            share(np.sqrt(variance), amplitude) * MIN_PER_RAD,
            np.sqrt(share(left, products[:, 3, 3])),
        )
        # The fitted curve must reach zero near the true horizon, or it is a cloud's and not the sun's.
        horizon_miss = np.abs(share(fit[:, 0], amplitude) * self.swing[:, 0] - self.base[:, 0])
        is_sunlike = (
            (misfit < 0.08) if normal is not None else (misfit < 0.02) & (is_used == is_high).all(axis=1)
        )
        is_trusted = is_sunlike & (spare >= 2) & (horizon_miss < 0.2) & (error < 8)
        return _Offsets(
            np.where(is_trusted, _wrapped(angle * MIN_PER_RAD), np.nan), np.hypot(error, _BEST_ERROR_MIN)
        )


def _wrapped(offset_min: Floats) -> Floats:
    """Return offsets from −11½ to 12½ hours, so that one of 12 hours does not fall on both sides."""
    return np.asarray((offset_min + 690) % 1440 - 690)


def find_clock_shifts(diagnosis: Diagnosis) -> None:
    """Judge the first logger against the sun, and each other one against the first, whose clouds it shares."""
    (log, names), *others = diagnosis.record.loggers
    twilight, noon = _daily_offsets(diagnosis.record, names)
    clock_min = np.zeros(diagnosis.record.grid.days)
    periods = {
        (one.start, one.stop): [(log, names)]
        for one in _shifted_periods(diagnosis, names[0], twilight, noon, clock_min)
    }
    own_shifts = []
    for logger in others:
        own, own_noon = _daily_offsets(diagnosis.record, logger[1])
        apart_min, taken_min = _wrapped(own.minutes - twilight.minutes), np.zeros(len(clock_min))
        for (first, end), loggers in periods.items():
            if (
                abs(median(apart_min[first:end])) < abs(median(clock_min[first:end])) / 2
            ):  # as with a wrong zone
                loggers.append(logger)
                taken_min[first:end] = clock_min[first:end]
        own = _Offsets(apart_min + clock_min, own.error_min).or_else(_Offsets(own.minutes, 2 * own.error_min))
        own, own_noon = (
            _Offsets(_wrapped(one.minutes - taken_min), one.error_min) for one in (own, own_noon)
        )
        own_min = np.zeros(len(clock_min))
        own_shifts += [
            ([logger], days, own_min, own, own_noon)
            for days in _shifted_periods(diagnosis, logger[1][0], own, own_noon, own_min)
        ]
    for shift in [
        *((loggers, slice(*days), clock_min, twilight, noon) for days, loggers in periods.items()),
        *own_shifts,
    ]:
        _correct(diagnosis, *shift)


def correct_clocks(diagnosis: Diagnosis, channel: str, days: slice, minutes: float) -> None:
    """Report a shift that the planes have shown, of one channel's logger or else of all, and correct for it."""
    record = diagnosis.record
    loggers = [logger for logger in record.loggers if channel in logger[1]] or record.loggers
    _correct(
        diagnosis,
        loggers,
        days,
        np.full(record.grid.days, _rounded_min(minutes)),
        *_daily_offsets(record, loggers[0][1]),
    )


def _daily_offsets(record: Record, names: list[str]) -> tuple[_Offsets, _Offsets]:
    """Return the estimates from dawn and dusk, and those from the high sun."""
    path = _SunPath.of(record, record.channels[names[0]])
    hours = {name: record.channels[name].mean for name in names if name in record.channels}
    # A horizon, or a sensor's direction, takes least from diffuse light; a beam comes and goes with the clouds.
    order = sorted(
        hours, key=lambda name: (name in ("dni", "bhi"), name != "dhi", name != "ghi", _tilt(record, name))
    )
    twilight = path.twilight_offsets(hours[order[0]])
    if order[0] in ("dni", "bhi"):
        twilight = _Offsets(twilight.minutes, 10 * twilight.error_min)
    elif order[0] == "dhi" and "ghi" in hours:
        twilight = twilight.or_else(path.twilight_offsets(hours["ghi"]))
    if "ghi" not in hours:
        return twilight, _Offsets(*np.full((2, record.grid.days), np.nan))
    rough_min = np.where(
        np.isnan(twilight.minutes), path.centre_min(np.abs(np.nan_to_num(hours["ghi"]))), twilight.minutes
    )
    noon = path.noon_offsets(rough_min, hours["ghi"])
    if {"dni", "dhi"} <= hours.keys():
        beam = path.noon_offsets(rough_min, hours["ghi"] - hours["dhi"], hours["dni"])
        # Frost or dew on one of the three in the morning looks like a late clock.
        is_overruled = np.abs(beam.minutes - rough_min) > np.abs(noon.minutes - rough_min) + 10
        noon = _Offsets(np.where(is_overruled, np.nan, beam.minutes), beam.error_min).or_else(noon)
    return twilight, noon


def _tilt(record: Record, name: str) -> float:
    return abs(record.mounts[name].tilts_deg[0]) if name in record.mounts else 0.0


def _shifted_periods(
    diagnosis: Diagnosis, channel: str, twilight: _Offsets, noon: _Offsets, clock_min: Floats
) -> list[slice]:
    """Return the periods of a shift, and write each day's into `clock_min`. A clock that runs away has several."""
    daily = noon.or_else(_Offsets(twilight.minutes, 1.5 * twilight.error_min))
    steps = steps_of(*daily, spacing=7.5, switch_cost=8)
    checked = [step._replace(level=_confirmed_min(twilight, noon, step.days)) for step in steps]
    periods = []
    for run in excursions(checked, LEAST_SHIFT_MIN):
        periods.append(days := span_of(run, checked, len(clock_min)))
        for step in run:
            clock_min[days.start if step == run[0] else step.days.start : days.stop] = _rounded_min(
                step.level
            )
    if not periods and daily.summary(slice(None))[1] > 6:
        diagnosis.cannot_tell("clock-shift", channel, "Too few clear days to check the clock to 15 minutes.")
    elif not periods and np.isnan(noon.minutes).all() and channel == "ghi":
        diagnosis.cannot_tell(
            "clock-shift", channel, "No clear day yet: the clock is checked only to half an hour."
        )
    return periods


def _confirmed_min(twilight: _Offsets, noon: _Offsets, days: slice) -> float:
    """Return the shift on these days, or 0 unless dawn and dusk bear it out."""
    (sharp, sharp_error), (rough, rough_error) = noon.summary(days), twilight.summary(days)
    if np.isnan(sharp) or sharp_error > 10:
        return rough if abs(rough) >= 20 + 3 * rough_error else 0.0
    # A few days' course may be bent by frost or haze, so then dawn and dusk get no benefit of the doubt.
    leeway = 2 * rough_error if np.count_nonzero(~np.isnan(noon.minutes[days])) >= 5 else 0
    is_denied = rough * np.sign(sharp) + leeway < (0.8 if leeway else 0.6) * abs(sharp)
    return sharp if abs(sharp) >= 3 * sharp_error and not is_denied else 0.0


def _rounded_min(minutes: float) -> int:
    """Zones and stamps put a clock out by whole or half hours."""
    half_hours = 30 * round(minutes / 30)
    return (
        half_hours
        if abs(minutes - half_hours) <= (12 if half_hours % 60 == 0 and half_hours else 4)
        else 5 * round(minutes / 5)
    )


def _correct(
    diagnosis: Diagnosis,
    loggers: list[tuple[Log, list[str]]],
    days: slice,
    clock_min: Floats,
    twilight: _Offsets,
    noon: _Offsets,
) -> None:
    record, minutes = diagnosis.record, float(max(clock_min[days], key=abs))
    logs, names = [log for log, _ in loggers], [name for _, own in loggers for name in own]
    clock_s = np.zeros(record.grid.days)
    clock_s[days] = 60 * clock_min[days]
    diagnosis.record = record.with_clock(names, clock_s)
    files = listed([f'"{log.files}"' for log in logs])
    message = (
        f"The stamps of {files} are about {duration_text(abs(minutes))} {'ahead of' if minutes > 0 else 'behind'} "
        f"the sun. {_advice(record, logs[0], names[0], days, minutes)}"
    )
    chart = diagnosis.daily_chart(
        "How far the stamps run ahead of the sun",
        "Minutes",
        days,
        {
            "From the day's course": (noon.minutes, "points"),
            "From dawn and dusk": (twilight.minutes, "points"),
        },
    )
    channels, is_open = [name for name in names if name in record.channels], days.stop == record.grid.days
    for name in channels:
        diagnosis.corrected[name][days] = True
    events = list(diagnosis.events(names, days, clock_minutes=-clock_min))
    period_s = diagnosis.period_s(names[0], days)
    diagnosis.findings.append(
        Finding("clock-shift", channels, period_s, minutes, message, is_open, chart, events)
    )


def _advice(record: Record, log: Log, channel: str, days: slice, minutes: float) -> str:
    """Return what to check, with the `stamp` or the real zone that would mend the shift, where one would."""
    site, is_whole = record.station.site, days == slice(0, record.grid.days)
    zone = parse_zone(log.clock) if log.clock else site.zone
    moment = datetime.fromtimestamp(int(record.grid.start_s[(days.start + days.stop) // 2, 12]), zone)
    offset_min = ((moment.utcoffset() or timedelta()).total_seconds() / 60 + minutes + 690) % 1440 - 690
    setting = f'clock = "{offset_text(timedelta(minutes=offset_min))}"'
    where = "under its [[logs]] in station.toml"
    if minutes == -60 and moment.dst():
        return f"The logger seems to ignore summer time: check it, and set {setting} {where}."
    is_summer = (4 <= moment.month <= 9) == (site.latitude >= 0)
    summer = " If the logger follows summer time, set `clock` to its zone's name." * (
        minutes == 60 and is_summer
    )
    if not is_whole:
        return f"It holds for part of the record, so check whether the logger's clock was set or ran away.{summer}"
    for stamp, part in _STAMP_SHARES.items():
        if (part - _STAMP_SHARES[log.stamp or "end"]) * record.channels[channel].step_s / 60 == minutes:
            return f'Check what a stamp marks: if it is the {stamp} of its interval, set stamp = "{stamp}" {where}.'
    if offset_min % 60 == 0 or minutes % 60 == 0:
        return f"Check `longitude` and `timezone`; if they are right, set {setting} {where}.{summer}"
    return "No time zone fits that, so check `longitude`, and then set the logger's clock."
