"""Changes a local copy so that a kill leaves it whole, and so that no row that was fetched is lost."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from itertools import count, islice
from pathlib import Path

from schemas.errors import LogError
from schemas.settings import Log
from tiltcore.sources.job import Job
from tiltcore.sources.names import earlier_path

_BLOCK_BYTES = 1 << 20
_LARGEST_WRITE_BYTES = 1 << 16  # up to this, rows are added in place by one write, and the file is not copied
_LARGEST_EARLIER_BYTES = (
    8 << 20
)  # a ring buffer loses rows at every pass; they are gathered in files of this size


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
    if size_bytes and len(rows) <= _LARGEST_WRITE_BYTES:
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
    if size_of(copy) and size_of(rows) - start <= _LARGEST_WRITE_BYTES:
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
        if copy.exists() and _begins_with(copy, new):  # unchanged, or cut short
            new.unlink()
            return
        if size_of(copy) and not any(_begins_with(other, copy) for other in (new, *others)):
            _keep_lost_rows(job, log, copy, new)
        move_into_place(new, copy)


def set_aside(job: Job, copy: Path) -> None:
    """Rename `copy` to the next earlier file."""
    earlier = earlier_path(copy, _last_earlier_number(copy) + 1)
    copy.rename(earlier)
    job.messages.append(
        f"{copy.name} has been replaced at its source. The old one is kept as {earlier.name}."
    )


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


def _keep_lost_rows(job: Job, log: Log, copy: Path, new: Path) -> None:
    """Keep the rows whose stamps `new` lacks. The others are superseded, as they are in a local file.

    What is kept is read back. If that gives other stamps, as with a workbook, the whole copy is kept.
    """
    import numpy as np

    from tiltcore.arrays import Ints
    from tiltcore.logs import read_log

    trial = job.work_folder / "trial" / copy.name  # a log's dates may come from its name
    trial.parent.mkdir(exist_ok=True)

    def lines_and_stamps(path: Path) -> tuple[Ints, Ints]:
        pairs = [(batch.lines, batch.stamps_ms) for batch in read_log(path, log, job.zone).batches()]
        return np.concatenate([np.empty((2, 0), np.int64), *map(np.array, pairs)], axis=1)  # type: ignore[return-value]

    try:
        lines, stamps_ms = lines_and_stamps(copy)
        shutil.copyfile(new, trial)
        is_superseded = np.isin(stamps_ms, lines_and_stamps(trial)[1])
        if len(lines) and is_superseded.all():
            return
        superseded = set(lines[is_superseded].tolist())
        with trial.open("wb") as file:
            file.writelines(line for number, line in enumerate(_lines(copy), 1) if number not in superseded)
        if len(lines) and np.array_equal(lines_and_stamps(trial)[1], stamps_ms[~is_superseded]):
            _add_to_earlier(job, copy, trial, header=b"".join(islice(_lines(copy), int(lines.min()) - 1)))
        else:
            set_aside(job, copy)
    except LogError:
        set_aside(job, copy)
    finally:
        trial.unlink(missing_ok=True)


def _add_to_earlier(job: Job, copy: Path, lost: Path, header: bytes) -> None:
    number = _last_earlier_number(copy)
    last = earlier_path(copy, number)
    if (
        number
        and 0 < size_of(last) <= _LARGEST_EARLIER_BYTES - size_of(lost)
        and _is_plain_table(lost, header)
        and _is_plain_table(last, header)
    ):
        append_file(job, last, lost, len(header))
        return
    earlier = earlier_path(copy, number + 1)
    move_into_place(lost, earlier)
    job.messages.append(f"{copy.name} has lost rows at its source. They are kept in {earlier.name}.")


def _is_plain_table(path: Path, header: bytes) -> bool:
    """Whether a file is `header` and then whole lines of text, so that another like it can follow."""
    content = path.read_bytes()
    return bool(header) and content.startswith(header) and content.endswith(b"\n") and b"\0" not in content


def _last_earlier_number(copy: Path) -> int:
    return next(number for number in count() if not earlier_path(copy, number + 1).exists())


def _lines(path: Path) -> Iterator[bytes]:
    with path.open(encoding="latin-1", newline="") as file:  # splits at any line end, and changes no byte
        for line in file:
            yield line.encode("latin-1")
