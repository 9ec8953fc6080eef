"""The local copies: named so that the `files` pattern finds them, and changed so that a kill leaves them whole."""

import errno
import glob
import os
import re
import shutil
import string
from collections.abc import Collection
from fnmatch import fnmatch
from pathlib import Path, PurePath

from schemas.settings import SETTINGS_FILE, Log
from tiltcore.sources.job import Job
from tiltcore.sources.source import SourceError, short_digest, source_key

WILDCARD = re.compile(r"\*+|\?|\[!?.[^\]]*\]")
UNFINISHED_SUFFIXES = (".part", ".partial", ".crdownload", ".filepart", ".tmp")
_UNSAFE = re.compile(r'[\x00-\x1f\x7f\\:*?"<>|\ud800-\udfff]|^[.~ ]|[. ]$')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_EARLIER = re.compile(r"-earlier(\d{4,})")
_STATION_FILES = (SETTINGS_FILE, "tiltcore.duckdb", "prefect.", "pyproject.toml")
_LONGEST_NAME_BYTES = 150  # leaves room for what is added to it
LARGEST_WRITE_BYTES = 1 << 16  # up to this, rows are added in place by one write, and the file is not copied


def copies_of(job: Job, name: str) -> dict[Path, Log]:
    """Return the local path of a source's only file, for each log that reads it."""
    return {local_path(job, log, name): log for log in job.logs}


def copies_of_each(job: Job, names: Collection[str], known: Collection[str]) -> dict[Path, tuple[str, Log]]:
    """Return the local paths of a folder's files, each with its remote name and the log that reads it.

    Where the patterns match some of the names, or of those `known` from earlier passes, they choose the files:
    "*_Min.dat" takes X_Min.dat and X_Min.dat.backup, and leaves X_Status.dat. Otherwise all are renamed to fit.
    """

    def is_chosen(name: str, log: Log) -> bool:
        return fnmatch(_safe(name), PurePath(log.files).name + "*")

    patterns_choose = any(is_chosen(name, log) for log in job.logs for name in (*names, *known))
    copies: dict[Path, tuple[str, Log]] = {}
    for log in job.logs:
        for name in names:
            if is_chosen(name, log) or not patterns_choose:
                other = copies.setdefault(local_path(job, log, name), (name, log))[0]
                if other != name:
                    raise SourceError(
                        f'files = "{log.files}" leaves one name for both {other} and {name}. '
                        'Use a wider pattern, such as "inbox/*".'
                    )
    return copies


def local_path(job: Job, log: Log, remote_name: str) -> Path:
    """Return the path for a remote name, which is kept where the pattern allows."""
    folder, pattern = _folder_and_pattern(log.files)
    name = _fitted(_safe(remote_name), pattern)
    rivals = [rival for rival_folder, rival in map(_folder_and_pattern, job.rivals) if rival_folder == folder]
    is_ours = name.lower().startswith(_STATION_FILES)
    if is_ours or any(fnmatch(name, rival) for rival in rivals):
        tagged = _fitted(f"{source_key(log)[:6]}-{_safe(remote_name)}", pattern)
        if tagged == name and (is_ours or pattern in rivals):
            raise SourceError(
                f'files = "{log.files}" is in use already. Give this source a folder of its own.'
            )
        name = tagged
    return job.folder / folder / name


def earlier_path(copy: Path, number: int) -> Path:
    """Return the path for rows that the remote file no longer holds. It sorts first, so newer values win."""
    suffix = "".join(copy.suffixes[-2 if copy.suffix == ".gz" else -1 :])
    return copy.with_name(f"{copy.name.removesuffix(suffix)}-earlier{number:04}{suffix}")


def last_earlier_number(copy: Path) -> int:
    """Return the highest number among the earlier files of `copy`, or 0."""
    paths = copy.parent.glob("*-earlier[0-9]*")
    numbers = ((int(number), path) for path in paths for number in _EARLIER.findall(path.name))
    return max((number for number, path in numbers if path == earlier_path(copy, number)), default=0)


def earlier_files(folder: Path, pattern: str) -> list[str]:
    """Return the earlier files of the copies that `pattern` matches, as `glob` names them from `folder`.

    "*.dat" finds them by itself, but "*_Min.dat" and a plain name do not.
    """
    parent, name = os.path.split(pattern)
    found = glob.glob(os.path.join(parent, "*-earlier[0-9]*"), root_dir=folder, recursive=True)  # noqa: PTH118, PTH207
    return [one for one in found if fnmatch(_EARLIER.sub("", PurePath(one).name), name)]


def _folder_and_pattern(files: str) -> tuple[Path, str]:
    """A folder that `files` reaches, and its pattern for the names in it."""
    path = PurePath(files)
    return Path(*(_filled(part, "fetched") for part in path.parent.parts if part != "**")), path.name


def _safe(remote_name: str) -> str:
    """One plain file name, on Linux and Windows alike. Names that had to be changed stay distinct."""
    name = remote_name.replace("/", "_")
    is_plain = not (_UNSAFE.search(name) or _WINDOWS_DEVICE.match(name) or name.endswith(UNFINISHED_SUFFIXES))
    if name and is_plain and len(name.encode()) <= _LONGEST_NAME_BYTES:
        return name
    cleaned = _UNSAFE.sub("_", name).encode()[-_LONGEST_NAME_BYTES:].decode(errors="ignore")
    return f"{short_digest(remote_name)[:8]}-{cleaned}" + (
        "_" if cleaned.endswith(UNFINISHED_SUFFIXES) else ""
    )


def _fitted(name: str, pattern: str) -> str:
    """`name` if it matches; or with the pattern's extension; or else set into the pattern."""
    with_extension = name + _filled(PurePath(pattern).suffix, "")
    return next((one for one in (name, with_extension) if fnmatch(one, pattern)), _filled(pattern, name))


def _filled(pattern: str, text: str) -> str:
    """A name that matches `pattern`, with `text` in place of its first star."""
    texts = iter([text])

    def example(wildcard: re.Match[str]) -> str:
        if wildcard[0].startswith("*"):
            return next(texts, "")
        candidates = string.digits + string.ascii_letters + wildcard[0]
        return next((char for char in candidates if fnmatch(char, wildcard[0])), "_")

    return WILDCARD.sub(example, pattern)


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
