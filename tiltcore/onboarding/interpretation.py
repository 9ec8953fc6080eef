"""Chooses a log's clock, stamp, leading column and unit together, as the likeliest combination.

Costs are negative logarithms of probabilities, as in `sun_fit`. Those here say how usual each choice is
before the readings are seen, and how far the file's own words are trusted.
"""

import re
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from schemas.settings import Site, StampMark
from schemas.text import offset_text, parse_zone
from tiltcore.arrays import Floats, Ints
from tiltcore.logs import mark_in
from tiltcore.onboarding.draft import ASSUMED, LogDraft, Setting
from tiltcore.onboarding.headers import SUNLIGHT_ROLES, clock_in_titles, units_in_titles
from tiltcore.onboarding.sun_fit import (
    CLEAR_MARGIN,
    CONTRADICTION_COST,
    DAY_S,
    STORED_UNIT,
    Component,
    ShiftFit,
    SunFit,
    UnitFit,
    UnitPrior,
    fit_to_sun,
    sun_over,
    unit_priors,
)

_LOCAL_COST, _STANDARD_COST, _UTC_COST, _ODD_CLOCK_COST = 0.0, 0.5, 0.7, 6.0
_STAMP_COSTS: dict[StampMark, float] = {"end": 0.0, "start": 1.5, "middle": 1.5}
_LEAD_COSTS = {"ghi": 0.0, "dhi": 4.0, "other": 6.0}  # the global sensor shows clock and unit best

_STAMP_TO_MIDDLE: dict[StampMark, float] = {"start": 0.5, "middle": 0.0, "end": -0.5}  # in steps
_COMPONENTS: dict[str, Component] = {
    **{"ghi": "ghi", "": "ghi", "dhi": "dhi", "plane": "plane", "reflected": "reflected"},
    **{"dni": "dni", "direct": "dni", "bhi": "dni"},
}
_MATTERS_FROM_S = 300
_REPORTED_FROM_S = 900
_MOST_FITS, _MOST_LEADS = 24, 4
_PEAKS_W_M2 = (100, 1600)
_FEWEST_VALUES = 6  # distinct ones, as on a winter day of hourly means
_AS_STATED = "as the file says"


class Timing(NamedTuple):
    """A clock as the settings spell it, and what its stamps mark."""

    clock: str
    stamp: StampMark

    def shifts_s(self, stamps_s: Floats, step_s: float) -> Floats:
        """Return how far these stamps lie after the middles of their readings in UTC."""
        return _offsets_s(stamps_s, parse_zone(self.clock)) - _STAMP_TO_MIDDLE[self.stamp] * step_s


class _Combination(NamedTuple):
    cost: float
    column: int | None
    timing: Timing
    unit: str = STORED_UNIT
    fit: ShiftFit | None = None


def clock_text(offset: timedelta) -> str:
    return offset_text(offset) if offset else "UTC"


def interpret(draft: LogDraft, first_timing: Timing | None = None) -> Timing | None:
    """Add the time settings to the draft, and the units that fit each column. Return the timing, if any.

    `first_timing` is that of the station's first logger, which the others are likely to share.
    """
    if draft.main.date_error:
        return None
    fits = _fit_columns(draft)
    draft.sunlike = {index for index, fit in fits.items() if fit.follows_the_sun}
    timing_costs = _timing_costs(draft, first_timing)
    leads = sorted(fits, key=lambda index: _lead_cost(draft, index))[:_MOST_LEADS]
    combinations = sorted(
        [one for index in leads for one in _combinations(draft, index, fits[index], timing_costs)]
        or [_Combination(cost, None, timing) for timing, cost in timing_costs.items()],
        key=lambda one: one.cost,
    )
    best = _choose_timing(draft, combinations)
    for index, fit in fits.items():
        shifted = fit.at(best.timing.shifts_s(fit.noons_s, _interval_s(draft, best.column)))
        draft.units[index] = _unit_fits(draft, index, fit, shifted, best)
    if best.column is not None and best.fit and (rows := draft.readings(best.column)):
        stamps_s = rows.intervals.middle_s.astype(float)
        draft.middles_s = (
            stamps_s - best.timing.shifts_s(stamps_s, _interval_s(draft, best.column)) - best.fit.late_s
        )
        _warn_of_the_clock(draft, best.column, best)
        _warn_of_the_hemisphere(draft, best.column, fits[best.column])
        draft.rows, draft.sun = rows, sun_over(draft.site, draft.middles_s)
    return best.timing


