"""Loads new and changed logs from the inbox into the store."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.ingest.forget import forget_file
    from tiltcore.ingest.inbox import find_log_files
    from tiltcore.ingest.review import conflict_messages
    from tiltcore.ingest.update import load_logs
else:
    __getattr__ = import_on_use(__name__)
