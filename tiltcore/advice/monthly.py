"""Each month's advice: the decision, how sure it is, its wording, and the moves planned after it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from schemas.channels import PUBLISHED_MODELS
from schemas.settings import Collector, Station
from schemas.settings.collectors import ENERGY_WORDS
from tiltcore.advice.moves import Position
from tiltcore.advice.plan import Planner, Step, moves_left
from tiltcore.advice.record import Record, read_record
from tiltcore.arrays import Floats
from tiltcore.store import Row, Store, stored_years, table_rows
from tiltcore.studies import (
    SIGNED_TILTS,
    Rack,
    advised_month,
    gain_pct,
    heat_notes,
    month_key,
    month_title,
    months_from,
    serial_months,
    whole_year,
)

_MOVE_COLUMNS = ("month", "from_tilt", "to_tilt", "gain_pct", "gain_kwh")
_LEAST_NAMED_GAIN_PCT = 0.1


class _BeyondLimits(NamedTuple):
    tilt: float
    gain_pct: float


def advise(
    station: Station,
    store: Store,
    positions: Mapping[Collector, Position],
    today: date,
    no_advice_note: str | None,
    corrected: set[str],
) -> tuple[list[Row], list[Row]]:
    """Return the new rows of `advice`, and all rows of `collectors`.

    With a `no_advice_note`, that is all that is said. The advice of `corrected` collectors may be issued again.
    """
    month, years = advised_month(today), stored_years(store)
    issued = {
        row["collector"]: row for row in table_rows(store, "advice") if row["month"] == month_key(month)
    }
    record = cache(lambda: read_record(station, store))
    advice, states = [], []
    for collector, position in positions.items():
        name, earlier = collector.name, issued.get(collector.name)
        planned, note = [], no_advice_note or (None if name in years else _no_energy_note(collector))
        if not note:
            planner = Planner(collector, Rack.of(collector, years[name].curves, whole_degrees=True), month)
            step = planner.step(month, position.tilt, position.moved_in)
            if earlier is None and step.reason == "dark":
                note = _no_energy_note(collector, month)
            elif earlier is None or (name in corrected and _is_wrong_now(earlier, planner, step)):
                earlier = {"issued": today, "collector": name} | _advice_row(record(), planner, step, earlier)
                advice.append(earlier)
            planned = _planned_moves(planner, position, earlier)
        states.append(
            {
                "collector": name,
                "month": month_key(month),
                "tilt": position.tilt,
                "moves_left": moves_left(collector, position.moved_in, month),
                "note": note,
                "planned": planned,
                "energy": collector.energy,
            }
        )
    return advice, states


def _is_wrong_now(issued: Row, planner: Planner, step: Step) -> bool:
    """Whether following the `issued` advice would break a limit, or lose more than `min_gain_pct`."""
    collector, months = planner.collector, months_from(step.month, step.stay)
    old_tilt = issued["to_tilt"] if issued["action"] == "move" else step.from_tilt
    if old_tilt is None or old_tilt == step.to_tilt:
        return False
    if (issued["action"] == "move" or step.reason == "limit") and not collector.allows(old_tilt, months[0]):
        return True
    held_at = step.to_tilt if step.reason in ("no-moves-left", "saving-moves") else None
    new_kwh_m2 = planner.rack.kwh_m2(months, step.best_tilt if held_at is None else held_at)
    is_worse = planner.rack.kwh_m2(months, old_tilt) < new_kwh_m2 * (1 - collector.min_gain_pct / 100)
    return is_worse and step.reason != "dark"


def _planned_moves(planner: Planner, position: Position, issued: Row | None) -> list[Row]:
    """`issued` is the advice for the planner's first month. It leads the plan while it can be followed."""
    month, pending = planner.first_month, list[Row]()
    if issued and _still_applies(issued, planner, position):
        pending = [{name: issued[name] for name in _MOVE_COLUMNS}] if issued["action"] == "move" else []
        steps = planner.steps(month + 1, issued["to_tilt"], position.moved_in + [month] * len(pending))
    elif issued and month in position.moved_in and planner.may_stand(position.tilt, [month % 12]):
        steps = planner.steps(month + 1, position.tilt, position.moved_in)
    else:
        steps = planner.steps(month, position.tilt, position.moved_in)
    return pending + [_move_row(planner.collector, step) for step in steps if step.is_move]


