"""Arrays in, arrays out: the sun, sky models and irradiance on a plane. Imports nothing from `schemas`."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.solar.calendar import Hours, date_of_day, day_at, day_of_date, day_start_s, months_of
    from tiltcore.solar.collectors import Horizon, Rows, ShadedPatch, ThermalCollector, sun_ahead
    from tiltcore.solar.daily import DAILY_MODELS, LOW_SUN_DEG, MeanDays
    from tiltcore.solar.models import COUPLED_PARTS, SINGLE_MODELS, SWITCHES, Weights, perez
    from tiltcore.solar.plane import SNOW_ALBEDO, SNOW_COVER_M, LitPlane, Mount, cos_incidence, muneer_shape
    from tiltcore.solar.sky import Sky, beam_share, clear_sky, complete_sky, erbs_diffuse_fraction, sky_class
    from tiltcore.solar.sun import SOLAR_CONSTANT_W_M2, SUNRISE_UP, Sun, sun_at
else:
    __getattr__ = import_on_use(__name__)
