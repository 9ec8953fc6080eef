"""The weather that tilts are chosen from, the recorded moves, and the tables of tilts and advice."""

from datetime import date
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from schemas.channels import SITE_MODEL
from schemas.settings import END_OF_TIME_S, Collector, Correction, Plane, Station
from schemas.settings.horizon import horizon_sensor
from tiltcore.arrays import Floats
from tiltcore.solar import Mount, day_of_date, day_start_s
from tiltcore.store.connection import Store
from tiltcore.store.days import mark_stale

if TYPE_CHECKING:
    import pandas as pd


def sky_hours(store: Store) -> "pd.DataFrame":
    """The whole record as SKY_HOURS, in time order."""
    return store.frame("SELECT * FROM internal.sky_hours ORDER BY start_s")


def tracked_model(station: Station, store: Store) -> str:
    """The model that is tracked and that advises.

    "best" is the published one with the lowest nRMSE, averaged over the planes, or coupled until there are scores.
    """
    if station.site.model != "best":
        return station.site.model
    best: str | None = store.value(
        """SELECT model FROM (
            SELECT model, sqrt(avg(error_mw * error_mw)) / avg(measured_mw) AS nrmse
            FROM internal.hour_errors WHERE model != ? GROUP BY model, plane
        ) GROUP BY model ORDER BY round(avg(nrmse), 7), model""",
        [SITE_MODEL],
    )
    return best or "coupled"


class Move(NamedTuple):
    on: date
    tilt_deg: float


def record_move(station: Station, store: Store, collector: str, on: date, tilt_deg: float) -> None:
    """A second entry for one day corrects the first. A sensor on the collector is modelled anew from that day."""
    with store.transaction():
        strike_move(store, collector, on)
        store.execute("INSERT INTO internal.moves VALUES (?, ?, ?)", [collector, on, tilt_deg])
        if any(plane.collector == collector for plane in station.planes):
            mark_stale(store, day_of_date(on))


def strike_move(store: Store, collector: str, on: date) -> None:
    store.execute("DELETE FROM internal.moves WHERE collector = ? AND date = ?", [collector, on])


def recorded_moves(store: Store, collector: str) -> list[Move]:
    """Return the collector's moves, oldest first. A tilt holds from the start of its date."""
    sql = "SELECT date, tilt FROM internal.moves WHERE collector = ? ORDER BY date"
    return [Move(*row) for row in store.rows(sql, [collector])]


def mount_of(plane: Plane, station: Station, store: Store) -> Mount:
    """Return how a sensor faced over time: as an event says, or else as declared or as its collector was moved."""
    holder = next((collector for collector in station.collectors if collector.name == plane.collector), plane)
    assert holder.tilt is not None and holder.azimuth is not None  # the settings' own checks see to it
    moves = [
        Correction(
            plane.name, "tilt", day_start_s(day_of_date(on), station.site.zone), END_OF_TIME_S, tilt_deg
        )
        for on, tilt_deg in (recorded_moves(store, plane.collector) if plane.collector else [])
    ]
    events = [
        one for one in station.corrections if one.channel == plane.name and one.action in ("tilt", "azimuth")
    ]
    turns = moves + events  # a later entry overrides an earlier one
    changes_s = sorted(
        {edge for one in turns for edge in (one.first_s, one.last_s + 1) if 0 < edge < END_OF_TIME_S}
    )

    def angles_deg(action: str, declared_deg: float) -> tuple[float, ...]:
        latest_first = [one for one in reversed(turns) if one.action == action]
        return tuple(
            next(
                (one.value for one in latest_first if one.first_s <= at_s <= one.last_s), float(declared_deg)
            )
            for at_s in (0, *changes_s)
        )

    return Mount(angles_deg("tilt", holder.tilt), angles_deg("azimuth", holder.azimuth), tuple(changes_s))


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
