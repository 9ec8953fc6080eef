"""Finds the periods in which a tilted sensor does not face the way that the settings say."""

from dataclasses import dataclass

import numpy as np

from schemas._arrays import Floats, Ints
from tiltcore.validation._evidence import Evidence
from tiltcore.validation._facing import (
    DECLARED,
    Fits,
    angle_deg,
    best_direction,
    directions,
    tilt_and_azimuth_deg,
)
from tiltcore.validation._finding import Casebook, Finding
from tiltcore.validation._statistics import best_states, groups_of, periods_of, runs_where, share

_LEAST_TURN_DEG = 4.7  # 5, less what the fit may be off by
_HARMLESS_DEG = 3.0
_ALL = np.zeros(1, np.int64)


def find_orientations(book: Casebook, evidence: Evidence) -> None:
    for name, plane in evidence.planes.items():
        _find_lying_flat(book, evidence, name)
        is_explained = book.explained([name, *book.record.horizontal], "clock-shift", "scale", "orientation")
        is_explained |= book.explained(book.record.horizontal, "closure", "tracker-off")
        days = np.flatnonzero((plane.sunny_hours >= 3) & ~is_explained)
        turns = (
            _Judge(Fits.of_days(evidence.products[name][days]), plane.split_share[days]).turns()
            if len(days)
            else []
        )
        is_shifted = book.explained([name, *book.record.horizontal], "clock-shift")
        for turn in turns:
            # On clear days a wrong clock looks like a turn, so its period may have been cut too short.
            first, last = days[turn.members[[0, -1]]]
            if last - first > 30 or not is_shifted[max(first - 5, 0) : last + 6].any():
                _report_turn(book, evidence, name, days, turn)
        if len(days) < 5 and not book.explained([name], "orientation").any():
            reason = f"Too few clear days with the sun on this sensor and no other fault: {len(days)}, and it takes 5."
            book.cannot_tell("orientation", name, reason)


@dataclass(frozen=True)
class _Turn:
    members: Ints  # among the judged days
    direction: Floats
    misfits: Floats  # of every judged day, as declared and as turned


class _Judge:
    def __init__(self, fits: Fits, split_share: Floats) -> None:
        self._fits, self._split_share = fits, np.nan_to_num(split_share)
        self._all = np.arange(len(split_share))

    def turns(self) -> list[_Turn]:
        whole = self._turn(self._all)
        if whole and (self._states(whole.direction[None]) == 0).all():
            return [whole]
        states, turns = self._states(self._candidates()), []
        for run in runs_where(states >= 0):
            joined = self._turn(self._all[run])
            pieces = groups_of(self._all[run], np.diff(states[run]) != 0)
            turns += [joined] if joined or len(pieces) == 1 else [self._turn(piece) for piece in pieces]
        return [turn for turn in turns if turn]

    def _candidates(self) -> Floats:
        """Directions that fit some week or season clearly better than the declared one, each unlike the others."""
        weights = 1 / (1 + self._fits.costs(DECLARED[None])[0][:, 0])
        costs = np.vstack(
            [np.add(*self._fits.pooled(self._all[::days], weights).costs(directions())) for days in (6, 40)]
        )
        best, gains = directions()[costs.argmin(axis=1)], costs[:, 0] - costs.min(axis=1)
        chosen = np.empty((0, 3))
        for direction in best[np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0.15)]]:
            if angle_deg(direction) > _HARMLESS_DEG and (chosen @ direction < np.cos(np.radians(3))).all():
                chosen = np.vstack([chosen, direction])
        return chosen[:24]

    def _states(self, candidates: Floats) -> Ints:
        # The logarithm keeps a day that nothing fits from outweighing the others.
        costs = np.log(0.5 + np.add(*self._fits.costs(np.vstack([DECLARED, candidates]))))
        return best_states((costs[:, :1] - costs[:, 1:]).T, switch_cost=2)

    def _turn(self, members: Ints) -> _Turn | None:
        """The direction of these days, if it is beyond doubt."""
        fits, direction = self._fits[members], DECLARED
        for _ in range(2):
            weights = 1 / (1 + fits.costs(direction[None])[0][:, 0])
            direction = best_direction(shape := fits.pooled(_ALL, weights))
        others = np.delete(self._fits.level[:, 0], members)
        steady = fits.with_levels_held(weights, float(np.median(others)) if len(others) >= 5 else None)
        steady_direction = best_direction(steady)
        split_share = float(self._split_share[members].mean())
        if _mends_the_level(shape, steady, steady_direction, len(members), split_share):
            direction = steady_direction
        elif not _mends_the_shape(shape, direction, len(members), split_share):
            return None
        if angle_deg(direction) < _LEAST_TURN_DEG:
            return None
        return _Turn(members, direction, self._fits.costs(np.array([DECLARED, direction]))[0])


