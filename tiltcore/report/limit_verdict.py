"""Is the tracked model within its limit? That is not settled on a few days, or on a small part of the light."""

from collections.abc import Iterator, Mapping, Sequence

from schemas.settings import Station
from schemas.text import listed
from tiltcore.report.answer import LEAST_DAYS, LEAST_HOURS, Answer, State, settled_planes, skewed_days
from tiltcore.report.figures import Figures
from tiltcore.report.findings import Finding
from tiltcore.report.period import Period
from tiltcore.report.text import against_limit, counted, number

_PAPER_LIMIT_PCT = 5  # the mean daily error that Wang et al. report for the coupled model
_RECENT_DAYS = 30
_NOTABLE_PCT, _MUCH_PCT = 10, 33  # of the light: left out, or modelled from GHI alone
_MOST_PLANES_TOLD = 5


def limit_verdict(
    station: Station, model: str, figures: Figures | None, period: Period | None, findings: Sequence[Finding]
) -> Answer:
    limit_pct = station.alerts.max_daily_error_pct
    question = f"Is the {model} model within {limit_pct:g}\N{NO-BREAK SPACE}%?"
    if not station.planes:
        why = "A model is scored against a tilted sensor, and station.toml lists none under [[planes]]."
        return Answer(question, "unknown", "No tilted sensor", [why])
    if not (figures and period and period.scores):
        why = "No hour has the sun above 5° and sound readings, both horizontal and tilted."
        return Answer(question, "unknown", "Nothing to score", [why])

    errors_pct = {plane: scores[model].daily_error_pct for plane, scores in period.scores.items()}
    settled = settled_planes(period)
    over = [plane for plane in settled if errors_pct[plane] > limit_pct]
    recent = _recent_errors_pct(figures, period)
    lately = {plane: pct for plane, pct in recent.items() if pct > limit_pct and plane not in over}
    lapses = [] if over else _lapses(figures, period, findings, limit_pct)

    reasons = [f"On average it misses a day's total by {_on_planes(errors_pct, limit_pct)}."]
    reasons += _extent(station, period, settled)
    if lately:
        reasons.append(f"In the last {_RECENT_DAYS} days it missed by {_on_planes(lately, limit_pct)}.")
    reasons += [*lapses, *_light_caveats(period)]
    if skewed := skewed_days(figures, period, findings):
        faults = listed(sorted(set(skewed.values())))
        reasons.append(f"The scores include {counted(len(skewed), 'day')} with a fault: {faults}.")
    if settled and (model, limit_pct) != ("coupled", _PAPER_LIMIT_PCT):
        reasons.append(_paper_claim(period, settled))
    doubt = _doubt(len(station.planes), len(settled), len(over), bool(lately))
    return Answer(question, *(doubt or _clearance(period, bool(lapses))), reasons)


def _doubt(planes: int, settled: int, over: int, is_over_lately: bool) -> tuple[State, str] | None:
    if not settled:
        return "unknown", "Too little to tell"
    if over == settled:
        return "bad", "No"
    if is_over_lately:
        return "warn", "Not lately"
    if over:
        return "warn", f"Only on {settled - over} of {planes} planes"
    if settled < planes:
        return "unknown", f"On the {counted(settled, 'plane')} judged"
    return None


def _clearance(period: Period, has_lapses: bool) -> tuple[State, str]:
    if any(one.light_left_out_pct > _MUCH_PCT for one in period.scored.values()):
        return "unknown", "Yes, on the part scored"
    if has_lapses:
        return "good", "Yes, overall"
    return "good", "Yes" if len(period.scores) == 1 else f"Yes, on all {len(period.scores)} planes"


def _extent(station: Station, period: Period, settled: Sequence[str]) -> Iterator[str]:
    scores = [models["coupled"] for models in period.scores.values()]
    if not settled:
        most = max(scores, key=lambda score: score.hours)
        scored = f"{counted(most.hours, 'hour')} on {counted(most.days, 'day')}"
        yield f"That is from {scored}; a verdict takes {LEAST_HOURS} hours on {LEAST_DAYS} days."
        return
    days = [period.scores[plane]["coupled"].days for plane in settled]
    yield f"That is from {'at least ' * (min(days) < max(days))}{min(days):,} days."
    if unsettled := [plane.name for plane in station.planes if plane.name not in settled]:
        yield f"Too little was scored to judge {listed(unsettled, _MOST_PLANES_TOLD)}."


def _lapses(figures: Figures, period: Period, findings: Sequence[Finding], limit_pct: float) -> list[str]:
    """Times at which a model that keeps the limit over the period did not."""
    months = [one for one in figures.months.values() if settled_planes(one)] if period.is_whole else []
    over = sum(
        any(one.scores[plane][figures.model].daily_error_pct > limit_pct for plane in settled_planes(one))
        for one in months
    )
    if over:
        return [f"It was over the limit in {over} of {counted(len(months), 'month')}."]
    if any(one.kind == "model-error" for one in findings):
        return [f"The findings show {_RECENT_DAYS} days or more in which it was over the limit."]
    return []


def _light_caveats(period: Period) -> Iterator[str]:
    up_to = "up to " * (len(period.scored) > 1)
    left_out_pct = max(one.light_left_out_pct for one in period.scored.values())
    split_pct = max(one.split_pct for one in period.scored.values())
    if left_out_pct >= _NOTABLE_PCT:
        yield f"The scores leave out {up_to}{number(left_out_pct, 0, '%')} of the measured light."
    if split_pct >= _NOTABLE_PCT:
        part = "" if split_pct > 99.5 else f" for {up_to}{number(split_pct, 0, '%')} of the light"
        yield f"Direct and diffuse were estimated from global{part}, so this tests that estimate too."


def _recent_errors_pct(figures: Figures, period: Period) -> dict[str, float]:
    """A long record's good years must not hide a bad month at its end."""
    errors_pct = {}
    for plane in period.scores if period.is_whole else ():
        known = figures.model_days[plane]
        days = [known[day] for day in period.chart_days[-_RECENT_DAYS:] if day in known]
        if len(days) >= LEAST_DAYS:
            errors_pct[plane] = 100 * sum(abs(day.error) for day in days) / sum(day.measured for day in days)
    return errors_pct


def _on_planes(errors_pct: Mapping[str, float], limit_pct: float) -> str:
    told = [f"{against_limit(pct, limit_pct, '%')} on {plane}" for plane, pct in errors_pct.items()]
    if len(told) <= _MOST_PLANES_TOLD:
        return listed(told)
    ranked = sorted(zip(errors_pct.values(), told, strict=True))
    return f"between {ranked[0][1]} and {ranked[-1][1]}"


def _paper_claim(period: Period, settled: Sequence[str]) -> str:
    errors_pct = {plane: period.scores[plane]["coupled"].daily_error_pct for plane in settled}
    over = {plane: pct for plane, pct in errors_pct.items() if pct > _PAPER_LIMIT_PCT}
    claim = f"the {number(_PAPER_LIMIT_PCT, 0, '%')} that its authors report"
    if over:
        return f"The coupled model is over {claim}: {_on_planes(over, _PAPER_LIMIT_PCT)}."
    return f"The coupled model keeps to {claim} on {listed(settled, _MOST_PLANES_TOLD)}."
