"""`tiltcore forget`."""

from typing import Annotated

import typer

from flows.cli.options import Folder
from flows.cli.output import say


def forget(
    folder: Folder,
    file: Annotated[str, typer.Argument(metavar="FILE", help="As the table `files` names it.")],
) -> None:
    """Delete the stored readings of a file that was put in by mistake. Move it out of the inbox first."""
    from schemas.settings import load_station
    from tiltcore.ingest import forget_file

    rows = forget_file(load_station(folder), file)
    say(f"Deleted the {rows:,} rows read from {file}. The next run works the tables out without them.")
