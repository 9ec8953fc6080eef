"""Splits single lines into cells, and parses a date, a time of day or a number, however it is spelled."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.units import split_unit
from tiltcore.arrays import Floats
from tiltcore.logs.files import check_columns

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

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is a thousand or one, by the file's decimal mark
_DECIMAL = r"^[-+]?((\d{1,3}(OTHER\d{3})+|\d*)MARK\d+)([eE][-+]?\d+)?$"
_POINT_DECIMAL = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?$", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[ '’,._])\d{3}(?:(?P=group)\d{3})*(?P<rest>[.,]\d*)?")
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*\d) ?([a-zA-Z°µμ].*)")
_NOT_A_NUMBER = re.compile(r"^\D*$|#|^(?i:e|err|error|fault)\W*\d+$")  # NAN, ---, 1.#INF, #DIV/0!, Err7
_ANY_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,']*\d|\d|\d+[.,]|[.,]\d+)(?:[eE][-+]?\d+)?")

Row = list[str]
Kind = Literal["empty", "stamp", "date", "time", "number", "text"]

# Most cells are one of these, which saves the search through all spellings.
_USUAL_CELL = re.compile(
    r"-?\d{1,4}(?:\.\d+)?"
    r"|(?P<stamp>20\d\d-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])[ T](?:[01]\d|2[0-3])(?::[0-5]\d){1,2})"
)
_DAY_NUMBER = re.compile(r"1\d{9}(\d{3})*(\.\d+)?|[45]\d{4}[.,]\d+")  # Unix time, or Excel's days
_NEEDS_TRIMMING = re.compile(r'"|[^\S ]|  |\0 | \0|^ | $')  # where NUL stands for the delimiter
_DELIMITERS = ",;\t| "
_MAX_HEADER_LINES = 60
_NO_VALUE = re.compile(r"|[-+]?(nan|inf)|n/?a|null|none|-+", re.IGNORECASE)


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


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Numbers:
    """`unread` are the rows that hold digits but no known spelling, and `units` the texts after numbers."""

    values: Floats
    unread: tuple[int, ...] = ()
    undecided: tuple[int, ...] = ()
    units: frozenset[str] = frozenset()


def decimal_mark(cells: Iterable[str] | pa.Array) -> str | None:
    """Return the mark that most cells prove, if any does."""
    if not isinstance(cells, pa.Array):
        cells = list(cells)
        if not any("," in cell for cell in cells):  # quicker for a few cells than pyarrow
            is_proved = any(_POINT_DECIMAL.match(cell) and not re.match(_AMBIGUOUS, cell) for cell in cells)
            return "." if is_proved else None
        cells = pa.array(cells, pa.string())
    unambiguous = cells.filter(pc.invert(pc.match_substring_regex(cells, _AMBIGUOUS)))
    votes = {}
    for mark, other in (".,", ",."):
        pattern = _DECIMAL.replace("MARK", f"[{mark}]").replace("OTHER", f"[{other}]")
        votes[mark] = pc.match_substring_regex(unambiguous, pattern).true_count
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def read_numbers(cells: pa.Array, file_mark: str | None) -> Numbers:
    """Return the cells as numbers, with NaN for an empty cell, text and infinity."""
    if pa.types.is_floating(cells.type):
        values = _finite(cells)
        return Numbers(values if file_mark else _with_thousands(values))
    mark = decimal_mark(cells[:: max(1, len(cells) // 2000)]) or file_mark or decimal_mark(cells)
    if mark is None and pc.match_substring_regex(cells, r"^[5-9]\d\d$").true_count:
        cells = pc.replace_substring_regex(cells, r"^1[.,](\d{3})$", r"1\1")
    dotted = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".") if mark == "," else cells
    is_plain = pc.match_substring_regex(dotted, _PLAIN)
    values = _finite(pc.cast(pc.if_else(is_plain, dotted, None), pa.float64()))
    rows = np.flatnonzero(~is_plain.to_numpy(zero_copy_only=False))
    odd = cells.take(rows).dictionary_encode()
    texts, codes = odd.dictionary.to_pylist(), odd.indices.to_numpy()
    spelled = [_without_unit(text) for text in texts]
    values[rows] = np.array([_parse_unusual(number, mark) for number, _ in spelled], float)[codes]
    is_numeric = np.array([not _NOT_A_NUMBER.search(text) for text in texts], bool)[codes]
    is_ambiguous = np.array([bool(re.match(_AMBIGUOUS, number)) for number, _ in spelled], bool)[codes]
    is_lost = np.isnan(values[rows])
    units = frozenset(unit for _, unit in spelled if unit)
    return Numbers(values, tuple(rows[is_lost & is_numeric]), tuple(rows[is_lost & is_ambiguous]), units)


def _with_thousands(values: Floats) -> Floats:
    """Among whole numbers that come near a thousand, and no other fractions, 1.024 is 1024."""
    is_fraction = np.abs(values - np.rint(values)) > 0
    fractions, highest = values[is_fraction], np.max(values, initial=0, where=~np.isnan(values))
    if fractions.size and 500 <= highest < 1000 and ((fractions > 1) & (fractions < 2)).all():
        is_grouped = (fractions.round(3) == fractions).all() and (fractions.round(2) != fractions).any()
        return np.where(is_fraction, np.rint(values * 1000), values) if is_grouped else values
    return values


def _finite(numbers: pa.Array) -> Floats:
    values = numbers.fill_null(np.nan).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _without_unit(text: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip("'\"= ")
    text = re.sub(r"^\((.*)\)$|^([\d.,]+)-$|^- (.*)", r"-\1\2\3", text)
    text = re.sub(r"(?<=\d)[dD](?=[-+]\d+$)", "e", text)  # Fortran's exponent
    found = None if is_number(text) else _WITH_UNIT.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def _parse_unusual(text: str, mark: str | None) -> float:
    if re.match(_AMBIGUOUS, text):
        if mark is None and "," in text:
            return np.nan
        text = text if (mark or ".") in text else re.sub("[.,]", "", text)
    elif (grouped := _GROUPED.fullmatch(text)) and not (grouped["rest"] or "?").startswith(grouped["group"]):
        text = text.replace(grouped["group"], "")
    text = text.replace(",", ".")
    value = float(text) if re.match(_PLAIN, text) else np.nan
    return value if np.isfinite(value) else np.nan


@lru_cache(maxsize=16384)
def kind_of(cell: str) -> Kind:
    """Return what a cell holds."""
    if usual := _USUAL_CELL.fullmatch(cell):
        return "stamp" if usual["stamp"] else "number"
    if _NO_VALUE.fullmatch(cell):
        return "empty"
    is_numeric = is_number(cell)
    could_be_stamp = len(cell) >= 8 if is_numeric else any(map(str.isdigit, cell))
    if could_be_stamp and (parts := split_stamp(cell) or split_stamp(re.sub(SPAN, r"\1", cell[:100]))):
        return "stamp" if all(parts) else "date" if parts[0] else "time"
    return "number" if is_numeric else "text"


@lru_cache(maxsize=16384)
def plain_name(header: str) -> str:
    """Return a header without case, spaces and full-width forms, for comparison."""
    text = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[\s\u200b^]", "", text).strip("#'")


def plain_label(label: str) -> str:
    """Return a sensor's label for comparison. A lone letter keeps its case, which tells G from g."""
    return label.strip() if len(label.strip()) == 1 else plain_name(label)


