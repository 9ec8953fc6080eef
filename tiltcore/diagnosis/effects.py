"""The causes of a lasting error, each with how its effect is undone. A new cause is one entry in `possible_causes`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from schemas.settings import Site
from tiltcore.arrays import Floats
from tiltcore.diagnosis.causes import Cause, Trial
from tiltcore.diagnosis.clock import LEAST_SHIFT_MIN, MIN_PER_RAD
from tiltcore.diagnosis.comparisons import (
    PlaneLight,
    Scene,
    axes_of,
    clear_dni,
    comparisons_of,
    later_sun,
    normal_of,
)
from tiltcore.diagnosis.series import LEAST_CHANGE, LEAST_LEAN_RAD, LEAST_TURN_RAD
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import median, quantile

# The size that each fault commonly has. A larger one needs more evidence.
_USUAL_LOG_GAIN = 0.4
_USUAL_TURN_RAD = 0.3  # 17°
_USUAL_LEAN_RAD = 0.1  # 6°
_USUAL_SHIFT_RAD = 0.25  # an hour

_FAR_OFF = 0.12  # of a plane's hours against its model: a fit from the declared direction may then go astray
_ROUGH_SHIFTS_MIN = (0, -25, 25, -60, 60, -120, 120)
HIGHEST_ALBEDO = 0.95  # of fresh snow


def possible_causes(trial: Trial, diagnosis: Diagnosis, is_cold: bool) -> Iterator[Cause]:
    """Return every cause that could put the suspected comparison out."""
    size, sensors, planes = trial.suspicion.size, trial.suspicion.comparison.sensors, trial.scene.normals
    for name in sensors:
        start = size if name == sensors[0] else -size * ("ghi" in (name, sensors[0]) or name in planes)
        yield Cause(
            "scale", name, partial(_undo_gain, name), np.array([start]), _USUAL_LOG_GAIN, LEAST_CHANGE
        )
        if name in planes:
            yield turn_of(name, _rough_turn(trial, name))
        elif name == "ghi":
            yield Cause("orientation", name, _undo_lean, np.zeros(2), _USUAL_LEAN_RAD, LEAST_LEAN_RAD)
    record, sizes = diagnosis.record, (_USUAL_SHIFT_RAD, LEAST_SHIFT_MIN / MIN_PER_RAD)
    undo_clock = partial(_undo_clock, record.station.site)
    yield Cause("clock-shift", "", undo_clock, _rough_shift(trial, undo_clock), *sizes)
    for names in (names for _, names in record.loggers[1:] if sensors[0] in names):
        yield Cause("clock-shift", sensors[0], partial(_undo_lag, names), np.zeros(1), *sizes)
    if sensors[0] in planes and size > 0 and is_cold:
        yield Cause("snow", "", _undo_bright_ground, np.array([0.7]), 1.0, np.log(2))


def turn_of(name: str, start_rad: Floats) -> Cause:
    """Return the cause that this plane faces another way than declared."""
    return Cause("orientation", name, partial(_undo_turn, name), start_rad, _USUAL_TURN_RAD, LEAST_TURN_RAD)


def _undo_gain(name: str, scene: Scene, log_gain: Floats) -> Scene:
    return scene.scaled(name, log_gain[0])


def _undo_turn(name: str, scene: Scene, turn_rad: Floats) -> Scene:
    return scene.turned(name, turned_normal(scene.normals[name], turn_rad))


def _undo_lean(scene: Scene, south_and_west_rad: Floats) -> Scene:
    sun = scene.sun
    diffuse_fraction = np.nan_to_num(np.minimum(scene.sky.dhi / np.maximum(scene.sky.ghi, 1), 1))
    beam_share = 1 - 0.7 * diffuse_fraction - 0.3 * diffuse_fraction**8  # with the bright sky around the sun
    slope = (south_and_west_rad[0] * sun.north + south_and_west_rad[1] * sun.east) / sun.bounded_up
    return scene.scaled("ghi", np.log(np.maximum(1 - beam_share * slope, 0.2)))


def _undo_clock(site: Site, scene: Scene, ahead_rad: Floats) -> Scene:
    sun = later_sun(scene.sun, site.latitude, -60 * MIN_PER_RAD * ahead_rad[0])
    return replace(scene, sun=sun, clear_dni=clear_dni(sun, site.latitude, site.altitude))


def _undo_lag(names: list[str], scene: Scene, ahead_rad: Floats) -> Scene:
    """Return the scene with a logger's planes on time: each mean held a part of the hour before or after."""
    slots = scene.slot - ahead_rad[0] * MIN_PER_RAD / 60
    for name in (name for name in names if name in scene.normals):
        light = np.nan_to_num(PlaneLight(scene, scene.normals[name]).total) + 1
        scene = scene.scaled(name, np.log(np.interp(slots, scene.slot, light) / light))
    return scene


