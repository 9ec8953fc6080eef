"""Models each reading of a tilted sensor that may be scored, and averages both sides over each hour."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from schemas.channels import PUBLISHED_MODELS, SKY_CLASSES
from schemas.flags import BAD
from schemas.frames import ModelHours, PlaneHours
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.derive.ground import albedo_of
from tiltcore.derive.sky_hours import HourMeans, fails_closure_all_day
from tiltcore.quality import COS_85, ChannelReadings, SolarGeometry, components_on, runs_of
from tiltcore.solar import SOLAR_CONSTANT_W_M2, LitPlane, Mount, complete_sky, sky_class
from tiltcore.store.site import CELLS_A_DAY

_LEAST_GHI_W_M2 = 5  # less is within a pyranometer's zero offset
_LEAST_BEAM_W_M2 = 10  # less casts no shadow that could be measured


def plane_tables(
    name: str,
    mount: Mount,
    readings: ChannelReadings,
    channels: Mapping[str, ChannelReadings],
    geometry: SolarGeometry,
) -> list[tuple[str, pd.DataFrame]]:
    """Return one plane's rows of plane_hours, model_hours and plane_cells, each with the table's name.

    Every model gets the same readings, and none is dropped for disagreeing with a model.
    """
    found, sensor = components_on(channels, geometry), readings.onto(geometry.intervals)
    rows = np.flatnonzero(_may_be_scored(found, sensor, geometry))
    ghi, dni, dhi = (found[part].valid[rows] for part in ("ghi", "dni", "dhi"))
    sky = complete_sky(geometry.sun[rows], ghi, dni, dhi)
    is_lit = (sky.ghi > _LEAST_GHI_W_M2) & (sky.dhi > 0)
    rows, sky, is_split = rows[is_lit], sky[is_lit], (np.isnan(dni) & np.isnan(dhi))[is_lit]

    albedo, measured = albedo_of(channels, geometry, rows), sensor.value[rows]
    plane = LitPlane(sky, *mount.at(geometry.intervals.middle_s[rows]), albedo)
    means = HourMeans(geometry, rows)
    modelled = {model: means.of(plane.total(model)) for model in PUBLISHED_MODELS}
    grazing = 1 - plane.cos_incidence
    hours = pd.DataFrame(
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
    classes = np.array(SKY_CLASSES)[sky_class(hours["dni"].to_numpy() / SOLAR_CONSTANT_W_M2)]
    hours = hours.assign(plane=pd.Series(name, hours.index, "str"), sky=pd.Series(classes, dtype="str"))
    shared = hours[["start_s", "day", "plane", "sky", "duration_h", "measured"]]
    model_hours = pd.concat(shared.assign(model=model, modelled=values) for model, values in modelled.items())
    cells = _cells(plane, measured, geometry, rows)
    return [
        ("plane_hours", PlaneHours.validate(hours)),
        ("model_hours", ModelHours.validate(model_hours)),
        ("plane_cells", cells.assign(plane=pd.Series(name, cells.index, "str"))),
    ]


def _cells(plane: LitPlane, measured: Floats, geometry: SolarGeometry, rows: Ints) -> pd.DataFrame:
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
    cells = pd.DataFrame(keys | {"seconds": cell_seconds, "beam": beam, "residual": residual})
    return cells[beam >= _LEAST_BEAM_W_M2]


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
