"""What the index says first: whether readings still arrive, and what needs doing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.settings import Station, settings_warnings
from schemas.text import listed
from tiltcore.report.contents import Contents
from tiltcore.report.figures import Figures
from tiltcore.report.findings import Finding
from tiltcore.report.text import counted, degrees, long_month
from tiltcore.report.tilts import CollectorTilts
from tiltcore.report.verdicts import NOTABLE_POINTS, is_best_in_doubt, settled_planes

_MOST_NAMED = 4


@dataclass(frozen=True)
class Task:
    """`words` lead to `link`, if there is one. `rest` follows them, and may have code in backticks."""

    words: str
    link: str | None = None
    rest: str = ""


def alarms_of(contents: Contents) -> list[str]:
    """Return a short sentence for each reason why new readings are missing from the page."""
    stale = [
        f"{one.title()}, {one.when}." for one in contents.findings if one.kind == "stale" and one.is_ongoing
    ]
    down = len(contents.down_sources)
    return stale + ["A source is down." if down == 1 else f"{down} sources are down."] * (down > 0)


def tasks_of(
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
        advice = "The finding says what to check."
        if earliest.kind == "stale":
            advice = earliest.message
        elif any(one.remedy for one in group):
            advice = "The finding has a correction for station.toml."
        yield Task(
            earliest.title(channels),
            f"#{anchors.get(group[0].key, 'findings')}",
            f", {earliest.when}. {advice}",
        )
    if past := [one for one in findings if one.remedy and one.skews_scores and not one.is_open]:
        names = listed(list(dict.fromkeys(one.name for one in past)), _MOST_NAMED)
        rest = (
            f": {names}. Sums and scores include such readings until you add the correction to station.toml."
        )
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
    if any(one.is_open and one.skews_scores and {*one.channels} & {*HORIZONTAL_CHANNELS} for one in findings):
        rest += " Mend the fault in the horizontal readings first, as it may change this advice."
    return Task(words, f"{tilts.stem}.html", rest)
