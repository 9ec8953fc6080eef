"""Prints the tables of docs/heat.md: modelled against metered heat at Graz, and the best tilts for heat and light.

    python -m benchmarks.heat [TIANJIN.epw]

Graz 2017 is from the package sunpeek-exampledata: data © SOLID Solar Energy Systems, CC BY-SA 4.0. The collector's
figures are its certificate's, and nothing is fitted.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.settings import Collector, load_station
from schemas.text import MONTH_NAMES
from tiltcore import demo, stages
from tiltcore.advice import read_record
from tiltcore.design import read_weather, study_tilt
from tiltcore.solar import complete_sky, sun_at
from tiltcore.store import reading
from tiltcore.studies import YEAR, Rack, Receiver, hourly_output, serial_months, sweep_kwh_m2, whole_year

TILT = 30
CERTIFICATE = {"eta0": 0.745, "a1": 2.067, "a2": 0.009, "kd": 0.93}
CERTIFICATE["iam"] = [1, 0.99, 0.97, 0.94, 0.9, 0.82, 0.65, 0.32, 0]
ROWS = {"rows": 4, "row_pitch": 3.1, "length": 2.272}
FIELD = Collector(name="field", area=515.66, fluid_temp=78, **CERTIFICATE, **ROWS)
# By a script that shares no code with tiltcore: kWh/m² at 30°, the best fixed tilt, and the % that twelve moves gain.
INDEPENDENT = {
    "Light, open rack": (1338, 38, 4.5),
    "Light, the four rows": (1231, 22, 1.1),
    "Heat, open rack": (520, 41, 8.8),
    "Heat, the four rows": (464, 29, 4.4),
}


def run_graz(folder, log):
    """Make the station in `folder`, take in the log where it lies, and return its record."""
    (folder / "inbox").mkdir(parents=True)
    settings = demo.GRAZ_SETTINGS.replace("inbox/*.csv", log.as_posix())
    (folder / "station.toml").write_text(settings, encoding="utf-8")
    stages.ingest(folder)
    station = load_station(folder)
    with reading(station) as store:
        return read_record(station, store)


def metered_kwh_m2(log):
    """Each month's flow × density × heat capacity × rise in temperature, on the gross area."""
    minutes = pd.read_csv(log, sep=";", usecols=["timestamps_UTC", "vf", "te_in", "te_out"], engine="pyarrow")
    density, capacity = (
        pd.read_csv(log.with_name(f"Pekasolar, pdf export, {name}.csv"))
        for name in ("density", "heat capacity")
    )
    inlet_c, outlet_c = minutes.te_in - 273.15, minutes.te_out - 273.15
    kg_s = minutes.vf * np.interp(inlet_c, density.X, density.Y)
    kw = kg_s * np.interp((inlet_c + outlet_c) / 2, capacity.X, capacity.Y) * (outlet_c - inlet_c)
    return kw.groupby(minutes.timestamps_UTC.dt.month).sum().to_numpy() / 60 / FIELD.area


