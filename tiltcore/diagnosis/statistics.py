"""Robust summaries of daily series, and their division into periods of one level."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tiltcore.arrays import Bools, Floats, Ints

_OUTLIER_COST = 7.0  # the most that one day can count against a level, as a negative log-likelihood


class Step(NamedTuple):
    """A period of one level, from its first day with a value to its last."""

    days: slice
    level: float
    judged_days: int  # those with a value


def share(part: Floats, whole: Floats) -> Floats:
    """Return part / whole, and NaN where the whole is not positive."""
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


def robust_cost(z: Floats) -> Floats:
    """Return the counterpart of z² for Student's t with 4 degrees of freedom, in which outliers count for little."""
    return np.asarray(5 * np.log1p(z * z / 4))


def robust_weight(z: Floats) -> Floats:
    """Return the weights with which repeated least squares minimises `robust_cost`."""
    return np.asarray(5 / (4 + z * z))


def quantile(values: Floats, fraction: float = 0.5) -> Floats:
    """Return the quantile along the last axis, passing over NaN; NaN where there is no value."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    place = fraction * np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0)
    below, above = (np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil))
    return np.asarray((below + above)[..., 0] / 2)


def median(values: Floats) -> float:
    """Return the median of all the values that are not NaN."""
    return float(quantile(values.ravel()))


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Return the weighted median along the last axis, passing over NaN; NaN where nothing has weight."""
    order = np.argsort(values, axis=-1, kind="stable")
    weights = np.where(np.isnan(values + weights), 0, weights)
    below = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
    middle = np.argmax(below >= below[..., -1:] / 2, axis=-1, keepdims=True)
    medians = np.take_along_axis(values, np.take_along_axis(order, middle, -1), -1)[..., 0]
    return np.where(below[..., -1] > 0, medians, np.nan)


def running_median(values: Floats, width: int) -> Floats:
    """Return the median of the `width` nearest values that are not NaN, interpolated over those that are."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return values
    width = min(width, len(known))
    medians = quantile(sliding_window_view(values[known], width))
    return np.interp(np.arange(len(values)), known[width // 2 :][: len(medians)], medians)


def runs_where(applies: Bools) -> list[slice]:
    """Return a slice for each run of true values."""
    edges = np.flatnonzero(np.diff(applies, prepend=False, append=False)).tolist()
    return [slice(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True)]


def span(hours: Bools) -> slice:
    """Return the days from the first to the last that is true, or that has a true hour."""
    days = np.nonzero(hours)[0]
    return slice(int(days[0]), int(days[-1]) + 1)


def within(days: slice | Ints, hours: Bools) -> Bools:
    """Return `hours` on these days, and false on the others."""
    kept = np.zeros_like(hours)
    kept[days] = hours[days]
    return kept


def groups_of(members: Ints, parts_them: Bools) -> list[Ints]:
    """Return `members`, split wherever `parts_them` holds between one and the next."""
    return np.split(members, np.flatnonzero(parts_them) + 1) if len(members) else []


def periods_of(is_faulty: Bools, is_sound: Bools, sound_days: int = 1) -> list[tuple[slice, bool]]:
    """Return the runs of faulty days, each with whether it is still open. It takes `sound_days` to end one."""
    days, sound_so_far = np.flatnonzero(is_faulty), np.cumsum(is_sound & ~is_faulty)
    return [
        (slice(int(group[0]), int(group[-1]) + 1), bool(sound_so_far[-1] == sound_so_far[group[-1]]))
        for group in groups_of(days, np.diff(sound_so_far[days]) >= sound_days)
    ]


def cheapest_states(costs: Floats, switch_cost: float) -> Ints:
    """Return each day's state on the cheapest path through `costs` (days by states), by Viterbi's method."""
    totals = costs.copy()
    for before, row in pairwise(totals):
        row += np.minimum(before, before[before.argmin()] + switch_cost)
    leaders = totals.argmin(axis=1).tolist()
    is_overtaken = totals > totals.min(axis=1, keepdims=True) + switch_cost
    states = [leaders[-1]]
    for day in range(len(costs) - 2, -1, -1):
        states.append(leaders[day] if is_overtaken[day, states[-1]] else states[-1])
    return np.array(states[::-1])


def steps_of(values: Floats, errors: Floats, spacing: float, switch_cost: float = 6.0) -> list[Step]:
    """Return a daily series as periods of one level. Levels closer than `spacing` are not told apart.

    A few outlying days make no period, and NaN is passed over.
    """
    days = np.flatnonzero(~np.isnan(values + errors))
    if not len(days):
        return []
    values, errors = values[days], errors[days]
    levels = np.unique(np.rint(np.append(running_median(values, 3), values[[0, -1]]) / spacing)) * spacing
    costs = np.minimum(robust_cost((values[:, None] - levels) / errors[:, None]) / 2, _OUTLIER_COST)
    return [
        Step(
            slice(int(days[group[0]]), int(days[group[-1]]) + 1),
            float(weighted_median(values[group], errors[group] ** -2.0)),
            len(group),
        )
        for group in groups_of(np.arange(len(days)), np.diff(cheapest_states(costs, switch_cost)) != 0)
    ]


def excursions(steps: list[Step], least: float, usual: float = 0.0) -> list[list[Step]]:
    """Return the runs of steps that lie at least `least` to one side of the `usual` level."""
    sides = np.array([np.sign(step.level - usual) * (abs(step.level - usual) >= least) for step in steps])
    groups = groups_of(np.arange(len(steps)), np.diff(sides) != 0)
    return [steps[group[0] : group[-1] + 1] for group in groups if sides[group[0]]]


def span_of(run: list[Step], steps: list[Step], days: int) -> slice:
    """Return the days of a run of `steps`. The first step reaches back to day 0, and the last on to the end."""
    return slice(
        0 if run[0] == steps[0] else run[0].days.start, days if run[-1] == steps[-1] else run[-1].days.stop
    )
