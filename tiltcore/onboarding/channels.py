"""Chooses the columns of all channels but the planes: by their names, and by how they add up."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import permutations, product

import numpy as np

from schemas.channels import CHANNELS
from schemas.units import conversion_of
from tiltcore.arrays import Floats
from tiltcore.onboarding.by_the_sun import is_too_bright_for_level
from tiltcore.onboarding.draft import ASSUMED, LogDraft, offer_signal, use_sunlight
from tiltcore.onboarding.headers import DIRECT_ROLES, SUNLIGHT_ROLES, Header, places_in_titles
from tiltcore.solar import Sun, clear_sky

_CLOSES_WITHIN = 0.08
_FAILS_BEYOND = 0.15
_TOO_BRIGHT_FOR_LEVEL = 1.35  # times a clear sky
_WARMEST_NIGHT_C, _WARMING_K_PER_W_M2 = 12, 0.11  # bound the median temperature by a clear sky's mean
_BRIGHTER_THAN_SNOW, _FAR_BRIGHTER = 1.05, 1.5  # the sky's light over the ground's
_NIGHT_W_M2 = 50
_COARSE_STEP_S = 1800
_SAME_MEANS_WITHIN, _SAME_SUMS_WITHIN = 0.03, 0.25
_LEAST_ROWS = 8
_FEWEST_RISES = 5
_MOST_UNNAMED = 12
_SAME_PLACE_DEG = 0.05
_BY_NAME = "by its name"

Picks = dict[str, tuple[int, str]]  # for each channel, its column and the reason


def correct_headers(draft: LogDraft) -> None:
    """Correct what the names say by what the readings show on any clock."""
    _pass_over_other_stations(draft)
    _mark_running_totals(draft)
    _tell_up_from_down(draft)
    _pass_over_spot_readings(draft)


def _pass_over_other_stations(draft: LogDraft) -> None:
    """In a table of several stations that lists their places, keep only the one at the site."""
    layout, site = draft.main.layout, sorted((draft.site.latitude, draft.site.longitude))
    places = places_in_titles(layout)
    here = {name for name, place in places.items() if np.allclose(sorted(place), site, 0, _SAME_PLACE_DEG)}
    if layout.stacking is None or not here:
        return
    for index, sensor in enumerate(layout.stacking.sensors, len(layout.time)):
        if index in draft.headers and any(label in places.keys() - here for _, label in sensor.labels):
            draft.headers[index] = Header("other")


def _mark_running_totals(draft: LogDraft) -> None:
    """The readings decide. A column that is only named as a total, such as a day's sum, is of no use."""
    order = np.argsort(draft.stamps_ms, kind="stable")
    for index in draft.ranked(*SUNLIGHT_ROLES, ""):
        header, is_total = (
            draft.headers[index],
            _is_running_total(draft.raw(index)[order], draft.headers[index].is_running_total),
        )
        if is_total and header.role:
            draft.headers[index] = replace(header, is_running_total=True)
        elif is_total or header.is_running_total:
            draft.headers[index] = Header("other")


def _is_running_total(values: Floats, is_named_so: bool) -> bool:
    """True if the values only rise, but for restarts, and are named as a total or rest at their top at dusk."""
    known = values[~np.isnan(values)]
    if known.size < _FEWEST_RISES:
        return False
    steps, above = np.diff(known), known - known.min()
    is_rise, is_restart = steps > 0, above[1:] <= 0.2 * above[:-1]
    lost = -steps[(steps < 0) & ~is_restart].sum()  # a little, to a thermopile's offset at night
    rests_high = (np.abs(steps) <= 1e-4 * above.max()) & (above[1:] > 0.1 * above.max())
    is_steady = lost < 0.05 * steps[is_rise].sum() and (is_named_so or rests_high.sum() > 0.1 * is_rise.sum())
    return bool(is_rise.sum() >= _FEWEST_RISES and is_steady)


def _tell_up_from_down(draft: LogDraft) -> None:
    """In a name, "up" can be the way that a sensor faces or the way that the light goes. The sky is the brighter."""
    ups = [index for index in draft.ranked("reflected") if draft.headers[index].certainty <= 2]
    if not ups:
        return
    up, skies = ups[0], draft.ranked("ghi")
    if not skies:
        draft.headers[up] = replace(draft.headers[up], role="ghi", certainty=1)
        return
    named_down = [index for index in skies if re.search("(?i)d(ow|w)?n", str(draft.main.name_of(index)))]
    downs, margin = (named_down, _BRIGHTER_THAN_SNOW) if named_down else (skies[:1], _FAR_BRIGHTER)
    is_same_unit = draft.headers[downs[0]].unit == draft.headers[up].unit
    if is_same_unit and np.nansum(draft.raw(up) - margin * draft.raw(downs[0])) > 0:
        for indices, role in ((ups, "ghi"), (downs, "reflected")):
            draft.headers |= {index: replace(draft.headers[index], role=role) for index in indices}
        if np.nansum(draft.raw(up) - _FAR_BRIGHTER * draft.raw(downs[0])) < 0:
            draft.warnings.append(
                f"{draft.label(up)} is a little brighter than {draft.label(downs[0])}, so it was taken to face the "
                "sky. If it faces the ground, and snow covered the other, swap ghi and reflected."
            )


