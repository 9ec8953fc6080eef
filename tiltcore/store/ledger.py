"""The ledger of files, and the samples that each gave."""

from dataclasses import astuple, dataclass, fields

from schemas.settings import StampMark
from tiltcore.store.connection import Store

FileKey = tuple[str, int]  # the path from the station's folder, and which of the logs that match it


@dataclass(frozen=True)
class Source:
    """A row of internal.sources: one content of one file."""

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

    @property
    def key(self) -> FileKey:
        return self.file, self.log_rank


def sources(store: Store, file: str | None = None) -> list[Source]:
    """Of one file, or of all."""
    columns = ", ".join(field.name for field in fields(Source))
    sql = f"SELECT {columns} FROM internal.sources WHERE file = coalesce(?, file) ORDER BY id"
    return [Source(*row) for row in store.rows(sql, [file])]


def save_source(store: Store, source: Source) -> None:
    values = astuple(source)
    with store.transaction():
        store.execute("DELETE FROM internal.sources WHERE id = ?", [source.id])
        store.execute(f"INSERT INTO internal.sources VALUES ({', '.join('?' * len(values))})", values)


def delete_source(store: Store, source_id: int) -> None:
    delete_rows(store, source_id)
    store.execute("DELETE FROM internal.sources WHERE id = ?", [source_id])


def held_attempts(store: Store) -> dict[FileKey, str]:
    """What each held file looked like when it was last tried."""
    return {(file, rank): attempt for file, rank, attempt, _ in store.rows("SELECT * FROM internal.held")}


def held_files(store: Store) -> list[tuple[str, str]]:
    """Each held file, with the reason."""
    return store.rows("SELECT file, min(reason) FROM internal.held GROUP BY file ORDER BY file")


def hold(store: Store, key: FileKey, attempt: str, reason: str) -> None:
    with store.transaction():
        release(store, key)
        store.execute("INSERT INTO internal.held VALUES (?, ?, ?, ?)", [*key, attempt, reason])


def release(store: Store, key: FileKey) -> None:
    store.execute("DELETE FROM internal.held WHERE file = ? AND log_rank = ?", key)


def channel_ids(store: Store) -> dict[str, int]:
    return dict(store.rows("SELECT name, id FROM internal.channels"))


def add_channels(store: Store, names: tuple[str, ...]) -> dict[str, int]:
    """Give each new channel an id and a column of samples. Returns every channel's id."""
    known = channel_ids(store)
    with store.transaction():
        for name in names:
            if name not in known:
                known[name] = len(known) + 1
                store.execute("INSERT INTO internal.channels VALUES (?, ?)", [known[name], name])
                store.execute(f"ALTER TABLE internal.samples ADD COLUMN v{known[name]} DOUBLE")
    return known


def delete_rows(store: Store, source_id: int, from_line: int = 0) -> int:
    """Returns how many samples went."""
    store.execute("DELETE FROM internal.rejections WHERE source = ? AND line >= ?", [source_id, from_line])
    return int(
        store.value("DELETE FROM internal.samples WHERE source = ? AND line >= ?", [source_id, from_line])
    )


def supersede(store: Store, old_id: int, new_id: int) -> int:
    """Delete the old source's samples at the stamps that the new one has. Returns how many went."""
    return int(
        store.value(
            """DELETE FROM internal.samples
            WHERE source = ? AND stamp_ms IN (SELECT stamp_ms FROM internal.samples WHERE source = ?)""",
            [old_id, new_id],
        )
    )


def stamp_span_ms(store: Store, source_id: int | None = None, from_line: int = 0) -> tuple[int, int] | None:
    """The first and last stamp of one source, or of all."""
    where, parameters = (
        ("", []) if source_id is None else ("WHERE source = ? AND line >= ?", [source_id, from_line])
    )
    first, last = store.rows(
        f"SELECT min(stamp_ms), max(stamp_ms) FROM internal.samples {where}", parameters
    )[0]
    return None if first is None else (first, last)


def rejections_of(store: Store, files: list[str]) -> tuple[str, int, str, int] | None:
    """The first rejected row of these files, as file, line and reason, and how many there are."""
    sql = "SELECT *, count(*) OVER () FROM rejected WHERE file IN (SELECT unnest(?)) ORDER BY file, line LIMIT 1"
    return next(iter(store.rows(sql, [files])), None) if files else None


def first_conflict(store: Store, first_day: int, last_day: int) -> tuple[int, str, int, str, int, int] | None:
    """Its start, the kept file and line, the other file and line, and how many conflicts these days have."""
    sql = """SELECT start_s, kept.file, kept_line, other.file, other_line, count(*) OVER () FROM internal.conflicts
        JOIN internal.sources kept ON kept_source = kept.id JOIN internal.sources other ON other_source = other.id
        WHERE day BETWEEN ? AND ? ORDER BY 1, 2, 3, 4, 5 LIMIT 1"""
    return next(iter(store.rows(sql, [first_day, last_day])), None)
