"""Finds snow on the ground, and on a sensor."""

import numpy as np

from schemas.flags import Flag
from tiltcore.arrays import Bools
from tiltcore.diagnosis.episodes import AFTERNOON_SUN_EAST, SPLIT_ERROR
from tiltcore.diagnosis.series import DailySeries
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import median, periods_of, quantile
from tiltcore.solar import SNOW_COVER_M

_COVERED, _UNCOVERED = np.log([0.6, 0.8])  # a sensor's daily level under snow, and clear of it
LONGEST_COVER_DAYS = 21  # a sensor that reads low for longer has another fault
_NO_LIGHT_W_M2 = 1.0  # the resolution of many loggers
_IMPOSSIBLE_CLEARNESS = 1.2  # ghi this high is at fault itself, and no witness of snow
_BRIGHT_QUANTILE = 0.8  # of a day's hours: those that shade would spare
_SPLIT_NOON_SUN_UP = 0.25  # 14°: under a lower noon sun, the split is no guide at all
_COVERED_SHARE_OF_GHI = 0.75  # overcast alone leaves a plane more


def find_snow_on_the_ground(diagnosis: Diagnosis) -> None:
    """As the station's own depth sensor shows it."""
    sensor = diagnosis.record.weather.get("snow_depth")
    if sensor is None:
        return
    depth_m = np.where(sensor.seconds(Flag.IMPOSSIBLE) == 0, sensor.partial_mean, np.nan)
    known, covered = (~np.isnan(depth_m)).sum(axis=1), (depth_m >= SNOW_COVER_M).sum(axis=1)
    deepest_cm = 100 * np.fmax.reduce(depth_m, axis=1)
    for days, is_open in periods_of(2 * covered > known, known > 0, sound_days=3):
        message = (
            f"Snow lay on the ground, up to {np.nanmax(deepest_cm[days]):.0f} cm deep, so the models used an albedo "
            "of 0.7. Keep the sensors clear of it."
        )
        chart = diagnosis.daily_chart("Depth of snow", "cm", days, {"snow_depth": deepest_cm}, ["bars"])
        diagnosis.report("snow", ["snow_depth"], days, days.stop - days.start, message, chart, (), is_open)


def find_snow_on_sensors(diagnosis: Diagnosis, series: DailySeries) -> None:
    """Find a sensor that goes dim against the others for some cold days."""
    record, (first, *others) = diagnosis.record, series.comparison.sensors
    is_impossible = (series.table(series.scene.value("ghi")) > _IMPOSSIBLE_CLEARNESS * record.top_w_m2).sum(
        axis=1
    ) >= 2
    # Where ghi is not what a plane is modelled from, closure shows its cover.
    reference = others[0] if "ghi" in others and len(others) < 3 else None
    is_seen_whole = _is_seen_whole(diagnosis, series)
    for name, sign in ((first, 1), (reference, -1)):
        if name is None:
            continue
        # Snow dims every hour of the day, and shade only some.
        is_dim = quantile(sign * (series.residual - series.usual), _BRIGHT_QUANTILE) < _UNCOVERED
        level = sign * (series.level - series.usual)
        is_covered = is_dim & ~is_impossible & (level < _COVERED - SPLIT_ERROR * series.comparison.is_split)
        is_covered &= (record.sun.up.max(axis=1) > _SPLIT_NOON_SUN_UP) | (not series.comparison.is_split)
        is_covered &= ~diagnosis.explained_days(name, "snow", "dropouts")[:, 0]
        # Snow lets some light through. A sensor that shows none may as well be dead, and is reported so.
        is_covered &= np.fmax.reduce(series.table(series.scene.values[name]), axis=1) > _NO_LIGHT_W_M2
        if (
            series.comparison.is_split and sign > 0
        ):  # a bright overcast passes for sunshine, which the plane lacks
            is_covered &= (
                quantile(series.table(series.scene.values[name] / (series.scene.sky.ghi + 1)))
                < _COVERED_SHARE_OF_GHI
            )
        for days, is_open in periods_of(is_covered, level > _UNCOVERED):
            is_cold = record.is_cold[max(days.start - 1, 0) : days.start + 1].any()
            is_cold &= record.is_cold[days].mean() >= 0.5
            is_brief = days.stop - days.start <= LONGEST_COVER_DAYS and (level > _UNCOVERED).any()
            if is_cold and is_brief and (is_covered & is_seen_whole)[days].any():
                message = (
                    f"{name} read only {100 * np.exp(median(level[days])):.0f} % of what the other sensors imply, in "
                    "cold weather: snow or ice probably covered it. Clear it, and check its heater or fan."
                )
                chart, size = diagnosis.light_chart(days, [first, others[0]]), days.stop - days.start
                events = diagnosis.exclusion_of_days(name, days)
                diagnosis.report("snow", [name], days, size, message, chart, events, is_open)
                diagnosis.removed[name][days] = True


def _is_seen_whole(diagnosis: Diagnosis, series: DailySeries) -> Bools:
    """True on days with most of their hours compared, some in the afternoon. Shade or frost can dim any fewer."""
    sun, is_compared = diagnosis.record.sun, ~np.isnan(series.residual)
    is_most = 2 * is_compared.sum(axis=1) > diagnosis.record.is_sunlit.sum(axis=1)
    return np.asarray(is_most & (is_compared & (sun.east < AFTERNOON_SUN_EAST)).any(axis=1))
