"""Weather and stores for the tests of tilts. The weather is pvlib's typical year for Greensboro, or simulated."""

from contextlib import contextmanager
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pvlib
import pyarrow as pa

from schemas.settings import load_station
from tiltcore.advice import issue_advice, update_tilts
from tiltcore.solar import clear_sky
from tiltcore.store import table_rows, writing
from tiltcore.studies.receiver import sun_of
from tiltcore.studies.weather_file import parse_weather_file, read_text
from tiltcore.studies.weather_year import Place, common_year

TMY3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
GREENSBORO = Place(36.1, -79.95, 273.0, -5 * 3600)
ALBEDO = (0.2,) * 12


@cache
def typical_hours():
    """SKY_HOURS, dated 2022."""
    return parse_weather_file(read_text(TMY3), TMY3).hours.assign(albedo=0.2)


def simulated_hours(place):
    """A year of hazy, cloudless sky as SKY_HOURS."""
    year = common_year(place)
    hours = year[year["duration_h"] > 0]
    sky = clear_sky(sun_of(hours), 0)
    return hours.assign(ghi=sky.ghi, dni=sky.dni, dhi=sky.dhi, split_share=0.0, temp_air=10.0, albedo=0.2)


def dates_of(hours):
    return hours["day"].mul(86400).astype("datetime64[s]").dt


def in_months(hours, *months):
    return hours[dates_of(hours).month.isin(months)]


def years_later(hours, years):
    days = (date(2022 + years, 3, 1) - date(2022, 3, 1)).days
    return hours.assign(day=hours["day"] + days, start_s=hours["start_s"] + days * 86400)


def write_settings(folder, more="", place=GREENSBORO):
    """`more` goes on from inside the [station] table."""
    folder.mkdir(exist_ok=True)
    site = f"latitude = {place.latitude}\nlongitude = {place.longitude}\naltitude = {place.altitude_m}"
    zone = f'timezone = "{place.utc_offset_s // 3600:+03d}:00"'
    text = f'[station]\n{site}\n{zone}\n{more}\n[[logs]]\nfiles = "inbox/*.csv"\n'
    (folder / "station.toml").write_text(text, encoding="utf-8")
    return load_station(folder)


def add_hours(store, hours):
    store.insert("internal.sky_hours", pa.Table.from_pandas(hours, preserve_index=False))


@contextmanager
def stocked(folder, hours, more="", place=GREENSBORO):
    """A station, and its open store holding these hours."""
    station = write_settings(folder, more, place)
    with writing(station) as store:
        add_hours(store, hours)
        yield station, store


def recommend(station, store, today):
    update_tilts(station, store)
    return issue_advice(station, store, today)


def tilts_of(store, collector="default"):
    return {row["period"]: row for row in table_rows(store, "tilts", collector)}


def monthly(tilts, name):
    return np.array([tilts[str(month)][name] for month in range(1, 13)])
