"""Queries for tilts and advice."""

from datetime import date
from typing import NamedTuple

import numpy as np

from schemas.settings import Collector, Station
from schemas.settings.horizon import horizon_sensor
from tiltcore.arrays import Floats
from tiltcore.store.connection import Store


class ShadeCell(NamedTuple):
    """The middle of a cell of the sky, in degrees, and the share of the beam that reaches a sensor from it."""

    azimuth: float
    elevation: float
    beam_share: float


class CollectorYear(NamedTuple):
    """`curves` is kWh/m² as 12 months by tenths of a degree up to 90. `light_curves` is there for heat only."""

    curves: Floats
    light_curves: Floats | None
    notes: list[str]


def sky_hours_digest(store: Store) -> str:
    """Return a digest that changes whenever an hour of the weather does."""
    return str(store.rows("SELECT count(*), bit_xor(hash(hours)) FROM internal.sky_hours AS hours"))


def stored_years(store: Store) -> dict[str, CollectorYear]:
    """Return each collector's energy against tilt, and the notes on it."""
    return {
        name: CollectorYear(
            np.reshape(curves, (12, -1)), np.reshape(light, (12, -1)) if light else None, notes
        )
        for name, curves, light, notes in store.rows(
            "SELECT collector, curves, light_curves, notes FROM internal.collector_years"
        )
    }


def stored_sweeps(store: Store) -> dict[str, Floats]:
    """Return the sums that the last sweep kept, by their digest."""
    rows = store.rows("SELECT digest, kwh_m2 FROM internal.sweep_sums")
    return {digest: np.array(kwh_m2) for digest, kwh_m2 in rows}


def horizon_shade(station: Station, store: Store) -> dict[str, list[ShadeCell]]:
    """Return the learned shade of each sensor that a collector names as its horizon."""
    sensors = sorted(filter(None, {horizon_sensor(station, one) for one in station.collectors}))
    sql = "SELECT azimuth, elevation, beam_share FROM shade WHERE channel = ? ORDER BY ALL"
    return {sensor: [ShadeCell(*row) for row in store.rows(sql, [sensor])] for sensor in sensors}


def shaded_sensors(store: Store) -> list[str]:
    """Return the sensors with a `shade` finding, the most shaded first."""
    sql = "SELECT channel FROM findings WHERE kind = 'shade' GROUP BY channel ORDER BY max(abs(size)) DESC, channel"
    return [channel for (channel,) in store.rows(sql)]


def mark_replaced(store: Store, collector: str, month: str, on: date) -> None:
    """Take a month's advice out of `advice`. It stays in `advice_history`."""
    sql = "UPDATE internal.advice SET replaced = ? WHERE collector = ? AND month = ? AND replaced IS NULL"
    store.execute(sql, [on, collector, month])


def label_old_advice(store: Store, collector: Collector) -> None:
    """Fill in `energy` for advice from a store of format 1, which knew only irradiation and electricity."""
    energy = "electricity" if collector.kind == "pv" else "irradiation"
    if store.value(
        "SELECT count(*) FROM internal.advice WHERE collector = ? AND energy IS NULL", [collector.name]
    ):
        sql = "UPDATE internal.advice SET energy = ? WHERE collector = ? AND energy IS NULL"
        store.execute(sql, [energy, collector.name])


def save_advised_hours(store: Store) -> None:
    """Copy the weather as it is now, for `count_corrected_hours`."""
    store.execute("DELETE FROM internal.advised_hours")
    store.execute(
        "INSERT INTO internal.advised_hours SELECT start_s, day, duration_h, ghi, dni, temp_air FROM internal.sky_hours"
    )


def count_corrected_hours(store: Store) -> int:
    """Return how many of the saved hours are gone, or differ by over 1 % and 2 W/m², or by over 1 K.

    An hour that has grown does not count. Nor does the last day's DNI, whose checks wait for the whole day.
    """
    count: int = store.value(
        """SELECT count(*) FROM internal.advised_hours AS old LEFT JOIN internal.sky_hours AS new USING (start_s)
        WHERE new.day IS NULL OR (new.duration_h <= old.duration_h AND (
            abs(new.ghi - old.ghi) > greatest(2, old.ghi / 100)
            OR abs(new.temp_air - old.temp_air) > 1
            OR (abs(new.dni - old.dni) > greatest(2, old.dni / 100)
                AND old.day < (SELECT max(day) FROM internal.advised_hours))
        ))"""
    )
    return count
