"""Finds lasting errors of a sensor's gain or direction, of a clock, and of the ground's albedo.

Wherever a comparison is off, every cause that could do that is fitted. The best is corrected for, and the search
starts again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from schemas.channels import HORIZONTAL_CHANNELS
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.causes import CLEAR_MARGIN, Cause, Fit, Suspicion, Trial, Verdict
from tiltcore.diagnosis.clock import MIN_PER_RAD, correct_clock, rounded_min
from tiltcore.diagnosis.comparisons import Comparison, Scene, comparisons_of, implied_log_gain
from tiltcore.diagnosis.effects import HIGHEST_ALBEDO, possible_causes, turn_of, turned_normal
from tiltcore.diagnosis.series import LEAST_LOOSE_CHANGE, TILT_DAYS, USUAL_WITHIN, DailySeries
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import (
    cheapest_states,
    median,
    quantile,
    robust_cost,
    runs_where,
    share,
    weighted_median,
)

_LEAST_STEADY_ERROR = 0.12  # of a plane against the model
_GROSS_TURN_RAD = np.radians(28)  # no shade or frost passes for more
_LEAST_DAYS, _LEAST_COLD_DAYS = 3, 8  # a shorter error is left to the searches for snow, frost and closure
_WORST_MISFIT = 1.7  # a cause that leaves more, in units of the noise, does not explain the error
_CLOSE_MISFIT = 0.6  # and one that leaves less is not mimicked by shade or frost
_PERIOD_MARGIN = 1.5 * CLEAR_MARGIN  # a period is chosen for looking odd, so it takes more
_MOST_ROUNDS = 5  # each corrects one fault on a day, and few days have more
_RETRY_SHARE = 0.2  # of a suspicion's days: once so many are corrected, it is tried again
_MOST_DAYS_SHARE = 0.8  # a turn over so much of the record bends every other fit, so it goes first
_SMOGGIEST_SKY = -0.4  # ghi against a clear sky, as a logarithm
_CLEAREST_SKY = 0.2  # the same, in the cleanest air
_BRIGHT_DAYS = 0.9  # a quantile: one odd day refutes nothing
_LARGE_CHANGE = 0.09  # twice the least: beyond what the model or the edges of shade can do
_SEASON_DAYS = 90  # in which the sun's path changes little
_TILT_AGAINST_SCALE_DAYS = 14  # in a shorter record, a plane's wrong tilt is much like a wrong constant
_MOST_WIDENING_DAYS = 10  # on each side of a step
_FLAT_PLANE_ERROR = 0.15  # against its model, before a plane is suspected of lying flat
_LIKE_GHI = 0.035  # within which two level sensors agree
_FLAT_HOURS_SHARE = 0.6  # most, but a flat plane loses more of a low sun
_FACING_COSINE = 0.2  # 78° of incidence
_SUNSHINE_W_M2 = 200  # of dni: enough to cast a shadow
_LEAST_SUNNY_SHARE = 0.03  # of a plane's hours, to show its direction
_OVERWHELMING_GAIN = 10 * CLEAR_MARGIN  # no shade or frost mimics a turn so well
_LONGEST_FROST_DAYS = 60  # a longer turn outlasts a cold spell
_OTHER_PATHS_DAYS = 100  # in which the sun's path leaves an obstacle
_AT_ODDS = 1.6  # a fitted size over that of the daily levels
_MILD_DISAGREEMENT = 0.1  # a smaller one with no named cause leaves the hours scored
_REMEDY_STEP = 0.015  # of gain, in a drift's remedy
_MOST_REMEDY_STEPS = 8  # more events would be hard to check
_THICKEST_DIRT = 0.7  # as a logarithm: it takes half of the light
_DIRT_UNEVENNESS = 3  # the misfit that dirt may leave, for each unit of its size
_DOUBTFUL_TURN = 3  # times the least size, on few days or beside shade
_WHOLE_TURN_DAYS = 5  # fewer show a turn only roughly
_TURN_DAYS = 10  # a period is chosen for looking odd
_LOOSE_STEP_DAYS = 10  # on fewer days, a step must be twice the least size
_STEP_DAYS = 6  # the same, with a close witness


@dataclass(frozen=True)
class Change:
    """A lasting error as fitted. It has `rivals` if the record cannot tell its cause from theirs."""

    kind: str
    sensor: str
    suspicion: Suspicion
    parameters: Floats
    rivals: list[tuple[str, str]]  # each a kind and a sensor
    daily_level: Floats  # of the comparison that showed it

    @property
    def days(self) -> slice:
        return self.suspicion.days


def find_changes(
    diagnosis: Diagnosis, after_change: Callable[[], object]
) -> tuple[list[Change], list[DailySeries]]:
    """Correct the record for every lasting error. Returns them, and the series of what is left.

    `after_change` is called after each round that has corrected something.
    """
    changes: list[Change] = []
    tried: list[Suspicion] = []
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        scene, is_closed = diagnosis.scene(), len(diagnosis.record.horizontal) >= 3
        scatter = dict.fromkeys(comparisons_of(scene), 1.0)
        # Without closure, it takes a clear sky to show that ghi is out of level.
        telling = [one for one in scatter if not one.is_rough or (one.sensors == ("ghi",) and not is_closed)]
        series = {one: DailySeries(diagnosis, scene, one) for one in telling}
        scatter |= {one: series[one].scatter for one in telling}
        is_changed = np.zeros(diagnosis.record.grid.days, bool)
        for suspicion in _suspicions(list(series.values()), diagnosis.record.is_cold) if rounds_left else ():
            if is_changed[suspicion.days].any() or any(suspicion.is_like(one) for one in tried):
                continue
            if change := _explain(diagnosis, scene, suspicion, series, scatter, changes):
                changes.append(change)
                days = (
                    slice(None) if change.kind == "snow" else change.suspicion.days
                )  # snow moves the usual level
                is_changed[days], tried = (
                    True,
                    [one for one in tried if one.shape[days].sum() < _RETRY_SHARE * one.shape.sum()],
                )
            tried.append(suspicion)
        if not is_changed.any():
            break
        after_change()
    return changes, [one for one in series.values() if not one.comparison.is_rough]


def _suspicions(series: list[DailySeries], is_cold: Bools) -> list[Suspicion]:
    """Return them in the order to try: large before small, and the horizontal sensors' before the planes'."""
    ranked = []
    for one in series:
        group = int(one.comparison.sensors[0] != "ghi")
        dated = 2 if one.comparison.hours else group  # a comparison that holds on few days gives vague dates
        ranked += [
            (dated, 1 if found.shape.mean() > _MOST_DAYS_SHARE else 3, found)
            for found in one.turn_suspicions()
        ]
        if len(series) == 1 and one.comparison.is_rough:
            ranked += [(group, 2, found) for found in one.level_suspicions()]
            # Smog can dim every clear day, but nothing brightens them.
            ranked += [
                (group, 1, found)
                for found in one.steady_suspicions()
                if not _SMOGGIEST_SKY < found.size < _CLEAREST_SKY
            ]
        elif not one.comparison.is_rough:
            ranked += [(dated, 0, found) for found in one.snow_suspicions(is_cold)]
            ranked += [
                (dated, 2 if abs(found.size) > _LARGE_CHANGE else 4, found)
                for found in one.level_suspicions()
            ]
            ranked += [(group, 1 if found.strength > 2 else 5, found) for found in one.steady_suspicions()]
    return [found for *_, found in sorted(ranked, key=lambda one: (*one[:2], -one[2].strength))]


def _explain(
    diagnosis: Diagnosis,
    scene: Scene,
    suspicion: Suspicion,
    all_series: dict[Comparison, DailySeries],
    scatter: dict[Comparison, float],
    earlier: list[Change],
) -> Change | None:
    """Return the best cause, and correct the record for it; or None if it is too small or explains too little."""
    series = all_series[suspicion.comparison]
    if _is_dull_weather(diagnosis, scene, suspicion, series):
        return None
    verdict = _lies_flat(suspicion, series) or _judge(diagnosis, scene, suspicion, series, scatter)
    if verdict and verdict.best.cause.is_turn and not verdict.best.is_slight and np.isfinite(verdict.gain):
        # Where a drift fits as well, other dates would only hide that rival.
        is_kept = suspicion.is_ramp and verdict.rivals
        shape = suspicion.shape if is_kept else _turned_days(series, verdict.best, suspicion.shape > 0)
        lacks_levels = suspicion.has_free_levels and verdict.best.cause.kind == "orientation"
        if (shape != suspicion.shape).any() or lacks_levels:  # a direction must suit the daily levels too
            dated = replace(suspicion, shape=shape, has_free_levels=False, is_shape_unclear=False)
            again = _judge(diagnosis, scene, dated, series, scatter)
            # A clock shows on every sensor, so dates that suit only this one and lose half the evidence are wrong.
            if verdict.best.cause.kind != "clock-shift" or not again or again.gain > verdict.gain / 2:
                suspicion, verdict = dated, again
    if not verdict or (verdict.best.cause.kind == "orientation" and not _sees_sun(series, verdict.best)):
        return None
    cause, parameters = verdict.best.cause, verdict.best.parameters
    is_obscured = cause.is_turn and _is_obscured(diagnosis, suspicion, verdict)
    if not _is_credible(verdict, suspicion, _judged_days(suspicion, series), is_obscured):
        return None
    (kind, sensor), *rivals = _candidates(verdict, suspicion, is_obscured, earlier)
    if kind == "scale" and suspicion.is_whole and suspicion.comparison.is_modelled:
        # The fit shares the error with the model's own, but a remedy must remove all of it.
        implied = series.table(implied_log_gain(suspicion.comparison, series.scene, sensor)).reshape(1, -1)
        weights = series.weights * (np.abs(series.level - series.usual) < USUAL_WITHIN)[:, None]
        parameters = np.nan_to_num(weighted_median(implied, weights.reshape(1, -1)), nan=parameters[0])
    elif kind == "scale" and sensor in HORIZONTAL_CHANNELS and not suspicion.is_whole:
        suspicion = replace(suspicion, shape=_widened(suspicion, list(all_series.values()), verdict.best))
    _correct(diagnosis, scene, cause, parameters, suspicion, is_named=not rivals)
    level = series.level - series.usual * (not suspicion.is_whole)
    return Change(kind, sensor, suspicion, parameters, rivals, level)


def _is_dull_weather(diagnosis: Diagnosis, scene: Scene, suspicion: Suspicion, series: DailySeries) -> bool:
    """True if ghi is low only against a clear sky, and a correction would lift its brightest days above any.

    An even overcast passes for a cloudless day on a sensor that reads low.
    """
    if not suspicion.comparison.is_rough or suspicion.size >= 0:
        return False
    measured, clear = (diagnosis.table(scene, one) for one in suspicion.comparison.lights(scene))
    daily = share(np.nansum(measured, axis=1), np.nansum(clear + 0 * measured, axis=1))
    level = suspicion.size + series.usual * (not suspicion.is_whole)
    return bool(quantile(daily[suspicion.shape > 0.5], _BRIGHT_DAYS) > np.exp(level + _CLEAREST_SKY))


def _candidates(
    verdict: Verdict, suspicion: Suspicion, is_obscured: bool, earlier: list[Change]
) -> list[tuple[str, str]]:
    """Return the kind and the sensor of each cause that fits, the best first. Some rivals have no fit of their own."""
    (cause, parameters, *_), days = verdict.best, suspicion.days
    gain_kind, other_kind = ("drift", "scale") if suspicion.is_ramp else ("scale", "drift")
    found = [
        (gain_kind if one.kind == "scale" else one.kind, one.sensor or suspicion.comparison.sensors[0])
        for one in (cause, *verdict.rivals)
    ]
    is_poor_ramp = suspicion.is_ramp and verdict.best.misfit > _WORST_MISFIT
    if cause.kind == "scale" and (suspicion.is_shape_unclear or is_poor_ramp):
        found.append((other_kind, cause.sensor))
    if cause.kind == "scale" and suspicion.is_whole and abs(parameters[0]) < _LEAST_STEADY_ERROR:
        # Two sensors may disagree so much under overcast, and a plane's model is too coarse to choose between them.
        pair = [name for name in suspicion.comparison.sensors if name in HORIZONTAL_CHANNELS]
        if suspicion.comparison.hours or (cause.sensor == "dhi" and len(pair) == 2):
            found += [("scale", name) for name in pair]
    if is_obscured and np.linalg.norm(parameters) < _GROSS_TURN_RAD:
        found.append(("shade", found[0][1]))
    if (
        found[0] == ("orientation", "ghi")
        and abs(parameters[0]) > 3 * abs(parameters[1])
        and days.stop - days.start < _SEASON_DAYS
    ):
        found.append(("scale", "ghi"))  # within a season, a lean to the north or south is much like a factor
    elif (
        cause.kind == "orientation"
        and suspicion.is_whole
        and days.stop - days.start < _TILT_AGAINST_SCALE_DAYS
        and abs(parameters[0]) > 2 * abs(parameters[1])
        and np.linalg.norm(parameters) < _GROSS_TURN_RAD
    ):
        found.append(("scale", cause.sensor))
    # A clock that dawn and dusk did not show, or a turn with rivals, is only roughly corrected. This may be its rest,
    # as a small change may be of any turn.
    is_small = cause.kind == "scale" and abs(parameters[0]) < LEAST_LOOSE_CHANGE
    for one in earlier if suspicion.comparison.is_modelled else ():
        is_rough = one.kind == "clock-shift" or (one.kind == "orientation" and (one.rivals or is_small))
        is_touched = one.kind == "clock-shift" or one.sensor in suspicion.comparison.sensors
        if (
            is_rough
            and is_touched
            and one.kind != cause.kind
            and (one.suspicion.shape * suspicion.shape).any()
        ):
            found.append((one.kind, one.sensor))
    return list(dict.fromkeys(found))


def _widened(suspicion: Suspicion, all_series: list[DailySeries], gain: Fit) -> Floats:
    """Return a step's days, with those beside them on which only another comparison shows it."""
    loss = np.zeros(len(suspicion.shape))
    for series in (
        one for one in all_series if gain.cause.touches(one.comparison) and not one.comparison.is_rough
    ):
        undone = series.comparison.residual(gain.cause.undo(series.scene, gain.parameters[:, None]))
        moved = weighted_median(series.table(undone) - series.raw, series.weights)
        level = series.level - series.usual
        loss += np.nan_to_num(robust_cost((level + moved) / series.error) - robust_cost(level / series.error))
    days, shape = suspicion.days, suspicion.shape.copy()
    before, after = (
        np.argmin(np.append(0, np.cumsum(one[:_MOST_WIDENING_DAYS] + 1)))
        for one in (loss[: days.start][::-1], loss[days.stop :])
    )
    shape[days.start - before : days.stop + after] = 1
    return shape


