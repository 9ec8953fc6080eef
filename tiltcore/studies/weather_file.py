"""Reads a typical year from an EPW or TMY3 file into SKY_HOURS, and corrects its timing and its DNI."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.errors import UsageError
from schemas.text import read_small_file
from tiltcore.arrays import Floats, Ints
from tiltcore.solar import complete_sky
from tiltcore.studies.months import MONTH_DAYS, MONTH_FIRST_DAYS, serial_months
from tiltcore.studies.receiver import column, sun_of
from tiltcore.studies.weather_year import Place, WeatherYear, common_year, whole_year

_MOST_BYTES = 64 * 2**20
_EPW_HEADER_LINES = 8
_EPW_FIELDS = 35
_TMY3_DATE, _TMY3_TIME = "Date (MM/DD/YYYY)", "Time (HH:MM)"
_TMY3_LIGHT = re.compile(r"\b(GHI|DNI|DHI) ?\(Wh?/m[^,]*")  # some files misprint these headers
_STATED_OFFSET = re.compile(r"Irradiance Time Offset \(h\):\s*([-+]?\d?\.?\d+)")
_LEAP_YEAR = 2020  # in which every date of a typical year exists
_LEAST_SHIFT_MINUTES = 20  # hills and habitual morning cloud can explain less
_MOST_MISCLOSURE = 0.05
_MOST_IMPOSSIBLE_LIGHT = 0.05


@dataclass(frozen=True)
class WeatherFile:
    """`hours` is SKY_HOURS but for `albedo`. `notes` say what was corrected."""

    name: str
    place: Place
    hours: pd.DataFrame
    notes: tuple[str, ...]

    def year(self, albedo: tuple[float, ...]) -> WeatherYear:
        """With an albedo for each month."""
        month = serial_months(self.hours["day"].to_numpy()) % 12
        return whole_year(self.hours.assign(albedo=np.array(albedo)[month]), self.place, albedo)


def read_text(path: Path) -> str:
    """The text of a weather file of any kind. Only its numbers matter, so odd letters are replaced."""
    text = read_small_file(path, _MOST_BYTES, "a year of weather")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_hourly(text: str) -> bool:
    """Whether this is an EPW or a TMY3 file."""
    return _is_epw(text) or _TMY3_DATE in text[:1000]


def parse_weather_file(text: str, path: Path) -> WeatherFile:
    """`path` is for messages. Raises UsageError for what is not a sound EPW or TMY3 file."""
    if not is_hourly(text):
        raise UsageError(f"{path} is neither an EPW file, which starts with LOCATION, nor a TMY3 file.")
    kind, parse = ("EPW", _parse_epw) if _is_epw(text) else ("TMY3", _parse_tmy3)
    try:
        name, place, rows = parse(text)
        rows = _usable(rows)
    except (ValueError, LookupError, AttributeError, OverflowError, csv.Error):
        hint = "its first line must give the site, and its rows the hours. Download it again"
        raise UsageError(f"{path} is not a sound {kind} file: {hint}.") from None
    if not column(rows, "ghi").any():
        raise UsageError(f"{path} holds no global irradiance.")
    month = rows["month"].to_numpy(dtype=np.int64) - 1
    day = MONTH_FIRST_DAYS[month] + np.minimum(rows["day"].to_numpy(dtype=np.int64), MONTH_DAYS[month]) - 1
    slot = day * 24 + rows["hour"].to_numpy(dtype=np.int64) - 1
    shift_s, timing_notes = _timing(text, np.maximum(column(rows, "ghi"), 0), slot, place)
    hours, notes = _sky_hours(rows, slot, place, shift_s)
    ghi = column(hours, "ghi")
    if np.maximum(ghi - column(hours, "extra_wh_m2"), 0).sum() > _MOST_IMPOSSIBLE_LIGHT * ghi.sum():
        site = f"latitude {place.latitude:g}, longitude {place.longitude:g}"
        raise UsageError(f"{path} holds more light than the sun gives at {site}. Check its first line.")
    return WeatherFile(name.strip() or path.name, place, hours, (*timing_notes, *notes))


def _is_epw(text: str) -> bool:
    return text[:20].lstrip('"').upper().startswith("LOCATION")


def _parse_epw(text: str) -> tuple[str, Place, pd.DataFrame]:
    from pvlib.iotools import read_epw

    lines = text.split("\n")
    cells = _header_cells(lines[0])
    location = ",".join([*cells[:2], "", "", "", "", *cells[-4:]])
    rows = _whole_rows(lines[_EPW_HEADER_LINES:], _EPW_FIELDS)
    table, site = read_epw(io.StringIO("\n".join([location, *["-"] * 7, *rows])), coerce_year=_LEAP_YEAR)
    return site["city"], _place(site), table.reset_index(drop=True)


def _parse_tmy3(text: str) -> tuple[str, Place, pd.DataFrame]:
    from pvlib.iotools import read_tmy3

    first, names, *rows = text.split("\n")
    names = _TMY3_LIGHT.sub(r"\1 (W/m^2)", names)
    lines = [",".join(_header_cells(first, keep_empty=True)), names, *_whole_rows(rows, names.count(",") + 1)]
    table, site = read_tmy3(io.StringIO("\n".join(lines)))
    table = table.reset_index(drop=True)
    dates, times = (
        table[_TMY3_DATE].str.split("/", expand=True),
        table[_TMY3_TIME].str.split(":", expand=True),
    )
    return site["Name"], _place(site), table.assign(month=dates[0], day=dates[1], hour=times[0])


def _header_cells(line: str, *, keep_empty: bool = False) -> list[str]:
    """pvlib splits the first line at every comma, also at one inside a quoted name."""
    return [cell.replace(",", "") for cell in next(csv.reader([line])) if keep_empty or cell.strip()]


def _whole_rows(lines: list[str], most_fields: int) -> list[str]:
    """Drop what pvlib cannot parse: rows with no date, a last row cut short, surplus fields and "1.0" for 1."""
    dated = [line for line in lines if line.lstrip(' "')[:1].isdigit()]
    rows = [line.replace(".0,", ",").split(",")[:most_fields] for line in dated]
    if len(rows) > 1 and len(rows[-1]) < len(rows[-2]):
        rows.pop()
    return [",".join(row) for row in rows]


def _place(site: Mapping[str, float]) -> Place:
    latitude, longitude, altitude_m, zone_h = (
        site[key] for key in ("latitude", "longitude", "altitude", "TZ")
    )
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(zone_h) <= 14):
        raise ValueError("not a place on Earth")
    return Place(latitude, longitude, altitude_m if -500 <= altitude_m <= 9000 else 0.0, round(zone_h * 3600))


def _usable(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a time and a global value. Fill values, such as 9999 and -9900, become missing."""
    limits = {"month": (1, 12), "day": (1, 31), "hour": (1, 24), "temp_air": (-90, 70)}
    limits |= dict.fromkeys(("ghi", "dni", "dhi"), (-30, 2000))
    numbers = rows[list(limits)].apply(pd.to_numeric, errors="coerce")
    sound = pd.DataFrame(
        {name: numbers[name].where(numbers[name].between(*span)) for name, span in limits.items()}
    )
    return sound.dropna(subset=["month", "day", "hour", "ghi"])


