"""station.toml as frozen, self-checking pydantic models. `load_station` reads one."""

from schemas.settings.collectors import Collector
from schemas.settings.events import END_OF_TIME_S, Correction, Event
from schemas.settings.file import load_station, settings_warnings
from schemas.settings.logs import Column, ColumnRef, Log, LogFormat, SourceKeys, StampMark
from schemas.settings.station import SETTINGS_FILE, Alerts, Plane, Site, Station
