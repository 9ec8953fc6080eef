"""Writes docs/accuracy.md: every model's error on every real station.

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
LEAST_DAYS = 30  # scored, for a plane to count in the summary

PAGE = """\
# Accuracy

Each model's error against measured tilted sensors, on hourly means. Written by `python -m benchmarks.accuracy FOLDER`,
where FOLDER holds the stations below but Graz. The measurements belong to the institutes named, and are not part of
this project. Graz: {graz_credit}

[Methods](methods.md) defines the scores. Error is model minus measured, so it includes the sensors' own. Albedo is 0.2,
or 0.7 under measured snow, and is never fitted.

## Summary

Medians in %, over the planes that were scored on {least_days} days or more.

{summary}

The same without the hours that a [finding](findings.md) spoils, over the planes that keep {least_days} days. Faults are
found partly by comparing a sensor with a model, so these figures may flatter the models a little.

{sound_summary}

## Stations

The tables below count every scored hour. Where a sensor is faulty, they show what the fault does to a score, and not
how good a model is.

{stations}

## nRMSE, %

The lowest of each row is bold.

{nrmse_pct}

## nMBE, %

{nmbe_pct}

## Daily error, %

Wang and others report a mean daily error within 5 % for the coupled model.

{daily_error_pct}

## The site model

`site` is Perez's model, fitted to one tilted sensor. It predicts each day from earlier days alone, and starts on the
eighth scored day. It follows a dirty sensor as readily as a clean one, so findings, tilts and advice never use it.

First it takes off the beam that the sensor loses to shade. For each 2° of the sun's hour angle, the lost share is
fitted over those of the last 380 days on which the sun took nearly the same path, within about 1° of declination. A
loss counts once it is over a quarter of the beam and has been seen on two or three sunny days. Then it adds a share
to each of these terms, or takes one off. The table `site_corrections` has the latest, and `shade` as a share of that
day's beam.

| Term | Stands for |
|---|---|
| `all` | The sensor's calibration |
| `beam`, `sky`, `overcast-sky` | The model's own bias; things that hide part of the sky |
| `grazing-beam` | What a dome or a glass loses |
| `sideways-beam`, `downward-beam` | A slightly wrong azimuth or tilt |
| `low-beam` | Slight shade near the horizon |
| `ground`, `snowy-ground` | A wrong albedo |

The shares come from a ridge regression over the last 60 scored days, in which recent days count most and outlying
hours little. The correction is bounded, and fades in weather unlike any that it has seen. Both steps are scaled down
as far as they have failed to help over the last 20 days. Over a few days it can still be worse than Perez's.

Perez's model is scored here on the same hours. The site model's form and constants were chosen with these stations in
view, so expect a smaller gain elsewhere.

{site}

The ratio is {site_mean:.2f} on average, and {site_worst:.2f} at worst.

## Snow

Perez's nMBE in %, with the station's `snow_depth` column left out of the settings, and with it.

{snow}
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
    whole = whole.assign(is_wall=whole["plane"].map(tilts_deg) >= WALL_DEG, days=whole["plane"].map(days))
    return whole.set_index(["plane", "model"])


def site_scores_of(folder):
    hours = read_table(folder, "modelled").pivot(
        index=["plane", "start", "measured_w_m2"], columns="model", values="modelled_w_m2"
    )
    hours = hours.reindex(columns=["perez", "site"]).dropna().reset_index()
    misses = hours[["perez", "site"]].sub(hours["measured_w_m2"], axis=0)
    means = pd.concat([misses**2, misses["site"].rename("bias"), hours["measured_w_m2"]], axis=1)
    means = means.groupby(hours["plane"]).mean()
    percent = 100 / means["measured_w_m2"]
    return pd.DataFrame(
        {
            "Hours": hours.groupby("plane").size(),
            "Perez nRMSE, %": percent * np.sqrt(means["perez"]),
            "Site nRMSE, %": percent * np.sqrt(means["site"]),
            "Site nMBE, %": percent * means["bias"],
            "Ratio of RMSEs": np.sqrt(means["site"] / means["perez"]),
        }
    )


