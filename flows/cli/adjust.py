"""`tiltcore adjust`: records that a collector was moved."""

from datetime import date, datetime
from typing import Annotated

import typer

from flows.cli.options import Folder, date_option
from flows.cli.output import say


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
