"""A station's stored weather as a whole year, filled out from its typical year where it has one."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Self

import pandas as pd

from schemas.errors import SettingsError, UsageError
from schemas.settings import SETTINGS_FILE, Collector, Station
from tiltcore.advice.hours import Place
from tiltcore.advice.own_split import with_own_split
from tiltcore.advice.pv import Module
from tiltcore.advice.sweep import Receiver
from tiltcore.advice.weather import Weather, air_notes, hourly_notes, hourly_weather
from tiltcore.advice.weather_file import WeatherFile, parse_weather_file, read_text
from tiltcore.advice.year import WeatherYear, daylight_hours, whole_year
from tiltcore.store.connection import Store
from tiltcore.store.hours import sky_hours, tracked_model

_LEAST_HOURS_FOR_TILTS = 3
_LEAST_HOURS_FOR_ADVICE = 8  # the optimum is so flat that one day gives good tilts
_FAR_LATITUDE_DEG = 2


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
    def shortfall(self) -> str | None:
        """Why this is too little to send anyone up to a collector on, if it is."""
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
            notes += self.doubts
        return notes

    @property
    def doubts(self) -> list[str]:
        """What must be said with any tilt that comes from the typical year."""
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
    return Record(station, with_own_split(sky_hours(store)), tracked_model(station, store))
