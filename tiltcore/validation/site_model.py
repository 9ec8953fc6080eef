"""The site model: Perez's, less a plane's shade, and with each of its terms scaled to fit that plane's own past.

Each day is predicted from earlier days alone. So that it does no harm, the shares added to the terms shrink towards
zero, an outlying hour counts for little, and the correction is bounded, fades where the fit is uncertain, and is
applied only as far as it has helped lately.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schemas.settings import Station
from tiltcore.arrays import Floats, Ints
from tiltcore.solar import sun_at
from tiltcore.store import CELLS_A_DAY, Columns, Row, Store, days, refresh_rows, site
from tiltcore.versioning import code_digest

# For each term, how large its share is expected to be, and what the term is.
_SPREADS = {
    "all": 0.05,  # Perez's total: the sensor's calibration
    "beam": 0.04,
    "grazing-beam": 0.3,  # what a dome or a glass loses
    "sideways-beam": 0.02,  # the beam from the plane's right less that from its left: a slightly wrong azimuth
    "downward-beam": 0.02,  # likewise for a slightly wrong tilt
    "low-beam": 0.15,  # from a low sun: the horizon's shade
    "sky": 0.1,
    "overcast-sky": 0.1,  # diffuse light on the plane, as far as there is no beam
    "ground": 0.3,  # a wrong albedo
    "snowy-ground": 0.1,  # learned apart, since bare ground says nothing of snow
}
_FIRST_DAYS = 7  # with data, that are only learned from
_FIT_DAYS, _FIT_FADE = 60, 0.95
_TRUST_DAYS, _TRUST_FADE = 20, 0.85
_SHRINK_DAYS = 0.3  # the expected sizes weigh as much as this many days' misfit
_USUAL_DAYS = 10
_MOST_HOURS = 26  # in a day, with room for a change of the clock
_MOST_OF_PEREZ, _MOST_OF_DNI = 0.6, 0.05  # their sum bounds the correction
_PAST_DAYS = (
    _FIT_DAYS + 2 * _TRUST_DAYS + _USUAL_DAYS
)  # no prediction depends on older days, but for its shade

_SHADE_MEMORY_DAYS = 380  # reaches the same season of the year before
_CELL_S = 86400 / CELLS_A_DAY
_DECLINATION_SIGMA_DEG = 1.0  # about the width of a shadow's soft edge: twice the sun's diameter
_DECLINATION_REACH_DEG = 3 * _DECLINATION_SIGMA_DEG
_PRIOR_BEAM_W_M2 = 100  # a cell starts as open, with the weight of one day of this beam
_LOSS_RAMP = (0.25, 0.35)  # a smaller share of the beam may be the model's error, and a larger one is shade
_DAYS_RAMP = (1.5, 3)  # a loss on a day or two may be snow or a bird, and on three it is shade


class _Prediction(NamedTuple):
    """`w_m2` is NaN on the first days. `last_shares` has the share added to each term on the last day."""

    w_m2: Floats
    last_shares: dict[str, float]


def update_site_model(station: Station, store: Store) -> None:
    """Predict again from the first day that changed, since each day depends on those before it."""
    method, _, seen = (store.get_meta("site_model_under") or "").partition(":")
    seen_revision = int(seen) if method == code_digest() else -1
    if seen_revision == days.revision(store):
        return
    first_day, span = days.first_day_changed_since(store, seen_revision), days.day_span(store)
    corrections = []
    with store.transaction():
        if span and first_day is not None and station.planes:
            site.forget_site_rows(store, first_day)
            for plane in station.planes:
                corrections += _update_plane(station, store, plane.name, first_day)
            days.mark_changed(store, first_day, span[1])
        refresh_rows(store, "site_corrections", corrections)
        store.set_meta("site_model_under", f"{code_digest()}:{days.revision(store)}")


def _update_plane(station: Station, store: Store, plane: str, first_day: int) -> list[Row]:
    """Write a plane's predictions from `first_day` on, and return the corrections of its latest day."""
    hours = site.hours_with_past(store, plane, first_day, _PAST_DAYS)
    if not len(hours["day"]):
        return []
    cells = site.cells_since(store, plane, int(hours["day"][0]) - _SHADE_MEMORY_DAYS)
    modelled, shares = _predict(hours, _shaded_beam(cells, hours, station.site.longitude))
    if np.isnan(modelled[-1]):
        return []
    is_known = ~np.isnan(modelled)
    site.add_site_rows(store, plane, first_day, hours["start_s"][is_known], np.round(modelled[is_known], 3))
    return [
        {"plane": plane, "term": term, "correction_pct": round(100 * share, 2), "day": int(hours["day"][-1])}
        for term, share in shares.items()
    ]


