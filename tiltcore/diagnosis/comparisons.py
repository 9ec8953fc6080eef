"""Compares each sensor with what the others, or a clear sky, imply that it should read.

A comparison is log(measured / expected) for each hour. Beside it stand the shapes that the model's own error can
take, each at its usual size, so that a fit can tell a fault from a poor model.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.solar import Sky, Sun, beam_share, complete_sky, perez

LEAST_W_M2 = 25.0  # in less light, a ratio says more about the sensors' zero than about their gain
MOUNT_ERROR_RAD = np.radians(1.0)  # no sensor faces exactly as declared
_HORIZONTAL = "the horizontal sensors"
_NEAR_PLANES = np.cos(np.radians(20))  # planes this close share most of the model's error
_LOW_SUN_UP = 0.42  # 25°
_LEAST_SLOPE = 0.002  # a sensor that moves the residual by less cannot account for it
_MENDED_RESIDUAL = 0.03  # within an hour's noise
_TWIN_PLANES = 0.9999  # the cosine of 0.8°: so close, two planes need no model

# The usual errors of Perez's model, each as a share of the light that it touches.
_DIFFUSE_ERROR = 0.06
_HORIZON_ERROR = 0.4
_CIRCUMSOLAR_ERROR = 0.2
_OVERCAST_ERROR = 0.04
_ALBEDO_ERROR = 0.5
_GRAZING_ERROR = 0.3
_LOW_SUN_ERROR = 0.2
_SPLIT_ERROR = 0.05
_LOW_SPLIT_ERROR = 0.025


@dataclass(frozen=True)
class Scene:
    """Some hours of daylight, in time order, with the sensors' readings as corrected so far."""

    slot: Ints  # in the record's flattened grid
    day: Ints  # its row
    sun: Sun
    albedo: Floats
    clear_dni: Floats
    highest_dni: Floats  # that any sky lets through
    is_cloudless: Bools
    is_overcast: Bools
    values: Mapping[str, Floats]
    normals: Mapping[str, Floats]  # of each plane: rows of east, north and up

    def __getitem__(self, rows: Bools | Ints) -> "Scene":
        arrays = {name: getattr(self, name)[rows] for name in list(self.__dataclass_fields__)[:-2]}
        values = {name: value[rows] for name, value in self.values.items()}
        return Scene(**arrays, values=values, normals={name: n[:, rows] for name, n in self.normals.items()})

    def scaled(self, name: str, log_gain: Floats) -> Self:
        """Return the scene with a sensor's readings divided by exp(log_gain)."""
        scene = replace(self, values={**self.values, name: self.values[name] * np.exp(-log_gain)})
        return self._lend_sky(scene) if name in self.normals else scene

    def turned(self, name: str, normal: Floats) -> Self:
        return self._lend_sky(replace(self, normals={**self.normals, name: normal}))

    def _lend_sky(self, scene: Self) -> Self:
        """Return `scene` with this one's sky. A change to a plane leaves that as it is, which saves work."""
        vars(scene).update(sky=self.sky, sky_parts=self.sky_parts)
        return scene

    def value(self, name: str) -> Floats:
        """Return a channel's W/m², or NaN if the station lacks it. Direct on the horizontal stands in for DNI."""
        if name == "dni" and name not in self.values and "bhi" in self.values:
            return self.values["bhi"] / self.sun.bounded_up
        return self.values[name] if name in self.values else np.full(len(self.day), np.nan)

    @cached_property
    def sky(self) -> Sky:
        ghi, dni, dhi = map(self.value, ("ghi", "dni", "dhi"))
        return complete_sky(self.sun, ghi, dni, dhi)

    @cached_property
    def sky_parts(self) -> tuple[Floats, Floats, Floats]:
        """Perez's circumsolar light, normal to the sun, and his dome and horizon band, in W/m²."""
        weights, dhi = perez(self.sky), self.sky.dhi
        return dhi * weights.circumsolar / self.sun.bounded_up, dhi * weights.dome, dhi * weights.horizon

    def cosine(self, direction: Floats) -> Floats:
        """Return the cosine between the sun and a direction."""
        return np.asarray(
            direction[0] * self.sun.east + direction[1] * self.sun.north + direction[2] * self.sun.up
        )


