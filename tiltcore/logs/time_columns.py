"""Finds which columns hold the time, which part of it each holds, and what their headers say of it."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo
from functools import cache
from itertools import pairwise

import numpy as np

from schemas.errors import LogError
from schemas.settings import StampMark
from schemas.text import parse_zone
from tiltcore.arrays import Floats
from tiltcore.logs.cells import SPAN, ZONE_HOURS, Row, kind_of, plain_name, read_day, read_time, split_stamp
from tiltcore.logs.time_parts import FEWEST_HOURS, Part, TimeColumns, steady_times

TEXT_PARTS = ("stamp", "date", "time", "suffix", "half", "pattern")

_NAMES: dict[Part, str] = {
    "year": r"year|yyyy|yr|yy|y|年份?|jahr|an[ñn]?[oé]e?",
    "month": r"month|mon?|mm|月份?|monat|mes|mois",
    "doy": r"doy|dayofyear|j(ulian)?_?day|day_of_year|julian|jd|ddd|dec(imal)?_?d(ay|oy)|日序",
    "day": r"day|dd|dy|d|日|tag|d[ií]a|jour",
    "hour": r"hours?_?(end(ing)?|beginning|start(ing)?|of_?day)?"
    r"|hh(24)?|hr|h|小?时|时次|stunde|h?ora|heure",
    "minute": r"minutes?|i?min|mi|miformat.*|mm|mn|分钟?|minuto",
    "second": r"seconds?|sec|ss|秒",
    "hhmm": rf"hhmm(ss)?|h(ou)?r_?min(ute)?|horamin|time|时间|时刻|zeit|uhrzeit"
    rf"|tid|tijd|aika|klo|cst|lst|{'|'.join(ZONE_HOURS)}",
}
TIME_NAME = re.compile(r"time|date|stamp|epoch|unix|^tm?$|^ts$|时间|日期|时刻|日時|일시|zeit|datum|fecha|utc")
_MARKS: dict[StampMark, str] = {
    "start": r"start|begin|^(from|von)$|开始|起始",
    "middle": r"middle|midpoint|(?<![a-z])mid(?![a-z])",
    "end": r"(?<!cal)end|^(to|bis)$|结束|截止",
}
# Times that stand beside a row's own: of an extreme, of the sun, of an upload or of a calibration.
OTHER_TIME = re.compile(
    r"tm[xn]|max|peak|sun(rise|set)|upload|receiv|insert|creat|updat|modif|^cal(ib|_|$)|serial|^s/?n$"
    r"|上传|入库|接收|更新|创建|出现|最[大小高低]|日[出落]"
)

_DIRECTIVES: dict[str, Part] = {
    **{"%Y": "year", "%y": "year", "%m": "month", "%d": "day", "%j": "doy"},
    **{"%H": "hour", "%M": "minute", "%S": "second", "%H%M": "hhmm", "%H%M%S": "hhmmss"},
}
_SUFFIX = re.compile(rf"[ap]\.?m\.?|[+-]\d\d:\d\d|{'|'.join(ZONE_HOURS)}", re.IGNORECASE)
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?Z?|12:00(:00)? ?[Aa][Mm])$")
_SPAN = re.compile(SPAN)
_PACKED_STAMP = re.compile(r"(?P<day>\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01]))([01]\d|2[0-4])[0-5]\d")
_SEARCHED_COLUMNS = 700
_SEARCHED_BY_VALUES = 10  # columns
_FEWEST_PACKED_ROWS = 12


def is_named_as(part: Part, header: str) -> bool:
    return bool(re.fullmatch(_NAMES[part], re.sub(r"[(\[].*|_rtm$|\.$", "", plain_name(header))))


def mark_in(header: str) -> StampMark | None:
    """Return what a time column's header says that its stamps mark."""
    return next((mark for mark, pattern in _MARKS.items() if re.search(pattern, plain_name(header))), None)


def clock_in(header: str) -> tzinfo | None:
    """Return the clock in "Time (UTC+8)". MIDC heads its times with the standard time that it keeps, as in "MST"."""
    found = re.search(r"(?i)(?<![a-z])(?:(utc?|gmt) ?([+-]\d\d?(?::?[0-5]\d)?)?|([emph]st))(?![a-z])", header)
    try:
        return found and parse_zone(f"{ZONE_HOURS[found[3].lower()]:+}" if found[3] else found[2] or "UTC")
    except ValueError:
        return None


