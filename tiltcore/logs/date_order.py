"""Tells 3 April from 4 March, or says that the file cannot."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from schemas.errors import LogError
from tiltcore.arrays import Ints
from tiltcore.logs.layout import Layout
from tiltcore.logs.spelling import ORDERS, days_named, read_day, split_stamp
from tiltcore.logs.stamps import cut_at_time

_FIELDS = {"d": "%d", "m": "%m", "y": "%y"}
_FIRST_FIELDS = {"d": "day", "m": "month", "y": "year"}


@dataclass(frozen=True)
class DateOrder:
    """`order` is None while every date so far reads the same either way."""

    order: str | None
    is_proved: bool = False


def order_in_format(time_format: str | None) -> str | None:
    letters = "".join(re.findall(r"%-?([dmyYbB])", time_format or "")).lower().replace("b", "m")
    return letters if sorted(letters) == ["d", "m", "y"] else None


def _readings(text: str) -> dict[str, int]:
    return {order: day for order in ORDERS if (day := read_day(text, order)) is not None}


def open_dates(cells: pa.Array) -> list[str]:
    """The distinct dates in these cells whose meaning depends on the order of their fields."""
    if pc.all(pc.ascii_is_decimal(pc.binary_slice(cells.view(pa.binary()), 0, 3).view(pa.string()))).as_py():
        return []  # the year comes first
    pieces = cut_at_time(cells).take(pa.array(range(0, 2 * len(cells), 2), pa.int32())).unique().to_pylist()
    parts = [split_stamp(piece) for piece in pieces]
    dates = dict.fromkeys(part[0] for part in parts if part)
    return [text for text in dates if re.fullmatch(r"\d\d?[^\w年]+\d\d?\W+\d+\.?", text)]


def find_order(dates: Iterator[list[str]], layout: Layout, hint: str | None) -> DateOrder:
    """`dates` gives a file's open dates a block at a time, and is read only as far as is needed."""
    seen: dict[str, dict[str, int]] = {}
    orders: list[str] = list(ORDERS)
    for block in dates:
        seen |= {text: _readings(text) for text in block}
        orders = _possible_orders(seen)
        if len(orders) == 1:
            return DateOrder(orders[0], is_proved=True)
    if all(len({days.get(order) for order in orders}) == 1 for days in seen.values()):
        return DateOrder(None)
    proved = (
        _in_header(layout, orders) or _by_continuity(seen.values(), orders) or _in_title(layout, seen, orders)
    )
    if proved or hint in orders:
        return DateOrder(proved or hint, is_proved=bool(proved))
    raise _ambiguity(seen, orders, layout)


def _possible_orders(seen: dict[str, dict[str, int]]) -> list[str]:
    """Those that read the most dates. Years beyond next year are no reading."""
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
    """A logger goes from one day to the next, not from one month or year to the next."""
    all_days = list(readings)
    days = {order: {one[order] for one in all_days if order in one} for order in orders}
    runs = {order: sum(day + 1 in days[order] for day in days[order]) for order in orders}
    best, second = sorted(runs, key=runs.__getitem__, reverse=True)[:2]
    return best if runs[best] > 2 * runs[second] else None


def _in_title(layout: Layout, seen: dict[str, dict[str, int]], orders: list[str]) -> str | None:
    """A title that spells out one of the file's dates."""
    days_titled = days_named([cell for row in layout.above for cell in row])
    titled = {(day - date(1970, 1, 1)).days for day in days_titled}
    matching = [order for order in orders if any(days.get(order) in titled for days in seen.values())]
    return matching[0] if len(matching) == 1 else None


def check_one_order(unread: pa.Array, lines: Ints, order: str) -> None:
    """Holds a file with dates in the other order too, since its dates up to the 12th would be misread."""
    dates = [(split_stamp(text) or ("", ""))[0] for text in unread[:200].to_pylist()]
    other = "mdy" if order == "dmy" else "dmy"
    rows = [
        row for row, text in enumerate(dates) if other in _readings(text) and order not in _readings(text)
    ]
    if len(rows) > 2:
        raise LogError(
            f"Line {lines[rows[0]]} has the date {dates[rows[0]]}, but the log is read with the "
            f"{_FIRST_FIELDS[order[0]]} first. Correct `time_format`, or split the file if it has both orders."
        )


def check_not_half_converted(cells: pa.Array) -> None:
    """Opened in another country's spreadsheet, 12/06 becomes 6 December, while 13/06 stays text."""
    is_convertible = pc.match_substring_regex(cells, r"^\d{4}-\d\d-(0\d|1[0-2]) ")
    if is_convertible.true_count and (texts := open_dates(cells)):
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
