"""Finds a table's header among its first lines, and what they say of each column: unit, processing and legend."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from schemas.errors import LogError
from schemas.units import find_unit, is_unit, looks_like_unit, split_unit, unit_in_sentence
from tiltcore.logs.cells import (
    Row,
    is_data,
    is_number,
    is_words,
    kind_of,
    places_of,
    plain_name,
    split_head,
    split_line,
)
from tiltcore.logs.time_columns import (
    TIME_NAME,
)

HOBO_TIME = re.compile(r".*, GMT ?[+-]\d\d:\d\d")  # as HOBOware heads its times
_TIMED = ("stamp", "date", "time")
_SUMMARY = re.compile(r"(total|sum|mean|average|avg|min|max)\w*\W*$|合计|总计|平均|最[大小]", re.IGNORECASE)

PROCESSING = re.compile(r"ts|rn|avg|smp|min|max|tot|std|wvc", re.IGNORECASE)
_NO_UNIT = re.compile(r"[-–_./?()\[\] ]*|none|n/?a|unitless|units?|unknown|\d+", re.IGNORECASE)
_UNIT_ROW_LABEL = re.compile(r"\W*(ts|units?|einheit(en)?|unités?|单位)\W*", re.IGNORECASE)
_VALUE_SUFFIX = re.compile(r"[._ ]?value$", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"[._ ]?units?$", re.IGNORECASE)
_SQUARE_BRACKETS = re.compile(r"\[([^\[\]]*)\]$")
_TABLE_UNIT = re.compile(
    r"(?im)^[^\w\n]*(?:(?:meta\w*|header|info|parameter)\.)?(?:units?|einheit|单位|(?:all )?values (?:are )?in)\b"
    r'[ \t:：=,;"]{1,9}(\S.{0,30}?)[ \t,;".]*$'
)
_KEY_AND_VALUE = re.compile(r"[#\s]*[^\W\d]\w* *=")
_COLUMN_LIST = re.compile(r"(?i)\W*(?:fields|columns) *[=:] *")
_COMMENT_MARKS = '#%*/! \t"'
_BEFORE_NAME = r"(?:\d+[.):] *|(?:long_name|units?)[,;\t])?"
_MAX_LEGEND_LENGTH = 500


@dataclass(frozen=True)
class Heading:
    """`above` are all rows before the table's own. `notes` are those among them that describe columns."""

    names: tuple[str, ...]
    above: list[Row]
    notes: list[Row]
    sample: tuple[Row, ...]
    preamble_lines: int
    short_names: tuple[str, ...] = ()


def find_heading(
    head: Sequence[str], is_unfinished: bool, delimiter: str, headers: Sequence[str], header: int | None
) -> Heading:
    """Return the heading in a table's first lines. `headers` are those that the settings name."""
    rows = split_head(head, delimiter)
    header = _named_header(rows, headers) if header is None else header
    start = 0 if header is None else header + 1
    if is_unfinished and start < len(rows) and _is_truncated(rows, header):
        rows.pop()
    body = _body(rows, start, header is not None)
    first = body[0] if body else len(rows)
    header = _likeliest_header(rows[:first], [rows[index] for index in body]) if header is None else header
    top = _end_of_heading(rows, header, first)
    sample = tuple(rows[index] for index in body)
    if not sample and (header is None or any(map(any, rows[top:]))):
        raise LogError("No rows with a date, a time and values were found. Is this a logger's table?")
    if header is None:
        return Heading((), rows[:top], [], sample, top)
    names = _header_cells(rows[header], head[header], delimiter, len(sample[0]) if sample else 0)
    over = [row for row in rows[:header][:-5:-1] if len(row) == len(names) and _is_of_units(row)]
    names = _aligned(names, sample[0], delimiter) if sample else names
    below = list(filter(any, rows[header + 1 : top]))
    if delimiter != " " and list(names) == rows[header]:
        if below and _is_two_row_header(names, below[0]):
            return Heading(
                _joined(names, below[0]), rows[:top], below[1:], sample, header, names[: len(below[0])]
            )
        if header and _is_two_row_header(rows[header - 1], names):
            return Heading(_joined(rows[header - 1], names), rows[:top], below, sample, header - 1, names)
    if delimiter == " " and header and (joined := _joined_by_place(head[header - 1], head[header], names)):
        return Heading(joined, rows[:top], below, sample, header - 1, names)
    return Heading(names, rows[:top], [*below, *over], sample, header)


