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
from tiltcore.logs.cells import (
    Row,
    days_named,
    decimal_mark,
    find_delimiter,
    places_of,
)
from tiltcore.logs.heading import (
    HOBO_TIME,
    ColumnText,
    describe_column,
    find_heading,
    find_legend,
    is_unit_row,
    unit_beside,
    unit_in_square_brackets,
)
from tiltcore.logs.time_columns import (
    clock_in,
    find_time,
    find_time_of_day,
    find_time_of_year,
    has_spans,
)
from tiltcore.logs.time_parts import TimeColumns

# MIDC heads its times with the standard time that it keeps, and HOBOware with the offset that it exports in.
_MIDC_TIME = re.compile("[EMPH]ST")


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
    is_year_from_name: bool = False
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
        try:
            time = find_time(names, sample, given, log.time_format, log.stamp or "end")
        except LogError:
            if not (time := find_time_of_year(names, sample, given)):
                raise
            layout = replace(layout, calendar={"year": _year_of_file(file_name)}, is_year_from_name=True)
    layout = replace(layout, time=time)
    notes = [note for index, _ in time for note in layout.notes[index : index + 1]]
    legends = [find_legend(layout.preamble, "".join(names[at : at + 1]), at + 1) for at, _ in time]
    is_hobo = any(map(HOBO_TIME.fullmatch, layout.time_headers))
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


def _year_of_file(file_name: str) -> int:
    years = set(re.findall(r"(?<![\dA-Za-z])(19[7-9]\d|20\d\d)(?!\d)", file_name))
    if len(years) != 1:
        raise LogError(
            "Rows have a day but no year, and the file's name gives no single year. "
            "Add a column of years, or name the file for its year, as in roof_2024.csv."
        )
    return int(years.pop())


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
    if width < named and (not names[width] or any(map(HOBO_TIME.fullmatch, names))):  # remarks on some rows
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