def _judged_days(suspicion: Suspicion, series: DailySeries) -> int:
    """Return how many of the suspected days have a level."""
    return int(np.count_nonzero(suspicion.shape * series.level**2 > 0))


def _judge(
    diagnosis: Diagnosis,
    scene: Scene,
    suspicion: Suspicion,
    series: DailySeries,
    scatter: dict[Comparison, float],
) -> Verdict | None:
    """Return the verdict among all the possible causes, or None if the period is too short or none fits."""
    is_cold = 2 * (diagnosis.record.is_cold & (suspicion.shape > 0)).sum() >= np.count_nonzero(
        suspicion.shape
    )
    least_days = _LEAST_COLD_DAYS if is_cold and not suspicion.is_whole else _LEAST_DAYS
    if _judged_days(suspicion, series) < (
        1 if suspicion.is_whole and suspicion.comparison.is_modelled else least_days
    ):
        return None
    if _is_shaded(diagnosis, suspicion) and not suspicion.is_whole and abs(suspicion.size) < _LARGE_CHANGE:
        return None  # what the map misses of the shade does as much
    # Days around the period that have a fault of their own are no measure of a sound sensor.
    is_unsound = (suspicion.shape == 0) & (
        np.abs(series.level - series.usual) > USUAL_WITHIN + 2 * series.error
    )
    quality = np.where(is_unsound | np.isnan(series.level), np.nan, 1 / series.error)
    trial = Trial.sampled(scene, suspicion, scatter, quality)
    return trial.judge(list(possible_causes(trial, diagnosis, is_cold)))


