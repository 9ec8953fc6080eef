"""Takes a file's samples out of the store: the only way that a stored reading is ever deleted."""

import os

from schemas._errors import UsageError
from schemas._station import Station
from tiltcore.record._inbox import find_log_files
from tiltcore.record._touch import touch_source
from tiltcore.store import _ledger
from tiltcore.store._open import writing


def forget_file(station: Station, file: str) -> int:
    """Returns how many rows went."""
    file = file.replace(os.sep, "/")
    if any(found.key[0] == file for found in find_log_files(station)):
        raise UsageError(f"{file} is still there, and would be read again. Move it out of the inbox first.")
    unknown = UsageError(f'Nothing is stored from "{file}". `tiltcore export DIR files` lists the names.')
    if not station.store_path.exists():
        raise unknown
    with writing(station) as store, store.transaction():
        if not (sources := _ledger.sources(store, file)):
            raise unknown
        for source in sources:
            touch_source(station, store, source.id)
            _ledger.delete_source(store, source.id)
    return sum(source.row_count for source in sources)
