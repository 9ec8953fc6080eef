"""Faults that show in the signal itself: a wrong unit or sign, a zero offset, a capped range, swapped columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.comparisons import cloudless_ghi, comparisons_of, implied_log_gain
from tiltcore.diagnosis.record import Record
from tiltcore.diagnosis.snow import LONGEST_COVER_DAYS
from tiltcore.diagnosis.state import Diagnosis, EventKeys
from tiltcore.diagnosis.statistics import median, periods_of, quantile, share, steps_of

# A thermopile cools towards the night sky, and so reads a few W/m² below zero.
_OFFSET_ABOVE_W_M2, _OFFSET_BELOW_W_M2, _LARGEST_OFFSET_W_M2 = 4.5, -11.0, 200.0
_NIGHT_SUN_UP = -0.1  # 6° below the horizon
# A day's brightest hour, as a share of the light above the air: on a clear day nearly anywhere, and below any cloud.
_USUAL_PEAKS, _FAINT_PEAK = {"ghi": 0.77, "dni": 0.68, "bhi": 0.65, "dhi": 0.38}, 0.012
# Powers of ten, and kJ, MJ and langleys in an hour; and by how much a factor may miss each.
_UNIT_FACTORS = np.power.outer([1, 10, 100, 1000, 3.6, 1000 / 3.6, 11.63], [1, -1])
_UNIT_TOLERANCES = np.array([[0.2]] * 4 + [[0.1]] * 3)
_LOWEST_CAP_W_M2 = 200  # lower values repeat by chance

# Wrong units. Peaks are shares of the light above the air, as in _USUAL_PEAKS.
_USUAL_PLANE_PEAK = 0.9  # a tilt gains a little over ghi
_CLEAR_DAY_QUANTILE = 0.85  # of the days: nearly every climate has so many clear ones
_HIGHEST_PLANE_PEAK = 5  # a steep plane under a low sun gets several times the level's light
_HIGHEST_PEAK = 1.3  # bright clouds add no more for a whole hour
_REVERSED_PEAK = 0.03  # further below zero than an offset goes
_LONE_SOUND_DAYS = 60  # that end a wrong unit: dull weather can hide it for long
_SOUND_DAYS = 20  # the same, with other sensors
_DULL_PEAK = 0.1  # of an overcast day
_MOST_DULL_SHARE = 0.15  # of the days in and around a faint period
_SMALL_FACTOR = 0.4  # between these two, the weather could do as much
_LARGE_FACTOR = 2.5
_MEASURED_TOLERANCE = 0.08  # by which a factor that another sensor gives may miss a unit

# Offsets.
_NIGHT_SCATTER_W_M2 = 1.5  # from one night to the next
_SHARED_OFFSET_WITHIN = 0.3  # sensors whose offsets differ by a smaller share have one cause
_SOUND_OFFSET_SHARE = 0.6  # of the least size; a lower bar to end a finding keeps it from flickering

# Capped and swapped signals. A misfit is a share of the light.
_LEAST_CAPPED_HOURS = 5  # of one value; fewer may be chance
_NEAR_CAP = 0.9  # an hour's mean above this share of the cap may hold capped minutes
_SWAPPED_PLANE_MISFIT = 0.2  # beyond the model's error
_SWAP_LEAVES = 0.4  # of the misfit, at most
_MODEL_MISFIT = 0.08  # of a sound plane
_FAILED_CLOSURE = 0.12  # well beyond BSRN's 8 %
_MENDED_CLOSURE = 0.04  # too good to come by chance
_SOUND_CLOSURE = 0.06  # within BSRN's limit
_MENDED_DAYS_SHARE = 0.6  # of the failing days, that a swap must mend


class WrongUnit(NamedTuple):
    channels: list[str]
    days: slice
    times: float
    is_exact: bool  # a sound sensor or a known unit gives the factor


def find_wrong_units(diagnosis: Diagnosis) -> list[WrongUnit]:
    """Return the periods with light far above or below any sky's, or negative, and correct for them."""
    record, faults = diagnosis.record, []
    peaks = {name: _peak_clearness(diagnosis, name) for name in record.channels}

    def factor_of(name: str, days: slice) -> float:
        peak = peaks[name][days]
        return float(quantile(np.abs(peak), _CLEAR_DAY_QUANTILE) * np.sign(median(peak))) / _USUAL_PEAKS.get(
            name, _USUAL_PLANE_PEAK
        )

    for name, peak in peaks.items():
        highest = _HIGHEST_PLANE_PEAK if name in record.planes else _HIGHEST_PEAK
        is_judged = ~np.isnan(peak) & (diagnosis.gain[name][:, 0] == 1)
        sound_days = _LONE_SOUND_DAYS if len(peaks) == 1 else _SOUND_DAYS
        for is_off in (peak > highest, peak < -_REVERSED_PEAK, _is_faint(record, name, peaks)):
            for days, _ in periods_of(is_off & is_judged, is_judged, sound_days):
                # Where only the dull days are too faint, the comparisons find the true period.
                around = np.abs(peak[max(days.start - 2, 0) : days.stop + 2])
                is_partial = ((around >= _FAINT_PEAK) & (around < _DULL_PEAK)).mean() > _MOST_DULL_SHARE
                if is_off[days].sum() >= min(3, np.count_nonzero(~np.isnan(peak))) and not is_partial:
                    days, times = _widened(days, peak), factor_of(name, days)
                    names = [one for one in peaks if one == name or _shares(factor_of(one, days), times)]
                    faults.append(_correct_unit(diagnosis, names, days, times))
    return [fault for fault in faults if fault.times != 1]


