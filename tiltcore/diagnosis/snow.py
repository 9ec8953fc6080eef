"""Snow on the ground, which brightens tilted sensors, and snow on a sensor, which darkens it."""

import numpy as np

from schemas.flags import Flag
from schemas.text import listed
from tiltcore.arrays import Floats
from tiltcore.diagnosis.evidence import Evidence
from tiltcore.diagnosis.finding import Casebook, Finding, Style
from tiltcore.diagnosis.plane_evidence import PlaneDays
from tiltcore.diagnosis.statistics import periods_of
from tiltcore.solar import SNOW_COVER_M

_LONGEST_COVER_DAYS = 21  # on a dome; a sensor that reads low for longer has another fault


def find_snow_cover(book: Casebook) -> None:
    """As the station's own depth sensor shows it."""
    record, sensor = book.record, book.record.weather["snow_depth"]
    depth_m = np.where(sensor.seconds(Flag.IMPOSSIBLE) == 0, sensor.mean, np.nan)
    known, covered = (~np.isnan(depth_m)).sum(axis=1), (depth_m >= SNOW_COVER_M).sum(axis=1)
    deepest_m = np.fmax.reduce(depth_m, axis=1)
    for days, is_open in periods_of(2 * covered > known, known > 0, sound_days=3):
        deepest_cm = 100 * float(np.nanmax(deepest_m[days]))
        message = (
            f"Snow lay on the ground, up to {deepest_cm:.0f} cm deep, so the models used an albedo of 0.7. "
            "Keep the sensors clear of it."
        )
        chart = book.daily_chart("Depth of snow", "cm", days, {"snow_depth": (100 * deepest_m, "bars")})
        period_s = book.period_s(next(iter(record.channels)), days)
        book.findings.append(
            Finding("snow", ["snow_depth"], period_s, days.stop - days.start, message, is_open, chart)
        )
        book.explain("snow-cover", record.planes, days, margin_days=1)


def find_covered_sensors(book: Casebook, evidence: Evidence) -> None:
    """In cold weather, a sensor that goes dim against the others for a few days."""
    for name, plane in evidence.planes.items():
        ratio = _against_usual(book, name, plane)
        if (np.abs(ratio - 1) < 0.12).any():
            _find_covered(book, name, name, ratio)
            if "ghi" in book.record.channels:
                is_free = ~book.explained(["ghi"])
                _find_covered(book, "ghi", name, np.where(is_free, plane.snow_ratio / ratio, np.nan))


def _against_usual(book: Casebook, name: str, plane: PlaneDays) -> Floats:
    """The plane's daily ratio as a share of its usual one; NaN on days with another fault."""
    is_judged = (plane.ratio > 0.01) & ~book.explained([name, *book.record.horizontal])
    is_usual = is_judged & (np.abs(plane.ratio - 1) < 0.12)
    return np.where(
        is_judged, plane.ratio / (np.median(plane.ratio[is_usual]) if is_usual.any() else 1), np.nan
    )


def _find_covered(book: Casebook, covered: str, witness: str, ratio: Floats) -> None:
    record = book.record
    for days, is_open in periods_of(ratio < 0.6, ratio > 0.8):
        is_cold = (
            record.is_cold[max(days.start - 1, 0) : days.start + 1].any()
            and record.is_cold[days].mean() >= 0.5
        )
        if is_cold and days.stop - days.start <= _LONGEST_COVER_DAYS:
            message = (
                f"{covered} read only {100 * np.nanmedian(ratio[days]):.0f} % of what the other sensors imply, in "
                "cold weather: snow or ice probably covered it. Clear it, and check its heater or fan."
            )
            lights = {name: record.channels[name].mean for name in (witness, record.horizontal[0])}
            chart = book.light_chart(f"{witness} beside {record.horizontal[0]}", days, lights)
            period_s = book.period_s(covered, days)
            book.findings.append(
                Finding("snow", [covered], period_s, days.stop - days.start, message, is_open, chart)
            )
            book.explain("snow", [covered], days, margin_days=1)


def suspect_white_ground(book: Casebook, evidence: Evidence) -> list[tuple[Finding, slice]]:
    """In cold weather, steep planes that get as much more light as a snowy ground would add."""
    whiteness = {
        name: (_against_usual(book, name, plane) - 1)
        / np.where(plane.snow_ratio > 1.1, plane.snow_ratio - 1, np.nan)
        for name, plane in evidence.planes.items()
    }
    if not whiteness:
        return []
    suspected = []
    record, planes = book.record, np.array(list(whiteness.values()))
    is_white = record.is_cold & (
        ((planes > 0.5) & (planes < 1.8)).sum(axis=0) > (~np.isnan(planes)).sum(axis=0) / 2
    )
    for days, is_open in periods_of(is_white, ~np.isnan(planes).all(axis=0), sound_days=4):
        if is_white[days].sum() >= 4:
            names = [name for name, values in whiteness.items() if not np.isnan(values[days]).all()]
            first, last = (record.calendar.date_text(day) for day in (days.start, days.stop - 1))
            message = (
                f"In cold weather {listed(names)} got as much more light as snow on the ground would give. If snow "
                f"lay, add [{first}, {last}] to `snow_periods` under [station] in station.toml."
            )
            series: dict[str, tuple[Floats, Style]] = {
                name: (100 * whiteness[name], "points") for name in names
            }
            chart = book.daily_chart("Light beyond the model's", "% of what snow would add", days, series)
            period_s = book.period_s(names[0], days)
            finding = Finding("snow", names, period_s, days.stop - days.start, message, is_open, chart)
            suspected.append((finding, days))
            book.explain("snow", names, days, margin_days=3)
    return suspected


def confirm_white_ground(book: Casebook, suspected: list[tuple[Finding, slice]]) -> None:
    """A sensor that is flatter or steeper than declared also gains on the model in winter."""
    for finding, days in suspected:
        if not all(book.explained([name], "orientation")[days].any() for name in finding.channels):
            book.findings.append(finding)
