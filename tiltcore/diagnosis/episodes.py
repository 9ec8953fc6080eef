"""Finds errors that last for hours or a few days: snow, frost and dew, a stopped tracker, and failed closure."""

import numpy as np

from schemas.flags import Flag
from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.causes import CLEAR_MARGIN, noise_of
from tiltcore.diagnosis.comparisons import Comparison, Scene, cloudless_ghi, comparisons_of, implied_log_gain
from tiltcore.diagnosis.series import DailySeries
from tiltcore.diagnosis.state import Diagnosis, duration_text
from tiltcore.diagnosis.statistics import (
    groups_of,
    median,
    periods_of,
    quantile,
    robust_cost,
    share,
    span,
    within,
)
from tiltcore.solar import SNOW_COVER_M

_COVERED, _UNCOVERED = np.log([0.6, 0.8])  # a sensor's daily level under snow, and clear of it
_SPLIT_ERROR = 0.3  # how far Erbs's split of global light can put a plane out under a low sun
_LONGEST_COVER_DAYS = 21  # a sensor that reads low for longer has another fault
_NO_LIGHT_W_M2 = 1.0  # the resolution of many loggers
_AFTERNOON_SUN_EAST = -0.15  # some 40 minutes after noon, when frost has thawed
_FROST_C = 2.0  # of the air: a dome cools below it under a clear sky
_HOAR_EXCESS = 0.2  # of ghi in the first hour of sunshine, over the afternoon's
_FROST_ENDS_DAYS = 45
_CLOSURE_LIMIT, _PLANE_LIMIT = 0.08, 0.4  # of an hour's error; the first is BSRN's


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
    is_impossible = (series.table(series.scene.value("ghi")) > 1.2 * record.top_w_m2).sum(axis=1) >= 2
    # Where ghi is not what a plane is modelled from, closure shows its cover.
    reference = others[0] if "ghi" in others and len(others) < 3 else None
    is_seen_whole = _is_seen_whole(diagnosis, series)
    for name, sign in ((first, 1), (reference, -1)):
        if name is None:
            continue
        # Snow dims every hour of the day, and shade only some.
        is_dim = quantile(sign * (series.residual - series.usual), 0.8) < _UNCOVERED
        level = sign * (series.level - series.usual)
        is_covered = is_dim & ~is_impossible & (level < _COVERED - _SPLIT_ERROR * series.comparison.is_split)
        is_covered &= (record.sun.up.max(axis=1) > 0.25) | (not series.comparison.is_split)
        is_covered &= ~diagnosis.explained_days(name, "snow", "dropouts")[:, 0]
        # Snow lets some light through. A sensor that shows none may as well be dead, and is reported so.
        is_covered &= np.fmax.reduce(series.table(series.scene.values[name]), axis=1) > _NO_LIGHT_W_M2
        if (
            series.comparison.is_split and sign > 0
        ):  # a bright overcast passes for sunshine, which the plane lacks
            is_covered &= (
                quantile(series.table(series.scene.values[name] / (series.scene.sky.ghi + 1))) < 0.75
            )
        for days, is_open in periods_of(is_covered, level > _UNCOVERED):
            is_cold = record.is_cold[max(days.start - 1, 0) : days.start + 1].any()
            is_cold &= record.is_cold[days].mean() >= 0.5
            is_brief = days.stop - days.start <= _LONGEST_COVER_DAYS and (level > _UNCOVERED).any()
            if is_cold and is_brief and (is_covered & is_seen_whole)[days].any():
                message = (
                    f"{name} read only {100 * np.exp(median(level[days])):.0f} % of what the other sensors imply, in "
                    "cold weather: snow or ice probably covered it. Clear it, and check its heater or fan."
                )
                chart, size = diagnosis.light_chart(days, [first, others[0]]), days.stop - days.start
                events = [{"channels": [name], **diagnosis.dates(days, is_open=False), "exclude": True}]
                diagnosis.report("snow", [name], days, size, message, chart, events, is_open)
                diagnosis.removed[name][days] = True


