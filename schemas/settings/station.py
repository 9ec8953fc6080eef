"""The [station], [[planes]] and [alerts] tables, and the checks that span several tables."""

from datetime import date, tzinfo
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    StrictFloat,
    model_validator,
)

from schemas.channels import (
    GROUND_CHANNELS,
    HORIZONTAL_CHANNELS,
    PUBLISHED_MODELS,
    WEATHER_CHANNELS,
    ChannelType,
    channel_type,
)
from schemas.settings.collectors import Collector
from schemas.settings.events import Correction, Event, corrections_of
from schemas.settings.fields import Azimuth, Name, Section, Zone, as_list, as_twelve, suggestion
from schemas.settings.logs import Log
from schemas.text import parse_zone
from schemas.units import find_unit


class Alerts(Section):
    """The [alerts] table. URLs hold secrets, so they stay out of every repr and error message."""

    urls: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(repr=False)] = ()
    heartbeat_url: SecretStr | None = None
    stale_after_minutes: Annotated[StrictFloat, Field(gt=0)] = 60.0
    max_daily_error_pct: Annotated[StrictFloat, Field(gt=0)] = 5.0

    # A check of the whole table, because a mistake in one key is reported with its value.
    @model_validator(mode="before")
    @classmethod
    def _heartbeat_is_a_web_address(cls, given: Any) -> Any:
        url = given.get("heartbeat_url") if isinstance(given, dict) else None
        if url is not None and not (
            isinstance(url, str) and url.lower().startswith(("http://", "https://", "${"))
        ):
            raise ValueError('give heartbeat_url as one address that begins with "https://" or "http://"')
        return given


SETTINGS_FILE = "station.toml"


Albedo = Annotated[StrictFloat, Field(ge=0, le=1)]


def _checked_model(name: str) -> str:
    if name not in (*PUBLISHED_MODELS, "best"):
        raise ValueError(f"use one of {', '.join(PUBLISHED_MODELS)} or best")
    return name


class Site(Section):
    """The [station] table."""

    name: str = ""
    latitude: Annotated[StrictFloat, Field(ge=-90, le=90)]
    longitude: Annotated[StrictFloat, Field(ge=-180, le=180)]
    altitude: Annotated[StrictFloat, Field(ge=-500, le=9000)] = 0.0
    timezone: Zone
    albedo: Annotated[tuple[Albedo, ...], BeforeValidator(as_twelve)] = (0.2,) * 12
    snow_periods: tuple[tuple[date, date], ...] = ()
    model: Annotated[str, AfterValidator(_checked_model)] = "coupled"
    typical_year: str | None = None
    credit: str = ""  # whose data these are; every page prints it
    simulated: bool = False  # every page then says so

    @model_validator(mode="after")
    def _periods_run_forwards(self) -> Self:
        for first, last in self.snow_periods:
            if last < first:
                raise ValueError(f"snow_periods has [{first}, {last}]; put the earlier date first")
        return self

    @property
    def zone(self) -> tzinfo:
        return parse_zone(self.timezone)

    @property
    def equator_azimuth(self) -> float:
        return 180.0 if self.latitude >= 0 else 0.0


class Plane(Section):
    """A tilted pyranometer: fixed, or riding on a collector."""

    name: Name
    tilt: Annotated[StrictFloat, Field(ge=0, le=180)] | None = None
    azimuth: Azimuth | None = None
    collector: str | None = None

    @model_validator(mode="after")
    def _is_placed_once(self) -> Self:
        angles = [angle for angle in (self.tilt, self.azimuth) if angle is not None]
        if len(angles) != (2 if self.collector is None else 0):
            raise ValueError("give both tilt and azimuth, or else the collector that the sensor rides on")
        if self.name in HORIZONTAL_CHANNELS + WEATHER_CHANNELS:
            raise ValueError(f'name = "{self.name}" is a channel already; use a name such as "south35"')
        return self


class Station(Section):
    """A station's folder and its checked settings. Get one from `load_station`."""

    folder: Path = Field(exclude=True)
    site: Site = Field(alias="station")
    planes: tuple[Plane, ...] = ()
    logs: Annotated[tuple[Log, ...], Field(min_length=1)]
    collectors: tuple[Collector, ...] = ()
    events: tuple[Event, ...] = ()
    alerts: Alerts = Field(default=Alerts(), repr=False)

    @model_validator(mode="before")
    @classmethod
    def _face_the_equator(cls, given: Any) -> Any:
        site, collectors = given.get("station"), given.get("collectors") or [{"name": "default"}]
        if not isinstance(site, dict) or not isinstance(collectors, list):
            return given
        is_south = isinstance(site.get("latitude"), int | float) and site["latitude"] < 0
        facing = {"azimuth": 0 if is_south else 180}
        return given | {"collectors": [facing | one if isinstance(one, dict) else one for one in collectors]}

    @model_validator(mode="after")
    def _names_are_unique(self) -> Self:
        for table, entries in (("planes", self.planes), ("collectors", self.collectors)):
            names = [entry.name for entry in entries]
            for name in names:
                if names.count(name) > 1:
                    raise ValueError(f'two [[{table}]] have name = "{name}"; give each its own')
        return self

    @model_validator(mode="after")
    def _references_resolve(self) -> Self:
        collectors = {collector.name: collector for collector in self.collectors}
        for plane in self.planes:
            if plane.collector is None:
                continue
            where = f'plane "{plane.name}" has collector = "{plane.collector}"'
            if plane.collector not in collectors:
                raise ValueError(f"{where}; {suggestion(plane.collector, list(collectors))}")
            if collectors[plane.collector].tilt is None:
                raise ValueError(f"{where}, which needs a tilt for the time before its first move")
        for log in self.logs:
            for channel in log.columns.keys() - set(self.channels):
                hint = suggestion(channel, list(self.channels))
                raise ValueError(f'logs.columns has "{channel}", which is no channel or plane; {hint}')
        return self

    @model_validator(mode="after")
    def _units_fit(self) -> Self:
        # A log alone cannot tell the channel "albedo" from a plane of that name.
        for log in self.logs:
            for name, column in log.columns.items():
                units = self.channel_types[name].units
                if column.unit is not None and find_unit(name, column.unit) not in units:
                    raise ValueError(f'columns.{name}.unit = "{column.unit}"; use one of {", ".join(units)}')
        return self

    @model_validator(mode="after")
    def _events_fit(self) -> Self:
        corrections_of(self.events, self.channel_types, self.site.zone)
        return self

    @property
    def corrections(self) -> list[Correction]:
        """What the events do, for each channel and action."""
        return corrections_of(self.events, self.channel_types, self.site.zone)

    @property
    def name(self) -> str:
        return self.site.name or self.folder.name

    @property
    def channels(self) -> tuple[str, ...]:
        """Every channel that a log of this station may carry."""
        planes = [plane.name for plane in self.planes]
        return tuple(dict.fromkeys((*HORIZONTAL_CHANNELS, *planes, *GROUND_CHANNELS, *WEATHER_CHANNELS)))

    @property
    def channel_types(self) -> dict[str, ChannelType]:
        """The kind, units and limits of each of `channels`."""
        planes = [plane.name for plane in self.planes]
        return {name: channel_type(name, planes) for name in self.channels}

    @property
    def store_path(self) -> Path:
        return self.folder / "tiltcore.duckdb"

    @property
    def reports_folder(self) -> Path:
        return self.folder / "reports"