def _pass_over_spot_readings(draft: LogDraft) -> None:
    """A power that is not the mean of the energy beside it is a spot reading. Hourly ones miss passing clouds."""
    stated = {i: conversion_of("ghi", unit) for i in draft.ranked("ghi") if (unit := draft.headers[i].unit)}
    energies = [i for i, one in stated.items() if one.per_interval and not draft.headers[i].is_running_total]
    powers = [index for index, one in stated.items() if not one.per_interval]
    if len(energies) != 1 or len(powers) != 1 or (step_s := draft.step_s(energies[0])) < _COARSE_STEP_S:
        return
    (energy,), (power,) = energies, powers
    means = draft.raw(energy) * stated[energy].factor / step_s
    errors = (draft.raw(power) * stated[power].factor - means) / max(np.nansum(means), 1)
    is_same_sensor = draft.headers[energy].certainty >= draft.headers[power].certainty
    is_same_sensor &= bool(abs(np.nansum(errors)) < _SAME_SUMS_WITHIN)
    if is_same_sensor and np.nansum(np.abs(errors)) > _SAME_MEANS_WITHIN:
        draft.headers[power] = Header("other")
        draft.warnings.append(
            f"{draft.label(power)} is not the mean of {draft.label(energy)}, so it was taken for spot readings "
            "and is not used. If they are two sensors, set the level one as ghi."
        )


def choose_channels(draft: LogDraft, taken: set[str]) -> None:
    """Add the columns to the draft. `taken` are the channels that other logs give already."""
    if draft.main.layout.channels:
        draft.chosen |= draft.main.layout.channels
        return
    sun = draft.sun
    _pass_over_the_unlit(draft)
    picks = _by_name(draft, sun)
    if sun is not None and len(picks) < 3:
        picks = _by_closure(draft, sun, picks) or _by_diffuse_share(draft, sun, picks) or picks
    picks = _with_vague_names_checked(draft, picks, taken)
    if not picks and not taken & {"ghi", "dni", "dhi"}:
        picks = _among_the_unnamed(draft)
    if grounds := draft.ranked("reflected"):
        picks["reflected"] = grounds[0], _BY_NAME
    for channel, (index, reason) in picks.items():
        if channel in taken or (channel in ("dni", "bhi") and taken & {"dni", "bhi"}):
            draft.offer(channel, index, "another log gives this channel")
        else:
            _use_among_rivals(draft, channel, index, reason)
    has_ground = bool({"reflected", "albedo"} & {*taken, *draft.chosen})
    for channel in ("temp_air", "snow_depth", *(() if has_ground else ("albedo",))):
        for index in draft.ranked(channel)[:1] if channel not in taken else ():
            _use_other(draft, channel, index)


def _pass_over_the_unlit(draft: LogDraft) -> None:
    """Rule out the columns that are not lit by day, but for sure names of sensors that may be off for now."""
    for index in (index for index in draft.ranked(*SUNLIGHT_ROLES, "") if index not in draft.units):
        header = draft.headers[index]
        is_sure = header.certainty > (2 if header.role in ("plane", "reflected") else 1)
        if not header.role or (draft.units and not (is_sure and _is_dark_at_night(draft, index))):
            draft.headers[index] = Header("other")
            if is_sure:
                draft.warnings.append(f"{draft.label(index)} is not dark at night, so it is not used.")


def _is_dark_at_night(draft: LogDraft, index: int) -> bool:
    night = np.zeros(0) if draft.sun is None else draft.w_m2(index)[draft.sun.up < -0.1]
    return bool(np.mean(np.append(np.abs(night) > _NIGHT_W_M2, False)) < 0.5)