def _is_seen_whole(diagnosis: Diagnosis, series: DailySeries) -> Bools:
    """True on days with most of their hours compared, some in the afternoon. Shade or frost can dim any fewer."""
    sun, is_compared = diagnosis.record.sun, ~np.isnan(series.residual)
    is_most = 2 * is_compared.sum(axis=1) > diagnosis.record.is_sunlit.sum(axis=1)
    return np.asarray(is_most & (is_compared & (sun.east < _AFTERNOON_SUN_EAST)).any(axis=1))


def find_hoar_frost(diagnosis: Diagnosis, sign: int) -> None:
    """Find freezing, sunny mornings on which ghi is at odds with the pyrheliometer.

    With `sign` 1 it reads too much, since thin ice on its dome catches the low sun; with -1, too little.
    """
    record = diagnosis.record
    is_freezing = _is_freezing(diagnosis)
    if not record.direct or "ghi" not in record.channels or not is_freezing.any():
        return
    scene = diagnosis.scene()
    scene = scene[scene.value("dni") > 0.5 * scene.clear_dni]
    dni, dhi = scene.value("dni"), scene.value("dhi")
    expected = np.where(np.isnan(dhi), cloudless_ghi(scene.sun, dni), dni * scene.sun.up + dhi)
    excess, is_morning = (
        diagnosis.table(scene, sign * (scene.value("ghi") / expected - 1)),
        record.sun.east > 0,
    )
    afternoon = quantile(np.where(is_morning, np.nan, excess))[:, None]
    first = np.take_along_axis(excess, np.argmax(~np.isnan(excess) & is_morning, axis=1)[:, None], axis=1)
    is_fading = (first - afternoon > _HOAR_EXCESS) & (first >= np.fmax.reduce(excess, 1, keepdims=True) - 0.1)
    is_fading &= afternoon > -0.1  # or ghi leans
    # Morning clouds do the same, but as often on mild days.
    cold, mild = (is_fading[(first + afternoon > -1)[:, 0] & days] for days in (is_freezing, ~is_freezing))
    if cold.sum() >= 3 and cold.mean() > max(0.1 * sign, 3 * mild.sum() / (len(mild) + 1)):
        mornings = is_fading[:, 0] & is_freezing
        last = np.argmax(~(excess - afternoon > 0.05) & ~np.isnan(excess), axis=1)
        hours = mornings[:, None] & (np.arange(24) < last[:, None]) & (record.top_w_m2 > 0)
        diagnosis.frosted["ghi"] = hours | diagnosis.frosted.get("ghi", False)
        # On other freezing mornings, clouds may only hide the sign of it.
        diagnosis.removed["ghi"] |= hours | (is_freezing[:, None] & is_morning & (excess > 0.15))


def _is_freezing(diagnosis: Diagnosis) -> Bools:
    record = diagnosis.record
    lowest_c = np.fmin.reduce(np.where(record.sun.east > 0, record.air_c, np.nan), axis=1)
    return np.where(np.isnan(lowest_c), record.is_cold, lowest_c <= _FROST_C)


