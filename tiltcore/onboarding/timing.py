"""Chooses a log's time settings: the order of its dates, its clock, and what its stamps mark."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

import numpy as np

from schemas.settings import Site, StampMark
from schemas.zones import offset_text, parse_zone
from tiltcore.arrays import Floats
from tiltcore.logs import mark_in
from tiltcore.onboarding.draft import LogDraft, Setting
from tiltcore.onboarding.physics import (
    MIDDLE_BY_MARK,
    as_unix_s,
    find_mark,
    is_running_total,
    misfit,
    runs_through_clock_changes,
)

_FITS_BELOW = 0.02  # of the daylight rows
_MARK_MATTERS_FROM_S = 300
_MARK_SHOWS_FROM_S = 1800  # at shorter steps, a hill on the horizon shifts dawn as much


def clock_text(offset: timedelta) -> str:
    return offset_text(offset) if offset else "UTC"


def choose_timing(draft: LogDraft, site: Site) -> None:
    main = draft.main
    _choose_time_columns(draft)
    if main.date_doubt:
        return
    light = _lit_column(draft)
    zone, could_be_off = (UTC, False) if main.has_own_clock else _choose_clock(draft, site, light)
    unix_s = as_unix_s(draft.stamps_ms.astype(np.int64), zone)
    is_placed = light is None or _misfit(draft, site, zone, light) < 5 * _FITS_BELOW
    if not is_placed:
        _doubt_the_clock(draft, site, light or 0)
    mark = _choose_mark(draft, site, unix_s, light if is_placed and not could_be_off else None)
    draft.middles_s = unix_s + MIDDLE_BY_MARK[mark] * main.step_s if is_placed else None


def _choose_time_columns(draft: LogDraft) -> None:
    main = draft.main
    time = [main.name_of(index) for index, _ in main.layout.time]
    if "day" in main.layout.calendar:
        day = date(**main.layout.calendar)
        draft.doubts.append(f"The rows have no date. It is taken from each file's name or title, as {day}.")
    if time and not main.layout.channels:
        reason = "as found; set it only if that is wrong"
        draft.settings.append(Setting("time", time if len(time) > 1 else time[0], reason, is_active=False))
    if any(one.date_order for one in draft.logger.surveys):
        # Written down, it also settles a later file whose own dates could be read either way.
        orders = {one.date_order for one in draft.logger.surveys} - {None}
        if len(orders) == 1 and len(main.layout.time) <= 2 and (spelled := _spelled_order(draft, *orders)):
            draft.settings.append(Setting("time_format", spelled, "the order that the files show"))
    elif main.time_format:
        draft.settings.append(
            Setting("time_format", main.time_format, "the order that agrees with the file's name")
        )
    elif main.date_doubt:
        draft.doubts.append(f"{main.date_doubt} Until then, such files are held.")
        for spelled, day in main.date_doubt.formats.items():
            draft.settings.append(Setting("time_format", spelled, f"if it is {day}", is_active=False))


def _spelled_order(draft: LogDraft, order: str | None) -> str | None:
    layout = draft.main.layout
    stamp = " ".join(layout.sample[0][index] for index, _ in layout.time)
    found = re.match(r"\d\d?(\W)\d\d?\W(\d+)", stamp)
    if not found or not order:
        return None
    fields = found[1].join([f"%{order[0]}", f"%{order[1]}", "%Y" if len(found[2]) == 4 else "%y"])
    return fields + (" %H:%M:%S" if stamp.count(":") > 1 else " %H:%M")


def _lit_column(draft: LogDraft) -> int | None:
    """The column that best shows day and night: one of sunlight by its name, or else by its look."""
    for index in [
        *draft.ranked("ghi"),
        *draft.ranked("dhi", "plane"),
        *draft.ranked("dni", "direct", "bhi", ""),
    ]:
        values = _as_daylight(draft, index)
        is_named = bool(draft.meanings[index].role)
        if (
            np.sum(values > 50) > 3
            and not is_running_total(values)
            and (is_named or np.mean(np.abs(values) < 5) > 0.2)
        ):
            return index
    return None


def _as_daylight(draft: LogDraft, index: int) -> Floats:
    """A named column whose size cannot be W/m², scaled to a dull day. Its unit is judged later."""
    values, meaning = draft.sample(index), draft.meanings[index]
    if not meaning.role or meaning.unit or np.isnan(values).all():
        return values
    peak, has_a_day = np.nanpercentile(values, 99), np.ptp(draft.stamps_ms) > 20 * 3_600_000
    return values * 500 / peak if peak > 1800 or (0 < peak < 20 and has_a_day) else values


def _misfit(draft: LogDraft, site: Site, zone: tzinfo, light: int) -> float:
    unix_s = as_unix_s(draft.stamps_ms.astype(np.int64), zone)
    is_level = draft.meanings[light].role in ("ghi", "dhi") and draft.meanings[light].certainty > 1
    return misfit(site, unix_s, draft.main.step_s, _as_daylight(draft, light), is_beam=not is_level)


def _choose_clock(draft: LogDraft, site: Site, light: int | None) -> tuple[tzinfo, bool]:
    """The station's zone, its standard time or UTC; and whether the sample could be an hour off even so."""
    in_header = draft.main.layout.clock_near(site.zone)
    stated = [clock_text(in_header.utcoffset(None) or timedelta())] if in_header else []
    year = datetime.now(UTC).year
    offsets = {site.zone.utcoffset(datetime(year, month, 15)) or timedelta() for month in (1, 7)}
    standard = clock_text(min(offsets))
    is_steady = any(runs_through_clock_changes(one.stamps_ms, site.zone) for one in draft.logger.surveys)
    clocks = list(dict.fromkeys([*stated, standard if is_steady else site.timezone, standard, "UTC"]))
    errors = {
        clock: 0.0 if light is None else _misfit(draft, site, parse_zone(clock), light) for clock in clocks
    }
    best = min(clocks, key=errors.__getitem__)
    is_overruled = errors[best] < _FITS_BELOW and errors[clocks[0]] > max(2 * errors[best], _FITS_BELOW / 2)
    clock = best if is_overruled else clocks[0]
    if stated or clock != site.timezone:
        reason = "as the header says" if stated else "its stamps do not change to summer time"
        draft.settings.append(
            Setting("clock", clock, "by this clock, the readings follow the sun" if is_overruled else reason)
        )
    elif len(offsets) > 1 and errors[standard] <= errors[clock] + _FITS_BELOW / 2:
        draft.settings.append(Setting("clock", standard, "if it has no summer time", is_active=False))
        draft.doubts.append(
            f'Does the logger\'s clock change to summer time? That is assumed; if not, set clock = "{standard}".'
        )
        stamps_ms = draft.stamps_ms.astype(np.int64)
        return site.zone, bool(
            (as_unix_s(stamps_ms, site.zone) != as_unix_s(stamps_ms, parse_zone(standard))).any()
        )
    return parse_zone(clock), False


