"""The two demo stations: a real year at Graz, and a simulated one at Greensboro, North Carolina.

Graz's minutes come from the package sunpeek-exampledata. Greensboro's are made from the typical year that pvlib ships,
with Perez's model plus noise as the tilted sensor, so they show how tiltcore works and prove no accuracy.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from pvlib.iotools import read_tmy3

from schemas.errors import UsageError
from schemas.settings import SETTINGS_FILE
from tiltcore.arrays import Floats
from tiltcore.solar import PlaneIrradiance, Sky, sun_at

_YEAR, _SEED, _UTC_OFFSET_S = 2025, 2025, -5 * 3600
_LATITUDE, _LONGITUDE, _ALTITUDE_M, _TILT = 36.1, -79.95, 273, 35
_SIMULATED_SETTINGS = f"""\
# A SIMULATED station, made by `tiltcore demo`. Nothing here was measured.
[station]
name = "Greensboro demo (simulated)"
latitude = {_LATITUDE}
longitude = {_LONGITUDE}
altitude = {_ALTITUDE_M}
timezone = "-05:00"
simulated = true

[[planes]]
name = "south35"
tilt = {_TILT}
azimuth = 180

[[logs]]
files = "inbox/simulated-*.csv"
stamp = "end"
columns = {{ ghi = "ghi", dni = "dni", dhi = "dhi", south35 = "poa", temp_air = "temp_air" }}

[[collectors]]
name = "roof"
area = 24
tilt = 30
positions = [15, 30, 45, 60]
moves_per_year = 4
"""
GRAZ_CREDIT = (
    "Measured at the district heating plant in Graz. Data © SOLID Solar Energy Systems, CC BY-SA 4.0."
)
GRAZ_SETTINGS = f"""\
# A REAL station, made by `tiltcore demo --real`.
[station]
name = "Graz 2017"
latitude = 47.047201
longitude = 15.436428
altitude = 344
timezone = "Europe/Vienna"
credit = "{GRAZ_CREDIT}"

[[planes]]
name = "south30"
tilt = 30
azimuth = 180

[[logs]]
files = "inbox/*.csv"
clock = "UTC"
stamp = "middle"
[logs.columns]
ghi = "rd_ghi"
dni = "rd_dni"
south30 = "rd_gti"
temp_air = {{ column = "te_amb", unit = "K" }}

# The field as it stands, with its certificate's figures. Its racks are fixed: the advice shows what moving would gain.
[[collectors]]
name = "field"
area = 515.66
tilt = 30
eta0 = 0.745
a1 = 2.067
a2 = 0.009
kd = 0.93
iam = [1, 0.99, 0.97, 0.94, 0.9, 0.82, 0.65, 0.32, 0]
fluid_temp = 78
rows = 4
row_pitch = 3.1
length = 2.272
"""


def graz_log() -> Path | None:
    """Return Graz's log of 2017 inside the installed package, or None if that is not installed."""
    package = find_spec("sunpeek_exampledata")
    if package is None or package.origin is None:
        return None
    path = Path(package.origin).parent / "FHW" / "FHW__array_ArcS__2017-01-01__2017-12-31__1m__UTC.csv"
    return path if path.is_file() else None


def can_hold_demo(folder: Path, *, real: bool) -> bool:
    """Return True if the folder is new or empty, or holds this kind of demo already."""
    first_line = (GRAZ_SETTINGS if real else _SIMULATED_SETTINGS).splitlines()[0]
    settings = folder / SETTINGS_FILE
    if settings.is_file():
        return settings.read_bytes().startswith(first_line.encode())
    return not (folder.is_dir() and any(folder.iterdir()))


def make_real_station(folder: Path, log: Path) -> date:
    """Write Graz's settings and copy its log, unless they are there. Return the day after the last reading."""
    with _demo_inbox(folder, real=True) as inbox:
        if not (copy := inbox / log.name).exists():
            shutil.copyfile(log, draft := copy.with_suffix(".part"))
            draft.replace(copy)
    return date(2018, 1, 1)


def make_simulated_station(folder: Path) -> date:
    """Write the settings and a year of logs, unless they are there. Return the day after the last reading."""
    with _demo_inbox(folder, real=False) as inbox:
        paths = {month: inbox / f"simulated-{_YEAR}-{month:02}.csv" for month in range(1, 13)}
        if not all(path.exists() for path in paths.values()):
            minutes = _with_faults(_simulated_minutes())
            for month, path in paths.items():
                _write_log(minutes.loc[f"{_YEAR}-{month:02}-01" : f"{_YEAR}-{month:02}"], path)
    return date(_YEAR + 1, 1, 1)


