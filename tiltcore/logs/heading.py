"""Tells a table's header from the titles above it, the notes below it and its rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from schemas.errors import LogError
from schemas.units import is_unit
from tiltcore.logs.rows import Row, is_data, is_words, kind_of, places_of, plain_name, split_head
from tiltcore.logs.time_names import TIME_NAME

_PROCESSING = re.compile(r"ts|rn|avg|smp|min|max|tot|std|wvc", re.IGNORECASE)
_SUMMARY = re.compile(r"(total|sum|mean|average|avg|min|max)\w*\W*$|合计|总计|平均|最[大小]", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """`above` are all rows before the table's own. `notes` are those among them that describe columns."""

    names: tuple[str, ...]
    above: list[Row]
    notes: list[Row]
    sample: tuple[Row, ...]


def find_heading(head: Sequence[str], is_open: bool, delimiter: str, headers: Sequence[str]) -> Heading:
    """`headers` are the settings'. `is_open` tells that the last line may be cut short."""
    rows = split_head(head, delimiter)
    header = _named_header(rows, headers)
    start = 0 if header is None else header + 1
    if is_open and start < len(rows) and _is_torn(rows, header):
        rows.pop()
    body = _body(rows, start, header is not None)
    first = body[0] if body else len(rows)
    header = _likeliest_header(rows[:first], len(rows[first]) if body else 0) if header is None else header
    top = _end_of_heading(rows, header, first)
    sample = tuple(rows[index] for index in body)
    if not sample and (header is None or any(map(any, rows[top:]))):
        raise LogError("No rows with a date, a time and values were found. Is this a logger's table?")
    if header is None:
        return Heading((), rows[:top], [], sample)
    names = _header_cells(rows[header], head[header], delimiter, len(sample[0]) if sample else 0)
    over = [row for row in rows[:header][-1:] if len(row) == len(names) and _is_of_units(row)]
    names = _aligned(names, sample[0], delimiter) if sample else names
    return Heading(names, rows[:top], [*rows[header + 1 : top], *over], sample)


def _is_of_units(row: Row) -> bool:
    return any(map(is_unit, row)) and not any(kind_of(cell) == "number" for cell in row)


def _named_header(rows: list[Row], headers: Sequence[str]) -> int | None:
    """The row above the first readings that has the most of the headers in the settings."""
    best, most = None, 0
    for index, row in enumerate(rows if headers else ()):
        if is_data(row) and kind_of(row[0]) != "text":
            if most or all(map(is_data, rows[index : index + 4])):
                break
        elif len(row) > 1 and (count := sum(bool(places_of(name, row)) for name in headers)) >= max(most, 1):
            best, most = index, count
    return best


def _is_torn(rows: list[Row], header: int | None) -> bool:
    earlier = [row for row in rows[header or 0 : -1] if any(row)]
    return bool(earlier) and (len(rows[-1]) < len(earlier[-1]) or any(map(is_data, earlier[-3:-1])))


def _body(rows: list[Row], start: int, has_header: bool) -> list[int]:
    """The rows of the commonest shape, up to the next header."""
    shapes: dict[int, tuple[int, int]] = {}
    for index in range(start, len(rows)):
        row = rows[index]
        is_under_way = bool(shapes) if has_header else all(index - back in shapes for back in (1, 2, 3))
        if is_data(row) or (has_header and len(row) > 1 and re.search(r"\d.*\d.*\d", row[0])):
            dated = (place for place, cell in enumerate(row[:12]) if kind_of(cell) in ("stamp", "date"))
            if not _SUMMARY.match(row[0]):
                shapes[index] = len(row), next(dated, -1)
        elif is_under_way and is_words(row) and sum(map(bool, row)) > 1:
            break
    with_values = {index: shape for index, shape in shapes.items() if sum(map(bool, rows[index])) > 1}
    counts = Counter(reversed((with_values or shapes).values()))
    named_width = len(rows[start - 1]) if has_header else 0
    best = max(counts, key=lambda shape: (shape[0] == named_width, counts[shape]), default=None)
    return [index for index, shape in (with_values or shapes).items() if shape == best]