def _lies_flat(suspicion: Suspicion, series: DailySeries) -> Verdict | None:
    """Return that a plane lies flat if it reads just what ghi does. A day or two show that, where a fit cannot."""
    name, is_brief = suspicion.comparison.sensors[0], 0 < _judged_days(suspicion, series) < _LEAST_DAYS
    # Under overcast any plane reads much like ghi, and a split of ghi can take a bright overcast for sunshine.
    is_brief &= suspicion.is_whole or not suspicion.comparison.is_split
    if is_brief and abs(suspicion.size) > _FLAT_PLANE_ERROR and name in series.scene.normals:
        scene = series.scene[suspicion.shape[series.scene.day] > 0]
        ghi, top_w_m2 = scene.value("ghi"), scene.sun.extraterrestrial_w_m2 * scene.sun.up
        if (
            np.mean((np.abs(scene.values[name] - ghi) < _LIKE_GHI * ghi) & (ghi < top_w_m2))
            > _FLAT_HOURS_SHARE
        ):
            turn_rad = np.array([-np.arccos(scene.normals[name][2, 0]), 0])
            cause = turn_of(name, turn_rad)
            return Verdict(Fit(cause, turn_rad, {}, 0.0), [], np.inf)
    return None


def _sees_sun(series: DailySeries, turn: Fit) -> bool:
    """False for a plane that is in the shade whichever way it faces: diffuse light hardly shows a direction."""
    scene, name = series.scene, turn.cause.sensor
    if name not in scene.normals:
        return True
    facings = (
        scene.cosine(turned_normal(scene.normals[name], part * turn.parameters[:, None])) for part in (0, 1)
    )
    return bool(
        np.mean((np.maximum(*facings) > _FACING_COSINE) & (scene.sky.dni > _SUNSHINE_W_M2))
        > _LEAST_SUNNY_SHARE
    )


