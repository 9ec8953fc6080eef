"""Converts the logger's clock time to UTC, and finds the rows whose time cannot be right."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np

from schemas.errors import LogError
from schemas.settings import Log
from schemas.text import offset_text
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.logs.cells import DAY_MS, HOUR_MS
from tiltcore.logs.layout import Layout
from tiltcore.logs.stamps import Stamps
from tiltcore.logs.time_columns import mark_in

_EARLIEST_MS = 365 * DAY_MS  # clocks restart in 1970 or before
_YEAR_DAYS = 366
_MOST_DAYS_BACK = 30  # from row to row, in a file whose rows have no year
RESTART_YEARS = (1980, 1990, 2000, 2001)  # loggers restart on 1 January of these
_MAX_ISOLATED_ROWS = 120
_JUMP_MS = 30 * DAY_MS
_MAX_STEP_MS = HOUR_MS + 5 * 60_000
# Steps are ragged where this many of so many rows follow a gap that is unlike the one before, by this factor.
_RAGGED_CHANGES, RAGGED_ROWS, _RAGGED_FACTOR = 8, 24, 1.4

RESET = "is far from the log's other times, as after a reset of the logger's clock"
SKIPPED = (
    "does not exist in {zone}, where clocks went forward; if the logger keeps standard time, set `clock`"
)
REPEATED = "came twice in {zone}, where clocks went back, and no row beside it tells which this is"


@dataclass
class ClockState:
    """The step and the last time of the rows read so far. It is saved with the cursor of a growing file."""

    rows: int = 0
    last_ms: float | None = None
    step_ms: float | None = None  # negative where the newest row is first
    last_shown_ms: float | None = None  # kept only for rows without a date or a year
    rows_since_jump: int | None = None

    @property
    def may_come_back(self) -> bool:
        """Whether the last few rows follow a jump, so that later rows may yet show them to be wrong."""
        return self.rows_since_jump is not None and self.rows_since_jump <= _MAX_ISOLATED_ROWS


def to_utc(stamps: Stamps, zone: tzinfo, progress: ClockState) -> tuple[Floats, dict[str, Ints]]:
    """Return Unix milliseconds with NaN for rows to leave out, and those rows by reason. Advances `progress`."""
    shown = stamps.clock_ms
    is_reset = (shown < _EARLIEST_MS) | (shown > time.time() * 1000 + _YEAR_DAYS * DAY_MS)
    rows = np.flatnonzero(~(np.isnan(shown) | is_reset))
    is_falling = (_usual_step_ms(shown, progress) or 0) < 0
    is_reset_row = _reset_rows((shown[rows] / DAY_MS).astype(np.int64), is_falling, progress)
    is_reset[rows[is_reset_row]] = True
    rows = rows[~is_reset_row]
    is_reset[rows[_excursions(shown[rows], progress)]] = True
    shown = np.where(is_reset, np.nan, shown)
    step_ms = _usual_step_ms(shown, progress)
    utc, faults = shown - stamps.offset_ms, {RESET: np.flatnonzero(is_reset)}
    local = np.flatnonzero(np.isnan(utc) & ~np.isnan(shown))
    if local.size:
        first, second = _both_folds(shown[local], zone)
        utc[local] = np.where(first > second, np.nan, first)
        twice = local[first < second]
        _choose_folds(utc, dict(zip(twice.tolist(), second[first < second], strict=True)), step_ms, progress)
        faults[SKIPPED.format(zone=zone)] = local[first > second]
        faults[REPEATED.format(zone=zone)] = twice[np.isnan(utc[twice])]
    kept = utc[~np.isnan(utc)]
    if kept.size:
        progress.rows, progress.last_ms, progress.step_ms = (
            progress.rows + kept.size,
            float(kept[-1]),
            step_ms,
        )
    return utc, faults


def within_one_day(clock_ms: Floats, lines: Ints, progress: ClockState) -> Floats:
    """For rows that share one date: a closing 00:00 is 24:00, and any other pass of midnight holds the file."""
    rows = np.flatnonzero(~np.isnan(clock_ms))
    known = np.append(progress.last_shown_ms or np.nan, clock_ms[rows])
    known[1:] += DAY_MS * ((np.diff(known) < -DAY_MS / 2) & (known[1:] % DAY_MS == 0))
    if (is_wrapped := np.abs(np.diff(known)) > 0.75 * DAY_MS).any():
        raise LogError(
            f"The rows have no date, and pass midnight at line {lines[rows[is_wrapped][0]]}. "
            "Add a column of dates, or keep a file for each day."
        )
    clock_ms = clock_ms.copy()
    clock_ms[rows] = known[1:]
    progress.last_shown_ms = float(known[-1]) if rows.size else progress.last_shown_ms
    return clock_ms


def within_one_year(clock_ms: Floats, lines: Ints, progress: ClockState, year: int) -> Floats:
    """For rows that share one year: a closing New Year's 00:00 is the next one, and any other return holds the file."""
    first_ms, end_ms = (np.datetime64(f"{one}-01-01", "ms").astype(float) for one in (year, year + 1))
    rows = np.flatnonzero(~np.isnan(clock_ms))
    known = np.append(progress.last_shown_ms or np.nan, clock_ms[rows])
    known[1:][(known[1:] == first_ms) & (known[:-1] >= end_ms - DAY_MS)] = end_ms
    leaps_days = np.diff(known) / DAY_MS
    if (is_wrapped := (leaps_days < -_MOST_DAYS_BACK) | (leaps_days > _YEAR_DAYS - _MOST_DAYS_BACK)).any():
        raise LogError(
            f"The rows have no year, and seem to enter another at line {lines[rows[is_wrapped][0]]}. "
            "Add a column of years, or keep a file for each year."
        )
    clock_ms = clock_ms.copy()
    clock_ms[rows] = known[1:]
    progress.last_shown_ms = float(known[-1]) if rows.size else progress.last_shown_ms
    return clock_ms


