"""How often a fault gets its true cause: python -m benchmarks.findings [--trials N] [--seed N] [STATION ...]

Faults are put into real records, singly and in pairs, with random dates, at twice the least size in
docs/findings.md or up to half as much again. The changed readings go through the quality checks and the diagnosis in
memory. Logs of single minutes are averaged to ten minutes first. Needs ../shared.
"""

import argparse
import pickle
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

import tiltcore
from schemas.flags import Flag
from schemas.settings import load_station
from tests.support import copy_station
from tiltcore import stages
from tiltcore.diagnosis.record import Grid, Readings, record_of
from tiltcore.diagnosis.search import diagnose
from tiltcore.diagnosis.shade import shade_grid
from tiltcore.quality import ChannelReadings, Intervals, SunTable, flag_readings
from tiltcore.solar import Hours, Mount

# Each with the plane that gets the faults. The diagnosis was developed on the first group.
DEVELOPED_ON = {
    "graz": "south30",
    "heggelbach": "sw20",
    "davis": "south22",
    "qiqihar": "simulated",
    "golden": "south40",
}
HELD_OUT = {"albuquerque": "south35", "holzkirchen": "south90", "lyngby": "simulated"}
COMPONENTS = {
    "three": ("ghi", "dni", "dhi"),
    "ghi, dhi": ("ghi", "dhi"),
    "ghi, dni": ("ghi", "dni"),
    "ghi": ("ghi",),
}
YEARS = {"heggelbach": "2018"}
NO_CAUSE = ("unexplained", "model-error")


@dataclass
class Site:
    """A real record. `log` has a row for each interval, by its start; `sky` has pvlib's sun and components."""

    station: object
    plane: str
    log: pd.DataFrame
    sky: pd.DataFrame

    @property
    def facing(self):
        return next((one.tilt, one.azimuth) for one in self.station.planes if one.name == self.plane)

    def light(self, tilt, azimuth, model="perez"):
        sky = self.sky
        parts = (sky[name] for name in ("zenith", "azimuth", "dni", "ghi", "dhi", "dni_extra"))
        return pvlib.irradiance.get_total_irradiance(tilt, azimuth, *parts, albedo=0.2, model=model).fillna(0)


class Fault(NamedTuple):
    label: str
    kind: str
    sensor: str
    rows: np.ndarray  # of the log


def load(name, plane):
    with tempfile.TemporaryDirectory() as parent:
        folder = copy_station(name, parent)
        stages.ingest(folder)
        readings = tiltcore.read_table(folder, "readings")
        if plane == "simulated":
            with (folder / "station.toml").open("a", encoding="utf-8") as settings:
                settings.write('\n[[planes]]\nname = "simulated"\ntilt = 40\nazimuth = 180\n')
        station = load_station(folder)
    step = pd.Timedelta(minutes=max(readings.minutes.median(), 10))
    log = readings.pivot(index="start", columns="channel", values="value")
    if readings.minutes.median() < 10:
        log = log.resample(step).mean()
    log = log.asfreq(step).loc[log.ghi.first_valid_index() : log.ghi.last_valid_index()]
    log = log.loc[YEARS[name]] if name in YEARS else log
    middles = log.index + step / 2
    sun = pvlib.solarposition.ephemeris(middles, station.site.latitude, station.site.longitude).set_axis(
        log.index
    )
    ghi, up = log.ghi.clip(lower=0), np.cos(np.radians(sun.apparent_zenith)).clip(lower=0.087)
    dhi = log.get(
        "dhi", ghi - log.dni * up if "dni" in log else pvlib.irradiance.erbs(ghi, sun.zenith, log.index).dhi
    )
    sky = pd.DataFrame(
        {"ghi": ghi, "dhi": dhi.clip(lower=0), "dni": log.get("dni", (ghi - dhi) / up).clip(0, 1100)}
    )
    sky = sky.assign(
        zenith=sun.apparent_zenith,
        azimuth=sun.azimuth,
        dni_extra=pvlib.irradiance.get_extra_radiation(log.index),
    )
    site = Site(station, plane, log.dropna(axis=1, how="all"), sky)
    if plane == "simulated":  # by another model than the diagnosis uses
        site.log[plane] = site.light(40, 180, "reindl").poa_global.where(sky.notna().all(axis=1)).round(1)
    return site


