"""Recognises the units of `schemas.channels` in the ways that headers spell them."""

import re
import unicodedata
from dataclasses import replace
from functools import cache, lru_cache

from schemas.channels import CHANNELS, GROUND_CHANNELS, PLANE, WEATHER_CHANNELS
from schemas.channels import Conversion as Conversion

_SPELLINGS = (
    ("(kvadratmeter|quadratmeter|m(etros?)?cuadrados?|vierkantemeter)", "m2"),
    ("fahrenheit|^of$", "f"),
    ("kilo|千|к", "k"),
    ("mega|兆|м", "m"),
    ("watt?s?|瓦特?|вт", "w"),
    ("joules?|焦耳?|дж", "j"),
    ("hours?|hr|小?时|ч", "h"),
    ("met(er|re)s?", "m"),
    ("centi", "c"),
    ("sq(uare)?cm", "cm2"),
    ("sq(uare)?m|msq(uared?)?|每?平方?米|米2|qm", "m2"),
    ("^(ly|langleys?)(?=$|min)", "calcm2"),
    ("(?<=2)(h|min)1$", r"\1"),  # as in MJ m-2 h-1
    ("^(k?wh?|[km]j)m$", r"\1m2"),  # the ² was lost to a code page
    ("^whm2h$", "wm2"),
    ("^jm2s1?$|^js1?m2$", "wm2"),
    ("^kwhm2h$", "kwm2"),
    ("cel[sc](ius)?|ce|摄氏度|^oc$", "c"),
    ("kelvin", "k"),
    ("inch(es)?", "in"),
    ("厘米", "cm"),
    ("毫米", "mm"),
)
_FOREIGN = re.compile(
    r"(m|μ|u|milli|micro)?v(olts?|dc)?|ma|k?lu?x|[μu]mol.*|btu.*|m?wc?m2|k?wft2|counts?"
    r"|[x×]?\d+[km]?(wh?|j)c?m2|[km]?(wh|j)c?m2(d|day|d1)"  # 0.01 MJ/m², and a rate per day
)
# The words that units of light, energy and electrical signals are made of.
_SIGNAL = r"(?:[kmμu]|kilo|mega|milli|micro)?(?:v(?:olts?|dc)?|w(?:atts?)?|j(?:oules?)?|cal|lu?x|mol|ohms?)"
_SIGNAL += r"|[mμu](?:a|e)|amps?|ly|langleys?|k?fc|btu|counts?|digits?|adc|bits?|hz|suns|einsteins?|%"
_MEASURE = r"[cm]?m|ft|in|s|sec|min|h|hr|hour|d|day|x|e|per|sq|met(?:er|re)s?"
_UNIT_WORD = re.compile(rf"(?P<signal>{_SIGNAL})(?:hr?|c?m|x|min|sec){{0,3}}|(?:{_MEASURE}){{1,2}}")
_FRACTION = re.compile(
    r"[(\[]?(?:in )?(?:(?P<decimal>0[.,]0{0,2}1)|1/(?P<divisor>10{1,3})|tenths? of(?: an?)?) ?[x×*]? ?(?=\D)"
)
_SCALED = re.compile(r"(?P<factor>\d+(?:\.\d+)?(?:e[-+]\d+)?) × (?P<unit>.+)")
_LANGLEYS_A_DAY = re.compile(r"(ly|langleys?|calcm2)(day|d)1?")  # a rate, as in CIMIS's hourly reports
_W_M2_PER_LANGLEY_A_DAY = 41840 / 86400
_BRACKETED = re.compile(r"[(\[{【](?P<unit>(?:[^()\[\]{}【】]|\([^()]*\))*)[)\]}】]")
_PER_AREA = re.compile(
    r"(?:(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z])(?<![km]))"
    r"(?P<unit>(?i:[km]?(?:w[ ._·]?(?:hr?)?|j|watts?)[ ._·/]*(?:per[ _]?)?c?m[\^_]?[-−]?2(?:/(?:hr?|day)\b)?))(?!\d)"
)
_MULTIPLE = re.compile(r"(?P<unit>(?:0\.0*1|[x×]10+) ?(?i:[km]?(?:wh?|j)/c?m\^?2))")
_AFTER_NAME = re.compile(
    r"(?:(?: -|,) |[ _](?=(?i:[km]?wh|kw|[km]j|volts?)(?:$|_)))(?P<unit>[^ _,]+)(?=$|_[A-Za-z]{3}$)"
)
_LEADING = re.compile(r"^(?P<unit>° ?[CF]|mV)(?= )")
_CAMPBELL = re.compile(r"^Slr_?(?P<unit>k?W|[kM]J)(?=_|$)")  # the names that Short Cut gives
_LAST_WORD = re.compile(
    r"(?:[ _/,]|(?<=[Tt]emp)|(?=°))"
    r"(?P<unit>mV|mv|[uμ]V|[cm]m|[Ll]y|[Kk]?[Ll]ux|(?:°|[Dd]eg[ _]?) ?[CFK]|(?<=[Tt]emp_)F|(?<=[Tt]emp)F)"
    r"(?=$|_[A-Za-z]{3}$| \()"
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
    """Return the key of `units_of(channel)` that `text` spells, if any."""
    return next((unit for unit in units_of(channel) if _plain(unit) == _plain(text)), None)


def parse_unit(channel: str, text: str) -> str | None:
    """Return the unit that `text` spells: a key of `units_of(channel)`, or a multiple of one, as in "0.1 C"."""
    if _LANGLEYS_A_DAY.fullmatch(_plain(text)):
        text = f"{_W_M2_PER_LANGLEY_A_DAY:.5f} × W/m2"
    if scaled := _SCALED.fullmatch(text):
        whole = find_unit(channel, scaled["unit"]) if float(scaled["factor"]) else None
        return whole and f"{scaled['factor']} {whole}"
    fraction = _FRACTION.match(text)
    unit = find_unit(channel, text[fraction.end() :] if fraction else text)
    if not (unit and fraction):
        return unit
    decimal = fraction["decimal"] or str(1 / int(fraction["divisor"] or 10))
    return f"{decimal.replace(',', '.')} {unit}"


def conversion_of(channel: str, unit: str) -> Conversion:
    """Return the conversion to the stored unit from one that `parse_unit` gave."""
    fraction, _, whole = unit.rpartition(" ")
    conversion = units_of(channel)[whole]
    return replace(conversion, factor=conversion.factor * float(fraction or 1))


def is_foreign_unit(channel: str, text: str) -> bool:
    """Return whether `text` is a unit, but one that the channel cannot be converted from, such as mV."""
    return (
        channel not in WEATHER_CHANNELS
        and not find_unit(channel, text)
        and (bool(_FOREIGN.fullmatch(_plain(text))) or looks_like_unit(text))
    )


def is_unit(text: str) -> bool:
    """Return whether `text` is any unit that logs are known to hold."""
    whole = _FRACTION.sub("", text, count=1) if _FRACTION.match(text) else text
    return _plain(whole) in _known_units() or bool(_FOREIGN.fullmatch(_plain(text)))


@lru_cache(maxsize=8192)
def looks_like_unit(text: str) -> bool:
    """Return whether `text` is made of the symbols of light, energy or a signal, as "Vx10^-5" is."""
    words = re.findall(r"[^\W\d_]+|%", unicodedata.normalize("NFKC", text[:60]).lower())
    found = [_UNIT_WORD.fullmatch(word) for word in words]
    is_per_area = re.fullmatch(r"\S+ ?(?:/ ?c?m\^?[2²]|[ .]c?m\^?[-−⁻][2²])\S*", text)
    return bool(is_per_area and len(words) <= 4 and not _PER_AREA.search(text)) or (
        all(found) and any(word and word["signal"] for word in found)
    )


def unit_in_sentence(text: str) -> str:
    """Return the unit in a description such as "global radiation (in J/cm2) in the hour", or ""."""
    text = unicodedata.normalize("NFKC", text)
    pieces = [found["unit"].removeprefix("in ") for found in _BRACKETED.finditer(text)]
    for after in re.findall(r"\b(?:in|en|units?:?) (?=([^,;()]+))", text):
        words = after.split()
        pieces += [" ".join(words[:count]) for count in range(min(len(words), 6), 0, -1)]
    pieces += re.split(r"[,;\t]|  ", text)
    units = (piece.strip(' ."') for piece in pieces)
    stated = (unit for unit in units if _plain(unit) != "in" and (is_unit(unit) or looks_like_unit(unit)))
    return next(stated, split_unit(text)[1])


@lru_cache(maxsize=8192)
def split_unit(header: str) -> tuple[str, str]:
    """Return a header's name and its unit, if any, as in "GHI (W/m²)" or "Global_kWm2_Avg"."""
    text = unicodedata.normalize("NFKC", header[:200])
    text = _CAMPBELL.sub(r"Slr (\g<unit>/m2)", text)
    for pattern in (_BRACKETED, _MULTIPLE, _PER_AREA, _LAST_WORD, _AFTER_NAME, _LEADING):
        for found in pattern.finditer(text):
            # "(W)" may be west, and "(%)" stays in the name, where it tells humidity from a temperature.
            if is_unit(found["unit"]) or (len(found["unit"]) > 1 and looks_like_unit(found["unit"])):
                return (text[: found.start()] + text[found.end() :]).strip(" _/,-"), found["unit"]
    return header, ""


@cache
def _known_units() -> set[str]:
    # A percent sign stays part of a header: it tells humidity and the like from a temperature.
    return {_plain(unit) for name, one in CHANNELS.items() if name != "albedo" for unit in one.units}


@lru_cache(maxsize=8192)
def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("Â", "")).lower().replace("−", "-")
    text = re.sub(
        r"degrees?|degr?|grad(en|os)?|[\s^*·⋅•./°_()\[\]\ufffd?{}-]|(?<![a-z])p[eo]r(?![a-z])", "", text
    )
    for spelled, plain in _SPELLINGS:
        text = re.sub(spelled, plain, text)
    return text
