"""Models each reading of a tilted sensor that may be scored, and averages both sides over each hour."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from schemas.channels import PUBLISHED_MODELS, SKY_CLASSES
from schemas.flags import BAD
from tiltcore.arrays import Bools
from tiltcore.derive.ground import albedo_of
from tiltcore.derive.hour_means import HourMeans
from tiltcore.derive.sky_hours import fails_closure_all_day
from tiltcore.quality import COS_85, Series, SunOver, components_on
from tiltcore.solar import SOLAR_CONSTANT_W_M2, LitPlane, Mount, complete_sky, sky_class


def plane_hours_of(
    name: str, mount: Mount, channels: Mapping[str, Series], light: SunOver
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """PlaneHours and ModelHours. Every model gets the same readings, and none is dropped for disagreeing."""
    found, measured = components_on(channels, light), channels[name].onto(light.intervals)
    rows = np.flatnonzero(_may_be_scored(found, measured, light))
    ghi, dni, dhi = (found[part].valid[rows] for part in ("ghi", "dni", "dhi"))
    sky = complete_sky(light.sun[rows], ghi, dni, dhi)
    is_lit = (sky.ghi > 5) & (sky.dhi > 0)
    rows, sky, is_split = rows[is_lit], sky[is_lit], (np.isnan(dni) & np.isnan(dhi))[is_lit]

    plane = LitPlane(
        sky, mount.tilt_deg(light.day[rows]), mount.azimuth_deg, albedo_of(channels, light, rows)
    )
    means = HourMeans(light, rows)
    modelled = {model: means.of(plane.total(model)) for model in PUBLISHED_MODELS}
    grazing = 1 - plane.cos_incidence
    hours = pd.DataFrame(
        means.keys
        | means.of_sky(sky)
        | {
            "measured": np.maximum(means.of(measured.value[rows]), 0.001),
            "tilt_deg": means.of(plane.tilt_deg),
            "azimuth_deg": float(mount.azimuth_deg),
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
    return hours, pd.concat(shared.assign(model=model, modelled=values) for model, values in modelled.items())


def _may_be_scored(found: Mapping[str, Series], measured: Series, light: SunOver) -> Bools:
    ghi, dni, dhi = found["ghi"], found["dni"], found["dhi"]
    # A bad DNI is simply missing where the other two give it.
    dni_spoils = dni.is_faulty & ((dni.flags & BAD == 0) | np.isnan(ghi.valid + dhi.valid))
    is_spoilt = (
        ghi.is_faulty | dhi.is_faulty | dni_spoils | measured.is_faulty | fails_closure_all_day(ghi, light)
    )
    return np.asarray((light.sun.up > COS_85) & (measured.value > 0) & ~is_spoilt)
