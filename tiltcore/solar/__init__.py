"""Arrays in, arrays out: the sun, sky models and irradiance on a plane. Imports nothing from `schemas`."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.solar.collectors import Horizon, Rows, ShadedPatch, ThermalCollector, sun_ahead
    from tiltcore.solar.daily import DAILY_MODELS, LOW_SUN_DEG, MeanDays
    from tiltcore.solar.models import (
        COUPLED_PARTS,
        SINGLE_MODELS,
        SNOW_ALBEDO,
        SNOW_COVER_M,
        SWITCHES,
        Mount,
        PlaneIrradiance,
        Sky,
        Weights,
        beam_share,
        clear_sky,
        complete_sky,
        cos_incidence,
        erbs_diffuse_fraction,
        muneer_shape,
        perez,
        sky_class,
    )
    from tiltcore.solar.sun import (
        DAY_MS,
        SOLAR_CONSTANT_W_M2,
        SUNRISE_UP,
        Hours,
        Sun,
        date_of_day,
        day_at,
        day_of_date,
        day_start_s,
        months_of,
        sun_at,
    )
else:
    __getattr__ = import_on_use(__name__)