def _by_name(draft: LogDraft, sun: Sun | None) -> Picks:
    picks = {channel: (found[0], _BY_NAME) for channel in ("ghi", "dhi") if (found := draft.ranked(channel))}
    if directs := draft.ranked(*DIRECT_ROLES):
        is_scaled = all(draft.unit(index) for index in (directs[0], *(index for index, _ in picks.values())))
        channel, reason = _direct_kind(draft, sun if is_scaled else None, directs[0], picks)
        picks[channel] = directs[0], reason
        if sun is not None and is_scaled and len(picks) == 3:
            _warn_if_unclosed(
                draft, sun, [picks[one][0] for one in ("ghi", channel, "dhi")], channel == "dni"
            )
    return dict(sorted(picks.items(), key=lambda pick: ("ghi", "dni", "bhi", "dhi").index(pick[0])))


def _with_vague_names_checked(draft: LogDraft, picks: Picks, taken: set[str]) -> Picks:
    """A name such as "Irradiance" is most often the global horizontal. A lone letter proves nothing."""
    checked: Picks = {}
    for channel, (index, reason) in picks.items():
        if not draft.headers[index].is_vague or reason != _BY_NAME or _closes(picks):
            checked[channel] = index, reason
        elif channel == "ghi" and channel not in taken:
            checked |= _level_or_not(draft, index)
        else:
            draft.offer(channel, index, "if that is what this column is")
    return checked


def _level_or_not(draft: LogDraft, index: int) -> Picks:
    label = draft.label(index)
    is_bright = False
    if draft.unit(index) and index in draft.units:
        is_bright = draft.units[index][0].clear_sky_index > _TOO_BRIGHT_FOR_LEVEL
        if draft.sun is not None and not draft.headers[index].role:
            is_bright |= is_too_bright_for_level(draft, draft.sun, draft.w_m2(index))
    sensors = {
        "ghi": "A level pyranometer",
        "plane": "A tilted one",
        "dni": "A pyrheliometer, for direct normal",
    }
    answer = draft.ask(f"Which sensor is {label} from?", list(sensors.values()))
    role = list(sensors)[int(bool(is_bright)) if answer is None else answer]
    if role == "plane":
        draft.headers[index] = replace(draft.headers[index], role="plane")
    if answer is None and is_bright:
        draft.offer("dni", index, "if it is from a pyrheliometer")
        draft.warnings.append(f"{label} is too bright for a level sensor. Is it tilted, or direct normal?")
    elif answer is None:
        draft.warnings.append(
            f"Is {label} from a level pyranometer? That is assumed, so it is ghi. If it is tilted, give it the "
            "name of a [[planes]] table instead."
        )
    return {} if role == "plane" else {role: (index, ASSUMED if answer is None else "as you answered")}


def _among_the_unnamed(draft: LogDraft) -> Picks:
    lit = draft.ranked("")[:_MOST_UNNAMED]
    # A column that states a unit of sunlight, or is daylight in W/m², is likelier than one that needs a scale.
    lit = [one for one in lit if draft.headers[one].unit] or [one for one in lit if draft.unit(one)] or lit
    if not lit or (draft.ranked("plane") and not any(map(draft.unit, lit))):
        return {}
    if len(lit) == 1 and draft.unit(lit[0]) and not draft.ranked("plane"):
        return _level_or_not(draft, lit[0])
    options = [f"{draft.label(index)}, which peaks at {np.nanmax(draft.raw(index)):.4g}" for index in lit]
    answer = draft.ask("Which column is from the level pyranometer?", [*options, "None of these"])
    if answer is not None and answer < len(lit):
        return {"ghi": (lit[answer], "as you answered")}
    for index in lit:
        if draft.unit(index):
            draft.offer("ghi", index, f"or dni, or dhi; it peaks at {np.nanmax(draft.raw(index)):.0f}")
        else:
            offer_signal(draft, "ghi", index)
    ending = "s" * (len(lit) == 1)
    clock = "" if draft.main.has_own_clock else f" in {draft.clock.partition(',')[0]}"
    needs = "" if any(map(draft.unit, lit)) else f", and need{ending} a `scale` to W/m²"
    draft.warnings.append(
        f"Nothing tells which sensor is which, but {draft.labels(sorted(lit))} follow{ending} the sun"
        f"{clock}{needs}. Remove the # from the right line under [logs.columns]."
    )
    return {}


