"""How much a best tilt depends on the sky model, and on which year's weather it came from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from schemas.channels import PUBLISHED_MODELS
from schemas.settings import Collector
from tiltcore.advice.calendar import serial_months
from tiltcore.advice.rack import Rack
from tiltcore.advice.record import Record
from tiltcore.advice.year import whole_year
from tiltcore.arrays import Floats
from tiltcore.store.connection import Row


def spread_columns(record: Record, collector: Collector, rack: Rack, months: list[int]) -> Row:
    """The advice's columns on both. The spread over the years needs these months in two of them."""
    receiver, year = record.receiver(collector), record.year.only(months)
    by_model = [year.curves(replace(receiver, model=model)) for model in PUBLISHED_MODELS]
    by_year = list(_each_year(record, collector, rack, months))
    years = _spread("year", rack, months, by_year if len(by_year) > 1 else [])
    return _spread("model", rack, months, by_model) | {"years": len(by_year)} | years


def _each_year(record: Record, collector: Collector, rack: Rack, months: list[int]) -> Iterator[Floats]:
    """Curves for each year that holds all the measured ones among `months`. The others stay as usual."""
    wanted = [month for month in months if record.year.basis[month] == "measured"]
    if not wanted:
        return
    since_first = serial_months(record.hours["day"].to_numpy(dtype=np.int64)) - months[0]
    season = np.where(since_first % 12 < len(months), since_first // 12, -1)
    seasons = np.unique(season[season >= 0])
    if len(seasons) == 1:  # that year is the usual one
        yield rack.curves
        return
    for one in seasons:
        year = whole_year(record.hours[season == one], record.place, record.station.site.albedo)
        is_measured = np.array(year.basis) == "measured"
        if is_measured[wanted].all():
            curves = year.only(months).curves(record.receiver(collector))
            yield np.where(is_measured[:, None], curves, rack.curves)


def _spread(name: str, rack: Rack, months: list[int], cases: list[Floats]) -> Row:
    """The lowest and highest best tilt among the cases, and the most that the usual best loses in any."""
    usual = rack.best(months).tilt
    racks = [replace(rack, curves=curves) for curves in cases]
    bests = [one.best(months) for one in racks]
    losses = [
        100 * (1 - one.kwh_m2(months, usual) / best.kwh_m2)
        for one, best in zip(racks, bests, strict=True)
        if best.kwh_m2 > 0
    ]
    return {
        f"{name}_low": min((best.tilt for best in bests), default=None),
        f"{name}_high": max((best.tilt for best in bests), default=None),
        f"{name}_loss_pct": round(max(*losses, 0), 3) if losses else None,
    }
