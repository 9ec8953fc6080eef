"""Writes docs/accuracy.md: every model's error on the real stations.

    python -m benchmarks.accuracy [FOLDER]

FOLDER holds one folder for each station. They are run on copies, with Graz from the package sunpeek-exampledata.
"""

import argparse
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.channels import HORIZONTAL_CHANNELS, PUBLISHED_MODELS
from tiltcore import demo, load_station, read_table, stages

ROOT = Path(__file__).resolve().parents[1]
WALL_DEG = 75
LEAST_DAYS = 30  # scored, for a plane to count: fewer are one spell of weather

PAGE = """\
# Accuracy

Each model's error against measured tilted sensors, on hourly means, for planes with {least_days} scored days or more.
Written by `python -m benchmarks.accuracy FOLDER`, where FOLDER holds the stations. [Methods](methods.md) defines the
scores. Error is model minus measured, so it includes the sensors' own. Albedo is 0.2, or 0.7 under measured snow,
and is never fitted. Without `snow_depth`, Perez's bias at {snow}.

## Summary

Medians over the planes, in %. Wang and others report a daily error within 5 % for the coupled model.

{summary}

The same without the hours that a [finding](findings.md) spoils. Faults are found partly by comparing a sensor with a
model, so these figures may flatter the models a little.

{sound_summary}

## Stations

The measurements belong to those named, and are not part of this project. Heggelbach's were published with
BifacialSimu. {graz_credit}

{stations}

## Every plane

These tables count every scored hour, so a faulty sensor raises every model's error. First nRMSE in %, with each row's
lowest in bold.

{nrmse}

Then nMBE and daily error in %, and the site model's RMSE as a share of Perez's on the same hours.

{others}

## The site model

`site` is Perez's model, fitted to one tilted sensor. It predicts each day from earlier days alone, and starts on the
eighth. It follows a dirty sensor as readily as a clean one, so findings, tilts and advice never use it. It gains most
where a sensor is shaded or miscalibrated. Its constants were chosen with these stations in view, so expect less
elsewhere.

First it takes off the beam that the sensor loses to shade. For each 2° of the sun's hour angle, the lost share is
fitted over those of the last 380 days on which the sun took nearly the same path. A loss counts once it is over a
quarter of the beam, on two or three sunny days. Then it scales each term below. The table `site_corrections` has the
latest changes, with `shade` in % of that day's beam.

| Term | Stands for |
|---|---|
| `all` | The sensor's calibration |
| `beam`, `sky`, `overcast-sky` | The model's own bias; things that hide part of the sky |
| `grazing-beam` | What a dome or a glass loses |
| `sideways-beam`, `downward-beam` | A slightly wrong azimuth or tilt |
| `low-beam` | Slight shade near the horizon |
| `ground`, `snowy-ground` | A wrong albedo |

The scales come from a ridge regression over the last 60 scored days, in which recent days count most and outlying hours
little. The correction is bounded, and fades in unfamiliar weather. Both steps are cut back as far as they have failed
to help over the last 20 days.
"""


def examined(source, parent, *, with_snow_depth=True):
    folder = Path(parent) / f"{source.name}-{with_snow_depth}"
    shutil.copytree(source / "inbox", folder / "inbox", copy_function=shutil.copyfile)
    (folder / "inbox").chmod(0o755)
    settings = (source / "station.toml").read_text(encoding="utf-8")
    settings = settings if with_snow_depth else re.sub(r"(?m)^snow_depth *=.*$", "", settings)
    (folder / "station.toml").write_text(settings, encoding="utf-8")
    stages.ingest(folder)
    stages.validate(folder)
    return folder


def graz_in(parent):
    folder = Path(parent) / "graz"
    (folder / "inbox").mkdir(parents=True)
    shutil.copyfile(demo.graz_log(), folder / "inbox" / "2017.csv")
    (folder / "station.toml").write_text(demo.GRAZ_SETTINGS, encoding="utf-8")
    return folder


def scores_of(folder, table="errors"):
    errors = read_table(folder, table).query("sky == 'all' and model != 'site'")
    days = errors[errors["period"].str.len() == len("2020-03-04")].groupby("plane")["period"].nunique()
    whole = errors.query("period == 'all'")
    tilts_deg = {plane.name: plane.tilt for plane in load_station(folder).planes}
    whole = whole.assign(is_wall=whole["plane"].map(tilts_deg) >= WALL_DEG)[
        whole["plane"].map(days) >= LEAST_DAYS
    ]
    return whole.set_index(["plane", "model"])


