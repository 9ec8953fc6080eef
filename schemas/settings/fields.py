"""The base class and the field types that the tables of station.toml share."""

from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictFloat,
    model_validator,
)

from schemas.text import parse_zone


def _checked_zone(text: str) -> str:
    parse_zone(text)
    return text


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def as_twelve(value: object) -> object:
    if not isinstance(value, list | tuple):
        return [value] * 12
    if len(value) != 12:
        raise ValueError("give one number, or twelve for January to December")
    return value


Name = Annotated[str, Field(min_length=1)]
Zone = Annotated[str, AfterValidator(_checked_zone)]
Tilt = Annotated[StrictFloat, Field(ge=0, le=90)]
Azimuth = Annotated[StrictFloat, Field(ge=0, le=360)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items() if not field.exclude]
        hidden = [name for name, field in cls.model_fields.items() if field.exclude]
        for key in given if isinstance(given, dict) else ():
            if key not in known and key not in hidden:
                raise ValueError(f'unknown key "{key}"; {suggestion(key, known)}')
        return given


def suggestion(word: str, known: list[str]) -> str:
    close = get_close_matches(word.lower(), known, n=1)
    close = close or [name for name in known if name.startswith(word.lower())]
    return f'did you mean "{close[0]}"?' if close else f"use one of {', '.join(known)}"
