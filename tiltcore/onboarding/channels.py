"""Chooses the columns of the horizontal and weather channels: by their names, and then by physics."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import permutations, product

import numpy as np

from schemas.settings import Site
from tiltcore.onboarding.draft import LogDraft
from tiltcore.onboarding.physics import (
    closure_error,
    follows_the_sun,
    is_diffuse_part,
    is_running_total,
    peak_clearness,
    sun_over,
)
from tiltcore.onboarding.unit import settle_unit
from tiltcore.solar import Sun

_CLOSES_WITHIN = 0.08
_FAILS_BEYOND = 0.15
_TOO_BRIGHT_FOR_LEVEL = 1.15
_MOST_UNNAMED = 12
_BY_NAME = "by its name"
_DIRECT_ROLES = ("dni", "direct", "bhi")


def choose_channels(draft: LogDraft, site: Site, taken: set[str]) -> None:
    """`taken` are the channels that other logs give already."""
    if draft.main.layout.channels:
        draft.chosen |= draft.main.layout.channels
        return
    if draft.main.is_stacked:
        draft.doubts.append(
            "Each time stands on several rows that differ. Export one column for each sensor."
        )
        return
    sun = None if draft.middles_s is None else sun_over(site, draft.middles_s)
    _pass_over_the_unlit(draft, sun)
    named = [*draft.ranked("ghi"), *draft.ranked("plane"), *draft.ranked("dhi")]
    has_unit = not named or settle_unit(draft, sun, named[0])
    picks = _by_name(draft, sun)
    if sun is not None and len(picks) < 3:
        picks = _by_closure(draft, sun, picks) or _by_diffuse_share(draft, sun, picks) or picks
    if not picks and not taken & {"ghi", "dni", "dhi"}:
        picks = _among_the_unnamed(draft, sun)
    for channel, (index, reason) in picks.items():
        if channel in taken or (channel in ("dni", "bhi") and taken & {"dni", "bhi"}):
            draft.offer(channel, index, "another log gives this channel")
        elif has_unit or draft.meanings[index].unit:
            draft.choose(channel, index, reason)
            _offer_rivals(draft, channel, index)
        else:
            draft.offer(channel, index, "correct the unit, or give a scale instead", unit="kW/m2")
    _offer_raw_signals(draft)
    _choose_weather(draft, taken)


def _pass_over_the_unlit(draft: LogDraft, sun: Sun | None) -> None:
    """Rules out running totals, and vaguely named columns that are not sunlight."""
    for index in draft.ranked("ghi", "dhi", "plane", "", *_DIRECT_ROLES):
        values, meaning = draft.sample(index), draft.meanings[index]
        is_lit = None if sun is None else follows_the_sun(sun, values)
        is_bright = is_lit and 30 < np.nanpercentile(values, 99) < 1800
        is_unlit = is_lit is False and meaning.certainty <= (2 if meaning.role == "plane" else 1)
        is_total = is_running_total(values)
        if is_total or is_unlit or not (meaning.role or is_bright):
            draft.meanings[index] = replace(meaning, role="other")
        if is_total and meaning.role and not draft.ranked(meaning.role):
            draft.doubts.append(f"{draft.label(index)} is a running total, so it cannot be used.")


Picks = dict[str, tuple[int, str]]


def _by_name(draft: LogDraft, sun: Sun | None) -> Picks:
    picks = {channel: (found[0], _BY_NAME) for channel in ("ghi", "dhi") if (found := draft.ranked(channel))}
    if directs := draft.ranked(*_DIRECT_ROLES):
        channel, reason = _direct_kind(draft, sun, directs[0], picks)
        picks[channel] = directs[0], reason
        if sun is not None and len(picks) == 3:
            _doubt_if_unclosed(
                draft, sun, [picks[one][0] for one in ("ghi", channel, "dhi")], channel == "dni"
            )
    for channel, (index, reason) in list(picks.items()):
        if draft.meanings[index].certainty <= 1 and reason == _BY_NAME and not _closes(picks):
            picks |= _vague_pick(draft, sun, channel, picks.pop(channel)[0])
    return dict(sorted(picks.items(), key=lambda pick: ("ghi", "dni", "bhi", "dhi").index(pick[0])))


def _doubt_if_unclosed(draft: LogDraft, sun: Sun, three: list[int], is_normal: bool) -> None:
    """`three` are the global, direct and diffuse columns."""
    errors = _closure_errors(draft, sun, permutations(three), is_normal)
    closing = [order for order, error in errors.items() if error < _CLOSES_WITHIN / 2]
    if errors[tuple(three)] > (_CLOSES_WITHIN if closing else _FAILS_BEYOND):
        advice = "Check their units, the tracker and the shade."
        if closing:
            advice = f"They do if ghi, direct and dhi are {draft.labels(closing[0])}: check the wiring."
        draft.doubts.append(f"{draft.labels(three)} often do not add up. {advice}")


def _closure_errors(
    draft: LogDraft, sun: Sun, orders: Iterable[tuple[int, ...]], is_normal: bool
) -> dict[tuple[int, ...], float]:
    sample = cache(draft.sample)
    return {
        (ghi, direct, dhi): closure_error(sun, sample(ghi), sample(direct), sample(dhi), is_normal)
        for ghi, direct, dhi in orders
    }


def _closes(picks: Picks) -> bool:
    return any("add up" in reason for _, reason in picks.values())


def _vague_pick(draft: LogDraft, sun: Sun | None, channel: str, index: int) -> Picks:
    """A name such as "Irradiance" is most often the global horizontal. A lone letter proves nothing."""
    clearness = None if sun is None else peak_clearness(sun, draft.sample(index))
    if channel != "ghi":
        draft.offer(channel, index, "if that is what this column is")
    elif clearness is not None and _TOO_BRIGHT_FOR_LEVEL < clearness < 3:
        draft.meanings[index] = replace(draft.meanings[index], role="plane")
        draft.offer("dni", index, "if it is from a pyrheliometer")
        draft.doubts.append(
            f"{draft.label(index)} is too bright for a level sensor. Is it tilted, or direct normal?"
        )
    else:
        draft.doubts.append(
            f"Is {draft.label(index)} from a level pyranometer? That is assumed, so it is ghi."
        )
        return {channel: (index, "assumed, as its name does not say")}
    return {}


def _direct_kind(draft: LogDraft, sun: Sun | None, index: int, picks: Picks) -> tuple[str, str]:
    """Direct normal or direct on the horizontal. Closure outweighs the name."""
    role, direct = draft.meanings[index].role, draft.sample(index)
    named = "bhi" if role == "bhi" else "dni"
    if sun is not None and len(picks) == 2:
        ghi, dhi = (draft.sample(picks[channel][0]) for channel in ("ghi", "dhi"))
        errors = {kind: closure_error(sun, ghi, direct, dhi, kind == "dni") for kind in ("dni", "bhi")}
        best, worst = sorted(errors, key=errors.__getitem__)
        if errors[best] < _CLOSES_WITHIN and errors[worst] > 1.5 * errors[best] + 0.01:
            if role not in ("direct", best):
                draft.doubts.append(
                    f"{draft.label(index)} is named as {role}, but closes as {best}, which was set."
                )
            return best, f"direct {'normal' if best == 'dni' else 'on the horizontal'}: so the three add up"
    if role != "direct":
        return named, _BY_NAME
    if sun is not None and np.sum((direct > 1400 * sun.up + 50) & (sun.up > 0)) > 3:
        return "dni", "direct normal: it is too bright at low sun to be on the horizontal"
    if (
        "ghi" in picks
        and np.sum(direct > 1.1 * draft.sample(picks["ghi"][0]) + 30) > 0.05 * np.sum(direct > 50) + 3
    ):
        return "dni", "direct normal: it exceeds the global"
    draft.doubts.append(
        f"Is {draft.label(index)} direct normal? That is assumed; if it is on the horizontal, it is bhi."
    )
    return "dni", _BY_NAME


def _candidates(draft: LogDraft, picks: Picks, *channels: str) -> list[int]:
    picked = [picks[channel][0] for channel in channels if channel in picks]
    is_sure = picked and draft.meanings[picked[0]].certainty > 1
    vague = [index for index in draft.ranked("ghi", "dhi", "direct") if draft.meanings[index].certainty <= 1]
    return picked if is_sure else [*vague, *draft.ranked("")][:_MOST_UNNAMED]


def _by_closure(draft: LogDraft, sun: Sun, picks: Picks) -> Picks | None:
    """Among columns without a telling name, the three for which global = direct normal × cos z + diffuse."""
    choices = [_candidates(draft, picks, *channels) for channels in (["ghi"], ["dni", "bhi"], ["dhi"])]
    errors = _closure_errors(draft, sun, (order for order in product(*choices) if len(set(order)) == 3), True)
    closing = [order for order, error in errors.items() if error < _CLOSES_WITHIN / 2]
    best = min(closing, key=errors.__getitem__, default=None)
    if best is None or np.nanmax(draft.sample(best[1])) < 300:
        return None
    reason = "global, direct normal and diffuse add up in this order"
    return _instead(
        draft, {channel: (index, reason) for channel, index in zip(("ghi", "dni", "dhi"), best, strict=True)}
    )


def _by_diffuse_share(draft: LogDraft, sun: Sun, picks: Picks) -> Picks | None:
    if picks:
        return None
    columns = {index: draft.sample(index) for index in _candidates(draft, picks)}
    pairs = [
        (ghi, dhi)
        for ghi, dhi in permutations(columns, 2)
        if is_diffuse_part(sun, columns[ghi], columns[dhi])
    ]
    if len(pairs) != 1:
        return None
    reason = "global and diffuse are alike under cloud, and apart in sunshine"
    return _instead(draft, {"ghi": (pairs[0][0], reason), "dhi": (pairs[0][1], reason)})


def _instead(draft: LogDraft, picks: Picks) -> Picks:
    listed = ", ".join(f"{draft.label(index)} as {channel}" for channel, (index, _) in picks.items())
    draft.doubts.append(
        f"The headers do not tell, so the readings chose {listed}. Check that against the logger."
    )
    return picks


def _among_the_unnamed(draft: LogDraft, sun: Sun | None) -> Picks:
    lit = draft.ranked("")[:_MOST_UNNAMED]
    if len(lit) == 1 and not draft.ranked("plane"):
        return _vague_pick(draft, sun, "ghi", lit[0])
    for index in lit:
        draft.offer("ghi", index, f"or dni, or dhi; it peaks at {np.nanmax(draft.sample(index)):.0f}")
    if lit:
        draft.doubts.append(
            f"Sunlight shows in {draft.labels(lit)}, but nothing tells which sensor is which."
        )
    return {}


def _offer_rivals(draft: LogDraft, channel: str, index: int) -> None:
    chosen = draft.meanings[index]
    rivals = [other for other in draft.ranked(chosen.role or "none") if draft.meanings[other].certainty > 1][
        :3
    ]
    for other in rivals:
        draft.offer(channel, other, "another column of this kind")
    if equals := [other for other in rivals if draft.meanings[other] == chosen]:
        draft.doubts.append(
            f"{draft.label(index)} was taken as {channel}, but {draft.labels(equals)} could be too."
        )


def _offer_raw_signals(draft: LogDraft) -> None:
    for index, meaning in draft.meanings.items():
        channel = "dni" if meaning.role == "direct" else meaning.role
        if meaning.is_raw and channel in ("ghi", "dni", "dhi") and channel not in draft.chosen:
            draft.offer(
                channel,
                index,
                "replace 0 by W/m² per unit of the signal: 1000 / (µV per W/m²) for mV",
                scale=0,
            )
            draft.doubts.append(
                f"{draft.label(index)} is a raw signal, or in an unusual unit. Give its `scale` to use it as {channel}."
            )


def _choose_weather(draft: LogDraft, taken: set[str]) -> None:
    for channel in ("temp_air", "snow_depth"):
        for index in draft.ranked(channel)[:1] if channel not in taken else ():
            values = draft.sample(index)
            is_celsius = channel == "temp_air" and np.sum(values > 55) <= 0.01 * len(values)
            if draft.meanings[index].unit or is_celsius:
                draft.choose(channel, index, _BY_NAME)
            else:
                guess = "cm" if channel == "snow_depth" else "K" if np.nanmax(values) > 200 else "F"
                draft.offer(channel, index, "correct the unit", unit=guess)
                draft.doubts.append(
                    f"{draft.label(index)} looks like {channel}, but states no unit. To use it, give its `unit`."
                )