def _use_among_rivals(draft: LogDraft, channel: str, index: int, reason: str) -> None:
    """Use the column, or one of the same kind that the user prefers."""
    header = draft.headers[index]
    rivals = [
        other for other in draft.ranked(header.role) if other != index and header.role and draft.unit(other)
    ]
    equals = [
        other
        for other in rivals
        if draft.headers[other]
        == replace(header, certainty=max(header.certainty, draft.headers[other].certainty))
        and other in draft.units
        and draft.unit(other) == draft.unit(index)
    ][:5]
    if equals and (reason == ASSUMED or not header.is_vague):
        answer = draft.ask(f"Which column is {channel}?", [draft.label(one) for one in (index, *equals)])
        if answer is None:
            draft.warnings.append(
                f"{draft.label(index)} was taken as {channel}, but {draft.labels(equals)} could be too."
            )
        else:
            index, reason, rivals = [index, *equals][answer], "as you answered", []
    use_sunlight(draft, channel, index, reason)
    for other in [other for other in rivals if other in equals or not draft.headers[other].is_vague][:3]:
        draft.offer(channel, other, "another column of this kind")


def _use_other(draft: LogDraft, channel: str, index: int) -> None:
    """Use a column of temperature, snow or albedo, where it states its unit or only one is possible."""
    header = draft.headers[index]
    units = list(CHANNELS[channel].units)
    if header.unit:
        draft.choose(channel, index, _BY_NAME)
    elif not header.unknown_unit and (unit := _evident_unit(draft, channel, index)):
        draft.choose(channel, index, _BY_NAME, **({} if unit == units[0] else {"unit": unit}))
    elif (answer := draft.ask(f"Which unit is {draft.label(index)} in?", [*units, "Leave it out"])) is None:
        draft.offer(channel, index, "correct the unit", unit=units[1])
        draft.warnings.append(
            f"{draft.label(index)} looks like {channel}, but its unit is not known. To use it, give its `unit`."
        )
    elif answer < len(units):
        draft.choose(channel, index, _BY_NAME, unit=units[answer])


def _evident_unit(draft: LogDraft, channel: str, index: int) -> str | None:
    values = draft.raw(index)
    values = values[~np.isnan(values)]
    low, middle, high = np.percentile(values, [1, 50, 99]) if values.size else (0, 0, 0)
    if channel == "temp_air" and re.search(r"(?i)temp(erature)?[ _]?f$", str(draft.main.name_of(index))):
        return "F"
    if channel == "temp_air":
        # Cold weather in °F has the numbers of hot weather in °C, but not under so low a sun.
        sunshine_w_m2 = np.inf if draft.sun is None else clear_sky(draft.sun, 0).ghi.mean()
        return (
            "C"
            if high <= 55 and middle < _WARMEST_NIGHT_C + _WARMING_K_PER_W_M2 * sunshine_w_m2
            else "K"
            if low > 220 and high < 330
            else None
        )
    if channel == "albedo":
        lit = np.median(values[values > 0]) if high > 0 else middle
        return "fraction" if lit <= 1 else "%" if lit > 5 and high <= 100 else None
    return None


def _warn_if_unclosed(draft: LogDraft, sun: Sun, three: list[int], is_normal: bool) -> None:
    """`three` are the global, direct and diffuse columns."""
    errors = _closure_errors(draft, sun, permutations(three), is_normal)
    closing = [order for order, error in errors.items() if error < _CLOSES_WITHIN / 2]
    if errors[tuple(three)] > (_CLOSES_WITHIN if closing else _FAILS_BEYOND):
        advice = "Check their units, the tracker and the shade."
        if closing:
            advice = f"They do if ghi, direct and dhi are {draft.labels(closing[0])}: check the wiring."
        draft.warnings.append(f"{draft.labels(three)} often do not add up. {advice}")


def _closure_errors(
    draft: LogDraft, sun: Sun, orders: Iterable[tuple[int, ...]], is_normal: bool
) -> dict[tuple[int, ...], float]:
    sample = cache(draft.w_m2)
    return {
        (ghi, direct, dhi): _closure_error(sun, sample(ghi), sample(direct), sample(dhi), is_normal)
        for ghi, direct, dhi in orders
    }


def _closes(picks: Picks) -> bool:
    return any("add up" in reason for _, reason in picks.values())