def _joined_by_place(upper: str, lower: str, names: Sequence[str]) -> tuple[str, ...]:
    """Return the names in a fixed-width header of two rows, or nothing if the lower row does alone.

    Each upper word belongs to the first name that ends to the right of its start.
    """
    ends = [word.end() for word in re.finditer(r"\S+", lower)]
    words = [word for word in re.finditer(r"\S+", upper) if ends and word.start() < ends[-1]]
    is_partial = len(set(names)) < len(names) == len(ends) <= 2 * len(words)
    if not is_partial or not is_words(upper.split()) or is_unit_row(upper.split()):
        return ()
    tops: list[list[str]] = [[] for _ in names]
    for word in words:
        tops[bisect_right(ends, word.start())].append(word[0])
    return tuple(" ".join([*top, name]) for top, name in zip(tops, names, strict=True))


def _is_two_row_header(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Return whether neither row tells the columns apart alone, as with Davis's "Solar" over "Rad."."""

    def is_partial(row: Sequence[str]) -> bool:
        names = list(filter(None, row))
        has_units = 2 * sum(_is_note(name) or looks_like_unit(name) for name in names) >= len(names)
        is_distinct = len(set(names)) == len(row)
        return len(names) > 1 and is_words(list(row)) and not has_units and not is_distinct

    # A title fills only the first cells, which a header leaves to the time.
    is_title = not any(upper[2:]) or upper[0].startswith("#")
    is_aligned = len(lower) / 2 < len(upper) <= len(lower) + 1 and not is_title
    return (
        is_aligned and is_partial(upper) and is_partial(lower) and not any(one.endswith(":") for one in upper)
    )


def _joined(upper: Sequence[str], lower: Sequence[str]) -> tuple[str, ...]:
    """Return each column's two names as one. In an upper row that is mostly empty, cells were merged."""
    tops = [*upper, *[""] * len(lower)][: len(lower)]
    if 2 * tops.count("") >= len(tops) and not lower[0]:
        for index in range(1, len(tops)):
            tops[index] = tops[index] or tops[index - 1]
    return tuple(f"{top} {bottom}".strip() for top, bottom in zip(tops, lower, strict=True))


def _is_of_units(row: Row) -> bool:
    has_units = is_unit_row(row) or any(find_unit("ghi", cell) for cell in row)
    return has_units and not any(kind_of(cell) == "number" for cell in row)


def _named_header(rows: list[Row], headers: Sequence[str]) -> int | None:
    """Return the row above the first readings that has the most of the headers in the settings."""
    best, most = None, 0
    for index, row in enumerate(rows if headers else ()):
        # In a table with a row for each sensor, a row may start with a name from the settings.
        is_like_next = [list(map(kind_of, row))] == [
            list(map(kind_of, one)) for one in rows[index + 1 : index + 2]
        ]
        if _is_reading(row) and (kind_of(row[0]) != "text" or is_like_next or "stamp" in map(kind_of, row)):
            # After a blank line, a lone row belongs to a table of notes, and the log's own may yet come.
            if (most and all(map(any, rows[best:index]))) or all(map(is_data, rows[index : index + 4])):
                break
        elif len(row) > 1 and (count := sum(bool(places_of(name, row)) for name in headers)) >= max(most, 1):
            best, most = index, count
    return best


def _is_key_and_value(row: Row) -> bool:
    return bool(_KEY_AND_VALUE.match(" ".join(row[:3])))


def _is_reading(row: Row) -> bool:
    return is_data(row) and not _is_key_and_value(row)


def _is_truncated(rows: list[Row], header: int | None) -> bool:
    earlier = [row for row in rows[header or 0 : -1] if any(row)]
    return bool(earlier) and (len(rows[-1]) < len(earlier[-1]) or any(map(is_data, earlier[-3:-1])))


def _body(rows: list[Row], start: int, has_header: bool) -> list[int]:
    """Return the rows of the commonest shape, up to the next header."""
    shapes: dict[int, tuple[int, int]] = {}
    for index in range(start, len(rows)):
        row = rows[index]
        if len(row) > 1 and kind_of(row[0]) == "stamp":  # as most rows are
            shapes[index] = len(row), 0
            continue
        is_under_way = bool(shapes) if has_header else all(index - back in shapes for back in (1, 2, 3))
        if is_data(row) or (has_header and len(row) > 1 and re.search(r"\d.*\d.*\d", row[0])):
            dated = (place for place, cell in enumerate(row[:12]) if kind_of(cell) in _TIMED)
            if not _SUMMARY.match(row[0]) and not _is_key_and_value(row):
                shapes[index] = len(row), next(dated, -1)
        elif is_under_way and is_words(row) and sum(map(bool, row)) > 1:
            if has_header or any(_could_have_time(rows[earlier]) for earlier in shapes):
                break
            shapes.clear()  # a small table of notes above the log's own
    with_values = {index: shape for index, shape in shapes.items() if sum(map(bool, rows[index])) > 1}
    counts = Counter(reversed((with_values or shapes).values()))
    named_width = _named_width(rows[start - 1], [rows[index] for index in shapes]) if has_header else 0
    best = max(counts, key=lambda shape: (shape[0] == named_width, counts[shape]), default=None)
    return [index for index, shape in (with_values or shapes).items() if shape == best]


def _could_have_time(row: Row) -> bool:
    return len(row) > 3 or any(kind_of(cell) in _TIMED or re.match(r"\d{5}", cell) for cell in row)


def _named_width(header: Row, rows: Sequence[Row]) -> int:
    """Return the header's width, without columns of remarks that most rows leave out."""
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(header)
    has_remarks = 1 < usual < len(header) and (not header[usual] or any(map(HOBO_TIME.fullmatch, header)))
    return usual if has_remarks else len(header)


def _likeliest_header(above: list[Row], sample: Sequence[Row]) -> int | None:
    """Return the row that has the most names, and at a tie one that names a time, or else the lowest."""
    width = filled_width = len(sample[0]) if sample else 0
    if above and above[-1][-1:] == [""]:  # a spreadsheet pads every row to the width of its longest title
        filled_width = max((at + 1 for row in sample[:20] for at, cell in enumerate(row) if cell), default=0)
    for index, row in enumerate(above[:-1]):
        if _COLUMN_LIST.match(" ".join(row[:3])) and _is_key_and_value(row) and len(row) >= width > 3:
            return index
        if row[:1] == ["TOA5"]:
            return next((below for below in range(index + 1, len(above)) if any(above[below])), None)

    def header_score(index: int) -> tuple[float, bool, bool, bool, int]:
        names = {cell for cell in above[index] if kind_of(cell) in ("text", "number") and not _is_note(cell)}
        is_timed = any(TIME_NAME.search(name) or name in ("year", "hour") for name in map(plain_name, names))
        count = min(len(names), 0.6 * filled_width if width else len(names))
        has_no_units = not any(map(looks_like_unit, above[index]))
        return count, is_timed, has_no_units, len(above[index]) == width, index

    start = _end_of_column_list(above, width)
    worded = [index for index in range(start, len(above)) if _could_be_header(above[index], width)]
    return max(worded, key=header_score, default=None)


def _could_be_header(row: Row, width: int) -> bool:
    kinds = set(map(kind_of, row))
    return "text" in kinds and not kinds & {"stamp", "date"} and len(row) >= max(2, width // 2)


def _is_note(cell: str) -> bool:
    return is_unit(cell) or bool(PROCESSING.fullmatch(cell))


def _header_cells(row: Row, line: str, delimiter: str, width: int) -> tuple[str, ...]:
    if label := _COLUMN_LIST.match(line):
        line = line[label.end() :]
        row = split_line(line, delimiter)
    if delimiter == " " and len(row) > width == len(spaced := re.split(r"\s{2,}", line.strip("# "))):
        row = spaced
    elif delimiter == " " and '"' not in line:
        # A unit in brackets belongs to the name before it.
        row = re.findall(r"\S+(?: [(\[][^)\]]*[)\]](?!\S))?", line.lstrip("# "))
    return (row[0].lstrip("# "), *row[1:]) if row else ()


def _end_of_heading(rows: list[Row], header: int | None, first: int) -> int:
    """Damaged rows above the first good one are part of the table, so that they are reported."""
    width = len(rows[first]) if first < len(rows) else 0
    start = _end_of_column_list(rows[:first], width) if header is None else header + 1
    return next((at for at in range(start, first) if _is_reading(rows[at])), first)


def _end_of_column_list(above: list[Row], width: int) -> int:
    """Return the row after a list such as "1 Year", "2 Day", "3 SW_down" that numbers every column, or 0."""
    numbers = [row[0].rstrip(".):") if row[1:] and not is_number(row[1]) else "" for row in above]
    is_list = width > 0 and all(str(number + 1) in numbers for number in range(width))
    return numbers.index(str(width)) + 1 if is_list else 0


def _aligned(names: tuple[str, ...], row: Row, delimiter: str) -> tuple[str, ...]:
    """Return names over their own columns, where one header spans a date and a time, or row labels have none."""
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


class ColumnText(NamedTuple):
    """Each field is empty where the file does not give it."""

    name: str
    unit: str  # as it is spelled, understood or not
    processing: str  # as Campbell's loggers name it: Avg, Smp, Tot and so on
    legend: str


def describe_column(
    name: str, notes: Sequence[str], unit_cell: str, first_cell: str, legend: str
) -> ColumnText:
    """Return a column's description. `notes` are the cells between its header and its first value.

    The unit is taken from a row of units, else the header, the first value or the legend.
    """
    in_notes = [note if is_unit(note) else split_unit(note)[1] for note in notes]
    is_stated = not _NO_UNIT.fullmatch(unit_cell) and not PROCESSING.fullmatch(unit_cell)
    units = (
        *in_notes,
        unit_cell if is_stated else "",
        *(note for note in notes if looks_like_unit(note)),
        split_unit(name)[1],
        "" if is_number(first_cell) else split_unit(first_cell)[1],
        legend and unit_in_sentence(legend),
    )
    processing = next(filter(PROCESSING.fullmatch, notes), "")
    return ColumnText(name, next(filter(None, units), ""), processing, legend)


def unit_beside(name: str, names: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return the unit that a column of its own gives, as "ghi_unit" for "ghi", or "unit" for "value"."""
    stem = _VALUE_SUFFIX.sub("", name).lower()
    for other, cell in zip(names, rows[0] if rows and name else (), strict=False):
        if other.lower().endswith(("unit", "units")) and _UNIT_SUFFIX.sub("", other).lower() == stem:
            return cell
    return ""


def unit_in_square_brackets(name: str, names: Sequence[str]) -> str:
    """Return the end of a header such as "Solar [furlongs]", where other headers have their units in that place."""
    found = _SQUARE_BRACKETS.search(name)
    if not found or _NO_UNIT.fullmatch(found[1]) or PROCESSING.fullmatch(found[1]) or split_unit(name)[1]:
        return ""
    others = [one[1] for other in names if (one := _SQUARE_BRACKETS.search(other))]
    return found[1] if any(map(is_unit, others)) else ""


def is_unit_row(row: Sequence[str]) -> bool:
    """Return whether a row beside the header gives units, so that even an unknown one in it counts."""
    filled = [cell for cell in row if not _NO_UNIT.fullmatch(cell)]
    is_labelled = bool(row and _UNIT_ROW_LABEL.fullmatch(row[0]))
    return (
        is_labelled or 3 * sum(is_unit(cell) or looks_like_unit(cell) for cell in filled) >= len(filled) > 0
    )


def find_legend(preamble: str, name: str, number: int) -> str:
    """Return what the preamble says of a column, in a line that starts with its name or its number."""
    if not preamble:
        return ""
    bare = split_unit(name)[0]
    # "T - air" or "G,12" could be anything, so a short name needs an equals sign or a colon.
    loose = r"|[-–.,;\t]|\s\s|(?=[(\[])" if len(bare) > 2 else r"|\t|\s\s|(?=[(\[])|[-.] "
    starts = [rf'{_BEFORE_NAME}{re.escape(bare)}"?\s*?(?:[=:]{loose})'] if bare and bare in preamble else []
    starts += [rf"(?i:col(?:umn)?|field|spalte)\.? ?#?0?{number}\b\s*[=:.)-]?"]
    lines = [line.lstrip(_COMMENT_MARKS)[:_MAX_LEGEND_LENGTH] for line in preamble.split("\n")]
    if all(any(re.match(rf"{one}[.):]?\s+[^\W\d]", line) for line in lines) for one in (1, 2, 3)):
        starts += [rf"{number}[.):]?\s+"]  # a numbered list of the columns
    found = (
        match[1].strip(' \t;,"')
        for start in starts
        for line in lines
        if (match := re.match(start + "(.+)", line))
    )
    return " ".join(dict.fromkeys(filter(None, found)))


def unit_of_table(preamble: str) -> str:
    """Return the unit in a line such as "Units: MJ/m2", if the preamble has just one."""
    units = {unit for unit in _TABLE_UNIT.findall(preamble) if is_unit(unit) or looks_like_unit(unit)}
    return units.pop() if len(units) == 1 else ""
