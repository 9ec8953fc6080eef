"""The three answers at the top of a page: is the data sound, is the model within its limit, and which fits best?"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from schemas.channels import PUBLISHED_MODELS, SITE_MODEL
from schemas.settings import Station
from schemas.text import counted, listed
from tiltcore.report.contents import Intake
from tiltcore.report.figures import LEAST_DAYS, LEAST_HOURS, RECENT_DAYS, Figures, Period
from tiltcore.report.findings import Checks, Finding, State
from tiltcore.report.page import against_limit, number
from tiltcore.store import PEREZ_ON_SITE_HOURS

_DATA_QUESTION = "Is the data sound?"
_SOUND_PCT, _UNSOUND_PCT = 90, 50  # of coverage, and of readings that pass every check
_FEW_FAULTS_SHARE, _MANY_FAULTS_SHARE = 0.05, 0.5  # of the days, or of a plane's scored light
_FEW_REJECTED_SHARE = 0.01

_PAPER_LIMIT_PCT = 5  # the mean daily error that Wang et al. report for the coupled model
_NOTABLE_PCT, _MUCH_PCT = 10, 33  # of the light: left out, or modelled from GHI alone
_MOST_PLANES_TOLD = 5

_BEST_QUESTION = "Which model fits best?"
NOTABLE_POINTS, _CLOSE_POINTS = 1.0, 0.25  # of nRMSE
_MOST_NAMED = 4


@dataclass(frozen=True)
class Answer:
    """A few words, and the sentences that support them."""

    question: str
    state: State | None  # None for a plain fact, which is neither good nor bad
    words: str
    reasons: list[str]


def settled_planes(period: Period) -> list[str]:
    scores = {plane: models["coupled"] for plane, models in period.scores.items()}
    return [plane for plane, one in scores.items() if one.days >= LEAST_DAYS and one.hours >= LEAST_HOURS]


def is_best_in_doubt(period: Period) -> bool:
    """Return True if the best model may owe its place to a fault, as a faulty sensor favours one that errs its way."""
    sound = period.without_faults
    return len(sound.scores) < len(period.scores) or sound.best_model != period.best_model


def data_verdict(
    period: Period | None, findings: Sequence[Finding], checks: Checks, intake: Intake | None
) -> Answer:
    """Is the data sound? "Yes" needs enough days on which the sensors confirmed each other.

    `period` is None when nothing is stored. `intake` is for the whole record alone.
    """
    notes = list(_intake_reasons(intake)) if intake else []
    if period is None:
        return Answer(_DATA_QUESTION, "bad", "No readings", ["No reading of sunlight is stored.", *notes])
    faults = [one for one in findings if one.is_fault]
    has_lost_rows = intake is not None and bool(
        intake.held or intake.counts.rejected_rows > _FEW_REJECTED_SHARE * intake.counts.rows
    )
    state, words = _data_problem(period, faults, has_lost_rows) or _data_without_problem(
        period, faults, checks
    )
    reasons = [
        *_fault_reasons(period, faults),
        *notes,
        *_reading_reasons(period),
        *_unchecked_reasons(period, checks),
    ]
    return Answer(_DATA_QUESTION, state, words, reasons)


def _data_problem(period: Period, faults: Sequence[Finding], has_lost_rows: bool) -> tuple[State, str] | None:
    coverage_pct, passed = period.lowest_coverage_pct, _worst_passed(period)
    if coverage_pct is not None and passed is None:
        return "bad", "No daylight readings"
    passed_pct = passed[0] if passed else 100
    spoiling = [one for one in faults if one.kind != "gap"]  # gaps count in the coverage
    days_share = _days_of(period, [one for one in spoiling if not one.is_intermittent]) / max(
        period.sunlit_days, 1
    )
    faulty_share = max([days_share, *(pct / 100 for pct in period.faulty_pct.values())])
    if passed_pct < _UNSOUND_PCT or faulty_share >= _MANY_FAULTS_SHARE:
        return "bad", "No"
    if any(one.state == "bad" for one in spoiling):
        return "bad", "Not lately"
    if passed_pct < _SOUND_PCT or faulty_share > _FEW_FAULTS_SHARE:
        return "warn", "Only in part"
    is_patchy = coverage_pct is not None and coverage_pct < _SOUND_PCT
    if has_lost_rows or is_patchy or any(one.is_open and one.kind == "gap" for one in faults):
        return "warn", "It is incomplete"
    if any(one.is_intermittent for one in faults):
        return "warn", "Mostly"
    return None


def _data_without_problem(period: Period, faults: Sequence[Finding], checks: Checks) -> tuple[State, str]:
    if period.lowest_coverage_pct is None:
        return "unknown", "No sun to judge by"
    if period.sunlit_days < LEAST_DAYS:
        return "unknown", "Too little to tell"
    if checks == "pending":
        return "unknown", "Not yet checked"
    if checks == "some" or not _is_cross_checked(period):
        return "unknown", "No open fault" if faults else "No fault found"
    return "good", f"Yes, except on {counted(_days_of(period, faults), 'day')}" if faults else "Yes"


def _worst_passed(period: Period) -> tuple[float, str] | None:
    shares = [(one.passed_pct, name) for name, one in period.channels.items()]
    return min(((pct, name) for pct, name in shares if pct is not None), default=None)


def _is_cross_checked(period: Period) -> bool:
    return any(2 * one.closure_tested > one.readings for one in period.channels.values())


def _days_of(period: Period, faults: Sequence[Finding]) -> int:
    """The number of the period's days that any of these faults touches."""
    spans = {
        (max(one.days.start, period.first_day), min(one.days.stop, period.last_day + 1)) for one in faults
    }
    return len({day for span in spans for day in range(*span)})


