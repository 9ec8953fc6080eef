"""What a collector receives and delivers in each hour: light, useful heat or electricity, after any shade.

The notes at the end say what is assumed on the way.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from schemas.errors import UsageError
from schemas.settings.collectors import HEAT_FIGURES, Collector, by_month
from schemas.text import listed
from tiltcore.arrays import Floats, Ints
from tiltcore.solar import (
    COUPLED_PARTS,
    SINGLE_MODELS,
    SWITCHES,
    Horizon,
    Rows,
    Sky,
    Sun,
    ThermalCollector,
    Weights,
    muneer_shape,
    sky_class,
    sun_ahead,
)
from tiltcore.studies.months import month_list

ASSUMED_AIR_C = 20.0  # where no air temperature is known
BYPASS_BLOCKS = 3  # up the slope of a PV row, as in one usual module on its long edge
_HEATING_K_PER_W_M2 = 0.03
_RATED_C = 25.0
_WEIGHT_NAMES = [field.name for field in fields(Weights) if field.name != "shaded"]


@dataclass(frozen=True)
class Module:
    """A PV module: its efficiency at 25 °C, and the change in its output for each K above that."""

    efficiency_pct: float = 21.0
    temp_coefficient_pct: float = -0.35

    def __post_init__(self) -> None:
        if not 1 <= self.efficiency_pct <= 100:
            raise UsageError(f"The efficiency is {self.efficiency_pct:g}; give 1 to 100 %, such as 21.")
        if not -2 <= self.temp_coefficient_pct <= 0:
            given = f"The temperature coefficient is {self.temp_coefficient_pct:g}"
            raise UsageError(f"{given}; give -2 to 0 % per K, such as -0.35.")


# The paper's (66.42 − 0.244·T) W at 1000 W/m². It omits the area; 0.49 m² fits its yield.
ZHU_MODULE = Module(efficiency_pct=12.31, temp_coefficient_pct=-0.405)


def power_terms(module: Module, temp_air_c: Floats) -> tuple[Floats, float]:
    """Return (a, b) such that the output is a·G + b·G² W/m² under an irradiance G (Zhu and Yan 2012)."""
    efficiency, slope = module.efficiency_pct / 100, module.temp_coefficient_pct / 100
    return efficiency * (1 + slope * (temp_air_c - _RATED_C)), efficiency * slope * _HEATING_K_PER_W_M2


def efficiency_at(module: Module, irradiance_w_m2: Floats, temp_air_c: Floats) -> Floats:
    """Return the module's output as a share of the irradiance."""
    linear, quadratic = power_terms(module, temp_air_c)
    return linear + quadratic * irradiance_w_m2


def column(hours: pd.DataFrame, name: str) -> Floats:
    return hours[name].to_numpy(dtype=np.float64)


def sun_of(hours: pd.DataFrame) -> Sun:
    return Sun(
        *(column(hours, name) for name in ("sun_east", "sun_north", "sun_up", "extraterrestrial_w_m2"))
    )


def sky_of(hours: pd.DataFrame) -> Sky:
    return Sky(sun_of(hours), *(column(hours, name) for name in ("ghi", "dni", "dhi")))


@dataclass(frozen=True)
class Receiver:
    """What is tilted: the way it faces, the sky model, what turns its light into energy, and what shades it.

    With neither `module` nor `thermal`, its energy is the irradiation.
    """

    azimuth_deg: float
    model: str
    module: Module | None = None
    thermal: ThermalCollector | None = None
    rows: Rows | None = None
    horizon: Horizon | None = None
    has_negative_tilts: bool = False

    @classmethod
    def of(cls, collector: Collector, model: str, horizon: Horizon | None = None) -> Self:
        module = thermal = rows = None
        if collector.kind == "pv":
            module = Module(collector.efficiency_pct, collector.temp_coefficient_pct)
        if collector.fluid_temp is not None:
            figures = {name: getattr(collector, name) for name in HEAT_FIGURES} | collector.assumed_figures
            thermal = ThermalCollector(**figures, fluid_temp_c=by_month(collector.fluid_temp))
        if collector.rows:  # a single row needs no sizes
            rows = Rows(collector.rows, collector.row_pitch or 1.0, collector.length or 1.0)
        is_negative = min(collector.reach[0], collector.tilt or 0) < 0
        return cls(collector.azimuth, model, module, thermal, rows, horizon, is_negative)


