"""How a job on one station ends, with or without Prefect: its alerts, and what the operator is shown."""

import os
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from schemas.errors import TiltcoreError, UsageError
from schemas.settings import SETTINGS_FILE

if TYPE_CHECKING:
    from tiltcore.stages import Outcome

PIPELINE = "pipeline"


@dataclass(frozen=True)
class Result:
    """Plain values, so that it can come back from another process or machine."""

    folder: Path
    exit_status: int = 0
    error: str | None = None
    messages: tuple[str, ...] = ()
    held: dict[str, str] = field(default_factory=dict)
    advice: tuple[str, ...] = ()
    report: Path | None = None
    advice_grounds: str = ""

    @property
    def notices(self) -> list[str]:
        """All but the advice and the report's path."""
        held = [f"Held {file}: {why}" for file, why in self.held.items()]
        return [*self.messages, *held, *([f"Error: {self.error}"] if self.error else [])]

    @property
    def conclusions(self) -> list[str]:
        return [*self.advice, *([f"Report: {self.report}"] if self.report else [])]


def station_folders(given: Iterable[Path]) -> list[Path]:
    """Absolute, and each once. A station.toml stands for its folder."""
    paths = (path.resolve() for path in given)
    return list(dict.fromkeys(path.parent if path.name == SETTINGS_FILE else path for path in paths))


def label_of(folder: Path, fleet: Iterable[Path]) -> str:
    """The folder's name, or its whole path where another of the fleet has that name too."""
    return str(folder) if sum(other.name == folder.name for other in fleet) > 1 else folder.name


def run_directly(folder: Path, today: date | None) -> Result:
    from tiltcore import stages

    def work() -> "Outcome":
        return with_alerts(folder, PIPELINE, lambda: stages.run(folder, today=today), send_alerts)

    return result_of(folder, work)


def with_alerts(
    folder: Path, job: str, work: Callable[[], "Outcome"], alert: Callable[..., list[str]]
) -> "Outcome":
    """Do `work`, and then `alert`, which is `send_alerts` or a task of it, whether or not the work fails."""
    from tiltcore.stages import Outcome

    try:
        outcome = work()
    except Exception as error:
        for warning in alert(folder, job, cause_of(error), isinstance(error, UsageError)):
            error.add_note(warning)
        raise
    return Outcome((*outcome.messages, *alert(folder, job)), outcome.held)


def send_alerts(folder: Path, job: str, failure: str | None = None, is_mistake: bool = False) -> list[str]:
    """Returns warnings. A mistake in the call or the settings leaves no note, since `status` sees it anyway."""
    from schemas.settings import load_station
    from tiltcore.alerts import EVERY_JOB, forget_failures, note_failure, send_failure, send_news

    if failure is None:
        warnings = send_news(load_station(folder))
        forget_failures(folder, EVERY_JOB if job == PIPELINE else job)
        return warnings
    if not is_mistake:
        note_failure(folder, job, failure)
    elif not any(folder.glob("*.duckdb")):
        return []  # a station that is still being set up has someone at the keyboard
    return send_failure(folder, job, failure)


def result_of(folder: Path, work: Callable[[], "Outcome"]) -> Result:
    """Never raises, so that one station does not stop a fleet."""
    from schemas.settings import load_station
    from tiltcore.store.opening import reading
    from tiltcore.store.summary import advice_grounds, current_advice, open_kinds

    try:
        outcome = work()
        station = load_station(folder)
        with reading(station) as store:
            rows = current_advice(store)
            advice = tuple(dict.fromkeys(row["message"] for row in rows if row["message"]))
            kinds, grounds = open_kinds(store), advice_grounds(store, rows)
    except Exception as error:
        if os.environ.get("TILTCORE_TRACEBACK"):
            traceback.print_exception(error)
        status = error.exit_status if isinstance(error, TiltcoreError) else 1
        return Result(folder, status, cause_of(error), tuple(getattr(error, "__notes__", ())))
    messages = tuple(message for message in outcome.messages if message not in advice)
    if kinds:
        messages += (f"Open findings: {', '.join(kinds)}. The report and `tiltcore status` explain them.",)
    index = station.reports_folder / "index.html"
    report = index if index.exists() else None
    status = int(bool(outcome.held))
    return Result(folder, status, None, messages, outcome.held, advice, report, grounds)


def lost_result(folder: Path, job: str, cause: str) -> Result:
    """For a job whose process died, so that it could not speak for itself."""
    return Result(folder, 1, cause, tuple(send_alerts(folder, job, cause)))


def cause_of(error: Exception) -> str:
    if isinstance(error, TiltcoreError):
        return str(error)
    first_line = str(error).partition("\n")[0][:300]
    return (
        f"tiltcore met a fault that it did not expect ({type(error).__name__}: {first_line}). "
        "To report it, run again with the environment variable TILTCORE_TRACEBACK=1."
    )


def exit_status_of(statuses: Sequence[int]) -> int:
    """2 only where nothing at all was done."""
    return 2 if all(status == 2 for status in statuses) else int(any(statuses))