def _is_obscured(diagnosis: Diagnosis, suspicion: Suspicion, verdict: Verdict) -> bool:
    """True if the edges of shade, or a few weeks of frost and snow, may have bent the course of the days."""
    record, days, sensors = diagnosis.record, suspicion.days, suspicion.comparison.sensors
    declared = diagnosis.declared.get(sensors[0], np.zeros((1, 1)))
    follows_move = np.diff(declared[:, max(days.start - 3, 0) * 24 : (days.start + 3) * 24]).any()
    if follows_move or verdict.best.misfit < _CLOSE_MISFIT or verdict.gain > _OVERWHELMING_GAIN:
        return False
    is_wintry = (
        record.is_cold[days].mean() >= 0.5
        and days.stop - days.start < _LONGEST_FROST_DAYS
        and not suspicion.is_whole
    )
    return bool(is_wintry) or _is_shaded(diagnosis, suspicion)


def _is_shaded(diagnosis: Diagnosis, suspicion: Suspicion) -> bool:
    """True if over a third of the sunlit hours are, in a period too short to have other paths of the sun."""
    is_shaded = np.any(
        [diagnosis.shaded[name][suspicion.days] for name in suspicion.comparison.sensors], axis=0
    )
    is_sunlit = diagnosis.record.is_sunlit[suspicion.days]
    return bool(3 * (is_shaded & is_sunlit).sum() > is_sunlit.sum()) and len(is_sunlit) < _OTHER_PATHS_DAYS