def _predict(hours: Columns, shaded_w_m2: Floats) -> _Prediction:
    """`hours` are one plane's, in time order. `shaded_w_m2` is the beam that each is expected to lose to shade."""
    firsts = np.flatnonzero(np.diff(hours["day"], prepend=-1))
    day = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(hours["day"])))
    shade = -shaded_w_m2 * _trust(-shaded_w_m2, hours["measured"] - hours["perez"], firsts)[day]
    shade_share = shade[firsts[-1] :].sum() / (hours["beam"][firsts[-1] :].sum() + 1e-9)
    hours = hours | {"beam": hours["beam"] + shade, "perez": hours["perez"] + shade}

    terms, perez = _terms(hours), hours["perez"]
    residual = hours["measured"] - perez
    shares, variance = _learned_shares(terms, residual, _weights(residual, perez, day), firsts, day)
    bound = _MOST_OF_PEREZ * perez + _MOST_OF_DNI * hours["dni"]
    correction = np.clip((terms * shares[day]).sum(axis=1), -bound, bound)
    # In weather unlike any that it has seen, the fit is a guess.
    correction *= correction**2 / (correction**2 + variance + 1e-9)
    trust = _trust(correction, residual, firsts)
    modelled = np.maximum(perez + trust[day] * correction, 0)
    last_shares = dict(zip(_SPREADS, (trust[-1] * shares[-1]).tolist(), strict=True))
    return _Prediction(
        np.where(day >= _FIRST_DAYS, modelled, np.nan), last_shares | {"shade": float(shade_share)}
    )


def _terms(hours: Columns) -> Floats:
    tilt, azimuth = np.radians(hours["tilt_deg"]), np.radians(hours["azimuth_deg"])
    east, north, up, beam = hours["sun_east"], hours["sun_north"], hours["sun_up"], hours["beam"]
    ahead = east * np.sin(azimuth) + north * np.cos(azimuth)
    lit_dni = np.minimum(hours["dni"], 10 * beam)  # fades out as the sun passes behind the plane
    sky = hours["perez"] - beam - hours["ground"]
    is_snowy = hours["albedo"] > 0.5
    by_name = {
        "all": hours["perez"],
        "beam": beam,
        "grazing-beam": hours["grazing_beam"],
        "sideways-beam": lit_dni * (east * np.cos(azimuth) - north * np.sin(azimuth)),
        "downward-beam": lit_dni * (ahead * np.cos(tilt) - up * np.sin(tilt)),
        "low-beam": beam * np.maximum(1 - up / 0.3, 0),
        "sky": sky,
        "overcast-sky": sky * np.maximum(1 - hours["dni"] / 200, 0),
        "ground": hours["ground"] * ~is_snowy,
        "snowy-ground": hours["ground"] * is_snowy,
    }
    return np.column_stack([by_name[name] for name in _SPREADS])


def _learned_shares(
    terms: Floats, residual: Floats, weights: Floats, firsts: Ints, day: Ints
) -> tuple[Floats, Floats]:
    """For each day, a ridge regression of Perez's residual on the terms, over the days before it.

    Returns each day's shares, and the variance of each hour's correction.
    """
    spreads, count, hour = list(_SPREADS.values()), len(_SPREADS), np.arange(len(day)) - firsts[day]
    table, weighted = np.zeros((2, len(firsts), _MOST_HOURS, count + 1))
    table[day, hour] = np.column_stack([terms * spreads, residual])
    weighted[day, hour] = table[day, hour] * weights[:, None]
    past = _faded_sum(weighted.transpose(0, 2, 1) @ table, _FIT_DAYS, _FIT_FADE)
    past_days = _faded_sum(np.ones(len(firsts)), _FIT_DAYS, _FIT_FADE)
    ridge = _SHRINK_DAYS * past[:, count, count] / np.maximum(past_days, 1) + 1
    inverse = np.linalg.inv(past[:, :count, :count] + ridge[:, None, None] * np.eye(count))
    shares = (inverse @ past[:, :count, count:])[..., 0] * spreads
    variance = ((table[..., :count] @ inverse) * table[..., :count]).sum(axis=2) * ridge[:, None]
    return np.round(shares, 6) * (past_days > 1)[:, None], variance[day, hour]


def _weights(residual: Floats, perez: Floats, day: Ints) -> Floats:
    """An hour far beyond the last days' usual residual, as under snow or a passing shadow, weighs little."""
    light, squared = (np.bincount(day, values) / np.bincount(day) for values in (perez, residual**2))
    recent = sliding_window_view(np.pad(np.sqrt(squared), (_USUAL_DAYS, 0), "edge"), _USUAL_DAYS + 1)
    far = 3 * np.median(recent, axis=1) + 0.02 * light + 1
    return np.asarray(1 / (1 + (residual / far[day]) ** 2))


