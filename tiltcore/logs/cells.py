"""Splits a block of lines into columns. Tidy blocks go through pyarrow's CSV parser; the rest are sorted out."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from tiltcore.arrays import Bools, Ints
from tiltcore.logs.layout import Layout
from tiltcore.logs.limits import MAX_LINE_BYTES
from tiltcore.logs.text import Block

_SEPARATOR = "\x1f"
_NO_VALUE = ["", "NAN", "NaN", "nan", "NA", "N/A", "n/a", "null", "NULL", "None", "-", "--", "---", "#N/A"]


@dataclass(frozen=True)
class Cells:
    """`rows` index the block's lines that have the table's width, and `misfits` those that have not.

    A column is of numbers where the parser could read it, and otherwise of trimmed text.
    """

    rows: Ints
    columns: dict[int, pa.Array]
    misfits: Ints


def split_block(block: Block, layout: Layout, numbers: set[int], texts: set[int]) -> Cells:
    if block.text.endswith(b"\n\n"):
        text = block.text.rstrip(b"\n") + b"\n"
        block = replace(block, text=text, lines=block.lines[: len(text) - len(block.text)])
    if layout.delimiter != " " and not block.is_open:
        for numeric in (numbers - texts, set()):
            if cells := _split_tidy(block, layout, numeric, numbers | texts):
                return cells
    return _split_untidy(block, layout, numbers | texts)


def _split_tidy(block: Block, layout: Layout, numeric: set[int], wanted: set[int]) -> Cells | None:
    types = {str(index): pa.float64() if index in numeric else pa.string() for index in wanted}
    try:
        table = csv.read_csv(
            pa.BufferReader(block.text),
            csv.ReadOptions(column_names=list(map(str, range(layout.width))), block_size=2 * MAX_LINE_BYTES),
            csv.ParseOptions(delimiter=layout.delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NO_VALUE,
                decimal_point=layout.decimal or ".",
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != len(block.lines):
        return None
    columns = {index: table[str(index)].combine_chunks() for index in wanted}
    trimmed = {index: cells if index in numeric else _trim(cells) for index, cells in columns.items()}
    return Cells(np.arange(table.num_rows), trimmed, np.arange(0))


def _split_untidy(block: Block, layout: Layout, wanted: set[int]) -> Cells:
    starts = block.line_starts()
    marked, has_open_quote = _mark_separators(block.text, starts, layout.delimiter)
    lines = pa.StringArray.from_buffers(len(starts) - 1, pa.py_buffer(starts.astype(np.int32)), marked)
    filled = pc.utf8_length(pc.ascii_trim(lines, f'{_SEPARATOR} \t\n"')).to_numpy() > 0
    rows = np.flatnonzero(filled)
    lines = pc.ascii_rtrim(lines.filter(filled), "\n")
    if layout.delimiter == " ":
        lines = pc.ascii_trim(lines, f"{_SEPARATOR} \t")
    counts = pc.count_substring(lines, _SEPARATOR).to_numpy() + 1
    used = pc.count_substring(pc.ascii_rtrim(lines, f'{_SEPARATOR} "'), _SEPARATOR).to_numpy() + 1
    least = layout.width if block.is_open else layout.least_width
    fits = (counts >= max(least, max(wanted) + 1)) & (used <= layout.width) & ~has_open_quote[rows]
    fields = pc.split_pattern(lines.filter(fits), _SEPARATOR, max_splits=max(wanted) + 1)
    columns = {index: _trim(pc.list_element(fields, index)) for index in wanted}
    return Cells(rows[fits], columns, rows[~fits])


def _mark_separators(text: bytes, starts: Ints, delimiter: str) -> tuple[pa.Buffer, Bools]:
    """The text with a mark for each delimiter outside quotes, and the lines that end inside quotes."""
    codes = np.frombuffer(text, np.uint8).copy()
    is_delimiter = codes == ord(delimiter)
    if delimiter == " ":
        # A run of blanks separates once, at its end. The other blanks are trimmed with the cell.
        is_delimiter |= codes == ord("\t")
        is_delimiter[:-1] &= ~is_delimiter[1:]
    places, quotes = np.flatnonzero(is_delimiter), np.flatnonzero(codes == ord('"'))
    has_open_quote = np.zeros(len(starts) - 1, bool)
    if quotes.size:
        quotes_before_line = np.searchsorted(quotes, starts)
        has_open_quote = np.diff(quotes_before_line) % 2 == 1
        line = np.searchsorted(starts, places, side="right") - 1
        is_quoted = (np.searchsorted(quotes, places) - quotes_before_line[line]) % 2 == 1
        places = places[~is_quoted]
    codes[places] = ord(_SEPARATOR)
    return pa.py_buffer(codes), has_open_quote


def _trim(cells: pa.Array) -> pa.Array:
    return pc.ascii_trim(cells, ' \t"')
