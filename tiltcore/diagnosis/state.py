"""A finding, and the state of one diagnosis: the findings so far, and the readings as corrected for them."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from schemas.findings import KINDS
from schemas.flags import Flag
from schemas.settings import Station
from schemas.settings.events import Event, corrections_of
from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.comparisons import Scene, clear_dni, cloudless_ghi, normal_of
from tiltcore.diagnosis.record import HOUR_S, Record
from tiltcore.diagnosis.statistics import quantile, runs_where, share
from tiltcore.solar import day_start_s

_LOWEST_SUN_UP = 0.12  # 7°: an hour's mean is not compared below this
_CLEAREST_AIR = 0.85  # Meinel's overhead transmittance, above that of any sky
_OVERCAST_CLEARNESS = 0.22  # Erbs: all light is diffuse below this
HOURLY_CHART_DAYS = 10  # a longer period is drawn by days
_MOST_POINTS = 400  # of a chart
_MOST_EXCLUSIONS = 20  # events in one remedy; beyond that it excludes the whole period

Style = Literal["line", "points", "bars"]
Chart = dict[str, Any]
EventKeys = Mapping[str, Sequence[str] | date | float | bool | None]  # one [[events]] table; None is left out
_STEADY_CHANGE = 0.05  # of the clear-sky index from hour to hour; clouds change it by more
_CLOUDLESS_SHARE = 0.9  # of the day's bright hours: a steady veil is lower
_STEADY_HOURS_SHARE = 0.45  # of a day; a few steady hours may be chance


@dataclass(frozen=True)
class Finding:
    """The first of `channels` is the one to look at. `period_s` is its first and last moment, in Unix time."""

    kind: str
    channels: Sequence[str]
    period_s: tuple[int, int]
    size: float | None
    message: str
    is_open: bool
    chart: Chart
    events: Sequence[EventKeys] = ()  # that correct the record
    candidates: Sequence[str] = ()

    def row(self, station: Station) -> dict[str, Any]:
        """Return the row of internal.findings. A remedy that the station's own events contradict is only described."""
        events = [{key: value for key, value in one.items() if value is not None} for one in self.events]
        message, remedy = self.message, "".join(_event_text(one, self.kind) for one in events)
        try:
            all_events = [*station.events, *map(Event.model_validate, events)]
            corrections_of(all_events, station.channel_types, station.site.zone)
        except ValueError:
            message = f"{message} An [[events]] entry already covers these dates: check that first."
            remedy = ""
        return {
            "key": f"{self.kind}:{self.period_s[0] // 3600}:{self.channels[0]}",
            "kind": self.kind,
            "channel": self.channels[0],
            "channels": list(self.channels),
            "first": int(self.period_s[0]),
            "last": int(self.period_s[1]),
            "size": None if self.size is None else float(self.size),
            "message": message,
            "is_open": bool(self.is_open),
            "evidence": json.dumps(self.chart, allow_nan=False),
            "remedy": remedy or None,
            "candidates": ", ".join(self.candidates) or None,
        }


def _event_text(keys: EventKeys, kind: str) -> str:
    """Return TOML that starts on a line of its own, whatever the file ends with."""

    def text(value: object) -> str:
        return (
            value.isoformat() if isinstance(value, date | datetime) else json.dumps(value, ensure_ascii=False)
        )

    lines = [f"{key} = {text(value)}" for key, value in {**keys, "note": f"Finding: {kind}"}.items()]
    return "\n".join(["", "[[events]]", *lines, ""])


def chart_of(
    title: str, labels: tuple[str, str], x: Sequence[str], series: Mapping[str, tuple[Floats, Style]]
) -> Chart:
    """Return a chart as the report reads it, without the series that have no value."""

    def points(values: Floats) -> list[float | None]:
        return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values.tolist()]

    drawn = [
        {"name": name, "y": points(values), "style": style}
        for name, (values, style) in series.items()
        if np.isfinite(values).any()
    ]
    return {"title": title, "x_label": labels[0], "y_label": labels[1], "x": list(x), "series": drawn}


