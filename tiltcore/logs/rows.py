"""The first lines of a table as rows of cells: which delimiter parts them, and what each cell is."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from schemas.units import split_unit
from tiltcore.logs.limits import check_columns
from tiltcore.logs.numbers import is_number
from tiltcore.logs.spelling import SPAN, split_stamp

Row = list[str]
Kind = Literal["empty", "stamp", "date", "time", "number", "text"]

_DELIMITERS = ",;\t| "
_MOST_LINES_IN_A_HEADER = 60
_NO_VALUE = re.compile(r"|[-+]?(nan|inf)|n/?a|null|none|-+", re.IGNORECASE)


@lru_cache(maxsize=16384)
def kind_of(cell: str) -> Kind:
    if _NO_VALUE.fullmatch(cell):
        return "empty"
    is_numeric = is_number(cell)
    could_be_stamp = len(cell) >= 8 if is_numeric else any(map(str.isdigit, cell))
    if could_be_stamp and (parts := split_stamp(cell) or split_stamp(re.sub(SPAN, r"\1", cell[:100]))):
        return "stamp" if all(parts) else "date" if parts[0] else "time"
    return "number" if is_numeric else "text"


def plain_name(header: str) -> str:
    """A header without the differences that nobody means: case, spaces and full-width forms."""
    text = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[\s\u200b^]", "", text).strip("#'")


def places_of(name: str, headers: Sequence[str]) -> list[int]:
    """The columns that go by this name: exactly, else in any case, else followed by a unit."""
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
    else:
        cells = line.split(delimiter)
    return [" ".join(cell.strip().strip('"').split()) for cell in cells]


def split_head(lines: Sequence[str], delimiter: str) -> list[Row]:
    """A row for each line. A header with line breaks inside quotes stands on its first line."""
    lines = list(lines)
    for index, line in enumerate(lines):
        if line.count('"') % 2 and kind_of(split_line(line, delimiter)[0]) in ("text", "empty"):
            following = range(index + 1, min(len(lines), index + _MOST_LINES_IN_A_HEADER))
            last = next((later for later in following if lines[later].count('"') % 2), index)
            lines[index : last + 1] = [" ".join(lines[index : last + 1]), *[""] * (last - index)]
    check_columns(
        max(line.count(delimiter) if delimiter != " " else len(line.split()) - 1 for line in lines) + 1
    )
    return [split_line(line, delimiter) for line in lines]


def find_delimiter(lines: Sequence[str], headers: Sequence[str]) -> str:
    """The one that leaves the most stamps and numbers whole or, with no rows, finds the most headers."""
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // 12)] + filled[-3:]

    def clean_digits(delimiter: str) -> int:
        rows = [row for line in sample if len(row := split_line(line, delimiter)) > 1]
        return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if kind_of(cell) != "text")

    def headers_found(delimiter: str) -> int:
        rows = [split_line(line, delimiter) for line in filled[:6]]
        return max(sum(bool(places_of(name, row)) for name in headers) for row in rows if row)

    present = [mark for mark in _DELIMITERS if any(mark in line for line in filled)] or [","]
    if any(_parts_header_and_rows(filled, mark) for mark in present if mark != " "):
        present = [mark for mark in present if mark != " "]
    # Blanks also part a date from its time, so they need a clear lead.
    digits = {mark: clean_digits(mark) * (0.9 if mark == " " else 1) for mark in present}
    has_rows = any(is_data(split_line(line, mark)) for mark in present for line in sample)
    return max(present, key=digits.__getitem__ if has_rows or not headers else headers_found)


def _parts_header_and_rows(lines: Sequence[str], mark: str) -> bool:
    count = lines[len(lines) * 3 // 4].count(mark)
    alike = [index for index, line in enumerate(lines) if line.count(mark) == count]
    header = lines[alike[0]]
    is_usual = count > 0 and len(alike) > max(1, 0.8 * (len(lines) - alike[0]))
    return is_usual and is_words(split_line(header, mark)) and not re.search(r"\d:\d\d", header)


def is_data(row: Row) -> bool:
    """Whether a row could be a reading: it has a date, or is mostly numbers."""
    kinds = [kind_of(cell) for cell in row[:40]]
    numbers = kinds.count("number") + kinds.count("time")
    has_date = "stamp" in kinds or "date" in kinds
    return len(row) > 1 and (has_date or numbers > max(kinds.count("text"), kinds[0] != "number"))


def is_words(row: Row) -> bool:
    """Whether a row could be a header: several cells, nearly all of them text."""
    kinds = [kind_of(cell) for cell in row]
    return kinds.count("text") > 0 and len(row) > 1 and not is_data(row)
