"""Writes docs/accuracy.md: every model's error on every real station.

    python -m benchmarks.accuracy [FOLDER]

FOLDER holds one folder for each station. The stations are run on copies.
"""

import argparse
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.channels import HORIZONTAL_CHANNELS, PUBLISHED_MODELS
from tiltcore import load_station, read_table, stages

ROOT = Path(__file__).resolve().parents[1]
WALL_DEG = 75

PAGE = """\
# Accuracy

Each model's error against measured tilted sensors, on hourly means. Written by `python -m benchmarks.accuracy FOLDER`,
where FOLDER holds the stations below. The measurements belong to the institutes named, and are not part of this
project. [Methods](methods.md) defines the scores. Error is model minus measured, so it includes the sensors' own.
Albedo is 0.2, or 0.7 under measured snow, and is never fitted.

## Summary

Medians over the planes, in %. A plane with one day counts as much as one with a year.

{summary}

## Stations

A short record with a faulty sensor shows what the fault does to a score, and not how good a model is.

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

The [site model](findings.md#the-site-model) predicts each day from earlier days alone, and starts on the eighth, so
Perez's model is scored here on the same hours. Its form and constants were chosen with these stations in view, so
expect a smaller gain elsewhere.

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


def scores_of(folder):
    errors = read_table(folder, "errors").query("period == 'all' and sky == 'all' and model != 'site'")
    tilts_deg = {plane.name: plane.tilt for plane in load_station(folder).planes}
    return errors.assign(is_wall=errors["plane"].map(tilts_deg) >= WALL_DEG).set_index(["plane", "model"])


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
        models = scores[scores["is_wall"] == is_wall].groupby("model")
        for measure, title in (("nrmse_pct", "nRMSE"), ("daily_error_pct", "Daily error")):
            rows[f"{title}, {models.size().max()} {kind}"] = models[measure].median()
    return markdown(pd.DataFrame(rows).T[list(PUBLISHED_MODELS)].map("{:.1f}".format), "Score")


def page_of(sources, scratch):
    folders = {source.name: examined(source, scratch) for source in sources}
    scored = {name: folder for name, folder in folders.items() if load_station(folder).planes}
    scores = pd.concat({name: scores_of(folder) for name, folder in scored.items()})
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
        summary=summary_of(scores),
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
    with tempfile.TemporaryDirectory() as scratch:
        page = page_of(sources, scratch)
    (ROOT / "docs" / "accuracy.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