def _likeliest_header(above: list[Row], width: int) -> int | None:
    for index, row in enumerate(above[:-1]):
        if row[:1] == ["TOA5"]:
            return next((below for below in range(index + 1, len(above)) if any(above[below])), None)

    def likeness(index: int) -> tuple[float, bool, bool, int]:
        names = {cell for cell in above[index] if kind_of(cell) in ("text", "number") and not _is_note(cell)}
        is_timed = any(TIME_NAME.search(name) or name in ("year", "hour") for name in map(plain_name, names))
        count = min(len(names), 0.6 * width if width else len(names))
        return count, is_timed, len(above[index]) == width, index

    worded = [index for index, row in enumerate(above) if _could_head(row, width)]
    return max(worded, key=likeness, default=None)


def _could_head(row: Row, width: int) -> bool:
    kinds = set(map(kind_of, row))
    return "text" in kinds and not kinds & {"stamp", "date"} and len(row) >= max(2, width // 2)


def _is_note(cell: str) -> bool:
    return is_unit(cell) or bool(_PROCESSING.fullmatch(cell))


def _header_cells(row: Row, line: str, delimiter: str, width: int) -> tuple[str, ...]:
    if delimiter == " " and len(row) > width == len(spaced := re.split(r"\s{2,}", line.strip("# "))):
        row = spaced
    elif delimiter == " " and '"' not in line:
        # A unit in brackets belongs to the name before it.
        row = re.findall(r"\S+(?: [(\[][^)\]]*[)\]](?!\S))?", line.lstrip("# "))
    return (row[0].lstrip("# "), *row[1:]) if row else ()


def _end_of_heading(rows: list[Row], header: int | None, first: int) -> int:
    """Damaged rows above the first good one are part of the table, so that they are reported."""
    start = 0 if header is None else header + 1
    return next((index for index in range(start, first) if is_data(rows[index])), first)


def _aligned(names: tuple[str, ...], row: Row, delimiter: str) -> tuple[str, ...]:
    """Names over their own columns, where one header spans a date and a time, or row labels have none."""
    spare = len(row) - len(names)
    kinds = [kind_of(cell) for cell in row[:12]]
    if not names or not spare:
        return names
    if (
        delimiter == "\t"
        and sum(map(bool, names)) == sum(map(bool, row))
        and not all(names if spare < 0 else row)
    ):
        filled = filter(None, names)  # tabs were doubled to line the columns up
        return tuple(cell and next(filled) for cell in row)
    if spare > 0 and "date" in kinds[: len(names)] and kinds[kinds.index("date") + 1 :][:1] == ["time"]:
        after = kinds.index("date") + 1
        has_half = spare > 1 and re.fullmatch("[AaPp][Mm]", "".join(row[after + 1 : after + 2]))
        if after >= len(names) or not TIME_NAME.search(plain_name(names[after])):
            return (*names[:after], *[""] * (2 if has_half else 1), *names[after:])
        if re.fullmatch("[AaPp][Mm]", "".join(row[after + 1 : after + 2])):
            return (*names[: after + 1], "", *names[after + 1 :])
    if (
        spare == 1
        and kinds[0] == "number"
        and kinds[1] in ("stamp", "date")
        and TIME_NAME.search(plain_name(names[0]))
    ):
        return ("", *names)
    if (
        spare == 1
        and row[-1]
        and kinds[0] == "stamp"
        and names[0]
        and not TIME_NAME.search(plain_name(names[0]))
    ):
        return ("", *names)
    if delimiter == " ":
        raise LogError(
            f"The header has {len(names)} words over {len(row)} columns, so names cannot be matched to values. "
            "Export the log with commas or tabs."
        )
    return names
