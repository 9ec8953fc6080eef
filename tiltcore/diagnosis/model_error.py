"""Finds the periods in which the tracked model misses the station's limit, and no fault explains it."""

import numpy as np

from tiltcore.diagnosis.finding import Casebook, Finding
from tiltcore.diagnosis.statistics import periods_of, share
from tiltcore.store import findings as queries
from tiltcore.store.connection import Columns, Store

_WINDOW_DAYS = 30
_LEAST_DAYS = 7


def find_model_errors(book: Casebook, store: Store, model: str) -> None:
    for name in book.record.planes:
        _judge(book, name, model, queries.day_errors(store, name, model))


def _judge(book: Casebook, name: str, model: str, scored: Columns) -> None:
    record, limit_pct = book.record, book.record.station.alerts.max_daily_error_pct
    daily = np.zeros((3, len(record.calendar)), np.int64)
    daily[:, scored["day"] - record.calendar.first_day] = [
        scored["measured"] > 0,
        scored["measured"],
        scored["error"],
    ]
    causes = ("clock-shift", "orientation", "drift", "scale", "snow", "closure", "tracker-off")
    has_cause = book.explained([name, *record.horizontal], *causes)
    daily *= ~has_cause
    so_far = np.pad(np.cumsum(np.abs(daily), axis=1), ((0, 0), (_WINDOW_DAYS, 0)))
    days, measured, missed = so_far[:, _WINDOW_DAYS:] - so_far[:, :-_WINDOW_DAYS]
    # A record shorter than the window is judged once, as a whole.
    is_judged = (days >= _LEAST_DAYS) & (np.arange(len(days)) >= min(_WINDOW_DAYS, len(days)) - 1)
    if not is_judged.any():
        reason = f"Too few scored days with no other fault: it takes {_LEAST_DAYS} within {_WINDOW_DAYS}."
        book.cannot_tell("model-error", name, reason)
    error_pct = np.where(is_judged, 100 * share(missed, measured), np.nan)
    day_error_pct = 100 * share(daily[2], daily[1])
    for ends, is_latest in periods_of(error_pct > limit_pct, is_judged, sound_days=_WINDOW_DAYS):
        is_open = is_latest and not has_cause[-_LEAST_DAYS:].all()  # or another finding has taken over
        windows = np.arange(max(ends.start - _WINDOW_DAYS + 1, 0), ends.stop)
        over = windows[np.abs(day_error_pct[windows]) > limit_pct]
        period = slice(int(over[0]), ends.stop if is_open else int(over[-1]) + 1)
        worst_pct, way = float(np.nanmax(error_pct[ends])), "high" if daily[2, period].sum() > 0 else "low"
        message = (
            f"The {model} model's daily error on {name} reached {worst_pct:.1f} % over {_WINDOW_DAYS} days, against a "
            f"limit of {limit_pct:g} %; the model runs {way}. Check the sensor's calibration and its shading, "
            "then `albedo` in station.toml, or set `model` there to one that scores better here."
        )
        chart = book.daily_chart(
            f"Error of the {model} model on {name}",
            "% of measured",
            period,
            {
                "Each day": (day_error_pct, "bars"),
                f"Daily error over {_WINDOW_DAYS} days": (
                    error_pct,
                    "line" if is_judged.sum() > 1 else "points",
                ),
                "Limit": (np.full(len(days), limit_pct), "line"),
            },
        )
        period_s = book.period_s(name, period)
        book.findings.append(
            Finding("model-error", [name], period_s, round(worst_pct, 1), message, is_open, chart)
        )
