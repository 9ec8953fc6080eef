"""Finds a tilted sensor's drift, and a steady factor, from its daily ratio to Perez's model.

The site model is never used here: it would learn the fault. Levels are logarithms of the ratio.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.evidence import Evidence
from tiltcore.diagnosis.finding import Casebook, Chart, Finding
from tiltcore.diagnosis.plane_evidence import PlaneDays
from tiltcore.diagnosis.scale import Factor, report_plane_factors
from tiltcore.diagnosis.statistics import running_median, runs_where, weighted_median

_LEAST_DRIFT, _LEAST_SCALE = 0.046, 0.125  # 5 % and 15 %, less what a sound sensor's level may be off by
_WINDOW_DAYS = 7
_LEAST_DRIFT_DAYS = 21
_JUMP = 0.03


@dataclass(frozen=True)
class _Levels:
    """Of the days that can be judged. `doubt` is how far the model alone could move the smoothed level."""

    days: Ints
    daily: Floats
    weights: Floats
    smooth: Floats
    doubt: Floats
    turn: Floats  # how far a slightly wrong tilt could have moved it since the start
    scatter: Floats

    def median(self, values: Floats, run: slice) -> float:
        return float(weighted_median(values[run], self.weights[run]))

    def is_big(self, level: float, run: slice) -> bool:
        doubt = self.median(self.doubt, run)
        is_sure = abs(level) > doubt * (1.5 + 3 / np.sqrt(len(self.days[run])))
        return bool(abs(np.expm1(level)) > _LEAST_SCALE and is_sure)

    def jumps(self) -> Floats:
        """How much higher each day and the next two lie than the three before."""
        threes = np.median(sliding_window_view(np.pad(self.daily, (3, 2), "edge"), 3), axis=1)
        return np.asarray(threes[3:] - threes[:-3])

    def sharpest_rise(self, near: int) -> int:
        """Medians find a jump safely, and means date it."""
        threes = sliding_window_view(np.pad(self.daily, (3, 2), "edge"), 3).mean(axis=1)
        first = max(near - 3, 0)
        return first + int((threes[3:] - threes[:-3])[first : near + 3].argmax())


def find_levels(book: Casebook, evidence: Evidence, unproven_turns: dict[str, Floats]) -> None:
    found: list[Factor] = []
    for name, plane in evidence.planes.items():
        days = np.flatnonzero(_can_be_judged(book, name, plane))
        if len(days) < _LEAST_DRIFT_DAYS:
            reason = (
                f"Too few bright days with no other fault: {len(days)}, and it takes {_LEAST_DRIFT_DAYS}."
            )
            book.cannot_tell("drift", name, reason)
        if not len(days):
            book.cannot_tell("scale", name, "No day with enough light and no other fault.")
            continue
        daily, weights = np.log(plane.ratio[days]), plane.doubt[days] ** -2
        smooth, doubt, turn = (
            running_median(one, weights, _WINDOW_DAYS)
            for one in (daily, plane.doubt[days], np.log(unproven_turns[name][days]))
        )
        found += _judge(
            book, name, _Levels(days, daily, weights, smooth, doubt, turn - turn[0], plane.scatter[days])
        )
    report_plane_factors(book, found)


def _can_be_judged(book: Casebook, name: str, plane: PlaneDays) -> Bools:
    """A dead sensor's noise does not follow the light, while a signal in kW/m² does."""
    is_tiny = (plane.ratio > 0) & (plane.ratio < 0.05)
    follows_light = is_tiny.any() and np.median(plane.scatter[is_tiny]) < 0.08
    is_live = ((plane.ratio >= 0.05) | (is_tiny & follows_light)) & (plane.scatter < 0.3)
    return np.asarray(is_live & ~book.explained([name, *book.record.horizontal]))


def _judge(book: Casebook, name: str, levels: _Levels) -> list[Factor]:
    """Reports the drifts, and returns the steady factors."""
    baseline, baseline_doubt = _baseline(levels)
    departure = levels.smooth - baseline
    limit = np.maximum(_LEAST_DRIFT, 1.5 * np.maximum(levels.doubt, baseline_doubt))
    if levels.median(limit, slice(None)) > 0.06 and len(levels.days) >= _LEAST_DRIFT_DAYS:
        least_pct = 100 * levels.median(limit, slice(None))
        book.cannot_tell(
            "drift", name, f"The models are too loose here to show a drift under {least_pct:.0f} %."
        )
    scales = []
    unexplained = np.minimum(np.abs(departure), np.abs(departure - levels.turn))
    onset = 0.45 * np.quantile(limit, 0.25)  # dull days, which show less, do not end a fault
    for run in [*runs_where(departure < -onset), *runs_where(departure > onset)]:
        is_beyond = unexplained[run] > limit[run]
        if not is_beyond.any():
            if np.count_nonzero(np.abs(departure[run]) > limit[run]) >= _WINDOW_DAYS:
                reason = "Its level has moved, but as a slightly wrong tilt would move it. Check its tilt and its dome."
                book.cannot_tell("drift", name, reason)
            continue
        beyond = np.flatnonzero(is_beyond) + run.start
        core = slice(int(beyond[0]) if beyond[0] > _WINDOW_DAYS else run.start, int(beyond[-1]) + 1)
        if _is_steady_factor(levels, departure, core):
            core = slice(core.start, run.stop if run.stop - core.stop <= _WINDOW_DAYS else core.stop)
            days, factor = (
                _days_of(book, levels, core),
                float(np.exp(levels.median(levels.daily, core) - baseline)),
            )
            chart = _chart(book, name, levels, baseline, days)
            if levels.median(levels.scatter, core) < 0.15:  # or it is no one factor at all hours
                scales.append(Factor([name], days, factor, core.stop == len(levels.days), chart))
        elif len(beyond) >= 5 and len(levels.days) >= _LEAST_DRIFT_DAYS:
            _report_drift(book, name, levels, baseline, run, _cleaning(levels, baseline, limit, run))
    return scales


