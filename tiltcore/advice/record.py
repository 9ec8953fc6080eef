"""A station's stored weather as a whole year, completed from its typical year where it has one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from schemas.errors import SettingsError, UsageError
from schemas.findings import SHADE_CELL_DEG, SHADED_BEAM_SHARE
from schemas.settings import SETTINGS_FILE, Collector, Station
from schemas.settings.horizon import horizon_sensor, skyline_of
from schemas.text import listed
from tiltcore.solar import Horizon, ShadedPatch
from tiltcore.store import (
    Move,
    ShadeCell,
    Store,
    horizon_shade,
    recorded_moves,
    shaded_sensors,
    sky_hours,
    tracked_model,
)
from tiltcore.studies import (
    SPLIT_FROM_SHARE,
    Place,
    Receiver,
    Weather,
    WeatherFile,
    WeatherYear,
    air_notes,
    column,
    daylight_hours,
    heat_notes,
    hourly_notes,
    hourly_weather,
    month_list,
    parse_weather_file,
    read_text,
    shade_notes,
    sky_of,
    whole_year,
)

_LEAST_HOURS_FOR_TILTS = 3
_LEAST_HOURS_FOR_ADVICE = 8  # the optimum is so flat that one day gives good tilts
_FAR_LATITUDE_DEG = 2
_CELL_WIDTH_DEG, _CELL_HEIGHT_DEG = SHADE_CELL_DEG
_CLEARNESS_BINS, _SUN_BINS = 25, 6
_ERBS_WORTH_HOURS = 5  # so that a few sound hours do not overrule it


@dataclass(frozen=True)
class Record:
    """`hours` is SKY_HOURS, and `model` the sky model that advises.

    `shade` is the learned shade of each sensor that a collector names as its horizon. `shaded_sensors` are all
    those with a `shade` finding.
    """

    station: Station
    hours: pd.DataFrame
    model: str
    moves: Mapping[str, Sequence[Move]]
    shade: Mapping[str, Sequence[ShadeCell]]
    shaded_sensors: Sequence[str]

    @cached_property
    def place(self) -> Place:
        site = self.station.site
        offset = site.zone.utcoffset(datetime(2022, 1, 15)) or timedelta()
        return Place(site.latitude, site.longitude, site.altitude, int(offset.total_seconds()))

    @property
    def gives_tilts(self) -> bool:
        return bool(self.station.site.typical_year) or daylight_hours(self.hours) >= _LEAST_HOURS_FOR_TILTS

    @property
    def no_advice_note(self) -> str | None:
        """Why the record is too short for advice, or None if it is not."""
        measured_h = daylight_hours(self.hours)
        if self.station.site.typical_year or measured_h >= _LEAST_HOURS_FOR_ADVICE:
            return None
        return (
            f"No advice yet: it needs {_LEAST_HOURS_FOR_ADVICE} hours of readings with the sun 5° up, "
            f"and there are {int(measured_h)}. Wait for more, or name a typical_year in {SETTINGS_FILE}."
        )

    @cached_property
    def year(self) -> WeatherYear:
        return whole_year(self.hours, self.place, self.station.site.albedo, self.typical_year)

    @cached_property
    def heat_year(self) -> WeatherYear:
        return self.year.for_heat(self.typical_year)

    @cached_property
    def typical_year(self) -> WeatherYear | None:
        return self._typical.year(self.station.site.albedo).as_typical() if self._typical else None

    def year_of(self, collector: Collector) -> WeatherYear:
        return self.heat_year if collector.energy == "heat" else self.year

    def weather_notes(self, *, for_pv: bool) -> list[str]:
        notes = hourly_notes(self.hours, self.year) + (air_notes(self.year) if for_pv else [])
        if self._typical and "typical-year" in self.year.basis:
            notes += [f"Typical year: {note}" for note in self._typical.notes]
            notes += self.latitude_warnings
        return notes

    def notes(self, collector: Collector) -> list[str]:
        """Return all that was estimated or assumed for this collector."""
        notes, assumed = (
            self.weather_notes(for_pv=collector.kind == "pv"),
            self.year_of(collector).months_without_air,
        )
        if borrowed := [month for month in self.year.months_without_air if month not in assumed]:
            notes.append(f"{month_list(borrowed)}: the air temperature for heat is the typical year's mean.")
        horizon = self.horizon(collector)
        return (
            notes
            + heat_notes(collector, assumed)
            + shade_notes(collector, horizon)
            + self.sensor_notes(collector)
        )

    def sensor_notes(self, collector: Collector) -> list[str]:
        """Return how to use a sensor's shade where some was found, or that the one named has none yet."""
        sensor = horizon_sensor(self.station, collector)
        if sensor and not self.horizon(collector):
            return [f'No shade has been learned for {sensor}, so "{collector.name}" is taken to be unshaded.']
        if collector.horizon or not self.shaded_sensors:
            return []
        planes = {plane.name for plane in self.station.planes}  # these stand nearest to the collectors
        nearest = next((name for name in self.shaded_sensors if name in planes), self.shaded_sensors[0])
        return [
            f"Shade was found on {listed(self.shaded_sensors)}, and is not applied to collectors. If one stands in "
            f'the same shade, add horizon = "{nearest}" to its [[collectors]] table.'
        ]

    @property
    def latitude_warnings(self) -> list[str]:
        """A warning if the typical year is from another latitude."""
        ours = self.place.latitude
        theirs = self._typical.place.latitude if self._typical else ours
        if abs(theirs - ours) <= _FAR_LATITUDE_DEG:
            return []
        where = f"The typical year is for latitude {theirs:g}, but the station is at {ours:g}"
        return [f"{where}: the tilts that come from it are those of another place."]

    def with_albedo(self, albedo: float) -> Self:
        """In place of the station's own, and of its snow."""
        site = self.station.site.model_copy(update={"albedo": (albedo,) * 12})
        station = self.station.model_copy(update={"site": site})
        return replace(self, station=station, hours=self.hours.assign(albedo=albedo))

    def weather(self) -> Weather:
        """For the design studies."""
        if not self.gives_tilts or not self.year.hours["ghi"].any():
            raise UsageError(f"{self.station.folder} has too few readings in daylight for a study.")
        is_simulated = self.station.site.simulated
        notes = ["The station's readings are simulated."] * is_simulated + self.weather_notes(for_pv=True)
        weather = hourly_weather(self.station.name, self.place.latitude, self.year, self.model, notes)
        collectors = {collector: self.horizon(collector) for collector in self.station.collectors}
        return replace(weather, simulated=is_simulated, _heat_year=self.heat_year, _collectors=collectors)

    def horizon(self, collector: Collector) -> Horizon | None:
        sensor = horizon_sensor(self.station, collector)
        patches = _shaded_patches(self.shade[sensor]) if sensor else ()
        skyline = skyline_of(self.station, collector)
        return Horizon(self.place.latitude, skyline, patches) if skyline or patches else None

    def receiver(self, collector: Collector) -> Receiver:
        receiver = Receiver.of(collector, self.model, self.horizon(collector))
        was_negative = any(move.tilt_deg < 0 for move in self.moves[collector.name])  # under earlier limits
        return replace(receiver, has_negative_tilts=receiver.has_negative_tilts or was_negative)

    @cached_property
    def _typical(self) -> WeatherFile | None:
        name = self.station.site.typical_year
        if not name:
            return None
        path = self.station.folder / name
        try:
            return parse_weather_file(read_text(path), path)
        except UsageError as error:
            raise SettingsError(
                f"{self.station.folder / SETTINGS_FILE}: station.typical_year: {error}"
            ) from None


