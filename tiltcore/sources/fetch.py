"""Fetches all of a station's sources side by side, and records which of them are down."""

from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from threading import Thread

from filelock import FileLock, Timeout

from schemas.settings import Log, Station
from tiltcore.sources.address import SourceError, has_plain_password
from tiltcore.sources.job import Job
from tiltcore.sources.state import LONGEST_WAIT, SourceState, logs_by_source, read_state, write_state


@dataclass(frozen=True)
class Fetched:
    """What the operator should be told, and the sources that are down. Each of those has a message too."""

    messages: tuple[str, ...] = ()
    failed: tuple[SourceState, ...] = ()


def fetch_logs(station: Station, *, back_off: bool = False) -> Fetched:
    """Bring the local copies of every source up to date. A source that is down raises no error.

    With `back_off`, as for scheduled passes, a source that is down is left alone until its `next_try`.
    """
    fetches = [_in_thread(station, logs, back_off) for logs in logs_by_source(station)]
    results = [fetch.result() for fetch in fetches]
    return Fetched(
        tuple(message for result in results for message in result.messages),
        tuple(state for result in results for state in result.failed),
    )


def _in_thread(station: Station, logs: list[Log], back_off: bool) -> Future[Fetched]:
    """An executor's threads would keep the program alive after Ctrl-C, until their transfers end."""
    result: Future[Fetched] = Future()

    def fetch() -> None:
        try:
            result.set_result(_fetch_source(station, logs, back_off))
        except Exception as error:
            result.set_exception(error)

    Thread(target=fetch, daemon=True).start()
    return result


def _fetch_source(station: Station, logs: list[Log], back_off: bool) -> Fetched:
    earlier_logs = station.logs[: station.logs.index(logs[0])]
    job = Job(station.folder, logs, [log.files for log in earlier_logs if log.source], station.site.zone)
    state = read_state(station, job.keys)
    if has_plain_password(job.keys):
        job.messages.append(
            f"Warning: the password of {state.url} stands in station.toml. Put it in an environment variable, "
            'and write password = "${LOGGER_PASSWORD}".'
        )
    try:
        job.work_folder.mkdir(parents=True, exist_ok=True)
        with FileLock(job.work_folder / "lock", timeout=job.timeout_s):
            state = read_state(station, job.keys)
            if not (back_off and _is_waiting(state, datetime.now(station.site.zone))):
                state = _try_source(station, job, state)
                write_state(station, job.keys, state)
    except Timeout:
        job.messages.append(f"Another run is fetching {state.url}, so this one goes on without it.")
    except OSError as error:
        reason = f"{job.work_folder} cannot be written: {error.strerror}."
        state = state.after_failure(datetime.now(station.site.zone), reason)
    return Fetched((*job.messages, state.message), (state,)) if state.is_down else Fetched((*job.messages,))


def _is_waiting(state: SourceState, now: datetime) -> bool:
    """A try that is further off than the longest wait means that the clock was set back."""
    return state.next_try is not None and now < state.next_try <= now + LONGEST_WAIT


def _try_source(station: Station, job: Job, state: SourceState) -> SourceState:
    try:
        job.run()
    except SourceError as error:
        return state.after_failure(datetime.now(station.site.zone), str(error))
    if state.is_down:
        job.messages.append(f"Source {state.url} is up again.")
    return state.after_success(datetime.now(station.site.zone))
