"""The first fetch, from which `tiltcore init` writes a station's settings."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from schemas.errors import UsageError
from schemas.settings import Log
from schemas.settings.sources import scheme_of
from tiltcore.sources.address import VARIABLE, SourceError, shown_url, split_password
from tiltcore.sources.job import Job

PASSWORD_VARIABLE = "LOGGER_PASSWORD"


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
