"""Hourly means: of the sky and the albedo, from which tilts are chosen, and of each plane beside its models."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pandera.pandas import DataFrameSchema

from schemas.channels import PUBLISHED_MODELS, SKY_CLASSES
from schemas.flags import BAD, Flag
from schemas.readings import MODEL_HOURS, PLANE_HOURS, SKY_HOURS, frame_of
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.quality import COS_85, LEAST_ALBEDO, ChannelReadings, SolarGeometry, components_on, runs_of
from tiltcore.solar import (
    SNOW_ALBEDO,
    SNOW_COVER_M,
    SOLAR_CONSTANT_W_M2,
    Mount,
    PlaneIrradiance,
    Sky,
    complete_sky,
    day_of_date,
    months_of,
    sky_class,
)
from tiltcore.store import CELLS_A_DAY

_DEPTH_HOLDS_S = 12 * 3600  # depth is often logged far less often than irradiance
_ALBEDO_LEAST_GHI_W_M2 = 20  # in less light, the sensors' zero offsets decide their ratio
_ALBEDO_LEAST_HOUR_WH_M2 = 100  # of GHI. A dimmer hour, or one with few readings, takes the day's albedo.
_ALBEDO_LEAST_DAY_WH_M2 = 50

_SUNSHINE_W_M2 = 120  # the WMO's threshold of DNI

_LEAST_GHI_W_M2 = 5  # less is within a pyranometer's zero offset
_LEAST_BEAM_W_M2 = 10  # less casts no shadow that could be measured


def albedo_of(channels: Mapping[str, ChannelReadings], geometry: SolarGeometry, rows: Bools) -> Floats:
    """Return the albedo at these rows of the geometry's intervals. `channels` holds no planes."""
    albedo = _assumed_albedo(channels.get("snow_depth"), geometry, rows)
    for name in ("reflected", "albedo"):  # the later one takes precedence
        if name in channels:
            measured = _measured_albedo(name, channels, geometry)[geometry.hour[rows]]
            albedo = np.where(np.isnan(measured), albedo, measured)
    return albedo


def _measured_albedo(name: str, channels: Mapping[str, ChannelReadings], geometry: SolarGeometry) -> Floats:
    """Return Σ reflected / Σ GHI for each of the table's hours: the hour's own, else its day's, else NaN.

    A ratio of sums is little moved by noise, by a low sun, or by a cloud that the two sensors see apart.
    """
    ghi, dni, dhi = (one.valid for one in components_on(channels, geometry).values())
    ghi = np.where(np.isnan(ghi), dni * geometry.sun.up + dhi, ghi)
    value = channels[name].onto(geometry.intervals).valid
    reflected = value * ghi if name == "albedo" else value
    rows = np.flatnonzero(
        (geometry.sun.up > COS_85) & (ghi > _ALBEDO_LEAST_GHI_W_M2) & (reflected >= LEAST_ALBEDO * ghi)
    )

    day = geometry.table.hours.day - geometry.table.hours.day[0]
    hour, duration_h = geometry.hour[rows], geometry.intervals.seconds[rows] / 3600
    up, down = (np.bincount(hour, w_m2[rows] * duration_h, len(day)) for w_m2 in (reflected, ghi))
    # More light from the ground than from the sky means snow or frost on the upper sensor.
    up, down = up * (up <= down), down * (up <= down)
    day_up, day_down = np.bincount(day, up)[day], np.bincount(day, down)[day]
    by_day = day_up / np.where(day_down >= _ALBEDO_LEAST_DAY_WH_M2, day_down, np.nan)
    return np.where(down >= _ALBEDO_LEAST_HOUR_WH_M2, up / np.maximum(down, _ALBEDO_LEAST_HOUR_WH_M2), by_day)


def _assumed_albedo(depth: ChannelReadings | None, geometry: SolarGeometry, rows: Bools) -> Floats:
    """Return snow's albedo where there is snow, and else the station's own for the month."""
    site, hours = geometry.table.site, geometry.table.hours
    by_hour = np.array(site.albedo)[months_of(hours.day) - 1]
    for first, last in site.snow_periods:
        by_hour[(hours.day >= day_of_date(first)) & (hours.day <= day_of_date(last))] = SNOW_ALBEDO
    albedo = by_hour[geometry.hour[rows]]
    if depth is None or not len((depth := depth[~np.isnan(depth.valid)]).value):
        return albedo
    middle_s = geometry.intervals.middle_s[rows]
    latest = np.searchsorted(depth.intervals.start_s, middle_s, "right") - 1
    is_recent = (latest >= 0) & (middle_s - depth.intervals.start_s[latest] <= _DEPTH_HOLDS_S)
    return np.where(is_recent & (depth.value[latest] >= SNOW_COVER_M), SNOW_ALBEDO, albedo)


