"""Keeps the rows that a remote file no longer holds, in earlier files beside its copy.

So the inbox alone gives the same tables as the store, however often the remote file was rotated.
"""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import tzinfo
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from schemas.errors import LogError
from schemas.settings import Log
from tiltcore.arrays import Ints
from tiltcore.sources.copies import (
    add_earlier_file,
    append_file,
    earlier_path,
    last_earlier_number,
    move_into_place,
    size_of,
)
from tiltcore.sources.job import Job

_GATHERED_BYTES = 1 << 20  # a ring buffer loses rows at every pass; they are gathered in files of this size
_BLOCK_BYTES = 1 << 20
_LONGEST_NOTICE_BYTES = 4096
_STAMP_OR_BINARY = re.compile(rb"\d(?:[^\d\n]*\d){4}|[\x00-\x08]")  # any row has five digits


def replace_copy(job: Job, log: Log, copy: Path, new: Path, others: Iterable[Path] = ()) -> None:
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
            _keep_lost_rows(job, log, copy, new)
        move_into_place(new, copy)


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


def _keep_lost_rows(job: Job, log: Log, copy: Path, new: Path) -> None:
    """Keep the rows of `copy` whose stamps `new` lacks. The others are superseded, as in a local file."""
    trial = job.work_folder / "trial" / copy.name  # a log's dates may come from its name
    trial.parent.mkdir(exist_ok=True)
    try:
        _keep(job, log, copy, new, trial)
    except LogError:
        add_earlier_file(job, copy, copy)
    finally:
        trial.unlink(missing_ok=True)


class _Rows(NamedTuple):
    """Each row's line number, its stamp, and a hash of its stamp and values."""

    lines: Ints
    stamps_ms: Ints
    hashes: Ints


def _keep(job: Job, log: Log, copy: Path, new: Path, trial: Path) -> None:
    """Lines are taken out, and the rest is read back. If that gives other rows, as with a workbook, all is kept."""
    shutil.copyfile(new, trial)
    new_stamps_ms = _read(trial, log, job.zone).stamps_ms
    log, old = _read_any_column(copy, log, job.zone)
    last = earlier_path(copy, last_earlier_number(copy))
    is_lost, kept_hashes = ~np.isin(old.stamps_ms, new_stamps_ms), np.empty(0, np.int64)
    with suppress(LogError, FileNotFoundError):
        kept_hashes = _read(last, log, job.zone).hashes
        is_lost &= ~np.isin(old.hashes, kept_hashes)
    if len(old.lines) and not is_lost.any():
        return
    dropped = set(old.lines[~is_lost].tolist())

    def reads_back(lines: Iterable[bytes], hashes: Ints) -> bool:
        with trial.open("wb") as file:
            file.writelines(lines)
        with suppress(LogError):
            return np.array_equal(_read(trial, log, job.zone).hashes, hashes)
        return False

    def lost_lines() -> Iterator[bytes]:
        return (line for number, line in enumerate(_lines(copy), 1) if number not in dropped)

    if len(old.lines) and len(kept_hashes) and size_of(last) < _GATHERED_BYTES:
        header_lines, kept = int(old.lines.min()) - 1, last.read_bytes()
        gathered = chain([kept], islice(lost_lines(), header_lines, None))
        has_same_header = kept.startswith(b"".join(islice(_lines(copy), header_lines)))
        if has_same_header and reads_back(gathered, np.concatenate([kept_hashes, old.hashes[is_lost]])):
            append_file(job, last, trial, len(kept))
            return
    is_trimmed = bool(dropped) and reads_back(lost_lines(), old.hashes[is_lost])
    add_earlier_file(job, copy, trial if is_trimmed else copy)


def _read(path: Path, log: Log, zone: tzinfo) -> _Rows:
    import pandas as pd  # these are slow to import, and a file that only grows has no need of them

    from tiltcore.logs import read_log

    parts = [np.empty((3, 0), np.int64)]
    # Where a file cannot tell day from month, either order serves to compare rows.
    for batch in read_log(path, log, zone, date_order="dmy").batches():
        frame = pd.DataFrame(batch.values, index=batch.stamps_ms)
        hashes = pd.util.hash_pandas_object(frame).to_numpy().view(np.int64)
        parts.append(np.array([batch.lines, batch.stamps_ms, hashes]))
    return _Rows(*np.concatenate(parts, axis=1))


def _read_any_column(path: Path, log: Log, zone: tzinfo) -> tuple[Log, _Rows]:
    """An old copy may lack a column that has since been added. Returns the settings that could read it."""
    narrower = (log.model_copy(update={"columns": {name: column}}) for name, column in log.columns.items())
    for settings in (log, *narrower):
        with suppress(LogError):
            return settings, _read(path, settings, zone)
    raise LogError("None of its columns can be read.")


def _lines(path: Path) -> Iterator[bytes]:
    with path.open(encoding="latin-1", newline="") as file:  # splits at any line end, and changes no byte
        for line in file:
            yield line.encode("latin-1")
