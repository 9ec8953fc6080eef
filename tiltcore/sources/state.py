"""Whether each source is up, kept in small files in the station's folder and not in the store."""

import hashlib
import json
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from schemas.settings import Log, Station
from tiltcore.sources.address import shown_url, written_url

STATE_FOLDER = ".sources"  # hidden, so that no `files` pattern finds it
LONGEST_WAIT = timedelta(hours=1)
_WAIT_SHARE_OF_OUTAGE = 0.5  # so the waits grow geometrically, however often the passes come
_TIMES = ("last_fetched", "down_since", "next_try")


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
