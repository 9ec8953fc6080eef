"""The list of commands."""

from typing import Annotated

import typer

from flows.cli.design import design
from flows.cli.init import init
from flows.cli.run import run, serve, status
from flows.cli.station import adjust, demo, export, forget
from tiltcore import __version__

app = typer.Typer(
    help="Check pyranometer logs, validate sky models against them, and advise on collector tilt.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo, init, run, serve, status, export, forget):
    app.command()(command)
app.command(context_settings={"ignore_unknown_options": True})(adjust)  # so that a tilt of -5 is no option
app.add_typer(design, name="design")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"tiltcore {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Typer takes the options that come before a command from this signature."""
