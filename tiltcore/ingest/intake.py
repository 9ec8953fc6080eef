"""Brings the ledger level with the inbox: files that are new, grown, moved, rewritten, held or gone."""

from dataclasses import dataclass, field, replace
from fnmatch import fnmatch

from schemas.errors import LogError
from schemas.settings import Station
from tiltcore.derive import log_of, mark_source_stale, read_settings_of, reads_alike
from tiltcore.ingest.inbox import LogFile, prefix_digests
from tiltcore.store import ledger
from tiltcore.store.connection import Store
from tiltcore.store.ledger import FileKey, Source
from tiltcore.versioning import inputs_digest


@dataclass
class Intake:
    """What one pass found: rows gained by each file that was read, and files that new settings need again."""

    rows_by_file: dict[str, int] = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)
    read_again: list[str] = field(default_factory=list)
    needed_but_gone: list[str] = field(default_factory=list)


def take_in(station: Station, store: Store, files: list[LogFile]) -> Intake:
    return _Pass(station, store, files).run()


class _Pass:
    def __init__(self, station: Station, store: Store, files: list[LogFile]) -> None:
        self.station, self.store, self.files = station, store, files
        self.sources = {source.id: source for source in ledger.sources(store)}
        self.attempts = ledger.held_attempts(store)
        self.owners: dict[FileKey, Source] = {}  # the source that each file still begins with
        self.digests: dict[FileKey, dict[int, str]] = {}
        self.intake = Intake()

    def run(self) -> Intake:
        for key in self.attempts.keys() - {file.key for file in self.files}:
            ledger.release(self.store, key)
        changed = self._changed_files()
        self._follow_moved_files(changed)
        # A later file may prove the order of day and month that an earlier one was held for.
        for _ in range(2):
            changed = [file for file in changed if not self._take(file)]
        self._review_gone_files()
        return self.intake

    def _changed_files(self) -> list[LogFile]:
        latest = {source.key: source for source in self.sources.values() if source.is_latest}
        changed = []
        for file in self.files:
            source = latest.get(file.key)
            if source and (source.signature == file.signature or self._begins_with(file, source)):
                self.owners[file.key] = source
            is_known = source and (source.signature, source.read_settings) == (
                file.signature,
                file.read_settings,
            )
            if not is_known or file.key in self.attempts:
                changed.append(file)
        return changed

    def _strays(self) -> list[Source]:
        """Sources whose content is no longer under their name, the longest first."""
        owned = {source.id for source in self.owners.values()}
        strays = [source for source in self.sources.values() if source.id not in owned]
        return sorted(strays, key=lambda source: -source.size_bytes)

    def _follow_moved_files(self, changed: list[LogFile]) -> None:
        strays = [source for source in self._strays() if source.is_latest and source.row_count]
        with self.store.transaction():
            for file in changed:
                if file.key in self.owners or self._was_tried(file):
                    continue
                if moved := next((source for source in strays if self._begins_with(file, source)), None):
                    strays.remove(moved)
                    self.owners[file.key] = self._save(
                        replace(moved, file=file.key[0], log_rank=file.key[1], signature="")
                    )
                    mark_source_stale(self.station, self.store, moved.id)  # its name decides conflicts
            for stray in strays:
                if stray.key in self.owners:
                    self._save(replace(stray, is_latest=False))

    def _begins_with(self, file: LogFile, source: Source) -> bool:
        try:
            return self._digests(file).get(source.size_bytes) == source.digest
        except OSError:
            return False

    def _digests(self, file: LogFile) -> dict[int, str]:
        if file.key not in self.digests:
            owned = {source.id for source in self.owners.values()}
            lengths = {
                one.size_bytes for one in self.sources.values() if one.id not in owned or one.key == file.key
            }
            lengths = {length for length in lengths if length < file.size_bytes}
            self.digests[file.key] = prefix_digests(file.path, [*lengths, file.size_bytes])
        return self.digests[file.key]

    def _date_order(self, file: LogFile) -> str | None:
        proven = {
            one.date_order
            for one in self.sources.values()
            if one.date_order and one.read_settings == file.read_settings
        }
        return proven.pop() if len(proven) == 1 else None

    def _attempt(self, file: LogFile) -> str:
        return inputs_digest(file.signature, self._date_order(file), file.read_settings)

    def _was_tried(self, file: LogFile) -> bool:
        return file.key in self.attempts and self.attempts[file.key] == self._attempt(file)

    def _take(self, file: LogFile) -> bool:
        """False if the file is held."""
        if self._was_tried(file):
            return False
        try:
            self._load(file)
        except LogError as error:
            self.attempts[file.key] = self._attempt(file)
            ledger.hold(self.store, file.key, self.attempts[file.key], str(error))
            return False
        except OSError as error:  # it may pass with no change to the file, so no attempt is noted
            ledger.hold(self.store, file.key, "", f"It cannot be opened: {error.strerror or error}.")
            return False
        return True

    def _load(self, file: LogFile) -> None:
        digest, owner = self._digests(file).get(file.size_bytes, ""), self.owners.get(file.key)
        same_settings = owner is not None and owner.read_settings == file.read_settings
        if owner and same_settings and owner.digest == digest:
            with self.store.transaction():
                self._save(replace(owner, signature=file.signature))
                ledger.release(self.store, file.key)
            return
        from tiltcore.ingest.load import load_file  # heavy, and a run with nothing new has no need

        source = owner or Source(max(self.sources, default=0) + 1, *file.key)
        source = replace(source, signature=file.signature, size_bytes=file.size_bytes, digest=digest)
        if not same_settings:
            source = replace(
                source, read_settings=file.read_settings, cursor=None, date_order=None, is_outdated=False
            )
        copies = [] if source.cursor else self._copies_within(file)
        loaded, rows, warnings = load_file(
            self.station, self.store, file, source, copies, self._date_order(file)
        )
        self.owners[file.key] = loaded
        self.intake.warnings.update(warnings)
        for gone in [one for one in self.sources.values() if one.file == loaded.file or one in copies]:
            del self.sources[gone.id]
        self.sources |= {one.id: one for one in ledger.sources(self.store, loaded.file)}
        if owner and not same_settings:
            self.intake.read_again.append(loaded.file)
        else:
            self.intake.rows_by_file[loaded.file] = rows

    def _copies_within(self, file: LogFile) -> list[Source]:
        """Gone files of this log that the file holds in full. Reading it makes them redundant."""
        strays = (source for source in self._strays() if self._begins_with(file, source))
        return [source for source in strays if log_of(source.read_settings).files == file.log.files]

    def _review_gone_files(self) -> None:
        """Give their samples the new stamp, scale or unit. Any other change would need the file again."""
        current_settings = [read_settings_of(log, self.station) for log in self.station.logs]
        for source in self._strays():
            heirs = [read_settings for read_settings in current_settings if _is_of_log(source, read_settings)]
            fitting = next(
                (
                    read_settings
                    for read_settings in heirs
                    if reads_alike(source.read_settings, read_settings)
                ),
                None,
            )
            is_outdated = bool(heirs) and fitting is None
            read_settings = (
                source.read_settings
                if source.read_settings in current_settings
                else fitting or source.read_settings
            )
            if (read_settings, is_outdated) != (source.read_settings, source.is_outdated):
                with self.store.transaction():
                    self._save(replace(source, read_settings=read_settings, is_outdated=is_outdated))
                    mark_source_stale(self.station, self.store, source.id)
            if is_outdated:
                self.intake.needed_but_gone.append(source.file)

    def _save(self, source: Source) -> Source:
        ledger.save_source(self.store, source)
        self.sources[source.id] = source
        return source


def _is_of_log(source: Source, read_settings: str) -> bool:
    pattern = log_of(read_settings).files
    return pattern == log_of(source.read_settings).files or fnmatch(source.file, pattern)