class _Sample:
    """The first rows, by column."""

    def __init__(self, names: Sequence[str], rows: Sequence[Row], given: Sequence[int]) -> None:
        self.rows, self.is_given = rows, bool(given)
        self.among = among = list(given or range(min(len(rows[0]), _SEARCHED_COLUMNS)))
        self.names = {index: plain_name(names[index]) if index < len(names) else "" for index in among}
        few = [*rows[:: max(1, len(rows) // 8)], rows[-1]]
        self.kinds = {index: _column_kind([row[index] for row in few]) for index in among}
        timed = [index for index in among if self.kinds[index] in ("stamp", "date", "time")]
        others = [index for index in timed if OTHER_TIME.search(self.names[index])]
        if not given and (len(others) < len(timed) or self.named("year") is not None):
            self.kinds |= dict.fromkeys(others, "text")

    def of_kind(self, kind: str) -> list[int]:
        return [index for index in self.among if self.kinds[index] == kind]

    def cells(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def varies(self, index: int) -> bool:
        return len(set(self.cells(index))) > 1

    def numbers(self, index: int) -> list[float]:
        cells = [cell.replace(",", ".") for cell in self.cells(index)] if index in self.kinds else []
        return [float(cell) for cell in cells if re.fullmatch(r"-?\d+\.?\d*([eE][-+]?\d+)?", cell)]

    def spans(self, index: int, low: float, high: float, whole: bool = True) -> bool:
        """Return whether nearly all cells are numbers in this range. A damaged row or two must not decide."""
        inside = [x for x in self.numbers(index) if low <= x <= high and (not whole or x.is_integer())]
        return len(inside) >= 0.8 * len(self.rows)

    def after(self, index: int, count: int = 1) -> int:
        place = self.among.index(index) + count
        return self.among[place] if place < len(self.among) else -1

    def named(self, part: Part, taken: Sequence[int] = ()) -> int | None:
        free = (index for index in self.of_kind("number") if index not in taken)
        named = (index for index in free if is_named_as(part, self.names[index]))
        return next(
            (index for index in named if len(self.names[index]) > 1 or self._adjoins_time(index)), None
        )

    def _adjoins_time(self, index: int) -> bool:
        """Away from the other parts of the time, "H" is a heat flux or a humidity, and "D" the diffuse."""
        return self.is_given or any(
            self.kinds[other] in ("stamp", "date")
            or any(is_named_as(part, self.names[other]) for part in _NAMES)
            for other in (index - 1, index + 1)
            if other in self.kinds
        )

    def counts_days(self, index: int) -> bool:
        """Return whether a column is a day of the year with a fraction, which rises by an hour or less a row."""
        rises = [0 < later - earlier < 0.05 for earlier, later in pairwise(self.numbers(index))]
        return self.spans(index, 0, 367, whole=False) and sum(rises) > 0.8 * len(rises)


def _column_kind(cells: list[str]) -> str:
    counts = Counter(kind for kind in map(kind_of, cells) if kind != "empty")
    kind = counts.most_common(1)[0][0] if counts else "empty"
    if kind == "text" and _SUFFIX.fullmatch(cells[-1]):
        return "suffix"
    if kind in ("stamp", "date") and counts["number"] and all(cell.isdigit() for cell in cells):
        return "number"  # a counter or Unix time that now and then looks like a date
    if kind == "stamp" and all(re.match("1899-12-3|1900-01-0", cell) for cell in cells):
        return "time"  # as databases and spreadsheets write a time without a date
    return "stamp" if kind == "date" and counts["stamp"] else kind  # spreadsheets leave out 00:00


def find_time(
    names: Sequence[str], rows: Sequence[Row], given: Sequence[int], time_format: str | None, mark: str
) -> TimeColumns:
    """`rows` are of one width. `given` and `time_format` are the settings, and `mark` what stamps mark."""
    sample = _Sample(names, rows, given)
    found = _by_format(sample, time_format) if time_format else None
    found = found or _stamp_column(sample, mark) or _in_parts(sample) or _day_number(sample)
    if found:
        return found
    shown = ", ".join(f'"{rows[0][index][:30]}"' for index in sample.among[:3])
    hours = [
        name for name in sample.names.values() if re.fullmatch(r"(h|hr|hour)?_?\d\d?(:00|h|[时時])?", name)
    ]
    if len(hours) >= FEWEST_HOURS:
        raise LogError(
            "The table has a column for each hour. Export the log with a row for each time instead."
        )
    if sample.of_kind("date"):
        raise LogError(
            f"The rows ({shown}) have a date but no time of day. Steps of an hour or less are needed; "
            "if the time is in another column, list both in `time`."
        )
    raise LogError(
        f"No date and time was found in rows such as {shown}. Set `time` to the columns that hold them, "
        'and `time_format` to their spelling, such as "%d/%m/%Y %H:%M".'
    )


def has_spans(time: TimeColumns, rows: Sequence[Row]) -> bool:
    """Return whether stamps give both ends of their interval. In "08:00-09:00", the end must not pass for an offset."""
    for index, part in (one for one in time if one[1] in ("stamp", "time")):
        if not any(_SPAN.match(row[index]) for row in rows[:: max(1, len(rows) // 8)]):
            continue
        spans = [found for row in rows if (found := _SPAN.match(row[index]))]
        could_be_offset = all(re.search(r"\d ?-(0\d|1[0-2]):[03]0$", span[0]) for span in spans)
        is_steady = len({span[2] for span in spans}) <= (2 if part == "stamp" or len(rows) > 2 else 0)
        if len(spans) >= 0.8 * len(rows) and not (could_be_offset and is_steady):
            return True
    return False


def find_time_of_day(names: Sequence[str], rows: Sequence[Row]) -> TimeColumns:
    """For a table of one day, whose rows have no date. Empty if they have one, or no time."""
    sample = _Sample(names, rows, ())
    times = [] if _date(sample) or _day_number(sample) else sample.of_kind("time")
    is_alone = len(times) == 1 and not any(sample.spans(index, 10_100, 3e7) for index in range(times[0]))
    is_alone = is_alone and all(sample.named(part) is None for part in ("month", "day", "doy"))
    return ((times[0], "time"), *_suffixes(sample, times[0])) if is_alone and times[0] < 2 else ()


def find_time_of_year(names: Sequence[str], rows: Sequence[Row], given: Sequence[int]) -> TimeColumns:
    """For a table whose headers name the day, but no year. Empty if it is not such a table."""
    sample = _Sample(names, rows, given)
    month, day, doy = (sample.named(part) for part in ("month", "day", "doy"))
    date: TimeColumns
    if month is not None and day is not None:
        date = (month, "month"), (day, "day")
    elif doy is not None and sample.spans(doy, 1, 366):
        date = ((doy, "doy"),)
    else:
        return ()
    time = None if _date(sample) else _time_of_day(sample, date)
    return (*date, *time) if time else ()


def _by_format(sample: _Sample, time_format: str) -> TimeColumns | None:
    """A format that is needed to read the columns. For ordinary stamps it only settles the date's order."""
    if time_format.lower() in ("excel", "unix", "%s") and time_format != "%S":
        return _day_number(sample, "excel" if time_format.lower() == "excel" else "unix")
    pieces = re.findall(r"(?:%[a-zA-Z])+", time_format)
    named = [index for index in sample.among if TIME_NAME.search(sample.names[index])]
    columns = sample.among if sample.is_given else named[:1] or sample.among[:1]
    if len(pieces) == len(columns) > 1 and all(piece in _DIRECTIVES for piece in pieces):
        return tuple((index, _DIRECTIVES[piece]) for index, piece in zip(columns, pieces, strict=True))
    is_packed_oddly = re.search("%[dmyY]%[dmjyY]", time_format) and "%Y%m%d" not in time_format
    is_known = sample.of_kind("stamp") or sample.of_kind("date") or _date(sample)
    return tuple((index, "pattern") for index in columns) if is_packed_oddly or not is_known else None


def _stamp_column(sample: _Sample, mark: str) -> TimeColumns | None:
    stamps = [index for index in sample.of_kind("stamp") if not _is_only_dates(sample, index)]
    if not stamps:
        return None
    # Of an interval's two ends, take the one that `stamp` names; and a constant is no row's time.
    best = max(stamps, key=lambda index: (sample.varies(index), mark_in(sample.names[index]) == mark))
    if not sample.varies(best) and sample.of_kind("date") and any(map(sample.varies, sample.of_kind("time"))):
        return None
    twins = [index for index in stamps if sample.names[index] and sample.names[index] == sample.names[best]]
    if any(sample.cells(index) != sample.cells(best) for index in twins):
        raise LogError(
            f"Columns {twins[0] + 1} and {twins[1] + 1} have one header and different times. "
            "Set `time` to the number of the one that goes with this log's columns."
        )
    return ((best, "stamp"), *_suffixes(sample, best))


def _is_only_dates(sample: _Sample, index: int) -> bool:
    """Spreadsheets write a date as its midnight, with the time of day in a column beside it."""
    is_midnight = all(map(_MIDNIGHT.search, sample.cells(index)))
    has_time = sample.of_kind("time") or any(sample.named(part) is not None for part in ("hour", "hhmm"))
    return is_midnight and bool(has_time)


def _suffixes(sample: _Sample, index: int) -> TimeColumns:
    following = sample.after(index)
    return (
        ((following, "suffix"), *_suffixes(sample, following))
        if sample.kinds.get(following) == "suffix"
        else ()
    )


def _in_parts(sample: _Sample) -> TimeColumns | None:
    """Return the parts by their headers if these give each row a time of its own, and else by their values."""
    try:
        usual = _date_and_time(sample)
    except LogError:
        if found := _by_values(sample):
            return found
        raise
    if usual and (usual[0][1] == "date" or is_named_as("year", sample.names[usual[0][0]])):
        times = {tuple(row[index] for index, _ in usual) for row in sample.rows}
        if len(times) > 0.6 * len(sample.rows) or "time" in dict(usual).values():
            return usual
    found = _by_values(sample)
    return usual if not found or (usual and set(found) <= set(usual)) else found


def _by_values(sample: _Sample) -> TimeColumns | None:
    @cache
    def read(index: int, kind: str) -> Floats:
        if sample.kinds[index] != kind:
            return np.full(len(sample.rows), np.nan)
        values = {cell: _value_of(cell, kind) for cell in set(sample.cells(index))}
        return np.array([values[cell] for cell in sample.cells(index)], float)

    columns = sample.among[:_SEARCHED_BY_VALUES]
    found = steady_times(columns, lambda at, part: read(at, part if part in TEXT_PARTS else "number"))
    if len(found) > 1:
        directives = {part: directive for directive, part in reversed(_DIRECTIVES.items())} | {
            "time": "%H:%M"
        }
        formats = (" ".join(directives.get(part, "%x") for _, part in time) for time in found)
        quoted = " or ".join(f'"{one}"' for one in formats)
        raise LogError(
            f"The date's parts could be in more than one order. Set time = {[at + 1 for at, _ in found[0]]}, "
            f"and time_format = {quoted}."
        )
    if not found:
        return None
    last, part = found[0][-1]
    # The first rows of a day's file, in hhmm, count up like hours.
    is_open = part == "hour" and not sample.names[last] and not sample.varies(found[0][-2][0])
    return None if is_open else (*found[0], *(_suffixes(sample, last) if part == "time" else ()))


def _value_of(cell: str, kind: str) -> float | None:
    if kind == "number":
        return float(cell) if re.fullmatch(r"\d{1,4}(\.0*)?", cell) else None
    date, time = split_stamp(cell) or ("", "")
    if kind == "date":  # either order shows whether the day has changed
        return read_day(date, "dmy") or read_day(date, "mdy")
    return clock[0] / 1000 if (clock := read_time(time)) else None


def _date_and_time(sample: _Sample) -> TimeColumns | None:
    date = _date(sample)
    has_doy = date is not None and date[-1][1] == "doy"
    if date and not (has_doy and sample.counts_days(date[-1][0])) and (time := _time_of_day(sample, date)):
        return (*date, *time)
    if date and has_doy and not sample.spans(date[-1][0], 1, 367):
        return date[0], (date[-1][0], "decimal_doy")
    return None


def _date(sample: _Sample) -> TimeColumns | None:
    if dates := sample.of_kind("date") + sample.of_kind("stamp"):
        named = [index for index in dates if TIME_NAME.search(sample.names[index])]
        return (((named or dates)[0], "date"),)
    year, month, day, doy = (sample.named(part) for part in ("year", "month", "day", "doy"))
    if year is not None and month is not None and day is not None:
        return (year, "year"), (month, "month"), (day, "day")
    if year is not None and (doy := day if doy is None else doy) is not None:
        return (year, "year"), (doy, "doy")
    year = next((index for index in sample.among[:4] if sample.spans(index, 1970, 2100)), None)
    if year is None or (year >= 2 and all(sample.spans(year - back, 1, 31) for back in (1, 2))):
        return None  # day and month come first, in either order
    second, third, fourth = (sample.after(year, count) for count in (1, 2, 3))
    # In January, a day of the year and an hour look like a month and a day, but for hour 0.
    has_zero = sum(row[third] in ("0", "00") and len(row[year]) == 4 for row in sample.rows) > 1
    is_calendar = sample.spans(second, 1, 12) and sample.spans(third, 1, 31) and not has_zero
    has_hours = sample.spans(fourth, 0, 2400) or sample.kinds.get(fourth) == "time"
    is_day_steady = len(set(sample.cells(third))) <= len(sample.rows) // 2 + 1
    if is_calendar and has_hours and is_day_steady and not (year == 1 and sample.spans(0, 100, 511)):
        return (year, "year"), (second, "month"), (third, "day")
    return (
        ((year, "year"), (second, "doy"))
        if sample.spans(second, 1, 367) or sample.counts_days(second)
        else None
    )


def _time_of_day(sample: _Sample, date: TimeColumns) -> TimeColumns | None:
    taken = [index for index, _ in date]
    if times := sample.of_kind("time"):
        nearest = min(times, key=lambda index: (not sample.varies(index), abs(index - taken[-1] - 1)))
        return ((nearest, "time"), *_suffixes(sample, nearest))
    hour, minute, second = (sample.named(part, taken) for part in ("hour", "minute", "second"))
    seconds: TimeColumns = () if second is None else ((second, "second"),)
    if hour is not None and minute is None and _has_dotted_minutes(sample.numbers(hour)):
        return ((hour, "hh.mm"),)
    if hour is not None and max(sample.numbers(hour), default=0) <= 24:
        halves = [index for index in sample.of_kind("suffix") if re.match("[AaPp]", sample.rows[-1][index])]
        half: TimeColumns = ((halves[0], "half"),) if halves else ()
        return (
            ((hour, "hour"), *half)
            if minute is None
            else ((hour, "hour"), (minute, "minute"), *seconds, *half)
        )
    named = [one for one in (hour, sample.named("hhmm", taken)) if one is not None]
    if not named and minute is not None and max(sample.numbers(minute), default=0) >= 60:
        return ((minute, "minute"),)  # of the day
    index = named[0] if named else sample.after(taken[-1])
    if not named and sample.names.get(index) and not sample.is_given:
        return None
    return _numeric_time(sample, index, date) if sample.spans(index, 0, 240000, whole=False) else None


def _has_dotted_minutes(hours: Sequence[float]) -> bool:
    """Return whether 13.30 is half past one: minutes stay below 60, and keep their step across the hour."""
    hundredths = [round(hour * 100, 4) for hour in hours]
    if not any(one % 100 for one in hundredths) or any(one % 1 or one % 100 > 59 for one in hundredths):
        return False

    def evenness(minutes: list[float]) -> int:
        return max(Counter(round(b - a) for a, b in pairwise(minutes)).values(), default=0)

    return evenness([one // 100 * 60 + one % 100 for one in hundredths]) > evenness(
        [one * 0.6 for one in hundredths]
    ) - (len({one % 100 for one in hundredths}) > 2)


def _numeric_time(sample: _Sample, index: int, date: TimeColumns) -> TimeColumns | None:
    """Return a time of day as a bare number: hhmm, hhmmss, hours with or without minutes, or a share of the day."""
    numbers, digits = sample.numbers(index), max(len(cell.split(".")[0]) for cell in sample.cells(index))
    days = len({tuple(row[column] for column, _ in date) for row in sample.rows})
    following = sample.after(index)
    repeats = len({(row[date[-1][0]], row[index]) for row in sample.rows}) <= len(sample.rows) * 0.6
    is_free = not sample.names.get(following) or following == sample.named("minute")
    has_finer_part = is_free and sample.spans(following, 0, 60, whole=False)
    if not all(number.is_integer() for number in numbers):
        is_dotted = _has_dotted_minutes(numbers)
        return ((index, "hh.mm" if is_dotted else "fraction" if max(numbers) <= 1 else "hour"),)
    if sum(number % 100 > 59 for number in numbers) > 0.1 * len(numbers):
        is_even = len({(b - a) % 1440 for a, b in pairwise(numbers)}) <= len(numbers) // 10
        return ((index, "minute"),) if is_even and max(numbers) <= 1440 else None  # of the day
    if not sample.spans(index, 0, 2400) or digits == 6:
        return ((index, "hhmmss"),)
    is_clock = sample.names[index] in ZONE_HOURS or re.search("hhmm|min|cst", sample.names[index])
    if max(numbers) > 24 or digits == 4 or is_clock or (date[-1][1] == "doy" and days == 1 and not repeats):
        has_seconds = (has_finer_part and repeats) or following == sample.named("second")
        return ((index, "hhmm"), (following, "second")) if has_seconds else ((index, "hhmm"),)
    if has_finer_part and (repeats or date[-1][1] == "day") and sample.spans(following, 0, 59):
        return (index, "hour"), (following, "minute")
    if days > 1 and len(sample.rows) > 24:
        return ((index, "hour"),)
    raise LogError(
        f"The times in column {index + 1} ({numbers[0]:g} to {numbers[-1]:g}) could be hours or hhmm. "
        'Set `time` and `time_format`, which ends in "%H" or "%H%M".'
    )


def _is_unix(sample: _Sample, index: int) -> bool:
    """From 1989 on, in seconds or their thousandths. 2.02406E+11 is a stamp that a spreadsheet has ruined."""
    is_rounded = len(sample.rows) > 2 and not sample.varies(index)
    sizes = (1, 1e3, 1e6, 1e9)
    return not is_rounded and any(sample.spans(index, 6e8 * size, 5e9 * size, whole=False) for size in sizes)


def _is_packed_stamp(sample: _Sample, index: int) -> bool:
    """1706131200 is noon on 13 June 2017, and also a Unix time. But Unix time soon has a "minute" above 59."""
    cells = sample.cells(index)
    fields = [found for cell in cells if (found := _PACKED_STAMP.fullmatch(cell))]
    leaps = (abs(int(later[0]) - int(earlier[0])) for earlier, later in pairwise(fields))
    is_one_day = len({found["day"] for found in fields}) == 1
    # Within a day, the numbers leap from 59 to the next hour's 00. A few seconds of Unix time do not.
    return len(fields) >= max(0.95 * len(cells), _FEWEST_PACKED_ROWS) and (not is_one_day or max(leaps) > 40)


def _day_number(sample: _Sample, only: Part | None = None) -> TimeColumns | None:
    """Excel's day numbers or Unix time. Any column could hold such numbers, so it must be first or named."""
    named = [index for index in sample.among if TIME_NAME.search(sample.names[index])]
    for index in [*named, *sample.among[: 2 if only or not sample.names[sample.among[0]] else 1]]:
        if only is None and _is_packed_stamp(sample, index):
            return ((index, "yymmddhhmm"),)
        if only != "excel" and _is_unix(sample, index):
            return ((index, "unix"),)
        if only != "unix" and sample.spans(index, 20_000, 80_000, whole=False):
            following = sample.after(index)
            if sample.spans(index, 20_000, 80_000) and sample.kinds.get(following) == "time":
                return (index, "excel"), (following, "time")
            is_time = sample.is_given or not sample.names.get(following) or following in named
            if is_time and sample.spans(index, 20_000, 80_000) and sample.spans(following, 0, 1, whole=False):
                return (index, "excel"), (following, "fraction")
            if len(sample.rows) <= 2 or sample.varies(index) or sample.is_given or index in named:
                return ((index, "excel"),)
    return None
