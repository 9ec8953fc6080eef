"""Words the lasting errors as findings, each with its remedy, and says what could not be checked."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from schemas.text import listed
from tiltcore.arrays import Floats
from tiltcore.diagnosis.changes import Change
from tiltcore.diagnosis.comparisons import Comparison
from tiltcore.diagnosis.series import LEAST_CHANGE, LEAST_LEAN_RAD, TILT_DAYS, DailySeries
from tiltcore.diagnosis.signals import WrongUnit
from tiltcore.diagnosis.state import Diagnosis, EventKeys
from tiltcore.diagnosis.statistics import median, periods_of, quantile, share, span

_IRREGULAR_ERROR, _IRREGULAR_DAYS = 0.1, 5
_WINDOW_DAYS, _LEAST_SCORED_DAYS = 30, 7
_CHECK_CONSTANT = "Check the logger's calibration constant, and `scale` and `unit` under [logs.columns]."
# The check that tells each cause from the others.
_CHECKS = {
    "clock-shift": "Check first the clock of the logger of {}.",
    "orientation": "Check first the mount of {}, with a spirit level and a compass.",
    "shade": "Check first what stands between {} and the low sun.",
    "drift": "Check first whether cleaning {} brings it back.",
    "scale": "Check {} against a spare pyranometer, side by side, for one sunny day.",
    "model-error": "Check `albedo` in station.toml, and what stands around {}.",
    "snow": "Check first whether snow lay in front of {}.",
}
_SAME_DAYS_SHARE = 0.7  # of two changes' days, for them to be one fault
_REST_SHARE = 0.55  # of a fault's size, that its first fit may have missed
_UNEVEN_SHARE = 0.75  # a step's smaller days are nearer to its larger ones
_LEAST_SIZES = {"scale": LEAST_CHANGE, "drift": LEAST_CHANGE, "orientation": LEAST_LEAN_RAD}
_ADJOINING_DAYS = 2  # by which the dates of a change may be off
_FLAT_DEG = 3  # a flatter plane shows no azimuth
_LASTING_UNIT_DAYS = 10  # an odd factor for fewer days may be a wrong column

# What each search needs.
_BRIGHT_DAY_ERROR = 0.05  # of a day's level: the least drift
_SUNNY_DAY_ERROR_RAD = np.radians(3)  # of a day's azimuth
_AZIMUTH_DAYS = 5  # sunny ones; haze can make a few lopsided
_DRIFT_DAYS = 21  # bright ones, to tell a slope from the weather


def joined(changes: list[Change]) -> list[Change]:
    """Return one change for each fault. The search may have come upon a fault in several parts."""
    kept: list[Change] = []
    for change in (one for one in changes if one.kind != "clock-shift" or one.rivals):
        whole = change  # it may be the missing part between two others
        while (index := next((at for at, one in enumerate(kept) if _is_part(whole, one)), None)) is not None:
            whole = _merged(kept.pop(index), whole)
        kept.append(whole)
    # What was corrected too far, and then back, is no fault.
    return [one for one in kept if np.linalg.norm(one.parameters) >= _LEAST_SIZES.get(one.kind, 0)]


def _is_part(change: Change, earlier: Change) -> bool:
    """True for the same days, for the small rest of a period's fault, and for a gain that follows on a like one."""
    is_gain = {change.kind, earlier.kind} <= {"scale", "drift"}
    if change.sensor != earlier.sensor or not (is_gain or change.kind == earlier.kind):
        return False
    own, other = (one.suspicion.shape > 0 for one in (change, earlier))
    apart_days = max(change.days.start, earlier.days.start) - min(change.days.stop, earlier.days.stop)
    is_next = (
        is_gain and change.parameters[0] * earlier.parameters[0] > 0 and abs(apart_days) <= _ADJOINING_DAYS
    )
    is_rest = (
        np.linalg.norm(change.parameters) < _REST_SHARE * np.linalg.norm(earlier.parameters)
        and not other.all()
    )
    return bool(
        (own & other).sum() > _SAME_DAYS_SHARE * (own | other).sum()
        or is_next
        or (is_rest and apart_days <= _ADJOINING_DAYS)
    )


