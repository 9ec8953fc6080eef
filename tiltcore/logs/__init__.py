"""Reads a log file's bytes as stamped samples."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.logs.cells import read_numbers
    from tiltcore.logs.clock import RESTART_YEARS
    from tiltcore.logs.columns import UnknownUnitError, stated_unit
    from tiltcore.logs.heading import ColumnText
    from tiltcore.logs.layout import Layout
    from tiltcore.logs.reader import Cursor, find_tables, read_log
    from tiltcore.logs.stamps import AmbiguousDatesError
    from tiltcore.logs.table import Batch, Rejection
    from tiltcore.logs.text import TextFile
    from tiltcore.logs.time_columns import mark_in
else:
    __getattr__ = import_on_use(__name__)