def _fault_reasons(period: Period, faults: Sequence[Finding]) -> Iterator[str]:
    """The kinds that lasted longest come first."""
    past = "Faults" if any(one.is_in_archive for one in faults) else "Past faults"
    for is_ongoing, heading in ((True, "Open faults"), (False, past)):
        kinds = defaultdict(list)
        for one in faults:
            if one.is_ongoing == is_ongoing:
                kinds[one.kind].append(one)
        if groups := sorted(kinds.values(), key=lambda group: (-_days_of(period, group), group[0].kind)):
            yield f"{heading}: {', '.join(_kind_text(period, group) for group in groups)}."


def _kind_text(period: Period, faults: Sequence[Finding]) -> str:
    """Return text such as: dead sensor (dhi, on 2 days). One or two sensors are named."""
    channels = {channel for one in faults for channel in one.channels}
    days = counted(_days_of(period, faults), "day").replace(" ", "\N{NO-BREAK SPACE}")
    details = [listed(sorted(channels))] * (len(channels) <= 2) + [f"on {days}"] * (
        not faults[0].is_intermittent
    )
    return faults[0].name + f" ({', '.join(details)})" * bool(details)


def _intake_reasons(intake: Intake) -> Iterator[str]:
    if held := len(intake.held):
        yield f"{counted(held, 'file')} could not be read."
    if rejected := intake.counts.rejected_rows:
        yield f"{counted(rejected, 'row')} {'was' if rejected == 1 else 'were'} rejected."


def _reading_reasons(period: Period) -> Iterator[str]:
    passed = _worst_passed(period)
    if not period.coverages_pct:
        yield "The sun was below the horizon throughout."
    elif passed is None:
        yield "Nothing was logged while the sun was up."
    else:
        covered = {name: math.floor(pct) for name, pct in period.coverages_pct.items()}
        worst = min(covered, key=covered.__getitem__)
        share = number(covered[worst], 0, "%")
        if max(covered.values()) - covered[worst] > 5:
            yield f"The usable readings of {worst} cover {share} of the daylight."
        else:
            yield f"Usable readings cover {share} of the daylight."
        if passed[0] == 100:
            yield "No value fails a check."
        else:
            yield f"Up to {number(max(100 - passed[0], 0.1), 1, '%')} of the values fail a check ({passed[1]})."


def _unchecked_reasons(period: Period, checks: Checks) -> Iterator[str]:
    if _worst_passed(period) is None:
        return
    if period.sunlit_days < LEAST_DAYS:
        days = f"only {counted(period.sunlit_days, 'day')}" if period.sunlit_days else "no day"
        yield f"The horizontal readings are usable on {days}."
    if checks == "pending":
        yield "The newest readings have not been searched for faults yet."
    if lacking := period.unmeasured_components:
        yield f"{listed(lacking).capitalize()} light went unmeasured, so the sensors could not be cross-checked."
    elif not _is_cross_checked(period):
        yield "Most readings could not be cross-checked, global against direct and diffuse."
    if checks == "some":
        yield "Some faults could not be ruled out."


def limit_verdict(
    station: Station, model: str, figures: Figures | None, period: Period | None, findings: Sequence[Finding]
) -> Answer:
    """Is the tracked model within its limit? It is judged without the hours that a finding spoils."""
    limit_pct = station.alerts.max_daily_error_pct
    question = f"Is the {model} model within {limit_pct:g}\N{NO-BREAK SPACE}%?"
    if not station.planes:
        why = "A model is scored against a tilted sensor, and station.toml lists none under [[planes]]."
        return Answer(question, "unknown", "No tilted sensor", [why])
    if not (figures and period and period.scores):
        why = "No hour has the sun above 5° and sound readings, both horizontal and tilted."
        return Answer(question, "unknown", "Nothing to score", [why])

    sound = period.without_faults
    errors_pct, sound_pct = (
        {plane: scores[model].daily_error_pct for plane, scores in one.scores.items()}
        for one in (period, sound)
    )
    judged = settled_planes(sound)
    over = [plane for plane in judged if sound_pct[plane] > limit_pct]
    recent = figures.recent_errors_pct if period.is_whole else {}
    lately = {
        plane: recent[plane] for plane in judged if recent.get(plane, 0) > limit_pct and plane not in over
    }
    exceedances = [] if over else _exceedances(figures, period, findings, limit_pct)

    reasons = [f"On average it misses a day's total by {_on_planes(errors_pct, limit_pct)}."]
    if with_faults := {plane: pct for plane, pct in sound_pct.items() if period.faulty_pct[plane]}:
        reasons.append(f"Without the hours that a fault spoils: {_on_planes(with_faults, limit_pct)}.")
    reasons += _sample_size(station, period, judged)
    if lately:
        still = "still " * bool(with_faults)
        reasons.append(
            f"In the latest {RECENT_DAYS} days it {still}missed by {_on_planes(lately, limit_pct)}."
        )
    reasons += [*exceedances, *_light_caveats(period)]
    if judged and (model, limit_pct) != ("coupled", _PAPER_LIMIT_PCT):
        reasons.append(_paper_claim(sound, judged))
    is_over_with_faults = any(errors_pct[plane] > limit_pct for plane in judged)
    problem = _limit_problem(period, len(judged), len(over), bool(lately))
    return Answer(
        question, *(problem or _within_limit(period, is_over_with_faults, bool(exceedances))), reasons
    )


