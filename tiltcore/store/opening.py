"""Opens a station's store, and makes or migrates it. A lock file lets one run write at a time.

schemas/sql/*.sql make a new store. schemas/sql/migrations/N_*.sql change the tables of format N - 1 into those of
format N. A migration makes the views anew, so its scripts leave them out.
"""

import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from schemas.errors import TiltcoreError, TransientError, UsageError
from schemas.settings import Station
from tiltcore.store.connection import Store
from tiltcore.store.readings import define_readings_view, move_format_1_readings

FORMAT_VERSION = 2


def create_tables(store: Store) -> None:
    with store.transaction():
        for script in _scripts("sql"):
            store.execute(script)
        store.set_meta("format_version", str(FORMAT_VERSION))


def format_of(store: Store) -> int:
    return int(store.get_meta("format_version") or 0)


def migrate(store: Store) -> None:
    """Apply every step in one transaction, so that a crash leaves the old format whole."""
    with store.transaction():
        for version in range(format_of(store) + 1, FORMAT_VERSION + 1):
            _change_tables(store, version)
        for script in _scripts("sql"):
            for statement in duckdb.extract_statements(script):
                _, is_view, definition = statement.query.partition("CREATE VIEW ")
                if is_view:
                    store.execute(f"CREATE OR REPLACE VIEW {definition}")
        define_readings_view(store)
        store.set_meta("format_version", str(FORMAT_VERSION))


def _change_tables(store: Store, version: int) -> None:
    for script in _scripts("sql/migrations", f"{version}_"):
        store.execute(script)
    if version == 2:
        move_format_1_readings(store)


def _scripts(folder: str, prefix: str = "") -> Iterator[str]:
    for path in sorted(files("schemas").joinpath(folder).iterdir(), key=lambda path: path.name):
        if path.name.startswith(prefix) and path.name.endswith(".sql"):
            yield path.read_text(encoding="utf-8")


_LOCK_TIMEOUT_S = 3600.0
_REPACKS_PER_PASS = 1  # of row groups. DuckDB would repack a whole bulk load in the next few passes, slowly.
_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "checkpoint_threshold": "32MB",  # a checkpoint in mid-run frees memory, but leaves some blocks empty
    "python_enable_replacements": False,
    "storage_compatibility_version": "v1.2.0",  # lets users' older DuckDB clients in
    "write_buffer_row_group_count": 1,  # more take memory, and are no faster
}
_IN_USE = re.compile(
    r"set lock|used by another process|already open|different configuration|handle conflict", re.I
)
_DAMAGE = re.compile(
    r"corrupt|checksum|could not read (all|enough) bytes|serialization|not a valid DuckDB", re.I
)
_NOT_DAMAGE = re.compile(
    r"no space|too large|quota|permission|access is denied|read-only file|too many open|out of memory|stale file",
    re.I,
)


@contextmanager
def writing(station: Station) -> Iterator[Store]:
    """Yield the store, locked for this run. It is made if there is none, and migrated if it is older."""
    path = station.store_path
    with _plain_errors(path), _run_lock(path):
        if is_new := not path.exists():
            _create(path)
        else:
            # Looked at read-only first, because even opening a store to write can change its bytes.
            with _connected(path, read_only=True) as store:
                version = _known_format(store, path)
            if version < FORMAT_VERSION:
                _migrate(path, version)
        with _connected(path) as store:
            # A new store has no deleted rows to reclaim, and repacking would only leave empty blocks.
            store.execute(f"SET max_vacuum_tasks = {0 if is_new else _REPACKS_PER_PASS}")
            yield store


@contextmanager
def reading(station: Station) -> Iterator[Store]:
    """Yield the store, read-only. Keep it short: a reader holds up runs."""
    path = station.store_path
    if not path.exists():
        raise UsageError(
            f'Nothing is stored in {station.folder} yet. Run `tiltcore run "{station.folder}"` first.'
        )
    with _plain_errors(path), _connected(path, read_only=True, waits_for_runs=True) as store:
        if _known_format(store, path) == FORMAT_VERSION:
            yield store
            return
    with writing(station) as store:
        yield store


def _known_format(store: Store, path: Path) -> int:
    try:
        version = format_of(store)
    except duckdb.CatalogException:
        version = 0
    if version < 1:
        raise UsageError(f"{path} is not a tiltcore store. Move it away, and run again.")
    if version > FORMAT_VERSION:
        raise UsageError(
            f"{path} has format {version}, from a newer tiltcore; this one reads up to format "
            f"{FORMAT_VERSION}. Upgrade tiltcore. The store was not changed."
        )
    return version


