"""Splits single lines into cells, tells what kind each cell is, and parses numbers."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.units import split_unit
from tiltcore.arrays import Floats
from tiltcore.logs.dates import SPAN, split_stamp
from tiltcore.logs.limits import check_columns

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
    values = numbers.to_numpy(zero_copy_only=False)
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
