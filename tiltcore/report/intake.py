"""What became of the log files, with no absolute path in it: a report is sent to other people."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath, PureWindowsPath

from schemas.settings import Station
from tiltcore.store.connection import Store
from tiltcore.store.ledger import held_files
from tiltcore.store.report import Rows, file_counts, rejections_by_file

MOST_FILES_LISTED = 20


@dataclass(frozen=True)
class Intake:
    """`held` has file and reason. `rejections` has file, count, and the first row's line and reason."""

    files: int
    rows: int
    rejected_rows: int
    outdated_files: int
    held: list[tuple[str, str]]
    rejections: Rows


def read_intake(station: Station, store: Store) -> Intake:
    held = [(without_roots(file, station), without_roots(why, station)) for file, why in held_files(store)]
    rejections = [
        (without_roots(file, station), count, line, without_roots(why, station))
        for file, count, line, why in rejections_by_file(store, MOST_FILES_LISTED)
    ]
    return Intake(*file_counts(store), held, rejections)


def without_roots(text: str, station: Station) -> str:
    """The text with … for the station's folder, and for the folders of the absolute paths in its settings."""
    roots = {str(station.folder.absolute())}
    for path in (*(log.files for log in station.logs), station.site.typical_year or ""):
        if _is_absolute(path):
            roots.add(re.sub(r"[^\\/]*([*?[].*)?$", "", path))
    if _is_absolute(text):  # a file that was read under earlier settings
        roots.add(re.sub(r"[^\\/]*$", "", text))
    for root in sorted(filter(None, (root.rstrip("\\/") for root in roots)), key=len, reverse=True):
        either_slash = r"[\\/]+".join(map(re.escape, re.split(r"[\\/]+", root)))
        text = re.sub(rf"(?<![\w.…]){either_slash}(?=[\\/])", "…", text)
    return text


def _is_absolute(path: str) -> bool:
    return PurePosixPath(path).is_absolute() or PureWindowsPath(path).is_absolute()