def _create(path: Path) -> None:
    """Build it aside, so that a crash never leaves half a store under the real name."""
    draft = path.with_name(f".{path.name}.new")
    for leftover in (draft, Path(f"{draft}.wal"), Path(f"{path}.wal")):
        leftover.unlink(missing_ok=True)
    with _connected(draft) as store:
        create_tables(store)
        store.execute("CHECKPOINT")
    draft.replace(path)


def _migrate(path: Path, version: int) -> None:
    with _connected(path) as store:
        store.execute("CHECKPOINT")
    shutil.copyfile(path, path.with_name(f"{path.name}.format-{version}.bak"))
    with _connected(path) as store:
        migrate(store)


def _lock_of(path: Path) -> FileLock:
    return FileLock(path.with_name(".tiltcore.lock"))


@contextmanager
def _run_lock(path: Path) -> Iterator[None]:
    try:
        held = _lock_of(path).acquire(timeout=_LOCK_TIMEOUT_S)
    except Timeout:
        raise TransientError(f"Another tiltcore run has been working on {path.parent} for an hour.") from None
    with held:
        yield


def _a_run_is_working(path: Path) -> bool:
    try:
        with suppress(PermissionError), _lock_of(path).acquire(blocking=False):
            pass
    except Timeout:
        return True
    return False


@contextmanager
def _connected(path: Path, *, read_only: bool = False, waits_for_runs: bool = False) -> Iterator[Store]:
    wait_limit_s = _wait_limit_s()
    began = last_run = time.monotonic()
    while True:
        try:
            connection = duckdb.connect(path, read_only=read_only, config=_CONFIG)
            break
        except duckdb.Error as error:
            if not _IN_USE.search(str(error)):
                raise _unopened(path, error) from None
            if waits_for_runs and time.monotonic() - began < _LOCK_TIMEOUT_S and _a_run_is_working(path):
                last_run = time.monotonic()
            elif time.monotonic() - last_run >= wait_limit_s:
                raise TransientError(
                    f"{path} is held open by {_holder(error)}. Close it there, and run again."
                ) from None
            time.sleep(0.05)
    with connection:
        connection.execute("SET enable_progress_bar = false")
        yield Store(connection)


def _wait_limit_s() -> float:
    text = os.environ.get("TILTCORE_WAIT_SECONDS", "20")
    try:
        return float(text)
    except ValueError:
        raise UsageError(f'TILTCORE_WAIT_SECONDS is "{text}"; give a number of seconds.') from None


def _holder(error: duckdb.Error) -> str:
    found = re.search(r"(?:held|open) in\s+(.*?\(PID \d+\))", str(error), re.DOTALL)
    return found[1] if found else "another program"


def _cause(path: Path, error: Exception) -> str:
    """Return the error's first line without the store's path, in which any word may stand."""
    return str(error).replace(str(path), path.name).replace(str(path.parent), ".").splitlines()[0].rstrip(".")


def _unopened(path: Path, error: duckdb.Error) -> TiltcoreError:
    cause = _cause(path, error)
    if _NOT_DAMAGE.search(cause):
        return TransientError(f"{path} cannot be opened: {cause}. Nothing is lost; mend this, and run again.")
    return _damaged(path, cause)


def _damaged(path: Path, cause: str) -> TiltcoreError:
    return TiltcoreError(
        f"{path} is damaged ({cause}). Move it away, with {path.name}.wal if there is one, and then restore a backup, "
        "or run again to rebuild it from the logs in the inbox. A rebuild loses the readings of logs that are gone, "
        "the recorded moves, and the record of advice and of sent alerts."
    )


@contextmanager
def _plain_errors(path: Path) -> Iterator[None]:
    """Turn a damaged block, a full disk or a lost network share into an error with a one-line message."""
    try:
        yield
    except (OSError, duckdb.Error) as error:
        cause = _cause(path, error)
        if isinstance(error, duckdb.Error) and _DAMAGE.search(cause):
            raise _damaged(path, cause) from error
        if not isinstance(
            error, OSError | duckdb.IOException | duckdb.FatalException | duckdb.TransactionException
        ):
            raise
        raise TransientError(
            f"Could not finish in {path.parent}: {cause}. Nothing is lost; mend this, and run again."
        ) from error