class Output(NamedTuple):
    """kWh/m² of light on the collector, and of its energy: the same light, heat or electricity."""

    light: Floats
    energy: Floats


class _RowLight(NamedTuple):
    """W/m² on a row that stands for `share` of the field. `beam` has the circumsolar light, before row shade."""

    share: float
    beam: Floats
    shaded_fraction: Floats | float
    sky: Floats
    ground: Floats

    @property
    def lit_beam(self) -> Floats:
        return self.beam * (1 - self.shaded_fraction)

    @property
    def total(self) -> Floats:
        return self.lit_beam + self.sky + self.ground


def hourly_output(hours: pd.DataFrame, month: Ints, receiver: Receiver, tilt_deg: Floats) -> Output:
    """Return each hour's kWh/m², as a mean over the rows. `tilt_deg` broadcasts against the hours."""
    cos_incidence, rows = _light_on_rows(hours, receiver, tilt_deg)
    temp_air = column(hours, "temp_air")
    light = energy = _field_mean(rows, [row.total for row in rows])
    if thermal := receiver.thermal:
        # The rows share one pump, so it runs or stands for the field as a whole.
        beam = _field_mean(rows, [row.lit_beam for row in rows])
        absorbed_beam = beam * thermal.beam_modifier(np.degrees(np.arccos(cos_incidence)))
        energy = thermal.heat_w_m2(
            absorbed_beam, light - beam, np.array(thermal.fluid_temp_c)[month] - temp_air
        )
    elif module := receiver.module:
        at_cells = _light_at_cells(rows, cos_incidence, tilt_deg) if receiver.rows else [rows[0].total]
        efficiencies = [efficiency_at(module, row.total, temp_air) for row in rows]
        energy = _field_mean(rows, list(map(np.multiply, at_cells, efficiencies)))
    duration = column(hours, "duration_h") / 1000
    return Output(light * duration, energy * duration)


def _field_mean(rows: list[_RowLight], values: list[Floats]) -> Floats:
    return np.asarray(sum(row.share * value for row, value in zip(rows, values, strict=True)))


def _light_on_rows(
    hours: pd.DataFrame, receiver: Receiver, tilt_deg: Floats
) -> tuple[Floats, list[_RowLight]]:
    """Return max(0, cos θ), and the light on the front row and on those behind it."""
    sky, albedo, horizon, rows = sky_of(hours), column(hours, "albedo"), receiver.horizon, receiver.rows
    tilt, sun = np.radians(tilt_deg), sky.sun
    facing = (sun.up * np.cos(tilt) + sun_ahead(sun, receiver.azimuth_deg) * np.sin(tilt)) * (sun.up > 0)
    cos_incidence, open_view = np.clip(facing, 0, 1), (1 + np.cos(tilt)) / 2
    circumsolar, diffuse = _sky_light(sky, receiver.model, np.abs(tilt), cos_incidence)
    sunshine = horizon.beam_share(sun) if horizon else 1.0
    beam = (sky.dni * cos_incidence + circumsolar) * sunshine

    def sky_seen(view: Floats, behind: Rows | None) -> Floats:
        hidden = horizon.hidden_sky_view(tilt_deg, receiver.azimuth_deg, behind) if horizon else 0.0
        return np.asarray(diffuse * (np.maximum(view - hidden, 0) / open_view))

    flat_beam = np.maximum(sky.ghi - sky.dhi, 0)
    ground = albedo * (sky.ghi - flat_beam * (1 - sunshine)) * (1 - open_view)
    front = _RowLight(1 / rows.count if rows else 1, beam, 0.0, sky_seen(open_view, None), ground)
    if not rows or rows.count == 1:
        return cos_incidence, [front]
    between = rows.ground_irradiance(
        tilt_deg, flat_beam * sunshine, sky.dni * sunshine * np.abs(facing), sky.dhi
    )
    behind = _RowLight(
        share=1 - front.share,
        beam=beam,
        shaded_fraction=rows.shaded_fraction(cos_incidence, sun.up),
        sky=sky_seen(rows.sky_view(tilt_deg), rows),
        ground=albedo * between * rows.ground_view(tilt_deg),
    )
    return cos_incidence, [front, behind]