def description_of(folder):
    station, daily = load_station(folder), read_table(folder, "daily").query("coverage > 0")
    hours = scores_of(folder)["hours"].groupby("plane").first() if station.planes else {}
    kinds = set(read_table(folder, "findings")["kind"]) - {"stale", "gap", "model-error"}
    return {
        "Place and source": station.site.name,
        "Days": " to ".join(dict.fromkeys(str(day)[:10] for day in daily["date"].agg(["min", "max"]))),
        "Horizontal sensors": ", ".join(
            name for name in HORIZONTAL_CHANNELS if name in set(daily["channel"])
        ),
        "Planes (scored hours)": ", ".join(f"{name} ({count})" for name, count in hours.items()) or "none",
        "Findings, besides gaps and model error": ", ".join(sorted(kinds)),
    }


def markdown(table, *labels):
    lines = [[*labels, *table.columns], ["---"] * (len(labels) + len(table.columns))]
    lines += [[*np.atleast_1d(key), *cells] for key, *cells in table.itertuples()]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def by_model(scores, measure):
    table = scores[measure].unstack("model")[list(PUBLISHED_MODELS)]
    cells = table.map(("{:+.1f}" if measure == "nmbe_pct" else "{:.1f}").format)
    if measure == "nrmse_pct":
        cells = cells.mask(table.eq(table.min(axis=1), axis=0), "**" + cells + "**")
    return markdown(cells, "Station", "Plane")


def summary_of(scores):
    rows = {}
    for is_wall, kind in ((False, "sloped planes"), (True, "walls")):
        models = scores[(scores["is_wall"] == is_wall) & (scores["days"] >= LEAST_DAYS)].groupby("model")
        for measure, title in (("nrmse_pct", "nRMSE"), ("daily_error_pct", "Daily error")):
            rows[f"{title}, {models.size().max()} {kind}"] = models[measure].median()
    return markdown(pd.DataFrame(rows).T[list(PUBLISHED_MODELS)].map("{:.1f}".format), "Score")


def page_of(sources, scratch):
    folders = {source.name: examined(source, scratch) for source in sources}
    scored = {name: folder for name, folder in folders.items() if load_station(folder).planes}
    scores = pd.concat({name: scores_of(folder) for name, folder in scored.items()})
    sound = pd.concat({name: scores_of(folder, "errors_without_faults") for name, folder in scored.items()})
    site = pd.concat({name: site_scores_of(folder) for name, folder in scored.items()})
    bare = pd.concat(
        {
            source.name: scores_of(examined(source, scratch, with_snow_depth=False))
            for source in sources
            if any("snow_depth" in log.columns for log in load_station(source).logs)
        }
    )
    snow = pd.DataFrame({"Albedo 0.2": bare["nmbe_pct"], "0.7 on snow": scores["nmbe_pct"]}).dropna()
    site_cells = site.map("{:.1f}".format).assign(Hours=site["Hours"])
    ratios = site["Ratio of RMSEs"]
    return PAGE.format(
        graz_credit=demo.GRAZ_CREDIT,
        least_days=LEAST_DAYS,
        summary=summary_of(scores),
        sound_summary=summary_of(sound),
        stations=markdown(
            pd.DataFrame({name: description_of(one) for name, one in folders.items()}).T, "Station"
        ),
        site=markdown(site_cells.assign(**{ratios.name: ratios.map("{:.2f}".format)}), "Station", "Plane"),
        site_mean=ratios.mean(),
        site_worst=ratios.max(),
        snow=markdown(snow.xs("perez", level="model").map("{:+.1f}".format), "Station", "Plane"),
        **{measure: by_model(scores, measure) for measure in ("nrmse_pct", "nmbe_pct", "daily_error_pct")},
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
