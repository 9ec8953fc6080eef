"""Reads one file into the store. Its samples, its ledger row and the days that it touches commit together."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import pandas as pd

from schemas.errors import LogError
from schemas.frames import Samples
from schemas.settings import Station
from tiltcore.derive import mark_source_stale, mark_stamps_stale
from tiltcore.ingest.inbox import LogFile, prefix_digests, signature_of
from tiltcore.logs import Batch, Cursor, read_log
from tiltcore.store import ledger
from tiltcore.store.connection import Store
from tiltcore.store.ledger import Source
from tiltcore.store.samples import add_rows


def load_file(
    station: Station,
    store: Store,
    file: LogFile,
    source: Source,
    replaced: list[Source],
    date_order: str | None,
) -> tuple[Source, int, list[str]]:
    """Read on from the source's cursor, or else all of the file. Returns its ledger row, rows gained and warnings.

    `replaced` are sources that the file holds in full. Earlier contents under its name keep the stamps it lacks.
    """
    resume = Cursor(**json.loads(source.cursor)) if source.cursor else None
    from_line = resume.line if resume else 0
    ids = ledger.add_channels(store, tuple(file.log.columns) or station.channels)
    stream = read_log(file.path, file.log, station.site.zone, resume=resume, date_order=date_order)
    with store.transaction():
        for old in replaced:
            mark_source_stale(station, store, old.id)
            ledger.delete_source(store, old.id)
        rows = source.row_count
        if rows:
            mark_source_stale(station, store, source.id, from_line)
        rows -= ledger.delete_rows(store, source.id, from_line)
        for batch in _read_ahead(stream.batches()):
            Samples.validate(
                pd.DataFrame({"line": batch.lines, "stamp_ms": batch.stamps_ms}, copy=False), inplace=True
            )
            add_rows(store, source.id, batch, ids)
            if len(batch.lines):
                mark_stamps_stale(station, store, int(batch.stamps_ms.min()), int(batch.stamps_ms.max()))
            rows += len(batch.lines)
        _refuse_if_rewritten(file, source.digest)
        loaded = replace(
            source,
            units=json.dumps(stream.units, sort_keys=True),
            default_stamp=stream.default_stamp,
            date_order=stream.date_order or source.date_order,
            cursor=json.dumps(asdict(stream.cursor)) if stream.cursor else None,
            row_count=rows,
        )
        ledger.save_source(store, loaded)
        ledger.release(store, file.key)
        _supersede_earlier_contents(store, loaded)
    return loaded, rows - source.row_count, stream.warnings


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Parse the next batch while this one is stored."""
    with ThreadPoolExecutor(max_workers=1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch


def _refuse_if_rewritten(file: LogFile, digest: str) -> None:
    """Growing while it is read is a log's nature. Any other change may have given rows of two versions."""
    if signature_of(file.path.stat()) == file.signature:
        return
    if prefix_digests(file.path, [file.size_bytes]).get(file.size_bytes) != digest:
        raise LogError("It was rewritten while it was being read. The next run reads it again.")


def _supersede_earlier_contents(store: Store, latest: Source) -> None:
    for old in ledger.sources(store, latest.file):
        if old.id == latest.id or old.key != latest.key:
            continue
        remaining = old.row_count - ledger.supersede(store, old.id, latest.id)
        if not remaining:
            ledger.delete_source(store, old.id)
        elif old.is_latest or remaining != old.row_count:
            ledger.save_source(store, replace(old, is_latest=False, row_count=remaining))
