"""Merges samples into readings on intervals, and gives each reading its quality flags."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from schemas.readings import COS_85
    from tiltcore.quality.context import LEAST_ALBEDO, components_on, horizontal_intervals
    from tiltcore.quality.flagging import flag_readings
    from tiltcore.quality.merge import Origin, RowMark, SampleRows, is_fill_value, merge_samples, origin_of
    from tiltcore.quality.series import (
        ChannelReadings,
        Intervals,
        SolarGeometry,
        SunTable,
        common_intervals,
        runs_of,
    )
    from tiltcore.quality.timing import REACH_S
else:
    __getattr__ = import_on_use(__name__)
