"""station.toml as frozen, self-checking models. `schemas._settings_file` loads it and words its mistakes."""

from datetime import date, tzinfo
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictFloat,
    StrictInt,
    model_validator,
)

from schemas._names import HORIZONTAL_CHANNELS, PUBLISHED_MODELS, WEATHER_CHANNELS
from schemas._units import find_unit, units_of
from schemas._zones import parse_zone

SETTINGS_FILE = "station.toml"


def _checked_zone(text: str) -> str:
    parse_zone(text)
    return text


def _checked_model(name: str) -> str:
    if name not in (*PUBLISHED_MODELS, "best"):
        raise ValueError(f"use one of {', '.join(PUBLISHED_MODELS)} or best")
    return name


def _checked_column(column: object) -> object:
    if not (isinstance(column, str) or (type(column) is int and column >= 1)):
        raise ValueError("use a header in quotes, or a column's number counted from 1")
    return column


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _as_twelve(value: object) -> object:
    if not isinstance(value, list | tuple):
        return [value] * 12
    if len(value) != 12:
        raise ValueError("give one number, or twelve for January to December")
    return value


def _as_column_table(value: object) -> object:
    return value if isinstance(value, dict | Column) else {"column": value}


Name = Annotated[str, Field(min_length=1)]
Zone = Annotated[str, AfterValidator(_checked_zone)]
Tilt = Annotated[StrictFloat, Field(ge=0, le=90)]
Azimuth = Annotated[StrictFloat, Field(ge=0, le=360)]
Albedo = Annotated[StrictFloat, Field(ge=0, le=1)]
ColumnRef = Annotated[str | int, BeforeValidator(_checked_column)]
ColumnRefs = Annotated[tuple[ColumnRef, ...], BeforeValidator(_as_list)]
StampMark = Literal["start", "middle", "end"]
LogFormat = Literal["delimited", "excel", "bsrn", "surfrad", "solrad", "srml"]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items() if not field.exclude]
        for key in given if isinstance(given, dict) else ():
            if key not in known and key not in cls.model_fields:
                raise ValueError(f'unknown key "{key}"; {_suggestion(key, known)}')
        return given


def _suggestion(word: str, known: list[str]) -> str:
    close = get_close_matches(word.lower(), known, n=1)
    close = close or [name for name in known if name.startswith(word.lower())]
    return f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(known)}"


class Site(_Section):
    """The [station] table."""

    name: str = ""
    latitude: Annotated[StrictFloat, Field(ge=-90, le=90)]
    longitude: Annotated[StrictFloat, Field(ge=-180, le=180)]
    altitude: Annotated[StrictFloat, Field(ge=-500, le=9000)] = 0.0
    timezone: Zone
    albedo: Annotated[tuple[Albedo, ...], BeforeValidator(_as_twelve)] = (0.2,) * 12
    snow_periods: tuple[tuple[date, date], ...] = ()
    model: Annotated[str, AfterValidator(_checked_model)] = "coupled"
    typical_year: str | None = None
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


class Plane(_Section):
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


class Column(_Section):
    """Where a channel stands in a log. `column` lists the headers, or numbers, that it has gone by."""

    column: Annotated[ColumnRefs, Field(min_length=1)]
    scale: StrictFloat = 1.0
    unit: str | None = None

    @model_validator(mode="after")
    def _keeps_the_signal(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale = 0 would erase the signal; give W/m² per unit of the column")
        return self


class Log(_Section):
    """One logger's files. What is left out is found from each file."""

    files: Name
    stamp: StampMark | None = None
    clock: Zone | None = None
    format: LogFormat | None = None
    encoding: str | None = None
    time: ColumnRefs = ()
    time_format: str | None = None
    columns: dict[str, Annotated[Column, BeforeValidator(_as_column_table)]] = {}

    @model_validator(mode="after")
    def _names_known_units_and_encoding(self) -> Self:
        for channel, column in self.columns.items():
            if column.unit is not None and find_unit(channel, column.unit) is None:
                units = ", ".join(units_of(channel))
                raise ValueError(f'columns.{channel}.unit = "{column.unit}"; use one of {units}')
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            hint = 'use a name such as "utf-8", "gbk" or "cp1252"'
            raise ValueError(f'encoding = "{self.encoding}"; {hint}') from None
        return self


class Collector(_Section):
    """A rack that is advised on. `Station` fills in an azimuth that faces the equator."""

    name: Name
    kind: Literal["thermal", "pv"] = "thermal"
    efficiency_pct: Annotated[StrictFloat, Field(ge=1, le=100)] = 21.0
    temp_coefficient_pct: Annotated[StrictFloat, Field(ge=-2, le=0)] = -0.35
    azimuth: Azimuth = 180.0
    area: Annotated[StrictFloat, Field(gt=0)] = 1.0
    tilt: Tilt | None = None
    positions: Annotated[tuple[Tilt, ...], Field(min_length=1)] | None = None
    min_tilt: Tilt = 0.0
    max_tilt: Tilt = 90.0
    moves_per_year: Annotated[StrictInt, Field(ge=0, le=12)] = 12
    min_gain_pct: Annotated[StrictFloat, Field(ge=0, le=100)] = 0.5

    @model_validator(mode="after")
    def _has_one_range(self) -> Self:
        if self.min_tilt > self.max_tilt:
            raise ValueError(f"min_tilt = {self.min_tilt:g} is above max_tilt = {self.max_tilt:g}")
        if self.positions and (self.min_tilt, self.max_tilt) != (0, 90):
            raise ValueError("give positions, or min_tilt and max_tilt, but not both")
        return self


class Alerts(_Section):
    """The [alerts] table. URLs hold secrets, so they stay out of every repr and dump."""

    urls: Annotated[tuple[str, ...], BeforeValidator(_as_list), Field(repr=False)] = ()
    stale_after_minutes: Annotated[StrictFloat, Field(gt=0)] = 60.0
    max_daily_error_pct: Annotated[StrictFloat, Field(gt=0)] = 5.0


class Station(_Section):
    """A station's folder and its checked settings. Get one from `load_station`."""

    folder: Path = Field(exclude=True)
    site: Site = Field(alias="station")
    planes: tuple[Plane, ...] = ()
    logs: Annotated[tuple[Log, ...], Field(min_length=1)]
    collectors: tuple[Collector, ...] = ()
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
                raise ValueError(f"{where}; {_suggestion(plane.collector, list(collectors))}")
            if collectors[plane.collector].tilt is None:
                raise ValueError(f"{where}, which needs a tilt for the time before its first move")
        for log in self.logs:
            for channel in log.columns.keys() - set(self.channels):
                hint = _suggestion(channel, list(self.channels))
                raise ValueError(f'logs.columns has "{channel}", which is no channel or plane; {hint}')
        return self

    @property
    def name(self) -> str:
        return self.site.name or self.folder.name

    @property
    def channels(self) -> tuple[str, ...]:
        """Every channel that a log of this station may carry."""
        return (*HORIZONTAL_CHANNELS, *(plane.name for plane in self.planes), *WEATHER_CHANNELS)

    @property
    def store_path(self) -> Path:
        return self.folder / "tiltcore.duckdb"

    @property
    def reports_folder(self) -> Path:
        return self.folder / "reports"
