"""Chooses the columns of the horizontal and weather channels: by their names, and then by physics."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np

from schemas._station import Site
from tiltcore.onboarding._draft import LogDraft
from tiltcore.onboarding._physics import (
    closure_error,
    follows_the_sun,
    is_diffuse_part,
    is_running_total,
    peak_clearness,
    sun_over,
)
from tiltcore.solar._sun import Sun

_CLOSES_WITHIN = 0.08
_PLAUSIBLE_CLEARNESS = (0.025, 3.0)
_MOST_UNNAMED = 12
_BY_NAME = "by its name"
_DIRECT_ROLES = ("dni", "direct", "bhi")


def choose_channels(draft: LogDraft, site: Site, taken: set[str]) -> None:
    """`taken` are the channels that other logs give already."""
    if draft.main.layout.channels:
        draft.chosen |= draft.main.layout.channels
        return
    sun = None if draft.middles_s is None else sun_over(site, draft.middles_s)
    _pass_over_the_unlit(draft, sun)
    picks = _by_name(draft, sun)
    if sun is not None and len(picks) < 3:
        picks = _by_closure(draft, sun, picks) or _by_diffuse_share(draft, sun, picks) or picks
    has_unit = _has_a_plausible_unit(draft, sun, picks)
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
        is_unlit = is_lit is False and meaning.certainty <= 1
        if is_running_total(values) or is_unlit or not (meaning.role or is_bright):
            draft.meanings[index] = replace(meaning, role="other")


Picks = dict[str, tuple[int, str]]


def _by_name(draft: LogDraft, sun: Sun | None) -> Picks:
    picks = {channel: (found[0], _BY_NAME) for channel in ("ghi", "dhi") if (found := draft.ranked(channel))}
    if directs := draft.ranked(*_DIRECT_ROLES):
        channel, reason = _direct_kind(draft, sun, directs[0], picks)
        picks[channel] = directs[0], reason
    for channel, (index, reason) in list(picks.items()):
        if draft.meanings[index].certainty <= 1 and reason == _BY_NAME and not _closes(picks):
            picks |= _vague_pick(draft, sun, channel, picks.pop(channel)[0])
    return dict(sorted(picks.items(), key=lambda pick: ("ghi", "dni", "bhi", "dhi").index(pick[0])))


def _closes(picks: Picks) -> bool:
    return any("add up" in reason for _, reason in picks.values())


def _vague_pick(draft: LogDraft, sun: Sun | None, channel: str, index: int) -> Picks:
    """A name such as "Irradiance" is most often the global horizontal. A lone letter proves nothing."""
    clearness = None if sun is None else peak_clearness(sun, draft.sample(index))
    if channel != "ghi":
        draft.offer(channel, index, "if that is what this column is")
    elif clearness is not None and 1.15 < clearness < _PLAUSIBLE_CLEARNESS[1]:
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
        errors = {kind: closure_error(sun, ghi, direct, dhi, kind == "dni") or 1.0 for kind in ("dni", "bhi")}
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
    samples = {index: draft.sample(index) for indices in choices for index in indices}
    errors = {
        (ghi, dni, dhi): closure_error(sun, samples[ghi], samples[dni], samples[dhi], is_normal=True) or 1.0
        for ghi, dni, dhi in product(*choices)
        if len({ghi, dni, dhi}) == 3
    }
    best = min(errors, key=errors.__getitem__, default=None)
    if best is None or errors[best] > _CLOSES_WITHIN / 2 or np.nanmax(samples[best[1]]) < 300:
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
    reason = "these two behave as global and diffuse: equal under cloud, and never the other way round"
    return _instead(draft, {"ghi": (pairs[0][0], reason), "dhi": (pairs[0][1], reason)})


def _instead(draft: LogDraft, picks: Picks) -> Picks:
    listed = ", ".join(f"{draft.label(index)} as {channel}" for channel, (index, _) in picks.items())
    draft.doubts.append(
        f"The headers do not tell, so the readings chose {listed}. Check that against the logger."
    )
    return picks


def _has_a_plausible_unit(draft: LogDraft, sun: Sun | None, picks: Picks) -> bool:
    """Whether columns that state no unit can be in W/m²."""
    index = next((picks[channel][0] for channel in ("ghi", "dhi") if channel in picks), None)
    clearness = None if index is None or sun is None else peak_clearness(sun, draft.sample(index))
    if index is None or not clearness or _PLAUSIBLE_CLEARNESS[0] < clearness < _PLAUSIBLE_CLEARNESS[1]:
        return True
    peak = np.nanmax(draft.sample(index))
    draft.doubts.append(
        f"{draft.label(index)} peaks at {peak:.3g}, which is not daylight in W/m². Give its unit or scale."
    )
    return False


def _offer_rivals(draft: LogDraft, channel: str, index: int) -> None:
    chosen = draft.meanings[index]
    rivals = [other for other in draft.ranked(chosen.role or "none") if draft.meanings[other].certainty > 1][
        :3
    ]
    for other in rivals:
        draft.offer(channel, other, "another column of this kind")
    if any(draft.meanings[other].certainty == chosen.certainty for other in rivals):
        draft.doubts.append(
            f"Several columns could be {channel}. The first, {draft.label(index)}, was taken."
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
                f"{draft.label(index)} is a raw signal. Give its `scale` to use it as {channel}."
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
                    f"{draft.label(index)} looks like {channel}, but the file does not give its unit."
                )
