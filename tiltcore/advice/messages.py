"""Advice in plain words."""

from typing import TYPE_CHECKING

from schemas.settings import Collector
from tiltcore.studies import month_title

if TYPE_CHECKING:  # the sheets use this module on every run, and must not pay for pandas
    from tiltcore.advice.plan import Step


def advice_message(collector: Collector, step: "Step", basis: str) -> str:
    """What to do, and why."""
    who, when, best = f'"{collector.name}"', month_title(step.month), f"{step.best_tilt:g}°"
    stay = (
        "in that month" if step.stay == 1 else f"up to the end of {month_title(step.month + step.stay - 1)}"
    )
    weather = {"typical-year": ", in a typical year", "estimated": ", on estimated weather"}.get(basis, "")
    if step.from_tilt is None:
        what = f"Set {who} to {best} for {when}" if step.is_move else f"The best tilt for {who} is {best}"
        mend = "Record the move with `tiltcore adjust`" if step.is_move else "Give its `tilt` in station.toml"
        return f"{what}{weather}. Its present tilt is not known, so neither is the gain. {mend}."
    gain = _gain(collector, step)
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


def energy_text(collector: Collector, kwh: float) -> str:
    """As in "120 kWh of sunlight on 24 m²"."""
    amount = f"{kwh:,.0f}" if abs(kwh) >= 10 else f"{kwh:.1f}" if abs(kwh) >= 1 else f"{kwh:.2f}"
    kind = "electricity from" if collector.kind == "pv" else "sunlight on"
    return f"{amount} kWh of {kind} {collector.area:g} m²"


def _gain(collector: Collector, step: "Step") -> str:
    energy = energy_text(collector, (step.gain_kwh_m2 or 0) * collector.area)
    if step.gain_pct is None:
        return energy
    return f"{step.gain_pct:.{1 if step.gain_pct >= 1 else 2}f} % ({energy})"
