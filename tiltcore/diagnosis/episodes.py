"""Finds errors that last for hours or a few days: snow, frost and dew, and components that fail to add up."""

import numpy as np

from schemas.flags import Flag
from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.causes import CLEAR_MARGIN, noise_of
from tiltcore.diagnosis.comparisons import Comparison, Scene, cloudless_ghi, comparisons_of, implied_log_gain
from tiltcore.diagnosis.components import components_chart
from tiltcore.diagnosis.finding import Finding, duration_text
from tiltcore.diagnosis.series import DailySeries
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import groups_of, median, periods_of, quantile, robust_cost
from tiltcore.solar import SNOW_COVER_M

_COVERED, _UNCOVERED = np.log([0.6, 0.8])  # a sensor's daily level under snow, and clear of it
_LONGEST_COVER_DAYS = 21  # a sensor that reads low for longer has another fault
_FROST_C = 2.0  # of the air: a dome cools below it under a clear sky
_HOAR_EXCESS = 0.2  # of ghi in the first hour of sunshine, over the afternoon's
_FROST_ENDS_DAYS = 45
_CLOSURE_LIMIT = 0.08  # BSRN's


def find_snow_on_the_ground(diagnosis: Diagnosis) -> None:
    """As the station's own depth sensor shows it."""
    record, sensor = diagnosis.record, diagnosis.record.weather.get("snow_depth")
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
        chart = diagnosis.daily_chart("Depth of snow", "cm", days, {"snow_depth": (deepest_cm, "bars")})
        period_s = diagnosis.period_s(next(iter(record.channels)), days)
        diagnosis.findings.append(
            Finding("snow", ["snow_depth"], period_s, days.stop - days.start, message, is_open, chart)
        )


def find_snow_on_sensors(diagnosis: Diagnosis, series: DailySeries) -> None:
    """Find a sensor that goes dim against the others for some cold days."""
    record, (first, *others) = diagnosis.record, series.comparison.sensors
    is_impossible = (series.table(series.scene.value("ghi")) > 1.2 * record.top_w_m2).sum(axis=1) >= 2
    # Where ghi is not what a plane is modelled from, closure shows its cover.
    reference = others[0] if "ghi" in others and len(others) < 3 else None
    for name, sign in ((first, 1), (reference, -1)):
        if name is None:
            continue
        # Snow dims every hour of the day, and shade only some.
        is_dim = quantile(sign * (series.residual - series.usual), 0.8) < _UNCOVERED
        level = sign * (series.level - series.usual)
        level = np.where(((level < _COVERED) & ~is_dim) | is_impossible, np.nan, level)
        level = np.where(diagnosis.explained_days(name, "snow", "dropouts")[:, 0], np.nan, level)
        for days, is_open in periods_of(level < _COVERED, level > _UNCOVERED):
            is_cold = (
                record.is_cold[max(days.start - 1, 0) : days.start + 1].any()
                and record.is_cold[days].mean() >= 0.5
            )
            if is_cold and days.stop - days.start <= _LONGEST_COVER_DAYS and (level > _UNCOVERED).any():
                message = (
                    f"{name} read only {100 * np.exp(median(level[days])):.0f} % of what the other sensors imply, in "
                    "cold weather: snow or ice probably covered it. Clear it, and check its heater or fan."
                )
                lights = {one: record.means[one] for one in (first, others[0])}
                chart = diagnosis.light_chart(f"{first} beside {others[0]}", days, lights)
                events = [{"channels": [name], **diagnosis.dates(days, is_open=False), "exclude": True}]
                period_s, size = diagnosis.period_s(name, days), days.stop - days.start
                diagnosis.findings.append(
                    Finding("snow", [name], period_s, size, message, is_open, chart, events)
                )
                diagnosis.removed[name][days] = True


