"""The list of commands."""

import typer

from flows.cli._adjust import adjust
from flows.cli._demo import demo
from flows.cli._design import design
from flows.cli._export import export
from flows.cli._init import init
from flows.cli._run import run
from flows.cli._serve import serve
from flows.cli._status import status

app = typer.Typer(
    help="Check pyranometer logs, validate sky models against them, and advise on collector tilt.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo, init, run, serve, status, export, adjust):
    app.command()(command)
app.add_typer(design, name="design")
