"""Keeps a copy of a logger's files in the inbox. It never opens the store, nor writes on the far side."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.sources.copies import earlier_files
    from tiltcore.sources.fetch import Fetched, NewSource, fetch_logs, fetch_new_source, is_source_url
    from tiltcore.sources.source import SourceState, source_states
else:
    __getattr__ = import_on_use(__name__)