@contextmanager
def _demo_inbox(folder: Path, *, real: bool) -> Iterator[Path]:
    try:
        if not can_hold_demo(folder, real=real):
            raise UsageError(f"{folder} is not empty. Give the demo a new folder of its own.")
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        if not (settings := folder / SETTINGS_FILE).exists():
            settings.write_text(GRAZ_SETTINGS if real else _SIMULATED_SETTINGS, encoding="utf-8")
        yield folder / "inbox"
    except OSError as error:
        raise UsageError(f"The demo cannot be written to {folder}: {error.strerror}.") from None


def _simulated_minutes() -> pd.DataFrame:
    """Indexed by the start of each minute on the station's clock."""
    typical, _ = read_tmy3(str(files("pvlib") / "data" / "723170TYA.CSV"), map_variables=True)
    starts = pd.date_range(f"{_YEAR}-01-01", periods=len(typical) * 60, freq="min", unit="s")
    sun = sun_at(starts.to_numpy().astype(np.int64) - _UTC_OFFSET_S + 30, _LATITUDE, _LONGITUDE, _ALTITUDE_M)
    random, count = np.random.default_rng(_SEED), len(starts)

    def by_minute(column: str) -> Floats:
        hourly: Floats = typical[column].to_numpy(float)
        return np.interp((np.arange(count) + 0.5) / 60, np.arange(len(hourly)) + 0.5, hourly)

    def smooth_noise(minutes: int) -> Floats:
        """Noise of about unit size that changes over so many minutes."""
        return np.interp(
            np.arange(count) / minutes,
            np.arange(count // minutes + 2),
            random.normal(size=count // minutes + 2),
        )

    rising = np.clip(sun.up / 0.15, 0, 1)
    dni, dhi = by_minute("dni") * rising, by_minute("dhi") * rising
    broken_cloud = np.minimum(dni, np.clip(750 * rising - dni, 0, None)) * np.clip(dhi / 250, 0, 1)
    dni = dni + broken_cloud * np.tanh(1.5 * smooth_noise(7))
    dhi = dhi * (1 + 0.05 * smooth_noise(15))
    ghi = dni * np.maximum(sun.up, 0) + dhi
    poa = PlaneIrradiance(Sky(sun, ghi, dni, dhi), _TILT, 180, 0.2).total("perez") * (
        1 + 0.015 * smooth_noise(180)
    )
    irradiance = {"ghi": ghi, "dni": dni, "dhi": dhi, "poa": poa}
    sensed = {
        name: true * (1 + 0.004 * smooth_noise(20)) + random.normal(-1, 0.3, count)
        for name, true in irradiance.items()
    }
    return pd.DataFrame(sensed | {"temp_air": by_minute("temp_air")}, index=starts)


def _with_faults(minutes: pd.DataFrame) -> pd.DataFrame:
    """A stopped tracker, a frozen sensor, a dirty dome that is then cleaned, fill values, and an outage."""

    def during(first: str, last: str) -> slice:
        return slice(f"{_YEAR}-{first}", f"{_YEAR}-{last}")

    stopped = during("04-16", "04-18")
    minutes.loc[stopped, "dhi"] = minutes.loc[stopped, "ghi"] * 0.99
    minutes.loc[stopped, "dni"] *= 0.002
    minutes.loc[during("10-07 10:00", "10-07 15:00"), "ghi"] = 512.3
    dirty = during("06-10", "08-31")
    minutes.loc[dirty, "poa"] *= np.linspace(1, 0.89, len(minutes.loc[dirty]))
    minutes.loc[minutes.sample(40, random_state=_SEED).index, "dni"] = -9999
    return minutes.drop(minutes.loc[during("02-11 09:20", "02-12 14:45")].index).round(1)


def _write_log(minutes: pd.DataFrame, path: Path) -> None:
    stamps = minutes.index.to_numpy().astype("datetime64[s]") + np.timedelta64(60, "s")
    draft = path.with_suffix(".part")
    pyarrow.csv.write_csv(
        pa.table({"time": stamps} | {name: minutes[name].to_numpy() for name in minutes}), draft
    )
    draft.replace(path)
