"""`tiltcore demo`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.output import say
from flows.cli.run import run


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to make the station.")] = Path(
        "data/demo"
    ),
) -> None:
    """Make a station with a year of simulated logs, and run it through the Prefect flows."""
    from tiltcore.demo import make_demo_station

    today = make_demo_station(folder)
    say(f"The demo station is in {folder}. Running it through Prefect, which takes about half a minute.")
    print(f"The data is simulated, so this advice, as of {today}, is for no real roof.", flush=True)
    run([folder], today, prefect=True)