def _trust(correction: Floats, residual: Floats, firsts: Ints) -> Floats:
    """Return, for each day, how much of the correction would have been best on the days before it, from 0 to 1."""
    helped, size = (np.add.reduceat(correction * other, firsts) for other in (residual, correction))
    helped = np.clip(helped, -size, 2 * size)
    helped, size = (_faded_sum(daily, _TRUST_DAYS, _TRUST_FADE) for daily in (helped, size))
    return np.asarray(np.round(np.clip(helped / (size + 1e-9), 0, 1), 6))


def _faded_sum(daily: Floats, days: int, fade: float) -> Floats:
    """Return sums over the days before each day. They are added in one order, wherever `daily` begins."""
    total = np.zeros_like(daily)
    for age in range(1, min(days, len(daily) - 1) + 1):
        total[age:] += fade ** (age - 1) * daily[:-age]
    return total


def _shaded_beam(cells: Columns, hours: Columns, longitude_deg: float) -> Floats:
    """Return, for each of a plane's `hours`, the mean beam in W/m² that earlier days say it loses to shade.

    The sun's place is given by its declination and its hour angle. A day is then one row of a map, and its shade is
    a weighted mean of earlier rows: the last days, and those of the other half of the year that share its path.
    `cells` and `hours` are in time order, and `cells` must begin _SHADE_MEMORY_DAYS earlier, or with the record.
    """
    days, row = np.unique(cells["day"], return_inverse=True)
    noon_s = 86400 * (days + 0.5 - longitude_deg / 360)
    declination_deg = np.degrees(
        np.arcsin(sun_at(noon_s, 0, longitude_deg).north)
    )  # as seen from the equator
    weight, weighted_loss = _daily_rows(cells, row, len(days))
    squared_weight, sums = weight**2, np.zeros((3, *weight.shape))
    oldest = np.searchsorted(days, days - _SHADE_MEMORY_DAYS)
    for today in range(np.searchsorted(days, hours["day"][0]), len(days)):
        apart_deg = declination_deg[oldest[today] : today] - declination_deg[today]
        is_near = np.abs(apart_deg) < _DECLINATION_REACH_DEG
        near = oldest[today] + np.flatnonzero(is_near)
        kernel = np.exp(-0.5 * (apart_deg[is_near] / _DECLINATION_SIGMA_DEG) ** 2)
        sums[:, today] = kernel @ weight[near], kernel**2 @ squared_weight[near], kernel @ weighted_loss[near]

    is_wanted = cells["start_s"] >= hours["start_s"][0]
    lost_share = _lost_share(*sums[:, row[is_wanted], cells["cell"][is_wanted]])
    lost_j_m2 = lost_share * cells["beam"][is_wanted] * cells["seconds"][is_wanted]
    hour = np.searchsorted(hours["start_s"], cells["start_s"][is_wanted])
    lost_w_m2 = np.bincount(hour, lost_j_m2, len(hours["day"])) / (3600 * hours["duration_h"])
    return np.asarray(np.minimum(np.round(lost_w_m2, 2), hours["beam"]))


def _daily_rows(cells: Columns, row: Ints, day_count: int) -> tuple[Floats, Floats]:
    """Return, by day and cell, the sums beam² and beam·loss of a least-squares fit of the lost share.

    A reading that lasts for several cells, as in an hourly log, counts in each of them.
    """
    widths = np.maximum(np.rint(cells["seconds"] / _CELL_S), 1).astype(np.int64)
    source = np.repeat(np.arange(len(widths)), widths)
    offset = np.arange(len(source)) - (np.cumsum(widths) - widths + widths // 2)[source]
    index = row[source] * CELLS_A_DAY + (cells["cell"][source] + offset) % CELLS_A_DAY
    beam = cells["beam"] * np.minimum(cells["seconds"] / _CELL_S, 1)
    weight, weighted_loss = (
        np.bincount(index, (beam * w_m2)[source], day_count * CELLS_A_DAY).reshape(day_count, CELLS_A_DAY)
        for w_m2 in (cells["beam"], -cells["residual"])
    )
    return weight.astype(float), weighted_loss.astype(float)


def _lost_share(weight: Floats, squared_weight: Floats, weighted_loss: Floats) -> Floats:
    """Return the share of the beam that is lost: 0 unless the loss is deep, and was seen on several days."""
    share = np.minimum(weighted_loss / (weight + _PRIOR_BEAM_W_M2**2), 1)
    effective_days = weight**2 / (squared_weight + 1)  # Kish's effective sample size
    confidence = np.interp(share, _LOSS_RAMP, (0, 1)) * np.interp(effective_days, _DAYS_RAMP, (0, 1))
    return np.asarray(np.round(share * confidence, 3))
