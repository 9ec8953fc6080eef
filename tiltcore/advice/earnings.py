"""What the recorded moves earned against staying fixed, on the weather that came."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from schemas.settings import Collector
from tiltcore.advice.calendar import month_key, serial_months
from tiltcore.advice.pv import ASSUMED_AIR_C
from tiltcore.advice.rack import YEAR, Rack, gain_pct
from tiltcore.advice.record import Record
from tiltcore.advice.sweep import output_kwh_m2
from tiltcore.solar import day_of_date
from tiltcore.store.connection import Row


def earning_rows(
    record: Record, collector: Collector, rack: Rack, moves: Sequence[tuple[date, float]]
) -> list[Row]:
    """A row for each month since the first move. Hours that were not measured count on neither side.

    Staying fixed means the tilt in the settings or, where none is set, the best fixed tilt.
    """
    if not moves:
        return []
    move_days, tilts = np.array([day_of_date(on) for on, _ in moves]), np.array([tilt for _, tilt in moves])
    hours = record.hours[record.hours["day"] >= move_days[0]].fillna({"temp_air": ASSUMED_AIR_C})
    days = hours["day"].to_numpy(dtype=np.int64)
    fixed_tilt = rack.best(YEAR).tilt if collector.tilt is None else collector.tilt
    moved_tilt = tilts[np.searchsorted(move_days, days, side="right") - 1]
    energy = output_kwh_m2(
        hours, record.receiver(collector), np.array([moved_tilt, np.full(len(days), fixed_tilt)])
    )
    months, index = np.unique(serial_months(days), return_inverse=True)
    moved, fixed = (np.bincount(index, one, len(months)).tolist() for one in energy)
    return [
        {
            "month": month_key(month),
            "fixed_tilt": fixed_tilt,
            "kwh_m2": round(kwh_m2, 3),
            "fixed_kwh_m2": round(fixed_kwh_m2, 3),
            "gain_pct": gain_pct(kwh_m2, fixed_kwh_m2),
            "gain_kwh": round((kwh_m2 - fixed_kwh_m2) * collector.area, 3),
        }
        for month, kwh_m2, fixed_kwh_m2 in zip(months.tolist(), moved, fixed, strict=True)
    ]
