"""Finds the tilted sensors, and what is known of the way that each one faces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schemas.settings import Site
from tiltcore.arrays import Floats
from tiltcore.onboarding.draft import LogDraft, PlaneDraft
from tiltcore.onboarding.physics import Facing, best_facing, peak_clearness, sun_over
from tiltcore.solar import Sky, complete_sky

_POINTS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_MOST_PLANES = 12
_FITS_WITHIN = 0.2
_ALIKE_WITHIN = 0.03  # a sky model errs by as much


@dataclass(frozen=True)
class _Sensor:
    draft: LogDraft
    index: int
    sky: Sky | None

    def facing(
        self, tilts: Sequence[float] = range(0, 91, 5), azimuths: Sequence[float] = range(0, 360, 15)
    ) -> Facing | None:
        is_cell = "cell" in self.draft.label(self.index).lower()
        values = self.draft.sample(self.index)
        return None if self.sky is None else best_facing(self.sky, values, tilts, azimuths, is_cell)

    @property
    def is_named(self) -> bool:
        return self.draft.meanings[self.index].role == "plane"


def choose_planes(
    drafts: Sequence[LogDraft], site: Site, tilt: float | None, azimuth: float | None
) -> list[PlaneDraft]:
    """`tilt` and `azimuth` are the caller's, and go to the one sensor that fits them best."""
    sensors = []
    for draft in drafts:
        sky = _sky_at(draft, drafts, site)
        vague = [index for index in draft.ranked("ghi") if draft.meanings[index].certainty <= 1]
        sensors += [
            _Sensor(draft, index, sky) for index in [*draft.ranked("plane"), *vague, *draft.ranked("")]
        ]
    sensors = [one for one in sensors[: 3 * _MOST_PLANES] if one.is_named or _fits(one.facing())][
        :_MOST_PLANES
    ]
    planes: list[PlaneDraft] = []
    if tilt is not None and sensors:
        facing = site.equator_azimuth if azimuth is None else azimuth
        reason = "as given" if azimuth is not None else "the tilt as given, and assumed to face the equator"
        sensor = min(sensors, key=lambda one: _distance(one, tilt, facing))
        _add(planes, sensor, PlaneDraft("", tilt, facing, reason, is_active=True), site)
        sensors = [one for one in sensors if one is not sensor]
        if sensors:
            _doubt_the_choice(sensor, sensors, tilt, facing)
    elif tilt is not None:
        drafts[0].doubts.append(
            "A tilt was given, but no column of a tilted sensor was found. Add it by hand."
        )
    others = [(sensor, _from_the_log(sensor, site)) for sensor in sensors if not _is_too_faint(sensor, site)]
    for sensor, plane in others:
        _add(planes, sensor, plane, site)
    for draft in drafts:
        if unused := [one.index for one, plane in others if one.draft is draft and not plane.is_active]:
            draft.doubts.append(
                f"Not used, as tilt and azimuth are not known: {draft.labels(unused)}. To use a tilted sensor, "
                "correct its [[planes]] lines, and remove the # there and under [logs.columns]."
            )
    return planes


def _doubt_the_choice(chosen: _Sensor, others: Sequence[_Sensor], tilt: float, azimuth: float) -> None:
    ranks = [_distance(one, tilt, azimuth) for one in (chosen, *others)]
    close = [
        one.draft.label(one.index)
        for one, rank in zip(others, ranks[1:], strict=True)
        if rank[:2] == ranks[0][:2] and rank[2] < ranks[0][2] + _ALIKE_WITHIN
    ]
    reason = "Its readings fit that best."
    if chosen.facing([tilt], [azimuth]) is None:
        reason = "There are several, and the readings cannot tell."
    elif close:
        reason += f" These fit nearly as well: {', '.join(close)}."
    chosen.draft.doubts.append(
        f"Is {chosen.draft.label(chosen.index)} the sensor at the given tilt? {reason}"
    )


