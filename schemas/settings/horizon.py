"""A collector's `horizon`: points, a sensor's name, or a PVGIS or PVsyst file that is read into points."""

import json
import re
from pathlib import Path

from schemas.channels import HORIZONTAL_CHANNELS
from schemas.errors import SettingsError, UsageError
from schemas.settings.collectors import Collector
from schemas.settings.station import SETTINGS_FILE, Station
from schemas.text import read_small_file

Skyline = tuple[tuple[float, float], ...]

_MOST_BYTES = 2**20
_FEWEST_HEIGHTS = 4
_PVGIS_COLUMNS = 6  # azimuth and height of the horizon, and of the sun at both solstices
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)")


def horizon_sensor(station: Station, collector: Collector) -> str | None:
    """Return the channel whose learned shade is the collector's horizon, if it names one."""
    sensors = (*HORIZONTAL_CHANNELS, *(plane.name for plane in station.planes))
    return next((name for name in sensors if name == collector.horizon), None)


def skyline_of(station: Station, collector: Collector) -> Skyline:
    """Return the collector's horizon as points, or none. Raises SettingsError for a file that gives none."""
    if not isinstance(collector.horizon, str) or horizon_sensor(station, collector):
        return collector.horizon if isinstance(collector.horizon, tuple) else ()
    where = (
        f'{station.folder / SETTINGS_FILE}: collector "{collector.name}" has horizon = "{collector.horizon}"'
    )
    path = station.folder / collector.horizon
    if not path.is_file():
        sensors = ", ".join(("ghi", "dni", *(plane.name for plane in station.planes)))
        raise SettingsError(
            f"{where}, which is no file, relative to {SETTINGS_FILE}, and no sensor ({sensors})."
        )
    try:
        return read_skyline(path, station.site.latitude)
    except UsageError as error:
        raise SettingsError(f"{where}: {error}") from None


def read_skyline(path: Path, latitude: float) -> Skyline:
    """Return a horizon file's (azimuth, height) points, in degrees, with azimuths clockwise from north.

    PVGIS's CSV and JSON count azimuths from south. PVsyst counts them from the equator, east negative. Heights
    alone are evenly spaced, clockwise from north, as PVGIS takes them. Raises UsageError for anything else.
    """
    text = read_small_file(path, _MOST_BYTES, "a horizon")
    rows = _json_rows(text) if text.lstrip().startswith("{") else _number_rows(text)
    if len(rows) == 1 and len(rows[0]) > _PVGIS_COLUMNS:
        rows = [[height] for height in rows[0]]
    widths = {len(row) for row in rows}
    if widths == {1} and len(rows) >= _FEWEST_HEIGHTS:
        points = [(360 * index / len(rows), height) for index, (height,) in enumerate(rows)]
    elif len(rows) > 1 and (
        widths == {2} or widths == {_PVGIS_COLUMNS} or ("H_hor" in text and 1 not in widths)
    ):
        is_pvgis = "H_hor" in text or widths == {_PVGIS_COLUMNS}
        azimuths = _from_north([row[0] for row in rows], path, is_pvgis=is_pvgis, is_southern=latitude < 0)
        points = list(zip(azimuths, (row[1] for row in rows), strict=True))
    else:
        raise UsageError(
            f"{path} is no horizon file. Give PVGIS's CSV or JSON, or PVsyst's lines of an azimuth and a height."
        )
    if wrong := [height for _, height in points if not -90 <= height <= 90]:
        raise UsageError(
            f"{path} has a height of {wrong[0]:g}°. Give the azimuth first, and heights up to 90°."
        )
    return tuple((azimuth, max(height, 0.0)) for azimuth, height in points)


def _from_north(azimuths: list[float], path: Path, *, is_pvgis: bool, is_southern: bool) -> list[float]:
    low, high = min(azimuths), max(azimuths)
    if 0 <= low <= 180 < high <= 360:
        return azimuths
    if low < -180 or high > 180:
        raise UsageError(f"{path} has azimuths from {low:g} to {high:g}. Give -180 to 180, or 0 to 360.")
    if low >= 0 and not is_pvgis and path.suffix.lower() != ".hor":
        raise UsageError(
            f"{path} has azimuths from {low:g} to {high:g}, which could be counted from north or from the "
            "equator. Give the whole circle, or the points themselves, clockwise from north."
        )
    if is_southern and not is_pvgis:
        return [-azimuth % 360 for azimuth in azimuths]
    return [azimuth + 180 for azimuth in azimuths]


def _json_rows(text: str) -> list[list[float]]:
    try:
        return [
            [float(one["A"]), float(one["H_hor"])] for one in json.loads(text)["outputs"]["horizon_profile"]
        ]
    except (ValueError, LookupError, TypeError, RecursionError):
        return []


def _number_rows(text: str) -> list[list[float]]:
    """The lines that hold only numbers. Any other is a comment, as in PVsyst."""
    rows = []
    for line in text.splitlines():
        line = re.sub(r"^\s*Point_?\d+\s*=", "", line).strip(" \t,;")
        has_decimal_commas = "." not in line and (";" in line or re.search(r"\d\s+[-\d]", line))
        cells = re.split(r"[\s,;]+", line.replace(",", ".") if has_decimal_commas else line)
        if all(_NUMBER.fullmatch(cell) for cell in cells):
            rows.append([float(cell) for cell in cells])
    return rows