def _peak_clearness(diagnosis: Diagnosis, name: str) -> Floats:
    """Return each day's greatest reading under a high sun, with its sign, as a share of the light above the air."""
    record, top = diagnosis.record, diagnosis.record.top_w_m2
    is_high = top > np.maximum(0.7 * top.max(axis=1, keepdims=True), 150)
    above = np.where(is_high, record.sun.extraterrestrial_w_m2 if name == "dni" else top, np.nan)
    highest, lowest = (
        extreme.reduce(diagnosis.values(name) / above, axis=1) for extreme in (np.fmax, np.fmin)
    )
    return np.asarray(np.where(-lowest > np.abs(highest), lowest, highest))


def _is_faint(record: Record, name: str, peaks: dict[str, Floats]) -> Bools:
    """True on days far darker than any cloud that yet rise and fall with the sun, which a dead sensor's do not."""
    peak = peaks[name]
    if not (is_faint := (peak > 0) & (peak < _FAINT_PEAK)).any():
        return is_faint
    hours = record.means[name]
    by_night = np.nan_to_num(np.fmax.reduce(np.where(record.sun.up < -0.2, np.abs(hours), np.nan), axis=1))
    by_day = np.where(record.is_sunlit, hours, np.nan)
    brightest, dimmest = np.fmax.reduce(by_day, axis=1), np.fmin.reduce(by_day, axis=1)
    is_faint &= (by_night < 0.2 * brightest) & (dimmest < 0.9 * brightest)
    if name == record.direct:  # no beam is no fault, unless global light is as faint
        is_faint &= peaks.get("ghi", 1) < _FAINT_PEAK
    # Snow leaves a sensor as dark for some days, but a unit is wrong for weeks or from the start.
    is_lasting = is_faint.sum() > min(LONGEST_COVER_DAYS, 0.7 * (is_faint | (peak >= _FAINT_PEAK)).sum())
    return np.asarray(is_faint & (~record.is_cold | is_lasting))


def _shares(factor: float, times: float) -> bool:
    """True if a channel's factor is nearer to a large one, `times`, than to 1, and is not that of a dead sensor."""
    is_nearer = factor / times > 0.2 and (times < 0 or abs(np.log(factor / times)) < abs(np.log(factor)))
    return bool(is_nearer and factor / times < 5 and not _SMALL_FACTOR < times < _LARGE_FACTOR)


def _widened(days: slice, peak: Floats) -> slice:
    """Return the days, reaching an end of the record if only a few lie between: dull days hide too high a reading."""
    most = 7 if median(peak[days]) > 1 else 1
    before, after = (np.count_nonzero(~np.isnan(one)) for one in (peak[: days.start], peak[days.stop :]))
    return slice(0 if before < most else days.start, len(peak) if after < most else days.stop)


def _correct_unit(diagnosis: Diagnosis, names: list[str], days: slice, times: float) -> WrongUnit:
    """A moderate factor on a sensor with a witness is left to the comparisons, and returned as 1."""
    for name in names:
        diagnosis.gain[name][days] = times
    scene = diagnosis.scene(days)

    def error_of(name: str) -> float:
        for witness in (one for one in comparisons_of(scene) if not one.is_rough and name in one.sensors):
            return median(implied_log_gain(witness, scene, name)[witness.applies(scene)])
        return np.nan

    if "dhi" not in names and len(names) > 1 and abs(error_of("dhi") - np.log(abs(times))) < 0.4:
        names.append("dhi")  # its own peak says little
    error = error_of(names[0]) if len(names) == 1 else np.nan
    is_measured, times = not np.isnan(error), times * np.exp(np.nan_to_num(error))
    misses = np.abs(np.log(abs(times) / _UNIT_FACTORS)) / (
        _MEASURED_TOLERANCE if is_measured else _UNIT_TOLERANCES
    )
    if misses.min() < 1:
        times = np.sign(times) * _UNIT_FACTORS.flat[misses.argmin()]
    times = 1.0 if is_measured and 0.2 < times < 5 else float(times)
    for name in names:
        diagnosis.gain[name][days] = times
        diagnosis.corrected[name][days] |= times != 1
    return WrongUnit(names, days, times, is_measured or bool(misses.min() < 1))


