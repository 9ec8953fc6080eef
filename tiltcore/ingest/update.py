"""Loads new and changed logs: tells files that are new, grown, moved, rewritten, held or gone, and acts on each."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

from schemas.errors import LogError, MissingExtraError
from schemas.settings import Station
from schemas.text import command, counted, listed
from tiltcore.derive import log_of, mark_source_stale
from tiltcore.ingest.inbox import CLOCK_LEAD_MS, LogFile, prefix_digests
from tiltcore.ingest.review import CLOCK_RESET, hold_reset_clocks, update_gone_files
from tiltcore.store import FileKey, FileVersion, Store, ledger
from tiltcore.versioning import code_digest, inputs_digest

if TYPE_CHECKING:
    from tiltcore.ingest.load import FileReader
    from tiltcore.logs import Batch

_SMALL_FILE_BYTES = 256 * 1024  # new files below this are stored many at a time
_ROWS_AT_ONCE = 200_000
_FILES_NAMED = 4


def load_logs(station: Station, store: Store, files: list[LogFile], now: datetime) -> list[str]:
    """Load what is new in these files, and return messages for the operator."""
    matched = {file.log.files for file in files}
    messages = [f'No log matches "{log.files}".' for log in station.logs if log.files not in matched]
    update = _Update(station, store, now)
    update.run(files)
    messages += sorted(update.warnings)
    if update.new_rows:
        files_read = listed(list(update.new_rows), _FILES_NAMED)
        messages.append(f"Read {counted(sum(update.new_rows.values()), 'new row')} from {files_read}.")
    if update.read_again:
        messages.append(
            f"Read {listed(update.read_again, _FILES_NAMED)} again, since the settings or tiltcore changed."
        )
    if rejected := ledger.rejected_rows(store, [*update.new_rows, *update.read_again]):
        messages.append(
            f"{counted(rejected.total, 'row was', 'rows were')} rejected, such as line {rejected.line} of "
            f"{rejected.file}: {rejected.reason.rstrip('.')}. "
            f"{command('export', station.folder, 'rejected')} lists all."
        )
    return messages + update_gone_files(station, store, update.gone())


def _needs_reading_again(source: FileVersion, file: LogFile) -> bool:
    """Return True after a change of settings, or an upgrade, which may read a unit or a clock differently."""
    return (source.read_settings, source.read_by) != (file.read_settings, code_digest())


class _Update:
    """One pass over the inbox. A file continues a source if it begins with the bytes that were read for it."""

    def __init__(self, station: Station, store: Store, now: datetime) -> None:
        self.station, self.store, self.now = station, store, now
        self.new_rows: dict[str, int] = {}
        self.read_again: list[str] = []
        self.warnings: set[str] = set()
        self._attempts = ledger.held_attempts(store)
        self._versions: dict[FileKey, list[FileVersion]] = defaultdict(list)
        self._date_orders: dict[str, set[str]] = defaultdict(set)
        self._continued: dict[FileKey, FileVersion] = {}
        self._gone_by_digest: dict[str, list[FileVersion]] = defaultdict(list)
        self._gone_sizes: set[int] = set()
        self._digests: dict[FileKey, dict[int, str]] = {}
        self._channel_ids: dict[str, int] = {}
        self._waiting: list[tuple[FileVersion, list[Batch]]] = []
        self._waiting_rows = self._last_id = 0
        for source in ledger.sources(store):
            self._versions[source.key].append(source)
            self._note(source)

    def run(self, files: list[LogFile]) -> None:
        for key in self._attempts.keys() - {file.key for file in files}:
            ledger.release(self.store, key)
        changed = [file for file in files if self._has_changed(file)]
        if changed:
            for source in self.gone():
                self._gone_by_digest[source.digest].append(source)
                self._gone_sizes.add(source.size_bytes)
            self._follow_moved_files(changed)
        # A later file may prove the order of day and month that an earlier one was held for.
        for _ in range(2):
            changed = [file for file in changed if not self._try_loading(file)]
        self._store_waiting_files()
        sources = [source for versions in self._versions.values() for source in versions]
        hold_reset_clocks(self.station, self.store, sources, self._continued)

    def gone(self) -> list[FileVersion]:
        """Return the sources that no file in the inbox continues."""
        continued = {source.id for source in self._continued.values()}
        return [one for versions in self._versions.values() for one in versions if one.id not in continued]

    def _has_changed(self, file: LogFile) -> bool:
        source = next((one for one in self._versions.get(file.key, ()) if one.is_latest), None)
        if source is None:
            return True
        if source.signature == file.signature or self._continues(file, source):
            self._continued[file.key] = source
        is_held = self._attempts.get(file.key, CLOCK_RESET) != CLOCK_RESET
        is_same = source.signature == file.signature and not _needs_reading_again(source, file)
        return is_held or not is_same or self._has_rows_due(source)

    def _has_rows_due(self, source: FileVersion) -> bool:
        """Return True once rows that lay in the future no longer do, as when this computer's clock was behind."""
        now_ms = self.now.timestamp() * 1000
        return source.early_from_ms is not None and source.early_from_ms <= now_ms + CLOCK_LEAD_MS

    def _continues(self, file: LogFile, source: FileVersion) -> bool:
        try:
            digests = prefix_digests(file.path, {min(source.size_bytes, file.size_bytes), file.size_bytes})
        except OSError:
            return False
        if digests.get(source.size_bytes) != source.digest:
            return False
        self._digests[file.key] = digests
        return True

    def _prefix_digests(self, file: LogFile) -> dict[int, str]:
        if file.key not in self._digests:
            sizes = {size for size in self._gone_sizes if size < file.size_bytes}
            self._digests[file.key] = prefix_digests(file.path, {*sizes, file.size_bytes})
        return self._digests[file.key]

    def _gone_within(self, file: LogFile) -> list[FileVersion]:
        """Return the gone sources that the file holds in full, the longest first."""
        digests = self._prefix_digests(file).values() if self._gone_by_digest else ()
        ids = {(one.key, one.id) for digest in digests for one in self._gone_by_digest.get(digest, ())}
        found = (one for key, number in sorted(ids) for one in self._versions[key] if one.id == number)
        gone = (one for one in found if self._continued.get(one.key) != one)
        return sorted(gone, key=lambda source: -source.size_bytes)

    def _follow_moved_files(self, changed: list[LogFile]) -> None:
        with self.store.transaction():
            for file in changed:
                if file.key in self._continued or self._was_tried(file):
                    continue
                try:
                    moved = next(
                        (one for one in self._gone_within(file) if one.is_latest and one.row_count), None
                    )
                except OSError:
                    continue  # loading it gives the reason
                if moved:
                    self._versions[moved.key].remove(moved)
                    self._save(replace(moved, file=file.key[0], log_rank=file.key[1], signature=""))
                    mark_source_stale(self.station, self.store, moved.id)  # its name decides conflicts
            for file in changed:
                for source in list(self._versions.get(file.key, ())):
                    if source.is_latest and self._continued.get(file.key, source) != source:
                        self._save(replace(source, is_latest=False))

    def _date_order(self, file: LogFile) -> str | None:
        proven = self._date_orders[file.read_settings]
        return next(iter(proven)) if len(proven) == 1 else None

    def _attempt(self, file: LogFile) -> str:
        return inputs_digest(file.signature, self._date_order(file), file.read_settings)

    def _was_tried(self, file: LogFile) -> bool:
        return file.key in self._attempts and self._attempts[file.key] == self._attempt(file)

    def _try_loading(self, file: LogFile) -> bool:
        """Return False if the file is held."""
        if self._was_tried(file):
            return False
        try:
            self._load(file)
        except LogError as error:
            self._attempts[file.key] = "" if isinstance(error, MissingExtraError) else self._attempt(file)
            ledger.hold(self.store, file.key, self._attempts[file.key], str(error))
            return False
        except OSError as error:  # it may pass with no change to the file, so it is tried at every run
            self._attempts[file.key] = ""
            ledger.hold(self.store, file.key, "", f"It cannot be opened: {error.strerror or error}.")
            return False
        return True

    def _load(self, file: LogFile) -> None:
        digest, stored = self._prefix_digests(file).get(file.size_bytes, ""), self._continued.get(file.key)
        is_read_again = stored is not None and _needs_reading_again(stored, file)
        source = stored or FileVersion(self._last_id + 1, *file.key)
        source = replace(source, signature=file.signature, size_bytes=file.size_bytes, digest=digest)
        if stored is None or is_read_again or self._has_rows_due(stored):
            source = replace(source, read_settings=file.read_settings, cursor=None, date_order=None)
            source = replace(source, is_outdated=False, early_from_ms=None, read_by=code_digest())
        elif stored.digest == digest:
            with self.store.transaction():
                self._save(source)
                ledger.release(self.store, file.key)
            return
        rows = self._read(file, source).row_count - source.row_count
        if is_read_again:
            self.read_again.append(source.file)
        else:
            self.new_rows[source.file] = rows

    def _read(self, file: LogFile, source: FileVersion) -> FileVersion:
        from tiltcore.ingest.load import FileReader  # slow to import, and a pass with nothing new has no need

        reader = FileReader(self.station, file, source, self._date_order(file), self.now)
        if not self._channel_ids.keys() >= set(reader.channels):
            self._channel_ids = ledger.add_channels(self.store, reader.channels)
        copies = [] if source.cursor else self._copies_within(file)
        is_new = not (copies or self._versions.get(file.key) or file.key in self._attempts)
        if is_new and file.is_small(_SMALL_FILE_BYTES):
            self._read_small_file(reader)
        else:
            self._read_into_store(reader, copies)
        self._continued[file.key] = next(one for one in self._versions[file.key] if one.id == source.id)
        self._note(reader.source)
        self.warnings.update(f"Warning: {warning}" for warning in reader.warnings)
        return self._continued[file.key]

    def _copies_within(self, file: LogFile) -> list[FileVersion]:
        """Return the gone files of this log that the file holds in full. Reading it makes them redundant."""
        if file.key in self._continued:
            del self._digests[file.key]  # they were taken before the gone files were known
        return [one for one in self._gone_within(file) if log_of(one.read_settings).files == file.log.files]

    def _read_small_file(self, reader: "FileReader") -> None:
        batches = list(reader.batches())
        self._waiting.append((reader.source, batches))
        self._versions[reader.source.key].append(reader.source)
        self._waiting_rows += reader.source.row_count
        if self._waiting_rows >= _ROWS_AT_ONCE:
            self._store_waiting_files()

    def _store_waiting_files(self) -> None:
        if self._waiting:
            from tiltcore.ingest.load import store_new_files

            store_new_files(self.station, self.store, self._waiting, self._channel_ids)
            self._waiting, self._waiting_rows = [], 0

    def _read_into_store(self, reader: "FileReader", copies: list[FileVersion]) -> None:
        from tiltcore.ingest.load import load_file
        from tiltcore.ingest.rewrites import supersede_earlier_versions

        station, store, file = self.station, self.store, reader.file
        earlier = [
            one for one in self._versions[file.key] if one.id != reader.source.id and one not in copies
        ]
        with store.transaction():
            for copy in copies:
                mark_source_stale(station, store, copy.id)
                ledger.delete_source(store, copy.id)
            load_file(station, store, reader, self._channel_ids)
            ledger.release(store, file.key)
            warnings = supersede_earlier_versions(
                station, store, reader.source, earlier, reader.ends_in_mid_line
            )
        self.warnings.update(warnings)
        for key in {file.key, *(copy.key for copy in copies)}:
            self._versions[key] = [one for one in ledger.sources(store, key[0]) if one.key == key]

    def _save(self, source: FileVersion) -> None:
        ledger.save_sources(self.store, source)
        self._versions[source.key] = [
            *(one for one in self._versions[source.key] if one.id != source.id),
            source,
        ]
        if source.is_latest:
            self._continued[source.key] = source

    def _note(self, source: FileVersion) -> None:
        self._last_id = max(self._last_id, source.id)
        if source.date_order:
            self._date_orders[source.read_settings].add(source.date_order)