def find_episodes(diagnosis: Diagnosis, series: DailySeries) -> None:
    """Find the hours that stand out of one comparison, and report those that are frost or that fail closure."""
    comparison, scene, is_horizontal = series.comparison, series.scene, series.comparison.sensors[0] == "ghi"
    is_gone = np.any([diagnosis.removed[name] for name in comparison.sensors[:2]], axis=0)
    if not is_horizontal:  # a flat glass loses as much of a grazing beam
        is_grazing = (scene.cosine(scene.normals[comparison.sensors[0]]) < 0.35) & (scene.sky.dni > 50)
        is_gone |= series.table(is_grazing.astype(float)) == 1
        # The map may miss the edge of a shade, which then also comes in the morning and goes.
        shaded = diagnosis.shaded[comparison.sensors[0]]
        is_gone |= np.any([np.roll(shaded, by, axis=0) for by in range(-14, 15, 2)], axis=0)
    usual = series.usual if np.count_nonzero(~np.isnan(series.level)) > 3 else 0.0
    error, error_w_m2 = (
        np.where(is_gone, np.nan, series.residual - usual),
        np.subtract(*comparison.lights(scene)),
    )
    limit = _CLOSURE_LIMIT if is_horizontal else _PLANE_LIMIT + _SPLIT_ERROR * comparison.is_split
    is_off = (
        (np.abs(error) > limit) & (error**2 * series.weights > 12) & (np.abs(series.table(error_w_m2)) > 20)
    )
    if comparison.hours:  # a dim sky may still let some beam through, but diffuse light cannot exceed global
        is_off &= error < 0
    judged = ~np.isnan(error)
    is_failing = is_horizontal & np.asarray(is_off.sum(axis=1) >= np.maximum(3, 0.4 * judged.sum(axis=1)))
    is_frosty = _is_like_frost(diagnosis, is_off, judged, is_horizontal)
    if not len(days := np.flatnonzero(is_failing | is_frosty)):
        return
    costs = _blame_costs(diagnosis, series, within(days, is_off))
    is_sound = np.asarray(judged.any(axis=1) & ~is_off.any(axis=1))
    for group in groups_of(days, (np.diff(np.cumsum(is_sound)[days]) >= 3) | (np.diff(days) > 30)):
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
        (is_off & when).any(axis=1) for when in (is_morning & (rank <= 2), record.sun.east < _AFTERNOON_SUN_EAST)
    )
    thaws = is_early & ~is_late & ((judged & ~is_morning & ~is_off).sum(axis=1) >= 2)
    if not is_precise:  # a model's own errors come as often in the evening
        mornings, evenings = (
            np.convolve(one, np.ones(61))[30:-30] for one in (thaws & is_freezing, is_late & ~is_early)
        )
        return np.asarray(thaws & is_freezing & (mornings >= 3 + 2 * evenings))
    is_dew = (is_off.sum(axis=1) >= 2) & ~(is_off & (rank > 4)).any(axis=1)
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
            12 * np.isnan(log_gain)
            + _sky_cost(mended)
            + sum(_witness_cost(one, scene, mended) for one in witnesses)
        )
        costs[name] = np.nansum(diagnosis.table(scene, hourly * is_off), axis=1)
        costs[name] += 4 * (roughness(mended.values[name]) - roughness(scene.values[name]))
    return costs


def _witness_cost(witness: Comparison, scene: Scene, mended: Scene) -> Floats:
    noise = np.hypot(noise_of(witness, scene, witness.errors(scene)), witness.level_error)
    return np.asarray(np.nan_to_num(robust_cost(witness.residual(mended) / noise)) / 2)


def _sky_cost(scene: Scene) -> Floats:
    """Clouds can add diffuse light to a beam, but the stronger the beam, the fewer clouds there are."""
    sky = scene.sky
    excess = np.log(
        np.maximum(sky.ghi, 1) / cloudless_ghi(scene.sun, np.minimum(sky.dni, 1.1 * scene.clear_dni))
    )
    cloudiness = np.clip(1 - sky.dni / scene.clear_dni, 0, 1)
    too_bright = np.maximum(excess, 0) / (0.06 + 0.5 * cloudiness)
    too_dim = np.minimum(excess, 0) / (0.06 + 3 * cloudiness**2)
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
        _report_hours(diagnosis, "closure", suspects, hours, size_pct, message, is_open)
        return
    message += (
        f"The record cannot tell which of {listed(suspects)} is wrong. Check that each is clean and aligned; a spare "
        "pyranometer beside them for a sunny day tells them apart."
    )
    chart, causes = (
        diagnosis.light_chart(span(hours), diagnosis.record.horizontal),
        [f"a fault of {one}" for one in suspects],
    )
    diagnosis.report("unexplained", suspects, span(hours), size_pct, message, chart, (), is_open, causes)
    for name in suspects:
        diagnosis.removed[name] |= hours