def _fits(facing: Facing | None) -> bool:
    return facing is not None and facing.error < _FITS_WITHIN


def _distance(sensor: _Sensor, tilt: float, azimuth: float) -> tuple[bool, bool, float]:
    meaning, fit = sensor.draft.meanings[sensor.index], sensor.facing([tilt], [azimuth])
    is_turned = meaning.azimuth is not None and abs((meaning.azimuth - azimuth + 180) % 360 - 180) > 67.5
    is_otherwise = is_turned or abs((meaning.tilt or tilt) - tilt) > 5
    return is_otherwise, not sensor.is_named, (fit.error if fit else 1) - 0.01 * meaning.certainty


def _from_the_log(sensor: _Sensor, site: Site) -> PlaneDraft:
    meaning, fit = sensor.draft.meanings[sensor.index], sensor.facing()
    if meaning.tilt is not None and meaning.azimuth is not None:
        return PlaneDraft("", meaning.tilt, meaning.azimuth, "as its header says", is_active=True)
    if fit and _fits(fit):
        tilt = meaning.tilt if meaning.tilt is not None and abs(meaning.tilt - fit.tilt) < 10 else fit.tilt
        return PlaneDraft(
            "", tilt, fit.azimuth, "a rough fit to its readings: measure both angles", is_active=False
        )
    azimuth = site.equator_azimuth if meaning.azimuth is None else meaning.azimuth
    return PlaneDraft("", meaning.tilt or 30, azimuth, "examples only: measure both angles", is_active=False)


def _add(planes: list[PlaneDraft], sensor: _Sensor, plane: PlaneDraft, site: Site) -> None:
    draft, label = sensor.draft, sensor.draft.label(sensor.index)
    name = f"{_POINTS[round(plane.azimuth / 45) % 8]}{plane.tilt:.0f}"
    namesakes = sum(other.name.split("_")[0] == name for other in planes)
    plane.name = f"{name}_{namesakes + 1}" if namesakes else name
    planes.append(plane)
    if not plane.is_active:
        draft.offer(plane.name, sensor.index, "a tilted sensor: see its [[planes]] above")
    elif _is_too_faint(sensor, site):
        draft.offer(plane.name, sensor.index, "correct the unit, or give a scale instead", unit="kW/m2")
        draft.doubts.append(f"{label} is too faint for daylight in W/m². Give its unit or scale.")
    else:
        draft.choose(plane.name, sensor.index, "a tilted sensor")


def _is_too_faint(sensor: _Sensor, site: Site) -> bool:
    if sensor.draft.middles_s is None or sensor.draft.meanings[sensor.index].unit:
        return False
    clearness = peak_clearness(sun_over(site, sensor.draft.middles_s), sensor.draft.sample(sensor.index))
    return clearness is not None and 0 < clearness < 0.015


def _sky_at(draft: LogDraft, drafts: Sequence[LogDraft], site: Site) -> Sky | None:
    """The horizontal readings of all logs, at the times of one."""
    if draft.middles_s is None or not draft.middles_s.size:
        return None
    ghi, dni, dhi = (_channel_at(channel, draft.middles_s, drafts) for channel in ("ghi", "dni", "dhi"))
    return complete_sky(sun_over(site, draft.middles_s), ghi, dni, dhi)


def _channel_at(channel: str, unix_s: Floats, drafts: Sequence[LogDraft]) -> Floats:
    for draft in drafts:
        if channel in draft.chosen and draft.middles_s is not None and draft.middles_s.size:
            order = np.argsort(draft.middles_s)
            times, values = draft.middles_s[order], draft.sample(draft.chosen[channel])[order]
            nearest = np.round(np.interp(unix_s, times, np.arange(len(times)))).astype(int)
            return np.where(np.abs(times[nearest] - unix_s) <= draft.main.step_s, values[nearest], np.nan)
    return np.full(len(unix_s), np.nan)
