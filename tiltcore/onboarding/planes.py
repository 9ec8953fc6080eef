"""Finds the tilted sensors, and what is known of the way that each one faces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from schemas.settings import Site
from tiltcore.arrays import Bools, Floats
from tiltcore.onboarding.draft import LogDraft, use_sunlight
from tiltcore.solar import PlaneIrradiance, Sky, Sun, complete_sky

_POINTS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_MOST_PLANES = 12
_FITS_WITHIN = 0.2
_ALIKE_WITHIN = 0.03  # a sky model errs by as much
_LEAST_ROWS = 8


@dataclass
class PlaneDraft:
    """A [[planes]] table. One that is not active is written commented out."""

    name: str
    tilt: float
    azimuth: float
    reason: str
    is_active: bool


@dataclass(frozen=True)
class Facing:
    """`error` is the RMS error of the modelled plane, after scaling, as a share of the measured mean."""

    tilt: float
    azimuth: float
    error: float


@dataclass(frozen=True)
class _Sensor:
    draft: LogDraft
    index: int
    sky: Sky | None

    def facing(
        self, tilts: Sequence[float] = range(0, 91, 5), azimuths: Sequence[float] = range(0, 360, 15)
    ) -> Facing | None:
        is_cell = "cell" in self.draft.label(self.index).lower()
        values = self.draft.w_m2(self.index)
        return (
            None
            if self.sky is None
            else _best_facing(self.sky, values, tilts, azimuths, is_flat_glass=is_cell)
        )

    @property
    def is_named(self) -> bool:
        return self.draft.headers[self.index].role == "plane"


def tell_level_from_tilted(draft: LogDraft, tilt: float, azimuth: float) -> None:
    """Where no name tells, take as the global the column that, turned onto the given plane, gives another."""
    skies = draft.ranked("ghi")
    if draft.sun is None or draft.ranked("plane") or not all(draft.headers[one].is_vague for one in skies):
        return
    columns = {
        one: draft.w_m2(one) for one in (*skies, *draft.ranked(""))[:_MOST_PLANES] if one in draft.sunlike
    }
    errors = {}
    for level, tilted in permutations(columns, 2):
        sky = complete_sky(draft.sun, columns[level], *np.full((2, len(draft.middles_s)), np.nan))
        if draft.unit(level) and (
            fit := _best_facing(sky, columns[tilted], [tilt], [azimuth], most_scale=0.03)
        ):
            errors[level, tilted] = fit.error
    if not errors:
        return
    level, tilted = min(errors, key=errors.__getitem__)
    if errors[level, tilted] < min(_FITS_WITHIN, errors.get((tilted, level), np.inf) - _ALIKE_WITHIN):
        for index in skies:
            draft.headers[index] = replace(draft.headers[index], role="", certainty=0)
        draft.headers[level] = replace(draft.headers[level], role="ghi", certainty=1)
        draft.headers[tilted] = replace(draft.headers[tilted], role="plane", certainty=1)


def is_turned_from(sun: Sun, ghi: Floats, w_m2: Floats, azimuths: Sequence[float]) -> bool:
    """True if the readings are this global's light on a tilted plane that faces one of these ways."""
    sky = complete_sky(sun, ghi, *np.full((2, len(ghi)), np.nan))
    return _is_tilted(_best_facing(sky, w_m2, range(0, 91, 5), azimuths), None)


def choose_planes(
    drafts: Sequence[LogDraft], site: Site, tilt: float | None, azimuth: float | None
) -> list[PlaneDraft]:
    """Return the planes, and add their columns to the drafts.

    `tilt` and `azimuth` are the caller's, and go to the one sensor that fits them best.
    """
    sensors = []
    for draft in drafts:
        sky = _sky_at(draft, drafts)
        vague = [index for index in draft.ranked("ghi") if draft.headers[index].is_vague]
        sensors += [
            _Sensor(draft, index, sky) for index in [*draft.ranked("plane"), *vague, *draft.ranked("")]
        ]
    likely = [one for one in sensors[: 3 * _MOST_PLANES] if one.is_named or _is_tilted(one.facing(), tilt)]
    # A tilt was given for some sensor, so any that follows the sun may be it.
    is_guess = not likely and tilt is not None
    sensors = (
        [one for one in sensors if one.draft.unit(one.index)][:_MOST_PLANES]
        if is_guess
        else likely[:_MOST_PLANES]
    )
    planes: list[PlaneDraft] = []
    if tilt is not None and sensors:
        facing = site.equator_azimuth if azimuth is None else azimuth
        reason = "as given" if azimuth is not None else "the tilt as given, and assumed to face the equator"
        sensor = min(sensors, key=lambda one: _distance(one, tilt, facing))
        _add(planes, sensor, PlaneDraft("", tilt, facing, reason, is_active=True))
        sensors = [one for one in sensors if one is not sensor]
        if sensors or sensor.draft.headers[sensor.index].is_vague:
            _warn_of_the_choice(sensor, sensors, tilt, facing)
        sensors = [] if is_guess else sensors
    elif tilt is not None:
        drafts[0].warnings.append(
            "A tilt was given, but no column of a tilted sensor was found. Add it by hand."
        )
    others = [(sensor, _from_the_log(sensor, site)) for sensor in sensors]
    for sensor, plane in others:
        _add(planes, sensor, plane)
    for draft in drafts:
        if unused := [one.index for one, plane in others if one.draft is draft and not plane.is_active]:
            draft.warnings.append(
                f"Not used, as tilt and azimuth are not known: {draft.labels(unused)}. To use a tilted sensor, "
                "correct its [[planes]] lines, and remove the # there and under [logs.columns]."
            )
    return planes