def normal_of(tilt_deg: Floats, azimuth_deg: Floats) -> Floats:
    """Return rows of east, north and up. A flat plane keeps a trace of its azimuth, by which its axes are named."""
    tilt, azimuth = np.radians(np.where(tilt_deg == 0, 1e-4, tilt_deg)), np.radians(azimuth_deg)
    return np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])


def axes_of(normal: Floats) -> tuple[Floats, Floats]:
    """Return the unit vectors in a plane that point down its slope, and across it towards a greater azimuth."""
    east, north, up = normal
    level = np.maximum(np.hypot(east, north), 1e-12)
    return np.array([east / level * up, north / level * up, -level]), np.array(
        [north / level, -east / level, 0 * up]
    )


def sin_declination(sun: Sun, latitude_deg: float) -> Floats:
    """Return the sine of the sun's declination, which is its part along the earth's axis."""
    latitude = np.radians(latitude_deg)
    return np.asarray(sun.up * np.sin(latitude) + sun.north * np.cos(latitude))


def later_sun(sun: Sun, latitude_deg: float, seconds: Floats) -> Sun:
    """Return the sun some seconds later, by a turn about the pole."""
    latitude, turn = np.radians(latitude_deg), seconds * 2 * np.pi / 86400
    polar = sin_declination(sun, latitude_deg)
    meridian = sun.up * np.cos(latitude) - sun.north * np.sin(latitude)
    east = sun.east * np.cos(turn) - meridian * np.sin(turn)
    meridian = meridian * np.cos(turn) + sun.east * np.sin(turn)
    north = polar * np.cos(latitude) - meridian * np.sin(latitude)
    up = polar * np.sin(latitude) + meridian * np.cos(latitude)
    return Sun(east, north, up, sun.extraterrestrial_w_m2)


def cloudless_ghi(sun: Sun, dni: Floats) -> Floats:
    """Return GHI under a cloudless sky with this beam, by Liu and Jordan (1960): τd = 0.271 − 0.294·τb."""
    return np.asarray(sun.up * (0.271 * sun.extraterrestrial_w_m2 + 0.706 * dni))


def clear_dni(sun: Sun, latitude_deg: float, altitude_m: float, overhead_share: float = 0.74) -> Floats:
    """Return Meinel's beam. Outside the tropics the air is clearer in winter than in summer."""
    summer = sin_declination(sun, latitude_deg) / 0.4 * np.clip(latitude_deg / 40, -1, 1)
    return np.asarray(
        sun.extraterrestrial_w_m2 * beam_share(sun.up, overhead_share - 0.04 * summer, altitude_m)
    )


class PlaneLight:
    """Perez's model of one plane, in its parts. The circumsolar light counts as beam."""

    def __init__(self, scene: Scene, normal: Floats) -> None:
        self.scene, self.normal = scene, normal
        circumsolar, dome, horizon = scene.sky_parts
        self.facing, self.view = np.maximum(scene.cosine(normal), 0), (1 + normal[2]) / 2
        self.normal_beam = scene.sky.dni + circumsolar
        self.beam = self.normal_beam * self.facing
        self.diffuse = np.maximum(dome * self.view + horizon * np.hypot(normal[0], normal[1]), 0)
        self.ground = scene.sky.ghi * scene.albedo * (1 - self.view)
        self.total = self.beam + self.diffuse + self.ground

    def turn_slopes(self) -> list[Floats]:
        """Return the change of the light for each radian that the plane is turned down its slope, and across it."""
        scene, lit_beam = self.scene, self.normal_beam * (self.facing > 0)
        lift = (scene.sky_parts[1] - scene.sky.ghi * scene.albedo) / 2
        return [lit_beam * scene.cosine(axis) + lift * axis[2] for axis in axes_of(self.normal)]

    def model_errors(self) -> Floats:
        """Return the shapes of the model's error, each at its usual size, as shares of the total."""
        scene, sun, sky = self.scene, self.scene.sun, self.scene.sky
        is_split = np.isnan(scene.value("dni")) & np.isnan(scene.value("dhi"))
        # Splitting global light wrongly matters as far as the plane treats beam and diffuse differently.
        split = is_split * sky.ghi * (self.facing / sun.bounded_up - self.view)
        diffuse_fraction = sky.dhi / np.maximum(sky.ghi, np.maximum(sky.dhi, 1))
        errors = [
            *(MOUNT_ERROR_RAD * slope for slope in self.turn_slopes()),
            (_DIFFUSE_ERROR + _HORIZON_ERROR * (1 - self.view))
            * self.diffuse,  # steep planes see the horizon, which no model knows
            _CIRCUMSOLAR_ERROR * scene.sky_parts[0] * self.facing,
            _OVERCAST_ERROR
            * diffuse_fraction**2
            * self.total,  # sensors of different types disagree under cloud
            _ALBEDO_ERROR * self.ground,
            _GRAZING_ERROR * self.beam * (1 - self.facing) ** 3,  # a glass's loss at grazing angles
            _LOW_SUN_ERROR * self.beam * _lowness(sun),
            _SPLIT_ERROR * split,
            _LOW_SPLIT_ERROR * split / sun.bounded_up,  # Erbs's split ignores the sun's height
        ]
        return np.asarray(np.array(errors) / np.maximum(self.total, 1))


