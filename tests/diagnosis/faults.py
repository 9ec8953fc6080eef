"""Puts faults into real readings: they are read from a real station, changed, and written as a new station's logs."""

import json
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from schemas.settings import load_station
from tests.support import copy_station
from tiltcore import stages
from tiltcore.diagnosis import update_findings
from tiltcore.store.opening import reading, writing
from tiltcore.validation import update_site_model

CAUSES = ("clock-shift", "orientation", "drift", "scale")


def examine(folder):
    """Ingest, learn and look for faults. Returns the findings, with local dates."""
    station = load_station(folder)
    assert not stages.ingest(station).held
    with writing(station) as store:
        update_site_model(station, store)
        update_findings(station, store)
        found = store.frame("SELECT * FROM internal.findings WHERE kind != 'stale' ORDER BY \"first\", key")
    for column in ("first", "last"):
        found[column] = found[column].dt.tz_convert(station.site.zone).dt.tz_localize(None)
    return found


def undecided(folder):
    return set(query(folder, "SELECT kind, channel FROM undecided").itertuples(index=False, name=None))


def query(folder, sql):
    with reading(load_station(folder)) as store:
        return store.frame(sql)


class Real:
    """A real station, examined as it is. `log` has its readings by the local end of their interval."""

    def __init__(self, name, parent):
        self.folder = copy_station(name, parent)
        self.findings = examine(self.folder)
        self.station = load_station(self.folder)
        self.offset = self.station.site.zone.utcoffset(datetime(2020, 1, 1))

    @cached_property
    def log(self):
        sql = "SELECT epoch(start) + 60 * minutes AS end_s, channel, value FROM readings"
        log = query(self.folder, sql).pivot(index="end_s", columns="channel", values="value")
        return log.set_axis(pd.to_datetime(log.index, unit="s") + self.offset)

    def write(self, folder, *logs, planes=None, more=""):
        """A station at the same place with these logs, one for each logger. `planes` replaces tilts and azimuths."""
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        site, hours = self.station.site, self.offset.total_seconds() / 3600
        lines = ["[station]", f"latitude = {site.latitude}", f"longitude = {site.longitude}"]
        lines += [f"altitude = {site.altitude}", f'timezone = "{hours:+03.0f}:00"', more]
        facings = {plane.name: (plane.tilt, plane.azimuth) for plane in self.station.planes} | (planes or {})
        for name, facing in facings.items():
            placed = (
                f'collector = "{facing}"'
                if isinstance(facing, str)
                else "tilt = {}\nazimuth = {}".format(*facing)
            )
            lines += ["[[planes]]", f"name = {json.dumps(name)}", placed]
        for number, log in enumerate(logs):
            table = (
                log[~log.index.duplicated()].round(5).rename_axis(index="time", columns=None).reset_index()
            )
            table = pa.Table.from_pandas(table.astype({"time": "datetime64[s]"}))
            pyarrow.csv.write_csv(table, folder / f"inbox/{number}.csv")
            lines += ["[[logs]]", f'files = "inbox/{number}*.csv"', "[logs.columns]"]
            lines += [f"{json.dumps(name)} = {json.dumps(name)}" for name in log]
        (folder / "station.toml").write_text("\n".join(lines), encoding="utf-8")
        return folder


class Bench:
    """A sound log with a plane, to put faults into. `days` are the first and last day for a fault to last."""

    def __init__(self, real, log, plane, facing, days, parent):
        self.real, self.log, self.plane, self.facing, self.days = real, log, plane, facing, days
        self.folder = real.write(parent, log, planes={plane: facing})
        self._own = examine(self.folder)

    def new_findings(self, folder, *logs, facing=None):
        """Those that the sound log does not have as well, whatever their clock."""
        found = examine(self.real.write(folder, *logs, planes={self.plane: facing or self.facing}))
        return [
            one
            for one in found.itertuples()
            if not any(
                one.kind == own.kind and abs(one.first - own.first) < pd.Timedelta(hours=30)
                for own in self._own.itertuples()
            )
        ]


def assert_period(finding, first, last, within_days=1):
    """The finding spans these days, and has closed."""
    slack = pd.Timedelta(days=within_days)
    assert abs(finding.first - pd.Timestamp(first)) <= slack
    assert abs(finding.last - pd.Timestamp(last) - pd.Timedelta(days=1)) <= slack
    assert not finding.is_open


def shifted(log, minutes, first=None, last=None):
    """The stamps of these days, made late."""
    moved = log.index.isin(log[first:last].index).astype(int) * pd.Timedelta(minutes=minutes)
    return log.set_axis(log.index + moved).sort_index()


def times(log, channel, factor, first=None, last=None):
    """A pair of factors is a ramp from one to the other."""
    log, count = log.copy(), len(log[first:last])
    log.loc[first:last, channel] *= np.linspace(*factor, count) if isinstance(factor, tuple) else factor
    return log


def replaced(log, first, last, **values):
    log = log.copy()
    for channel, value in values.items():
        log.loc[first:last, channel] = value
    return log


def with_plane(real, log, name, tilt_deg, azimuth_deg):
    """Adds a computed sensor: pvlib's Perez model of the real sky."""
    import pvlib

    site, step = real.station.site, log.index[1] - log.index[0]
    middles = (log.index - step / 2 - real.offset).tz_localize("UTC")
    sun = pvlib.solarposition.ephemeris(middles, site.latitude, site.longitude)
    light = pvlib.irradiance.get_total_irradiance(
        tilt_deg,
        azimuth_deg,
        sun["apparent_zenith"].to_numpy(),
        sun["azimuth"].to_numpy(),
        *(log[part].clip(lower=0).to_numpy() for part in ("dni", "ghi", "dhi")),
        dni_extra=pvlib.irradiance.get_extra_radiation(middles).to_numpy(),
        albedo=0.2,
        model="perez",
    )
    return log.assign(**{name: np.where(log["dhi"] <= 0, 0, light["poa_global"])})


def turned(bench, tilt_deg, azimuth_deg, first, last):
    """The plane's readings on these days, times pvlib's ratio of the light on the two facings."""
    days = bench.log[first:last]
    new, old = (
        with_plane(bench.real, days, "light", *facing)["light"]
        for facing in ((tilt_deg, azimuth_deg), bench.facing)
    )
    return times(bench.log, bench.plane, (new / old).fillna(1).clip(0, 5), first, last)
