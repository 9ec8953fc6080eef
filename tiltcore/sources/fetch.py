"""Fetches a station's sources side by side and records which are down; and makes the first fetch, for `init`."""

import os
import shutil
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from threading import Thread

from filelock import FileLock, Timeout
from pydantic import ValidationError

from schemas.errors import UsageError
from schemas.settings import Log, Station
from schemas.settings.logs import scheme_of
from tiltcore.sources.job import Job
from tiltcore.sources.source import (
    LONGEST_WAIT,
    VARIABLE,
    SourceError,
    SourceState,
    has_plain_password,
    logs_by_source,
    read_state,
    shown_url,
    split_password,
    write_state,
)

PASSWORD_VARIABLE = "LOGGER_PASSWORD"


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


@dataclass(frozen=True)
class NewSource:
    """The local copies, the keys for each [[logs]] table that reads them, and what to tell the user.

    `columns` are the channels whose column the kind of source fixes, as with WeeWX.
    """

    files: tuple[Path, ...]
    keys: dict[str, str]
    columns: dict[str, str]
    notes: tuple[str, ...]


def is_source_url(text: str) -> bool:
    """Whether an argument is a URL, and not a file's path."""
    return scheme_of(text) is not None


def fetch_new_source(
    folder: Path,
    url: str,
    *,
    inbox: str = "inbox",
    password_variable: str | None = None,
    key_file: str | Path | None = None,
    fingerprint: str | None = None,
) -> NewSource:
    """Fetch `url` into `folder`/`inbox`, under the files' own names. Raises UsageError if that fails.

    The password is the one in the URL, or in `password_variable`, or, for a URL with a user, in LOGGER_PASSWORD.
    The keys that are returned name an environment variable in its place.
    """
    bare_url, in_url = split_password(url.strip())
    keys, notes = {"source": _with_absolute_path(bare_url)}, []
    variable = password_variable or PASSWORD_VARIABLE
    has_user = "@" in bare_url.partition("://")[2].partition("/")[0]
    if VARIABLE.fullmatch(in_url):
        keys["password"] = in_url
    elif in_url or password_variable or (has_user and os.environ.get(variable)):
        keys["password"] = f"${{{variable}}}"
        notes.append(
            f"The password is not saved. Set the environment variable {variable} wherever tiltcore runs."
        )
    if key_file:
        keys["key_file"] = Path(key_file).expanduser().resolve().as_posix()
    if fingerprint:
        keys["fingerprint"] = fingerprint
    given = keys | {"files": f"{inbox}/*"} | ({"source": url.strip(), "password": ""} if in_url else {})
    try:
        log = Log.model_validate(given)
    except ValidationError as error:
        mistake = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise UsageError(f"The URL cannot be used: {mistake}") from None
    job = Job(folder.resolve(), [log], is_init=True)
    is_new_folder = not folder.exists()
    try:
        job.work_folder.mkdir(parents=True, exist_ok=True)
        job.run()
    except SourceError as error:
        if is_new_folder and not job.received_bytes:  # otherwise the next call goes on from what came
            shutil.rmtree(folder, ignore_errors=True)
        raise UsageError(f"{shown_url(log)} cannot be fetched. {error}") from None
    except OSError as error:
        raise UsageError(f"{folder} cannot be written: {error.strerror}.") from None
    return NewSource(tuple(dict.fromkeys(job.copies)), keys, job.known_columns, (*job.messages, *notes))


def _with_absolute_path(url: str) -> str:
    """On the command line a path starts from the current folder, but in station.toml from the station's."""
    path = url.partition("://")[2]
    if scheme_of(url) != "weewx" or path.startswith(("/", "~", "$")):
        return url
    return f"weewx:///{Path(path).resolve().as_posix().lstrip('/')}"
