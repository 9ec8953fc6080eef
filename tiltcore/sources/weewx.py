"""weewx:///path/to/weewx.sdb: a WeeWX archive, copied as CSV with WeeWX's own names, its units, and UTC.

Imports and repairs change old rows too. So a digest is kept of each 30 days, and each pass compares the latest
and a few others in turn. If one differs, or the number of rows does, the copy is written anew.
"""

import hashlib
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from schemas.settings import Log
from schemas.settings.fields import suggestion
from tiltcore.sources import copies
from tiltcore.sources.copies import copies_of
from tiltcore.sources.earlier import replace_copy
from tiltcore.sources.job import Job
from tiltcore.sources.source import SourceError

_BLOCK_S = 30 * 86400  # also the most that one query reads, since WeeWX waits only 5 s for a reader
_BLOCKS_COMPARED = 2
_KNOWN_COLUMNS = {"ghi": "radiation", "temp_air": "outTemp"}
_BOOKKEEPING = ("dateTime", "usUnits", "interval")
_UNIT_SYSTEMS = (1, 16, 17)  # US, METRIC and METRICWX, as `usUnits` gives them
_UNITS = {  # for a pattern of names, the unit in each system
    r"(?i).*radiation.*|maxSolarRad": ("W/m2", "W/m2", "W/m2"),
    r".*Temp\d*|dewpoint\d*|windchill|heatindex\d*": ("°F", "°C", "°C"),
    r"snowDepth": ("in", "cm", "mm"),
    r"illuminance|luminosity": ("lux", "lux", "lux"),
}


def fetch(job: Job) -> None:
    written = re.sub(r"^/(?=[A-Za-z]:|~)", "", unquote(job.address.path))  # as in weewx:///C:/weewx/weewx.sdb
    path = job.folder / Path(written).expanduser()
    if not path.is_file():
        raise SourceError(f"There is no file {path}. WeeWX usually keeps it as /var/lib/weewx/weewx.sdb.")
    try:
        uri = f"{path.resolve().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, timeout=job.timeout_s / 2)) as database:
            archive = _Archive(job, database)
            for copy, log in copies_of(job, f"{path.stem}.csv").items():
                archive.update(copy, log)
    except sqlite3.Error as error:
        raise SourceError(f"{path} cannot be read as a WeeWX archive: {error}.") from None