def find_offsets(diagnosis: Diagnosis) -> None:
    """Find what each sensor reads at night. Sensors with one offset on the same days share a finding."""
    record, found = diagnosis.record, list[tuple[list[str], slice, float]]()
    nights = {name: _night_w_m2(record, diagnosis.values(name)) for name in record.channels}
    for name, night in nights.items():
        for days in _offset_periods(night):
            steps = steps_of(night[days], 0 * night[days] + _NIGHT_SCATTER_W_M2, spacing=1, switch_cost=3)
            for first, step in zip([0, *(step.days.start for step in steps[1:])], steps, strict=True):
                rows = slice(days.start + first, days.stop)
                diagnosis.offset[name][rows] = round(step.level, 1) * diagnosis.gain[name][rows]
            diagnosis.corrected[name][days], usual = True, median(night[days])
            for names, other, size in found:
                if (
                    max(abs(days.start - other.start), abs(days.stop - other.stop)) <= 2
                    and abs(size / usual - 1) < _SHARED_OFFSET_WITHIN
                ):
                    names.append(name)
                    break
            else:
                found.append(([name], days, usual))
    for names, days, usual in found:
        message = (
            f"{listed(names)} read {usual:+.0f} W/m² at night, and so as much too {'much' if usual > 0 else 'little'} "
            "by day. Check the cable's shield and earth, damp in the plugs, and the zero of the logger's input."
        )
        chart = diagnosis.daily_chart(
            "Readings at night", "W/m²", days, {name: nights[name] for name in names}
        )
        events = [event for name in names for event in _offset_events(diagnosis, name, days)]
        diagnosis.report("offset", names, days, usual, message, chart, events)


def _night_w_m2(record: Record, hours: Floats) -> Floats:
    """Return each day's median at night. It is no offset if the sensor falls well below it at another hour."""
    up = record.sun.up
    is_night = (up + np.maximum(np.roll(up, 1), np.roll(up, -1))) / 2 < _NIGHT_SUN_UP
    level, count = quantile(np.where(is_night, hours, np.nan)), (is_night & ~np.isnan(hours)).sum(axis=1)
    is_undercut = np.fmin.reduce(np.where(is_night, np.nan, hours), axis=1) < level - 0.6 * np.abs(level) - 5
    return np.where((count >= 2) & (np.abs(level) < _LARGEST_OFFSET_W_M2) & ~is_undercut, level, np.nan)


def _offset_periods(night: Floats) -> list[slice]:
    """Return the periods with an offset: four nights, or two of twice the least size, or all of a shorter record."""
    excess, periods = np.maximum(night / _OFFSET_ABOVE_W_M2, night / _OFFSET_BELOW_W_M2), []
    known = np.flatnonzero(~np.isnan(night))
    for days, is_open in periods_of(excess >= 1, excess < _SOUND_OFFSET_SHARE, sound_days=2):
        judged = excess[days][~np.isnan(excess[days])]
        if np.median(judged) >= 1 and len(judged) >= min(2 if judged.max() > 2 else 4, len(known)):
            periods.append(
                slice(days.start if days.start > known[0] else 0, len(night) if is_open else days.stop)
            )
    return periods


def _offset_events(diagnosis: Diagnosis, name: str, days: slice) -> list[EventKeys]:
    """Return the remedy. An event's offset is added before any scale that the station's own events apply."""
    noons_s, offset = diagnosis.record.grid.start_s[:, 12], -diagnosis.offset[name][:, 0]
    for one in diagnosis.record.station.corrections:
        if (one.channel, one.action) == (name, "scale"):
            offset[(noons_s >= one.first_s) & (noons_s <= one.last_s)] /= one.value
    return diagnosis.events([name], days, offset=np.array([float(f"{one:.3g}") or np.nan for one in offset]))


