"""Weather for the hours that were not measured: a clear sky, scaled to the beam and diffuse that were.

One averaged sky would be a bright haze, which the sky models overrate by some 3 % on a slope. So the same
energy is parted into a sunny share of the time and a dull one, as the measured hours were.
"""

import numpy as np
import pandas as pd

from tiltcore.advice.calendar import MONTH_DAYS
from tiltcore.advice.hours import HOUR_MONTHS, Place, column, common_year, monthly_sum, sky_of, sun_of
from tiltcore.arrays import Floats
from tiltcore.solar import clear_sky

# A few dull or bright days must not stand for a year. So a month's scale leans on the whole record's, and
# that on a middling climate's, each with the weight of some days of measurement.
_LEANING_DAYS = 2
_MIDDLING = {"beam": 0.55, "diffuse": 1.7, "sunny beam": 0.9, "sunny diffuse": 1.6}  # times the clear sky's
_MOST_SUNNY_SHARE = 0.95
_STEADY_SUN_UP = 0.17  # below 10° of sun, a ratio to the clear sky is mostly noise


def stand_in_hours(measured: pd.DataFrame, place: Place, missing: Floats) -> pd.DataFrame:
    """The sky, `duration_h` and `month` for the share of each hour of the year that is `missing`."""
    scales = _scales(measured, place, missing)
    sunny_share = np.clip(scales["beam"] / scales["sunny beam"], 1e-6, _MOST_SUNNY_SHARE)
    sunny_diffuse = np.minimum(scales["sunny diffuse"], scales["diffuse"] / sunny_share)
    dull_diffuse = np.maximum(scales["diffuse"] - sunny_share * sunny_diffuse, 0) / (1 - sunny_share)

    year = common_year(place)
    duration = column(year, "duration_h") * missing
    gaps = np.flatnonzero(duration > 0)
    month = np.tile(HOUR_MONTHS[gaps], 2)
    state = month + 12 * np.repeat([0, 1], len(gaps))
    hours = year.iloc[np.tile(gaps, 2)]
    clear = clear_sky(sun_of(hours), place.altitude_m)
    dni = clear.dni * np.append(scales["beam"] / sunny_share, np.zeros(12))[state]
    dni = np.minimum(dni, clear.sun.extraterrestrial_w_m2)
    dhi = clear.dhi * np.append(sunny_diffuse, dull_diffuse)[state]
    duration = np.tile(duration[gaps], 2) * np.append(sunny_share, 1 - sunny_share)[state]
    return hours.assign(ghi=dni * clear.sun.up + dhi, dni=dni, dhi=dhi, duration_h=duration, month=month)


def _scales(measured: pd.DataFrame, place: Place, missing: Floats) -> dict[str, Floats]:
    """Each month's beam and diffuse against the clear sky's: over all the time, and weighted by the beam."""
    year = common_year(place)
    clear, sunlit_h = clear_sky(sun_of(year), place.altitude_m), column(year, "duration_h")
    clear_wh = {"beam": clear.dni * clear.sun.up * sunlit_h, "diffuse": clear.dhi * sunlit_h}
    sky, month, duration = sky_of(measured), measured["month"].to_numpy(), column(measured, "duration_h")
    own_wh = {"beam": sky.dni * np.maximum(sky.sun.up, 0) * duration, "diffuse": sky.dhi * duration}
    day_wh = {part: monthly_sum(energy) / MONTH_DAYS for part, energy in clear_wh.items()}

    weight = own_wh["beam"] * (sky.sun.up > _STEADY_SUN_UP)
    then = clear_sky(sky.sun, place.altitude_m)
    ratios = {"beam": sky.dni / np.maximum(then.dni, 1), "diffuse": sky.dhi / np.maximum(then.dhi, 1)}
    scales = {}
    for part, day in day_wh.items():
        meanwhile = monthly_sum(clear_wh[part] * (1 - missing))
        scales[part] = _leaning(monthly_sum(own_wh[part], month), meanwhile, day, _MIDDLING[part])
        sums = monthly_sum(weight * ratios[part], month), monthly_sum(weight, month)
        scales[f"sunny {part}"] = _leaning(*sums, day_wh["beam"] / 2, _MIDDLING[f"sunny {part}"])
    return scales


def _leaning(part: Floats, whole: Floats, day: Floats, middling: float) -> Floats:
    """Each month's part / whole, where `day` is how much of the whole one day gives."""
    usual = _LEANING_DAYS * day.mean()
    overall = (part.sum() + middling * usual) / (whole.sum() + usual)
    # A month at the edge of the polar night has too little sun to speak for itself.
    weight = np.maximum(_LEANING_DAYS * day, usual / 10)
    return np.asarray((part + overall * weight) / (whole + weight))