class Comparison(NamedTuple):
    """`sensors` are those that a fault could lie in, and the first is the one that is measured against the rest."""

    sensors: tuple[str, ...]
    against: str
    lights: Callable[[Scene], tuple[Floats, Floats]]  # measured and expected W/m²
    errors: Callable[[Scene], Floats]  # rows of shapes; the first two are a turn down and across the sensor
    level_error: float  # of the whole record
    day_error: float  # of one day's level
    hour_error: float  # beside that of the shapes
    hours: Callable[[Scene], Bools] | None = None  # those in which it holds
    is_rough: bool = False  # it can choose between causes, but shows no fault by itself

    @classmethod
    def of_plane(cls, name: str, horizontal: list[str]) -> "Comparison":
        lights, errors = partial(_plane, name), partial(_plane_errors, name)
        return Comparison((name, *horizontal), _HORIZONTAL, lights, errors, 0.035, 0.008, 0.012)

    @property
    def is_modelled(self) -> bool:
        """True for a plane against its model from the horizontal sensors."""
        return self.against == _HORIZONTAL

    @property
    def is_split(self) -> bool:
        """True for a plane that is modelled from global light alone."""
        return self.is_modelled and len(self.sensors) < 3

    @property
    def is_closure(self) -> bool:
        return self.lights is _closure

    def residual(self, scene: Scene) -> Floats:
        """Return log(measured / expected) for each hour."""
        measured, expected = self.lights(scene)
        return np.asarray(np.log(np.maximum(measured, 1) / np.maximum(expected, 1)))

    def applies(self, scene: Scene) -> Bools:
        """True in the hours that are bright enough, and in which the comparison holds."""
        is_lit = np.maximum(*self.lights(scene)) > LEAST_W_M2
        return np.asarray(is_lit & self.hours(scene) if self.hours else is_lit)


def implied_log_gain(comparison: Comparison, scene: Scene, name: str) -> Floats:
    """Return the error of one sensor, in each hour, that would account for a comparison's whole residual."""
    log_gain = np.zeros(len(scene.day))
    for _ in range(5):  # Newton's method
        residual, nudged = (comparison.residual(scene.scaled(name, log_gain + nudge)) for nudge in (0, 0.01))
        slope = (nudged - residual) / 0.01
        log_gain -= np.clip(
            np.nan_to_num(residual / np.where(np.abs(slope) > _LEAST_SLOPE, slope, np.nan)), -1, 1
        )
    return np.where(
        np.abs(comparison.residual(scene.scaled(name, log_gain))) < _MENDED_RESIDUAL, log_gain, np.nan
    )


def comparisons_of(scene: Scene) -> list[Comparison]:
    """Return every comparison that the station's sensors allow."""
    return [*_horizontal_comparisons(scene), *_plane_comparisons(scene)]


def _horizontal_comparisons(scene: Scene) -> Iterator[Comparison]:
    direct = next((name for name in ("dni", "bhi") if name in scene.values), None)
    if direct:
        yield Comparison(
            (direct,), "any clear sky", _beam_excess, _no_errors, 0.01, 0.01, 0.02, is_rough=True
        )
    if "ghi" not in scene.values:
        return
    if direct and "dhi" in scene.values:
        yield Comparison(
            ("ghi", direct, "dhi"), "direct plus diffuse", _closure, _level_errors, 0.018, 0.006, 0.008
        )
    elif "dhi" in scene.values:
        yield Comparison(
            ("ghi", "dhi"), "dhi under overcast", _overcast, _no_errors, 0.025, 0.012, 0.02, _is_overcast
        )
    elif direct:
        yield Comparison(
            ("ghi", direct),
            f"{direct} in sunshine",
            _sunshine,
            _level_errors,
            0.04,
            0.015,
            0.012,
            _is_cloudless,
            True,
        )
    yield Comparison(
        ("ghi",), "a clear sky", _clear_sky, _level_errors, 0.05, 0.025, 0.015, _is_cloudless, True
    )


