"""Parses one date or one time of day, however it is spelled. Callers parse each distinct text once."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

DAY_MS = 86_400_000
HOUR_MS = 3_600_000
ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()

# Abbreviations with one meaning. CST, IST and BST have several, so the log's clock is used for them.
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "bjt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "hst": -10},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_MONTHS = (
    *("jan|ene|gen|jän", "feb|fév|fev", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic"),
)
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?:星期|周)[一二三四五六日天]")
_HALF = r"[ap](?:\.? ?m)?\b\.?|[上下]午|午[前後]|오[전후]"
_LATE_HALVES = ("p", "下午", "午後", "오후")
# Any other word after a time could change its meaning, so it is not passed over.
_ZONE_NAME = r"[a-z]{1,3}t|z|utc|mes?z|msk|uhr|uur|h|hrs?|hs"
_ZONE = rf"(?P<name>{_ZONE_NAME})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?"
_TIME = re.compile(
    rf"(?P<before>{_HALF})? ?(?P<h>\d\d?)(?: ?[:h时点.-] ?(?P<m>\d\d?)分?"
    rf"(?:[:m.分-]?(?<=\D)(?P<s>\d\d?(?:[.,:]\d+)?)[s秒]?)?|[时点h]|(?= ?[ap]m))"
    rf" ?(?P<after>{_HALF})? ?\(?{_ZONE}\)?(?:\[.*\]|(?<=\d) \(\D*\))?"
)
_PACKED_TIME = re.compile(r"(\d\d)(\d\d)?(\d\d(?:\.\d+)?)?(?![\d.:h时点]|(?<!\d{4})-\d\d(?:-|$))(?! ?[ap]m)")
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[^\W\d_]{3,9})(?:st|nd|rd|th)?[-/.,年_ ]+(?P<b>\d{1,2}|[^\W\d_]{3,9})(?:st|nd|rd|th)?"
    r"[-/.,月_ ]+(?P<c>\d{4}|\d{1,2})(?!\d)[日.]?"
    r"|(?P<packed>(?:19|20)\d{6})|(?P<year>\d{4})[-/ ](?P<doy>\d{3})(?!\d)"
    r"|(?P<d>\d\d?)(?P<name>[a-z]{3})(?P<y>\d{4}|\d\d)"
)
# A stamp, and then the end of its interval, as in "08:00-09:00". pyarrow reads this pattern too.
SPAN = (
    r"^(.*?\d:\d\d(?::[\d.]+)?Z?(?: ?[AaPp][Mm])?) ?(?:[-–~～/至]|to) ?((?:[\d./-]{8,10}[ T])?\d\d?:\d\d.*)$"
)
_BETWEEN = " ,;_t@-:/"
_CLOCK = re.compile(
    rf"(?<![\d:+])\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?(?:{_HALF}))?(?: ?(?:[a-z]{{1,4}}\b|[+-]\d\d:?\d\d))?"
)


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("–", "-")
    return " ".join(_WEEKDAY.sub(" ", text).split()).strip("'\"=#[, ")


@lru_cache(maxsize=65536)
def split_stamp(text: str) -> tuple[str, str] | None:
    """Return the date and the time in a text, either of which may be empty. None if it holds anything else."""
    text = _plain(text[:100])
    if (found := _DATE.match(text)) and any(read_day(found[0], order) is not None for order in ORDERS):
        rest = text[found.end() :].removeprefix(" at ").lstrip(_BETWEEN)
        if packed := _PACKED_TIME.match(rest):
            rest = ":".join(part or "00" for part in packed.groups()) + rest[packed.end() :]
        if not rest or read_time(rest):
            return found[0], rest
    text = re.sub(r"^(\d\d)(\d\d)(?= ?(utc|gmt|z|hrs)$)", r"\1:\2", text)
    if re.search("[:时点h]|[ap]m", text) and read_time(text):
        return "", text
    if clock := _CLOCK.search(text):  # the time comes first, or before the year
        around = " ".join(f"{text[: clock.start()]} {text[clock.end() :]}".split()).strip(",")
        if _DATE.fullmatch(around.strip()) and read_time(clock[0]):
            return around.strip(), clock[0]
    return None


@lru_cache(maxsize=65536)
def read_day(text: str, order: str) -> int | None:
    """Return days since 1970. `order` matters only where the text leaves it open."""
    found = _DATE.fullmatch(text)
    try:
        if not found:
            return None
        if found["doy"]:
            day = date.fromordinal(date(int(found["year"]), 1, 1).toordinal() + int(found["doy"]) - 1)
            return day.toordinal() - _EPOCH if day.year == int(found["year"]) else None
        year, month, day_of_month = _fields(found, order)
        if len(year) not in (2, 4):
            return None
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        return date(century + int(year), _month(month), int(day_of_month)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def days_named(titles: Sequence[str]) -> set[date]:
    """Return the dates anywhere in these texts that can be read in only one way."""
    text = _plain(" | ".join((split_stamp(title) or [title])[0] for title in titles)[:5000])
    starts = (word.start() for word in re.finditer(r"(?<!\d)\d|\b[^\W\d]", text))
    dates = [found for start in starts if (found := _DATE.match(text, start)) and not found["doy"]]
    dated = [found[0] for found in dates if re.search(r"(19|20)\d\d", found[0])]
    readings = [{read_day(one, order) for order in ORDERS} - {None} for one in dated]
    return {date.fromordinal(_EPOCH + day) for days in readings if len(days) == 1 for day in days if day}


def _fields(found: re.Match[str], order: str) -> tuple[str, str, str]:
    if packed := found["packed"]:
        return packed[:4], packed[4:6], packed[6:]
    if found["name"]:
        return found["y"], found["name"], found["d"]
    first, second, _ = parts = found["a"], found["b"], found["c"]
    if not first.isdigit():
        order = "mdy"
    elif len(first) == 4 or "年" in found[0]:
        order = "ydm" if order == "ydm" else "ymd"
    elif not second.isdigit() and (order != "ymd" or len(found["c"]) == 4):
        order = "dmy"
    return parts[order.index("y")], parts[order.index("m")], parts[order.index("d")]


def _month(text: str) -> int:
    named = (number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, text))
    return int(text) if text.isdigit() else next(named, 0)


@lru_cache(maxsize=131072)
def read_time(text: str) -> tuple[int, int | None] | None:
    """Return milliseconds since midnight, up to 24:00, and the offset from UTC where the text gives one."""
    # 34:24.4 is minutes and seconds, which is all that a spreadsheet keeps of a stamp with milliseconds.
    if not (found := _TIME.fullmatch(text)) or re.fullmatch(r"\d\d:\d\d\.\d", text):
        return None
    hours, minutes = int(found["h"]), int(found["m"] or 0)
    seconds = float(re.sub("[,:]", ".", found["s"] or "0"))
    if half := found["before"] or found["after"]:
        is_late = half.startswith(_LATE_HALVES)
        if hours > 12 and not is_late:
            return None
        hours = hours % 12 + 12 * is_late
    since_midnight_ms = hours * HOUR_MS + minutes * 60_000 + round(seconds * 1000)
    if minutes > 59 or seconds >= 61 or since_midnight_ms > DAY_MS or int(found["hours"] or 0) > 14:
        return None
    if found["sign"]:
        offset_ms = int(found["hours"]) * HOUR_MS + int(found["minutes"] or 0) * 60_000
        return since_midnight_ms, offset_ms if found["sign"] == "+" else -offset_ms
    zone_hours = ZONE_HOURS.get(found["name"])
    return since_midnight_ms, None if zone_hours is None else zone_hours * HOUR_MS