def _sky_hours(
    rows: pd.DataFrame, slot: Ints, place: Place, shift_s: int
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    ghi, dni, dhi = (np.maximum(column(rows, name), 0) for name in ("ghi", "dni", "dhi"))
    notes = []
    hours = common_year(place, shift_s).iloc[slot].reset_index(drop=True)
    sun = sun_of(hours)
    up = np.maximum(sun.up, 0)
    dhi = (
        np.minimum(dhi, ghi) if np.nansum(dhi) else np.full_like(ghi, np.nan)
    )  # a column of zeros is no data
    if np.isnan(dhi).all() and not np.nansum(dni):
        dni = np.full_like(ghi, np.nan)
    split_share = 1.0 * (np.isnan(dni) & np.isnan(dhi))
    excess, beam = dni * up - (ghi - dhi), np.nansum(ghi - dhi)
    if np.nansum(np.abs(excess)) > _MOST_MISCLOSURE * beam > 0:
        share = float(np.nansum(excess) / beam)
        notes.append(
            f"The file's DNI fails closure with its GHI and DHI: over the year it is "
            f"{abs(share) * 100:.0f} % {'over' if share > 0 else 'short'}. The beam was taken from GHI − DHI."
        )
        dni = np.where(np.isnan(dhi), dni, np.nan)
    sky = complete_sky(sun, ghi, dni, dhi)
    # Where the sun is too low to carry all of GHI − DHI, the rest is diffuse, so that no light is lost.
    diffuse = np.where(np.isnan(dni), ghi - sky.dni * up, sky.dhi)
    weather = {
        "ghi": ghi,
        "dni": sky.dni,
        "dhi": np.maximum(diffuse, 0),
        "temp_air": column(rows, "temp_air"),
    }
    hours = hours.assign(**weather, duration_h=1.0, split_share=split_share)
    is_day = (ghi > 0) | (column(common_year(place), "duration_h")[slot] > 0)
    return hours[is_day], tuple(notes)


def _timing(text: str, ghi: Floats, slot: Ints, place: Place) -> tuple[int, list[str]]:
    """Return how many seconds after the middle of its hour each value belongs, and notes that say why.

    PVGIS states an offset from the end of the hour. What is left over is found, in half hours, from the middle
    of daylight, which clouds hardly move.
    """
    notes, stated_minutes = [], 0.0
    if stated := _STATED_OFFSET.search("\n".join(text.split("\n", _EPW_HEADER_LINES)[:-1])):
        stated_minutes = 60 * float(stated[1]) + 30
        notes.append(
            f"The file states an irradiance time offset of {stated[1]} h. The sun was placed to match."
        )
    clock = np.exp(2j * np.pi * slot / 24)
    light, sun = np.minimum(ghi, 50), np.minimum(column(common_year(place), "extra_wh_m2")[slot], 150)
    left_over = float(np.angle((sun * clock).sum() / (light * clock).sum())) * 720 / np.pi - stated_minutes
    minutes = round(left_over / 30) * 30 if abs(left_over) >= _LEAST_SHIFT_MINUTES else 0
    if minutes:
        notes.append(
            f"The file's hours are centred {abs(minutes)} minutes {'later' if minutes > 0 else 'earlier'} than "
            f"{'it' if stated else 'its format'} says, as sunrise and sunset show. The sun was placed to match."
        )
    return round(60 * (stated_minutes + minutes)), notes