def _sky_light(sky: Sky, model: str, tilt_rad: Floats, cos_incidence: Floats) -> tuple[Floats, Floats]:
    """Return the sky's W/m² on an open plane in two parts: from around the sun, and the rest."""
    lit, shaded = sky_weights(sky, model) * sky.dhi
    view, sine, shape = (1 + np.cos(tilt_rad)) / 2, np.sin(tilt_rad), muneer_shape(tilt_rad)
    spread = [
        dome * view + uniform + band * sine + gradient * shape
        for dome, uniform, _, band, gradient in (lit, shaded)
    ]
    circumsolar = lit[2] / sky.sun.bounded_up * cos_incidence
    rest = np.where(cos_incidence > 0, *spread)
    return np.maximum(circumsolar + np.minimum(rest, 0), 0), np.maximum(rest, 0)


def _light_at_cells(rows: list[_RowLight], cos_incidence: Floats, tilt_deg: Floats) -> list[Floats]:
    """Return each row's W/m² after reflection (Martin and Ruiz) and the electrical loss in shade (Martínez)."""
    from pvlib.iam import martin_ruiz, martin_ruiz_diffuse
    from pvlib.shading import direct_martinez

    beam_iam = martin_ruiz(np.degrees(np.arccos(cos_incidence)))
    diffuse_iam = martin_ruiz_diffuse(np.abs(tilt_deg))
    effective = []
    for row in rows:
        loss = direct_martinez(1, 1, row.shaded_fraction, row.shaded_fraction * BYPASS_BLOCKS, BYPASS_BLOCKS)
        diffuse = row.sky * diffuse_iam["sky"] + row.ground * diffuse_iam["ground"]
        effective.append(row.beam * beam_iam * (1 - loss) + diffuse)
    return effective


def sky_weights(sky: Sky, model: str) -> Floats:
    """Return Rd's five weights for each hour: with the sun on the plane, and with the sun behind it."""
    table = np.empty((2, len(_WEIGHT_NAMES), len(sky.ghi)))
    parts: list[tuple[str, Ints | slice]] = [(model, slice(None))]
    if model in SWITCHES:
        classes = sky_class(SWITCHES[model](sky))
        parts = [(part, np.flatnonzero(classes == index)) for index, part in enumerate(COUPLED_PARTS)]
    for part, rows in parts:
        weights = SINGLE_MODELS[part](sky[rows])
        for side, given in zip(table, (weights, weights.shaded or weights), strict=True):
            for row, name in zip(side, _WEIGHT_NAMES, strict=True):
                row[rows] = getattr(given, name)
    return table


def heat_notes(collector: Collector, months_without_air: list[int]) -> list[str]:
    """Return which figures are typical ones, and which months' air temperature is assumed."""
    notes = []
    if assumed := collector.assumed_figures:
        figures = listed([f"{name} {value:g}" for name, value in assumed.items()])
        kind = collector.type or "flat-plate"
        notes.append(f'Typical {kind} figures are assumed for "{collector.name}": {figures}.')
    if collector.energy == "heat" and months_without_air:
        notes.append(
            f"{month_list(months_without_air)}: no air temperature is known, so {ASSUMED_AIR_C:g} °C is assumed "
            "and the heat may be far off. Log temp_air, or name a typical_year."
        )
    return notes


def shade_notes(collector: Collector, horizon: Horizon | None) -> list[str]:
    """Return what is assumed of PV in rows, and how a horizon file was understood."""
    notes = []
    if collector.kind == "pv" and collector.rows:
        notes.append(
            f'The electricity of "{collector.name}" is after reflection from plain glass, and after the loss in '
            f"partial shade of modules with {BYPASS_BLOCKS} bypass diodes up the slope."
        )
    if horizon and horizon.skyline and isinstance(collector.horizon, str):
        azimuth, height = horizon.skyline[np.argmax([height for _, height in horizon.skyline])]
        notes.append(
            f"The horizon in {collector.horizon} is highest, {height:g}°, at azimuth {azimuth % 360:g} clockwise "
            "from north. Check that against the site."
        )
    return notes