def duration_text(minutes: float) -> str:
    if minutes < 120:
        return f"{minutes:.0f} minutes"
    return f"{round(minutes / 60, 1):g} hours" if minutes < 48 * 60 else f"{minutes / 1440:.1f} days"


class Diagnosis:
    """A fault is corrected for, or takes out the hours that it spoils on the sensor that it spoils.

    So no fault hides another. A corrected reading is (reading − offset) / gain.
    """

    def __init__(self, record: Record) -> None:
        self.record = self.as_logged = record
        self.findings: list[Finding] = []
        self.undecided: dict[tuple[str, str], str] = {}
        shape, names = record.grid.shape, list(record.channels)
        self.gain = {name: np.ones((shape[0], 1)) for name in names}
        self.guessed_gain = {name: np.ones(shape[0]) for name in names}  # its part that no remedy may apply
        self.offset = {name: np.zeros((shape[0], 1)) for name in names}
        self.clock_min = {name: np.zeros(shape[0]) for name in names}  # by which the stamps are found ahead
        self.lean = np.ones(shape)  # what ghi gains in each hour from being out of level
        self.albedo = record.albedo
        self.removed = {name: np.zeros(shape, bool) for name in names}
        self.corrected = {name: np.zeros(shape, bool) for name in names}
        self.shaded = {name: np.zeros(shape, bool) for name in names}
        self.may_be_shaded = {name: np.zeros(shape[0], bool) for name in names}  # days of an irregular loss
        self.frosted: dict[str, Bools] = {}
        middles_s = record.grid.start_s.ravel() + HOUR_S // 2
        self.declared = {
            name: normal_of(*np.broadcast_arrays(*record.mounts[name].at(middles_s), middles_s)[:2])
            for name in record.planes
        }
        self.normals = dict(self.declared)

    def cannot_tell(self, kind: str, channel: str, reason: str) -> None:
        """Note a search that had too little to go on. The first reason stands."""
        self.undecided.setdefault((kind, channel), reason)

    def values(self, name: str) -> Floats:
        """Return a channel's corrected hours, less those that were taken out."""
        gain = self.gain[name] * (self.lean if name == "ghi" else 1)
        values = (self.record.means[name] - self.offset[name]) / gain
        return np.where(self.removed[name], np.nan, values)

    def any_corrected(self) -> Bools:
        """Return the hours in which some sensor has been corrected."""
        return np.asarray(np.any(list(self.corrected.values()), axis=0))

    def spoiled(self, plane: str) -> Bools:
        """Return the hours in which a fault touches this plane or a horizontal sensor."""
        faults = (self.removed, self.corrected, self.shaded)
        return np.asarray(
            np.any([one[name] for one in faults for name in (plane, *self.record.horizontal)], axis=0)
        )

    def explained_days(self, channel: str | None, *kinds: str) -> Bools:
        """Return, as a column, the days of the findings on a channel (or on any) of these kinds (or of any)."""
        noons_s = self.record.grid.start_s[:, 12:13]
        is_explained = np.zeros(noons_s.shape, bool)
        for one in self.findings:
            is_alike = one.kind in kinds if kinds else one.kind != "shade"
            if is_alike and (channel is None or channel in one.channels):
                is_explained |= (noons_s + 12 * HOUR_S > one.period_s[0] + HOUR_S) & (
                    noons_s - 11 * HOUR_S < one.period_s[1]
                )
        return is_explained

    def scene(self, days: slice | None = None) -> Scene:
        """Return the hours that can be compared. Shade on any horizontal sensor spoils the hour for all."""
        record, sun, site = self.record, self.record.sun, self.record.station.site
        is_shaded = np.any([self.shaded[name] for name in record.horizontal], axis=0)
        is_taken = (sun.up > _LOWEST_SUN_UP) & ~is_shaded
        values = {name: np.where(self.shaded[name], np.nan, self.values(name)) for name in record.channels}
        is_taken &= ~np.isnan(np.fmax.reduce(list(values.values())))
        if days:
            is_taken[: days.start] = is_taken[days.stop :] = False
        slot, sun = np.flatnonzero(is_taken), sun[is_taken]
        clear = clear_dni(sun, site.latitude, site.altitude)
        index = np.full(record.grid.shape, np.nan)
        index[is_taken] = share(values.get("ghi", index)[is_taken], cloudless_ghi(sun, clear))
        brightest = np.maximum(values.get("ghi", index), values.get("dhi", index))
        return Scene(
            slot,
            slot // 24,
            sun,
            self.albedo[slot // 24],
            clear,
            clear_dni(sun, 0, site.altitude, _CLEAREST_AIR),
            _is_cloudless(index)[is_taken],
            (brightest < _OVERCAST_CLEARNESS * record.top_w_m2)[is_taken],
            {name: hours[is_taken] for name, hours in values.items()},
            {name: normal[:, slot] for name, normal in self.normals.items()},
        )

    def table(self, scene: Scene, values: Floats) -> Floats:
        """Return a value for each of a scene's hours as days by hours, with NaN elsewhere."""
        table = np.full(self.record.grid.shape, np.nan)
        table.ravel()[scene.slot] = values
        return table

    def flagged_s(self, name: str, flags: Flag) -> Floats:
        """Return the seconds of each hour in which a channel has any of these flags."""
        return self.record.channels[name].seconds(flags)

    def report(
        self,
        kind: str,
        channels: Sequence[str],
        days: slice,
        size: float,
        message: str,
        chart: Chart,
        events: Sequence[EventKeys] = (),
        is_open: bool = False,
        candidates: Sequence[str] = (),
    ) -> None:
        """Add a finding. One that reaches the last day is open in any case."""
        size = float(f"{size:.3g}") if KINDS[kind].size_unit == "factor" else round(float(size), 1)
        period_s, is_open = self._period_s(channels[0], days), is_open or days.stop == self.record.grid.days
        self.findings.append(
            Finding(kind, channels, period_s, size, message, is_open, chart, events, candidates)
        )

    def _period_s(self, channel: str, days: slice) -> tuple[int, int]:
        """Return the first second that the channel logged on these days, and the last, to the hour."""
        grid, zone = self.record.grid, self.record.station.site.zone
        first_s, end_s = (day_start_s(grid.first_day + day, zone) for day in (days.start, days.stop))
        logged_s = grid.start_s[{**self.as_logged.weather, **self.as_logged.channels}[channel].logged_s > 0]
        logged_s = logged_s[(logged_s >= first_s) & (logged_s < end_s)]
        if not len(logged_s):
            return first_s, end_s - 1
        is_whole = logged_s[0] - first_s <= HOUR_S and days.start > 0
        return first_s if is_whole else int(logged_s[0]), int(logged_s[-1]) + HOUR_S - 1

    def _dates(self, days: slice, *, is_open: bool = True) -> dict[str, date | None]:
        """Return an event's `from` and `until`. Neither is needed where the days reach an end of the record."""
        grid = self.record.grid
        return {
            "from": grid.date_of(days.start) if days.start else None,
            "until": None if is_open and days.stop == grid.days else grid.date_of(days.stop - 1),
        }

    def events(
        self, names: list[str], days: slice, is_open: bool = True, **settings: Floats
    ) -> list[EventKeys]:
        """Return an event for each run of these days on which the settings stay the same and are not NaN."""
        table = np.array(list(settings.values()))
        changes = (days.start + 1 + np.flatnonzero((np.diff(table[:, days]) != 0).any(axis=0))).tolist()
        return [
            {"channels": names, **self._dates(slice(first, end), is_open=is_open)}
            | dict(zip(settings, table[:, first].tolist(), strict=True))
            for first, end in pairwise([days.start, *changes, days.stop])
            if not np.isnan(table[:, first]).any()
        ]

    def exclusion_of_days(self, name: str, days: slice) -> list[EventKeys]:
        """Return the one event that excludes these days of a channel."""
        return [{"channels": [name], **self._dates(days, is_open=False), "exclude": True}]

    def exclusions(self, names: Sequence[str], hours: Bools) -> list[EventKeys]:
        """Return events that exclude these hours: from each day's first to its last, or all the days of many."""
        grid, zone, days = self.record.grid, self.record.station.site.zone, np.flatnonzero(hours.any(axis=1))
        spans: list[Mapping[str, date | None]] = []
        if len(days) > _MOST_EXCLUSIONS:
            runs = runs_where(hours.sum(axis=1) > 0)
            for run in runs if len(runs) <= _MOST_EXCLUSIONS else [slice(int(days[0]), int(days[-1]) + 1)]:
                spans.append({"from": grid.date_of(run.start), "until": grid.date_of(run.stop - 1)})
        else:
            for day in days:
                first_s, last_s = grid.start_s[day, hours[day]][[0, -1]].tolist()
                first, last = (datetime.fromtimestamp(one, zone) for one in (first_s, last_s + HOUR_S - 1))
                spans.append({"from": first.replace(tzinfo=None), "until": last.replace(tzinfo=None)})
        return [{"channels": list(names), **span, "exclude": True} for span in spans]

    def daily_chart(
        self, title: str, unit: str, days: slice, series: Mapping[str, Floats], styles: Sequence[Style] = ()
    ) -> Chart:
        """Return a chart of the period, with as much of the record around it as helps to see the change."""
        grid, margin = self.record.grid, int(np.clip((days.stop - days.start) // 2, 14, 60))
        shown = np.arange(max(days.start - margin, 0), min(days.stop + margin, grid.days))
        shown = shown[:: -(-len(shown) // _MOST_POINTS)]
        dates = (shown + grid.first_day).astype("datetime64[D]").astype(str).tolist()
        usual: list[Style] = ["points"]
        drawn = zip(series.items(), styles or usual * len(series), strict=True)
        return chart_of(title, ("Date", unit), dates, {name: (y[shown], style) for (name, y), style in drawn})

    def light_chart(self, days: slice, names: Sequence[str]) -> Chart:
        """Return a chart of the hours around a short period, or of each day's brightest around a long one.

        A lone channel is shown beside another.
        """
        names = list(dict.fromkeys([*names, *self.record.channels]))[: max(len(set(names)), 2)]
        title = f"The readings of {listed(names)}"
        lights = {name: self.record.channels[name].mean_with_stuck for name in names}
        if days.stop - days.start > HOURLY_CHART_DAYS:
            peaks = {name: np.fmax.reduce(hours, axis=1) for name, hours in lights.items()}
            return self.daily_chart(title, "Brightest hour, W/m²", days, peaks)
        shown, zone = slice(max(days.start - 1, 0), days.stop + 1), self.record.station.site.zone
        starts_s = self.record.grid.start_s[shown].ravel().tolist()
        times = [datetime.fromtimestamp(start_s, zone).isoformat()[:16] for start_s in starts_s]
        return chart_of(
            title, ("Hour", "W/m²"), times, {name: (y[shown].ravel(), "line") for name, y in lights.items()}
        )


def _is_cloudless(index: Floats) -> Bools:
    """True where the clear-sky index holds steady from hour to hour, whatever its level: the gain may be wrong."""
    change = np.abs(share(np.diff(index, axis=1, prepend=np.nan), index))
    is_steady = np.fmax(change, np.roll(change, -1, axis=1)) < _STEADY_CHANGE
    is_steady &= index > _CLOUDLESS_SHARE * quantile(index, 0.8)[:, None]
    hours = (~np.isnan(index)).sum(axis=1, keepdims=True)
    return np.asarray(
        is_steady & (is_steady.sum(axis=1, keepdims=True) >= np.maximum(3, _STEADY_HOURS_SHARE * hours))
    )