def find_hoar_frost(diagnosis: Diagnosis, sign: int) -> None:
    """Find freezing, sunny mornings on which ghi is at odds with the pyrheliometer.

    With `sign` 1 it reads too much, since thin ice on its dome catches the low sun; with -1, too little.
    """
    record = diagnosis.record
    if (
        not record.direct
        or "ghi" not in record.channels
        or not (is_freezing := _is_freezing(diagnosis)).any()
    ):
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
    is_fading = (
        (first - afternoon > _HOAR_EXCESS)
        & (afternoon > -0.1)
        & (first >= np.fmax.reduce(excess, 1, keepdims=True) - 0.1)
    )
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
    record, comparison = diagnosis.record, series.comparison
    is_horizontal = comparison.sensors[0] == "ghi"
    usual = series.usual if len(series.steps) and series.steps[0].judged_days + len(series.steps) > 4 else 0.0
    is_left = ~np.any([diagnosis.removed[name] for name in comparison.sensors[:2]], axis=0)
    error = np.where(is_left, series.residual - usual, np.nan)
    error_w_m2 = diagnosis.table(series.scene, np.abs(np.subtract(*comparison.lights(series.scene))))
    limit = _CLOSURE_LIMIT if is_horizontal else 0.4
    if not is_horizontal:  # a flat glass loses as much of a grazing beam
        facing = series.scene.cosine(series.scene.normals[comparison.sensors[0]])
        error[diagnosis.table(series.scene, 1.0 * (facing < 0.35) * (series.scene.sky.dni > 50)) == 1] = (
            np.nan
        )
    is_off = (np.abs(error) > limit) & (np.abs(error) * np.sqrt(series.weights) > 3.5) & (error_w_m2 > 20)
    judged = ~np.isnan(error)
    is_failing = is_horizontal & np.asarray(is_off.sum(axis=1) >= np.maximum(3, 0.4 * judged.sum(axis=1)))
    is_frosty = _is_like_frost(diagnosis, is_off, judged, is_horizontal)
    if not is_horizontal:  # the model's own errors come as often in the evening
        is_late = (is_off & (record.sun.east < -0.15)).any(axis=1) & ~(is_off & (record.sun.east > 0)).any(
            axis=1
        )
        mornings, evenings = (np.convolve(one, np.ones(61))[30:-30] for one in (is_frosty, is_late))
        is_frosty &= mornings >= 3 + 2 * evenings
    days = np.flatnonzero(is_failing | is_frosty)
    if not len(days):
        return
    costs = _blame_costs(diagnosis, series, is_off & (is_failing | is_frosty)[:, None])
    is_sound = np.asarray(judged.any(axis=1) & ~is_off.any(axis=1))
    for group in groups_of(days, (np.diff(np.cumsum(is_sound)[days]) >= 3) | (np.diff(days) > 30)):
        hours = np.zeros_like(is_off)
        hours[group] = is_off[group]
        totals = {name: float(cost[group].sum()) for name, cost in costs.items()}
        suspects = [
            name
            for name in sorted(totals, key=totals.__getitem__)
            if totals[name] < min(totals.values()) + CLEAR_MARGIN / (1 if is_failing[group].any() else 3)
        ]
        is_low = (median(error[hours]) < 0) == (suspects[0] == comparison.sensors[0])
        if is_frosty[group].mean() >= 0.5 and suspects in (
            ["ghi"],
            [suspects[0]] * (is_low and suspects[0] != "dhi"),
        ):
            diagnosis.frosted.setdefault(suspects[0], np.zeros_like(hours))[hours] = True
            diagnosis.removed[suspects[0]] |= hours
        elif is_failing[group].any():
            _report_closure(diagnosis, series, suspects, hours, not is_sound[group[-1] :].any())


