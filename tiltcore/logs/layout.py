"""Finds a table's layout from its first lines: delimiter, header, unit rows, width and time columns."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import zip_longest
from typing import NamedTuple

from schemas.errors import LogError
from schemas.settings import Log, StampMark
from schemas.units import is_unit, looks_like_unit
from tiltcore.logs.cells import (
    Row,
    decimal_mark,
    find_delimiter,
    is_data,
    is_words,
    kind_of,
    places_of,
    plain_name,
    split_head,
    split_line,
)
from tiltcore.logs.dates import days_named
from tiltcore.logs.descriptions import (
    PROCESSING,
    ColumnText,
    describe_column,
    find_legend,
    is_unit_row,
    unit_beside,
    unit_in_square_brackets,
)
from tiltcore.logs.time_columns import (
    TIME_NAME,
    TimeColumns,
    clock_in,
    find_time,
    find_time_of_day,
    has_spans,
)

# MIDC heads its times with the standard time that it keeps, and HOBOware with the offset that it exports in.
_MIDC_TIME = re.compile("[EMPH]ST")
_HOBO_TIME = re.compile(r".*, GMT ?[+-]\d\d:\d\d")
_TIMED = ("stamp", "date", "time")
_SUMMARY = re.compile(r"(total|sum|mean|average|avg|min|max)\w*\W*$|合计|总计|平均|最[大小]", re.IGNORECASE)


Labels = tuple[tuple[int, str], ...]  # columns, each with the text that it must hold


class Sensor(NamedTuple):
    """One series in a table with a row for each sensor: the values in `column` of the rows with these labels."""

    name: str
    column: int
    labels: Labels
    unit: str


@dataclass(frozen=True)
class Stacking:
    """How a table with a row for each sensor really stands in its file."""

    rows: "Layout"
    sensors: tuple[Sensor, ...]
    unit_column: int | None


@dataclass(frozen=True)
class Layout:
    """Columns count from 0. A row fits if it has `least_width` fields, and none filled beyond `width`."""

    delimiter: str
    width: int
    least_width: int
    lines_above: int
    names: tuple[str, ...] = ()
    short_names: tuple[str, ...] = ()  # the lower row of a header in two rows
    time: TimeColumns = ()  # empty while the table has no rows
    notes: tuple[str, ...] = ()  # for each column, what stands between its header and its first value
    unit_row: tuple[str, ...] = ()
    preamble: str = ""  # the text above the header, or a container's attributes
    legends: Mapping[str, str] = field(
        default_factory=dict
    )  # by name, where the format describes its columns
    above: tuple[tuple[str, ...], ...] = ()  # title, header and unit rows
    sample: tuple[Row, ...] = ()
    decimal: str | None = None
    array_id: int | None = None
    is_sparse: bool = False  # an empty cell is no sample, where rows also mark events
    has_spans: bool = False  # stamps such as 08:00-09:00
    clock: tzinfo | None = None
    fixes_the_clock: bool = False  # `clock` is then used unless the settings give one
    stamp: StampMark = "end"
    calendar: Mapping[str, int] = field(default_factory=dict)  # parts of the date that the rows lack
    stacking: Stacking | None = None  # set where the columns above are sensors, each with rows of its own
    sole_label: tuple[int, str] | None = (
        None  # a column that must name the same sensor in every row, and that name
    )
    # What a network's format fixes:
    format: str = "delimited"
    channels: Mapping[str, int] = field(default_factory=dict)
    bad_flag: int | None = None  # in the column after a value
    suspect_flag: int | None = None
    site: Mapping[str, str | float] = field(default_factory=dict)

    def places_of(self, header: str) -> list[int]:
        """Return the columns that go by this header."""
        short = places_of(header, self.short_names)
        return places_of(header, self.names) or (short if len(short) == 1 else [])

    def describe(self, index: int) -> ColumnText:
        """Return what the file says about a column."""
        name, notes, unit, first = (
            "".join(cells[index : index + 1])
            for cells in (self.names, self.notes, self.unit_row, self.sample[0] if self.sample else ())
        )
        legend = self.legends.get(name) or find_legend(self.preamble, name, index + 1)
        unit = unit or unit_beside(name, self.names, self.sample[:1])
        text = describe_column(name, notes.split("\n"), unit, first, legend)
        return text if text.unit else text._replace(unit=unit_in_square_brackets(name, self.names))

    def clock_near(self, zone: tzinfo) -> tzinfo | None:
        """Return the file's own clock. In Asia and Australia, a header's PST, MST or EST is not America's."""
        stated, local = (
            (one or UTC).utcoffset(datetime(2020, 1, 1)) or timedelta() for one in (self.clock, zone)
        )
        is_other_zone = stated < timedelta() and local >= timedelta(hours=5) and not self.channels
        return None if is_other_zone else self.clock

    @property
    def time_headers(self) -> list[str]:
        return [self.names[index] for index, _ in self.time if index < len(self.names)]


