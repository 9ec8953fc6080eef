"""`tiltcore export`."""

import os
import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import Folder, date_option

_TABLES = (
    "files, readings, hourly, daily, modelled, errors, findings, tilts, schedules, advice, rejected, ..."
)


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
