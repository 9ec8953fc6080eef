"""Advice in plain words."""

from typing import TYPE_CHECKING

from schemas.settings import Collector
from schemas.settings.collectors import ENERGY_WORDS
from tiltcore.store.connection import Row
from tiltcore.studies import month_title

if TYPE_CHECKING:  # the sheets use this module on every run, and must not pay for pandas
    from tiltcore.advice.plan import Step


def advice_message(collector: Collector, step: "Step", basis: str) -> str:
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


def limit_message(collector: Collector, tilt: float, gain_pct: float) -> str:
    """Return what the rack's limits cost, where `tilt` beyond them would gain `gain_pct`."""
    keys = (
        "positions" if collector.positions and not collector.has_monthly_limits else "min_tilt and max_tilt"
    )
    gain = f"{_percent(gain_pct)} more {ENERGY_WORDS[collector.energy]}"
    return f"Beyond the rack's limits ({keys}), {_tilt_text(tilt)} would give {gain}."


def replacement_message(replaced: Row) -> str:
    what = "to move to" if replaced["action"] == "move" else "to hold at"
    tilt = "" if replaced["to_tilt"] is None else f" {what} {replaced['to_tilt']:g}°"
    return f"This replaces the advice of {replaced['issued']}{tilt}, as the settings or the record were corrected."


def no_energy_note(collector: Collector, month: int | None = None) -> str:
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


def energy_text(collector: Collector, kwh: float) -> str:
    """As in "120 kWh of sunlight on 24 m²"."""
    amount = f"{kwh:,.0f}" if abs(kwh) >= 10 else f"{kwh:.1f}" if abs(kwh) >= 1 else f"{kwh:.2f}"
    kind = ENERGY_WORDS[collector.energy] + (" on" if collector.energy == "irradiation" else " from")
    return f"{amount} kWh of {kind} {collector.area:g} m²"


def _gain(collector: Collector, step: "Step") -> str:
    energy = energy_text(collector, abs(step.gain_kwh_m2 or 0) * collector.area)
    if step.gain_pct is None:
        return energy
    return f"{_percent(abs(step.gain_pct))} ({energy})"


def _tilt_text(tilt: float) -> str:
    return f"{tilt:g}°" + " (leaning the other way)" * (tilt < 0)


def _percent(value: float) -> str:
    return f"{value:.{1 if value >= 1 else 2}f} %"
