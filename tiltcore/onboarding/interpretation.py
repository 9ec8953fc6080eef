"""Chooses a log's clock, stamp, leading column and unit together, as the likeliest combination.

Costs are negative logarithms of probabilities, as in `sun_fit`. Those here say how usual each choice is
before the readings are seen, and how far the file's own words are trusted.
"""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from schemas.settings import StampMark
from schemas.text import MONTH_NAMES
from schemas.units import conversion_of
from schemas.zones import offset_text, parse_zone
from tiltcore.arrays import Floats, Ints
from tiltcore.logs import mark_in
from tiltcore.onboarding.draft import CLEAR_MARGIN, STORED_UNIT, LogDraft, Setting, UnitFit
from tiltcore.onboarding.headers import SUNLIGHT_ROLES, Header, units_in_titles
from tiltcore.onboarding.sun_fit import DAY_S, Component, ShiftFit, SunFit, fit_to_sun, sun_over
from tiltcore.onboarding.survey import with_sample

_LOCAL_COST, _STANDARD_COST, _UTC_COST, _ODD_CLOCK_COST = 0.0, 0.5, 0.7, 6.0
_STAMP_COSTS: dict[StampMark, float] = {"end": 0.0, "start": 1.5, "middle": 1.5}
_UNIT_COSTS = {
    **{STORED_UNIT: 0.0, "kW/m2": 2.5, "MJ/m2": 3.0, "Wh/m2": 3.5, "J/cm2": 3.5, "kJ/m2": 3.5},
    **{"kWh/m2": 4.0, "J/m2": 4.0},
}
_UNKNOWN_SCALE_COST = 8.0
_CONTRADICTION_COST = 5.0  # of a choice against what the file states
_SECOND_SENSOR_COST = 4.0  # of leading by another sensor than the global one

_STAMP_TO_MIDDLE: dict[StampMark, float] = {"start": 0.5, "middle": 0.0, "end": -0.5}  # in steps
_COMPONENTS: dict[str, Component] = {
    **{"ghi": "ghi", "": "ghi", "dhi": "dhi", "plane": "plane", "reflected": "reflected"},
    **{"dni": "dni", "direct": "dni", "bhi": "dni"},
}
_LEAST_INDEX_OF_A_GUESS = 0.25  # of a clear sky; below it, an unknown scale is as likely
_MATTERS_FROM_S = 300
_REPORTED_FROM_S = 900
_MOST_FITS, _MOST_LEADS = 24, 4
_FEWEST_RISES = 5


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
    _choose_time_columns(draft)
    _mark_running_totals(draft)
    _tell_up_from_down(draft)
    if draft.main.date_error:
        return None
    fits = _fit_columns(draft)
    timing_costs = _timing_costs(draft, first_timing)
    leads = sorted(fits, key=lambda index: _lead_cost(draft.headers[index]))[:_MOST_LEADS]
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
        late_s = best.fit.late_s * best.fit.is_off
        draft.middles_s = stamps_s - best.timing.shifts_s(stamps_s, _interval_s(draft, best.column)) - late_s
        draft.rows, draft.sun = rows, sun_over(draft.site, draft.middles_s)
    return best.timing


def _interval_s(draft: LogDraft, index: int | None) -> float:
    if index is not None:
        return min(draft.step_s(index), 3600)
    return min((_interval_s(draft, one) for one in draft.main.values), default=60)


def _mark_running_totals(draft: LogDraft) -> None:
    """The readings decide. A column that is only named as a total, such as a day's sum, is of no use."""
    order = np.argsort(draft.stamps_ms, kind="stable")
    for index in draft.ranked(*SUNLIGHT_ROLES, ""):
        header, is_total = draft.headers[index], _is_running_total(draft.raw(index)[order])
        if is_total and header.role:
            draft.headers[index] = replace(header, is_running_total=True)
        elif is_total or header.is_running_total:
            draft.headers[index] = Header("other")