def raw_minutes(log, place, every=1):
    """The log's daylight minutes as they are, unchecked, in the columns of SKY_HOURS."""
    rows = pd.read_csv(
        log, sep=";", usecols=["timestamps_UTC", "rd_ghi", "rd_dni", "te_amb"], engine="pyarrow"
    )
    rows = rows.dropna()[::every]
    unix_s = rows.timestamps_UTC.to_numpy().astype("datetime64[s]").astype(np.int64)
    sun = sun_at(unix_s, place.latitude, place.longitude, place.altitude_m)
    sky = complete_sky(sun, rows.rd_ghi.to_numpy(), rows.rd_dni.to_numpy(), np.full(len(rows), np.nan))
    columns = {"day": unix_s // 86400, "duration_h": every / 60, "temp_air": rows.te_amb.to_numpy() - 273.15}
    columns |= {"ghi": sky.ghi, "dni": sky.dni, "dhi": sky.dhi, "albedo": 0.2}
    columns |= {"sun_east": sun.east, "sun_north": sun.north, "sun_up": sun.up}
    return pd.DataFrame(columns | {"extraterrestrial_w_m2": sun.extraterrestrial_w_m2})[sun.up > 0]


def measured_racks(hours, model="perez"):
    """The cases of INDEPENDENT on what was measured: gaps are not filled in."""
    month, heat = serial_months(hours.day.to_numpy(dtype=np.int64)) % 12, Receiver.of(FIELD, model)
    light = replace(heat, thermal=None)
    receivers = (replace(light, rows=None), light, replace(heat, rows=None), heat)
    racks = (Rack.of(FIELD, sweep_kwh_m2(hours, month, one)) for one in receivers)
    return dict(zip(INDEPENDENT, racks, strict=True))


def figures(rack):
    best = rack.best(YEAR)
    return rack.kwh_m2(YEAR, TILT), best.tilt, 100 * (rack.adjusted_kwh_m2(YEAR) / best.kwh_m2 - 1)


def modelled_kwh_m2(hours, model):
    """Each month's heat from the field as it stands, on what was measured."""
    month = serial_months(hours.day.to_numpy(dtype=np.int64)) % 12
    return np.bincount(month, hourly_output(hours, month, Receiver.of(FIELD, model), np.array(TILT)).energy)


def print_table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    print("\n".join(f"| {' | '.join(cells)} |" for cells in lines), end="\n\n")


def print_against_the_meter(record, log):
    metered = metered_kwh_m2(log)
    metered = np.append(metered, metered.sum())
    rows = [["Metered, kWh/m²", *(f"{kwh:.1f}" for kwh in metered)]]
    for model in ("coupled", "perez"):
        modelled = modelled_kwh_m2(record.hours, model)
        rows.append(
            [
                f"`{model}`, %",
                *(f"{pct:+z.1f}" for pct in 100 * (np.append(modelled, modelled.sum()) / metered - 1)),
            ]
        )
    print_table(["", *(name[:3] for name in MONTH_NAMES), "Year"], rows)


def print_against_the_independent_run(record, log):
    by_minute, by_hour = measured_racks(raw_minutes(log, record.place)), measured_racks(record.hours)
    rows = []
    for name, theirs in INDEPENDENT.items():
        runs = (theirs, figures(by_minute[name]), figures(by_hour[name]))
        rows.append([name, *(f"{kwh:.0f}, {tilt:.0f}°, {gain:.1f} %" for kwh, tilt, gain in runs)])
    print_table(["", "Independent script", "tiltcore, same minutes", "tiltcore, checked hours"], rows)


def print_with_estimated_weather(record):
    """What the field's year comes to when most of the record is withheld, against the whole record."""

    def rack_of(hours):
        year = whole_year(hours, record.place, record.station.site.albedo)
        return Rack.of(FIELD, year.curves(Receiver.of(FIELD, "coupled")))

    hours, whole = record.hours, rack_of(record.hours)
    month = serial_months(hours.day.to_numpy(dtype=np.int64)) % 12
    cases = {
        "One day in three": [hours[hours.day % 3 == third] for third in range(3)],
        "One month": [hours[month == one] for one in YEAR],
    }
    rows = []
    for name, parts in cases.items():
        racks = list(map(rack_of, parts))
        errors = [100 * (rack.best(YEAR).kwh_m2 / whole.best(YEAR).kwh_m2 - 1) for rack in racks]
        least = min(sum(whole.kwh_m2([one], rack.best([one]).tilt) for one in YEAR) for rack in racks)
        span = f"{min(errors):+.0f} to {max(errors):+.0f}"
        rows.append([name, f"{span} %", f"{100 * (1 - least / whole.adjusted_kwh_m2(YEAR)):.2f} %"])
    print_table(["Measured", "Error in the year's heat", "Most heat lost by its twelve tilts"], rows)


def print_heat_against_light(weathers):
    cases = {"Light": {}, **{f"Heat, fluid at {c} °C": CERTIFICATE | {"fluid_temp": c} for c in (40, 60, 78)}}
    open_rack = {"rows": None, "row_pitch": None, "length": None, "horizon": None}
    rows = []
    for name, keys in cases.items():
        cells = []
        for weather in weathers.values():
            for mounting in (open_rack, ROWS):
                study = study_tilt(weather, collector=CERTIFICATE | {"fluid_temp": 78} | keys | mounting)
                tilt, kwh = (
                    (study.annual_tilt, study.kwh_m2)
                    if keys
                    else (study.light_annual_tilt, study.light_kwh_m2)
                )
                loss = 100 * (
                    1 - np.interp(study.light_annual_tilt, study.curve_tilts, study.curve_kwh_m2) / kwh.annual
                )
                gain = 100 * (kwh.monthly / kwh.annual - 1)
                cells.append(f"{tilt:.0f}°, {gain:.1f} %" + f" ({loss:z.1f} %)" * bool(keys))
        rows.append([name, *cells])
    print_table(
        ["", *(f"{place}, {mounting}" for place in weathers for mounting in ("open rack", "rows"))], rows
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tianjin", nargs="?", type=Path, help="Tianjin's CSWD typical year, as an EPW file")
    tianjin = parser.parse_args().tianjin
    if (log := demo.graz_log()) is None:
        sys.exit("The benchmark needs the package sunpeek-exampledata.")
    with tempfile.TemporaryDirectory() as name:
        record = run_graz(Path(name) / "graz", log)
    print_against_the_meter(record, log)
    print_against_the_independent_run(record, log)
    print_with_estimated_weather(record)
    print_heat_against_light(
        ({"Tianjin": read_weather(tianjin)} if tianjin else {}) | {"Graz": record.weather()}
    )


if __name__ == "__main__":
    main()
