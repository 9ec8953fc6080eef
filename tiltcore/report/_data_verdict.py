"""Is the data sound? The word is kept for enough days whose sensors bore each other out."""

import math
from collections.abc import Iterator, Sequence

from tiltcore.report._answer import LEAST_DAYS, Answer, State
from tiltcore.report._findings import Checks, Finding
from tiltcore.report._intake import Intake
from tiltcore.report._period import Period
from tiltcore.report._text import counted, listed, number

_QUESTION = "Is the data sound?"
_SOUND_PCT, _UNSOUND_PCT = 90, 50  # of coverage, and of readings that pass every check
_SHORT_FAULTS_SHARE = 0.05  # of the days
_FEW_REJECTED_SHARE = 0.01


def data_verdict(
    period: Period | None, findings: Sequence[Finding], checks: Checks, intake: Intake | None
) -> Answer:
    """`period` is None when nothing is stored. `intake` is for the whole record alone."""
    notes = list(_intake_reasons(intake)) if intake else []
    if period is None:
        return Answer(_QUESTION, "bad", "No readings", ["No reading of sunlight is stored.", *notes])
    faults = [one for one in findings if one.kind not in ("stale", "model-error")]
    has_lost_rows = intake is not None and bool(
        intake.held or intake.rejected_rows > _FEW_REJECTED_SHARE * intake.rows
    )
    state, words = _doubt(period, faults, has_lost_rows) or _clearance(period, faults, checks)
    reasons = [*_reading_reasons(period), *_fault_reasons(faults), *notes]
    return Answer(_QUESTION, state, words, [*reasons, *_limits(period, checks)])


def _doubt(period: Period, faults: Sequence[Finding], has_lost_rows: bool) -> tuple[State, str] | None:
    coverage_pct, passed = period.lowest_coverage_pct, _worst_passed(period)
    if coverage_pct is not None and passed is None:
        return "bad", "No daylight readings"
    if passed is not None and passed[0] < _UNSOUND_PCT:
        return "bad", "No"
    if open_count := sum(one.is_open for one in faults):
        return "bad", f"No: {counted(open_count, 'open finding')}"
    if passed is not None and (passed[0] < _SOUND_PCT or _faulty_share(period, faults) > _SHORT_FAULTS_SHARE):
        return "warn", "Only in part"
    if has_lost_rows or (coverage_pct is not None and coverage_pct < _SOUND_PCT):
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
    return "good", f"Sound, but for {counted(len(faults), 'finding')}" if faults else "Yes, it is sound"


def _worst_passed(period: Period) -> tuple[float, str] | None:
    shares = [(one.share_pct("good"), name) for name, one in period.channels.items()]
    return min(((pct, name) for pct, name in shares if pct is not None), default=None)


def _is_cross_checked(period: Period) -> bool:
    return any(2 * one.closure_tested > one.readings for one in period.channels.values())


def _faulty_share(period: Period, faults: Sequence[Finding]) -> float:
    """Gaps do not count here, as they do in the coverage."""
    days = {day for one in faults if one.kind != "gap" for day in one.days}
    return sum(period.first_day <= day <= period.last_day for day in days) / period.day_count


def _reading_reasons(period: Period) -> Iterator[str]:
    coverage_pct, passed = period.lowest_coverage_pct, _worst_passed(period)
    if coverage_pct is None:
        yield "The sun was below the horizon throughout."
    elif passed is None:
        yield "Nothing was logged while the sun was up."
    else:
        covered, flagged = number(math.floor(coverage_pct + 1e-6), 0, "%"), number(100 - passed[0], 1, "%")
        is_one = len(period.channels) == 1
        yield f"{'Coverage' if is_one else 'The lowest coverage of a sensor'} is {covered}."
        if passed[0] == 100:
            yield "No daylight reading is flagged."
        else:
            yield (
                f"Of its daylight readings, {flagged} are flagged."
                if is_one
                else f"The most flagged is {passed[1]}, on {flagged} of its daylight readings."
            )


def _fault_reasons(faults: Sequence[Finding]) -> Iterator[str]:
    for is_open, verbs in ((True, ("is open", "are open")), (False, ("has ended", "have ended"))):
        if kinds := [one.kind for one in faults if one.is_open == is_open]:
            yield f"{counted(len(kinds), 'finding')} {verbs[len(kinds) > 1]}: {listed(sorted(set(kinds)))}."


def _intake_reasons(intake: Intake) -> Iterator[str]:
    if held := len(intake.held):
        yield f"{counted(held, 'file')} could not be read and {'is' if held == 1 else 'are'} held."
    if rejected := intake.rejected_rows:
        yield f"{counted(rejected, 'row')} {'was' if rejected == 1 else 'were'} rejected."


def _limits(period: Period, checks: Checks) -> Iterator[str]:
    if _worst_passed(period) is None:
        return
    if period.sunlit_days < LEAST_DAYS:
        yield f"There is usable daylight on {counted(period.sunlit_days, 'day')}; a clean verdict takes {LEAST_DAYS}."
    elif checks == "some":
        yield "Some checks could not be made."
    if checks == "pending":
        yield "The newest readings have not been searched for faults yet."
    if not _is_cross_checked(period):
        yield "Most readings could not be tested by setting global against direct and diffuse."
