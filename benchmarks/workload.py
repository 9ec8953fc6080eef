"""Stations to time: Qiqihar's real minutes of 2024 as CSV, with a computed plane, repeated for a decade."""

from functools import cache
from pathlib import Path

import pandas as pd
import pvlib
import pyarrow as pa
import pyarrow.csv

from benchmarks.peer import ALTITUDE_M, AZIMUTH, LATITUDE, LONGITUDE, TILT

ARCHIVES = Path(__file__).resolve().parents[2] / "shared" / "stations" / "qiqihar" / "inbox"
SETTINGS = f"""\
[station]
latitude = {LATITUDE}
longitude = {LONGITUDE}
altitude = {ALTITUDE_M}
timezone = "+08:00"

[[planes]]
name = "poa"
tilt = {TILT}
azimuth = {AZIMUTH}

[[logs]]
files = "inbox/*.csv"
columns = {{ ghi = "ghi", dni = "dni", dhi = "dhi", poa = "poa" }}
"""


@cache
def year_of_minutes() -> pd.DataFrame:
    """Indexed by the local clock at each minute's end."""
    data = pd.concat(
        pvlib.iotools.read_bsrn(path)[0][["ghi", "dni", "dhi"]] for path in sorted(ARCHIVES.iterdir())
    )
    middles = data.index + pd.Timedelta("30s")
    sun = pvlib.solarposition.get_solarposition(middles, LATITUDE, LONGITUDE, ALTITUDE_M)
    light = data.clip(lower=0).set_axis(middles)
    plane = pvlib.irradiance.get_total_irradiance(
        *(TILT, AZIMUTH, sun["apparent_zenith"], sun["azimuth"], light["dni"], light["ghi"], light["dhi"]),
        pvlib.irradiance.get_extra_radiation(middles),
        albedo=0.2,
        model="perez",
    )["poa_global"]
    data["poa"] = plane.fillna(0).round(2).where(light.notna().all(axis=1)).to_numpy()
    return data.set_axis(data.index.tz_localize(None) + pd.Timedelta("8h1min"))


def years_of_minutes(count: int) -> pd.DataFrame:
    """The same weather on the same dates of each year up to 2024."""
    year = year_of_minutes()
    days = (year.index - pd.Timedelta("8h1min")).normalize()
    without_leap_day = year[(days.month != 2) | (days.day != 29)]
    years = []
    for number in range(2025 - count, 2025):
        weather = year if number % 4 == 0 else without_leap_day
        years.append(
            weather.set_axis(pd.date_range(f"{number}-01-01 08:01", periods=len(weather), freq="min"))
        )
    return pd.concat(years)


def make_station(folder: Path, minutes: pd.DataFrame) -> Path:
    (folder / "inbox").mkdir(parents=True)
    (folder / "station.toml").write_text(SETTINGS, encoding="utf-8")
    log_of(folder).write_text(",".join(["time", *minutes.columns]) + "\n", encoding="utf-8")
    append(folder, minutes)
    return folder


def log_of(folder: Path) -> Path:
    return folder / "inbox" / "log.csv"


def append(folder: Path, minutes: pd.DataFrame) -> None:
    table = pa.Table.from_pandas(minutes, preserve_index=False).add_column(
        0, "time", pa.array(minutes.index.as_unit("s"))
    )
    with log_of(folder).open("ab") as log:
        pyarrow.csv.write_csv(table, log, pyarrow.csv.WriteOptions(include_header=False))
