"""Small stations for tests: 40° N, 116° E on UTC+8 unless told, with stamps at the end of each minute."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

import tiltcore
from tiltcore import stages

SITE = 'latitude = 40\nlongitude = 116\ntimezone = "+08:00"'
THREE = 'ghi = "ghi", dni = "dni", dhi = "dhi"'


def make_station(folder, columns='ghi = "ghi"', site=SITE, log="", more=""):
    """Write station.toml, or rewrite it."""
    folder = Path(folder)
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    settings = (
        f'[station]\n{site}\n[[logs]]\nfiles = "inbox/*.csv"\ncolumns = {{ {columns} }}\n{log}\n{more}\n'
    )
    (folder / "station.toml").write_text(settings, encoding="utf-8")
    return folder


def edit_settings(folder, old, new):
    path = folder / "station.toml"
    text = path.read_text(encoding="utf-8")
    assert old in text
    draft = folder / "station.draft"
    draft.write_text(text.replace(old, new), encoding="utf-8")
    draft.replace(path)


def rows(first, values, step_s=60):
    """Lines of a log. A value may be several cells, already joined by commas."""
    first = datetime.fromisoformat(first)
    return [f"{first + timedelta(seconds=step_s * i)},{value}" for i, value in enumerate(values)]


def write_log(folder, name, lines, header="time,ghi"):
    path = Path(folder) / "inbox" / name
    path.write_text("\n".join([header, *lines]) + "\n", encoding="utf-8")
    return path


def ingested(folder, table):
    stages.ingest(folder)
    return tiltcore.read_table(folder, table)


def simulated_clear_days(first, days=1, step="1min", tilt=35, latitude=40, longitude=116, zone="Etc/GMT-8"):
    """Simulated by pvlib alone, indexed by the wall clock at each interval's end."""
    ends = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq=step, tz=zone)[1:]
    sun = pvlib.solarposition.get_solarposition(ends - pd.Timedelta(step) / 2, latitude, longitude)
    up = np.maximum(np.cos(np.radians(sun.apparent_zenith)), 0)
    dni, dhi = 900 * up**0.3, 110 * up**0.5
    ghi = dni * up + dhi
    poa = pvlib.irradiance.get_total_irradiance(
        tilt, 180, sun.apparent_zenith, sun.azimuth, dni, ghi, dhi, albedo=0.2
    )
    frame = pd.DataFrame({"ghi": ghi, "dni": dni, "dhi": dhi, "poa": poa.poa_global}).round(3)
    return frame.set_axis(ends.tz_localize(None).rename("time"))


def save_frame(folder, name, frame):
    frame.to_csv(Path(folder) / "inbox" / name)


def tables_of(folder, names=("readings", "hourly", "daily", "modelled", "errors")):
    return {name: tiltcore.read_table(folder, name) for name in names}


def assert_same_tables(found, expected):
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name], table, check_exact=True, obj=name)
