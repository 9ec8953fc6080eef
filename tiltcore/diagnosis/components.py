"""Faults among global, direct and diffuse light: swapped columns, a stopped tracker, and failed closure."""

import numpy as np

from schemas.flags import Flag
from schemas.text import listed
from tiltcore.arrays import Bools, Floats, Ints
from tiltcore.diagnosis.finding import Casebook, Finding
from tiltcore.diagnosis.record import Record
from tiltcore.diagnosis.scale import Factor, report_factor
from tiltcore.diagnosis.statistics import periods_of, share
from tiltcore.solar import SOLAR_CONSTANT_W_M2

_HOUR_S = 3600
_CAUSES = ("clock-shift", "scale", "tracker-off", "swap")


def find_swapped_columns(book: Casebook) -> None:
    """Components that add up only once two of them change places."""
    record, names = book.record, ["ghi", "dni", "dhi"]
    if not set(names) <= record.channels.keys():
        return
    lights = np.array([record.channels[name].mean for name in names])
    lights, up = np.where(record.is_sunlit & ~np.isnan(lights.sum(axis=0)), lights, 0), _sun_up(record)

    def misfit(order: list[int], days: Ints | slice) -> Floats:
        ghi, dni, dhi = (lights[part, days] for part in order)
        return share(np.abs(dni * up[days] + dhi - ghi).sum(axis=1), ghi.sum(axis=1))

    as_read = misfit([0, 1, 2], slice(None))
    suspects = np.flatnonzero((as_read > 0.12) & ((lights[0] > 50).sum(axis=1) >= 4))
    for order in ([0, 2, 1], [2, 1, 0], [1, 0, 2]):
        if not (misfit(order, suspects) < 0.04).any():
            continue
        swapped, pair = misfit(order, slice(None)), [names[part] for part in range(3) if order[part] != part]
        is_swapped = np.isin(np.arange(len(swapped)), suspects) & (swapped < 0.04)
        for days, is_open in periods_of(is_swapped, (as_read < 0.06) & (swapped > 0.12)):
            message = (
                f"The components add up only if {listed(pair)} change places. Check their columns under "
                "[logs.columns] in station.toml, and their cables."
            )
            chart = book.light_chart("Global, direct and diffuse light", days, _lights(record))
            size_pct, period_s = round(100 * np.nanmedian(as_read[days]), 1), book.period_s(pair[0], days)
            book.findings.append(Finding("closure", pair, period_s, size_pct, message, is_open, chart))
            for cause in ("swap", "closure"):
                book.explain(cause, names, slice(days.start, len(swapped) if is_open else days.stop), 7)


def find_tracker_off(book: Casebook) -> None:
    """Bright overcast passes for a stopped tracker for minutes, but not for hours."""
    record, direct = book.record, _direct_channel(book.record)
    names = [name for name in (direct, "dhi") if name in record.channels]
    if "ghi" not in record.channels or not names:
        return
    ghi = record.channels["ghi"].mean
    flagged_s = record.channels[names[0]].seconds(Flag.TRACKER_OFF if direct else Flag.K_TEST)
    clearness = np.where(record.is_sunlit, share(ghi, record.top_w_m2), np.nan)
    is_off = (flagged_s > _HOUR_S / 2) & (clearness > 0.55) & (clearness < 1)
    is_faulty = ((is_off & (clearness > 0.65)).sum(axis=1) >= 2) | (is_off.sum(axis=1) >= 4)
    is_sound = (_level_beam(record) > 0.3 * np.maximum(ghi, 100)).sum(axis=1) > is_off.sum(axis=1)
    message = (
        "The sky was bright but no direct light was measured. Check that the tracker has power and points at the "
        "sun, and that the pyrheliometer is clean and connected."
        if direct
        else "The sky was bright but dhi read as much as ghi. Check that the shade ring or ball covers the sensor."
    )
    for days, is_open in periods_of(is_faulty & ~book.explained(record.horizontal, *_CAUSES), is_sound):
        chart = book.light_chart("Global, direct and diffuse light", days, _lights(record))
        minutes = round(flagged_s[days].sum() / 60)
        period_s = book.period_s(names[0], days)
        book.findings.append(Finding("tracker-off", names, period_s, minutes, message, is_open, chart))
        book.explain("tracker-off", names, days, margin_days=1)