class _Archive:
    def __init__(self, job: Job, database: sqlite3.Connection) -> None:
        self.job, self.database = job, database
        first = database.execute("SELECT * FROM archive ORDER BY dateTime LIMIT 1")
        names, row = [column[0] for column in first.description], first.fetchall()
        self.is_empty = not row
        if self.is_empty:
            return
        self.columns = self._wanted([name for name in names if name not in _BOOKKEEPING])
        system = row[0][names.index("usUnits")]
        if system not in _UNIT_SYSTEMS:
            raise SourceError(f"The archive has usUnits = {system}, which is none of WeeWX's unit systems.")
        units = [_unit_of(name, system) for name in self.columns]
        # As in a TOA5 file, "Avg" tells `init` that the value is the mean of the interval before its stamp.
        means = ["Avg" if unit == "W/m2" else "" for unit in units]
        rows = (["dateTime", *self.columns], ["", *units], ["", *means])
        self.header = "".join(",".join(row) + "\n" for row in rows)
        job.known_columns = {
            channel: name for channel, name in _KNOWN_COLUMNS.items() if name in self.columns
        }

    def update(self, copy: Path, log: Log) -> None:
        if self.is_empty:
            return
        key = self.job.key_of(copy)
        note = self.job.notes.pop(key, {})
        if self._is_unchanged(note, copy):
            rows = b"".join(self._rows_after(note))
            self.job.check_size(copy.name, copies.size_of(copy) + len(rows))
            copies.append(self.job, copy, rows)
        else:
            note = {"header": self.header, "last_s": 0, "count": 0, "digests": {}, "turn": 0}
            whole = self.job.work_folder / "archive.part"
            with self.job.working_locally(), whole.open("wb") as file:
                file.write(self.header.encode())
                for rows in self._rows_after(note):
                    self.job.check_size(copy.name, file.tell() + len(rows))
                    file.write(rows)
            replace_copy(self.job, log, copy, whole)
        self.job.notes[key] = note | {"copy_bytes": copies.size_of(copy)}
        self.job.copies.append(copy)

    def _wanted(self, names: list[str]) -> list[str]:
        """The columns that the settings name; before there are any, those in use. An archive has over a hundred."""
        by_lower_case = {name.lower(): name for name in names if re.fullmatch(r"\w+", name)}
        wanted = set()
        for column in (column for log in self.job.logs for column in log.columns.values()):
            known = {by_lower_case.get(str(name).lower()) for name in column.column} - {None}
            if not known:
                missing = str(column.column[0])
                raise SourceError(f'The archive has no column "{missing}"; {suggestion(missing, names)}')
            wanted |= known
        if wanted:
            return [name for name in names if name in wanted]
        counts = ", ".join(f'count("{name}")' for name in by_lower_case.values())
        latest = "SELECT * FROM archive ORDER BY dateTime DESC LIMIT 10000"
        (in_use,) = self.database.execute(f"SELECT {counts} FROM ({latest})").fetchall()
        return [name for name, count in zip(by_lower_case.values(), in_use, strict=True) if count]

    def _is_unchanged(self, note: dict[str, Any], copy: Path) -> bool:
        if (note.get("header"), note.get("copy_bytes")) != (self.header, copies.size_of(copy)):
            return False
        if (
            self._value("SELECT count(*) FROM archive WHERE dateTime BETWEEN 1 AND ?", note["last_s"])
            != note["count"]
        ):
            return False
        blocks = sorted(map(int, note["digests"]))
        note["turn"] += _BLOCKS_COMPARED
        in_turn = {blocks[(note["turn"] + step) % len(blocks)] for step in range(_BLOCKS_COMPARED) if blocks}
        return all(
            _digest(self._lines(block, note["last_s"])) == note["digests"][str(block)]
            for block in in_turn.union(blocks[-_BLOCKS_COMPARED:])
        )

    def _rows_after(self, note: dict[str, Any]) -> Iterator[bytes]:
        """Yield the rows that follow the note's last, a block at a time, and bring the note up to date."""
        while next_s := self._value("SELECT min(dateTime) FROM archive WHERE dateTime > ?", note["last_s"]):
            block = int(next_s) // _BLOCK_S
            lines = self._lines(block)
            new = [line for time_s, line in lines.items() if time_s > note["last_s"]]
            note["digests"][str(block)] = _digest(lines)
            note["last_s"], note["count"] = max(lines), note["count"] + len(new)
            yield "".join(new).encode()

    def _lines(self, block: int, last_s: float = float("inf")) -> dict[int, str]:
        """Each row as a line of CSV, by its time. WeeWX stamps the end of an interval."""
        cells = "".join(f""" || ',' || ifnull(replace("{name}", ',', ' '), '')""" for name in self.columns)
        rows = self.database.execute(
            f"SELECT dateTime, strftime('%Y-%m-%dT%H:%M:%SZ', dateTime, 'unixepoch'){cells} || char(10) "
            "FROM archive WHERE dateTime BETWEEN ? AND ? ORDER BY dateTime",
            (max(block * _BLOCK_S, 1), min((block + 1) * _BLOCK_S - 1, last_s)),
        ).fetchall()
        self.job.answered()
        return {time_s: line or "" for time_s, line in rows}

    def _value(self, query: str, *parameters: object) -> Any:
        return self.database.execute(query, parameters).fetchall()[0][0]


def _unit_of(column: str, system: int) -> str:
    units = next((units for pattern, units in _UNITS.items() if re.fullmatch(pattern, column)), None)
    return units[_UNIT_SYSTEMS.index(system)] if units else ""


def _digest(lines: dict[int, str]) -> str:
    return hashlib.sha256("".join(lines.values()).encode()).hexdigest()[:16]
