"""Reads a file as the store would, into plain values."""

from dataclasses import dataclass

import numpy as np

from schemas.settings import Log
from schemas.zones import parse_zone
from tiltcore.logs import read_log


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
