"""Faults of the signal that a sensor shows by itself: a zero offset, a wrong unit or sign, and a capped range."""

import numpy as np

from schemas.flags import Flag
from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.comparisons import comparisons_of, implied_log_gain
from tiltcore.diagnosis.finding import EventKeys, Finding
from tiltcore.diagnosis.record import Record
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import median, periods_of, quantile, share, steps_of

# A thermopile cools towards the night sky, and so reads a few W/m² below zero.
_OFFSET_ABOVE_W_M2, _OFFSET_BELOW_W_M2, _LARGEST_OFFSET_W_M2 = 4.5, -11.0, 200.0
_FAINT = 0.012  # of the light above the air, at the brightest hour: darker than any cloud
_NIGHT_SUN_UP = -0.1  # 6° below the horizon
# The brightest hour of a clear day nearly anywhere, as a share of the light above the air.
_USUAL_PEAKS = {"ghi": 0.77, "dni": 0.68, "bhi": 0.65, "dhi": 0.38}
# Powers of ten, and kJ, MJ and langleys in an hour.
_UNIT_FACTORS = np.power.outer([1, 10, 100, 1000, 3.6, 1000 / 3.6, 11.63], [1, -1]).ravel()


def find_offsets(diagnosis: Diagnosis) -> None:
    """Find what each sensor reads at night. Sensors with one offset on the same days share a finding."""
    record, up = diagnosis.record, diagnosis.record.sun.up
    is_night = (up + np.maximum(np.roll(up, 1), np.roll(up, -1))) / 2 < _NIGHT_SUN_UP
    found: list[tuple[list[str], slice, float]] = []
    nights = {name: _night_w_m2(diagnosis.values(name), is_night) for name in record.channels}
    for name, night in nights.items():
        excess = np.maximum(night / _OFFSET_ABOVE_W_M2, night / _OFFSET_BELOW_W_M2)
        for days, is_open in periods_of(excess >= 1, excess < 0.6, sound_days=2):
            judged, usual = excess[days][~np.isnan(excess[days])], median(night[days])
            if np.median(judged) < 1 or len(judged) < min(
                2 if judged.max() > 2 else 4, np.sum(~np.isnan(night))
            ):
                continue
            days = slice(
                days.start * (~np.isnan(night[: days.start])).any(), len(night) if is_open else days.stop
            )
            for index, step in enumerate(
                steps_of(night[days], np.full(len(night), 1.5)[days], 1.0, switch_cost=3)
            ):
                rows = slice(days.start + step.days.start * (index > 0), days.stop)
                diagnosis.offset[name][rows] = round(step.level, 1) * diagnosis.gain[name][rows]
            diagnosis.corrected[name][days] = True
            alike = [
                one
                for one in found
                if _overlap(one[1], days) > 0.7 and abs(one[2] - usual) < 0.3 * abs(usual)
            ]
            if alike:
                alike[0][0].append(name)
            else:
                found.append(([name], days, usual))
    for names, days, usual in found:
        message = (
            f"{listed(names)} read {usual:+.0f} W/m² at night, and so as much too {'much' if usual > 0 else 'little'} "
            "by day. Check the cable's shield and earth, damp in the plugs, and the zero of the logger's input."
        )
        events: list[EventKeys] = []
        for name in names:
            setting = -diagnosis.offset[name][:, 0] / _scale_in_force(record, name)
            setting = np.array([float(f"{one:.3g}") or np.nan for one in setting])
            events += diagnosis.events([name], days, offset=setting)
        chart = diagnosis.daily_chart(
            "Readings at night", "W/m²", days, {name: (nights[name], "points") for name in names}
        )
        period_s, is_open = diagnosis.period_s(names[0], days), days.stop == record.grid.days
        diagnosis.findings.append(
            Finding("offset", names, period_s, round(usual, 1), message, is_open, chart, events)
        )


def _night_w_m2(hours: Floats, is_night: Bools) -> Floats:
    """Return each day's median at night. It is no offset if the sensor falls well below it at another hour."""
    night = np.where(is_night, hours, np.nan)
    level, count = quantile(night), (~np.isnan(night)).sum(axis=1)
    by_day = np.fmin.reduce(np.where(is_night, np.nan, hours), axis=1)
    is_offset = (
        (count >= 2) & (np.abs(level) < _LARGEST_OFFSET_W_M2) & ~(by_day < level - 0.6 * np.abs(level) - 5)
    )
    return np.where(is_offset, level, np.nan)


