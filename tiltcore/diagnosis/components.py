"""Faults of the set-up that measures direct and diffuse light: swapped columns, a stopped tracker, a missing shade."""

import numpy as np

from schemas.text import listed
from tiltcore.arrays import Bools, Floats
from tiltcore.diagnosis.finding import Chart, Finding
from tiltcore.diagnosis.state import Diagnosis
from tiltcore.diagnosis.statistics import periods_of, share


def find_swapped_columns(diagnosis: Diagnosis) -> None:
    """Find components that add up only once two of them change places."""
    record, names = diagnosis.record, ["ghi", "dni", "dhi"]
    if not set(names) <= record.channels.keys():
        return
    lights = np.array([diagnosis.values(name) for name in names])
    lights = np.where(record.is_sunlit & ~np.isnan(lights.sum(axis=0)), lights, 0)

    def misfit(order: list[int]) -> Floats:
        ghi, dni, dhi = (lights[part] for part in order)
        return share(np.abs(dni * record.sun.up + dhi - ghi).sum(axis=1), ghi.sum(axis=1))

    as_read = misfit([0, 1, 2])
    is_suspect = (as_read > 0.12) & ((lights.max(axis=0) > 50).sum(axis=1) >= 4)
    for order in ([0, 2, 1], [2, 1, 0], [1, 0, 2]) if is_suspect.any() else ():
        swapped, pair = misfit(order), [names[part] for part in range(3) if order[part] != part]
        is_swapped = is_suspect & (swapped < 0.04)
        for days, is_open in periods_of(is_swapped, (as_read < 0.06) & (swapped > 0.12)):
            if is_swapped[days].sum() < 0.6 * is_suspect[days].sum():
                continue
            days = slice(
                days.start if (as_read[: days.start] < swapped[: days.start] - 0.05).any() else 0,
                None if is_open else days.stop,
            )
            days = slice(*days.indices(record.grid.days)[:2])
            message = (
                f"The components add up only if {listed(pair)} change places. Check their columns under "
                "[logs.columns] in station.toml, and their cables."
            )
            size_pct, period_s = (
                round(100 * np.nanmedian(as_read[days]), 1),
                diagnosis.period_s(pair[0], days),
            )
            chart = components_chart(diagnosis, days)
            diagnosis.findings.append(Finding("closure", pair, period_s, size_pct, message, is_open, chart))
            for name in pair:
                diagnosis.removed[name][days] = True


def find_tracker_off(diagnosis: Diagnosis) -> None:
    """Find a bright sky without direct light. Bright overcast passes for that for minutes, but not for hours."""
    record, direct = diagnosis.record, diagnosis.record.direct
    names = [name for name in (direct, "dhi") if name and name in record.channels]
    if "ghi" not in record.channels or not names:
        return
    ghi, beam = diagnosis.values("ghi"), _level_beam(diagnosis)
    clearness = np.where(record.is_sunlit, share(ghi, record.top_w_m2), np.nan)
    has_no_beam = beam < (0.02 if direct else 0.05) * ghi
    if direct and "dhi" in names:  # if dhi still sees the beam go by, the fault is the pyrheliometer's alone
        has_no_beam &= diagnosis.values("dhi") > 0.85 * ghi
    is_off = has_no_beam & (clearness > 0.55) & (clearness < 1)
    is_faulty = ((is_off & (clearness > 0.65)).sum(axis=1) >= 2) | (is_off.sum(axis=1) >= 4)
    is_sound = (beam > 0.3 * np.maximum(ghi, 100)).sum(axis=1) > is_off.sum(axis=1)
    message = (
        "The sky was bright but no direct light was measured. Check that the tracker has power and points at the "
        "sun, and that the pyrheliometer is clean and connected."
        if direct
        else "The sky was bright but dhi read as much as ghi. Check that the shade ring or ball covers the sensor."
    )
    for days, is_open in periods_of(is_faulty, is_sound):
        hours = _on(days, has_no_beam & (record.top_w_m2 > 0))
        _report(diagnosis, "tracker-off", names, hours, 60 * int(is_off[days].sum()), message, is_open)


def find_unshaded_diffuse(diagnosis: Diagnosis) -> None:
    """Find a diffuse sensor that reads global light while the pyrheliometer sees the sun."""
    record = diagnosis.record
    if not record.direct or not {"ghi", "dhi"} <= record.channels.keys():
        return
    ghi, dhi, beam = diagnosis.values("ghi"), diagnosis.values("dhi"), _level_beam(diagnosis)
    is_sunny = record.is_sunlit & (beam > 0.4 * ghi) & (beam < ghi) & (ghi > 0.4 * record.top_w_m2)
    is_unshaded = is_sunny & (np.abs(share(dhi, ghi) - 1) < 0.12)
    counts, others = is_unshaded.sum(axis=1), (is_sunny & ~is_unshaded).sum(axis=1)
    for days, is_open in periods_of(counts >= np.maximum(2, others), others > counts):
        hours = _on(days, (dhi > 0.8 * ghi) & (beam > 0.03 * ghi))
        size_pct = round(float(100 * (ghi[hours].sum() / (beam + dhi)[hours].sum() - 1)), 1)
        message = (
            f"ghi is {-size_pct:.0f} % below direct plus diffuse, and dhi reads nearly as much as ghi in sunshine. "
            "Check that its ball or ring shades it."
        )
        _report(diagnosis, "closure", ["dhi"], hours, size_pct, message, is_open)


def _on(days: slice, hours: Bools) -> Bools:
    within = np.zeros_like(hours)
    within[days] = hours[days]
    return within


def _report(
    diagnosis: Diagnosis, kind: str, names: list[str], hours: Bools, size: float, message: str, is_open: bool
) -> None:
    first, last = np.flatnonzero(hours.any(axis=1))[[0, -1]].tolist()
    days = slice(first, last + 1)
    chart, events = components_chart(diagnosis, days), diagnosis.exclusions(names, hours)
    diagnosis.findings.append(
        Finding(kind, names, diagnosis.period_s(names[0], days), size, message, is_open, chart, events)
    )
    for name in names:
        diagnosis.removed[name] |= hours


def components_chart(diagnosis: Diagnosis, days: slice) -> Chart:
    lights = {name: diagnosis.record.means[name] for name in diagnosis.record.horizontal}
    return diagnosis.light_chart("Global, direct and diffuse light", days, lights)


def _level_beam(diagnosis: Diagnosis) -> Floats:
    """Return each hour's direct light on the horizontal."""
    direct = diagnosis.record.direct
    if direct is None:
        return diagnosis.values("ghi") - diagnosis.values("dhi")
    return diagnosis.values(direct) * (diagnosis.record.sun.up if direct == "dni" else 1)
