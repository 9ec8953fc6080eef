"""Puts the index and the month pages together, and lists on the index what needs doing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib.metadata import version
from typing import Any

from schemas.channels import HORIZONTAL_CHANNELS, PUBLISHED_MODELS
from schemas.settings import Station, settings_warnings
from schemas.text import counted, listed
from tiltcore.report import station_charts
from tiltcore.report.contents import MOST_FILES_LISTED, Contents, Month, without_roots
from tiltcore.report.figures import Figures, Period, read_figures
from tiltcore.report.findings import Finding, evidence_chart, listed_events, shown_findings, timeline_of
from tiltcore.report.page import degrees, long_date, long_month, render
from tiltcore.report.station_charts import HeatMaps
from tiltcore.report.tilts import CollectorTilts
from tiltcore.report.verdicts import (
    NOTABLE_POINTS,
    best_verdict,
    data_verdict,
    is_best_in_doubt,
    limit_verdict,
    settled_planes,
)
from tiltcore.solar import date_of_day
from tiltcore.store import PEREZ_ON_SITE_HOURS, Store, evidence_of

_MOST_CHARTED_PLANES = 24  # keeps a page small, and quick to draw
_LIBRARIES = ("pvlib", "pandera", "duckdb", "numpy")

_MOST_NAMED = 4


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
            alarms=_alarms(contents),
            tasks=list(_tasks(self.station, contents, self.figures, anchors)),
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


@dataclass(frozen=True)
class Task:
    """`words` lead to `link`, if there is one. `rest` follows them, and may have code in backticks."""

    words: str
    link: str | None = None
    rest: str = ""


def _alarms(contents: Contents) -> list[str]:
    """Return a short sentence for each reason why new readings are missing from the page."""
    stale = [
        f"{one.title()}, {one.when}." for one in contents.findings if one.kind == "stale" and one.is_ongoing
    ]
    down = len(contents.down_sources)
    return stale + ["A source is down." if down == 1 else f"{down} sources are down."] * (down > 0)


def _tasks(
    station: Station, contents: Contents, figures: Figures | None, anchors: Mapping[str, str]
) -> Iterator[Task]:
    """Yield the most pressing first: lost readings, open findings, corrections, moves, then settings."""
    intake = contents.intake
    yield from (Task(message) for message in contents.down_sources)
    if held := list(intake.held):
        words = f"Mend {counted(len(held), 'file')} that could not be read"
        yield Task(words, "#files", f": {listed(held, _MOST_NAMED)}.")
    elif figures is None and not contents.down_sources:
        yield Task("Put logs with readings of sunlight in the inbox, and run again.")
    yield from _finding_tasks(contents.findings, anchors)
    if figures:
        yield from _model_tasks(station, figures)
    yield from (_move_task(one, contents.findings) for one in contents.collectors if one.is_move_due)
    if intake.counts.rejected_rows:
        yield Task(f"Look at {counted(intake.counts.rejected_rows, 'rejected row')}", "#files", ".")
    yield from (Task(f"Check station.toml. {warning}") for warning in settings_warnings(station))


def _finding_tasks(findings: Sequence[Finding], anchors: Mapping[str, str]) -> Iterator[Task]:
    """Yield one task for each kind that is open, and one for the past faults that a setting would correct."""
    kinds: dict[tuple[str, bool], list[Finding]] = {}
    for one in findings:
        if one.is_open:
            kinds.setdefault((one.kind, one.is_fault), []).append(one)
    for group in kinds.values():
        channels = list(dict.fromkeys(channel for one in group for channel in one.channels))
        earliest = min(group, key=lambda one: one.first)
        advice = ""
        if earliest.kind == "stale":
            advice = f" {earliest.message}"
        elif any(one.remedy for one in group):
            advice = " The finding has a correction for station.toml."
        yield Task(
            earliest.title(channels),
            f"#{anchors.get(group[0].key, 'findings')}",
            f", {earliest.when}.{advice}",
        )
    if past := [one for one in findings if one.remedy and one.skews_scores and not one.is_open]:
        names = "; ".join(dict.fromkeys(one.name for one in past))
        rest = f": {names}. Each has a correction for station.toml."
        yield Task(
            f"Correct {counted(len(past), 'past fault')}", f"#{anchors.get(past[0].key, 'findings')}", rest
        )


def _model_tasks(station: Station, figures: Figures) -> Iterator[Task]:
    """Yield a change of model, where another both fits better and keeps the limit on more planes."""
    sound, limit_pct = figures.whole.without_faults, station.alerts.max_daily_error_pct
    if not sound.scores or len(settled_planes(sound)) < len(sound.scores) or is_best_in_doubt(figures.whole):
        return
    best, tracked = sound.best_model, figures.model
    kept, kept_now = (
        sum(one[model].daily_error_pct <= limit_pct for one in sound.scores.values())
        for model in (best, tracked)
    )
    if kept > kept_now and sound.mean_nrmse_pct(best) < sound.mean_nrmse_pct(tracked) - NOTABLE_POINTS:
        where = f" on {kept} of {len(sound.scores)} planes, against {kept_now}" * (len(sound.scores) > 1)
        rest = f': with `model = "{best}"` in station.toml, the limit is kept{where}.'
        yield Task("Consider another model", "#models", rest)


def _move_task(tilts: CollectorTilts, findings: Sequence[Finding]) -> Task:
    assert tilts.standing
    standing = tilts.standing
    words = f"Set the collector “{tilts.collector.name}” to {degrees(standing['next_tilt'])}"
    words += ", leaning the other way," * (standing["next_tilt"] < 0)
    start = "if it is not there already" if standing["tilt"] is None else f"from {degrees(standing['tilt'])}"
    rest = f" for {long_month(standing['month'])}, {start}."
    if tilts.advice and tilts.advice["basis"] != "measured":
        weather = "a typical year" if tilts.advice["basis"] == "typical-year" else "estimated weather"
        rest += f" This rests on {weather}, as too little of that season has been measured."
    lasting = [one for one in findings if one.is_open and one.skews_scores and not one.is_intermittent]
    if any(channel in HORIZONTAL_CHANNELS for one in lasting for channel in one.channels):
        rest += " Mend the fault in the horizontal readings first, as it may change this advice."
    return Task(words, f"{tilts.stem}.html", rest)
