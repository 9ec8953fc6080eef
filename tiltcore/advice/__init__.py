"""A station's best tilts, schedules and monthly advice."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.advice.adjust import record_adjustment
    from tiltcore.advice.best_tilts import BestTilt
    from tiltcore.advice.calendar import first_day, month_of_key, periods
    from tiltcore.advice.pv import ZHU_MODULE, Module
    from tiltcore.advice.recommend import issue_advice, update_tilts
    from tiltcore.advice.record import read_record
    from tiltcore.advice.studies import study_ridge, study_tilt, study_yield
    from tiltcore.advice.study_results import (
        Gains,
        Ridge,
        RidgeStudy,
        Study,
        Surface,
        SurfaceYield,
        TiltStudy,
        Totals,
        YieldStudy,
    )
    from tiltcore.advice.study_tables import AnyStudy, summarise, surface_names
    from tiltcore.advice.weather import USUAL_ALBEDO, Weather, check_range, file_weather, monthly_weather
    from tiltcore.advice.wording import compass_point, energy_text
else:
    __getattr__ = import_on_use(__name__)
