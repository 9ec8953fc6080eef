"""Design studies, their weather, and energy against tilt."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.studies.design_studies import (
        Gains,
        Ridge,
        RidgeStudy,
        Study,
        Surface,
        SurfaceYield,
        TiltStudy,
        Totals,
        YieldStudy,
        study_ridge,
        study_tilt,
        study_yield,
    )
    from tiltcore.studies.months import (
        advised_month,
        first_day,
        month_key,
        month_list,
        month_of_key,
        month_title,
        months_from,
        periods,
        serial_month,
        serial_months,
    )
    from tiltcore.studies.receiver import (
        ASSUMED_AIR_C,
        ZHU_MODULE,
        Module,
        Receiver,
        column,
        heat_notes,
        hourly_output,
        shade_notes,
        sky_of,
    )
    from tiltcore.studies.summary import AnyStudy, compass_point, summarise, surface_names
    from tiltcore.studies.tilt_curves import (
        SIGNED_TILTS,
        YEAR,
        BestTilt,
        Rack,
        SweepCache,
        best_tilts,
        gain_pct,
        sweep_kwh_m2,
    )
    from tiltcore.studies.weather import (
        USUAL_ALBEDO,
        Weather,
        air_notes,
        check_range,
        file_weather,
        hourly_notes,
        hourly_weather,
        monthly_weather,
    )
    from tiltcore.studies.weather_file import WeatherFile, parse_weather_file, read_text
    from tiltcore.studies.weather_year import SPLIT_FROM_SHARE, Place, WeatherYear, daylight_hours, whole_year
else:
    __getattr__ = import_on_use(__name__)
