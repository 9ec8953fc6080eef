"""Settles by the readings and the sun what a log's words leave open: its level sensor, and its date."""

from dataclasses import replace

import numpy as np

from tiltcore.arrays import Floats
from tiltcore.onboarding.draft import LogDraft
from tiltcore.onboarding.headers import DIRECT_ROLES
from tiltcore.onboarding.interpretation import cost_of_the_season, interpret
from tiltcore.onboarding.planes import is_turned_from
from tiltcore.onboarding.sun_fit import CLEAR_MARGIN, STORED_UNIT
from tiltcore.onboarding.survey import Survey, with_sample
from tiltcore.solar import Sun, clear_sky

_MOST_CANDIDATES = 12
_CEILING, _CEILING_W_M2 = 1.25, 40  # times a clear sky, and above that
_MOST_ABOVE_CEILING = 0.1  # of the daylight, for the edges of clouds
_MOST_AT_NIGHT_W_M2 = 25  # a thermopile's offset is less, and a net or a heat flux more
_SUNNY_FROM = 0.7  # of a clear sky, which diffuse and reflected light seldom reach
_BRIGHTEST_DIFFUSE = 0.8  # of a clear sky's global
_RIVAL_FROM = 0.7  # of the brightest column's sum
_ALIKE_WITHIN = 0.05
_PHOTONS_PER_JOULE = (1.6, 2.5)  # µmol of PAR
_FAR_BRIGHTER = 1.5


def _trial(draft: LogDraft, main: Survey) -> LogDraft:
    """Return a draft of the same log that asks nothing, and whose settings and warnings are thrown away."""
    trial = LogDraft(draft.logger, draft.site, draft.pattern)
    trial.main, trial.headers = main, dict(draft.headers)
    return trial


def format_by_season(draft: LogDraft) -> str | None:
    """Return the `time_format` under which the day has the length and the light of its season, if just one does."""
    costs = {}
    for spelled in draft.main.date_error.formats if draft.main.date_error else ():
        costs[spelled] = cost_of_the_season(_trial(draft, with_sample(draft.main, time_format=spelled)))
    best, *others = sorted(costs, key=costs.__getitem__)
    return best if all(costs[other] > costs[best] + CLEAR_MARGIN for other in others) else None


def find_level_sensor(draft: LogDraft) -> None:
    """Where no name gives the global, take for it the one column that could be from a level pyranometer.

    It counts as vaguely named, so the choice is marked or asked about, and closure outweighs it.
    """
    named = [draft.headers[index] for index in draft.ranked("ghi")]
    if any(not one.unknown_unit for one in named) or not draft.ranked(""):
        return
    trial = _trial(draft, draft.main)
    interpret(trial)
    if (sun := trial.sun) is None:
        return
    lit = _lit_columns(trial, "")
    level = {index: values for index, values in lit.items() if _could_be_level(trial, sun, values)}
    fitting = {index: values for index, values in level.items() if _suits_the_named(trial, sun, values)}
    chosen = _most_level(trial, sun, fitting) if fitting else None
    if chosen is None or any(_is_par_of(lit[chosen], values) for values in level.values()):
        return
    if (len(lit) == 1 and not trial.ranked("plane")) or _is_sunny(trial, sun, lit[chosen]):
        for index in draft.ranked("ghi"):  # raw signals, most likely of the same sensor
            draft.headers[index] = replace(draft.headers[index], role="", certainty=0)
        draft.headers[chosen] = replace(draft.headers[chosen], role="ghi", certainty=1)


def warn_of_a_brighter_column(draft: LogDraft) -> None:
    """A name can mislead: a sensor that faces the ground or is shaded is dull while another sees the sun."""
    index, sun = draft.chosen.get("ghi"), draft.sun
    if (
        index is None
        or sun is None
        or not draft.unit(index)
        or _is_sunny(draft, sun, ghi := draft.w_m2(index))
    ):
        return
    for other, values in _lit_columns(draft, "", "ghi").items():
        is_brighter = np.nansum(values - _FAR_BRIGHTER * ghi) > 0 and not _is_par_of(values, ghi)
        if is_brighter and _is_sunny(draft, sun, values) and _could_be_level(draft, sun, values):
            draft.warnings.append(
                f"{draft.label(other)} is far brighter than {draft.label(index)}, and close to a clear sky. "
                "If it is from the level pyranometer, set it as ghi."
            )


def warn_of_a_bright_diffuse(draft: LogDraft) -> None:
    """Without a global to compare it with, no quality check would show that it is not shaded."""
    index, sun = draft.chosen.get("dhi"), draft.sun
    if index is None or sun is None or "ghi" in draft.chosen or not draft.unit(index):
        return
    if _clear_sky_index(draft, sun, draft.w_m2(index)) > _BRIGHTEST_DIFFUSE:
        draft.warnings.append(
            f"{draft.label(index)} is named as diffuse, but is as bright as full sunshine. "
            "If it is the global, set it as ghi. If not, check its shade."
        )