class HourMeans:
    """Averages some rows of a geometry's intervals by clock hour, weighted by time. Rounded means compress better."""

    def __init__(self, geometry: SolarGeometry, rows: Bools) -> None:
        hour = geometry.hour[rows]
        self._firsts = runs_of(hour)[0]
        self._seconds = geometry.intervals.seconds[rows].astype(float)
        self._hour_seconds = self.total(self._seconds)
        hours, hour = geometry.table.hours, hour[self._firsts]
        self.keys = {
            "start_s": hours.edges_s[hour],
            "day": hours.day[hour],
            "duration_h": self._hour_seconds / 3600,
        }

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._firsts)

    def of(self, values: Floats | float, decimals: int = 3) -> Floats:
        return np.round(self.total(values * self._seconds) / self._hour_seconds, decimals)

    def of_present(self, values: Floats) -> Floats:
        """Return the means of the values that are not NaN."""
        is_present = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            total = self.total(np.where(is_present, values, 0) * self._seconds)
            return np.round(total / self.total(is_present * self._seconds), 2)

    def of_sky(self, sky: Sky) -> dict[str, Floats]:
        """Return the components in W/m², and the sun's direction.

        The direction is weighted by DNI, so that it gives the hour's beam on any plane that stays sunlit.
        """
        weight = (sky.dni + 1) * self._seconds
        direction = np.array(
            [self.total(part * weight) for part in (sky.sun.east, sky.sun.north, sky.sun.up)]
        )
        east, north, up = np.round(direction / np.sqrt((direction**2).sum(axis=0)), 5)
        return {
            "ghi": self.of(sky.ghi, 2),
            "dni": self.of(sky.dni, 2),
            "dhi": self.of(sky.dhi, 2),
            "sun_east": east,
            "sun_north": north,
            "sun_up": up,
            "extraterrestrial_w_m2": self.of(sky.sun.extraterrestrial_w_m2, 1),
        }


def sky_hours_of(channels: Mapping[str, ChannelReadings], geometry: SolarGeometry) -> pa.Table:
    """Return SKY_HOURS. Where DNI or DHI is suspect, GHI is split by Erbs; a missing one follows from the others."""
    found = components_on(channels, geometry)
    ghi, dni, dhi = (found[name].valid for name in ("ghi", "dni", "dhi"))
    is_suspect = fails_closure_all_day(found["ghi"], geometry) | _tracker_is_off_all_day(
        found["dni"], geometry
    )
    for name in ("dni", "dhi"):
        is_suspect |= found[name].is_faulty & (found[name].flags & BAD == 0)

    rows = geometry.is_daylight & ~(np.isnan(ghi) & (is_suspect | np.isnan(dni + dhi)))
    ghi, dni, dhi, is_suspect = ghi[rows], dni[rows], dhi[rows], is_suspect[rows]
    dni[is_suspect] = dhi[is_suspect] = np.nan
    means = HourMeans(geometry, rows)
    sky = complete_sky(geometry.sun[rows], ghi, dni, dhi)
    air = channels.get("temp_air")
    temp_air = air.onto(geometry.intervals).valid[rows] if air else np.full(len(ghi), np.nan)
    return _validated(
        SKY_HOURS,
        means.keys
        | means.of_sky(sky)
        | {
            "extra_wh_m2": np.round(means.total(geometry.extra_j_m2[rows].astype(float)) / 3600, 2),
            "split_share": means.of((np.isnan(dni) & np.isnan(dhi)).astype(float)),
            "temp_air": means.of_present(temp_air),
            "albedo": means.of(albedo_of(channels, geometry, rows)),
        },
    )


def _validated(schema: DataFrameSchema, columns: Mapping[str, NDArray[Any]]) -> pa.Table:
    """Return the columns as a table, with null for NaN, once they have passed the schema."""
    schema.validate(frame_of(columns), inplace=True)
    return pa.table({name: pa.array(column, from_pandas=True) for name, column in columns.items()})


def _with_text(table: pa.Table, column: str, text: str) -> pa.Table:
    return table.append_column(column, pa.repeat(text, len(table)))


def fails_closure_all_day(ghi: ChannelReadings, geometry: SolarGeometry) -> Bools:
    """Return the readings of days on which over half of the tested readings fail closure."""
    failed_s = _seconds_by_day(ghi.flags & int(Flag.CLOSURE) != 0, geometry)
    tested_s = _seconds_by_day(ghi.flags & int(Flag.CLOSURE_TESTED) != 0, geometry)
    return np.repeat(2 * failed_s > tested_s, geometry.day_runs[1])


def _tracker_is_off_all_day(dni: ChannelReadings, geometry: SolarGeometry) -> Bools:
    """The check sees a stopped tracker only under a bright sky, but it is as wrong in the day's other hours."""
    off_s = _seconds_by_day(dni.flags & int(Flag.TRACKER_OFF) != 0, geometry)
    sunshine_s = _seconds_by_day(dni.value > _SUNSHINE_W_M2, geometry)
    return np.repeat((off_s >= 2 * 3600) & (off_s > sunshine_s), geometry.day_runs[1])