def wanted_headers(log: Log) -> list[str]:
    names = [name for column in log.columns.values() for name in column.column]
    return [name for name in (*names, *log.time) if isinstance(name, str)]


def find_column(key: str, aliases: Sequence[str | int], layout: Layout, width: int) -> int:
    """Return the place of the first alias that the table has. `key` is the setting that lists them."""
    names = layout.names
    for alias in aliases:
        places = [alias - 1] if isinstance(alias, int) else layout.places_of(alias)
        if len(places) > 1:
            numbers = " and ".join(str(place + 1) for place in places[:5])
            raise LogError(f'Columns {numbers} are each headed "{alias}". Set `{key}` to the right number.')
        if places and places[0] < width:
            return places[0]
        if places and isinstance(alias, str):
            raise LogError(
                f'"{alias}" ({key}) is column {places[0] + 1}, but the rows have only {width} fields.'
            )
    wanted = " or ".join(f'"{alias}"' if isinstance(alias, str) else str(alias) for alias in aliases)
    if not any(names):
        raise LogError(f"Column {wanted} ({key}) is missing: the file has {width} columns and no header.")
    present = ", ".join(f'"{name[:60]}"' for name in names[:40] if name) + (
        ", ..." if len(names) > 40 else ""
    )
    raise LogError(
        f"Column {wanted} ({key}) is missing; the file has {present}. "
        f"If it was renamed, list the old and the new name in `{key}`."
    )


def find_layout(
    head: Sequence[str],
    is_unfinished: bool,
    log: Log,
    file_name: str,
    delimiter: str | None = None,
    header: int | None = None,
) -> Layout:
    """Return the layout of the table that starts with these lines.

    `is_unfinished` tells that the last line has no line end, so that it may be cut short. `delimiter` and the
    `header`'s line, from 0, are given where the format fixes them.
    """
    headers = wanted_headers(log)
    whole = head[:-1] if is_unfinished and any(map(str.strip, head[:-1])) else head
    delimiter = delimiter or find_delimiter(whole, headers)
    heading = find_heading(head, is_unfinished, delimiter, headers, header)
    names, above = heading.names, tuple(map(tuple, heading.above))
    preamble = "\n".join(head[: heading.preamble_lines])
    layout = Layout(
        delimiter,
        len(names),
        len(names),
        len(above),
        names,
        heading.short_names,
        above=above,
        preamble=preamble,
    )
    if not heading.sample:
        return _with_notes(layout, heading.notes)
    return _with_time(_with_notes(_with_rows(layout, heading.sample), heading.notes), log, file_name)


