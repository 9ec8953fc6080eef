"""Puts the index and the month pages together from figures, verdicts and charts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib.metadata import version
from typing import Any

from schemas.channels import PUBLISHED_MODELS
from schemas.settings import Station
from tiltcore.report import data_charts, model_charts
from tiltcore.report.best_verdict import best_verdict
from tiltcore.report.data_verdict import data_verdict
from tiltcore.report.evidence_chart import evidence_chart
from tiltcore.report.figures import Figures, read_figures
from tiltcore.report.findings import Finding, name_of, shown_findings
from tiltcore.report.heat_map import HeatMaps, minutes_a_cell
from tiltcore.report.intake import MOST_FILES_LISTED, without_roots
from tiltcore.report.limit_verdict import limit_verdict
from tiltcore.report.outline import Month, Outline
from tiltcore.report.page import render
from tiltcore.report.period import Period
from tiltcore.report.text import long_date, long_month
from tiltcore.report.to_do import tasks_of
from tiltcore.solar import date_of_day
from tiltcore.store.connection import Store
from tiltcore.store.report import evidence_of
from tiltcore.store.report_months import PEREZ_ON_SITE_HOURS

_MOST_CHARTED_PLANES = 24  # keeps a page small, and quick to draw
_LIBRARIES = ("pvlib", "pandera", "duckdb", "numpy")


def build_pages(
    station: Station, store: Store, outline: Outline, model: str, months: Sequence[Month]
) -> Iterator[tuple[str | None, str]]:
    """These months' keys and pages, and last, as it links to them, the index under the key None."""
    figures = read_figures(station, store, model, outline.months, months) if outline.months else None
    shown = shown_findings(outline.findings, is_index=True)
    shown += [one for month in months for one in shown_findings(month.findings, is_index=False)]
    charted = {one.key for one in shown if one.evidence is not None}
    builder = _Builder(station, store, model, figures, evidence_of(store, sorted(charted)))
    for month in months:
        yield month.key, builder.month_page(month)
    yield None, builder.index(outline)


@cache
def _library_versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)


@dataclass
class _Builder:
    """`figures` is None while no reading is stored."""

    station: Station
    store: Store
    model: str
    figures: Figures | None
    evidence: dict[str, str]

    def index(self, outline: Outline) -> str:
        period = self.figures.whole if self.figures else None
        return self._page(
            "index.html",
            self.station.name,
            period,
            outline.findings,
            data_answer=data_verdict(period, outline.findings, outline.checks, outline.intake),
            outline=outline,
            checks=outline.checks,
            tasks=list(tasks_of(self.station, outline, self.figures)),
            most_files=MOST_FILES_LISTED,
        )

    def month_page(self, month: Month) -> str:
        assert self.figures
        period = self.figures.months[month.key]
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
        station, scored = self.station, (self.model, self.figures, period, findings)
        shown = shown_findings(findings, is_index=template == "index.html")
        return render(
            template,
            title=title,
            simulated=station.site.simulated,
            station=station,
            model=self.model,
            figures=self.figures,
            period=period,
            model_answers=[limit_verdict(station, *scored), best_verdict(*scored)],
            findings=findings,
            name_of=name_of,
            shown_findings=shown,
            most_planes=_MOST_CHARTED_PLANES,
            evidence={
                one.key: evidence_chart(one, self.evidence[one.key])
                for one in shown
                if one.evidence is not None
            },
            published_models=PUBLISHED_MODELS,
            perez_on_site_hours=PEREZ_ON_SITE_HOURS,
            model_charts=model_charts,
            data_charts=data_charts,
            heat_maps=self._heat_maps,
            minutes_a_cell=minutes_a_cell,
            day_text=lambda day: long_date(date_of_day(day)),
            without_roots=partial(without_roots, station=station),
            libraries=_library_versions(),
            **more,
        )

    @cached_property
    def _heat_maps(self) -> HeatMaps | None:
        """Of the first channel, which is GHI wherever that is measured."""
        if not (self.figures and self.figures.whole.channels):
            return None
        return HeatMaps(
            self.station.site, self.store, next(iter(self.figures.whole.channels)), self.figures.days
        )
