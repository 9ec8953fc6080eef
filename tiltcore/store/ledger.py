"""The ledger: each version of each log file, the samples that it gave, and the files that are held."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

from schemas.settings import StampMark
from tiltcore.store.connection import Columns, Store, columns_of
from tiltcore.store.readings import add_reading_columns, define_readings_view

FileKey = tuple[str, int]  # the path from the station's folder, and which of the logs that match it


@dataclass(frozen=True)
class FileVersion:
    """A row of internal.sources: one version of one file. schemas/sql/10_samples.sql describes the fields."""

    id: int
    file: str
    log_rank: int
    is_latest: bool = True
    signature: str = ""
    size_bytes: int = 0
    digest: str = ""
    read_settings: str = ""
    units: str = "{}"
    default_stamp: StampMark = "end"
    date_order: str | None = None
    cursor: str | None = None
    row_count: int = 0
    is_outdated: bool = False
    first_ms: int | None = None
    last_ms: int | None = None
    removed_from_ms: int | None = None
    early_from_ms: int | None = None
    read_by: str | None = None
    is_clock_reset: bool = False

    @property
    def key(self) -> FileKey:
        return self.file, self.log_rank

    @property
    def span_ms(self) -> tuple[int, int] | None:
        """The first and last stamp, or None if it has no samples."""
        return None if self.first_ms is None or self.last_ms is None else (self.first_ms, self.last_ms)


class HeldFile(NamedTuple):
    file: str
    reason: str


class RejectedRows(NamedTuple):
    """How many rows were rejected, and the first of them."""

    total: int
    file: str
    line: int
    reason: str


class Conflicts(NamedTuple):
    """How many values conflict, the first conflict, and every file that has a part in one."""

    total: int
    start_s: int
    kept_file: str
    kept_line: int
    other_file: str
    other_line: int
    files: list[str]


_SOURCE_COLUMNS = [field.name for field in fields(FileVersion)]


def sources(store: Store, file: str | None = None) -> list[FileVersion]:
    """Return the versions of one file, or of all, oldest first."""
    return _sources_where(store, "file = coalesce(?, file)", file)


def sources_by_id(store: Store, ids: set[int]) -> list[FileVersion]:
    return _sources_where(store, "id IN ?::INTEGER[]", sorted(ids))


def _sources_where(store: Store, condition: str, parameter: object) -> list[FileVersion]:
    sql = f"SELECT {', '.join(_SOURCE_COLUMNS)} FROM internal.sources WHERE {condition} ORDER BY id"
    return [FileVersion(*row) for row in store.rows(sql, [parameter])]


def logged_channels(store: Store) -> set[str]:
    """Return the channels of which any file's samples are stored."""
    rows = store.rows("SELECT DISTINCT units FROM internal.sources")
    return {name for (units,) in rows for name in json.loads(units)}


def save_sources(store: Store, *saved: FileVersion) -> None:
    """Add these rows to the ledger, in place of any with the same ids."""
    columns = [[getattr(source, name) for source in saved] for name in _SOURCE_COLUMNS]
    values = ", ".join(f"unnest(?) AS {name}" for name in _SOURCE_COLUMNS)
    if saved:
        with store.transaction():
            store.execute("DELETE FROM internal.sources WHERE id IN (SELECT unnest(?))", columns[:1])
            store.execute(f"INSERT INTO internal.sources BY NAME SELECT {values}", columns)


def save_reading_settings(store: Store, source: FileVersion) -> None:
    sql = "UPDATE internal.sources SET read_settings = ?, units = ?, is_outdated = ? WHERE id = ?"
    store.execute(sql, [source.read_settings, source.units, source.is_outdated, source.id])


def mark_clock_resets(store: Store, source_ids: set[int]) -> None:
    """Set `is_clock_reset` for these sources, and clear it for all others."""
    store.execute(
        "UPDATE internal.sources SET is_clock_reset = list_contains(?::INTEGER[], id)", [list(source_ids)]
    )


def delete_source(store: Store, source_id: int) -> None:
    delete_lines(store, source_id)
    store.execute("DELETE FROM internal.sources WHERE id = ?", [source_id])


def recounted(store: Store, source: FileVersion) -> FileVersion:
    """Return the source with the count and the span of the samples that are stored for it."""
    sql = "SELECT count(*), min(stamp_ms), max(stamp_ms) FROM internal.samples WHERE source = ?"
    row_count, first_ms, last_ms = store.rows(sql, [source.id])[0]
    return replace(source, row_count=row_count, first_ms=first_ms, last_ms=last_ms)


def combine_sources(store: Store, into: FileVersion, others: Sequence[FileVersion]) -> FileVersion:
    """Give `into` the samples of the others, and delete those. Return it; it no longer stands for any file's bytes."""
    ids = [source.id for source in others]
    among = (
        f"BETWEEN {min(ids):d} AND {max(ids):d} AND source IN (SELECT unnest($1))"  # the range skips blocks
    )
    store.execute(f"UPDATE internal.samples SET source = $2 WHERE source {among}", [ids, into.id])
    store.execute(f"DELETE FROM internal.rejections WHERE source {among}", [ids])
    store.execute("DELETE FROM internal.sources WHERE id IN (SELECT unnest(?))", [ids])
    stamps_ms = [stamp_ms for source in (into, *others) for stamp_ms in source.span_ms or ()]
    row_count = sum(source.row_count for source in (into, *others))
    combined = replace(into, digest="", row_count=row_count, first_ms=min(stamps_ms), last_ms=max(stamps_ms))
    save_sources(store, combined)
    return combined


