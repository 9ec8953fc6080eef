"""Parses time columns to the logger's clock time, and finds whether the day or the month comes first."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.errors import LogError
from tiltcore.arrays import Floats, Ints
from tiltcore.logs.cells import (
    DAY_MS,
    HOUR_MS,
    ORDERS,
    SPAN,
    days_named,
    read_day,
    read_numbers,
    read_time,
    split_stamp,
)
from tiltcore.logs.layout import Layout
from tiltcore.logs.time_columns import TEXT_PARTS

_EXCEL_EPOCH_DAYS = 25569
_ANY_DATE = "2000-01-01 "

_FIELDS = {"d": "%d", "m": "%m", "y": "%y"}
_FIRST_FIELDS = {"d": "day", "m": "month", "y": "year"}


@dataclass(frozen=True)
class Stamps:
    """`clock_ms` is NaN where there is no stamp. `offset_ms` is NaN where the stamp does not give its own."""

    clock_ms: Floats
    offset_ms: Floats | float = np.nan


def read_stamps(columns: Mapping[int, pa.Array], layout: Layout, order: str, pattern: str | None) -> Stamps:
    texts = _joined_texts(columns, layout)
    if layout.has_spans:
        texts = {part: pc.replace_substring_regex(cells, SPAN, r"\1") for part, cells in texts.items()}
    if "pattern" in texts:
        return _by_pattern(texts["pattern"], pattern or "")
    if "stamp" in texts:
        return _iso(texts["stamp"], order) or _spelled(texts["stamp"], order)
    numeric = ((part, columns[index]) for index, part in layout.time if part not in TEXT_PARTS)
    parts: dict[str, Floats] = {part: read_numbers(cells, layout.decimal).values for part, cells in numeric}
    count = len(columns[layout.time[0][0]])
    parts |= {part: np.full(count, float(value)) for part, value in layout.calendar.items()}
    if "decimal_doy" in parts:
        parts["doy"], parts["fraction"] = np.divmod(parts["decimal_doy"], 1)
    if "yymmddhhmm" in parts:
        day, parts["hhmm"] = np.divmod(parts["yymmddhhmm"], 10_000)
        parts |= {"year": day // 10_000, "month": day // 100 % 100, "day": day % 100}
    if "hh.mm" in parts:
        parts["hhmm"] = np.round(parts["hh.mm"] * 100)
    if "half" in texts:
        is_late = pc.starts_with(texts["half"], "p", ignore_case=True).to_numpy(zero_copy_only=False)
        parts["hour"] = parts["hour"] % 12 + 12 * is_late
    if "unix" in parts:
        return Stamps(_unix_ms(parts["unix"]), 0.0)
    _, time_ms, offset_ms = _each(texts["time"], order) if "time" in texts else (0, _time_ms(parts), np.nan)
    days = _each(texts["date"], order)[0] if "date" in texts else _days(parts, time_ms)
    if "time" in texts:
        return Stamps(days * DAY_MS + time_ms, offset_ms)
    # Day numbers are saved with few decimals, so whole seconds come back a little off.
    return Stamps(np.round((days * DAY_MS + time_ms) / 1000) * 1000)


def _joined_texts(columns: Mapping[int, pa.Array], layout: Layout) -> dict[str, pa.Array]:
    texts: dict[str, pa.Array] = {}
    for index, part in (one for one in layout.time if one[1] in TEXT_PARTS):
        key = list(texts)[-1] if part == "suffix" else part
        texts[key] = (
            pc.binary_join_element_wise(texts[key], columns[index], " ") if key in texts else columns[index]
        )
    return texts


def _iso(cells: pa.Array, order: str) -> Stamps | None:
    """pyarrow's own parser, for a block that is all ISO 8601."""
    for zone in (None, "UTC") if order != "ydm" else ():
        try:
            pc.cast(cells[:1], pa.timestamp("ms", zone))  # failing on a whole column is slow
            shown = pc.cast(cells, pa.timestamp("ms", zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        return Stamps(shown.astype(float), 0.0 if zone else np.nan)
    return None


def cut_at_time(cells: pa.Array) -> pa.Array:
    """Return each cell as two: what is before its time of day, and the rest. Few of either are distinct."""
    _, offsets, data = cells.buffers()
    ends = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    codes = np.frombuffer(data or b"\0", np.uint8)
    starts, colons = ends[:-1], pc.find_substring(cells, ":").to_numpy()
    is_digit = codes[np.clip(starts + colons - 2, 0, len(codes) - 1)] - np.uint8(ord("0")) < 10
    cuts = np.where(colons > 6, starts + colons - 1 - is_digit, ends[1:])
    if (colons < 0).any():
        is_packed = pc.match_substring_regex(cells, r"^(19|20)\d{6}[T _]?\d{4,6}Z?$").to_numpy(
            zero_copy_only=False
        )
        cuts = np.where(is_packed, starts + 8, cuts)
    cuts = np.where(
        codes[np.minimum(cuts, len(codes) - 1)] & 0xC0 == 0x80, ends[1:], cuts
    )  # not in a character
    both = np.append(np.column_stack((starts, cuts)).ravel(), ends[-1]).astype(np.int32)
    return pa.StringArray.from_buffers(2 * len(cells), pa.py_buffer(both), pa.py_buffer(codes))


def _spelled(cells: pa.Array, order: str) -> Stamps:
    pieces = cut_at_time(cells).dictionary_encode()
    codes, texts = pieces.indices.to_numpy(), pieces.dictionary.to_pylist()
    days, own_ms, own_offset_ms = _read_distinct(texts, codes[0::2], order, "")
    _, time_ms, offset_ms = _read_distinct(texts, codes[1::2], order, _ANY_DATE)
    is_whole = (np.array([not text for text in texts], bool))[codes[1::2]]
    time_ms = np.where(is_whole, np.nan_to_num(own_ms), np.where(np.isnan(own_ms), time_ms, np.nan))
    clock_ms, offset_ms = days * DAY_MS + time_ms, np.where(is_whole, own_offset_ms, offset_ms)
    if (again := np.flatnonzero(np.isnan(clock_ms))).size:  # such as a year after the time
        days, time_ms, offset_ms[again] = _each(cells.take(again), order)
        clock_ms[again] = days * DAY_MS + time_ms
    return Stamps(clock_ms, offset_ms)


def _each(cells: pa.Array, order: str) -> Floats:
    distinct = cells.dictionary_encode()
    return _read_distinct(distinct.dictionary.to_pylist(), distinct.indices.to_numpy(), order, "")


def _read_distinct(texts: list[str], codes: Ints, order: str, prefix: str) -> Floats:
    """Return rows of days, times of day and offsets, with NaN for each that a text lacks."""
    table = np.full((3, len(texts)), np.nan)
    for code in np.flatnonzero(np.bincount(codes)).tolist():
        date, time = split_stamp(prefix + texts[code]) or ("", "")
        table[:, code] = read_day(date, order), *(read_time(time) or (None, None))
    return table[:, codes]


def _by_pattern(cells: pa.Array, pattern: str) -> Stamps:
    import pandas as pd

    try:
        parsed = pd.to_datetime(cells.to_pandas(), format=pattern, errors="coerce", utc=True)
    except ValueError as error:
        raise LogError(f'time_format = "{pattern}" cannot be used: {error}.') from None
    clock_ms = ((parsed - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(milliseconds=1)).to_numpy(float)
    return Stamps(clock_ms, 0.0 if "%z" in pattern.lower() else np.nan)


def _unix_ms(numbers: Floats) -> Floats:
    """Seconds, or milli-, micro- or nanoseconds: for any year since 1974 their sizes are far apart."""
    per_ms = np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1e-3, 1.0, 1e3], 1e6)
    return np.asarray(np.round(numbers / per_ms))


def _within(numbers: Floats, low: float, high: float) -> Floats:
    return np.where((numbers >= low) & (numbers <= high), numbers, np.nan)


def _days(parts: Mapping[str, Floats], time_ms: Floats) -> Floats:
    if "excel" in parts:
        return _within(parts["excel"], 0, 3e6) - _EXCEL_EPOCH_DAYS
    year = _within(parts["year"], 0, 9999)
    year = year + np.select([year < 69, year < 100], [2000, 1900], 0)
    months = (year - 1970) * 12 + (_within(parts["month"], 1, 12) - 1 if "month" in parts else 0)
    starts = np.nan_to_num(months).astype(np.int64)
    first, after = (
        (starts + later).astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for later in (0, 1 if "month" in parts else 12)
    )
    day = np.floor(parts.get("day", parts.get("doy", np.zeros(1))))
    # Some loggers end a year with midnight of the day after its last.
    is_year_end = ("month" not in parts) & (first + day == after + 1) & (time_ms == 0)
    is_past_end = (first + day > after) & ~is_year_end
    return np.where(np.isnan(months) | (day < 1) | is_past_end, np.nan, first + day - 1)


def _time_ms(parts: Mapping[str, Floats]) -> Floats:
    zero = np.zeros(1)
    hours, minutes, seconds = (parts.get(part, zero) for part in ("hour", "minute", "second"))
    if "hhmmss" in parts:
        hours, minutes, seconds = (
            parts["hhmmss"] // 10000,
            parts["hhmmss"] // 100 % 100,
            parts["hhmmss"] % 100,
        )
    if "hhmm" in parts:
        hours, minutes = np.divmod(parts["hhmm"], 100)
    if "hour" in parts or "minute" not in parts:  # minutes alone count through the day
        minutes = _within(minutes, 0, 59.999)
    clock_ms = _within(hours, 0, 24) * HOUR_MS + minutes * 60_000 + _within(seconds, 0, 60) * 1000
    return _within(clock_ms + parts.get("fraction", zero) * DAY_MS, 0, DAY_MS)


@dataclass(frozen=True)
class DateOrder:
    """`order` is None while every date so far reads the same either way."""

    order: str | None
    is_proved: bool = False


def order_in_format(time_format: str | None) -> str | None:
    letters = "".join(re.findall(r"%-?([dmyYbB])", time_format or "")).lower().replace("b", "m")
    return letters if sorted(letters) == ["d", "m", "y"] else None


def _days_by_order(text: str) -> dict[str, int]:
    return {order: day for order in ORDERS if (day := read_day(text, order)) is not None}


def ambiguous_dates(cells: pa.Array) -> list[str]:
    """Return the distinct dates in these cells whose meaning depends on the order of their fields."""
    if pc.all(pc.ascii_is_decimal(pc.binary_slice(cells.view(pa.binary()), 0, 3).view(pa.string()))).as_py():
        return []  # the year comes first
    pieces = cut_at_time(cells).take(pa.array(range(0, 2 * len(cells), 2), pa.int32())).unique().to_pylist()
    parts = [split_stamp(piece) for piece in pieces]
    dates = dict.fromkeys(part[0] for part in parts if part)
    return [text for text in dates if re.fullmatch(r"\d\d?[^\w年]+\d\d?\W+\d+\.?", text)]


def find_order(dates: Iterator[list[str]], layout: Layout, hint: Callable[[], str | None]) -> DateOrder:
    """`dates` gives a file's open dates a block at a time, and is read only as far as is needed."""
    seen: dict[str, dict[str, int]] = {}
    orders: list[str] = list(ORDERS)
    for block in dates:
        seen |= {text: _days_by_order(text) for text in block}
        orders = _possible_orders(seen)
        if len(orders) == 1:
            return DateOrder(orders[0], is_proved=True)
    if all(len({days.get(order) for order in orders}) == 1 for days in seen.values()):
        return DateOrder(None)
    proved = (
        _in_header(layout, orders) or _by_continuity(seen.values(), orders) or _in_title(layout, seen, orders)
    )
    if (order := proved or hint()) in orders:
        return DateOrder(order, is_proved=bool(proved))
    raise _ambiguity(seen, orders, layout)


def _possible_orders(seen: dict[str, dict[str, int]]) -> list[str]:
    """Return those that read the most dates. Years beyond next year are no reading."""
    latest = (date.today() - date(1970, 1, 1)).days + 366
    counts = {order: sum(days.get(order, latest + 1) <= latest for days in seen.values()) for order in ORDERS}
    if not any(counts.values()):
        counts = {order: sum(order in days for days in seen.values()) for order in ORDERS}
    return [order for order in ORDERS if counts[order] == max(counts.values())]


def _in_header(layout: Layout, orders: list[str]) -> str | None:
    places = [index for index, _ in layout.time]
    text = " ".join(
        cells[index] for cells in (layout.names, layout.notes) for index in places if index < len(cells)
    )
    found = re.search(
        r"(dd?|mm?|tt|jj|y{2,4})[-/. ](dd?|mm?|tt|jj)[-/. ](dd?|y{2,4}|j{2,4}|a{2,4})", text.lower()
    )
    fields = [field[0] for field in found.groups()] if found else []
    order = "".join(
        "y" if place == 2 and letter in "ja" else "d" if letter in "tj" else letter
        for place, letter in enumerate(fields)
    )
    return order if order in orders else None


def _by_continuity(readings: Iterable[dict[str, int]], orders: list[str]) -> str | None:
    """Return the order in which the dates are consecutive days, if there is one."""
    all_days = list(readings)
    days = {order: {one[order] for one in all_days if order in one} for order in orders}
    runs = {order: sum(day + 1 in days[order] for day in days[order]) for order in orders}
    best, second = sorted(runs, key=runs.__getitem__, reverse=True)[:2]
    return best if runs[best] > 2 * runs[second] else None


def _in_title(layout: Layout, seen: dict[str, dict[str, int]], orders: list[str]) -> str | None:
    """Return the order in which a date of the rows equals one in the title."""
    days_titled = days_named([cell for row in layout.above for cell in row])
    titled = {(day - date(1970, 1, 1)).days for day in days_titled}
    matching = [order for order in orders if any(days.get(order) in titled for days in seen.values())]
    return matching[0] if len(matching) == 1 else None


def check_one_order(unread: pa.Array, lines: Ints, order: str) -> None:
    """Holds a file with dates in the other order too, since its dates up to the 12th would be misread."""
    dates = [(split_stamp(text) or ("", ""))[0] for text in unread[:200].to_pylist()]
    other = "mdy" if order == "dmy" else "dmy"
    rows = [
        row
        for row, text in enumerate(dates)
        if other in _days_by_order(text) and order not in _days_by_order(text)
    ]
    if len(rows) > 2:
        raise LogError(
            f"Line {lines[rows[0]]} has the date {dates[rows[0]]}, but the log is read with the "
            f"{_FIRST_FIELDS[order[0]]} first. Correct `time_format`, or split the file if it has both orders."
        )


def check_not_half_converted(cells: pa.Array) -> None:
    """Opened in another country's spreadsheet, 12/06 becomes 6 December, while 13/06 stays text."""
    is_convertible = pc.match_substring_regex(cells, r"^\d{4}-\d\d-(0\d|1[0-2]) ")
    if is_convertible.true_count and (texts := ambiguous_dates(cells)):
        raise LogError(
            f"Some dates are text, such as {texts[0]}, and the spreadsheet converted the others, perhaps with "
            "day and month swapped. Use the logger's own file."
        )


class AmbiguousDatesError(LogError):
    """`formats` maps each `time_format` that would settle it to the date that it reads."""

    def __init__(self, text: str, formats: dict[str, date]) -> None:
        readings = " or ".join(f"{day.day} {day:%B %Y} ({day})" for day in formats.values())
        settings = " or ".join(f'"{time_format}"' for time_format in formats)
        super().__init__(f"The date {text} could be {readings}. Set time_format = {settings}.")
        self.formats = formats


def _ambiguity(seen: dict[str, dict[str, int]], orders: list[str], layout: Layout) -> LogError:
    text, days = next(one for one in seen.items() if len({one[1].get(order) for order in orders}) > 1)
    separator = re.findall(r"\W+", text)[0]
    fields = _FIELDS | ({"y": "%Y"} if re.search(r"\d{4}", text) else {})
    has_seconds = any(layout.sample[0][index].count(":") > 1 for index, _ in layout.time)
    clock = " %H:%M:%S" if has_seconds else " %H:%M"
    formats = {
        separator.join(fields[letter] for letter in order) + clock: date(1970, 1, 1) + timedelta(days[order])
        for order in orders
        if order in days
    }
    return AmbiguousDatesError(text, formats)
