"""Writes docs/papers.md: each source paper's printed figures beside ours.

    python benchmarks/papers.py FOLDER

FOLDER holds the CSWD typical years of Beijing, Guangzhou, Shanghai and Tianjin, as EPW files.
"""

import argparse
from pathlib import Path

import numpy as np

from tiltcore.design import (
    ZHU_MODULE,
    Surface,
    monthly_weather,
    read_weather,
    study_ridge,
    study_tilt,
    study_yield,
)

ROOT = Path(__file__).resolve().parents[1]
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

# As printed in the papers.
WANG_TILTS = {
    "Tianjin": (60, 54, 40, 26, 16, 10, 10, 16, 32, 48, 60, 64, 36.3),
    "Guangzhou": (36, 36, 20, 6, 0, 0, 0, 2, 10, 28, 38, 46, 18),
}
WANG_GAINS = {"annual": 12.4, "monthly": 17.3, "latitude": 11.7, "roof": 11.4}
WANG_HALF_YEARS = (20.6, 58.9)
ZHU = {  # direct %, kWh/m² flat and at the best tilt, and the best tilt for heat and for PV
    "Guangzhou": (35.2, 1137, 1166, 17, 17),
    "Shanghai": (51.7, 1271, 1369, 27, 28),
    "Beijing": (62.0, 1401, 1629, 36, 37),
}
SUN_TILTS = (5, 10, 15, 25, 35, 45, 55)
SUN_FACES = {
    180: (4.60, 4.80, 4.98, 5.26, 5.42, 5.47, 5.39),
    0: (4.12, 3.85, 3.56, 2.97, 2.57, 2.24, 1.96),
}
SUN_RIDGES = {25: 3.97, 45: 24.59, 55: 44.88, 60: 63.10}

INTRODUCTION = """\
# The source papers, and our figures beside theirs

Written by `python benchmarks/papers.py FOLDER`, where FOLDER holds the Chinese typical years (CSWD, by the
China Meteorological Administration and Tsinghua University) as EPW files. They are not part of this project.
Albedo is 0.2 throughout, and nothing is tuned to these tables. [Design studies](design.md) gives the methods.
"""


def cswd(folder, city):
    return read_weather(next(Path(folder).glob(f"*{city}.*CSWD.epw")))


def beijing_means():
    return read_weather(ROOT / "data" / "beijing-monthly.csv", latitude=39.9)


def daily_mean_kwh_m2(tilts, azimuth, model):
    """Sun's measure of a year: the plain mean of its months' daily sums."""
    study = study_yield(beijing_means(), [Surface(tilt, azimuth) for tilt in tilts], model=model)
    return [float(np.mean(one.monthly_kwh_m2 / MONTH_DAYS)) for one in study.surfaces]


def shanghai_yields(folder):
    """South-facing kWh/m² at 0°, 15° and 90°: from the monthly global means alone, and from the hours."""
    surfaces = [Surface(tilt, 180) for tilt in (0, 15, 90)]
    hourly = cswd(folder, "Shanghai")
    ghi = study_yield(hourly, surfaces, model="isotropic").surfaces[0].monthly_kwh_m2 / MONTH_DAYS
    studies = (
        study_yield(one, surfaces, model="hay") for one in (monthly_weather(ghi, latitude=31.2), hourly)
    )
    return [[one.kwh_m2 for one in study.surfaces] for study in studies]


def table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def cells(values, digits):
    return [f"{value:.{digits}f}" for value in values]


def wang(folder):
    studies = {city: study_tilt(cswd(folder, city), roof=23) for city in WANG_TILTS}
    tilts = []
    for city, study in studies.items():
        tilts.append([f"{city}, paper", *WANG_TILTS[city]])
        tilts.append([f"{city}, ours", *cells(study.monthly_tilt, 0), study.annual_tilt])
    totals, halves = vars(studies["Tianjin"].kwh_m2), studies["Tianjin"].periods[12:14]
    ours = [100 * (totals[key] / totals["horizontal"] - 1) for key in WANG_GAINS]
    gains = [["Paper", *WANG_GAINS.values()], ["Ours", *cells(ours, 1)]]
    half_years = [
        ["Paper", *WANG_HALF_YEARS],
        ["Ours, by the paper's eq. 12", *(half.weighted_tilt for half in halves)],
        ["Ours, optimised directly", *(half.tilt for half in halves)],
    ]
    printed = WANG_TILTS["Tianjin"]
    summer, winter = np.mean(printed[3:9]), np.mean(printed[:3] + printed[9:12])
    return f"""\
## Wang, Wang, Zhang, Shen and Huang (2024)

*Optimization of solar collector tilt angle based on coupled radiation model.* Best tilts in degrees, by the
`coupled` model.

{table(["", *MONTHS, "Year"], tilts)}

Tianjin's gain over the horizontal, in %:

{table(["", "Best fixed tilt", "Adjusted monthly", "At the latitude", "On a 23° roof"], gains)}

Tianjin's half-year tilts:

{table(["", "April to September", "October to March"], half_years)}

- The weather differs. The paper's Tianjin data are its own measurements, which are not public, and ours are
  a typical year. So this compares two climates as much as two programs.
- Guangzhou's winter tilts are well above the paper's. We cannot tell the cause without its data. Its
  {WANG_TILTS["Guangzhou"][-1]}° for the year loses {_loss_pct(studies["Guangzhou"], 18):.1f} % on ours.
- The paper's half-year tilts are above the plain means of its own monthly ones, {summer:.1f}° and
  {winter:.1f}°, by more than weighting explains.
- Its eq. 9 reflects the tilted irradiance from the ground. We reflect the horizontal.
"""


