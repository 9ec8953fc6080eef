"""Finds errors that last for hours or a few days: frost and dew, and failed closure."""

import numpy as np

from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.causes import CLEAR_MARGIN, OUTLIER_Z2, noise_of
from tiltcore.diagnosis.comparisons import Comparison, Scene, cloudless_ghi, comparisons_of, implied_log_gain
from tiltcore.diagnosis.series import DailySeries
from tiltcore.diagnosis.state import Diagnosis, duration_text
from tiltcore.diagnosis.statistics import groups_of, median, quantile, robust_cost, span, within

SPLIT_ERROR = 0.3  # how far Erbs's split of global light can put a plane out under a low sun
AFTERNOON_SUN_EAST = -0.15  # some 40 minutes after noon, when frost has thawed
_FROST_C = 2.0  # of the air: a dome cools below it under a clear sky
_HOAR_EXCESS = 0.2  # of ghi in the first hour of sunshine, over the afternoon's
_FROST_ENDS_DAYS = 45  # without frost: the season is over
_CLOSURE_LIMIT, _PLANE_LIMIT = 0.08, 0.4  # of an hour's error; the first is BSRN's

# Frost. An excess is a share of the expected ghi.
_SUNNY_BEAM = 0.5  # of a clear sky's
_HOAR_SCATTER = 0.1  # by which a later hour may top the first, or the afternoon read low
_FROST_MORNINGS = 3  # fewer may be clouds
_FROSTY_SHARE = 0.1  # of the freezing, sunny mornings
_COLD_OVER_MILD = 3  # how much more often it must show on freezing mornings
_THAWED_EXCESS = 0.05  # within the sensors' usual disagreement
_SUSPECT_EXCESS = 0.15  # enough to leave a freezing morning out, but not to report it
_FIRST_HOURS = 2  # frost forms at night, so it shows from the start
_DEW_HOURS = 4  # dew has dried by then
_LEAST_FROST_MIN = 120  # two mornings of an hour
_LEAST_LONE_FROST_MIN = 240  # one morning tells less
_LATE_MORNING_SUN_EAST = 0.2  # about an hour before noon
_FROST_OPEN_DAYS = 3  # a cold spell may not be over

# Hours that stand out.
_GRAZING_COSINE = 0.35  # 70° of incidence
_LEAST_BEAM_W_M2 = 50  # a weaker beam hardly adds to a plane's light
_LEAST_ERROR_W_M2 = 20  # less may be the sensors' zero
_FAILING_HOURS = 3  # passing clouds upset closure for less
_FAILING_SHARE = 0.4  # of the day's compared hours
_SOUND_DAYS = 3  # that end an episode
_EPISODE_END_DAYS = 30  # without an error, even if none could be judged
_UNMENDED_COST = 12  # of an hour that no gain of the sensor would mend
_ROUGHNESS_COST = 4  # a mended sensor should run more smoothly through the day
_CLOUDLESS_ERROR = 0.06  # of Liu and Jordan's ghi


def find_hoar_frost(diagnosis: Diagnosis, sign: int) -> None:
    """Find freezing, sunny mornings on which ghi is at odds with the pyrheliometer.

    With `sign` 1 it reads too much, since thin ice on its dome catches the low sun; with -1, too little.
    """
    record = diagnosis.record
    is_freezing = _is_freezing(diagnosis)
    if not record.direct or "ghi" not in record.channels or not is_freezing.any():
        return
    scene = diagnosis.scene()
    scene = scene[scene.value("dni") > _SUNNY_BEAM * scene.clear_dni]
    dni, dhi = scene.value("dni"), scene.value("dhi")
    expected = np.where(np.isnan(dhi), cloudless_ghi(scene.sun, dni), dni * scene.sun.up + dhi)
    excess = diagnosis.table(scene, sign * (scene.value("ghi") / expected - 1))
    is_morning = record.sun.east > 0
    afternoon = quantile(np.where(is_morning, np.nan, excess))[:, None]
    first = np.take_along_axis(excess, np.argmax(~np.isnan(excess) & is_morning, axis=1)[:, None], axis=1)
    is_fading = (first - afternoon > _HOAR_EXCESS) & (
        first >= np.fmax.reduce(excess, 1, keepdims=True) - _HOAR_SCATTER
    )
    is_fading &= afternoon > -_HOAR_SCATTER  # or ghi leans
    # Morning clouds do the same, but as often on mild days.
    cold, mild = (is_fading[(first + afternoon > -1)[:, 0] & days] for days in (is_freezing, ~is_freezing))
    if cold.sum() >= _FROST_MORNINGS and cold.mean() > max(
        _FROSTY_SHARE * sign, _COLD_OVER_MILD * mild.sum() / (len(mild) + 1)
    ):
        mornings = is_fading[:, 0] & is_freezing
        last = np.argmax(~(excess - afternoon > _THAWED_EXCESS) & ~np.isnan(excess), axis=1)
        hours = mornings[:, None] & (np.arange(24) < last[:, None]) & (record.top_w_m2 > 0)
        diagnosis.frosted["ghi"] = hours | diagnosis.frosted.get("ghi", False)
        # On other freezing mornings, clouds may only hide the sign of it.
        diagnosis.removed["ghi"] |= hours | (is_freezing[:, None] & is_morning & (excess > _SUSPECT_EXCESS))


