"""The [[events]] tables: periods whose readings are excluded or corrected. The samples are never changed."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, tzinfo
from itertools import combinations
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    StrictFloat,
    model_validator,
)

from schemas.channels import ChannelType
from schemas.settings.fields import Azimuth, Name, Section, as_list, suggestion

Action = Literal["exclude", "offset", "scale", "clock_minutes", "tilt", "azimuth"]
ACTIONS: tuple[Action, ...] = ("exclude", "offset", "scale", "clock_minutes", "tilt", "azimuth")

END_OF_TIME_S = 2**33  # in 2242. An open period runs from 1970 to here.
_CENTURY_MINUTES = 100 * 525_960


def _checked_moment(value: object) -> date:
    try:
        if isinstance(value, str):
            return date.fromisoformat(value) if len(value) <= 10 else datetime.fromisoformat(value)
        if isinstance(value, date):
            return value
    except ValueError:
        pass
    raise ValueError("give a date, as 2025-03-01, or a date and time, as 2025-03-01T10:00:00")


Moment = Annotated[datetime | date, PlainValidator(_checked_moment), PlainSerializer(str)]


class Event(Section):
    """What was true of some channels for a time. A corrected value is (value + offset) × scale."""

    channels: Annotated[tuple[Name, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    first: Moment | None = Field(default=None, alias="from")
    last: Moment | None = Field(default=None, alias="until")
    note: str = ""
    exclude: StrictBool | None = None
    offset: StrictFloat | None = None
    scale: StrictFloat | None = None
    clock_minutes: Annotated[StrictFloat, Field(ge=-_CENTURY_MINUTES, le=_CENTURY_MINUTES)] | None = None
    tilt: Annotated[StrictFloat, Field(ge=0, le=180)] | None = None
    azimuth: Azimuth | None = None

    @model_validator(mode="after")
    def _has_a_clear_effect(self) -> Self:
        if not self.actions and self.exclude is None:
            raise ValueError(
                "give exclude = true, offset, scale, clock_minutes, or a plane's tilt and azimuth; "
                "for a note alone, give exclude = false"
            )
        if self.exclude and len(self.actions) > 1:
            raise ValueError(
                f"exclude = true leaves nothing for {[*self.actions][1]} to correct; give one of them"
            )
        if self.scale == 0:
            raise ValueError("scale = 0 would erase the readings; to leave them out, give exclude = true")
        return self

    @property
    def actions(self) -> dict[Action, float]:
        """The keys that change something, with their values."""
        given = {action: getattr(self, action) for action in ACTIONS}
        return {
            action: float(value)
            for action, value in given.items()
            if value is not None and value is not False
        }

    def span_s(self, zone: tzinfo) -> tuple[int, int]:
        """Return the first and the last second of the period, in Unix time."""
        return (
            _unix_s(self.first, time(), zone) if self.first else 0,
            _unix_s(self.last, time(23, 59, 59), zone) if self.last else END_OF_TIME_S,
        )


class Correction(NamedTuple):
    """One action of an event on one channel, from `first_s` to `last_s` (Unix seconds, both included)."""

    channel: str
    action: Action
    first_s: int
    last_s: int
    value: float

    @property
    def shift_s(self) -> int:
        """What it adds to the stamps."""
        return round(self.value * 60) if self.action == "clock_minutes" else 0


def corrections_of(
    events: Sequence[Event], channels: Mapping[str, ChannelType], zone: tzinfo
) -> list[Correction]:
    """Return what the events do, sorted, so that their order in the file does not matter.

    Raises ValueError for an event that does not fit the station, and for two that contradict each other.
    """
    numbered = []
    for number, event in enumerate(events, 1):
        first_s, last_s = event.span_s(zone)
        try:
            if last_s < first_s:
                raise ValueError(f"until = {event.last} is before from = {event.first}")
            for name in event.channels or ():
                if name not in channels:
                    raise ValueError(f'"{name}" is no channel or plane; {suggestion(name, list(channels))}')
            numbered += [
                (Correction(name, action, first_s, last_s, value), number)
                for action, value in event.actions.items()
                for name in _channels_for(event, action, channels)
            ]
        except ValueError as error:
            raise ValueError(f"events[{number}]: {error}") from None
    _refuse_contradictions(numbered)
    return sorted({correction for correction, _ in numbered})


def _channels_for(event: Event, action: Action, channels: Mapping[str, ChannelType]) -> Sequence[str]:
    if action in ("tilt", "azimuth"):
        planes = [name for name, channel in channels.items() if channel.kind == "plane"]
        if not planes or not set(event.channels or planes) <= set(planes):
            raise ValueError(f"{action} is for planes only; this station has {', '.join(planes) or 'none'}")
        if not event.channels and len(planes) > 1:
            raise ValueError(f'say which plane has this {action}, as channels = ["{planes[0]}"]')
        return event.channels or planes
    is_calibration = action in ("offset", "scale")
    return event.channels or [
        name for name, one in channels.items() if one.is_irradiance or not is_calibration
    ]


def _refuse_contradictions(numbered: Sequence[tuple[Correction, int]]) -> None:
    alike: dict[tuple[str, Action], list[tuple[Correction, int]]] = {}
    for correction, number in numbered:
        if correction.action != "exclude":
            alike.setdefault((correction.channel, correction.action), []).append((correction, number))
    for group in alike.values():
        for (one, number), (other, other_number) in combinations(group, 2):
            # One event may end at the very time at which the next begins.
            if one.value != other.value and max(one.first_s, other.first_s) < min(one.last_s, other.last_s):
                raise ValueError(
                    f"events[{number}] and events[{other_number}] overlap and contradict each other: they give "
                    f"{one.channel} {one.action} = {one.value:g} and {other.value:g}. End one with `until` "
                    "before the other begins, and give each period its whole correction"
                )


def _unix_s(moment: date, time_of_day: time, zone: tzinfo) -> int:
    instant = moment if isinstance(moment, datetime) else datetime.combine(moment, time_of_day)
    return min(max(int(instant.replace(tzinfo=instant.tzinfo or zone).timestamp()), 0), END_OF_TIME_S)