def site_ratios_of(folder):
    """By plane: the site model's RMSE over Perez's, on the hours that both have."""
    hours = read_table(folder, "modelled").pivot(
        index=["plane", "start", "measured_w_m2"], columns="model", values="modelled_w_m2"
    )
    hours = hours[["perez", "site"]].dropna().reset_index()
    squares = (
        (hours[["perez", "site"]].sub(hours["measured_w_m2"], axis=0) ** 2).groupby(hours["plane"]).sum()
    )
    return np.sqrt(squares["site"] / squares["perez"])


def description_of(folder):
    station, daily = load_station(folder), read_table(folder, "daily").query("coverage > 0")
    kinds = set(read_table(folder, "findings")["kind"]) - {"stale", "gap", "model-error"}
    return {
        "Place and source": station.site.name,
        "Months": "–".join(dict.fromkeys(str(day)[:7] for day in daily["date"].agg(["min", "max"]))),
        "Sensors": ", ".join(name for name in HORIZONTAL_CHANNELS if name in set(daily["channel"])),
        "Faults found": ", ".join(sorted(kinds)),
    }


def markdown(table, label):
    lines = [f"| {' | '.join([label, *table.columns])} |", "|---" * (1 + len(table.columns)) + "|"]
    lines += [
        f"| {' | '.join([' '.join(np.atleast_1d(key)), *cells])} |" for key, *cells in table.itertuples()
    ]
    return "\n".join(lines)


def nrmse_table(scores):
    table = scores["nrmse_pct"].unstack("model")[list(PUBLISHED_MODELS)]
    cells = table.map("{:.1f}".format)
    return markdown(cells.mask(table.eq(table.min(axis=1), axis=0), "**" + cells + "**"), "Plane")


def others_table(scores, site_ratios):
    coupled, perez = (scores.xs(model, level="model") for model in ("coupled", "perez"))
    columns = {
        "nMBE, coupled": coupled["nmbe_pct"].map("{:+z.1f}".format),
        "Daily, coupled": coupled["daily_error_pct"].map("{:.1f}".format),
        "Daily, perez": perez["daily_error_pct"].map("{:.1f}".format),
    }
    return markdown(pd.DataFrame(columns).assign(Site=site_ratios.map("{:.2f}".format)).sort_index(), "Plane")


def summary_of(scores):
    rows = {}
    for is_wall, kind in ((False, "sloped planes"), (True, "walls")):
        models = scores[scores["is_wall"] == is_wall].groupby("model")
        for measure, title in (("nrmse_pct", "nRMSE"), ("daily_error_pct", "Daily error")):
            rows[f"{title}, {models.size().max()} {kind}"] = models[measure].median()
    return markdown(pd.DataFrame(rows).T[list(PUBLISHED_MODELS)].map("{:.1f}".format), "Score")


def snow_text(source, scores, scratch):
    without, given = (
        "{:+.0f} to {:+.0f} %".format(*table["nmbe_pct"].xs("perez", level="model").agg(["min", "max"]))
        for table in (scores_of(examined(source, scratch, with_snow_depth=False)), scores.loc[source.name])
    )
    return f"{source.name} is {without}, against {given} with it"


def page_of(sources, scratch):
    folders = {source.name: examined(source, scratch) for source in sources if load_station(source).planes}
    scores, sound = (
        pd.concat({name: scores_of(folder, table) for name, folder in folders.items()})
        for table in ("errors", "errors_without_faults")
    )
    folders = {name: folders[name] for name in scores.index.unique(0)}
    site = pd.concat({name: site_ratios_of(folder) for name, folder in folders.items()})
    snowy = [
        source
        for source in sources
        if source.name in folders and any("snow_depth" in log.columns for log in load_station(source).logs)
    ]
    return PAGE.format(
        least_days=LEAST_DAYS,
        summary=summary_of(scores),
        sound_summary=summary_of(sound),
        graz_credit=demo.GRAZ_CREDIT,
        stations=markdown(
            pd.DataFrame({name: description_of(one) for name, one in folders.items()}).T, "Station"
        ),
        nrmse=nrmse_table(scores),
        others=others_table(scores, site),
        snow="; and at ".join(snow_text(source, scores, scratch) for source in snowy),
    )


def main():
    parser = argparse.ArgumentParser(description="Write docs/accuracy.md.")
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT.parent / "shared" / "stations")
    folder = parser.parse_args().folder
    sources = sorted(path.parent for path in folder.glob("*/station.toml"))
    if not sources:
        parser.error(f"{folder} holds no station")
    if demo.graz_log() is None:
        parser.error("Graz is missing: install the package sunpeek-exampledata")
    with tempfile.TemporaryDirectory() as scratch:
        page = page_of(sorted([*sources, graz_in(scratch)], key=lambda source: source.name), scratch)
    (ROOT / "docs" / "accuracy.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