def zhu(folder):
    studies = {city: study_tilt(cswd(folder, city), model="isotropic", module=ZHU_MODULE) for city in ZHU}
    rows = []
    for city, study in studies.items():
        sums = cells((study.kwh_m2.horizontal, study.kwh_m2.annual), 0)
        rows.append([f"{city}, paper", *ZHU[city]])
        rows.append(
            [f"{city}, ours", f"{study.direct_pct:.1f}", *sums, study.annual_tilt, study.pv_annual_tilt]
        )
    headers = ["", "Direct %", "Flat kWh/m²", "At the best tilt", "Best tilt, heat", "Best tilt, PV"]
    beijing = studies["Beijing"]
    efficiency_pct = 100 * beijing.pv_kwh_m2.annual / beijing.kwh_m2.annual
    short = [100 * (1 - study.kwh_m2.annual / ZHU[city][2]) for city, study in studies.items()]
    return f"""\
## Zhu and Yan (2012)

*Calculation of solar radiation and generated energy on inclined plane and optimal inclined angle.* The
`isotropic` model, on the same typical years as the paper.

{table(headers, rows)}

Beijing's PV yield is 191.7 kWh/m² at 11.77 % in the paper, and {beijing.pv_kwh_m2.annual:.1f} kWh/m² at
{efficiency_pct:.2f} % here.

- The first two columns agree, so the data are the same.
- Our totals at the best tilt are {min(short):.1f} to {max(short):.1f} % lower. The cause is not established.
- Shanghai's tilt does not reproduce. The optimum is flat, though: the paper's 27° loses
  {_loss_pct(studies["Shanghai"], 27):.2f} % on our curve.
- The paper leaves out its module's area. We take 0.49 m², which fits its yield, so the PV figure is no
  independent check.
"""


def sun():
    rows = []
    for azimuth, face in ((180, "South"), (0, "North")):
        rows.append([f"{face}, paper", *cells(SUN_FACES[azimuth], 2)])
        for model in ("isotropic", "hay"):
            rows.append([f"{face}, `{model}`", *cells(daily_mean_kwh_m2(SUN_TILTS, azimuth, model), 2)])
    ridges = [["Paper", *cells(SUN_RIDGES.values(), 1)]]
    for name, model, heading in (("", "isotropic", 180), ("", "hay", 180), (", any heading", "hay", "any")):
        study = study_ridge(beijing_means(), list(SUN_RIDGES), model=model, heading=heading)
        ridges.append([f"`{model}`{name}", *cells([one.yield_gain_pct for one in study.ridges], 1)])
    return f"""\
## Sun, Tu and Hu (2015)

*Research of arrangement of fixed photovoltaic array on small tourist boat.* The daily method, on the paper's
monthly means for Beijing (`data/beijing-monthly.csv`). In kWh/m² a day:

{table(["", *(f"{tilt}°" for tilt in SUN_TILTS)], rows)}

A ridge's gain per deck area, in %:

{table(["", *(f"{tilt}°" for tilt in SUN_RIDGES)], ridges)}

- The paper prints both sky models, and neither gives all of its table. Its steep south faces lie between
  ours, and its steep north faces are close to `isotropic`.
- Its eq. 10 has a wrong sign, its eq. 11 and 12 fail on planes that face the pole, and its eq. 8 has the
  tilted beam in place of the horizontal. We integrate the angle of incidence over the day instead.
- The gain rises without end as the ridge steepens. The best ridge that the paper speaks of exists only once
  modules have a cost.
"""


def yang_and_li(folder):
    from_means, from_hours = shanghai_yields(folder)
    rows = [
        ["From monthly global means alone", *cells(from_means, 0)],
        ["From the hours", *cells(from_hours, 0)],
    ]
    return f"""\
## Yang and Li

*Study on the generation benefit assessment in building integrated photovoltaic (BIPV) system.* Our copy has
no legible result, so there is nothing of theirs to compare. Here is their method on Shanghai's typical year,
beside the hourly method on the same year. Both use `hay`, face south, and are in kWh/m² a year.

{table(["", "0°", "15°", "90°"], rows)}
"""


def _loss_pct(study, tilt):
    return 100 * (1 - study.curve_kwh_m2[tilt] / study.kwh_m2.annual)


def page(folder):
    return "\n".join([INTRODUCTION, wang(folder), zhu(folder), sun(), yang_and_li(folder)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    (ROOT / "docs" / "papers.md").write_text(page(parser.parse_args().folder), encoding="utf-8")