def find_closure(book: Casebook) -> None:
    """With no direct sensor, all that can be tested is that diffuse light is no more than global."""
    record, direct = book.record, _direct_channel(book.record)
    if not {"ghi", "dhi"} <= record.channels.keys():
        return
    ghi = record.channels["ghi"]
    failed_s = ghi.seconds(Flag.CLOSURE if direct else Flag.DIFFUSE_RATIO)
    tested_s = ghi.seconds(Flag.CLOSURE_TESTED) if direct else ghi.valued_s * (ghi.mean > 50)
    failed_by_day, tested_by_day = failed_s.sum(axis=1), tested_s.sum(axis=1)
    is_faulty = (failed_by_day >= 3 * _HOUR_S) & (failed_by_day >= 0.4 * tested_by_day)
    is_faulty &= ~book.explained(record.horizontal, *_CAUSES)
    is_sound = (tested_by_day >= 3 * _HOUR_S) & (failed_by_day < 0.15 * tested_by_day)
    beam = _level_beam(record) if direct else 0 * ghi.mean
    parts = np.array([ghi.mean, beam, record.channels["dhi"].mean])
    parts = np.where((tested_s > 0) & ~np.isnan(parts.sum(axis=0)), parts, 0)
    is_sound &= _shows_a_mend(is_faulty, parts.sum(axis=2))
    for days, is_open in _joined(periods_of(is_faulty, is_sound, sound_days=3), parts):
        _report_closure(book, days, is_open, parts[:, days], failed_s[days] > tested_s[days] / 3)


def _joined(periods: list[tuple[slice, bool]], parts: Floats) -> list[tuple[slice, bool]]:
    """A fault that stays within the test's tolerance for a while has not ended."""
    joined: list[slice] = []
    for days, _ in periods:
        between = parts[:, joined[-1].stop : days.start] if joined else None
        if between is not None and any(_goes_on(parts[:, one], between) for one in (days, joined[-1])):
            days = slice(joined.pop().start, days.stop)
        joined.append(days)
    is_open = bool(joined) and (periods[-1][1] or _goes_on(parts[:, joined[-1]], parts[:, joined[-1].stop :]))
    return [(days, is_open and days == joined[-1]) for days in joined]


def _goes_on(faulty: Floats, others: Floats) -> bool:
    """Whether the factor that best mends the faulty days also mends the others."""
    factors, misfits = _mending_factors(faulty.reshape(3, -1))
    culprit, others = misfits.argmin(), others.reshape(3, -1)
    mended = others[culprit] / factors[culprit]
    implied = _implied(others)[culprit]
    return bool(np.abs(mended - implied).sum() < 0.8 * np.abs(others[culprit] - implied).sum())


def _implied(parts: Floats) -> Floats:
    """Each component, from the other two."""
    ghi, beam, dhi = parts
    return np.array([beam + dhi, ghi - dhi, ghi - beam])


def _mending_factors(parts: Floats) -> tuple[Floats, Floats]:
    """Each component's factor, were it the faulty one, and the misfit that would leave. Hours are the last axis."""
    implied = _implied(parts)
    factors = np.maximum((parts * implied).sum(axis=-1) / np.maximum((implied**2).sum(axis=-1), 1), 1e-3)
    return factors, np.abs(parts / factors[..., None] - implied).sum(axis=-1)


def _shows_a_mend(is_faulty: Bools, sums: Floats) -> Bools:
    """A wrong direct sensor is hidden by cloud and a wrong diffuse one by sun, so only a like day shows a mend."""
    beam_share, days = share(sums[1], sums[0]), np.arange(len(is_faulty))
    latest, faulty_so_far = np.maximum.accumulate(days * is_faulty), np.cumsum(is_faulty)
    is_lone = faulty_so_far - faulty_so_far[np.maximum(latest - 14, 0)] < 2
    is_like = np.abs(beam_share - beam_share[latest]) < 0.15
    closes_well = np.abs(share(sums[0], sums[1] + sums[2]) - 1) < 0.04
    return np.asarray((is_like & closes_well) | is_lone | (days - latest > 14))