def _is_running_total(values: Floats) -> bool:
    """True if the values only rise, but for restarts, and rest at their top when the sun has set."""
    known = values[~np.isnan(values)]
    if known.size < _FEWEST_RISES:
        return False
    steps, above = np.diff(known), known - known.min()
    is_rise, is_restart = steps > 0, above[1:] <= 0.2 * above[:-1]
    lost = -steps[(steps < 0) & ~is_restart].sum()  # a little, to a thermopile's offset at night
    rests_high = (np.abs(steps) <= 1e-4 * above.max()) & (above[1:] > 0.1 * above.max())
    is_steady = lost < 0.05 * steps[is_rise].sum() and rests_high.sum() > 0.1 * is_rise.sum()
    return bool(is_rise.sum() >= _FEWEST_RISES and is_steady)


def _tell_up_from_down(draft: LogDraft) -> None:
    """In a name, "up" can be the way that a sensor faces or the way that the light goes. The sky is the brighter."""
    ups = [index for index in draft.ranked("reflected") if draft.headers[index].certainty <= 2]
    if not ups:
        return
    up, down = ups[0], next(iter(draft.ranked("ghi")), None)
    if down is None:
        draft.headers[up] = replace(draft.headers[up], role="ghi", certainty=1)
    elif (
        draft.headers[down].unit == draft.headers[up].unit
        and np.nansum(draft.raw(up) - 1.5 * draft.raw(down)) > 0
    ):
        draft.headers[up] = replace(draft.headers[up], role="ghi")
        draft.headers[down] = replace(draft.headers[down], role="reflected")