def _merged(earlier: Change, change: Change) -> Change:
    """Return two changes as one. A loss of uneven size is a drift: dirt comes and goes in stages."""
    total = np.sum([one.parameters[:, None] * one.suspicion.shape for one in (earlier, change)], axis=0)
    sizes, kind = np.linalg.norm(total, axis=0), earlier.kind
    known = sizes[sizes > 0]
    if kind in ("scale", "drift"):
        is_staged = quantile(known, 0.2) < _UNEVEN_SHARE * quantile(known, 0.8) and (
            kind == "drift" or total.sum() < 0
        )
        kind = "drift" if is_staged else "scale"
    usual = np.argmax(sizes) if kind == "drift" else np.argmin(np.abs(sizes - np.median(known)))
    suspicion = replace(earlier.suspicion, shape=sizes / sizes[usual])
    return replace(earlier, kind=kind, suspicion=suspicion, parameters=total[:, usual])


def report_change(diagnosis: Diagnosis, change: Change) -> None:
    comparison, days, name = change.suspicion.comparison, change.days, change.sensor
    title = f"{comparison.sensors[0]} against {comparison.against}"
    level_pct = 100 * np.expm1(change.daily_level)
    chart = diagnosis.daily_chart(title, "%", days, {"Each day": level_pct})
    causes = [(change.kind, name), *change.rivals]
    kind = "unexplained" if change.rivals else change.kind
    names = list(dict.fromkeys(one for _, one in causes))
    size, message, events = _WORDINGS[kind](diagnosis, change)
    planes = diagnosis.record.planes
    if (
        comparison.is_modelled
        and change.kind in ("scale", "drift")
        and name not in planes
        and len(planes) > 1
    ):
        message += f" All the planes ({listed(planes)}) are off alike, which points to {name}."
    candidates = [f"{cause} of {sensor}" for cause, sensor in causes if change.rivals]
    diagnosis.report(kind, names, days, size, message, chart, events, candidates=candidates)


Wording = tuple[float, str, list[EventKeys]]  # the size, the message and the remedy


def _unexplained(diagnosis: Diagnosis, change: Change) -> Wording:
    comparison, causes = change.suspicion.comparison, [(change.kind, change.sensor), *change.rivals]
    size_pct = 100 * float(np.expm1(change.suspicion.size))
    how = f"about {abs(size_pct):.0f} % {'above' if size_pct > 0 else 'below'}"
    if change.kind in ("orientation", "clock-shift") and abs(size_pct) < 3:
        size_pct = 100 * float(np.sin(np.linalg.norm(change.parameters)))
        how = f"some {size_pct:.0f} % too much at one time of day and too little at another, against"
    kind, sensor = min(causes, key=lambda cause: list(_CHECKS).index(cause[0]))
    message = (
        f"{comparison.sensors[0]} reads {how} what is expected from {comparison.against}. The record cannot tell "
        f"which cause it is: {listed([f'{kind} of {sensor}' for kind, sensor in causes])} fit about equally. "
    )
    return round(size_pct, 1), message + _CHECKS[kind].format(sensor), []


def _scale(diagnosis: Diagnosis, change: Change) -> Wording:
    times = float(f"{np.exp(change.parameters[0]):.3g}")
    against = "a clear sky gives" if change.suspicion.comparison.is_rough else "the other sensors imply"
    message = f"{change.sensor} reads about {times:g} times what {against}. "
    stepped = "It changed in one step: check that it is clean, and whether it or its constant was changed."
    message += _CHECK_CONSTANT if change.suspicion.is_whole else stepped
    return times, message, _gain_events(diagnosis, change.sensor, change.days)


