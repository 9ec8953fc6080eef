"""One answer of the verdict, and what any answer on the models may rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tiltcore.report._figures import Figures
from tiltcore.report._findings import Finding
from tiltcore.report._period import Period
from tiltcore.report._text import listed

LEAST_DAYS, LEAST_HOURS = 7, 30  # fewer are one spell of weather, and settle nothing
State = Literal["good", "warn", "bad", "unknown"]


@dataclass(frozen=True)
class Answer:
    """A few words, and the sentences that bear them out."""

    question: str
    state: State | None  # None for a plain fact, which is neither good nor bad
    words: str
    reasons: list[str]


def settled_planes(period: Period) -> list[str]:
    scores = {plane: models["coupled"] for plane, models in period.scores.items()}
    return [plane for plane, one in scores.items() if one.days >= LEAST_DAYS and one.hours >= LEAST_HOURS]


def fault_caveat(figures: Figures, period: Period, findings: Sequence[Finding]) -> list[str]:
    """A sentence, if days with a fault are among those scored."""
    names = {one.name for one in findings if one.skews_scores and _was_scored(figures, period, one)}
    return [f"Days with a fault are in the scores: {listed(sorted(names))}."] if names else []


def _was_scored(figures: Figures, period: Period, finding: Finding) -> bool:
    """Days before those that the page draws are not looked up, and are taken to be scored."""
    planes = {plane.name for plane in period.station.planes}
    is_on_planes_alone = planes.issuperset(finding.channels)
    touched = [plane for plane in period.scores if plane in finding.channels or not is_on_planes_alone]
    days = range(max(finding.days.start, period.first_day), min(finding.days.stop, period.last_day + 1))
    return any(
        day < period.chart_days.start or day in figures.model_days[plane] for plane in touched for day in days
    )
