"""Finds the periods in which a logger's clock is off, and corrects the record for them.

Offsets are in minutes, and positive when the stamps are ahead of the sun. Each day gives two estimates. A horizon
misleads only the one from dawn and dusk, and a sensor out of level mainly the one from the high sun.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple, Self

import numpy as np

from schemas.settings import Log
from schemas.text import listed, offset_text, parse_zone
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.comparisons import sin_declination
from tiltcore.diagnosis.record import DAY_S, Channel, Record
from tiltcore.diagnosis.state import Diagnosis, duration_text
from tiltcore.diagnosis.statistics import (
    excursions,
    median,
    quantile,
    runs_where,
    share,
    span_of,
    steps_of,
    weighted_median,
)
from tiltcore.solar import sun_at

LEAST_SHIFT_MIN = 12  # 15, less what the estimate may be off by
_LEAST_TWILIGHT_MIN = 20  # where dawn and dusk are the only sign: a horizon moves them by less
_LEAST_PLANE_TWILIGHT_MIN = 30  # shade, or its direction, moves a plane's by more
_BEST_ERROR_MIN = 3.5  # no day's estimate is better: a sensor 1° out of level gives as much
MIN_PER_RAD, _HOUR_RAD = 720 / np.pi, np.pi / 12
_STAMP_SHARES = {"start": 0.0, "middle": 0.5, "end": 1.0}

# Dawn and dusk. Light is a share of the day's brightest hour, and the sun's height is cos z.
_HALF_SATURATED = 0.02  # even a dull morning soon passes this
_LIT_SHARE = 0.01  # less may be the noise of the night
_LEAST_PART_DAY_W_M2 = 50
_DAY_HEIGHT = 0.2  # 12°: above it, a sound sensor shows light
_NIGHT_HEIGHT = -0.3  # −17°: below it, none
_TWILIGHT_ERROR_MIN = 8  # of one day's estimate, where the sun rises straight up
_NO_TWILIGHT_ERROR_MIN = 25  # the same, if the log lacks the hours of dawn or dusk

# The high sun. A misfit is a share of the light.
_LEAST_BEAM_W_M2 = 100  # a weaker beam is lost in the error of ghi less dhi
_CLOUDLESS_MISFIT = 0.02  # any cloud leaves more
_BEAM_MISFIT = 0.08  # clouds dim the level and the normal beam alike, so a day need not be clear
_HORIZON_MISS = 0.2  # in cos z
_WORST_DAY_ERROR_MIN = 8  # half the least shift
_UNDECIDED_ERROR_MIN = 6  # with more, a shift of 15 minutes would not stand out
_WORST_NOON_ERROR_MIN = 10  # with more, dawn and dusk decide alone
_SIGNIFICANT = 3  # times its error, for a shift to be believed
_LEAST_UNCONFIRMED_MIN = 25  # where a few days show no dawn or dusk: a wrong `stamp` at hourly steps gives 30
_CONFIRMED_SHARE = 0.8  # of the shift, that dawn and dusk must show within their error
_BARELY_CONFIRMED_SHARE = 0.6  # the same, with no allowance for error


class _Offsets(NamedTuple):
    minutes: Floats
    error_min: Floats

    def or_else(self, other: "_Offsets") -> "_Offsets":
        """Return these estimates, with the other's on the days that have none."""
        return _Offsets(*np.where(np.isnan(self.minutes), other, self))

    def summary(self, days: slice) -> tuple[float, float]:
        """Return the weighted median of these days, and its likely error."""
        weights = np.nan_to_num(0 * self.minutes[days] + self.error_min[days] ** -2.0)
        middle = float(weighted_median(self.minutes[days], weights))
        error = (0.64 * weights.sum() + 1e-12) ** -0.5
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
        polar = sin_declination(sun, site.latitude)[:, None]
        night_angle = np.arctan2(-sun.east, sun.up * np.cos(latitude) - sun.north * np.sin(latitude))
        since_s = grid.start_s + 1800 + channel.lead_s - night_s[:, None]
        swing = np.cos(latitude) * np.sqrt(1 - polar**2)
        return cls(np.sin(latitude) * polar, swing, night_angle[:, None] + since_s / 3600 * _HOUR_RAD)

    def height(self, offset_min: Floats) -> tuple[Floats, Floats]:
        """Return cos z in the middle of each hour if the stamps are this far ahead, and its change over the hour."""
        angle = (self.hour_angle - np.nan_to_num(offset_min)[:, None] / MIN_PER_RAD).astype(np.float32)
        return self.base + self.swing * np.cos(angle), self.swing * np.abs(np.sin(angle)) * _HOUR_RAD

    def centre_min(self, light: Floats) -> Floats:
        """Return the middle of the lit part of the day. Light is saturated early, so that clouds hardly count."""
        saturated = light / (light + _HALF_SATURATED * light.max(axis=1, keepdims=True) + 1e-12)
        sine, cosine = (
            (saturated * f(self.hour_angle.astype(np.float32))).sum(axis=1) for f in (np.sin, np.cos)
        )
        return np.asarray(np.arctan2(sine, cosine) * MIN_PER_RAD)

    def twilight_offsets(self, hours: Floats) -> _Offsets:
        """Return each day's offset from dawn and dusk, in any weather. `hours` may have any unit, and no night."""
        is_known = ~np.isnan(hours)
        is_reversed = 5 * np.fmax.reduce(hours, axis=1) < -np.fmin.reduce(hours, axis=1)
        light = np.nan_to_num(np.where(is_reversed[:, None], -hours, hours))
        light = np.maximum(light - quantile(light, 0.1)[:, None], 0)
        offset = centre = self.centre_min(light)
        for _ in range(2):  # hourly means move the centre by up to ten minutes, as they do a modelled light's
            height, change = self.height(offset)
            highest = np.maximum(height + 0.01 + change / 2, 0)
            modelled = np.where(highest >= change, highest - change / 2, highest**2 / (2 * change + 1e-9))
            offset = offset + _wrapped(centre - self.centre_min(modelled))
        is_lit = light > _LIT_SHARE * light.max(axis=1, keepdims=True)
        is_daylike = (is_lit | (height < _DAY_HEIGHT)).all(axis=1) & ~(is_lit & (height < _NIGHT_HEIGHT)).any(
            axis=1
        )
        is_daylike &= (height > 0.05).sum(axis=1) >= 4
        sees_twilight = (is_known | (np.abs(height) > _DAY_HEIGHT)).all(axis=1) & (height.min(axis=1) < -0.05)
        is_daylike &= sees_twilight | _shows_middle(light, is_known)
        # Where the sun climbs slowly, a change of cloud passes for a longer time.
        climb = np.sqrt(np.maximum(self.swing**2 - self.base**2, 0.01))[:, 0]
        minutes = np.where(is_daylike, _wrapped(np.where(sees_twilight, offset, centre)), np.nan)
        return _Offsets(minutes, np.where(sees_twilight, _TWILIGHT_ERROR_MIN, _NO_TWILIGHT_ERROR_MIN) / climb)

    def noon_offsets(self, rough_min: Floats, level: Floats, normal: Floats | None = None) -> _Offsets:
        """Return each day's offset from the beam on the `level` against its `normal`, or from a cloudless `level`."""
        height, _ = self.height(rough_min)
        is_high = height > np.clip(0.5 * (self.base + self.swing), 0.1, 0.3)
        strength = (
            np.ones_like(level) if normal is None else np.where(normal > _LEAST_BEAM_W_M2, normal, np.nan)
        )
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
        error = share(np.sqrt(variance), amplitude) * MIN_PER_RAD
        misfit = np.sqrt(share(left, products[:, 3, 3]))
        # The fitted curve must reach zero near the true horizon, or it is a cloud's and not the sun's.
        horizon_miss = np.abs(share(fit[:, 0], amplitude) * self.swing[:, 0] - self.base[:, 0])
        is_cloudless = (misfit < _CLOUDLESS_MISFIT) & (is_used == is_high).all(axis=1)
        is_sunlike = is_cloudless if normal is None else misfit < _BEAM_MISFIT
        is_trusted = (
            is_sunlike & (spare >= 2) & (horizon_miss < _HORIZON_MISS) & (error < _WORST_DAY_ERROR_MIN)
        )
        return _Offsets(
            np.where(is_trusted, _wrapped(angle * MIN_PER_RAD), np.nan), np.hypot(error, _BEST_ERROR_MIN)
        )


