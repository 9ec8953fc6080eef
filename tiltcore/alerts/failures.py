"""Records a job that fails, and alerts once until it has worked again.

The cause may be a damaged store, a full disk or wrong settings, so this relies on none of them. A sent alert is
recorded as an empty marker file, for which even a full disk mostly has room.
"""

import hashlib
import re
import tempfile
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from schemas.errors import SettingsError
from schemas.settings import SETTINGS_FILE, Alerts, load_station
from tiltcore.alerts.delivery import Message, addresses_of, deliver

_ALERTS_TABLE = re.compile(r"^[ \t]*\[alerts\].*?(?=^[ \t]*\[|\Z)", re.MULTILINE | re.DOTALL)


def send_failure(folder: Path, job: str, cause: str, known_urls: Sequence[str] = ()) -> list[str]:
    """Alert that the job failed, and return warnings. `known_urls` are for when station.toml cannot be read."""
    name, urls = _name_and_urls(folder)
    addresses, warnings = addresses_of(urls or known_urls)
    for address in addresses:
        marker = _claim(folder, f"{job}-{address.digest}")
        if marker is None:
            continue
        text = f"{cause}\n\nThis alert is not repeated until {job} has worked."
        delivery = deliver(folder, address, Message(f"{name}: {job} failed", [text]))
        warnings += delivery.warnings
        if not delivery.is_done:
            with suppress(OSError):
                marker.unlink()
    return warnings


def record_failure(folder: Path, job: str, cause: str) -> None:
    """Keep the cause for `status`."""
    with suppress(OSError):
        if (folder / SETTINGS_FILE).exists():  # a folder named by mistake is left as it is
            (folder / f".tiltcore-failed-{job}.txt").write_text(cause, encoding="utf-8", errors="replace")


def recorded_failures(folder: Path) -> dict[str, str]:
    """Return each job whose last run failed, with the cause."""
    causes = {}
    for note in sorted(folder.glob(".tiltcore-failed-*.txt")):
        with suppress(OSError):
            causes[note.stem.rpartition("-")[2]] = note.read_text(encoding="utf-8", errors="replace")
    return causes


def clear_failures(folder: Path, job: str | None) -> None:
    """Forget the failures of one job, or with None of all, so that the next is alerted again."""
    for place, prefix in _marker_places(folder):
        with suppress(OSError):
            for marker in place.glob(f"{prefix}-{job or ''}*"):
                marker.unlink(missing_ok=True)


def _marker_places(folder: Path) -> list[tuple[Path, str]]:
    """Return the station's folder, and a place for when that is read-only or its share has dropped away."""
    places = [(folder, ".tiltcore-failed")]
    with suppress(OSError):
        digest = hashlib.sha256(bytes(folder)).hexdigest()[:16]
        places.append((Path(tempfile.gettempdir()), f".tiltcore-{digest}-failed"))
    return places


def _claim(folder: Path, name: str) -> Path | None:
    """Make the marker, which only one of two runs can. Return None if it exists already."""
    markers = [place / f"{prefix}-{name}" for place, prefix in _marker_places(folder)]
    for marker in markers:
        with suppress(OSError):
            if marker.exists():
                return None
    for marker in markers:
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return None
        except OSError:
            continue
        return marker
    return markers[0]  # nowhere to record it: better sent twice than never


def _name_and_urls(folder: Path) -> tuple[str, tuple[str, ...]]:
    with suppress(SettingsError):
        station = load_station(folder)
        return station.name, station.alerts.urls
    with suppress(OSError, ValueError):  # a mistake elsewhere in the file must not silence the alerts
        text = (folder / SETTINGS_FILE).read_text(encoding="utf-8-sig", errors="replace")
        if table := _ALERTS_TABLE.search(text):
            return folder.name, Alerts(urls=tomllib.loads(table[0])["alerts"].get("urls", ())).urls
    return folder.name, ()
