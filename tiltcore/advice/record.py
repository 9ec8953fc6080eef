"""A station's stored weather as a whole year, completed from its typical year where it has one."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from schemas.errors import SettingsError, UsageError
from schemas.settings import SETTINGS_FILE, Collector, Station
from tiltcore.store.connection import Store
from tiltcore.store.hours import sky_hours, tracked_model
from tiltcore.studies import (
    Module,
    Place,
    Receiver,
    Weather,
    WeatherFile,
    WeatherYear,
    air_notes,
    column,
    daylight_hours,
    hourly_notes,
    hourly_weather,
    parse_weather_file,
    read_text,
    sky_of,
    whole_year,
)

_LEAST_HOURS_FOR_TILTS = 3
_LEAST_HOURS_FOR_ADVICE = 8  # the optimum is so flat that one day gives good tilts
_FAR_LATITUDE_DEG = 2
_CLEARNESS_BINS, _SUN_BINS = 25, 6
_ERBS_WORTH_HOURS = 5  # so that a few sound hours do not overrule it


@dataclass(frozen=True)
class Record:
    """`hours` is SkyHours, and `model` the sky model that advises."""

    station: Station
    hours: pd.DataFrame
    model: str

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
        albedo = self.station.site.albedo
        typical = self._typical.year(albedo).as_typical() if self._typical else None
        return whole_year(self.hours, self.place, albedo, typical)

    def notes(self, *, for_pv: bool) -> list[str]:
        notes = hourly_notes(self.hours, self.year) + (air_notes(self.hours, self.year) if for_pv else [])
        if self._typical and "typical-year" in self.year.basis:
            notes += [f"Typical year: {note}" for note in self._typical.notes]
            notes += self.latitude_warnings
        return notes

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
        notes = ["The station's readings are simulated."] * is_simulated + self.notes(for_pv=True)
        weather = hourly_weather(self.station.name, self.place.latitude, self.year, self.model, notes)
        return replace(weather, simulated=is_simulated)

    def receiver(self, collector: Collector) -> Receiver:
        module = Module(collector.efficiency_pct, collector.temp_coefficient_pct)
        return Receiver(collector.azimuth, self.model, module if collector.kind == "pv" else None)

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
    return Record(station, _with_local_split(sky_hours(store)), tracked_model(station, store))


def _with_local_split(hours: pd.DataFrame) -> pd.DataFrame:
    """Give each hour that was split by Erbs the diffuse fraction of measured hours as clear, with the sun as high.

    Erbs is an average of other places. Under Albuquerque's winter sky it takes up to 6 % off a month's energy.
    """
    split_share = column(hours, "split_share")
    is_split, is_sound = split_share > 0.9, split_share < 0.1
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