def _usual_step_ms(shown: Floats, progress: ClockState) -> float | None:
    steps = np.diff(shown[-200:])
    steps = np.sort(steps[np.abs(steps) > 0])
    is_reliable = steps.size > (0 if progress.step_ms is None else 4)
    return float(steps[steps.size // 2]) if is_reliable else progress.step_ms


def _reset_rows(days: Ints, is_falling: bool, progress: ClockState) -> Bools:
    """Return rows over a year from the rest that start where clocks restart, or are few and out of order."""
    is_reset_row = np.zeros(len(days), bool)
    weights = np.ones(len(days))
    if progress.last_ms is not None:
        days, weights = np.append(int(progress.last_ms // DAY_MS), days), np.append(progress.rows, weights)
    if not is_reset_row.size or np.ptp(days) <= _YEAR_DAYS:
        return is_reset_row
    present = np.flatnonzero(np.bincount(days))
    firsts = present[np.append(True, np.diff(present) > _YEAR_DAYS)]
    groups = np.searchsorted(firsts, days, side="right") - 1
    sizes = np.bincount(groups, weights)
    for group, size in enumerate(sizes):
        inside, others = np.flatnonzero(groups == group), sizes.sum() - size
        ahead, behind = groups[: inside[-1]], groups[inside[0] :]
        is_between = bool(set(groups[: inside[0]].tolist()) & set(groups[inside[-1] + 1 :].tolist()))
        is_late = (ahead > group).any() or (behind < group).any()
        is_misplaced = is_between or (is_late and not is_falling)
        start = datetime(1970, 1, 1) + timedelta(int(firsts[group]) + 1)
        is_restart = start.year in RESTART_YEARS and np.ptp(days[inside]) < 60 and group < len(sizes) - 1
        is_new_year = start.timetuple().tm_yday <= 3
        is_few = size <= _MAX_ISOLATED_ROWS and size < others
        is_early = size * 10 < others and group < sizes.argmax()
        if (is_restart and is_new_year) or ((is_restart or is_few) and (is_misplaced or is_early)):
            is_reset_row |= (groups == group)[len(groups) - len(is_reset_row) :]
    return is_reset_row


def _excursions(shown: Floats, progress: ClockState) -> Bools:
    """Return the few rows that jump by over a month, after which the log goes on where it was."""
    times = np.append(progress.last_ms or shown[:1], shown)
    jumps = np.flatnonzero(np.abs(np.diff(times)) > _JUMP_MS).tolist()
    is_excursion = np.zeros(len(shown), bool)
    if jumps or progress.rows_since_jump is not None:
        progress.rows_since_jump = len(shown) + (-jumps[-1] if jumps else progress.rows_since_jump or 0)
    if len(jumps) <= max(2, len(shown) // 50):  # else the rows are in no order
        for first, end in pairwise(jumps):
            is_back = abs(times[end + 1] - times[first]) <= DAY_MS + abs(times[end] - times[first + 1])
            is_excursion[first:end] = (
                is_back and end - first <= _MAX_ISOLATED_ROWS and not is_excursion[first - 1]
            )
    return is_excursion


def _both_folds(shown: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Return UTC by the offset before a clock change, and after it. They differ only in the hour that it affects."""

    def offset_ms(at_ms: float, fold: int) -> float:
        moment = (datetime(1970, 1, 1) + timedelta(milliseconds=at_ms)).replace(fold=fold)
        return (zone.utcoffset(moment) or timedelta()).total_seconds() * 1000

    if isinstance(zone, timezone):
        utc = shown - offset_ms(0, 0)
        return utc, utc
    days = (shown / DAY_MS).astype(np.int64)
    present = np.flatnonzero(np.bincount(days)).tolist()
    at_start, at_end = np.zeros((2, present[-1] + 1))
    at_start[present] = [offset_ms(day * DAY_MS, 0) for day in present]
    at_end[present] = [offset_ms((day + 1) * DAY_MS, 1) for day in present]
    first = shown - at_start[days]
    second = first.copy()
    changing = np.flatnonzero((at_start != at_end)[days])
    minutes, places = np.unique(shown[changing] // 60_000 * 60_000, return_inverse=True)
    for fold, utc in enumerate((first, second)):
        utc[changing] = shown[changing] - np.array([offset_ms(at, fold) for at in minutes.tolist()])[places]
    return first, second


def _choose_folds(
    utc: Floats, seconds: dict[int, float], step_ms: float | None, progress: ClockState
) -> None:
    """Within the repeated hour, time runs on in file order. `utc` has the first pass, `seconds` the second."""
    if not seconds:
        return
    way = -1 if (step_ms or 0) < 0 and abs(step_ms or 0) < 0.5 * HOUR_MS + 1 else 1
    way = -1 if step_ms == -HOUR_MS else way
    least_ms = 1 if step_ms is None or abs(step_ms) > 0.75 * HOUR_MS else 0  # else an equal stamp is a repeat
    known = np.flatnonzero(~np.isnan(utc)).tolist()
    passes = {row: sorted((way * utc[row], way * later)) for row, later in seconds.items()}
    for place in np.searchsorted(known, list(seconds)).tolist():
        early, late = passes[known[place]]
        before = utc[known[place - 1]] if place else progress.last_ms
        if before is not None and abs(way * before - early) < DAY_MS:
            chosen = early if early >= way * before + least_ms else late
        else:
            chosen = _opening_fold([passes.get(row) for row in known[place : place + 8000]], least_ms)
        utc[known[place]] = way * chosen


def _opening_fold(following: list[list[float] | None], least_ms: float) -> float:
    """For a file that begins in the repeated hour: the first pass if its time steps back, else the second."""
    opening = last = following[0] or [np.nan, np.nan]
    for passes in following[1:]:
        if passes is None:
            return opening[1]
        if passes[0] < last[0] + least_ms:
            return opening[0]
        last = passes
    return np.nan


def check_step(stamps_ms: Ints) -> bool:
    """Return whether these rows show a step of an hour or less. Raises LogError if they show a longer one."""
    steps = np.diff(np.unique(stamps_ms[:5000]))
    if not steps.size or steps.min() <= _MAX_STEP_MS:
        return bool(steps.size)
    hours = np.round(steps.astype(float) / HOUR_MS, 1)
    if np.sum(hours == hours.min()) > 1 or not (hours % 24).any():
        raise LogError(
            f"The rows are {hours.min():g} hours apart, and a step of an hour or less is needed. "
            "Leave this table out of `files`."
        )
    return False


def has_ragged_steps(stamps_ms: Ints) -> bool:
    """Return whether, somewhere among these rows, the time between two keeps changing."""
    gaps_ms = np.diff(np.sort(stamps_ms, kind="stable"))
    gaps_ms = gaps_ms[gaps_ms > 0]
    shorter_ms, longer_ms = np.minimum(gaps_ms[:-1], gaps_ms[1:]), np.maximum(gaps_ms[:-1], gaps_ms[1:])
    changes = np.flatnonzero((longer_ms > _RAGGED_FACTOR * shorter_ms) & (shorter_ms <= _MAX_STEP_MS))
    return bool((changes[_RAGGED_CHANGES - 1 :] - changes[: 1 - _RAGGED_CHANGES] < RAGGED_ROWS).any())


def time_header_warnings(layout: Layout, log: Log, zone: tzinfo, *, uses_the_clock: bool) -> list[str]:
    """Return a warning wherever the time's header contradicts a default. The header may be the wrong one."""
    if layout.fixes_the_clock:
        return []
    warnings, stated = [], layout.clock_near(zone)
    seasons = (datetime(2024, month, 15) for month in (1, 7))
    if (
        stated
        and uses_the_clock
        and not log.clock
        and any(zone.utcoffset(day) != stated.utcoffset(day) for day in seasons)
    ):
        offset = offset_text(stated.utcoffset(None) or timedelta())
        warnings.append(
            f"The time's header in \"{log.files}\" names another clock than the station's `timezone`, by which "
            f'it was read. If the header is right, set clock = "{offset}" under that [[logs]].'
        )
    if not log.stamp and layout.stamp == "end" and "start" in map(mark_in, layout.time_headers):
        warnings.append(
            f'The time\'s header in "{log.files}" speaks of a start, but a stamp was read as the end of its '
            'interval. If the header is right, set stamp = "start" under that [[logs]].'
        )
    return warnings
