"""Computes readings, hourly and daily sums and model hours from the stored samples, for the days that changed."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.derive.read_settings import log_of, origins_of, read_settings_of, reads_alike
    from tiltcore.derive.update import mark_source_stale, mark_stamps_stale, refresh
else:
    __getattr__ = import_on_use(__name__)