def cost_of_the_season(draft: LogDraft) -> float:
    """Return how badly the leading column's days fit a clear sky's on their dates, on whatever clock."""
    for index in draft.ranked("ghi")[:1] or draft.ranked("")[:1] * (len(draft.headers) == 1):
        fit = _fit_column(draft, index, draft.site)
        if fit and fit.has_night:
            # The hour of noon is left out, since a stamp's mark moves it as much as the season does.
            timings = _combinations(draft, index, fit, _timing_costs(draft, None))
            shifted = min(timings, key=lambda one: one.cost).fit
            units = (
                fit.rank_units(draft.headers[index], _unit_priors(draft, index), shifted) if shifted else []
            )
            return fit.least_cost + min((one.cost for one in units), default=0)
    return np.inf


def _interval_s(draft: LogDraft, index: int | None) -> float:
    return min(draft.usual_step_s if index is None else draft.step_s(index), 3600)


def _fit_columns(draft: LogDraft) -> dict[int, SunFit]:
    """Return the fits of the columns that are lit by day, on whatever clock."""
    fits: dict[int, SunFit] = {}
    # Without the night, a named sensor on a wall or under passing clouds need not look like a clear sky.
    is_short = len(np.unique(draft.stamps_ms // 3_600_000 % 24)) < 20
    for index in sorted(draft.ranked(*SUNLIGHT_ROLES, ""), key=lambda one: _unlikeness(draft, one)):
        is_named = bool(draft.headers[index].role)
        if len(fits) < _MOST_FITS and (is_named or _is_dark_at_times(draft.raw(index), is_short)):
            fit = _fit_column(draft, index, draft.site)
            if fit and (fit.follows_the_sun or (is_named and (is_short or fit.has_night))):
                fits[index] = fit
    return fits


def _fit_column(draft: LogDraft, index: int, site: Site) -> SunFit | None:
    if (readings := draft.readings(index)) is None:
        return None
    stamps_s, component = readings.intervals.middle_s.astype(float), _COMPONENTS[draft.headers[index].role]
    return fit_to_sun(site, stamps_s, _interval_s(draft, index), readings.value, component)


def _unlikeness(draft: LogDraft, index: int) -> tuple[bool, bool]:
    """Return a key that puts first the columns with a name or unit of sunlight, and then those of its size."""
    header, values = draft.headers[index], draft.raw(index)
    peak = np.max(values, initial=0, where=~np.isnan(values))
    return not (header.role or header.unit), not _PEAKS_W_M2[0] < peak < _PEAKS_W_M2[1]


def _is_dark_at_times(values: Floats, is_short: bool) -> bool:
    """A log without its nights need only be dim at dawn or dusk."""
    known = values[~np.isnan(values)]
    if len(np.unique(known)) < _FEWEST_VALUES:
        return False
    shares = np.abs(known) / max(np.percentile(known, 98), 1e-9)
    return bool(shares.min() < 0.2 if is_short else np.mean(shares < 0.05) > 0.1)


def _lead_cost(draft: LogDraft, index: int) -> float:
    header = draft.headers[index]
    role_cost = _LEAD_COSTS.get(header.role, _LEAD_COSTS["other"])
    return header.cost + role_cost + CONTRADICTION_COST * (index not in draft.sunlike)


def _combinations(
    draft: LogDraft, index: int, fit: SunFit, timing_costs: dict[Timing, float]
) -> list[_Combination]:
    """Return each timing of this column, with the unit that is best for it."""
    step_s, column_cost, found = _interval_s(draft, index), _lead_cost(draft, index), []
    units = _unit_priors(draft, index)
    for timing, cost in timing_costs.items():
        shifted = fit.at(timing.shifts_s(fit.noons_s, step_s))
        unit = fit.rank_units(draft.headers[index], units, shifted)[0]
        found.append(
            _Combination(column_cost + cost + shifted.cost + unit.cost, index, timing, unit.unit, shifted)
        )
    return found


def _unit_priors(draft: LogDraft, index: int, shared: str = "") -> dict[str, UnitPrior]:
    titled = units_in_titles(draft.main.layout)
    return unit_priors(
        draft.headers[index], draft.step_s(index), titled.pop() if len(titled) == 1 else shared
    )


def _unit_fits(
    draft: LogDraft, index: int, fit: SunFit, shifted: ShiftFit, best: _Combination
) -> list[UnitFit]:
    """Return a column's units. One that states none is likely to be like the leading column."""
    header = draft.headers[index]
    if best.column in (None, index):
        return fit.rank_units(header, _unit_priors(draft, index), shifted)
    is_stated = best.column is not None and draft.headers[best.column].unit
    units = _unit_priors(draft, index, STORED_UNIT if is_stated else best.unit)
    if not fit.follows_the_sun:  # such as a pyrheliometer's noise under cloud, which no unit makes daylight
        units = dict(list(units.items())[:1])
    if not header.role:
        fit = replace(fit, component="reflected")  # it could be the dimmest kind of sensor
    fits = fit.rank_units(header, units, shifted)
    if best.unit or header.unit:
        return fits
    return sorted(one if one.unit else one._replace(cost=1.0) for one in fits)


def _offsets_s(stamps_s: Floats, zone: tzinfo) -> Floats:
    """Return the zone's offset at each stamp, good to the hour around a clock change."""
    hours, places = np.unique(stamps_s // 3600, return_inverse=True)
    offsets = (zone.utcoffset(datetime(1970, 1, 1) + timedelta(hours=hour)) for hour in hours.tolist())
    return np.array([(offset or timedelta()).total_seconds() for offset in offsets])[places]


def _seasons_s(draft: LogDraft) -> Floats:
    """Return an instant in January and one in July, in the year of the latest stamp."""
    year = datetime.fromtimestamp(draft.stamps_ms.max(initial=0) / 1000 or time.time(), UTC).year
    return np.array([datetime(year, month, 15, tzinfo=UTC).timestamp() for month in (1, 7)])


def _standard_time(draft: LogDraft) -> str:
    return clock_text(timedelta(seconds=_offsets_s(_seasons_s(draft), draft.site.zone).min()))


def _stated_clock(draft: LogDraft) -> str:
    """Return the clock that the time's header or the title names, or ""."""
    layout, site = draft.main.layout, draft.site
    if zone := layout.clock_near(site.zone):
        return clock_text(zone.utcoffset(None) or timedelta())
    # "CST" is Chicago's standard time in Chicago, and China's in China.
    winter_s = _seasons_s(draft)[np.argmin(_offsets_s(_seasons_s(draft), site.zone))]
    words = set(re.findall("[A-Z]{3,4}", " ".join(layout.time_headers)))
    if {"LST", datetime.fromtimestamp(winter_s, site.zone).tzname()} & words:
        return _standard_time(draft)
    return clock_in_titles(layout)


def _runs_through_clock_changes(stamps_ms: Ints, zone: tzinfo) -> bool:
    """True if sorted stamps keep their step where the zone's clocks jump, as on standard time all year."""
    stamps_s = stamps_ms / 1000
    changes_s = stamps_s[1:][np.diff(_offsets_s(stamps_s, zone)) != 0]
    around = (np.diff(stamps_s[np.abs(stamps_s - at_s) <= 3 * 3600]) for at_s in changes_s)
    return any(steps_s.sum() > 5 * 3600 and np.ptp(steps_s) < 30 for steps_s in around)


def _clock_costs(draft: LogDraft) -> dict[str, float]:
    site, stated = draft.site, _stated_clock(draft)
    standard = _standard_time(draft)
    if draft.main.layout.channels:
        return {"UTC": 0.0}
    if draft.main.has_own_clock:  # some loggers write their local time as Unix time, or with a "Z"
        offsets = (timedelta(seconds=one) for one in _offsets_s(_seasons_s(draft), site.zone))
        return dict.fromkeys(map(clock_text, offsets), _ODD_CLOCK_COST) | {"UTC": 0.0}
    has_summer_time = np.ptp(_offsets_s(_seasons_s(draft), site.zone)) > 0
    costs = {site.timezone: _LOCAL_COST}
    if draft.main.layout.above[:1] and draft.main.layout.above[0][:1] == ("TOA5",) and has_summer_time:
        costs[site.timezone] += 1  # Campbell's loggers do not change their clocks by themselves
    if any(_runs_through_clock_changes(one.stamps_ms, site.zone) for one in draft.logger.surveys):
        costs[site.timezone] += 2 * CONTRADICTION_COST  # `run` would reject the hour that the zone skipped
    usual = {standard: _STANDARD_COST, "UTC": _UTC_COST}
    odd = {clock_text(timedelta(hours=hours)): _ODD_CLOCK_COST for hours in range(-11, 13)}
    costs |= {clock: cost for clock, cost in (odd | usual).items() if clock not in costs}
    return (
        {clock: cost + CONTRADICTION_COST for clock, cost in costs.items()} | {stated: 0.0}
        if stated
        else costs
    )


def _stated_stamp(draft: LogDraft) -> StampMark | None:
    layout = draft.main.layout
    if layout.channels or layout.stamp != "end":
        return layout.stamp
    texts = (layout.describe(index) for index, _ in layout.time)
    if named := next(filter(None, (mark_in(one.name) or mark_in(one.legend) for one in texts)), None):
        return named
    lead = next(iter(draft.ranked(*SUNLIGHT_ROLES)), None)
    if lead is None:
        return None
    if draft.headers[lead].is_running_total:
        return "end"
    # A Campbell logger stamps the end of a mean or a sum. Its "Smp" is a spot reading.
    marks: dict[str, StampMark] = {"avg": "end", "tot": "end", "smp": "middle"}
    return marks.get(layout.describe(lead).processing.lower())


def _timing_costs(draft: LogDraft, first_timing: Timing | None) -> dict[Timing, float]:
    stamps, stated, layout = dict(_STAMP_COSTS), _stated_stamp(draft), draft.main.layout
    if stated:
        is_fixed = layout.channels or layout.has_spans
        stamps = {
            mark: CONTRADICTION_COST * (mark != stated) for mark in stamps if mark == stated or not is_fixed
        }
    elif draft.stamps_ms.size and not draft.stamps_ms.max() % (DAY_S * 1000):
        stamps["start"] += 1  # whole days end at midnight only if the stamps mark ends
    return {
        Timing(clock, stamp): clock_cost + stamp_cost - 2 * ((clock, stamp) == first_timing)
        for clock, clock_cost in _clock_costs(draft).items()
        for stamp, stamp_cost in stamps.items()
    }


def _rivals(draft: LogDraft, combinations: list[_Combination]) -> list[_Combination]:
    """Return the best, and up to three that are nearly as likely and put readings elsewhere in some season."""
    best, seasons_s = combinations[0], _seasons_s(draft)
    step_s = _interval_s(draft, best.column)
    found: list[_Combination] = []
    near = [one for one in combinations if one.column == best.column and one.cost < best.cost + CLEAR_MARGIN]
    for one in (one for one in near if one.timing.clock == best.timing.clock or not draft.main.has_own_clock):
        shifts_s = one.timing.shifts_s(seasons_s, step_s)
        apart_s = (np.abs(shifts_s - other.timing.shifts_s(seasons_s, step_s)).max() for other in found)
        if min(apart_s, default=np.inf) >= _MATTERS_FROM_S:
            found.append(one)
    return found[:4]


def _choose_timing(draft: LogDraft, combinations: list[_Combination]) -> _Combination:
    rivals = _rivals(draft, combinations)
    options = [_in_words(draft, one.timing) for one in rivals]
    answer = draft.ask("Which time do the stamps give?", options) if len(rivals) > 1 else None
    best, draft.clock = rivals[answer or 0], options[answer or 0]
    if draft.main.has_own_clock:
        draft.clock_minutes = -round(_offsets_s(np.zeros(1), parse_zone(best.timing.clock))[0] / 60)
    if answer is not None:
        _write_timing(draft, best.timing, [], "as you answered")
        return best
    others = [one.timing for one in rivals[1:]]
    _write_timing(draft, best.timing, others, "fits the sun" if best.fit else "assumed")
    if others:
        draft.warnings.append(_timing_question(draft, best.timing, others))
    return best


def _write_timing(draft: LogDraft, timing: Timing, others: list[Timing], reason: str) -> None:
    main, stated = draft.main, _stated_clock(draft)
    if main.layout.channels:
        return
    is_clock_open = any(one.clock != timing.clock for one in others)
    if stated and main.layout.fixes_the_clock:  # `run` takes each file's own, which may differ
        is_needed = timing.clock != stated
    else:
        is_needed = bool(stated) or is_clock_open or timing.clock != draft.site.timezone
    if is_needed and not main.has_own_clock:
        comment = ASSUMED if is_clock_open else _AS_STATED if timing.clock == stated else reason
        draft.settings.append(Setting("clock", timing.clock, comment))
    if any(one.stamp != timing.stamp for one in others):
        reason = ASSUMED
    elif timing.stamp == _stated_stamp(draft):
        reason = _AS_STATED
    elif draft.usual_step_s < _MATTERS_FROM_S:
        reason = 'assumed; "start" or "middle" would change little at this step'
    draft.settings.append(Setting("stamp", timing.stamp, reason))


def _in_words(draft: LogDraft, timing: Timing) -> str:
    if draft.main.has_own_clock and timing.clock == "UTC":
        clock = "The file's own clock"
    elif np.ptp(_offsets_s(_seasons_s(draft), parse_zone(timing.clock))):
        clock = f"{timing.clock} with summer time"
    else:
        clock = f"UTC{timing.clock} all year" if timing.clock[0] in "+-" else timing.clock
    mark = (
        "middle of each interval, or spot readings"
        if timing.stamp == "middle"
        else f"{timing.stamp} of each interval"
    )
    return f"{clock}, stamps at the {mark}"


def _timing_question(draft: LogDraft, best: Timing, others: list[Timing]) -> str:
    changes = [
        " with ".join(
            f'{key} = "{new}"' for key, old, new in zip(Timing._fields, best, one, strict=True) if old != new
        )
        for one in others
    ]
    changes = [one for one in changes if " with " not in one or not set(one.split(" with ")) <= set(changes)]
    clocks = {one.clock for one in (best, *others)}
    local_and_standard, questions = {draft.site.timezone, _standard_time(draft)}, []
    if len(local_and_standard & clocks) == 2:
        verb = "change to" if best.clock == draft.site.timezone else "ignore"
        questions.append(f"Does the logger's clock {verb} summer time?")
    elif len(clocks) > 1:
        questions.append(f"Is the logger's clock on {best.clock}?")
    if any(one.stamp != best.stamp for one in others):
        questions.append(f"Does a stamp mark the {best.stamp} of its interval?")
    return f"{' '.join(questions)} That is assumed; if not, set {', or '.join(changes)}."


def _warn_of_the_clock(draft: LogDraft, column: int, best: _Combination) -> None:
    site, stated, (clock, stamp) = draft.site, _stated_clock(draft), best.timing
    advice = "Check the logger's clock, and the longitude (east is positive)."
    if draft.clock_minutes:
        draft.warnings.append(
            f"Its stamps give their own clock, but the sun shows that they pass local time ({clock}) off as UTC. "
            "The [[events]] table after its [logs.columns] corrects that."
        )
    elif clock not in (site.timezone, _standard_time(draft), "UTC", stated):
        draft.warnings.append(
            f"{draft.label(column)} does not follow the sun at this site in local time, standard time or UTC. "
            f'It does with clock = "{clock}", which was set. {advice} If the logger has summer time, name its zone.'
        )
    elif stated and clock != stated and not draft.main.has_own_clock:
        draft.warnings.append(
            f'The file names the clock {stated}, but the sun fits "{clock}", which was set.'
        )
    if _stated_stamp(draft) not in (None, stamp):
        draft.warnings.append(
            f'The file points to stamp = "{_stated_stamp(draft)}", but the sun fits "{stamp}", which was set.'
        )
    if best.fit and abs(best.fit.late_s) >= max(_REPORTED_FROM_S, draft.step_s(column) / 3):
        minutes, way = 5 * round(abs(best.fit.late_s) / 300), "ahead of" if best.fit.late_s > 0 else "behind"
        draft.warnings.append(
            f"{draft.label(column)} does not follow the sun: its stamps are about {minutes} minutes {way} it. "
            f"{advice} If the clock is wrong, add an [[events]] table with "
            f"clock_minutes = {-minutes if best.fit.late_s > 0 else minutes}."
        )


def _warn_of_the_hemisphere(draft: LogDraft, column: int, fit: SunFit) -> None:
    """A latitude with the wrong sign shows in the length of the day, except near an equinox."""
    site = draft.site.model_copy(update={"latitude": -draft.site.latitude})
    mirrored = _fit_column(draft, column, site) if fit.has_night and fit.component == "ghi" else None
    if mirrored and fit.least_cost - mirrored.least_cost > CLEAR_MARGIN + len(fit.noons_s):
        draft.warnings.insert(
            0, f"The days have the length of those at latitude {site.latitude:g}. North is positive."
        )