def _warn_of_the_choice(chosen: _Sensor, others: Sequence[_Sensor], tilt: float, azimuth: float) -> None:
    ranks = [_distance(one, tilt, azimuth) for one in (chosen, *others)]
    close = [
        one.draft.label(one.index)
        for one, rank in zip(others, ranks[1:], strict=True)
        if rank[:2] == ranks[0][:2] and rank[2] < ranks[0][2] + _ALIKE_WITHIN
    ]
    reason = "Its readings fit that best."
    if chosen.facing([tilt], [azimuth]) is None:
        reason = "That is assumed, as the readings cannot tell."
    elif close:
        reason += f" These fit nearly as well: {', '.join(close)}."
    chosen.draft.warnings.append(
        f"Is {chosen.draft.label(chosen.index)} the sensor at the given tilt? {reason}"
    )


def _is_tilted(facing: Facing | None, given_tilt: float | None) -> bool:
    """True if a column fits a plane, and is not just the global again, in another unit or from a second sensor."""
    return facing is not None and _fits(facing) and facing.tilt >= min(10, (given_tilt or 90) - 5)


def _fits(facing: Facing | None) -> bool:
    return facing is not None and facing.error < _FITS_WITHIN


def _distance(sensor: _Sensor, tilt: float, azimuth: float) -> tuple[bool, bool, float]:
    header, fit = sensor.draft.headers[sensor.index], sensor.facing([tilt], [azimuth])
    is_turned = header.azimuth is not None and abs((header.azimuth - azimuth + 180) % 360 - 180) > 67.5
    is_otherwise = is_turned or abs((header.tilt or tilt) - tilt) > 5
    return is_otherwise, not sensor.is_named, (fit.error if fit else 1) - 0.01 * header.certainty


def _from_the_log(sensor: _Sensor, site: Site) -> PlaneDraft:
    header, fit = sensor.draft.headers[sensor.index], sensor.facing()
    if header.tilt is not None and header.azimuth is not None:
        return PlaneDraft("", header.tilt, header.azimuth, "as its header says", is_active=True)
    if fit and _fits(fit):
        tilt = header.tilt if header.tilt is not None and abs(header.tilt - fit.tilt) < 10 else fit.tilt
        return PlaneDraft(
            "", tilt, fit.azimuth, "a rough fit to its readings: measure both angles", is_active=False
        )
    azimuth = site.equator_azimuth if header.azimuth is None else header.azimuth
    return PlaneDraft("", header.tilt or 30, azimuth, "examples only: measure both angles", is_active=False)


def _add(planes: list[PlaneDraft], sensor: _Sensor, plane: PlaneDraft) -> None:
    draft = sensor.draft
    name = f"{_POINTS[round(plane.azimuth / 45) % 8]}{plane.tilt:.0f}"
    namesakes = sum(other.name.split("_")[0] == name for other in planes)
    plane.name = f"{name}_{namesakes + 1}" if namesakes else name
    planes.append(plane)
    if not plane.is_active:
        draft.offer(plane.name, sensor.index, "a tilted sensor: see its [[planes]] above")
    else:
        use_sunlight(draft, plane.name, sensor.index, "a tilted sensor")


def _sky_at(draft: LogDraft, drafts: Sequence[LogDraft]) -> Sky | None:
    """Return the horizontal readings of all logs, at the times of one."""
    if draft.sun is None:
        return None
    ghi, dni, dhi = (_channel_at(channel, draft.middles_s, drafts) for channel in ("ghi", "dni", "dhi"))
    return complete_sky(draft.sun, ghi, dni, dhi)


def _channel_at(channel: str, unix_s: Floats, drafts: Sequence[LogDraft]) -> Floats:
    for draft in drafts:
        if channel in draft.chosen and draft.sun is not None and draft.unit(draft.chosen[channel]):
            order = np.argsort(draft.middles_s)
            times, values = draft.middles_s[order], draft.w_m2(draft.chosen[channel])[order]
            nearest = np.round(np.interp(unix_s, times, np.arange(len(times)))).astype(int)
            return np.where(
                np.abs(times[nearest] - unix_s) <= draft.step_s(draft.chosen[channel]),
                values[nearest],
                np.nan,
            )
    return np.full(len(unix_s), np.nan)


def _best_facing(
    sky: Sky,
    w_m2: Floats,
    tilts: Sequence[float],
    azimuths: Sequence[float],
    *,
    is_flat_glass: bool = False,
    most_scale: float = 0.15,
) -> Facing | None:
    """Return the best fitting of these orientations. None without enough sunshine to tell them apart."""
    is_usable: Bools = (sky.sun.up > 0.15) & (sky.ghi > 20) & (w_m2 > 0) & np.isfinite(sky.dni + sky.dhi)
    rows = np.flatnonzero(is_usable)
    rows = rows[:: max(1, rows.size // 600)]
    if np.sum(sky.dni[rows] > 200) < _LEAST_ROWS:
        return None
    tilt, azimuth = (angles.reshape(-1, 1) for angles in np.meshgrid(np.array(tilts), np.array(azimuths)))
    plane = PlaneIrradiance(sky[rows], tilt, azimuth, 0.2)
    modelled, measured = plane.total("perez"), w_m2[rows]
    if is_flat_glass:  # ASHRAE's loss by reflection, which a dome does not have
        modelled = modelled - plane.beam * np.minimum(
            0.05 * (1 / np.maximum(plane.cos_incidence, 0.01) - 1), 1
        )
    scale = np.clip(measured.sum() / modelled.sum(axis=1, keepdims=True), 1 - most_scale, 1 + most_scale)
    errors = np.sqrt(np.mean((scale * modelled - measured) ** 2, axis=1)) / measured.mean()
    best = int(np.argmin(errors))
    return Facing(float(tilt[best, 0]), float(azimuth[best, 0]), float(errors[best]))