def _doubt_the_clock(draft: LogDraft, site: Site, light: int) -> None:
    offsets = [timedelta(minutes=30 * half) for half in range(-24, 25)]
    errors = {offset: _misfit(draft, site, timezone(offset), light) for offset in offsets}
    fitting = [
        offset for offset in offsets if errors[offset] <= min(min(errors.values()) + 0.002, _FITS_BELOW)
    ]
    draft.doubts.append(
        f"{draft.label(light)} does not follow the sun at this site. Check the signs of the latitude and the "
        "longitude (north and east are positive), the time zone, and the logger's clock."
    )
    if fitting and not draft.main.has_own_clock:
        clock = clock_text(fitting[len(fitting) // 2])
        draft.settings.append(Setting("clock", clock, "about this would fit the sun", is_active=False))


def _choose_mark(draft: LogDraft, site: Site, unix_s: Floats, light: int | None) -> StampMark:
    main = draft.main
    if main.layout.channels:
        return main.layout.stamp
    marks = [mark_in(str(main.name_of(index))) for index, _ in main.layout.time]
    mark = "start" if main.layout.has_spans else next(filter(None, marks), None)
    reason = "as the file says" if mark else "by which dawn and dusk are alike"
    matters = main.step_s >= _MARK_MATTERS_FROM_S
    can_show = main.step_s >= _MARK_SHOWS_FROM_S
    if not mark and can_show and light is not None and draft.meanings[light].role in ("ghi", "dhi", "plane"):
        mark = find_mark(site, unix_s, main.step_s, _as_daylight(draft, light))
    draft.settings.append(
        Setting("stamp", mark or "end", reason if mark else 'assumed; or "start", or "middle"')
    )
    if matters and not mark:
        draft.doubts.append(
            "Does a stamp mark the end of its interval? That is assumed; if not, change `stamp`."
        )
    return mark or "end"
