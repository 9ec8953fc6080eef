"""Is the data sound? The word is kept for enough days whose sensors bore each other out."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from schemas.text import listed
from tiltcore.report.answer import FEW_DAYS_SHARE, LEAST_DAYS, Answer, State
from tiltcore.report.findings import Checks, Finding
from tiltcore.report.intake import Intake
from tiltcore.report.period import Period
from tiltcore.report.text import counted, number

_QUESTION = "Is the data sound?"
_SOUND_PCT, _UNSOUND_PCT = 90, 50  # of coverage, and of readings that pass every check
_MOST_DAYS_SHARE = 0.5
_FEW_REJECTED_SHARE = 0.01


def data_verdict(
    period: Period | None, findings: Sequence[Finding], checks: Checks, intake: Intake | None
) -> Answer:
    """`period` is None when nothing is stored. `intake` is for the whole record alone."""
    notes = list(_intake_reasons(intake)) if intake else []
    if period is None:
        return Answer(_QUESTION, "bad", "No readings", ["No reading of sunlight is stored.", *notes])
    faults = [one for one in findings if one.is_fault]
    has_lost_rows = intake is not None and bool(
        intake.held or intake.rejected_rows > _FEW_REJECTED_SHARE * intake.rows
    )
    state, words = _doubt(period, faults, has_lost_rows) or _clearance(period, faults, checks)
    reasons = [*_fault_reasons(period, faults), *notes, *_reading_reasons(period), *_limits(period, checks)]
    return Answer(_QUESTION, state, words, reasons)


def _doubt(period: Period, faults: Sequence[Finding], has_lost_rows: bool) -> tuple[State, str] | None:
    coverage_pct, passed = period.lowest_coverage_pct, _worst_passed(period)
    if coverage_pct is not None and passed is None:
        return "bad", "No daylight readings"
    passed_pct = passed[0] if passed else 100
    spoiling = [one for one in faults if one.kind != "gap"]  # gaps count in the coverage
    faulty_share = _days_of(period, spoiling) / max(period.sunlit_days, 1)
    if passed_pct < _UNSOUND_PCT or faulty_share >= _MOST_DAYS_SHARE:
        return "bad", "No"
    if any(one.is_open for one in spoiling):
        return "bad", "Not lately"
    if passed_pct < _SOUND_PCT or faulty_share > FEW_DAYS_SHARE:
        return "warn", "Only in part"
    is_patchy = coverage_pct is not None and coverage_pct < _SOUND_PCT
    if has_lost_rows or is_patchy or any(one.is_open for one in faults):
        return "warn", "It is incomplete"
    return None


def _clearance(period: Period, faults: Sequence[Finding], checks: Checks) -> tuple[State, str]:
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
    days = {day for one in faults for day in one.days}
    return sum(period.first_day <= day <= period.last_day for day in days)


def _fault_reasons(period: Period, faults: Sequence[Finding]) -> Iterator[str]:
    """The kinds that lasted longest come first."""
    for is_open, heading in ((True, "Open faults"), (False, "Past faults")):
        kinds = defaultdict(list)
        for one in faults:
            if one.is_open == is_open:
                kinds[one.kind].append(one)
        if groups := sorted(kinds.values(), key=lambda group: (-_days_of(period, group), group[0].kind)):
            yield f"{heading}: {', '.join(_kind_text(period, group) for group in groups)}."


def _kind_text(period: Period, faults: Sequence[Finding]) -> str:
    """Such as: dead sensor (dhi, on 2 days). The sensor is named if there is only one."""
    channels = {channel for one in faults for channel in one.channels}
    days = counted(_days_of(period, faults), "day").replace(" ", "\N{NO-BREAK SPACE}")
    return f"{faults[0].name} ({f'{min(channels)}, ' * (len(channels) == 1)}on {days})"


def _intake_reasons(intake: Intake) -> Iterator[str]:
    if held := len(intake.held):
        yield f"{counted(held, 'file')} could not be read."
    if rejected := intake.rejected_rows:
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


def _limits(period: Period, checks: Checks) -> Iterator[str]:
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
