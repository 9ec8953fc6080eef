"""Puts the index and the month pages together from figures, verdicts and charts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib.metadata import version
from typing import Any

from schemas._names import PUBLISHED_MODELS
from schemas._settings_file import doubts
from schemas._station import Station
from tiltcore.report import _data_charts, _model_charts
from tiltcore.report._data_verdict import data_verdict
from tiltcore.report._figures import Figures, read_figures
from tiltcore.report._findings import Finding, evidence_chart
from tiltcore.report._heat_map import HeatMaps, minutes_a_cell
from tiltcore.report._intake import MOST_FILES_LISTED, without_roots
from tiltcore.report._model_verdict import best_verdict, better_model, limit_verdict, unscored_verdicts
from tiltcore.report._outline import Month, Outline
from tiltcore.report._page import render
from tiltcore.report._period import Period
from tiltcore.report._text import long_date, long_month
from tiltcore.solar._calendar import date_of_day
from tiltcore.store._report import PEREZ_ON_SITE_HOURS, WHOLE_RECORD, evidence_of
from tiltcore.store._store import Store

_MOST_CHARTED_FINDINGS = 6
_MOST_LISTED_FINDINGS = 30
_LIBRARIES = ("pvlib", "pandera", "duckdb", "numpy")


def build_pages(
    station: Station, store: Store, outline: Outline, model: str, months: Sequence[Month]
) -> Iterator[tuple[str | None, str]]:
    """These months' keys and pages, and last, as it links to them, the index under the key None."""
    spans = {WHOLE_RECORD: outline.days} if outline.days else {}
    spans |= {month.key: month.days for month in outline.months}
    wanted = [WHOLE_RECORD, *(month.key for month in months)]
    figures = read_figures(station, store, model, spans, wanted) if spans else Figures(model, {}, {}, {})
    charted = {one.key for page in (outline, *months) for one in _charted(page.findings)}
    builder = _Builder(station, store, figures, wanted, evidence_of(store, sorted(charted)))
    for month in months:
        yield month.key, builder.month_page(month)
    yield None, builder.index(outline)


def _charted(findings: Sequence[Finding]) -> list[Finding]:
    """Every open finding that is listed gets its chart, and the latest few of the others."""
    drawn = [one for one in findings[:_MOST_LISTED_FINDINGS] if one.evidence is not None]
    return [one for rank, one in enumerate(drawn) if one.is_open or rank < _MOST_CHARTED_FINDINGS]


@cache
def _library_versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)


@dataclass
class _Builder:
    station: Station
    store: Store
    figures: Figures
    wanted: Sequence[str]
    evidence: dict[str, str]

    def index(self, outline: Outline) -> str:
        period = self.figures.periods.get(WHOLE_RECORD)
        return self._page(
            "index.html",
            self.station.name,
            period,
            outline.findings,
            data_answer=data_verdict(period, outline.findings, outline.checks, outline.intake),
            outline=outline,
            checks=outline.checks,
            doubts=doubts(self.station),
            better_model=better_model(self.station, self.figures, period) if period else None,
            most_files=MOST_FILES_LISTED,
        )

    def month_page(self, month: Month) -> str:
        period = self.figures.periods[month.key]
        return self._page(
            "month.html",
            f"{self.station.name}: {long_month(month.key)}",
            period,
            month.findings,
            data_answer=data_verdict(period, month.findings, month.checks, None),
            checks=month.checks,
            month=month,
        )

    def _page(
        self, template: str, title: str, period: Period | None, findings: list[Finding], **more: Any
    ) -> str:
        station, figures = self.station, self.figures
        if period and period.scores:
            answers = [limit_verdict(station, figures, period, findings), best_verdict(period)]
        else:
            answers = unscored_verdicts(station, figures.model)
        return render(
            template,
            title=title,
            simulated=station.site.simulated,
            station=station,
            figures=figures,
            period=period,
            model_answers=answers,
            findings=findings,
            most_findings=_MOST_LISTED_FINDINGS,
            evidence={one.key: evidence_chart(self.evidence[one.key]) for one in _charted(findings)},
            published_models=PUBLISHED_MODELS,
            perez_on_site_hours=PEREZ_ON_SITE_HOURS,
            model_charts=_model_charts,
            data_charts=_data_charts,
            heat_maps=self._heat_maps if period else None,
            minutes_a_cell=minutes_a_cell,
            day_text=lambda day: long_date(date_of_day(day)),
            without_roots=partial(without_roots, station=station),
            libraries=_library_versions(),
            **more,
        )

    @cached_property
    def _heat_maps(self) -> HeatMaps:
        """Of the first channel, which is GHI wherever that is measured."""
        whole = self.figures.periods[WHOLE_RECORD]
        first_day = min(self.figures.periods[key].chart_days.start for key in self.wanted)
        days = range(first_day, whole.last_day + 1)
        return HeatMaps(self.station.site, self.store, next(iter(whole.channels)), days)
