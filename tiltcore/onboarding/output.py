"""What `init` writes: a commented station.toml, and a summary of what `run` will read by it."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from schemas.channels import CHANNELS
from schemas.errors import LogError
from schemas.settings import Log, Site
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.logs import read_log
from tiltcore.onboarding.draft import LogDraft, Setting
from tiltcore.onboarding.planes import PlaneDraft
from tiltcore.onboarding.sun_fit import DAY_S, sun_over
from tiltcore.quality import ChannelReadings, RowMark, SampleRows, merge_samples, origin_of
from tiltcore.solar import SOLAR_CONSTANT_W_M2, PlaneIrradiance, clear_sky, date_of_day, day_at, day_start_s

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_FORMATS = {"excel": "a workbook", "netcdf": "netCDF format"}
_WHOLE_DAY_FROM = 0.95  # of a clear sky's light, that the readings cover
_BRIGHTEST_DAY = 1.3  # times a clear sky's total
_OPENING = """\
# Written by `tiltcore init`. A line that starts with # is not in use: remove the # to use it.
# Paths are relative to this file. Azimuth is in degrees clockwise from north.
"""
_CLOSING = """\
# Without a collector of your own, advice is for a thermal one that faces the equator.
# [[collectors]]
# name = "roof"
# kind = "thermal"  # or "pv"
# tilt = 30  # where it stands now
# positions = [15, 30, 45, 60]  # the rack's notches
# moves_per_year = 4
"""


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(one)}" for key, one in value.items()) + " }"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)


def _line(setting: Setting) -> str:
    line = f"{'' if setting.is_active else '# '}{setting.key} = {_value(setting.value)}"
    return f"{line}  # {_printable(setting.reason)}" if setting.reason else line


def _comment(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), 110, initial_indent="# ", subsequent_indent="#   ")


def settings_text(site: Site, planes: Sequence[PlaneDraft], drafts: Sequence[LogDraft]) -> str:
    """Return the text of station.toml."""
    keys = ("name", "latitude", "longitude", "altitude", "timezone")
    reasons = {"altitude": "m above the sea", "longitude": "east is positive"}
    lines = [
        _OPENING,
        "[station]",
        *(_line(Setting(key, getattr(site, key), reasons.get(key, ""))) for key in keys),
    ]
    for plane in planes:
        lines += ["", f"{'' if plane.is_active else '# '}[[planes]]  # {plane.reason}"]
        lines += [
            _line(Setting(key, getattr(plane, key), "", plane.is_active))
            for key in ("name", "tilt", "azimuth")
        ]
    for draft in drafts:
        lines += [
            "",
            *_comment(_describe(draft)),
            *(line for one in draft.warnings for line in _comment(f"Check: {one}")),
        ]
        lines += ["[[logs]]", _line(Setting("files", draft.pattern)), *map(_line, draft.settings)]
        lines += ["", "[logs.columns]", *map(_line, draft.columns)] if not draft.main.layout.channels else []
        if draft.clock_minutes and draft.chosen:
            lines += [
                "",
                "[[events]]",
                _line(Setting("channels", list(draft.chosen), "all those of the log above")),
            ]
            lines += [
                _line(Setting("clock_minutes", draft.clock_minutes)),
                'note = "The stamps are local time"',
            ]
    return "\n".join([*lines, "", _CLOSING])


def _describe(draft: LogDraft) -> str:
    main, count = draft.main, len(draft.logger.paths)
    layout = main.layout
    facts = [f"{count} file{'s' * (count != 1)}"]
    if layout.format == "delimited":
        facts.append(f"{main.encoding} text with {_DELIMITERS[layout.delimiter]}".lstrip())
        facts += ["decimal commas"] * (layout.decimal == ",") + ["no header"] * (not layout.names)
    else:
        facts.append(_FORMATS.get(layout.format, f"{layout.format.upper()} format"))
    if main.stamps_ms.size > 1:
        step_s = round(draft.usual_step_s)
        facts.append(
            f"a step of {step_s // 60} min" if step_s and not step_s % 60 else f"a step of {step_s} s"
        )
    starts = [one.stamps_ms[0] for one in draft.logger.surveys if one.stamps_ms.size and not one.date_error]
    facts += [f"from {np.datetime64(int(min(starts)), 'ms').astype('datetime64[D]')}"] if starts else []
    return f"{draft.pattern}: {', '.join(facts)}."


class Summary(NamedTuple):
    """What a log gives under its new settings. `has_sunlight` if an irradiance is in use and can be read."""

    lines: list[str]
    has_sunlight: bool


def summarise(draft: LogDraft, planes: Sequence[PlaneDraft]) -> Summary:
    """Read the log by the draft's settings, as `run` will. What is amiss goes to the draft's warnings."""
    lines = [_printable(_describe(draft)), *([f"  Clock: {draft.clock}."] if draft.clock else [])]
    if not draft.chosen:
        draft.warnings.append(
            "No column is in use yet. Its files are held until one is set under [logs.columns]."
        )
        return Summary(lines, has_sunlight=False)
    lit = [
        channel
        for channel, index in draft.chosen.items()
        if draft.headers[index].is_sunlight or not draft.headers[index].role
    ]
    day = _sunniest_day(draft, draft.chosen[lit[0]]) if lit else None
    try:
        units, readings = _read_day(draft, day)
    except LogError as error:
        if not draft.main.date_error:
            draft.warnings.append(f"Its files will be held: {error}")
        units, readings, lit = {}, {}, []
    if readings and day is not None:
        lines.append(f"  Its sunniest day is {date_of_day(day)}.")
    elif lit and not draft.main.layout.channels:
        draft.warnings.append(
            "No daylight shows in the readings, so neither the clock nor the units could be checked against the sun."
        )
    _warn_of_bright_ground(draft, readings)
    angles = {plane.name: plane for plane in planes}
    columns = {one.key: one.value for one in draft.columns if one.is_active}
    for channel, index in draft.chosen.items():
        keys = column if isinstance(column := columns.get(channel), dict) else {}
        line = f"  {channel} = {draft.label(index)}" + (f" × {keys['scale']:g}" if "scale" in keys else "")
        line += (
            f", {'a running total ' * ('cumulative' in keys)}in {units[channel]}" if channel in units else ""
        )
        if channel in readings and not np.isnan(readings[channel].value).all():
            if channel in lit:
                line += f": {_total(draft, channel, readings[channel], angles.get(channel), day or 0)}"
            else:
                low, high = np.nanpercentile(readings[channel].value, [0, 100])
                line += f": {low:.3g} to {high:.3g}{' °C' * (channel == 'temp_air')}{' m' * (channel == 'snow_depth')}"
        lines.append(_printable(line))
    return Summary(lines, has_sunlight=bool(set(lit) - {"reflected"}))


def _warn_of_bright_ground(draft: LogDraft, readings: Mapping[str, ChannelReadings]) -> None:
    if {"ghi", "reflected"} <= readings.keys() and len(readings["reflected"].value):
        sky = readings["ghi"]
        if np.nansum(readings["reflected"].onto(sky.intervals).value - sky.value) > 0:
            draft.warnings.append("reflected is brighter than ghi. Are they swapped, or was ghi under snow?")


def _sunniest_day(draft: LogDraft, index: int) -> int | None:
    """Return the sampled day with the most light, among those that are best covered."""
    if draft.sun is None or draft.rows is None:
        return None
    values, zone = draft.w_m2(index), draft.site.zone
    if draft.unit(index):
        values = np.where(_is_possible(values), values, np.nan)
    days = np.arange(day_at(draft.middles_s.min(), zone), day_at(draft.middles_s.max(), zone) + 1)
    places = np.searchsorted([day_start_s(day, zone) for day in days.tolist()], draft.middles_s, "right") - 1
    hours = draft.rows.intervals.seconds / 3600 * ~np.isnan(values)
    measured = np.bincount(places, np.nan_to_num(values) * hours)
    covered = np.bincount(places, clear_sky(draft.sun, draft.site.altitude).ghi * hours)
    present = np.flatnonzero(covered)
    if not present.size:
        return None
    shares = covered[present] / [_clear_day_wh_m2(draft.site, day) for day in days[present].tolist()]
    whole = present[shares >= min(_WHOLE_DAY_FROM, shares.max())]
    return int(days[whole[np.argmax(measured[whole])]])


def _is_possible(w_m2: Floats) -> Bools:
    """Return where values pass the widest limits of a run's checks."""
    limit = CHANNELS["ghi"].possible
    return (w_m2 >= CHANNELS["ghi"].lowest) & (w_m2 <= limit.factor * SOLAR_CONSTANT_W_M2 + limit.offset)


