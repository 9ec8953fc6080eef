"""The parts that a time is made of, and what a column's header says about them."""

import re
from datetime import tzinfo
from typing import Literal

from schemas.settings import StampMark
from schemas.zones import parse_zone
from tiltcore.logs.rows import plain_name
from tiltcore.logs.spelling import ZONE_HOURS

Part = Literal[
    "stamp", "date", "time", "suffix", "half", "pattern",
    "year", "month", "day", "doy", "hour", "minute", "second", "hhmm", "hhmmss", "hh.mm",
    "decimal_doy", "excel", "fraction", "unix",
]  # fmt: skip
TimeColumns = tuple[tuple[int, Part], ...]
TEXT_PARTS = ("stamp", "date", "time", "suffix", "half", "pattern")

_NAMES: dict[Part, str] = {
    "year": r"year|yyyy|yr|yy|y|年份?|jahr|an[ñn]?[oé]e?",
    "month": r"month|mon?|mm|月份?|monat|mes|mois",
    "doy": r"doy|dayofyear|j(ulian)?_?day|day_of_year|julian|jd|ddd|dec(imal)?_?d(ay|oy)|日序",
    "day": r"day|dd|dy|d|日|tag|d[ií]a|jour",
    "hour": r"hours?_?(end(ing)?|beginning|start(ing)?|of_?day)?"
    r"|hh(24)?|hr|h|小?时|时次|stunde|h?ora|heure",
    "minute": r"minutes?|min?|miformat.*|mm|mn|分钟?|minuto",
    "second": r"seconds?|sec|ss|秒",
    "hhmm": rf"hhmm(ss)?|h(ou)?r_?min(ute)?|time|时间|时刻|zeit|uhrzeit"
    rf"|tid|tijd|aika|klo|cst|lst|{'|'.join(ZONE_HOURS)}",
}
TIME_NAME = re.compile(r"time|date|stamp|epoch|unix|^tm?$|^ts$|时间|日期|时刻|zeit|datum|fecha|utc")
_MARKS: dict[StampMark, str] = {
    "start": r"start|begin|^(from|von)$|开始|起始",
    "end": r"(?<!cal)end|^(to|bis)$|结束|截止",
}
# Times that stand beside a row's own: of an extreme, of the sun, of an upload or of a calibration.
OTHER_TIME = re.compile(
    r"tm[xn]|max|peak|sun(rise|set)|upload|receiv|insert|creat|updat|modif|^cal(ib|_|$)|serial|^s/?n$"
    r"|上传|入库|接收|更新|创建|出现|最[大小高低]|日[出落]"
)


def is_named_as(part: Part, header: str) -> bool:
    return bool(re.fullmatch(_NAMES[part], re.sub(r"[(\[].*|_rtm$|\.$", "", plain_name(header))))


def mark_in(header: str) -> StampMark | None:
    """What a time column's header says that its stamps mark."""
    return next((mark for mark, pattern in _MARKS.items() if re.search(pattern, plain_name(header))), None)


def clock_in(header: str) -> tzinfo | None:
    """The clock in "Time (UTC+8)". MIDC heads its times with the standard time that it keeps, as in "MST"."""
    found = re.search(r"(?i)(?<![a-z])(?:(utc|gmt) ?([+-]\d\d?(?::?[0-5]\d)?)?|([emph]st))(?![a-z])", header)
    try:
        return found and parse_zone(f"{ZONE_HOURS[found[3].lower()]:+}" if found[3] else found[2] or "UTC")
    except ValueError:
        return None
