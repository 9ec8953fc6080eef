"""What needs doing, most pressing first: lost files, open findings, moves, then settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.settings import Station, settings_warnings
from schemas.text import listed
from tiltcore.report.contents import Contents
from tiltcore.report.figures import Figures
from tiltcore.report.findings import Finding, shown_findings
from tiltcore.report.text import counted, degrees, long_month
from tiltcore.report.tilts import CollectorTilts
from tiltcore.report.verdicts import NOTABLE_POINTS, is_order_in_doubt, settled_planes

_MOST_NAMED = 4


@dataclass(frozen=True)
class Task:
    """`words` lead to `link`, if there is one. `rest` follows them, and may have code in backticks."""

    words: str
    link: str | None = None
    rest: str = ""


def tasks_of(station: Station, contents: Contents, figures: Figures | None) -> Iterator[Task]:
    intake = contents.intake
    if held := list(intake.held):
        words = f"Mend {counted(len(held), 'file')} that could not be read"
        yield Task(words, "#files", f": {listed(held, _MOST_NAMED)}.")
    elif figures is None:
        yield Task("Put logs with readings of sunlight in the inbox, and run again.")
    yield from _finding_tasks(contents.findings)
    if figures and not is_order_in_doubt(figures, figures.whole, contents.findings):
        yield from _model_tasks(station, figures)
    yield from (_move_task(one, contents.findings) for one in contents.collectors if one.is_move_due)
    if intake.counts.rejected_rows:
        yield Task(f"Look at {counted(intake.counts.rejected_rows, 'rejected row')}", "#files", ".")
    yield from (Task(f"Check station.toml. {warning}") for warning in settings_warnings(station))


def _finding_tasks(findings: Sequence[Finding]) -> Iterator[Task]:
    """One for each kind that is open, in the words of its largest finding. A setting mends a past wrong clock too."""
    kinds: dict[tuple[str, bool, bool], list[Finding]] = {}
    for one in findings:
        if one.is_open or one.kind == "clock-shift":
            kinds.setdefault((one.kind, one.is_open, one.is_fault), []).append(one)
    shown = shown_findings(findings, is_index=True)
    for group in kinds.values():
        channels = list(dict.fromkeys(channel for one in group for channel in one.channels))
        largest = max(group, key=lambda one: abs(one.size or 0))
        earliest = min(group, key=lambda one: one.first) if largest.is_open else largest
        rest = f", {earliest.when}. {'For example: ' * (len(group) > 1)}{largest.message}"
        link = f"#finding-{shown.index(group[0]) + 1}" if group[0] in shown else "#findings"
        yield Task(largest.title(channels), link, rest)


def _model_tasks(station: Station, figures: Figures) -> Iterator[Task]:
    """A change of model, where another both fits better and keeps the limit on more planes."""
    whole, limit_pct = figures.whole, station.alerts.max_daily_error_pct
    if not whole.scores or len(settled_planes(whole)) < len(whole.scores):
        return
    best, tracked = whole.best_model, figures.model
    kept, kept_now = (
        sum(one[model].daily_error_pct <= limit_pct for one in whole.scores.values())
        for model in (best, tracked)
    )
    if kept > kept_now and whole.mean_nrmse_pct(best) < whole.mean_nrmse_pct(tracked) - NOTABLE_POINTS:
        where = f" on {kept} of {len(whole.scores)} planes, against {kept_now}" * (len(whole.scores) > 1)
        rest = f': with `model = "{best}"` in station.toml, the limit is kept{where}.'
        yield Task("Consider another model", "#models", rest)


def _move_task(tilts: CollectorTilts, findings: Sequence[Finding]) -> Task:
    assert tilts.standing
    standing = tilts.standing
    words = f"Set the collector “{tilts.collector.name}” to {degrees(standing['next_tilt'])}"
    start = "if it is not there already" if standing["tilt"] is None else f"from {degrees(standing['tilt'])}"
    rest = f" for {long_month(standing['month'])}, {start}."
    if tilts.advice and tilts.advice["basis"] != "measured":
        weather = "a typical year" if tilts.advice["basis"] == "typical-year" else "estimated weather"
        rest += f" This rests on {weather}, as too little of that season has been measured."
    if any(one.is_open and one.skews_scores and {*one.channels} & {*HORIZONTAL_CHANNELS} for one in findings):
        rest += " Mend the fault in the horizontal readings first, as it may change this advice."
    return Task(words, f"{tilts.stem}.html", rest)
