"""Issues each month's advice once, and keeps the plan of the coming moves up to date."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from schemas._station import Collector
from tiltcore.store._tilts import Row
from tiltcore.tilt._calendar import month_key, month_title
from tiltcore.tilt._plan import Planner, Step, moves_left
from tiltcore.tilt._position import Position
from tiltcore.tilt._rack import months_from
from tiltcore.tilt._record import Record
from tiltcore.tilt._spread import spread_columns
from tiltcore.tilt._wording import advice_message

_MOVE_COLUMNS = ("collector", "month", "from_tilt", "to_tilt", "gain_pct", "gain_kwh")


@dataclass(frozen=True)
class Outlook:
    """Rows for one collector: advice that is new, the planned moves, and why there is no advice."""

    new_advice: list[Row]
    planned_moves: list[Row]
    note: str | None = None


def outlook_of(
    planner: Planner, position: Position, issued: Row | None, today: date, record: Callable[[], Record]
) -> Outlook:
    """`issued` is the advice given for the planner's first month. Only new advice needs the `record`."""
    collector, month = planner.collector, planner.first_month
    pending: list[Row] = []
    if issued and month in position.moved_in:
        steps = planner.steps(month + 1, position.tilt, position.moved_in)
    elif issued and _still_applies(issued, planner, position):
        pending = [{name: issued[name] for name in _MOVE_COLUMNS}] if issued["action"] == "move" else []
        steps = planner.steps(month + 1, issued["to_tilt"], position.moved_in + [month] * len(pending))
    else:
        steps = planner.steps(month, position.tilt, position.moved_in)
    planned = pending + [_move_row(collector, step) for step in steps if step.is_move]
    if issued:
        return Outlook([], planned)
    if steps[0].reason == "dark":
        return Outlook(
            [], planned, f"No advice for {month_title(month)}: there is next to no sun at any tilt."
        )
    return Outlook([{"issued": today} | _advice_row(record(), planner, steps[0])], planned)


def _still_applies(issued: Row, planner: Planner, position: Position) -> bool:
    """Since it was issued, the settings may have changed or an earlier move may have been recorded."""
    can_move = moves_left(planner.collector, position.moved_in, planner.first_month) > 0
    is_possible = issued["action"] == "hold" or (can_move and issued["to_tilt"] in planner.rack.tilts)
    return bool(issued["from_tilt"] == position.tilt and is_possible)


def _move_row(collector: Collector, step: Step) -> Row:
    gain_kwh = None if step.gain_kwh_m2 is None else round(step.gain_kwh_m2 * collector.area, 3)
    gains = (step.gain_pct, gain_kwh) if step.is_move else (0.0, 0.0)
    values = (collector.name, month_key(step.month), step.from_tilt, step.to_tilt, *gains)
    return dict(zip(_MOVE_COLUMNS, values, strict=True))


def _advice_row(record: Record, planner: Planner, step: Step) -> Row:
    collector, months = planner.collector, months_from(step.month, step.stay)
    best, basis = planner.rack.best(months), record.year.basis_of(months)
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
        **spread_columns(record, collector, planner.rack, months),
        "message": advice_message(collector, step, basis),
    }
