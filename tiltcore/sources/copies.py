"""Changes a local copy so that a kill leaves it whole, and so that no row that was fetched is lost."""

import errno
import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from schemas.settings import Log
from tiltcore.sources.job import Job
from tiltcore.sources.names import earlier_path, last_earlier_number

LARGEST_WRITE_BYTES = 1 << 16  # up to this, rows are added in place by one write, and the file is not copied
_BLOCK_BYTES = 1 << 20
_LONGEST_NOTICE_BYTES = 4096
_STAMP_OR_BINARY = re.compile(rb"\d(?:[^\d\n]*\d){4}|[\x00-\x08]")  # any row has five digits


def size_of(path: Path) -> int:
    """Return a file's size in bytes, or 0 if there is none."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def read_bytes(path: Path, start: int, length: int = -1) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(length)


def append(job: Job, copy: Path, rows: bytes) -> None:
    """Add `rows` to the end of `copy`: all of them or none."""
    job.answered()
    size_bytes = size_of(copy)
    if size_bytes and len(rows) <= LARGEST_WRITE_BYTES:
        with copy.open("ab", buffering=0) as file:
            if file.write(rows) != len(rows):
                file.truncate(size_bytes)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(copy))
        return
    unfinished = job.work_folder / "rows.part"
    unfinished.write_bytes(rows)
    append_file(job, copy, unfinished)
    unfinished.unlink()


def append_file(job: Job, copy: Path, rows: Path, start: int = 0) -> None:
    """Add the file `rows`, from byte `start` on, to the end of `copy`: all of it or none."""
    if size_of(copy) and size_of(rows) - start <= LARGEST_WRITE_BYTES:
        append(job, copy, read_bytes(rows, start))
        return
    with job.working_locally():
        longer = job.work_folder / "longer.part"
        longer.unlink(missing_ok=True)
        if copy.exists():
            shutil.copyfile(copy, longer)
        with longer.open("ab") as target, rows.open("rb") as source:
            source.seek(start)
            shutil.copyfileobj(source, target)
        move_into_place(longer, copy)


def replace(job: Job, log: Log, copy: Path, new: Path, others: Iterable[Path] = ()) -> None:
    """Move the file `new` to `copy`. Rows that only the old copy holds are first kept in an earlier file.

    `others` are copies that may hold the old one in full, as after a rotation on the far side.
    """
    with job.working_locally():
        if copy.exists() and _begins_with(copy, new):
            if size_of(new) < size_of(copy):
                job.tell(f"{copy.name} was cut short at its source. Its copy keeps all its rows.")
            new.unlink()
            return
        if _may_hold_rows(copy) and not any(_begins_with(other, copy) for other in (new, *others)):
            from tiltcore.sources.earlier import keep_lost_rows  # heavy, and seldom needed

            keep_lost_rows(job, log, copy, new)
        move_into_place(new, copy)


def add_earlier_file(job: Job, copy: Path, rows: Path) -> None:
    """Move the file `rows`, which may be `copy` itself, to the next earlier file of `copy`."""
    earlier = earlier_path(copy, last_earlier_number(copy) + 1)
    move_into_place(rows, earlier)
    job.tell(f"{copy.name} was replaced at its source. Its earlier rows are kept in {earlier.name}.")


def move_into_place(finished: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    with finished.open("ab") as file:
        os.fsync(file.fileno())  # or a power cut could leave an empty file under the new name
    try:
        finished.replace(copy)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise OSError(error.errno, error.strerror, str(copy)) from None
        beside = copy.with_name(f".{copy.name}.part")  # the inbox is on another disk
        shutil.copyfile(finished, beside)
        move_into_place(beside, copy)
        finished.unlink()


def _begins_with(path: Path, prefix: Path) -> bool:
    if size_of(path) < size_of(prefix):
        return False
    with path.open("rb") as file, prefix.open("rb") as start:
        while block := start.read(_BLOCK_BYTES):
            if file.read(len(block)) != block:
                return False
    return True


def _may_hold_rows(path: Path) -> bool:
    """False for an empty file, or a server's notice such as "Try again later"."""
    size_bytes = size_of(path)
    return size_bytes > _LONGEST_NOTICE_BYTES or bool(
        size_bytes and _STAMP_OR_BINARY.search(path.read_bytes())
    )
