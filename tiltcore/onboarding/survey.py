"""Samples each log file with the reader that `run` uses, and sorts the files into loggers."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa

from schemas.errors import LogError
from schemas.settings import Column, Log
from tiltcore.arrays import Floats, Ints
from tiltcore.logs import AmbiguousDatesError, Batch, Layout, TextFile, find_tables, read_log, read_numbers
from tiltcore.onboarding.headers import Header, read_headers
from tiltcore.quality import is_fill_value

NOTHING_OF_USE = "No column is of sunlight, air temperature or snow."
_MOST_ROWS = 60_000  # kept from one logger's files
_MOST_ROWS_READ = 1_200_000  # of one file: over two years of minutes
_KEPT_TOGETHER_MS = 3 * 86_400_000
_MOST_COLUMNS = 80
_MOST_SURVEYS = 12  # of files whose names differ only in their digits
_MONTH = r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"


@dataclass(frozen=True)
class Survey:
    """A file's layout, and a sample of its columns as they stand, counted from 0.

    `stamps_ms` are in UTC if the file `has_own_clock`, and otherwise as the logger's clock showed them.
    """

    path: Path
    zone: tzinfo
    layout: Layout
    encoding: str
    headers: dict[int, Header]
    stamps_ms: Ints = field(default_factory=lambda: np.arange(0))
    values: dict[int, Floats] = field(default_factory=dict)
    has_own_clock: bool = False
    date_order: str | None = None
    date_error: AmbiguousDatesError | None = None
    time_format: str | None = None  # one that the file's name or the user settled

    @property
    def is_sparse(self) -> bool:
        """Whether an empty cell is no sample at all, as where each row holds one sensor's value."""
        return bool(self.layout.stacking or self.layout.is_sparse)

    def name_of(self, index: int) -> str | int:
        """Return a column as the settings name it: by its header if that is unique, else by its number."""
        names = [name.casefold() for name in self.layout.names]
        is_own = index < len(names) and names[index] and names.count(names[index]) == 1
        return self.layout.names[index] if is_own else index + 1


def survey(path: Path, zone: tzinfo, most_rows: int = _MOST_ROWS, date_order: str | None = None) -> Survey:
    """Return the survey of a file's most promising table. Raises LogError if it is no readable log."""
    surveys = (
        Survey(path, zone, layout, source.encoding if isinstance(source, TextFile) else "", _headers(layout))
        for source, layout in find_tables(path, Log(files="*"), zone)
    )
    found = max(
        surveys, key=lambda one: (any(h.is_sunlight for h in one.headers.values()), len(one.layout.sample))
    )
    try:
        return with_sample(found, most_rows, date_order=date_order)
    except AmbiguousDatesError as error:
        digits = re.sub(r"\D", "", path.name)
        named = [spelled for spelled, day in error.formats.items() if f"{day:%Y%m%d}" in digits]
        found = with_sample(found, most_rows, time_format=(named or list(error.formats))[0])
        return found if named else replace(found, time_format=None, date_error=error)


def _headers(layout: Layout) -> dict[int, Header]:
    """Return the headers of the columns that could be of use."""
    if layout.channels:
        return {index: Header(channel, 3) for channel, index in layout.channels.items()}
    width = len(layout.sample[0]) if layout.sample else layout.width  # without remarks that most rows lack
    free = [index for index in range(min(width, layout.width)) if index not in dict(layout.time)]
    headers = read_headers(layout, [index for index in free if _has_numbers(layout, index)])
    ranked = sorted(headers, key=lambda index: -headers[index].certainty)
    kept = [index for index in ranked if headers[index].role != "other"][:_MOST_COLUMNS]
    return {index: headers[index] for index in sorted(kept)}


