"""Arguments that several commands share."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A station's folder.", show_default=False)]
Folders = Annotated[
    list[Path], typer.Argument(metavar="DIR...", help="Stations' folders.", show_default=False)
]


def date_option(name: str, purpose: str) -> Any:
    return typer.Option(name, parser=_parse_date, metavar="DATE", help=purpose, show_default=False)


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f'"{text}" is not a date. Write it as 2024-06-21.') from None
