"""How a job on one station ends, with or without Prefect: its alerts, and what the operator is shown."""

import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from schemas.errors import TiltcoreError, UsageError
from schemas.settings import SETTINGS_FILE, load_station
from tiltcore import alerts, stages
from tiltcore.store import reading, summary

PIPELINE, SERVE = "pipeline", "serve"  # jobs, as are the names of the other flows


@dataclass(frozen=True)
class Result:
    """How a job on one station ended, in plain values that can come back from another process or machine.

    Only `serve` fills in `pass_trigger`, and only where it could be read.
    """

    folder: Path
    exit_status: int = 0
    error: str | None = None
    messages: tuple[str, ...] = ()
    held: dict[str, str] = field(default_factory=dict)
    advice: tuple[str, ...] = ()
    report: Path | None = None
    pass_trigger: str = ""

    @property
    def notices(self) -> list[str]:
        """The lines for standard error: all but the advice and the report's path."""
        held = [f"Held {file}: {why}" for file, why in self.held.items()]
        return [*self.messages, *held, *([f"Error: {self.error}"] if self.error else [])]

    @property
    def output(self) -> list[str]:
        """The lines for standard output."""
        return [*self.advice, *([f"Report: {self.report}"] if self.report else [])]


def station_folders(given: Iterable[Path]) -> list[Path]:
    """Return the folders, absolute and each once. A station.toml stands for its folder."""
    paths = (path.resolve() for path in given)
    return list(dict.fromkeys(path.parent if path.name == SETTINGS_FILE else path for path in paths))


def label_of(folder: Path, fleet: Iterable[Path]) -> str:
    """Return the folder's name, or its whole path where another of the fleet has that name too."""
    return str(folder) if sum(other.name == folder.name for other in fleet) > 1 else folder.name


def run_directly(folder: Path, today: date | None) -> Result:
    """Make a whole pass without Prefect, and return how it ended. Never raises."""

    def work() -> stages.Outcome:
        with alert_on_failure(folder, PIPELINE):
            return send_alerts(folder, PIPELINE, stages.run(folder, today=today))

    return result_of(folder, work)


def send_alerts(folder: Path, job: str, outcome: stages.Outcome) -> stages.Outcome:
    """Send the alerts and the heartbeat after a run that worked. Return its outcome, with any warnings."""
    station = load_station(folder)
    warnings = alerts.send_new_alerts(station)
    if job in (PIPELINE, "ingest") and not outcome.sources_down:
        warnings += alerts.call_heartbeat(station)
    alerts.clear_failures(folder, None if job == PIPELINE else job)
    return replace(outcome, messages=(*outcome.messages, *warnings))


@contextmanager
def alert_on_failure(folder: Path, job: str) -> Iterator[None]:
    """If the body raises, record the failure for `status` and send an alert."""
    try:
        yield
    except Exception as error:
        is_mistake = isinstance(error, UsageError)
        if not is_mistake:  # `status` finds a mistake in the settings by itself
            alerts.record_failure(folder, job, cause_of(error))
        if not is_mistake or any(folder.glob("*.duckdb")):  # a new station has someone at the keyboard
            for warning in alerts.send_failure(folder, job, cause_of(error)):
                error.add_note(warning)
        raise


def result_of(folder: Path, work: Callable[[], stages.Outcome]) -> Result:
    """Call `work`, and return how it ended. Never raises, so that one station does not stop a fleet."""
    try:
        outcome = work()
        station = load_station(folder)
        with reading(station) as store:
            rows = summary.current_advice(store)
            advice = tuple(dict.fromkeys(row.message for row in rows if row.message))
            kinds = summary.open_kinds(store)
    except Exception as error:
        if os.environ.get("TILTCORE_TRACEBACK"):
            traceback.print_exception(error)
        status = error.exit_status if isinstance(error, TiltcoreError) else 1
        return Result(folder, status, cause_of(error), tuple(dict.fromkeys(getattr(error, "__notes__", ()))))
    messages = tuple(message for message in outcome.messages if message not in advice)
    if kinds:
        messages += (f"Open findings: {', '.join(kinds)}. The report and `tiltcore status` explain them.",)
    index = station.reports_folder / "index.html"
    report = index if index.exists() else None
    status = int(bool(outcome.held or outcome.sources_down))
    return Result(folder, status, None, messages, outcome.held, advice, report)


def failed_result(folder: Path, job: str, cause: str) -> Result:
    """Record and alert a failure that the job could not report itself, as when its process died."""
    alerts.record_failure(folder, job, cause)
    return Result(folder, 1, cause, tuple(alerts.send_failure(folder, job, cause)))


def cause_of(error: Exception) -> str:
    """Return the error as a message for the operator."""
    if isinstance(error, TiltcoreError):
        return str(error)
    first_line = str(error).partition("\n")[0][:300]
    return (
        f"tiltcore met a fault that it did not expect ({type(error).__name__}: {first_line}). "
        "To report it, run again with the environment variable TILTCORE_TRACEBACK=1."
    )


def exit_status_of(statuses: Sequence[int]) -> int:
    """Return a fleet's exit status, which is 2 only where nothing at all was done."""
    return 2 if all(status == 2 for status in statuses) else int(any(statuses))