def _fit_columns(draft: LogDraft) -> dict[int, SunFit]:
    """Return the fits of the columns that follow the sun, on whatever clock."""
    fits: dict[int, SunFit] = {}
    for index in draft.ranked(*SUNLIGHT_ROLES, ""):
        header, readings = draft.headers[index], draft.readings(index)
        if readings is None or len(fits) == _MOST_FITS:
            continue
        stamps_s, values = readings.intervals.middle_s.astype(float), readings.value
        if not header.role and not _is_dark_for_hours(values):
            continue
        fit = fit_to_sun(draft.site, stamps_s, _interval_s(draft, index), values, _COMPONENTS[header.role])
        # Without the night, a named sensor on a wall or under passing clouds need not look like a clear sky.
        is_short = len(np.unique(stamps_s // 3600 % 24)) < 20
        if fit and (fit.follows_the_sun or (header.role and (is_short or fit.has_night))):
            fits[index] = fit
    return fits


def _is_dark_for_hours(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(np.unique(known)) > 10 and np.mean(np.abs(known) < 0.05 * np.percentile(known, 98)) > 0.1)


def _lead_cost(header: Header) -> float:
    return (
        header.cost + _SECOND_SENSOR_COST * (header.role != "ghi") + 2 * (header.role not in ("ghi", "dhi"))
    )


def _combinations(
    draft: LogDraft, index: int, fit: SunFit, timing_costs: dict[Timing, float]
) -> list[_Combination]:
    """Return each timing of this column, with the unit that is best for it."""
    step_s, column_cost, found = _interval_s(draft, index), _lead_cost(draft.headers[index]), []
    units = _unit_factors(draft, index, "")
    for timing, cost in timing_costs.items():
        shifted = fit.at(timing.shifts_s(fit.noons_s, step_s))
        unit = _ranked_units(draft.headers[index], units, fit, shifted)[0]
        found.append(
            _Combination(column_cost + cost + shifted.cost + unit.cost, index, timing, unit.unit, shifted)
        )
    return found


def _unit_fits(
    draft: LogDraft, index: int, fit: SunFit, shifted: ShiftFit, best: _Combination
) -> list[UnitFit]:
    """Return a column's units. One that states none is likely to be like the leading column."""
    header = draft.headers[index]
    if best.column in (None, index):
        return _ranked_units(header, _unit_factors(draft, index, ""), fit, shifted)
    is_stated = best.column is not None and draft.headers[best.column].unit
    units = _unit_factors(draft, index, STORED_UNIT if is_stated else best.unit)
    if not header.role:
        fit = replace(fit, component="reflected")  # it could be the dimmest kind of sensor
    fits = _ranked_units(header, units, fit, shifted)
    if best.unit or header.unit:
        return fits
    return sorted(one if one.unit else one._replace(cost=1.0) for one in fits)


def _unit_factors(draft: LogDraft, index: int, expected: str) -> dict[str, tuple[float, float]]:
    """Return, for each unit that the column could be in, its cost and its factor to W/m²."""
    header, step_s = draft.headers[index], draft.step_s(index)
    if header.unknown_unit:
        return {}
    titled = units_in_titles(draft.main.layout)
    stated = header.unit or (titled.pop() if len(titled) == 1 else expected)
    extra = (_CONTRADICTION_COST if header.unit else CLEAR_MARGIN) * bool(stated) + 2 * (not header.role)
    # Loggers seldom give energies for short steps.
    usual = {
        unit: cost + 2 * (step_s < 600 and conversion_of("ghi", unit).per_interval)
        for unit, cost in _UNIT_COSTS.items()
    }
    costs = {unit: cost + extra * (unit != STORED_UNIT or bool(stated)) for unit, cost in usual.items()}
    factors: dict[str, tuple[float, float]] = {}
    for unit, cost in sorted((costs | ({stated: 0.0} if stated else {})).items(), key=lambda one: one[1]):
        conversion = conversion_of("ghi", unit)
        factor = conversion.factor / (step_s if conversion.per_interval else 1)
        is_possible = conversion.per_interval or unit == header.unit or not header.is_running_total
        if is_possible and not any(np.isclose(factor, other) for _, other in factors.values()):
            factors[unit] = cost, factor
    return factors


def _ranked_units(
    header: Header, units: dict[str, tuple[float, float]], fit: SunFit, shifted: ShiftFit
) -> list[UnitFit]:
    unknown_cost = (
        _UNKNOWN_SCALE_COST + _CONTRADICTION_COST * bool(header.unit) if header.role else CLEAR_MARGIN
    )
    fits = [UnitFit(unknown_cost, "", shifted.level_index)]
    is_level = header.role in ("ghi", "dhi", "reflected") and not header.is_vague
    for unit, (cost, factor) in units.items():
        level_index = shifted.level_index * factor
        if not cost or level_index >= _LEAST_INDEX_OF_A_GUESS:
            highest_index = level_index if is_level else shifted.facing_index * factor
            fits.append(UnitFit(cost + fit.brightness_cost(level_index, highest_index), unit, level_index))
    return sorted(fits)


def _offsets_s(stamps_s: Floats, zone: tzinfo) -> Floats:
    """Return the zone's offset at each stamp, good to the hour around a clock change."""
    hours, places = np.unique(stamps_s // 3600, return_inverse=True)
    offsets = (zone.utcoffset(datetime(1970, 1, 1) + timedelta(hours=hour)) for hour in hours.tolist())
    return np.array([(offset or timedelta()).total_seconds() for offset in offsets])[places]


def _seasons_s(draft: LogDraft) -> Floats:
    """Return an instant in January and one in July, in the year of the latest stamp."""
    year = (
        datetime.fromtimestamp(draft.stamps_ms.max() / 1000, UTC).year
        if draft.stamps_ms.size
        else date.today().year
    )
    return np.array([datetime(year, month, 15, tzinfo=UTC).timestamp() for month in (1, 7)])


def _standard_time(draft: LogDraft) -> str:
    return clock_text(timedelta(seconds=_offsets_s(_seasons_s(draft), draft.site.zone).min()))


def _stated_clock(draft: LogDraft) -> str:
    zone = draft.main.layout.clock_near(draft.site.zone)
    return clock_text(zone.utcoffset(None) or timedelta()) if zone else ""


def _runs_through_clock_changes(stamps_ms: Ints, zone: tzinfo) -> bool:
    """True if sorted stamps keep their step where the zone's clocks jump, as on standard time all year."""
    stamps_s = stamps_ms / 1000
    changes_s = stamps_s[1:][np.diff(_offsets_s(stamps_s, zone)) != 0]
    around = (np.diff(stamps_s[np.abs(stamps_s - at_s) <= 3 * 3600]) for at_s in changes_s)
    return any(steps_s.sum() > 5 * 3600 and np.ptp(steps_s) < 30 for steps_s in around)


def _clock_costs(draft: LogDraft) -> dict[str, float]:
    site, stated = draft.site, _stated_clock(draft)
    if draft.main.has_own_clock:
        return {"UTC": 0.0}
    standard = _standard_time(draft)
    has_summer_time = np.ptp(_offsets_s(_seasons_s(draft), site.zone)) > 0
    costs = {site.timezone: _LOCAL_COST}
    if draft.main.layout.above[:1] and draft.main.layout.above[0][:1] == ("TOA5",) and has_summer_time:
        costs[site.timezone] += 1  # Campbell's loggers do not change their clocks by themselves
    if any(_runs_through_clock_changes(one.stamps_ms, site.zone) for one in draft.logger.surveys):
        costs[site.timezone] += 2 * _CONTRADICTION_COST  # `run` would reject the hour that the zone skipped
    usual = {standard: _STANDARD_COST, "UTC": _UTC_COST}
    odd = {clock_text(timedelta(hours=hours)): _ODD_CLOCK_COST for hours in range(-11, 13)}
    costs |= {clock: cost for clock, cost in (odd | usual).items() if clock not in costs}
    return (
        {clock: cost + _CONTRADICTION_COST for clock, cost in costs.items()} | {stated: 0.0}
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
            mark: _CONTRADICTION_COST * (mark != stated) for mark in stamps if mark == stated or not is_fixed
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
    for one in (
        one for one in combinations if one.column == best.column and one.cost < best.cost + CLEAR_MARGIN
    ):
        shifts_s = one.timing.shifts_s(seasons_s, step_s)
        apart_s = (np.abs(shifts_s - other.timing.shifts_s(seasons_s, step_s)).max() for other in found)
        if min(apart_s, default=np.inf) >= _MATTERS_FROM_S:
            found.append(one)
    return found[:4]


def _choose_timing(draft: LogDraft, combinations: list[_Combination]) -> _Combination:
    main, rivals = draft.main, _rivals(draft, combinations)
    options = [_in_words(draft, one.timing) for one in rivals]
    answer = draft.ask("Which time do the stamps give?", options) if len(rivals) > 1 else None
    best, others = (rivals[0], rivals[1:]) if answer is None else (rivals[answer], [])
    clock, stamp = best.timing
    draft.clock = _in_words(draft, best.timing)
    if not main.layout.channels:
        clocks = [one.timing.clock for one in others if one.timing.clock != clock]
        stamps = [one.timing.stamp for one in others if one.timing.stamp != stamp]
        found = "as you answered" if answer is not None else "fits the sun" if best.fit else "assumed"
        # Files that state their clock to `run` may differ in it, so it is not written down.
        default = _stated_clock(draft) if main.layout.fixes_the_clock else ""
        is_default = (
            clock == default
            if default
            else clock == draft.site.timezone and not (_stated_clock(draft) or clocks)
        )
        if not main.has_own_clock and not is_default:
            reason = "as the file says" if clock == _stated_clock(draft) else found
            draft.settings.append(
                Setting("clock", clock, "assumed: see the check above" if clocks else reason)
            )
        is_usual = answer is None and _interval_s(draft, best.column) < _MATTERS_FROM_S
        reason = "as the file says" if stamp == _stated_stamp(draft) else "assumed" if is_usual else found
        draft.settings.append(Setting("stamp", stamp, "assumed: see the check above" if stamps else reason))
    if others:
        draft.warnings.append(_timing_question(draft, best.timing, [one.timing for one in others]))
    if best.column is not None and answer is None:
        _warn_of_the_clock(draft, best.column, best)
    return best


def _in_words(draft: LogDraft, timing: Timing) -> str:
    if draft.main.has_own_clock:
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
    clocks = {one.clock for one in (best, *others)}
    questions = []
    if {draft.site.timezone, _standard_time(draft)} <= clocks and draft.site.timezone != _standard_time(
        draft
    ):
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
    if clock not in (site.timezone, _standard_time(draft), "UTC", stated):
        draft.warnings.append(
            f"{draft.label(column)} does not follow the sun at this site in local time, standard time or UTC. "
            f'It does with clock = "{clock}", which was set. {advice}'
        )
    elif stated and clock != stated and not draft.main.has_own_clock:
        draft.warnings.append(
            f'The file names the clock {stated}, but the sun fits "{clock}", which was set.'
        )
    if _stated_stamp(draft) not in (None, stamp):
        draft.warnings.append(
            f'The file points to stamp = "{_stated_stamp(draft)}", but the sun fits "{stamp}", which was set.'
        )
    if (
        best.fit
        and best.fit.is_off
        and abs(best.fit.late_s) >= max(_REPORTED_FROM_S, draft.step_s(column) / 3)
    ):
        minutes, way = 5 * round(abs(best.fit.late_s) / 300), "ahead of" if best.fit.late_s > 0 else "behind"
        draft.warnings.append(
            f"{draft.label(column)} does not follow the sun: its stamps are about {minutes} minutes {way} it. "
            f"{advice} If the clock is wrong, add an [[events]] table with "
            f"clock_minutes = {-minutes if best.fit.late_s > 0 else minutes}."
        )


def _choose_time_columns(draft: LogDraft) -> None:
    _ask_the_date(draft)
    main = draft.main
    time = [main.name_of(index) for index, _ in main.layout.time]
    if "day" in main.layout.calendar:
        day = date(**main.layout.calendar)
        draft.warnings.append(f"The rows have no date. It is taken from each file's name or title, as {day}.")
    if time and not main.layout.channels:
        reason = "as found; set it only if that is wrong"
        draft.settings.append(Setting("time", time if len(time) > 1 else time[0], reason, is_active=False))
    if any(one.date_order for one in draft.logger.surveys):
        # Written down, it also settles a later file whose own dates could be read either way.
        orders = {one.date_order for one in draft.logger.surveys} - {None}
        if len(orders) == 1 and len(main.layout.time) <= 2 and (spelled := _spelled_order(draft, *orders)):
            draft.settings.append(Setting("time_format", spelled, "the order that the files show"))
    elif main.time_format:
        reason = "the order that the file's name, or your answer, gave"
        draft.settings.append(Setting("time_format", main.time_format, reason))
    elif main.date_error:
        draft.warnings.append(f"{main.date_error} Until then, such files are held.")
        for spelled, day in main.date_error.formats.items():
            draft.settings.append(Setting("time_format", spelled, f"if it is {day}", is_active=False))


def _spelled_order(draft: LogDraft, order: str | None) -> str | None:
    layout = draft.main.layout
    stamp = " ".join(layout.sample[0][index] for index, _ in layout.time)
    found = re.match(r"\d\d?(\W)\d\d?\W(\d+)", stamp)
    if not found or not order:
        return None
    fields = found[1].join([f"%{order[0]}", f"%{order[1]}", "%Y" if len(found[2]) == 4 else "%y"])
    return fields + (" %H:%M:%S" if stamp.count(":") > 1 else " %H:%M")


def _ask_the_date(draft: LogDraft) -> None:
    if error := draft.main.date_error:
        days = [f"{day.day} {MONTH_NAMES[day.month - 1]} {day.year}" for day in error.formats.values()]
        if (answer := draft.ask(f"Which day does {draft.main.path.name} begin with?", days)) is not None:
            draft.main = with_sample(draft.main, time_format=list(error.formats)[answer])
            draft.logger.surveys = [draft.main]