def _drift(diagnosis: Diagnosis, change: Change) -> Wording:
    size_pct, grid = round(100 * float(np.expm1(change.parameters[0])), 1), diagnosis.record.grid
    message = f"{change.sensor} has slid by {size_pct:+.0f} % against the other sensors. "
    if change.days.stop < grid.days:
        message += (
            f"It came back by {grid.date_of(change.days.stop)}, as after a cleaning. Check it more often."
        )
    else:
        message += "Check that its dome is clean and dry, and then its calibration."
    return size_pct, message, _gain_events(diagnosis, change.sensor, change.days, is_open=False)


def _orientation(diagnosis: Diagnosis, change: Change) -> Wording:
    name, days = change.sensor, change.days
    size_deg = round(float(np.degrees(np.hypot(*change.parameters))), 1)
    if name not in diagnosis.normals:
        south_deg, west_deg = np.degrees(change.parameters).tolist()
        # A lean to the north or south is much like a poor cosine response, so it is told only where it stands out.
        lean_deg, ways = (
            (west_deg, ("east", "west"))
            if abs(west_deg) > 0.4 * abs(south_deg)
            else (south_deg, ("north", "south"))
        )
        message = (
            f"{name} leans about {abs(lean_deg):.0f}° to the {ways[lean_deg > 0]}. Check its spirit level."
        )
        return round(abs(lean_deg), 1), message, []
    (tilt, azimuth), (declared_tilt, declared_azimuth) = (
        _angles_deg(normals[name][:, 12::24]) for normals in (diagnosis.normals, diagnosis.declared)
    )
    azimuth, last = np.where(tilt < _FLAT_DEG, declared_azimuth, azimuth), days.stop - 1
    seen = (
        f"{name} reads as if it had tilt {tilt[last]:.0f}° and azimuth {azimuth[last]:.0f}°, where "
        f"{declared_tilt[last]:.0f}° and {declared_azimuth[last]:.0f}° are on record."
    )
    is_carried = any(plane.collector for plane in diagnosis.record.station.planes if plane.name == name)
    advice = (
        "Check whether its collector stands as recorded, and record the true tilt with `tiltcore adjust`."
        if is_carried
        else "Check its mount and its column, and `tilt` and `azimuth` in station.toml."
    )
    # An open event would override the moves that are recorded later.
    events = diagnosis.events([name], days, not is_carried, tilt=tilt, azimuth=azimuth)
    return size_deg, f"{seen} {advice}", events


def _bright_ground(diagnosis: Diagnosis, change: Change) -> Wording:
    first, last = (diagnosis.record.grid.date_of(day) for day in (change.days.start, change.days.stop - 1))
    message = (
        f"In cold weather, {change.sensor} gained as much light as snow on the ground would give. Check whether snow "
        f"lay; if so, add [{first}, {last}] to `snow_periods` under [station]."
    )
    return (last - first).days + 1, message, []


_WORDINGS = {"scale": _scale, "drift": _drift, "orientation": _orientation, "snow": _bright_ground}
_WORDINGS["unexplained"] = _unexplained


def _angles_deg(normal: Floats) -> tuple[Floats, Floats]:
    """Return the tilt and the azimuth of a normal, in whole degrees."""
    tilt, azimuth = np.arccos(np.clip(normal[2], -1, 1)), np.arctan2(normal[0], normal[1])
    return np.rint(np.degrees(tilt)), np.rint(np.degrees(azimuth)) % 360


def _gain_events(diagnosis: Diagnosis, name: str, days: slice, is_open: bool = True) -> list[EventKeys]:
    """Return the remedy. Events do not stack, so each gives the whole correction of its days."""
    scale = np.array(
        [float(f"{one:.4g}") for one in diagnosis.guessed_gain[name] / diagnosis.gain[name][:, 0]]
    )
    return diagnosis.events([name], days, is_open, scale=np.where(scale == 1, np.nan, scale))


