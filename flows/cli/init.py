"""`tiltcore init`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.output import say


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new station's folder.")],
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="The logger's files, or folders of them.")
    ],
    latitude: Annotated[float | None, typer.Option(help="Degrees, north positive.")] = None,
    longitude: Annotated[float | None, typer.Option(help="Degrees, east positive.")] = None,
    timezone: Annotated[str | None, typer.Option(help='Such as "Asia/Shanghai" or "+08:00".')] = None,
    altitude: Annotated[float | None, typer.Option(help="Metres above the sea.")] = None,
    name: Annotated[str | None, typer.Option(help="The station's name. Default: the folder's.")] = None,
    tilt: Annotated[float | None, typer.Option(help="Of the tilted pyranometer, in degrees.")] = None,
    azimuth: Annotated[
        float | None, typer.Option(help="Of that sensor, clockwise from north. Default: facing the equator.")
    ] = None,
) -> None:
    """Start a station: copy its logs to DIR/inbox and write station.toml from what is in them.

    The site's options may be left out where a log's header gives them.
    """
    from tiltcore.onboarding import init_station

    made = init_station(
        folder,
        logs,
        latitude=latitude,
        longitude=longitude,
        timezone=timezone,
        altitude=altitude,
        name=name,
        tilt=tilt,
        azimuth=azimuth,
    )
    say("\n".join(made.chosen))
    for title, lines in (
        ("Please check:", made.doubts),
        ("Left out:", made.left_out),
    ):
        if lines:
            say("\n- ".join([f"\n{title}", *lines]))
    say(f'\nWrote {made.settings_path}. Next: tiltcore run "{folder}"')
    if made.left_out:
        raise typer.Exit(1)
