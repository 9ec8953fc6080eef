"""A simulated station: minute logs made from the typical year of Greensboro, North Carolina, that pvlib ships.

The tilted sensor is Perez's model plus noise, so these logs show how tiltcore works and prove no accuracy.
"""

from datetime import date
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from pvlib.iotools import read_tmy3

from schemas.errors import UsageError
from schemas.settings import SETTINGS_FILE
from tiltcore.arrays import Floats
from tiltcore.solar import LitPlane, Sky, sun_at

_YEAR, _SEED, _UTC_OFFSET_S = 2025, 2025, -5 * 3600
_LATITUDE, _LONGITUDE, _ALTITUDE_M, _TILT = 36.1, -79.95, 273, 35
_SETTINGS = f"""\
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


def make_demo_station(folder: Path) -> date:
    """Write the settings and a year of logs, unless they are there. Returns the day after the last log."""
    settings = folder / SETTINGS_FILE
    try:
        is_demo = settings.is_file() and settings.read_bytes().startswith(b"# A SIMULATED station")
        if not is_demo and folder.exists() and any(folder.iterdir()):
            raise UsageError(f"{folder} is not empty. Give the demo a new folder of its own.")
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        if not is_demo:
            settings.write_text(_SETTINGS, encoding="utf-8")
        paths = {month: folder / "inbox" / f"simulated-{_YEAR}-{month:02}.csv" for month in range(1, 13)}
        if not all(path.exists() for path in paths.values()):
            minutes = _with_faults(_simulated_minutes())
            for month, path in paths.items():
                _write_log(minutes.loc[f"{_YEAR}-{month:02}-01" : f"{_YEAR}-{month:02}"], path)
    except OSError as error:
        raise UsageError(f"The demo cannot be written to {folder}: {error.strerror}.") from None
    return date(_YEAR + 1, 1, 1)


def _simulated_minutes() -> pd.DataFrame:
    """Indexed by the start of each minute on the station's clock."""
    typical, _ = read_tmy3(str(files("pvlib") / "data" / "723170TYA.CSV"), map_variables=True)
    starts = pd.date_range(f"{_YEAR}-01-01", periods=len(typical) * 60, freq="min", unit="s")
    sun = sun_at(starts.to_numpy().astype(np.int64) - _UTC_OFFSET_S + 30, _LATITUDE, _LONGITUDE, _ALTITUDE_M)
    random, count = np.random.default_rng(_SEED), len(starts)

    def by_minute(column: str) -> Floats:
        hourly: Floats = typical[column].to_numpy(float)
        return np.interp((np.arange(count) + 0.5) / 60, np.arange(len(hourly)) + 0.5, hourly)

    def wandering(minutes: int) -> Floats:
        """Noise of about unit size that changes over so many minutes."""
        return np.interp(
            np.arange(count) / minutes,
            np.arange(count // minutes + 2),
            random.normal(size=count // minutes + 2),
        )

    rising = np.clip(sun.up / 0.15, 0, 1)
    dni, dhi = by_minute("dni") * rising, by_minute("dhi") * rising
    broken_cloud = np.minimum(dni, np.clip(750 * rising - dni, 0, None)) * np.clip(dhi / 250, 0, 1)
    dni = dni + broken_cloud * np.tanh(1.5 * wandering(7))
    dhi = dhi * (1 + 0.05 * wandering(15))
    ghi = dni * np.maximum(sun.up, 0) + dhi
    poa = LitPlane(Sky(sun, ghi, dni, dhi), _TILT, 180, 0.2).total("perez") * (1 + 0.015 * wandering(180))
    light = {"ghi": ghi, "dni": dni, "dhi": dhi, "poa": poa}
    sensed = {
        name: true * (1 + 0.004 * wandering(20)) + random.normal(-1, 0.3, count)
        for name, true in light.items()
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
