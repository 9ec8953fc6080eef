"""The list of commands."""

import typer

from flows.cli._export import export
from flows.cli._run import run

app = typer.Typer(
    help="Check pyranometer logs, validate sky models against them, and advise on collector tilt.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (run, export):
    app.command()(command)