def is_too_bright_for_level(draft: LogDraft, sun: Sun, w_m2: Floats) -> bool:
    """True if the readings often pass a clear sky's on the level, as a tilted sensor's and a pyrheliometer's do."""
    is_day = (sun.up > 0.05) & ~np.isnan(w_m2)
    is_above = w_m2 > _CEILING * clear_sky(sun, draft.site.altitude).ghi + _CEILING_W_M2
    return bool(np.sum(is_above & is_day) > _MOST_ABOVE_CEILING * is_day.sum())


def _lit_columns(draft: LogDraft, *roles: str) -> dict[int, Floats]:
    """Return the free columns that follow the sun, in their stated units or else as they stand."""
    free = [i for i in draft.ranked(*roles) if i in draft.sunlike and not draft.headers[i].unknown_unit]
    stated = [index for index in free if draft.headers[index].unit]
    return {
        index: draft.w_m2(index, draft.headers[index].unit or STORED_UNIT)
        for index in (stated or free)[: 2 * _MOST_CANDIDATES]
    }


def _could_be_level(draft: LogDraft, sun: Sun, w_m2: Floats) -> bool:
    night = np.abs(w_m2[(sun.up < -0.15) & ~np.isnan(w_m2)])
    is_dark = not night.size or np.percentile(night, 80) < _MOST_AT_NIGHT_W_M2
    is_lit = _clear_sky_index(draft, sun, w_m2) > 0.1
    return bool(is_dark and is_lit and not is_too_bright_for_level(draft, sun, w_m2))


def _clear_sky_index(draft: LogDraft, sun: Sun, w_m2: Floats) -> float:
    """Return that of the brighter readings under a high sun."""
    clear = clear_sky(sun, draft.site.altitude).ghi
    rows = (clear > max(0.5 * clear.max(), 1)) & ~np.isnan(w_m2)
    return float(np.percentile(w_m2[rows] / clear[rows], 90)) if rows.any() else 0.0


def _is_sunny(draft: LogDraft, sun: Sun, w_m2: Floats) -> bool:
    return _clear_sky_index(draft, sun, w_m2) >= _SUNNY_FROM


def _suits_the_named(draft: LogDraft, sun: Sun, ghi: Floats) -> bool:
    """True if, as the global, it is no less than the diffuse, adds up with the direct, and explains a plane."""
    dhi, direct, planes = (
        [draft.w_m2(index) for index in draft.ranked(*roles) if index in draft.units and draft.unit(index)]
        for roles in (["dhi"], DIRECT_ROLES, ["plane"])
    )
    if dhi and direct:
        errors = (np.nansum(np.abs(dhi[0] + beam - ghi)) for beam in (direct[0] * sun.up.clip(0), direct[0]))
        return bool(min(errors) < 2 * _ALIKE_WITHIN * np.nansum(ghi))
    if dhi:
        return bool(np.nansum(np.maximum(dhi[0] - ghi, 0)) < 2 * _ALIKE_WITHIN * np.nansum(ghi))
    return not planes or any(is_turned_from(sun, ghi, plane, range(0, 360, 15)) for plane in planes[:3])


def _most_level(draft: LogDraft, sun: Sun, columns: dict[int, Floats]) -> int | None:
    """Return the brightest, but for those that are another's light on a plane. None if unlike ones remain."""
    least = _RIVAL_FROM * max(np.nanmean(values) for values in columns.values())
    rivals = sorted(index for index, values in columns.items() if np.nanmean(values) >= least)
    equatorward = [(draft.site.equator_azimuth + turn) % 360 for turn in range(-45, 46, 15)]
    level = [
        index
        for index in rivals[:_MOST_CANDIDATES]
        if not any(
            is_turned_from(sun, columns[other], columns[index], equatorward)
            for other in rivals[:_MOST_CANDIDATES]
            if other != index
        )
    ]
    apart = (np.nansum(np.abs(columns[one] - columns[level[0]])) / np.nansum(columns[one]) for one in level)
    return level[0] if level and max(apart) < _ALIKE_WITHIN else None


def _is_par_of(brighter: Floats, dimmer: Floats) -> bool:
    """True if one is steadily twice the other. Under cloud, PAR then passes for the global of a clear day."""
    rows = (dimmer > 0.2 * np.nanmax(dimmer)) & ~np.isnan(brighter)
    low, high = np.percentile(brighter[rows] / dimmer[rows], [10, 90]) if rows.any() else (0, 0)
    return bool(_PHOTONS_PER_JOULE[0] < low and high < min(_PHOTONS_PER_JOULE[1], 1.25 * low))
