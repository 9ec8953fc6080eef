"""`tiltcore init`."""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.common import say


class _Terminal:
    """Asks on standard error. An empty answer leaves the question open."""

    def choose(self, question: str, options: Sequence[str]) -> int | None:
        numbers = [str(number) for number in range(1, len(options) + 1)]
        say("\n".join(["", question, *(f"  {n}. {one}" for n, one in zip(numbers, options, strict=True))]))
        while answer := self._answer(f"1 to {len(options)}"):
            if answer in numbers:
                return numbers.index(answer)
        return None

    def number(self, question: str) -> float | None:
        say(f"\n{question}")
        while answer := self._answer("A number other than 0"):
            with suppress(ValueError):
                if (value := float(answer)) and math.isfinite(value):
                    return value
        return None

    def _answer(self, wanted: str) -> str:
        print(f"{wanted}, or Enter if you do not know: ", end="", file=sys.stderr, flush=True)
        return sys.stdin.readline().strip()


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new station's folder.")],
    logs: Annotated[
        list[str], typer.Argument(metavar="LOG...", help="The logger's files, folders of them, or a URL.")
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
    password_env: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The environment variable that holds the password. Default: LOGGER_PASSWORD."
        ),
    ] = None,
    key_file: Annotated[Path | None, typer.Option(help="A private key, for SFTP.")] = None,
    fingerprint: Annotated[
        str | None, typer.Option(help="Trust the server with this host key or certificate.")
    ] = None,
    no_input: Annotated[bool, typer.Option("--no-input", help="Ask nothing, even on a terminal.")] = False,
) -> None:
    """Start a station: copy its logs to DIR/inbox and write station.toml from what is in them.

    The site's options may be left out where a log's header gives them. On a terminal, it asks what the
    logs cannot tell.
    """
    from tiltcore.onboarding import init_station

    can_ask = not no_input and all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))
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
        password_variable=password_env,
        key_file=key_file,
        fingerprint=fingerprint,
        prompter=_Terminal() if can_ask else None,
    )
    say("\n".join(made.summary))
    for title, lines in (
        ("Please check:", made.warnings),
        ("Left out:", made.left_out),
    ):
        if lines:
            say("\n- ".join([f"\n{title}", *lines]))
    if made.has_sunlight:
        say(f'\nWrote {made.settings_path}. Next: tiltcore run "{folder}"')
    else:
        say(
            f"\nWrote {made.settings_path}, but no irradiance can be read yet. Edit it before you run the station."
        )
    if made.left_out or not made.has_sunlight:
        raise typer.Exit(1)
