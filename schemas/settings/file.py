"""Loads station.toml, words its mistakes for people, and points out settings that look wrong."""

import json
import re
import tomllib
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from schemas.errors import SettingsError
from schemas.settings.horizon import skyline_of
from schemas.settings.station import SETTINGS_FILE, Station
from schemas.text import decoded

# No-break and zero-width spaces come with text that is copied from a page. Inside quotes they may be part of a header.
_QUOTED_OR_SPACE = re.compile(
    r"""(?P<quoted>"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[\xa0\u2000-\u200b\u202f\u3000]"""
)
_PATH_WITH_BACKSLASH = re.compile(
    r'\s*(?:files|typical_year|horizon|key_file)\s*=\s*"(?=[^"]*(?<!\\)\\(?!\\|u[0-9a-fA-F]{4}))(?P<path>[^"]*)"'
)
_SYNTAX_HINTS = (
    ("[“”„‘’]", 'That line has curly quotes; use straight ones, as in "name".'),
    (r"\\", "Between double quotes, a backslash starts an escape; use single quotes there."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*[^\W\d]", "Put text between quotes."),
)
_MOST_HOURS_FROM_LONGITUDE = 3.5  # western China, three hours from its zone, is the real extreme
_WHAT_IS_RIGHT = {
    "missing": "this key is needed",
    "float_type": "give a number, without quotes",
    "int_type": "give a whole number, without quotes",
    "string_type": "give text in quotes",
    "tuple_type": "give a list; a section that repeats is written in double brackets, as [[logs]]",
    "model_type": "give a table of keys",
    "too_short": "give at least one",
}
_RANGES = {
    "latitude": "-90 to 90 degrees, north positive",
    "longitude": "-180 to 180 degrees, east positive",
    "azimuth": "0 to 360 degrees clockwise from north, so south is 180",
}


def load_station(folder: str | Path) -> Station:
    """Read and check `folder`/station.toml. Raises SettingsError, naming each mistake."""
    folder = Path(folder).resolve()
    path = folder if folder.name == SETTINGS_FILE else folder / SETTINGS_FILE
    try:
        text = decoded(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise SettingsError(f"{path} does not exist. Make it with `tiltcore init`.") from None
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    given = _parsed(text, path)
    try:
        station = Station.model_validate(given | {"folder": path.parent})
    except ValidationError as error:
        raise SettingsError("\n".join(f"{path}: {line}" for line in _mistakes(error))) from None
    typical_year = station.site.typical_year
    if typical_year and not (station.folder / typical_year).is_file():
        hint = "name an EPW or TMY3 file, relative to station.toml"
        raise SettingsError(f'{path}: station.typical_year = "{typical_year}" does not exist; {hint}')
    for collector in station.collectors:
        skyline_of(station, collector)  # raises SettingsError for a horizon that cannot be read
    return station


def _parsed(text: str, path: Path) -> dict[str, Any]:
    """Return the TOML's tables. Text pasted from a page or a Windows path is accepted, or its fault is named."""
    text = _QUOTED_OR_SPACE.sub(lambda found: found["quoted"] or " ", text)
    for number, line in enumerate(text.splitlines(), 1):
        if found := _PATH_WITH_BACKSLASH.match(line):
            mended = found["path"].replace("\\", "/")
            raise SettingsError(
                f"{path}, line {number}: between double quotes, a backslash starts an escape such as \\t. "
                f'Write "{mended}" with forward slashes, or put the path between single quotes.'
            )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise SettingsError(f"{path} is not valid TOML: {error}. {hint}".strip()) from None


def _mistakes(error: ValidationError) -> list[str]:
    problems = error.errors()
    # A list whose only entry is wrong is also reported as too short, which would mislead.
    causes = [one for one in problems if one["type"] != "too_short" or not one["input"]] or problems
    return list(dict.fromkeys(_describe(problem) for problem in causes))


def _describe(problem: Mapping[str, Any]) -> str:
    location = problem["loc"][:2] if problem["loc"][:2] == ("station", "albedo") else problem["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    right = _WHAT_IS_RIGHT.get(problem["type"]) or problem["msg"].removeprefix("Value error, ")
    if problem["type"].endswith("_than_equal") and location[-1] in _RANGES:
        right = f"use {_RANGES[location[-1]]}"
    right = right.replace("Input should", "it should")
    is_secret = bool({"urls", "heartbeat_url", "source", "password"} & set(location)) or location == (
        "alerts",
    )
    value = problem["input"]
    if is_secret or isinstance(value, dict) or (isinstance(value, list) and dict in map(type, value)):
        return f"{key}: {right}" if key else right
    return f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}: {right}"


def settings_warnings(station: Station) -> list[str]:
    """Return a warning for each of the settings that are allowed, but are more often a mistake."""
    site, found = station.site, []
    offset = site.zone.utcoffset(datetime(2024, 1, 15)) or timedelta()
    hours = abs(offset.total_seconds() / 3600 - site.longitude / 15)
    if min(hours, abs(24 - hours)) > _MOST_HOURS_FROM_LONGITUDE:
        hint = "Check the sign of the longitude (east is positive) and of the zone"
        etc = ": Etc/GMT names have the sign reversed." if site.timezone.startswith("Etc/") else "."
        where = f"{hours:.0f} hours from longitude {site.longitude:g}"
        found.append(f'timezone = "{site.timezone}" is {where}. {hint}{etc}')
    for collector in station.collectors:
        if abs((collector.azimuth - site.equator_azimuth + 180) % 360 - 180) > 135 and abs(site.latitude) > 5:
            found.append(
                f'Collector "{collector.name}" faces the pole (azimuth {collector.azimuth:g}), and is '
                f"advised so. Azimuth is clockwise from north: the equator is at {site.equator_azimuth:g}."
            )
    found += [
        f'files = "{log.files}" has a no-break space in it. Type the pattern again if it matches no log.'
        for log in station.logs
        if "\xa0" in log.files
    ]
    logged = {channel for log in station.logs for channel in log.columns}
    found += [
        f'Plane "{plane.name}" is in no [logs.columns], so it has no readings.'
        for plane in station.planes
        if plane.name not in logged
    ]
    return found
