"""Puts the index and the month pages together from figures, verdicts and charts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib.metadata import version
from typing import Any

from schemas.channels import PUBLISHED_MODELS
from schemas.settings import Station
from tiltcore.report import station_charts
from tiltcore.report.contents import MOST_FILES_LISTED, Contents, Month, without_roots
from tiltcore.report.figures import Figures, Period, read_figures
from tiltcore.report.findings import Finding, evidence_chart, shown_findings
from tiltcore.report.page import render
from tiltcore.report.station_charts import HeatMaps
from tiltcore.report.text import long_date, long_month
from tiltcore.report.timeline import listed_events, timeline_of
from tiltcore.report.to_do import alarms_of, tasks_of
from tiltcore.report.verdicts import best_verdict, data_verdict, limit_verdict
from tiltcore.solar import date_of_day
from tiltcore.store.connection import Store
from tiltcore.store.report import evidence_of
from tiltcore.store.report_months import PEREZ_ON_SITE_HOURS

_MOST_CHARTED_PLANES = 24  # keeps a page small, and quick to draw
_LIBRARIES = ("pvlib", "pandera", "duckdb", "numpy")


def build_pages(
    station: Station, store: Store, contents: Contents, model: str, months: Sequence[Month]
) -> Iterator[tuple[str | None, str]]:
    """Yield these months' keys and pages, and then the index, which links to them, under the key None."""
    figures = read_figures(station, store, model, contents.months, months) if contents.months else None
    shown = shown_findings(contents.findings, is_index=True)
    shown += [one for month in months for one in shown_findings(month.findings, is_index=False)]
    charted = {one.key for one in shown if one.evidence is not None}
    builder = _Builder(station, store, model, figures, evidence_of(store, sorted(charted)))
    for month in months:
        yield month.key, builder.month_page(month)
    yield None, builder.index(contents)


def _anchors(shown: Sequence[Finding]) -> dict[str, str]:
    """Return the HTML id of each finding, by its key."""
    return {one.key: f"finding-{number}" for number, one in enumerate(shown, 1)}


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

    def index(self, contents: Contents) -> str:
        period = self.figures.whole if self.figures else None
        anchors = _anchors(shown_findings(contents.findings, is_index=True))
        return self._page(
            "index.html",
            self.station.name,
            period,
            contents.findings,
            data_answer=data_verdict(period, contents.findings, contents.checks, contents.intake),
            contents=contents,
            checks=contents.checks,
            shade=contents.shade,
            alarms=alarms_of(contents),
            tasks=list(tasks_of(self.station, contents, self.figures, anchors)),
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
            shade={},
            month=month,
        )

    def _page(
        self, template: str, title: str, period: Period | None, findings: list[Finding], **more: Any
    ) -> str:
        station, is_index = self.station, period is None or period.is_whole
        shown = shown_findings(findings, is_index=is_index)
        anchors = _anchors(shown)
        events = listed_events(station, period.days if period and not is_index else None)
        return render(
            template,
            title=title,
            simulated=station.site.simulated,
            credit=station.site.credit,
            station=station,
            model=self.model,
            figures=self.figures,
            period=period,
            model_answers=[
                limit_verdict(station, self.model, self.figures, period, findings),
                best_verdict(self.model, period),
            ],
            findings=findings,
            shown_findings=shown,
            anchors=anchors,
            evidence={
                one.key: evidence_chart(one, self.evidence[one.key])
                for one in shown
                if one.evidence is not None
            },
            events=events,
            timeline=period and timeline_of(period.days, station.site.zone, findings, anchors, events),
            turned_planes={one.channel for one in station.corrections if one.action in ("tilt", "azimuth")},
            ground_channels=[name for name, one in station.channel_types.items() if one.kind == "ground"],
            most_planes=_MOST_CHARTED_PLANES,
            published_models=PUBLISHED_MODELS,
            perez_on_site_hours=PEREZ_ON_SITE_HOURS,
            charts=station_charts,
            heat_maps=self._heat_maps,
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
