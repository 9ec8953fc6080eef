"""`tiltcore forget`."""

from typing import Annotated

import typer

from flows.cli.options import Folder
from flows.cli.output import say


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