def _is_freezing(diagnosis: Diagnosis) -> Bools:
    """True on days whose morning was cold enough for frost."""
    record = diagnosis.record
    is_morning = (record.sun.east > 0) & (record.sun.up > 0)  # some logs fill the night with zeros
    lowest_c = np.fmin.reduce(np.where(is_morning, record.air_c, np.nan), axis=1)
    return np.where(np.isnan(lowest_c), record.is_cold, lowest_c <= _FROST_C)


def find_episodes(diagnosis: Diagnosis, series: DailySeries) -> None:
    """Find the hours that stand out of one comparison, and report those that are frost or that fail closure."""
    comparison, scene, is_horizontal = series.comparison, series.scene, series.comparison.sensors[0] == "ghi"
    is_gone = np.any([diagnosis.removed[name] for name in comparison.sensors[:2]], axis=0)
    if not is_horizontal:  # a flat glass loses as much of a grazing beam
        is_grazing = (scene.cosine(scene.normals[comparison.sensors[0]]) < _GRAZING_COSINE) & (
            scene.sky.dni > _LEAST_BEAM_W_M2
        )
        is_gone |= series.table(is_grazing.astype(float)) == 1
        # The map may miss the edge of a shade, which then also comes in the morning and goes.
        shaded = diagnosis.shaded[comparison.sensors[0]]
        is_gone |= np.any([np.roll(shaded, by, axis=0) for by in range(-14, 15, 2)], axis=0)
    usual = series.usual if np.count_nonzero(~np.isnan(series.level)) > 3 else 0.0
    error = np.where(is_gone, np.nan, series.residual - usual)
    error_w_m2 = np.subtract(*comparison.lights(scene))
    limit = _CLOSURE_LIMIT if is_horizontal else _PLANE_LIMIT + SPLIT_ERROR * comparison.is_split
    is_off = (
        (np.abs(error) > limit)
        & (error**2 * series.weights > OUTLIER_Z2)
        & (np.abs(series.table(error_w_m2)) > _LEAST_ERROR_W_M2)
    )
    if comparison.hours:  # a dim sky may still let some beam through, but diffuse light cannot exceed global
        is_off &= error < 0
    judged = ~np.isnan(error)
    is_failing = is_horizontal & np.asarray(
        is_off.sum(axis=1) >= np.maximum(_FAILING_HOURS, _FAILING_SHARE * judged.sum(axis=1))
    )
    is_frosty = _is_like_frost(diagnosis, is_off, judged, is_horizontal)
    if not len(days := np.flatnonzero(is_failing | is_frosty)):
        return
    costs = _blame_costs(diagnosis, series, within(days, is_off))
    is_sound = np.asarray(judged.any(axis=1) & ~is_off.any(axis=1))
    for group in groups_of(
        days, (np.diff(np.cumsum(is_sound)[days]) >= _SOUND_DAYS) | (np.diff(days) > _EPISODE_END_DAYS)
    ):
        hours, margin = within(group, is_off), CLEAR_MARGIN / (1 if is_failing[group].any() else 3)
        totals = sorted((cost[group].sum(), name) for name, cost in costs.items())
        name, *rivals = suspects = [name for total, name in totals if total < totals[0][0] + margin]
        # Ice dims a sensor, but on a level dome it can also catch the low sun.
        is_dimmed = (median(error[hours]) < 0) == (name == comparison.sensors[0])
        if is_frosty[group].mean() >= 0.5 and not rivals and name != "dhi" and (is_dimmed or name == "ghi"):
            diagnosis.frosted[name] = hours | diagnosis.frosted.get(name, False)
            diagnosis.removed[name] |= hours
        elif is_failing[group].any():
            _report_closure(diagnosis, series, suspects, hours, not is_sound[group[-1] :].any())


