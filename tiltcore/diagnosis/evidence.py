"""Keeps each day's evidence in the store. It depends on that day alone, so only changed days are fitted."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from tiltcore.arrays import Floats
from tiltcore.diagnosis.clock_evidence import (
    ClockDays,
    SunPath,
    noon_offsets,
    twilight_offsets,
    wrapped_min,
)
from tiltcore.diagnosis.plane_evidence import ModelledPlane, PlaneDays, SkyTable, plane_days
from tiltcore.diagnosis.record import Calendar, Record
from tiltcore.store import findings as queries
from tiltcore.store.connection import Store
from tiltcore.store.moves import mount_of

_MOST_DISPUTE_MIN = 10


@dataclass(frozen=True)
class Evidence:
    """By channel, with a row for every day of the record. A logger's clock stands under its first channel."""

    clocks: dict[str, ClockDays]
    planes: dict[str, PlaneDays]
    products: dict[str, Floats]
    azimuths_deg: dict[str, float]


def gather_evidence(record: Record, store: Store, changed: tuple[int, int] | None) -> Evidence:
    if changed:
        queries.forget_evidence(store, changed)
        _Gatherer(record, store, record.calendar.between(*changed)).gather()

    def stored(channel: str, topic: str) -> Floats:
        return queries.stored_evidence(store, channel, topic, record.calendar.span)

    planes = [plane for plane in record.station.planes if plane.name in record.planes]
    return Evidence(
        {names[0]: ClockDays(*stored(names[0], "clock").T) for _, names in record.loggers},
        {name: PlaneDays(*stored(name, "plane").T) for name in record.planes},
        {name: stored(name, "products") for name in record.planes},
        {plane.name: mount_of(plane, record.station, store).azimuth_deg for plane in planes},
    )


class _Gatherer:
    def __init__(self, record: Record, store: Store, calendar: Calendar) -> None:
        self._record, self._store, self._calendar = record, store, calendar
        self._days = np.arange(calendar.span[0], calendar.span[1] + 1)
        self._rows = self._days - record.calendar.first_day

    def gather(self) -> None:
        record = self._record
        sky = None
        reference: tuple[ClockDays, Floats] | None = None
        for _, names in record.loggers:
            phase_s, step_s = self._phases_s(names[0])
            clock = self._clock_days(
                names, SunPath.over(record.station.site, self._calendar, phase_s), step_s
            )
            self._keep(names[0], "clock", np.column_stack(clock))
            reference = reference or (clock, phase_s)
            lead_min = (phase_s - reference[1]) / 60
            rough_min = wrapped_min(clock.twilight_min - reference[0].twilight_min) - lead_min
            for plane in (plane for plane in record.station.planes if plane.name in names):
                sky = sky or SkyTable.of(
                    queries.sky_hours_between(self._store, self._calendar.span), self._calendar
                )
                mount = mount_of(plane, record.station, self._store)
                modelled = ModelledPlane(
                    sky, mount.tilt_deg(self._days) + 0.0 * self._days, mount.azimuth_deg
                )
                measured = _moved(self._hours(plane.name), lead_min / 60)
                days, products = plane_days(modelled, measured, rough_min + lead_min)
                self._keep(plane.name, "plane", np.column_stack(days))
                self._keep(plane.name, "products", products)

    def _hours(self, channel: str) -> Floats:
        return self._record.channels[channel].whole_mean[self._rows]

    def _keep(self, channel: str, topic: str, measures: Floats) -> None:
        # Single precision drops the last digits, which could depend on how many days were fitted together.
        queries.add_evidence(
            self._store, channel, topic, self._days, measures.astype(np.float32).astype(float)
        )

    def _phases_s(self, channel: str) -> tuple[Floats, Floats]:
        """How far past the middle of an hour its readings are centred, as with hourly means stamped at :15."""
        offset = self._record.station.site.zone.utcoffset(datetime(2020, 1, 1))
        found = queries.long_readings(
            self._store, channel, self._calendar.span, int(offset.total_seconds()) if offset else 0
        )
        rows, seconds = found["day"] - self._calendar.first_day, found["seconds"]
        phase_s, step_s = np.zeros(len(self._days)), np.full(len(self._days), np.nan)
        past_s = (found["middle_s"] - self._calendar.midnights_s[rows]) % seconds - seconds / 2
        phase_s[rows], step_s[rows] = np.where(3600 % seconds == 0, past_s, 0), seconds
        return phase_s, step_s

    def _clock_days(self, names: list[str], path: SunPath, step_s: Floats) -> ClockDays:
        hours = {
            name: self._hours(name) for name in names if name == names[0] or name in self._record.horizontal
        }
        twilight = twilight_offsets(path, hours[names[0]])
        if names[0] in ("dni", "bhi"):  # a beam comes and goes with the clouds
            twilight = (twilight[0], 10 * twilight[1])
        if "dhi" in hours:  # a horizon takes far less from the diffuse light
            twilight = _preferred(twilight_offsets(path, hours["dhi"]), twilight)
        noon = (np.full(len(step_s), np.nan),) * 2
        rough_min = np.where(
            np.isnan(twilight[0]), path.centre_min(np.nan_to_num(hours[names[0]])), twilight[0]
        )
        if "ghi" in hours:
            noon = noon_offsets(path, rough_min, hours["ghi"], None)
        if {"ghi", "dni", "dhi"} <= hours.keys():
            beam = noon_offsets(path, rough_min, hours["ghi"] - hours["dhi"], hours["dni"])
            # Frost or dew on one of the three in the morning looks like a late clock.
            is_disputed = np.abs(beam[0] - noon[0]) > _MOST_DISPUTE_MIN
            is_overruled = is_disputed & (np.abs(noon[0] - rough_min) < np.abs(beam[0] - rough_min))
            noon = _preferred((np.where(is_overruled, np.nan, beam[0]), beam[1]), noon)
        return ClockDays(*twilight, *noon, step_s / 60)


def _preferred(first: tuple[Floats, ...], second: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    offset, error = (
        np.where(np.isnan(first[0]), other, one) for one, other in zip(first, second, strict=True)
    )
    return offset, error


def _moved(hours: Floats, lead_h: Floats) -> Floats:
    """Means that are centred `lead_h` later than the horizontal sensors' are brought onto theirs."""
    part = np.abs(lead_h)[:, None]
    neighbour = np.where(lead_h[:, None] > 0, np.roll(hours, 1, axis=1), np.roll(hours, -1, axis=1))
    return np.where(part > 0, (1 - part) * hours + part * neighbour, hours)
