"""A first look at a log: its layout, and a sample of each column that could be of use."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC
from pathlib import Path

import numpy as np
import pyarrow as pa

from schemas.errors import LogError
from schemas.settings import Column, Log
from tiltcore.arrays import Floats, Ints
from tiltcore.logs import AmbiguousDatesError, Layout, TextFile, find_tables, read_log, read_numbers
from tiltcore.onboarding.headers import Meaning, names_a_pyrheliometer, read_header

NOTHING_OF_USE = "No column is of sunlight, air temperature or snow."
_MOST_ROWS = 100_000
_MOST_COLUMNS = 80
_FILL_FROM = 99  # below zero. No sensor reads this, and every logger's fill value is beyond it.
_FILL_VALUES = (6999, 7999, 9999, 9999.9, 99999)


@dataclass(frozen=True)
class Survey:
    """Columns count from 0. `stamps_ms` are UTC if the file `has_own_clock`, and else as its clock showed."""

    path: Path
    layout: Layout
    encoding: str
    meanings: dict[int, Meaning]
    stamps_ms: Ints = field(default_factory=lambda: np.arange(0))
    values: dict[int, Floats] = field(default_factory=dict)
    has_own_clock: bool = False
    date_order: str | None = None
    date_doubt: AmbiguousDatesError | None = None
    time_format: str | None = None  # one that the file's name settles

    @property
    def step_s(self) -> float:
        steps = np.diff(np.unique(self.stamps_ms))
        return float(np.median(steps.astype(float))) / 1000 if steps.size else 60.0

    @property
    def is_stacked(self) -> bool:
        """Whether most times stand on several rows that differ, as when each row holds one sensor's value."""
        is_repeat = np.diff(self.stamps_ms) == 0
        if len(is_repeat) < 20 or is_repeat.mean() < 0.45:
            return False
        return any(np.mean(np.abs(np.diff(one))[is_repeat] > 0) > 0.2 for one in self.values.values())

    def name_of(self, index: int) -> str | int:
        """A column as the settings name it: by its header if that is its own, else by its number."""
        names = [name.casefold() for name in self.layout.names]
        is_own = index < len(names) and names[index] and names.count(names[index]) == 1
        return self.layout.names[index] if is_own else index + 1


def survey(path: Path, date_order: str | None = None) -> Survey:
    """Raises LogError if the file is no readable log."""
    tables = list(find_tables(path, Log(files="*"), UTC))
    source, layout = max(tables, key=lambda table: _promise(table[1]))
    encoding = source.encoding if isinstance(source, TextFile) else ""
    found = Survey(path, layout, encoding, _meanings(layout))
    try:
        return _with_samples(found, None, date_order)
    except AmbiguousDatesError as doubt:
        digits = re.sub(r"\D", "", path.name)
        named = [spelled for spelled, day in doubt.formats.items() if f"{day:%Y%m%d}" in digits]
        found = _with_samples(found, (named or list(doubt.formats))[0], None)
        return replace(found, time_format=named[0]) if named else replace(found, date_doubt=doubt)


def _promise(layout: Layout) -> tuple[bool, int]:
    return any(meaning.role for meaning in _meanings(layout).values()), len(layout.sample)


def _meanings(layout: Layout) -> dict[int, Meaning]:
    if layout.channels:
        return {index: Meaning(channel, 3) for channel, index in layout.channels.items()}
    names, notes = [*layout.names, *[""] * layout.width], [*layout.notes, *[""] * layout.width]
    for index in range(1, layout.width):
        if not names[index] and notes[index].strip():  # under a merged cell
            names[index] = names[index - 1]
    free = [
        index
        for index in range(layout.width)
        if index not in dict(layout.time) and _has_numbers(layout, index)
    ]
    meanings = {index: read_header(names[index], notes[index]) for index in free}
    titles = [" ".join(row) for row in layout.above if row != layout.names and row[:1] != ("TOA5",)]
    if any(map(names_a_pyrheliometer, titles)) and {meaning.certainty for meaning in meanings.values()} <= {
        0,
        1,
    }:
        # The log of one pyrheliometer, whose temperature is its own and not the air's.
        meanings = {i: replace(m, role="dni", certainty=2) for i, m in meanings.items() if m.role == "ghi"}
    ranked = sorted(meanings, key=lambda index: -meanings[index].certainty)
    kept = [index for index in ranked if meanings[index].role != "other"][:_MOST_COLUMNS]
    return {index: meanings[index] for index in sorted(kept)}


def _has_numbers(layout: Layout, index: int) -> bool:
    cells = [row[index] for row in layout.sample[:: max(1, len(layout.sample) // 10)] if index < len(row)]
    numbers = read_numbers(pa.array(cells, pa.string()), layout.decimal or ".")
    return 2 * len(numbers.unread) <= len(cells)


def _with_samples(found: Survey, time_format: str | None, date_order: str | None) -> Survey:
    if not found.layout.time:
        if not any(meaning.role for meaning in found.meanings.values()):
            raise LogError("It has no rows.")
        return found
    if not found.meanings:
        raise LogError(NOTHING_OF_USE)
    # A scale of 1 asks for the numbers as they stand, whatever their unit.
    columns = {str(index): Column(column=(found.name_of(index),), scale=1.0) for index in found.meanings}
    is_network = bool(found.layout.channels)
    log = Log(files="*", time_format=time_format, columns=columns, clock=None if is_network else "UTC")
    stream = read_log(found.path, log, UTC, date_order=date_order)
    batches, rows = [], 0
    for batch in stream.batches():
        batches.append(batch)
        if (rows := rows + len(batch.lines)) >= _MOST_ROWS:
            break
    if not rows:
        return found
    stamps_ms = np.concatenate([batch.stamps_ms for batch in batches])
    values = {
        int(key): _without_fills(np.concatenate([one.values[key] for one in batches])) for key in columns
    }
    elsewhere = read_log(
        found.path, log.model_copy(update={"clock": "+01:00"}), UTC, date_order=date_order
    ).batches()
    has_own_clock = next(batch.stamps_ms[0] for batch in elsewhere if batch.lines.size) == stamps_ms[0]
    order = np.argsort(stamps_ms, kind="stable")
    return replace(
        found,
        stamps_ms=stamps_ms[order],
        values={index: column[order] for index, column in values.items()},
        has_own_clock=is_network or bool(has_own_clock),
        date_order=stream.date_order,
    )


def _without_fills(values: Floats) -> Floats:
    return np.where((values <= -_FILL_FROM) | np.isin(values, _FILL_VALUES), np.nan, values)