def _is_like_frost(diagnosis: Diagnosis, is_off: Bools, judged: Bools, is_precise: bool) -> Bools:
    """True on days whose error is there from the first hour, and goes by noon or stays while the air is freezing."""
    record, is_freezing = diagnosis.record, _is_freezing(diagnosis)
    rank, is_morning = np.cumsum(judged, axis=1), record.sun.east > 0
    is_early, is_late = (
        (is_off & when).any(axis=1)
        for when in (is_morning & (rank <= _FIRST_HOURS), record.sun.east < AFTERNOON_SUN_EAST)
    )
    thaws = is_early & ~is_late & ((judged & ~is_morning & ~is_off).sum(axis=1) >= 2)
    if not is_precise:  # a model's own errors come as often in the evening
        mornings, evenings = (
            np.convolve(one, np.ones(61))[30:-30] for one in (thaws & is_freezing, is_late & ~is_early)
        )
        return np.asarray(thaws & is_freezing & (mornings >= _FROST_MORNINGS + 2 * evenings))
    is_dew = (is_off.sum(axis=1) >= 2) & ~(is_off & (rank > _DEW_HOURS)).any(axis=1)
    stays_cold = quantile(np.where(is_off, record.air_c, np.nan)) <= 2 * _FROST_C
    return np.asarray(
        (thaws & (is_freezing | is_dew)) | (stays_cold & (np.fmin.reduce(record.air_c, axis=1) < 0))
    )


def _blame_costs(diagnosis: Diagnosis, series: DailySeries, hours: Bools) -> dict[str, Floats]:
    """Return, for each sensor and day, how unlikely the readings would be if that sensor alone were mended.

    A mended sensor must agree with any other witness, make a possible sky, and follow its own course through the day.
    """
    scene = series.scene[hours.sum(axis=1)[series.scene.day] > 0]
    is_off, costs = hours.ravel()[scene.slot], {}
    witnesses = [
        one for one in comparisons_of(scene) if one.sensors != series.comparison.sensors and not one.hours
    ]

    def roughness(values: Floats) -> Floats:
        bends = np.abs(np.diff(diagnosis.table(scene, np.log(np.maximum(values, 5))), 2, axis=1))
        return np.asarray(np.nansum(np.sqrt(bends + 0.01), axis=1))

    for name in series.comparison.sensors:
        log_gain = np.where(is_off, implied_log_gain(series.comparison, scene, name), 0)
        mended = scene.scaled(name, np.nan_to_num(log_gain))
        hourly = (
            _UNMENDED_COST * np.isnan(log_gain)
            + _sky_cost(mended)
            + sum(_witness_cost(one, scene, mended) for one in witnesses)
        )
        costs[name] = np.nansum(diagnosis.table(scene, hourly * is_off), axis=1)
        costs[name] += _ROUGHNESS_COST * (roughness(mended.values[name]) - roughness(scene.values[name]))
    return costs


def _witness_cost(witness: Comparison, scene: Scene, mended: Scene) -> Floats:
    """Return each hour's cost of what another comparison shows once the sensor is mended."""
    noise = np.hypot(noise_of(witness, scene, witness.errors(scene)), witness.level_error)
    return np.asarray(np.nan_to_num(robust_cost(witness.residual(mended) / noise)) / 2)