def _mends_the_shape(shape: Fits, direction: Floats, days: int, split_share: float) -> bool:
    """Whether the days' curves fit much better than under any harmless turn. Few days prove little."""
    harmless = np.add(*shape.costs(directions()[angle_deg(directions()) <= _HARMLESS_DEG + 0.01])).min()
    turned = np.add(*shape.costs(direction[None])).item()
    return bool(harmless - turned > 0.35 + 0.3 * split_share + 4 / days and turned < 0.55 * harmless)


def _mends_the_level(shape: Fits, steady: Fits, direction: Floats, days: int, split_share: float) -> bool:
    """A wrong tilt hardly bends a day's curve, but moves its level with the seasons. Dirt does only the second."""
    both = np.array([DECLARED, direction])
    shapes = shape.costs(both)[0][0]
    strays = steady.costs(both)[0][0] - shapes
    is_steadier = strays[0] - strays[1] > 0.6 and strays[1] < 0.4 * strays[0]
    return bool(is_steadier and shapes[0] - shapes[1] > 0.03 + 0.07 * split_share + 3 / days)


def _report_turn(book: Casebook, evidence: Evidence, name: str, judged: Ints, turn: _Turn) -> None:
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
    size = round(float(angle_deg(turn.direction)), 1)
    book.findings.append(
        Finding("orientation", [name], book.period_s(name, days), size, message, is_open, chart)
    )
    book.explain("orientation", [name], days, margin_days=3)


def _find_lying_flat(book: Casebook, evidence: Evidence, name: str) -> None:
    """Near an equinox a level sensor's curve has the shape of a tilted one's. It shows by reading what GHI reads."""
    record, plane = book.record, evidence.planes[name]
    if "ghi" not in record.channels:
        return
    level, tilted = record.channels["ghi"].mean, record.channels[name].mean
    apart = np.abs(share(tilted, level) - 1)
    # The second worst hour of good light: a shadow may spoil one.
    apart = np.sort(np.where(level > 0.3 * np.fmax.reduce(level, axis=1)[:, None], np.nan_to_num(apart), 0))[
        :, -2
    ]
    is_off = np.abs(plane.ratio - 1) > np.maximum(0.15, 2 * plane.doubt)
    is_off &= (plane.sunny_hours >= 5) & (plane.tilt_deg >= 5) & ~book.explained([name, "ghi"], "clock-shift")
    sunny = np.flatnonzero(plane.sunny_hours >= 5)
    for days, is_open in periods_of(is_off & (apart < 0.07), (apart > 0.1) & (plane.sunny_hours >= 5)):
        # A sensor that reads too low passes through GHI's level in some season, without a jump.
        before, after = sunny[sunny < days.start][-1:], sunny[sunny >= days.stop][:1]
        jumps = np.append(
            plane.ratio[before] - plane.ratio[days.start], plane.ratio[after] - plane.ratio[days.stop - 1]
        )
        if (np.abs(jumps) > 0.1).all():
            tilt = float(plane.tilt_deg[days.start])
            message = (
                f"{name} reads the same as ghi, as if lying flat (tilt 0°) and not at the declared {tilt:g}°. "
                f"{_remedy(book, name)}"
            )
            chart = book.light_chart(f"{name} beside ghi", days, {name: tilted, "ghi": level})
            book.findings.append(
                Finding("orientation", [name], book.period_s(name, days), tilt, message, is_open, chart)
            )
            book.explain("orientation", [name], days)


def _remedy(book: Casebook, name: str) -> str:
    if any(plane.name == name and plane.collector for plane in book.record.station.planes):
        return "If its collector was moved, record that with `tiltcore adjust`; otherwise check the sensor's mount."
    return (
        "Check its mount and its column, then set it right or correct `tilt` and `azimuth` in station.toml."
    )
