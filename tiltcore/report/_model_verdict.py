"""Is the tracked model within its limit, and which model fits best? Neither is settled on a few days."""

from collections.abc import Iterator, Mapping, Sequence

from schemas._names import SITE_MODEL
from schemas._station import Station
from tiltcore.report._answer import LEAST_DAYS, Answer, State
from tiltcore.report._figures import Figures
from tiltcore.report._findings import Finding
from tiltcore.report._period import RECENT_DAYS, Period
from tiltcore.report._text import against_limit, counted, listed, number
from tiltcore.store._report import PEREZ_ON_SITE_HOURS

_PAPER_LIMIT_PCT = 5  # the mean daily error that Wang et al. report for the coupled model
_LEAST_HOURS = 30
_NOTABLE_POINTS = 1.0  # of nRMSE
_SENSOR_FAULTS = ("clock-shift", "orientation", "drift", "scale", "snow")
_BEST_QUESTION = "Which model fits best?"


def unscored_verdicts(station: Station, model: str) -> list[Answer]:
    """Both answers, where no hour was scored."""
    if not station.planes:
        words, why = "No tilted sensor", "It takes a tilted sensor, under [[planes]], to score a model."
    else:
        words, why = (
            "Nothing to score",
            "No hour has the sun above 5° and unflagged readings of every sensor.",
        )
    return [
        Answer(_limit_question(station, model), "unknown", words, [why]),
        Answer(
            _BEST_QUESTION, "unknown", "Not known", [f"The tilts rest on the {model} model, untested here."]
        ),
    ]


def _limit_question(station: Station, model: str) -> str:
    return f"Is the {model} model within {station.alerts.max_daily_error_pct:g}\N{NO-BREAK SPACE}%?"


def _settled_planes(period: Period) -> list[str]:
    scores = {plane: models["coupled"] for plane, models in period.scores.items()}
    return [plane for plane, one in scores.items() if one.days >= LEAST_DAYS and one.hours >= _LEAST_HOURS]


def limit_verdict(station: Station, figures: Figures, period: Period, findings: Sequence[Finding]) -> Answer:
    model, limit_pct = figures.model, station.alerts.max_daily_error_pct
    errors_pct = {plane: scores[model].daily_error_pct for plane, scores in period.scores.items()}
    settled = _settled_planes(period)
    over = [plane for plane in settled if errors_pct[plane] > limit_pct]
    unsettled = [plane.name for plane in station.planes if plane.name not in settled]
    lately = {plane: pct for plane, pct in _recent_errors_pct(figures, period).items() if pct > limit_pct}
    lately = {plane: pct for plane, pct in lately.items() if plane not in over}

    reasons = [f"Its daily error is {_on_planes(errors_pct, limit_pct)}."]
    if lately:
        reasons.append(f"In the last {RECENT_DAYS} days of the record it is {_on_planes(lately, limit_pct)}.")
    if period.is_whole and not over:
        reasons += _months_over(figures, limit_pct)
    if not settled:
        most = max((scores[model] for scores in period.scores.values()), key=lambda score: score.hours)
        scored = f"{counted(most.hours, 'hour')} on {counted(most.days, 'day')}"
        reasons.append(f"That is from {scored}; a verdict takes {_LEAST_HOURS} hours on {LEAST_DAYS} days.")
    elif unsettled:
        reasons.append(f"Too little was scored to judge {listed(unsettled)}.")
    if (over or lately) and any(one.kind in _SENSOR_FAULTS for one in findings):
        reasons.append("A finding below may be the cause, and not the model.")
    if settled and (model, limit_pct) != ("coupled", _PAPER_LIMIT_PCT):
        reasons.append(_paper_claim(period, settled))
    state, words = _limit_words(len(station.planes), len(settled), len(over), bool(lately))
    return Answer(_limit_question(station, model), state, words, reasons)


def _limit_words(planes: int, settled: int, over: int, is_over_lately: bool) -> tuple[State, str]:
    if not settled:
        return "unknown", "Too little to tell"
    if over == settled:
        return "bad", "No"
    if is_over_lately:
        return "warn", "Not lately"
    if settled - over < planes:
        return "warn" if over else "unknown", f"On {settled - over} of {planes} planes"
    return "good", "Yes" if planes == 1 else f"Yes, on all {planes} planes"