def _scale_in_force(record: Record, name: str) -> Floats:
    """Return the factor that the station's events apply on each day. An event's offset is added before it."""
    noons_s, scale = record.grid.start_s[:, 12], np.ones(record.grid.days)
    for one in record.station.corrections:
        if (one.channel, one.action) == (name, "scale"):
            scale[(noons_s >= one.first_s) & (noons_s <= one.last_s)] = one.value
    return scale


def _overlap(one: slice, other: slice) -> float:
    """Return the share of two periods' days that they have in common."""
    first, second, third, fourth = sorted((one.start, one.stop, other.start, other.stop))
    return float((third - second) / (fourth - first) * (one.start < other.stop and other.start < one.stop))


def find_wrong_units(diagnosis: Diagnosis) -> list[tuple[list[str], slice, float, bool]]:
    """Correct for light that is far above or below any sky's, or negative.

    Returns the channels, days and factor of each such fault, and whether the factor is known well enough to apply.
    """
    record, faults = diagnosis.record, []
    peaks = {name: _peak_clearness(record, name) for name in record.channels}

    def factor_of(name: str, days: slice) -> float:
        peak = peaks[name][days]
        return float(quantile(np.abs(peak), 0.85) * np.sign(median(peak))) / _USUAL_PEAKS.get(name, 0.9)

    for name, peak in peaks.items():
        # Other sensors tell a small factor better. Without them it shows only on the clearest days.
        highest = 5 if name in record.planes else 1.0 if list(peaks) == ["ghi"] else 1.3
        is_judged = ~np.isnan(peak) & (diagnosis.gain[name][:, 0] == 1)
        for is_off in (peak > highest, peak < -0.03, _is_faint(record, name, peak)):
            for days, _ in periods_of(
                is_off & is_judged, is_judged, sound_days=60 if len(peaks) == 1 else 20
            ):
                # Where only the dull days are too faint, the comparisons find the true period.
                around = np.abs(peak[max(days.start - 2, 0) : days.stop + 2])
                is_partial = ((around >= _FAINT) & (around < 0.1)).mean() > 0.15
                if is_off[days].sum() >= min(3, np.count_nonzero(~np.isnan(peak))) and not is_partial:
                    days, times = _widened(days, peak), factor_of(name, days)
                    names = [one for one in peaks if _is_nearer(factor_of(one, days), times) or one == name]
                    faults.append((names, days, *_correct_unit(diagnosis, names, days, times)))
    return [fault for fault in faults if fault[2] != 1]


def _is_nearer(factor: float, times: float) -> bool:
    """True if a factor is nearer to `times` than to 1, and not merely that of a dead sensor."""
    return (
        not 0.4 < times < 2.5
        and factor / times > 0.2
        and abs(np.log(factor / times)) < min(abs(np.log(abs(factor))) + (times < 0) * 9, 1.6)
    )


def _widened(days: slice, peak: Floats) -> slice:
    """Dull days at either end of the record hide too high a reading, and do not disprove it."""
    most = 7 if median(peak[days]) > 1 else 1
    before, after = (np.count_nonzero(~np.isnan(one)) for one in (peak[: days.start], peak[days.stop :]))
    return slice(0 if before < most else days.start, len(peak) if after < most else days.stop)


def _correct_unit(diagnosis: Diagnosis, names: list[str], days: slice, times: float) -> tuple[float, bool]:
    """Return the factor, as a sound sensor or the nearest unit gives it, and whether either did.

    A moderate factor on a sensor with a witness is left to the comparisons, and returned as 1.
    """
    for name in names:
        diagnosis.gain[name][days] = times
    scene = diagnosis.scene()
    scene = scene[(scene.day >= days.start) & (scene.day < days.stop)]

    def error_of(name: str) -> float:
        witness = next(
            (one for one in comparisons_of(scene) if not one.is_rough and name in one.sensors), None
        )
        return median(implied_log_gain(witness, scene, name)[witness.applies(scene)]) if witness else np.nan

    if "dhi" not in names and len(names) > 1 and abs(error_of("dhi") - np.log(abs(times))) < 0.4:
        names.append("dhi")  # its own peak says little
    error = error_of(names[0]) if len(names) == 1 else np.nan
    times *= np.exp(np.nan_to_num(error))
    misses = np.abs(np.log(abs(times) / _UNIT_FACTORS))
    is_unit = bool(misses.min() < (0.2 if np.isnan(error) else 0.08))
    times = float(np.sign(times) * _UNIT_FACTORS[misses.argmin()] if is_unit else times)
    times = 1.0 if 0.2 < times < 5 and not np.isnan(error) else times
    for name in names:
        diagnosis.gain[name][days] = times
        diagnosis.corrected[name][days] |= times != 1
    return times, is_unit or not np.isnan(error)


