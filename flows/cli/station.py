"""`tiltcore demo`, `export`, `adjust` and `forget`: commands on one station."""

import os
import sys
from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import Folder, date_option, say
from flows.cli.run import run

_DEFAULT_FOLDER = Path("data/demo")
_TABLES = (
    "files, readings, hourly, daily, modelled, errors, findings, tilts, schedules, advice, rejected, ..."
)


def demo(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to make the station. Default: data/demo.")
    ] = None,
    real: Annotated[
        bool, typer.Option("--real", help="Use Graz 2017, from the package sunpeek-exampledata.")
    ] = False,
) -> None:
    """Make a station with a year of logs, simulated or real, and run it through the Prefect flows."""
    from tiltcore import demo

    log = demo.graz_log() if real else None
    if real and log is None:
        say(
            "The real year needs the package sunpeek-exampledata, which is not installed. With Python 3.11 to 3.13, "
            "`pip install sunpeek-exampledata==0.2.1` installs it. Running the simulated year instead."
        )
    if folder is None:
        is_free = demo.can_hold_demo(_DEFAULT_FOLDER, real=bool(log))
        folder = _DEFAULT_FOLDER if is_free else Path(f"data/demo-{'real' if log else 'simulated'}")
    today = demo.make_real_station(folder, log) if log else demo.make_simulated_station(folder)
    say(f"The demo station is in {folder}. Running it through Prefect, which takes about half a minute.")
    if log:
        print(f"{demo.GRAZ_CREDIT}\nThe advice is as of {today}.", flush=True)
    else:
        print(f"The data is simulated, so this advice, as of {today}, is for no real roof.", flush=True)
    run([folder], today, prefect=True)


def export(
    folder: Folder,
    table: Annotated[str, typer.Argument(metavar="TABLE", help=_TABLES, show_default=False)],
    first: Annotated[date | None, date_option("--from", "The first day to include.")] = None,
    last: Annotated[date | None, date_option("--to", "The last day to include.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .csv, .json, .parquet or .xlsx file."),
    ] = None,
) -> None:
    """Print a table as CSV, or write it to a file."""
    from schemas.settings import load_station
    from tiltcore.export import export_csv, export_file

    station = load_station(folder)
    if output:
        export_file(station, table, first, last, output)
        return
    try:
        export_csv(station, table, first, last, sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:  # `| head` has had enough; keep Python from complaining at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def adjust(
    folder: Folder,
    collector: Annotated[str, typer.Argument(help="The collector's name in station.toml.")],
    tilt: Annotated[float, typer.Argument(help="Its new tilt, in degrees from the horizontal.")],
    on: Annotated[date | None, date_option("--on", "The day of the move. By default, today.")] = None,
) -> None:
    """Record that a collector was moved. A second entry for one day corrects the first."""
    from schemas.settings import load_station
    from tiltcore.advice import record_adjustment

    station = load_station(folder)
    today = datetime.now(station.site.zone).date()
    for message in record_adjustment(station, collector, tilt, on or today, today):
        say(message)


def forget(
    folder: Folder,
    file: Annotated[str, typer.Argument(metavar="FILE", help="As the table `files` names it.")],
    removed: Annotated[
        bool, typer.Option("--removed", help="Delete only the rows that were edited out of the file.")
    ] = False,
) -> None:
    """Delete the stored readings of a file that was put in by mistake. Move it out of the inbox first."""
    from schemas.settings import load_station
    from tiltcore.ingest import forget_file
    from tiltcore.steps import refresh_results

    station = load_station(folder)
    rows = forget_file(station, file, only_removed=removed)
    refresh_results(station)
    say(f"Deleted {rows:,} rows that were read from {file}, and updated the tables and the report.")