def _limit_problem(period: Period, judged: int, over: int, is_over_lately: bool) -> tuple[State, str] | None:
    planes = len(period.station.planes)
    if not judged:
        return "unknown", "Faults hide the answer" if settled_planes(period) else "Too little to tell"
    if over == judged:
        return "bad", "No"
    if is_over_lately:
        return "warn", f"Not in the latest {RECENT_DAYS} days"
    if over:
        return "warn", f"Only on {judged - over} of {planes} planes"
    if judged < planes:
        return "unknown", f"On the {counted(judged, 'plane')} judged"
    return None


def _within_limit(period: Period, is_over_with_faults: bool, has_exceedances: bool) -> tuple[State, str]:
    if any(one.light_left_out_pct > _MUCH_PCT for one in period.scored.values()):
        return "unknown", "Yes, on the part scored"
    if is_over_with_faults:
        return "warn", "Yes, without the faults"
    if has_exceedances:
        return "good", "Yes, overall"
    return "good", "Yes" if len(period.scores) == 1 else f"Yes, on all {len(period.scores)} planes"


def _sample_size(station: Station, period: Period, judged: Sequence[str]) -> Iterator[str]:
    settled = settled_planes(period)
    if not settled:
        most = max((models["coupled"] for models in period.scores.values()), key=lambda score: score.hours)
        scored = f"{counted(most.hours, 'hour')} on {counted(most.days, 'day')}"
        yield f"That is from {scored}; a verdict takes {LEAST_HOURS} hours on {LEAST_DAYS} days."
        return
    if days := [period.without_faults.scores[plane]["coupled"].days for plane in judged]:
        yield f"That is from {'at least ' * (min(days) < max(days))}{min(days):,} days."
    if faulty := [plane for plane in settled if plane not in judged]:
        yield f"Too few hours are free of faults to judge {listed(faulty, _MOST_PLANES_TOLD)}."
    if unsettled := [plane.name for plane in station.planes if plane.name not in settled]:
        yield f"Too little was scored to judge {listed(unsettled, _MOST_PLANES_TOLD)}."


def _exceedances(
    figures: Figures, period: Period, findings: Sequence[Finding], limit_pct: float
) -> list[str]:
    """Return a sentence on the times at which a model that keeps the limit over the period did not."""
    months = [one.without_faults for one in figures.months.values()] if period.is_whole else []
    is_over = [
        any(one.scores[plane][figures.model].daily_error_pct > limit_pct for plane in planes)
        for one in months
        if (planes := settled_planes(one))
    ]
    if any(is_over):
        return [f"It was over the limit in {sum(is_over)} of {counted(len(is_over), 'month')}."]
    if any(one.kind == "model-error" for one in findings):
        return [f"The findings show {RECENT_DAYS} days or more in which it was over the limit."]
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


def best_verdict(model: str, period: Period | None) -> Answer:
    """Which model fits best, and how does the coupled one compare with Perez's?"""
    if not (period and period.scores):
        why = f"The tilts rest on the {model} model, untested here."
        return Answer(
            _BEST_QUESTION,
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
    reasons += [_against_perez(period), *_site_gain(period), *_best_without_faults(period)]
    if len(settled_planes(period)) < len(period.scores):
        return Answer(
            _BEST_QUESTION, "unknown", f"{best}, so far", [*reasons, "Too few days were scored to be sure."]
        )
    if is_best_in_doubt(period):
        return Answer(_BEST_QUESTION, "unknown", f"Perhaps {best}", reasons)
    return Answer(_BEST_QUESTION, None, f"{best}, narrowly" if close else best, reasons)


def _best_without_faults(period: Period) -> Iterator[str]:
    sound = period.without_faults
    if len(sound.scores) < len(period.scores):
        yield "Faults in the readings may sway this."
    elif any(period.faulty_pct.values()):
        error = number(sound.mean_nrmse_pct(sound.best_model), 1, "%")
        yield f"Without the hours that a fault spoils, {sound.best_model} fits best, with {error}."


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
