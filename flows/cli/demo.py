"""`tiltcore demo`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.output import say
from flows.cli.run import run

_DEFAULT_FOLDER = Path("data/demo")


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
