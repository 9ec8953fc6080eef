"""Simulated weather for `init`, and a station that it has started."""

import re
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pvlib

from tiltcore import load_station, read_table, stages, steps
from tiltcore.onboarding import init_station

SITE = {"latitude": 40, "longitude": 116, "timezone": "+08:00"}


@cache
def simulated_ghi(first, days, latitude, longitude, cloudiness=0.5, seed=0):
    """W/m² by the minute, indexed by each minute's end in UTC, for whole days of the local mean time.

    Haurwitz's clear sky under seeded clouds that last for hours. A `cloudiness` of 1 is overcast.
    """
    start = pd.Timestamp(first, tz="UTC") - pd.Timedelta(hours=round(longitude / 15))
    ends = pd.date_range(start, periods=days * 1440 + 1, freq="1min")[1:]
    quarters = ends[::15]  # SPA is slow
    zenith = pvlib.solarposition.get_solarposition(quarters - pd.Timedelta("30s"), latitude, longitude).zenith
    clear = pvlib.clearsky.haurwitz(zenith.reindex(ends - pd.Timedelta("30s")).interpolate()).ghi.to_numpy()
    rng, minutes = np.random.default_rng(seed), np.arange(len(ends))
    noise = sum(
        weight * np.interp(minutes, minutes[::span], rng.normal(size=len(minutes[::span])))
        for span, weight in ((20, 0.08), (180, 0.16), (900, 0.2))
    )
    share = np.clip(1.2 - cloudiness + noise * (0.4 if cloudiness == 1 else 1), 0.08, 1)
    return pd.Series(clear * share, ends, name="GHI")


def logged(ghi, step="1h", clock="UTC", stamp="end"):
    """Interval means as a logger would stamp them, on a wall clock."""
    offset = pd.Timedelta(step) / 2 if stamp == "middle" else None
    means = ghi.resample(step, closed="right", label="right", offset=offset).mean().round(1)
    stamps = means.index - pd.Timedelta(step) * {"end": 0, "middle": 0.5, "start": 1}[stamp]
    return means.set_axis(stamps.tz_convert(clock).tz_localize(None).rename("time"))


def day_total(ghi, day, zone):
    """Wh/m² on a local day, from interval means that are stamped at their ends."""
    step = ghi.index[1] - ghi.index[0]
    return ghi[(ghi.index - step / 2).tz_convert(zone).strftime("%F") == day].sum() * (
        step / pd.Timedelta("1h")
    )


class Started:
    """What `init` made of some files."""

    def __init__(self, folder, logs, *site, **options):
        options |= dict(zip(("latitude", "longitude", "timezone"), site, strict=False))
        self.folder, self.made = folder, init_station(folder, logs, **options)
        self.warnings, self.summary = "\n".join(self.made.warnings), "\n".join(self.made.summary)
        self.text = self.made.settings_path.read_text(encoding="utf-8")
        self.logs = tomllib.loads(self.text)["logs"]
        self.log = self.logs[0]
        self.columns = self.log.get("columns", {})

    def table(self, name):
        if not (self.folder / "tiltcore.duckdb").exists():
            stages.ingest(self.folder)
            assert set(read_table(self.folder, "files").state) == {"loaded"}
        return read_table(self.folder, name)

    def totals(self, day):
        daily = self.table("daily")
        return daily[daily.date.astype(str) == day].set_index("channel").wh_m2.to_dict()

    def shown_total(self):
        """The Wh/m² of ghi in the summary, which is read as a run reads it, at a fraction of the time."""
        return float(re.search(r"ghi = .*: (\d+) Wh/m²", self.summary)[1])

    def findings(self):
        """The kinds that a run finds, but for the log's having ended."""
        station = load_station(self.folder)
        with steps.open_store(station) as store:
            for step in (*steps.INGEST, *steps.VALIDATE):
                step(station, store, steps.station_time(station))
        return set(read_table(self.folder, "findings").kind) - {"stale"}