def _report_hours(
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
            hours, is_recurring = (
                within(group, frosted),
                len(group) >= 3 or _is_freezing(diagnosis)[group].any(),
            )
            if (minutes := 60 * int(hours.sum())) >= (120 if len(group) > 1 else 240) and is_recurring:
                message = (
                    f"{name} was wrong for {duration_text(minutes)}, on {len(group)} of the cold or damp mornings, "
                    "while the others ran smoothly: frost or dew lay on it. Check its heater and fan, or wipe it early."
                )
                worst = int(np.argmax(hours.sum(axis=1)))
                chart = diagnosis.light_chart(slice(worst, worst + 1), [name, *record.horizontal])
                # It was there before the sun stood high enough to show it, and what lasts until noon thaws slowly.
                is_before = np.cumsum(hours[:, ::-1], axis=1)[:, ::-1] > 0
                lasts = (hours & (record.sun.east < 0.2)).any(axis=1, keepdims=True)
                spoiled = (is_before | lasts) & (np.roll(record.top_w_m2, -1) + record.top_w_m2 > 0)
                events, is_open = diagnosis.exclusions([name], spoiled), record.grid.days - group[-1] <= 3
                diagnosis.report("frost", [name], span(hours), minutes, message, chart, events, is_open)


def find_tracker_off(diagnosis: Diagnosis) -> None:
    """Find a bright sky without direct light. Bright overcast passes for that for minutes, but not for hours."""
    record, direct = diagnosis.record, diagnosis.record.direct
    names = [name for name in (direct, "dhi") if name and name in record.channels]
    if "ghi" not in record.channels or not names:
        return
    ghi, beam = diagnosis.values("ghi"), _level_beam(diagnosis)
    clearness = np.where(record.is_sunlit, share(ghi, record.top_w_m2), np.nan)
    has_no_beam = beam < (0.02 if direct else 0.05) * ghi
    if direct and "dhi" in names:  # if dhi still sees the beam go by, the fault is the pyrheliometer's alone
        has_no_beam &= diagnosis.values("dhi") > 0.85 * ghi
    is_off = has_no_beam & (clearness > 0.55) & (clearness < 1)
    is_faulty = ((is_off & (clearness > 0.65)).sum(axis=1) >= 2) | (is_off.sum(axis=1) >= 4)
    is_sound = (beam > 0.3 * np.maximum(ghi, 100)).sum(axis=1) > is_off.sum(axis=1)
    message = (
        "The sky was bright but no direct light was measured. Check that the tracker has power and points at the "
        "sun, and that the pyrheliometer is clean and connected."
        if direct
        else "The sky was bright but dhi read as much as ghi. Check that the shade ring or ball covers the sensor."
    )
    for days, is_open in periods_of(is_faulty, is_sound):
        hours = within(days, has_no_beam & (record.top_w_m2 > 0))
        _report_hours(diagnosis, "tracker-off", names, hours, 60 * int(is_off[days].sum()), message, is_open)


def find_unshaded_diffuse(diagnosis: Diagnosis) -> None:
    """Find a diffuse sensor that reads global light while the pyrheliometer sees the sun."""
    record = diagnosis.record
    if not record.direct or not {"ghi", "dhi"} <= record.channels.keys():
        return
    ghi, dhi, beam = diagnosis.values("ghi"), diagnosis.values("dhi"), _level_beam(diagnosis)
    is_sunny = record.is_sunlit & (beam > 0.4 * ghi) & (beam < ghi) & (ghi > 0.4 * record.top_w_m2)
    is_unshaded = is_sunny & (np.abs(share(dhi, ghi) - 1) < 0.12)
    counts, others = is_unshaded.sum(axis=1), (is_sunny & ~is_unshaded).sum(axis=1)
    for days, is_open in periods_of(counts >= np.maximum(2, others), others > counts):
        hours = within(days, (dhi > 0.8 * ghi) & (beam > 0.03 * ghi))
        size_pct = round(float(100 * (ghi[hours].sum() / (beam + dhi)[hours].sum() - 1)), 1)
        message = (
            f"ghi is {-size_pct:.0f} % below direct plus diffuse, and dhi reads nearly as much as ghi in sunshine. "
            "Check that its ball or ring shades it."
        )
        _report_hours(diagnosis, "closure", ["dhi"], hours, size_pct, message, is_open)


def _level_beam(diagnosis: Diagnosis) -> Floats:
    """Return each hour's direct light on the horizontal."""
    direct = diagnosis.record.direct
    if direct is None:
        return diagnosis.values("ghi") - diagnosis.values("dhi")
    return diagnosis.values(direct) * (diagnosis.record.sun.up if direct == "dni" else 1)