def _is_credible(verdict: Verdict, suspicion: Suspicion, days: int, is_obscured: bool) -> bool:
    """True if the best cause is large enough to be a fault, lasts long enough, and leaves little of the error."""
    (cause, parameters, _, misfit), comparison = verdict.best, suspicion.comparison
    size, is_plane = float(np.linalg.norm(parameters)), cause.sensor not in HORIZONTAL_CHANNELS
    may_be_dirt = cause.kind == "scale" and parameters[0] < 0
    unevenness = _DIRT_UNEVENNESS * min(size, _THICKEST_DIRT) * may_be_dirt
    is_weak = (verdict.gain < _PERIOD_MARGIN and not suspicion.is_whole) or (
        days < _LEAST_DAYS and verdict.rivals
    )
    if is_weak or not misfit <= _WORST_MISFIT + unevenness:
        return False
    if cause.kind == "orientation":
        if not is_plane:  # a lean to the north or south is much like a poor cosine response
            size = float(np.hypot(*parameters * (0.4, 1)))
        elif days < TILT_DAYS:  # within a season, so is a tilt like a little shade
            size = float(np.hypot(*parameters * (0.5, 0.9)))
        return size >= cause.least * (
            _DOUBTFUL_TURN
            if is_obscured or days < (_WHOLE_TURN_DAYS if suspicion.is_whole else _TURN_DAYS)
            else 1
        )
    if cause.kind == "clock-shift":  # dawn and dusk have not borne it out, so it takes more
        return size >= 1.5 * cause.least and days >= _LEAST_DAYS
    if cause.kind == "snow":
        return bool(parameters[0] > cause.least) and days > _LEAST_DAYS
    if comparison.is_modelled and suspicion.is_whole:
        is_large = (
            min(size, 1.1 * abs(suspicion.size)) >= _LEAST_STEADY_ERROR if is_plane else size >= cause.least
        )
        return is_large and not suspicion.has_free_levels
    is_loose = comparison.is_split or (comparison.is_modelled and (verdict.rivals or not is_plane))
    least = LEAST_LOOSE_CHANGE if is_loose else cause.least
    # A size that is at odds with the daily levels comes from a period or a shape that is wrong.
    is_at_odds = cause.sensor == comparison.sensors[0] and size > _AT_ODDS * abs(suspicion.size)
    return (
        size >= least * (2 if days < (_LOOSE_STEP_DAYS if is_loose else _STEP_DAYS) else 1)
        and not is_at_odds
        and not suspicion.has_free_levels
    )


