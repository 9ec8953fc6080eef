"""The beam that shade takes from a plane, learned from the earlier days on which the sun stood in the same place.

The sun's place is given by its declination and its hour angle. A day is then one row of the map, and its shade is a
weighted mean of earlier rows: the last days, and those of the other half of the year that share its path.
"""

import numpy as np

from tiltcore.arrays import Floats, Ints
from tiltcore.solar import sun_at
from tiltcore.store.connection import Columns
from tiltcore.store.site import CELLS_A_DAY

MEMORY_DAYS = 380  # reaches the same season of the year before
_CELL_S = 86400 / CELLS_A_DAY
_DECLINATION_SIGMA_DEG = 1.0  # about the width of a shadow's soft edge: twice the sun's diameter
_DECLINATION_REACH_DEG = 3 * _DECLINATION_SIGMA_DEG
_PRIOR_BEAM_W_M2 = 100  # a cell starts as open, with the weight of one day of this beam
_LOSS_RAMP = (0.25, 0.35)  # a smaller share of the beam may be the model's error, and a larger one is shade
_DAYS_RAMP = (1.5, 3)  # a loss on a day or two may be snow or a bird, and on three it is shade


def shaded_beam(cells: Columns, hours: Columns, longitude_deg: float) -> Floats:
    """Return, for each of a plane's `hours`, the mean beam in W/m² that earlier days say it loses to shade.

    Both are in time order. `cells` must begin MEMORY_DAYS before `hours`, or with the record.
    """
    days, row = np.unique(cells["day"], return_inverse=True)
    noon_s = 86400 * (days + 0.5 - longitude_deg / 360)
    declination_deg = np.degrees(
        np.arcsin(sun_at(noon_s, 0, longitude_deg).north)
    )  # as seen from the equator
    weight, weighted_loss = _daily_rows(cells, row, len(days))
    squared_weight, sums = weight**2, np.zeros((3, *weight.shape))
    oldest = np.searchsorted(days, days - MEMORY_DAYS)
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
