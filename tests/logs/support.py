"""Reads a file as the store would, into plain values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from schemas.settings import Log
from schemas.text import parse_zone
from tiltcore.logs import read_log
from tiltcore.quality import RowMark, SampleRows, merge_samples, origin_of


@dataclass
class Read:
    stream: object
    lines: list
    times: list
    values: dict
    rejected: dict

    def __getitem__(self, channel):
        return self.values[channel]


def read_file(path, zone="UTC", resume=None, date_order=None, **settings):
    """Times are ISO text in UTC, to the second, and a missing value is None."""
    log = Log.model_validate({"files": "*", "columns": {"ghi": "ghi"}} | settings)
    stream = read_log(path, log, parse_zone(zone), resume=resume, date_order=date_order)
    batches = list(stream.batches())
    times = [str(one) for batch in batches for one in batch.stamps_ms.astype("M8[ms]").astype("M8[s]")]
    values = {
        channel: [None if np.isnan(x) else x for batch in batches for x in batch.values[channel].tolist()]
        for channel in stream.units
    }
    lines = [line for batch in batches for line in batch.lines.tolist()]
    rejected = {one.line: one.reason for batch in batches for one in batch.rejected}
    return Read(stream, lines, times, values, rejected)


def log_text(*rows, header="time,ghi"):
    return "\n".join([header, *rows, ""])


def readings_of(*paths, zone="UTC", **settings):
    """Reads and merges files as a run would. Each channel is a frame of value, seconds and flags by UTC end."""
    log = Log.model_validate({"files": "*", "columns": {"ghi": "ghi"}} | settings)
    batches, origins = [], {}
    for source, path in enumerate(paths):
        stream = read_log(path, log, parse_zone(zone))
        batches += [(source, batch) for batch in stream.batches()]
        origins[source] = origin_of(log, stream.units, stream.default_stamp, source)

    def joined(part):
        return np.concatenate([np.broadcast_to(part(source, one), len(one.lines)) for source, one in batches])

    rows = SampleRows(
        joined(lambda source, _: source),
        joined(lambda _, one: one.lines),
        joined(lambda _, one: one.stamps_ms),
        {name: joined(lambda _, one, name=name: one.values[name]) for name in stream.units},
        joined(lambda _, one: int(RowMark.SPARSE) * one.is_sparse),
    )
    return {
        name: pd.DataFrame(
            {"value": one.value, "seconds": one.intervals.seconds, "flags": one.flags},
            pd.to_datetime(one.intervals.end_s, unit="s", utc=True),
        )
        for name, one in merge_samples(rows, origins)[0].items()
    }