def _peak_clearness(record: Record, name: str) -> Floats:
    """Return each day's greatest reading under a high sun, with its sign, as a share of the light above the air."""
    top = record.top_w_m2
    is_high = top > np.maximum(0.7 * top.max(axis=1, keepdims=True), 150)
    above = np.where(is_high, record.sun.extraterrestrial_w_m2 if name == "dni" else top, np.nan)
    clearness = record.means[name] / above
    highest, lowest = np.fmax.reduce(clearness, axis=1), np.fmin.reduce(clearness, axis=1)
    return np.asarray(np.where(-lowest > np.abs(highest), lowest, highest))


def _is_faint(record: Record, name: str, peak: Floats) -> Bools:
    """True on days far darker than any cloud that yet rise and fall with the sun, which a dead sensor's do not."""
    if not (is_faint := (peak > 0) & (peak < _FAINT)).any():
        return is_faint
    hours = record.means[name]
    by_night = np.nan_to_num(np.fmax.reduce(np.where(record.sun.up < -0.2, np.abs(hours), np.nan), axis=1))
    by_day = np.where(record.is_sunlit, hours, np.nan)
    brightest, dimmest = np.fmax.reduce(by_day, axis=1), np.fmin.reduce(by_day, axis=1)
    is_faint &= (by_night < 0.2 * brightest) & (dimmest < 0.9 * brightest)
    if name in ("dni", "bhi"):  # no beam is no fault, unless global light is as faint
        is_faint &= "ghi" in record.channels and _peak_clearness(record, "ghi") < _FAINT
    is_seen = is_faint | (peak >= _FAINT)
    # Snow leaves a sensor as dark for some days, but a unit is wrong for weeks or from the start.
    return np.asarray(is_faint & (~record.is_cold | (is_faint.sum() > min(21, 0.7 * is_seen.sum()))))


def find_caps(diagnosis: Diagnosis) -> None:
    """Find a sensor that never passes one value, which it holds for whole hours on several days."""
    record = diagnosis.record
    for name, channel in record.channels.items():
        held = channel.readings.value[channel.readings.flags & int(Flag.STUCK) != 0]
        hours = np.where(channel.measured_s > 0, channel.partial_mean, np.nan)
        peaks = np.fmax.reduce(hours, axis=1)
        values, counts = np.unique(
            np.append(hours[hours > 200], held[held > 200]).round(2), return_counts=True
        )
        for limit in values[np.argsort(-counts, kind="stable")[:1]]:
            is_at = np.abs(channel.mean_with_stuck - limit) < 0.01
            is_reached = (
                is_at.any(axis=1)
                & ~(peaks > limit + 0.01)
                & (channel.mean_with_stuck < 0.9 * limit).any(axis=1)
            )
            for days, is_open in periods_of(is_reached, peaks > limit + 0.01):
                if is_reached[days].sum() >= 3 and is_at[days].sum() >= 1.5 * is_reached[days].sum():
                    _report_cap(diagnosis, name, days, float(limit), is_at, is_open)


def _report_cap(
    diagnosis: Diagnosis, name: str, days: slice, limit: float, is_at: Bools, is_open: bool
) -> None:
    hours = diagnosis.record.channels[name].mean_with_stuck
    diagnosis.removed[name][days] |= hours[days] > 0.9 * limit
    size_pct = round(
        100 * float(share(np.array(is_at[days].sum()), np.array(diagnosis.record.is_sunlit[days].sum()))), 1
    )
    message = (
        f"{name} never passes {limit:g} W/m², and stays at that value for {size_pct:g} % of the sunlit hours, so its "
        "sums are too low. Check the range of the logger's input, and any limit in its program or in an amplifier."
    )
    chart = diagnosis.light_chart(f"The readings of {name}", days, {name: hours})
    candidates = ["a capped input", "a capped amplifier"]
    period_s = diagnosis.period_s(name, days)
    diagnosis.findings.append(
        Finding("unexplained", [name], period_s, size_pct, message, is_open, chart, (), candidates)
    )
