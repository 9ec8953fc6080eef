"""What is known of a source without contacting it: its address, its secrets, and whether it was up.

The state is kept in small files in the station's folder, so that it needs neither the store nor its lock.
"""

import hashlib
import json
import os
import re
from base64 import b64encode
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from schemas.settings import Log, SourceKeys, Station
from schemas.settings.logs import SOURCE_SCHEMES

VARIABLE = re.compile(r"\$\{(\w+)\}")
# A password may hold any character, so it runs to the last "@". "host:8080/a@b" has a port, and no password.
_LOGIN = re.compile(
    r"(?P<scheme>[\w+.-]+://)(?!([^:/]*@)?\[|[^:/]*:(\d+|\$\{\w+\})/)(?P<user>[^:/]*):(?P<password>.*)@(?P<rest>.*)",
    re.DOTALL,
)
_LONGEST_MESSAGE = 600
STATE_FOLDER = ".sources"  # hidden, so that no `files` pattern finds it
LONGEST_WAIT = timedelta(hours=1)
_WAIT_SHARE_OF_OUTAGE = 0.5  # so the waits grow geometrically, however often the passes come
_TIMES = ("last_fetched", "down_since", "next_try")


class SourceError(Exception):
    """Why a source cannot be fetched, and what to do, in whole sentences."""


class TransferCutError(SourceError):
    """A transfer that ended early. It is worth another try at once."""


@dataclass(frozen=True, repr=False)
class Address:
    """`path` is as written in the URL, with its percent escapes. `secrets` must not be shown."""

    scheme: str
    host: str
    port: int | None
    path: str
    query: str
    user: str
    password: str
    secrets: tuple[str, ...] = field(default=())

    def redact(self, text: str) -> str:
        """Return `text`, which may quote a server, as one short line without any secret."""
        basic = b64encode(f"{self.user}:{self.password}".encode(errors="replace")).decode()
        forms = {basic} if self.password else set()
        for secret in filter(None, self.secrets):
            forms |= {secret, quote(secret, safe="", errors="replace"), repr(secret)[1:-1]}
            forms.add(repr(secret.encode(errors="replace"))[2:-1])
        for form in sorted(forms, key=len, reverse=True):
            text = text.replace(form, "***")
        return "".join(char if char.isprintable() else " " for char in text)[:_LONGEST_MESSAGE]


def split_password(url: str) -> tuple[str, str]:
    """Return the URL without its password, and the password as written."""
    found = None if url.lower().startswith("weewx:") else _LOGIN.fullmatch(url)
    return (f"{found['scheme']}{found['user']}@{found['rest']}", found["password"]) if found else (url, "")


def written_url(keys: SourceKeys) -> str:
    """Return `source` without any password, and with its ${...} not filled in."""
    return split_password(keys.source.get_secret_value().strip())[0] if keys.source else ""


def shown_url(keys: SourceKeys) -> str:
    """Return the source's name in messages. A web address loses its query, which may hold a token."""
    url = written_url(keys)
    return url.partition("?")[0] if "http" in url.partition(":")[0].lower() else url


def has_plain_password(keys: SourceKeys) -> bool:
    """Whether station.toml holds the password itself, and not the name of an environment variable."""
    in_url = split_password(keys.source.get_secret_value())[1] if keys.source else ""
    written = (in_url, keys.password.get_secret_value() if keys.password else "")
    return any(password and not VARIABLE.search(password) for password in written)


