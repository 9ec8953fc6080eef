"""Which model fits best, and how does the coupled one stand against Perez's?"""

from collections.abc import Iterator, Sequence

from schemas.channels import PUBLISHED_MODELS, SITE_MODEL
from schemas.text import listed
from tiltcore.report.answer import LEAST_DAYS, Answer, is_order_in_doubt, settled_planes
from tiltcore.report.figures import Figures
from tiltcore.report.findings import Finding
from tiltcore.report.period import Period
from tiltcore.report.text import number
from tiltcore.store.report_months import PEREZ_ON_SITE_HOURS

_QUESTION = "Which model fits best?"
NOTABLE_POINTS, _CLOSE_POINTS = 1.0, 0.25  # of nRMSE
_MOST_NAMED = 4


def best_verdict(
    model: str, figures: Figures | None, period: Period | None, findings: Sequence[Finding]
) -> Answer:
    if not (figures and period and period.scores):
        why = f"The tilts rest on the {model} model, untested here."
        return Answer(
            _QUESTION,
            "unknown",
            "Not known",
            [why if not period or period.is_whole else "No model was scored in this month."],
        )
    best = period.best_model
    least_pct = period.mean_nrmse_pct(best)
    close = [
        one
        for one in PUBLISHED_MODELS
        if one != best and period.mean_nrmse_pct(one) < least_pct + _CLOSE_POINTS
    ]
    averaged = " averaged over the planes" * (len(period.scores) > 1)
    reasons = [
        f"Its hourly error, {number(least_pct, 1, '%')}{averaged}, is the least of the published models."
    ]
    if close:
        reasons.append(f"Nearly as good: {listed(sorted(close, key=period.mean_nrmse_pct), _MOST_NAMED)}.")
    reasons += [_against_perez(period), *_site_gain(period)]
    if len(settled_planes(period)) < len(period.scores):
        return Answer(
            _QUESTION, "unknown", f"{best}, so far", [*reasons, "Too few days were scored to be sure."]
        )
    if is_order_in_doubt(figures, period, findings):
        return Answer(
            _QUESTION, "unknown", f"Perhaps {best}", [*reasons, "The days with a fault may sway this."]
        )
    return Answer(_QUESTION, None, f"{best}, narrowly" if close else best, reasons)


def _against_perez(period: Period) -> str:
    """Compared as they are printed, so that the words agree with the tables."""
    errors_pct = {
        plane: (round(one["coupled"].nrmse_pct, 1), round(one["perez"].nrmse_pct, 1))
        for plane, one in period.scores.items()
    }
    behind = {plane: round(coupled - perez, 1) for plane, (coupled, perez) in errors_pct.items()}
    worst = max(behind, key=behind.__getitem__)
    if behind[worst] <= 0:
        return "The coupled model is no worse than Perez."
    is_notable = behind[worst] >= NOTABLE_POINTS
    worse = [
        plane for plane, points in behind.items() if (points >= NOTABLE_POINTS if is_notable else points > 0)
    ]
    where = f" on {listed(worse, _MOST_NAMED)}" if len(behind) > 1 else ""
    coupled, perez = (number(pct, 1, "%") for pct in errors_pct[worst])
    figures = f"{coupled} against {perez}" + f" on {worst}" * (len(worse) > 1)
    return f"The coupled model is {'' if is_notable else 'slightly '}worse than Perez{where}: {figures}."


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
