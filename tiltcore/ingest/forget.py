"""Takes a file's samples out of the store. Nothing else ever deletes a stored reading."""

import os
from dataclasses import replace

from schemas.errors import UsageError
from schemas.settings import Station
from schemas.text import command
from tiltcore.derive import mark_source_stale
from tiltcore.ingest.inbox import find_log_files
from tiltcore.store import FileVersion, Store, ledger, writing


def forget_file(station: Station, file: str, *, only_removed: bool = False) -> int:
    """Delete the file's samples, or only those that were edited out of it. Return the number of rows."""
    file = file.replace(os.sep, "/")
    unknown = (
        f'Nothing is stored from "{file}". {command("export", station.folder, "files")} lists the names.'
    )
    if not station.store_path.exists():
        raise UsageError(unknown)
    with writing(station) as store, store.transaction():
        sources = ledger.sources(store, file)
        edited = [source for source in sources if source.removed_from_ms is not None]
        if not only_removed and any(found.key[0] == file for found in find_log_files(station)):
            hint = " To drop only the rows that it no longer has, add --removed." if edited else ""
            raise UsageError(
                f"{file} is still there, and would be read again. Move it out of the inbox first.{hint}"
            )
        if not sources:
            raise UsageError(unknown)
        if only_removed and not edited:
            raise UsageError(f"No stored row was edited out of {file}, so nothing was deleted.")
        for source in edited if only_removed else sources:
            mark_source_stale(station, store, source.id)
        if only_removed:
            return sum(_forget_removed_rows(store, source) for source in edited)
        for source in sources:
            ledger.delete_source(store, source.id)
        ledger.delete_replaced_values(store, file)
        return sum(source.row_count for source in sources)


def _forget_removed_rows(store: Store, source: FileVersion) -> int:
    rows = ledger.delete_stamps(store, source.id, source.removed_from_ms or 0)
    if rows == source.row_count:
        ledger.delete_source(store, source.id)
    else:
        ledger.save_sources(store, replace(ledger.recounted(store, source), removed_from_ms=None))
    return rows