def places_of(name: str, headers: Sequence[str]) -> list[int]:
    """Return the columns that go by this name: exactly, else in any case, else followed by a unit."""
    for form in (str.strip, plain_name, lambda header: plain_name(split_unit(header)[0])):
        wanted = name.strip() if form is str.strip else plain_name(name)
        if places := [index for index, header in enumerate(headers) if form(header) == wanted]:
            return places
    return []


def split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|[^ \t]+', line)
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif not _NEEDS_TRIMMING.search(line.replace(delimiter, "\0")):
        return line.split(delimiter)
    else:
        cells = line.split(delimiter)
    return [" ".join(cell.strip().strip('"').split()) for cell in cells]


def split_head(lines: Sequence[str], delimiter: str) -> list[Row]:
    """Return a row for each line. A header with line breaks inside quotes stands on its first line."""
    lines = list(lines)
    for index, line in enumerate(lines):
        if line.count('"') % 2 and kind_of(split_line(line, delimiter)[0]) in ("text", "empty"):
            following = range(index + 1, min(len(lines), index + _MAX_HEADER_LINES))
            last = next((later for later in following if lines[later].count('"') % 2), index)
            lines[index : last + 1] = [" ".join(lines[index : last + 1]), *[""] * (last - index)]
    check_columns(
        max(line.count(delimiter) if delimiter != " " else len(line.split()) - 1 for line in lines) + 1
    )
    return [split_line(line, delimiter) for line in lines]


def find_delimiter(lines: Sequence[str], headers: Sequence[str]) -> str:
    """Return the one that leaves the most stamps and numbers whole or, with no rows, finds the most headers."""
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // 12)] + filled[-3:]

    def clean_digits(delimiter: str) -> int:
        rows = [row for line in sample if len(row := split_line(line, delimiter)) > 1]
        return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if kind_of(cell) != "text")

    def headers_found(delimiter: str) -> int:
        rows = [split_line(line, delimiter) for line in filled[:6]]
        return max(sum(bool(places_of(name, row)) for name in headers) for row in rows if row)

    present = [mark for mark in _DELIMITERS if any(mark in line for line in filled)] or [","]
    if any(_splits_header_and_rows(filled, mark) for mark in present if mark != " "):
        present = [mark for mark in present if mark != " "]
    if len(present) == 1:
        return present[0]
    # Blanks also part a date from its time, so they need a clear lead.
    digits = {mark: clean_digits(mark) * (0.9 if mark == " " else 1) for mark in present}
    has_rows = any(is_data(split_line(line, mark)) for mark in present for line in sample)
    return max(present, key=digits.__getitem__ if has_rows or not headers else headers_found)


def _splits_header_and_rows(lines: Sequence[str], mark: str) -> bool:
    count = lines[len(lines) * 3 // 4].count(mark)
    alike = [index for index, line in enumerate(lines) if line.count(mark) == count]
    header = lines[alike[0]]
    is_usual = count > 0 and len(alike) > max(1, 0.8 * (len(lines) - alike[0]))
    return is_usual and is_words(split_line(header, mark)) and not re.search(r"\d:\d\d", header)


def is_data(row: Row) -> bool:
    """Return whether a row could be a reading: it has a date, or is mostly numbers."""
    kinds = list(map(kind_of, row[:40]))
    numbers = kinds.count("number") + kinds.count("time")
    has_date = (
        "stamp" in kinds or "date" in kinds or (numbers > 1 and any(map(_DAY_NUMBER.fullmatch, row[:40])))
    )
    return len(row) > 1 and (has_date or numbers > max(kinds.count("text"), kinds[0] != "number"))


def is_words(row: Row) -> bool:
    """Return whether a row could be a header: several cells, nearly all of them text."""
    kinds = [kind_of(cell) for cell in row]
    return kinds.count("text") > 0 and len(row) > 1 and not is_data(row)