def _clear_day_wh_m2(site: Site, day: int) -> float:
    middles_s = day_start_s(day, site.zone) + np.arange(300, DAY_S, 600)
    return max(float(_clear_w_m2(site, middles_s, "ghi", None).mean()) * 24, 1.0)


def _clear_w_m2(site: Site, unix_s: Floats | Ints, channel: str, plane: PlaneDraft | None) -> Floats:
    sky = clear_sky(sun_over(site, unix_s), site.altitude)
    if plane:
        return PlaneIrradiance(sky, plane.tilt, plane.azimuth, site.albedo[0]).total("hay")
    others = {"dni": sky.dni, "dhi": sky.dhi, "bhi": sky.ghi - sky.dhi, "reflected": site.albedo[0] * sky.ghi}
    return others.get(channel, sky.ghi)


def _read_day(draft: LogDraft, day: int | None) -> tuple[Mapping[str, str], dict[str, ChannelReadings]]:
    """Return each channel's unit, and its readings on that day. Raises LogError if `run` would hold a file."""
    columns = {one.key: one.value for one in draft.columns if one.is_active}
    settings = {one.key: one.value for one in draft.settings if one.is_active}
    log, zone = Log.model_validate({"files": draft.pattern, "columns": columns, **settings}), draft.site.zone
    first_s, end_s = (day_start_s(one, zone) for one in (day or 1, (day or 1) + 1))
    near = [one for one in draft.logger.surveys if (np.abs(one.stamps_ms / 1000 - first_s) < 2 * DAY_S).any()]
    parts, origins = [], {}
    for number, survey in enumerate(near or [draft.main]):
        stream = read_log(survey.path, log, zone, date_order=survey.date_order)
        for batch in stream.batches():
            moved = replace(batch, stamps_ms=batch.stamps_ms + 60_000 * draft.clock_minutes)
            parts.append(
                (number, moved.selected(np.abs(moved.stamps_ms / 1000 - first_s - DAY_S / 2) < DAY_S))
            )
        draft.warnings += [warning for warning in stream.warnings if warning not in draft.warnings]
        origins[number] = origin_of(log, stream.units, stream.default_stamp, rank=number)
    if not any(batch.lines.size for _, batch in parts):
        return stream.units, {}
    counts, batches = [batch.lines.size for _, batch in parts], [batch for _, batch in parts]
    samples = SampleRows(
        np.repeat([number for number, _ in parts], counts),
        np.concatenate([batch.lines for batch in batches]),
        np.concatenate([batch.stamps_ms for batch in batches]),
        {channel: np.concatenate([batch.values[channel] for batch in batches]) for channel in stream.units},
        np.repeat([int(RowMark.SPARSE) * batch.is_sparse for batch in batches], counts),
    )
    merged = merge_samples(samples, origins)[0]
    return stream.units, {
        channel: one[(one.intervals.middle_s >= first_s) & (one.intervals.middle_s < end_s)]
        for channel, one in merged.items()
    }


def _total(
    draft: LogDraft, channel: str, readings: ChannelReadings, plane: PlaneDraft | None, day: int
) -> str:
    """Return a day's total beside a clear sky's over the same intervals, and warn if no sky is that bright."""
    readings, site = readings[_is_possible(readings.value)], draft.site
    middles_s, hours = readings.intervals.middle_s, readings.intervals.seconds / 3600
    measured = np.maximum(readings.value, 0) @ hours
    clear = _clear_w_m2(site, middles_s, channel, plane) @ hours
    is_whole = _clear_w_m2(site, middles_s, "ghi", None) @ hours >= _WHOLE_DAY_FROM * _clear_day_wh_m2(
        site, day
    )
    if channel == "ghi" and measured > _BRIGHTEST_DAY * clear + 15 * hours.sum():
        draft.warnings.append(
            f"ghi sums to {measured:.0f} Wh/m² on {date_of_day(day)}, where a clear sky gives {clear:.0f}. "
            "Check its unit, the latitude, and whether the sensor is level."
        )
    return f"{measured:.0f} Wh/m²{'' if is_whole else f' in {hours.sum():.1f} h'} (clear sky: {clear:.0f})"