def _shows_middle(light: Floats, is_known: Bools) -> Bools:
    """Return the days whose logged part is centred on noon: not half a day, nor some night hours' zero offset."""
    brightest = light.max(axis=1, keepdims=True)
    is_bright = light > brightest / 2
    begins_bright = (is_bright[:, 1:] & ~is_known[:, :-1]).any(axis=1)
    ends_bright = (is_bright[:, :-1] & ~is_known[:, 1:]).any(axis=1)
    return np.asarray((begins_bright == ends_bright) & (brightest[:, 0] > _LEAST_PART_DAY_W_M2))


def _wrapped(offset_min: Floats) -> Floats:
    """Return offsets from −11½ to 12½ hours, so that one of 12 hours does not fall on both sides."""
    return np.asarray((offset_min + 690) % 1440 - 690)


def correct_clock_shifts(diagnosis: Diagnosis) -> None:
    """Judge the first logger against the sun, and each other one against the first, whose clouds it shares."""
    record, (first, *others) = diagnosis.record, [names for _, names in diagnosis.record.loggers]
    twilight, noon = _daily_offsets(record, first)
    clock_min = _shifts_min(diagnosis, first[0], twilight, noon)
    correct_clock(diagnosis, first, clock_min)
    for names in others:
        own, own_noon = _daily_offsets(record, names)
        apart_min, shared_min = _wrapped(own.minutes - twilight.minutes), np.zeros(record.grid.days)
        for days in runs_where(clock_min != 0):
            if abs(median(apart_min[days])) < abs(median(clock_min[days])) / 2:  # as with a wrong zone
                shared_min[days] = clock_min[days]
        own = _Offsets(apart_min + clock_min, own.error_min).or_else(_Offsets(own.minutes, 2 * own.error_min))
        left = (_Offsets(_wrapped(one.minutes - shared_min), one.error_min) for one in (own, own_noon))
        correct_clock(diagnosis, names, shared_min + _shifts_min(diagnosis, names[0], *left))


