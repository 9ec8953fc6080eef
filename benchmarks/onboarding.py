"""How often `init` reads a few real days right when the file says nothing of its clock, stamp or unit.

    python -m benchmarks.onboarding STATION... [--trials N] [--seed N]

Each STATION is a folder that has been run, with `ghi` by the minute. A trial takes some of its days, weather
as it came, and writes them as another logger might: in a random step, clock, stamp and unit.
"""

import argparse
import tempfile
from collections import Counter, defaultdict
from datetime import timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.settings import Site
from schemas.text import parse_zone
from schemas.units import conversion_of
from tiltcore import load_station, read_table
from tiltcore.onboarding import init_station

STEPS_MIN, DAYS = (10, 60), (1, 3, 14)
STAMP_SHARES = {"start": 0.0, "middle": 0.5, "end": 1.0}
# How often each is drawn.
STAMPS = {"end": 0.6, "start": 0.2, "middle": 0.2}
UNITS = {"W/m2": 0.7, "kW/m2": 0.1, "MJ/m2": 0.1, "J/cm2": 0.1}
TIME_TOLERANCE_MIN = 10
OUTCOMES = ("right", "wrong, and asked", "wrong in silence")


def minutes_of(folder: Path) -> pd.Series:
    """Return the station's global irradiance in W/m², indexed by each minute's start in UTC."""
    readings = read_table(folder, "readings").query("channel == 'ghi' and quality != 'bad'")
    return pd.Series(readings.value.to_numpy(), pd.DatetimeIndex(readings.start).tz_convert("UTC"))


def some_days(ghi: pd.Series, site: Site, days: int, step_min: int, rng: np.random.Generator) -> pd.Series:
    """Return the means of a random run of nearly complete days, indexed by their starts."""
    midnights = ghi.index.tz_convert(site.zone).normalize().unique()
    for first in midnights[rng.permutation(len(midnights))]:
        part = ghi[first : first + timedelta(days=days, seconds=-1)]
        if len(part) > 0.95 * days * 1440:
            return part.resample(f"{step_min}min").mean()
    raise SystemExit(f"{site.name} has no {days} complete days in a row.")


def factor_of(unit: str, step_min: int) -> float:
    conversion = conversion_of("ghi", unit)
    return conversion.factor / (60 * step_min if conversion.per_interval else 1)


def trial(means: pd.Series, site: Site, step_min: int, rng: np.random.Generator) -> tuple[str, str]:
    """Return the outcomes for the time and for the unit."""
    local = means.index[0].tz_convert(site.zone)
    standard = timezone(local.utcoffset() - (local.dst() or timedelta()))
    clock = (site.zone, standard, parse_zone("UTC"))[rng.integers(3)]
    stamp, unit = (str(rng.choice(list(one), p=list(one.values()))) for one in (STAMPS, UNITS))
    step = timedelta(minutes=step_min)
    shown = (means.index + STAMP_SHARES[stamp] * step).tz_convert(clock).tz_localize(None)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        pd.DataFrame({"time": shown, "GHI": means.to_numpy() / factor_of(unit, step_min)}).to_csv(
            path, index=False
        )
        place = site.model_dump(include={"latitude", "longitude", "altitude", "timezone"})
        made = init_station(Path(folder, "station"), [path], **place)
        log = load_station(made.settings_path).logs[0]
    zone = parse_zone(log.clock or site.timezone)
    starts = (
        shown.tz_localize(zone, ambiguous="NaT", nonexistent="NaT") - STAMP_SHARES[log.stamp or "end"] * step
    )
    is_timed = not (abs(starts - means.index) > timedelta(minutes=TIME_TOLERANCE_MIN)).any()
    is_scaled = "ghi" in log.columns and (log.columns["ghi"].unit or "W/m2") == unit

    def outcome(is_right: bool, *words: str) -> str:
        return OUTCOMES[0 if is_right else 1 if any(w in one for w in words for one in made.warnings) else 2]

    return outcome(is_timed, "clock", "stamp"), outcome(is_scaled, "unit")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="+", type=Path)
    parser.add_argument("--trials", type=int, default=20, help="for each station, step and length")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    counts: dict[tuple[int, int], Counter[tuple[int, str]]] = defaultdict(Counter)
    for folder in arguments.stations:
        site, ghi = load_station(folder).site, minutes_of(folder)
        for step_min in STEPS_MIN:
            for days in np.repeat(DAYS, arguments.trials).tolist():
                means = some_days(ghi, site, days, step_min, rng)
                counts[step_min, days].update(enumerate(trial(means, site, step_min, rng)))
    print(f"Of {arguments.trials * len(arguments.stations)} trials: {' / '.join(OUTCOMES)}\n")
    print("| Step | Days | Clock and stamp | Unit |\n|---|---|---|---|")
    for (step_min, days), count in counts.items():
        cells = (" / ".join(str(count[aspect, outcome]) for outcome in OUTCOMES) for aspect in (0, 1))
        print(f"| {step_min} min | {days} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