def _still_applies(issued: Row, planner: Planner, position: Position) -> bool:
    """Since it was issued, the settings may have changed or an earlier move may have been recorded."""
    collector, month = planner.collector, planner.first_month
    can_move = issued["reason"] == "limit" or moves_left(collector, position.moved_in, month) > 0
    is_possible = issued["action"] == "hold" or (can_move and collector.allows(issued["to_tilt"], month % 12))
    return bool(issued["from_tilt"] == position.tilt and issued["energy"] == collector.energy and is_possible)


def _move_row(collector: Collector, step: Step) -> Row:
    gain_kwh = None if step.gain_kwh_m2 is None else round(step.gain_kwh_m2 * collector.area, 3)
    gains = (step.gain_pct, gain_kwh) if step.is_move else (0.0, 0.0)
    values = (month_key(step.month), step.from_tilt, step.to_tilt, *gains)
    return dict(zip(_MOVE_COLUMNS, values, strict=True))


def _advice_row(record: Record, planner: Planner, step: Step, replaced: Row | None) -> Row:
    collector, months = planner.collector, months_from(step.month, step.stay)
    year = record.year_of(collector)
    best, basis = planner.rack.best(months), year.basis_of(months)
    beyond = None if step.reason == "dark" else _beyond_limits(record, planner, months)
    sentences = [
        *([_replacement_message(replaced)] if replaced else []),
        _advice_message(collector, step, basis),
        *([_limit_message(collector, *beyond)] if beyond else []),
        *(record.latitude_warnings if basis == "typical-year" else []),
        *heat_notes(collector, [month for month in year.months_without_air if month in months]),
        *record.sensor_notes(collector),
    ]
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
        "message": " ".join(sentences),
        "energy": collector.energy,
        "unlimited_tilt": beyond and beyond.tilt,
        "unlimited_gain_pct": beyond and beyond.gain_pct,
        "revision": replaced["revision"] + 1 if replaced else 1,
    }


def _beyond_limits(record: Record, planner: Planner, months: list[int]) -> _BeyondLimits | None:
    """Return the best tilt outside the rack's limits, if it would gain more than `min_gain_pct`."""
    collector, rack = planner.collector, planner.rack
    receiver = replace(record.receiver(collector), has_negative_tilts=True)
    tilts = SIGNED_TILTS[::10]
    if collector.collision_tilt:  # such rows cannot pass through flat either
        tilts = tilts[tilts * np.sign(rack.tilts[0]) >= collector.collision_tilt]
    free = Rack(record.year_of(collector).only(months).curves(receiver), tilts).best(months)
    gain = gain_pct(free.kwh_m2, rack.best(months).kwh_m2) or 0
    allowed = rack.tilts[np.isfinite(rack.allowed_kwh_m2[months]).all(axis=0)]
    if allowed[0] <= free.tilt <= allowed[-1] or gain <= max(collector.min_gain_pct, _LEAST_NAMED_GAIN_PCT):
        return None
    return _BeyondLimits(free.tilt, gain)


def _spread_columns(record: Record, collector: Collector, rack: Rack, months: list[int]) -> Row:
    """Return the range of best tilts over the sky models, and over the years if two hold these months."""
    receiver, year = record.receiver(collector), record.year_of(collector).only(months)
    by_model = [year.curves(replace(receiver, model=model)) for model in PUBLISHED_MODELS]
    by_year = list(_each_year(record, collector, rack, months))
    years = _spread("year", rack, months, by_year if len(by_year) > 1 else [])
    return _spread("model", rack, months, by_model) | {"years": len(by_year)} | years