def correct_clock(diagnosis: Diagnosis, names: list[str], clock_min: Floats, is_named: bool = True) -> None:
    """Take each day's shift off these channels' stamps. Only a shift that `is_named` is reported."""
    if clock_min.any():
        diagnosis.record = diagnosis.record.with_clock(names, 60 * clock_min)
        for name in diagnosis.clock_min.keys() & names:
            diagnosis.clock_min[name] += clock_min * is_named
            diagnosis.corrected[name][clock_min != 0] = True


def _daily_offsets(record: Record, names: list[str]) -> tuple[_Offsets, _Offsets]:
    """Return the estimates from dawn and dusk, and those from the high sun."""
    path = _SunPath.of(record, record.channels[names[0]])
    hours = {name: record.channels[name].mean for name in names if name in record.channels}
    # A horizon, or a sensor's direction, takes least from diffuse light; a beam comes and goes with the clouds.
    ranks = {"dhi": -2.0, "ghi": -1.0, "dni": 180.0, "bhi": 180.0}
    order = sorted(hours, key=lambda name: ranks.get(name) or abs(record.mounts[name].tilts_deg[0]))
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


def _shifts_min(diagnosis: Diagnosis, channel: str, twilight: _Offsets, noon: _Offsets) -> Floats:
    """Return each day's shift, or 0."""
    daily = noon.or_else(_Offsets(twilight.minutes, 1.5 * twilight.error_min))
    steps = steps_of(*daily, spacing=7.5, switch_cost=8)
    least_min = _LEAST_PLANE_TWILIGHT_MIN if channel in diagnosis.normals else _LEAST_TWILIGHT_MIN
    steps = [step._replace(level=_confirmed_min(twilight, noon, step.days, least_min)) for step in steps]
    clock_min = np.zeros(len(daily.minutes))
    for run in excursions(steps, LEAST_SHIFT_MIN):
        days = span_of(run, steps, len(clock_min))
        for first, step in zip([days.start, *(step.days.start for step in run[1:])], run, strict=True):
            clock_min[first : days.stop] = rounded_min(step.level)
    if not clock_min.any() and daily.summary(slice(None))[1] > _UNDECIDED_ERROR_MIN:
        diagnosis.cannot_tell("clock-shift", channel, "Too few clear days to check the clock to 15 minutes.")
    elif not clock_min.any() and np.isnan(noon.minutes).all() and channel == "ghi":
        diagnosis.cannot_tell("clock-shift", channel, "No clear day yet: it is checked only to half an hour.")
    return clock_min


def _confirmed_min(twilight: _Offsets, noon: _Offsets, days: slice, least_twilight_min: float) -> float:
    """Return the shift on these days, or 0 unless dawn and dusk bear it out."""
    (sharp, sharp_error), (rough, rough_error) = noon.summary(days), twilight.summary(days)
    if np.isnan(sharp) or sharp_error > _WORST_NOON_ERROR_MIN:
        return rough if abs(rough) >= least_twilight_min + _SIGNIFICANT * rough_error else 0.0
    # A few days' course may be bent by frost or haze, so then dawn and dusk get no benefit of the doubt.
    is_few = np.count_nonzero(~np.isnan(noon.minutes[days])) < 5
    if is_few and np.isnan(rough) and abs(sharp) < _LEAST_UNCONFIRMED_MIN:
        return 0.0
    leeway = 0 if is_few else 2 * rough_error
    is_denied = rough * np.sign(sharp) + leeway < (
        _CONFIRMED_SHARE if leeway else _BARELY_CONFIRMED_SHARE
    ) * abs(sharp)
    return sharp if abs(sharp) >= _SIGNIFICANT * sharp_error and not is_denied else 0.0


