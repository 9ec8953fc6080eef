"""The list of commands."""

import typer

app = typer.Typer(
    help="Check pyranometer logs, validate sky models against them, and advise on collector tilt.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