def _seconds_by_day(applies: Bools, geometry: SolarGeometry) -> Ints:
    """Return for how long `applies` holds on each day that has readings."""
    return np.add.reduceat(applies * geometry.intervals.seconds, geometry.day_runs[0])


def plane_tables(
    name: str,
    mount: Mount,
    readings: ChannelReadings,
    channels: Mapping[str, ChannelReadings],
    geometry: SolarGeometry,
) -> list[tuple[str, pa.Table]]:
    """Return one plane's rows of plane_hours, model_hours and plane_cells, each with the table's name.

    Every model gets the same readings, and none is dropped for disagreeing with a model.
    """
    found, sensor = components_on(channels, geometry), readings.onto(geometry.intervals)
    rows = _may_be_scored(found, sensor, geometry)
    ghi, dni, dhi = (found[part].valid[rows] for part in ("ghi", "dni", "dhi"))
    sky = complete_sky(geometry.sun[rows], ghi, dni, dhi)
    is_lit = (sky.ghi > _LEAST_GHI_W_M2) & (sky.dhi > 0)
    rows[np.flatnonzero(rows)] = is_lit
    sky, is_split = sky[is_lit], (np.isnan(dni) & np.isnan(dhi))[is_lit]

    albedo, measured = albedo_of(channels, geometry, rows), sensor.value[rows]
    plane = PlaneIrradiance(sky, *mount.at(geometry.intervals.middle_s[rows]), albedo)
    means = HourMeans(geometry, rows)
    modelled = {model: means.of(plane.total(model)) for model in PUBLISHED_MODELS}
    grazing = 1 - plane.cos_incidence
    columns: dict[str, NDArray[Any]] = (
        means.keys
        | means.of_sky(sky)
        | {
            "measured": np.maximum(means.of(measured), 0.001),
            "tilt_deg": means.of(plane.tilt_deg),
            "azimuth_deg": means.of(plane.azimuth_deg),
            "albedo": means.of(plane.albedo),
            "split_share": means.of(is_split.astype(float)),
            "beam": means.of(plane.beam, 2),
            "grazing_beam": means.of(plane.beam * grazing * grazing * grazing, 2),
            "ground": means.of(plane.ground, 2),
            "perez": modelled["perez"],
        }
    )
    classes = np.array(SKY_CLASSES)[sky_class(columns["dni"] / SOLAR_CONSTANT_W_M2)]
    hours = _with_text(_validated(PLANE_HOURS, columns | {"sky": classes}), "plane", name)
    shared = hours.select(["start_s", "day", "plane", "sky", "duration_h", "measured"])
    model_hours = pa.concat_tables(_with_text(shared, "model", model) for model in modelled)
    values = _validated(MODEL_HOURS, {"modelled": np.concatenate(list(modelled.values()))})
    return [
        ("plane_hours", hours),
        ("model_hours", model_hours.append_column("modelled", values["modelled"])),
        ("plane_cells", _with_text(_cells(plane, measured, geometry, rows), "plane", name)),
    ]


def _cells(plane: PlaneIrradiance, measured: Floats, geometry: SolarGeometry, rows: Bools) -> pa.Table:
    """Return the mean beam and Perez's residual, in W/m², for each hour and each cell of the sun's hour angle."""
    sun, latitude = plane.sky.sun, np.radians(geometry.table.site.latitude)
    hour_angle = np.arctan2(-sun.east, np.cos(latitude) * sun.up - np.sin(latitude) * sun.north)
    cell = ((hour_angle / (2 * np.pi) + 0.5) * CELLS_A_DAY).astype(np.int64) % CELLS_A_DAY
    hour, seconds = geometry.hour[rows], geometry.intervals.seconds[rows]
    firsts = runs_of(hour * CELLS_A_DAY + cell)[0]
    cell_seconds = np.add.reduceat(seconds, firsts)
    beam, residual = (
        np.rint(np.add.reduceat(w_m2 * seconds, firsts) / cell_seconds).astype(np.int32)
        for w_m2 in (plane.beam, measured - plane.total("perez"))
    )
    hours, hour = geometry.table.hours, hour[firsts]
    keys = {"start_s": hours.edges_s[hour], "day": hours.day[hour], "cell": cell[firsts]}
    cells = pa.table(keys | {"seconds": cell_seconds, "beam": beam, "residual": residual})
    return cells.filter(beam >= _LEAST_BEAM_W_M2)


def _may_be_scored(
    found: Mapping[str, ChannelReadings], sensor: ChannelReadings, geometry: SolarGeometry
) -> Bools:
    ghi, dni, dhi = found["ghi"], found["dni"], found["dhi"]
    # A bad DNI is simply missing where the other two give it.
    dni_spoils = dni.is_faulty & ((dni.flags & BAD == 0) | np.isnan(ghi.valid + dhi.valid))
    is_spoilt = (
        ghi.is_faulty | dhi.is_faulty | dni_spoils | sensor.is_faulty | fails_closure_all_day(ghi, geometry)
    )
    return np.asarray((geometry.sun.up > COS_85) & (sensor.value > 0) & ~is_spoilt)