def _months_over(figures: Figures, limit_pct: float) -> list[str]:
    months = [one for one in figures.periods.values() if not one.is_whole and _settled_planes(one)]
    over = [
        one
        for one in months
        if any(one.scores[plane][figures.model].daily_error_pct > limit_pct for plane in _settled_planes(one))
    ]
    return [f"It was over the limit in {len(over)} of {counted(len(months), 'month')}."] if over else []


def _recent_errors_pct(figures: Figures, period: Period) -> dict[str, float]:
    """A long record's good years must not hide a bad month at its end."""
    errors_pct = {}
    for plane in period.scores if period.is_whole else ():
        known = figures.model_days[plane]
        days = [known[day] for day in period.chart_days[-RECENT_DAYS:] if day in known]
        if len(days) >= LEAST_DAYS:
            errors_pct[plane] = 100 * sum(abs(day.error) for day in days) / sum(day.measured for day in days)
    return errors_pct


def _on_planes(errors_pct: Mapping[str, float], limit_pct: float) -> str:
    return listed([f"{against_limit(pct, limit_pct, '%')} on {plane}" for plane, pct in errors_pct.items()])


def _paper_claim(period: Period, settled: Sequence[str]) -> str:
    errors_pct = {plane: period.scores[plane]["coupled"].daily_error_pct for plane in settled}
    over = {plane: pct for plane, pct in errors_pct.items() if pct > _PAPER_LIMIT_PCT}
    claim = f"the {number(_PAPER_LIMIT_PCT, 0, '%')} that its authors report"
    if over:
        return f"The coupled model misses {claim}, with {_on_planes(over, _PAPER_LIMIT_PCT)}."
    return f"The coupled model keeps to {claim} on {listed(settled)}."


def best_verdict(period: Period) -> Answer:
    best = period.best_model
    averaged = ", averaged over the planes" if len(period.scores) > 1 else ""
    error = number(period.mean_nrmse_pct(best), 1, "%")
    reasons = [f"Of the published models it has the least hourly error: {error}{averaged}."]
    reasons += [_against_perez(period), *_site_gain(period)]
    if len(_settled_planes(period)) < len(period.scores):
        return Answer(
            _BEST_QUESTION, "unknown", f"{best}, so far", [*reasons, "Too few days were scored to be sure."]
        )
    return Answer(_BEST_QUESTION, None, best, reasons)


def _against_perez(period: Period) -> str:
    behind = {
        plane: one["coupled"].nrmse_pct - one["perez"].nrmse_pct for plane, one in period.scores.items()
    }
    worse = [plane for plane, points in behind.items() if points >= _NOTABLE_POINTS]
    if worse:
        worst = max(worse, key=behind.__getitem__)
        coupled, perez = (number(period.scores[worst][one].nrmse_pct, 1, "%") for one in ("coupled", "perez"))
        where = f" on {worst}" if len(worse) > 1 else ""
        return f"The coupled model is worse than Perez on {listed(worse)}: {coupled} against {perez}{where}."
    if max(behind.values()) > 0.05:
        return "The coupled model is less than a point behind Perez."
    return "The coupled model is no worse than Perez."


def _site_gain(period: Period) -> Iterator[str]:
    """The site model has no first week, so it is set against Perez on its own hours."""
    learned = [
        one for one in period.scores.values() if SITE_MODEL in one and one[SITE_MODEL].days >= LEAST_DAYS
    ]
    if len(learned) == len(period.scores):
        site, perez = (
            number(sum(one[model].nrmse_pct for one in learned) / len(learned), 1, "%")
            for model in (SITE_MODEL, PEREZ_ON_SITE_HOURS)
        )
        yield f"The site model, learned here, has {site} where Perez has {perez}."


def better_model(station: Station, figures: Figures, period: Period) -> str | None:
    """A published model to change to: one that keeps the limit on more planes than the tracked one, and fits better."""
    if not period.scores or len(_settled_planes(period)) < len(period.scores):
        return None
    best, tracked, limit_pct = period.best_model, figures.model, station.alerts.max_daily_error_pct
    kept = {
        model: sum(one[model].daily_error_pct <= limit_pct for one in period.scores.values())
        for model in (best, tracked)
    }
    is_better = period.mean_nrmse_pct(best) < period.mean_nrmse_pct(tracked) - _NOTABLE_POINTS
    return best if is_better and kept[best] > kept[tracked] else None