def _plane_comparisons(scene: Scene) -> Iterator[Comparison]:
    horizontal = [name for name in scene.values if name not in scene.normals]
    has_sky = "ghi" in horizontal or ("dhi" in horizontal and len(horizontal) > 1)
    planes = list(scene.normals)
    for index, name in enumerate(planes):
        if has_sky:
            yield Comparison.of_plane(name, horizontal)
        closeness = {
            other: float((scene.normals[name] * scene.normals[other]).sum(axis=0).min(initial=1))
            for other in planes[:index]
        }
        nearest = max(closeness, key=closeness.__getitem__, default=None)
        if nearest and closeness[nearest] > (_NEAR_PLANES if has_sky else _TWIN_PLANES):
            lights, errors = partial(_pair, name, nearest), partial(_pair_errors, name, nearest)
            yield Comparison((name, nearest), nearest, lights, errors, 0.025, 0.006, 0.008)


def _closure(scene: Scene) -> tuple[Floats, Floats]:
    return scene.value("ghi"), scene.value("dni") * scene.sun.up + scene.value("dhi")


def _overcast(scene: Scene) -> tuple[Floats, Floats]:
    return scene.value("ghi"), scene.value("dhi")


def _sunshine(scene: Scene) -> tuple[Floats, Floats]:
    return scene.value("ghi"), cloudless_ghi(scene.sun, scene.value("dni"))


def _clear_sky(scene: Scene) -> tuple[Floats, Floats]:
    return scene.value("ghi"), cloudless_ghi(scene.sun, scene.clear_dni)


def _beam_excess(scene: Scene) -> tuple[Floats, Floats]:
    return np.maximum(scene.value("dni"), scene.highest_dni), scene.highest_dni


def _plane(name: str, scene: Scene) -> tuple[Floats, Floats]:
    return scene.values[name], PlaneLight(scene, scene.normals[name]).total


def _pair(name: str, other: str, scene: Scene) -> tuple[Floats, Floats]:
    own, others = (PlaneLight(scene, scene.normals[one]).total for one in (name, other))
    is_twin = (scene.normals[name] == scene.normals[other]).all(axis=0)
    return scene.values[name], scene.values[other] * np.where(is_twin, 1, own / np.maximum(others, 1))


def _plane_errors(name: str, scene: Scene) -> Floats:
    return PlaneLight(scene, scene.normals[name]).model_errors()


def _pair_errors(name: str, other: str, scene: Scene) -> Floats:
    """Return the error shapes of two planes. The model's errors mostly cancel; each mount's and glass's remain."""
    own, others = (np.nan_to_num(_plane_errors(one, scene)) for one in (name, other))
    return np.vstack([own[:2], own[2:] - others[2:], own[[4, 6]] / 2])


def _level_errors(scene: Scene) -> Floats:
    """Return a level sensor's error shapes: its levelling, beam against diffuse light, and cosine response."""
    sun, sky = scene.sun, scene.sky
    beam = np.nan_to_num(np.clip(1 - sky.dhi / np.maximum(sky.ghi, 1), 0, 1))
    lean = MOUNT_ERROR_RAD * beam / sun.bounded_up
    return np.array([-lean * sun.north, -lean * sun.east, 0.015 * (2 * beam - 1), 0.1 * beam * _lowness(sun)])


def _no_errors(scene: Scene) -> Floats:
    return np.zeros((2, len(scene.day)))


def _lowness(sun: Sun) -> Floats:
    """Return 0 with the sun above 25°, and 1 on the horizon, where hills, frost and cosine errors spoil the beam."""
    return np.asarray(np.maximum(1 - sun.up / _LOW_SUN_UP, 0))


def _is_cloudless(scene: Scene) -> Bools:
    return scene.is_cloudless


def _is_overcast(scene: Scene) -> Bools:
    return scene.is_overcast