def rounded_min(minutes: float) -> int:
    """Return the shift to five minutes, or a whole or half hour if it is near one, as zones and stamps give."""
    for step_min, within_min in ((60, 12), (30, 4)):
        if abs(minutes - (nearest := step_min * round(minutes / step_min))) <= within_min and nearest:
            return nearest
    return 5 * round(minutes / 5)


def report_clocks(diagnosis: Diagnosis) -> None:
    """A clock that runs away is one finding, and so is a shift that several loggers share."""
    record = diagnosis.as_logged
    shifts: dict[tuple[int, tuple[float, ...]], list[tuple[Log, list[str]]]] = {}
    for log, names in record.loggers:
        clock_min = diagnosis.clock_min[names[0]]
        for days in runs_where(np.abs(clock_min) >= 10):
            shifts.setdefault((days.start, tuple(clock_min[days])), []).append((log, names))
    for (first, daily_min), loggers in shifts.items():
        days, minutes = slice(first, first + len(daily_min)), max(daily_min, key=abs)
        names, files = [name for _, own in loggers for name in own], [f'"{log.files}"' for log, _ in loggers]
        way = "ahead of" if minutes > 0 else "behind"
        message = (
            f"The stamps of {listed(files)} are about {duration_text(abs(minutes))} {way} the sun. "
            f"{_advice(record, loggers[0][0], names[0], days, minutes)}"
        )
        twilight, noon = _daily_offsets(record, loggers[0][1])
        series = {"From the day's course": noon.minutes, "From dawn and dusk": twilight.minutes}
        chart = diagnosis.daily_chart("How far the stamps run ahead of the sun", "Minutes", days, series)
        events = diagnosis.events(names, days, clock_minutes=-diagnosis.clock_min[names[0]])
        channels = [name for name in names if name in record.channels]
        diagnosis.report("clock-shift", channels, days, minutes, message, chart, events)


def _advice(record: Record, log: Log, channel: str, days: slice, minutes: float) -> str:
    """Return what to check, with the `stamp` or the real zone that would mend the shift, where one would."""
    site, is_whole = record.station.site, days == slice(0, record.grid.days)
    zone = parse_zone(log.clock) if log.clock else site.zone
    moment = datetime.fromtimestamp(int(record.grid.start_s[(days.start + days.stop) // 2, 12]), zone)
    zone_min = (moment.utcoffset() or timedelta()).total_seconds() / 60

    def setting_for(shift_min: float) -> str:
        offset_min = float(_wrapped(np.array(zone_min + shift_min)))
        return f'clock = "{offset_text(timedelta(minutes=offset_min))}"'

    setting = setting_for(minutes)
    where = "under its [[logs]] in station.toml"
    if minutes == -60 and moment.dst():
        return f"The logger seems to ignore summer time: check it, and set {setting} {where}."
    is_summer = (4 <= moment.month <= 9) == (site.latitude >= 0)
    hint = " If the logger follows summer time, set `clock` to its zone's name."
    summer = hint if minutes == 60 and is_summer else ""
    if not is_whole:
        return f"It holds for part of the record, so check whether the logger's clock was set or ran away.{summer}"
    step_min, own = record.channels[channel].step_s / 60, _STAMP_SHARES[log.stamp or "end"]
    left_min = {stamp: minutes - (part - own) * step_min for stamp, part in _STAMP_SHARES.items()}
    if stamp := next((one for one, left in left_min.items() if left == 0), None):
        return (
            f'Check what a stamp marks: if it is the {stamp} of its interval, set stamp = "{stamp}" {where}.'
        )
    check = "Check `longitude` and `timezone`; if they are right, set"
    if minutes % 60 == 0 or (zone_min + minutes) % 60 == 0:
        return f"{check} {setting} {where}.{summer}"
    if stamp := next((one for one, left in left_min.items() if left % 60 == 0), None):
        return f'{check} {setting_for(left_min[stamp])} and stamp = "{stamp}" {where}.'
    return "No time zone fits that, so check `longitude`, and then set the logger's clock."