def _report_closure(book: Casebook, days: slice, is_open: bool, parts: Floats, is_failing: Bools) -> None:
    """`parts` has global, level beam and diffuse light, each as these days by hours."""
    record, direct = book.record, _direct_channel(book.record)
    added = "direct plus diffuse" if direct else "dhi"
    total = record.channels["dhi"].mean + (_level_beam(record) if direct else 0)
    chart = book.light_chart(
        f"Global light against {added}", days, {"ghi": record.channels["ghi"].mean, added: total}
    )
    culprit, times, advice = _culprit(parts, ["ghi", direct or "ghi", "dhi"])
    if not 0.35 < times < 3 and times > 0.01 and days.stop - days.start >= 7:
        report_factor(book, Factor([culprit], days, times, is_open, chart), "the other two components imply")
        return
    if record.is_cold[days].all() and culprit != "dhi":
        advice += " It was cold, so look for frost or snow on the sensors."
    failing = parts[:, is_failing].sum(axis=1)
    size_pct = round(float(100 * (failing[0] / max(failing[1:].sum(), 1) - 1)), 1)
    message = f"ghi is {abs(size_pct):.0f} % {'above' if size_pct > 0 else 'below'} {added}. {advice}"
    names = sorted(record.horizontal, key=lambda name: name != culprit)
    book.findings.append(
        Finding("closure", names, book.period_s("ghi", days), size_pct, message, is_open, chart)
    )
    book.explain("closure", names, days, margin_days=2 * (days.stop - days.start >= 7))


def _culprit(parts: Floats, names: list[str]) -> tuple[str, float, str]:
    """The sensor to look at, the factor that would mend it (1 if none stands out), and what to check."""
    ghi, beam, dhi = parts
    is_sunny = beam > 0.4 * ghi
    if (
        is_sunny.sum() >= 2
        and 0.85 < dhi[is_sunny].sum() / ghi[is_sunny].sum() < 1.1
        and beam.sum() < ghi.sum()
    ):
        return "dhi", 1, "dhi reads nearly as much as ghi in sunshine: check that its ball or ring shades it."
    factors, steady_misfits = _mending_factors(parts.reshape(3, -1))
    # A wrong constant is one factor throughout, while dirt has another each day.
    for misfits in (steady_misfits, _mending_factors(parts)[1].sum(axis=1)):
        best, second = np.argsort(misfits)[:2]
        if misfits[best] < 0.75 * misfits[second] and beam.any():
            advice = (
                f"{names[best]} seems to read {factors[best]:.2f} times what the other two imply: check that it "
                "is clean, level and aligned, and its constant and `scale`."
            )
            return names[best], float(factors[best]), advice
    if (beam + dhi).sum() > ghi.sum():
        return (
            "dhi",
            1,
            "Check first that dhi is fully shaded, then that ghi is clean and level.",
        )
    return names[1], 1, "Check first that the pyrheliometer is clean and on the sun, then that ghi is level."


def _direct_channel(record: Record) -> str | None:
    return next((name for name in ("dni", "bhi") if name in record.channels), None)


def _level_beam(record: Record) -> Floats:
    """Direct light on the horizontal, by hour."""
    lights = _lights(record)
    if "dni" not in lights:
        return lights["bhi"] if "bhi" in lights else lights["ghi"] - lights["dhi"]
    return lights["dni"] * _sun_up(record)


def _sun_up(record: Record) -> Floats:
    """Each hour's mean of cos z."""
    days = np.arange(len(record.calendar)) + record.calendar.first_day
    normal_w_m2 = SOLAR_CONSTANT_W_M2 * (1 + 0.0334 * np.cos(2 * np.pi * (days - 2) / 365.25))
    return np.asarray(record.top_w_m2 / normal_w_m2[:, None])


def _lights(record: Record) -> dict[str, Floats]:
    return {name: record.channels[name].mean for name in record.horizontal}