def address_of(keys: SourceKeys) -> Address:
    """Raises SourceError if an environment variable is not set, or the URL is malformed."""
    url, in_url = split_password(keys.source.get_secret_value().strip() if keys.source else "")
    from_environment = [os.environ.get(name, "") for name in VARIABLE.findall(url)]
    url, in_variable = split_password(_filled(url))
    if any("@" in written and "/" in written for written in (in_url, in_variable)):
        raise SourceError(
            'Its host cannot be told from its password. In both password and path, write "@" as %40.'
        )
    password = _filled(keys.password.get_secret_value()) if keys.password else ""
    password = password or _filled(unquote(in_url)) or unquote(in_variable)
    scheme, _, rest = url.partition("://")
    scheme = scheme.lower()
    if scheme not in SOURCE_SCHEMES:
        raise SourceError(f"Its URL must begin with one of {', '.join(SOURCE_SCHEMES)}.")
    if scheme == "weewx":
        return Address(scheme, "", None, rest, "", "", "")
    authority, slash, path = rest.partition("/")
    try:
        parts = urlsplit(url if "http" in scheme else f"//{authority}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host:
        raise SourceError(f"Its URL has no valid host and port. Write it as {scheme}://user@host:port/path.")
    path = parts.path if "http" in scheme else slash + path  # elsewhere "?" is a wildcard
    secrets = (password, parts.query, *from_environment)
    return Address(scheme, host, port, path, parts.query, unquote(parts.username or ""), password, secrets)


def _filled(text: str) -> str:
    for name in VARIABLE.findall(text):
        if not os.environ.get(name):
            raise SourceError(f"The environment variable {name} is not set. Set it where tiltcore runs.")
    return VARIABLE.sub(lambda found: os.environ[found[1]], text)


@dataclass(frozen=True)
class SourceState:
    """How the last try went. `key` tells sources apart; `url` and `reason` hold no secret.

    `down_since` stays the same throughout one outage. Scheduled passes wait until `next_try`.
    """

    key: str
    url: str
    last_fetched: datetime | None = None
    down_since: datetime | None = None
    reason: str = ""
    next_try: datetime | None = None

    @property
    def is_down(self) -> bool:
        return self.down_since is not None

    @property
    def message(self) -> str:
        """The state in a sentence or two, with times on the station's clock."""
        if self.down_since:
            return f"Source {self.url} has been down since {self.down_since:%Y-%m-%d %H:%M}. {self.reason}"
        if self.last_fetched:
            return f"Source {self.url} was last fetched at {self.last_fetched:%Y-%m-%d %H:%M}."
        return f"Source {self.url} has not been fetched yet."

    def after_success(self, now: datetime) -> "SourceState":
        return SourceState(self.key, self.url, last_fetched=now)

    def after_failure(self, now: datetime, reason: str) -> "SourceState":
        since = self.down_since or now
        wait = min(abs(now - since) * _WAIT_SHARE_OF_OUTAGE, LONGEST_WAIT)
        return replace(self, down_since=since, reason=reason, next_try=now + wait)


def source_states(station: Station) -> list[SourceState]:
    """Return the state of each source in station.toml. Nothing is fetched."""
    return [read_state(station, logs[0]) for logs in logs_by_source(station)]


def logs_by_source(station: Station) -> list[list[Log]]:
    """Return the logs that have a source. Those with the same URL are fetched together."""
    groups: dict[str, list[Log]] = {}
    for log in station.logs:
        if log.source:
            groups.setdefault(source_key(log), []).append(log)
    return list(groups.values())


def source_key(log: Log) -> str:
    return short_digest(written_url(log))


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def state_folder(station_folder: Path, log: Log) -> Path:
    return station_folder / STATE_FOLDER / source_key(log)


def read_state(station: Station, log: Log) -> SourceState:
    saved = read_json(state_folder(station.folder, log) / "state.json")
    try:
        times: dict[str, Any] = {
            name: datetime.fromisoformat(saved[name]).astimezone(station.site.zone)
            for name in _TIMES
            if saved.get(name)
        }
    except (TypeError, ValueError):
        times = {}
    return SourceState(source_key(log), shown_url(log), reason=str(saved.get("reason", "")), **times)


def write_state(station: Station, log: Log, state: SourceState) -> None:
    times = {name: time.isoformat() for name in _TIMES if (time := getattr(state, name))}
    write_json(state_folder(station.folder, log) / "state.json", times | {"reason": state.reason})


def read_json(path: Path) -> dict[str, Any]:
    """Return an empty dict for a missing or damaged file: all that these files hold can be found again."""
    try:
        saved = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return saved if isinstance(saved, dict) else {}


def write_json(path: Path, content: dict[str, Any]) -> None:
    unfinished = path.with_suffix(".tmp")
    unfinished.write_text(json.dumps(content), encoding="utf-8")
    unfinished.replace(path)
