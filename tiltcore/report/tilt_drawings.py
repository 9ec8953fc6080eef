"""The geometry of the advice sheet's drawings, for templates/tilt_drawing.html. In SVG, y runs downwards.

Side views face left, so a positive tilt rises to the right and a negative one to the left.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from schemas.settings import Collector, Site
from tiltcore.solar import Rows, day_of_date, day_start_s, sun_ahead, sun_at

Point = tuple[float, float]

_MOST_ROWS_DRAWN = 3
_ROWS_WIDTH, _MOST_ROW_HEIGHT = 290, 110
CHART_WIDTH, CHART_HEIGHT, CHART_FLOOR_PCT = 300, 100, 60


class Curve(NamedTuple):
    """kWh/m² at each whole degree of tilt up to 90."""

    name: str
    kwh_m2: Sequence[float]


class CurveLine(NamedTuple):
    name: str
    points: list[Point]
    best_tilt: int
    best_kwh_m2: float


@dataclass(frozen=True)
class CurveChart:
    """Curves as shares of their own peaks, so that light and heat can be compared."""

    lines: list[CurveLine]
    lowest_tilt: int

    def x(self, tilt_deg: float) -> float:
        return _chart_x(tilt_deg, self.lowest_tilt)


class RowView(NamedTuple):
    """A row's lower and upper edge, where its shaded part ends, and where its top's shadow meets the ground."""

    foot: Point
    top: Point
    shade_edge: Point
    shadow_tip: Point


class RowsView(NamedTuple):
    """`ray` runs from the sun, over a row's top, to where it lands. It is None with the sun down."""

    rows: list[RowView]
    ray: tuple[Point, Point] | None
    sun_elevation_deg: float
    shaded_pct: float


def point(tilt_deg: float, radius: float) -> Point:
    """Return the point at this distance up a collector that is hinged at the origin."""
    tilt = math.radians(abs(tilt_deg))
    return round(radius * math.cos(tilt) * (-1 if tilt_deg < 0 else 1), 1), round(-radius * math.sin(tilt), 1)


def curve_chart(curves: Sequence[Curve], collector: Collector) -> CurveChart:
    """Leave out the tilts at which rows would collide, and a curve with no energy."""
    lowest, lines = 91 - len(curves[0].kwh_m2), []
    for name, kwh_m2 in curves:
        by_tilt = {
            tilt: kwh for tilt, kwh in enumerate(kwh_m2, lowest) if abs(tilt) >= collector.collision_tilt
        }
        best = max(by_tilt, key=by_tilt.__getitem__)
        if by_tilt[best] > 0:
            height = CHART_HEIGHT / (1 - CHART_FLOOR_PCT / 100)
            points = [
                (_chart_x(tilt, lowest), round(height * (1 - kwh / by_tilt[best]), 1))
                for tilt, kwh in by_tilt.items()
            ]
            lines.append(CurveLine(name, points, best, by_tilt[best]))
    return CurveChart(lines, lowest)


def rows_view(site: Site, collector: Collector, tilt_deg: float, day: date) -> RowsView | None:
    """Return the rows at this tilt under the noon sun of `day`, or None for a collector that is not in rows."""
    if (collector.rows or 1) == 1 or not (collector.rows and collector.row_pitch and collector.length):
        return None
    minutes_s = day_start_s(day_of_date(day), site.zone) + 60 * np.arange(1440)
    sun = sun_at(minutes_s, site.latitude, site.longitude, site.altitude)
    sun = sun[np.argsort(sun.up)[-1:]]
    tilt, up, ahead = math.radians(tilt_deg), float(sun.up[0]), float(sun_ahead(sun, collector.azimuth)[0])
    cos_incidence = np.array(up * math.cos(tilt) + ahead * math.sin(tilt))
    shaded = float(
        Rows(collector.rows, collector.row_pitch, collector.length).shaded_fraction(
            cos_incidence, np.array(up)
        )
    )

    count = min(collector.rows, _MOST_ROWS_DRAWN)
    scale = _ROWS_WIDTH / ((count - 1) * collector.row_pitch + collector.length)
    scale = min(scale, _MOST_ROW_HEIGHT / collector.length)
    run, rise = point(tilt_deg, collector.length * scale)
    shadow_run = -rise * ahead / max(up, 0.01)
    rows = []
    for index in range(count):
        foot = round(index * collector.row_pitch * scale - min(run, 0), 1)
        share = shaded * (index != (count - 1 if tilt_deg < 0 else 0))
        top = (foot + run, rise)
        rows.append(RowView((foot, 0), top, (foot + run * share, rise * share), (top[0] + shadow_run, 0)))
    ray = None
    if up > 0:
        caster, struck = (rows[-1], rows[-2]) if ahead < 0 else (rows[0], rows[1])
        reach = 45 / math.hypot(ahead, up)
        ray = (
            (caster.top[0] - ahead * reach, rise - up * reach),
            struck.shade_edge if shaded else caster.shadow_tip,
        )
    return RowsView(rows, ray, math.degrees(math.asin(min(up, 1))), 100 * shaded)


def _chart_x(tilt_deg: float, lowest_tilt: int) -> float:
    return round(CHART_WIDTH * (tilt_deg - lowest_tilt) / (90 - lowest_tilt), 1)