def _turned_days(series: DailySeries, fit: Fit, suspected: Bools) -> Floats:
    """Return 1 on the run of days that the fitted turn suits better than none, and 0 on the others."""
    turned = fit.cause.undo(series.scene, fit.parameters[:, None] * np.ones(len(series.scene.day)))
    residuals = np.array([series.raw, series.table(series.comparison.residual(turned))])
    levels = np.array([weighted_median(one, series.weights) for one in residuals])
    usual = median(np.where(suspected, levels[1], levels[0]))
    costs = 0.4 * np.nansum(robust_cost((residuals - levels[..., None]) * np.sqrt(series.weights)), axis=2)
    costs += np.nan_to_num(robust_cost((levels - usual) / np.hypot(series.error, 0.03)))
    # A day that tells little goes with the turn.
    loss = np.clip(costs[1] - costs[0], -10, 10) - 0.6
    runs = runs_where(cheapest_states(np.column_stack([0 * loss, loss]), switch_cost=20) == 1)
    shape = np.zeros(len(loss))
    shape[max(runs, key=lambda run: suspected[run].sum(), default=slice(0))] = 1
    return shape


def _correct(
    diagnosis: Diagnosis, scene: Scene, cause: Cause, parameters: Floats, suspicion: Suspicion, is_named: bool
) -> None:
    """Correct for a cause even if it has rivals, so that it hides no other fault."""
    name, shape = cause.sensor, suspicion.shape
    if cause.kind == "snow":
        diagnosis.albedo = np.minimum(diagnosis.albedo * np.exp(parameters[0] * shape), HIGHEST_ALBEDO)
        return
    if (
        is_named or not suspicion.is_whole or abs(suspicion.size) > _MILD_DISAGREEMENT
    ):  # a mild disagreement spoils no score
        diagnosis.corrected[name or suspicion.comparison.sensors[0]][suspicion.days] = True
    if cause.kind == "clock-shift":
        names = [one for _, own in diagnosis.record.loggers if name in own or not name for one in own]
        correct_clock(
            diagnosis, names, (shape > 0) * 1.0 * rounded_min(parameters[0] * MIN_PER_RAD), is_named
        )
    elif cause.kind == "scale":
        count = int(
            np.clip(abs(parameters[0]) / _REMEDY_STEP, 1, _MOST_REMEDY_STEPS)
        )  # a ramp's remedy has so many steps
        gain = np.exp(parameters[0] * np.rint(shape * count) / count)
        diagnosis.gain[name] *= gain[:, None]
        diagnosis.guessed_gain[name] *= 1 if is_named else gain
    elif name in diagnosis.normals:
        diagnosis.normals[name] = turned_normal(
            diagnosis.normals[name], parameters[:, None] * np.repeat(shape, 24)
        )
    else:
        level = cause.undo(scene, parameters[:, None] * shape[scene.day]).values[name]
        diagnosis.lean.ravel()[scene.slot] *= np.nan_to_num(
            scene.values[name] / np.where(level > 0, level, np.nan), nan=1
        )
