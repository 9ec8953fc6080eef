"""The [[logs]] tables: which files a logger writes, where they are fetched from, and each channel's column."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SecretStr,
    StrictBool,
    StrictFloat,
    model_validator,
)

from schemas.settings.fields import Name, Section, Zone, as_list, suggestion
from schemas.units import find_unit, units_of

SOURCE_SCHEMES = ("sftp", "ftp", "ftps", "http", "https", "campbell+http", "campbell+https", "weewx")
_SCHEME = re.compile(r"([A-Za-z][\w+.-]+)://")
_FINGERPRINT = re.compile(r"SHA256:[A-Za-z0-9+/]{43}=?|([0-9A-Fa-f]{2}:?){32}")


def scheme_of(text: str) -> str | None:
    """Return the lower-case word before "://", or None if `text` is no URL."""
    found = _SCHEME.match(text)
    return found[1].lower() if found else None


class SourceKeys(Section):
    """None of these changes how a file is read. A URL may hold a token, so it is kept as a secret too."""

    source: SecretStr | None = None
    password: SecretStr | None = None
    key_file: Name | None = None
    fingerprint: Name | None = None
    timeout_seconds: Annotated[StrictFloat, Field(gt=0, le=3600)] = 20.0
    max_megabytes: Annotated[StrictFloat, Field(gt=0)] = 1000.0

    # Both checks are of the whole table, because a mistake in one key is reported with its value.
    @model_validator(mode="before")
    @classmethod
    def _secrets_are_text(cls, given: Any) -> Any:
        for key in ("source", "password") if isinstance(given, dict) else ():
            if not isinstance(given.get(key), str | SecretStr | None):
                raise ValueError(f"give {key} as text in quotes")
        return given

    @model_validator(mode="after")
    def _keys_suit_the_source(self) -> Self:
        if self.source is None:
            for key in ("password", "key_file", "fingerprint"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} has no use without a source")
            return self
        url = self.source.get_secret_value()
        if self.fingerprint and not _FINGERPRINT.fullmatch(self.fingerprint):
            raise ValueError('give the whole fingerprint, as in "SHA256:" and 43 more characters')
        if url.startswith("${"):
            return self
        scheme = scheme_of(url)
        if scheme is None:
            raise ValueError('source must be a URL, such as "sftp://user@host/data/*.dat"')
        if scheme not in SOURCE_SCHEMES:
            raise ValueError(f'source begins with "{scheme}://"; {suggestion(scheme, list(SOURCE_SCHEMES))}')
        if self.key_file and scheme != "sftp":
            raise ValueError("key_file is only for an sftp:// source")
        if self.fingerprint and not scheme.endswith(("sftp", "ftps", "https")):
            raise ValueError(f"{scheme}:// is not encrypted, so it has no fingerprint")
        return self


def _checked_column(column: object) -> object:
    if not (isinstance(column, str) or (type(column) is int and column >= 1)):
        raise ValueError("use a header in quotes, or a column's number counted from 1")
    return column


def _as_column_table(value: object) -> object:
    return value if isinstance(value, dict | Column) else {"column": value}


ColumnRef = Annotated[str | int, BeforeValidator(_checked_column)]
ColumnRefs = Annotated[tuple[ColumnRef, ...], BeforeValidator(as_list)]
StampMark = Literal["start", "middle", "end"]
LogFormat = Literal["delimited", "excel", "bsrn", "surfrad", "solrad", "srml", "json", "netcdf"]


class Column(Section):
    """Where a channel stands in a log. `column` lists the headers, or numbers, that it has gone by."""

    column: Annotated[ColumnRefs, Field(min_length=1)]
    scale: StrictFloat = 1.0
    unit: str | None = None
    cumulative: StrictBool = False  # a running total, which is read by its differences

    @model_validator(mode="after")
    def _keeps_the_signal(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale = 0 would erase the signal; give W/m² per unit of the column")
        return self

    @property
    def has_scale(self) -> bool:
        """Whether `scale` is given. Even a scale of 1 says that the file's own unit is to be ignored."""
        return "scale" in self.model_fields_set

    def unit_for(self, channel: str) -> str | None:
        """Return the unit that the settings fix: `unit`, or the stored unit where only `scale` is given."""
        if self.unit:
            return find_unit(channel, self.unit)
        return next(iter(units_of(channel))) if self.has_scale else None


class Log(SourceKeys):
    """One logger's files. What is left out is found from each file."""

    files: Name
    stamp: StampMark | None = None
    clock: Zone | None = None
    format: LogFormat | None = None
    encoding: str | None = None
    time: ColumnRefs = ()
    time_format: str | None = None
    columns: dict[str, Annotated[Column, BeforeValidator(_as_column_table)]] = Field(default={})

    @model_validator(mode="after")
    def _names_known_units_and_encoding(self) -> Self:
        for channel, column in self.columns.items():
            if column.unit is not None and find_unit(channel, column.unit) is None:
                units = ", ".join(units_of(channel))
                raise ValueError(f'columns.{channel}.unit = "{column.unit}"; use one of {units}')
            unit = column.unit_for(channel)
            if column.cumulative and unit and not units_of(channel)[unit].per_interval:
                raise ValueError(
                    f'columns.{channel} is cumulative; give it a unit of energy, such as "MJ/m2"'
                )
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            hint = 'use a name such as "utf-8", "gbk" or "cp1252"'
            raise ValueError(f'encoding = "{self.encoding}"; {hint}') from None
        return self