def held_attempts(store: Store) -> dict[FileKey, str]:
    """Return a digest of each held file's state and settings when it was last tried."""
    return {(file, rank): attempt for file, rank, attempt, _ in store.rows("SELECT * FROM internal.held")}


def held_files(store: Store) -> list[HeldFile]:
    sql = "SELECT file, min(reason) FROM internal.held GROUP BY file ORDER BY file"
    return [HeldFile(*row) for row in store.rows(sql)]


def hold(store: Store, key: FileKey, attempt: str, reason: str) -> None:
    with store.transaction():
        release(store, key)
        store.execute("INSERT INTO internal.held VALUES (?, ?, ?, ?)", [*key, attempt, reason])


def release(store: Store, key: FileKey) -> None:
    store.execute("DELETE FROM internal.held WHERE file = ? AND log_rank = ?", key)


def channel_ids(store: Store) -> dict[str, int]:
    return dict(store.rows("SELECT name, id FROM internal.channels"))


def add_channels(store: Store, names: tuple[str, ...]) -> dict[str, int]:
    """Give each new channel an id, and its columns of samples and readings. Return every channel's id."""
    known = channel_ids(store)
    if new := [name for name in dict.fromkeys(names) if name not in known]:
        with store.transaction():
            for name in new:
                known[name] = len(known) + 1
                store.execute("INSERT INTO internal.channels VALUES (?, ?)", [known[name], name])
                store.execute(f"ALTER TABLE internal.samples ADD COLUMN v{known[name]} DOUBLE")
                add_reading_columns(store, known[name])
            define_readings_view(store)
    return known


def copy_channel(store: Store, source_id: int, from_id: int, to_id: int) -> None:
    """Give a source's samples of one channel to another channel too."""
    store.execute(f"UPDATE internal.samples SET v{to_id:d} = v{from_id:d} WHERE source = ?", [source_id])


def samples_of(store: Store, source_ids: Sequence[int], span_ms: tuple[int, int]) -> Columns:
    """Return these sources' samples between two stamps, both included, in file order."""
    sql = f"""SELECT * FROM internal.samples WHERE stamp_ms BETWEEN {span_ms[0]:d} AND {span_ms[1]:d}
        AND source IN (SELECT unnest(?)) ORDER BY source, line"""
    return columns_of(store, sql, [list(source_ids)])


def delete_lines(store: Store, source_id: int, from_line: int = 0) -> int:
    """Delete a source's samples and rejections from a line on. Return the number of samples."""
    store.execute("DELETE FROM internal.rejections WHERE source = ? AND line >= ?", [source_id, from_line])
    sql = "DELETE FROM internal.samples WHERE source = ? AND line >= ?"
    return int(store.value(sql, [source_id, from_line]))


def delete_stamps(store: Store, source_id: int, from_ms: int) -> int:
    """Delete a source's samples from a stamp on. Return their number."""
    return int(
        store.value("DELETE FROM internal.samples WHERE source = ? AND stamp_ms >= ?", [source_id, from_ms])
    )


def delete_superseded(store: Store, old: FileVersion, new: FileVersion) -> int:
    """Delete the old source's samples at the stamps that the new one has. Return their number."""
    sql = """DELETE FROM internal.samples WHERE source = ? AND stamp_ms BETWEEN ? AND ?
        AND stamp_ms IN (SELECT stamp_ms FROM internal.samples WHERE source = ?)"""
    return int(store.value(sql, [old.id, new.first_ms, new.last_ms, new.id]))


def delete_rejections(store: Store, source_id: int) -> None:
    store.execute("DELETE FROM internal.rejections WHERE source = ?", [source_id])


def add_rejection(store: Store, source_id: int, line: int, reason: str) -> None:
    store.execute("INSERT INTO internal.rejections VALUES (?, ?, ?)", [source_id, line, reason])


def delete_replaced_values(store: Store, file: str) -> None:
    store.execute("DELETE FROM internal.replaced_values WHERE file = ?", [file])


def stamp_span_ms(store: Store, source_id: int | None = None, from_line: int = 0) -> tuple[int, int] | None:
    """Return the first and last stamp of one source from a line on, or of all the samples that are used."""
    if source_id is None:
        rows = store.rows("SELECT min(first_ms), max(last_ms) FROM internal.sources WHERE NOT is_clock_reset")
    else:
        sql = "SELECT min(stamp_ms), max(stamp_ms) FROM internal.samples WHERE source = ? AND line >= ?"
        rows = store.rows(sql, [source_id, from_line])
    first_ms, last_ms = rows[0]
    return None if first_ms is None else (first_ms, last_ms)


def rejected_rows(store: Store, files: list[str]) -> RejectedRows | None:
    sql = "SELECT count(*) OVER (), * FROM rejected WHERE file IN (SELECT unnest(?)) ORDER BY file, line LIMIT 1"
    rows = store.rows(sql, [files]) if files else []
    return RejectedRows(*rows[0]) if rows else None


def conflicts_between(store: Store, first_day: int, last_day: int) -> Conflicts | None:
    rows = store.rows(
        """WITH found AS (
            SELECT start_s, kept.file AS kept_file, kept_line, other.file AS other_file, other_line
            FROM internal.conflicts
            JOIN internal.sources kept ON kept_source = kept.id JOIN internal.sources other ON other_source = other.id
            WHERE day BETWEEN ? AND ?
        )
        SELECT (SELECT count(*) FROM found), *,
            (SELECT list_sort(list(DISTINCT kept_file) || list(DISTINCT other_file)) FROM found)
        FROM (FROM found ORDER BY ALL LIMIT 1)""",
        [first_day, last_day],
    )
    return Conflicts(*rows[0]) if rows else None