def read_record(station: Station, store: Store) -> Record:
    hours, model = _with_local_split(sky_hours(store)), tracked_model(station, store)
    moves = {one.name: recorded_moves(store, one.name) for one in station.collectors}
    return Record(station, hours, model, moves, horizon_shade(station, store), shaded_sensors(store))


def _shaded_patches(cells: Sequence[ShadeCell]) -> tuple[ShadedPatch, ...]:
    """The sun's path shows only part of the sky. What shades its lowest cell is taken to stand on the ground."""
    lowest = {cell.azimuth: cell.elevation for cell in sorted(cells, reverse=True)}
    return tuple(
        ShadedPatch(
            cell.azimuth - _CELL_WIDTH_DEG / 2,
            cell.azimuth + _CELL_WIDTH_DEG / 2,
            0 if cell.elevation == lowest[cell.azimuth] else cell.elevation - _CELL_HEIGHT_DEG / 2,
            cell.elevation + _CELL_HEIGHT_DEG / 2,
            1 - cell.beam_share,
        )
        for cell in cells
        if cell.beam_share < SHADED_BEAM_SHARE
    )


def _with_local_split(hours: pd.DataFrame) -> pd.DataFrame:
    """Give each hour that was split by Erbs the diffuse fraction of measured hours as clear, with the sun as high.

    Erbs is an average of other places. Under Albuquerque's winter sky it takes up to 6 % off a month's energy.
    """
    split_share = column(hours, "split_share")
    is_split, is_sound = split_share > SPLIT_FROM_SHARE, split_share < 0.1
    if not (is_split.any() and is_sound.any()):
        return hours
    sky = sky_of(hours)
    height = (np.clip(sky.sun.up, 0, 0.999) * _SUN_BINS).astype(np.int64)
    alike = (sky.clearness * _CLEARNESS_BINS).astype(np.int64) * _SUN_BINS + height
    fraction = np.clip(sky.dhi / np.maximum(sky.ghi, 1e-6), 0, 1)
    sound_h = column(hours, "duration_h") * is_sound
    own = np.bincount(alike, fraction * sound_h)[alike] + fraction * _ERBS_WORTH_HOURS
    dhi = sky.ghi * own / (np.bincount(alike, sound_h)[alike] + _ERBS_WORTH_HOURS)
    dni = np.minimum((sky.ghi - dhi) / sky.sun.bounded_up, sky.sun.extraterrestrial_w_m2)
    is_corrected = is_split & (sky.sun.up == sky.sun.bounded_up)
    return hours.assign(dni=np.where(is_corrected, dni, sky.dni), dhi=np.where(is_corrected, dhi, sky.dhi))