def _has_numbers(layout: Layout, index: int) -> bool:
    cells = [row[index] for row in layout.sample[:: max(1, len(layout.sample) // 10)] if index < len(row)]
    numbers = read_numbers(pa.array(cells, pa.string()), layout.decimal or ".")
    return 2 * len(numbers.unread) <= len(cells)


def with_sample(
    found: Survey,
    most_rows: int = _MOST_ROWS,
    *,
    time_format: str | None = None,
    date_order: str | None = None,
) -> Survey:
    """Return the survey with its rows read. Raises LogError if they cannot be."""
    if not found.layout.time:
        if not any(header.role for header in found.headers.values()):
            raise LogError("It has no rows.")
        return found
    if not found.headers:
        raise LogError(NOTHING_OF_USE)
    # A scale of 1 asks for the numbers as they stand, whatever their unit.
    columns = {str(index): Column(column=(found.name_of(index),), scale=1.0) for index in found.headers}
    is_network = bool(found.layout.channels)
    log = Log(files="*", time_format=time_format, columns=columns, clock=None if is_network else "UTC")
    stream = read_log(found.path, log, found.zone, date_order=date_order)
    try:
        stamps_ms, values = _sample_of(stream.batches(), columns, most_rows)
    except LogError as error:
        # The fault may lie in a column that is of no use anyway, such as one of remarks.
        named = {index: header for index, header in found.headers.items() if header.role}
        if isinstance(error, AmbiguousDatesError) or len(named) in (0, len(found.headers)):
            raise
        return with_sample(
            replace(found, headers=named), most_rows, time_format=time_format, date_order=date_order
        )
    order = np.argsort(stamps_ms, kind="stable")
    return replace(
        found,
        stamps_ms=stamps_ms[order],
        values={int(key): np.where(is_fill_value(one), np.nan, one)[order] for key, one in values.items()},
        has_own_clock=is_network or bool(stamps_ms.size and not stream.uses_the_clock),
        date_order=stream.date_order,
        date_error=None,
        time_format=time_format,
    )


def _sample_of(
    batches: Iterable[Batch], keys: Iterable[str], most_rows: int
) -> tuple[Ints, Mapping[str, Floats]]:
    """Return the stamps and values of runs of three days, spread evenly over a file of any length."""
    stamps_ms, values = np.arange(0), {key: np.zeros(0) for key in keys}
    stride, rows_read = 1, 0
    for batch in (batch for batch in batches if batch.lines.size):
        stamps_ms = np.append(stamps_ms, batch.stamps_ms)
        runs = np.abs(stamps_ms - stamps_ms[0]) // _KEPT_TOGETHER_MS
        while np.sum(runs % stride == 0) > most_rows and 2 * stride <= runs.max():
            stride *= 2
        is_kept = runs % stride == 0
        stamps_ms = stamps_ms[is_kept]
        values = {key: np.append(kept, batch.values[key])[is_kept] for key, kept in values.items()}
        if (rows_read := rows_read + batch.lines.size) >= _MOST_ROWS_READ and not batch.is_sparse:
            break
    return stamps_ms, values


@dataclass
class Logger:
    """`surveys` are of some of its `paths`."""

    paths: list[Path] = field(default_factory=list)
    surveys: list[Survey] = field(default_factory=list)


def _undated_name(path: Path) -> str:
    return re.sub(rf"(\d|{_MONTH})+", "0", path.name.lower())


def find_loggers(paths: Sequence[Path], zone: tzinfo) -> tuple[list[Logger], dict[Path, str]]:
    """Return the loggers, and why each file that belongs to none cannot be read."""
    loggers: list[Logger] = []
    faults: dict[Path, str] = {}
    alike = defaultdict(list)
    for path in sorted(paths, key=lambda path: path.name):
        alike[_undated_name(path)].append(path)
    for family in alike.values():
        places = np.unique(np.linspace(0, len(family) - 1, _MOST_SURVEYS).round().astype(int))
        surveyed = [family[place] for place in places]
        for found in _surveys(surveyed, zone, faults, _MOST_ROWS // len(surveyed)):
            logger = next((one for one in loggers if _is_same_logger(one.surveys, found)), None)
            if logger is None:
                loggers.append(logger := Logger())
            logger.paths.append(found.path)
            logger.surveys.append(found)
        for path in (path for path in family if path not in surveyed and loggers):
            max(loggers, key=lambda one: _shared_start(one, path)).paths.append(path)
    return loggers, faults


def _common_start(texts: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in alike)


def _shared_start(logger: Logger, path: Path) -> int:
    return max(len(_common_start([path.name, found.path.name])) for found in logger.surveys)


def _surveys(paths: Sequence[Path], zone: tzinfo, faults: dict[Path, str], most_rows: int) -> list[Survey]:
    found = []
    for path in paths:
        try:
            found.append(survey(path, zone, most_rows))
        except LogError as error:
            faults[path] = str(error)
        except OSError as error:
            faults[path] = f"{error.strerror}."
    orders = {one.date_order for one in found} - {None}
    return [
        survey(one.path, zone, most_rows, *orders) if one.date_error and len(orders) == 1 else one
        for one in found
    ]


def _is_same_logger(known: Sequence[Survey], new: Survey) -> bool:
    last = known[-1]
    names, new_names = set(last.layout.names), set(new.layout.names)
    is_network = bool(last.layout.channels or new.layout.channels)
    if (is_network and last.layout.format != new.layout.format) or any(_disagree(one, new) for one in known):
        return False
    if not names or not new_names:
        return names == new_names and last.layout.width == new.layout.width
    roles, new_roles = ({header.role for header in one.headers.values()} - {""} for one in (last, new))
    is_similar = _undated_name(last.path) == _undated_name(new.path) and bool(
        roles & new_roles or roles == new_roles
    )
    return names == new_names or is_similar


def _disagree(one: Survey, other: Survey) -> bool:
    """True if the files differ at the stamps that they share, as two loggers do and two downloads do not."""
    _, here, there = np.intersect1d(one.stamps_ms, other.stamps_ms, return_indices=True)
    if here.size < 10 or one.date_error or other.date_error:
        return False
    columns = {other.name_of(index): values[there] for index, values in other.values.items()}
    pairs = [(values[here], columns.get(one.name_of(index))) for index, values in one.values.items()]
    differing = [np.mean(np.abs(mine - theirs) > 0.5) for mine, theirs in pairs if theirs is not None]
    return not differing or bool(max(differing) > 0.2)


def find_pattern(names: Sequence[str], others: Sequence[str]) -> str | None:
    """Return the widest pattern that matches all of `names` and none of `others`, on Windows too."""
    for pattern in _patterns(names, is_alone=not others):
        is_wide_enough = all(fnmatchcase(name, pattern) for name in names)
        if is_wide_enough and not any(fnmatchcase(name.lower(), pattern.lower()) for name in others):
            return pattern
    return None


def _patterns(names: Sequence[str], is_alone: bool) -> Iterator[str]:
    endings = {"".join(re.findall(r"(?:\.[A-Za-z]\w{0,3}){1,2}$", name)) for name in names}
    ending = glob.escape(endings.pop()) if len(endings) == 1 else ""
    if is_alone:
        yield f"*{ending}"
    stems = [re.sub(r"(?:\.[A-Za-z]\w{0,3}){1,2}$", "", name) for name in names]
    start = _common_start(stems)
    # Digits are most often a date, so a pattern stops before them, or else just after a whole number.
    stops = [found.start() for found in re.finditer(rf"(?i)\d+|{_MONTH}|$", start)]
    undated = next((found.start() for found in re.finditer(r"(19|20)\d\d|\d\d[-_.]\d\d|$", start)), 0)
    for stop in (stop for stop in stops if 0 < stop <= undated):
        yield f"{glob.escape(start[:stop])}*{ending}"
    end = _common_start([stem[::-1] for stem in stems])[::-1]
    for word in re.findall(r"\D*[^\W\d_]\D*\d{0,2}$|\D*[^\W\d_]\D*", end)[::-1]:
        yield f"*{glob.escape(word)}*{ending}"
    if start:
        yield f"{glob.escape(start)}*{ending}"