def examine(site, log):
    """Return the findings of a log, after the quality checks."""
    log = log.dropna(how="all")
    station, start_s = site.station, log.index.as_unit("s").asi8
    step_s = int(np.median(np.diff(start_s)))
    first, last = ((moment.date() - pd.Timestamp(0).date()).days for moment in log.index[[0, -1]])
    mounts = {one.name: Mount((one.tilt,), (one.azimuth,)) for one in station.planes if one.name in log}
    intervals = Intervals(start_s, np.full(len(log), step_s))
    channels = {
        name: ChannelReadings(
            intervals, log[name].to_numpy(), log[name].isna().to_numpy() * int(Flag.FILL_VALUE)
        )
        for name in log
    }
    flagged = flag_readings(
        channels, mounts, SunTable(station.site, Hours.of_days(first - 1, last + 1, station.site.zone))
    )
    readings = {
        name: Readings(start_s + step_s / 2, 1.0 * intervals.seconds, one.value, one.flags)
        for name, one in flagged.items()
    }
    grid = Grid.over(station, first, last)
    record = record_of(station, grid, readings, dict.fromkeys(log, step_s), mounts, np.full(grid.days, 0.2))
    return diagnose(record, shade_grid(record), readings)[0].findings


class Faults:
    """Each method puts one fault into `log`, and returns it; or None if the record does not allow it."""

    def __init__(self, site, log, random):
        self.site, self.log, self.random = site, log, random
        self.day = np.asarray((log.index.normalize() - log.index[0].normalize()).round("D").days)
        self.hour = np.asarray(log.index.hour + log.index.minute / 60)
        self.horizontal = [name for name in ("ghi", "dni", "dhi") if name in log]
        self.is_year, self.is_up = self.day[-1] > 300, site.sky.zenith.to_numpy() < 80
        self.is_sunny = self.is_up & (site.sky.dni.to_numpy() > 500)

    def _size(self, least):
        return 2 * least * self.random.uniform(1, 1.5)

    def _sign(self):
        return self.random.choice([-1, 1])

    def _period(self, shortest, longest, sunny_days=5):
        """Return the rows of some days with sunshine. In a record of a month, they are at most a third of it."""
        for _ in range(100):
            length = min(self.random.integers(shortest, longest + 1), self.day[-1] // 3)
            first = self.random.integers(1, self.day[-1] - length + 2)
            rows = (self.day >= first) & (self.day < first + length)
            sunny_hours = np.bincount(self.day[rows], (self.is_sunny & self.log.notna().all(axis=1))[rows])
            if (sunny_hours * 24 / np.bincount(self.day).max() >= 4).sum() >= sunny_days:
                break
        return rows

    def _sensor(self):
        return self.random.choice([self.site.plane, "ghi"])

    def _times(self, label, kind, name, rows, factor):
        self.log[name] = self.log[name] * np.where(rows, factor, 1)
        return Fault(label, kind, name, rows)

    def scale_of_plane(self):
        factor = 1 + self._sign() * self._size(0.08 if len(self.horizontal) > 1 else 0.1)
        return self._times("scale, plane", "scale", self.site.plane, self._period(20, 60), factor)

    def scale_of_horizontal(self):
        is_closed = len(self.horizontal) == 3
        name = self.random.choice(self.horizontal) if is_closed else "ghi"
        least = (0.08 if name == "dhi" else 0.05) if is_closed else 0.1
        return self._times(
            "scale, horizontal", "scale", name, self._period(20, 60), 1 + self._sign() * self._size(least)
        )

    def drift(self):
        if not self.is_year:
            return None
        rows = self._period(45, 120, sunny_days=15)
        loss = self._size(0.05 if len(self.horizontal) > 1 else 0.08) * np.cumsum(rows) / rows.sum()
        return self._times("drift", "drift", self.site.plane, rows, 1 - loss)

    def orientation(self):
        (tilt, azimuth), angle = self.site.facing, np.radians(self._size(5))
        rows = (
            self._period(60, 180, sunny_days=15)
            if self.is_year and self.random.random() < 0.5
            else self.day >= 0
        )
        # A month shows an azimuth, but hardly a tilt.
        way = self.random.uniform(0, 2 * np.pi) if self.is_year else self._sign() * np.pi / 2
        slope = np.radians(tilt)
        up = np.cos(angle) * np.cos(slope) - np.sin(angle) * np.cos(way) * np.sin(slope)
        ahead = np.cos(angle) * np.sin(slope) + np.sin(angle) * np.cos(way) * np.cos(slope)
        turned = (
            np.degrees(np.arccos(up)),
            azimuth + np.degrees(np.arctan2(np.sin(angle) * np.sin(way), ahead)),
        )
        new, old = (self.site.light(*facing).poa_global + 1 for facing in (turned, (tilt, azimuth)))
        return self._times("orientation", "orientation", self.site.plane, rows, new / old)

    def shade(self):
        """A wall that takes 2 to 3 % of the plane's light."""
        sky, light = self.site.sky, self.site.light(*self.site.facing)
        beam, wanted = light.poa_direct + 0.3 * light.poa_sky_diffuse * self.is_sunny, self._size(0.01)
        for _ in range(100):
            middle, width = self.random.uniform(90, 270), self.random.uniform(20, 50)
            for height in range(10, 50, 2):
                rows = (((sky.azimuth - middle).abs() < width / 2) & (sky.zenith > 90 - height)).to_numpy()
                if beam[rows].sum() >= wanted * light.poa_global.sum():
                    self._times("", "", self.site.plane, rows, 1 - beam / (light.poa_global + 1))
                    return Fault("shade", "shade", self.site.plane, self.day >= 0)
        return None

    def clock_shift(self):
        rows = self._period(20, 120) if self.random.random() < 0.7 else self.day >= 0
        minutes = self._sign() * self.random.choice([30, 40, 60, 120])
        steps = minutes / (self.log.index[1] - self.log.index[0]).seconds * 60
        if steps % 1:  # the readings cannot move by a part of their step, so all the stamps do
            self.log.index, rows = self.log.index + pd.Timedelta(minutes=minutes), self.day >= 0
        else:
            self.log.loc[rows] = self.log.shift(int(steps)).loc[rows]
        return Fault("clock-shift", "clock-shift", "ghi", rows)

    def offset(self):
        name, rows = self._sensor(), self._period(5, 60, sunny_days=0)
        if self.log.ghi[~self.is_up].notna().mean() < 0.5:  # the log has no nights
            return None
        self.log[name] += rows * (self._size(5) if self.random.random() < 0.7 else -self._size(12))
        return Fault("offset", "offset", name, rows)

    def dropouts(self):
        name, period = self._sensor(), self._period(10, 40)
        start, length = (
            self.random.uniform(*span, self.day[-1] + 1)[self.day] for span in ((10, 13), (1, 2.5))
        )
        is_hit = (self.random.random(self.day[-1] + 1) < 0.6)[self.day]
        self._times("", "", name, period & is_hit & (self.hour >= start) & (self.hour < start + length), 0)
        return Fault("dropouts", "dropouts", name, period)

    def frost(self):
        """On six freezing, sunny mornings, a sensor reads 40 % of the light until 11:00."""
        if "temp_air" not in self.log:
            return None
        is_morning = self.hour < 11
        lowest = self.log.temp_air.where(is_morning).groupby(self.day).min()
        sunny = pd.Series(self.is_sunny & (self.hour >= 9) & is_morning).groupby(self.day).mean()
        days = lowest.index[(lowest < 0) & (sunny > 0.07)]
        if len(days) < 6:
            return None
        first = self.random.integers(len(days) - 5)
        return self._times(
            "frost", "frost", self._sensor(), np.isin(self.day, days[first : first + 6]) & is_morning, 0.4
        )

    def dead(self):
        return self._times("dead", "dead", self._sensor(), self._period(2, 7, sunny_days=1), 0)

    def stuck(self):
        name, rows = self._sensor(), self._period(1, 5, sunny_days=1)
        self.log.loc[rows, name] = 412.3
        return Fault("stuck", "stuck", name, rows)

    def tracker_off(self):
        if len(self.horizontal) < 3:
            return None
        rows = self._period(2, 7, sunny_days=2)
        self.log["dhi"] = self.log.dhi.where(~rows, self.log.ghi)
        return self._times("tracker-off", "tracker-off", "dni", rows, 0)

    def gap(self):
        rows = self._period(1, 5, sunny_days=1)
        self.log.loc[rows] = np.nan
        return Fault("gap", "gap", "ghi", rows)


# In the order in which they act on a reading.
KINDS = (
    *(
        Faults.orientation,
        Faults.shade,
        Faults.frost,
        Faults.tracker_off,
        Faults.drift,
        Faults.scale_of_plane,
    ),
    *(
        Faults.scale_of_horizontal,
        Faults.offset,
        Faults.dropouts,
        Faults.dead,
        Faults.stuck,
        Faults.clock_shift,
        Faults.gap,
    ),
)


def overlaps(finding, first_s, last_s):
    return finding.period_s[0] <= last_s + 86400 and finding.period_s[1] >= first_s - 86400


def score(log, faults, found, untouched):
    """Return each fault's outcome, and the new findings that name a cause which was not put in."""
    spans = [log.index[fault.rows][[0, -1]].as_unit("s").asi8 for fault in faults]
    outcomes, true = [], []
    for fault, span in zip(faults, spans, strict=True):
        near = [one for one in found if overlaps(one, *span) and one not in untouched]
        right = [one for one in near if one.kind == fault.kind and fault.sensor in one.channels]
        is_unexplained = any(one.kind == "unexplained" for one in near)
        outcomes.append("true" if right else "unexplained" if is_unexplained else "missed")
        true += right
    false = [
        one
        for one in found
        if one not in true
        and one.kind not in NO_CAUSE
        and not any(
            old.kind == one.kind and one.channels[0] in old.channels and overlaps(one, *old.period_s)
            for old in untouched
        )
    ]
    return outcomes, false


def logs_of(site):
    """Return the record with each set of components, and with diffuse 8 % above global under overcast."""
    for label, kept in COMPONENTS.items():
        if set(kept) <= set(site.log):
            log = site.log.drop(
                columns=[name for name in COMPONENTS["three"] if name not in kept], errors="ignore"
            )
            yield label, log
            if label == "ghi, dhi":
                is_dull = site.sky.dni < 5
                yield (
                    "ghi, dhi 8 % apart",
                    log.assign(dhi=log.dhi * 1.08 * (log.ghi / log.dhi)[is_dull].median()),
                )


def trial(site, log, random, count, only=None):
    """Return the changed log and its faults."""
    while True:
        faults = Faults(site, log.copy(), random)
        picks = sorted(random.choice(len(KINDS), count, replace=False))
        if only and not any(KINDS[pick].__name__.startswith(only) for pick in picks):
            continue
        made = [KINDS[pick](faults) for pick in picks]
        if None not in made:
            return faults.log, made


def describe(finding):
    first, last = (pd.Timestamp(one, unit="s") for one in finding.period_s)
    return (
        f"{finding.kind} of {finding.channels[0]}, {first:%Y-%m-%d} to {last:%Y-%m-%d}, size {finding.size}"
    )


def print_table(title, tallies):
    print(f"\n{title:28}{'faults':>8}{'true %':>8}{'unexplained %':>15}{'missed %':>10}{'false %':>9}")
    for label, tally in sorted(tallies.items()):
        shares = [100 * tally[key] / tally["faults"] for key in ("true", "unexplained", "missed", "false")]
        print(
            f"{label:28}{tally['faults']:8}{shares[0]:8.0f}{shares[1]:15.0f}{shares[2]:10.0f}{shares[3]:9.1f}"
        )


def run(name, site, options, tallies):
    group = "held out" if name in HELD_OUT else "developed on"
    for index, (components, log) in enumerate(logs_of(site)):
        untouched = examine(site, log)
        raised = Counter(one.kind for one in untouched)
        print(
            f"{name}, {components}, untouched:",
            ", ".join(f"{n} {kind}" for kind, n in raised.items()) or "nothing",
        )
        for number in range(2 * options.trials):
            count = 1 + number % 2
            changed, faults = trial(
                site, log, np.random.default_rng([options.seed, *name.encode(), index, number]), count
            )
            outcomes, false = score(log, faults, examine(site, changed), untouched)
            mode = "singly" if count == 1 else "in pairs"
            for fault, outcome in zip(faults, outcomes, strict=True):
                for table, label in (
                    ("all", mode),
                    (mode, fault.label),
                    (f"{mode}, by components", components),
                ):
                    # A false cause counts against every fault of its trial that did not get its own, or else the first.
                    is_blamed = bool(false) and (
                        outcome != "true" or (set(outcomes) == {"true"} and fault is faults[0])
                    )
                    tallies[f"{group}: {table}"][label].update({"faults": 1, outcome: 1, "false": is_blamed})
            if options.verbose and (false or set(outcomes) != {"true"}):
                print(
                    f"  {index} {number}",
                    [(one.label, one.sensor, outcome) for one, outcome in zip(faults, outcomes, strict=True)],
                    *map(describe, false),
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="*", default=[*DEVELOPED_ON, *HELD_OUT])
    parser.add_argument(
        "--trials", type=int, default=12, help="single ones, and as many pairs, for each record"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the loaded records")
    parser.add_argument("--verbose", action="store_true", help="print each trial that went wrong")
    options, tallies = parser.parse_args(), defaultdict(lambda: defaultdict(Counter))
    for name in options.stations:
        kept = options.cache and options.cache / f"{name}.pickle"
        site = (
            Site(**pickle.loads(kept.read_bytes()))
            if kept and kept.exists()
            else load(name, (DEVELOPED_ON | HELD_OUT)[name])
        )
        if kept:
            kept.write_bytes(pickle.dumps(vars(site)))
        run(name, site, options, tallies)
    for title, table in sorted(tallies.items()):
        print_table(title, table)


if __name__ == "__main__":
    main()
