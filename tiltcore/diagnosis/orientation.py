"""Finds the periods in which a tilted sensor does not face the way that the settings say."""

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.diagnosis.evidence import Evidence
from tiltcore.diagnosis.facing import Fits, angle_deg, tilt_and_azimuth_deg
from tiltcore.diagnosis.finding import Casebook, Finding
from tiltcore.diagnosis.plane_evidence import PlaneDays
from tiltcore.diagnosis.statistics import periods_of, share
from tiltcore.diagnosis.turns import SEASON_DAYS, Turn, TurnJudge

_LEAST_DAYS = 5


def find_orientations(book: Casebook, evidence: Evidence) -> dict[str, Floats]:
    """Returns, for each plane and day, the factor on its reading that a turn that is not reported could explain."""
    return {name: _examine(book, evidence, name) for name in evidence.planes}


def _examine(book: Casebook, evidence: Evidence, name: str) -> Floats:
    record, plane = book.record, evidence.planes[name]
    is_shifted = book.explained([name, *record.horizontal], "clock-shift")
    is_judged = (plane.sunny_hours >= 3) & ~is_shifted & ~book.explained([name], "snow")
    is_judged &= ~book.explained(record.horizontal, "scale", "closure", "tracker-off")
    flat_periods = _flat_periods(book, name, plane)
    for flat_days, _ in flat_periods:
        is_judged[flat_days] = False
    days, factors = np.flatnonzero(is_judged), np.ones(len(is_judged))
    if len(days):
        fits = Fits.of_days(evidence.products[name][days], record.is_cold[days])
        judge = TurnJudge(fits, plane.split_share[days], plane.tilt_deg[days])
        factors[days] = judge.unproven_factors()
        for turn in judge.turns():
            # On clear days a wrong clock looks like a turn, so its period may have been cut too short.
            first, last = days[turn.members[[0, -1]]]
            is_clocks = last - first <= 30 and is_shifted[max(first - 5, 0) : last + 6].any()
            may_be_frost = len(turn.members) < _LEAST_DAYS and record.is_cold[days[turn.members]].all()
            if not is_clocks and not may_be_frost:
                _report_turn(book, evidence, name, days, turn)
    for flat_days, is_open in flat_periods:
        if not book.explained([name], "orientation")[flat_days].all():
            _report_flat(book, name, float(plane.tilt_deg[flat_days.start]), flat_days, is_open)
    if not book.explained([name], "orientation").any():
        _note_doubt(book, name, days)
    return factors


def _flat_periods(book: Casebook, name: str, plane: PlaneDays) -> list[tuple[slice, bool]]:
    """Near an equinox a level sensor's curve has the shape of a tilted one's. It shows by reading what GHI reads."""
    if "ghi" not in book.record.channels:
        return []
    level, tilted = (book.record.channels[one].mean for one in ("ghi", name))
    is_bright = level > 0.3 * np.fmax.reduce(level, axis=1)[:, None]
    # The second worst hour, since a shadow may spoil one.
    apart = np.sort(np.nan_to_num(np.abs(share(tilted, level) - 1)) * is_bright)[:, -2]
    is_sunny = plane.sunny_hours >= 5
    is_off = is_sunny & (np.abs(plane.ratio - 1) > np.maximum(0.15, 2 * plane.doubt)) & (plane.tilt_deg >= 5)
    is_off &= ~book.explained([name, "ghi"], "clock-shift")
    sunny, periods = np.flatnonzero(is_sunny), []
    for days, is_open in periods_of(is_off & (apart < 0.07), is_sunny & (apart > 0.1)):
        # A sensor that reads too low passes through GHI's level in some season, but without a jump.
        before = plane.ratio[sunny[sunny < days.start][-1:]] - plane.ratio[days.start]
        after = plane.ratio[sunny[sunny >= days.stop][:1]] - plane.ratio[days.stop - 1]
        if (np.abs(np.append(before, after)) > 0.1).all():
            periods.append((days, is_open))
    return periods


def _note_doubt(book: Casebook, name: str, days: Ints) -> None:
    if len(days) < _LEAST_DAYS:
        reason = f"Too few clear days with the sun on this sensor and no other fault: {len(days)}."
        book.cannot_tell("orientation", name, reason)
    elif days[-1] - days[0] < SEASON_DAYS:
        reason = (
            "The azimuth is checked, but a tilt that is off by 10 to 15° may show only as the season changes."
        )
        book.cannot_tell("orientation", name, reason)


def _report_turn(book: Casebook, evidence: Evidence, name: str, judged: Ints, turn: Turn) -> None:
    count, is_open = len(book.record.calendar), turn.members[-1] == len(judged) - 1
    first, last = (int(judged[member]) for member in turn.members[[0, -1]])
    days = slice(first if turn.members[0] else 0, count if is_open else last + 1)
    declared = float(evidence.planes[name].tilt_deg[last]), evidence.azimuths_deg[name]
    tilt, azimuth = tilt_and_azimuth_deg(turn.direction, *declared)
    misfits = np.full((count, 2), np.nan)
    misfits[judged] = np.sqrt(turn.misfits)
    chart = book.daily_chart(
        f"How far each sunny day's curve of {name} lies from the model's",
        "Misfit (under 1 is usual)",
        days,
        {"As declared": (misfits[:, 0], "points"), "As fitted": (misfits[:, 1], "points")},
    )
    message = (
        f"{name} reads as if at tilt {tilt:.0f}° and azimuth {round(azimuth) % 360}°, not the declared "
        f"{declared[0]:g}° and {declared[1]:g}°. {_remedy(book, name)}"
    )
    if turn.rival_factor:
        message += (
            f" If the tilt is right, check its constant: a factor of {turn.rival_factor:.2f} looks alike."
        )
    elif last - first < SEASON_DAYS:
        message += " Until the season changes, the fitted tilt may be 10° off."
    size = round(float(angle_deg(turn.direction)), 1)
    book.findings.append(
        Finding("orientation", [name], book.period_s(name, days), size, message, is_open, chart)
    )
    book.explain("orientation", [name], days, margin_days=3)


def _report_flat(book: Casebook, name: str, tilt_deg: float, days: slice, is_open: bool) -> None:
    message = (
        f"{name} reads the same as ghi, as if lying flat (tilt 0°) and not at the declared {tilt_deg:g}°. "
        f"{_remedy(book, name)}"
    )
    lights = {one: book.record.channels[one].mean for one in (name, "ghi")}
    chart = book.light_chart(f"{name} beside ghi", days, lights)
    book.findings.append(
        Finding("orientation", [name], book.period_s(name, days), tilt_deg, message, is_open, chart)
    )
    book.explain("orientation", [name], days)


def _remedy(book: Casebook, name: str) -> str:
    if any(plane.name == name and plane.collector for plane in book.record.station.planes):
        return "If its collector was moved, record that with `tiltcore adjust`; otherwise check the sensor's mount."
    return (
        "Check its mount and its column, then set it right or correct `tilt` and `azimuth` in station.toml."
    )
