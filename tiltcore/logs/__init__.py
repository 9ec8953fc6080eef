"""Reads a log file's bytes as stamped samples."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.logs.date_order import AmbiguousDatesError
    from tiltcore.logs.layout import Layout
    from tiltcore.logs.numbers import read_numbers
    from tiltcore.logs.reader import find_tables, read_log
    from tiltcore.logs.stream import Batch, Cursor
    from tiltcore.logs.text import TextFile
    from tiltcore.logs.time_names import mark_in
else:
    __getattr__ = import_on_use(__name__)