def find_caps(diagnosis: Diagnosis) -> None:
    """Find a sensor that never passes one value, which it holds for whole hours on several days."""
    for name, channel in diagnosis.record.channels.items():
        hours = channel.mean_with_stuck.round(2)
        values, counts = np.unique(hours[hours > _LOWEST_CAP_W_M2], return_counts=True)
        if counts.max(initial=0) < _LEAST_CAPPED_HOURS:
            continue
        limit, peaks = values[counts.argmax()], np.fmax.reduce(hours, axis=1)
        held_h = (hours == limit).sum(axis=1) * (peaks == limit) * (hours < _NEAR_CAP * limit).any(axis=1)
        for days, is_open in periods_of(held_h > 0, peaks > limit):
            if (
                (count := np.count_nonzero(held_h[days])) >= 3
                and held_h[days].max() >= 3
                and held_h[days].sum() >= 1.5 * count
            ):
                diagnosis.removed[name][days] |= hours[days] > _NEAR_CAP * limit
                size_pct = 100 * held_h[days].sum() / max(diagnosis.record.is_sunlit[days].sum(), 1)
                message = (
                    f"{name} never passes {limit:g} W/m², and stays there for {size_pct:.1f} % of the sunlit hours, so "
                    "its sums are too low. Check the range of the logger's input, and any limit in its program."
                )
                chart, causes = diagnosis.light_chart(days, [name]), ["a capped input", "a capped amplifier"]
                diagnosis.report("unexplained", [name], days, size_pct, message, chart, (), is_open, causes)


def find_swapped_plane(diagnosis: Diagnosis) -> None:
    """Find a plane and ghi that suit the model, and a clear sky, only once they change places."""
    if "ghi" not in diagnosis.record.channels or not diagnosis.record.planes:
        return
    scene = diagnosis.scene()
    scene = scene[scene.value("ghi") > 0.5 * cloudless_ghi(scene.sun, scene.clear_dni)]
    scene = scene[np.arange(0, len(scene.day), len(scene.day) // 500 + 1)]
    for name in diagnosis.record.planes if len(scene.day) >= 10 else ():
        swapped = replace(
            scene, values={**scene.values, name: scene.values["ghi"], "ghi": scene.values[name]}
        )
        witnesses = [
            one for one in comparisons_of(scene) if one.sensors[0] in (name, "ghi") and one.against != name
        ]
        as_read, mended = (
            np.array([quantile(np.abs(one.residual(hours)[one.applies(scene)]), 0.7) for one in witnesses])
            for hours in (scene, swapped)
        )
        if (
            np.nanmax(as_read, initial=0) > _SWAPPED_PLANE_MISFIT
            and not (mended > np.maximum(_SWAP_LEAVES * as_read, _MODEL_MISFIT)).any()
        ):
            message = (
                f"{name} and ghi make sense only if they change places. Check their columns and their cables."
            )
            days = slice(0, diagnosis.record.grid.days)
            size_deg = np.degrees(np.arccos(scene.normals[name][2, -1]))
            diagnosis.report(
                "orientation",
                [name, "ghi"],
                days,
                size_deg,
                message,
                diagnosis.light_chart(days, [name, "ghi"]),
            )
            diagnosis.removed[name][:] = diagnosis.removed["ghi"][:] = True
            return


def find_swapped_columns(diagnosis: Diagnosis) -> None:
    """Find components that add up only once two of them change places."""
    record, names = diagnosis.record, ["ghi", "dni", "dhi"]
    if not set(names) <= record.channels.keys():
        return
    lights = np.array([diagnosis.values(name) for name in names])
    lights = np.where(record.is_sunlit & ~np.isnan(lights.sum(axis=0)), lights, 0)

    def misfit(order: list[int]) -> Floats:
        ghi, dni, dhi = (lights[part] for part in order)
        return share(np.abs(dni * record.sun.up + dhi - ghi).sum(axis=1), ghi.sum(axis=1))

    as_read = misfit([0, 1, 2])
    is_suspect = (as_read > _FAILED_CLOSURE) & ((lights.max(axis=0) > 50).sum(axis=1) >= 4)
    for order in ([0, 2, 1], [2, 1, 0], [1, 0, 2]) if is_suspect.any() else ():
        swapped, pair = misfit(order), [names[part] for part in range(3) if order[part] != part]
        is_swapped, is_sound = (
            is_suspect & (swapped < _MENDED_CLOSURE),
            (as_read < _SOUND_CLOSURE) & (swapped > _FAILED_CLOSURE),
        )
        for days, is_open in periods_of(is_swapped, is_sound):
            if is_swapped[days].sum() >= _MENDED_DAYS_SHARE * is_suspect[days].sum():
                days = slice(
                    days.start * bool(is_sound[: days.start].any()), len(swapped) if is_open else days.stop
                )
                message = (
                    f"The components add up only if {listed(pair)} change places. Check their columns under "
                    "[logs.columns] in station.toml, and their cables."
                )
                chart = diagnosis.light_chart(days, names)
                diagnosis.report("closure", pair, days, 100 * median(as_read[days]), message, chart)
                for name in pair:
                    diagnosis.removed[name][days] = True