def report_unit(diagnosis: Diagnosis, unit: WrongUnit) -> None:
    """Its remedy is worded last, since it must give the whole correction."""
    names, days, times, is_exact = unit
    message = f"{listed(names)} {'reads' if len(names) == 1 else 'read'} about {times:.3g} times what the sun gives. "
    message += "Check whether the two wires are the wrong way round." if times < 0 else _CHECK_CONSTANT
    chart = diagnosis.light_chart(days, names)
    if (
        is_exact
        or days.stop - days.start > _LASTING_UNIT_DAYS
        or days.stop - days.start == diagnosis.record.grid.days
    ):
        events = [event for name in names for event in _gain_events(diagnosis, name, days) if is_exact]
        diagnosis.report("scale", names, days, times, message, chart, events)
    else:
        causes = [f"scale of {names[0]}", "a wrong column"]
        diagnosis.report("unexplained", names, days, 100 * (times - 1), message, chart, candidates=causes)


def report_unfit(diagnosis: Diagnosis, names: Sequence[str]) -> None:
    """Report the planes that no direction, factor or clock brings near their model, and take them out."""
    scene, days = diagnosis.scene(), slice(0, diagnosis.record.grid.days)
    comparison = Comparison.of_plane(names[0], diagnosis.record.horizontal)
    size_pct = 100 * np.expm1(median(np.abs(comparison.residual(scene)[comparison.applies(scene)])))
    message = (
        f"No fixed direction or factor makes {listed(names)} agree with {comparison.against}: a usual hour is "
        f"{size_pct:.0f} % off. Check whether the mount moves, since planes that track the sun are not supported; "
        "then the columns under [logs.columns], and what shades the sensors."
    )
    brightest = int(np.argmax(np.nansum(diagnosis.values(comparison.sensors[1]), axis=1)))
    chart = diagnosis.light_chart(slice(brightest, brightest + 1), [names[0], comparison.sensors[1]])
    causes = ["a mount that moves", "a wrong column", "much shade"]
    diagnosis.report("unexplained", names, days, size_pct, message, chart, candidates=causes)
    for name in names:
        diagnosis.removed[name][:] = True


def report_irregular(diagnosis: Diagnosis, series: DailySeries) -> None:
    """Report the large errors of level that are left, which no single cause fits."""
    (name, other, *_), against = series.comparison.sensors, series.comparison.against
    kinds, level = ("unexplained", "dropouts", "snow", "closure", "tracker-off"), series.level - series.usual
    is_explained = np.any(
        [diagnosis.explained_days(one, *kinds) for one in series.comparison.sensors], axis=(0, 2)
    )
    least = np.fmax(np.fmax(4 * series.error, 3 * series.least_shown), _IRREGULAR_ERROR)
    for suspicion in series.level_suspicions():
        is_off = (suspicion.shape > 0.5) & (np.abs(level) > least)
        if (is_off & ~is_explained).sum() >= max(_IRREGULAR_DAYS, is_off.sum() / 2):
            days, size_pct = span(is_off), 100 * np.expm1(median(level[is_off]))
            message = (
                f"{name} reads about {abs(size_pct):.0f} % {'above' if size_pct > 0 else 'below'} what is expected "
                f"from {against}, by an amount that changes from hour to hour or day to day. Check on a sunny day "
                "whether dirt, ice or a shadow lies on a sensor."
            )
            chart = diagnosis.daily_chart(
                f"{name} against {against}", "%", days, {"Each day": 100 * np.expm1(level)}
            )
            low, is_cold = name if size_pct < 0 else other, diagnosis.record.is_cold[days].mean() > 0.5
            causes = [
                f"{kind} of {low}" for kind in (("snow", "frost", "shade") if is_cold else ("drift", "shade"))
            ]
            names, is_open = list(dict.fromkeys([low, name])), bool(suspicion.shape[-1])
            diagnosis.report("unexplained", names, days, size_pct, message, chart, (), is_open, causes)
            diagnosis.corrected[name][days], is_explained[days] = True, True
            diagnosis.may_be_shaded[low][days] = True