def _undo_bright_ground(scene: Scene, log_gain: Floats) -> Scene:
    return replace(scene, albedo=np.minimum(scene.albedo * np.exp(log_gain[0]), HIGHEST_ALBEDO))


def turned_normal(normal: Floats, turn_rad: Floats) -> Floats:
    """Return a plane's normal after a turn, given as radians down its slope and across it."""
    (down, across), angle = axes_of(normal), np.hypot(turn_rad[0], turn_rad[1])
    moved = np.cos(angle) * normal + np.sinc(angle / np.pi) * (turn_rad[0] * down + turn_rad[1] * across)
    return np.where(angle > 0, moved, normal)


def _rough_shift(trial: Trial, undo: Callable[[Scene, Floats], Scene]) -> Floats:
    """Return the best of a few shifts to start from. A fit from none can stop short, and lose to a wrong cause."""
    scene = trial.scene[trial.shape > 0.5]
    parts = [(one, one.applies(scene)) for one in comparisons_of(scene) if not one.is_rough]

    def cost(shift_rad: Floats) -> float:
        shifted = undo(scene, shift_rad)
        residuals = (one.residual(shifted)[applies] for one, applies in parts)
        return float(sum(np.fmin(np.abs(one - median(one)), _FAR_OFF).sum() for one in residuals))

    return min((np.array([minutes / MIN_PER_RAD]) for minutes in _ROUGH_SHIFTS_MIN), key=cost)


def _rough_turn(trial: Trial, name: str) -> Floats:
    """Return the turn to start from: none, unless the plane is far off, and then the best of a coarse grid."""
    scene = trial.scene[(trial.shape > 0.5) & (trial.scene.values[name] > 25) & (trial.scene.sky.ghi > 5)]

    def residuals(normals: Floats) -> Floats:
        return np.asarray(np.log(scene.values[name] / np.maximum(PlaneLight(scene, normals).total, 1)))

    if len(scene.day) < 6 or quantile(np.abs(residuals(scene.normals[name])), 0.7) < _FAR_OFF:
        return np.zeros(2)
    declared = scene.normals[name][:, len(scene.day) // 2]
    tilts, azimuths = np.meshgrid([1, 15, 30, 45, 60, 75, 90], np.arange(0, 360, 20.0))
    normals = np.column_stack([declared, normal_of(tilts.ravel(), azimuths.ravel())])
    level = quantile(table := residuals(normals[:, :, None]))
    costs = np.minimum(np.abs(table - level[:, None]), 0.5).mean(axis=1) + 0.1 * np.minimum(
        np.abs(level), 0.5
    )
    best = normals[:, int(np.nanargmin(np.nan_to_num(costs, nan=1)))]
    way = np.array([best @ axis for axis in axes_of(declared)])
    return np.asarray(way / max(np.hypot(*way), 1e-9) * np.arccos(np.clip(best @ declared, -1, 1)))