def _with_rows(layout: Layout, sample: tuple[Row, ...]) -> Layout:
    cells = [cell for row in sample[:: max(1, len(sample) // 20)] for cell in row]
    has_commas = layout.delimiter == ";" and any(re.search(r"\d,\d", cell) for cell in cells)
    decimal = decimal_mark(cells) or ("," if has_commas else None)
    array_id = None if layout.names else _array_id(sample)
    if array_id is not None:
        sample = tuple(row for row in sample if row[0] == str(array_id))
    least_width, width = _widths(layout.names, sample, layout.delimiter, decimal)
    return replace(
        layout, least_width=least_width, width=width, sample=sample, decimal=decimal, array_id=array_id
    )


def _with_time(layout: Layout, log: Log, file_name: str) -> Layout:
    names = [short or name for short, name in zip_longest(layout.short_names, layout.names, fillvalue="")]
    sample = layout.sample
    given = [find_column("time", [alias], layout, len(sample[0])) for alias in log.time]
    if len(given) < 2 and (time := find_time_of_day(names, sample)) and given in ([], [time[0][0]]):
        layout = replace(layout, calendar=_date_of_file(layout, file_name))
    else:
        time = find_time(names, sample, given, log.time_format, log.stamp or "end")
    layout = replace(layout, time=time)
    notes = [note for index, _ in time for note in layout.notes[index : index + 1]]
    legends = [find_legend(layout.preamble, "".join(names[at : at + 1]), at + 1) for at, _ in time]
    is_hobo = any(map(_HOBO_TIME.fullmatch, layout.time_headers))
    is_spanned = has_spans(time, sample)
    if is_spanned and log.stamp not in (None, "start"):
        raise LogError(
            'The stamps give both ends of each interval, and the first is read. Set stamp = "start".'
        )
    return replace(
        layout,
        has_spans=is_spanned,
        stamp="start" if is_spanned else "end",
        clock=clock_in(" ".join([*layout.time_headers, *notes, *legends])),
        fixes_the_clock=is_hobo or any(map(_MIDC_TIME.fullmatch, layout.time_headers)),
        is_sparse=is_hobo,
    )


def _date_of_file(layout: Layout, file_name: str) -> dict[str, int]:
    days = days_named([file_name, *(cell for row in layout.above for cell in row)])
    if len(days) != 1:
        raise LogError(
            "Rows have a time of day but no date, and the file's name and title give no single date. "
            "Give every row its date, or name the file for its day, as in 2024-06-21.csv."
        )
    day = days.pop()
    return {"year": day.year, "month": day.month, "day": day.day}


def _widths(
    names: Sequence[str], sample: Sequence[Row], delimiter: str, decimal: str | None
) -> tuple[int, int]:
    """Rows that differ from their header fit only where they all do, and decimal commas cannot be the cause."""
    width = len(sample[0])
    if not names:
        return width, width
    named = max((index + 1 for index, name in enumerate(names) if name), default=0)
    if width > len(names) and (delimiter != "," or decimal == "." or not any(row[-1] for row in sample)):
        return width, width
    if width < named and (not names[width] or any(map(_HOBO_TIME.fullmatch, names))):  # remarks on some rows
        return width, named
    is_always_short = width < named and len(sample) > 2
    return (width, width) if is_always_short else (min(named, len(names)), max(named, min(width, len(names))))


def _array_id(sample: Sequence[Row]) -> int | None:
    """Campbell's array loggers start each row with the number of its table, and then the year."""
    ids = Counter(
        row[0] for row in sample if len(row) > 4 and re.fullmatch(r"\d{1,3},(19|20)\d\d", ",".join(row[:2]))
    )
    if not ids or ids.total() < len(sample) * 0.8 or (len(ids) > 1 and ids.most_common(1)[0][1] == 1):
        return None
    return int(ids.most_common(1)[0][0])


def _with_notes(layout: Layout, below: Sequence[Row]) -> Layout:
    # With blanks as the delimiter, a row of units has no empty cells to keep its place by.
    rows = [[""] * (layout.width - len(row)) + row if layout.delimiter == " " else row for row in below]
    notes = ["\n".join(row[index] for row in rows if index < len(row)) for index in range(layout.width)]
    unit_row = next((tuple(row) for row in rows if is_unit_row(row)), ())
    return replace(layout, notes=tuple(notes), unit_row=unit_row)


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
    """`headers` are the settings'. `is_unfinished` tells that the last line may be cut short."""
    rows = split_head(head, delimiter)
    header = _named_header(rows, headers) if header is None else header
    start = 0 if header is None else header + 1
    if is_unfinished and start < len(rows) and _is_truncated(rows, header):
        rows.pop()
    body = _body(rows, start, header is not None)
    first = body[0] if body else len(rows)
    header = _likeliest_header(rows[:first], len(rows[first]) if body else 0) if header is None else header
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
    return Heading(names, rows[:top], [*below, *over], sample, header)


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
    return any(map(is_unit, row)) and not any(kind_of(cell) == "number" for cell in row)


def _named_header(rows: list[Row], headers: Sequence[str]) -> int | None:
    """Return the row above the first readings that has the most of the headers in the settings."""
    best, most = None, 0
    for index, row in enumerate(rows if headers else ()):
        # In a table with a row for each sensor, a row may start with a name from the settings.
        is_like_next = [list(map(kind_of, row))] == [
            list(map(kind_of, one)) for one in rows[index + 1 : index + 2]
        ]
        if is_data(row) and (kind_of(row[0]) != "text" or is_like_next or "stamp" in map(kind_of, row)):
            if most or all(map(is_data, rows[index : index + 4])):
                break
        elif len(row) > 1 and (count := sum(bool(places_of(name, row)) for name in headers)) >= max(most, 1):
            best, most = index, count
    return best


def _is_truncated(rows: list[Row], header: int | None) -> bool:
    earlier = [row for row in rows[header or 0 : -1] if any(row)]
    return bool(earlier) and (len(rows[-1]) < len(earlier[-1]) or any(map(is_data, earlier[-3:-1])))


def _body(rows: list[Row], start: int, has_header: bool) -> list[int]:
    """Return the rows of the commonest shape, up to the next header."""
    shapes: dict[int, tuple[int, int]] = {}
    for index in range(start, len(rows)):
        row = rows[index]
        is_under_way = bool(shapes) if has_header else all(index - back in shapes for back in (1, 2, 3))
        if is_data(row) or (has_header and len(row) > 1 and re.search(r"\d.*\d.*\d", row[0])):
            dated = (place for place, cell in enumerate(row[:12]) if kind_of(cell) in _TIMED)
            if not _SUMMARY.match(row[0]):
                shapes[index] = len(row), next(dated, -1)
        elif is_under_way and is_words(row) and sum(map(bool, row)) > 1:
            break
    with_values = {index: shape for index, shape in shapes.items() if sum(map(bool, rows[index])) > 1}
    counts = Counter(reversed((with_values or shapes).values()))
    named_width = _named_width(rows[start - 1], [rows[index] for index in shapes]) if has_header else 0
    best = max(counts, key=lambda shape: (shape[0] == named_width, counts[shape]), default=None)
    return [index for index, shape in (with_values or shapes).items() if shape == best]


def _named_width(header: Row, rows: Sequence[Row]) -> int:
    """Return the header's width, without columns of remarks that most rows leave out."""
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(header)
    has_remarks = 1 < usual < len(header) and (not header[usual] or any(map(_HOBO_TIME.fullmatch, header)))
    return usual if has_remarks else len(header)


def _likeliest_header(above: list[Row], width: int) -> int | None:
    for index, row in enumerate(above[:-1]):
        if row[:1] == ["TOA5"]:
            return next((below for below in range(index + 1, len(above)) if any(above[below])), None)

    def header_score(index: int) -> tuple[float, bool, bool, bool, int]:
        names = {cell for cell in above[index] if kind_of(cell) in ("text", "number") and not _is_note(cell)}
        is_timed = any(TIME_NAME.search(name) or name in ("year", "hour") for name in map(plain_name, names))
        count = min(len(names), 0.6 * width if width else len(names))
        has_no_units = not any(map(looks_like_unit, above[index]))
        return count, is_timed, has_no_units, len(above[index]) == width, index

    worded = [index for index, row in enumerate(above) if _could_be_header(row, width)]
    return max(worded, key=header_score, default=None)


def _could_be_header(row: Row, width: int) -> bool:
    kinds = set(map(kind_of, row))
    return "text" in kinds and not kinds & {"stamp", "date"} and len(row) >= max(2, width // 2)


def _is_note(cell: str) -> bool:
    return is_unit(cell) or bool(PROCESSING.fullmatch(cell))


def _header_cells(row: Row, line: str, delimiter: str, width: int) -> tuple[str, ...]:
    if label := re.match(r"(?i)\W*(?:fields|columns) *[=:] *", line):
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
    start = 0 if header is None else header + 1
    return next((index for index in range(start, first) if is_data(rows[index])), first)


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
