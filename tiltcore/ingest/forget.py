"""Takes a file's samples out of the store: the only way that a stored reading is ever deleted."""

import os

from schemas.errors import UsageError
from schemas.settings import Station
from tiltcore.derive import mark_source_stale
from tiltcore.ingest.inbox import find_log_files
from tiltcore.store import ledger
from tiltcore.store.opening import writing


def forget_file(station: Station, file: str) -> int:
    """Returns how many rows went."""
    file = file.replace(os.sep, "/")
    if any(found.key[0] == file for found in find_log_files(station)):
        raise UsageError(f"{file} is still there, and would be read again. Move it out of the inbox first.")
    unknown = UsageError(f'Nothing is stored from "{file}". `tiltcore export DIR files` lists the names.')
    if not station.store_path.exists():
        raise unknown
    with writing(station) as store, store.transaction():
        if not (sources := ledger.sources(store, file)):
            raise unknown
        for source in sources:
            mark_source_stale(station, store, source.id)
            ledger.delete_source(store, source.id)
    return sum(source.row_count for source in sources)
