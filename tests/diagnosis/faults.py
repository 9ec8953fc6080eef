"""A simulated station with changing weather, and ways to put faults into its log."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib

from schemas.settings import load_station
from tests.stations import make_station, save_frame
from tiltcore import stages
from tiltcore.diagnosis import update_findings
from tiltcore.store import reading, writing

SITE = 'latitude = 40\nlongitude = 116\ntimezone = "+08:00"\nmodel = "perez"'
PLANE = '[[planes]]\nname = "poa"\ntilt = 35\nazimuth = 180\n'


@cache
def _weather(first, days):
    """Simulated by pvlib's clear sky and seeded clouds: about half of the days are sunny, and a sixth overcast."""
    ends = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq="10min")[1:]
    middles = (ends - pd.Timedelta("5min")).tz_localize("Etc/GMT-8")
    sun = pvlib.solarposition.get_solarposition(middles, 40, 116)
    extra, random = pvlib.irradiance.get_extra_radiation(middles), np.random.default_rng(5)
    air_mass = pvlib.atmosphere.get_relative_airmass(sun.apparent_zenith)
    haze = np.repeat(random.uniform(2.8, 3.6, days), 144)
    clear = pvlib.clearsky.ineichen(sun.apparent_zenith, air_mass, haze, dni_extra=extra).fillna(0)
    cover = np.repeat(random.choice([0, 0, 0, 0.3, 0.6, 1], days), 144)
    is_hidden = np.repeat(random.random(len(ends) // 2), 2) < cover
    dni = clear.dni * ~is_hidden
    dhi = clear.dhi + clear.ghi * random.uniform(0.05, 0.15, len(ends)) * (cover > 0)
    air = 13 - 16 * np.cos((ends.day_of_year - 15) / 58.1) - 5 * np.cos((ends.hour - 3) / 3.82)
    ghi = dni * np.cos(np.radians(sun.apparent_zenith)) + dhi
    sky = {
        "ghi": ghi,
        "dni": dni,
        "dhi": dhi,
        "zenith": sun.apparent_zenith,
        "azimuth": sun.azimuth,
        "extra": extra,
    }
    return pd.DataFrame(sky).set_axis(ends.rename("time")).assign(temp_air=air)


def simulated(first="2024-02-01", days=100, step="1h", facing=(35, 180), wall=None, **planes):
    """A simulated log, with 0.5 % of noise. Planes follow Reindl's model, which the diagnosis does not use.

    `wall` is the first and last azimuth, and the height, of something that shades `poa`.
    """
    sky = _weather(first, days)
    log = sky[["ghi", "dni", "dhi", "temp_air"]].copy()
    for name, angles in {"poa": facing, **planes}.items():
        dni = sky.dni
        if wall and name == "poa":
            dni = dni * ~(sky.azimuth.between(*wall[:2]) & (sky.zenith > 90 - wall[2]))
        parts = (sky.zenith, sky.azimuth, dni, sky.ghi, sky.dhi, sky.extra)
        log[name] = pvlib.irradiance.get_total_irradiance(
            *angles, *parts, albedo=0.2, model="reindl"
        ).poa_global
    log = log.fillna(0).resample(step, closed="right", label="right").mean()
    return (log * np.random.default_rng(6).normal(1, 0.005, log.shape)).round(2)


def write_station(folder, log, planes=PLANE):
    make_station(
        folder, ", ".join(f'{name} = "{name}"' for name in log), SITE, more=planes if "poa" in log else ""
    )
    save_frame(folder, "log.csv", log)
    return folder


def examine(folder):
    """Ingest, and look for faults. Returns the findings, with local times."""
    station = load_station(folder)
    assert not stages.ingest(station).held
    with writing(station) as store:
        update_findings(station, store)
        found = store.frame("SELECT * FROM internal.findings WHERE kind != 'stale' ORDER BY \"first\", key")
    for column in ("first", "last"):
        found[column] = found[column].dt.tz_convert(station.site.zone).dt.tz_localize(None)
    return found


def faults_in(folder, log=None, planes=PLANE):
    """The findings of a station, or of a new one with this log, but for the model's own error."""
    found = examine(folder if log is None else write_station(folder, log, planes))
    return list(found[found.kind != "model-error"].itertuples())


def query(folder, sql):
    with reading(load_station(folder)) as store:
        return store.frame(sql)


def append_remedies(folder, findings):
    with (folder / "station.toml").open("a", encoding="utf-8") as settings:
        settings.writelines(finding.remedy for finding in findings)


def assert_period(finding, first, last, within_days=1):
    """The finding spans these days, and has closed."""
    slack = pd.Timedelta(days=within_days)
    assert abs(finding.first - pd.Timestamp(first)) <= slack
    assert abs(finding.last - pd.Timestamp(last) - pd.Timedelta(days=1)) <= slack
    assert not finding.is_open


def shifted(log, minutes, first=None, last=None):
    """The stamps of these days, put ahead."""
    moved = log.index.isin(log[first:last].index).astype(int) * pd.Timedelta(minutes=minutes)
    log = log.set_axis((log.index + moved).rename("time")).sort_index()
    return log[~log.index.duplicated()]


def times(log, channel, factor, first=None, last=None):
    """A pair of factors is a ramp from one to the other."""
    log, count = log.copy(), len(log[first:last])
    log.loc[first:last, channel] *= np.linspace(*factor, count) if isinstance(factor, tuple) else factor
    return log


def replaced(log, first, last, hours=range(24), **values):
    """The log with other values, in the readings of these days that end in these hours."""
    rows = log.index.isin(log[first:last].index) & log.index.hour.isin(hours)
    return log.assign(**{channel: log[channel].where(~rows, value) for channel, value in values.items()})