def note_unchecked(diagnosis: Diagnosis, series: Iterable[DailySeries]) -> None:
    """Say of each plane which searches had too little to go on."""
    modelled = {one.comparison.sensors[0]: one for one in series if one.comparison.is_modelled}
    for name in diagnosis.record.planes:
        one = modelled.get(name)
        days = np.count_nonzero(one.error + 0 * one.level < _BRIGHT_DAY_ERROR) if one else 0
        sunny_days = np.count_nonzero(one.turns_rad(1)[1] < _SUNNY_DAY_ERROR_RAD) if one else 0
        needs = {
            "orientation": (
                sunny_days < _AZIMUTH_DAYS,
                f"Too few days of sun on it to check its azimuth: it takes {_AZIMUTH_DAYS}.",
            ),
            "drift": (days < _DRIFT_DAYS, f"Too few bright days to see a drift: it takes {_DRIFT_DAYS}."),
            "scale": (days < 1, "No bright day yet on which to compare it with another sensor."),
        }
        for kind, (is_lacking, reason) in needs.items():
            if is_lacking:
                diagnosis.cannot_tell(kind, name, reason)
        if days < TILT_DAYS:
            diagnosis.cannot_tell(
                "orientation", name, f"A wrong tilt of under 15° may show only after {TILT_DAYS} bright days."
            )
    if diagnosis.record.horizontal and not any(series):
        reason = "With no sensor to compare it with, only a wrong unit or a large step shows."
        diagnosis.cannot_tell("scale", diagnosis.record.horizontal[0], reason)


def find_model_error(diagnosis: Diagnosis, name: str, model: str, measured: Floats, error: Floats) -> None:
    """Find where the tracked model misses the station's limit in the hours that no fault spoils."""
    limit_pct = diagnosis.record.station.alerts.max_daily_error_pct
    is_sound = ~diagnosis.spoiled(name)
    measured, error = (measured * is_sound).sum(axis=1), (error * is_sound).sum(axis=1)
    so_far = np.pad(np.cumsum(np.abs([measured > 0, measured, error]), axis=1), ((0, 0), (_WINDOW_DAYS, 0)))
    days, total, missed = so_far[:, _WINDOW_DAYS:] - so_far[:, :-_WINDOW_DAYS]
    # A record shorter than the window is judged once, as a whole.
    is_judged = (days >= _LEAST_SCORED_DAYS) & (np.arange(len(days)) >= min(_WINDOW_DAYS, len(days)) - 1)
    if not is_judged.any():
        reason = f"Too few scored days without a fault: it takes {_LEAST_SCORED_DAYS} within {_WINDOW_DAYS}."
        diagnosis.cannot_tell("model-error", name, reason)
    error_pct = np.where(is_judged, 100 * share(missed, total), np.nan)
    day_error_pct, is_shaded = 100 * share(error, measured), diagnosis.explained_days(name, "shade").any()
    first = "for more shade than was found" if is_shaded else "the sensor's calibration"
    series = {
        "Each day": day_error_pct,
        f"Daily error over {_WINDOW_DAYS} days": error_pct,
        "Limit": 0 * days + limit_pct,
    }
    for ends, is_latest in periods_of(error_pct > limit_pct, is_judged, sound_days=_WINDOW_DAYS):
        # Another finding may have taken over.
        is_open = is_latest and bool(is_sound[-_LEAST_SCORED_DAYS:].any())
        windows = np.arange(max(ends.start - _WINDOW_DAYS + 1, 0), ends.stop)
        over = windows[np.abs(day_error_pct[windows]) > limit_pct]
        period = slice(int(over[0]), ends.stop if is_open else int(over[-1]) + 1)
        worst_pct, way = float(np.nanmax(error_pct[ends])), "high" if error[period].sum() > 0 else "low"
        message = (
            f"The {model} model's daily error on {name} reached {worst_pct:.1f} % over {_WINDOW_DAYS} days, against a "
            f"limit of {limit_pct:g} %; the model runs {way}. Check {first}, then `albedo` in "
            "station.toml, or set `model` there to one that scores better here."
        )
        title, line = f"Error of the {model} model on {name}", is_judged.sum() > 1
        chart = diagnosis.daily_chart(
            title, "% of measured", period, series, ["bars", "line" if line else "points", "line"]
        )
        diagnosis.report("model-error", [name], period, worst_pct, message, chart, (), is_open)
