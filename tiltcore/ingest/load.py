"""Reads log files into the store. A file's samples, its ledger row and the marks on its days commit together."""

import json
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from datetime import datetime

import numpy as np

from schemas.errors import LogError
from schemas.settings import Station
from tiltcore.derive import mark_source_stale, mark_stamps_stale
from tiltcore.ingest.inbox import CLOCK_LEAD_MS, LogFile, prefix_digests, signature_of
from tiltcore.logs import Batch, Cursor, Rejection, read_log
from tiltcore.solar import DAY_MS
from tiltcore.store import FileVersion, Store, add_rows, ledger

# With `--today`, an archive may run on past that day. Only a few rows after a long jump are then taken for wrong.
_MOST_STRAY_ROWS = 120
_LEAST_JUMP_MS = 30 * DAY_MS
_BATCHES_AHEAD = 3  # so that neither thread waits when the other is slow for a moment


class FileReader:
    """One pass over a file, from its source's cursor. `source` is its ledger row once `batches` has ended."""

    def __init__(
        self, station: Station, file: LogFile, source: FileVersion, date_order: str | None, now: datetime
    ) -> None:
        resume = Cursor(**json.loads(source.cursor)) if source.cursor else None
        self.file, self.source = file, source
        self.from_line = resume.line if resume else 0
        self.channels = tuple(file.log.columns) or station.channels
        self.warnings: list[str] = []
        self.ends_in_mid_line = False
        self._now = now
        self._stream = read_log(file.path, file.log, station.site.zone, resume=resume, date_order=date_order)

    def batches(self) -> Iterator[Batch]:
        """Yield the rows, without those from the future. Raises LogError if the file must be held."""
        stream = self._stream
        for batch in map(self._without_future_rows, stream.batches()):
            if len(batch.lines):
                self.ends_in_mid_line = batch.is_unfinished
                span_ms = [
                    int(batch.stamps_ms.min()),
                    int(batch.stamps_ms.max()),
                    *(self.source.span_ms or ()),
                ]
                row_count = self.source.row_count + len(batch.lines)
                self.source = replace(
                    self.source, row_count=row_count, first_ms=min(span_ms), last_ms=max(span_ms)
                )
            yield batch
        self._refuse_if_rewritten()
        self.warnings = stream.warnings
        self.source = replace(
            self.source,
            units=json.dumps(stream.units, sort_keys=True),
            default_stamp=stream.default_stamp,
            date_order=stream.date_order or self.source.date_order,
            cursor=json.dumps(asdict(stream.cursor)) if stream.cursor else None,
        )

    def _without_future_rows(self, batch: Batch) -> Batch:
        stamps_ms = batch.stamps_ms
        is_future = stamps_ms > max(time.time(), self._now.timestamp()) * 1000 + CLOCK_LEAD_MS
        is_ahead = stamps_ms > self._now.timestamp() * 1000 + CLOCK_LEAD_MS
        if 0 < np.count_nonzero(is_ahead) <= _MOST_STRAY_ROWS:
            before_ms = stamps_ms[~is_ahead].max(initial=self.source.last_ms or 0)
            if before_ms and stamps_ms[is_ahead].min() - before_ms > _LEAST_JUMP_MS:
                is_future = is_future | is_ahead
        if not is_future.any():
            return batch
        earliest_ms = int(stamps_ms[is_future].min())
        self.source = replace(
            self.source, early_from_ms=min(earliest_ms, self.source.early_from_ms or earliest_ms)
        )
        rejected = [
            Rejection(line, self._future_reason(stamp_ms))
            for line, stamp_ms in zip(
                batch.lines[is_future].tolist(), stamps_ms[is_future].tolist(), strict=True
            )
        ]
        return replace(batch.selected(~is_future), rejected=[*batch.rejected, *rejected])

    def _future_reason(self, stamp_ms: int) -> str:
        stamp = datetime.fromtimestamp(stamp_ms / 1000, self._now.tzinfo)
        return f"{stamp:%Y-%m-%d %H:%M} is in the future; check the logger's clock, and this computer's"

    def _refuse_if_rewritten(self) -> None:
        """A log may grow while it is read. Any other change may have given rows of two versions."""
        file = self.file
        if signature_of(file.path.stat()) == file.signature:
            return
        if prefix_digests(file.path, [file.size_bytes]).get(file.size_bytes) != self.source.digest:
            raise LogError("It was rewritten while it was being read. The next run reads it again.")


def load_file(station: Station, store: Store, reader: FileReader, channel_ids: dict[str, int]) -> None:
    """Store a file batch by batch, in place of what its source holds from the cursor on. Call it in a transaction."""
    source = reader.source
    mark_source_stale(station, store, source.id, reader.from_line)
    if ledger.delete_lines(store, source.id, reader.from_line):
        reader.source = ledger.recounted(store, source)
    for batch in _read_ahead(reader.batches()):
        add_rows(store, source.id, batch, channel_ids)
        if len(batch.lines):
            mark_stamps_stale(station, store, int(batch.stamps_ms.min()), int(batch.stamps_ms.max()))
    ledger.save_sources(store, reader.source)


def store_new_files(
    station: Station,
    store: Store,
    files: Sequence[tuple[FileVersion, list[Batch]]],
    channel_ids: dict[str, int],
) -> None:
    """Store many small new files, already read, with one statement for each table."""
    with store.transaction():
        with store.deferred_inserts():
            for source, batches in files:
                for batch in batches:
                    add_rows(store, source.id, batch, channel_ids)
        ledger.save_sources(store, *(source for source, _ in files))
        for span_ms in _joined(source.span_ms for source, _ in files if source.span_ms):
            mark_stamps_stale(station, store, *span_ms)


def _joined(spans_ms: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return the spans, with those that lie within a day of each other made one."""
    joined: list[tuple[int, int]] = []
    for first_ms, last_ms in sorted(spans_ms):
        if joined and first_ms - joined[-1][1] <= DAY_MS:
            joined[-1] = (joined[-1][0], max(joined[-1][1], last_ms))
        else:
            joined.append((first_ms, last_ms))
    return joined


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Parse the next batches while this one is stored."""
    with ThreadPoolExecutor(max_workers=1) as reader:
        coming = deque(reader.submit(next, batches, None) for _ in range(_BATCHES_AHEAD))
        while (batch := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, batches, None))
            yield batch
