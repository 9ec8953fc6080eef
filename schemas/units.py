"""Recognises the units of `schemas.channels` in the ways that headers spell them."""

import re
import unicodedata
from functools import cache, lru_cache

from schemas.channels import CHANNELS, GROUND_CHANNELS, PLANE, WEATHER_CHANNELS
from schemas.channels import Conversion as Conversion

_SPELLINGS = (
    ("kilo|千|к", "k"),
    ("mega|兆|м", "m"),
    ("watts?|瓦特?|вт", "w"),
    ("joules?|焦耳?|дж", "j"),
    ("hours?|hr|小?时|ч", "h"),
    ("met(er|re)s?", "m"),
    ("sq(uare)?m|msq|每?平方?米|米2|qm", "m2"),
    ("^(ly|langleys?)(?=$|min)", "calcm2"),
    ("(?<=2)(h|min)1$", r"\1"),  # as in MJ m-2 h-1
    ("^(k?wh?|[km]j)m$", r"\1m2"),  # the ² was lost to a code page
    ("cels(ius)?|摄氏度", "c"),
    ("fahrenheit", "f"),
    ("kelvin", "k"),
    ("inch(es)?", "in"),
    ("厘米", "cm"),
    ("毫米", "mm"),
)
_FOREIGN = re.compile(
    r"(m|μ|u|milli|micro)?v(olts?|dc)?|ma|k?lu?x|[μu]mol.*|btu.*|m?wc?m2|k?wft2|counts?"
    r"|[x×]?\d+[km]?(wh?|j)c?m2|[km]?(wh|j)c?m2(d|day|d1)"  # 0.01 MJ/m², and a rate per day
)
_BRACKETED = re.compile(r"[(\[{【](?P<unit>(?:[^()\[\]{}【】]|\([^()]*\))*)[)\]}】]")
_PER_AREA = re.compile(
    r"(?:(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z])(?<![km]))"
    r"(?P<unit>(?i:[km]?(?:w[ ._·]?(?:hr?)?|j|watts?)[ ._·/]*(?:per[ _]?)?c?m[\^_]?[-−]?2(?:/(?:hr?|day)\b)?))(?!\d)"
)
_MULTIPLE = re.compile(r"(?P<unit>(?:0\.0*1|[x×]10+) ?(?i:[km]?(?:wh?|j)/c?m\^?2))")
_CAMPBELL = re.compile(r"^Slr_?(?P<unit>k?W|[kM]J)(?=_|$)")  # the names that Short Cut gives
_LAST_WORD = re.compile(
    r"(?:[ _/,]|(?<=[Tt]emp)|(?=°))(?P<unit>mV|mv|[uμ]V|[cm]m|(?:°|[Dd]eg[ _]?) ?[CFK]|(?<=[Tt]emp_)F|(?<=[Tt]emp)F)"
    r"(?=$|_[A-Za-z]{3}$)"
)


def units_of(channel: str) -> dict[str, Conversion]:
    """Return the units that a log's column of this name may be in, the stored one first.

    A log is read without the station's planes. The settings have checked that any name outside the table
    is a plane's, and a plane may also have the name of a ground channel.
    """
    if channel not in CHANNELS:
        return {**PLANE.units}
    return {**CHANNELS[channel].units, **(PLANE.units if channel in GROUND_CHANNELS else {})}


def find_unit(channel: str, text: str) -> str | None:
    """The key of `units_of(channel)` that `text` spells, if any."""
    return next((unit for unit in units_of(channel) if _plain(unit) == _plain(text)), None)


def is_foreign_unit(channel: str, text: str) -> bool:
    """Whether `text` is a unit, but one that the channel cannot be converted from, such as mV."""
    return (
        channel not in WEATHER_CHANNELS
        and not find_unit(channel, text)
        and bool(_FOREIGN.fullmatch(_plain(text)))
    )


def is_unit(text: str) -> bool:
    """Whether `text` is any unit that logs are known to hold."""
    return _plain(text) in _known_units() or bool(_FOREIGN.fullmatch(_plain(text)))


@lru_cache(maxsize=8192)
def split_unit(header: str) -> tuple[str, str]:
    """A header's name and the unit in it, as in "GHI (W/m²)" or "Global_kWm2_Avg". The unit may be empty."""
    text = unicodedata.normalize("NFKC", header[:200])
    text = _CAMPBELL.sub(r"Slr (\g<unit>/m2)", text)
    for pattern in (_BRACKETED, _MULTIPLE, _PER_AREA, _LAST_WORD):
        for found in pattern.finditer(text):
            if is_unit(found["unit"]):
                return (text[: found.start()] + text[found.end() :]).strip(" _/,"), found["unit"]
    return header, ""


@cache
def _known_units() -> set[str]:
    # A percent sign stays part of a header: it tells humidity and the like from a temperature.
    return {_plain(unit) for name, one in CHANNELS.items() if name != "albedo" for unit in one.units}


@lru_cache(maxsize=8192)
def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower().replace("−", "-")
    text = re.sub(r"degrees?|degr?|grad|[\s^*·⋅•./°_()\[\]\ufffd?-]|\bper\b", "", text)
    for spelled, plain in _SPELLINGS:
        text = re.sub(spelled, plain, text)
    return text