def _sky_cost(scene: Scene) -> Floats:
    """Return each hour's cost of an unlikely sky. Clouds add diffuse light, but a strong beam means few clouds."""
    sky = scene.sky
    excess = np.log(
        np.maximum(sky.ghi, 1) / cloudless_ghi(scene.sun, np.minimum(sky.dni, 1.1 * scene.clear_dni))
    )
    cloudiness = np.clip(1 - sky.dni / scene.clear_dni, 0, 1)
    too_bright = np.maximum(excess, 0) / (_CLOUDLESS_ERROR + 0.5 * cloudiness)
    too_dim = np.minimum(excess, 0) / (_CLOUDLESS_ERROR + 3 * cloudiness**2)
    return np.asarray(np.nan_to_num(robust_cost(too_bright + too_dim)) / 2)


def _report_closure(
    diagnosis: Diagnosis, series: DailySeries, suspects: list[str], hours: Bools, is_open: bool
) -> None:
    measured, expected = (series.table(one)[hours].sum() for one in series.comparison.lights(series.scene))
    size_pct = 100 * (measured / max(expected, 1) - 1)
    message = (
        f"ghi is {abs(size_pct):.0f} % {'above' if size_pct > 0 else 'below'} {series.comparison.against}. "
    )
    if len(suspects) == 1:
        message += f"The other readings make sense only if {suspects[0]} is wrong: check that it is clean and aligned."
        report_hours(diagnosis, "closure", suspects, hours, size_pct, message, is_open)
        return
    message += (
        f"The record cannot tell which of {listed(suspects)} is wrong. Check that each is clean and aligned; a spare "
        "pyranometer beside them for a sunny day tells them apart."
    )
    chart = diagnosis.light_chart(span(hours), diagnosis.record.horizontal)
    causes = [f"a fault of {one}" for one in suspects]
    diagnosis.report("unexplained", suspects, span(hours), size_pct, message, chart, (), is_open, causes)
    for name in suspects:
        diagnosis.removed[name] |= hours


def report_hours(
    diagnosis: Diagnosis, kind: str, names: list[str], hours: Bools, size: float, message: str, is_open: bool
) -> None:
    """Report these hours of the horizontal sensors, and take them out."""
    chart = diagnosis.light_chart(span(hours), diagnosis.record.horizontal)
    diagnosis.report(
        kind, names, span(hours), size, message, chart, diagnosis.exclusions(names, hours), is_open
    )
    for name in names:
        diagnosis.removed[name] |= hours


def report_frost(diagnosis: Diagnosis) -> None:
    """Report the mornings of one season as one finding, but not those of an unexplained error that may be shade."""
    record = diagnosis.record
    for name, frosted in diagnosis.frosted.items():
        days = np.flatnonzero(frosted.any(axis=1) & ~diagnosis.may_be_shaded[name])
        for group in groups_of(days, np.diff(days) > _FROST_ENDS_DAYS):
            hours = within(group, frosted)
            is_recurring = len(group) >= _FROST_MORNINGS or _is_freezing(diagnosis)[group].any()
            if (minutes := 60 * int(hours.sum())) >= (
                _LEAST_FROST_MIN if len(group) > 1 else _LEAST_LONE_FROST_MIN
            ) and is_recurring:
                message = (
                    f"{name} was wrong for {duration_text(minutes)}, on {len(group)} of the cold or damp mornings, "
                    "while the others ran smoothly: frost or dew lay on it. Check its heater and fan, or wipe it early."
                )
                worst = int(np.argmax(hours.sum(axis=1)))
                chart = diagnosis.light_chart(slice(worst, worst + 1), [name, *record.horizontal])
                # It was there before the sun stood high enough to show it, and what lasts until noon thaws slowly.
                is_before = np.cumsum(hours[:, ::-1], axis=1)[:, ::-1] > 0
                lasts = (hours & (record.sun.east < _LATE_MORNING_SUN_EAST)).any(axis=1, keepdims=True)
                spoiled = (is_before | lasts) & (np.roll(record.top_w_m2, -1) + record.top_w_m2 > 0)
                events, is_open = (
                    diagnosis.exclusions([name], spoiled),
                    record.grid.days - group[-1] <= _FROST_OPEN_DAYS,
                )
                diagnosis.report("frost", [name], span(hours), minutes, message, chart, events, is_open)
