"""Each month's advice, how much it depends on the sky model and the year, and the moves planned after it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from schemas.channels import PUBLISHED_MODELS
from schemas.settings import Collector, Station
from tiltcore.advice.messages import advice_message
from tiltcore.advice.moves import Position
from tiltcore.advice.plan import Planner, Step, moves_left
from tiltcore.advice.record import Record, read_record
from tiltcore.arrays import Floats
from tiltcore.store.connection import Row, Store, table_rows
from tiltcore.store.tilts import stored_curves
from tiltcore.studies import (
    Rack,
    advised_month,
    month_key,
    month_title,
    months_from,
    serial_months,
    whole_year,
)

_MOVE_COLUMNS = ("month", "from_tilt", "to_tilt", "gain_pct", "gain_kwh")
_NO_LIGHT = "No advice: the readings so far hold no light."


@dataclass(frozen=True)
class _Outlook:
    """For one collector: the planned moves, advice that is new, and why there is no advice."""

    planned: list[Row]
    new_advice: Row | None = None
    note: str | None = None


def advise(
    station: Station,
    store: Store,
    positions: Mapping[Collector, Position],
    today: date,
    no_advice_note: str | None,
) -> tuple[list[Row], list[Row]]:
    """New rows for `advice`, and all rows of `collectors`. With a `no_advice_note`, that is all that is said."""
    month, curves = advised_month(today), stored_curves(store)
    issued = {(row["collector"], row["month"]): row for row in table_rows(store, "advice")}
    record = cache(lambda: read_record(station, store))
    advice, states = [], []
    for collector, position in positions.items():
        name, outlook = collector.name, _Outlook([], note=no_advice_note or _NO_LIGHT)
        if name in curves and not no_advice_note:
            planner = Planner(collector, Rack.of(collector, np.reshape(curves[name], (12, -1))), month)
            outlook = _outlook(planner, position, issued.get((name, month_key(month))), record)
        if outlook.new_advice:
            advice.append({"issued": today, "collector": name} | outlook.new_advice)
        states.append(
            {
                "collector": name,
                "month": month_key(month),
                "tilt": position.tilt,
                "moves_left": moves_left(collector, position.moved_in, month),
                "note": outlook.note,
                "planned": outlook.planned,
            }
        )
    return advice, states


def _outlook(
    planner: Planner, position: Position, issued: Row | None, record: Callable[[], Record]
) -> _Outlook:
    """`issued` is the advice given for the planner's first month. Only new advice needs the `record`."""
    collector, month = planner.collector, planner.first_month
    pending: list[Row] = []
    if issued and _still_applies(issued, planner, position):
        pending = [{name: issued[name] for name in _MOVE_COLUMNS}] if issued["action"] == "move" else []
        steps = planner.steps(month + 1, issued["to_tilt"], position.moved_in + [month] * len(pending))
    elif issued and month in position.moved_in:
        steps = planner.steps(month + 1, position.tilt, position.moved_in)
    else:
        steps = planner.steps(month, position.tilt, position.moved_in)
    planned = pending + [_move_row(collector, step) for step in steps if step.is_move]
    if issued:
        return _Outlook(planned)
    if steps[0].reason == "dark":
        return _Outlook(
            planned, note=f"No advice for {month_title(month)}: there is next to no sun at any tilt."
        )
    return _Outlook(planned, _advice_row(record(), planner, steps[0]))


def _still_applies(issued: Row, planner: Planner, position: Position) -> bool:
    """Since it was issued, the settings may have changed or an earlier move may have been recorded."""
    can_move = moves_left(planner.collector, position.moved_in, planner.first_month) > 0
    is_possible = issued["action"] == "hold" or (can_move and issued["to_tilt"] in planner.rack.tilts)
    return bool(issued["from_tilt"] == position.tilt and is_possible)


def _move_row(collector: Collector, step: Step) -> Row:
    gain_kwh = None if step.gain_kwh_m2 is None else round(step.gain_kwh_m2 * collector.area, 3)
    gains = (step.gain_pct, gain_kwh) if step.is_move else (0.0, 0.0)
    values = (month_key(step.month), step.from_tilt, step.to_tilt, *gains)
    return dict(zip(_MOVE_COLUMNS, values, strict=True))


def _advice_row(record: Record, planner: Planner, step: Step) -> Row:
    collector, months = planner.collector, months_from(step.month, step.stay)
    best, basis = planner.rack.best(months), record.year.basis_of(months)
    warnings = record.latitude_warnings if basis == "typical-year" else []
    return {
        **_move_row(collector, step),
        "action": "move" if step.is_move else "hold",
        "last_month": month_key(step.month + step.stay - 1),
        "reason": step.reason,
        "best_tilt": best.tilt,
        "low": best.low,
        "high": best.high,
        "basis": basis,
        "model": record.model,
        **_spread_columns(record, collector, planner.rack, months),
        "message": " ".join([advice_message(collector, step, basis), *warnings]),
    }


def _spread_columns(record: Record, collector: Collector, rack: Rack, months: list[int]) -> Row:
    """Return the range of best tilts over the sky models, and over the years if two hold these months."""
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