def _baseline(levels: _Levels) -> tuple[float, float]:
    """The level of the sensor when sound, and its doubt: at first, unless it began dirty or with a wrong constant."""
    first, whole = slice(0, min(2 * _WINDOW_DAYS, max(len(levels.days) // 4, 3))), slice(None)
    start, usual = levels.median(levels.daily, first), levels.median(levels.daily, whole)
    began_so = abs(usual - start) < abs(start) / 2 or len(levels.days) < _LEAST_DRIFT_DAYS
    if levels.is_big(start, first) or (levels.is_big(usual, whole) and began_so):
        sound = levels.smooth[np.abs(levels.smooth) < 0.07]
        return float(np.median(sound)) if len(sound) >= _WINDOW_DAYS else 0.0, 0.0
    is_better = (levels.smooth > start + _LEAST_DRIFT) & (np.abs(levels.smooth) < -start)
    for run in runs_where(is_better):
        jump = levels.jumps()[max(run.start - 2, 0) : run.start + 2].max()
        if run.stop - run.start >= _WINDOW_DAYS and jump > max(_LEAST_DRIFT, 1.5 * levels.doubt[run.start]):
            first = slice(run.start, run.start + _WINDOW_DAYS)
            return levels.median(levels.daily, first), levels.median(levels.doubt, first)
    return start, levels.median(levels.doubt, first)


def _is_steady_factor(levels: _Levels, departure: Floats, run: slice) -> bool:
    """It is there at once, and stays. Dirt builds up."""
    usual = levels.median(departure, run)
    onset = levels.median(departure, slice(run.start, min(run.start + _WINDOW_DAYS, run.stop)))
    before = (
        levels.median(departure, slice(max(run.start - 2 * _WINDOW_DAYS, 0), run.start)) if run.start else 0
    )
    return levels.is_big(usual, run) and onset / usual > 0.7 and before / usual < 0.4


def _days_of(book: Casebook, levels: _Levels, run: slice) -> slice:
    is_open = run.stop == len(levels.days)
    end = len(book.record.calendar) if is_open else int(levels.days[run.stop - 1]) + 1
    return slice(int(levels.days[run.start]), end)


def _report_drift(
    book: Casebook, name: str, levels: _Levels, baseline: float, run: slice, cleaning: int | None
) -> None:
    departure = levels.smooth[run] - baseline
    size_pct = 100 * float(np.expm1(departure[np.abs(departure).argmax()]))
    ending = "Clean its dome. If that does not help, check its tilt and its calibration."
    if cleaning:
        run = slice(run.start, cleaning)
        cleaned = book.record.calendar.date_text(levels.days[cleaning])
        ending = f"It came back at once on {cleaned}, as after a cleaning."
    elif run.stop < len(levels.days):
        ending = "It came back slowly, so look for a seasonal shadow or reflection, or a slightly wrong tilt."
    elif size_pct > 0:
        ending = "Clean the horizontal sensors. If that does not help, check its tilt, and the calibration of both."
    way = "low" if size_pct < 0 else "high"
    message = (
        f"{name} slid against the horizontal sensors until it read {abs(size_pct):.0f} % too {way}. {ending}"
    )
    days = _days_of(book, levels, run)
    chart, is_open = _chart(book, name, levels, baseline, days), run.stop == len(levels.days)
    book.findings.append(
        Finding("drift", [name], book.period_s(name, days), round(size_pct, 1), message, is_open, chart)
    )
    # The slide began some time before it could be seen.
    book.explain("drift", [name], slice(max(days.start - _LEAST_DRIFT_DAYS, 0), days.stop))


def _cleaning(levels: _Levels, baseline: float, limit: Floats, run: slice) -> int | None:
    """The day of the jump that ends a loss: it regains at least half of it, and what it leaves is no drift."""
    lost = baseline - levels.smooth
    days = np.arange(run.start + 1, min(run.stop + 2, len(lost) - 2))
    jumps, left = levels.jumps()[days], np.append(np.maximum.accumulate(lost[run][::-1])[::-1], [0] * 6)
    ends_it = jumps > np.maximum(np.maximum(_JUMP, levels.doubt[days]), lost[np.maximum(days - 3, 0)] / 2)
    ends_it &= (lost[run.start] > 0) & (left[days - run.start + 3] < np.minimum(jumps, limit[days]))
    if not ends_it.any():
        return None
    return max(levels.sharpest_rise(int(days[np.where(ends_it, jumps, 0).argmax()])), run.start + 1)


def _chart(book: Casebook, name: str, levels: _Levels, baseline: float, days: slice) -> Chart:
    daily, smooth = np.full((2, len(book.record.calendar)), np.nan)
    daily[levels.days], smooth[levels.days] = np.exp(levels.daily), np.exp(levels.smooth)
    return book.daily_chart(
        f"{name} against Perez's model",
        "Measured ÷ modelled",
        days,
        {
            "Each day": (daily, "points"),
            "Median of a week": (smooth, "line"),
            "When sound": (np.full(len(daily), np.exp(baseline)), "line"),
        },
    )
