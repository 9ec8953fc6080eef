"""Robust summaries of daily series, small fits for many days at once, and the cutting of a series into periods."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tiltcore.arrays import Bools, Floats, Ints


def share(part: Floats, whole: Floats) -> Floats:
    """NaN where the whole is not positive."""
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


def weighted_median(values: Floats, weights: Floats) -> Floats:
    """Along the last axis, passing over NaN. NaN where nothing has weight."""
    order = np.argsort(values, axis=-1, kind="stable")
    weights = np.nan_to_num(np.where(np.isnan(values), 0, weights))
    below = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
    middle = np.argmax(below >= below[..., -1:] / 2, axis=-1, keepdims=True)
    medians = np.take_along_axis(values, np.take_along_axis(order, middle, -1), -1)[..., 0]
    return np.where(below[..., -1] > 0, medians, np.nan)


def running_median(values: Floats, weights: Floats, width: int) -> Floats:
    """Centred, but held within the series, so that every window is full."""
    width = min(width, len(values))
    medians = weighted_median(sliding_window_view(values, width), sliding_window_view(weights, width))
    return medians[np.clip(np.arange(len(values)) - width // 2, 0, len(medians) - 1)]


def products_by_day(columns: Sequence[Floats], weights: Floats) -> Floats:
    """Each day's weighted sums of the products of every two columns. An hour with a NaN is left out."""
    stacked = np.stack(columns, axis=1) * np.sqrt(weights)[:, None, :]
    stacked = np.where(np.isnan(stacked.sum(axis=1, keepdims=True)), 0, stacked)
    return np.asarray(stacked @ stacked.transpose(0, 2, 1))


def fit_by_day(
    terms: Sequence[Floats], target: Floats, weights: Floats, least_misfit: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Each day's least squares: coefficients, their covariance, and the misfit as a share of the target.

    All is NaN for a day with too few hours. A misfit below `least_misfit` is luck, and narrows no covariance.
    """
    count = len(terms)
    products = products_by_day([*terms, target], weights)
    spare = ((weights > 0) & ~np.isnan(sum(terms) + target)).sum(axis=1) - count
    gram, moments, total = products[:, :count, :count], products[:, :count, count], products[:, count, count]
    ridge = 1e-8 * np.trace(gram, axis1=1, axis2=2) + 1e-12
    inverse = np.linalg.inv(gram + ridge[:, None, None] * np.eye(count))
    coefficients = (inverse @ moments[..., None])[..., 0]
    left = np.where(spare >= 2, np.maximum(total - (coefficients * moments).sum(axis=1), 0), np.nan)
    covariance = inverse * (np.maximum(left, total * least_misfit**2) / np.maximum(spare, 1))[:, None, None]
    return coefficients + 0 * left[:, None], covariance, np.sqrt(share(left, total))


def runs_where(applies: Bools) -> list[slice]:
    edges = np.flatnonzero(np.diff(applies, prepend=False, append=False)).tolist()
    return [slice(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True)]


def groups_of(members: Ints, parts_them: Bools) -> list[Ints]:
    """Split `members` wherever `parts_them` holds between one and the next."""
    return np.split(members, np.flatnonzero(parts_them) + 1) if len(members) else []


def periods_of(is_faulty: Bools, is_sound: Bools, sound_days: int = 1) -> list[tuple[slice, bool]]:
    """Runs of faulty days, each with whether it is still open. It takes so many sound days to end one."""
    days, sound_so_far = np.flatnonzero(is_faulty), np.cumsum(is_sound & ~is_faulty)
    return [
        (slice(int(group[0]), int(group[-1]) + 1), bool(sound_so_far[-1] == sound_so_far[group[-1]]))
        for group in groups_of(days, np.diff(sound_so_far[days]) >= sound_days)
    ]


def best_states(gains: Floats, switch_cost: float) -> Ints:
    """For each day the state that explains it best, or -1 for none, when each change of state has a cost.

    `gains` has a row for each state: how much better than no fault it explains each day. This is Viterbi's
    method. A fault that is there from the first day pays half a change.
    """
    totals = np.cumsum(gains, axis=1)
    best_runs = totals - np.minimum.accumulate(np.minimum(totals + switch_cost / 2, 0), axis=1)
    worthy = np.flatnonzero((best_runs > switch_cost / 2).any(axis=1))
    states = np.full(gains.shape[1], -1)
    if not len(worthy):
        return states
    by_day = np.column_stack([np.zeros(len(states)), gains[worthy].T])
    scores = np.append(0, np.full(len(worthy), -switch_cost / 2))
    for row in by_day:
        row += np.maximum(scores, scores[scores.argmax()] - switch_cost)
        scores = row
    leaders, state = by_day.argmax(axis=1).tolist(), int(scores.argmax())
    is_overtaken = (by_day < by_day.max(axis=1, keepdims=True) - switch_cost).tolist()
    for day in range(len(states) - 1, -1, -1):
        state = leaders[day] if is_overtaken[day][state] else state
        states[day] = state
    return np.asarray(np.append(-1, worthy)[states])
