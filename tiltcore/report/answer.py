"""One answer of the verdict, and what any answer on the models may rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tiltcore.report.figures import Figures
from tiltcore.report.findings import Finding
from tiltcore.report.period import Period

LEAST_DAYS, LEAST_HOURS = 7, 30  # fewer are one spell of weather, and settle nothing
FEW_DAYS_SHARE = 0.05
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


def skewed_days(figures: Figures, period: Period, findings: Sequence[Finding]) -> dict[int, str]:
    """The days that were scored although they have a fault, and its name."""
    return {
        day: one.name for one in findings if one.skews_scores for day in _scored_days(figures, period, one)
    }


def is_order_in_doubt(figures: Figures, period: Period, findings: Sequence[Finding]) -> bool:
    """A faulty sensor favours whichever model happens to err its way."""
    return len(skewed_days(figures, period, findings)) > FEW_DAYS_SHARE * period.sunlit_days


def _scored_days(figures: Figures, period: Period, finding: Finding) -> list[int]:
    """Days before those that the page draws are not looked up, and are taken to be scored."""
    is_on_planes_alone = {plane.name for plane in period.station.planes}.issuperset(finding.channels)
    touched = [
        figures.model_days[plane]
        for plane in period.scores
        if plane in finding.channels or not is_on_planes_alone
    ]
    days, drawn = (
        range(max(finding.days.start, period.first_day), min(finding.days.stop, period.last_day + 1)),
        period.chart_days,
    )
    return [day for day in days if any(day not in drawn or day in scored for scored in touched)]