def _each_year(record: Record, collector: Collector, rack: Rack, months: list[int]) -> Iterator[Floats]:
    """Curves for each year that holds all the measured ones among `months`. The others stay as usual."""
    wanted = [month for month in months if record.year_of(collector).basis[month] == "measured"]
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
        year = year.for_heat(record.heat_year) if collector.energy == "heat" else year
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


def _advice_message(collector: Collector, step: Step, basis: str) -> str:
    """What to do, and why."""
    who, when, best = f'"{collector.name}"', month_title(step.month), _tilt_text(step.best_tilt)
    stay = (
        "in that month" if step.stay == 1 else f"up to the end of {month_title(step.month + step.stay - 1)}"
    )
    weather = {"typical-year": ", in a typical year", "estimated": ", on estimated weather"}.get(basis, "")
    if step.from_tilt is None:
        what = f"Set {who} to {best} for {when}" if step.is_move else f"The best tilt for {who} is {best}"
        mend = "Record the move with `tiltcore adjust`" if step.is_move else "Give its `tilt` in station.toml"
        return f"{what}{weather}. Its present tilt is not known, so neither is the gain. {mend}."
    gain = _gain(collector, step)
    if step.reason == "limit":
        effect = "gains" if (step.gain_kwh_m2 or 0) >= 0 else "costs"
        why = "to keep within its monthly limits"
        return f"Move {who} from {step.from_tilt:g}° to {best} for {when}, {why}. That {effect} {gain} {stay}{weather}."
    if step.is_move:
        return f"Move {who} from {step.from_tilt:g}° to {best} for {when}. That gains {gain} {stay}{weather}."
    limit, least = f"moves_per_year is {collector.moves_per_year}", f"the {collector.min_gain_pct:g} %"
    reasons = {
        "at-best": f"No tilt that it can take does better {stay}",
        "small-gain": f"{best} would gain only {gain} {stay}, under {least} worth a move",
        "no-moves-left": f"{best} would gain {gain} {stay}, but no move is left ({limit})",
        "saving-moves": f"{best} would gain {gain} {stay}, but the move is worth more later ({limit})",
    }
    return f"Hold {who} at {step.from_tilt:g}° for {when}{weather}. {reasons[step.reason]}."


def _limit_message(collector: Collector, tilt: float, gain_pct: float) -> str:
    """Return what the rack's limits cost, where `tilt` beyond them would gain `gain_pct`."""
    keys = (
        "positions" if collector.positions and not collector.has_monthly_limits else "min_tilt and max_tilt"
    )
    gain = f"{_percent(gain_pct)} more {ENERGY_WORDS[collector.energy]}"
    return f"Beyond the rack's limits ({keys}), {_tilt_text(tilt)} would give {gain}."


def _replacement_message(replaced: Row) -> str:
    what = "to move to" if replaced["action"] == "move" else "to hold at"
    tilt = "" if replaced["to_tilt"] is None else f" {what} {replaced['to_tilt']:g}°"
    return f"This replaces the advice of {replaced['issued']}{tilt}, as the settings or the record were corrected."


def _no_energy_note(collector: Collector, month: int | None = None) -> str:
    """Return why there is no advice for a month that gives next to nothing, or for such a year."""
    no_advice = "No advice" if month is None else f"No advice for {month_title(month)}"
    if collector.energy == "heat":
        check = " Check fluid_temp and the collector's figures." * (month is None)
        return f'{no_advice}: "{collector.name}" gives next to no useful heat at any tilt.{check}'
    if month is None:
        return (
            f"{no_advice}: the readings so far hold no light{' above the horizon' * bool(collector.horizon)}."
        )
    return f"{no_advice}: there is next to no sun at any tilt."


def _gain(collector: Collector, step: Step) -> str:
    energy = collector.energy_text(abs(step.gain_kwh_m2 or 0) * collector.area)
    if step.gain_pct is None:
        return energy
    return f"{_percent(abs(step.gain_pct))} ({energy})"


def _tilt_text(tilt: float) -> str:
    return f"{tilt:g}°" + " (leaning the other way)" * (tilt < 0)


def _percent(value: float) -> str:
    return f"{value:.{1 if value >= 1 else 2}f} %"
