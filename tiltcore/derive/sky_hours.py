"""The hourly weather that tilts are chosen from, mended where a sensor could not be trusted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from schemas.flags import BAD, Flag
from tiltcore.arrays import Bools, Ints
from tiltcore.derive.ground import albedo_of
from tiltcore.derive.hour_means import HourMeans
from tiltcore.quality import Series, SunOver, components_on, runs_of
from tiltcore.solar import complete_sky

_SUNSHINE_W_M2 = 120  # the WMO's threshold of DNI


def sky_hours_of(channels: Mapping[str, Series], light: SunOver) -> pd.DataFrame:
    """SkyHours. Where DNI or DHI is suspect, GHI is split by Erbs; one that is missing comes from the others."""
    found = components_on(channels, light)
    ghi, dni, dhi = (found[name].valid for name in ("ghi", "dni", "dhi"))
    is_doubtful = fails_closure_all_day(found["ghi"], light) | _tracker_is_off_all_day(found["dni"], light)
    for name in ("dni", "dhi"):
        is_doubtful |= found[name].is_faulty & (found[name].flags & BAD == 0)
    dni, dhi = np.where(is_doubtful, np.nan, dni), np.where(is_doubtful, np.nan, dhi)

    rows = np.flatnonzero(light.is_daylight & ~(np.isnan(ghi) & np.isnan(dni + dhi)))
    means = HourMeans(light, rows)
    sky = complete_sky(light.sun[rows], ghi[rows], dni[rows], dhi[rows])
    air = channels.get("temp_air")
    temp_air = air.onto(light.intervals).valid[rows] if air else np.full(len(rows), np.nan)
    return pd.DataFrame(
        means.keys
        | means.of_sky(sky)
        | {
            "top_wh_m2": np.round(means.total(light.top_j[rows].astype(float)) / 3600, 2),
            "split_share": means.of((np.isnan(dni[rows]) & np.isnan(dhi[rows])).astype(float)),
            "temp_air": means.of_present(temp_air),
            "albedo": means.of(albedo_of(channels, light, rows)),
        }
    )


def fails_closure_all_day(ghi: Series, light: SunOver) -> Bools:
    """Days on which over half of the testable readings fail closure."""
    failed_s = _seconds_that_day(ghi.flags & int(Flag.CLOSURE) != 0, light)
    return 2 * failed_s > _seconds_that_day(ghi.flags & int(Flag.CLOSURE_TESTED) != 0, light)


def _tracker_is_off_all_day(dni: Series, light: SunOver) -> Bools:
    """The check sees a stopped tracker only under a bright sky, but it is as wrong in the day's other hours."""
    off_s = _seconds_that_day(dni.flags & int(Flag.TRACKER_OFF) != 0, light)
    return (off_s >= 2 * 3600) & (off_s > _seconds_that_day(dni.value > _SUNSHINE_W_M2, light))


def _seconds_that_day(applies: Bools, light: SunOver) -> Ints:
    """For each reading, for how long `applies` holds on its day."""
    firsts, lengths = runs_of(light.day)
    return np.repeat(np.add.reduceat(applies * light.intervals.seconds, firsts), lengths)
