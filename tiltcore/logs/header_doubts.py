"""Where the time's header contradicts a default. A header may be wrong too, so it only draws a warning."""

from datetime import datetime, timedelta, tzinfo

from schemas.settings import Log
from schemas.zones import offset_text
from tiltcore.logs.layout import Layout
from tiltcore.logs.time_names import mark_in


def header_doubts(layout: Layout, log: Log, zone: tzinfo, *, uses_the_clock: bool) -> list[str]:
    if layout.fixes_the_clock:
        return []
    doubts, stated = [], layout.clock_near(zone)
    seasons = (datetime(2024, month, 15) for month in (1, 7))
    if (
        stated
        and uses_the_clock
        and not log.clock
        and any(zone.utcoffset(day) != stated.utcoffset(day) for day in seasons)
    ):
        offset = offset_text(stated.utcoffset(None) or timedelta())
        doubts.append(
            f"The time's header in \"{log.files}\" names another clock than the station's `timezone`, by which "
            f'it was read. If the header is right, set clock = "{offset}" under that [[logs]].'
        )
    if not log.stamp and layout.stamp == "end" and "start" in map(mark_in, layout.time_headers):
        doubts.append(
            f'The time\'s header in "{log.files}" speaks of a start, but a stamp was read as the end of its '
            'interval. If the header is right, set stamp = "start" under that [[logs]].'
        )
    return doubts