def _is_like_frost(diagnosis: Diagnosis, is_off: Bools, judged: Bools, is_precise: bool) -> Bools:
    """True on days whose error is there from the first hour, and goes by noon or stays while the air is freezing."""
    record = diagnosis.record
    rank, is_morning = np.cumsum(judged, axis=1), record.sun.east > 0
    is_early = (is_off & is_morning & (rank <= 2)).any(axis=1)
    is_sound_later = (judged & ~is_morning & ~is_off).sum(axis=1) >= 2
    is_gone = is_sound_later & ~(is_off & (record.sun.east < -0.15)).any(axis=1)
    is_freezing, is_brief = (
        _is_freezing(diagnosis),
        (is_off.sum(axis=1) >= 2) & ~(is_off & (rank > 4)).any(axis=1),
    )
    if not is_precise:
        return np.asarray(is_early & is_gone & is_freezing)
    stays_frozen = (np.fmin.reduce(record.air_c, axis=1) < 0) & (
        quantile(np.where(is_off, record.air_c, np.nan)) <= 2 * _FROST_C
    )
    return np.asarray((is_early & is_gone & (is_freezing | is_brief)) | stays_frozen)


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
    excess = np.log(np.maximum(sky.ghi, 1) / cloudless_ghi(scene.sun, sky.dni))
    cloudiness = np.clip(1 - sky.dni / scene.clear_dni, 0, 1)
    too_bright = np.maximum(excess, 0) / (0.06 + 0.5 * cloudiness)
    too_dim = np.minimum(excess, 0) / (0.06 + 3 * cloudiness**2)
    return np.asarray(np.nan_to_num(robust_cost(too_bright + too_dim)) / 2)


def _report_closure(
    diagnosis: Diagnosis, series: DailySeries, suspects: list[str], hours: Bools, is_open: bool
) -> None:
    first, last = np.flatnonzero(hours.any(axis=1))[[0, -1]].tolist()
    days, name = slice(first, last + 1), suspects[0]
    measured, expected = (
        diagnosis.table(series.scene, one)[hours].sum() for one in series.comparison.lights(series.scene)
    )
    size_pct = round(float(100 * (measured / max(expected, 1) - 1)), 1)
    seen = f"ghi is {abs(size_pct):.0f} % {'above' if size_pct > 0 else 'below'} {series.comparison.against}."
    period_s, chart = diagnosis.period_s(name, days), components_chart(diagnosis, days)
    if len(suspects) == 1:
        message = f"{seen} The other readings make sense only if {name} is wrong: check that it is clean and aligned."
        events = diagnosis.exclusions([name], hours)
        finding = Finding("closure", [name], period_s, size_pct, message, is_open, chart, events)
    else:
        message = (
            f"{seen} The record cannot tell which of {listed(suspects)} is wrong. Check that each is clean and "
            "aligned; a spare pyranometer beside ghi for a sunny day tells them apart."
        )
        candidates = [f"closure of {one}" for one in suspects]
        finding = Finding(
            "unexplained", suspects, period_s, size_pct, message, is_open, chart, (), candidates
        )
    diagnosis.findings.append(finding)
    for one in suspects:
        diagnosis.removed[one] |= hours


def report_frost(diagnosis: Diagnosis) -> None:
    """The mornings of one season are one finding."""
    record = diagnosis.record
    for name, frosted in diagnosis.frosted.items():
        all_days = np.flatnonzero(frosted.any(axis=1))
        for group in groups_of(all_days, np.diff(all_days) > _FROST_ENDS_DAYS):
            days, hours = slice(int(group[0]), int(group[-1]) + 1), np.zeros_like(frosted)
            hours[group] = frosted[group]
            if (minutes := 60 * int(hours.sum())) < (120 if len(group) > 1 else 240):
                continue
            message = (
                f"{name} was wrong for {duration_text(minutes)}, on {len(group)} cold or damp "
                f"{'morning' if len(group) == 1 else 'mornings'}, while the others ran smoothly: frost or dew lay "
                "on it. Check its heater and fan, or wipe it early."
            )
            worst = int(np.argmax(hours.sum(axis=1)))
            lights = {one: record.means[one] for one in dict.fromkeys([name, *record.horizontal])}
            chart = diagnosis.light_chart(
                f"The worst day of frost or dew on {name}", slice(worst, worst + 1), lights
            )
            # The frost was there before the sun stood high enough to show it.
            since_dawn = (np.cumsum(hours[:, ::-1], axis=1)[:, ::-1] > 0) & (np.roll(record.top_w_m2, -1) > 0)
            events, is_open = diagnosis.exclusions([name], since_dawn), record.grid.days - days.stop < 3
            period_s = diagnosis.period_s(name, days)
            diagnosis.findings.append(
                Finding("frost", [name], period_s, minutes, message, is_open, chart, events)
            )