def _direct_kind(draft: LogDraft, sun: Sun | None, index: int, picks: Picks) -> tuple[str, str]:
    """Return whether it is direct normal or direct on the horizontal. Closure outweighs the name."""
    role, direct = draft.headers[index].role, draft.w_m2(index)
    named = "bhi" if role == "bhi" else "dni"
    if sun is not None and len(picks) == 2:
        ghi, dhi = (draft.w_m2(picks[channel][0]) for channel in ("ghi", "dhi"))
        errors = {kind: _closure_error(sun, ghi, direct, dhi, kind == "dni") for kind in ("dni", "bhi")}
        best, worst = sorted(errors, key=errors.__getitem__)
        if errors[best] < _CLOSES_WITHIN and errors[worst] > 1.5 * errors[best] + 0.01:
            if role not in ("direct", best):
                draft.warnings.append(
                    f"{draft.label(index)} is named as {role}, but closes as {best}, which was set."
                )
            return best, f"direct {'normal' if best == 'dni' else 'on the horizontal'}: so the three add up"
    if role != "direct":
        return named, _BY_NAME
    if sun is not None and np.sum((direct > 1400 * sun.up + 50) & (sun.up > 0)) > 3:
        return "dni", "direct normal: it is too bright at low sun to be on the horizontal"
    if (
        "ghi" in picks
        and np.sum(direct > 1.1 * draft.w_m2(picks["ghi"][0]) + 30) > 0.05 * np.sum(direct > 50) + 3
    ):
        return "dni", "direct normal: it exceeds the global"
    draft.warnings.append(
        f"Is {draft.label(index)} direct normal? That is assumed; if it is on the horizontal, it is bhi."
    )
    return "dni", _BY_NAME


def _candidates(draft: LogDraft, picks: Picks, *channels: str) -> list[int]:
    picked = [picks[channel][0] for channel in channels if channel in picks]
    is_sure = picked and not draft.headers[picked[0]].is_vague
    vague = [index for index in draft.ranked("ghi", "dhi", "direct") if draft.headers[index].is_vague]
    return (
        picked
        if is_sure
        else [index for index in (*vague, *draft.ranked("")) if draft.unit(index)][:_MOST_UNNAMED]
    )


def _by_closure(draft: LogDraft, sun: Sun, picks: Picks) -> Picks | None:
    """Return, among columns without a telling name, the three for which global = direct normal × cos z + diffuse."""
    choices = [_candidates(draft, picks, *channels) for channels in (["ghi"], ["dni", "bhi"], ["dhi"])]
    errors = _closure_errors(draft, sun, (order for order in product(*choices) if len(set(order)) == 3), True)
    closing = [order for order, error in errors.items() if error < _CLOSES_WITHIN / 2]
    best = min(closing, key=errors.__getitem__, default=None)
    if best is None or np.nanmax(draft.w_m2(best[1])) < 300:
        return None
    reason = "global, direct normal and diffuse add up in this order"
    return _by_readings(
        draft, {channel: (index, reason) for channel, index in zip(("ghi", "dni", "dhi"), best, strict=True)}
    )


def _by_diffuse_share(draft: LogDraft, sun: Sun, picks: Picks) -> Picks | None:
    if not all(channel == "ghi" and draft.headers[index].is_vague for channel, (index, _) in picks.items()):
        return None
    columns = {index: draft.w_m2(index) for index in _candidates(draft, picks)}
    pairs = [
        (ghi, dhi)
        for ghi, dhi in permutations(columns, 2)
        if _is_diffuse_part(sun, columns[ghi], columns[dhi])
    ]
    if len(pairs) != 1:
        return None
    reason = "global and diffuse are alike under cloud, and apart in sunshine"
    return _by_readings(draft, {"ghi": (pairs[0][0], reason), "dhi": (pairs[0][1], reason)})


def _by_readings(draft: LogDraft, picks: Picks) -> Picks:
    listed = ", ".join(f"{draft.label(index)} as {channel}" for channel, (index, _) in picks.items())
    draft.warnings.append(
        f"The headers do not tell, so the readings chose {listed}. Check that against the logger."
    )
    return picks


def _closure_error(sun: Sun, ghi: Floats, direct: Floats, dhi: Floats, is_normal: bool) -> float:
    """Return the usual share by which direct and diffuse miss the global. NaN without a beam to tell by."""
    beam = direct * sun.up if is_normal else direct
    rows = (
        (sun.up > 0.1)
        & (ghi > 50)
        & (np.maximum(beam, np.abs(ghi - dhi)) > 0.2 * ghi)
        & np.isfinite(beam + dhi)
    )
    return (
        float(np.median(np.abs((beam + dhi)[rows] / ghi[rows] - 1))) if rows.sum() >= _LEAST_ROWS else np.nan
    )


def _is_diffuse_part(sun: Sun, ghi: Floats, dhi: Floats) -> bool:
    """True if `dhi` is never above the global, close to it under cloud, and far below it in sunshine."""
    rows = (sun.up > 0.1) & (ghi > 30) & ~np.isnan(dhi)
    ratios = dhi[rows] / ghi[rows]
    shares = [np.mean(test) for test in (ratios > 1.1, ratios > 0.8, ratios < 0.4)] if rows.any() else []
    return bool(rows.sum() > 100 and shares[0] < 0.01 and shares[1] > 0.1 and shares[2] > 0.05)
