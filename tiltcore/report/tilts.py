"""Each collector's tilts and present advice, for the index."""

from dataclasses import dataclass

from schemas.settings import Collector, Station
from schemas.settings.collectors import ENERGY_WORDS
from schemas.text import MONTH_NAMES
from tiltcore.report.charts import BLUE, GREY, ORANGE, Chart, axis, bars, chart, line
from tiltcore.report.files import advice_stem
from tiltcore.store import Row, Store, table_rows

_MONTHS = [name[:3] for name in MONTH_NAMES]


@dataclass(frozen=True)
class CollectorTilts:
    """Rows of the views of the same names. `tilts` is by period, and `schedules` by the number of moves."""

    collector: Collector
    standing: Row | None
    advice: Row | None
    tilts: dict[str, Row]
    schedules: dict[int, list[Row]]
    earnings: list[Row]

    @property
    def stem(self) -> str:
        return advice_stem(self.collector.name)

    @property
    def is_move_due(self) -> bool:
        return self.standing is not None and self.standing["next_move"] == self.standing["month"]

    @property
    def energy_word(self) -> str:
        return ENERGY_WORDS[self.collector.energy]

    @property
    def months(self) -> list[Row]:
        return [self.tilts[str(month)] for month in range(1, 13)]

    def chart(self) -> Chart:
        """Each month's best tilt within its range. A month that was not measured has an open mark."""
        months = self.months
        lows = [row["low"] for row in months]
        spans = [None if row["low"] is None else round(row["high"] - row["low"], 1) for row in months]
        traces = [bars("within 1 % of the best", _MONTHS, spans, "#d3e4f3", base=lows, hoverinfo="skip")]
        for name, is_measured, colour in (
            ("best tilt", True, BLUE),
            ("best tilt, not measured", False, ORANGE),
        ):
            tilts = [row["tilt"] if (row["basis"] == "measured") == is_measured else None for row in months]
            if any(tilt is not None for tilt in tilts):
                mark = {"color": colour, "size": 9, "symbol": "circle" if is_measured else "circle-open"}
                traces.append(
                    line(name, _MONTHS, tilts, colour, mode="markers", marker=mark, cliponaxis=False)
                )
        if self.tilts["year"]["tilt"] is not None:
            traces.append(
                line("best fixed tilt", _MONTHS, [self.tilts["year"]["tilt"]] * 12, GREY, dash="dash")
            )
        lowest = min(15 * (self.collector.reach[0] // 15), 0)
        y = axis("Tilt", range=[lowest, 90], dtick=15, ticksuffix="°")
        return chart(traces, axis(type="category"), y, height_px=280, bargap=0.45)


def read_tilts(station: Station, store: Store) -> list[CollectorTilts]:
    views = {
        view: table_rows(store, view) for view in ("collectors", "advice", "tilts", "schedules", "earnings")
    }
    found = []
    for collector in station.collectors:
        own = {
            view: [row for row in rows if row["collector"] == collector.name] for view, rows in views.items()
        }
        standing = next(iter(own["collectors"]), None)
        advice = next((row for row in own["advice"] if standing and row["month"] == standing["month"]), None)
        schedules: dict[int, list[Row]] = {}
        for row in own["schedules"]:
            schedules.setdefault(row["moves"], []).append(row)
        tilts = {row["period"]: row for row in own["tilts"]}
        found.append(CollectorTilts(collector, standing, advice, tilts, schedules, own["earnings"]))
    return found
